"""The eigenvalues of a Jacobi matrix, and its Gauss weights, for one state in compiled code."""

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.values import Vector

_MOST_QL_SWEEPS = 60  # for one eigenvalue; a few are usual
_NEGLIGIBLE_COUPLING = 1e-16  # rounding, since a Jacobi matrix on [−1, 1] has a norm of at most one
_SHORTEST_ROTATED = 1e-150  # the squares in a shorter vector's length underflow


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
def golub_welsch(diagonal: Vector, coupling: Vector, first_row: Vector) -> None:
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
