"""The minimum-entropy closure: Newton's method on the dual problem, one cell at a time.

At unit density ψ = e^p/(1 + κe^p), with p = Σ α_n T_n and κ = s·density, here called the crowding.
The multipliers α minimise the convex objective ⟨ln(1 + κe^p)/κ⟩ − α·φ, which for κ = 0 is
⟨e^p⟩ − α·φ. Its gradient is ⟨T_n ψ⟩ − φ_n, and its Hessian is ⟨T_i T_j dψ/dp⟩.

The vector lanes run over the quadrature nodes, a group of WIDTH at a time. `entropy_layout.py`
describes the table of constants and a cell's memory.
"""

import inspect
import math
from typing import NamedTuple

import numpy as np

from kershaw.generated import looped, looped_fermi_dirac
from kershaw.solver.closures import entropy_layout as layout
from kershaw.solver.kernels.compiler import callback, for_lanes, helper, once, signature_of
from kershaw.solver.kernels.exponential import LARGEST_EXPONENT, exp
from kershaw.solver.kernels.lanes import (
    WIDTH,
    block_at,
    lanes,
    log1p,
    maximum,
    minimum,
    total,
    zeros,
)
from kershaw.solver.kernels.values import Block, Callback, Lanes, Matrix, Pointer, Vector
from kershaw.solver.moments.fermion_states import FULL_DENSITY

# Where Newton's method fails, the moments are regularised: a fraction of them is replaced by the
# isotropic state. That fraction grows until the method succeeds.
_FIRST_REGULARISATION = 1e-8
_REGULARISATION_GROWTH = 10
_HOPELESS_REGULARISATION = 0.2  # moments that need this much are beyond what the entropy can have
# From one time step to the next it decays so slowly that the last multipliers stay a good start.
_REGULARISATION_DECAY = 0.9
_NEGLIGIBLE_REGULARISATION = 1e-9

# Armijo's line search takes a step that gains this much of the decrease that its slope predicts.
_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKING_DIVISOR = 3
_TRIALS_PER_ITERATION = 8  # on average; an attempt that needs more has stalled
# The objective is known only to this rounding, times the size of its terms. That size is Σ|α_n|,
# plus an allowance for the integral, which is of order one.
_OBJECTIVE_ROUNDING = 1e-15
_INTEGRAL_SIZE = 4.0
# Added to the Hessian's diagonal, relative to its first entry, so that rounding leaves it definite.
_DIAGONAL_SHIFT = 1e-14

_chebyshev_bounds = for_lanes(looped).chebyshev_bounds
_fermion_bounds = for_lanes(looped_fermi_dirac).chebyshev_bounds
_regularisation_row = helper(layout.regularisation_row)
_count_row = helper(layout.count_row)


class NewtonWork(NamedTuple):
    """The work arrays of Newton's method. Each has room for 2N + 2 entries in a row."""

    phi: Vector  # the normalised moments to be matched, after regularisation
    alpha: Vector  # the multipliers that were last accepted
    trial: Vector  # the multipliers that the line search is trying
    step: Vector  # the Newton step from `alpha`
    moments: Vector  # ⟨T_k ψ⟩ at `trial`, for k ≤ N + 1
    slope_moments: Vector  # ⟨T_k dψ/dp⟩ at `trial`, for k ≤ 2N + 1
    cholesky: Matrix  # the Hessian's lower factor, with reciprocals on its diagonal


@helper
def _at_nodes(table: Pointer, row: int, group: int, groups: int) -> Lanes:
    """A row of the table at one group of quadrature nodes."""
    all_groups: Block = block_at(table, WIDTH, 0)
    return all_groups[row * groups + group]


@helper
def _moment(weighted: Block, table: Pointer, k: int) -> float:
    """⟨T_k f⟩, from f times the quadrature weights at each group of nodes."""
    groups = len(weighted)
    sums = lanes(0.0)
    for group in range(groups):
        sums += weighted[group] * _at_nodes(table, layout.FIRST_POLYNOMIAL_ROW + k, group, groups)
    return float(total(sums))


@helper
def _objective(work: NewtonWork, order: int, crowding: float, table: Pointer) -> float:
    """The dual objective at `work.trial`. This also fills `moments` and `slope_moments`."""
    groups = int(table[layout.NODES]) // WIDTH
    like = block_at(table, WIDTH, 0)
    psi = zeros(like, groups)  # ψ times the quadrature weights
    slope = zeros(like, groups)  # dψ/dp times the quadrature weights
    integral = lanes(0.0)
    for group in range(groups):
        p = lanes(0.0)
        for n in range(order + 1):
            p += work.trial[n] * _at_nodes(table, layout.FIRST_POLYNOMIAL_ROW + n, group, groups)
        exp_p = exp(p)
        weight = _at_nodes(table, layout.WEIGHT_ROW, group, groups)
        if crowding == 0:
            psi[group] = weight * exp_p
            slope[group] = psi[group]
            integral += psi[group]
        else:
            vacancy = 1 / (1 + crowding * exp_p)  # 1 − κψ
            psi[group] = weight * exp_p * vacancy
            slope[group] = psi[group] * vacancy
            # `exp` stops growing at its largest exponent. From there on, the integrand is linear.
            linear_tail = maximum(p - LARGEST_EXPONENT, 0.0) / abs(crowding)
            integral += weight * (log1p(crowding * exp_p) / crowding + linear_tail)

    for k in range(2 * order + 2):
        work.slope_moments[k] = _moment(slope, table, k)
    for k in range(order + 2):
        work.moments[k] = work.slope_moments[k] if crowding == 0 else _moment(psi, table, k)

    value = total(integral)
    for n in range(order + 1):
        value -= work.trial[n] * work.phi[n]
    return float(value)


@helper
def _twice_hessian(work: NewtonWork, i: int, j: int) -> float:
    """2⟨T_i T_j dψ/dp⟩ for i ≥ j, since 2 T_i T_j = T_{i+j} + T_{i−j}."""
    return float(work.slope_moments[i + j] + work.slope_moments[i - j])


@helper
def _factorise_hessian(work: NewtonWork, order: int) -> None:
    """Fill `work.cholesky`. If the Hessian is not positive definite, it gets NaN."""
    factor = work.cholesky
    for i in range(order + 1):
        for j in range(i + 1):
            entry = _twice_hessian(work, i, j) / 2
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry * factor[j, j]
            else:
                factor[i, i] = 1 / np.sqrt(entry + _DIAGONAL_SHIFT * work.slope_moments[0])


@helper
def _newton_step(work: NewtonWork, order: int) -> float:
    """Fill `work.step`. Returns the square of the Newton decrement, or NaN on failure."""
    _factorise_hessian(work, order)
    factor = work.cholesky
    step = work.step
    squared_decrement = 0.0
    for i in range(order + 1):  # forward substitution
        entry = work.phi[i] - work.moments[i]
        for k in range(i):
            entry -= factor[i, k] * step[k]
        step[i] = entry * factor[i, i]
        squared_decrement += step[i] * step[i]
    for i in range(order, -1, -1):  # back substitution
        for k in range(i + 1, order + 1):
            step[i] -= factor[k, i] * step[k]
        step[i] *= factor[i, i]
    return squared_decrement


@helper
def _start_from_isotropy(work: NewtonWork, order: int, crowding: float) -> float:
    """Set `work.alpha` to the multipliers of ψ = ½, with no step. Returns the objective there."""
    exp_p = 1 / (2 - crowding)
    for n in range(order + 1):
        work.alpha[n] = 0.0
        work.step[n] = 0.0
    work.alpha[0] = math.log(exp_p)
    integrand = exp_p if crowding == 0 else math.log1p(crowding * exp_p) / crowding
    return 2 * integrand - math.log(exp_p)


@helper
def _accept_trial(work: NewtonWork, order: int) -> float:
    """Take `work.trial` as the multipliers. Returns the rounding error of the objective there."""
    size = _INTEGRAL_SIZE
    for n in range(order + 1):
        work.alpha[n] = work.trial[n]
        size += abs(work.alpha[n])
    return _OBJECTIVE_ROUNDING * size


@helper
def _minimise(work: NewtonWork, order: int, crowding: float, table: Pointer) -> bool:
    """Newton's method with Armijo's line search. Returns whether `work.alpha` has converged.

    It starts from `work.trial`, or from isotropy if the objective is lower there.
    """
    tolerance = table[layout.TOLERANCE]
    most_iterations = int(table[layout.ITERATIONS])
    value = _start_from_isotropy(work, order, crowding)
    rounding = _OBJECTIVE_ROUNDING
    squared_decrement = 0.0
    step_length = 0.0
    iterations = 0
    for _ in range(_TRIALS_PER_ITERATION * most_iterations):
        trial_value = _objective(work, order, crowding, table)
        required_decrease = _SUFFICIENT_DECREASE * step_length * squared_decrement
        if trial_value <= value - required_decrease + rounding:
            value = trial_value
            rounding = _accept_trial(work, order)
            squared_decrement = _newton_step(work, order)
            step_length = 1.0
            iterations += 1
            if squared_decrement <= tolerance:
                return True
            if math.isnan(squared_decrement) or iterations > most_iterations:
                return False
        elif iterations == 0:
            value = np.inf  # the next trial is isotropy, and it is to be accepted
        else:
            step_length /= _BACKTRACKING_DIVISOR
        for n in range(order + 1):
            work.trial[n] = work.alpha[n] + step_length * work.step[n]
    return False


@helper
def _next_moment(work: NewtonWork, order: int) -> float:
    """⟨T_{N+1} ψ⟩ after convergence, with the last Newton step taken to first order."""
    moment = work.moments[order + 1]
    for n in range(order + 1):
        moment += work.step[n] * _twice_hessian(work, order + 1, n) / 2
    return float(moment)


@helper
def _close_cell(
    c: Pointer,
    memory: Pointer,
    cell: int,
    stride: int,
    order: int,
    table: Pointer,
    work: NewtonWork,
) -> float:
    """φ_{N+1} of one cell, or NaN if the entropy cannot represent its moments.

    Row n of the cell is entry n·stride + cell of `c` or `memory`. Its memory is updated.
    """
    density = c[cell]
    crowding = table[layout.SIGN] * density
    if crowding >= FULL_DENSITY:  # ψ = 1 has no multipliers. The limiter stops a run beyond it.
        return table[layout.FIRST_ISOTROPIC_MOMENT + order + 1]
    regularisation_entry = _regularisation_row(order) * stride + cell
    fraction = memory[regularisation_entry] * _REGULARISATION_DECAY
    fraction = fraction if fraction >= _NEGLIGIBLE_REGULARISATION else 0.0
    while fraction < _HOPELESS_REGULARISATION:
        for n in range(order + 1):
            isotropic = table[layout.FIRST_ISOTROPIC_MOMENT + n]
            work.phi[n] = (1 - fraction) * c[n * stride + cell] / density + fraction * isotropic
            work.trial[n] = memory[n * stride + cell]
        if _minimise(work, order, crowding, table):
            break
        fraction = max(_REGULARISATION_GROWTH * fraction, _FIRST_REGULARISATION)

    memory[regularisation_entry] = fraction
    if fraction > 0:
        memory[_count_row(order) * stride + cell] += 1
    if fraction >= _HOPELESS_REGULARISATION:
        return np.nan
    for n in range(order + 1):
        memory[n * stride + cell] = work.alpha[n]
    # The isotropic part that regularisation put in is taken out again.
    isotropic = table[layout.FIRST_ISOTROPIC_MOMENT + order + 1]
    return (_next_moment(work, order) - fraction * isotropic) / (1 - fraction)


def _close(
    state: Pointer, memory: Pointer, stride: int, order: int, cells: int, table: Pointer
) -> None:
    """Fill row N + 1 of a block of cells, of which the first `cells` count."""
    rows = np.zeros((6 + order + 1, 2 * order + 2))  # one allocation, for the vectors and matrix
    work = NewtonWork(
        phi=rows[0],
        alpha=rows[1],
        trial=rows[2],
        step=rows[3],
        moments=rows[4],
        slope_moments=rows[5],
        cholesky=rows[6:],
    )
    for cell in range(WIDTH):
        next_moment = 0.0
        if cell < cells and state[cell] > 0:
            next_moment = state[cell] * _close_cell(state, memory, cell, stride, order, table, work)
        state[(order + 1) * stride + cell] = next_moment

    c = block_at(state, stride, order + 1)
    if table[layout.CEILING] < np.inf:  # fermions have narrower bounds
        f_low, f_up = _fermion_bounds(c)
        c[order + 1] = minimum(f_up, maximum(f_low, c[order + 1]))
    f_low, f_up = _chebyshev_bounds(c)
    c[order + 1] = minimum(f_up, maximum(f_low, c[order + 1]))


@once
def compiled() -> Callback:
    """The closure as a callback, which serves every order and entropy."""
    # The layout is compiled in, so a change to it must renew the cache on disk.
    closure: Callback = callback(_close, signature_of(_close), inspect.getsource(layout))
    return closure
