"""The rates of a ledger over time, as a run gathers them.

They are piecewise cubics from `cubics.py`, each of which holds as many steps as it can. So the
memory that they take follows the curves' own detail, and not the number of steps.

Explicit steps add their means by `with_steps`. An implicit step brings a cubic of its own, and adds
it by `with_piece`. `timeline.py` adds the beams in closed form.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.result import cubics
from kershaw.solver.result.cubics import CUBIC, REACH
from kershaw.solver.result.ledger import COLUMNS

# Fewer steps in one fit, or fewer pieces before they are first joined, would slow a run down.
_STEPS_IN_A_FIT = 2048
_FIRST_PIECE_LIMIT = 1024
_PIECE_SHAPE = len(CUBIC.nodes), len(COLUMNS)


@dataclass(frozen=True, eq=False)
class Curves:
    """The rates of the `COLUMNS` from t = 0 on: first as pieces, and then as `recent` steps.

    They depend only on the steps that were added, and not on how those were put into batches.
    """

    edges: Array = field(default_factory=lambda: np.zeros(1))  # [piece + 1]: times
    values: Array = field(default_factory=lambda: np.zeros((0, *_PIECE_SHAPE)))  # at the nodes
    recent: Array = field(default_factory=lambda: np.zeros((0, len(COLUMNS))))  # means of steps
    dt: float = 0.0  # the length of each recent step
    # So many recent steps are in the pieces already. They stay for the stencils of the next ones.
    overlap: int = 0
    piece_limit: int = _FIRST_PIECE_LIMIT  # beyond it the pieces are joined, and it is raised

    def with_steps(self, means: Array, dt: float) -> "Curves":
        """These curves, followed by equal steps with the mean rates `means` [step, column]."""
        earlier = self if dt == self.dt else self._without_recent_steps()
        curves = replace(earlier, recent=np.concatenate([earlier.recent, means]), dt=dt)
        while len(curves.recent) >= curves.overlap + _STEPS_IN_A_FIT + REACH:
            curves = curves._with_oldest_steps_fitted()._within_limit()
        return curves

    def with_piece(self, end: float, values: Array) -> "Curves":
        """These curves, followed until `end` by the cubics with `values` [node, column]."""
        earlier = self._without_recent_steps()._within_limit()
        return replace(
            earlier,
            edges=np.append(earlier.edges, end),
            values=np.concatenate([earlier.values, values[None]]),
        )

    @cached_property
    def pieces(self) -> Piecewise:
        """The whole curves. A run that has taken no step has one piece of zeros."""
        whole = self._without_recent_steps()
        if not len(whole.values):
            return Piecewise(np.array([0.0, 1.0]), np.zeros((1, *_PIECE_SHAPE)))
        return Piecewise(whole.edges, whole.values)

    def rates_at(self, t: Array) -> Array:
        """The rates [time, column] at the times t [time]. At a jump, they are those before it."""
        return self.pieces.just_before(t)

    def totals_at(self, t: Array) -> Array:
        """The integrals [time, column] of the rates from 0 to the times t [time]."""
        return self.pieces.integral.just_before(t)

    def _without_recent_steps(self) -> "Curves":
        """These curves with a piece for each recent step."""
        if not len(self.recent):
            return self
        values = cubics.of_each_step(self.recent)[self.overlap :]
        steps = Piecewise(np.arange(len(values) + 1.0), values)
        return replace(self._followed_by(steps), recent=self.recent[:0], overlap=0)

    def _with_oldest_steps_fitted(self) -> "Curves":
        """These curves with pieces in place of the oldest recent steps."""
        steps = cubics.fitted(self.recent, self.overlap, _STEPS_IN_A_FIT)
        recent = self.recent[self.overlap + _STEPS_IN_A_FIT - REACH :]
        return replace(self._followed_by(steps), recent=recent, overlap=REACH)

    def _followed_by(self, steps: Piecewise) -> "Curves":
        """These curves with more pieces, whose edges count steps from the end of the others."""
        return replace(
            self,
            edges=np.concatenate([self.edges, self.edges[-1] + self.dt * steps.edges[1:]]),
            values=np.concatenate([self.values, steps.values]),
        )

    def _within_limit(self) -> "Curves":
        """These curves, joined if their pieces have doubled. So the work for each stays bounded."""
        if len(self.values) <= self.piece_limit:
            return self
        pieces = cubics.joined(Piecewise(self.edges, self.values))
        limit = max(2 * len(pieces.values), _FIRST_PIECE_LIMIT)
        return replace(self, edges=pieces.edges, values=pieces.values, piece_limit=limit)
