"""The fast form equals the definition: as an identity at low orders, at rational points above."""

import pytest
import sympy as sp

from kershaw.derive import definition, fast_form, interface
from kershaw.derive.program import with_callees
from kershaw.derive.unroll import evaluate
from support import rational_state

PROGRAMS = {program.name: program for program in with_callees(interface.programs())}
x = sp.Symbol("x")


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_bounds_and_closure_are_identical(order):
    u = definition.moments(order)
    field = sp.QQ.frac_field(*u)
    fast = [
        *evaluate(PROGRAMS["monomial_bounds"], order, u),
        *evaluate(PROGRAMS["monomial_next_moment"], order, u),
    ]
    defined = definition.f_low(u), definition.f_up(u), definition.next_moment(u)
    assert [*map(field.from_sympy, fast)] == [*map(field.from_sympy, defined)]


@pytest.mark.parametrize("order", range(1, 17))
def test_bounds_and_closure_agree_at_rational_points(order):
    u = rational_state(order, seed=order)
    bounds = [definition.f_low(u), definition.f_up(u)]
    assert evaluate(PROGRAMS["monomial_bounds"], order, u) == bounds
    assert evaluate(PROGRAMS["monomial_next_moment"], order, u) == [definition.next_moment(u)]


def exact_gradient(u):
    """By the chain rule: the Schur complement c − βᵀA⁻¹β changes by wᵀ dM w, w = (−A⁻¹β, 1)."""
    names, zeta = definition.moments(len(u) - 1), definition.zeta(len(u) - 1)
    gradient = sp.zeros(1, len(u))
    for build, weight in (definition.lower_matrix, -zeta), (definition.upper_matrix, 1 - zeta):
        matrix, values = build([*names, 0]), build([*u, 0])
        inner = values[:-1, :-1].solve(-values[:-1, -1]) if values.rows > 1 else []
        w = sp.Matrix([*inner, 1])
        gradient += weight * (w.T * matrix * w).jacobian(names)
    return gradient


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_chain_rule_agrees_with_plain_differentiation(order):
    names, u = definition.moments(order), rational_state(order)
    gradient = sp.Matrix([definition.next_moment(names)]).jacobian(names)
    assert gradient.xreplace(dict(zip(names, u, strict=True))) == exact_gradient(u)


@pytest.mark.parametrize("order", range(1, 11))
def test_the_characteristic_polynomial_is_that_of_the_differentiated_definition(order):
    u = rational_state(order, seed=order)
    expected = [-slope for slope in exact_gradient(u)] + [1]
    assert sp.Poly(definition.characteristic_polynomial(u, x), x).all_coeffs()[::-1] == expected
    assert evaluate(PROGRAMS["monomial_characteristic_polynomial"], order, u) == [expected]


@pytest.mark.parametrize("order", [1, 2, 5])
def test_spread_gives_the_mean_and_variance_of_the_pencil(order):
    c, other = (
        evaluate(
            interface.to_chebyshev(interface.Frame.of(definition.FULL)),
            order,
            rational_state(order, s),
        )[0]
        for s in (1, 2)
    )
    dc = [3 * a - b for a, b in zip(other, c, strict=True)]
    base, change = (
        sp.Matrix(order + 1, order + 1, lambda i, j, v=v: v[abs(i - j)]) for v in (c, dc)
    )
    pencil = base.inv() * change
    mean = pencil.trace() / (order + 1)
    variance = (pencil**2).trace() / (order + 1) - mean**2
    assert evaluate(fast_form.SPREAD, order, c, dc)[:2] == [mean, variance]
