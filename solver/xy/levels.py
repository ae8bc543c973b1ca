"""The polar levels of the directions, and the scattering between them.

A direction with the polar cosine ξ moves through the plane at the speed sqrt(1 − ξ²). Nothing
depends on z, so ξ and −ξ are one level.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.collision_operator import Scattering


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of a run. Those of the beams come last, and have no weight."""

    cosines: Array  # ξ [level]
    weights: Array  # [level], the shares of an isotropic ψ, which add up to one
    flat: bool  # whether the particles live in the plane

    @classmethod
    def of(cls, count: int | Literal["flat"], beams: int = 0) -> "Levels":
        """The positive nodes of the Gauss–Legendre rule of 2·count points, or the plane alone."""
        if count == "flat":
            cosines, weights = np.zeros(1), np.ones(1)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(2 * count)
            cosines, weights = nodes[count:], weights[count:]
        return cls(np.pad(cosines, (0, beams)), np.pad(weights, (0, beams)), count == "flat")

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def first_beam(self) -> int:
        """The number of the first level of a beam. All before it belong to the quadrature."""
        return int(np.count_nonzero(self.weights))

    @property
    def speeds(self) -> Array:
        """The speed [level] in the plane."""
        return np.asarray(np.sqrt(1 - self.cosines**2))

    def transfers(self, operator: Scattering, order: int) -> Array:
        """The rates [n, to, from] at which scattering at σ_s = 1 takes c_n from level to level.

        They are the Fourier coefficients of the phase function between two levels, times the weight
        of the receiving one. What a level loses is the sum of its column for n = 0.
        """
        return sum(
            (fraction * self._transfers(part, order) for fraction, part in operator.parts()),
            start=np.zeros((order + 1, len(self), len(self))),
        )

    def _transfers(self, operator: Scattering, order: int) -> Array:
        """The same for an unmixed operator. Its δ peak ahead or back keeps a particle's level."""
        series, tail = operator.series()  # |tail| is the peak's weight, and negative means back
        smooth = series - abs(tail) * np.copysign(1, tail) ** np.arange(len(series))
        if self.flat:  # the Legendre coefficients serve as Fourier's, which keeps the mean cosine
            by_order = np.pad(smooth, (0, order))[: order + 1]
            coefficients = np.multiply.outer(by_order, np.ones((len(self), len(self))))
        else:
            coefficients = _between_cones(smooth, self.cosines, order)
        peak = abs(tail) * np.copysign(1, tail) ** np.arange(order + 1)
        between_levels = self.weights[:, None] * coefficients
        return np.asarray(between_levels + np.multiply.outer(peak, np.eye(len(self))))


def _between_cones(series: Array, cosines: Array, order: int) -> Array:
    """The Fourier coefficients [n, level, level] of Σ (2l + 1) g_l P_l(Ω·Ω′), as a mean over ±ξ′.

    By the addition theorem they are Σ g_l Y_l^n(ξ) Y_l^n(ξ′), over those l for which l + n is even.
    Y are the associated Legendre functions with a mean square of one, which a recurrence gives.
    """
    coefficients = np.zeros((order + 1, len(cosines), len(cosines)))
    first = np.ones_like(cosines)  # Y_n^n
    for n in range(min(order + 1, len(series))):
        degrees = np.arange(n, len(series))
        couplings = np.sqrt(((degrees + 1) ** 2 - n**2) / (4 * (degrees + 1) ** 2 - 1))
        functions = [0 * first, first]
        for ahead, behind in zip(couplings[:-1], [0, *couplings], strict=False):
            functions.append((cosines * functions[-1] - behind * functions[-2]) / ahead)
        even = np.array(functions[1::2])
        coefficients[n] = even.T @ (series[n::2, None] * even)
        first = first * np.sqrt((1 - cosines**2) * (2 * n + 3) / (2 * n + 2))
    return coefficients
