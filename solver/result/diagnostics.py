"""What a run has computed, in the user's terms."""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError, SettingsError
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.basis import (
    HALF_MONOMIAL,
    MONOMIAL,
    Array,
    Basis,
    Range,
    basis_named,
    rebased,
)
from kershaw.solver.moments.realizability import is_realizable
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.profile import Profile
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided


def in_columns(figures: dict[str, str]) -> str:
    """A line for each."""
    return "\n".join(f"{name:<19}{value}" for name, value in figures.items())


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

    @classmethod
    def of(cls, closure: Closure) -> "ClosureRecord":
        """The record of a closure."""
        return cls(*(getattr(closure, field.name) for field in fields(cls)))

    @property
    def space(self) -> Space:
        """The moments of its state."""
        return space_of(self.basis, self.order, self.intervals)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A problem solved up to `time`. `seconds` is the time in the loop, without compilation."""

    problem: Problem
    record: ClosureRecord
    settings: Settings
    state: State
    seconds: float
    beams: Uncollided

    def __repr__(self) -> str:
        return f"<{self.problem.name}: {self.model}, {self.grid.cells} cells, t = {self.time:g}>"

    @cached_property
    def grid(self) -> Grid:
        """The reported cells, and the steps."""
        clock = self.state.clock
        return Grid(*self.problem.span, self.settings.cells, clock.dt, clock.last)

    @property
    def profile(self) -> Profile:
        """The solution as a function of z, in the model's own moments."""
        return Profile(self.record.space, self.record.realizable, self.state, self.beams)

    @property
    def model(self) -> str:
        """The name of the closure."""
        return self.record.name

    @property
    def finished(self) -> bool:
        """Whether the run reached its final time or its steady state."""
        return self.state.finished

    @property
    def steps(self) -> int:
        """The steps taken, or the linear solves of a direct solve."""
        return self.state.step

    @property
    def time(self) -> float:
        """The time reached. It is infinite in a steady state that was not reached in true time."""
        if self.finished and not self.problem.steady:
            return self.problem.times[1]
        return (
            math.inf if self.finished and self.state.timeless else self.state.clock.time(self.steps)
        )

    @cached_property
    def z(self) -> Array:
        """The cell centres."""
        return self.grid.at(np.arange(self.grid.cells) + 0.5)

    @cached_property
    def density(self) -> Array:
        """u_0 in each cell."""
        return self.record.space.density(self._own)

    @cached_property
    def moments(self) -> Array:
        """The monomial moments, of shape (cells, N + 1)."""
        return self.moments_in("monomial")

    def moments_in(self, basis: str) -> Array:
        """The moments in a basis. Above order 20, monomials lose digits that the others keep."""
        return np.array(self._full(self._own, basis_named(basis)), order="C")

    @cached_property
    def half_moments(self) -> Array:
        """∫μⁿψ over [0, 1] and over [−1, 0], of shape (cells, 2, N + 1)."""
        if self.record.intervals == FULL:
            raise ModelError(f"{self.model} has no half moments: use HK_N or HP_N, or currents_at")
        signs = np.array([[1.0], [-1.0]]) ** np.arange(self.record.order + 1)
        halves = signs * self.record.space.split(self._own)
        return np.asarray(signs * rebased(halves, self.record.basis, HALF_MONOMIAL))

    def at(self, z: ArrayLike) -> Array:
        """The monomial moments at any points of the slab, of shape (..., N + 1)."""
        points = self._points(z)
        moments = self._full(self.profile.at(points.ravel()), MONOMIAL)
        return moments.reshape(*points.shape, self.record.order + 1)

    def currents_at(self, z: ArrayLike) -> tuple[Array, Array]:
        """The currents to the right and to the left at any points, beams included."""
        points, rates = self._points(z), self.rates
        currents = self.profile.currents(points.ravel())
        for side, (name, wall, _) in enumerate(self.problem.sides):
            if wall.leak > 1e-6 and self.steps:  # then the wall's own flux is known
                here = points.ravel() == self.problem.span[side]
                arriving = max(getattr(rates, f"escaped_{name}"), 0.0) / wall.leak
                currents[side, here] = (
                    getattr(rates, f"entered_{name}") + (1 - wall.leak) * arriving
                )
                currents[1 - side, here] = arriving
        right, left = currents.reshape(2, *points.shape)
        return right, left

    def _points(self, z: ArrayLike) -> Array:
        low, high = self.problem.span
        try:
            points = np.asarray(z).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise SettingsError("z must be a real number, or an array of them") from None
        slack = 1e-12 * max(abs(low), abs(high))
        for point in points[~((low - slack <= points) & (points <= high + slack))][:1]:
            raise SettingsError(f"z = {point} is outside the slab, which is [{low}, {high}]")
        return np.asarray(np.clip(points, low, high))

    @cached_property
    def _own(self) -> Array:
        return self.profile.means(self.grid)

    def _full(self, own: Array, basis: Basis) -> Array:
        space = self.record.space
        return (
            own if (space.intervals, space.basis) == (FULL, basis) else own @ space.to_full(basis).T
        )

    @property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.array(self.settings.snapshots[: len(self.state.snapshots)])

    @cached_property
    def snapshots(self) -> Array:
        """The monomial moments at those times, of shape (times, cells, N + 1)."""
        own = np.reshape(self.state.snapshots, (-1, self.record.space.size, self.grid.cells))
        return self._full(own.transpose(0, 2, 1), MONOMIAL)

    @property
    def mass(self) -> float:
        """∫ u_0 dz."""
        return self.state.mass(self.record.space) + self.beams.mass

    @cached_property
    def totals(self) -> Ledger:
        """What entered, escaped, was emitted and was absorbed since t = 0.

        Where `time` is infinite, it is what does so in one unit of time.
        """
        return self.rates if self.state.timeless else self.state.totals + self.beams.totals

    @cached_property
    def rates(self) -> Ledger:
        """The same per unit of time, at the end."""
        return self.state.rates + self.beams.rates

    @property
    def mass_balance(self) -> float:
        """The particles that the totals do not account for, as a share of all that there were."""
        if self.state.timeless:
            return abs(1 - self.rates.losses / self.rates.gains) if self.rates.gains else 0.0
        supplied = (
            self.state.initial_mass + self.beams.standing * self.beams.mass + self.totals.gains
        )
        return abs(supplied - self.totals.losses - self.mass) / supplied if supplied else 0.0

    def _share(self, rate: float) -> float:
        return rate / self.rates.entered_left if self.rates.entered_left else math.nan

    @property
    def reflectance(self) -> float:
        """The current out on the left, over that in on the left. NaN if none enters there."""
        return self._share(self.rates.escaped_left)

    @property
    def transmittance(self) -> float:
        """The current out on the right, over that in on the left."""
        return self._share(self.rates.escaped_right)

    @property
    def absorbed_fraction(self) -> float:
        """The rate of absorption, over the current in on the left."""
        return self._share(self.rates.absorbed)

    @cached_property
    def realizable(self) -> bool:
        """Whether the moments of every cell are, up to rounding."""
        parts, name = self.record.space.split(self._own), self.record.basis.name
        return bool(in_chunks(lambda c: is_realizable(c, name), parts).all())

    @property
    def regularised(self) -> int:
        """How often a state had to be blended with the isotropic one."""
        return self.state.regularised + self.state.counted(
            self.record.space.size, self.record.memory
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the run warned of."""
        return self.state.warnings

    def summary(self) -> str:
        """The figures that `kershaw run` prints."""
        return in_columns(self.figures())

    def figures(self) -> dict[str, str]:
        """The lines of the summary."""
        state, order = self.state, self.settings.scheme_order
        lines = {"problem": self.problem.name, "model": self.model}
        if state.clock.dt:
            lines["grid"] = f"{state.mesh.cells} cells, {self.steps} steps, scheme order {order}"
        else:
            lines["grid"] = (
                f"{state.mesh.cells} cells, {self.steps} solves, "
                f"tolerance {self.settings.tolerance:g}"
            )
        lines["final time" if self.finished else "stopped at"] = (
            "steady" if self.time == math.inf else f"{self.time:.6g}"
        )
        if self.problem.steady and state.clock.dt:
            lines["steady residual"] = (
                f"{state.residual:.1e} (tolerance {self.problem.steady_tolerance:g})"
            )
        lines["mass"] = f"{self.mass:.9g}"
        lines["mass balance"] = f"{self.mass_balance:.1e} relative"
        lines["least density"] = f"{self.density.min():.6g}"
        lines["realizable"] = "yes" if self.realizable else "no"
        if self.record.memory:
            closures = self.steps * state.mesh.cells * order * min(order, 3)
            lines["regularised"] = f"{self.regularised} of {closures} closures"
        elif self.regularised:
            lines["regularised"] = f"{self.regularised} states"
        if self.lit:
            lines["reflectance"] = f"{self.reflectance:.6g}"
            lines["transmittance"] = f"{self.transmittance:.6g}"
            if not self.rates.emitted:  # or it would count the source's particles too
                lines["absorbed fraction"] = f"{self.absorbed_fraction:.6g}"
        lines["time taken"] = f"{self.seconds:.3g} s"
        return lines

    @property
    def lit(self) -> bool:
        """Whether enough enters on the left for a reflectance and a transmittance to mean much."""
        return self.rates.entered_left > 1e-6 * max(self.rates.gains, self.rates.losses)
