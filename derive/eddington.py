"""An Eddington factor χ(f), and the functions of it that the tensors need, without 0/0 at rest."""

import sympy as sp

from kershaw.derive import definition
from kershaw.derive.program import EPSILON, maximum, select

f = sp.Symbol("f", positive=True)
_SMALL = 60  # operations in a factor that is worth simplifying


def is_simple(chi: sp.Expr) -> bool:
    """Whether it is short, and made of arithmetic and roots."""
    return bool(chi.count_ops() <= _SMALL and not chi.atoms(sp.Function))


def _at_rest(expression: sp.Expr) -> sp.Expr:
    value = expression.xreplace({f: sp.S.Zero})
    return value.replace(select, lambda x, a, b: (a if x > 0 else b) if x.is_real else sp.nan)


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


def anisotropy(chi: sp.Expr) -> sp.Expr:
    """b = (3χ − 1)/(2f²). Where no exact form is found, small f takes the midpoint rule."""
    excess = (3 * chi - 1) / 2
    start = _at_rest(excess)
    start = start if start.is_finite and abs(start) > 1e-14 else 0
    if is_simple(chi):
        first = _divided(excess)
        exact = start / f**2 + _at_rest(first) / f + _divided(first)
        if not exact.has(sp.nan, sp.zoo):
            return exact
    near_rest = start / f**2 + excess.diff(f).xreplace({f: f / 2}) / f
    return select(f - EPSILON ** sp.Rational(1, 3), excess / f**2, near_rest)


def third_moment_of_k2(chi: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """K2's φ_3 at (f, χ), which is realizable: as it is, and without 0/0 at f = 1."""
    x = sp.Dummy()
    lack = sp.factor(1 - definition.next_moment([sp.S.One, f, x]) / f)  # over 1 − f²
    room, above = 1 - f**2, sp.factor(lack * (1 - f**2)).xreplace({x: chi})
    if is_simple(chi) and chi.is_polynomial(f) and chi.xreplace({f: 1}) == 1:
        return (q := sp.factor(f * (1 - above / room))), q
    safe = select(room - 4 * EPSILON, above / maximum(room, 4 * EPSILON), 0)
    return f * (1 - above / room), f * (1 - safe)
