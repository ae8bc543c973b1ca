"""R(c) = 0 as a linear system, for a closure whose Jacobian is frozen.

It is solved by static condensation, which transport codes know as the response-matrix method.

1. Each cell is solved once for its *response* to every input: its source, each flux that enters
   it, and each defect of the closure (`streaming.py` explains those). That is `responses.py`.
2. A Jacobian ties the defects to the moments. A small system in each cell eliminates them, so that
   only the *known inputs* remain: the source and the entering fluxes.
3. A banded system gives the entering fluxes of all cells. That is `faces.py`.

A new Jacobian repeats only the last two steps. Time and memory are linear in the cells.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kershaw.errors import NoSteadyStateError, SettingsError
from kershaw.solver.implicit.faces import SINGULAR, FaceFactors, face_system
from kershaw.solver.implicit.responses import AFTER_SOURCE, SOURCE, Collisions, Responses
from kershaw.solver.implicit.streaming import Streaming, leaving_a_cell
from kershaw.solver.implicit.walls import WallCondition
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.settings import MAX_MEMORY

# The face system takes about this many doubles for each cell and each pair of orders.
_FACE_DOUBLES = 40
_END_CELLS = 0, -1  # the cell, and the node in it, at the left wall and at the right one


class NodalSolution(NamedTuple):
    """The solution of one linear system."""

    moments: Array  # [cell, node, moment]
    defects: Array  # [cell, node, interval]; the last axis is empty for a linear model
    entering: Array  # [cell, from the left or from the right, n]
    leaving: Array  # [cell, to the right or to the left, n]

    def net_inflow(self, side: int) -> float:
        """The net inward current, per area, through the left wall (0) or the right one (1)."""
        if side == 0:
            return float(self.entering[0, 0, 0] + self.leaving[0, 1, 0])
        return -float(self.entering[-1, 1, 0] + self.leaving[-1, 0, 0])


class System:
    """The Galerkin equations on one mesh. Making it does step 1, and `solve` does steps 2 and 3.

    `inherited` and `reusable` are those of `Responses`.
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
        self._out_of_cell = leaving_a_cell(streaming, self.nodes - 1)
        self._reusable = reusable
        self._require_memory()
        self._known = slice(None, 1 + 2 * streaming.orders)  # the source and the entering fluxes
        self._defects = slice(self._known.stop, None)
        self.responses = Responses(streaming, collisions, inherited, reusable)
        self._leaving = self._response_of(self._out_of_cell, self.responses.values)
        self._linear_factors: FaceFactors | None = None

    def set_source(self, source: Array) -> None:
        """Give a `reusable` system another source [cell, node, moment], times Δz."""
        self.responses.set_source(source)
        unknowns = self.responses.values[..., SOURCE]
        self._leaving[..., SOURCE] = unknowns @ self._out_of_cell[:, : unknowns.shape[1]].T

    def solve(self, walls: list[WallCondition], gradients: Array | None = None) -> NodalSolution:
        """The solution in which defects = `gradients` · moments, or without them zero.

        `gradients` is [cell, node, interval, n]. A periodic slab has no `walls`. Between solves
        without gradients, walls may differ only in what is given.
        """
        defect_responses = self._eliminate_defects(gradients)
        leaving = self._without_defects(self._leaving, defect_responses)
        sent = self._sent(leaving, walls, defect_responses)
        faces = face_system(self.cells, self.streaming.orders, periodic=not walls)
        if gradients is None and self._reusable:
            self._linear_factors = self._linear_factors or faces.factors(sent[..., AFTER_SOURCE])
            factors = self._linear_factors
        else:
            factors = faces.factors(sent[..., AFTER_SOURCE])

        inputs = np.ones((self.cells, self.responses.values.shape[2], 1))
        known = inputs[:, self._known]
        entering = faces.solve(factors, sent[..., SOURCE])
        known[:, AFTER_SOURCE, 0] = entering
        inputs[:, self._defects] = 0.0 if defect_responses is None else defect_responses @ known
        unknowns = (self.responses.values @ inputs).reshape(self.cells * self.nodes, -1)
        return NodalSolution(
            moments=(unknowns @ self.streaming.to_moments.T).reshape(self.cells, self.nodes, -1),
            defects=inputs[:, self._defects].reshape(self.cells, self.nodes, -1),
            entering=entering.reshape(self.cells, 2, -1),
            leaving=(leaving @ known).reshape(self.cells, 2, -1),
        )

    def _require_memory(self) -> None:
        """Refuse a system whose responses and faces would pass the limit."""
        streaming = self.streaming
        unknowns = self.nodes * streaming.space.size
        inputs = 2 * streaming.orders + self.nodes * streaming.defects
        doubles_per_cell = unknowns * inputs + _FACE_DOUBLES * streaming.orders**2
        if self._reusable:
            doubles_per_cell += unknowns**2
        if 8 * self.cells * doubles_per_cell > MAX_MEMORY:
            raise SettingsError(
                f"a direct solve on {self.cells:,} cells needs more than the limit of "
                f"{MAX_MEMORY // 2**30} GiB of memory: use a lower order or a larger tolerance"
            )

    def _response_of(self, rows: Array, responses: Array) -> Array:
        """[..., row, input]: the response of rows on a cell's unknowns and defects."""
        unknowns = responses.shape[-2]
        result = rows[:, :unknowns] @ responses
        result[..., self._defects] += rows[:, unknowns:]
        return np.asarray(result)

    def _eliminate_defects(self, gradients: Array | None) -> Array | None:
        """Step 2: the response [cell, defect, known input] of the defects, if there are any."""
        if gradients is None:
            return None
        streaming, size = self.streaming, self.streaming.space.size
        count = self.nodes * streaming.defects
        to_interval_moments = streaming.to_moments.reshape(streaming.defects, -1, size)
        by_unknowns = (gradients[..., None, :] @ to_interval_moments)[..., 0, :]
        by_inputs = by_unknowns @ self.responses.values.reshape(self.cells, self.nodes, size, -1)
        by_inputs = by_inputs.reshape(self.cells, count, -1)
        try:
            feedback = np.eye(count) - by_inputs[..., self._defects]
            return np.asarray(np.linalg.solve(feedback, by_inputs[..., self._known]), float)
        except np.linalg.LinAlgError:
            raise NoSteadyStateError(SINGULAR) from None

    def _without_defects(self, responses: Array, defect_responses: Array | None) -> Array:
        """Responses to all inputs as responses to the known ones, on which the defects depend."""
        if defect_responses is None:
            return responses[..., self._known]
        return responses[..., self._known] + responses[..., self._defects] @ defect_responses

    def _sent(
        self, leaving: Array, walls: list[WallCondition], defect_responses: Array | None
    ) -> Array:
        """[cell, side, n, known input]: what enters each cell, as a response of its sender.

        The sender is the neighbour on that side. At a wall it is the cell itself.
        """
        orders = self.streaming.orders
        rightward, leftward = leaving[:, :orders], leaving[:, orders:]
        sent = np.zeros((self.cells, 2, *rightward.shape[1:]))
        sent[1:, 0] = rightward[:-1]
        sent[:-1, 1] = leftward[1:]
        if not walls:
            sent[0, 0] = rightward[-1]
            sent[-1, 1] = leftward[0]
            return sent

        for side, (wall, end) in enumerate(zip(walls, _END_CELLS, strict=True)):
            if wall.returned.any():
                own_defects = None if defect_responses is None else defect_responses[end]
                sent[end, side] = self._without_defects(self._returned(wall, side), own_defects)
        left, right = walls
        sent[0, 0, :, SOURCE] += left.given
        sent[-1, 1, :, SOURCE] -= self.streaming.parity * right.given  # in a mirror
        return sent

    def _returned(self, wall: WallCondition, side: int) -> Array:
        """[n, input]: the response of what the left wall (0) or the right one (1) returns."""
        streaming, end = self.streaming, _END_CELLS[side]
        returned = wall.returned
        if side == 1:  # the condition sees the node, and gives the flux, in a mirror
            returned = -streaming.parity[:, None] * returned @ streaming.mirror
        rows = np.zeros((streaming.orders, self.nodes, streaming.extended))
        rows[:, end] = returned
        return self._response_of(streaming.on_unknowns(rows), self.responses.values[end])
