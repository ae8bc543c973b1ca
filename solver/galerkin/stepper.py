"""Discontinuous Galerkin on Lobatto nodes, of order two to four in space."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.galerkin import kernel as nodal
from kershaw.solver.galerkin.layout import (
    ABSORBED,
    ABSORBING,
    RATIO,
    REGULARISED,
    STEP,
    Buffers,
    Medium,
    Scheme,
    Shape,
)
from kershaw.solver.kernels import closing
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, columns, padded, stack
from kershaw.solver.mesh.cells import attenuation_error, following_layers
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData, Coefficients, Layers, Pulsed
from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN
from kershaw.solver.problem.settings import Settings
from kershaw.solver.stepping import limiter
from kershaw.solver.stepping.batch import TileBalance, TileOutcome
from kershaw.solver.stepping.modes import NO_MODES, Modes
from kershaw.solver.stepping.stages import HEUN, THIRD_ORDER, Stages
from kershaw.solver.stepping.stepper import DENSITY_FLOOR, Batch, Stepper

_KAPPA = 1 / 4  # the share of a step that is left to explicit collisions
_RESOLVED, _LEAST_STEPS = 0.1, 32  # σ_t Δt, unless the run then has more steps than these


class _Loaded(NamedTuple):
    """The data of a tile, and the rate at which its own cells emit in each stage, per pulse."""

    medium: Medium
    modes: Modes
    emitted: Array


class Galerkin(Stepper[_Loaded, Buffers]):
    """Strong-stability-preserving Runge–Kutta, with collisions implicit as far as they must be."""

    _sudden = 0.0  # the greatest change of σΔt from one half of a step to the next

    @cached_property
    def stages(self) -> Stages:  # type: ignore[override]
        """Two for linear polynomials, and three above."""
        return HEUN if self.mesh.degree == 1 else THIRD_ORDER

    @staticmethod
    def mesh_for(layers: Layers, settings: Settings, least: int) -> Mesh:
        """Cells that follow the layers."""
        return following_layers(layers, settings, settings.scheme_order - 1, least)

    def longest_step(self, cfl: float, duration: float) -> float:
        """cfl (1 − κ) Δz w_0/2, where κ shrinks to σ_t Δt in thin cells.

        A run that lasts only a few collision times ends before its first transient has died away.
        So it resolves those times.
        """
        layers, step = self.layers, cfl * self.mesh.widths.min() * self.mesh.element.weights[0]
        sigma = (layers.constants["sigma_a"] + layers.constants["sigma_s"]).max()
        if layers.depend_on("z", "sigma_a", "sigma_s") or layers.depend_on(
            "t", "sigma_a", "sigma_s"
        ):
            sigma = np.inf
        rate = (layers.typical("sigma_a") + layers.typical("sigma_s")).max()
        resolving = max(duration / _LEAST_STEPS, _RESOLVED / max(rate, 1e-300))
        return float(min(step * max(1 / (1 + sigma * step), 1 - _KAPPA), resolving))

    def resolution_warning(self, slant: float) -> str:
        """Cross sections must also change slowly."""
        if self._sudden <= _KAPPA:
            return super().resolution_warning(slant)
        return (
            f"cells set a step within which σΔt changes by {self._sudden:.2g}, so what collides "
            "just then may be far off: use more cells, or a smaller cfl"
        )

    def cell_steps(self) -> Array:
        """Δt of each cell."""
        widths = self.mesh.widths
        return self.dt * (widths / widths.min() if self.local_steps else np.ones(len(widths)))

    @cached_property
    def viscosity(self) -> Array:
        """For each cell, Δz times the rate at which its nodes are drawn towards their mean."""
        return np.zeros(self.mesh.cells)

    def set_viscosity(self, viscosity: Array) -> None:
        """From the next round on."""
        if not np.array_equal(viscosity, self.viscosity):
            self.viscosity = viscosity
            self._forget_tile_data()

    def _work(self) -> Work:
        count, size = len(self.stages), self.space.size
        cost = self.closure.cost + size + (0 if self.layers.scatter_isotropically else size**2 / 2)
        walls = 500 * count * self.closure.order**1.5
        cost *= count * (self.mesh.degree + 1)
        return Work(count, self.state_rows, 20 * self.state_rows, cost, walls)

    def compile(self, dt: float, local: bool = False) -> None:
        """The kernel and its constants."""
        closure, space, element = self.closure, self.space, self.mesh.element
        folded = (
            space.order,
            space.interval_count,
            element.degree + 1,
            self.layers.scatter_isotropically,
        )
        self.kernel = nodal.compiled(*folded) if self.unrolls else nodal.compiled()
        super().compile(dt, local)
        check = close = limit = 0
        table = np.zeros(0)
        if not closure.linear:
            compiled = closure.compiled()
            at_once = closure.realizable and hasattr(compiled.inline, "schur")
            close, table = 0 if at_once else compiled.callback.address, compiled.table
            if closure.realizable:
                check = closing.as_check(compiled.inline if at_once else closing.CHECK_ONLY).address
                limit = limiter.compiled().address
        splits = not (local or all(material.has_kernel for material in self.layers.materials))
        damps = (
            closure.realizable and space.interval_count == 1 and element.degree > 1 and not local
        )
        top = np.array([element.to_legendre[-1], LEGENDRE.at(element.nodes, element.degree)[:, -1]])
        self.scheme = Scheme(
            Shape(space.order, space.interval_count, len(element.nodes)),
            splits * _KAPPA / 2,
            check,
            close,
            limit,
            ISOTROPIC_MARGIN * closure.realizable,
            DENSITY_FLOOR,
            space.basis.table(space.order),
            space.frames,
            space.isotropic,
            np.pad(element.volume, ((0, 0), (0, 3 - element.degree))),
            element.weights,
            top[: 2 * damps],
            self.stages.kept,
            self.stages.weights,
            table,
        )

    def _attenuation_error(self, folds: Array) -> Array:
        degree = self.mesh.degree
        errors = attenuation_error(degree) * np.minimum(folds, 1e9) ** (2 * degree + 1)
        return np.asarray(np.minimum(errors, folds))

    def _new_work_arrays(self, width: int) -> Buffers:
        space, nodes = self.space, self.mesh.degree + 1
        rows = nodes * space.interval_count * (space.order + 3)
        counts = rows, rows, 4 * (space.order + 1), nodes * self.closure.memory, 3
        wide = (stack(count, width) for count in counts)
        return Buffers(
            *wide, np.zeros((2, 2)), stack(8 * space.size, WIDTH), np.zeros((4, space.order + 2))
        )  # type: ignore[call-arg]

    def _new_tile_data(
        self, tile: Tile, slab: CellData, c: Coefficients, beams: list[Array]
    ) -> _Loaded:
        stages, space, shares = self.stages, self.space, self.mesh.element.weights
        widths, dt = self.mesh.widths[tile.index], self.cell_steps()[tile.index]
        materials, index = slab.materials
        bounded = np.array([material.has_kernel for material in materials], float)[index]
        explicit = np.maximum(1 - dt / (widths * shares[0]), 1e-16)
        cells = padded(np.array([dt, dt / widths, explicit, bounded, self.viscosity[tile.index]]))
        cells[[STEP, RATIO], MARGIN + tile.cells :] = 0.0  # so that they stay empty
        modes, rates = NO_MODES, np.zeros((0, tile.cells))
        if not self.layers.scatter_isotropically:
            modes, rates = Modes.of(materials, index)
        for pulse, values in (x for x in c[:2] if len(x.pulse) > 1 or len(x.values) > 1):
            greatest = pulse[:, None] * values.max(axis=2)
            if (change := self.dt * abs(np.diff(greatest, axis=0)).max()) > max(
                self._sudden, _KAPPA
            ):
                self._sudden = change
        absorption, scattering, amplitude = (Pulsed(*map(stages.values, x)) for x in c[:3])
        shape = stages.moments(c.shape, space if self.closure.realizable else None)
        weights = np.zeros((tile.cells, len(shares)))
        weights[tile.own] = widths[tile.own, None] * shares
        pair = np.broadcast_arrays(amplitude.values, weights * space.density(shape))
        emitted = np.einsum("tcn,tcn->t", *pair)
        rays = zip(
            map(Pulsed.of, beams),
            (x[None, :, None] for x in self._scattered_beams(slab)),
            strict=True,
        )
        terms = [
            (x, Pulsed.of(y))
            for x, y in [(Pulsed.of(amplitude.values), shape), *rays]
            if x.values.any()
        ]
        sigma = sum(x.pulse.max() * x.values.max(axis=(0, 2)) for x in (absorption, scattering))
        mild = (dt * sigma < explicit) & (bounded > 0) & (self.viscosity[tile.index] == 0)
        medium = Medium(
            padded(rates),
            cells,
            _by_node([absorption], weights.shape),
            _by_node([scattering], weights.shape),
            amplitude.pulse if amplitude.values.any() else np.ones(1),
            _by_node([x for x, _ in terms], weights.shape),
            _by_node([y for _, y in terms], (*weights.shape, space.size)),
            bool(mild.all()),
        )
        return _Loaded(medium, modes, emitted)

    def _with_pulse(self, loaded: _Loaded, pulse: Array) -> _Loaded | None:
        medium = loaded.medium._replace(pulse=self.stages.values(pulse))
        return loaded._replace(medium=medium) if loaded.emitted.any() else None

    def advance(self, tile: Tile, this: Batch) -> TileOutcome:
        """The rates are those of the stage that lies at the end of the last step."""
        work, loaded, steps = self._work_arrays(), self._tile_data(tile, this), len(this.times) - 1
        buffers = work.state, work.memory, self.closure.order + 3
        work.state[:, MARGIN + tile.cells :] = work.tally[:] = work.currents[:] = 0.0
        self._read_tile(tile, this.old, *buffers)
        self.kernel(
            self.scheme,
            *self._tile_walls(tile, this),
            loaded.medium,
            loaded.modes,
            work,
            tile.cells,
            steps,
        )
        held, tally = (
            self._write_tile(tile, this.new, *buffers),
            work.tally[:, MARGIN:][:, tile.own],
        )
        absorbed = (tally * self.mesh.widths[tile.first : tile.last]).sum(axis=1)
        total, last = (self._wall_currents(tile, x) for x in work.currents.T)
        emitting = loaded.medium.pulse * loaded.emitted
        emitted = steps * float(self.stages.mean(emitting))
        return TileOutcome(
            TileBalance(*(self.dt * x for x in (*total, emitted, absorbed[ABSORBED]))),
            TileBalance(*last, float(self.stages.last(emitting)), absorbed[ABSORBING]),
            tally[REGULARISED].sum(),
            held,
        )


def _by_node(terms: list[Pulsed], shape: tuple[int, ...]) -> Array:
    """Terms [stage, cell, ...] that broadcast to a shape, as [stage, term and the rest, column]."""
    cells, count = shape[0], max((len(x) for term in terms for x in term), default=1)
    result = stack(count, len(terms), *shape[1:], columns(cells), cleared=False)
    for place, (pulse, values) in enumerate(terms):
        spread = np.zeros((len(values), *result.shape[2:])) if len(pulse) > 1 else result[:, place]
        spread[..., :MARGIN] = spread[..., MARGIN + cells :] = 0.0
        spread[..., MARGIN : MARGIN + cells] = np.moveaxis(values, 1, -1)
        if len(pulse) > 1 or pulse[0] != 1:
            np.multiply(pulse[:, None, None], spread, out=result[:, place])
    return result.reshape(count, -1, result.shape[-1])
