"""Zhang and Shu's scaling limiter (2010), for the realizable set of a closure.

It scales the nodes of a cell towards their mean until all are realizable. A mean that has left the
set, as a scattering kernel's Galerkin matrix can make it, first gets the least blend with the
isotropic state. Both keep the mass.

The code acts on several cells at once, as `kernels/lanes.py` explains. `Lanes` hold one number for
each cell, and a `Block` has rows of them. `select(x, a, b)` is a where x > 0 and b elsewhere, and
`part(block, first, count, 0)` is a view of `count` rows.
"""

import math

from kershaw.generated import looped, looped_fermi_dirac
from kershaw.solver.kernels.compiler import (
    Namespace,
    callback,
    for_lanes,
    helper,
    once,
    signature_of,
)
from kershaw.solver.kernels.lanes import (
    block_at,
    lanes,
    maximum,
    minimum,
    part,
    select,
    total,
    zeros,
)
from kershaw.solver.kernels.values import Block, Callback, Lanes, Pointer
from kershaw.solver.moments.sets import FERMIONIC, NON_NEGATIVE, RealizableSet

_looped = for_lanes(looped)
_for_fermions = for_lanes(looped_fermi_dirac)

# Laguerre's method takes this fraction of each step, so that rounding cannot cross the boundary.
_STEP_FRACTION = 1 - 1e-3
# It stops once θ changes by less than this, which near a simple root takes a few steps.
_LEAST_STEP = 1e-7
# At a multiple root it is slow, and is cut short. Every iterate is a safe answer.
_MOST_STEPS = 30
# Bisection's θ jumps by 2^−this as the state changes, which must not keep a steady run from ending.
_HALVINGS = 36
# The isotropic fraction of the point that nodes are scaled towards. Without it, the rounding-sized
# violations of a beam would flatten its cells. It is the square root of the precision.
_CENTRE_MARGIN = 1e-8
# A mean counts as regularised if its blend is above this, and so is more than rounding.
_COUNTED_BLEND = 1e-6
# The least divisor, which keeps the quotients of empty cells finite.
_TINY = 1e-300


@helper
def realizable_fraction(centre: Block, c: Block, wanted: Lanes) -> Lanes:
    """The greatest θ ≤ 1 at which centre + θ(c − centre) is realizable, or 1 where wanted ≤ 0.

    The determinant of its Toeplitz matrix has real roots in θ. Laguerre's method approaches the
    first from below, and so gives a safe factor that is continuous in the state. With one that
    jumps, as bisection's does, a steady run would not converge.
    """
    size = len(c)
    _, _, radius = _looped.schur(c)  # positive inside the set
    is_outside = select(radius, 0.0, wanted)
    if total(is_outside) == 0:
        return lanes(1.0)

    distance = _distance(centre, c)
    point = zeros(c, size)  # the iterate, scaled to unit density
    direction = zeros(c, size)  # c − centre, scaled to unit size
    theta = lanes(0.0)
    is_moving = is_outside
    for _step in range(_MOST_STEPS):
        density = maximum(centre[0] + theta * (c[0] - centre[0]), _TINY)
        per_density = 1 / density
        per_distance = 1 / distance
        for n in range(size):
            point[n] = per_density * (centre[n] + theta * (c[n] - centre[n]))
            direction[n] = per_distance * (c[n] - centre[n])
        # The next root is at −1 over the least eigenvalue of T(point)⁻¹ T(direction).
        least, _, radius = _looped.spread_bounds(point, direction)
        steepest_fall = maximum(-least, _TINY)
        step = _STEP_FRACTION * (density * per_distance) / steepest_fall
        step = minimum(select(is_moving * radius, step, 0.0), 1 - theta)
        theta = theta + step
        is_moving = select(step - _LEAST_STEP, 1.0, 0.0)
        if total(is_moving) == 0:
            break
    return select(is_outside, theta, 1.0)


@helper
def fermion_fraction(centre: Block, c: Block, wanted: Lanes) -> Lanes:
    """As `realizable_fraction`, for 0 ≤ ψ ≤ 1.

    The exponential transform is not linear in θ, so its determinant need not have real roots. But
    the set is convex, so bisection finds the boundary, and always from the inside.
    """
    _, _, radius = _for_fermions.schur(c)
    can_move = select(_distance(centre, c) - _TINY, wanted, 0.0)  # which the vacuum cannot
    is_outside = select(radius, 0.0, can_move)
    if total(is_outside) == 0:
        return lanes(1.0)

    point = zeros(c, len(c))
    theta = lanes(0.0)
    step = 1.0
    for _halving in range(_HALVINGS):
        step /= 2
        trial = theta + step
        for n in range(len(c)):
            point[n] = centre[n] + trial * (c[n] - centre[n])
        _, _, radius = _for_fermions.schur(point)
        theta = select(radius, trial, theta)
    return select(is_outside, theta, 1.0)


_FRACTIONS = {NON_NEGATIVE: realizable_fraction, FERMIONIC: fermion_fraction}


@once
def compiled(realizable_set: RealizableSet) -> Callback:
    """The limiter for one set, as a callback with the arguments of `limit`."""
    search = Namespace(realizable_set.statistics, fraction=_FRACTIONS[realizable_set])
    greatest_density = realizable_set.greatest_density  # Numba takes it as a constant

    def limit(
        state: Pointer,
        stride: int,
        order: int,
        interval_rows: int,
        intervals: int,
        nodes: int,
        weights: Pointer,
        isotropic: Pointer,
        mask: Pointer,
        counts: Pointer,
    ) -> None:
        """Limit one block of cells in place.

        The rows of `state` lie `stride` doubles apart. Each angular interval of each node in turn
        takes up `interval_rows` of them, and starts with its moments 0 … `order`. `weights` [node]
        give the cell mean, and `isotropic` holds the moments of unit density for each interval in
        turn. Only cells with a positive `mask` are limited. `counts` grows by one where the mean
        is blended.
        """
        size = order + 1
        cells = block_at(state, stride, nodes * intervals * interval_rows)
        wanted = block_at(mask, 0, 1)[0]

        # The cell mean, and the isotropic state of the same density.
        means = zeros(cells, intervals * size)
        density = lanes(0.0)
        for node in range(nodes):
            for interval in range(intervals):
                c = part(cells, (node * intervals + interval) * interval_rows, size, 0)
                for n in range(size):
                    means[interval * size + n] += weights[node] * c[n]
                density += weights[node] * c[0]
        at_rest = zeros(cells, intervals * size)
        for row in range(intervals * size):
            at_rest[row] = isotropic[row] * density

        # No blend can mend a mean density above the greatest. NaN stops the run with an error.
        if greatest_density < math.inf:
            excess = density - (1 + _COUNTED_BLEND) * greatest_density
            cells[0] = select(excess, math.nan, cells[0])

        # The fraction of the mean that can be kept. One fraction for all intervals keeps the mass.
        kept = lanes(1.0)
        for interval in range(intervals):
            mean = part(means, interval * size, size, 0)
            rest = part(at_rest, interval * size, size, 0)
            kept = minimum(kept, search.fraction(rest, mean, wanted))
        blend = 1 - kept
        if nodes == 1 and total(blend) == 0:
            return
        if greatest_density < math.inf:
            # All nearly full states are alike, so rounding alone can take a great fraction there.
            blend = blend * _distance(at_rest, means) / maximum(density, _TINY)
        block_at(counts, 0, 1)[0] += select(blend - _COUNTED_BLEND, 1.0, 0.0)

        # Each interval is scaled on its own, so that a faint one does not flatten a bright one.
        centre = zeros(cells, size)
        for interval in range(intervals):
            mean = part(means, interval * size, size, 0)
            rest = part(at_rest, interval * size, size, 0)
            _fill_centre(mean, rest, kept, isotropic, centre)
            theta = select(1 - kept, 0.0, 1.0)  # a cell whose mean was blended becomes flat
            if nodes > 1:
                for node in range(nodes):
                    c = part(cells, (node * intervals + interval) * interval_rows, size, 0)
                    theta = minimum(theta, search.fraction(centre, c, wanted))
            for node in range(nodes):
                c = part(cells, (node * intervals + interval) * interval_rows, size, 0)
                _scale_towards(centre, theta, c)

    return callback(limit, signature_of(limit), realizable_set.statistics)


@helper
def _distance(first: Block, second: Block) -> Lanes:
    """The greatest difference of two states' moments. It is never zero."""
    distance = lanes(_TINY)
    for n in range(len(first)):
        distance = maximum(distance, abs(second[n] - first[n]))
    return distance


@helper
def _fill_centre(mean: Block, rest: Block, kept: Lanes, isotropic: Pointer, centre: Block) -> None:
    """Fill in the point that nodes are scaled towards: the blended mean, moved a little inside."""
    for n in range(len(centre)):
        centre[n] = rest[n] + kept * (mean[n] - rest[n])
    for n in range(1, len(centre)):
        centre[n] += _CENTRE_MARGIN * (isotropic[n] / isotropic[0] * centre[0] - centre[n])


@helper
def _scale_towards(centre: Block, theta: Lanes, c: Block) -> None:
    """Replace c by centre + θ(c − centre). Cells with θ = 1 are not even rounded."""
    for n in range(len(c)):
        c[n] = select(1 - theta, centre[n] + theta * (c[n] - centre[n]), c[n])
