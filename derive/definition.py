"""The Kershaw closure as Schneider's paper defines it, from Hankel matrices of monomial moments.

Every function takes the moments u_0 … u_N as SymPy symbols or exact numbers. This is the oracle
for the fast form. It is 0/0 on the realizability boundary, where only its limit has a meaning.
"""

from collections.abc import Sequence
from functools import cache

import sympy as sp

Moments = Sequence[sp.Expr]
Interval = tuple[sp.Expr, sp.Expr]  # [a, b], the range of μ
FULL: Interval = (sp.S.NegativeOne, sp.S.One)
HALF: Interval = (sp.S.Zero, sp.S.One)
LAMBDA = sp.Symbol("lambda")


def moments(order: int) -> tuple[sp.Symbol, ...]:
    """The symbols u0 … uN."""
    return tuple(sp.symbols(f"u0:{order + 1}"))


def isotropic(order: int, interval: Interval = FULL) -> tuple[sp.Rational, ...]:
    """The moments of the constant distribution of unit density."""
    a, b = interval
    return tuple((b ** (n + 1) - a ** (n + 1)) / ((n + 1) * (b - a)) for n in range(order + 1))


def hankel_a(u: Moments, k: int) -> sp.Matrix:
    """A(k) = (u_{i+j}) for i, j = 0 … k."""
    return sp.Matrix(k + 1, k + 1, lambda i, j: u[i + j])


def hankel_b(u: Moments, k: int) -> sp.Matrix:
    """B(k) = (u_{i+j+1}) for i, j = 0 … k."""
    return hankel_a(u[1:], k)


def hankel_c(u: Moments, k: int) -> sp.Matrix:
    """C(k) = (u_{i+j}) for i, j = 1 … k."""
    return hankel_a(u[2:], k - 1)


def lower_matrix(u: Moments, interval: Interval = FULL) -> sp.Matrix:
    """The matrix whose semi-definiteness bounds the last moment of u from below."""
    k, odd = divmod(len(u) - 1, 2)
    return hankel_b(u, k) - interval[0] * hankel_a(u, k) if odd else hankel_a(u, k)


def upper_matrix(u: Moments, interval: Interval = FULL) -> sp.Matrix:
    """The matrix whose semi-definiteness bounds the last moment of u from above."""
    (k, odd), (a, b) = divmod(len(u) - 1, 2), interval
    if odd:
        return b * hankel_a(u, k) - hankel_b(u, k)
    return (a + b) * hankel_b(u, k - 1) - a * b * hankel_a(u, k - 1) - hankel_c(u, k)


def schur_complement(matrix: sp.Matrix) -> sp.Expr:
    """c − βᵀA⁻¹β for the matrix [[A, β], [βᵀ, c]], by elimination and without expanding."""
    rows = matrix.tolist()
    while len(rows) > 1:
        (pivot, *top), *rest = rows
        factors = [row[0] / pivot for row in rest]
        rows = [
            [x - factor * y for x, y in zip(row[1:], top, strict=True)]
            for row, factor in zip(rest, factors, strict=True)
        ]
    return rows[0][0]


def f_low(u: Moments, interval: Interval = FULL) -> sp.Expr:
    """The least u_{N+1}. It enters the corner of the lower matrix with the sign +."""
    return -schur_complement(lower_matrix([*u, 0], interval))


def f_up(u: Moments, interval: Interval = FULL) -> sp.Expr:
    """The greatest u_{N+1}. It enters the corner of the upper matrix with the sign −."""
    return schur_complement(upper_matrix([*u, 0], interval))


@cache
def zeta(order: int, interval: Interval = FULL) -> sp.Rational:
    """The weight of f_low at which the closure interpolates the isotropic point."""
    *u, target = isotropic(order + 1, interval)
    low, up = f_low(u, interval), f_up(u, interval)
    return (target - up) / (low - up)


def next_moment(u: Moments, interval: Interval = FULL) -> sp.Expr:
    """u_{N+1} = ζ f_low + (1 − ζ) f_up."""
    weight = zeta(len(u) - 1, interval)
    return weight * f_low(u, interval) + (1 - weight) * f_up(u, interval)


def orthogonal_polynomial(matrix: sp.Matrix, x: sp.Expr) -> sp.Expr:
    """The monic orthogonal polynomial of a Hankel matrix, of degree one less than its size."""
    bordered = matrix.copy()
    bordered[-1, :] = [[x**j for j in range(matrix.cols)]]
    return schur_complement(bordered)


def characteristic_polynomial(u: Moments, x: sp.Expr) -> sp.Expr:
    """det(x − F′), from the orthogonal polynomials of the lower and the upper matrix.

    N odd:  ζ P² + (1 − ζ)(x² − 1) Q², with P of ψ and Q of (1 − μ²)ψ.
    N even: ζ (x + 1) R² + (1 − ζ)(x − 1) S², with R of (1 + μ)ψ and S of (1 − μ)ψ.
    """
    order = len(u) - 1
    low = orthogonal_polynomial(lower_matrix([*u, 0]), x)
    up = orthogonal_polynomial(upper_matrix([*u, 0]), x)
    low_factor, up_factor = (1, x**2 - 1) if order % 2 else (x + 1, x - 1)
    return zeta(order) * low_factor * low**2 + (1 - zeta(order)) * up_factor * up**2
