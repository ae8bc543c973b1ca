"""The moments that a model keeps: those of orders 0 … N on each of a list of angular intervals.

On each interval they are ⟨b_n(x) ψ⟩, where x rises with μ from −1 to 1. The first interval holds
all that moves to the right and the last all that moves to the left. So with X for ⟨x b_n ψ⟩, a face
passes (X + c)/2 of the first and (X − c)/2 of the last. On halves that is the exact upwind flux,
and on the full range it is Lax–Friedrichs'.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kershaw.solver.moments.basis import LEGENDRE, Array, Basis, Range, conversion
from kershaw.solver.moments.quadrature import gauss

FULL: tuple[Range, ...] = ((-1.0, 1.0),)
HALVES: tuple[Range, ...] = ((0.0, 1.0), (-1.0, 0.0))


@dataclass(frozen=True)
class Space:
    """Its vectors have the moments of one interval after those of another."""

    basis: Basis
    order: int
    intervals: tuple[Range, ...] = FULL

    @property
    def interval_count(self) -> int:
        """The number of intervals."""
        return len(self.intervals)

    @property
    def size(self) -> int:
        """The number of moments."""
        return self.interval_count * (self.order + 1)

    @cached_property
    def frames(self) -> Array:
        """For each interval, the centre and the scale in μ = centre + scale·x."""
        return np.array([[(a + b) / 2, (b - a) / 2] for a, b in self.intervals])

    @cached_property
    def isotropic(self) -> Array:
        """The moments of the isotropic distribution of unit density."""
        return np.outer(self.frames[:, 1], self.basis.isotropic(self.order)).ravel()

    def split(self, c: Array) -> Array:
        """Moments with the last axis cut into [interval, n]."""
        return c.reshape(*c.shape[:-1], self.interval_count, self.order + 1)

    def density(self, c: Array) -> Array:
        """u_0."""
        return c[..., 0] + (c[..., self.order + 1] if self.interval_count > 1 else 0.0)

    def at(self, mu: Any) -> Array:
        """The moments of an atom of unit mass, which is not at the edge between two intervals."""
        x = (np.asarray(mu)[..., None] - self.frames[:, 0]) / self.frames[:, 1]
        values = (abs(x) <= 1)[..., None] * self.basis.at(np.clip(x, -1, 1), self.order)
        return np.reshape(values, (*np.shape(mu), self.size))

    @cached_property
    def orthonormal(self) -> tuple[Array, Array]:
        """The matrices to and from the moments of orthonormal polynomials on each interval."""
        norms = np.sqrt((np.arange(self.order + 1) + 0.5) / self.frames[:, 1:]).reshape(-1, 1)
        to, back = (
            np.kron(np.eye(self.interval_count), conversion(*pair, self.order))
            for pair in ((self.basis, LEGENDRE), (LEGENDRE, self.basis))
        )
        return norms * to, back / norms.T

    def rule(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes on each interval, and the orthonormal polynomials times their weights."""
        x, weights = gauss(count)
        values = LEGENDRE.at(x, self.order).T * np.sqrt(np.arange(self.order + 1) + 0.5)[:, None]
        mu = self.frames[:, :1] + self.frames[:, 1:] * x
        return mu.ravel(), np.kron(np.diag(np.sqrt(self.frames[:, 1])), values * weights)

    @lru_cache(maxsize=16)  # noqa: B019
    def of_legendre(self, terms: int) -> Array:
        """[moment, l]: the orthonormal moments of √(l + ½) P_l(μ)."""
        mu, weighted = self.rule((terms + self.order) // 2 + 1)
        runs = (slice(i, i + 512) for i in range(0, len(mu), 512))
        table = sum(weighted[:, run] @ LEGENDRE.at(mu[run], terms - 1) for run in runs)
        return np.asarray(table * np.sqrt(np.arange(terms) + 0.5))

    @lru_cache(maxsize=64)  # noqa: B019
    def to_full(self, basis: Basis) -> Array:
        """The matrix that gives the moments 0 … N over all of [−1, 1]."""
        if self.intervals == FULL:
            return conversion(self.basis, basis, self.order)
        mu, weighted = self.rule(self.order + 1)
        matrix = (weighted @ basis.at(mu, self.order)).T @ self.orthonormal[0]
        matrix[0] = self.density(np.eye(self.size))
        return np.asarray(matrix)


space_of = lru_cache(maxsize=256)(Space)  # so that its tables are made once
