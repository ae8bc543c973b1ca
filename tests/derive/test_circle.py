"""On the circle of directions, the fast form equals the definition in exact arithmetic."""

import random
from functools import cache

import pytest
import sympy as sp

from kershaw.derive import circle, circle_form
from kershaw.derive import circle_definition as definition
from kershaw.derive.program import with_callees
from kershaw.derive.unroll import evaluate

MODEL = circle.model(None)
PROGRAMS = {x.name: x for x in with_callees([*MODEL.spatial, *MODEL.for_eigenvalues])}
NORMAL = [sp.Rational(5, 13), sp.Rational(-12, 13)]
NU = NORMAL[0] + sp.I * NORMAL[1]


def entries(numbers):
    return [part for number in numbers for part in sp.expand(number).as_real_imag()]


def state(c):
    return [sp.expand(c[0]), *entries(c[1:])]


def run(name, c, *arguments):
    """The one result of a program at the complex moments c."""
    (result,) = evaluate(PROGRAMS[name], len(c) - 1, state(c), *arguments)
    return result


def beams(order, count):
    """The moments c_0 … c_order of beams at rational points of the circle."""
    points = [sp.expand((k + 2 * sp.I) ** 2 / (k**2 + 4)) for k in range(count)]
    return [sum(k * sp.expand(z**n) for k, z in enumerate(points, 1)) for n in range(order + 1)]


@cache
def inside(order):
    """Moments whose Toeplitz matrix is diagonally dominant, and so positive definite."""
    rng = random.Random(order)
    higher = [rng.randint(-9, 9) + sp.I * rng.randint(-9, 9) for _ in range(order)]
    return [sp.Integer(26 * order + 1), *higher]


@cache
def exact_jacobian(order):
    """By the chain rule: where T a = c, the predictor changes by T⁻¹(dc − dT a)."""
    c = inside(order)
    a, inverse = sp.Matrix(definition.predictor(c)), definition.toeplitz(c[:-1]).inv()
    columns = []
    for n, unit in [(0, 1), *((n, unit) for n in range(1, order + 1) for unit in (1, sp.I))]:
        dc = [sp.S(unit if k == n else 0) for k in range(order + 1)]
        da = inverse * (sp.Matrix(dc[1:]) - definition.toeplitz(dc[:-1]) * a)
        dc.append(sum(da[k] * c[order - k] + a[k] * dc[order - k] for k in range(order)))
        below = [sp.conjugate(dc[1]), *dc]
        columns.append(
            state([(sp.conjugate(NU) * dc[k + 1] + NU * below[k]) / 2 for k in range(order + 1)])
        )
    return sp.Matrix(columns).T


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_rim_of_the_disc_is_where_the_next_toeplitz_matrix_is_singular(order):
    c = inside(order)
    centre, radius = definition.disc(c)
    for reach, sign in (0, 1), (1, 0), (2, -1):
        matrix = definition.toeplitz([*c, sp.expand(centre + reach * radius * NU)]).to_DM()
        assert sp.sign(matrix.domain.to_sympy(matrix.det())) == sign


@pytest.mark.parametrize("order", [*range(1, 9), 12, 16])
def test_centre_and_radius_agree_at_rational_points(order):
    c = inside(order)
    centre, radius = definition.disc(c)
    *_, fast_centre, fast_radius = evaluate(circle_form.SCHUR, order, state(c))
    assert fast_centre == run("pointwise_next_moment", c) == entries([centre])
    assert fast_radius == sp.expand(radius)


@pytest.mark.parametrize("order", range(1, 7))
def test_the_guards_leave_up_to_n_beams_exact(order):
    for count in range(1, order + 1):
        *c, following = beams(order + 1, count)
        *_, centre, radius = evaluate(circle_form.SCHUR, order, state(c))
        assert (centre, radius) == (entries([following]), 0)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
def test_flux_psi_and_entropy_agree_at_rational_points(order):
    c, phi = inside(order), sp.acos(sp.Rational(3, 5))
    assert run("pointwise_flux", c, NORMAL) == state(definition.flux(c, NU))
    assert sp.exp(-run("pointwise_entropy", c)) == sp.expand(sp.exp(-definition.entropy(c)))
    assert abs(sp.N(run("pointwise_psi", c, phi) / definition.psi(c, phi), 60) - 1) < 1e-50


@pytest.mark.parametrize("order", [1, 2])
def test_the_chain_rule_agrees_with_plain_differentiation(order):
    u = sp.symbols(f"u:{2 * order + 1}", real=True)
    c = [u[0], *(re + sp.I * im for re, im in zip(u[1::2], u[2::2], strict=True))]
    point = dict(zip(u, state(inside(order)), strict=True))
    slopes = sp.Matrix(definition.flux(c, NU)).jacobian(u).xreplace(point)
    columns = [state(slopes[:, j]) for j in range(len(u))]
    assert exact_jacobian(order) == sp.Matrix(columns).T


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
def test_jacobian_and_characteristic_polynomial_are_those_of_the_definition(order):
    c, jacobian = inside(order), exact_jacobian(order)
    assert run("pointwise_jacobian", c, NORMAL) == list(jacobian)
    ascending = jacobian.charpoly().all_coeffs()[::-1]
    assert run("pointwise_characteristic_polynomial", c, NORMAL) == ascending


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
def test_the_hermitian_part_of_the_shift_has_the_characteristic_polynomial(order):
    c = [sp.S.One]
    for n in range(order):
        # A stereographic projection, with which the root of 1 − |r|² is rational too.
        z = sp.Rational(1, n + 2) + sp.I * sp.Rational((-1) ** n, 3)
        centre, radius = definition.disc(c) if n else (0, 1)
        c.append(sp.expand(centre + radius * 2 * z / (1 + abs(z) ** 2)))
    size = 2 * order + 1
    re, im = (sp.Matrix(size, size, x) for x in evaluate(PROGRAMS["shift_matrix"], order, state(c)))
    turned = (sp.conjugate(NU) * (re + sp.I * im)).expand()
    ascending = ((turned + turned.H) / 2).charpoly().all_coeffs()[::-1]
    assert run("pointwise_characteristic_polynomial", c, NORMAL) == ascending
