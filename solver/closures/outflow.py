"""The flux that leaves through a left wall: ⟨|μ| b_n ψ⟩ over μ < 0, for a ψ with the moments.

Near isotropy ψ is the polynomial with the moments up to N + 1, so that an isotropic state stays at
rest. Where that polynomial may be negative, ψ is a sum of atoms. P_N always takes its polynomial.
"""

import ctypes
from functools import cache

import numpy as np

from kershaw.generated import looped
from kershaw.solver.closures.spherical import legendre_series, polynomial_outflow
from kershaw.solver.kernels.compiler import callback, for_scalars, helper, once, signature_of
from kershaw.solver.kernels.values import Callback, Pointer, Vector
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis

_MOST_QL_SWEEPS = 60  # for one eigenvalue; a few are usual
_NEGLIGIBLE_COUPLING = 1e-16  # rounding, since a Jacobi matrix on [−1, 1] has a norm of at most one
_SHORTEST_ROTATED = 1e-150  # the squares in a shorter vector's length underflow
# The step of central differences, and an isotropic density that keeps such steps realizable.
_DIFFERENCE_STEP = 1e-8
_DIFFERENCE_MARGIN = 1e-5

_looped = for_scalars(looped)


@cache
def table(basis: Basis, order: int) -> Array:
    """The callback's constants [2N + 3, N + 2]: two matrices that act on the moments 0 … N + 1.

    The first N + 1 rows give the polynomial's outflow, and the others its Legendre coefficients.
    """
    return np.vstack([polynomial_outflow(basis, order), legendre_series(basis, order + 1)])


@helper
def _row_times_moments(matrices: Pointer, row: int, c: Pointer, order: int) -> float:
    """The product of one row of `table` with the moments 0 … N + 1."""
    columns = order + 2
    result = 0.0
    for j in range(columns):
        result += matrices[row * columns + j] * c[j]
    return result


@helper
def _polynomial_fraction(c: Pointer, order: int, matrices: Pointer) -> float:
    """The fraction of ψ that is taken as the polynomial. The rest is atoms.

    The polynomial is at least c_0/2 − ripple, where the ripple sums the sizes of its higher
    Legendre coefficients. The fraction falls from one to zero as that goes from c_0/4 to zero.
    """
    first_legendre_row = order + 1
    ripple = 0.0
    for degree in range(1, order + 2):
        ripple += abs(_row_times_moments(matrices, first_legendre_row + degree, c, order))
    if c[0] > 0:
        return min(max(2 - 4 * ripple / c[0], 0.0), 1.0)
    return 0.0


@helper
def _ql_sweep(diagonal: Vector, coupling: Vector, first_row: Vector, low: int, high: int) -> None:
    """One implicit QL step, with Wilkinson's shift, on the rows `low` … `high` of the matrix."""
    gap = (diagonal[low + 1] - diagonal[low]) / (2 * coupling[low])
    shift = diagonal[low] - coupling[low] / (gap + np.copysign(np.sqrt(gap * gap + 1), gap))
    pivot = diagonal[high] - shift
    sine = 1.0
    cosine = 1.0
    correction = 0.0  # what the last rotation takes from the next diagonal entry
    for i in range(high - 1, low - 1, -1):
        # A Givens rotation of the rows i and i + 1 chases the bulge up by one row.
        bulge = sine * coupling[i]
        remainder = cosine * coupling[i]
        length = np.sqrt(bulge * bulge + pivot * pivot)
        coupling[i + 1] = length
        if length > _SHORTEST_ROTATED:
            sine = bulge / length
            cosine = pivot / length
        else:
            sine = 0.0
            cosine = 1.0

        lower_entry = diagonal[i + 1] - correction
        rotated = (diagonal[i] - lower_entry) * sine + 2 * cosine * remainder
        correction = sine * rotated
        diagonal[i + 1] = lower_entry + correction
        pivot = cosine * rotated - remainder

        left = first_row[i]
        right = first_row[i + 1]
        first_row[i] = cosine * left - sine * right
        first_row[i + 1] = sine * left + cosine * right
    diagonal[low] -= correction
    coupling[low] = pivot
    coupling[high] = 0.0


@helper
def _golub_welsch(diagonal: Vector, coupling: Vector, first_row: Vector) -> None:
    """Diagonalise a symmetric tridiagonal matrix in place, by Golub and Welsch's method.

    `coupling` is the off-diagonal, with one spare entry. `diagonal` becomes the eigenvalues, and
    `first_row`, given as (1, 0, …), the first row of the eigenvectors. LAPACK has no routine that
    skips the other rows.
    """
    size = len(diagonal)
    for low in range(size):
        for _ in range(_MOST_QL_SWEEPS):
            high = low
            while high < size - 1 and abs(coupling[high]) > _NEGLIGIBLE_COUPLING:
                high += 1
            if high == low:
                break
            _ql_sweep(diagonal, coupling, first_row, low, high)


@helper
def _add_atom(out: Pointer, order: int, mu: float, current: float) -> None:
    """Add the outflow of an atom at μ that carries this current: current·T_n(μ) for n ≤ N."""
    chebyshev = 1.0
    previous = mu  # T_{−1} is T_1
    for n in range(order + 1):
        out[n] += current * chebyshev
        following = 2 * mu * chebyshev - previous
        previous = chebyshev
        chebyshev = following


def _linear_outflow(c: Pointer, out: Pointer, order: int, matrices: Pointer) -> None:
    """Write to `out` [N + 1] the outflow of the polynomial with the moments `c` [N + 2]."""
    for n in range(order + 1):
        out[n] = _row_times_moments(matrices, n, c, order)


def _realizable_outflow(c: Pointer, out: Pointer, order: int, matrices: Pointer) -> None:
    """Write to `out` [N + 1] the outflow of a ψ ≥ 0 with the Chebyshev moments `c` [N + 2]."""
    density = c[0]
    fraction = _polynomial_fraction(c, order, matrices)
    for n in range(order + 1):
        out[n] = fraction * _row_times_moments(matrices, n, c, order)
    if fraction == 1 or density <= 0:
        return

    # The atoms are the Gauss rule of the Jacobi matrix that has the moments up to N + 1.
    phi = np.zeros(order + 1)
    for n in range(order + 1):
        phi[n] = c[n] / density
    reflections, centre, radius = _looped.schur(phi)
    next_reflection = _looped.ratio(c[order + 1] / density - centre, radius)
    atoms, squares = _looped.jacobi_matrix(reflections, next_reflection)
    coupling = np.zeros(order + 1)
    for n in range(order):
        coupling[n] = np.sqrt(squares[n])
    first_row = np.zeros(order + 1)
    first_row[0] = 1.0
    _golub_welsch(atoms, coupling, first_row)

    for k in range(order + 1):
        mu = min(max(atoms[k], -1.0), 0.0)  # an atom that moves to the right carries nothing out
        weight = (1 - fraction) * density * first_row[k] * first_row[k]
        _add_atom(out, order, mu, -mu * weight)


@once
def compiled(realizable: bool) -> Callback:
    """The callback for Chebyshev moments that must stay realizable, or the one for P_N.

    It takes the moments 0 … N + 1, room for the result, the order and the `table`.
    """
    function = _realizable_outflow if realizable else _linear_outflow
    outflow: Callback = callback(function, signature_of(function))
    return outflow


def leaving(closed: Array, basis: Basis, realizable: bool) -> Array:
    """The outflow [row, N + 1] of the closed moments [row, N + 2], by the callback."""
    closed = np.ascontiguousarray(closed)
    order = closed.shape[1] - 2
    function = compiled(realizable).ctypes
    pointer = ctypes.POINTER(ctypes.c_double)
    matrices = table(basis, order).ctypes.data_as(pointer)
    outflow = np.zeros((len(closed), order + 1))
    for row, result in zip(closed, outflow, strict=True):
        function(row.ctypes.data_as(pointer), result.ctypes.data_as(pointer), order, matrices)
    return outflow


def currents(c: Array, basis: Basis, realizable: bool) -> Array:
    """The partial currents ⟨|μ|ψ⟩ over μ < 0 of moments [row, N + 1], closed by K_N or P_N."""
    next_moment = looped.next_moment(c, "chebyshev") if realizable else np.zeros(len(c))
    closed = np.column_stack([c, next_moment])
    return leaving(closed, basis, realizable)[:, 0]


def jacobian(closed: Array) -> Array:
    """The derivative [N + 1, N + 2] of the realizable outflow by one state's closed moments.

    It comes from central differences at unit density, since it does not depend on the density.
    """
    isotropic = CHEBYSHEV.isotropic(len(closed) - 1)
    phi = closed / closed[0] if closed[0] > 0 else isotropic
    centre = phi + _DIFFERENCE_MARGIN * isotropic
    steps = _DIFFERENCE_STEP * np.eye(len(closed))
    outflows = leaving(centre + np.vstack([steps, -steps]), CHEBYSHEV, realizable=True)
    ahead, behind = np.split(outflows, 2)
    return np.asarray((ahead - behind).T / (2 * _DIFFERENCE_STEP))
