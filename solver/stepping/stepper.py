"""The interface of an explicit scheme, and the housekeeping of tiles that all of them share.

The time loop cuts the cells into tiles, and asks a `Stepper` to take each tile through a batch of
steps. For that the stepper copies the tile into the work arrays of its thread, lays out the cross
sections and sources as its kernel wants them, calls the kernel, and copies the result back.

A tile (`kernels/tiles.py`) writes its own cells, and also reads a halo of their neighbours. A
closure's `memory` is the rows that it keeps for each node between steps, beside the moments. A
`pulse` is the factor in time of a field that is a product (`mesh/medium.py`).

No source term is evaluated here. `_tile_data` hands the prescribed ones (`mesh/medium.py` says how
to add one) and the beams' to each scheme's `_new_tile_data`. It keeps the result for later batches,
so a new term that changes with time must also be known to it and to `_reused_tile_data`.
"""

import threading
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.kernels import transfer
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, columns, cut
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.mesh.medium import CellData, Coefficients
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.settings import Settings
from kershaw.solver.stepping.batch import FirstCollisions, TileOutcome
from kershaw.solver.stepping.resolution import OpticalWidths
from kershaw.solver.stepping.stages import Stages
from kershaw.solver.stepping.wall_flux import Wall

TileData = TypeVar("TileData")  # the cross sections and sources of a tile, as a kernel takes them
WorkArrays = TypeVar("WorkArrays")  # the arrays in which one thread works

# A cell of a smaller density is emptied, before its moments become subnormal and slow.
DENSITY_FLOOR = 1e-280
# Longer batches would save nothing more of the Python around each.
_MOST_STEPS = 2048
# A steady run is judged after each batch, which lasts about one crossing of the slab, or this long.
_LEAST_STEADY_STEPS = 64
# Data that change with time are tabulated for a whole batch. One table has this many doubles at
# most (4 MiB), reckoned for a tile of the usual width.
_TABLE_DOUBLES = 2**19
_USUAL_TILE_CELLS = 4096
# Up to this order and from so many cells on, a kernel with unrolled loops repays its compilation.
_UNROLLED_ORDER = 8
_UNROLLED_CELLS = 2048


class Batch(NamedTuple):
    """What all tiles share in one batch of steps."""

    old: Array  # [row, cell]: the state before the batch, which is only read
    new: Array  # where each tile writes its own cells
    times: Array  # [step + 1]: the start of each step, and the end of the last
    walls: tuple[Wall, Wall]
    first_collisions: FirstCollisions

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.times) - 1


class Stepper(ABC, Generic[TileData, WorkArrays]):
    """An explicit scheme for one problem, model and mesh.

    `directions` are the cosines of the uncollided beams' rays.
    """

    def __init__(
        self, layers: Layers, closure: Closure, mesh: Mesh, directions: list[float]
    ) -> None:
        self.layers = layers
        self.closure = closure
        self.space = closure.space
        self.mesh = mesh
        self.directions = directions
        self.dt = 0.0  # `compile` sets the step
        self.local_steps = False
        self.unrolls = closure.order <= _UNROLLED_ORDER and mesh.cells >= _UNROLLED_CELLS
        # A cell's column of the state has the moments of all its nodes, and then their memory.
        self.state_rows = (mesh.degree + 1) * (self.space.size + closure.memory)
        self.batch_steps, self.tiles = cut(
            mesh.cells, layers.problem.left.wraps, self._work(), self._most_steps()
        )
        self.optical_widths = OpticalWidths(self._attenuation_error)
        self._changing_cells: dict[Tile, CellData] = {}  # of tiles that will be sampled again
        self._reusable: dict[Tile, tuple[list[Array], TileData]] = {}  # with the beams' sources
        self._thread = threading.local()

    # What a scheme must give.

    @property
    @abstractmethod
    def stages(self) -> Stages:
        """The Runge–Kutta method."""

    @staticmethod
    @abstractmethod
    def mesh_for(layers: Layers, settings: Settings, least_cells: int) -> Mesh:
        """The cells for a run in time. If the solver chooses them, there are `least_cells`."""

    @abstractmethod
    def longest_step(self, cfl: float, duration: float) -> float:
        """The step that keeps moments realizable, times `cfl`, for a run of this duration."""

    @abstractmethod
    def advance(self, tile: Tile, batch: Batch) -> TileOutcome:
        """Take one tile through a batch, and write its own cells to `batch.new`."""

    @abstractmethod
    def _work(self) -> Work:
        """What a step costs, from which the sizes of tiles and batches follow."""

    @abstractmethod
    def _new_work_arrays(self, width: int) -> WorkArrays:
        """The arrays of one thread, each with this many columns."""

    @abstractmethod
    def _new_tile_data(
        self, tile: Tile, cells: CellData, coefficients: Coefficients, beam_sources: list[Array]
    ) -> TileData:
        """Lay out a tile's data for the kernel. Each beam's source is [stage, cell, node]."""

    @abstractmethod
    def _attenuation_error(self, lengths: Array) -> Array:
        """The e-folds by which cells of so many attenuation lengths attenuate wrongly."""

    # What a scheme may extend.

    def compile(self, dt: float, local_steps: bool = False) -> None:
        """Get ready for steps of length `dt`.

        With `local_steps`, that is the narrowest cell's, and each takes one in proportion to its
        width. Such steps lead to the steady state, but not in physical time.
        """
        self.dt = dt
        self.local_steps = local_steps
        self.copy_columns = transfer.compiled()

    def resolution_warning(self, least_cosine: float) -> str:
        """Why the cells or steps are too coarse for the data so far, or "" if they are not.

        `least_cosine` is that of the most slanted beam that goes through the closure.
        """
        return self.optical_widths.resolution(least_cosine).absorber_warning()

    def profile_warning(self, rows: Array) -> str:
        """Why the cells are too coarse for the last state [row, cell], or "" if they are not."""
        return ""

    def steps_of(self, cells: slice) -> Array | float:
        """The step by which some cells advance, each or all alike, in a run that `March` judges."""
        return self.dt

    def _cell_data(self, tile: Tile) -> CellData:
        """The medium in the cells of a tile."""
        return CellData(self.layers, self.mesh, tile.index)

    def _with_pulse(self, data: TileData, pulse: Array) -> TileData | None:
        """A tile's data with another factor in time of the source, or None to make them anew."""
        return None

    # What a scheme's `advance` calls.

    def _tile_data(self, tile: Tile, batch: Batch) -> TileData:
        """The data of a tile in a batch. They are made anew only if they have changed."""
        beam_sources = batch.first_collisions.sources(tile.index) if self.directions else []
        reused = self._reused_tile_data(tile, batch, beam_sources)
        if reused is not None:
            return reused

        cells = self._changing_cells.get(tile) or self._cell_data(tile)
        times = self.stages.cuts(batch.times)
        coefficients = cells.coefficients(times)
        self.optical_widths.record(tile, self._optical_widths(tile, cells, coefficients))
        data = self._new_tile_data(tile, cells, coefficients, beam_sources)

        beams_are_constant = all(len(source) == 1 for source in beam_sources)
        if beams_are_constant and (cells.constant or cells.pulse(times) is not None):
            self._reusable[tile] = beam_sources, data
        if beam_sources or not cells.constant:
            self._changing_cells[tile] = cells
        return data

    def _forget_tile_data(self) -> None:
        """Have every tile's data made anew in the next batch."""
        self._reusable.clear()

    def _scattered_beams(self, cells: CellData) -> list[Array]:
        """For each ray, the moments [cell, moment] into which a unit of it is scattered."""
        materials, material_of_cell = cells.materials
        return [
            np.array([material.scattered(mu) for material in materials])[material_of_cell]
            for mu in self.directions
        ]

    def _tile_walls(self, tile: Tile, batch: Batch) -> list[Wall]:
        """The conditions at the two ends of a tile, of which some lie within the slab."""
        return [
            wall if is_wall else wall.behind_halo()
            for wall, is_wall in zip(batch.walls, tile.walls, strict=True)
        ]

    def _work_arrays(self) -> WorkArrays:
        """The arrays of the calling thread."""
        if not hasattr(self._thread, "arrays"):
            closed_moments = self.closure.order + 2  # a wall lays them out along a row
            widest = max(closed_moments, *(tile.cells for tile in self.tiles))
            self._thread.arrays = self._new_work_arrays(columns(widest))
        arrays: WorkArrays = self._thread.arrays
        return arrays

    def _read_tile(
        self, tile: Tile, rows: Array, state: Array, memory: Array, interval_rows: int
    ) -> None:
        """Copy a tile and its halo from the run's `rows` into a thread's `state` and `memory`.

        In `state`, each angular interval of each node takes up `interval_rows` rows.
        """
        moments, stored_memory = self._matching_rows(rows, state, interval_rows)
        for stored, working in [*moments, (stored_memory, memory)]:
            self.copy_columns(stored, tile.start, working, MARGIN, tile.cells)

    def _write_tile(
        self, tile: Tile, rows: Array, state: Array, memory: Array, interval_rows: int
    ) -> float:
        """The reverse of `_read_tile`, for the own cells. Returns the sum of their moments."""
        first_column = MARGIN + tile.first - tile.start
        count = tile.last - tile.first
        moments, stored_memory = self._matching_rows(rows, state, interval_rows)
        self.copy_columns(memory, first_column, stored_memory, tile.first, count)
        checksum = 0.0
        for stored, working in moments:
            checksum += self.copy_columns(working, first_column, stored, tile.first, count)
        return checksum

    # The parts of those.

    def _most_steps(self) -> int:
        """The longest batch that this problem allows."""
        most = _MOST_STEPS
        if self.layers.problem.steady:
            most = min(most, max(self.mesh.cells, _LEAST_STEADY_STEPS))
        if self.directions or self.layers.depend_on("t"):
            nodes = (self.mesh.degree + 1) * min(self.mesh.cells, _USUAL_TILE_CELLS)
            doubles_per_step = len(self.stages) * nodes
            most = min(most, max(_TABLE_DOUBLES // doubles_per_step, 1))
        return most

    def _reused_tile_data(
        self, tile: Tile, batch: Batch, beam_sources: list[Array]
    ) -> TileData | None:
        """The data of an earlier batch, if at most the source's factor in time has changed."""
        if tile not in self._reusable:
            return None
        earlier_sources, data = self._reusable[tile]
        if not all(map(np.array_equal, earlier_sources, beam_sources)):
            return None
        cells = self._changing_cells.get(tile)
        if cells is None or cells.constant:
            return data
        pulse = cells.pulse(self.stages.cuts(batch.times))
        return None if pulse is None else self._with_pulse(data, pulse)

    def _optical_widths(self, tile: Tile, cells: CellData, coefficients: Coefficients) -> Array:
        """The greatest σ_a Δz and σ_s(1 − g)Δz of a tile's own cells in a batch, as [2, cell]."""
        materials, material_of_cell = cells.materials
        transport_rates = np.array([material.transport_rate for material in materials])
        absorption, scattering = (
            sigma.pulse.max() * sigma.values.max(axis=0)
            for sigma in (coefficients.absorption, coefficients.scattering)
        )
        scattering = scattering * transport_rates[material_of_cell, None]
        means = np.array([absorption, scattering]) @ self.mesh.element.weights
        return np.asarray(means * self.mesh.widths[tile.index])[:, tile.own]

    def _matching_rows(
        self, rows: Array, state: Array, interval_rows: int
    ) -> tuple[list[tuple[Array, Array]], Array]:
        """The moments of each node and interval in `rows` and in `state`; the memory in `rows`."""
        moments = self.closure.order + 1
        count = len(state) // interval_rows
        pairs = [
            (rows[k * moments :][:moments], state[k * interval_rows :][:moments])
            for k in range(count)
        ]
        return pairs, rows[count * moments :]
