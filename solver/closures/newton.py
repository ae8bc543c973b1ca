"""The minimum-entropy closure: Newton's method on the dual problem, one cell at a time.

At unit density ψ = e^p/(1 + κe^p), with p = Σ α_n T_n and κ = s·density. The multipliers α
minimise ⟨ln(1 + κe^p)/κ⟩ − α·φ. The vector lanes run over the quadrature nodes.

The table has rows of one entry for each node: the settings and the isotropic moments, the
weights, then T_0 … T_{2N+1}. A cell's memory holds α, the regularisation and its count.
"""

import math
from typing import Any

import numpy as np

from kershaw.generated import looped
from kershaw.solver.kernels.closing import SIGNATURE
from kershaw.solver.kernels.compiler import callback, for_lanes, helper, once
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

_bounds = for_lanes(looped).chebyshev_bounds
_ISOTROPIC = 8  # where the table's isotropic moments start
_LEAST, _MOST = 1e-9, 0.2  # shares of the isotropic state
_DECAY = 0.9  # of that share from one step to the next: the solver follows it down, warm

# Rows of the scratch array. The Cholesky factor follows them.
_PHI, _ALPHA, _TRIAL, _STEP, _MOMENTS, _SLOPES, _FACTOR = range(7)


@helper
def _evaluate(w: Any, order: int, crowding: float, table: Any) -> float:
    """The objective at the trial multipliers. It leaves the moments of ψ and of dψ/dp in w."""
    runs = int(table[0]) // WIDTH
    rows = block_at(table, WIDTH, 0)
    psi, slope, potential = zeros(rows, runs), zeros(rows, runs), lanes(0.0)
    for j in range(runs):
        p = lanes(0.0)
        for n in range(order + 1):
            p += w[_TRIAL, n] * rows[(2 + n) * runs + j]
        grown, weight = exp(p), rows[runs + j]
        if crowding == 0:
            psi[j] = slope[j] = weight * grown
            potential += psi[j]
        else:
            free = 1 / (1 + crowding * grown)
            psi[j] = weight * grown * free
            slope[j] = psi[j] * free
            beyond = maximum(p - LARGEST_EXPONENT, 0.0) / abs(crowding)
            potential += weight * (log1p(crowding * grown) / crowding + beyond)
    for k in range(2 * order + 2):
        w[_SLOPES, k] = w[_MOMENTS, k] = _moment(slope, rows, k)
        if crowding != 0 and k <= order + 1:
            w[_MOMENTS, k] = _moment(psi, rows, k)
    value = total(potential)
    for n in range(order + 1):
        value -= w[_TRIAL, n] * w[_PHI, n]
    return float(value)


@helper
def _moment(weighted: Any, rows: Any, k: int) -> float:
    result = lanes(0.0)
    for j in range(len(weighted)):
        result += weighted[j] * rows[(2 + k) * len(weighted) + j]
    return float(total(result))


@helper
def _newton_step(w: Any, order: int) -> float:
    """Solve with the Hessian (h_{i+j} + h_{|i−j|})/2. Returns the squared decrement, or NaN."""
    decrement = 0.0
    for i in range(order + 1):
        for j in range(i + 1):
            entry = (w[_SLOPES, i + j] + w[_SLOPES, i - j]) / 2
            for k in range(j):
                entry -= w[_FACTOR + i, k] * w[_FACTOR + j, k]
            if j < i:
                w[_FACTOR + i, j] = entry * w[_FACTOR + j, j]
            else:  # the diagonal is kept as its reciprocal
                w[_FACTOR + i, i] = 1 / np.sqrt(entry + 1e-14 * w[_SLOPES, 0])
        entry = w[_PHI, i] - w[_MOMENTS, i]
        for k in range(i):
            entry -= w[_FACTOR + i, k] * w[_STEP, k]
        w[_STEP, i] = entry * w[_FACTOR + i, i]
        decrement += w[_STEP, i] * w[_STEP, i]
    for i in range(order, -1, -1):
        for k in range(i + 1, order + 1):
            w[_STEP, i] -= w[_FACTOR + k, i] * w[_STEP, k]
        w[_STEP, i] *= w[_FACTOR + i, i]
    return decrement


@helper
def _minimise(w: Any, order: int, crowding: float, table: Any) -> bool:
    """Start from the trial multipliers, or from isotropy if that is lower. Backtrack by Armijo."""
    grown = 1 / (2 - crowding)
    value = 2 * (math.log1p(crowding * grown) / crowding if crowding else grown) - math.log(grown)
    length, decrement, size, iterations = 0.0, 0.0, 1.0, 0
    for n in range(order + 1):
        w[_ALPHA, n] = w[_STEP, n] = 0.0
    w[_ALPHA, 0] = math.log(grown)
    for _ in range(8 * int(table[3])):
        trial = _evaluate(w, order, crowding, table)
        if trial <= value - 1e-4 * length * decrement + 1e-15 * size:
            value, decrement, length, size = trial, _newton_step(w, order), 1.0, 4.0
            for n in range(order + 1):
                w[_ALPHA, n] = w[_TRIAL, n]
                size += abs(w[_ALPHA, n])
            iterations += 1
            if not decrement > table[2] or iterations > table[3]:
                return bool(decrement <= table[2])
        elif iterations == 0:
            value = np.inf
        else:
            length /= 3
        for n in range(order + 1):
            w[_TRIAL, n] = w[_ALPHA, n] + length * w[_STEP, n]
    return False


@helper
def _close_cell(
    c: Any, memory: Any, cell: int, stride: int, order: int, table: Any, w: Any
) -> float:
    """φ_{N+1} of one cell, or NaN if the entropy cannot represent its moments."""
    share = memory[(order + 1) * stride + cell] * _DECAY
    share = share if share >= _LEAST else 0.0
    while share < _MOST:
        for n in range(order + 1):
            w[_PHI, n] = (1 - share) * c[n * stride + cell] / c[cell] + share * table[
                _ISOTROPIC + n
            ]
            w[_TRIAL, n] = memory[n * stride + cell]
        if _minimise(w, order, table[1] * c[cell], table):
            break
        share = max(10 * share, 10 * _LEAST)
    memory[(order + 1) * stride + cell] = share
    memory[(order + 2) * stride + cell] += share > 0
    if share >= _MOST:
        return np.nan
    last = w[_MOMENTS, order + 1]  # with the last Newton step taken to first order
    for n in range(order + 1):
        last += w[_STEP, n] * (w[_SLOPES, order + 1 + n] + w[_SLOPES, order + 1 - n]) / 2
        memory[n * stride + cell] = w[_ALPHA, n]
    return float((last - share * table[_ISOTROPIC + order + 1]) / (1 - share))


def _close(state: Any, memory: Any, stride: int, order: int, cells: int, table: Any) -> None:
    w = np.zeros((_FACTOR + order + 1, 2 * order + 2))
    for cell in range(WIDTH):
        last = 0.0
        if cell < cells and state[cell] > 0:
            last = state[cell] * _close_cell(state, memory, cell, stride, order, table, w)
        state[(order + 1) * stride + cell] = last
    c = block_at(state, stride, order + 1)
    low, up = _bounds(c)
    c[order + 1] = minimum(up, maximum(low, c[order + 1]))


@once
def compiled() -> Any:
    """The callback, for every order and entropy."""
    return callback(_close, SIGNATURE)
