import numpy as np
import pytest
import sympy as sp

import kershaw
from kershaw.derive import definition
from support import close, rational_state, slab


def halves(order, seed=0):
    """Exact moments up to N + 1 of the closure on [0, 1] and on [−1, 0]."""
    both = []
    for sign in 1, -1:
        u = rational_state(order, seed + sign, sp.Rational(sign, 2), sp.S.Half)
        both.append([*u, definition.next_moment(u, tuple(sorted([sp.S.Zero, sp.S(sign)])))])
    return np.array(both, dtype=float) * [[1], [0.3]]


@pytest.mark.parametrize("order", [1, 2, 3, 6, 9])
def test_hk_is_the_papers_definition_on_each_half(order):
    exact, k = halves(order), kershaw.closure(f"HK{order}")
    close(k.next_moment(exact[:, :-1].ravel()), exact[:, -1], 1e-12)
    close(k.flux(exact[:, :-1].ravel()), exact[:, 1:].ravel(), 1e-12)


@pytest.mark.parametrize("model", ["HK1", "HK3", "HP2"])
@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
def test_the_eigenstructure_is_that_of_the_flux(model, basis):
    k = kershaw.closure(model)
    u, h = halves(k.order)[:, :-1].ravel(), 1e-7
    if basis == "chebyshev":
        u = np.ravel(
            [
                kershaw.convert(np.array(rational_state(k.order, n), float), "monomial", basis)
                for n in (1, 2)
            ]
        )
    jacobian, speeds, vectors = (
        getattr(k, x)(u, basis) for x in ("jacobian", "eigenvalues", "eigenvectors")
    )
    steps = h * np.eye(len(u))
    close(jacobian, (k.flux(u + steps, basis) - k.flux(u - steps, basis)).T / (2 * h), 1e-6)
    close(jacobian @ vectors, vectors * speeds, 1e-10)
    assert (np.diff(speeds) > 0).all()
    assert (speeds > 0).sum() == k.order + 1
    ahead, behind = (k.eigenvalues(u + x * h * vectors.T, basis) for x in (1, -1))
    close(k.characteristic_fields(u, basis), np.diag(ahead - behind) / (2 * h), 1e-5, 1e-5)
    series = np.polynomial.Chebyshev if basis == "chebyshev" else np.polynomial.Polynomial
    close(series(k.characteristic_polynomial(u, basis)).roots(), speeds, 1e-8)


def test_the_distribution_has_the_moments_and_the_flux():
    exact = halves(3)
    atoms, weights = kershaw.closure("HK3").distribution(exact[:, :-1].ravel())
    close([(weights * (s * atoms > 0)) @ np.vander(atoms, 5, True) for s in (1, -1)], exact, 1e-12)


@pytest.mark.parametrize("order", [2, 8, 32])
def test_beams_the_vacuum_and_batches_are_ordinary_input(order):
    beam = 0.3 ** np.arange(order + 2)
    u = np.array([[np.r_[beam[:-1], 0 * beam[:-1]]]] * 3)
    close(kershaw.closure(f"HK{order}").next_moment(u), [[[beam[-1], 0]]] * 3, 1e-10)


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ([1, 0.5], "needs 4 moments"),
        ([[1, 0.5, 1, -0.5], [1, 0.5, 1, 0.5]], r"u\[1\].* 1 over \[-1, 0\]"),
    ],
)
def test_bad_moments_are_named(u, message):
    with pytest.raises(kershaw.MomentError, match=message):
        kershaw.closure("HK1").flux(u)


def test_the_first_order_scheme_is_upwind_transport_and_exact_collisions():
    k, problem = (
        kershaw.closure("HK2"),
        slab(0.3, sigma_s=2, initial="(1 + z*mu)*(z < 0.6)", right={"type": "inflow", "psi": 1}),
    )
    u = kershaw.solve(problem.replace(final_time=0), k, cells=30, scheme_order=1).half_moments
    even = np.array([[1, 1 / 2, 1 / 3, 1 / 4], [1, -1 / 2, 1 / 3, -1 / 4]])
    for _ in range(10):
        flux = k.flux(u.reshape(30, -1)).reshape(u.shape)
        u[:, 0] -= 0.9 * np.diff(flux[:, 0], axis=0, prepend=0)
        u[:, 1] -= 0.9 * np.diff(flux[:, 1], axis=0, append=even[1:, 1:])
        isotropic = u[..., 0].sum(axis=1)[:, None, None] * even[:, :-1] / 2
        u = isotropic + np.exp(-0.06) * (u - isotropic)
    s = kershaw.solve(problem, k, cells=30, scheme_order=1)
    close(s.half_moments, u, 1e-9)
    close(s.moments, u.sum(axis=1), 1e-9)


@pytest.mark.parametrize("g", [-1, -0.7, 0.9, 0.9999, 1])
def test_the_current_decays_at_one_minus_g_under_the_exact_kernel(g):
    problem = slab(
        sigma_s=1,
        scattering={"henyey_greenstein": g},
        initial="1 + mu",
        left="periodic",
        right="periodic",
    )
    s = kershaw.solve(problem, "HP3", cells=4, scheme_order=1)
    close(s.moments[:, 1], 2 / 3 * np.exp(g - 1), 1e-9)


@pytest.mark.parametrize("scheme_order", [1, 3])
def test_a_beam_that_the_galerkin_matrix_pushes_out_is_pulled_back_and_counted(scheme_order):
    problem = slab(
        sigma_s=3, scattering={"henyey_greenstein": 0.9}, left={"type": "beam", "uncollided": False}
    )
    s = kershaw.solve(problem, "HK3", cells=30, scheme_order=scheme_order)
    assert s.realizable
    assert s.regularised > 0
    assert s.mass_balance < 1e-11


def test_laplace_beltrami_is_refused_and_kn_is_named():
    with pytest.raises(kershaw.ProblemError, match=r"layer 1: scattering: Laplace.*use K_N"):
        kershaw.solve(slab(sigma_s=1, scattering="laplace-beltrami"), "HK2")


def test_check_proves_hk_and_finds_hp_not_realizable():
    assert all(finding.proved for _, finding in kershaw.check("HK5"))
    u = kershaw.check("HP1").realizable.counterexample
    assert not u[1] ** 2 / u[0] <= kershaw.closure("HP1").next_moment(u)[0] <= u[1]
