"""The Kershaw closure on the circle of directions, from the Toeplitz matrix of the moments.

Every function takes the moments c_n = ∫ e^{inφ} ψ dφ for n = 0 … N, as SymPy symbols or exact
complex numbers. This is the oracle for `circle_form`. It is 0/0 on the realizability boundary.
"""

from typing import NamedTuple

import sympy as sp

from kershaw.derive.definition import Moments


class Disc(NamedTuple):
    """The values that the next moment can have."""

    centre: sp.Expr
    radius: sp.Expr


def moment(c: Moments, n: int) -> sp.Expr:
    """c_n for any sign of n. Since ψ is real, c_{−n} is the conjugate of c_n."""
    return c[n] if n >= 0 else sp.conjugate(c[-n])


def toeplitz(c: Moments) -> sp.Matrix:
    """T = (c_{i−j}). The moments are realizable if and only if it is positive semi-definite."""
    return sp.Matrix(len(c), len(c), lambda i, j: moment(c, i - j))


def predictor(c: Moments) -> list[sp.Expr]:
    """The a_1 … a_N with which c_n = Σ a_k c_{n−k} for n = 1 … N."""
    matrix, right_side = toeplitz(c[:-1]), sp.Matrix(c[1:])
    if matrix.free_symbols or right_side.free_symbols:
        return [sp.factor(x) for x in matrix.LUsolve(right_side)]
    # On complex numbers, LUsolve would leave its products unexpanded, and they would swell.
    return list((matrix.inv() * right_side).expand())


def disc(c: Moments) -> Disc:
    """The c_{N+1} for which the next Toeplitz matrix is positive semi-definite too.

    Its Schur complement to the inner block is [[E, conj(w)], [w, E]], where E is the radius and w
    is c_{N+1} less the centre.
    """
    a = predictor(c)
    centre = sum(a_k * c[-k] for k, a_k in enumerate(a, start=1))
    radius = c[0] - sum(a_k * moment(c, -k) for k, a_k in enumerate(a, start=1))
    return Disc(centre, radius)


def next_moment(c: Moments) -> sp.Expr:
    """The closure: the mean of two opposite points of the disc's rim, which is its centre."""
    return disc(c).centre


def flux(c: Moments, normal: sp.Expr) -> list[sp.Expr]:
    """The flux of each moment along the normal ν = n_x + i n_y."""
    closed = [*c, next_moment(c)]
    return [
        (sp.conjugate(normal) * closed[n + 1] + normal * moment(closed, n - 1)) / 2
        for n in range(len(c))
    ]


def psi(c: Moments, phi: sp.Expr) -> sp.Expr:
    """The distribution that has the moments and the closure's next one."""
    terms = (a_k * sp.exp(-sp.I * k * phi) for k, a_k in enumerate(predictor(c), start=1))
    return disc(c).radius / (2 * sp.pi * abs(1 - sum(terms)) ** 2)


def entropy(c: Moments) -> sp.Expr:
    """Burg's entropy of that distribution: the mean of −log(2πψ) over the circle."""
    return -sp.log(disc(c).radius)
