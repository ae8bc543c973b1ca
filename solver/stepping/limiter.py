"""The limiter: it scales the nodes of a cell towards their mean until all are realizable.

A mean that has left the set, as a kernel's Galerkin matrix can make it, first gets the least blend
with the isotropic state. Both keep the mass.
"""

from typing import Any

from numba import types

from kershaw.generated import looped
from kershaw.solver.kernels.compiler import POINTER, callback, for_lanes, helper, once
from kershaw.solver.kernels.lanes import (
    block_at,
    lanes,
    maximum,
    minimum,
    part,
    select,
    sqrt,
    total,
    zeros,
)

# The block, its stride, the order, the rows of one interval, the numbers of intervals and of nodes,
# each node's share of the mean, the isotropic moments, a row that is positive in the cells to
# limit, and a row that counts regularisations.
SIGNATURE = types.void(POINTER, *[types.intp] * 5, *[POINTER] * 4)

_looped = for_lanes(looped)
_SHORT = 1 - 1e-3  # of each step towards the boundary, so that rounding cannot cross it
_MOST_STEPS, _CLOSE = 30, 1e-7
# The isotropic share of the point that nodes are scaled towards. Without it, the rounding-sized
# violations of a beam would flatten its cells. It is the square root of the precision.
_DEPTH = 1e-8
_TINY = 1e-300


@helper
def realizable_share(centre: Any, c: Any, wanted: Any) -> Any:
    """The greatest θ ≤ 1 at which centre + θ(c − centre) is realizable.

    The determinant of its Toeplitz matrix has real roots in θ. Laguerre's method approaches the
    first from below, and so gives a safe factor that is continuous in the state. With one that
    jumps, as bisection's does, a steady run would not settle.
    """
    size = len(c)
    outside = select(_looped.schur(c)[2], 0.0, wanted)
    if total(outside) == 0:
        return lanes(1.0)
    unit, slope, share, largest = zeros(c, size), zeros(c, size), lanes(0.0), lanes(_TINY)
    for n in range(size):
        largest = maximum(largest, abs(c[n] - centre[n]))
    going = outside
    for _ in range(_MOST_STEPS):
        density = maximum(centre[0] + share * (c[0] - centre[0]), _TINY)
        to_unit, shrink = 1 / density, 1 / largest
        for n in range(size):
            unit[n] = to_unit * (centre[n] + share * (c[n] - centre[n]))
            slope[n] = shrink * (c[n] - centre[n])
        # No eigenvalue is further from their mean than √N standard deviations.
        mean, variance, radius = _looped.spread(unit, slope)
        fall = maximum(sqrt((size - 1) * maximum(variance, 0.0)) - mean, _TINY)
        step = minimum(select(going * radius, _SHORT * (density * shrink) / fall, 0.0), 1 - share)
        share, going = share + step, select(step - _CLOSE, 1.0, 0.0)
        if total(going) == 0:
            break
    return select(outside, share, 1.0)


def _limit(
    state: Any,
    stride: int,
    order: int,
    rows: int,
    parts: int,
    nodes: int,
    shares: Any,
    isotropic: Any,
    mask: Any,
    counts: Any,
) -> None:
    c, size, wanted = block_at(state, stride, 0), order + 1, block_at(mask, 0, 1)[0]
    mean, even, density = zeros(c, parts * size), zeros(c, parts * size), lanes(0.0)
    for k in range(nodes * parts):
        for n in range(size):
            mean[k % parts * size + n] += shares[k // parts] * c[k * rows + n]
        density += shares[k // parts] * c[k * rows]
    for m in range(parts * size):
        even[m] = isotropic[m] * density
    kept = lanes(1.0)
    for p in range(parts):
        one = realizable_share(part(even, p * size, size, 0), part(mean, p * size, size, 0), wanted)
        kept = minimum(kept, one)
    block_at(counts, 0, 1)[0] += select(1 - 1e-6 - kept, 1.0, 0.0)  # more than rounding
    for p in range(parts):  # a faint interval must not flatten a bright one
        centre, share = part(mean, p * size, size, 0), select(1 - kept, 0.0, 1.0)
        for n in range(size):
            value = even[p * size + n] + kept * (centre[n] - even[p * size + n])
            centre[n] = value
        for n in range(1, size):
            centre[n] += _DEPTH * (isotropic[n] / isotropic[0] * centre[0] - centre[n])
        for j in range(nodes if nodes > 1 else 0):
            share = minimum(
                share, realizable_share(centre, part(c, (j * parts + p) * rows, size, 0), wanted)
            )
        for j in range(nodes):
            node = part(c, (j * parts + p) * rows, size, 0)
            for n in range(size):
                node[n] = select(1 - share, centre[n] + share * (node[n] - centre[n]), node[n])


@once
def compiled() -> Any:
    """The callback."""
    return callback(_limit, SIGNATURE)
