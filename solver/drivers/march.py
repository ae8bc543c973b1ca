"""The time loop: rounds of steps over the tiles, with the ledger and the snapshots."""

import math
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kershaw.errors import RunError
from kershaw.processes import usable_cores
from kershaw.solver.beams.carried import CarriedBeams
from kershaw.solver.beams.exact import Beams, ExactBeams, is_exact
from kershaw.solver.beams.rays import cross_sections
from kershaw.solver.closures import Closure
from kershaw.solver.drivers import initial, steady
from kershaw.solver.drivers.base import Scheme, Start
from kershaw.solver.finite_volume.stepper import FiniteVolumes
from kershaw.solver.galerkin.stepper import Galerkin
from kershaw.solver.kernels.tiles import shared_map
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.realizability import bounds, random_states
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.fields import Needed
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.profile import Profile
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.batch import TileBalance
from kershaw.solver.stepping.stepper import Batch, Stepper
from kershaw.solver.stepping.wall_flux import Wall
from kershaw.solver.stepping.walls import WallInflow

STEPPERS: dict[int, type[Stepper]] = {1: FiniteVolumes, 2: Galerkin, 3: Galerkin, 4: Galerkin}


class March(Scheme):
    """Steps in true time."""

    local = False  # whether each cell takes a step of its own

    def __init__(
        self, problem: Problem, closure: Closure, settings: Settings, start: Start
    ) -> None:
        super().__init__(problem, closure, settings, start)
        saved, degree = start.saved, settings.scheme_order - 1
        rows = (degree + 1) * (closure.space.size + closure.memory)
        settings.require_memory(rows, settings.cells, closure.space.size)
        same = saved is not None and saved.mesh.degree == degree
        self.mesh = saved.mesh if saved and same else self._mesh()
        settings.require_memory(rows, self.mesh.cells, closure.space.size)
        self.beams = self._beams()
        self.stepper = STEPPERS[degree + 1](self.layers, closure, self.mesh, self.beams.directions)
        if saved and same and not start.extends:
            self.clock = saved.clock
        else:
            begin = (saved.clock.time(saved.step), saved.step) if saved else (0.0, 0)
            end = math.inf if problem.steady else problem.times[1]
            self.clock = Clock.of(
                self.stepper.longest_step(settings.cfl, end - begin[0]), end, *begin
            )
        useful = (len(self.stepper.tiles) + 2) // 2
        self.threads = min(start.threads or usable_cores(), useful) if useful > 1 else 1
        self._slowest = steady.slowest_time(self) if problem.steady else 0.0

    def _mesh(self) -> Mesh:
        initial, stepper = self.origin.initial, STEPPERS[self.settings.scheme_order]
        mesh = stepper.mesh_for(self.layers, self.settings, len(initial.values) if initial else 0)
        return mesh.divided(self.settings.refinement)

    def _beams(self) -> Beams:
        problem, saved = self.problem, self.origin.saved
        standing = problem.steady and not self.settings.snapshots
        carries = bool(self.origin.rays) and not (standing or problem.left.wraps)
        carries = bool(saved.carried.size) if saved else carries and is_exact(Beam(), self.layers)
        if not (self.currents or carries):
            return ExactBeams(problem, [], None, standing)
        if not carries and (standing or not all(side.specular for side in self.sides)):
            with suppress(Needed):
                sigma = cross_sections(self.layers)
                return ExactBeams(problem, self.currents, sigma, standing).on(self.mesh)
        return CarriedBeams(self.layers, self.currents, self.mesh, self.origin.rays)

    def compile(self) -> None:
        """Get the kernels ready, with any that the walls need."""
        self.stepper.compile(self.clock.dt, self.local)
        for side in self.sides:
            Wall.of(side, np.zeros((1, 0)))

    def start(self) -> State:
        """The saved state on this mesh and clock, or the one at t = 0."""
        saved, size, mesh = self.origin.saved, self.closure.space.size, self.mesh
        if saved:
            rows = (
                saved.rows.copy()
                if saved.mesh is mesh
                else initial.rows_on(saved.nodes(size), self.closure, mesh)
            )
            finished = saved.step == self.clock.last or (saved.finished and not self.origin.extends)
            if saved.mesh is not mesh:
                saved = replace(saved, regularised=saved.counted(size, self.closure.memory))
            return replace(saved, rows=rows, mesh=mesh, clock=self.clock, finished=finished)
        carried, space = self.beams.start(), self.closure.space
        warnings: tuple[str, ...] = ()
        if self.origin.initial:
            # Beams that cannot stay exact join the moments.
            rays = () if carried.size or self.currents else self.origin.rays
            atoms = (Piecewise(x.edges, x.values * space.at(mu)) for mu, x in rays)
            rows, warnings = initial.taken_over([self.origin.initial, *atoms], self.closure, mesh)
        else:
            rows = initial.initial_rows(self.problem, self.closure, mesh)
        state = State(rows, mesh, self.clock, 0.0, finished=not self.clock.last, carried=carried)
        mass = state.mass(space) + (self.uncollided(state).mass if carried.size else 0.0)
        state = replace(state, initial_mass=mass, warnings=warnings)
        return self._with_snapshots(state, state)

    def uncollided(self, state: State) -> Uncollided:
        """At the time of the state."""
        return self.beams.at(self.clock.time(state.step), state.carried)

    def rounds(self, state: State) -> Generator[State, None, None]:
        """Each of many steps."""
        spare = np.empty_like(state.rows)
        with ThreadPoolExecutor(self.threads) as pool:
            each = partial(shared_map, pool, self.threads) if self.threads > 1 else map
            while not state.finished:
                new = self._round(state, spare, each)
                yield new
                state, spare = new, state.rows

    def _round(self, old: State, rows: Array, each: Callable[..., Any]) -> State:
        new = self._advanced(old, self._stop_after(old) - old.step, rows, each)
        if self.problem.steady:
            new = steady.judged(self, old, new, self._slowest)
        return self._with_snapshots(old, self._with_doubt(new))

    def _advanced(self, old: State, steps: int, rows: Array, each: Callable[..., Any]) -> State:
        stepper, stages = self.stepper, self.stepper.stages
        times = self.clock.time(np.arange(old.step, old.step + steps + 1, dtype=float))
        light = self.beams.during(times, stages, old.carried)
        inflows = [
            x.inflow(times, stages, y) for x, y in zip(self.sides, light.arriving, strict=True)
        ]
        left, right = (Wall.of(x, y.flux) for x, y in zip(self.sides, inflows, strict=True))
        advance = partial(stepper.advance, this=Batch(old.rows, rows, times, (left, right), light))
        with np.errstate(all="ignore"):
            moved = list(each(advance, stepper.tiles))
            total, rate, regularised, held = (np.sum(x, axis=0) for x in zip(*moved, strict=True))
        if not math.isfinite(held):
            raise RunError(self._not_finite(rows, times))
        duration = steps * self.clock.dt
        return replace(
            old,
            rows=rows,
            step=old.step + steps,
            finished=old.step + steps == self.clock.last,
            totals=old.totals
            + _ledger(TileBalance(*total), inflows, lambda x: stages.mean(x) * duration),
            rates=_ledger(TileBalance(*rate), inflows, stages.last),
            carried=light.carried,
            regularised=old.regularised + int(regularised),
        )

    def _stop_after(self, state: State) -> int:
        """Rounds depend on the step alone, so that a resumed run repeats an unbroken one."""
        length, last = self.stepper.batch_steps, self.clock.last
        stops = [(state.step // length + 1) * length, last]
        if len(self.stepper.stages) == 1:  # its rates are means over a round
            stops.append(last - 1)
        for time in self.settings.snapshots[len(state.snapshots) :][:1]:
            stops += [math.ceil(self.clock.in_steps(time)) - x for x in (1, 0)]
        return min(stop for stop in stops if stop > state.step)

    def _with_snapshots(self, old: State, new: State) -> State:
        """Snapshots lie between two steps, so that taking them does not change the run."""
        taken, space = [], self.closure.space
        for time in self.settings.snapshots[len(new.snapshots) :]:
            early = new.step - self.clock.in_steps(time)
            if early < 0 and not new.finished:
                break
            early = max(early, 0.0)  # a steady state stays
            between = replace(new, rows=(1 - early) * new.rows + early * old.rows)
            carried = (1 - early) * new.carried + early * old.carried
            beams = self.beams.at(self.clock.time(new.step - early), carried)
            profile = Profile(space, self.closure.realizable, between, beams)
            taken.append(profile.means(Grid(*self.problem.span, self.settings.cells)).T)
        return replace(new, snapshots=(*new.snapshots, *taken)) if taken else new

    def _with_doubt(self, state: State) -> State:
        """Each kind of warning is given once. It begins with words of its own."""
        for start, doubt in ("cells", self._coarse_cells), ("states", self._regularised):
            if not any(x.startswith(start) for x in state.warnings) and (text := doubt(state)):
                state = replace(state, warnings=(*state.warnings, text))
        return state

    def _coarse_cells(self, state: State) -> str:
        if not state.rows[0].any():
            return ""
        parts = (x for side in self.sides for x in side.parts)
        return self.stepper.resolution_warning(
            min((x.mu for x in parts if isinstance(x, Beam)), default=1)
        )

    def _regularised(self, state: State) -> str:
        """The limiter would hide a closure that is not realizable."""
        if state.regularised and self._closure_strays:
            return (
                "states had to be pulled back into the realizable set, which "
                f"{self.closure.name} leaves: kershaw.check can show where"
            )
        return ""

    @cached_property
    def _closure_strays(self) -> bool:
        closure = self.closure
        if closure.memory or "realizable" in closure.proofs():
            return False
        c = random_states(closure.order, 500, 1e-6, np.random.default_rng(0))
        (low, up), last = bounds(c, "chebyshev"), closure.next_moment(c, "chebyshev")
        return bool((np.maximum(low - last, last - up) > 1e-6).any())

    def _not_finite(self, rows: Array, times: Array) -> str:
        cell = int(np.argmin(np.isfinite(rows).all(axis=0)))
        cause = (
            f"ψ would exceed {self.closure.ceiling:g}, which its entropy cannot represent"
            if self.closure.ceiling < math.inf
            else "the closure may be undefined or unstable there, which kershaw.check can show"
        )
        return (
            f"the state of {self.closure.name} became non-finite between t = {times[0]:.6g} and "
            f"{times[-1]:.6g}, near z = {self.mesh.edges[cell : cell + 2].mean():.6g}: {cause}"
        )


def _ledger(flow: TileBalance, inflows: list[WallInflow], take: Callable[[Array], Any]) -> Ledger:
    """What escapes through a wall is what was sent in, less the net current."""
    entered = [float(take(inflow.current)) for inflow in inflows]
    left, right = (x + float(take(y.bounced)) for x, y in zip(entered, inflows, strict=True))
    escaped = left - flow.net_left, right - flow.net_right
    return Ledger(*map(float, (*entered, *escaped, flow.emitted, flow.absorbed)))
