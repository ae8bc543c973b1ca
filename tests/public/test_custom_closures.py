import numpy as np
import pytest
import sympy as sp

import kershaw
from support import close, rational_state

phi1, phi2 = kershaw.derive.phi(2)
LEVERMORE = (3 + 4 * phi1**2) / (5 + 2 * sp.sqrt(4 - 3 * phi1**2))
METHODS = "next_moment", "flux", "jacobian", "eigenvalues", "eigenvectors", "characteristic_fields"


@pytest.mark.parametrize(("order", "zeta"), [(1, sp.Rational(2, 3)), (4, 0.5)])
def test_a_constant_zeta_reproduces_kershaw(order, zeta):
    custom, k = kershaw.custom_closure(order, zeta=zeta), kershaw.closure(f"K{order}")
    u = np.array([rational_state(order, seed) for seed in range(4)], dtype=float)
    for name in METHODS:
        close(getattr(custom, name)(u), getattr(k, name)(u), 1e-9)
    for scheme_order in 1, 2:
        runs = (
            kershaw.solve("source-beam", x, cells=90, scheme_order=scheme_order)
            for x in (custom, k)
        )
        close(*(s.density for s in runs), 1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {"zeta": sp.S.Half + phi1 * (1 - phi2) / 4},
        {"next_moment": phi1 * (phi2 + abs(phi2 - 0.1) ** 1.5 / 9)},
    ],
)
def test_the_compiled_form_agrees_with_sympys_own_derivatives(given):
    custom, u = kershaw.custom_closure(2, **given), [3 * x for x in rational_state(2)]
    d = custom.symbolic
    point = dict(zip(d.u, u, strict=True))
    close(custom.jacobian(u), np.array(d.jacobian.xreplace(point), dtype=float), 1e-12)
    fields = [float(d.field.xreplace({**point, d.lam: x})) for x in custom.eigenvalues(u)]
    close(custom.characteristic_fields(u), fields, 1e-10)
    assert "Characteristic fields" in kershaw.show(custom)


def test_levermores_closure_passes_the_check_with_its_known_speeds():
    levermore = kershaw.custom_closure(1, next_moment=LEVERMORE)
    close(levermore.eigenvalues([1, 0]), [-(3**-0.5), 3**-0.5], 1e-14)
    report = kershaw.check(levermore)
    assert report
    assert {name for name, finding in report if finding.proved} == {"isotropic", "symmetric"}


@pytest.mark.parametrize("model", ["P1", "P6"])
def test_pn_is_not_realizable_and_the_counterexample_shows_it(model):
    report = kershaw.check(model)
    assert [name for name, finding in report if not finding] == ["realizable"]
    u = report.realizable.counterexample
    assert kershaw.is_realizable(u)
    assert not kershaw.is_realizable([*u, kershaw.closure(model).next_moment(u)])


@pytest.mark.parametrize(
    "model", ["K1", "K100", "K2-monreal", "M1", "M4", "M2-fermi-dirac", "M2-bose-einstein"]
)
def test_the_built_in_nonlinear_closures_pass(model):
    report = kershaw.check(model, samples=200)
    assert report, report
    assert report.hyperbolic.proved == (model in ("K1", "K100"))


@pytest.mark.parametrize(
    ("expression", "failures"),
    [
        (phi1**2, {"isotropic", "hyperbolic"}),
        ((1 + 2 * phi1**2) / 3 + phi1 * (1 - phi1**2) / 50, {"symmetric"}),
        (2, {"realizable", "isotropic", "subluminal"}),
        (-sp.S.Half, {"realizable", "isotropic", "hyperbolic"}),
        (sp.sqrt(phi1 - 2), {"realizable", "isotropic", "symmetric", "hyperbolic", "subluminal"}),
    ],
)
def test_the_check_finds_each_flaw(expression, failures):
    report = kershaw.check(kershaw.custom_closure(1, next_moment=expression))
    assert {name for name, finding in report if not finding} == failures


def test_the_solver_stops_when_the_state_is_no_longer_finite():
    broken = kershaw.custom_closure(
        1, next_moment=sp.sqrt(sp.Rational(1, 9) - phi1**2), name="broken"
    )
    with pytest.raises(kershaw.RunError, match="broken became non-finite between t ="):
        kershaw.solve("plane-source", broken, cells=60)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"zeta": 0.5, "next_moment": phi1},
        {"next_moment": "phi1**2"},
        {"next_moment": phi2},
        {"next_moment": sp.Symbol("x; import os")},
        {"next_moment": sp.Function("system")(phi1)},
        {"next_moment": sp.I * phi1},
        {"zeta": float("nan")},
        {"zeta": 0.5, "name": '"""; import os'},
    ],
    ids=str,
)
def test_what_is_no_closure_is_refused(given):
    with pytest.raises(kershaw.ModelError):
        kershaw.custom_closure(1, **given)


def test_a_condition_may_hold_an_absolute_value():
    pieces = sp.Piecewise((sp.Rational(1, 3), abs(phi1) < 0.5), (phi1**2, True))
    closure = kershaw.custom_closure(1, next_moment=pieces)
    close(closure.next_moment([[1, -0.8], [1, -0.2], [1, 0.8]]), [0.64, 1 / 3, 0.64], 1e-14)


def test_a_run_that_blows_up_is_no_success():
    with pytest.raises(kershaw.RunError, match="blew up"):
        kershaw.solve("source-beam", kershaw.custom_closure(1, next_moment=2 + phi1**2), cells=60)


def test_the_limiter_does_not_hide_a_closure_that_is_not_realizable():
    eddington = kershaw.custom_closure(1, next_moment=sp.Rational(1, 3))
    with pytest.warns(kershaw.KershawWarning, match="pulled back into the realizable set"):
        kershaw.solve("source-beam", eddington, cells=60, scheme_order=3)


def test_a_power_of_a_product_has_its_slope_where_the_product_is_zero():
    a, b = kershaw.derive.phi(2)
    k = kershaw.custom_closure(2, next_moment=a / 2 + (-a * b) ** 1.5)
    close(k.jacobian([1, 0, 0.5])[-1], [0, 0.5, 0], 1e-15)


u0, u1, u2 = kershaw.derive.closure(2).u
alpha = sp.Symbol("alpha")
FAMILY = sp.S.Half + alpha * phi1


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_derived_closure_serves_as_a_formula(order):
    k, u = kershaw.closure(f"K{order}"), [3 * x for x in rational_state(order)]
    formula = kershaw.derive.closure(order).next_moment
    for _ in "plain symbols", "the real symbols of a custom closure":
        custom = kershaw.custom_closure(order, next_moment=formula)
        close(custom.jacobian(u), k.jacobian(u), 1e-11)
        formula = custom.symbolic.next_moment


@pytest.mark.parametrize(
    ("quantity", "in_u", "in_phi"),
    [
        ("next_moment", u1 * u2 / u0, phi1 * phi2),
        ("next_moment", u1 * phi2, phi1 * phi2),
        ("next_moment", u1 * (u0 + 1) / u0 - u1 / u0, phi1),
        ("next_moment", sp.sqrt(u0**2 - u1**2), sp.sqrt(1 - phi1**2)),
        ("next_moment", u0**0.7 * u2**0.3, phi2**0.3),
        ("next_moment", u0 ** (1 - alpha) * u2**alpha, phi2**alpha),
        ("next_moment", sp.Max(0, u1, u2), sp.Max(0, phi1, phi2)),
        ("zeta", abs(u1) / u0, abs(phi1)),
        ("zeta", sp.log(u2) - sp.log(u0), sp.log(phi2)),
        (
            "zeta",
            sp.Piecewise((u2 / u0, 2 * u1 > u0), (0, True)),
            sp.Piecewise((phi2, 2 * phi1 > 1), (0, True)),
        ),
    ],
    ids=str,
)
def test_a_homogeneous_formula_is_that_in_the_normalised_moments(quantity, in_u, in_phi):
    first, second = (kershaw.derive.custom(2, **{quantity: x}) for x in (in_u, in_phi))
    assert first.expression == second.expression


@pytest.mark.parametrize(
    "given",
    [
        {"next_moment": u1 / u0},
        {"next_moment": u1 * u2},
        {"next_moment": u1 + phi1},
        {"next_moment": u1 + 1e-30},
        {"next_moment": u0**alpha},
        {"next_moment": sp.Min(u1, 1e9)},
        {"zeta": u1},
        {"zeta": sp.exp(-u0)},
        {"zeta": sp.sign(u0 - 1)},
        {"zeta": sp.Piecewise((0.5, u0 < 1e9), (0.4, True))},
    ],
    ids=str,
)
def test_a_formula_that_depends_on_the_density_is_refused(given):
    with pytest.raises(kershaw.ModelError, match="must be homogeneous of degree"):
        kershaw.derive.custom(2, **given)


def test_a_huge_formula_is_refused():
    with pytest.raises(kershaw.ModelError, match="more than 2000 operations"):
        kershaw.derive.custom(16, next_moment=kershaw.derive.closure(16).next_moment)


@pytest.mark.parametrize("name", ["phi3", "phi_3", "phi0", "Phi1", "phi", "u3", "u_{3}"])
def test_a_misspelt_moment_is_no_parameter(name):
    with pytest.raises(kershaw.ModelError, match=r"unknown symbol .*order 2 has phi1, phi2"):
        kershaw.derive.custom(2, zeta=sp.Symbol(name))


@pytest.mark.parametrize("key", [alpha, "alpha"])
def test_a_parameter_with_a_number_leaves_no_trace(key, tmp_path):
    member = kershaw.custom_closure(2, zeta=FAMILY, parameters={key: -0.1})
    written_in = kershaw.custom_closure(2, zeta=sp.S.Half - 0.1 * phi1)
    assert member.fingerprint == written_in.fingerprint
    assert "alpha" not in member.source + kershaw.export(member, "c", tmp_path).read_text()


def test_a_parameter_without_a_number_is_named():
    formula = FAMILY + sp.Symbol("beta") * phi2
    family = kershaw.derive.custom(2, zeta=formula, parameters={"beta": 0})
    assert family.parameters == (alpha,)
    assert family.zeta.diff(alpha) == family.u[1] / family.u[0]
    with pytest.raises(kershaw.ModelError, match="no value for 'alpha': give"):
        kershaw.custom_closure(2, zeta=formula, parameters={"beta": 0})


@pytest.mark.parametrize(
    ("zeta", "parameters", "message"),
    [
        (FAMILY, {"beta": 1}, "unknown parameter 'beta': the formula has alpha"),
        (FAMILY, {"phi1": 1}, "unknown parameter 'phi1'"),
        (FAMILY, {"alpha": 1, alpha: 2}, "given twice"),
        (FAMILY, [0.1], "is a dict"),
        *((FAMILY, {alpha: x}, "real number") for x in ("1", 1j, np.nan, np.inf, True, phi2, None)),
        (phi1 / alpha, {alpha: 0}, "not finite and real at alpha = 0"),
        (sp.Min(1, sp.sqrt(alpha)), {alpha: -1}, "not finite and real"),
        (sp.Symbol("b", positive=True), {"b": -1}, "contradicts the assumptions"),
        (alpha + sp.Symbol("alpha", real=True), None, "two different symbols"),
        (sp.Symbol("lambda"), None, "stands for an eigenvalue"),
        (sp.Symbol("a b"), None, "letters, digits"),
    ],
    ids=str,
)
def test_a_bad_parameter_is_refused(zeta, parameters, message):
    with pytest.raises(kershaw.ModelError, match=message):
        kershaw.derive.custom(2, zeta=zeta, parameters=parameters)
