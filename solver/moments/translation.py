"""The state of one model as that of another."""

import numpy as np

from kershaw.generated import looped
from kershaw.solver.moments.basis import LEGENDRE, Array, rebased
from kershaw.solver.moments.limiting import projected
from kershaw.solver.moments.space import HALVES, Space, space_of

_FOR_HALVES = 32  # the order from which full moments are cut into halves


def translated(c: Array, source: Space, realizable: bool, target: Space) -> Array:
    """Rows of moments in another space. They may need the limiter there.

    Moments that are missing come from K_N, one order after another, which keeps both beams and
    isotropy. If the source is not `realizable`, they come from P_N.
    """
    if source == target:
        return c
    order = max(
        source.order, target.order, _FOR_HALVES * (target.interval_count > source.interval_count)
    )
    parts = source.split(projected(c, source) if realizable else c)
    for _ in range(source.order, min(order, len(looped.ZETA_RATIOS)) if realizable else 0):
        parts = np.concatenate([parts, looped.next_moment(parts, "chebyshev")[..., None]], axis=-1)
    parts = rebased(parts, source.basis, LEGENDRE)
    series = np.pad(parts, ((0, 0), (0, 0), (0, order + 1 - parts.shape[-1])))
    series *= (np.arange(order + 1) + 0.5) / source.frames[:, 1:]
    mu, weighted = space_of(LEGENDRE, 0, HALVES).rule(order + 1)
    polynomials = space_of(LEGENDRE, order, source.intervals).at(mu).T * weighted.sum(axis=0)
    return np.asarray(series.reshape(len(c), -1) @ (polynomials @ target.at(mu)))
