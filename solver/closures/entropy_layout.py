"""Where the minimum-entropy closure keeps its numbers: a table of constants, and a cell's memory.

`entropy.py` fills the table and reads the memory, and the compiled code of `newton.py` uses both.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import CHEBYSHEV, Array
from kershaw.solver.moments.quadrature import lobatto


class NewtonSettings(NamedTuple):
    """How accurately Newton's method solves the dual problem."""

    nodes: int  # of the Gauss–Lobatto rule in μ; a multiple of the number of vector lanes
    tolerance: float  # the square of the Newton decrement at which to stop
    iterations: int  # the most in one attempt


# The table is a flattened array [row, node]. Its rows are a header, the quadrature weights, and
# the Chebyshev polynomials T_0 … T_{2N+1}.
HEADER_ROW = 0
WEIGHT_ROW = 1
FIRST_POLYNOMIAL_ROW = 2
# The entries of the header.
NODES = 0
SIGN = 1
TOLERANCE = 2
ITERATIONS = 3
CEILING = 4  # on ψ, in the set to whose bounds the closure is clamped
FIRST_ISOTROPIC_MOMENT = 8


@cache
def table(order: int, sign: int, ceiling: float, settings: NewtonSettings) -> Array:
    """The constants of Newton's method for M_N, with s = `sign` in ψ = 1/(e^{−p} + s)."""
    mu, weights = lobatto(settings.nodes)
    polynomials = CHEBYSHEV.at(mu, 2 * order + 1).T
    rows = np.zeros((FIRST_POLYNOMIAL_ROW + len(polynomials), settings.nodes))
    rows[WEIGHT_ROW] = weights
    rows[FIRST_POLYNOMIAL_ROW:] = polynomials
    header = rows[HEADER_ROW]
    header[NODES] = settings.nodes
    header[SIGN] = sign
    header[CEILING] = ceiling
    header[TOLERANCE] = settings.tolerance
    header[ITERATIONS] = settings.iterations
    header[FIRST_ISOTROPIC_MOMENT:][: order + 2] = CHEBYSHEV.isotropic(order + 1)
    return rows.ravel()


# A cell's memory starts with the multipliers α_0 … α_N. Stored runs hold it, so it must not change.


def regularisation_row(order: int) -> int:
    """The row of memory with the isotropic fraction that the cell's last closure needed."""
    return order + 1


def count_row(order: int) -> int:
    """The row of memory that counts the cell's regularised closures. It is the last."""
    return order + 2


def memory_rows(order: int) -> int:
    """The number of rows in a cell's memory."""
    return count_row(order) + 1
