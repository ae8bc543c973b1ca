"""The drivers that take a run in x–y to its end: in time, or to its steady state."""

import math
from collections.abc import Generator
from contextlib import closing as closed_afterwards
from dataclasses import replace

import numpy as np

from kershaw.errors import ConvergenceWarning, NoSteadyStateError
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.clock import Clock
from kershaw.solver.xy import closing, kernel
from kershaw.solver.xy.definition import VACUUM
from kershaw.solver.xy.diffusion import Diffusion
from kershaw.solver.xy.medium import DENSITY_PER_PSI
from kershaw.solver.xy.resolution import absorber_warnings, level_warnings
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.state import State2D
from kershaw.solver.xy.stepper import Stepper2D

_BATCH = 16  # steps between two states, which outweigh the copy that each state takes
# A round of a steady run lasts this fraction of the time in which light crosses the rectangle. That
# settles what streams, and the correction by diffusion settles what is slower.
_ROUND = 0.5
_FAINT = 1e-6  # of the peak: in the residual, a fainter density counts as this bright
# A steady run is stuck if its residual has not fallen by this factor for half of its steps, and for
# so many rounds.
_PROGRESS = 2
_PATIENCE = 20


class March2D:
    """A run in time, by equal steps."""

    def __init__(self, setup: Setup2D) -> None:
        self.setup = setup

    def compile(self) -> None:
        """Compile the kernels that the run needs, or load them from the cache on disk."""
        kernel.compiled()
        closing.compiled(self.setup.closure)

    def first_state(self) -> State2D:
        """The state from which the run begins, or goes on."""
        setup, saved = self.setup, self.setup.saved
        setup.settings.require_memory(len(setup.levels) * setup.closure.size)
        if saved is not None:
            return self._resumed(saved)
        density = DENSITY_PER_PSI * setup.medium.initial
        state = State2D(
            moments=self._isotropic(density),
            fluence=np.zeros_like(density),
            clock=Clock.of(self._longest_step, self._end),
            initial_mass=float(density.sum()) * setup.grid.area,
            in_physical_time=not setup.problem.steady,
            snapshots=(density,) if 0 in setup.settings.snapshots else (),
        )
        return state.warned(*setup.medium.warnings, *absorber_warnings(setup))

    def states_after(self, state: State2D) -> Generator[State2D, None, None]:
        """The states at which the run could be stopped and resumed, up to the last."""
        with closed_afterwards(Stepper2D(self.setup, state.clock.dt)) as stepper:
            while not state.finished:
                state = self._next_state(stepper, state)
                yield state

    @property
    def _longest_step(self) -> float:
        return self.setup.settings.cfl * self.setup.scheme.longest_step

    @property
    def _end(self) -> float:
        return self.setup.problem.times[1]

    def _isotropic(self, density: Array) -> Array:
        """The moments of an isotropic ψ with a density [ix, iy]."""
        moments = np.zeros((*density.shape, len(self.setup.levels), self.setup.closure.size))
        moments[..., 0] = density[..., None] * self.setup.levels.weights
        return moments

    def _resumed(self, saved: State2D) -> State2D:
        """A saved state, with new steps if the problem now has another end."""
        clock = saved.clock
        if math.isclose(clock.time(clock.last), self._end, rel_tol=1e-14):
            return saved
        later = Clock.of(self._longest_step, self._end, clock.time(saved.step), saved.step)
        return replace(saved, clock=later, finished=False)

    def _next_state(self, stepper: Stepper2D, state: State2D) -> State2D:
        """A batch of steps. A step with a snapshot is a batch alone, between whose ends it lies."""
        clock = state.clock
        coming = map(clock.in_steps, self.setup.settings.snapshots[len(state.snapshots) :])
        positions = [position - state.step for position in coming]  # in steps from now
        before_snapshot = max(math.ceil(positions[0]) - 1, 1) if positions else _BATCH
        later = stepper.advanced(state, min(_BATCH, before_snapshot, clock.last - state.step))
        taken = [(1 - x) * state.density + x * later.density for x in positions if x <= 1]
        later = replace(later, snapshots=(*state.snapshots, *taken))
        if later.step < clock.last:
            return later
        return replace(later, finished=True).warned(*level_warnings(self.setup, later))


class Steady2D(March2D):
    """A march to the steady state, in rounds that each end with a correction by diffusion."""

    def __init__(self, setup: Setup2D) -> None:
        super().__init__(setup)
        self._diffusion = Diffusion(setup)

    @property
    def _end(self) -> float:
        return math.inf

    def _resumed(self, saved: State2D) -> State2D:
        return saved

    def _next_state(self, stepper: Stepper2D, state: State2D) -> State2D:
        """One round. The first begins from the solution of the diffusion equation."""
        if self._diffusion.keeps_mass:
            return self._uniform_state(stepper, state)
        if state.step == 0:
            guess = self._diffusion.response(stepper.gains()).clip(0)
            state = replace(state, moments=self._isotropic(guess))
        before_round = state.density
        state = stepper.advanced(state, self._steps_in_a_round(state) - 1)
        last_but_one = state.density
        state = stepper.advanced(state, 1)
        density = state.density

        diffuse = state.moments[:, :, : self.setup.levels.first_beam]  # a view
        diffuse_density = diffuse[..., 0].sum(axis=-1)
        rate = (density - last_but_one) / state.clock.dt
        factor = self._diffusion.correction(rate, diffuse_density)
        change = density - before_round + (factor - 1) * diffuse_density
        scale = np.maximum(abs(density), _FAINT * density.max(initial=VACUUM))
        residual = float(abs(change / scale).max())
        state = self._tested_for_convergence(replace(state, residual=residual))
        if not state.finished:  # the last state stays that of the scheme, with its rates
            diffuse *= factor[..., None, None]
        return state

    def _steps_in_a_round(self, state: State2D) -> int:
        return max(math.ceil(_ROUND * self._diffusion.longer_side / state.clock.dt), _BATCH)

    def _tested_for_convergence(self, state: State2D) -> State2D:
        """The state with its progress noted. It is finished if it is steady, or else stuck."""
        tolerance = self.setup.problem.steady_tolerance
        if state.residual <= tolerance:
            return replace(state, finished=True)
        if _PROGRESS * state.residual < state.least_residual:
            return replace(state, least_residual=state.residual, least_residual_step=state.step)
        waited = state.step - state.least_residual_step
        if waited < max(_PATIENCE * self._steps_in_a_round(state), state.least_residual_step):
            return state
        warning = ConvergenceWarning(
            f"the state is not quite steady: after {state.step:,} steps, some densities still "
            f"change by {state.residual:.1e} of their value, above the tolerance of {tolerance:g}"
        )
        return replace(state, finished=True).warned(warning)

    def _uniform_state(self, stepper: Stepper2D, state: State2D) -> State2D:
        """The steady state of a rectangle that loses nothing, in which ψ is constant."""
        if stepper.gains().any():
            raise NoSteadyStateError(
                "no steady state exists: particles are added, and nothing is absorbed or escapes"
            )
        uniform = np.full_like(state.density, state.density.mean())
        return replace(state, moments=self._isotropic(uniform), residual=0.0, finished=True)


def driver_2d(setup: Setup2D) -> March2D:
    """The driver for a setup."""
    return Steady2D(setup) if setup.problem.steady else March2D(setup)
