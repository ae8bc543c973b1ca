"""Steady slabs: the direct solve, and the march of full-range models."""

from itertools import pairwise

import numpy as np
import pytest
from random_problems import steady_slab
from scipy.special import expn

import kershaw
from kershaw.solver.implicit import jacobians
from kershaw.solver.moments.realizability import random_states
from support import close, slab


def layer(tau, albedo, mu=None, scattering="isotropic", **rest):
    left = {"type": "beam", "mu": mu} if mu else {"type": "inflow", "psi": 2}
    return slab("steady", (0, tau), 1 - albedo, albedo, 0, scattering, left=left, **rest)


# By adding-doubling on 128 directions or more: the problem, its reflectance and its transmittance.
HARD = {
    "low sun": (layer(1, 0.9, 0.0175), 0.619377, 0.191141),
    "thin": (layer(1e-3, 1, 1), 4.99750e-4, 1 - 4.99750e-4),
    "thin and grazing": (layer(0.05, 0.99, 0.15), 0.140813, 0.856046),
    "thick and white": (layer(1000, 1, 1), 1 - 1.67644e-3, 1.67644e-3),
    "void": (slab("steady", left="beam"), 0, 1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("model", "rtol"), [("K4", 0.02), ("HK8", 5e-4)])
@pytest.mark.parametrize("name", HARD)
def test_hard_slabs_reflect_and_transmit_what_they_should(name, model, rtol):
    problem, *expected = HARD[name]
    s = kershaw.solve(problem, model)
    close([s.reflectance, s.transmittance], expected, rtol=rtol)
    assert s.steps < 10_000
    assert s.mass_balance < 1e-8


# Problems 1, 2 and 8 of DISORT's tests (Stamnes, Tsay, Wiscombe and Laszlo), on 128 streams.
TWO_LAYERS = [
    {"z": (0, 1), "sigma_a": 0.2, "sigma_s": 0.8},
    {"z": (1, 3), "sigma_a": 0.05, "sigma_s": 0.95},
]
DISORT = [
    (layer(0.03125, 1, 0.1), [0, 0.03125], [1, 0.86539555], [0.13460445, 0]),
    (layer(32, 0.2, 0.1), [0, 32], [1, 0], [0.082659535, 0]),
    (layer(32, 0.99), [0, 32], [1, 0.0014643776], [0.79455908, 0]),
    (layer(5, 1, 0.080442, {"legendre": [1, 0, 0.1]}), [0, 5], [1, 0.1060521], [0.8939479, 0]),
    (
        layer(3, 1).replace(layers=TWO_LAYERS),
        [0, 1, 3],
        [1, 0.48621458, 0.1599894],
        [0.37857657, 0.24343586, 0],
    ),
]


@pytest.mark.parametrize(("model", "atol"), [("HK4", 1e-3), ("HK8", 1e-4), ("HP15", 5e-6)])
@pytest.mark.parametrize(("problem", "z", "down", "up"), DISORT, ids=range(len(DISORT)))
def test_currents_at_depth_match_disort(problem, z, down, up, model, atol):
    close(kershaw.solve(problem, model).currents_at(z), [down, up], atol)


@pytest.mark.parametrize("tau", [1e-6, 1, 100])
def test_a_pure_absorber_transmits_its_exponential_integral_even_where_that_is_tiny(tau):
    """Far below the peak, the relative error is the root of the tolerance."""
    s = kershaw.solve(layer(tau, 0), "HP31", tolerance=1e-8)
    close(s.transmittance, 2 * expn(3, tau), rtol=1e-4)


@pytest.mark.parametrize("model", ["HK2", "HP7", "P6"])
def test_the_thickest_white_slab_with_a_source_keeps_its_balance(model):
    s = kershaw.solve(slab("steady", (0, 1e5), sigma_s=1, source=0.5), model)
    close([s.rates.escaped_left, s.rates.escaped_right], 5e4, rtol=1e-9)
    close(s.at(5e4)[0], 3 * 1e10 / 8, rtol=1e-4)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_tolerance_bounds_the_error_of_the_cells(tolerance):
    problem, z = (
        slab("steady", sigma_a="5*z", sigma_s="9*(z > 0.3)", source="exp(-1e4*(z - 0.5)^2)"),
        np.linspace(0, 1, 999),
    )
    rough, fine = (
        kershaw.solve(problem, "HK3", tolerance=x).at(z)[:, 0] for x in (tolerance, 1e-9)
    )
    close(rough, fine, tolerance * fine.max())


def test_a_thousand_layers_equal_the_smooth_slab_that_they_sample():
    edges = np.linspace(0, 2, 1001)
    layers = [{"z": z, "sigma_a": 0.1, "sigma_s": 1 + np.mean(z)} for z in pairwise(edges)]
    smooth = slab("steady", (0, 2), 0.1, "1 + z", left="beam")
    a, b = (kershaw.solve(x, "HK2") for x in (smooth, smooth.replace(layers=layers)))
    close(a.density, b.density, 1e-5)
    assert b.state.mesh.cells == 1000


SIDES = {
    "periodic": ("periodic", "periodic"),
    "mirror": ({"type": "inflow", "psi": "mu^2"}, "reflective"),
    "ground": ({"type": "beam", "mu": 0.6}, {"type": "lambertian", "albedo": 0.5}),
    "both": ({"type": "beam", "uncollided": False}, {"type": "inflow", "psi": "1 + mu"}),
}


@pytest.mark.parametrize("model", ["HK2", "HP2", "P3", "K2"])
@pytest.mark.parametrize("sides", SIDES)
def test_the_steady_state_is_where_a_run_in_time_ends(model, sides):
    left, right = SIDES[sides]
    problem = slab(
        "steady",
        (0, 1),
        "1 + z",
        2,
        "z*(1 + mu)",
        {"kernel": "0.5 + 0.3*(mu*mu_in)^3"},
        left=left,
        right=right,
    )
    at_once, marched = (
        kershaw.solve(problem, model),
        kershaw.solve(problem.replace(final_time=16), model, cells=80),
    )
    assert (at_once.time, marched.time) == (np.inf, 16)
    z = np.linspace(0.2, 0.8, 7)
    close(at_once.at(z), marched.at(z), 3e-3)
    close(list(vars(at_once.rates).values()), list(vars(marched.rates).values()), 2e-3)


@pytest.mark.parametrize("model", ["K2", "HK2", "P3"])
def test_a_closed_slab_settles_with_the_mass_that_it_began_with(model):
    problem = slab(
        "steady", sigma_s=2, initial="z", left="lambertian", right="reflective", cells=10
    )
    close(kershaw.solve(problem, model).density, 1, 1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_random_slabs_converge_balance_and_are_not_negative(seed):
    for model in "HK2", "HK4", "HK8":
        s = kershaw.solve(steady_slab(seed), model)
        assert s.mass_balance < 1e-9
        assert s.density.min() >= 0
        assert s.realizable


@pytest.mark.parametrize("settings", [{"scheme_order": 1}, {"snapshots": [0.5]}])
def test_snapshots_or_the_first_order_make_it_march(settings):
    s = kershaw.solve(layer(1, 0.9, 0.5), "HK2", cells=100, **settings)
    assert 1 < s.time < np.inf
    close(s.reflectance, kershaw.solve(s.problem, "HK2").reflectance, 5e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "layers"),
    [
        ("K4", [{"z": (0, 1e-6), "sigma_s": 1}]),
        ("K4", [{"z": (0, 1), "sigma_s": 5}, {"z": (1, 2), "sigma_a": 2}]),
        ("K6", [{"z": (0, 1), "sigma_s": 0.3}, {"z": (1, 3)}]),
        ("K1", [{"z": (0, 1), "sigma_s": 2, "source": 1}, {"z": (1, 2)}]),
        ("M2", [{"z": (0, 1), "sigma_s": 50}]),
    ],
    ids=["thinnest", "sonic point", "void", "source and void", "entropy"],
)
def test_full_range_models_get_there(model, layers):
    problem = kershaw.Problem(final_time="steady", layers=layers, left={"type": "beam", "mu": 0.15})
    s = kershaw.solve(problem, model)
    close(s.reflectance, kershaw.solve(problem, "HP15").reflectance, rtol=0.05)
    assert s.steps < 10_000


@pytest.mark.parametrize("order", [1, 4, 32])
def test_newtons_gradients_are_the_closures(order):
    k, c = kershaw.closure(f"HK{order}"), random_states(order, 40, 0.1, np.random.default_rng(0))
    found = jacobians.defect_gradients(k, 0, c.reshape(5, 4, -1), np.zeros((5, 4)))
    close(found.reshape(c.shape), -k.part.characteristic_polynomial(c, "chebyshev")[:, :-1], 1e-6)


@pytest.mark.parametrize("model", ["HK2", "K2"])
@pytest.mark.parametrize("zero", ["z > 5", {"z": [0, 1], "values": [0, 0]}, lambda z: 0 * z])
def test_a_closed_slab_keeps_its_mass_however_no_absorption_is_written(model, zero):
    box = slab("steady", sigma_a=zero, sigma_s=1, initial=1, left="reflective", right="reflective")
    close(kershaw.solve(box, model, cells=8).mass, 2, 1e-12)
