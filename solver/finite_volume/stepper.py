"""The paper's first-order scheme, on equal cells."""

from typing import NamedTuple

import numpy as np

from kershaw.solver.finite_volume import kernel as first_order
from kershaw.solver.finite_volume.kernel import Buffers, Medium, Scheme
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, padded, stack
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.mesh.medium import CellData, Coefficients, Layers, Pulsed
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN
from kershaw.solver.problem.settings import Settings
from kershaw.solver.stepping import limiter
from kershaw.solver.stepping.batch import TileBalance, TileOutcome
from kershaw.solver.stepping.modes import NO_MODES, Modes
from kershaw.solver.stepping.stages import EULER
from kershaw.solver.stepping.stepper import DENSITY_FLOOR, Batch, Stepper

_THICK = 0.5  # σ_s(1 − g)Δz, at which the scheme's own diffusion is 75 % of the true


class _Loaded(NamedTuple):
    """The data of a tile, and the mean over the steps of what its own cells get."""

    medium: Medium
    modes: Modes
    emitted: float
    absorbed: float  # at once, of that and of what beams scatter


def _mean_survival(depth: Array) -> Array:
    """(1 − e^−x)/x: what is left after a step of that which arrives evenly during it."""
    depth = np.maximum(depth, 1e-300)
    return np.asarray(-np.expm1(-depth) / depth)


class FiniteVolumes(Stepper[_Loaded, Buffers]):
    """Lax–Friedrichs or upwind transport, and then the exact solution of the collisions."""

    stages = EULER

    @property
    def isotropic(self) -> bool:
        """Whether both scattering and the source are isotropic everywhere."""
        return self.layers.scatter_isotropically and not self.layers.depend_on("mu")

    @staticmethod
    def mesh_for(layers: Layers, settings: Settings, least: int) -> Mesh:
        """The reported cells."""
        return Mesh.plain(Grid(*layers.problem.span, settings.cells).edges, 0)

    def longest_step(self, cfl: float, duration: float) -> float:
        """Whatever the collisions."""
        return float(cfl * self.mesh.widths[0])

    def _work(self) -> Work:
        cost = self.closure.cost + (0 if self.isotropic else (self.space.size - 1) ** 2)
        walls = 500 * self.closure.order**1.5
        return Work(1, self.state_rows, 8 * (2 * self.state_rows + 4), cost, walls)

    def compile(self, dt: float, local: bool = False) -> None:
        """The kernel and its constants."""
        super().compile(dt)
        space, compiled = self.space, self.closure.compiled()
        fused = compiled.inline and self.isotropic and space.interval_count == 1 and self.unrolls
        self.kernel = first_order.compiled(
            *((compiled.inline, space.order, space.basis) if fused else ())
        )
        ratio = min(dt / self.mesh.widths[0], 1.0)
        self.scheme = Scheme(
            space.order,
            space.interval_count,
            compiled.callback.address,
            limiter.compiled().address if self.layers.can_leave_set else 0,
            1 - (1 - ratio) if ratio > 1e-3 else ratio,  # so that the weights add up to one exactly
            DENSITY_FLOOR,
            space.basis.table(space.order),
            space.isotropic,
            np.ones(WIDTH),
            compiled.table,
        )

    def resolution_warning(self, slant: float) -> str:
        """Cells must also be thin."""
        if (thickest := self.optical_widths.resolution(slant).mean_free_paths) <= _THICK:
            return super().resolution_warning(slant)
        return (
            f"cells are up to {thickest:.3g} mean free paths thick, where the first-order "
            "scheme diffuses far too much: use scheme_order=2 or higher, or more cells"
        )

    def _attenuation_error(self, folds: Array) -> Array:
        """For particles of speed one, of which the share λ moves on in each step."""
        ratio = self.scheme.ratio
        return np.asarray(
            abs((1 - ratio) * folds - np.log1p(-(1 / ratio - 1) * np.expm1(-ratio * folds)))
        )

    def _new_work_arrays(self, width: int) -> Buffers:
        rows = self.space.size + self.space.interval_count
        counts = rows, rows, rows, self.closure.memory, 2, 2 * self.space.size
        return Buffers(*(stack(count, width) for count in counts))

    def _new_tile_data(
        self, tile: Tile, slab: CellData, c: Coefficients, beams: list[Array]
    ) -> _Loaded:
        dt, dz, own = self.dt, self.mesh.widths[0], tile.own
        modes, rates = (
            (NO_MODES, np.array([[0.0], [1.0]])) if self.isotropic else Modes.of(*slab.materials)
        )
        sigma_a, sigma_s = (x.whole().swapaxes(1, 2) for x in c[:2])
        depth = sigma_a * dt + rates * sigma_s * dt
        kept, survival = np.exp(-depth), _mean_survival(depth[:, : 1 if self.isotropic else None])
        for factors in (kept, survival) if self.closure.realizable else ():
            factors[:, 1:] *= 1 - ISOTROPIC_MARGIN
        amplitudes = [c.amplitude, *map(Pulsed.of, beams)]
        gains, supplied = [], []  # by term
        for (pulse, values), shape in zip(
            amplitudes, [c.shape[:, :, 0], *self._scattered_beams(slab)], strict=True
        ):
            density = np.atleast_2d(self.space.density(shape))[:, None]
            source = values.swapaxes(1, 2) * (
                density if self.isotropic else self._in_modes(modes, shape, tile)
            )
            gains.append(pulse[:, None, None] * (source * dt * survival))
            supplied.append((pulse * source[:, 0, own].sum(axis=1)).mean() * dt * dz)
        gained = sum(gains[1:], gains[0])
        varies = any(len(x) > 1 or (x != x[..., :1]).any() for x in (kept, gained))
        medium = Medium(padded(kept, varies), padded(gained, varies), int(varies))
        at_once = sum(supplied) - gained[:, 0, own].sum(axis=1).mean() * dz
        return _Loaded(medium, modes, supplied[0], at_once)

    def _in_modes(self, modes: Modes, shape: Array, tile: Tile) -> Array:
        """From [step, cell, moment] to [step, mode, cell]."""
        result = np.array(
            np.broadcast_to(shape, np.broadcast_shapes(shape.shape, (1, tile.cells, 1)))
        )
        for kind, (to, _) in enumerate(modes.matrices):
            cells = modes.kinds[0, MARGIN:][: tile.cells] == kind
            result[:, cells] = result[:, cells] @ to.T
        return result.swapaxes(1, 2)

    def advance(self, tile: Tile, this: Batch) -> TileOutcome:
        """The rates are those of the whole round. The last round of a run is one step."""
        work, loaded, steps = self._work_arrays(), self._tile_data(tile, this), len(this.times) - 1
        buffers = work.state, work.memory, self.closure.order + 2
        self._read_tile(tile, this.old, *buffers)
        work.edges[:] = work.lost[:] = 0.0
        currents = self.kernel(
            self.scheme,
            *self._tile_walls(tile, this),
            loaded.medium,
            loaded.modes,
            work,
            tile.cells,
            steps,
        )
        held, dz = self._write_tile(tile, this.new, *buffers), self.mesh.widths[0]
        own, count = MARGIN + tile.first - tile.start, tile.last - tile.first
        gone, regularised = (
            self.copy_columns(x[None], own, work.spare[:1], 0, count) for x in work.lost
        )
        net = (self.scheme.ratio * dz * x for x in self._wall_currents(tile, currents))
        total = TileBalance(*net, steps * loaded.emitted, gone * dz + steps * loaded.absorbed)  # type: ignore[call-arg]
        return TileOutcome(
            total, TileBalance(*(x / (steps * self.dt) for x in total)), regularised, held
        )
