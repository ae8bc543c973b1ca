"""Translating the moments of one model into those of another, to start a run from a solution."""

import numpy as np

from kershaw.solver.moments.basis import LEGENDRE, Array, rebased
from kershaw.solver.moments.limiting import projected
from kershaw.solver.moments.space import HALVES, Space, space_of

# Full-range moments do not fix those of the halves. They are first continued to this order at
# least, so that their series tells the two sides of μ = 0 apart.
_LEAST_ORDER_FOR_HALVES = 32


def translated(c: Array, source: Space, realizable: bool, target: Space) -> Array:
    """Moments [row, source.size] as [row, target.size]. They may need the limiter there.

    Moments that are missing come from K_N, one order after another, which keeps both beams and
    isotropy. If the source is not `realizable`, they come from P_N.
    """
    if source == target:
        return c
    order = max(source.order, target.order)
    if target.interval_count > source.interval_count:
        order = max(order, _LEAST_ORDER_FOR_HALVES)

    if realizable:
        moments = _continued_by_kershaw(projected(c, source), source, order)
    else:
        moments = source.split(c)
    series = _legendre_series(moments, source, order)
    return np.asarray(series.reshape(len(c), -1) @ _moments_of_series(source, order, target))


def _continued_by_kershaw(c: Array, source: Space, order: int) -> Array:
    """Chebyshev moments [row, interval, n] up to `order`, or as far as their set has a K_N."""
    kershaw = source.realizable_set.recursion
    moments = source.split(c)
    for _ in range(source.order, min(order, len(kershaw.ZETA_RATIOS))):
        following = kershaw.next_moment(moments, "chebyshev")
        moments = np.concatenate([moments, following[..., None]], axis=-1)
    return moments


def _legendre_series(moments: Array, source: Space, order: int) -> Array:
    """The coefficients [row, interval, order + 1] of the polynomial ψ that has these moments."""
    legendre = rebased(moments, source.basis, LEGENDRE)
    missing = order + 1 - legendre.shape[-1]
    series = np.pad(legendre, ((0, 0), (0, 0), (0, missing)))
    series *= (np.arange(order + 1) + 0.5) / source.half_widths[:, None]
    return series


def _moments_of_series(source: Space, order: int, target: Space) -> Array:
    """The target's moments of each Legendre polynomial on each of the source's intervals."""
    mu, half_range_weights = space_of(LEGENDRE, 0, HALVES).rule(order + 1)
    weights = half_range_weights.sum(axis=0)
    polynomials = space_of(LEGENDRE, order, source.intervals).at(mu)
    return np.asarray((polynomials.T * weights) @ target.at(mu))
