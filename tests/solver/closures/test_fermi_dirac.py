"""K_N for fermions and its realizable set in floating point, against exact arithmetic."""

import pickle

import numpy as np
import pytest

import kershaw
from fermion_states import boundary_rows, exact_fermion_cases, holes, rational_fermions
from kershaw.derive import fermion_definition
from support import close

FERMIONS = {"statistics": "fermi-dirac"}


def closure(order):
    return kershaw.closure(f"K{order}-fermi-dirac")


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 8, 16])
def test_the_closure_is_exact_from_the_vacuum_to_the_full_state(order):
    u, expected = exact_fermion_cases(order)
    assert kershaw.is_realizable(u, **FERMIONS).all()
    for next_moment in closure(order).next_moment, closure(order).module.next_moment:
        assert (abs(next_moment(u) - expected) <= 1e-11 * u[:, 0]).all()


@pytest.mark.parametrize("order", range(1, 17))
def test_on_the_boundary_the_bounds_meet_and_the_waves_are_finite(order):
    rows = np.array(boundary_rows(order, seed=1), dtype=float)
    u, expected = rows[:, :-1], rows[:, -1]
    for value in (closure(order).next_moment(u), *kershaw.bounds(u, **FERMIONS)):
        assert (abs(value - expected) <= 1e-11 * u[:, 0]).all()
    assert np.isfinite(closure(order).jacobian(u)).all()
    assert np.isfinite(closure(order).characteristic_fields(u)).all()


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_the_bounds_are_the_definitions(order):
    u = rational_fermions(order)
    expected = [fermion_definition.f_low(u), fermion_definition.f_up(u)]
    close(kershaw.bounds(np.array(u, float), **FERMIONS), np.array(expected, float), 1e-14)


@pytest.mark.parametrize("order", [1, 2, 3, 9])
def test_a_dilute_state_has_the_closure_and_the_waves_of_kn(order):
    u = np.array(rational_fermions(order), float)
    k, dilute = kershaw.closure(f"K{order}"), closure(order)
    close(1e200 * dilute.flux(1e-200 * u), k.flux(u), 1e-13)
    close(dilute.eigenvalues(1e-200 * u), k.eigenvalues(u), 1e-11)
    close(1e-200 * dilute.characteristic_fields(1e-200 * u), k.characteristic_fields(u), 1e-7)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
def test_the_waves_match_differences_of_the_flux(order):
    k, h, basis = closure(order), 1e-6, "chebyshev"
    c = kershaw.convert(np.array(rational_fermions(order), float), "monomial", basis)
    steps = h * np.eye(order + 1)
    jacobian = (k.flux(c + steps, basis) - k.flux(c - steps, basis)).T / (2 * h)
    close(k.jacobian(c, basis), jacobian, 1e-8)
    close(k.eigenvalues(c, basis), np.sort(np.linalg.eigvals(jacobian)), 1e-8)
    steps = h * k.eigenvectors(c, basis).T
    slopes = np.diag(k.eigenvalues(c + steps, basis) - k.eigenvalues(c - steps, basis)) / (2 * h)
    close(k.characteristic_fields(c, basis), slopes, 1e-6)


def test_the_speeds_of_a_full_interval_include_its_ends():
    u = np.diff(np.power.outer([-0.2, 0.7], np.arange(1, 5)), axis=0)[0] / np.arange(1, 5)
    speeds = closure(3).eigenvalues(u)
    close([abs(speeds + 0.2).min(), abs(speeds - 0.7).min()], 0, 1e-12)


def test_the_full_state_has_the_waves_of_the_vacuum():
    k, full = closure(4), np.array(holes([0] * 5), float)
    close(k.jacobian(full), kershaw.closure("K4").jacobian(np.zeros(5)), 1e-13)
    close(k.characteristic_fields(full), 0)


@pytest.mark.parametrize(
    ("u", "cause"),
    [
        ([2.5, 0, 0.8], "ψ ≤ 1: its density is above 2"),
        ([1, 0.5 + 1e-11, 1 / 3], "ψ ≤ 1: monomial moment 1 is outside"),
        ([[1, 0, 0.3], [1, 0, 0.6]], r"u\[1\].*ψ ≤ 1: monomial moment 2 is outside"),
        ([1e-9, 1e-9, 1e-9], "ψ ≤ 1: monomial moment 1 is outside"),
        ([1, 0, -0.1], "not realizable: monomial moment 2 is outside"),
        ([-1, 0, 0], "negative density"),
    ],
)
def test_a_state_outside_the_set_is_refused_with_the_bound_that_it_breaks(u, cause):
    assert not np.all(kershaw.is_realizable(u, **FERMIONS))
    for function in closure(2).flux, lambda u: kershaw.bounds(u, **FERMIONS):
        with pytest.raises(kershaw.NotRealizableError, match=cause):
            function(u)


def test_single_precision_is_allowed_its_own_rounding():
    u = np.array(boundary_rows(4), dtype=np.float32)[:, :-1]
    assert kershaw.is_realizable(u, **FERMIONS).all()
    close(closure(4).next_moment(u), np.array(boundary_rows(4), float)[:, -1], 1e-5)


def test_projection_is_the_least_blend_that_keeps_psi_below_one():
    # The greatest current at the density ρ is ρ(1 − ρ/2): that of ψ = 1 above μ = 1 − ρ.
    u = [[1, 0.9], [1.9, -1e300], [1e-250, 1], [2, 0.3], [0.5, 0.1], [0, 0]]
    expected = [[1, 0.5], [1.9, -0.095], [1e-250, 1e-250], [2, 0], [0.5, 0.1], [0, 0]]
    close(kershaw.project(u, **FERMIONS), expected, 0, 1e-13)
    rough = np.random.default_rng(0).uniform(0, 2, (200, 7))
    assert kershaw.is_realizable(kershaw.project(rough, **FERMIONS), **FERMIONS).all()
    with pytest.raises(kershaw.NotRealizableError, match="density is above 2"):
        kershaw.project([2.1, 0], **FERMIONS)


def test_the_other_statistics_have_no_ceiling_and_unknown_ones_are_refused():
    assert kershaw.is_realizable([5, 5], statistics="Bose-Einstein")
    with pytest.raises(kershaw.MomentError, match="unknown statistics"):
        kershaw.bounds([1, 0], statistics="fermi")


def test_it_is_shown_checked_and_pickled():
    assert "zeta = 3/5 - u0/10" in kershaw.show("K3-fermi-dirac")
    assert r"\mathrm{occupancy}" in kershaw.show("K2-fermi-dirac", latex=True)
    assert all(finding.proved for _, finding in kershaw.check("K16-fermi-dirac"))
    assert pickle.loads(pickle.dumps(closure(2).space)) == closure(2).space


def test_it_has_neither_atoms_nor_a_form_in_space():
    with pytest.raises(kershaw.ModelError, match="ψ ≤ 1"):
        closure(1).distribution([1, 0])
    with pytest.raises(kershaw.ModelError, match="depends on the density"):
        kershaw.closure_3d("K1-fermi-dirac")
