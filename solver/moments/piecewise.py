"""Piecewise polynomials, each given by its values on the Gauss–Lobatto nodes of its piece."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial

from kershaw.solver.moments.basis import LEGENDRE, Array, Indices
from kershaw.solver.moments.quadrature import cut_at, gauss, lobatto, summed


class Element:
    """The reference element: the polynomials of one degree on [−1, 1], in a nodal basis.

    The Lagrange polynomial ℓ_i is one at Gauss–Lobatto node i and zero at the others.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.nodes, weights = lobatto(degree + 1)
        self.weights = weights / 2  # of each node in the mean
        # From the values at the nodes to the coefficients of the powers, and of the P_j.
        self.to_powers = np.linalg.inv(np.vander(self.nodes, increasing=True))
        legendre = LEGENDRE.at(self.nodes, degree)
        self.to_legendre = np.linalg.inv(legendre)
        # From the means of f·P_j to the nodal values of the L² projection of f.
        self.projection = legendre * (2 * np.arange(degree + 1) + 1)

    def at(self, xi: Array) -> Array:
        """The value of each ℓ_i at the points ξ, on a new last axis."""
        points = np.ravel(xi)
        powers = np.ones((self.degree + 1, points.size))
        for n in range(self.degree):
            np.multiply(powers[n], points, out=powers[n + 1])
        values = powers.T @ self.to_powers
        return values.reshape(*np.shape(xi), self.degree + 1)

    @cached_property
    def derivative(self) -> Array:
        """ℓ_i′(x_j), as [i, j]."""
        return np.asarray(polynomial.polyval(self.nodes, polynomial.polyder(self.to_powers)))

    @cached_property
    def volume(self) -> Array:
        """The Galerkin volume term w_j ℓ_i′(x_j)/(w_i/2), as [i, j].

        It is what the flux at node j gives node i, in a cell of unit width.
        """
        return np.asarray(2 * self.derivative * self.weights / self.weights[:, None])

    @cached_property
    def antiderivative(self) -> Array:
        """The coefficients of the powers in the integral of each ℓ_i from −1, as [power, i]."""
        return np.asarray(polynomial.polyint(self.to_powers, lbnd=-1))

    @cached_property
    def integration(self) -> Array:
        """The integral of ℓ_i from −1 to node j, as [i, j]."""
        matrix = polynomial.polyval(self.nodes, self.antiderivative)
        # At the two ends, the integrals are known without rounding.
        matrix[:, 0] = 0.0
        matrix[:, -1] = 2 * self.weights
        return np.asarray(matrix)


element = cache(Element)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several functions of z, the columns, that are polynomials on the same pieces.

    The outer pieces go on beyond the edges, with the values that they have there.
    """

    edges: Array  # [piece + 1], ascending
    values: Array  # [piece, node, column]

    @property
    def element(self) -> Element:
        """The reference element of the pieces."""
        return element(self.values.shape[1] - 1)

    @property
    def means(self) -> Array:
        """The mean over each piece, as [piece, column]."""
        return self.element.weights @ self.values

    @property
    def nodes(self) -> Array:
        """The points [piece, node] at which the `values` are given."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * (self.element.nodes + 1) / 2

    @cached_property
    def integral(self) -> "Piecewise":
        """The integrals of the columns from the first edge on, which have one degree more."""
        widths = np.diff(self.edges)[:, None]
        whole = widths * self.means
        before = np.cumsum(np.concatenate([0 * whole[:1], whole[:-1]]), axis=0)
        nodes = element(self.element.degree + 1).nodes
        integration = polynomial.polyval(nodes, self.element.antiderivative).T
        integration[[0, -1]] = 0 * self.element.weights, 2 * self.element.weights  # no rounding
        within = widths[..., None] / 2 * (integration @ self.values)
        return Piecewise(self.edges, before[:, None] + within)

    def just_before(self, z: Array) -> Array:
        """The values [point, column] at any points. An edge belongs to the piece on its left."""
        return self.on(z[:, None], np.searchsorted(self.edges[1:-1], z, "left"))[:, 0]

    def piece(self, z: Array) -> Indices:
        """The piece in which each point lies. An edge belongs to the piece on its right."""
        return np.searchsorted(self.edges[1:-1], z, "right")

    def on(self, z: Array, piece: Indices | None = None) -> Array:
        """The values [row, point, column] at points z [row, point].

        Each row must lie within one piece. That is `piece` [row], or else the one at its middle.
        """
        if piece is None:
            piece = self.piece((z[:, 0] + z[:, -1]) / 2)
        if self.element.degree == 0:
            return np.repeat(self.values[piece], z.shape[1], axis=1)
        low = self.edges[piece, None]
        high = self.edges[piece + 1, None]
        xi = np.clip(2 * (z - low) / (high - low) - 1, -1, 1)
        return np.asarray(self.element.at(xi) @ self.values[piece])

    def overlaps(self, edges: Array) -> tuple[Indices, Indices, Array, Array]:
        """The overlaps of the pieces with the cells between other edges.

        Returns each overlap's cell, its piece, its width, and its means as [overlap, column].
        """
        cell, low, high = cut_at(edges[:-1], edges[1:], self.edges[1:-1])
        piece = self.piece(low)
        widths = high - low
        x, weights = gauss(self.element.degree // 2 + 1)
        z = low[:, None] + widths[:, None] * (x + 1) / 2
        means = weights / 2 @ self.on(z, piece)
        return cell, piece, widths, means

    def means_over(self, edges: Array) -> Array:
        """The exact means over the cells between other edges, as [cell, column]."""
        cell, _, widths, means = self.overlaps(edges)
        integrals = summed(widths[:, None] * means, cell)
        return integrals / np.diff(edges)[:, None]
