"""The streaming operator of one cell, as matrices.

Any closure is the linear one, P_N, plus a *defect*: the amount by which its moment N + 1 differs
from P_N's, one number for each angular interval. So the fluxes of `galerkin/definition.py` are
linear in the *extended moments* of a node, which are its moments followed by its defects. A linear
model has no defects.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.shapes import Shape, flat
from kershaw.solver.moments.basis import LEGENDRE, Array, last_moment, parity
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.moments.space import Space

_ZERO_SPEED = 1e-12  # the middle node of an odd Gauss rule is zero but for rounding
_TERMS = 4  # of streaming, in the order of `Streaming.on_a_node`


class EmptyCells(NamedTuple):
    """The equations of cells without collisions: matrix · unknowns = inputs · (entering, defects).

    The unknowns are those of `Streaming.to_unknowns`, node after node. What enters is the flux from
    the left and then that from the right, each with the orders 0 … N. The equations are on the last
    axis, which is LAPACK's order.
    """

    matrices: Array  # [cell, unknown, equation]
    inputs: Array  # [cell, entering and defects, equation]


class Streaming:
    """The fluxes of one model, as matrices on the extended moments of a node.

    With `upwind`, a linear full-range model takes the upwind flux of its characteristics at faces,
    in place of the Lax–Friedrichs flux. Half-range models are upwinded in any case, yet their
    attribute `upwind` is false: it marks only that special flux.
    """

    def __init__(self, space: Space, linear: bool, upwind: bool) -> None:
        self.space = space
        self.orders = space.order + 1  # the moments of one interval, and the length of a face flux
        self.defects = 0 if linear else space.interval_count
        self.extended = space.size + self.defects
        self.upwind = upwind and space.interval_count == 1
        self.parity = parity(space.order)  # what μ → −μ does to each order
        # The gradient of P_N's moment N + 1 by the lower ones.
        self.linear_gradient = last_moment(
            np.eye(self.orders), np.zeros(self.orders), space.basis, LEGENDRE
        )
        # P_N's characteristic speeds in x, and its eigenvectors as columns.
        nodes, weights = gauss(self.orders)
        self.speeds = np.where(abs(nodes) < _ZERO_SPEED, 0.0, nodes)
        self.eigenvectors = space.basis.at(nodes, space.order).T * weights

    @cached_property
    def closed(self) -> Array:
        """[interval, 0 … N + 1, extended]: the moments of each interval, with the closure's."""
        size, intervals = self.space.size, self.space.interval_count
        known = np.eye(size, self.extended).reshape(intervals, self.orders, -1)
        last = self.linear_gradient @ known + np.eye(intervals, self.extended, size)
        return np.concatenate([known, last[:, None]], axis=1)

    @cached_property
    def _times_x(self) -> Array:
        """[interval, n, extended]: ⟨x b_n ψ⟩, where x runs from −1 to 1 on each interval."""
        return self.space.basis.times_mu(self.closed.swapaxes(1, 2)).swapaxes(1, 2)

    @cached_property
    def flux(self) -> Array:
        """[moment, extended]: F = ⟨μ b_n ψ⟩."""
        centre, scale = self.space.frames.T[..., None, None]
        by_interval = centre * self.closed[:, :-1] + scale * self._times_x
        return np.reshape(by_interval, (self.space.size, -1))

    @cached_property
    def rightward(self) -> Array:
        """[n, extended]: the flux that a node passes through a face on its right."""
        if self.upwind:
            return self._of_characteristics(np.maximum(self.speeds, 0))
        return np.asarray((self._times_x[0] + self.closed[0, :-1]) / 2)

    @cached_property
    def leftward(self) -> Array:
        """[n, extended]: the flux that it passes through a face on its left, which is negative."""
        if self.upwind:
            return self._of_characteristics(np.minimum(self.speeds, 0))
        return np.asarray((self._times_x[-1] - self.closed[-1, :-1]) / 2)

    @cached_property
    def on_a_node(self) -> Array:
        """[term, unknown, unknown or defect]: the four terms of streaming, from one node.

        They are the flux, what it passes to the left and to the right, and the angular term.
        """
        terms = np.zeros((_TERMS, self.space.size, self.extended))
        terms[0] = self.flux
        terms[1, -self.orders :] = self.leftward
        terms[2, : self.orders] = self.rightward
        terms[3] = np.tensordot(self.space.turning, self.closed, 2)
        rows = (self.to_unknowns @ terms).reshape(-1, 1, self.extended)
        return self.on_unknowns(rows).reshape(terms.shape)

    @cached_property
    def slowness(self) -> Array:
        """[n, n]: from a flux to the right to the moments that carry it, by the linear closure."""
        centre, scale = self.space.frames[0]
        speeds = centre + scale * self.speeds
        reciprocals = np.divide(1, speeds, out=np.zeros(self.orders), where=speeds > 0)
        return self._of_characteristics(reciprocals)

    @cached_property
    def mirror(self) -> Array:
        """[extended, extended]: μ → −μ, which swaps the intervals and negates odd orders."""
        size = self.space.size
        defect_signs = np.full(self.defects, -self.parity[-1])  # those of the order N + 1
        matrix = np.zeros((self.extended, self.extended))
        matrix[:size, :size] = self.space.mirror
        matrix[size:, size:] = np.diag(defect_signs)[::-1]
        return matrix

    @cached_property
    def to_unknowns(self) -> Array:
        """[unknown, moment]. The unknowns are the density, and the moments' anisotropic part.

        Scattering is then exactly zero in the first row and column. So rounding loses no mass, even
        where σ_s Δz is huge.
        """
        matrix = np.eye(self.space.size)
        matrix[0] = self.space.density(np.eye(self.space.size))
        matrix[1:] -= self.space.isotropic[1:, None] * matrix[0]
        return matrix

    @cached_property
    def to_moments(self) -> Array:
        """[moment, unknown]: the inverse of `to_unknowns`."""
        matrix = np.eye(self.space.size)
        matrix[:, 0] = self.space.isotropic
        matrix[0, 1:] = -self.to_unknowns[0, 1:]
        return matrix

    def on_unknowns(self, rows: Array) -> Array:
        """Rows [row, node, extended] as rows on a cell's unknowns, and then on its defects."""
        on_moments = rows[..., : self.space.size] @ self.to_moments
        on_defects = rows[..., self.space.size :]
        return np.hstack([on_moments.reshape(len(rows), -1), on_defects.reshape(len(rows), -1)])

    def _of_characteristics(self, factors: Array) -> Array:
        """The matrix that multiplies each of P_N's characteristics by its factor."""
        return np.asarray(self.eigenvectors * factors @ np.linalg.inv(self.eigenvectors))


streaming_of = lru_cache(maxsize=32)(Streaming)  # so that its matrices are made once


def empty_cells(streaming: Streaming, shapes: Shape) -> EmptyCells:
    """The volume, face and angular terms of some cells, each times Δz."""
    cells, nodes, _ = shapes.volume.shape
    size, orders = streaming.space.size, streaming.orders
    from_left, from_right = shapes.lift.swapaxes(0, 1)
    couplings = np.zeros((cells, nodes, nodes, _TERMS))  # [cell, from node j, to node i, term]
    couplings[..., 0] = shapes.volume.swapaxes(1, 2)
    couplings[:, 0, :, 1] = from_left
    couplings[:, -1, :, 2] = -from_right
    couplings[..., 3] = shapes.turning.swapaxes(1, 2)
    by_cause = streaming.on_a_node.transpose(2, 0, 1)  # [unknown or defect, term, unknown]
    by_unknowns = -couplings[:, :, None] @ by_cause[:size]  # [cell, j, unknown, i, unknown]
    by_defects = couplings[:, :, None] @ by_cause[size:]

    by_left_flux = from_left[:, None, :, None] * streaming.to_unknowns.T[:orders, None]
    by_right_flux = -from_right[:, None, :, None] * streaming.to_unknowns.T[-orders:, None]
    inputs = [by_left_flux, by_right_flux, by_defects.reshape(cells, -1, nodes, size)]
    return EmptyCells(
        matrices=by_unknowns.reshape(cells, nodes * size, -1),
        inputs=np.concatenate(inputs, axis=1).reshape(cells, -1, nodes * size),
    )


@lru_cache(maxsize=32)
def flat_cell(streaming: Streaming, degree: int) -> EmptyCells:
    """`empty_cells` for one cell of a slab, which stands for all."""
    return empty_cells(streaming, flat(degree))


@lru_cache(maxsize=32)
def leaving_a_cell(streaming: Streaming, degree: int) -> Array:
    """[to the right and to the left, unknowns and defects]: the fluxes out of any cell."""
    leaving = np.zeros((2 * streaming.orders, degree + 1, streaming.extended))
    leaving[: streaming.orders, -1] = streaming.rightward
    leaving[streaming.orders :, 0] = streaming.leftward
    return streaming.on_unknowns(leaving)
