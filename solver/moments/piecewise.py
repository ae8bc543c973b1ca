"""Piecewise polynomials, each given by its values on the Gauss–Lobatto nodes of its piece."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.quadrature import cut_at, gauss, lobatto, summed


class Element:
    """The polynomials of one degree on [−1, 1]. ℓ_i is one at node i and zero at the others."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.nodes, weights = lobatto(degree + 1)
        self.weights = weights / 2  # of each node in the mean
        self.to_powers = np.linalg.inv(np.vander(self.nodes, increasing=True))
        legendre = LEGENDRE.at(self.nodes, degree)
        self.to_legendre = np.linalg.inv(legendre)
        self.projection = legendre * (2 * np.arange(degree + 1) + 1)  # from the means of f·P_j

    def at(self, xi: Array) -> Array:
        """Each ℓ_i, on a new last axis."""
        powers, flat = np.ones((self.degree + 1, np.size(xi))), np.ravel(xi)
        for n in range(self.degree):
            np.multiply(powers[n], flat, out=powers[n + 1])
        return (powers.T @ self.to_powers).reshape(*np.shape(xi), self.degree + 1)

    @cached_property
    def volume(self) -> Array:
        """w_j ℓ_i′(x_j)/(w_i/2): what the flux at node j gives node i, in a cell of unit width."""
        slopes = np.polynomial.polynomial.polyder(self.to_powers)
        derivative = np.polynomial.polynomial.polyval(self.nodes, slopes)
        return np.asarray(2 * derivative * self.weights / self.weights[:, None])

    @cached_property
    def antiderivative(self) -> Array:
        """The coefficients of the powers in the integral of each ℓ_i from −1, as [power, i]."""
        return np.asarray(np.polynomial.polynomial.polyint(self.to_powers, lbnd=-1))

    @cached_property
    def integration(self) -> Array:
        """[i, j]: the integral of ℓ_i from −1 to node j."""
        matrix = np.polynomial.polynomial.polyval(self.nodes, self.antiderivative)
        matrix[:, 0], matrix[:, -1] = 0.0, 2 * self.weights
        return np.asarray(matrix)


element = cache(Element)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`values` is [piece, node, column]. The outer pieces go on beyond the edges."""

    edges: Array
    values: Array

    @property
    def element(self) -> Element:
        """Of each piece."""
        return element(self.values.shape[1] - 1)

    @property
    def means(self) -> Array:
        """[piece, column]."""
        return self.element.weights @ self.values

    def piece(self, z: Array) -> NDArray[np.intp]:
        """Where points lie. An edge belongs to the piece on its right."""
        return np.searchsorted(self.edges[1:-1], z, "right")

    def on(self, z: Array, piece: NDArray[np.intp] | None = None) -> Array:
        """[row, point, column], for rows of points that each lie within one piece."""
        piece = self.piece((z[:, 0] + z[:, -1]) / 2) if piece is None else piece
        if self.element.degree == 0:
            return np.repeat(self.values[piece], z.shape[1], axis=1)
        low, high = self.edges[piece, None], self.edges[piece + 1, None]
        xi = np.clip(2 * (z - low) / (high - low) - 1, -1, 1)
        return np.asarray(self.element.at(xi) @ self.values[piece])

    def overlaps(self, edges: Array) -> tuple[NDArray[np.intp], NDArray[np.intp], Array, Array]:
        """Where other cells meet the pieces: the cell, the piece, the width and the mean."""
        cell, low, high = cut_at(edges[:-1], edges[1:], self.edges[1:-1])
        (x, weights), piece = gauss(self.element.degree // 2 + 1), self.piece(low)
        z = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        return cell, piece, high - low, weights / 2 @ self.on(z, piece)

    def means_over(self, edges: Array) -> Array:
        """[cell, column]."""
        cell, _, widths, means = self.overlaps(edges)
        return summed(widths[:, None] * means, cell) / np.diff(edges)[:, None]
