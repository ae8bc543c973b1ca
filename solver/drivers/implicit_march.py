"""Implicit time marching: steps as long as their estimated error allows.

A step is tried, its error is estimated, and it is taken or tried again shorter. Its length then
follows the solution, and not the narrowest cell. The state's clock holds the time and the next
step to try, so a resumed run repeats an unbroken one.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kershaw.errors import NoSteadyStateError, ResolutionWarning, RunError
from kershaw.solver.drivers import initial
from kershaw.solver.drivers.base import Driver
from kershaw.solver.implicit import sdirk
from kershaw.solver.implicit.implicit_step import (
    ImplicitStep,
    NotConvergedError,
    Trial,
    viscous_walls,
)
from kershaw.solver.implicit.sampled_data import DataOnMesh
from kershaw.solver.implicit.step_control import StepControl
from kershaw.solver.mesh.cells import attenuation_errors, following_layers
from kershaw.solver.mesh.graded_cells import graded_for_steps
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.states import inside
from kershaw.solver.planning.choice_of_beams import exact_beams
from kershaw.solver.planning.setup import Setup
from kershaw.solver.planning.stepping import require_implicit
from kershaw.solver.result.clock import MAX_STEPS, Clock
from kershaw.solver.result.cubics import CUBIC
from kershaw.solver.result.ledger import COLUMNS, Ledger
from kershaw.solver.result.profile import Profile
from kershaw.solver.result.state import State, as_rows
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.resolution import OpticalWidths

_FIRST_STEP = 0.1  # of the time in which particles cross the narrowest cell; it soon grows
_LEAST_SPACINGS = 1000  # a step of fewer doubles cannot be divided into spans and stages
_EARLIEST = 1e-30  # of the narrowest cell's crossing time: it stands for t = 0 in that limit
_WALL_HALVINGS = 3  # of a viscous cell at a wall, which is of first order and so must be thin
_ERROR_OF_A_FAILURE = 16  # the error ratio of a step that Newton's method fails in: it is halved
_STRETCH = 1.1  # the last step may be this much longer than planned, and so leaves no sliver


class ImplicitMarch(Driver):
    """Implicit steps with error control, up to the final time."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        require_implicit(setup)
        self.space = self.closure.space
        self.settings.require_memory(0, moments=self.space.size)
        self.mesh = setup.start.saved.mesh if setup.start.saved else self._new_mesh()
        self.settings.require_memory((self.mesh.degree + 1) * self.space.size, self.mesh.cells)
        beams = exact_beams(setup)
        assert beams is not None
        self.beams = beams
        self.stepper = self._stepper(DataOnMesh(setup, beams, self.mesh))
        self.end = self.problem.times[1]
        self.grid = Grid(*self.problem.span, self.settings.cells)

    def compile(self) -> None:
        """Compile the gradient of a nonlinear closure, its outflow, and the beams' delays."""
        if not self.closure.linear:
            from kershaw.solver.closures import outflow
            from kershaw.solver.implicit import jacobians

            jacobians.compiled()
            if any(side.kinetic for side in self.setup.sides):
                outflow.compiled(self.closure.realizable_set)
        if self.setup.currents:
            from kershaw.solver.beams import delays

            delays.compiled()

    def first_state(self) -> State:
        """The saved state, or else the state at t = 0."""
        saved = self.setup.start.saved
        if saved:
            clock = self._clock(saved.step, saved.clock.time(saved.step), saved.clock.dt)
            return replace(saved, clock=clock, finished=saved.step == clock.last)
        state = self._at_start()
        return self._with_snapshots(state, state.warned(*self._absorber_warnings()))

    def states_after(self, state: State) -> Generator[State, None, None]:
        """The state after each step."""
        while not state.finished:
            with np.errstate(all="ignore"):  # a step that is not finite is rejected
                state = self._with_snapshots(state, self._next_state(state, self.end))
            yield state

    def uncollided(self, state: State) -> Uncollided:
        """The uncollided beams at the time of a state."""
        return self.beams.at(state.clock.start, state.carried)

    @cached_property
    def control(self) -> StepControl:
        """The errors that steps may have."""
        return StepControl(self.setup, self.stepper.on_mesh)

    def _stepper(self, on_mesh: DataOnMesh) -> ImplicitStep:
        return ImplicitStep(self.setup, on_mesh)

    def _at_start(self) -> State:
        """The state at t = 0."""
        clock = self._clock(0, 0.0, _FIRST_STEP * self.mesh.widths.min())
        return initial.first_state(self.setup, self.mesh, self.beams, clock)

    def _unknowns(self, state: State) -> Array:
        """What a step starts from, as [cell, node, column]."""
        return state.nodes(self.space.size).values

    def _new_mesh(self) -> Mesh:
        """Graded cells if the solver chooses them, and otherwise those of explicit steps."""
        layers, settings = self.setup.layers, self.settings
        if settings.own_cells:
            coarsest = self.setup.start.coarsest or graded_for_steps(
                layers, self.setup.least_cosine
            )
            mesh = coarsest.divided(settings.plan.refinement)
        else:
            mesh = following_layers(layers, settings, settings.scheme_order - 1)
        return mesh.halved_at_walls(_WALL_HALVINGS) if viscous_walls(self.setup) else mesh

    def _absorber_warnings(self) -> list[ResolutionWarning]:
        """A warning if cells that the user has given are too wide for the absorbers."""
        if self.settings.own_cells or not self.end:
            return []
        on_mesh = self.stepper.on_mesh
        data = on_mesh.means(np.array([0.0, self.end])).at(0)
        transport_rates = on_mesh.collisions(
            data.absorption, data.scattering, data.source
        ).transport_rates
        optical = np.array([data.absorption, data.scattering * transport_rates[:, None]])
        widths = OpticalWidths(partial(attenuation_errors, degree=self.mesh.degree))
        widths.record("all cells", optical @ self.mesh.element.weights)
        reason = widths.resolution(least_cosine=1).absorber_warning()
        return [ResolutionWarning(reason)] if reason else []

    def _clock(self, step: int, time: float, dt: float) -> Clock:
        """The clock of a state after so many steps, from which `dt` is the step to try.

        Each state has a clock of its own, so `clock.start` is its time and `clock.first` its step.
        The last step is not known until the end is reached, and till then the limit stands for it.
        """
        last = step if time >= self.end else step + MAX_STEPS
        return Clock(dt=dt, last=last, start=time, first=step)

    def _next_state(self, old: State, end: float) -> State:
        """The state after the first step towards the time `end` whose error is allowed."""
        time, dt = old.clock.start, old.clock.dt
        moments = old.nodes(self.space.size).values
        while True:
            new_time = end if time + _STRETCH * dt >= end else time + dt
            length = end - time if new_time == end else dt
            try:
                allowed = self.control.allowed_by_newton(old, moments)
                trial = self.stepper.trial(self._unknowns(old), time, length, allowed)
                error_ratio = self.control.error_ratio(old, trial, length)
            except (NotConvergedError, NoSteadyStateError):  # each stage is a steady problem
                error_ratio = _ERROR_OF_A_FAILURE
            if error_ratio <= 1:
                clock = self._clock(old.step + 1, new_time, sdirk.next_step(length, error_ratio))
                return self._accepted(old, trial, length, clock)
            dt = sdirk.next_step(length, error_ratio if math.isfinite(error_ratio) else math.inf)
            if dt < _LEAST_SPACINGS * math.ulp(max(time, _EARLIEST * self.mesh.widths.min())):
                has_explicit_steps = not (self.problem.spherical or self.problem.has_matter)
                remedy = 'stepping="explicit"' if has_explicit_steps else "another order, or HP_N"
                raise RunError(
                    f"the implicit steps of {self.closure.name} became too short at "
                    f"t = {time / self.problem.speed:.6g}: use {remedy}"
                )

    def _limited(self, old: State, moments: Array) -> tuple[Array, int]:
        """The moments to go on from, and how many cell means have left the realizable set.

        As in the direct solve, the closure sees realizable states and only those are reported.
        Pulling the nodes themselves into the set after each long step costs whole per cents. So
        that is done only in a cell that has come to hold less than nothing. The mass is kept.
        """
        if not self.closure.realizable:
            return moments, 0
        volumes = self.mesh.volumes
        means = self.mesh.means(moments)
        allowed = self.control.allowed_in_means(old, moments)
        is_inside = inside(self.space.split(means), allowed).all(axis=1)
        density = self.space.density(means)
        is_negative = density < -allowed
        if is_negative.any():
            repaired = initial.made_realizable(moments, self.closure, self.mesh)
            moments = np.where(is_negative[:, None, None], repaired, moments)
            repaired_mass = volumes @ self.space.density(self.mesh.means(moments))
            moments *= (volumes @ density) / repaired_mass
        return moments, int((~is_inside).sum())

    def _accepted(self, old: State, trial: Trial, dt: float, clock: Clock) -> State:
        """The state at the end of a step."""
        moments, regularised = self._limited(old, trial.moments)
        assert old.curves is not None
        return replace(
            old,
            rows=as_rows(moments),
            clock=clock,
            step=clock.first,
            finished=clock.first == clock.last,
            totals=old.totals + trial.mean_rates * dt,
            rates=trial.rates,
            curves=old.curves.with_piece(clock.start, _rates_in_step(old, trial, dt)),
            regularised=old.regularised + regularised,
        )

    def _with_snapshots(self, old: State, new: State) -> State:
        """The new state with the snapshots that it has passed.

        Each takes steps of its own from the old state, so that taking it does not change the run.
        """
        for time in self.setup.snapshot_times[len(new.snapshots) :]:
            if time > new.clock.start:
                break
            then = new if time == new.clock.start else old
            while then.clock.start < time:
                then = self._next_state(then, time)
            new = self._with_snapshot(new, then)
        return new

    def _with_snapshot(self, state: State, then: State) -> State:
        """A state with one more snapshot, which is of the state `then`."""
        profile = Profile(self.space, self.closure.realizable, then, self.uncollided(then))
        return replace(state, snapshots=(*state.snapshots, profile.means(self.grid).T))


def _rates_in_step(old: State, trial: Trial, dt: float) -> Array:
    """The rates [node, column] at the nodes of a cubic in time, with the step's exact means.

    The gains are those of the data. Each loss is the cubic that has its mean, its two ends, and its
    value at the start of the step before. The stages in between are not accurate enough.
    """
    end, mean = _as_row(trial.rates), _as_row(trial.mean_rates)
    start = _as_row(old.rates) if old.step else 2 * mean - end
    middle = (start + end) / 2

    # x runs from −1 to 1 over the step. The parabola has the mean and the two ends.
    def parabola(x: Array | float) -> Array:
        return np.asarray(middle + (end - start) / 2 * x + 3 / 2 * (mean - middle) * (1 - x**2))

    def bubble(x: Array | float) -> Array | float:  # it changes neither the mean nor the ends
        return x * (1 - x**2)

    nodes = CUBIC.nodes[:, None]
    rates = parabola(nodes)
    if old.step and old.curves:
        earlier_dt = old.curves.edges[-1] - old.curves.edges[-2]
        before = -1 - 2 * earlier_dt / dt  # the x at which the step before began
        missed = old.curves.values[-1, 0] - parabola(before)
        rates += missed * bubble(nodes) / bubble(before)
    rates[:, COLUMNS.index("entered_left")] = trial.data.entered[:, 0]
    rates[:, COLUMNS.index("entered_right")] = trial.data.entered[:, 1]
    rates[:, COLUMNS.index("emitted")] = trial.data.emitted
    return np.asarray(rates)


def _as_row(ledger: Ledger) -> Array:
    """The entries [column] of a ledger."""
    return np.array([getattr(ledger, name) for name in COLUMNS])
