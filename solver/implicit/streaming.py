"""The streaming operator of one cell, as matrices.

Any closure is the linear one, P_N, plus a *defect*: the amount by which its moment N + 1 differs
from P_N's, one number for each angular interval. So the fluxes of `galerkin/definition.py` are
linear in the *extended moments* of a node, which are its moments followed by its defects. A linear
model has no defects.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import LEGENDRE, Array, last_moment
from kershaw.solver.moments.piecewise import element
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.moments.space import Space

_ZERO_SPEED = 1e-12  # the middle node of an odd Gauss rule is zero but for rounding


class EmptyCell(NamedTuple):
    """The equations of a cell without collisions: matrix · unknowns = inputs · (entering, defects).

    The unknowns are those of `Streaming.to_unknowns`, node after node. What enters is the flux from
    the left and then that from the right, each with the orders 0 … N.
    """

    matrix: Array  # [unknown, unknown], in Fortran's order
    inputs: Array  # [unknown, entering and defects], in Fortran's order
    leaving: Array  # [to the right and to the left, unknowns and defects]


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
        self.parity = (-1.0) ** np.arange(self.orders)  # what μ → −μ does to each order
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
        moment_signs = np.tile(self.parity, self.space.interval_count)
        defect_signs = np.full(self.defects, -self.parity[-1])
        swapped_moments = np.arange(size).reshape(-1, self.orders)[::-1].ravel()
        swapped_defects = size + np.arange(self.defects)[::-1]
        signs = np.diag(np.concatenate([moment_signs, defect_signs]))
        return np.asarray(signs[np.concatenate([swapped_moments, swapped_defects])])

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


@lru_cache(maxsize=32)
def empty_cell(streaming: Streaming, degree: int) -> EmptyCell:
    """The volume and face terms of a cell with polynomials of this degree, each times Δz."""
    polynomials = element(degree)
    nodes, size, orders = degree + 1, streaming.space.size, streaming.orders
    first_interval, last_interval = slice(None, orders), slice(-orders, None)
    lift = 1 / polynomials.weights[0]  # 2/w_0: from a flux at a face to a rate at its node

    # [node, moment, node, extended]: the rates that the cell's own nodes give.
    rates = polynomials.volume[:, None, :, None] * streaming.flux[:, None]
    rates[0, last_interval, 0] += lift * streaming.leftward
    rates[-1, first_interval, -1] -= lift * streaming.rightward
    rates = np.einsum("um,imje->iuje", streaming.to_unknowns, rates)
    rates = streaming.on_unknowns(rates.reshape(nodes * size, nodes, -1))
    by_unknowns, by_defects = np.hsplit(rates, [nodes * size])

    entering = np.zeros((nodes, size, 2 * orders))
    entering[0, first_interval, :orders] = lift * np.eye(orders)
    entering[-1, last_interval, orders:] = -lift * np.eye(orders)
    by_entering = (streaming.to_unknowns @ entering).reshape(nodes * size, -1)

    leaving = np.zeros((2 * orders, nodes, streaming.extended))
    leaving[:orders, -1] = streaming.rightward
    leaving[orders:, 0] = streaming.leftward
    return EmptyCell(
        matrix=np.asfortranarray(-by_unknowns),
        inputs=np.asfortranarray(np.hstack([by_entering, by_defects])),
        leaving=streaming.on_unknowns(leaving),
    )
