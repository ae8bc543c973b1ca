"""P_N and M_N."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre

import kershaw
from support import close, slab

MU, WEIGHTS = legendre.leggauss(300)
ENTROPIES = {"": 0, "-fermi-dirac": 1, "-bose-einstein": -1}


def own_form(order, sign, seed):
    """The moments up to N + 1 of 1/(e^−p + s)."""
    rng = np.random.default_rng(seed)
    p = chebyshev.chebval(MU, rng.normal(0, 1.5, order + 1) / np.sqrt(1 + np.arange(order + 1)))
    psi = 1 / (np.exp(p.max() + 0.05 - p if sign < 0 else -p) + sign)
    return (WEIGHTS * psi) @ np.vander(MU, order + 2, increasing=True)


@pytest.mark.parametrize("order", [1, 2, 7, 499])
def test_pn_has_the_gauss_nodes_as_speeds_and_no_next_legendre_moment(order):
    p, v = kershaw.closure(f"P{order}"), np.random.default_rng(0).normal(size=order + 1)
    assert p.next_moment(v, "legendre") == 0
    close(
        np.sort(np.linalg.eigvals(p.jacobian(v, "legendre")).real),
        legendre.leggauss(order + 1)[0],
        1e-10,
    )
    close(p.jacobian(v, "legendre") @ v, p.flux(v, "legendre"), 1e-14)


def test_p1_is_eddingtons_closure():
    close(kershaw.closure("P1").flux([3, 5]), [5, 1], 1e-15)


@pytest.mark.parametrize("entropy", ENTROPIES)
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 6, 7, 8, 16])
def test_mn_returns_the_next_moment_of_a_density_of_its_own_form(entropy, order):
    u = np.array([own_form(order, ENTROPIES[entropy], seed) for seed in range(20)])
    last = kershaw.closure(f"M{order}{entropy}").next_moment(u[:, :-1])
    close(last / u[:, 0], u[:, -1] / u[:, 0], 1e-7)


def test_m1_is_the_langevin_closure():
    a = np.r_[-np.geomspace(0.01, 1e3, 20), np.geomspace(0.01, 1e3, 20)]
    phi1 = 1 / np.tanh(a) - 1 / a
    close(kershaw.closure("M1").next_moment(np.c_[np.ones_like(a), phi1]), 1 - 2 * phi1 / a, 1e-10)


@pytest.mark.parametrize("entropy", ENTROPIES)
def test_the_mn_jacobian_and_fields_match_differences(entropy):
    m, h = kershaw.closure(f"M3{entropy}"), 1e-5
    u = own_form(3, ENTROPIES[entropy], 1)[:-1]
    steps = h * np.eye(4)
    close(m.jacobian(u), (m.flux(u + steps) - m.flux(u - steps)).T / (2 * h), 1e-5)
    steps = h * m.eigenvectors(u).T
    slopes = np.diag(m.eigenvalues(u + steps) - m.eigenvalues(u - steps)) / (2 * h)
    close(m.characteristic_fields(u), slopes, 1e-5, 1e-4)


def test_mn_on_the_boundary_is_regularised_and_says_so():
    m, atom = kershaw.closure("M2"), 0.3 ** np.arange(4)
    assert 0 < m.regularisation(atom[:3]) < 1e-3
    assert m.regularisation([1, 0, 0.3]) == 0
    close(m.next_moment(atom[:3]), atom[3], 1e-12)


@pytest.mark.parametrize("order", range(1, 9))
@pytest.mark.parametrize("problem", ["plane-source", "source-beam"])
def test_mn_finishes_both_benchmarks(order, problem):
    s = kershaw.solve(problem, f"M{order}", cells=120)
    assert s.realizable
    assert s.mass_balance < 1e-11
    assert f"regularised        {s.regularised} of" in s.summary()


@pytest.mark.parametrize("u", [[2.5, 0], [1, 0.6]])
def test_fermi_dirac_refuses_moments_that_need_psi_above_one(u):
    with pytest.raises(kershaw.NotRealizableError, match="Fermi"):
        kershaw.closure("M1-fermi-dirac").flux(u)


def test_fermi_dirac_refuses_such_data_and_stops_when_a_source_makes_them():
    with pytest.raises(kershaw.ProblemError, match="cannot represent ψ above 1"):
        kershaw.solve("plane-source", "M2-fermi-dirac")
    filling = slab(2.0, source=1, left="reflective", right="reflective")
    with pytest.raises(kershaw.RunError, match="would exceed 1"):
        kershaw.solve(filling, "M2-fermi-dirac", cells=8)
