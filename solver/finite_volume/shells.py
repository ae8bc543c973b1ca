"""The first-order scheme in a sphere: the slab's, with areas, volumes and an angular step."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kershaw.errors import ModelError
from kershaw.solver.finite_volume import kernel, turning
from kershaw.solver.finite_volume.layout import Shells
from kershaw.solver.finite_volume.stepper import FiniteVolumes
from kershaw.solver.kernels import closing
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import Tile, Work, padded
from kershaw.solver.kernels.values import Kernel
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.mesh.medium import CellData, Coefficients, Pulsed
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.stepping import limiter

# A run warns of cells that may cause this relative error. It is stricter than a slab's first-order
# scheme, which runs only if it is asked for.
_TOLERATED_ERROR = 0.05
# The scheme's own diffusion Δr/2 over the true one 1/(3σ_s(1 − g)), for each mean free path in Δr.
_EXCESS_DIFFUSION = 1.5
_ADVICE = "use more cells, or a half-range model such as HK4"
_CLOSURES_PER_STEP = 4  # roughly: the trials of the angular step, and the closure for the fluxes


class ShellData(CellData):
    """The medium as its means over the volumes of the shells `index`, each at a single node.

    The area is quadratic in r, so the projection of a field onto that degree has the exact mean.
    """

    def __init__(self, layers: Layers, quadratic_mesh: Mesh, index: Indices) -> None:
        super().__init__(layers, quadratic_mesh, index)
        areas = quadratic_mesh.node_areas[index]
        self._shares = areas / areas.sum(axis=1, keepdims=True)  # [cell, node]

    def coefficients(self, times: Array | None = None) -> Coefficients:
        """The cross sections and the source in each cell."""
        absorption, scattering, amplitude, shape = super().coefficients(times)
        if shape.shape[2] > 1:  # then it varies within cells, and the amplitude is one
            shape = (shape * self._shares[..., None]).sum(axis=2, keepdims=True)
        return Coefficients(
            self._mean(absorption), self._mean(scattering), self._mean(amplitude), shape
        )

    def _mean(self, field: Pulsed) -> Pulsed:
        """A field with one node, which rounding must not make negative."""
        means = np.einsum("tcn,cn->tc", field.values, self._shares)
        return field._replace(values=np.maximum(means, 0.0)[..., None])

    def _non_negative(self, values: Array) -> Array:
        """Nodes may be negative here. To scale them would change the means."""
        return values


class ShellVolumes(FiniteVolumes):
    """Lax–Friedrichs transport between shells, an implicit angular step, and then collisions."""

    def longest_step(self, cfl: float, duration: float) -> float:
        """The step is cfl × V/A₊ of the innermost cell, which at the centre is cfl × Δr/3."""
        return float(cfl * self._emptying_times[0])

    def compile(self, dt: float, local_steps: bool = False) -> None:
        """Choose the kernel and its constants. A local step is in proportion to the cell's V/A₊."""
        closure, realizable_set = self.closure, self.space.realizable_set
        if closure.memory:
            raise ModelError(
                f"{closure.name} cannot be used in a sphere, where the angular step needs a "
                f"closure that is a formula: use K{closure.order}, or M1-levermore for M1"
            )
        super().compile(dt, local_steps)
        self._check = self._way_in = self._limiter = 0
        if closure.realizable:
            self._check = closing.as_check(closure.compiled().inline, realizable_set).address
            self._way_in = turning.compiled_way_in(realizable_set).address
            self._limiter = limiter.compiled(realizable_set).address

    def resolution_warning(self, least_cosine: float) -> str:
        """Cells must be optically thin, and resolve the absorbers."""
        resolution = self.optical_widths.resolution(least_cosine)
        excess = _EXCESS_DIFFUSION * resolution.mean_free_paths
        if excess <= _TOLERATED_ERROR:
            return resolution.absorber_warning()
        return (
            f"cells are up to {resolution.mean_free_paths:.3g} mean free paths thick, where the "
            f"first-order scheme diffuses {100 * excess:.0f} % too much: {_ADVICE}"
        )

    def profile_warning(self, rows: Array) -> str:
        """The scheme shifts and smears a profile by a cell or more, so its steps show its error."""
        if self.mesh.cells * _TOLERATED_ERROR < 1:
            return f"the first-order scheme needs far more cells than {self.mesh.cells}: {_ADVICE}"
        density = rows[0]
        step = abs(np.diff(density)).max(initial=0.0)
        peak = abs(density).max()
        if step <= _TOLERATED_ERROR * peak:
            return ""
        return (
            f"the density changes by {100 * step / peak:.0f} % of its peak from one cell to the "
            f"next, and the first-order scheme may be wrong by as much or more: {_ADVICE}"
        )

    def steps_of(self, cells: slice) -> Array | float:
        """The step of each of some cells, or of all alike."""
        if not self.local_steps:
            return self.dt
        return np.asarray(self.dt * self._emptying_times[cells] / self._emptying_times[0])

    @cached_property
    def _emptying_times(self) -> Array:
        """V/A₊ [cell]: the time in which an outward beam takes all particles out of a cell."""
        return np.asarray(self.mesh.volumes / self.mesh.area(self.mesh.edges[1:]))

    @cached_property
    def _tally_weights(self) -> Array:
        return np.asarray(self.mesh.volumes * (self.dt / self.steps_of(slice(None))))

    @cached_property
    def _quadratic_mesh(self) -> Mesh:
        return replace(self.mesh, degree=2)

    def _cell_data(self, tile: Tile) -> CellData:
        return ShellData(self.layers, self._quadratic_mesh, tile.index)

    def _chosen_kernel(self) -> Kernel:
        return kernel.compiled(spherical=True)

    def _wall_weights(self) -> Array:
        return self.mesh.wall_areas

    def _integral(
        self, tile: Tile, pulse: Array, values: Array, fractions: Array | None = None
    ) -> Array:
        counted = values if fractions is None else values * fractions
        return np.asarray(
            pulse * (counted * self.mesh.volumes[tile.first : tile.last]).sum(axis=-1)
        )

    def _shells(self, tile: Tile) -> Shells:
        cells = slice(tile.start, tile.end)
        areas = self.mesh.area(self.mesh.edges[tile.start : tile.end + 1])
        per_area = self.steps_of(cells) / self.mesh.volumes[cells]
        matrix = self.space.turning[:, 0]
        return Shells(
            courants=padded(np.array([areas[:-1], areas[1:]]) * per_area),
            turning=np.array([np.append(0.0, matrix.diagonal(-1)), matrix.diagonal(1)]),
            lane_numbers=np.arange(WIDTH, dtype=float)[None],
            check=self._check,
            way_in=self._way_in,
            limiter=self._limiter,
        )

    def _work(self) -> Work:
        work = super()._work()
        return replace(work, cell_nanoseconds=_CLOSURES_PER_STEP * work.cell_nanoseconds)
