"""R(c) = 0 as a linear system, for a closure whose Jacobian is frozen.

It is solved by static condensation, which transport codes know as the response-matrix method.

1. Each cell is solved once for its *response* to every input: its source, each flux that enters
   it, and each defect of the closure (`streaming.py` explains those).
2. A Jacobian ties the defects to the moments. A small system in each cell eliminates them, so that
   only the *known inputs* remain: the source and the entering fluxes.
3. A banded system gives the entering fluxes of all cells.

A new Jacobian repeats only the last two steps. Time and memory are linear in the cells.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kershaw.errors import NoSteadyStateError, SettingsError
from kershaw.solver.implicit.faces import SINGULAR, face_system
from kershaw.solver.implicit.streaming import Streaming, empty_cell
from kershaw.solver.implicit.walls import WallCondition
from kershaw.solver.mesh.materials import Material
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import element
from kershaw.solver.problem.settings import MAX_MEMORY

# The columns of a response: the source, then the entering fluxes, then the defects. The first is
# the response to the cell's whole source, so its input is always one.
_SOURCE = 0
_AFTER_SOURCE = slice(1, None)
# Collision matrices are made for as many cells at a time as fill this many doubles (16 MiB).
_CHUNK_DOUBLES = 2**21
# The face system takes about this many doubles for each cell and each pair of orders.
_FACE_DOUBLES = 40
_END_CELLS = 0, -1  # the cell, and the node in it, at the left wall and at the right one


class Collisions(NamedTuple):
    """The cross sections and the source on the nodes, each times the width of its cell.

    `source` is the sum of all that does not depend on the solution, such as the first collisions
    of exact beams. One more such term is added to it in `drivers/steady_equations.py`. A term that
    is linear in a node's moments belongs with `losses` in `System._solve_cells`.
    """

    absorption: Array  # [cell, node]
    scattering: Array  # [cell, node]
    materials: list[Material]  # each `matrix` is scattering out less scattering in, for σ_s = 1
    material_of_cell: Indices  # [cell]
    source: Array  # [cell, node, moment]
    viscosity: Array | None = None  # [cell]: the artificial viscosity of the explicit scheme


class NodalSolution(NamedTuple):
    """The solution of one linear system."""

    moments: Array  # [cell, node, moment]
    defects: Array  # [cell, node, interval]; the last axis is empty for a linear model
    entering: Array  # [cell, from the left or from the right, n]
    leaving: Array  # [cell, to the right or to the left, n]


class System:
    """The Galerkin equations on one mesh. Without the two `walls`, the slab is periodic.

    Making it does step 1, and `solve` does steps 2 and 3. `known_responses` maps a cell's number to
    its entry of `responses` on a coarser mesh. That includes its source, which must be the same.
    """

    def __init__(
        self,
        streaming: Streaming,
        collisions: Collisions,
        walls: list[WallCondition] | None,
        known_responses: Mapping[int, Array] = {},
    ) -> None:
        self.streaming = streaming
        self.walls = walls or []
        self.cells, self.nodes = collisions.absorption.shape
        self._cell = empty_cell(streaming, self.nodes - 1)
        self._require_memory()
        self._known = slice(None, 1 + 2 * streaming.orders)  # the source and the entering fluxes
        self._defects = slice(self._known.stop, None)
        self._faces = face_system(self.cells, streaming.orders, periodic=walls is None)
        # The responses of the unknowns, of what leaves each cell and of what each wall returns.
        self.responses = self._solve_cells(collisions, known_responses)
        self._leaving = self._response_of(self._cell.leaving, self.responses)
        self._returned = [self._wall_response(side) for side in range(len(self.walls))]

    def solve(self, gradients: Array | None = None) -> NodalSolution:
        """The solution in which defects = `gradients` · moments, or without them zero.

        `gradients` is [cell, node, interval, n].
        """
        defect_responses = self._eliminate_defects(gradients)
        leaving = self._without_defects(self._leaving, defect_responses)
        returned = [
            self._without_defects(response, defect_responses[cell])
            for response, cell in zip(self._returned, _END_CELLS, strict=False)
        ]
        entering = self._entering_fluxes(leaving, returned)

        known = np.concatenate([np.ones((self.cells, 1)), entering], axis=1)[..., None]
        defects = defect_responses @ known
        unknowns = self.responses @ np.concatenate([known, defects], axis=1)
        return NodalSolution(
            moments=unknowns.reshape(self.cells, self.nodes, -1) @ self.streaming.to_moments.T,
            defects=defects.reshape(self.cells, self.nodes, -1),
            entering=entering.reshape(self.cells, 2, -1),
            leaving=(leaving @ known).reshape(self.cells, 2, -1),
        )

    def _require_memory(self) -> None:
        """Refuse a system whose responses and faces would pass the limit."""
        doubles_per_cell = self._cell.inputs.size + _FACE_DOUBLES * self.streaming.orders**2
        if 8 * self.cells * doubles_per_cell > MAX_MEMORY:
            raise SettingsError(
                f"a direct solve on {self.cells:,} cells needs more than the limit of "
                f"{MAX_MEMORY // 2**30} GiB of memory: use a lower order or a larger tolerance"
            )

    def _solve_cells(self, collisions: Collisions, known: Mapping[int, Array]) -> Array:
        """Step 1: the responses [cell, unknown, input], by an LU factorisation of each cell."""
        streaming, size = self.streaming, self.streaming.space.size
        unknowns, inputs = self._cell.inputs.shape
        # Each cell's right sides are in Fortran's order, so that LAPACK need not copy them.
        responses = np.empty((self.cells, 1 + inputs, unknowns)).swapaxes(1, 2)
        sources = collisions.source @ streaming.to_unknowns.T
        responses[..., _SOURCE] = sources.reshape(self.cells, -1)
        responses[..., _AFTER_SOURCE] = self._cell.inputs

        operators = np.array([material.matrix for material in collisions.materials])
        operators = streaming.to_unknowns @ operators @ streaming.to_moments
        operators[:, 0] = 0.0  # scattering keeps the density,
        operators[:, :, 0] = 0.0  # and leaves the isotropic state alone

        matrix = np.empty_like(self._cell.matrix, order="F")
        # [node, row, column]: a writable view of the blocks that join each node to itself.
        node_blocks = np.einsum("ibia->iab", matrix.T.reshape(self.nodes, size, self.nodes, size))
        chunk = max(_CHUNK_DOUBLES // (self.nodes * size**2), 1)
        for first in range(0, self.cells, chunk):
            cells = slice(first, first + chunk)
            cell_operators = operators[collisions.material_of_cell[cells], None]
            losses = collisions.scattering[cells, :, None, None] * cell_operators
            losses += collisions.absorption[cells, :, None, None] * np.eye(size)
            for cell, loss in enumerate(losses, first):
                if cell in known:
                    responses[cell] = known[cell]
                    continue
                matrix[:] = self._cell.matrix
                node_blocks += loss  # this changes `matrix`
                if collisions.viscosity is not None and collisions.viscosity[cell]:
                    matrix += collisions.viscosity[cell] * _less_mean(self.nodes, size)
                # LAPACK overwrites the right sides in `responses` with the solutions.
                *_, singular = lapack.dgesv(
                    matrix, responses[cell], overwrite_a=True, overwrite_b=True
                )
                if singular:
                    raise NoSteadyStateError(SINGULAR)
        return responses

    def _response_of(self, rows: Array, responses: Array) -> Array:
        """[..., row, input]: the response of rows on a cell's unknowns and defects."""
        unknowns = responses.shape[-2]
        result = rows[:, :unknowns] @ responses
        result[..., self._defects] += rows[:, unknowns:]
        return np.asarray(result)

    def _wall_response(self, side: int) -> Array:
        """[n, input]: the response of what the left wall (0) or the right one (1) returns."""
        streaming, end = self.streaming, _END_CELLS[side]
        returned = self.walls[side].returned
        if not returned.any():
            return np.zeros((streaming.orders, self.responses.shape[2]))
        if side == 1:  # the condition sees the node, and gives the flux, in a mirror
            returned = -streaming.parity[:, None] * returned @ streaming.mirror
        rows = np.zeros((streaming.orders, self.nodes, streaming.extended))
        rows[:, end] = returned
        return self._response_of(streaming.on_unknowns(rows), self.responses[end])

    def _eliminate_defects(self, gradients: Array | None) -> Array:
        """Step 2: the response [cell, defect, known input] of the defects themselves."""
        streaming, size = self.streaming, self.streaming.space.size
        count = self.nodes * streaming.defects
        if gradients is None:
            return np.zeros((self.cells, count, self._known.stop))
        to_interval_moments = streaming.to_moments.reshape(streaming.defects, -1, size)
        by_unknowns = (gradients[..., None, :] @ to_interval_moments)[..., 0, :]
        by_inputs = by_unknowns @ self.responses.reshape(self.cells, self.nodes, size, -1)
        by_inputs = by_inputs.reshape(self.cells, count, -1)
        try:
            feedback = np.eye(count) - by_inputs[..., self._defects]
            return np.asarray(np.linalg.solve(feedback, by_inputs[..., self._known]), float)
        except np.linalg.LinAlgError:
            raise NoSteadyStateError(SINGULAR) from None

    def _without_defects(self, responses: Array, defect_responses: Array) -> Array:
        """Responses to all inputs as responses to the known ones, on which the defects depend."""
        return responses[..., self._known] + responses[..., self._defects] @ defect_responses

    def _entering_fluxes(self, leaving: Array, returned: list[Array]) -> Array:
        """Step 3: [cell, side and n], from the responses of what leaves and what walls return."""
        orders, sender = self.streaming.orders, self._faces.sender
        sent = np.stack([leaving[sender[:, 0], :orders], leaving[sender[:, 1], orders:]], axis=1)
        if self.walls:
            left, right = self.walls
            sent[0, 0] = returned[0]
            sent[0, 0, :, _SOURCE] += left.given
            sent[-1, 1] = returned[1]  # already mirrored, whereas `given` is that of a left wall
            sent[-1, 1, :, _SOURCE] -= self.streaming.parity * right.given
        return self._faces.solve(sent[..., _SOURCE], sent[..., _AFTER_SOURCE])


@lru_cache(maxsize=8)
def _less_mean(nodes: int, size: int) -> Array:
    """The matrix on a cell's unknowns that takes from each node the mean of the cell."""
    return np.asarray(np.kron(np.eye(nodes) - element(nodes - 1).weights, np.eye(size)), float)
