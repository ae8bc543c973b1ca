"""The moments that a model keeps: those of orders 0 … N on each of a list of angular intervals.

On each interval they are ⟨b_n(x) ψ⟩, where x rises with μ from −1 to 1. The first interval holds
all that moves to the right and the last all that moves to the left. So with X for ⟨x b_n ψ⟩, a face
passes (X + c)/2 of the first and (X − c)/2 of the last. On halves that is the exact upwind flux,
and on the full range it is Lax–Friedrichs'.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from kershaw.solver.moments.basis import LEGENDRE, Array, Basis, Range, conversion, parity
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.moments.sets import NON_NEGATIVE, RealizableSet

FULL: tuple[Range, ...] = ((-1.0, 1.0),)
HALVES: tuple[Range, ...] = ((0.0, 1.0), (-1.0, 0.0))

# A long Legendre series is evaluated at so many nodes at a time, to bound the memory it takes.
_NODES_AT_A_TIME = 512


@dataclass(frozen=True)
class Space:
    """A basis, an order and angular intervals, and the set of its moments that are realizable.

    A vector of the space has the moments 0 … N of one interval after those of another.
    """

    basis: Basis
    order: int
    intervals: tuple[Range, ...] = FULL
    realizable_set: RealizableSet = NON_NEGATIVE  # on each interval

    @property
    def interval_count(self) -> int:
        """The number of angular intervals."""
        return len(self.intervals)

    @property
    def size(self) -> int:
        """The number of moments, over all intervals."""
        return self.interval_count * (self.order + 1)

    @property
    def without_ceiling(self) -> "Space":
        """The same moments for what need only be non-negative, such as a source."""
        return space_of(self.basis, self.order, self.intervals)

    @cached_property
    def frames(self) -> Array:
        """The centre and the half width in μ = centre + half_width·x, as [interval, 2]."""
        return np.array([[(low + high) / 2, (high - low) / 2] for low, high in self.intervals])

    @cached_property
    def centres(self) -> Array:
        """The μ at the middle of each interval."""
        return self.frames[:, 0]

    @cached_property
    def half_widths(self) -> Array:
        """Half the width of each interval, which is its fraction of an isotropic density."""
        return self.frames[:, 1]

    @cached_property
    def isotropic(self) -> Array:
        """The moments [size] of the isotropic distribution of unit density."""
        return np.outer(self.half_widths, self.basis.isotropic(self.order)).ravel()

    @cached_property
    def mirror(self) -> Array:
        """[moment, moment]: μ → −μ, which swaps the intervals and negates odd orders."""
        signs = np.tile(parity(self.order), self.interval_count)
        swapped = np.arange(self.size).reshape(self.interval_count, -1)[::-1].ravel()
        return np.asarray(np.diag(signs)[swapped])

    @cached_property
    def turning(self) -> Array:
        """[moment, interval, 0 … N + 1]: the angular term of a sphere, on the closed moments.

        Along a ray, μ grows at the rate (1 − μ²)/r. That adds this matrix over r to the rates of
        the moments: ⟨(1 − μ²) b_n′ ψ⟩, and on two halves what crosses μ = 0 from the inward one.
        There, ψ is taken as the end value of the polynomial with that half's moments.
        """
        orders = self.order + 1
        x, _ = gauss(orders + 1)
        closed_basis = self.basis.at(x, orders)  # [point, 0 … N + 1]
        in_legendre = conversion(LEGENDRE, self.basis, self.order)  # [n, l]
        slopes = legendre.legval(x, legendre.legder(in_legendre.T))  # [n, point], by x
        matrix = np.zeros((self.interval_count, orders, self.interval_count, orders + 1))
        for interval, (centre, scale) in enumerate(self.frames):
            values = (1 - (centre + scale * x) ** 2) * slopes / scale
            matrix[interval, :, interval] = np.linalg.solve(closed_basis, values.T).T
        if self.intervals == HALVES:
            crossing = (2 * np.arange(orders) + 1) @ conversion(self.basis, LEGENDRE, self.order)
            at_lower_end, at_upper_end = self.basis.at(np.array([-1.0, 1.0]), self.order)
            matrix[0, :, 1, :-1] += np.outer(at_lower_end, crossing)
            matrix[1, :, 1, :-1] -= np.outer(at_upper_end, crossing)
        return matrix.reshape(self.size, self.interval_count, -1)

    def split(self, c: Array) -> Array:
        """Moments [..., size] as [..., interval, n]."""
        return c.reshape(*c.shape[:-1], self.interval_count, self.order + 1)

    def density(self, c: Array) -> Array:
        """The density ⟨ψ⟩ of moments [..., size], as a new array [...]."""
        second_half = c[..., self.order + 1] if self.interval_count > 1 else 0.0
        return c[..., 0] + second_half

    def at(self, mu: float | Array) -> Array:
        """The moments [..., size] of an atom of unit mass at each μ.

        No μ may be the edge between two intervals, where it would count in both.
        """
        x = (np.asarray(mu)[..., None] - self.centres) / self.half_widths
        within = abs(x) <= 1
        values = within[..., None] * self.basis.at(np.clip(x, -1, 1), self.order)
        return np.reshape(values, (*np.shape(mu), self.size))

    @cached_property
    def orthonormal(self) -> tuple[Array, Array]:
        """The matrices to and from the moments of orthonormal polynomials on each interval."""
        inverse_squared_norms = (np.arange(self.order + 1) + 0.5) / self.half_widths[:, None]
        scales = np.sqrt(inverse_squared_norms).reshape(-1, 1)
        each_interval = np.eye(self.interval_count)
        to_legendre = np.kron(each_interval, conversion(self.basis, LEGENDRE, self.order))
        from_legendre = np.kron(each_interval, conversion(LEGENDRE, self.basis, self.order))
        return scales * to_legendre, from_legendre / scales.T

    def rule(self, count: int) -> tuple[Array, Array]:
        """A Gauss rule of `count` nodes on each interval, for the orthonormal moments.

        Returns all nodes μ, and the matrix [moment, node] that takes ψ at them to those moments.
        """
        x, weights = gauss(count)
        scales = np.sqrt(np.arange(self.order + 1) + 0.5)
        polynomials = LEGENDRE.at(x, self.order).T * scales[:, None]
        mu = self.centres[:, None] + self.half_widths[:, None] * x
        matrix = np.kron(np.diag(np.sqrt(self.half_widths)), polynomials * weights)
        return mu.ravel(), matrix

    @lru_cache(maxsize=16)  # noqa: B019
    def of_legendre(self, terms: int) -> Array:
        """The orthonormal moments of √(l + ½) P_l(μ) for l < `terms`, as [moment, l]."""
        mu, to_moments = self.rule((terms + self.order) // 2 + 1)
        table = np.zeros((self.size, terms))
        for start in range(0, len(mu), _NODES_AT_A_TIME):
            nodes = slice(start, start + _NODES_AT_A_TIME)
            table += to_moments[:, nodes] @ LEGENDRE.at(mu[nodes], terms - 1)
        return np.asarray(table * np.sqrt(np.arange(terms) + 0.5))

    @lru_cache(maxsize=64)  # noqa: B019
    def to_full(self, basis: Basis) -> Array:
        """The matrix [N + 1, size] that gives the moments over all of [−1, 1] in `basis`."""
        if self.intervals == FULL:
            return conversion(self.basis, basis, self.order)
        mu, to_moments = self.rule(self.order + 1)
        to_orthonormal, _ = self.orthonormal
        matrix = (to_moments @ basis.at(mu, self.order)).T @ to_orthonormal
        matrix[0] = self.density(np.eye(self.size))  # free of rounding, so that mass is kept
        return np.asarray(matrix)


space_of = lru_cache(maxsize=256)(Space)  # so that its tables are made once
