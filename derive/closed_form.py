"""The waves of a blend of the two bounds, in the orthogonal polynomials of their Hankel matrices.

Let v = (1, λ, …, λ^N) be the moments of a beam at λ. Along v, the distance from u_{N+1} to a bound
has the derivative w P², and the second derivative −2 w² P² K. Here w is the weight of the bound's
matrix, P its monic orthogonal polynomial, and K its Christoffel–Darboux kernel at (λ, λ). These are
far shorter than the same derivatives in the moments.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from kershaw.derive import definition
from kershaw.derive.definition import LAMBDA, Interval, Moments


class Blend:
    """u_{N+1} = ζ f_low + (1 − ζ) f_up, at an order of two or more.

    The formulas are in symbols, which `coefficients` and `kernels` give in the moments. The lower
    bound's P has the coefficients p_j and the upper one's q_j. None has the name of a parameter.
    """

    def __init__(
        self, u: Moments, interval: Interval, zeta: sp.Expr, parameters: Sequence[sp.Symbol]
    ) -> None:
        self._u, self._zeta = u, zeta
        self._low = _bound(definition.lower_matrix, u, interval, "p", parameters)
        self._up = _bound(definition.upper_matrix, u, interval, "q", parameters)
        self.coefficients = self._low.coefficients | self._up.coefficients
        self.kernels = {x.kernel: x.kernel_in_moments for x in (self._low, self._up)}
        self._weight = sp.Symbol("zeta") if zeta.free_symbols else zeta

    def _blended(self, low: sp.Expr, up: sp.Expr) -> sp.Expr:
        """A derivative of u_{N+1} minus the blend, from those of the distances to the bounds."""
        return self._weight * low - (1 - self._weight) * up

    @property
    def bounds(self) -> tuple[sp.Expr, sp.Expr]:
        """f_low and f_up."""
        return -self._low.schur_complement, self._up.schur_complement

    @property
    def _through_zeta(self) -> list[sp.Expr]:
        """The part of the gradient that comes from the change of ζ."""
        low, up = sp.symbols("f_low f_up")
        return [self._zeta.diff(x) * (low - up) for x in self._u]

    @property
    def characteristic_polynomial(self) -> sp.Expr:
        """χ = λ^{N+1} − v·∇u_{N+1}."""
        through_zeta = sp.Add(*(x * LAMBDA**n for n, x in enumerate(self._through_zeta)))
        return self._blended(self._low.slope, self._up.slope) - through_zeta

    @property
    def gradient(self) -> list[sp.Expr]:
        """The Jacobian's last row, which is minus the coefficients of χ."""
        low, up = sp.expand(self._low.slope), sp.expand(self._up.slope)
        return [
            x - self._blended(low.coeff(LAMBDA, n), up.coeff(LAMBDA, n))
            for n, x in enumerate(self._through_zeta)
        ]

    @property
    def curvature(self) -> sp.Expr:
        """For constant ζ, the second derivative of u_{N+1} along v. Over χ′ it is the field."""
        return -self._blended(self._low.curvature, self._up.curvature)


def unused(name: str, parameters: Sequence[sp.Symbol]) -> sp.Symbol:
    """A symbol of this name, with a prime if a parameter has the name."""
    taken = {x.name.replace("_", "") for x in parameters}
    return sp.Symbol(name + "'" * (name.replace("_", "") in taken))


class _Bound(NamedTuple):
    """w, P and K of one bound."""

    weight: sp.Expr
    polynomial: sp.Expr
    coefficients: dict[sp.Symbol, sp.Expr]
    kernel: sp.Symbol
    kernel_in_moments: sp.Expr
    schur_complement: sp.Expr  # of the matrix with u_{N+1} = 0

    @property
    def slope(self) -> sp.Expr:
        return self.weight * self.polynomial**2

    @property
    def curvature(self) -> sp.Expr:
        return -2 * self.weight**2 * self.polynomial**2 * self.kernel


def _bound(
    matrix_of: Callable[[Moments, Interval], sp.Matrix],
    u: Moments,
    interval: Interval,
    letter: str,
    parameters: Sequence[sp.Symbol],
) -> _Bound:
    matrix = matrix_of([*u, 0], interval)
    degree = matrix.rows - 1
    beam = [LAMBDA**n for n in range(len(u) + 1)]
    weight = matrix_of(beam, interval)[0, 0]
    powers = sp.Matrix(beam[:degree])
    adjugate, determinant = matrix[:-1, :-1].adjugate(), sp.factor(matrix[:-1, :-1].det())
    names = [unused(f"{letter}{j}", parameters) for j in range(degree)]
    numerators = -adjugate * matrix[:-1, -1]
    values = {x: sp.factor(top) / determinant for x, top in zip(names, numerators, strict=True)}
    kernel = sp.collect(sp.expand(powers.dot(adjugate * powers)), LAMBDA) / determinant
    polynomial = LAMBDA**degree + powers.dot(names)
    complement = matrix[-1, :].dot([*names, 1])
    return _Bound(weight, polynomial, values, unused(f"K_{letter}", parameters), kernel, complement)
