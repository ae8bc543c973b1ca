"""The two finite-volume schemes behind the interface of the time loop."""

import threading
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from kershaw.solver.closures import Closure, outflow
from kershaw.solver.kernels import transfer
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, columns, cut, padded, stack
from kershaw.solver.mesh import splitting
from kershaw.solver.mesh.medium import (
    ISOTROPIC_MARGIN,
    Coefficients,
    Slab,
    is_constant,
    is_isotropic,
)
from kershaw.solver.mesh.settings import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solver.schemes import first_order, second_order
from kershaw.solver.schemes.base import Moved, Stepper
from kershaw.solver.schemes.tile import Medium, Scheme
from kershaw.solver.schemes.walls import INNER, Wall

_FUSED_ORDER, _FUSED_CELLS = 8, 2048  # where a kernel of its own repays its compilation
_FLOOR = 1e-280
_THICK = 0.5  # σ_s(1 − g)Δz, at which the first-order scheme's own diffusion is 75 % of the true
_STEEP = 0.501  # e-folds in one cell, at which attenuation is some 5 % too weak


@dataclass(frozen=True)
class Loaded:
    """The medium of a tile for the kernel, and what its own cells emit in one step."""

    medium: Medium
    emitted: float
    gained: float  # of that, what is not absorbed at once
    absorbing: float  # the sum of σ_a Δz
    scattering: float  # and of σ_s(1 − g)Δz


class FiniteVolumes(Stepper):
    """What both schemes share."""

    module: Any  # of the kernel

    def __init__(self, problem: Problem, closure: Closure, grid: Grid) -> None:
        super().__init__(problem, closure, grid)
        self.margin, faces = ISOTROPIC_MARGIN * closure.realizable, self.module.FACES
        self.rows = closure.order + 1 + faces * closure.memory
        cost = closure.cost * faces**3 + (0 if is_isotropic(problem) else closure.order**2)
        size = 8 * ((3 * faces - 1) * (self.rows + 1) + 2)
        work = Work(self.module.REACH, self.rows, size, cost, 500 * closure.order**1.5)
        most = min(max(grid.cells, 64), 2048) if problem.steady else 2048
        constant = is_constant(problem)
        self.steps, self.tiles = cut(grid.cells, problem.left.wraps, work, most if constant else 1)
        self.thickest = 0.0  # the greatest σ_s(1 − g)Δz so far
        self.steepest = 0.0  # and the most e-folds by which absorption lowers the density in a cell
        self._media: dict[Tile, Slab | Loaded] = {}
        for tile in self.tiles:
            self._media[tile] = Slab(problem, closure, grid.at(tile.index), grid.at(tile.index + 1))
            if constant:
                self._media[tile] = self._load(tile, 0)
        self._local = threading.local()

    @abstractmethod
    def _kernel(self) -> Any:
        """The compiled function that advances a tile."""

    @abstractmethod
    def _factors(self, tile: Tile, c: Coefficients) -> tuple[list[Array], Array]:
        """The rows of each collision step, and those of the faces."""

    def compile(self) -> None:
        """The kernel and its constants."""
        closure, order, compiled = self.closure, self.closure.order, self.closure.compiled()
        self.kernel, self.copy = self._kernel(), transfer.compiled()
        kinetic = self.problem.boundary_flux == "kinetic"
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

    def thicknesses(self) -> tuple[float, float, float]:
        """Summed over the tiles."""
        media = [self._load(tile, 0) for tile in self.tiles]
        return tuple(np.sum([(x.emitted, x.absorbing, x.scattering) for x in media], axis=0))

    def doubt(self) -> str:
        """Cells must resolve absorption."""
        if self.steepest <= _STEEP:
            return ""
        return (
            f"cells are up to {self.steepest:.3g} attenuation lengths wide, so too much may pass "
            "through an absorbing layer: use more cells, until this is below 0.5"
        )

    def _load(self, tile: Tile, step: int) -> Loaded:
        if isinstance(slab := self._media[tile], Loaded):
            return slab
        dt, dz, own = self.grid.dt, self.grid.dz, tile.own
        c = slab.coefficients((step * dt, (step + 1) * dt))
        absorbing, scattering = c.absorption * dz, c.transport * dz
        self.thickest = max(self.thickest, scattering.max())
        total = np.minimum(absorbing + scattering, 1e100)
        folds = np.minimum(splitting.decay_rate(absorbing, total), 1) * total
        self.steepest = max(self.steepest, folds.max())
        factors, faces = self._factors(tile, c)
        rows = np.vstack(factors)
        varies = bool((rows != rows[:, :1]).any() or (faces != faces[:, :1]).any())
        steps = padded(rows, varies).reshape(len(factors), len(factors[0]), -1)
        return Loaded(
            Medium(steps, padded(faces, varies), c.modes, int(varies)),
            c.source[0, own].sum() * dt * dz,
            sum(each[len(c.rates), own].sum() for each in factors) * dz,
            absorbing[own].sum(),
            scattering[own].sum(),
        )

    def advance(
        self, tile: Tile, old: Array, new: Array, step: int, steps: int, walls: tuple[Wall, Wall]
    ) -> Moved:
        """Take one tile through a round."""
        work, memory, lost, zeros = self._workspace()
        moments, dz, copy = self.closure.order + 1, self.grid.dz, self.copy
        cells, width = tile.cells, work.shape[2]
        memory_rows = memory.reshape(-1, width)
        loaded, real = self._load(tile, step), tile.walls
        left, right = walls[0] if real[0] else INNER, walls[1] if real[1] else INNER
        copy(old, tile.start, work[0, :moments], MARGIN, cells)
        copy(old[moments:], tile.start, memory_rows, MARGIN, cells)
        for sums in work[self.module.EDGES], lost:
            copy(zeros, 0, sums, 0, width)
        from_left, from_right = self.kernel(
            self.scheme, left, right, loaded.medium, work, memory, lost, cells, steps
        )
        own, count = MARGIN + tile.first - tile.start, tile.last - tile.first
        held = copy(work[0], own, new[:moments], tile.first, count)
        copy(memory_rows, own, new[moments:], tile.first, count)
        gone = copy(lost, own, work[1, :1], 0, count)  # for its sum alone
        dt = self.scheme.ratio * dz
        return Moved(
            dt * from_left if real[0] and tile.first == 0 else 0.0,
            dt * from_right if real[1] and tile.last == self.grid.cells else 0.0,
            steps * loaded.emitted,
            gone * dz + steps * (loaded.emitted - loaded.gained),
            held,
        )

    def _workspace(self) -> tuple[Array, ...]:
        """The arrays of this thread."""
        if not hasattr(self._local, "arrays"):
            rows = self.closure.order + 2
            width = columns(max(rows, *(tile.cells for tile in self.tiles)))
            self._local.arrays = (
                stack(self.module.BUFFERS, rows, width),
                stack(self.module.FACES, self.closure.memory, width),
                stack(1, width),
                stack(rows, width),
            )
        return self._local.arrays  # type: ignore[no-any-return]


class FirstOrder(FiniteVolumes):
    """The paper's scheme."""

    module = first_order

    def _kernel(self) -> Any:
        closure, inline = self.closure, self.closure.compiled().inline
        fused = inline and is_isotropic(self.problem)
        fused = fused and closure.order <= _FUSED_ORDER and self.grid.cells >= _FUSED_CELLS
        return first_order.compiled(*((inline, closure.order, closure.basis) if fused else ()))

    def _factors(self, tile: Tile, c: Coefficients) -> tuple[list[Array], Array]:
        return [c.collision_rows(self.grid.dt, self.grid.dt, self.margin)], np.zeros((0, 1))

    def doubt(self) -> str:
        """Cells must also be thin."""
        if self.thickest <= _THICK:
            return super().doubt()
        return (
            f"cells are up to {self.thickest:.3g} mean free paths thick, where the first-order "
            "scheme diffuses far too much: use scheme_order=2 or more cells"
        )


class SecondOrder(FiniteVolumes):
    """Limited linear reconstruction, with the diffusion limit."""

    module = second_order

    def _kernel(self) -> Any:
        return second_order.compiled()

    def _factors(self, tile: Tile, c: Coefficients) -> tuple[list[Array], Array]:
        dt, dz = self.grid.dt, self.grid.dz
        late = dt * splitting.late_share(0.0, c.absorption * dt)
        scattered = dt * splitting.late_share(c.absorption * dt, c.transport * dt)
        durations = (dt - late, dt - scattered), (late, scattered)
        thicknesses = c.absorption * dz, c.transport * dz, c.current * dz
        faces = splitting.face_rows(*thicknesses, dt / dz, tile.walls)
        return [c.collision_rows(*pair, self.margin) for pair in durations], faces


STEPPERS: dict[int, type[Stepper]] = {1: FirstOrder, 2: SecondOrder}
