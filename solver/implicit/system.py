"""The Galerkin operator as a linear system, for a closure whose Jacobian is frozen.

Each closure is the linear one plus a defect: one number for each node and angular interval. A cell
is solved once, by LAPACK, for its source, for what enters it, and for each defect. A Jacobian then
costs only a small system for the defects of each cell, and a banded one for the faces.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from kershaw.errors import NoSteadyStateError, SettingsError
from kershaw.solver.mesh.materials import Material
from kershaw.solver.moments.basis import LEGENDRE, Array, last_moment
from kershaw.solver.moments.piecewise import element
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.moments.space import Space
from kershaw.solver.problem.settings import MAX_MEMORY

_AT_ONCE = 2**21  # doubles of the cells' collisions
_SINGULAR = "no steady state was found: its linear system is singular"


class Streaming:
    """The fluxes of a model, as matrices on the moments of a node followed by its defects.

    A linear full-range model may take the upwind flux of its characteristics at faces.
    """

    def __init__(self, space: Space, linear: bool, upwind: bool) -> None:
        self.space, self.defects = space, 0 if linear else space.interval_count
        size, count, basis = space.size, space.order + 1, space.basis
        self.width = size + self.defects
        self.base = last_moment(np.eye(count), np.zeros(count), basis, LEGENDRE)
        moments = np.eye(size, self.width).reshape(space.interval_count, count, -1)
        last = self.base @ moments + np.eye(space.interval_count, self.width, size)
        self.closed = np.concatenate([moments, last[:, None]], axis=1)  # [interval, 0 … N + 1, :]
        x = basis.times_mu(self.closed.swapaxes(1, 2)).swapaxes(1, 2)
        centre, scale = space.frames.T[..., None, None]
        self.flux = (centre * moments + scale * x).reshape(size, -1)
        self.right, self.left = (x[0] + moments[0]) / 2, (x[-1] - moments[-1]) / 2
        speeds, weights = gauss(count)
        self.speeds = np.where(abs(speeds) < 1e-12, 0.0, speeds)
        self.atoms = basis.at(speeds, space.order).T * weights  # the linear closure's eigenvectors
        self.upwind = upwind and space.interval_count == 1
        if self.upwind:
            amounts = np.linalg.inv(self.atoms)
            self.right, self.left = (
                self.atoms * f(self.speeds, 0) @ amounts for f in (np.maximum, np.minimum)
            )
        self.parity = (-1.0) ** np.arange(count)
        signs = np.r_[np.tile(self.parity, space.interval_count), [-self.parity[-1]] * self.defects]
        swapped = np.r_[
            np.arange(size).reshape(-1, count)[::-1].ravel(), size + np.arange(self.defects)[::-1]
        ]
        self.mirror = np.diag(signs)[swapped]
        # The unknowns are the density and what is not isotropic. Collisions are exactly zero in the
        # first row and column, so rounding loses no mass even where they are huge.
        self.to, self.back = np.eye(size), np.eye(size)
        self.to[0] = space.density(np.eye(size))
        self.to[1:] -= space.isotropic[1:, None] * self.to[0]
        self.back[:, 0], self.back[0, 1:] = space.isotropic, -self.to[0, 1:]

    @cached_property
    def slowness(self) -> Array:
        """The matrix from a flux into a cell to the moments that carry it, if linear."""
        centre, scale = self.space.frames[0]
        speeds = centre + scale * self.speeds
        inverse = np.where(speeds > 0, 1 / np.where(speeds > 0, speeds, 1), 0)
        return np.asarray(self.atoms * inverse @ np.linalg.inv(self.atoms))

    @lru_cache(maxsize=8)  # noqa: B019
    def cell(self, degree: int) -> tuple[Array, Array, Array]:
        """Without collisions: a cell's matrix; its columns for what enters and for the defects; and
        the matrix from the unknowns and the defects to what leaves on the right and on the left."""
        polynomials, size, count = element(degree), self.space.size, self.space.order + 1
        nodes, edge = degree + 1, 1 / polynomials.weights[0]
        rates = polynomials.volume[:, None, :, None] * self.flux[:, None]
        rates[0, -count:, 0] += edge * self.left
        rates[-1, :count, -1] -= edge * self.right
        entering, leaving = (
            np.zeros((nodes, size, 2 * count)),
            np.zeros((2, count, nodes, self.width)),
        )
        entering[0, :count, :count], entering[-1, -count:, count:] = (
            edge * np.eye(count),
            -edge * np.eye(count),
        )
        leaving[0, :, -1], leaving[1, :, 0] = self.right, self.left
        rates = np.einsum("ab,ibjc->iajc", self.to, rates).reshape(nodes * size, nodes, -1)
        matrix, defects = np.hsplit(self.flat(rates), [nodes * size])
        columns = np.hstack([(self.to @ entering).reshape(nodes * size, -1), defects])
        return (
            np.asfortranarray(-matrix),
            np.asfortranarray(columns),
            self.flat(leaving.reshape(2 * count, nodes, -1)),
        )

    def flat(self, matrix: Array) -> Array:
        """From [row, node, moment or defect] to rows on all unknowns and then all defects."""
        parts = matrix[..., : self.space.size] @ self.back, matrix[..., self.space.size :]
        return np.hstack([x.reshape(len(matrix), -1) for x in parts])


streaming = lru_cache(maxsize=32)(Streaming)


class Condition(NamedTuple):
    """A wall, seen as a left one: what enters is `given` + `returned` · (the node at the wall)."""

    given: Array
    returned: Array


class Collisions(NamedTuple):
    """Each times Δz, as [cell, node]."""

    absorption: Array
    scattering: Array
    materials: list[Material]
    material: NDArray[np.intp]  # of each cell
    source: Array  # [cell, node, moment]
    viscosity: Array | None = None  # [cell], as in the Galerkin scheme


class Solved(NamedTuple):
    """The moments [cell, node, moment], the defects, and the fluxes [cell, from left or right]."""

    moments: Array
    defects: Array
    entering: Array
    leaving: Array  # to the right or left


class System:
    """The cells of one mesh. Without `walls`, the slab is periodic.

    `solved` holds the responses of some cells, by their numbers, from a coarser mesh.
    """

    def __init__(
        self,
        flow: Streaming,
        data: Collisions,
        walls: list[Condition] | None,
        solved: Mapping[int, Array] = {},
    ) -> None:
        (cells, nodes), size, count = data.absorption.shape, flow.space.size, flow.space.order + 1
        matrix, columns, leaving = flow.cell(nodes - 1)
        if 8 * cells * (columns.size + 40 * count**2) > MAX_MEMORY:
            raise SettingsError(
                f"a direct solve on {cells:,} cells needs more than the limit of "
                f"{MAX_MEMORY // 2**30} GiB of memory: use a lower order or a larger tolerance"
            )
        self.flow, self.walls, self.nodes, self.known = flow, walls, nodes, 1 + 2 * count
        generators = flow.to @ np.array([x.matrix for x in data.materials]) @ flow.back
        generators[:, 0] = generators[:, :, 0] = 0.0
        # The response [cell, unknown, column] to the source, to what enters, and to the defects.
        # Each cell's is in Fortran's order, as its matrix is, so that LAPACK works in place.
        self.response = np.empty((cells, 1 + columns.shape[1], nodes * size)).swapaxes(1, 2)
        self.response[..., 0] = (data.source @ flow.to.T).reshape(cells, -1)
        self.response[..., 1:] = columns
        work = np.empty_like(matrix, order="F")
        diagonal = np.einsum("ibia->iab", work.T.reshape(nodes, size, nodes, size))
        run = max(_AT_ONCE // (nodes * size**2), 1)
        for first in range(0, cells, run):
            some = slice(first, first + run)
            blocks = data.scattering[some, :, None, None] * generators[data.material[some], None]
            blocks += data.absorption[some, :, None, None] * np.eye(size)
            for cell, collisions in enumerate(blocks, first):
                if cell in solved:
                    self.response[cell] = solved[cell]
                    continue
                work[:] = matrix
                diagonal += collisions
                if data.viscosity is not None and data.viscosity[cell]:
                    work += data.viscosity[cell] * _spread(nodes, size)
                if lapack.dgesv(work, self.response[cell], True, True)[-1]:
                    raise NoSteadyStateError(_SINGULAR)
        self.leaving = self._rows(leaving, self.response)
        self.returned = []
        for side, wall in enumerate(walls or ()):
            if not wall.returned.any():
                self.returned.append(np.zeros((count, self.response.shape[2])))
                continue
            rows = np.zeros((count, nodes, flow.width))
            rows[:, -side] = (
                -flow.parity[:, None] * wall.returned @ flow.mirror if side else wall.returned
            )
            self.returned.append(self._rows(flow.flat(rows), self.response[-side]))
        self._faces = (_kept_faces if cells * count < 2000 else _Faces)(cells, count, walls is None)

    def _rows(self, matrix: Array, response: Array) -> Array:
        """Rows on the unknowns and defects, as rows on the columns of the response."""
        result = matrix[:, : response.shape[-2]] @ response
        result[..., self.known :] += matrix[:, response.shape[-2] :]
        return np.asarray(result)

    def solve(self, gradients: Array | None = None) -> Solved:
        """Given those of the defects by the moments, as [cell, node, interval, n]."""
        flow, known, cells = self.flow, self.known, len(self.response)
        leaving, returned = self.leaving[..., :known], [x[:, :known] for x in self.returned]
        gain = np.zeros((cells, self.nodes * flow.defects, known))
        if gradients is not None:
            slopes = gradients[..., None, :] @ flow.back.reshape(flow.defects, -1, len(flow.back))
            by_node = self.response.reshape(cells, self.nodes, len(flow.back), -1)
            rows = (slopes[..., 0, :] @ by_node).reshape(cells, gain.shape[1], -1)
            gain = _solved(np.eye(gain.shape[1]) - rows[..., known:], rows[..., :known])
            leaving = leaving + self.leaving[..., known:] @ gain
            returned = [
                x[:, :known] + x[:, known:] @ gain[-side] for side, x in enumerate(self.returned)
            ]
        # What enters a cell is what its neighbour passes on, or what a wall returns.
        count = known // 2
        sent = np.stack(
            [leaving[self._faces.sender[:, 0], :count], leaving[self._faces.sender[:, 1], count:]],
            axis=1,
        )
        for side, wall in enumerate(self.walls or ()):
            sent[-side, side] = returned[side]
            sent[-side, side, :, 0] += -flow.parity * wall.given if side else wall.given
        inputs = np.ones((cells, known, 1))
        inputs[:, 1:, 0] = self._faces.solve(sent)
        defects = gain @ inputs
        unknowns = (self.response @ np.concatenate([inputs, defects], axis=1)).reshape(
            cells, self.nodes, -1
        )
        fluxes = (x.reshape(cells, 2, count) for x in (inputs[:, 1:], leaving @ inputs))
        return Solved(unknowns @ flow.back.T, defects.reshape(cells, self.nodes, -1), *fluxes)


class _Faces:
    """The banded system for what enters each cell. A ring of cells is folded to keep it banded."""

    def __init__(self, cells: int, count: int, periodic: bool) -> None:
        own = np.arange(cells)
        neighbours = np.column_stack([own - 1, own + 1])
        self.sender = neighbours % cells if periodic else np.clip(neighbours, 0, cells - 1)
        self.place = np.minimum(2 * own, 2 * (cells - own) - 1) if periodic else own
        self.band = (3 + 2 * periodic + periodic) * count - 1
        rows = 2 * count * self.place[:, None, None] + np.arange(2 * count).reshape(2, count)
        columns = 2 * count * self.place[self.sender][..., None, None] + np.arange(2 * count)
        self.entries = (3 * self.band + 1) * columns + 2 * self.band + rows[..., None] - columns

    def solve(self, sent: Array) -> Array:
        """sent[cell, side, moment] is a row on 1 and on what enters the sender."""
        cells, _, count, _ = sent.shape
        packed, given = (
            np.zeros((cells * 2 * count, 3 * self.band + 1)),
            np.empty((cells, 2 * count)),
        )
        packed.reshape(-1)[self.entries] = -sent[..., 1:]
        packed[:, 2 * self.band] += 1.0
        given[self.place] = sent[..., 0].reshape(cells, -1)
        *_, x, singular = lapack.dgbsv(self.band, self.band, packed.T, given.ravel(), True, True)
        if singular:
            raise NoSteadyStateError(_SINGULAR)
        return np.asarray(x.reshape(cells, -1)[self.place])


_kept_faces = lru_cache(maxsize=16)(_Faces)


@lru_cache(maxsize=8)
def _spread(nodes: int, size: int) -> Array:
    """The matrix that takes from each node the mean of its cell."""
    return np.asarray(np.kron(np.eye(nodes) - element(nodes - 1).weights, np.eye(size)), float)


def _solved(matrices: Array, columns: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrices, columns), float)
    except np.linalg.LinAlgError:
        raise NoSteadyStateError(_SINGULAR) from None
