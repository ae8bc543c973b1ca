"""The flux that leaves through a left wall: ⟨|μ| b_n ψ⟩ over μ < 0, for a ψ with the moments.

Near isotropy ψ is the polynomial with the moments up to N + 1, so that an isotropic state stays at
rest. Where that polynomial may be negative, ψ is a sum of atoms. P_N always takes its polynomial.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba import types

from kershaw.generated import looped
from kershaw.solver.closures.spherical import legendre_series, polynomial_outflow
from kershaw.solver.kernels.compiler import POINTER, callback, for_scalars, helper, once
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis

# The moments 0 … N + 1, the result, the order and the table.
SIGNATURE = types.void(POINTER, POINTER, types.intp, POINTER)
_looped = for_scalars(looped)


@cache
def table(basis: Basis, order: int) -> Array:
    """Two matrices on the moments 0 … N + 1: the polynomial's outflow, and its Legendre series."""
    return np.vstack([polynomial_outflow(basis, order), legendre_series(basis, order + 1)])


@helper
def _times_row(matrices: Any, row: int, c: Any, order: int) -> float:
    result = 0.0
    for j in range(order + 2):
        result += matrices[row * (order + 2) + j] * c[j]
    return result


@helper
def _diagonalise(diagonal: Any, beside: Any, first: Any) -> None:
    """Implicit QL on a tridiagonal matrix, rotating only the first row of the eigenvectors.

    This is Golub and Welsch's method. LAPACK has no routine that skips the other rows.
    """
    size = len(diagonal)
    for low in range(size):
        for _ in range(60):
            high = low
            while high < size - 1 and abs(beside[high]) > 1e-16:  # the matrix has norm ≤ 1
                high += 1
            if high == low:
                break
            g = (diagonal[low + 1] - diagonal[low]) / (2 * beside[low])
            shift = diagonal[low] - beside[low] / (g + np.copysign(np.sqrt(g * g + 1), g))
            g, sine, cosine, moved = diagonal[high] - shift, 1.0, 1.0, 0.0
            for i in range(high - 1, low - 1, -1):
                f, b = sine * beside[i], cosine * beside[i]
                beside[i + 1] = length = np.sqrt(f * f + g * g)
                sine, cosine = (f / length, g / length) if length > 1e-150 else (0.0, 1.0)
                g = diagonal[i + 1] - moved
                t = (diagonal[i] - g) * sine + 2 * cosine * b
                moved = sine * t
                diagonal[i + 1], g = g + moved, cosine * t - b
                x, y = first[i], first[i + 1]
                first[i], first[i + 1] = cosine * x - sine * y, sine * x + cosine * y
            diagonal[low] -= moved
            beside[low], beside[high] = g, 0.0


def _polynomial(c: Any, out: Any, order: int, matrices: Any) -> None:
    for n in range(order + 1):
        out[n] = _times_row(matrices, n, c, order)


def _positive(c: Any, out: Any, order: int, matrices: Any) -> None:
    ripple = 0.0  # the polynomial is at least c_0/2 − ripple
    for degree in range(1, order + 2):
        ripple += abs(_times_row(matrices, order + 1 + degree, c, order))
    share = min(max(2 - 4 * ripple / c[0], 0.0), 1.0) if c[0] > 0 else 0.0
    for n in range(order + 1):
        out[n] = share * _times_row(matrices, n, c, order)
    if share == 1 or c[0] <= 0:
        return
    unit, beside, first = np.zeros(order + 1), np.zeros(order + 1), np.zeros(order + 1)
    for n in range(order + 1):
        unit[n] = c[n] / c[0]
    r, centre, radius = _looped.schur(unit)
    atoms, squares = _looped.jacobi_matrix(r, _looped.ratio(c[order + 1] / c[0] - centre, radius))
    first[0] = 1.0
    for n in range(order):
        beside[n] = np.sqrt(squares[n])
    _diagonalise(atoms, beside, first)
    for k in range(order + 1):
        mu = min(max(atoms[k], -1.0), 0.0)
        weight, value, before = (share - 1) * c[0] * first[k] * first[k] * mu, 1.0, mu
        for n in range(order + 1):
            out[n] += weight * value
            value, before = 2 * mu * value - before, value


@once
def compiled(realizable: bool) -> Any:
    """The callback for Chebyshev moments that must stay realizable, or the one for P_N."""
    return callback(_positive if realizable else _polynomial, SIGNATURE)


def leaving(closed: Array, basis: Basis, realizable: bool) -> Array:
    """The callback's result for rows of the moments 0 … N + 1."""
    closed, order = np.ascontiguousarray(closed), closed.shape[1] - 2
    function, pointer = compiled(realizable).ctypes, ctypes.POINTER(ctypes.c_double)
    matrices, out = table(basis, order).ctypes.data_as(pointer), np.zeros((len(closed), order + 1))
    for row, result in zip(closed, out, strict=True):
        function(row.ctypes.data_as(pointer), result.ctypes.data_as(pointer), order, matrices)
    return out


def currents(c: Array, basis: Basis, realizable: bool) -> Array:
    """⟨|μ|ψ⟩ over μ < 0, for rows of the moments 0 … N. K_N or P_N gives the next one."""
    last = looped.next_moment(c, "chebyshev") if realizable else np.zeros(len(c))
    return leaving(np.column_stack([c, last]), basis, realizable)[:, 0]


def jacobian(closed: Array) -> Array:
    """The derivative of the realizable outflow by the moments 0 … N + 1, by differences."""
    closed = closed / closed[0] if closed[0] > 0 else CHEBYSHEV.isotropic(len(closed) - 1)
    closed = closed + 1e-5 * CHEBYSHEV.isotropic(len(closed) - 1)  # room for the steps
    steps = 1e-8 * np.eye(len(closed))
    ahead, behind = np.split(leaving(closed + np.vstack([steps, -steps]), CHEBYSHEV, True), 2)
    return np.asarray((ahead - behind).T / 2e-8)
