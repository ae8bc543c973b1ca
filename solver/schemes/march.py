"""The time loop: rounds of steps over the tiles, with the walls, the ledger and the snapshots."""

import math
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kershaw.errors import KershawWarning, RunError
from kershaw.solver.closures import Closure
from kershaw.solver.kernels.tiles import shared_map
from kershaw.solver.mesh.settings import Grid, Settings, usable_cores, whole_number
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result.state import Ledger, State, initial_state
from kershaw.solver.schemes import steady
from kershaw.solver.schemes.finite_volumes import STEPPERS
from kershaw.solver.schemes.walls import Walls


class March:
    """One problem, closure and grid, ready to run."""

    def __init__(
        self, problem: Problem, closure: Closure, settings: Settings, threads: int | None = None
    ) -> None:
        self.problem, self.closure, self.settings = problem, closure, settings
        self.grid = Grid.of(problem, settings)
        settings.require_memory(closure.order + 1 + settings.scheme_order * closure.memory)
        if threads is not None:
            whole_number("threads", threads, 1, 4096)
        if closure.ceiling < math.inf:
            problem.require_below(closure.ceiling, closure.name)
        self.stepper = STEPPERS[settings.scheme_order](problem, closure, self.grid)
        self.threads = min(threads or usable_cores(), max(len(self.stepper.tiles) // 2, 1))
        self._warned = False
        self.walls = Walls(problem, closure)
        if problem.steady:
            self._slowest = steady.slowest_time(problem, *self.stepper.thicknesses())

    def compile(self) -> None:
        """Get the kernels ready, with any that the walls need."""
        self.stepper.compile()
        if self.grid.steps:
            self.walls.during(np.array([0.0, self.grid.dt]))

    def start(self) -> State:
        """The state at t = 0."""
        state = initial_state(self.problem, self.closure, self.grid, self.stepper.rows)
        return self._with_snapshots(state, replace(state, finished=self.grid.steps == 0))

    def rounds(self, state: State) -> Generator[State, None, None]:
        """The states after each round. A state's rows are reused two rounds later."""
        spare = np.empty_like(state.rows)
        with ThreadPoolExecutor(self.threads) as pool:
            each = partial(shared_map, pool, self.threads) if self.threads > 1 else map
            while not state.finished:
                new = self._round(state, spare, each)
                yield new
                state, spare = new, state.rows

    def _round(self, old: State, rows: Array, each: Callable[..., Any]) -> State:
        grid, stepper, steps = self.grid, self.stepper, self._stop_after(old) - old.step
        times = grid.dt * np.arange(old.step, old.step + steps + 1, dtype=float)
        left, right = self.walls.during(times)
        advance = partial(
            stepper.advance, old=old.rows, new=rows, step=old.step, steps=steps, walls=(left, right)
        )
        with np.errstate(all="ignore"):
            sums = np.sum(list(each(advance, stepper.tiles)), axis=0)
        net_left, net_right, emitted, absorbed, held = map(float, sums)
        if not math.isfinite(held):
            raise RunError(self._not_finite(rows, times))
        self._warn_once()
        duration = steps * grid.dt
        entered = [float(wall.current.mean()) * duration for wall in (left, right)]
        moved = (*entered, entered[0] - net_left, entered[1] - net_right, emitted, absorbed)
        new = replace(
            old,
            rows=rows,
            step=old.step + steps,
            finished=old.step + steps == grid.steps,
            totals=Ledger(*(a + b for a, b in zip(vars(old.totals).values(), moved, strict=True))),
            rates=Ledger(*(x / duration for x in moved)),
        )
        if self.problem.steady:
            new = steady.judged(self.problem, grid, old, new, self.closure.order + 1, self._slowest)
        return self._with_snapshots(old, new)

    def _stop_after(self, state: State) -> int:
        """Rounds depend on the step alone, so that a resumed run repeats an unbroken one."""
        length, last = self.stepper.steps, self.grid.steps
        stops = [(state.step // length + 1) * length, last - 1, last]
        for time in self.settings.snapshots[len(state.snapshots) :][:1]:
            stops += [math.ceil(self._in_steps(time)) - 1, math.ceil(self._in_steps(time))]
        return min(stop for stop in stops if stop > state.step)

    def _in_steps(self, time: float) -> float:
        return min(time / self.grid.dt, self.grid.steps)

    def _with_snapshots(self, old: State, new: State) -> State:
        """Snapshots lie between two steps, so that taking them does not change the run."""
        taken, moments = [], self.closure.order + 1
        for time in self.settings.snapshots[len(new.snapshots) :]:
            early = new.step - self._in_steps(time)
            if early < 0 and not new.finished:
                break
            early = max(early, 0.0)  # a steady state stays
            taken.append((1 - early) * new.rows[:moments] + early * old.rows[:moments])
        return replace(new, snapshots=(*new.snapshots, *taken)) if taken else new

    def _warn_once(self) -> None:
        if not self._warned and (doubt := self.stepper.doubt()):
            self._warned = True
            warnings.warn(doubt, KershawWarning, stacklevel=1)

    def _not_finite(self, rows: Array, times: Array) -> str:
        cell = int(np.argmin(np.isfinite(rows).all(axis=0)))
        cause = (
            f"ψ would exceed {self.closure.ceiling:g}, which its entropy cannot represent"
            if self.closure.ceiling < math.inf
            else "the closure may be undefined or unstable there, which kershaw.check can show"
        )
        return (
            f"the state of {self.closure.name} became non-finite between t = {times[0]:.6g} and "
            f"{times[-1]:.6g}, near z = {self.grid.at(cell + 0.5):.6g}: {cause}"
        )
