"""Which angular moments to take of a field: the polynomials in μ, and the interval of μ."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kershaw.solver.moments.basis import Array, Basis, Range
from kershaw.solver.moments.space import Space

_LEAST_PANELS = 4  # even for a low order, as the field itself varies with μ


@dataclass(frozen=True)
class Angles:
    """The moments of the orders 0 … `order` in a basis, taken over the interval `span` of μ."""

    basis: Basis
    order: int
    span: Range = (-1.0, 1.0)
    sign: int = 1  # the polynomials are those of sign·μ

    def panels(self) -> Array:
        """The edges of quadrature panels, which crowd at the ends as the polynomials' zeros do."""
        count = max(self.order, _LEAST_PANELS)
        chebyshev_points = -np.cos(np.linspace(0, np.pi, count + 1))
        return np.interp(chebyshev_points, (-1, 1), self.span)

    def at(self, mu: Array) -> Array:
        """The polynomials at these cosines, as [..., moment]."""
        return self.basis.at(self.sign * mu, self.order)

    def unit_moments(self) -> Array:
        """The moments of ψ = 1, by a Gauss rule that is exact for them."""
        low, high = self.span
        if self.span == (-1, 1):
            return (high - low) * self.basis.isotropic(self.order)
        nodes, weights = np.polynomial.legendre.leggauss(self.order // 2 + 1)
        mu = low + (high - low) * (nodes + 1) / 2
        return np.asarray((high - low) / 2 * weights @ self.at(mu))


class MappedAngles(Angles):
    """Moments whose polynomials take the interval of μ as their [−1, 1]."""

    def at(self, mu: Array) -> Array:
        """The polynomials at these cosines, as [..., moment]."""
        low, high = self.span
        centre = (low + high) / 2
        half_width = (high - low) / 2
        return self.basis.at((mu - centre) / half_width, self.order)

    def unit_moments(self) -> Array:
        """The moments of ψ = 1, which are those of the isotropic state."""
        low, high = self.span
        return (high - low) * self.basis.isotropic(self.order)


def angles_of(space: Space) -> tuple[Angles, ...]:
    """The moments of a space, as one `Angles` for each of its angular intervals."""
    return tuple(MappedAngles(space.basis, space.order, span) for span in space.intervals)


@lru_cache(maxsize=64)
def unit_moments(intervals: tuple[Angles, ...]) -> Array:
    """The moments of ψ = 1 on each angular interval in turn, as one vector."""
    return np.concatenate([angles.unit_moments() for angles in intervals])
