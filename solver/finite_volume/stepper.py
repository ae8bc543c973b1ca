"""The paper's first-order scheme on equal cells: it prepares the kernel's data, and calls it."""

from typing import NamedTuple

import numpy as np

from kershaw.solver.finite_volume import kernel
from kershaw.solver.finite_volume.layout import (
    DENSITY_MODE,
    NO_SHELLS,
    OTHER_MODES,
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    FiniteVolumeMedium,
    Shells,
    new_arrays,
    rows_per_interval,
)
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, padded
from kershaw.solver.kernels.values import Kernel
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.mesh.medium import CellData, Coefficients, Pulsed
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN
from kershaw.solver.problem.settings import Settings
from kershaw.solver.stepping import limiter
from kershaw.solver.stepping.batch import TileOutcome
from kershaw.solver.stepping.modes import NO_MODES, Modes
from kershaw.solver.stepping.stages import EULER
from kershaw.solver.stepping.stepper import DENSITY_FLOOR, Batch, Stepper

# The σ_s(1 − g)Δz at which the scheme's own diffusion is 75 % of the true one.
_THICK_CELL = 0.5
# [mode, cell]: isotropic scattering keeps the density, and damps all other moments at the rate σ_s.
_ISOTROPIC_RATES = np.array([[0.0], [1.0]])
# Rounding a smaller λ so that 1 − λ is exact would change it by more than 1e-13 of itself.
_LEAST_ROUNDED_COURANT = 1e-3
# A depth in place of zero, at which (1 − e^−x)/x has its limit of one.
_LEAST_DEPTH = 1e-300
# The walls of a step take about this many nanoseconds times N^1.5, to find what leaves.
_WALL_NANOSECONDS = 500
# Beside its two states, a step reads about this many rows of the medium and the tallies.
_OTHER_ROWS = 4


class FiniteVolumeTile(NamedTuple):
    """The data of a tile, and the rates [step] at which its own cells gain from sources."""

    medium: FiniteVolumeMedium
    modes: Modes
    shells: Shells
    emitted: Array
    absorbed_at_once: Array  # of what is emitted or scattered out of beams, in that same step


class FiniteVolumes(Stepper[FiniteVolumeTile, FiniteVolumeArrays]):
    """Lax–Friedrichs or upwind transport, and then the exact solution of the collisions."""

    stages = EULER

    @property
    def isotropic(self) -> bool:
        """Whether both scattering and the source are isotropic everywhere."""
        return self.layers.scatter_isotropically and not self.layers.depend_on("mu")

    @staticmethod
    def mesh_for(layers: Layers, settings: Settings, least_cells: int) -> Mesh:
        """The scheme works on the equal cells on which results are reported."""
        return Mesh.plain(
            Grid(*layers.problem.span, settings.cells).edges, 0, layers.problem.spherical
        )

    def longest_step(self, cfl: float, duration: float) -> float:
        """The step is cfl × Δz. Collisions are exact, and so do not limit it."""
        return float(cfl * self.mesh.widths[0])

    def compile(self, dt: float, local_steps: bool = False) -> None:
        """Choose the kernel and its constants. On equal cells, local steps are all alike."""
        super().compile(dt, local_steps)
        space = self.space
        closure = self.closure.compiled()
        self.kernel = self._chosen_kernel()

        limits = limiter.compiled(space.realizable_set) if self.layers.can_leave_set else None
        courant = min(dt / self.mesh.widths[0], 1.0)
        if courant > _LEAST_ROUNDED_COURANT:
            courant = 1 - (1 - courant)  # so that the weights 1 − λ and λ add up to one exactly
        self.constants = FiniteVolumeConstants(
            order=space.order,
            intervals=space.interval_count,
            interval_rows=rows_per_interval(space.order),
            closure=closure.callback.address,
            closure_table=closure.table,
            limiter=limits.address if limits else 0,
            courant=courant,
            density_floor=DENSITY_FLOOR,
            basis=space.basis.table(space.order),
            isotropic=space.isotropic,
            ones=np.ones(WIDTH),
        )

    def advance(self, tile: Tile, batch: Batch) -> TileOutcome:
        """Take one tile through a batch, and write its own cells to `batch.new`."""
        arrays = self._work_arrays()
        data = self._tile_data(tile, batch)
        left, right = self._tile_walls(tile, batch)
        rows = self.constants.interval_rows

        self._read_tile(tile, batch.old, arrays.state, arrays.closure_memory, rows)
        for array in (arrays.from_walls, arrays.regularised):
            array.fill(0.0)
        arrays.tallies.begin(tile, self._tally_weights, batch.steps)
        self.kernel(
            self.constants,
            left,
            right,
            data.medium,
            data.modes,
            data.shells,
            arrays,
            tile.cells,
            batch.steps,
        )
        checksum = self._write_tile(tile, batch.new, arrays.state, arrays.closure_memory, rows)

        currents = arrays.tallies.wall_currents(tile, batch.steps)
        return TileOutcome(
            currents=currents * self._wall_weights(),
            emitted=data.emitted,
            absorbed=arrays.tallies.absorption(batch.steps) / self.dt + data.absorbed_at_once,
            regularised=self._sum_over_own_cells(tile, arrays.regularised),
            checksum=checksum,
        )

    def resolution_warning(self, least_cosine: float) -> str:
        """Beside what any scheme needs, this one needs cells that are optically thin."""
        thickest = self.optical_widths.resolution(least_cosine).mean_free_paths
        if thickest <= _THICK_CELL:
            return super().resolution_warning(least_cosine)
        return (
            f"cells are up to {thickest:.3g} mean free paths thick, where the first-order "
            "scheme diffuses far too much: use scheme_order=2 or higher, or more cells"
        )

    # What is otherwise in a sphere (`shells.py`).

    def _chosen_kernel(self) -> Kernel:
        """The fused kernel if it applies and repays its compilation, or else the general one."""
        space, inline = self.space, self.closure.compiled().inline
        if inline and self.isotropic and space.interval_count == 1 and self.unrolls:
            return kernel.compiled(inline, space.order, space.basis)
        return kernel.compiled()

    @property
    def _tally_weights(self) -> Array:
        """Each cell's volume, times `dt` over the cell's own step."""
        return self.mesh.widths

    def _wall_weights(self) -> Array:
        """The rate [side] of a unit current. The kernel's rounded λ gives the step it acts in."""
        return np.full(2, self.constants.courant * self.mesh.widths[0] / self.dt)

    def _integral(
        self, tile: Tile, pulse: Array, values: Array, fractions: Array | None = None
    ) -> Array:
        """The integral [step] of pulse × values [step, own cell], or of `fractions` of that."""
        if fractions is None:
            return np.asarray(pulse * values.sum(axis=1) * self.mesh.widths[0])
        return np.asarray(pulse * np.einsum("...c,...c", values, fractions) * self.mesh.widths[0])

    def _shells(self, tile: Tile) -> Shells:
        """The geometry of a tile."""
        return NO_SHELLS

    # What both geometries share.

    def _attenuation_error(self, lengths: Array) -> Array:
        """The error for particles of speed one, of which the fraction λ moves on in each step.

        A steady stream falls by λx + log(1 + (1/λ − 1)(1 − e^−λx)) e-folds in a cell of x lengths.
        """
        courant = self.constants.courant
        by_waiting = np.log1p(-(1 / courant - 1) * np.expm1(-courant * lengths))
        return np.asarray(abs((1 - courant) * lengths - by_waiting))

    def _work(self) -> Work:
        cell_nanoseconds = self.closure.cost
        if not self.isotropic:
            cell_nanoseconds += (self.space.size - 1) ** 2  # the matrices to and from the modes
        return Work(
            reach=1,
            rows=self.state_rows,
            cell_bytes=np.dtype(float).itemsize * (2 * self.state_rows + _OTHER_ROWS),
            cell_nanoseconds=cell_nanoseconds,
            wall_nanoseconds=_WALL_NANOSECONDS * self.closure.order**1.5,
        )

    def _new_work_arrays(self, width: int) -> FiniteVolumeArrays:
        return new_arrays(self.space, self.closure.memory, width, self.batch_steps)

    def _new_tile_data(
        self, tile: Tile, cells: CellData, coefficients: Coefficients, beam_sources: list[Array]
    ) -> FiniteVolumeTile:
        """Solve da/dt = −(σ_a + rate × σ_s) a + source over a step, for each mode a.

        Each term of the source is a strength [step, cell, node] times the moments of a shape, and
        a cell has one node. All terms enter `gain` and `at_once`. Only the first counts as
        `emitted`, since the beams' particles were counted when they entered the slab. A further
        term that creates particles must be added to `emitted` too, or the balance will not close.
        """
        dt = self.steps_of(slice(tile.start, tile.end))
        if self.isotropic:
            modes, rates = NO_MODES, _ISOTROPIC_RATES
        else:
            modes, rates = Modes.of(*cells.materials)
        decay, survival = self._decay_and_survival(coefficients, rates, dt)

        # The terms are the prescribed source, and then the first collisions of each beam.
        strengths = [coefficients.amplitude, *map(Pulsed.of, beam_sources)]
        shapes = [coefficients.shape[:, :, 0], *self._scattered_beams(cells)]
        lost_in_step = 1 - survival[:, DENSITY_MODE, tile.own]
        gains = []
        supplied = []  # the rate [step] at which each term gives the own cells particles
        at_once = []  # and that at which those are absorbed within the step
        for (pulse, values), shape in zip(strengths, shapes, strict=True):
            source = values.swapaxes(1, 2) * self._in_modes(modes, shape, tile)
            gains.append(pulse[:, None, None] * (source * dt * survival))
            own_source = source[:, DENSITY_MODE, tile.own]
            supplied.append(self._integral(tile, pulse, own_source))
            at_once.append(self._integral(tile, pulse, own_source, lost_in_step))
        gain = sum(gains[1:], gains[0])

        varies = _varies(decay) or _varies(gain)
        medium = FiniteVolumeMedium(
            decay=padded(decay, varies), gain=padded(gain, varies), column_stride=1 if varies else 0
        )
        return FiniteVolumeTile(
            medium=medium,
            modes=modes,
            shells=self._shells(tile),
            emitted=supplied[0],
            absorbed_at_once=sum(at_once[1:], at_once[0]),
        )

    def _decay_and_survival(
        self, coefficients: Coefficients, rates: Array, dt: Array | float
    ) -> tuple[Array, Array]:
        """What a step leaves of each mode, and of a source in that mode, as [step, mode, cell].

        These are e^−x and (1 − e^−x)/x, where x = (σ_a + rate × σ_s)Δt.
        """
        sigma_a = coefficients.absorption.whole().swapaxes(1, 2)
        sigma_s = coefficients.scattering.whole().swapaxes(1, 2)
        depth = sigma_a * dt + rates * sigma_s * dt
        decay = np.exp(-depth)

        source_depth = depth[:, :OTHER_MODES] if self.isotropic else depth
        source_depth = np.maximum(source_depth, _LEAST_DEPTH)
        survival = -np.expm1(-source_depth) / source_depth
        if self.closure.realizable:  # to damp all modes but the density is to blend with isotropy
            decay[:, OTHER_MODES:] *= 1 - ISOTROPIC_MARGIN
            survival[:, OTHER_MODES:] *= 1 - ISOTROPIC_MARGIN
        return decay, survival

    def _in_modes(self, modes: Modes, moments: Array, tile: Tile) -> Array:
        """A source's moments [step, cell, moment] as [step, mode, cell]. Steps may be left out."""
        if self.isotropic:
            return np.atleast_2d(self.space.density(moments))[:, None]
        every_cell = np.broadcast_shapes(moments.shape, (1, tile.cells, 1))
        return modes.amplitudes(np.broadcast_to(moments, every_cell)).swapaxes(1, 2)

    def _sum_over_own_cells(self, tile: Tile, row: Array) -> float:
        """The sum of a tally, by the copying kernel, which does not hold the interpreter's lock."""
        first_column = MARGIN + tile.own.start
        count = tile.last - tile.first
        return float(self.copy_columns(row, first_column, self._work_arrays().discarded, 0, count))


def _varies(table: Array) -> bool:
    """Whether a table [step, mode, cell] has several steps, or cells that differ."""
    return len(table) > 1 or bool((table != table[..., :1]).any())
