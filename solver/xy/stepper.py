"""Steps in time: Heun's two stages of the compiled kernel, with the walls, threads and ledger."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kershaw.errors import RunError
from kershaw.processes import usable_cores
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN, columns, stack
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.ledger import Ledger2D
from kershaw.solver.stepping.stages import HEUN
from kershaw.solver.xy import kernel, layout
from kershaw.solver.xy.definition import GHOSTS
from kershaw.solver.xy.medium import DENSITY_PER_PSI
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.state import State2D
from kershaw.solver.xy.walls import Wall2D, sides_of

# A thread should have so many numbers of the state, to outweigh the time that it takes to wake,
# and so many lines, to outweigh the two beyond its band that it must also reconstruct.
_LEAST_NUMBERS = 20_000
_LEAST_LINES = 8


class Stepper2D:
    """Takes states through steps of one length. Close it to end its threads.

    Each thread sweeps a band of lines, and a cell's arithmetic is the same in any band. So results
    do not depend on the number of threads.
    """

    def __init__(self, setup: Setup2D, dt: float) -> None:
        scheme = setup.scheme
        self._setup = setup
        self._dt = dt
        self._cells = scheme.cells
        self._rows = len(scheme.levels) * scheme.closure.size
        self._sides = sides_of(setup)
        self._sweep, self._leave = kernel.compiled()
        self._constants = layout.constants(scheme, self._sides)
        self._data = layout.data_of_cells(scheme, dt)
        self._walls = stack(len(self._sides), self._rows, columns(max(self._cells)))

        nx, ny = self._cells
        useful_threads = min(nx * ny * self._rows // _LEAST_NUMBERS, ny // _LEAST_LINES)
        threads = max(min(setup.threads or usable_cores(), useful_threads), 1)
        self._bands = list(pairwise(ny * band // threads for band in range(threads + 1)))
        self._scratch = [layout.scratch(scheme) for _ in self._bands]
        self._pool = ThreadPoolExecutor(threads)

        self._entering: dict[str, Array] = {}
        self._supplied = Ledger2D()
        self._supply(0.0, 0.0)
        self._varies = setup.medium.source.varies or any(side.varies for side in self._sides)

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown()

    def advanced(self, state: State2D, steps: int) -> State2D:
        """The state so many steps later. The given one is left as it is."""
        moments = layout.lines(self._cells, self._rows)
        self._by_level(moments)[...] = state.moments
        fluence = layout.lines(self._cells, 1)
        layout.by_cell(fluence, self._cells)[..., 0] = state.fluence
        totals = self._take_steps(state, steps, moments, fluence)

        repairs = sum(int(work.counts.sum()) for work in self._scratch)
        for work in self._scratch:
            work.counts[...] = 0
        later = replace(
            state,
            moments=self._by_level(moments),
            fluence=layout.by_cell(fluence, self._cells)[..., 0],
            step=state.step + steps,
            regularised=state.regularised + repairs,
        )
        if self._varies:
            now = state.clock.time(later.step)
            self._supply(now, now)
        rates = self._supplied + self._fill_walls(moments)
        absorption_rate = self._absorbed(later.density)
        if not math.isfinite(absorption_rate):  # one bad density spoils it, even where σ_a = 0
            raise RunError(f"the moments are no longer finite after {later.step} steps")
        return replace(
            later,
            totals=replace(totals, absorbed=self._absorbed(later.fluence)),
            rates=replace(rates, absorbed=absorption_rate),
        )

    def gains(self) -> Array:
        """What each cell [ix, iy] gains from the sources and inflows, per area and time."""
        gains = layout.by_cell(self._data, self._cells)[..., kernel.EMISSION].copy()
        for side in self._sides:
            current = self._entering[side.name][..., 0].sum(axis=1)
            gains.swapaxes(0, side.axis)[side.end] += current / self._setup.grid.widths[side.axis]
        return gains

    def _take_steps(self, state: State2D, steps: int, moments: Array, fluence: Array) -> Ledger2D:
        """Advance the kernel's arrays of a state in place, and give the totals at the end."""
        between_stages = layout.lines(self._cells, self._rows)  # which is freed between batches
        totals = state.totals
        for step in range(state.step, state.step + steps):
            if self._varies:
                self._supply(state.clock.time(step), state.clock.time(step + 1))
            path = pairwise([moments, between_stages, moments])
            for (given, target), kept, weight in zip(path, HEUN.kept, HEUN.weights, strict=True):
                rates = self._supplied + self._fill_walls(given)
                totals += rates * (weight * self._dt)
                stage = kernel.Stage(
                    given, moments, target, kept, self._dt, self._data, fluence, self._walls
                )
                self._run(stage)
        return totals

    def _absorbed(self, density: Array) -> float:
        """∫ σ_a ρ over the rectangle."""
        return float(np.vdot(self._setup.scheme.sigma_a, density)) * self._setup.grid.area

    def _by_level(self, moments: Array, ghosts: int = 0) -> Array:
        """A view [ix, iy, level, entry] of the kernel's moments."""
        cells = layout.by_cell(moments, self._cells, ghosts)
        return cells.reshape(*cells.shape[:2], -1, self._constants.size)

    def _run(self, stage: kernel.Stage) -> None:
        """Sweep all bands. This thread takes the first."""
        first, *others = (
            (self._constants, stage, work, *band)
            for work, band in zip(self._scratch, self._bands, strict=True)
        )
        futures = [self._pool.submit(self._sweep, *arguments) for arguments in others]
        self._sweep(*first)
        for future in futures:
            future.result()

    def _supply(self, start: float, end: float) -> None:
        """Take the sources and inflows as their means over a span of time, for both stages."""
        grid = self._setup.grid
        emission = DENSITY_PER_PSI * self._setup.medium.source.mean(start, end)
        layout.by_cell(self._data, self._cells)[..., kernel.EMISSION] = emission
        entered = {}
        for side in self._sides:
            self._entering[side.name] = side.entering(start, end)
            current = self._entering[side.name][..., 0].sum()
            entered[f"entered_{side.name}"] = current * grid.widths[1 - side.axis]
        self._supplied = Ledger2D(emitted=emission.sum() * grid.area, **entered)

    def _fill_walls(self, moments: Array) -> Ledger2D:
        """Fill in the ghosts and the open sides' fluxes, and give the rates at which they leak."""
        padded = self._by_level(moments, GHOSTS)
        for depth in range(1, GHOSTS + 1):
            for side in self._sides:
                side.fill_ghosts(padded, depth)
        escaped = {}
        for side, fluxes in zip(self._sides, self._walls, strict=True):
            if side.is_open:
                leaving = self._leaving(side, padded)
                flux, escaping = side.net_flux(leaving, self._entering[side.name])
                along_axis = side.outward * flux.reshape(len(flux), -1)
                fluxes[:, MARGIN : MARGIN + len(flux)] = along_axis.T
                escaped[f"escaped_{side.name}"] = escaping * self._setup.grid.widths[1 - side.axis]
        return Ledger2D(**escaped)

    def _leaving(self, side: Wall2D, padded: Array) -> Array:
        """The flux [cell, level, entry] at speed one that leaves through a side."""
        near = side.cells_and_neighbours(padded)
        count = near.shape[1]
        width = WIDTH * math.ceil(count / WIDTH)
        lines = np.zeros((3, self._rows, width))
        lines[..., :count] = near.reshape(3, count, -1).swapaxes(1, 2)
        two_faces = 4 * self._constants.size  # rows, since each is followed by its flux
        work = np.zeros((2, max(two_faces, side.outflow_matrix.shape[1]), width))
        fluxes = np.empty((self._rows, width))
        self._leave(self._constants, lines, bool(side.end), side.outflow_matrix, work, fluxes)
        return fluxes[:, :count].T.reshape(near.shape[1:])
