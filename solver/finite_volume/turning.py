"""The angular step in a sphere: backward Euler for the drift of directions towards μ = 1.

It solves c − τ G(c) = c*, where G_n = below_n c_{n−1} + above_n c_{n+1} is `Space.turning`. The
density does not change. Given x = c_{N+1}, the system is tridiagonal, so c is linear in x. What
remains is one equation for each cell, x = closure(c(x)), which has a realizable root. Its search
takes the secant method, within a bracket that every trial narrows.

An explicit step would leave the realizable set from order 2 on, however short it were.
"""

from typing import Any

from kershaw.generated import looped, looped_fermi_dirac
from kershaw.solver.finite_volume.layout import (
    ABOVE,
    BELOW,
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    Shells,
)
from kershaw.solver.kernels.compiler import (
    Namespace,
    call,
    callback,
    for_lanes,
    helper,
    once,
    signature_of,
)
from kershaw.solver.kernels.lanes import WIDTH, block, block_at, lanes, select, total, zeros
from kershaw.solver.kernels.values import Block, Callback, Lanes, Pointer
from kershaw.solver.moments.sets import FERMIONIC, NON_NEGATIVE, RealizableSet

_looped: Any = for_lanes(looped, in_place=True)
_for_fermions: Any = for_lanes(looped_fermi_dirac, in_place=True)

# Of the closure's equation, over the density. It is above the isotropic margin, which each step
# blends in, so that in a steady void the last step's root is accepted at once.
_TOLERANCE = 1e-11
_LEAST_BRACKET = 1e-15  # over the density: a narrower one holds only rounding
_SECANT_TRIALS = 8  # after so many, every other trial is a bisection,
_MOST_TRIALS = _SECANT_TRIALS + 2 * 52  # so that this many use up the bits of a double
# Added to the miss of a trial outside the set. No miss within the set is as great.
_OUTSIDE_PENALTY = 4.0


@helper
def turn(
    constants: FiniteVolumeConstants,
    shells: Shells,
    tau: Lanes,
    guess: Lanes,
    c: Block,
    arrays: FiniteVolumeArrays,
) -> Lanes:
    """Replace the moments c* of a block by c, starting from a `guess` of c_{N+1}.

    Returns lanes that are positive where c is not strictly realizable, though it should be. That
    comes of rounding, or of a closure that breaks the bounds.
    """
    order = constants.order
    offsets = block(arrays.turning[0], 0)
    slopes = block(arrays.turning[1], 0)
    trial = block(arrays.turning[2], 0)

    # Gauss's elimination leaves c_n = offsets_n + slopes_n c_{n+1}. No pivot is below one.
    offsets[0] = c[0]
    slopes[0] = 0.0
    for n in range(1, order + 1):
        from_below = tau * shells.turning[BELOW, n]
        per_pivot = 1 / (1 - from_below * slopes[n - 1])
        offsets[n] = (c[n] + from_below * offsets[n - 1]) * per_pivot
        slopes[n] = tau * shells.turning[ABOVE, n] * per_pivot

    root = lanes(0.0)  # that of a linear closure
    is_outside = lanes(0.0)
    if shells.check:
        is_wanted = select(tau, select(c[0] - constants.density_floor, 1.0, 0.0), 0.0)
        root, is_outside = _root(constants, shells, offsets, slopes, guess, is_wanted, trial)
    _substitute(offsets, slopes, order, root, c)
    return is_outside


@helper
def _substitute(offsets: Block, slopes: Block, order: int, x: Lanes, c: Block) -> None:
    """Fill the moments 0 … N of `c` with those that belong to c_{N+1} = x."""
    above = x
    for n in range(order, 0, -1):
        above = offsets[n] + slopes[n] * above
        c[n] = above
    c[0] = offsets[0]


@helper
def _root(
    constants: FiniteVolumeConstants,
    shells: Shells,
    offsets: Block,
    slopes: Block,
    guess: Lanes,
    is_wanted: Lanes,
    trial: Block,
) -> tuple[Lanes, Lanes]:
    """The x with x = closure(c(x)) in the wanted lanes, and whether c(x) is outside the set.

    The search is over x divided by the density, which lies in [−1, 1]. Within the set, the miss
    x − closure has the sign of x − root. Outside, it has false roots, so `way_in` is asked.
    """
    order = constants.order
    density = offsets[0]
    per_density = 1 / density
    x = select(1 - abs(guess * per_density), guess * per_density, 1.0)
    low, high = lanes(-1.0), lanes(1.0)
    best, best_miss, best_score = x, lanes(0.0), lanes(2 * _OUTSIDE_PENALTY)
    is_open = is_wanted
    for count in range(_MOST_TRIALS):
        _substitute(offsets, slopes, order, x * density, trial)
        call(shells.check, (trial, trial, WIDTH, order, WIDTH, constants.closure_table))
        miss = x - trial[order + 1] * per_density
        is_outside = select(trial[order + 2], 0.0, is_open)
        way_in = lanes(0.0)
        if total(is_outside) > 0:
            call(shells.way_in, (trial, slopes, order))
            way_in = select(is_outside, trial[order + 1], 0.0)

        # The secant goes through this trial and the best one before it.
        step = miss if count == 0 else miss * (x - best) / (miss - best_miss)
        score = abs(miss) + _OUTSIDE_PENALTY * is_outside
        is_best = select(best_score - score, is_open, 0.0)
        best = select(is_best, x, best)
        best_miss = select(is_best, miss, best_miss)
        best_score = select(is_best, score, best_score)

        is_too_high = select(abs(way_in), -way_in, miss)
        high = select(is_too_high, x, high)
        low = select(is_too_high, low, x)
        is_open = select(abs(way_in), is_open, select(abs(miss) - _TOLERANCE, is_open, 0.0))
        is_open = select(high - low - _LEAST_BRACKET, is_open, 0.0)
        if total(is_open) == 0:
            break

        secant = x - step
        x = (low + high) / 2
        if count < _SECANT_TRIALS or count % 2:
            x = select((secant - low) * (high - secant), secant, x)
    is_outside = select(_OUTSIDE_PENALTY - best_score, 0.0, is_wanted)
    return select(is_wanted, best * density, 0.0), is_outside


@helper
def _way_in(r: Block, dr: Block) -> Lanes:
    """How the first reflection coefficient that has reached ±1 moves back, or 0 if none has.

    The set is convex, so the distance of a moment from its bound is concave along a line. The set
    therefore lies on the side to which the first distance that has run out grows.
    """
    way = lanes(0.0)
    for n in range(len(r) - 1, 0, -1):
        way = select(1 - abs(r[n]), way, -r[n] * dr[n])
    return way


@helper
def _way_to_non_negative(phi: Block, direction: Block, _density: Lanes) -> Lanes:
    """`_way_in` for moments `phi` of unit density, and the set of ψ ≥ 0."""
    r, _, _, dr, _, _ = _looped.schur_tangent(phi, direction)
    return _way_in(r, dr)


@helper
def _way_to_fermionic(phi: Block, direction: Block, density: Lanes) -> Lanes:
    """`_way_in` for moments `phi` over their `density`, and the set of 0 ≤ ψ ≤ 1."""
    r, _, _, dr, _, _ = _for_fermions.crowded_schur_tangent(phi, density, direction, lanes(0.0))
    return _way_in(r, dr)


_WAYS = {NON_NEGATIVE: _way_to_non_negative, FERMIONIC: _way_to_fermionic}


@once
def compiled_way_in(realizable_set: RealizableSet) -> Callback:
    """The callback that tells on which side of a trial a set lies."""
    chosen = Namespace(realizable_set.statistics, way=_WAYS[realizable_set])

    def way_in(trial_rows: Pointer, slope_rows: Pointer, order: int) -> None:
        """Put into row N + 1 of a trial a number that is positive if the set lies at greater x."""
        trial = block_at(trial_rows, WIDTH, order + 1)
        slopes = block_at(slope_rows, WIDTH, order + 1)
        phi = zeros(trial, order + 1)
        direction = zeros(trial, order + 1)  # dc/dx
        per_density = 1 / trial[0]
        change = lanes(1.0)
        for n in range(order, -1, -1):
            change = slopes[n] * change
            direction[n] = change
            phi[n] = trial[n] * per_density
        trial[order + 1] = chosen.way(phi, direction, trial[0])

    return callback(way_in, signature_of(way_in), realizable_set.statistics)
