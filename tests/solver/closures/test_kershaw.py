"""K_N at run time, against the definition and its properties."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import kershaw
from kershaw.derive import definition
from support import close, exact_cases, moments_of, random_states, rational_state

ORDERS = [1, 2, 3, 4, 7, 12, 13, 24, 40]


@pytest.mark.parametrize("order", range(1, 17))
@pytest.mark.parametrize("density", [1.0, 1e-200, 3e199])
def test_the_closure_is_the_definition_inside_on_the_boundary_and_in_beams(order, density):
    u, expected = exact_cases(order)
    close(
        kershaw.closure(f"K{order}").next_moment(density * u), density * expected, 1e-11 * density
    )


@pytest.mark.parametrize("order", [*ORDERS, 100])
def test_the_closure_is_realizable_isotropic_and_symmetric(order):
    k, c = kershaw.closure(f"K{order}"), random_states(order)
    last = k.next_moment(c, "chebyshev")
    assert kershaw.is_realizable(np.column_stack([c, last]), "chebyshev").all()
    signs = (-1.0) ** np.arange(order + 2)
    close(k.next_moment(c * signs[:-1], "chebyshev"), signs[-1] * last, 1e-13)
    close(k.next_moment(2.0**70 * c, "chebyshev"), 2.0**70 * last)
    close(k.next_moment(np.eye(order + 1)[0], "legendre"), 0, 1e-13)


@pytest.mark.parametrize("order", ORDERS)
def test_atoms_at_the_eigenvalues_reproduce_the_moments_and_the_closure(order):
    k, c = kershaw.closure(f"K{order}"), random_states(order)
    atoms, weights = k.distribution(c, "chebyshev")
    speeds = k.eigenvalues(c, "chebyshev")
    assert np.isrealobj(speeds)
    assert (np.diff(speeds) >= 0).all()
    assert abs(speeds).max() <= 1
    assert weights.min() >= 0
    close(atoms, speeds, 1e-13)
    close(
        moments_of(atoms, weights, order + 1),
        np.column_stack([c, k.next_moment(c, "chebyshev")]),
        1e-10,
    )


@pytest.mark.parametrize("order", range(1, 11))
def test_the_eigenstructure_matches_high_precision_differences_of_the_definition(order):
    h = sp.Float("1e-25", 120)
    u = [sp.Float(x, 120) for x in rational_state(order, seed=4)]
    u = [
        sp.Float(float(a + b), 120) / 2 for a, b in zip(u, definition.isotropic(order), strict=True)
    ]

    def closure(step, direction):
        return definition.next_moment([x + step * v for x, v in zip(u, direction, strict=True)])

    axes, base = np.eye(order + 1, dtype=int).tolist(), closure(0, u)
    gradient = [(closure(h, axis) - base) / h for axis in axes]
    with mpmath.workdps(60):
        monic = [1, *(-mpmath.mpf(x) for x in reversed(gradient))]
        speeds = sorted(root.real for root in mpmath.polyroots(monic, 500, extraprec=300))
        fields = []
        for speed in speeds:  # v·∇λ is the second derivative of u_{N+1} along v, over χ′(λ)
            v = [sp.Float(speed**n, 120) for n in range(order + 1)]
            curvature = (closure(h, v) - 2 * base + closure(-h, v)) / h**2
            fields.append(float(curvature) / float(mpmath.polyval(monic, speed, True)[1]))
    k, state = kershaw.closure(f"K{order}"), np.array(u, dtype=float)
    jacobian, vectors = k.jacobian(state), k.eigenvectors(state)
    close(jacobian, np.array([*axes[1:], gradient], dtype=float), 1e-8)
    close(k.eigenvalues(state), np.array(speeds, dtype=float), 1e-8)
    close(k.characteristic_fields(state), fields, 1e-8)
    close(jacobian @ vectors, vectors * k.eigenvalues(state), 1e-8)


@pytest.mark.parametrize("model", ["K3", "P3", "M3", "K2-monreal"])
@pytest.mark.parametrize("basis", ["chebyshev", "legendre"])
def test_results_are_in_the_basis_of_the_input(model, basis):
    k = kershaw.closure(model)
    u = np.array(rational_state(k.order), dtype=float)
    change = kershaw.convert(np.eye(k.order + 1), "monomial", basis).T
    close(k.flux(change @ u, basis), change @ k.flux(u), 1e-10)
    close(k.jacobian(change @ u, basis) @ change, change @ k.jacobian(u), 1e-7)
    close(k.eigenvectors(change @ u, basis), change @ k.eigenvectors(u), 1e-7)
    close(k.characteristic_fields(change @ u, basis), k.characteristic_fields(u), 1e-6)


@pytest.mark.parametrize("model", ["K2", "K20", "P2", "M2", "K2-monreal"])
@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_the_vacuum_in_any_leading_shape_has_zero_flux(model, shape):
    k = kershaw.closure(model)
    u = np.zeros((*shape, k.order + 1))
    assert np.array_equal(k.flux(u), u)
    assert np.shape(k.next_moment(u)) == shape
    assert np.array_equal(k.characteristic_fields(u), u)
    assert k.jacobian(u).shape == k.eigenvectors(u).shape == (*u.shape, k.order + 1)
    assert np.isfinite(k.jacobian(u)).all()


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ([1, 0], "needs 3 moments"),
        ([[1, 0, 0.5], [1, np.nan, 0.5]], r"u\[1, 1\] is NaN"),
        ([[1, 0, 0.5], [-1, 0, 0.5]], r"u\[1\].*negative density"),
        ([[1, 0, 0.5], [1, 0.5, 0.25 - 1e-9]], r"u\[1\].*not realizable.*moment 2"),
        ([0, 1e-300, 0], "not realizable"),
        (["1", "0", "0"], "real numbers"),
        ([1j, 0, 0], "real numbers"),
        ([[1, 0, 0.5], [1, 0]], "real numbers"),
    ],
)
def test_bad_moments_name_the_cause_and_the_entry(u, message):
    with pytest.raises(kershaw.KershawError, match=message):
        kershaw.closure("K2").flux(u)


@pytest.mark.parametrize("name", ["K0", "K101", "P500", "M17", "K3-monreal", "Q2", "", 4, None])
def test_an_unknown_model_is_refused_with_the_known_ones(name):
    with pytest.raises(kershaw.ModelError, match="K1…K100"):
        kershaw.closure(name)


def test_a_closure_ignores_letter_case_and_can_be_pickled():
    k = pickle.loads(pickle.dumps(kershaw.closure("k3")))
    assert (k.name, k.order, k.zeta) == ("K3", 3, Fraction(3, 5))
