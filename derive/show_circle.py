"""A closure on the circle of directions for reading, in complex moments.

The closed forms come from `circle_definition`. The recursion comes from the programs, whose pairs
of real statements are joined into complex ones again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from kershaw.derive import circle_definition, circle_form, circle_waves
from kershaw.derive.circle_form import SCHUR, c, c_next, phi
from kershaw.derive.circle_waves import fluxes, normal
from kershaw.derive.definition import LAMBDA
from kershaw.derive.fast_form import centre, j, k, n, radius
from kershaw.derive.lines import Line, equation, joined, statements, words
from kershaw.derive.program import Assign, Call, Loop, N, Statement, maximum, written
from kershaw.derive.unroll import evaluate

_CLOSED_FORMS = 2  # up to this order, the disc's centre and radius fit a line each
_NU, _PSI, _ENTROPY = sp.symbols("nu psi entropy")
_FLUX = sp.IndexedBase("flux")
_FACTORS = circle_waves.factors(SCHUR)


def describe_2d(name: str, order: int, linear: bool, latex: bool = False) -> str:
    """The disc, the closure, the fluxes, ψ, the entropy and the speeds of K_N, or those of F_N."""
    if linear:
        formulas = _linear(order)
    elif order <= _CLOSED_FORMS:
        formulas = _closed_forms(order)
    else:
        formulas = _recursion(order)
    return joined([words(f"{name} in two dimensions"), *formulas], latex)


def _notation(moment: sp.Expr, order: int) -> Iterator[Line]:
    integral = sp.Integral(sp.exp(sp.I * n * phi) * _PSI, (phi, 0, 2 * sp.pi))
    yield 1, ("The moments are", moment, "=", integral, "up to", N, "=", sp.S(order))
    n_x, n_y = sp.symbols("n_x n_y")
    yield 1, ("Fluxes and speeds are along the unit normal", _NU, "=", n_x + sp.I * n_y)


def _closed_forms(order: int) -> Iterator[Line]:
    """K_N in its moments, and in the coefficients a_k of its predictor where that is shorter."""
    *moments, last = sp.symbols(f"c:{order + 2}")
    disc = circle_definition.disc(moments)
    names = sp.symbols(f"a1:{order + 1}")
    predictor = dict(zip(names, circle_definition.predictor(moments), strict=True))
    yield from _notation(sp.Symbol("c_n"), order)
    yield 0, ("The disc of realizable", last)
    yield equation(centre, _with_sizes(sp.factor(disc.centre)))
    yield equation(radius, _with_sizes(sp.factor(disc.radius)))
    yield words("Closure")
    yield equation(last, _with_sizes(sp.factor(circle_definition.next_moment(moments))))
    yield words("Flux")
    for index, flux in enumerate(circle_definition.flux(moments, _NU)):
        yield equation(f"F{index}", sp.together(flux.subs(disc.centre, last)))
    yield words("Distribution")
    psi = circle_definition.psi(moments, phi).subs(disc.radius, radius)
    yield equation(_PSI, psi.subs({value: name for name, value in predictor.items()}))
    yield from (equation(name, _with_sizes(value), 2) for name, value in predictor.items())
    yield words("Entropy")
    yield equation(_ENTROPY, circle_definition.entropy(moments).subs(disc.radius, radius))
    yield from _closed_speeds(names)


def _closed_speeds(predictor: tuple[sp.Symbol, ...]) -> Iterator[Line]:
    """The speeds of K1, or the two polynomials of K2, from the predictor turned to the normal."""
    order = len(predictor)
    p, q = (sp.symbols(f"{letter}1:{order + 1}", real=True) for letter in "pq")
    outer, inner = _speed_polynomials(p, q)
    if order == 1:
        yield words("Speeds")
        (middle,) = sp.roots(inner, LAMBDA)
        low, high = sp.roots(outer, LAMBDA)
        for index, speed in enumerate([low, middle, high], start=1):
            yield equation(f"lambda{index}", sp.together(speed))
    else:
        yield words("Speeds, the roots of two polynomials")
        yield equation(sp.Function("P")(LAMBDA), outer)
        yield equation(sp.Function("Q")(LAMBDA), inner)
    for power, (a_k, p_k, q_k) in enumerate(zip(predictor, p, q, strict=True), start=1):
        turned = a_k * sp.conjugate(_NU) ** power
        yield equation(p_k, sp.re(turned, evaluate=False), 2)
        yield equation(q_k, sp.im(turned, evaluate=False), 2)


def _speed_polynomials(p: tuple[sp.Symbol, ...], q: tuple[sp.Symbol, ...]) -> Iterator[sp.Expr]:
    """The monic factors of the characteristic polynomial along x, for the predictor p + iq."""
    from_predictor = replace(
        _FACTORS,
        inputs=(*circle_form.a.parts, normal),
        body=tuple(line for line in _FACTORS.body if not isinstance(line, Call)),
    )
    real, imaginary = [1, *(-x for x in p)], [0, *(-x for x in q)]
    for series in evaluate(from_predictor, len(p), real, imaginary, [1, 0]):
        polynomial = sum(x * sp.chebyshevt(degree, LAMBDA) for degree, x in enumerate(series))
        coefficients = sp.Poly(polynomial, LAMBDA).monic().all_coeffs()[::-1]
        yield sp.Add(*(sp.together(x) * LAMBDA**power for power, x in enumerate(coefficients)))


def _recursion(order: int) -> Iterator[Line]:
    """K_N by its programs, without their guards against rounding."""
    results = [x for x in SCHUR.body if isinstance(x, Assign) and written(x)[0] in (c_next, radius)]
    yield from _notation(c[n], order)
    yield words("Arrays start as zeros", 1)
    yield 0, ("Closure, the centre of the disc of realizable", c[N + 1])
    yield from _program([*circle_form.PLAIN_RECURSION, *results])
    yield words("Flux")
    yield from _program(circle_waves.flux(SCHUR).body)
    yield words("Distribution")
    yield from _program([*circle_form.PREDICTOR.body, *circle_form.PSI.body], _PSI)
    yield words("Entropy")
    yield from _program(circle_form.ENTROPY.body, _ENTROPY)
    yield words("Speeds, the roots of two Chebyshev series")
    for name, series, degree in zip("PQ", _FACTORS.outputs, (N + 1, N), strict=True):
        terms = series[k] * sp.chebyshevt(k, LAMBDA)
        yield equation(sp.Function(name)(LAMBDA), sp.Sum(terms, (k, 0, degree)))
    yield words("with these coefficients:", 1)
    yield from statements(_in_complex_numbers(_FACTORS.body), 2)


def _linear(order: int) -> Iterator[Line]:
    """F_N by its programs. Its two polynomials are Chebyshev's T_{N+1} and U_N."""
    closing = circle_form.NO_PREDICTION
    yield from _notation(c[n], order)
    yield words("Closure")
    yield from _program(x for x in closing.body if isinstance(x, Assign) and x.target.has(c_next))
    yield words("Flux")
    yield from _program(circle_waves.flux(closing).body)
    yield words("Distribution")
    yield from _program(circle_form.FOURIER_PSI.body, _PSI)
    yield words("Entropy")
    yield from _program(circle_form.FOURIER_ENTROPY.body, _ENTROPY)
    yield words("Speeds")
    speed = Assign(sp.IndexedBase("lambda")[j], -sp.cos(sp.pi * j / (2 * N + 2)))
    yield from statements([Loop(j, sp.S.One, 2 * N + 1, (speed,))], 1)


def _program(body: Iterable[Statement], result: sp.Symbol = circle_form.value) -> Iterator[Line]:
    """The lines of a program in complex numbers, with `result` as the name of its `value`."""
    for line in _in_complex_numbers(body):
        is_result = isinstance(line, Assign) and line.target == circle_form.value
        yield from statements([replace(line, target=result) if is_result else line], 1)


def _in_complex_numbers(body: Iterable[Statement]) -> Iterator[Assign | Loop]:
    """The statements, with one for each pair that sets a real and then an imaginary part."""
    lines = iter(body)
    for line in lines:
        if isinstance(line, Loop):
            yield replace(line, body=tuple(_in_complex_numbers(line.body)))
        elif isinstance(line, Assign):
            target, value = line.target, line.value
            if _whole(target):
                imaginary = next(lines)
                assert isinstance(imaginary, Assign)
                target, value = target + sp.I * imaginary.target, value + sp.I * imaginary.value
            yield Assign(_in_wholes(target), _in_wholes(value))


def _whole(entry: sp.Expr) -> tuple[sp.Expr, bool] | None:
    """The complex variable of which this is a part, and whether it is the imaginary part."""
    base, index = entry.args if entry.is_Indexed else (entry, sp.S.Zero)
    stem, _, part = base.name.rpartition("_")
    if part in ("re", "im"):
        return sp.IndexedBase(stem)[index] if entry.is_Indexed else sp.Symbol(stem), part == "im"
    if base in (c_next, normal):
        return c[N + 1] if base == c_next else _NU, index == 1
    if base in (c, fluxes) and index != 0:  # a state, whose moment n has the entries 2n − 1 and 2n
        moments = c if base == c else _FLUX
        return (moments[index / 2], True) if index.is_even else (moments[(index + 1) / 2], False)
    return None


def _in_wholes(expression: sp.Expr) -> sp.Expr:
    """The expression in complex variables and their conjugates, without guards against zero."""
    parts = {fluxes[0]: _FLUX[0]}
    for entry in expression.atoms(sp.Symbol, sp.Indexed):
        if found := _whole(entry):
            z, is_imaginary = found
            conjugate = sp.conjugate(z)
            parts[entry] = (z - conjugate) / (2 * sp.I) if is_imaginary else (z + conjugate) / 2
    unguarded = expression.replace(maximum, lambda value, _floor: value)
    return _with_sizes(sp.factor_terms(sp.expand(unguarded.xreplace(parts))))


def _with_sizes(expression: sp.Expr) -> sp.Expr:
    """The expression with |z|² for each product of z and its conjugate."""
    for conjugate in expression.atoms(sp.conjugate):
        (z,) = conjugate.args
        expression = expression.subs(z * conjugate, abs(z) ** 2)
    return expression
