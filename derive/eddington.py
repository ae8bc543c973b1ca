"""An Eddington factor χ(f), and the functions of it that the tensors need, without 0/0 at rest."""

from typing import Any

import mpmath
import sympy as sp

from kershaw.derive import definition
from kershaw.derive.program import EPSILON, maximum, select
from kershaw.derive.user_closure import with_selects

f = sp.Symbol("f", positive=True)
_SMALL = 60  # operations in a factor that is worth simplifying
_TERMS = 14  # of the polynomial that stands for any other near rest


def is_simple(chi: sp.Expr) -> bool:
    """Whether it is short, and made of arithmetic and roots."""
    return bool(chi.count_ops() <= _SMALL and not chi.atoms(sp.Function, sp.Min, sp.Max))


def _at_rest(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({f: sp.S.Zero})


def _divided(e: sp.Expr) -> sp.Expr:
    """(e(f) − e(0))/f, by the rules of divided differences, in which nothing cancels."""
    if not e.has(f) or e == f:
        return sp.S(int(e == f))
    if e.is_Add:
        return sp.Add(*map(_divided, e.args))
    if e.is_Mul:
        first, *rest = sorted(e.args, key=lambda x: _at_rest(x) != 0)
        start, others = _at_rest(first), sp.Mul(*rest)
        return _divided(first) * others + (start * _divided(others) if start else 0)
    if not (e.is_Pow and (2 * e.exp).is_Integer and (_at_rest(e.base) or e.exp.is_Integer)):
        return sp.nan
    x, n = e.base ** sp.Rational(1, e.exp.q), e.exp.p
    start = _at_rest(x)
    slope = _divided(e.base) / (x + start if e.exp.q == 2 else 1)
    slope *= sum(x**i * start ** (abs(n) - 1 - i) for i in range(abs(n)))
    return slope if n > 0 else -slope * e * _at_rest(e)


def definitions(chi: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """χ, b = (3χ − 1)/(2f²) and k = χ′/f."""
    return chi, (3 * chi - 1) / (2 * f**2), chi.diff(f) / f


def numbers(chi: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The same, in forms that lose no digits at small f."""
    if is_simple(chi):
        first = _divided(chi)
        b = _anisotropy(_at_rest(chi), _at_rest(first), _divided(first))
        if not b.has(sp.nan, sp.zoo):
            return chi, b, sp.factor(chi.diff(f)) / f
    reach, start, slope, rest = _near_rest(chi)
    chi, x = with_selects(chi), sp.Dummy()
    values, slopes = sp.S.Zero, sp.S.Zero
    for power, coefficient in zip(range(_TERMS + 1, 1, -1), rest, strict=True):
        values, slopes = values * x + coefficient, slopes * x + power * coefficient
    near = start + f * slope + f**2 * values, _anisotropy(start, slope, values), slope / f + slopes
    far = definitions(chi)
    within = {x: select(f - reach, 1, f / reach)}
    chi, b, k = (
        select(f - reach, y, sp.S(z).xreplace(within)) for y, z in zip(far, near, strict=True)
    )
    return chi, b, k


def _anisotropy(start: sp.Expr, slope: sp.Expr, rest: sp.Expr) -> sp.Expr:
    """b, for χ = start + slope·f + rest·f²."""
    return (
        (0 if is_isotropic(start) else (3 * start - 1) / (2 * f**2))
        + 3 * slope / (2 * f)
        + 3 * rest / 2
    )


def is_isotropic(start: sp.Expr) -> bool:
    """Whether this χ(0) is 1/3, within the rounding of a number that was typed in."""
    return bool(start.is_finite and abs(3 * start - 1) < 1e-13)


def _near_rest(chi: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr, list[sp.Expr]]:
    """How far χ = start + slope·f + f² Σ rest (f/reach)ⁿ holds to rounding, and those numbers.

    They are fitted with so many digits that it does not matter how much cancels in χ.
    """
    exact, reach = sp.lambdify(f, chi, "mpmath"), sp.Rational(1, 4)
    with mpmath.workdps(300):
        tiny = mpmath.mpf(10) ** -40
        start = mpmath.re(2 * exact(tiny) - exact(2 * tiny))
        slope = mpmath.re(exact(tiny) - start) / tiny

        def rest(x: Any) -> Any:
            at = max(x * reach.p / reach.q, tiny**0.5)
            return (mpmath.re(exact(at)) - start - slope * at) / at**2

        while True:
            series, error = mpmath.chebyfit(rest, [0, 1], _TERMS, error=True)
            if error * reach < 1e-14 or reach < 1e-7:
                break
            reach /= 4
        start, slope, *series = (
            sp.Float(float(x)) if abs(x) > 1e-17 else sp.S.Zero for x in (start, slope, *series)
        )
    return reach, start, slope, series


def third_moment_of_k2(chi: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """K2's φ_3 at (f, χ), which is realizable: as it is, and without 0/0 at f = 1."""
    x = sp.Dummy()
    lack = sp.factor(1 - definition.next_moment([sp.S.One, f, x]) / f)  # over 1 − f²
    room, above = 1 - f**2, sp.factor(lack * (1 - f**2)).xreplace({x: chi})
    if is_simple(chi) and chi.is_polynomial(f) and chi.xreplace({f: 1}) == 1:
        return (q := sp.factor(f * (1 - above / room))), q
    safe = select(room - 4 * EPSILON, above / maximum(room, 4 * EPSILON), 0)
    return f * (1 - above / room), f * (1 - safe)
