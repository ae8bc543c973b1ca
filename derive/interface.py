"""What every closure offers in every language, built on its two defining programs."""

from collections.abc import Callable

import sympy as sp

from kershaw.derive import fast_form
from kershaw.derive.fast_form import SCHUR, c, c_next, centre, chi, j, k, kept, n, radius
from kershaw.derive.program import Call, N, Program, array, assign, loop

u, flux, jacobian = array("u", N + 1), array("fluxes", N + 1), array("matrix", N + 1, N + 1)
t, s, monic = array("t", N + 2), array("s", N + 2), array("monic", N + 2)
offset, u_next, low, up = sp.symbols("offset u_next low up")

TO_CHEBYSHEV = Program(
    "to_chebyshev",
    """The Chebyshev moments, and the offset in c_{N+1} = 2^N u_{N+1} + offset.

    They follow from T_{n+1} = 2μ T_n − T_{n−1}.""",
    (u,),
    (c, offset),
    (
        loop(k, 0, N, assign(t[k], u[k])),
        loop(k, 1, N, assign(s[k - 1], u[k])),
        loop(
            n,
            0,
            N,
            assign(c[n], t[0]),
            loop(
                k,
                0,
                N - n,
                assign(kept, t[k]),
                assign(t[k], 2 * t[k + 1] - s[k]),
                assign(s[k], kept),
            ),
        ),
        assign(offset, t[0]),
    ),
    linear=True,
)

TO_POWERS = Program(
    "to_powers",
    "The coefficients of 1, λ, λ², … in 2^−N Σ chi[j] T_j(λ), by Clenshaw's recurrence.",
    (chi,),
    (monic,),
    (
        loop(
            n,
            0,
            N,
            loop(j, 1, n, assign(s[j], 2 * t[j - 1] - s[j])),
            assign(s[0], chi[N + 1 - n] - s[0]),
            loop(j, 0, n, assign(kept, t[j]), assign(t[j], s[j]), assign(s[j], kept)),
        ),
        assign(monic[0], (chi[0] - s[0]) / 2**N),
        loop(j, 1, N + 1, assign(monic[j], (t[j - 1] - s[j]) / 2**N)),
    ),
    linear=True,
)

CHEBYSHEV_BOUNDS = Program(
    "chebyshev_bounds",
    "The least and the greatest realizable c_{N+1}.",
    (c,),
    (low, up),
    (SCHUR.call(), assign(low, centre - radius), assign(up, centre + radius)),
)

MONOMIAL_BOUNDS = Program(
    "monomial_bounds",
    "f_low and f_up: the least and the greatest realizable u_{N+1}.",
    (u,),
    (low, up),
    (
        TO_CHEBYSHEV.call(),
        SCHUR.call(),
        assign(low, (centre - offset - radius) / 2**N),
        assign(up, (centre - offset + radius) / 2**N),
    ),
)

# μ b_n = Σ weight · b_index in each basis.
Recurrence = Callable[[sp.Expr], list[tuple[sp.Expr, sp.Expr]]]
_TIMES_MU: dict[str, Recurrence] = {
    "monomial": lambda i: [(i + 1, sp.S.One)],
    "chebyshev": lambda i: [(i + 1, sp.S.Half), (abs(i - 1), sp.S.Half)],
}


def _flux(basis: str, closure: Call) -> Program:
    (moments,), (last,) = closure.arguments, closure.results
    (_, weight), *lower = _TIMES_MU[basis](N)
    return Program(
        f"{basis}_flux",
        f"The flux ⟨μ b_n ψ⟩ of {basis} moments.",
        (moments,),
        (flux,),
        (
            closure,
            loop(n, 0, N - 1, assign(flux[n], sum(w * moments[i] for i, w in _TIMES_MU[basis](n)))),
            assign(flux[N], weight * last + sum(w * moments[i] for i, w in lower)),
        ),
    )


def _jacobian(basis: str, polynomial: Call) -> Program:
    (_, weight), *lower = _TIMES_MU[basis](N)
    return Program(
        f"{basis}_jacobian",
        f"The derivative of flux i by {basis} moment j, as entry (i, j).",
        polynomial.arguments,
        (jacobian,),
        (
            polynomial,
            loop(
                n,
                0,
                N - 1,
                *(assign(jacobian[n, i], jacobian[n, i] + w) for i, w in _TIMES_MU[basis](n)),
            ),
            loop(j, 0, N, assign(jacobian[N, j], -weight * polynomial.results[0][j])),
            *(assign(jacobian[N, i], jacobian[N, i] + w) for i, w in lower),
        ),
        linear=True,
    )


def programs(
    next_moment: Program = fast_form.NEXT_MOMENT,
    polynomial: Program = fast_form.CHARACTERISTIC_POLYNOMIAL,
) -> list[Program]:
    """Bounds, closure, flux, characteristic polynomial and Jacobian, in both bases."""
    monomial_next_moment = Program(
        "monomial_next_moment",
        "The closure u_{N+1}.",
        (u,),
        (u_next,),
        (TO_CHEBYSHEV.call(), next_moment.call(), assign(u_next, (c_next - offset) / 2**N)),
    )
    monomial_polynomial = Program(
        "monomial_characteristic_polynomial",
        "det(λ − F′) = Σ monic[j] λ^j. The gradient of u_{N+1} is −monic[0 … N].",
        (u,),
        (monic,),
        (TO_CHEBYSHEV.call(), polynomial.call(), TO_POWERS.call()),
    )
    return [
        next_moment,
        CHEBYSHEV_BOUNDS,
        _flux("chebyshev", next_moment.call()),
        monomial_next_moment,
        MONOMIAL_BOUNDS,
        _flux("monomial", monomial_next_moment.call()),
        _jacobian("chebyshev", polynomial.call()),
        _jacobian("monomial", monomial_polynomial.call()),
    ]
