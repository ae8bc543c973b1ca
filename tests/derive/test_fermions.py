"""The closure for fermions: what its definition implies, and that the fast form equals it."""

import pytest
import sympy as sp

from fermion_states import holes, rational_fermions, step_moments
from kershaw import ModelError, derive
from kershaw.derive import definition, fast_form, fermion_definition, fermion_form, interface
from kershaw.derive.fermion_definition import OCCUPANCY as J
from kershaw.derive.program import with_callees
from kershaw.derive.unroll import evaluate

PROGRAMS = {
    program.name: program
    for program in with_callees(
        interface.programs(
            fermion_form.NEXT_MOMENT,
            fermion_form.CHARACTERISTIC_POLYNOMIAL,
            schur=fermion_form.SCHUR,
        )
    )
}


def fermionic(order):
    return derive.closure(order, statistics="fermi-dirac")


def chebyshev(u):
    return evaluate(PROGRAMS["to_chebyshev"], len(u) - 1, u)[0]


def test_order_one_is_banach_and_lareckis_closure():
    d, x = fermionic(1), sp.Symbol("x")
    state = dict(zip(d.u, [2 * J, 2 * J * (1 - J) * x], strict=True))
    eddington_factor = (1 + 2 * (1 - J) * (1 - 2 * J) * x**2) / 3
    assert sp.cancel(d.next_moment.xreplace(state) / (2 * J) - eddington_factor) == 0


@pytest.mark.parametrize("order", range(1, 10))
def test_zeta_has_its_formula(order):
    expected = (order + 3 - 2 * J) / (2 * order + 4) if order % 2 else sp.S.Half
    assert sp.expand(fermion_definition.zeta(order) - expected) == 0


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_dilute_limit_is_kn(order):
    u, scale = definition.moments(order), sp.Symbol("epsilon")
    if order > 2:
        u = rational_fermions(order)
    scaled = fermion_definition.next_moment([scale * moment for moment in u]) / scale
    in_lowest_terms = sp.QQ.frac_field(*scaled.free_symbols).from_sympy(scaled).as_expr()
    assert sp.cancel(in_lowest_terms.xreplace({scale: 0}) - definition.next_moment(u)) == 0


@pytest.mark.parametrize("order", [1, 4, 7])
def test_without_crowding_the_recursion_is_that_of_kn(order):
    c = chebyshev(rational_fermions(order))
    assert evaluate(fermion_form.CROWDED_SCHUR, order, c, 0) == evaluate(fast_form.SCHUR, order, c)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7, 8])
def test_exchanging_particles_and_holes_is_a_symmetry(order):
    u = definition.moments(order) if order <= 2 else rational_fermions(order)
    *of_holes, expected = holes([*u, fermion_definition.next_moment(u)])
    field = sp.QQ.frac_field(*definition.moments(order))
    assert field.from_sympy(fermion_definition.next_moment(of_holes) - expected) == 0


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_bounds_are_reached_where_psi_jumps_between_zero_and_one(order):
    edges = [-1, *(sp.Rational(k**2 - 9, 17) for k in range(order + 1)), 1]
    for last_height, bound in (0, fermion_definition.f_low), (1, fermion_definition.f_up):
        heights = [(last_height + k) % 2 for k in range(order + 2)][::-1]
        *u, last = step_moments(edges, heights, order + 1)
        assert bound(u) == last


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7, 16])
def test_the_fast_form_is_the_definition(order):
    u = definition.moments(order) if order <= 2 else rational_fermions(order, seed=order)
    field = sp.QQ.frac_field(*definition.moments(order))
    fast = [
        *evaluate(PROGRAMS["monomial_bounds"], order, u),
        *evaluate(PROGRAMS["monomial_next_moment"], order, u),
    ]
    defined = (
        fermion_definition.f_low(u),
        fermion_definition.f_up(u),
        fermion_definition.next_moment(u),
    )
    assert [*map(field.from_sympy, fast)] == [*map(field.from_sympy, defined)]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_characteristic_polynomial_is_that_of_the_differentiated_definition(order):
    d, u = fermionic(order), rational_fermions(order, seed=order)
    state = dict(zip(d.u, u, strict=True))
    expected = [-d.next_moment.diff(moment).xreplace(state) for moment in d.u] + [1]
    assert evaluate(PROGRAMS["monomial_characteristic_polynomial"], order, u) == [expected]


@pytest.mark.parametrize("order", [1, 3, 5])
def test_the_identity_that_proves_hyperbolicity_holds(order):
    """At the roots of the transformed measure's polynomial, (1 − λ²) Q² = ζ(1 − ζ) Δ²."""
    u, x = rational_fermions(order), sp.Symbol("x")
    m = fermion_definition.transformed(u)
    zeta = fermion_definition.zeta(order).xreplace({J: u[0] / 2})
    p, q = (
        definition.orthogonal_polynomial(matrix([*m, 0]), x)
        for matrix in (definition.lower_matrix, definition.upper_matrix)
    )
    of_measure = sp.Poly(zeta * (x + 1) * p**2 + (1 - zeta) * (x - 1) * q**2, x)
    width = fermion_definition.f_up(u) - fermion_definition.f_low(u)
    (monic,) = evaluate(PROGRAMS["monomial_characteristic_polynomial"], order, u)
    without_constant = sp.Poly(monic[::-1], x) + width / (2 * order + 4)
    difference = without_constant**2 * (1 - x**2) - zeta * (1 - zeta) * width**2
    assert difference.rem(of_measure).is_zero


@pytest.mark.parametrize(
    ("order", "options", "cause"),
    [
        (2, {"statistics": "fermi"}, "unknown statistics"),
        (17, {"statistics": "fermi-dirac"}, "at most 16"),
        (2, {"statistics": "fermi-dirac", "interval": (0, 1)}, "interval"),
    ],
)
def test_what_is_not_derived_is_refused(order, options, cause):
    with pytest.raises(ModelError, match=cause):
        derive.closure(order, **options)
