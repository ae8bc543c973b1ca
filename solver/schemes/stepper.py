"""What the time loop knows of a scheme that takes steps."""

import threading
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.kernels import transfer
from kershaw.solver.kernels.tiles import MARGIN, Tile, Work, columns, cut
from kershaw.solver.mesh.beams import Light
from kershaw.solver.mesh.cells import attenuation
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import Coefficients, Layers, Slab
from kershaw.solver.mesh.settings import Settings
from kershaw.solver.mesh.stages import Stages
from kershaw.solver.moments.basis import Array
from kershaw.solver.schemes.faces import Wall

FLOOR = 1e-280
_MOST_DATA = 2**19  # doubles in one array of a tile's data for a round
_UNROLLED_ORDER, _UNROLLED_CELLS = 8, 2048  # where a kernel of its own repays its compilation
_TOLERATED = 0.05  # the error of attenuation over the whole depth, above which a run warns


class Flow(NamedTuple):
    """Particles of a tile's own cells: in a round, or per unit of time."""

    net_left: float  # inwards
    net_right: float
    emitted: float
    absorbed: float


class Moved(NamedTuple):
    """What happened to a tile in one round."""

    total: Flow
    rate: Flow  # at the end
    regularised: float
    held: float  # the sum of the new state, which shows whether it is finite


class Round(NamedTuple):
    """What all tiles share in one round."""

    old: Array
    new: Array
    times: Array
    walls: tuple[Wall, Wall]
    light: Light


class Stepper(ABC):
    """A scheme for one problem, model and mesh."""

    stages: Stages

    def __init__(
        self, layers: Layers, closure: Closure, mesh: Mesh, directions: list[float]
    ) -> None:
        self.layers, self.closure, self.mesh, self.directions = layers, closure, mesh, directions
        self.space, self.dt, self.local = closure.space, 0.0, False
        self.isotropic = layers.scatter_evenly and not layers.depend_on("mu")
        self.unrolls = closure.order <= _UNROLLED_ORDER and mesh.cells >= _UNROLLED_CELLS
        self.rows = (mesh.degree + 1) * (self.space.size + closure.memory)
        work, most = self._work(), min(max(mesh.cells, 64), 2048) if layers.problem.steady else 2048
        if directions or layers.depend_on("t"):
            nodes = len(self.stages) * (mesh.degree + 1) * min(mesh.cells, 4096)
            most = min(most, max(_MOST_DATA // nodes, 1))
        self.steps, self.tiles = cut(mesh.cells, layers.problem.left.wraps, work, most)
        self._slabs: dict[Tile, Slab] = {}
        self._loaded: dict[Tile, tuple[list[Array], Any]] = {}
        self._coarseness: dict[Tile, Array] = {}
        self.coarser = False  # whether `doubt` may have changed since this was last reset
        self._local = threading.local()

    @staticmethod
    @abstractmethod
    def mesh_for(layers: Layers, settings: Settings, least: int) -> Mesh:
        """The cells on which it would solve a problem in time. Its own are `least` or more."""

    @abstractmethod
    def longest_step(self, cfl: float, duration: float) -> float:
        """The step that keeps moments realizable, times `cfl`, for a run of this duration."""

    def compile(self, dt: float, local: bool = False) -> None:
        """Get ready for this step. If `local`, each cell takes one in proportion to its width."""
        self.dt, self.local, self.copy = dt, local, transfer.compiled()

    @abstractmethod
    def advance(self, tile: Tile, this: Round) -> Moved:
        """Take one tile through a round."""

    @abstractmethod
    def _work(self) -> Work:
        """What a step costs."""

    @abstractmethod
    def _buffers(self, width: int) -> Any:
        """New arrays for one thread."""

    @abstractmethod
    def _prepare(self, tile: Tile, slab: Slab, c: Coefficients, beams: list[Array]) -> Any:
        """The data of a tile for the kernel, given the source of each ray."""

    def _pulsed(self, loaded: Any, pulse: Array) -> Any:
        """The same data with another pulse of the source, or None if they must be made anew."""
        return None

    @abstractmethod
    def _attenuation_error(self, folds: Array) -> Array:
        """By how many e-folds cells of so many attenuate too much or too little."""

    def doubt(self, slant: float) -> str:
        """Why the cells are too coarse for the data so far, or nothing.

        `slant` is the least cosine of a beam that goes through the closure.
        """
        error, steepest = self._coarse(slant)[:2]
        if error <= np.log1p(_TOLERATED):
            return ""
        amount = f"{100 * np.expm1(error):.0f} %" if error < 1 else "a large factor"
        return (
            f"cells are up to {steepest:.3g} attenuation lengths wide, so what absorbing layers "
            f"transmit or reflect may be wrong by {amount}: use more cells, in all or in those"
        )

    def _coarse(self, slant: float) -> tuple[float, float, float]:
        """The error in e-folds, and the greatest e-folds and σ_s(1 − g)Δz of a cell."""
        error = steepest = thickest = 0.0
        for absorbing, resisting in (self._coarseness[tile] for tile in self.tiles):
            folds = attenuation(absorbing, resisting) / np.where(resisting > 0, 1, slant)
            error += self._attenuation_error(folds).sum()
            steepest, thickest = max(steepest, folds.max()), max(thickest, resisting.max())
        return error, steepest, thickest

    def _load(self, tile: Tile, this: Round) -> Any:
        """The data of a tile in a round. They are made anew only if they change."""
        beams = this.light.sources(tile.index) if self.directions else []
        before, loaded = self._loaded.get(tile, ([], None))
        same = loaded and all(map(np.array_equal, before, beams))
        if same and (tile not in self._slabs or self._slabs[tile].constant):
            return loaded
        slab, cuts = (
            self._slabs.get(tile) or Slab(self.layers, self.mesh, tile.index),
            self.stages.cuts(this.times),
        )
        if (
            same
            and (pulse := slab.pulse(cuts)) is not None
            and (again := self._pulsed(loaded, pulse))
        ):
            return again
        c = slab.coefficients(cuts)
        materials, index = slab.materials
        absorption, scattering = (x.pulse.max() * x.values.max(axis=0) for x in c[:2])
        resisting = scattering * np.array([x.transport for x in materials])[index, None]
        sigma = np.array([absorption, resisting]) @ self.mesh.element.shares
        thickness = (sigma * self.mesh.widths[tile.index])[:, tile.own]
        if tile not in self._coarseness or (thickness > self._coarseness[tile]).any():
            thickness = np.maximum(self._coarseness.get(tile, 0.0), thickness)
            if (thickness == thickness[:, :1]).all():  # then it need take no memory
                thickness = np.broadcast_to(thickness[:, :1].copy(), thickness.shape)
            self._coarseness[tile] = thickness
            self.coarser = True
        loaded = self._prepare(tile, slab, c, beams)
        if (slab.constant or slab.pulse(cuts) is not None) and all(len(x) == 1 for x in beams):
            self._loaded[tile] = beams, loaded
        if beams or not slab.constant:
            self._slabs[tile] = slab
        return loaded

    def _scattered(self, slab: Slab) -> list[Array]:
        """For each ray, the moments [cell, moment] of what it is scattered into."""
        materials, index = slab.materials
        return [np.array([x.scattered(mu) for x in materials])[index] for mu in self.directions]

    def _walls(self, tile: Tile, this: Round) -> list[Wall]:
        pairs = zip(this.walls, tile.walls, strict=True)
        return [wall if real else wall.behind_halo() for wall, real in pairs]

    def _through(self, tile: Tile, currents: Any) -> tuple[float, float]:
        """The currents of a tile's ends, as far as they are those of its own cells' walls."""
        own = tile.first == 0, tile.last == tile.total
        left, right = (
            x if real and at_end else 0.0
            for x, real, at_end in zip(currents, tile.walls, own, strict=True)
        )
        return left, right

    def _workspace(self) -> Any:
        if not hasattr(self._local, "buffers"):
            widest = max(self.closure.order + 2, *(tile.cells for tile in self.tiles))
            self._local.buffers = self._buffers(columns(widest))
        return self._local.buffers

    def _read(self, tile: Tile, rows: Array, state: Array, memory: Array, stride: int) -> None:
        """Copy a tile into buffers that have `stride` rows for each node and interval."""
        for source, target in self._pairs(rows, state, memory, stride):
            self.copy(source, tile.start, target, MARGIN, tile.cells)

    def _write(self, tile: Tile, rows: Array, state: Array, memory: Array, stride: int) -> float:
        """Copy its own cells back. Returns the sum of their moments."""
        own, count = MARGIN + tile.first - tile.start, tile.last - tile.first
        pairs = self._pairs(rows, state, memory, stride)
        return float(sum([self.copy(x, own, target, tile.first, count) for target, x in pairs][1:]))

    def _pairs(
        self, rows: Array, state: Array, memory: Array, stride: int
    ) -> list[tuple[Array, Array]]:
        size, count = self.closure.order + 1, len(state) // stride
        moments = ((rows[k * size :][:size], state[k * stride :][:size]) for k in range(count))
        return [(rows[count * size :], memory), *moments]
