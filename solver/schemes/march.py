"""The time loop: rounds of steps over the tiles, with the walls, the ledger and the snapshots."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kershaw.errors import KershawWarning, RunError
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.settings import Grid, Settings, usable_cores, whole_number
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.sampling import Angles
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result.state import Ledger, State, initial_state, with_margin
from kershaw.solver.schemes import steady
from kershaw.solver.schemes.tile import Wall
from kershaw.solver.schemes.tiles import Tiling

_THICK = 0.5  # σ_s(1 − g)Δz, at which the first-order scheme's own diffusion is 75 % of the true
_STEEP = 0.501  # e-folds in one cell, at which attenuation is some 5 % too weak


def _shared_map(
    pool: ThreadPoolExecutor, threads: int, function: Callable[[Any], Any], items: list[Any]
) -> list[Any]:
    """`pool.map`, but the caller sleeps to the end. Waking it for each tile stalls the threads."""
    results, waiting = [None] * len(items), deque(enumerate(items))

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = function(item)

    try:
        for future in [pool.submit(work) for _ in range(threads)]:
            future.result()
    finally:
        waiting.clear()  # after Ctrl-C
    return results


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
        self.tiling = Tiling(problem, closure, self.grid, settings.scheme_order)
        self.threads = min(threads or usable_cores(), max(len(self.tiling.tiles) // 2, 1))
        self._warned = False
        self._walls: dict[str, Wall] = {}
        if problem.steady:
            media = [self.tiling.load(tile, 0) for tile in self.tiling.tiles]
            sums = np.sum([(x.emitted, x.absorbing, x.scattering) for x in media], axis=0)
            self._slowest = steady.slowest_time(problem, *sums)

    def compile(self) -> None:
        """Get the kernels ready, with any that the walls need."""
        self.tiling.compile()
        if self.grid.steps:
            self._both_walls(np.array([0.0, self.grid.dt]))

    def start(self) -> State:
        """The state at t = 0."""
        state = initial_state(self.problem, self.closure, self.grid, self.tiling.rows)
        return self._with_snapshots(state, replace(state, finished=self.grid.steps == 0))

    def rounds(self, state: State) -> Generator[State, None, None]:
        """The states after each round. A state's rows are reused two rounds later."""
        spare = np.empty_like(state.rows)
        with ThreadPoolExecutor(self.threads) as pool:
            each = partial(_shared_map, pool, self.threads) if self.threads > 1 else map
            while not state.finished:
                new = self._round(state, spare, each)
                yield new
                state, spare = new, state.rows

    def _round(self, old: State, rows: Array, each: Callable[..., Any]) -> State:
        grid, tiling, steps = self.grid, self.tiling, self._stop_after(old) - old.step
        times = grid.dt * np.arange(old.step, old.step + steps + 1, dtype=float)
        left, right = self._both_walls(times)
        advance = partial(
            tiling.advance, old=old.rows, new=rows, step=old.step, steps=steps, walls=(left, right)
        )
        with np.errstate(all="ignore"):
            sums = np.sum(list(each(advance, tiling.tiles)), axis=0)
        net_left, net_right, emitted, absorbed, held = map(float, sums)
        if not math.isfinite(held):
            raise RunError(self._not_finite(rows, times))
        self._warn_if_thick()
        duration = steps * grid.dt
        entered = [float(wall.data[:, -2].mean()) * duration for wall in (left, right)]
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
        length, last = self.tiling.steps, self.grid.steps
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

    def _both_walls(self, times: Array) -> list[Wall]:
        sides = ("left", self.problem.left, 1), ("right", self.problem.right, -1)
        return [self._wall(*side, times) for side in sides]

    def _wall(self, side: str, boundary: Boundary, inward: int, times: Array) -> Wall:
        """The wall for the steps between these times."""
        if side in self._walls:
            return self._walls[side]
        closure, ghost = self.closure, self.problem.boundary_flux == "ghost"

        def moments(order: int, least_mu: float) -> Array:
            with located(": ".join([side, *boundary.fields()])):
                angles = Angles(closure.basis, order, (least_mu, 1.0))
                return boundary.moments(angles, inward, times, self.problem.times[1])

        entering = closure.basis.times_mu(moments(closure.order + 1, 0.0))
        current, pressure = entering[:, 0], entering[:, 1]
        if ghost:
            c = with_margin(moments(closure.order, -1.0), closure)
            entering = (c + closure.flux(c, closure.basis.name)) / 2
        data = np.column_stack([with_margin(entering, closure), current, pressure])
        wall = Wall(0 if ghost or boundary.mirror else self.tiling.outgoing, boundary.mirror, data)
        if not any("t" in field.whole.variables for field in boundary.fields().values()):
            self._walls[side] = wall
        return wall

    def _warn_if_thick(self) -> None:
        thickest, steepest = self.tiling.thickest, self.tiling.steepest
        if self._warned:
            return
        if self.settings.scheme_order == 1 and thickest > _THICK:
            message = (
                f"cells are up to {thickest:.3g} mean free paths thick, where the first-order "
                "scheme diffuses far too much: use scheme_order=2 or more cells"
            )
        elif steepest > _STEEP:
            message = (
                f"cells are up to {steepest:.3g} attenuation lengths wide, so too much may pass "
                "through an absorbing layer: use more cells, until this is below 0.5"
            )
        else:
            return
        self._warned = True
        warnings.warn(message, KershawWarning, stacklevel=1)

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
