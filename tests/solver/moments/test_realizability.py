import numpy as np
import pytest

import kershaw
from kershaw.derive import definition
from support import close, exact_cases, moments_of, power_moments, random_states, rational_state


@pytest.mark.parametrize(
    "u",
    [
        [1, 1, 1, 1.5],
        [1, 0.5, 0.25, 0.126],
        [1, 0, 0, 0, 0.1],
        [1, 0, 1, 0.1],
        [0, 0, 1],
        [-1, 0],
        [1, 1.001],
    ],
)
def test_singular_cases_that_leading_minors_miss_are_not_realizable(u):
    assert kershaw.is_realizable(u) is False


@pytest.mark.parametrize("order", [1, 2, 5, 10, 16])
def test_rounding_does_not_reject_valid_moments(order):
    assert kershaw.is_realizable(1e-200 * exact_cases(order)[0]).all()


@pytest.mark.parametrize("order", range(1, 9))
def test_the_bounds_are_the_definitions_and_are_sharp(order):
    exact = rational_state(order)
    u, expected = (
        np.array(exact, dtype=float),
        [float(f(exact)) for f in (definition.f_low, definition.f_up)],
    )
    low, up = kershaw.bounds(u)
    close([low, up], expected, 1e-13)
    trials = [[*u, last] for last in (low - 1e-8, low, up, up + 1e-8)]
    assert kershaw.is_realizable(trials).tolist() == [False, True, True, False]


@pytest.mark.parametrize("order", [1, 2, 3, 6, 15, 40])
def test_boundary_distributions_reach_the_bounds(order):
    c = random_states(order)
    sides = kershaw.lower_distribution, kershaw.upper_distribution
    for distribution, bound in zip(sides, kershaw.bounds(c, "chebyshev"), strict=True):
        atoms, weights = distribution(c, "chebyshev")
        assert weights.min() >= 0
        close(moments_of(atoms, weights, order + 1), np.column_stack([c, bound]), 1e-10)


@pytest.mark.parametrize(
    ("atoms", "order"),
    [([0.3], 1), ([0.3], 6), ([-1, 1], 2), ([-0.5, 0.2, 1], 5), ([-0.9, 0, 0.7], 9), ([], 3)],
)
def test_the_minimal_distribution_recovers_its_atoms(atoms, order):
    weights = 1.0 + np.arange(len(atoms))
    found = kershaw.minimal_distribution(power_moments(atoms, weights, order))
    close(found, [atoms, weights], 1e-10)


def test_inside_at_even_order_the_minimal_distribution_has_one_atom_more_than_half():
    u = np.array(rational_state(4), dtype=float)
    atoms, weights = kershaw.minimal_distribution(u)
    assert len(atoms) == 3
    close(power_moments(atoms, weights, 4), u, 1e-13)


@pytest.mark.parametrize("order", [1, 4, 20])
def test_projection_keeps_the_density_and_leaves_realizable_moments_alone(order):
    c = 5 * random_states(order)
    noisy = c + np.random.default_rng(0).normal(0, 1e-4, c.shape)
    projected = kershaw.project(noisy, "chebyshev")
    assert kershaw.is_realizable(projected, "chebyshev").all()
    assert np.array_equal(projected[:, 0], noisy[:, 0])
    close(projected, noisy, 0.05)
    assert np.array_equal(kershaw.project(c, "chebyshev"), c)


@pytest.mark.parametrize("basis", ["monomial", "chebyshev", "legendre"])
@pytest.mark.parametrize("order", [1, 2, 9, 30, 100, 499])
def test_projection_gives_realizable_moments_at_every_order(order, basis):
    beam = np.ones(order + 1)
    noise = np.random.default_rng(0).normal(size=(3, order + 1))
    u = beam + np.array([[1e-6], [1], [1e300]]) * noise
    u[:, 0] = 1
    assert kershaw.is_realizable(kershaw.project(u, basis), basis).all()


def test_projection_stops_at_the_boundary():
    # From the isotropic (1, 0, 1/3), these lines leave the set at u_2 = 1, u_2 = 0 and u_1² = u_2.
    outside = [[1, 0, 2], [2, 0, -1], [1, 1, 1 / 3]]
    close(kershaw.project(outside), [[1, 0, 1], [2, 0, 0], [1, 3**-0.5, 1 / 3]], 1e-15)


def test_conversion_gives_the_polynomials_of_one_atom():
    mu = 0.3
    u = mu ** np.arange(9)
    close(kershaw.convert(u, "monomial", "Chebyshev"), np.cos(np.arange(9) * np.arccos(mu)), 1e-14)
    legendre = np.polynomial.legendre.legvander(mu, 8)[0]
    close(kershaw.convert(u, "monomial", "legendre"), legendre, 1e-14)
    close(kershaw.convert(legendre, "legendre", "monomial"), u, 1e-15)
    with pytest.raises(kershaw.MomentError, match="unknown basis"):
        kershaw.convert(u, "monomial", "hermite")


@pytest.mark.parametrize("order", [2, 4, 8])
def test_rounding_is_that_of_the_inputs_type(order):
    mu = np.r_[0.3, np.linspace(-1, 1, 41)]
    beams = (3 * mu[:, None] ** np.arange(order + 1)).astype(np.float32)
    assert kershaw.is_realizable(beams).all()
    close(kershaw.closure(f"K{order}").next_moment(beams), 3 * mu ** (order + 1), 1e-4)
    close(kershaw.minimal_distribution(beams[0]), [[0.3], [3]], 1e-6)
    close(kershaw.closure(f"HK{order}").flux(np.r_[beams[0], 0 * beams[0]])[0], 0.9, 1e-6)
    assert not kershaw.is_realizable(beams.astype(float)).all()
    assert not kershaw.is_realizable(np.float32([1, 0.3, 0.0899]))


@pytest.mark.parametrize("order", [257, 300])
def test_many_atoms_are_found(order):
    atoms, weights = np.polynomial.legendre.leggauss(129)
    c = weights @ np.polynomial.chebyshev.chebvander(atoms, order)
    close(kershaw.minimal_distribution(c, "chebyshev"), [atoms, weights], 1e-9)


@pytest.mark.parametrize("order", [2, 4, 8, 12])
@pytest.mark.parametrize("source", ["monomial", "chebyshev", "legendre"])
def test_a_beam_in_single_precision_stays_realizable_in_any_basis(source, order):
    mu = np.linspace(-1, 1, 41)
    beams = {
        "monomial": np.polynomial.polynomial.polyvander(mu, order),
        "chebyshev": np.polynomial.chebyshev.chebvander(mu, order),
        "legendre": np.polynomial.legendre.legvander(mu, order),
    }
    given = beams[source].astype(np.float32)
    amplification = (1 + np.sqrt(2)) ** order if source == "monomial" else order
    for target, exact in beams.items():
        converted = kershaw.convert(given, source, target)
        assert kershaw.is_realizable(converted, target).all()
        assert kershaw.is_realizable(kershaw.convert(given[27], source, target), target)
        close(converted, exact, amplification * np.finfo(np.float32).eps)


def test_conversion_does_not_repair_what_is_not_rounding():
    close(kershaw.convert(np.float32([1, 1, 0.5]), "monomial", "chebyshev"), [1, 1, 0])
