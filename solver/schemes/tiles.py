"""Cutting the grid into tiles that stay in the cache for a round of many steps.

Each tile is read with a halo as wide as a round can reach, and only its own cells are written
back. So tiles are independent, and the result is the same on any number of threads.
"""

import threading
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kershaw.solver.closures import Closure, outflow
from kershaw.solver.kernels import transfer
from kershaw.solver.kernels.lanes import WIDTH, aligned
from kershaw.solver.mesh import splitting
from kershaw.solver.mesh.medium import ISOTROPIC_MARGIN, Slab, is_constant, is_isotropic
from kershaw.solver.mesh.settings import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.slab import Problem
from kershaw.solver.schemes import first_order, second_order
from kershaw.solver.schemes.tile import MARGIN, Medium, Scheme, Wall

_CACHE = 400_000  # bytes of a tile: most of a small second-level cache
_LONGEST_CALL = 1e8  # nanoseconds in a kernel, during which Ctrl-C must wait
_CALL = 5e4  # nanoseconds of Python around each call
_FUSED_ORDER, _FUSED_CELLS = 8, 2048  # where a kernel of its own repays its compilation
_FLOOR = 1e-280


@dataclass(frozen=True)
class Loaded:
    """The medium of a tile for the kernel, and what its own cells emit in one step."""

    medium: Medium
    emitted: float
    gained: float  # of that, what is not absorbed at once
    absorbing: float  # the sum of σ_a Δz
    scattering: float  # and of σ_s(1 − g)Δz


@dataclass
class Tile:
    """The cells from `first` to `last`, read from `start` to `end` (which may wrap around)."""

    start: int
    first: int
    last: int
    end: int
    loaded: Loaded | None = None  # a medium that is constant in time
    slab: Slab | None = None  # or else the layers, to be sampled in each step


class Tiling:
    """The tiles, the kernel and its constants for one run."""

    def __init__(self, problem: Problem, closure: Closure, grid: Grid, scheme_order: int) -> None:
        self.problem, self.closure, self.grid, self.scheme_order = (
            problem,
            closure,
            grid,
            scheme_order,
        )
        self.module: Any = first_order if scheme_order == 1 else second_order
        self.margin = ISOTROPIC_MARGIN * closure.realizable
        self.rows = closure.order + 1 + self.module.FACES * closure.memory
        self.steps, self.tiles = self._cut()
        self.thickest = 0.0  # the greatest σ_s(1 − g)Δz so far
        self.steepest = 0.0  # and the most e-folds by which absorption lowers the density in a cell
        for tile in self.tiles:
            index = np.arange(tile.start, tile.end) % grid.cells
            tile.slab = Slab(problem, closure, grid.at(index), grid.at(index + 1))
            if is_constant(problem):
                tile.loaded, tile.slab = self.load(tile, 0), None
        self._local = threading.local()

    def _cut(self) -> tuple[int, list[Tile]]:
        """The steps of a round, and the tiles."""
        cells, wraps, reach = self.grid.cells, self.problem.left.wraps, self.module.REACH
        per_cell = 8 * ((3 * self.scheme_order - 1) * (self.rows + 1) + 2)
        cost = self.closure.cost * self.scheme_order**3 + (
            0 if is_isotropic(self.problem) else self.closure.order**2
        )
        width = int(np.clip(min(_CACHE / per_cell, _LONGEST_CALL / cost / 4), 256, 16384))
        count = max(round(cells / width), 1)
        width = -(-cells // count)
        steps = min(int(_LONGEST_CALL / (cost * width + 500 * self.closure.order**1.5)), 2048)
        if count > 1 or wraps:  # where the halos cost as much as the call and its copies
            steps = min(steps, int(((_CALL + 3 * width * self.rows) / (2 * reach * cost)) ** 0.5))
        elif self.problem.steady:
            steps = min(steps, max(cells, 64))
        steps = max(steps, 1) if is_constant(self.problem) else 1
        halo, cuts = steps * reach + 2, [cells * k // count for k in range(count + 1)]
        low, high = (-halo, cells + halo) if wraps else (0, cells)
        pairs = pairwise(cuts)
        return steps, [Tile(max(a - halo, low), a, b, min(b + halo, high)) for a, b in pairs]

    def compile(self) -> None:
        """Compile the kernels, or load them from the cache on disk."""
        closure, order = self.closure, self.closure.order
        compiled = closure.compiled()
        fused = self.scheme_order == 1 and compiled.inline and is_isotropic(self.problem)
        fused = fused and order <= _FUSED_ORDER and self.grid.cells >= _FUSED_CELLS
        self.kernel = self.module.compiled(
            *((compiled.inline, order, closure.basis) if fused else ())
        )
        self.copy = transfer.compiled()
        sides = self.problem.left, self.problem.right
        kinetic = self.problem.boundary_flux == "kinetic" and not all(
            x.mirror or x.wraps for x in sides
        )
        self.outgoing = outflow.compiled(closure.realizable).address if kinetic else 0
        ratio = min(self.grid.dt / self.grid.dz, 1.0)
        self.scheme = Scheme(
            order,
            compiled.callback.address,
            1 - (1 - ratio) if ratio > 1e-3 else ratio,  # so that the weights add up to one exactly
            _FLOOR,
            closure.realizable,
            closure.basis.table(order),
            compiled.table,
            outflow.table(closure.basis, order) if kinetic else np.zeros((0, 0)),
        )

    def walls(self, tile: Tile) -> tuple[bool, bool]:
        """Whether each end of a tile is an end of the slab."""
        closed = not self.problem.left.wraps
        return closed and tile.start == 0, closed and tile.end == self.grid.cells

    def load(self, tile: Tile, step: int) -> Loaded:
        """The medium of a tile in one step."""
        if tile.slab is None:
            assert tile.loaded
            return tile.loaded
        dt, dz, own = (
            self.grid.dt,
            self.grid.dz,
            slice(tile.first - tile.start, tile.last - tile.start),
        )
        c = tile.slab.coefficients((step * dt, (step + 1) * dt))
        absorbing, scattering = c.absorption * dz, c.transport * dz
        self.thickest = max(self.thickest, scattering.max())
        total = np.minimum(absorbing + scattering, 1e100)
        folds = np.minimum(splitting.decay_rate(absorbing, total), 1) * total
        self.steepest = max(self.steepest, folds.max())
        if self.scheme_order == 1:
            factors, faces = [c.collision_rows(dt, dt, self.margin)], np.zeros((0, 1))
        else:
            late = dt * splitting.late_share(0.0, c.absorption * dt)
            scattered = dt * splitting.late_share(c.absorption * dt, c.transport * dt)
            durations = (dt - late, dt - scattered), (late, scattered)
            factors = [c.collision_rows(*pair, self.margin) for pair in durations]
            faces = splitting.face_rows(
                absorbing, scattering, c.current * dz, dt / dz, self.walls(tile)
            )
        rows = np.vstack(factors)
        varies = bool((rows != rows[:, :1]).any() or (faces != faces[:, :1]).any())
        padded = _padded(rows, varies).reshape(len(factors), len(factors[0]), -1)
        return Loaded(
            Medium(padded, _padded(faces, varies), c.modes, int(varies)),
            c.source[0, own].sum() * dt * dz,
            sum(each[len(c.rates), own].sum() for each in factors) * dz,
            absorbing[own].sum(),
            scattering[own].sum(),
        )

    def advance(
        self, tile: Tile, old: Array, new: Array, step: int, steps: int, walls: tuple[Wall, Wall]
    ) -> tuple[float, ...]:
        """Take one tile through a round. Returns mass: in at each wall, emitted, absorbed, held."""
        work, memory, lost, zeros = self._workspace()
        moments, dz, copy = self.closure.order + 1, self.grid.dz, self.copy
        cells, columns = tile.end - tile.start, work.shape[2]
        memory_rows = memory.reshape(-1, columns)
        loaded, real = self.load(tile, step), self.walls(tile)
        left, right = walls[0] if real[0] else _INNER, walls[1] if real[1] else _INNER
        copy(old, tile.start, work[0, :moments], MARGIN, cells)
        copy(old[moments:], tile.start, memory_rows, MARGIN, cells)
        for sums in work[self.module.EDGES], lost:
            copy(zeros, 0, sums, 0, columns)
        from_left, from_right = self.kernel(
            self.scheme, left, right, loaded.medium, work, memory, lost, cells, steps
        )
        own, count = MARGIN + tile.first - tile.start, tile.last - tile.first
        held = copy(work[0], own, new[:moments], tile.first, count)
        copy(memory_rows, own, new[moments:], tile.first, count)
        gone = copy(lost, own, work[1, :1], 0, count)  # for its sum alone
        dt = self.scheme.ratio * dz
        return (
            dt * from_left if real[0] and tile.first == 0 else 0.0,
            dt * from_right if real[1] and tile.last == self.grid.cells else 0.0,
            steps * loaded.emitted,
            gone * dz + steps * (loaded.emitted - loaded.gained),
            held,
        )

    def _workspace(self) -> tuple[Array, ...]:
        """The arrays of this thread."""
        if not hasattr(self._local, "arrays"):
            rows, widest = self.closure.order + 2, max(tile.end - tile.start for tile in self.tiles)
            columns = _columns(max(widest, rows))
            shapes = (self.module.BUFFERS, rows), (self.module.FACES, self.closure.memory)
            stacks = (
                aligned(count * each, columns).reshape(count, each, columns)
                for count, each in shapes
            )
            self._local.arrays = (*stacks, aligned(1, columns), aligned(rows, columns))
        return self._local.arrays  # type: ignore[no-any-return]


_INNER = Wall(0, True, np.zeros((1, 0)))  # any wall will do behind a halo


def _columns(cells: int) -> int:
    """Room for the margins, in an odd number of cache lines so that rows do not collide."""
    return 8 * (-(-(cells + 2 * MARGIN + WIDTH) // 8) | 1)


def _padded(rows: Array, varies: bool) -> Array:
    """Rows in the columns of a tile, or one block of them if all cells are alike."""
    result = aligned(len(rows), _columns(rows.shape[1]) if varies else WIDTH)
    result[:] = rows[:, -1:]
    if varies:
        result[:, MARGIN : MARGIN + rows.shape[1]] = rows
    return result
