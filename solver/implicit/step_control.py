"""The error that an implicit step may have.

It is relative to the solution at that time, so that a tail keeps its digits as it decays. The
moments are held to it in the L² norm, and each escaping current and the absorption on their own.
"""

import numpy as np

from kershaw.solver.implicit.implicit_step import Allowed, Trial
from kershaw.solver.implicit.sampled_data import DataOnMesh
from kershaw.solver.mesh.grid import TINY
from kershaw.solver.mesh.matter import Matter
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.comparing import FLOOR
from kershaw.solver.result.ledger import COLUMNS
from kershaw.solver.result.state import State

_ESCAPES = [COLUMNS.index("escaped_left"), COLUMNS.index("escaped_right")]
# The supply is sampled over so many equal spans of the run, and as many that grow geometrically
# from this fraction of it. That finds its rough size, which is all that is needed of it.
_SUPPLY_SPANS = 48
_EARLIEST = 1e-8
# A tail is followed down to this fraction of the greatest supply. Each e-fold takes a few steps.
_FAINTEST = 1e-30
# Data that change are differences of their integrals, which are rounded to this fraction of all
# that has been supplied. No step can do better.
_DATA_ROUNDING = 1e-14
# Until a current has had its peak, this fraction of the greatest through any wall stands for it.
_EXPECTED_PEAK = 0.1
# Until anything has passed a wall, this fraction of the greatest supply stands for what will.
_LEAST_PASSING = 1e-8
_NO_SUPPLY = 1e-260  # stands for that of an empty slab, so that its allowed errors are not zero
_DENSITY_PER_CURRENT = 4  # of isotropic radiation, whose current through a wall is ρ/4
_NEWTON_FRACTION = 0.3  # of the tolerance, so that Newton's error does not swamp the estimate


class StepControl:
    """Judges the steps of one run."""

    def __init__(self, setup: Setup, on_mesh: DataOnMesh) -> None:
        self.space = setup.closure.space
        self.mesh = on_mesh.mesh
        self._has_sonic_points = setup.has_sonic_points
        # [side]: whether anything escapes there. Nothing does at a mirror or a periodic side.
        self._is_open = np.array([side.boundary.leak > 0 for side in setup.sides])
        self.tolerance = setup.settings.plan.step_tolerance
        self._node_lengths = self.mesh.widths[:, None] * self.mesh.element.weights

        end = setup.problem.times[1]
        growing = end * np.geomspace(_EARLIEST, 1, _SUPPLY_SPANS)
        self._times = np.union1d(np.linspace(0, end, _SUPPLY_SPANS + 1), growing[:-1])
        means = on_mesh.means(self._times)
        from_sources = self.mesh.total(self.space.density(means.source))
        from_walls = means.inflow[..., 0] @ self.mesh.wall_areas
        supply = np.broadcast_to(from_sources + from_walls, len(self._times) - 1)
        # The greatest rate at which particles enter, or exact beams that have entered collide.
        self._greatest_entering = float(abs(supply - means.emitted).max())
        # [span]: the greatest rate at which the moments are supplied, from that span on.
        self._coming_supply = np.maximum.accumulate(abs(supply[::-1]))[::-1]
        # [span]: all that has been supplied by the end of that span.
        self._supplied = np.cumsum(abs(supply) * np.diff(self._times))

    def allowed_by_newton(self, state: State, moments: Array) -> Allowed:
        """The errors that Newton's method may leave in a step from this state."""
        error = self._error_of_newton(state, moments)
        return Allowed(lambda _iterate: error)

    def _error_of_newton(self, state: State, moments: Array) -> Array:
        """The error [cell, node] that it may leave in moments of this size."""
        density = abs(self.space.density(moments))
        in_cell = np.broadcast_to(density.max(axis=1, keepdims=True), density.shape)
        peak = self._peak_density(state, moments)
        # With sonic points no current is controlled, so faint cells need not converge.
        faintest = peak if self._has_sonic_points else FLOOR * peak
        return np.asarray(_NEWTON_FRACTION * self.tolerance * (in_cell + faintest))

    def allowed_in_means(self, state: State, moments: Array) -> float:
        """How far the mean of a cell may be outside the realizable set, by a step's error alone."""
        return self.tolerance * self._peak_density(state, moments)

    def error_ratio(self, old: State, trial: Trial, dt: float) -> float:
        """The estimated error of a step over the allowed one."""
        rounding = 0.0
        data_change = len(trial.errors) > 1  # the second error is that of their fit
        if data_change:
            rounding = _DATA_ROUNDING * self._supplied[self._span(old.clock.start + dt)] / dt

        density = self.space.density(trial.moments)
        peak = max(abs(density).max(), TINY)
        shape = density / peak  # the square of a faint density itself would underflow
        size = peak * self._norm(shape)
        least = self._least_density(old) * np.sqrt(self._extent(shape))  # the floor of that norm
        of_rounding = rounding / self.mesh.wall_areas[1] * np.sqrt(self.mesh.widths.sum())
        allowed = self.tolerance * max(size, least) + of_rounding
        errors = sum(abs(error.moments).max(axis=2) for error in trial.errors)
        of_moments = self._norm(errors / allowed)

        if self._has_sonic_points:  # the waves that they shed would keep every step short
            return of_moments

        assert old.curves is not None
        escaping = abs(np.array([trial.rates.escaped_left, trial.rates.escaped_right]))
        peaks = abs(old.curves.values[..., _ESCAPES]).max(axis=(0, 1), initial=0)
        least_passing = _LEAST_PASSING * self._greatest_supply(old)
        passing = max(self._greatest_entering, peaks.max(), escaping.max(), least_passing)
        floors = FLOOR * np.maximum(peaks, _EXPECTED_PEAK * passing)
        allowed_currents = self.tolerance * np.maximum(escaping, floors) + rounding
        # The escapes are moment 0 of the first cell's leftward flux and the last's rightward one.
        cells = [0, -1]
        directions = [1, 0]
        current_errors = sum(abs(error.leaving[cells, directions, 0]) for error in trial.errors)
        of_currents = (current_errors * self.mesh.wall_areas / allowed_currents)[self._is_open]
        absorbed = max(trial.rates.absorbed, FLOOR * self._greatest_supply(old))
        of_absorption = trial.absorption_error / (self.tolerance * absorbed + rounding)
        return float(np.max([of_moments, *of_currents, of_absorption]))

    def _peak_density(self, state: State, moments: Array) -> float:
        """The greatest density of some moments, but not less than `_least_density`."""
        return max(float(abs(self.space.density(moments)).max()), self._least_density(state))

    def _norm(self, values: Array) -> float:
        """The L² norm over z of values [cell, node]. In a sphere too, it has no weight r²."""
        return float(np.sqrt((self._node_lengths * values**2).sum()))

    def _extent(self, shape: Array) -> float:
        """The length over which a density of peak one is spread, but at least one cell."""
        return max(self._norm(shape) ** 2, float(self.mesh.widths.min()))

    def _least_density(self, state: State) -> float:
        """The density below which errors are absolute. At speed one, a current is a density too.

        It is small beside what is still to come, so that the foot of a pulse takes few steps.
        """
        coming = self._coming_supply[self._span(state.clock.start)]
        least_rate = max(FLOOR * coming, _FAINTEST * self._greatest_supply(state))
        return float(least_rate / self.mesh.wall_areas[1])

    def _greatest_supply(self, state: State) -> float:
        """The greatest rate of supply. Initial particles count as spread over the whole run."""
        at_start = state.initial_mass + state.initial_energy
        return float(max(self._coming_supply[0], at_start / self._times[-1], _NO_SUPPLY))

    def _span(self, time: float) -> int:
        """The span of the supply's samples in which a time lies."""
        return int(np.searchsorted(self._times[1:-1], time, "right"))


class CoupledControl(StepControl):
    """Judges the steps of a run with matter, whose energy is held to the tolerance too.

    Each layer's energy counts relative to what it would hold at the greatest temperature at that
    time. So a layer of little heat capacity is followed as closely as any other.
    """

    def __init__(self, setup: Setup, on_mesh: DataOnMesh, matter: Matter, first: State) -> None:
        """`first` is the state at t = 0."""
        super().__init__(setup, on_mesh)
        self.matter = matter
        # The temperatures of the start and of the supply, as a current through the outer wall.
        density = self.space.density(first.nodes(self.space.size).values).max()
        current = self._coming_supply[0] / self.mesh.wall_areas[1]
        greatest_density = max(density, _DENSITY_PER_CURRENT * current, _NO_SUPPLY)
        of_radiation = matter.radiation_temperature(greatest_density)
        self._hottest = float(max(of_radiation, matter.temperature(first.energy).max()))
        # Errors are absolute while the matter is far colder than either that or the supply allows.
        supplied = first.initial_mass + first.initial_energy + self._supplied[-1]
        expected = np.minimum(matter.energy(self._hottest), supplied / self.mesh.volumes.sum())
        self._least_energy = np.maximum(FLOOR * expected, _NO_SUPPLY)

    def allowed_by_newton(self, state: State, moments: Array) -> Allowed:
        """The errors that Newton's method may leave. Hot matter can fill a void in one step."""
        return Allowed(
            moments=lambda iterate: self._error_of_newton(state, np.maximum(moments, iterate)),
            energy=_NEWTON_FRACTION * self.allowed_in_energy(state.energy),
            hottest=self._hottest,
        )

    def allowed_in_energy(self, energy: Array) -> Array:
        """The error [cell, node] that the energy may have at one node."""
        at_peak = self.matter.energy(self.matter.temperature(energy).max(initial=0))
        return np.asarray(self.tolerance * np.maximum(at_peak, self._least_energy))

    def error_ratio(self, old: State, trial: Trial, dt: float) -> float:
        """The estimated error of a step over the allowed one."""
        allowed = self.allowed_in_energy(trial.energy)
        shape = self.tolerance * trial.energy / allowed
        of_energy = self._norm(trial.energy_error / allowed) / np.sqrt(self._extent(shape))
        return float(np.maximum(of_energy, super().error_ratio(old, trial, dt)))
