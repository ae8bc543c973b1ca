import pytest
import sympy as sp

from kershaw import KershawError, derive
from kershaw.derive import definition
from support import power_moments, rational_state

phi1, phi2 = sp.symbols("phi1 phi2")


def normalised(closure, expression):
    return expression.xreplace(dict(zip(closure.u, (sp.S.One, phi1, phi2), strict=False)))


@pytest.mark.parametrize("order", range(1, 21))
def test_zeta_is_the_papers(order):
    k, odd = divmod(order, 2)
    assert derive.closure(order).zeta == (sp.Rational(k + 2, 2 * k + 3) if odd else sp.S.Half)


def test_k1_and_its_jacobian_are_the_papers():
    d = derive.closure(1)
    assert sp.expand(normalised(d, d.next_moment)) == 2 * phi1**2 / 3 + sp.Rational(1, 3)
    expected = sp.Matrix([[0, 1], [sp.Rational(1, 3) - 2 * phi1**2 / 3, 4 * phi1 / 3]])
    assert sp.expand(normalised(d, d.jacobian) - expected).is_zero_matrix


def test_k2_and_its_jacobian_are_the_papers():
    d = derive.closure(2)
    closure = phi1 * (phi1**2 + phi2**2 - 2 * phi2) / (phi1**2 - 1)
    assert sp.cancel(normalised(d, d.next_moment) - closure) == 0
    last_row = [
        2 * phi1 * (phi2 - 1) * (phi2 - phi1**2) / (phi1**2 - 1) ** 2,
        1 - (phi2 - 1) ** 2 / (2 * (phi1 + 1) ** 2) - (phi2 - 1) ** 2 / (2 * (phi1 - 1) ** 2),
        2 * phi1 * (phi2 - 1) / (phi1**2 - 1),
    ]
    difference = normalised(d, d.jacobian) - sp.Matrix([[0, 1, 0], [0, 0, 1], last_row])
    assert difference.applyfunc(sp.cancel).is_zero_matrix


def test_k1_eigenvalues_and_field_are_the_papers():
    d, root = derive.closure(1), sp.sqrt(3 - 2 * phi1**2)
    for value, sign in zip(d.eigenvalues, (-1, 1), strict=True):
        assert sp.simplify(normalised(d, value) - (2 * phi1 + sign * root) / 3) == 0
    field = -sp.Rational(2, 9) * (2 * phi1 + (3 - phi1**2) / root)
    assert sp.simplify(normalised(d, d.characteristic_fields[0]) - field) == 0


@pytest.mark.parametrize("order", [2, 3])
def test_symbolic_eigenvalues_are_real_ascending_roots(order):
    d = derive.closure(order)
    point = dict(zip(d.u, rational_state(order), strict=True))
    assert not any(value.has(sp.I) for value in d.eigenvalues)
    values = [value.xreplace(point).evalf(40) for value in d.eigenvalues]
    roots = d.jacobian.xreplace(point).charpoly().nroots(40)
    assert max(abs(a - b) for a, b in zip(values, sorted(roots), strict=True)) < 1e-30


def test_the_bounds_are_reached_by_atoms():
    half = sp.S.Half
    *u, last = power_moments([-half, half / 3], [half, half], 4)
    assert definition.f_low(u) == last
    *u, last = power_moments([-1, half / 3, 1], [half, half, half], 4)
    assert definition.f_up(u) == last


def test_a_closure_displays_as_mathematics():
    assert derive.closure(2)._repr_latex_().startswith(r"$$\begin{aligned}")


@pytest.mark.parametrize("order", [0, 101, 2.0, "2", True])
def test_a_bad_order_is_refused(order):
    with pytest.raises(KershawError, match="order"):
        derive.closure(order)


def test_hk1_has_its_closed_form():
    d = derive.closure(1, interval=(0, 1))
    u0, u1 = d.u
    assert sp.cancel(d.next_moment / u0 - (2 * (u1 / u0) ** 2 + u1 / u0) / 3) == 0


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_definition_on_a_half_is_kn_in_x_with_the_same_zeta(order):
    half, mu = derive.closure(order, interval=(0, 1)), sp.Symbol("mu")
    powers = (sp.Poly((2 * mu - 1) ** n, mu).all_coeffs()[::-1] for n in range(order + 2))
    *x, last = (
        sum(a * u for a, u in zip(row, [*half.u, half.next_moment], strict=False)) for row in powers
    )
    assert half.zeta == definition.zeta(order)
    assert sp.cancel(definition.next_moment(x) - last) == 0
