"""Each cell on its own: its response to its source, to the entering fluxes and to the defects.

A response takes one LU factorisation of the cell's equations. In a slab, cells of equal optical
widths and material share it, as do those that lie alike towards the two ends of a uniform layer.

A defect is how much a nonlinear closure's moment N + 1 differs from the linear closure's.
There is one for each node and angular interval.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kershaw.errors import NoSteadyStateError
from kershaw.solver.implicit.faces import SINGULAR
from kershaw.solver.implicit.streaming import Streaming, empty_cells, flat_cell
from kershaw.solver.mesh.materials import Material
from kershaw.solver.mesh.shapes import Shape
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import element

# The inputs of a response: the source, then the entering fluxes, then the defects. The first stands
# for the cell's whole source, so its value is always one.
SOURCE = 0
AFTER_SOURCE = slice(1, None)
_ASSEMBLED_DOUBLES = 2**16  # of the matrices that are made at once, so that they stay in the cache


class Collisions(NamedTuple):
    """The cross sections and the source on the nodes, each times the width of its cell.

    `source` is the sum of all that does not depend on the solution, such as the first collisions
    of exact beams. One more such term is added in `DataOnMesh.means`, which serves the direct solve
    and implicit steps alike. A term that is linear in a node's moments belongs in
    `Responses._equations`.
    """

    absorption: Array  # [cell, node]
    scattering: Array  # [cell, node]
    materials: list[Material]  # each `matrix` is scattering out less scattering in, for σ_s = 1
    material_of_cell: Indices  # [cell]
    source: Array  # [cell, node, moment]
    viscosity: Array | None = None  # [cell]: the artificial viscosity of the explicit scheme
    shells: Shape | None = None  # [cell]: the shapes of the cells, if they are a sphere's
    reemission: Array | None = None  # [cell, node]: a further scattering, which is isotropic

    @property
    def transport_rates(self) -> Array:
        """The rate 1 − g [cell] at which scattering resists a current, in units of σ_s."""
        rates = np.array([material.transport_rate for material in self.materials])
        return rates[self.material_of_cell]


class _AlikeCells(NamedTuple):
    """Cells that have the same matrix, with LAPACK's factors of it."""

    cells: list[int]
    inputs: Array  # [input, equation]
    lu: Array
    pivots: Indices

    def solved(self, right_sides: Array) -> Array:
        """The solutions [..., unknown] for right sides of that shape."""
        solutions, _ = lapack.dgetrs(self.lu, self.pivots, right_sides.T)
        return np.asarray(solutions.T)


class Responses:
    """The responses of all cells. `values` is [cell, unknown, input].

    `inherited` maps the number of a cell to its `values` on a coarser mesh. That includes its
    source, which must be the same. Only if the responses are `reusable` can they take another
    source. They then keep their factors, which take about twice as much memory as they do.
    """

    def __init__(
        self,
        streaming: Streaming,
        collisions: Collisions,
        inherited: Mapping[int, Array] = {},
        reusable: bool = False,
    ) -> None:
        self.streaming = streaming
        self.cells, self.nodes = collisions.absorption.shape
        self._factors: list[_AlikeCells] = []

        unknowns = self.nodes * streaming.space.size
        inputs = 2 * streaming.orders + self.nodes * streaming.defects
        self._by_input = np.empty((self.cells, 1 + inputs, unknowns))  # the order that LAPACK gives
        self.values = self._by_input.swapaxes(1, 2)
        for cell, values in inherited.items():
            self.values[cell] = values

        sources = self._on_unknowns(collisions.source)
        for alike in self._factorised(collisions, inherited):
            right_sides = np.concatenate([alike.inputs, sources[alike.cells]])
            solutions = alike.solved(right_sides)
            self._by_input[alike.cells, AFTER_SOURCE] = solutions[:inputs]
            self._by_input[alike.cells, SOURCE] = solutions[inputs:]
            if reusable:
                self._factors.append(alike)

    def set_source(self, source: Array) -> None:
        """Respond to this source [cell, node, moment], times Δz, in place of the earlier one."""
        assert self._factors
        sources = self._on_unknowns(source)
        for alike in self._factors:
            self._by_input[alike.cells, SOURCE] = alike.solved(sources[alike.cells])

    def _on_unknowns(self, source: Array) -> Array:
        """A source [cell, node, moment] as the right sides [cell, unknown] of the cells."""
        return np.reshape(source @ self.streaming.to_unknowns.T, (self.cells, -1))

    def _factorised(
        self, collisions: Collisions, inherited: Mapping[int, Array]
    ) -> Iterator[_AlikeCells]:
        """Each different matrix of the cells that are not inherited, factorised."""
        groups = _groups_of_alike_cells(collisions, inherited)
        unknowns = self.nodes * self.streaming.space.size
        at_once = max(_ASSEMBLED_DOUBLES // unknowns**2, 1)
        for first in range(0, len(groups), at_once):
            some = groups[first : first + at_once]
            equations = self._equations(collisions, np.array([cells[0] for cells in some]))
            for cells, matrix, inputs in zip(some, *equations, strict=True):
                lu, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
                if singular:
                    raise NoSteadyStateError(SINGULAR)
                yield _AlikeCells(cells=cells, inputs=inputs, lu=lu, pivots=pivots)

    def _equations(self, collisions: Collisions, cells: Indices) -> tuple[Array, Array]:
        """The matrices and inputs of some cells, as `EmptyCells` has them, but with collisions."""
        streaming, size = self.streaming, self.streaming.space.size
        if collisions.shells is None:
            one = flat_cell(streaming, self.nodes - 1)
            matrices = np.repeat(one.matrices, len(cells), axis=0)
            inputs = np.broadcast_to(one.inputs, (len(cells), *one.inputs.shape[1:]))
        else:
            matrices, inputs = empty_cells(streaming, Shape(*(x[cells] for x in collisions.shells)))

        used, of_cell = np.unique(collisions.material_of_cell[cells], return_inverse=True)
        operators = np.array([collisions.materials[number].matrix for number in used])
        operators = streaming.to_unknowns @ operators @ streaming.to_moments
        operators[:, 0] = 0.0  # scattering keeps the density,
        operators[:, :, 0] = 0.0  # and leaves the isotropic state alone

        # Writable views: the blocks [cell, node, row, column] that join each node to itself, and
        # their diagonals [cell, node, row].
        blocks = np.einsum("cibia->ciab", matrices.reshape(-1, self.nodes, size, self.nodes, size))
        diagonals = np.einsum("ciaa->cia", blocks)
        blocks += collisions.scattering[cells, :, None, None] * operators[of_cell, None]
        diagonals += collisions.absorption[cells, :, None]
        if collisions.reemission is not None:
            diagonals[..., 1:] += collisions.reemission[cells, :, None]
        if collisions.viscosity is not None and collisions.viscosity[cells].any():
            matrices += collisions.viscosity[cells, None, None] * _less_mean(self.nodes, size).T
        return matrices, inputs


def _groups_of_alike_cells(collisions: Collisions, skipped: Mapping[int, Array]) -> list[list[int]]:
    """The cells that are not `skipped`, in groups whose matrices agree to the last bit."""
    columns = [collisions.absorption, collisions.scattering, collisions.material_of_cell]
    columns += [x for x in (collisions.viscosity, collisions.reemission) if x is not None]
    if collisions.shells is not None:  # no two are alike
        columns.append(np.arange(len(collisions.absorption)))
    groups: dict[bytes, list[int]] = {}
    for cell, data in enumerate(np.column_stack(columns)):
        if cell not in skipped:
            groups.setdefault(data.tobytes(), []).append(cell)
    return list(groups.values())


@lru_cache(maxsize=8)
def _less_mean(nodes: int, size: int) -> Array:
    """The matrix on a cell's unknowns that takes from each node the mean of the cell."""
    return np.asarray(np.kron(np.eye(nodes) - element(nodes - 1).weights, np.eye(size)), float)
