"""Every public expression of a symbolic closure prints, pickles, lambdifies and differentiates."""

import pickle
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp

import kershaw
from kershaw import derive
from kershaw.derive.evaluable import Root
from support import close, rational_state

phi1, phi2, phi3 = derive.phi(3)
a = sp.Symbol("a")
A = 0.125  # the parameter's value
FORMULAS = {
    "family": (2, {"zeta": 1 / 2 + a * phi1}),
    "kinked": (1, {"next_moment": sp.Min(1, (1 + 2 * phi1**2) / 3 + phi1**2 * abs(phi1 - a) / 50)}),
    "jumping": (1, {"zeta": (6 + sp.sign(phi1) + phi1 * sp.coth(2 + phi1)) / 10}),
    "irrational": (3, {"next_moment": 6 * phi2 / 7 - sp.sqrt(2 + a * phi1) / 16}),
    "linear": (3, {"next_moment": 6 * phi2 / 7 - sp.Rational(3, 35)}),
}
SLABS = ["K1", "K2", "K3", "K4", "HK1", "HK3", "K1-fermi-dirac", "K2-fermi-dirac", *FORMULAS]
SPATIAL = ["K1 in 3D", "M1-minerbo in 3D", "kinked in 3D"]
# The states keep away from every kink, so a central difference is right to about STEP².
STEP = 1e-6


def numerical(model):
    if model not in FORMULAS:
        return kershaw.closure(model)
    order, given = FORMULAS[model]
    values = {a: A} if any(x.has(a) for x in given.values()) else {}
    return kershaw.custom_closure(order, **given, parameters=values)


@cache
def case(model):
    """The symbolic closure, and the values of its symbols at two states."""
    if model in SPATIAL:
        d = kershaw.closure_3d(numerical(model.split()[0])).symbolic
        states = [[2, 0.6, -0.5, 0.4, 0.6, 0, 0.8, 0.4], [1, -0.2, 0.1, 0.6, 0, 0.8, -0.6, 0.7]]
        return d, dict(zip([*d.u, *d.normal, d.f], np.transpose(states), strict=True))
    if model in FORMULAS:
        d = derive.custom(FORMULAS[model][0], **FORMULAS[model][1])
    else:
        statistics = "fermi-dirac" if "fermi" in model else "maxwell-boltzmann"
        interval = (0, 1) if "H" in model else (-1, 1)
        d = derive.closure(kershaw.closure(model).order, interval, statistics=statistics)
    low, high = map(float, d.interval)
    mu, weights = np.polynomial.legendre.leggauss(8)
    mu, weights = low + (high - low) * (mu + 1) / 2, weights * (high - low) / 2
    psi = np.array([0.4 + 0.3 * mu, 0.5 - 0.3 * mu - 0.1 * mu**2])
    values = {u: psi @ (weights * mu**n) for n, u in enumerate(d.u)}
    others = zip([d.lam, *derive.phi(d.order)], [0.3, 0.4, 0.5, 0.2, 0.1], strict=False)
    return d, values | {x: np.full(2, value) for x, value in [*others, (a, A)]}


def results(d):
    """The public attributes that are SymPy's, or tuples of those."""
    for name in dir(d):
        doc = getattr(getattr(type(d), name, None), "__doc__", None) or ""
        if not name.startswith("_") and ":meta private:" not in doc:
            value = getattr(d, name)
            if isinstance(value[0] if isinstance(value, tuple) and value else value, sp.Basic):
                yield name, value


def entries(value):
    return [value] if isinstance(value, sp.Expr) and not value.is_Matrix else sp.flatten(value)


def evaluated(value, point):
    """The entries [entry, state] of a result."""
    numbers = sp.lambdify(list(point), entries(value), cse=True, docstring_limit=0)(*point.values())
    return np.array([np.broadcast_to(x, 2) for x in numbers])


def test_the_walk_finds_the_results():
    slab = {"f_low", "f_up", "zeta", "next_moment", "flux", "jacobian", "eigenvalues"}
    slab |= {"characteristic_polynomial", "eigenvectors", "characteristic_fields", "u", "lam"}
    assert slab | {"expression", "parameters"} <= dict(results(case("family")[0])).keys()
    spatial = {"chi", "q", "pressure", "third_moment", "flux", "jacobian", "eigenvectors"}
    assert spatial <= dict(results(case("K1 in 3D")[0])).keys()


@pytest.mark.parametrize("model", SLABS + SPATIAL)
def test_every_result_prints_and_pickles(model):
    d, point = case(model)
    assert d._repr_latex_().startswith("$$")
    copy = pickle.loads(pickle.dumps(d))
    assert copy == d
    for name, value in results(d):
        close(evaluated(getattr(copy, name), point), evaluated(value, point), 1e-11)
        last = entries(value)[-1]
        small = sum(1 for _ in sp.preorder_traversal(sp.Tuple(*entries(value)))) < 5000
        for shown in [value] if small else [last]:  # the entries of a large one are all alike
            assert all([str(shown), sp.pretty(shown, order="none"), sp.latex(shown)])


@pytest.mark.parametrize("model", SLABS + SPATIAL)
def test_every_derivative_is_the_difference_quotient(model):
    d, point = case(model)
    for name, value in results(d):
        if name == "expression":  # the user's own formula, whose `a` SymPy takes to be complex
            continue
        last = entries(value)[-1]
        for x in last.free_symbols & {d.u[1], a, getattr(d, "f", None)}:
            up, down = (evaluated(last, point | {x: point[x] + h}) for h in (STEP, -STEP))
            slope = last.diff(x)
            assert not slope.atoms(sp.Derivative, sp.DiracDelta), name
            close(evaluated(slope, point), (up - down) / (2 * STEP), 1e-6, 1e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_a_half_range_has_the_waves_of_the_full_range_in_its_own_variable(order):
    d, point = case(f"HK{order}")
    stretched = np.polynomial.Polynomial([-1, 2])  # x = 2μ − 1
    u = np.array([point[x] for x in d.u])
    in_x = np.transpose([(stretched**n).coef @ u[: n + 1] for n in range(order + 1)])
    k = kershaw.closure(f"K{order}")
    close(evaluated(d.eigenvalues, point).T, (1 + k.eigenvalues(in_x)) / 2, 1e-9)
    close(evaluated(d.characteristic_fields, point).T, k.characteristic_fields(in_x) / 2, 1e-9)


@pytest.mark.parametrize("model", [x for x in SLABS if "H" not in x])
def test_lambdified_results_are_the_numerical_closures(model):
    d, point = case(model)
    u = np.transpose([point[x] for x in d.u])
    k = numerical(model)
    for name in "next_moment", "flux", "jacobian", "eigenvalues", "characteristic_fields":
        close(evaluated(getattr(d, name), point).T, getattr(k, name)(u).reshape(2, -1), 1e-9)
    for name in "jacobian", "eigenvectors":
        function = sp.lambdify(list(point), getattr(d, name))
        one = function(*(x[0] for x in point.values()))
        close(one, getattr(k, name)(u[0]), 1e-9)
        if getattr(d, name).free_symbols:
            close(np.moveaxis(function(*point.values()), -1, 0), getattr(k, name)(u), 1e-9)


@pytest.mark.parametrize("model", SPATIAL)
def test_lambdified_results_in_three_dimensions_are_the_numerical_closures(model):
    d, point = case(model)
    k = kershaw.closure_3d(numerical(model.split()[0]))
    u, normal = (np.transpose([point[x] for x in symbols]) for symbols in (d.u, d.normal))

    def values(name):
        return np.moveaxis(sp.lambdify(list(point), getattr(d, name))(*point.values()), -1, 0)

    close(values("pressure"), k.pressure(u), 1e-12)
    close(values("third_moment"), k.third_moment(u), 1e-12)
    close(values("flux")[..., 0], k.flux(u, normal), 1e-12)
    close(values("jacobian"), k.jacobian(u, normal), 1e-12)
    speeds, vectors = evaluated(d.eigenvalues, point).T, values("eigenvectors")
    close(np.sort(speeds), k.eigenvalues(u, normal), 1e-9)
    close(values("jacobian") @ vectors, vectors * speeds[:, None, :], 1e-9)


@pytest.mark.parametrize("model", ["K2", "K3", "HK3"])
def test_an_eigenvalues_derivative_along_its_eigenvector_is_its_field(model):
    d, point = case(model)
    speed = d.eigenvalues[1]
    along = sum(speed**n * speed.diff(u) for n, u in enumerate(d.u))
    close(evaluated(along, point), evaluated(d.characteristic_fields[1], point), 1e-10)


def test_the_eigenvalues_of_a_higher_order_lambdify():
    d, u = derive.closure(6), np.array(rational_state(6), dtype=float)
    speed = sp.lambdify(d.u, d.eigenvalues[-1], cse=True)(*u)
    close(speed, kershaw.closure("K6").eigenvalues(u)[-1], 1e-8)


def test_a_matrix_keeps_sympys_ways():
    d = derive.closure(1)
    assert d.flux == sp.Matrix([d.u[1], d.next_moment]) == sp.sympify(sp.srepr(d.flux))
    assert sp.lambdify(d.u, d.jacobian, "mpmath")(1, 0)[0, 1] == 1
    slopes = sp.lambdify(d.u, d.jacobian.diff(d.u[1]))(1, np.array([0, 0.75]))
    close(slopes[1], [[0, -1], [4 / 3, 4 / 3]], 1e-15)


def test_a_root_has_any_precision_and_may_be_complex():
    cube_roots = [Root(i, -a, 0, 0, 1) for i in range(3)]
    exact = [-1 - 3**0.5 * 1j, -1 + 3**0.5 * 1j, 2]
    close(sp.lambdify(a, cube_roots)(8), exact, 1e-14)
    close([complex(x.subs(a, 8)) for x in cube_roots], exact, 1e-14)
    assert abs(cube_roots[2].subs(a, sp.pi).evalf(50) - sp.cbrt(sp.pi).evalf(50)) < 1e-48
    with mpmath.workdps(50):
        root = sp.lambdify(a, cube_roots[2], "mpmath")(mpmath.mpf(2))
        assert abs(root - mpmath.cbrt(2)) < 1e-48
    speeds = sp.lambdify(a, cube_roots[2])(np.array([np.nan, 8]))
    assert np.isnan(speeds[0])
    assert speeds.dtype == float
    assert sp.latex(cube_roots[0] ** 2).endswith(r"\left(- a + \lambda^{3}\right)^{2}")
