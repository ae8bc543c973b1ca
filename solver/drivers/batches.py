"""One batch of explicit steps over all tiles, on one thread or several."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from kershaw.errors import RunError
from kershaw.processes import usable_cores
from kershaw.solver.beams.base import Beams
from kershaw.solver.kernels.tiles import Tile, shared_map
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.ledger import COLUMNS, Ledger
from kershaw.solver.result.state import State
from kershaw.solver.stepping.batch import TileOutcome
from kershaw.solver.stepping.stepper import Batch, Stepper
from kershaw.solver.stepping.wall_flux import Wall
from kershaw.solver.stepping.walls import Side, WallInflow

AnyStepper: TypeAlias = Stepper[Any, Any]


class Batches:
    """Takes a state through batches of steps, and keeps its ledger and its curves."""

    def __init__(self, setup: Setup, stepper: AnyStepper, beams: Beams, clock: Clock) -> None:
        self.setup = setup
        self.stepper = stepper
        self.beams = beams
        self.clock = clock
        self._pool: ThreadPoolExecutor | None = None
        # A thread repays its cost only with two tiles or so, and counting the cores is slow.
        useful = len(stepper.tiles) // 2 + 1
        self._thread_count = min(setup.start.threads or usable_cores(), useful) if useful > 1 else 1

    def compile_walls(self) -> None:
        """Compile the callbacks of the walls, which their first use would otherwise do."""
        for side in self.setup.sides:
            Wall.of(side, np.zeros((1, 0)))

    @contextmanager
    def threads(self) -> Iterator[None]:
        """Within this block, the tiles are shared among threads if that is quicker."""
        with ThreadPoolExecutor(self._thread_count) as pool:
            self._pool = pool if self._thread_count > 1 else None
            try:
                yield
            finally:
                self._pool = None

    def advance(self, old: State, steps: int, rows: Array) -> State:
        """The state after so many steps, whose moments are written to `rows`."""
        stages, sides = self.stepper.stages, self.setup.sides
        times = self.clock.time(np.arange(old.step, old.step + steps + 1, dtype=float))
        first_collisions = self.beams.during(times, stages, old.carried)
        inflows = [
            side.inflow(times, stages, arriving)
            for side, arriving in zip(sides, first_collisions.arriving, strict=True)
        ]
        batch = Batch(
            old=old.rows,
            new=rows,
            times=times,
            walls=(Wall.of(sides[0], inflows[0].flux), Wall.of(sides[1], inflows[1].flux)),
            first_collisions=first_collisions,
        )
        outcome = self._over_all_tiles(batch)
        if not math.isfinite(outcome.checksum):
            raise RunError(self._why_not_finite(batch))

        rates = _rates_in_stages(outcome, sides, inflows, self.stepper.mesh.wall_areas)
        means = stages.means(rates)
        curves = old.curves
        if curves is not None:
            curves = curves.with_steps(means + first_collisions.carried_rates, self.clock.dt)
        return replace(
            old,
            rows=rows,
            step=old.step + steps,
            finished=old.step + steps == self.clock.last,
            totals=old.totals + Ledger(*means.sum(axis=0).tolist()) * self.clock.dt,
            rates=Ledger(*stages.last(rates).tolist()),
            curves=curves,
            carried=first_collisions.carried,
            regularised=old.regularised + int(outcome.regularised),
        )

    def _over_all_tiles(self, batch: Batch) -> TileOutcome:
        """Take every tile through a batch, and add up what happened to them."""

        def advance(tile: Tile) -> TileOutcome:
            return self.stepper.advance(tile, batch)

        tiles = self.stepper.tiles
        with np.errstate(all="ignore"):  # a state that has blown up is refused by the caller
            if self._pool is None:
                outcomes = [advance(tile) for tile in tiles]
            else:
                outcomes = shared_map(self._pool, self._thread_count, advance, tiles)
            return TileOutcome(
                currents=reduce(np.add, (outcome.currents for outcome in outcomes)),
                emitted=reduce(np.add, (outcome.emitted for outcome in outcomes)),
                absorbed=reduce(np.add, (outcome.absorbed for outcome in outcomes)),
                regularised=sum(outcome.regularised for outcome in outcomes),
                checksum=sum(outcome.checksum for outcome in outcomes),
            )

    def _why_not_finite(self, batch: Batch) -> str:
        """The message for a batch whose new state is not finite."""
        closure, edges = self.setup.closure, self.stepper.mesh.edges
        cell = int(np.argmin(np.isfinite(batch.new).all(axis=0)))
        axis = "r" if self.stepper.mesh.spherical else "z"
        if closure.ceiling < math.inf:
            cause = f"ψ would exceed {closure.ceiling:g}, which Fermi–Dirac statistics forbid"
        else:
            cause = "the closure may be undefined or unstable there, which kershaw.check can show"
        start, end = batch.times[[0, -1]] / self.setup.problem.speed
        return (
            f"the state of {closure.name} became non-finite between t = {start:.6g} and "
            f"{end:.6g}, near {axis} = {edges[cell : cell + 2].mean():.6g}: {cause}"
        )


def _rates_in_stages(
    outcome: TileOutcome, sides: list[Side], inflows: list[WallInflow], areas: Array
) -> Array:
    """The rates [stage, entry of a ledger] of the whole slab in a batch.

    What escapes through a wall is what was sent in there, less the net current into the slab.
    `areas` are those of the two walls.
    """
    entries = {"emitted": outcome.emitted, "absorbed": outcome.absorbed}
    for side, inflow, area, net in zip(sides, inflows, areas, outcome.currents.T, strict=True):
        entries[f"entered_{side.name}"] = area * inflow.current
        if side.boundary.leak:  # or the difference would be mere rounding
            entries[f"escaped_{side.name}"] = area * (inflow.current + inflow.bounced) - net
    rates = np.empty((len(outcome.currents), len(COLUMNS)))
    for column, name in enumerate(COLUMNS):
        rates[:, column] = entries.get(name, 0.0)
    return rates
