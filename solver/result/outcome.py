"""What a run leaves: its problem, model, settings and last state, and how far it has come.

The state and the beams count in light time, which is the user's time multiplied by the speed. So
do their masses and totals. An outcome gives all of those in the user's unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import KershawWarning, SettingsError
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.basis import (
    Array,
    Basis,
    Range,
)
from kershaw.solver.moments.sets import FERMIONIC, NON_NEGATIVE
from kershaw.solver.moments.space import Space, space_of
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided

_EDGE_ROUNDING = 1e-12  # of the ends of a range: a point so little outside is at its end
STORED_OF_CLOSURE = ("name", "order", "basis", "memory", "fingerprint", "realizable", "intervals")


def within(given: ArrayLike, span: Range, name: str, whole: str) -> Array:
    """A user's values of the variable `name` as an array, after a check that they lie in a span."""
    low, high = span
    try:
        points = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise SettingsError(f"{name} must be a real number, or an array of them") from None
    slack = _EDGE_ROUNDING * max(abs(low), abs(high))
    outside = points[~((low - slack <= points) & (points <= high + slack))]
    if outside.size:
        raise SettingsError(f"{name} = {outside[0]} is outside {whole}, which is [{low}, {high}]")
    return np.asarray(np.clip(points, low, high))


@dataclass(frozen=True)
class ClosureRecord:
    """What a result keeps of its closure."""

    name: str
    order: int
    basis: Basis
    memory: int
    fingerprint: str
    realizable: bool
    intervals: tuple[Range, ...]
    # A user's closure of order one, which alone knows its u_2. No file holds it, but a sphere's
    # holds the Eddington factor [reported cell] that it gave.
    custom: Closure | None = field(default=None, compare=False, repr=False)
    saved_eddington_factor: Array | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, closure: Closure) -> ClosureRecord:
        """The record of a closure."""
        is_needed = closure.order == 1 and closure.fingerprint != closure.name
        stored = {name: getattr(closure, name) for name in STORED_OF_CLOSURE}
        return cls(**stored, custom=closure if is_needed else None)

    @property
    def space(self) -> Space:
        """The moments that the closure's state holds."""
        # Only a built-in closure's fingerprint ends in its name, and so in its statistics.
        is_fermionic = self.fingerprint.endswith(f"-{FERMIONIC.statistics}")
        realizable_set = FERMIONIC if is_fermionic else NON_NEGATIVE
        return space_of(self.basis, self.order, self.intervals, realizable_set)


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """A problem solved up to `time`. `seconds` is the time in the loop, without compilation.

    `estimated_error` is the relative error of what escapes and is absorbed, and of the matter's
    energy. `estimated_density_error` is that of the density, over its peak. Both are NaN unless the
    model was checked or chosen by the solver. `estimated_cell_error` is the part of the error that
    the solver's own cells and steps leave in a run in time. None of them holds in the `unjudged`
    spans of time, in which fronts pass.
    """

    problem: Problem
    record: ClosureRecord
    settings: Settings
    state: State
    seconds: float
    beams: Uncollided
    estimated_error: float = math.nan
    estimated_density_error: float = math.nan
    estimated_cell_error: float = math.nan
    unjudged: tuple[Range, ...] = ()
    _saved_temperature: Array | None = None  # from a file, which may lack the heat capacity

    def __repr__(self) -> str:
        return f"<{self.problem.name}: {self.model}, {self.grid.cells} cells, t = {self.time:g}>"

    @cached_property
    def grid(self) -> Grid:
        """The reported cells, and the steps.

        :meta private:
        """
        clock = self.state.clock
        dt = clock.dt / self.problem.speed
        return Grid(*self.problem.span, self.settings.cells, dt, clock.last)

    @property
    def model(self) -> str:
        """The name of the closure. With "auto", it is the one that was chosen."""
        return self.record.name

    @property
    def finished(self) -> bool:
        """Whether the run reached its end, and the solver has settled on its cells and model."""
        return self.state.finished and not self.settings.plan.on_trial

    @property
    def steps(self) -> int:
        """The number of time steps, or of the linear solves of a direct steady solve."""
        return self.state.step

    @property
    def time(self) -> float:
        """The time reached. It is infinite in a steady state not reached in physical time."""
        if self.state.finished and not self.problem.steady:
            return float(self.problem.final_time)
        if self.state.finished and not self.state.in_physical_time:
            return math.inf
        return self.state.clock.time(self.steps) / self.problem.speed

    @property
    def regularised(self) -> int:
        """How often a state had to be blended with the isotropic one."""
        by_closure = self.state.closure_regularisations(self.record.space.size, self.record.memory)
        return self.state.regularised + by_closure

    def warned(self, *warnings: KershawWarning) -> Self:
        """This outcome with further warnings.

        :meta private:
        """
        return replace(self, state=self.state.warned(*warnings))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of what the run warned of, as a tuple."""
        return tuple(map(str, self.state.warnings))
