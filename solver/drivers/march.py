"""Explicit time marching: batches of equal steps, with the ledger and the snapshots."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from kershaw.errors import RealizabilityWarning, ResolutionWarning
from kershaw.solver.closures.bounds import leaves_realizable_set
from kershaw.solver.drivers import initial, steady
from kershaw.solver.drivers.base import Driver
from kershaw.solver.drivers.batches import AnyStepper, Batches
from kershaw.solver.finite_volume.shells import ShellVolumes
from kershaw.solver.finite_volume.stepper import FiniteVolumes
from kershaw.solver.galerkin.stepper import Galerkin
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.choice_of_beams import beams_for
from kershaw.solver.planning.setup import Setup
from kershaw.solver.planning.stepping import suggestions
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.profile import Profile
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided

# The explicit scheme of each `scheme_order`.
STEPPERS: dict[int, type[AnyStepper]] = {1: FiniteVolumes, 2: Galerkin, 3: Galerkin, 4: Galerkin}


class March(Driver):
    """Steps in physical time: to the final time, or until the state no longer changes."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        space, settings, saved = self.closure.space, self.settings, setup.start.saved
        rows = settings.scheme_order * (space.size + self.closure.memory)
        settings.require_memory(rows, settings.cells, space.size)  # before any cell is made
        # A run of format 1 may have been saved by a scheme that no longer exists.
        if saved and saved.mesh.degree == settings.scheme_order - 1:
            self.mesh = saved.mesh
        else:
            self.mesh = self._new_mesh()
        settings.require_memory(rows, self.mesh.cells, space.size)
        self.beams = beams_for(setup, self.mesh)
        self.stepper = self._scheme(setup.layers, self.closure, self.mesh, self.beams.directions)
        self.clock = self._clock()
        self.batches = Batches(setup, self.stepper, self.beams, self.clock)

    @property
    def local_steps(self) -> bool:
        """Whether each cell takes a step of its own, which does not conserve the mass.

        That spares a steady ball the short step of its centre, unless the way there matters.
        """
        shows_way = bool(self.settings.snapshots) or self.setup.keeps_mass
        return self.problem.spherical and self.problem.steady and not shows_way

    @property
    def _scheme(self) -> type[AnyStepper]:
        """The explicit scheme. A sphere has that of first order alone."""
        return ShellVolumes if self.problem.spherical else STEPPERS[self.settings.scheme_order]

    def compile(self) -> None:
        """Compile the stepper's kernel, and those that the walls need."""
        self.stepper.compile(self.clock.dt, self.local_steps)
        self.batches.compile_walls()

    def first_state(self) -> State:
        """The saved state on this run's mesh and clock, or else the state at t = 0."""
        if self.setup.start.saved:
            return self._resumed(self.setup.start.saved)
        state = initial.first_state(self.setup, self.mesh, self.beams, self.clock)
        state = replace(state, in_physical_time=not self.local_steps)
        return self._with_snapshots(state, state.warned(*suggestions(self.setup, self.clock.last)))

    def states_after(self, state: State) -> Generator[State, None, None]:
        """The state after each batch of steps."""
        spare_rows = np.empty_like(state.rows)
        with self.batches.threads():
            while not state.finished:
                new = self._next_state(state, spare_rows)
                yield new
                spare_rows = state.rows
                state = new

    def uncollided(self, state: State) -> Uncollided:
        """The uncollided beams at the time of a state."""
        return self.beams.at(self.clock.time(state.step), state.carried)

    def _new_mesh(self) -> Mesh:
        """The stepper's cells, of which there are enough to hold another solution's state."""
        mesh = self.setup.start.coarsest or self._scheme.mesh_for(
            self.setup.layers, self.settings, self.setup.least_cells
        )
        return mesh.divided(self.settings.plan.refinement)

    def _clock(self) -> Clock:
        """The steps from where the run stands to its end."""
        saved = self.setup.start.saved
        if saved and saved.mesh is self.mesh and not self.setup.start.extends:
            return saved.clock
        start = saved.clock.time(saved.step) if saved else 0.0
        end = math.inf if self.problem.steady else self.problem.times[1]
        longest = self.stepper.longest_step(self.settings.cfl, end - start)
        return Clock.of(longest, end, start, first=saved.step if saved else 0)

    def _resumed(self, saved: State) -> State:
        """A saved state on this run's mesh and clock."""
        at_end = saved.step == self.clock.last
        finished = at_end or (saved.finished and not self.setup.start.extends)
        state = replace(saved, clock=self.clock, finished=finished)
        if self.local_steps:
            state = replace(state, in_physical_time=False)
        if saved.mesh is self.mesh:
            return replace(state, rows=saved.rows.copy())
        size = self.closure.space.size
        return replace(
            state,
            mesh=self.mesh,
            rows=initial.rows_on(saved.nodes(size), self.closure, self.mesh),
            regularised=saved.closure_regularisations(size, self.closure.memory),
        )

    def _next_state(self, old: State, rows: Array) -> State:
        """The state after one batch, which is written to `rows`."""
        new = self.batches.advance(old, self._end_of_batch(old) - old.step, rows)
        if self.problem.steady:
            steps = self.stepper.steps_of(slice(None))
            new = steady.judged(self, old, new, steps, self.settling_time)
        return self._with_snapshots(old, self._with_warnings(new))

    @cached_property
    def settling_time(self) -> float:
        """Roughly how long the slab takes to reach its steady state."""
        return steady.settling_time(self.setup)

    def _end_of_batch(self, state: State) -> int:
        """The step at which the next batch ends.

        It depends on the step alone, so that a resumed run repeats an unbroken one.
        """
        length, last = self.stepper.batch_steps, self.clock.last
        stops = [(state.step // length + 1) * length, last]
        coming = self.setup.snapshot_times[len(state.snapshots) :]
        if coming:  # a snapshot lies in a batch of one step
            after_snapshot = math.ceil(self.clock.in_steps(coming[0]))
            stops += [after_snapshot - 1, after_snapshot]
        return min(stop for stop in stops if stop > state.step)

    def _with_snapshots(self, old: State, new: State) -> State:
        """The new state with the snapshots that it has passed.

        Each is interpolated between two steps, so that taking them does not change the run.
        """
        taken = []
        grid = Grid(*self.problem.span, self.settings.cells)
        for time in self.setup.snapshot_times[len(new.snapshots) :]:
            steps_ago = new.step - self.clock.in_steps(time)
            if steps_ago < 0 and not new.finished:
                break
            steps_ago = max(steps_ago, 0.0)  # once it is steady, the state stays
            between = replace(new, rows=(1 - steps_ago) * new.rows + steps_ago * old.rows)
            carried = (1 - steps_ago) * new.carried + steps_ago * old.carried
            beams = self.beams.at(self.clock.time(new.step - steps_ago), carried)
            profile = Profile(self.closure.space, self.closure.realizable, between, beams)
            taken.append(profile.means(grid).T)
        return replace(new, snapshots=(*new.snapshots, *taken)) if taken else new

    def _with_warnings(self, state: State) -> State:
        """The state with the warnings that it has newly earned. Each kind is given once."""
        holds_particles = state.rows[0].any()  # row 0 is moment 0 at each cell's first node
        is_measured = self.settings.plan.refines  # then finer cells show the error of these
        if holds_particles and not (is_measured or state.has_warned(ResolutionWarning)):
            reason = self.stepper.resolution_warning(self._least_beam_cosine)
            if state.finished and not reason:
                reason = self.stepper.profile_warning(state.rows)
            if reason:
                state = state.warned(ResolutionWarning(reason))
        return self._with_realizability_warning(state)

    def _with_realizability_warning(self, state: State) -> State:
        """The state with a warning, if the limiter has had to mend more than a scheme's error."""
        if state.regularised and not state.has_warned(RealizabilityWarning) and self._why_outside:
            reason = f"states had to be pulled back into the realizable set, {self._why_outside}"
            state = state.warned(RealizabilityWarning(reason))
        return state

    @cached_property
    def _least_beam_cosine(self) -> float:
        """That of the most slanted beam which goes through the closure, or 1 without any."""
        parts = (part for side in self.setup.sides for part in side.parts)
        return min((part.mu for part in parts if isinstance(part, Beam)), default=1.0)

    @cached_property
    def _why_outside(self) -> str:
        """A fault of the source or of the closure that the limiter would hide, or "" if none."""
        if self.closure.ceiling < math.inf and self.setup.layers.has_source:
            return "since the source raises ψ above 1, which Fermi–Dirac statistics forbid"
        if leaves_realizable_set(self.closure):
            return f"which {self.closure.name} leaves: kershaw.check can show where"
        return ""
