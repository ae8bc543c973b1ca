"""The closure's gradient for Newton's method, which needs it at states that are not realizable."""

from typing import Any

import numpy as np
from numba import types

from kershaw.generated import looped
from kershaw.solver.closures import Closure
from kershaw.solver.closures.derived import Kershaw
from kershaw.solver.kernels.compiler import ARRAY, for_lanes, kernel, once
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, maximum, part, zeros
from kershaw.solver.moments.basis import CHEBYSHEV, Array
from kershaw.solver.stepping.limiter import realizable_share

_polynomial = for_lanes(looped, in_place=True).chebyshev_characteristic_polynomial


def gradients(closure: Closure, moments: Array, noise: Array) -> Array:
    """[cell, node, interval, n], taken a little inside the realizable set.

    On its boundary a speed can be zero, and a linear system singular. So each interval gets the
    isotropic state of its node's `noise`, and one that is outside is mirrored in the boundary. For
    moments above the noise, that changes the flux only at second order.
    """
    parts, size = closure.space.split(moments), closure.order + 1
    c = parts.reshape(-1, size)
    if closure.realizable:
        rows = np.zeros((2 * size + 1, len(c) + -len(c) % WIDTH))
        rows[:size, : len(c)], rows[-1, : len(c)] = c.T, np.repeat(noise, parts.shape[-2])
        compiled()(rows, CHEBYSHEV.isotropic(closure.order).copy())
        if isinstance(closure.part, Kershaw):
            return rows[size:-1, : len(c)].T.reshape(parts.shape)
        c = rows[:size, : len(c)].T
    return closure.part.gradient(c).reshape(parts.shape)


def _inside_with_gradient(rows: Any, isotropic: Any) -> None:
    """The rows are the moments, which are moved inside; K_N's gradient there; and the noise."""
    size = len(isotropic)
    for i in range(0, rows.shape[1], WIDTH):
        both = block(rows, i)
        c, even, unit, largest = (
            part(both, 0, size, 0),
            zeros(both, size),
            zeros(both, size),
            lanes(1e-280),
        )
        for n in range(size):
            largest = maximum(largest, abs(c[n]))
        for n in range(size):
            even[n], unit[n] = isotropic[n], c[n] / largest
        lacking = 1 / realizable_share(even, unit, lanes(1.0)) - 1
        added = 2 * lacking + both[2 * size] / largest + 1e-9
        for n in range(size):
            c[n] += largest * added * isotropic[n]
        for n in range(size):
            unit[n] = c[n] / c[0]
        polynomial = _polynomial(unit)
        for n in range(size):
            both[size + n] = -polynomial[n]


@once
def compiled() -> Any:
    """The kernel."""
    return kernel(_inside_with_gradient, types.void(ARRAY[2], ARRAY[1]))
