"""The rates of a ledger over time, as piecewise cubics.

The mean of each piece is exactly what the run has counted, so the curves integrate to its totals.
Neighbouring pieces are joined where one cubic holds both. So the memory that they take follows the
curves' own detail, and not the number of steps.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial

from kershaw.solver.moments.basis import LEGENDRE, Array, Mask
from kershaw.solver.moments.piecewise import Piecewise, element
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.result.ledger import Ledger

COLUMNS = tuple(entry.name for entry in fields(Ledger))
CUBIC = element(3)

_BUFFERED = 2048  # steps or pieces that are added between two compressions; fewer would cost time
# A join may move a curve by this fraction of its peak, and by no more than the second fraction of
# its own value. All the joins of one piece together stay within three times that.
_ERROR_OF_PEAK = 3e-5
_RELATIVE_ERROR = 1e-4
_ROUNDING = 1e-14  # of the greatest rate at a time, since some are differences of others
# So many pieces come only from a limiter's chatter or a very long oscillation. From then on the
# relative bound is dropped, and that of the peak still holds.
_MANY_PIECES = 8192
_MOST_LENGTH_RATIO = 3  # of joined pieces, so that a piece is joined only a few times in all


@dataclass(frozen=True, eq=False)
class Curves:
    """The rates of the `COLUMNS` from t = 0 on: first as pieces, and then as `recent` steps."""

    edges: Array = field(default_factory=lambda: np.zeros(1))  # [piece + 1]: times
    values: Array = field(default_factory=lambda: np.zeros((0, 4, len(COLUMNS))))  # at the nodes
    recent: Array = field(default_factory=lambda: np.zeros((0, len(COLUMNS))))  # means of steps
    dt: float = 0.0  # the length of each recent step

    def with_steps(self, means: Array, dt: float) -> "Curves":
        """These curves, followed by equal steps with the mean rates `means` [step, column]."""
        is_due = len(self.recent) >= _BUFFERED or (len(self.recent) and dt != self.dt)
        earlier = self._compressed() if is_due else self
        return replace(earlier, recent=np.concatenate([earlier.recent, means]), dt=dt)

    def with_piece(self, end: float, values: Array) -> "Curves":
        """These curves, followed until `end` by the cubics with `values` [node, column]."""
        is_due = len(self.recent) or len(self.edges) % _BUFFERED == 0
        earlier = self._compressed() if is_due else self
        return Curves(np.append(earlier.edges, end), np.concatenate([earlier.values, values[None]]))

    @cached_property
    def pieces(self) -> Piecewise:
        """The whole curves. A run that has taken no step has one piece of zeros."""
        if not len(self.values) + len(self.recent):
            return Piecewise(np.array([0.0, 1.0]), np.zeros((1, 4, len(COLUMNS))))
        ends = self.edges[-1] + self.dt * np.arange(1, len(self.recent) + 1)
        values = np.concatenate([self.values, _reconstructed(self.recent)])
        return Piecewise(np.concatenate([self.edges, ends]), values)

    def rates_at(self, t: Array) -> Array:
        """The rates [time, column] at the times t [time]. At a jump, they are those before it."""
        piece = np.searchsorted(self.pieces.edges[1:-1], t, "left")
        return self.pieces.on(t[:, None], piece)[:, 0]

    def totals_at(self, t: Array) -> Array:
        """The integrals [time, column] of the rates from 0 to the times t [time]."""
        pieces = self.pieces
        piece = pieces.piece(t)
        whole = np.diff(pieces.edges)[:, None] * pieces.means
        before = np.cumsum(np.concatenate([0 * whole[:1], whole[:-1]]), axis=0)
        start = pieces.edges[piece]
        x, weights = gauss(2)
        nodes = start[:, None] + (t - start)[:, None] * (x + 1) / 2
        within = (t - start)[:, None] * (weights / 2 @ pieces.on(nodes, piece))
        return np.asarray(before[piece] + within)

    def _compressed(self) -> "Curves":
        """These curves on as few pieces as their accuracy allows."""
        pieces = compressed(self.pieces)
        return Curves(pieces.edges, pieces.values)


def compressed(pieces: Piecewise) -> Piecewise:
    """Cubics after neighbours have been joined, in passes over the even and the odd pairs."""
    first = 0
    idle_passes = 0
    while idle_passes < 2:
        joined = _with_pairs_joined(pieces, first)
        idle_passes = idle_passes + 1 if len(joined.edges) == len(pieces.edges) else 0
        pieces = joined
        first = 1 - first
    return pieces


def _with_pairs_joined(pieces: Piecewise, first: int) -> Piecewise:
    """Join each pair from piece `first` on, if its L² projection on one cubic is close enough."""
    left = np.arange(first, len(pieces.values) - 1, 2)
    lengths = np.diff(pieces.edges)
    fraction = (lengths[left] / (lengths[left] + lengths[left + 1]))[:, None]

    def in_pair(x: Array) -> Array:
        """Points x of both pieces, as [pair, point] on the [−1, 1] of their pair."""
        return np.hstack([fraction * (x + 1) - 1, 1 - (1 - fraction) * (1 - x)])

    x, weights = gauss(4)
    at_gauss = np.hstack([CUBIC.at(x) @ pieces.values[side] for side in (left, left + 1)])
    pair_weights = np.hstack([fraction * weights, (1 - fraction) * weights]) / 2
    tested = LEGENDRE.at(in_pair(x), CUBIC.degree) * pair_weights[..., None]
    joined = CUBIC.projection @ (tested.swapaxes(1, 2) @ at_gauss)

    at_nodes = np.hstack([pieces.values[left], pieces.values[left + 1]])
    errors = abs(CUBIC.at(in_pair(CUBIC.nodes)) @ joined - at_nodes)
    are_alike = np.minimum(fraction, 1 - fraction)[:, 0] >= 1 / (1 + _MOST_LENGTH_RATIO)
    joins = are_alike & _are_allowed(errors, at_nodes, pieces)

    values = pieces.values.copy()
    values[left[joins]] = joined[joins]
    gone = left[joins] + 1
    return Piecewise(np.delete(pieces.edges, gone), np.delete(values, gone, axis=0))


def _are_allowed(errors: Array, values: Array, pieces: Piecewise) -> Mask:
    """Whether each pair's errors [pair, point, column] are small beside its `values` there."""
    allowed = _ERROR_OF_PEAK * abs(pieces.values).max(axis=(0, 1))
    if len(pieces.values) < _MANY_PIECES:
        allowed = np.minimum(allowed, _RELATIVE_ERROR * abs(values))
    allowed = allowed + _ROUNDING * abs(values).max(axis=2, keepdims=True)
    return np.asarray((errors <= allowed).all(axis=(1, 2)))


def _reconstructed(means: Array) -> Array:
    """The cubics [step, node, column] of equal steps that have these means [step, column].

    Each matches the means of four steps in a row. Of those that hold its own step, it takes the
    smoothest, so that it does not reach across a jump. That is Harten's ENO reconstruction.
    """
    count = len(means)
    width = min(count, 4)
    if not count:
        return np.zeros((0, 4, means.shape[1]))
    roughness = abs(np.diff(means, n=width - 1, axis=0))  # [first step of a stencil, column]
    step = np.arange(count)[:, None]
    starts = np.clip(step - np.arange(width), 0, count - width)  # [step, candidate]
    first = np.take_along_axis(starts, roughness[starts].argmin(axis=1), axis=1)  # [step, column]
    stencils = means[first[..., None] + np.arange(width), np.arange(means.shape[1])[:, None]]
    return np.asarray(np.einsum("scnk,sck->snc", _from_means(width)[step - first], stencils))


@cache
def _from_means(width: int) -> Array:
    """[step, node, step]: from the means of so many unit steps to values at the nodes of each."""
    integrals = polynomial.polyval(np.arange(width + 1.0), polynomial.polyint(np.eye(width)))
    to_powers = np.linalg.inv(np.diff(integrals).T)
    nodes = np.arange(width)[:, None] + (CUBIC.nodes + 1) / 2
    return np.asarray(polynomial.polyvander(nodes, width - 1) @ to_powers)
