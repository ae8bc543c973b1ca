"""A closure of order one in three dimensions, for any Eddington factor χ(f).

All is at unit energy, in g = F/E with f² = g·g. χ enters through three numbers: itself,
b = (3χ − 1)/(2f²), and k = χ′/f. docs/three-dimensions.md gives the formulas.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from kershaw.derive.definition import LAMBDA

chi, b, k, f2 = sp.symbols("chi b k f_squared")
bend = sp.Symbol("bend")  # b′/f
along, across = sp.symbols("along across")  # the parts of g, by the normal
BEND = (3 * k / 2 - 2 * b) / f2


def pressure(g: sp.Matrix) -> sp.Matrix:
    """P/E = (1 − χ)/2 I + b g g."""
    return (1 - chi) / 2 * sp.eye(3) + b * g * g.T


def third_moment(n: sp.Matrix, f: sp.Expr, q: sp.Expr) -> sp.Array:
    """L/E, for the direction n of the flux and the third moment q along it."""
    return (5 * q - 3 * f) / 2 * _cube(n) + (f - q) / 2 * _with_identity(n)


def third_moment_near_rest(g: sp.Matrix, n: sp.Matrix, f: sp.Expr, q_over_f: sp.Expr) -> sp.Array:
    """The same with g for f n in its linear part, which so keeps its derivative at rest."""
    return f * (5 * q_over_f - 3) / 2 * _cube(n) + (1 - q_over_f) / 2 * _with_identity(g)


def _cube(n: sp.Matrix) -> sp.Array:
    return sp.Array([n[i] * n[j] * n[m] for i, j, m in product(range(3), repeat=3)], (3, 3, 3))


def _with_identity(n: sp.Matrix) -> sp.Array:
    delta = sp.eye(3)
    entries = [
        n[i] * delta[j, m] + n[j] * delta[i, m] + n[m] * delta[i, j]
        for i, j, m in product(range(3), repeat=3)
    ]
    return sp.Array(entries, (3, 3, 3))


def flux(g: sp.Matrix, normal: sp.Matrix) -> sp.Matrix:
    """(F·n, P n)/E."""
    return sp.Matrix([g.dot(normal), *((1 - chi) / 2 * normal + b * g.dot(normal) * g)])


def jacobian(g: sp.Matrix, normal: sp.Matrix) -> sp.Matrix:
    """Its derivative by (E, F). The flux is homogeneous, which gives the first column."""
    x = sp.Matrix(sp.symbols("x:3", cls=sp.Dummy))
    unit = flux(x, normal)
    by_g = unit.jacobian(x) + (k * unit.diff(chi) + bend * unit.diff(b)) * x.T
    by_energy = unit - by_g * x
    return by_energy.row_join(by_g).xreplace(dict(zip(x, g, strict=True)))


@cache
def in_the_plane() -> sp.Matrix:
    """The Jacobian on E and the flux along and across the normal. The rest is `SHEAR` alone."""
    matrix = jacobian(sp.Matrix([along, across, 0]), sp.Matrix([1, 0, 0]))
    return matrix[:3, :3].applyfunc(_tidy)


SHEAR = b * along  # the speed of the flux that is perpendicular to both g and the normal


def _tidy(expression: sp.Expr) -> sp.Expr:
    """Without across², and without f² where `bend` cancels it."""
    reduced = sp.rem(sp.expand(expression), across**2 + along**2 - f2, across)
    return sp.factor(sp.expand(reduced).subs(bend * f2, BEND * f2))


class Cubic(NamedTuple):
    """det(λ − in_the_plane) = x³ − 3p x + q, with x = λ − middle."""

    middle: sp.Expr
    p: sp.Expr
    q: sp.Expr


class Quadratic(NamedTuple):
    """If `SHEAR` is a root too, which it is where `remainder` is 0: centre ± √square."""

    centre: sp.Expr
    square: sp.Expr
    remainder: sp.Expr


@cache
def _polynomial() -> sp.Poly:
    coefficients = in_the_plane().charpoly(LAMBDA).all_coeffs()
    return sp.Poly([_tidy(x) for x in coefficients], LAMBDA)


@cache
def cubic() -> Cubic:
    """For every closure."""
    _, a2, a1, a0 = _polynomial().all_coeffs()
    return Cubic(-a2 / 3, a2**2 / 9 - a1 / 3, 2 * a2**3 / 27 - a2 * a1 / 3 + a0)


@cache
def quadratic() -> Quadratic:
    """For those such as Kershaw's and Levermore's."""
    quotient, remainder = _polynomial().div(sp.Poly(LAMBDA - SHEAR, LAMBDA))
    _, a1, a0 = quotient.all_coeffs()
    square = sp.collect(sp.expand(a1**2 / 4 - a0), along, sp.factor)
    return Quadratic(sp.factor(-a1 / 2), square, remainder.as_expr())


def null_vectors(speed: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """An eigenvector is (x, speed·x, y) in the plane. Each other row gives (x, y), or zeros."""
    rows = (in_the_plane() - speed * sp.eye(3))[1:, :].tolist()
    return [(last, -first - speed * second) for first, second, last in rows]
