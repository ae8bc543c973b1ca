"""The discontinuous Galerkin scheme on Gauss–Lobatto nodes, of order two to four in space.

This is its Python side. It chooses the step, gathers the kernel's constants, and calls the kernel
for each tile. `tile_data.py` lays out the cross sections and sources.
"""

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.galerkin import kernel, tile_data
from kershaw.solver.galerkin.layout import (
    MOST_NODES,
    GalerkinArrays,
    GalerkinConstants,
    GalerkinLayout,
    new_arrays,
)
from kershaw.solver.galerkin.tile_data import FirstCollisionTerm, GalerkinTileData
from kershaw.solver.kernels import closing
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work
from kershaw.solver.kernels.values import Address
from kershaw.solver.mesh.cells import attenuation_errors, following_layers
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.mesh.medium import CellData, Coefficients
from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN
from kershaw.solver.problem.settings import Settings
from kershaw.solver.stepping import limiter
from kershaw.solver.stepping.batch import TileOutcome
from kershaw.solver.stepping.modes import NO_MODES, Modes
from kershaw.solver.stepping.stages import HEUN, THIRD_ORDER, Stages
from kershaw.solver.stepping.stepper import DENSITY_FLOOR, Batch, Stepper

# κ: streaming gives up at most this fraction of its longest step to explicit collisions. More
# would shorten the step, and less would make thinner cells implicit, and so first order in time.
_KAPPA = 1 / 4
# Laplace–Beltrami is split off whole up to this σ_s Δt, and not at all from twice that, which is κ.
_SPLIT_DEPTH = _KAPPA / 2
# Implicit collisions would blur the first transient of a run of few collision times. Such a run
# resolves them with this σ_t Δt, unless that takes more than so many steps.
_RESOLVED_DEPTH = 0.1
_RESOLVING_STEPS = 32
# Rough costs, which only set the sizes of tiles and batches. A row of the state is held twice in
# doubles, with about half as much again in fluxes and data. The walls cost this times N^1.5.
_BYTES_PER_ROW = 20
_WALL_NANOSECONDS = 500


class Galerkin(Stepper[GalerkinTileData, GalerkinArrays]):
    """Shu–Osher SSP Runge–Kutta steps, with collisions implicit as far as they must be."""

    def __init__(
        self, layers: Layers, closure: Closure, mesh: Mesh, directions: list[float]
    ) -> None:
        super().__init__(layers, closure, mesh, directions)
        self.layout = GalerkinLayout.of(
            order=self.space.order,
            intervals=self.space.interval_count,
            nodes=mesh.degree + 1,
            scatters_isotropically=layers.scatter_isotropically,
        )
        # For each cell, Δz times the rate at which its nodes are drawn towards their mean.
        self.viscosity: Array = np.zeros(mesh.cells)
        # The greatest change of σΔt so far, from one half of a step to the next.
        self._depth_change = 0.0

    @property
    def stages(self) -> Stages:
        """The Runge–Kutta method: two stages for linear polynomials, and three above."""
        return HEUN if self.mesh.degree == 1 else THIRD_ORDER

    @staticmethod
    def mesh_for(layers: Layers, settings: Settings, least_cells: int) -> Mesh:
        """Cells whose edges follow the layers."""
        return following_layers(layers, settings, settings.scheme_order - 1, least_cells)

    def longest_step(self, cfl: float, duration: float) -> float:
        """The step cfl (1 − κ) Δz w_0/2, or a shorter one for a run of few collision times."""
        layers = self.layers
        streaming_step = cfl * self.mesh.widths.min() * self.mesh.element.weights[0]
        fraction = 1 - _KAPPA
        if not any(layers.depend_on(variable, "sigma_a", "sigma_s") for variable in "zt"):
            greatest_sigma = (layers.constants["sigma_a"] + layers.constants["sigma_s"]).max()
            fraction = max(fraction, 1 / (1 + greatest_sigma * streaming_step))  # κ = σ_t Δt
        step = float(streaming_step * fraction)

        typical_sigma = float((layers.typical("sigma_a") + layers.typical("sigma_s")).max())
        if typical_sigma > 0:
            step = min(step, max(_RESOLVED_DEPTH / typical_sigma, duration / _RESOLVING_STEPS))
        return step

    def cell_steps(self) -> Array:
        """The step Δt of each cell."""
        widths = self.mesh.widths
        if self.local_steps:
            return np.asarray(self.dt * (widths / widths.min()))
        return np.full(len(widths), self.dt)

    def set_viscosity(self, viscosity: Array) -> None:
        """Give each cell this artificial viscosity, from the next batch on."""
        if not np.array_equal(viscosity, self.viscosity):
            self.viscosity = viscosity
            self._forget_tile_data()

    def resolution_warning(self, least_cosine: float) -> str:
        """Why the cells or steps are too coarse, also for cross sections that change quickly."""
        if self._depth_change <= _KAPPA:
            return super().resolution_warning(least_cosine)
        return (
            f"cells set a step within which σΔt changes by {self._depth_change:.2g}, so what "
            "collides just then may be far off: use more cells, or a smaller cfl"
        )

    def compile(self, dt: float, local_steps: bool = False) -> None:
        """Compile the kernel and its callbacks, and gather its constants."""
        self.kernel = kernel.compiled(self.layout) if self.unrolls else kernel.compiled()
        super().compile(dt, local_steps)
        self.constants = self._new_constants()

    def advance(self, tile: Tile, batch: Batch) -> TileOutcome:
        """Take one tile through a batch, and write its own cells to `batch.new`."""
        data = self._tile_data(tile, batch)
        arrays = self._work_arrays()
        arrays.state[:, MARGIN + tile.cells :] = 0.0  # the last block may reach beyond the tile
        arrays.regularised.fill(0.0)
        times = batch.steps * len(self.stages)
        arrays.tallies.begin(tile, self.mesh.widths, times)
        walls = tuple(self._tile_walls(tile, batch))
        interval_rows = self.layout.interval_rows

        self._read_tile(tile, batch.old, arrays.state, arrays.memory, interval_rows)
        self.kernel(
            self.layout,
            self.constants,
            walls,
            data.medium,
            data.modes,
            arrays,
            tile.cells,
            batch.steps,
        )
        checksum = self._write_tile(tile, batch.new, arrays.state, arrays.memory, interval_rows)
        return TileOutcome(
            currents=arrays.tallies.wall_currents(tile, times),
            emitted=data.medium.pulse * data.emission,
            absorbed=arrays.tallies.absorption(times),
            regularised=arrays.regularised[0, MARGIN:][tile.own].sum(),
            checksum=checksum,
        )

    def _new_constants(self) -> GalerkinConstants:
        """What the kernel needs to know of the model, the element and the Runge–Kutta method."""
        space = self.space
        element = self.mesh.element
        realizable = self.closure.realizable
        check, close, closure_table = _closure_callbacks(self.closure)
        # Local steps seek a steady state, which splitting or damping would move.
        in_time = not self.local_steps
        splits = in_time and not all(material.has_kernel for material in self.layers.materials)
        return GalerkinConstants(
            recurrence=space.basis.table(space.order),
            frames=space.frames,
            isotropic=space.isotropic,
            check=check,
            close=close,
            closure_table=closure_table,
            weights=element.weights,
            volume=np.pad(element.volume, ((0, 0), (0, MOST_NODES - self.layout.nodes))),
            to_highest=element.to_legendre[-1].copy(),
            highest=LEGENDRE.at(element.nodes, element.degree)[:, -1].copy(),
            start_weights=self.stages.kept,
            end_stage=int(self.stages.times.argmax()),
            split_depth=_SPLIT_DEPTH if splits else 0.0,
            limiter=limiter.compiled(space.realizable_set).address if check else 0,
            damps=in_time and realizable and space.interval_count == 1 and element.degree > 1,
            isotropic_margin=ISOTROPIC_MARGIN if realizable else 0.0,
            density_floor=DENSITY_FLOOR,
        )

    def _work(self) -> Work:
        """What a step costs. Each of its stages reaches one cell further."""
        stages = len(self.stages)
        node_nanoseconds: float = self.closure.cost + self.space.size
        if not self.layers.scatter_isotropically:
            node_nanoseconds += self.space.size**2 / 2  # to the modes and back
        return Work(
            reach=stages,
            rows=self.state_rows,
            cell_bytes=_BYTES_PER_ROW * self.state_rows,
            cell_nanoseconds=node_nanoseconds * (stages * (self.mesh.degree + 1)),
            wall_nanoseconds=_WALL_NANOSECONDS * stages * self.closure.order**1.5,
        )

    def _attenuation_error(self, lengths: Array) -> Array:
        """The e-folds by which cells of x attenuation lengths attenuate wrongly."""
        return attenuation_errors(lengths, self.mesh.degree)

    def _new_work_arrays(self, width: int) -> GalerkinArrays:
        """The arrays of one thread, each with this many columns."""
        times = self.batch_steps * len(self.stages)
        return new_arrays(self.layout, self.closure.memory, width, times)

    def _new_tile_data(
        self, tile: Tile, cells: CellData, coefficients: Coefficients, beam_sources: list[Array]
    ) -> GalerkinTileData:
        """Lay out a tile's data for the kernel. Each beam's source is [stage, cell, node]."""
        self._record_depth_change(coefficients)
        realizable = self.space.without_ceiling if self.closure.realizable else None  # of sources
        staged = tile_data.at_stages(coefficients, self.stages, realizable)

        materials, material_of_cell = cells.materials
        if self.layers.scatter_isotropically:
            modes = NO_MODES
            decay_rates = np.zeros((0, tile.cells))
        else:
            modes, decay_rates = Modes.of(materials, material_of_cell)
        table = tile_data.cell_table(
            tile,
            self.mesh,
            dt=self.cell_steps()[tile.index],
            has_kernel=np.array([material.has_kernel for material in materials])[material_of_cell],
            viscosity=self.viscosity[tile.index],
        )
        beams = [
            FirstCollisionTerm(amplitude=amplitude, shape=shape)
            for amplitude, shape in zip(beam_sources, self._scattered_beams(cells), strict=True)
        ]
        return GalerkinTileData(
            medium=tile_data.new_medium(self.layout, table, decay_rates, staged, beams),
            modes=modes,
            emission=tile_data.emission_rate(tile, self.mesh, self.space, staged),
        )

    def _with_pulse(self, data: GalerkinTileData, pulse: Array) -> GalerkinTileData | None:
        """A tile's data with another factor in time of the source, or None to make them anew."""
        if not data.emission.any():  # the first term of the source may then be a beam's
            return None
        return data._replace(medium=data.medium._replace(pulse=self.stages.values(pulse)))

    def _record_depth_change(self, coefficients: Coefficients) -> None:
        """Note how much σΔt changes within a step, for `resolution_warning`."""
        for sigma in coefficients.absorption, coefficients.scattering:
            greatest = sigma.pulse[:, None] * sigma.values.max(axis=2)  # [half step, cell]
            if len(greatest) > 1:
                change = self.dt * abs(np.diff(greatest, axis=0)).max()
                # Threads share the record. Only a change that warns is written, so none is lost.
                if change > max(self._depth_change, _KAPPA):
                    self._depth_change = change


def _closure_callbacks(closure: Closure) -> tuple[Address, Address, Array]:
    """The addresses of the realizability check and of the closure, and the closure's table.

    An address is 0 if the kernel need not make that call.
    """
    if closure.linear:  # c_{N+1} stays zero
        return 0, 0, np.zeros(0)
    compiled = closure.compiled()
    if not closure.realizable:
        return 0, compiled.callback.address, compiled.table
    if hasattr(compiled.inline, "schur"):  # one recursion gives both the check and the closure
        return closing.as_check(compiled.inline, closure.realizable_set).address, 0, compiled.table
    check = closing.as_check(closing.check_only(closure.realizable_set), closure.realizable_set)
    return check.address, compiled.callback.address, compiled.table
