"""What a host code needs beside the flux, against eigenvalues from LAPACK."""

import numpy as np
import pytest
import scipy.linalg

import kershaw
from kershaw.generated import looped
from support import close, moments_of, random_states

ORDERS = pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
MODELS = "K3", "HK2", "M1-levermore", "K2-monreal", "P3", "HP2", "M2", "K3-fermi-dirac"


def interior_states(order, count=500):
    rng = np.random.default_rng(order)
    atoms = rng.uniform(-1, 1, (count, order + 2))
    return moments_of(atoms, rng.random(atoms.shape), order)


def least_eigenvalue(c):
    """That of the Toeplitz matrix, which is not negative for realizable Chebyshev moments."""
    return np.array([np.linalg.eigvalsh(scipy.linalg.toeplitz(row))[0] for row in c])


@ORDERS
def test_the_bounds_enclose_the_speeds_and_are_tight_inside_the_set(order):
    k = kershaw.closure(f"K{order}")
    for c, most_room in (interior_states(order), 2e-3), (random_states(order, 500), 2):
        speeds = k.eigenvalues(c, "chebyshev")
        for low, high in k.speed_bounds(c, "chebyshev"), looped.speed_bounds(c, "chebyshev"):
            room = np.array([speeds[:, 0] - low, high - speeds[:, -1]])
            assert 0 <= room.min() <= room.max() <= most_room
            assert -1 <= low.min() <= high.max() <= 1


@ORDERS
def test_limited_faces_are_realizable_and_inside_the_set_the_factor_is_near_the_best(order):
    k, rng = kershaw.closure(f"K{order}"), np.random.default_rng(0)
    c = np.r_[interior_states(order), random_states(order, 500)]
    d = rng.normal(size=c.shape) * 10 ** rng.uniform(-6, 1, (len(c), 1))
    d[::5] = 3 * c[::5]  # along the boundary too
    theta = k.slope_factor(c, d, "chebyshev")[:, None]
    for side in 1, -1:
        assert (least_eigenvalue(c + side * theta * d) >= -1e-13 * c[:, 0]).all()
    pencils = ((scipy.linalg.toeplitz(x) for x in pair) for pair in zip(d, c[:500], strict=False))
    best = np.minimum([1 / abs(scipy.linalg.eigvalsh(*pencil)).max() for pencil in pencils], 1)
    assert np.median(theta[:500, 0] / best) > 0.9


def test_a_slope_of_the_density_alone_may_empty_a_face():
    k = kershaw.closure("K4")
    close(k.slope_factor(k.isotropic, np.c_[[0.5, 4]] * k.isotropic), [1, 1 / 4], 1e-7)


@ORDERS
def test_the_generated_repair_is_the_least_blend_and_leaves_realizable_states_alone(order):
    c = random_states(order)
    assert np.array_equal(looped.project(c, "chebyshev"), c)
    moved = c + np.random.default_rng(0).normal(size=c.shape) * np.c_[np.logspace(-9, 3, len(c))]
    moved[:, 0] = 1
    repaired = looped.project(moved, "chebyshev")
    assert (repaired[:, 0] == 1).all()
    close(least_eigenvalue(repaired[least_eigenvalue(moved) < 0]), 0, 1e-9)


@pytest.mark.parametrize("basis", ["monomial", "legendre"])
@pytest.mark.parametrize("model", MODELS)
def test_every_family_has_the_kit(model, basis):
    k, rng = kershaw.closure(model), np.random.default_rng(0)
    at_rest = k.isotropic
    if basis == "legendre":
        at_rest = np.where(np.arange(len(at_rest)) % (k.order + 1), 0, at_rest)
    u = at_rest + 0.2 * rng.normal(size=(3, 20, len(at_rest))) * np.c_[np.logspace(-3, 0, 20)]
    u[..., :: k.order + 1] = at_rest[0]
    u[0, 0, 1] = 5
    is_inside, repaired = k.is_realizable(u, basis), k.project(u, basis)
    assert is_inside[1:, 0].all()
    assert not is_inside[0, 0]
    assert np.array_equal(repaired[is_inside], u[is_inside])
    assert np.array_equal(repaired[..., 0], u[..., 0])
    assert k.is_realizable(repaired, basis).all()

    means, d = (repaired + at_rest) / 2, rng.normal(size=len(at_rest))
    theta = k.slope_factor(means, d, basis)[..., None]
    assert k.is_realizable([means + theta * d, means - theta * d], basis).all()
    assert not k.is_realizable([means + 3 * theta * d, means - 3 * theta * d], basis).all(0).any()
    assert k.slope_factor(u[0, 0], d, basis) == 0

    speeds = k.eigenvalues(at_rest, basis)
    close(k.speed_bounds(at_rest, basis), [speeds[0], speeds[-1]], 1e-9)


def test_complex_speeds_are_enclosed_with_their_imaginary_parts():
    elliptic = kershaw.custom_closure(1, next_moment=-0.25)  # its speeds are ±i/2
    close(elliptic.speed_bounds([1, 0]), [-0.5, 0.5], 1e-12)


@pytest.mark.parametrize(
    ("d", "cause"), [([0, 1], "needs 3 moments"), ([0, np.nan, 0], "NaN"), (np.eye(3), "broadcast")]
)
def test_malformed_slopes_are_refused(d, cause):
    with pytest.raises(kershaw.MomentError, match=cause):
        kershaw.closure("K2").slope_factor([[1, 0, 0.3]] * 2, d)
