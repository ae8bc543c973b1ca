"""Integrals of a tabulated phase function p(Θ), where Θ is the angle of scattering.

Each is a sum of Gauss rules on panels that end at the table's points, so a peak of any width is
resolved. They work with angles throughout, since a cosine near one has lost the digits of its Θ.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.quadrature import gauss

_NODES = 12  # of the Gauss rule on a panel
_PHASE_PER_PANEL = 8  # over so many radians of kΘ, that rule integrates cos kΘ to rounding
_PANELS_AT_ONCE = 2**9  # of Θ; this and the next bound the memory
_RING_PANELS_AT_ONCE = 2**14

# A table over the angle has the tip of a cone at Θ = 0 and π. A ring of directions comes nearest to
# those at the azimuths 0 and π, so its panels shrink towards both.
_GRADED = np.pi / 2 * 0.25 ** np.arange(10)
_AZIMUTH_CUTS = np.r_[0, _GRADED, np.pi - _GRADED[1:], np.pi]


@dataclass(frozen=True, eq=False)
class PhaseCurve:
    """A phase function that is linear between its points, in Θ or in cos Θ. It has any scale."""

    angles: Array  # [point]: Θ in radians, rising from 0 to π
    values: Array  # [point]
    linear_in_cosine: bool

    @cached_property
    def integral(self) -> float:
        """∫ p sin Θ dΘ, by which p is normalised."""
        return float(self._cosine_moments(1)[0])

    def legendre(self, count: int) -> Array:
        """The coefficients g_l for l < `count`, which are the means of P_l(cos Θ).

        P_l(cos Θ) = Σ a_j a_{l−j} cos (l − 2j)Θ with a_j = (2j choose j)/4^j. These weights are
        positive and add up to one, so the g_l are as accurate as the means of cos kΘ.
        """
        moments = self._cosine_moments(count)
        means = np.r_[moments[:0:-1], moments] / moments[0]  # for −count < k < count
        j = np.arange(1, count)
        a = np.cumprod(np.r_[1, (j - 0.5) / j])
        g = [(a[: n + 1] * a[n::-1]) @ means[count - 1 - n : count + n : 2] for n in range(count)]
        return np.asarray(np.clip(g, -1, 1))

    def kernel(self, mu: Array, mu_in: float) -> Array:
        """K(μ, μ_in) as [direction]: the mean of the normalised p over the azimuth between them."""
        step = max(_RING_PANELS_AT_ONCE // (len(self.angles) + len(_AZIMUTH_CUTS)), 1)
        means = np.empty(len(mu))
        for start in range(0, len(mu), step):
            block = slice(start, start + step)
            means[block] = self._ring_means(np.arccos(mu[block]), math.acos(mu_in))
        return means / self.integral

    def _at(self, theta: Array) -> Array:
        """p at angles [panel, node]. No panel may reach across a point of the table."""
        piece: Indices = np.searchsorted(self.angles[1:-1], theta.mean(axis=1, keepdims=True))
        before = self._distance(self.angles[piece], theta)
        after = self._distance(theta, self.angles[piece + 1])
        weighted = self.values[piece] * after + self.values[piece + 1] * before
        return np.asarray(weighted / (before + after))

    def _distance(self, low: Array, high: Array) -> Array:
        """The distance between two angles in the table's variable, free of cancellation."""
        if self.linear_in_cosine:
            return abs(_cosine_difference(low, high))
        return abs(high - low)

    def _cosine_moments(self, count: int) -> Array:
        """∫ p(Θ) cos kΘ sin Θ dΘ for k < `count`.

        With k = coarse + fine, e^{ikΘ} has two factors. So the sums over the nodes are one product
        of matrices, and each node needs only 2√count powers.
        """
        highest_frequency = count + 1  # sin Θ adds one, and so does a p that is linear in cos Θ
        panels = math.ceil(np.pi * highest_frequency / _PHASE_PER_PANEL)
        edges = np.union1d(self.angles, np.linspace(0, np.pi, panels + 1))
        theta, weights = _gauss_rule(edges[:-1], edges[1:])
        weighted = weights * np.sin(theta) * self._at(theta)

        side = math.ceil(math.sqrt(count))
        moments = np.zeros((side, side))  # [coarse, fine]
        for start in range(0, len(theta), _PANELS_AT_ONCE):
            block = slice(start, start + _PANELS_AT_ONCE)
            nodes = theta[block].ravel()
            fine_waves = np.vander(np.exp(1j * nodes), side, increasing=True)
            coarse_waves = np.vander(np.exp(1j * side * nodes), side, increasing=True).T
            coarse_waves *= weighted[block].ravel()
            moments += (coarse_waves @ fine_waves).real
        return moments.ravel()[:count]

    def _ring_means(self, polar: Array, polar_in: float) -> Array:
        """The mean of p over the azimuth φ, between each polar angle [ring] and an incoming one.

        As φ goes from 0 to π, Θ goes from the difference of the polar angles to their sum, and
        cos Θ = cos²(φ/2) cos(difference) + sin²(φ/2) cos(sum).
        """
        nearest = (polar - polar_in)[:, None]
        farthest = (polar + polar_in)[:, None]
        beyond_nearest = np.maximum(_cosine_difference(nearest, self.angles), 0)
        short_of_farthest = np.maximum(_cosine_difference(self.angles, farthest), 0)
        at_points = 2 * np.arctan2(np.sqrt(beyond_nearest), np.sqrt(short_of_farthest))
        edges = np.sort(np.c_[at_points, np.tile(_AZIMUTH_CUTS, (len(polar), 1))])

        ring, panel = np.nonzero(np.diff(edges))
        phi, weights = _gauss_rule(edges[ring, panel], edges[ring, panel + 1])
        near, far = np.cos(phi / 2), np.sin(phi / 2)
        half_sine = np.hypot(near * np.sin(nearest[ring] / 2), far * np.sin(farthest[ring] / 2))
        half_cosine = np.hypot(near * np.cos(nearest[ring] / 2), far * np.cos(farthest[ring] / 2))
        theta = 2 * np.arctan2(half_sine, half_cosine)
        return np.bincount(ring, (weights * self._at(theta)).sum(axis=1)) / np.pi


def _cosine_difference(first: Array, second: Array) -> Array:
    """cos(first) − cos(second), accurate also for angles that are close."""
    return np.asarray(2 * np.sin((second + first) / 2) * np.sin((second - first) / 2))


def _gauss_rule(low: Array, high: Array) -> tuple[Array, Array]:
    """The nodes and weights [panel, node] on the panels from `low` to `high`."""
    x, weights = gauss(_NODES)
    half_widths = (high - low)[:, None] / 2
    return low[:, None] + half_widths * (1 + x), half_widths * weights
