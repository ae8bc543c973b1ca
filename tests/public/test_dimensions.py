"""`check` in two dimensions, and the errors for a closure of the wrong dimensions."""

import numpy as np
import pytest
import sympy as sp

import kershaw
from kershaw.derive import circle_definition
from support import close


@pytest.mark.parametrize("model", ["K1", "K4", "K16"])
def test_kershaws_closures_have_every_property_by_proof(model):
    report = kershaw.check(model, dimensions=2)
    assert report.model == f"{model} in two dimensions"
    assert [finding.holds and finding.proved for _, finding in report] == 5 * [True]
    assert repr(kershaw.check(kershaw.closure_2d(model))) == repr(report)


@pytest.mark.parametrize("order", [1, 2, 5, 17, 50])
def test_a_linear_closure_takes_a_realizable_state_out_of_the_set(order):
    report, linear = kershaw.check(f"F{order}", dimensions=2), kershaw.closure_2d(f"F{order}")
    assert [name for name, finding in report if not finding.proved] == ["realizable"]
    assert not report.realizable
    u = report.realizable.counterexample
    closed = np.insert(np.append(u, linear.next_moment(u)), 1, 0).view(complex)
    toeplitz = closed[abs(np.subtract.outer(range(order + 2), range(order + 2)))]
    assert np.linalg.eigvalsh(toeplitz[:-1, :-1], UPLO="L")[0] > 0.1
    assert np.linalg.eigvalsh(toeplitz, UPLO="L")[0] < -0.01


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_distance_from_the_disc_is_that_of_exact_arithmetic(order):
    finding = kershaw.check(f"F{order}", dimensions=2).realizable
    u = [sp.Rational(x) for x in finding.counterexample]
    c = [u[0], *(re + sp.I * im for re, im in zip(u[1::2], u[2::2], strict=True))]
    centre, radius = circle_definition.disc(c)
    assert abs(centre) > radius > 0
    assert f" {float(abs(centre) - radius):.3g} u_0 outside" in finding.evidence


def test_a_linear_closure_has_the_speeds_that_its_report_names():
    assert "cos(j pi/(2N + 2))" in kershaw.check("F3", dimensions=2).subluminal.evidence
    jacobian = kershaw.closure_2d("F3").jacobian(np.arange(7.0), [0.6, 0.8])
    close(np.sort(np.linalg.eigvals(jacobian)), np.cos(np.arange(7, 0, -1) * np.pi / 8), 1e-14)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("bad", [{"samples": 0}, {"samples": 2.5}, {"seed": -1}, {"seed": "x"}])
def test_samples_and_seed_are_checked_in_any_dimensions(dimensions, bad):
    with pytest.raises(kershaw.SettingsError, match=next(iter(bad))):
        kershaw.check("K1", **bad, dimensions=dimensions)


@pytest.mark.parametrize("function", [kershaw.show, kershaw.check, kershaw.export])
def test_a_model_with_no_form_in_two_dimensions_is_refused(function):
    for name in "P3", "M1", "HK2", "K17", "K2-monreal", "K2-fermi-dirac":
        with pytest.raises(kershaw.ModelError, match=f"'{name}' in two dimensions.*K1…K16"):
            function(name, dimensions=2)
    namesake = kershaw.custom_closure(1, zeta=0.5, name="K1")
    for model in namesake, *map(kershaw.closure, ["P3", "HK2", "K2-fermi-dirac"]):
        with pytest.raises(kershaw.ModelError, match="for a slab, and has no form in two"):
            function(model, dimensions=2)


def test_a_slabs_kershaw_closure_stands_for_its_name():
    assert kershaw.check(kershaw.closure("K3"), dimensions=2).model == "K3 in two dimensions"


@pytest.mark.parametrize("function", [kershaw.show, kershaw.check])
def test_other_dimensions_than_a_closures_own_are_refused(function):
    for model, dimensions in (kershaw.closure_2d("K1"), 3), (kershaw.closure_3d("K1"), 2):
        with pytest.raises(kershaw.SettingsError, match=f"no form for dimensions={dimensions}"):
            function(model, dimensions=dimensions)
    for dimensions in 0, 4, True, "2":
        with pytest.raises(kershaw.SettingsError, match="must be 1, 2 or 3"):
            function("K1", dimensions=dimensions)


@pytest.mark.parametrize(
    "use",
    [
        kershaw.closure,
        lambda model: kershaw.solve("plane-source", model, cells=8),
        lambda model: kershaw.study("plane-source", model, cells=8),
        lambda model: kershaw.study("plane-source", ["K1", model], cells=8),
        lambda model: kershaw.study("plane-source", "K1", reference=model, cells=8),
    ],
)
def test_a_slab_refuses_a_closure_of_other_dimensions(use):
    for model, words in (kershaw.closure_2d("K1"), "two"), (kershaw.closure_3d("K1"), "three"):
        with pytest.raises(kershaw.ModelError, match=f"in {words} dimensions.* but .* slab"):
            use(model)


def test_space_refuses_a_closure_in_two_dimensions():
    with pytest.raises(kershaw.ModelError, match="in two dimensions, and has no form in three"):
        kershaw.closure_3d(kershaw.closure_2d("K1"))
