"""What a run has computed, in the user's terms."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.mesh.settings import Grid, Settings
from kershaw.solver.moments.basis import MONOMIAL, Array, Basis, basis_named, rebased
from kershaw.solver.moments.realizability import is_realizable
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result.state import Ledger, State


@dataclass(frozen=True)
class Model:
    """What a result keeps of its closure."""

    name: str
    order: int
    basis: Basis
    memory: int
    fingerprint: str

    @classmethod
    def of(cls, closure: Closure) -> "Model":
        """The record of a closure."""
        return cls(closure.name, closure.order, closure.basis, closure.memory, closure.fingerprint)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A problem solved up to `time`. `seconds` is the time in the loop, without compilation."""

    problem: Problem
    record: Model
    settings: Settings
    state: State
    seconds: float

    def __repr__(self) -> str:
        return f"<{self.problem.name}: {self.model}, {self.grid.cells} cells, t = {self.time:g}>"

    @cached_property
    def grid(self) -> Grid:
        """The cells and the steps."""
        return Grid.of(self.problem, self.settings)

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
        """The steps taken."""
        return self.state.step

    @property
    def time(self) -> float:
        """The time reached."""
        at_end = self.finished and not self.problem.steady
        return self.problem.times[1] if at_end else self.steps * self.grid.dt

    @cached_property
    def z(self) -> Array:
        """The cell centres."""
        return self.grid.at(np.arange(self.grid.cells) + 0.5)

    @cached_property
    def density(self) -> Array:
        """u_0 in each cell."""
        return np.array(self.state.rows[0])

    @cached_property
    def moments(self) -> Array:
        """The monomial moments, of shape (cells, N + 1)."""
        return self.moments_in("monomial")

    def moments_in(self, basis: str) -> Array:
        """The moments in a basis. Above order 20, monomials lose digits that the others keep."""
        return np.array(rebased(self._own, self.record.basis, basis_named(basis)), order="C")

    @property
    def _own(self) -> Array:
        return self.state.rows[: self.record.order + 1].T

    @property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.array(self.settings.snapshots[: len(self.state.snapshots)])

    @cached_property
    def snapshots(self) -> Array:
        """The monomial moments at those times, of shape (times, cells, N + 1)."""
        own = np.reshape(self.state.snapshots, (-1, self.record.order + 1, self.grid.cells))
        return rebased(own.transpose(0, 2, 1), self.record.basis, MONOMIAL)

    @property
    def mass(self) -> float:
        """∫ u_0 dz."""
        return float(self.state.rows[0].sum()) * self.grid.dz

    @property
    def totals(self) -> Ledger:
        """What entered, escaped, was emitted and was absorbed since t = 0."""
        return self.state.totals

    @property
    def rates(self) -> Ledger:
        """The same per unit of time, at the end."""
        return self.state.rates

    @property
    def mass_balance(self) -> float:
        """The particles that the totals do not account for, as a share of all that there were."""
        supplied = self.state.initial_mass + self.totals.gains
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
        return bool(in_chunks(lambda c: is_realizable(c, self.record.basis.name), self._own).all())

    @property
    def regularised(self) -> int:
        """How often M_N had to blend a state with the isotropic one."""
        memory, order = self.record.memory, self.record.order
        return int(self.state.rows[order + memory :: memory].sum()) if memory else 0

    def summary(self) -> str:
        """The figures that `kershaw run` prints."""
        cells, order, state = self.settings.cells, self.settings.scheme_order, self.state
        lines = {
            "problem": self.problem.name,
            "model": self.model,
            "grid": f"{cells} cells, {self.steps} steps, scheme order {order}",
            "final time" if self.finished else "stopped at": f"{self.time:.6g}",
        }
        if self.problem.steady:
            lines["steady residual"] = (
                f"{state.residual:.1e} (tolerance {self.problem.steady_tolerance:g})"
            )
        lines["mass"] = f"{self.mass:.9g}"
        lines["mass balance"] = f"{self.mass_balance:.1e} relative"
        lines["least density"] = f"{state.rows[0].min():.6g}"
        lines["realizable"] = "yes" if self.realizable else "no"
        if self.record.memory:
            lines["regularised"] = f"{self.regularised} of {self.steps * cells * order**2} closures"
        if self.rates.entered_left > 1e-6 * self.mass / (self.grid.high - self.grid.low):
            lines["reflectance"] = f"{self.reflectance:.6g}"
            lines["transmittance"] = f"{self.transmittance:.6g}"
            if not self.rates.emitted:  # or it would count the source's particles too
                lines["absorbed fraction"] = f"{self.absorbed_fraction:.6g}"
        lines["time taken"] = f"{self.seconds:.3g} s"
        return "\n".join(f"{name:<19}{value}" for name, value in lines.items())
