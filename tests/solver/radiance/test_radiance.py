"""The radiance against closed forms, the H function, adding-doubling and the currents."""

import math
import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.integrate import quad

import adding_doubling
import kershaw
from kershaw.solver.problem import scattering
from kershaw.solver.radiance import solving
from kershaw.solver.radiance.exponential import attenuated_integral
from slabs import PEAKED_OVERHEAD, THIN_EMITTER
from support import close, slab

pytestmark = pytest.mark.filterwarnings("error::kershaw.ModelWarning")

Z = np.array([0, 1e-9, 0.013, 0.3, 0.5, 0.77, 1])[:, None]
MU = np.array([-1, -0.4, -0.01, -1e-6, 1e-6, 0.01, 0.4, 1])
PATH = (Z - (MU < 0)) / MU  # the length of each ray from its wall, in a slab from 0 to 1
SUN = {"type": "beam", "mu": 0.6}
HAZE = {"sigma_a": 0.2, "sigma_s": 1, "scattering": {"henyey_greenstein": 0.5}}


def steady(model="HP3", **keys):
    return kershaw.solve(slab("steady", **keys), model)


def stack(*layers, model="HP3", **keys):
    return kershaw.solve(kershaw.Problem(final_time="steady", layers=layers, **keys), model)


def diffuse_currents(solution, z):
    """∫|μ|ψ over each half, with μ = x² to crowd the nodes near zero."""
    x, weights = leggauss(40)
    x = (x + 1) / 2
    return [solution.radiance(z[:, None], sign * x**2) @ (weights * x**3) for sign in (1, -1)]


@pytest.mark.parametrize("x", [0, 1e-12, 0.1, 0.4999, 0.5, 3, 50, 1e9])
def test_the_attenuated_integral_of_each_power_is_exact(x):
    paths = np.full(7, float(x))
    true = [float(mpmath.hyp1f1(1, j + 2, -x)) / math.factorial(j + 1) for j in range(7)]
    close(attenuated_integral(np.eye(7), paths, np.exp(-paths)), true, atol=1e-14 / (1 + x))


@pytest.mark.parametrize("model", ["HK8", "P1"])
def test_a_thin_emitter_is_exact_for_any_model(model):
    solution = kershaw.solve(THIN_EMITTER, model)
    close(solution.radiance(Z, MU), -np.expm1(-1e-3 * PATH), rtol=1e-12)


def test_the_sign_of_zero_chooses_the_side_of_the_limit():
    solution = stack(
        {"z": (0, 0.5), "sigma_a": 1, "source": 2},
        {"z": (0.5, 1), "sigma_a": 4, "source": 12},
        left={"type": "inflow", "psi": 7},
    )
    close(solution.radiance([0, 0.2, 0.5, 1], 0.0), [7, 2, 2, 3], rtol=1e-12)
    close(solution.radiance([0, 0.2, 0.5, 1], -0.0), [2, 2, 3, 0], rtol=1e-12)


def test_a_void_passes_rays_on_and_one_that_emits_is_infinite_at_grazing():
    solution = stack(
        {"z": (0, 1), "sigma_a": 1, "source": 1}, {"z": (1, 2)}, {"z": (2, 3), "source": 5}
    )
    close(solution.radiance([1.5, 2.5], 0.5), -np.expm1(-2) + np.array([0, 5]), rtol=1e-12)
    close(solution.radiance([1.5, 2.5], 0.0), [1, np.inf], rtol=1e-12)


@pytest.mark.parametrize("depth", [1e3, 1e15])
def test_a_half_space_reflects_by_chandrasekhars_law(depth):
    def h(mu):
        def integrand(t):
            return np.log(1 - 0.9 * t / np.tan(t)) / (np.cos(t) ** 2 + (mu * np.sin(t)) ** 2)

        return np.exp(-mu / np.pi * quad(integrand, 0, np.pi / 2)[0]) if mu else 1

    solution = steady("HP15", z=(0, depth), sigma_a=0.1, sigma_s=0.9, left=SUN)
    mu = np.array([0, 0.1, 0.5, 1])
    close(solution.radiance(0, -mu), [0.45 * h(x) * h(0.6) / (x + 0.6) for x in mu], rtol=2e-5)
    assert not solution.radiance(depth, mu).max() > 1e-60


@pytest.mark.parametrize(("g", "sun"), [(0.7, 1.0), (-0.6, 0.3)])
def test_what_leaves_a_haze_is_that_of_adding_doubling(g, sun):
    left = {"type": "beam", "mu": sun}
    problem = slab(
        "steady", sigma_a=0.1, sigma_s=0.9, scattering={"henyey_greenstein": g}, left=left
    )
    x, w = leggauss(32)
    mu, weights = (x + 1) / 2, w / 2
    matrices = adding_doubling._layer(problem.layers[0], np.r_[mu, sun], np.r_[weights, 0])
    reflected, transmitted = (matrix[:-1, -1] / (mu * weights) for matrix in matrices)
    solution = kershaw.solve(problem, "HK8")
    close(solution.radiance(0, -mu), reflected, rtol=2e-3)
    close(solution.radiance(1, mu), transmitted, rtol=2e-3)


@pytest.mark.parametrize(
    ("sigma", "depth"),
    [
        ("3*z^2", lambda z: z**3),
        ("40*exp(-40*z)", lambda z: -np.exp(-40 * z)),
        (lambda z: np.where(z < 0.31, 0, 5.0), lambda z: 5 * np.maximum(z - 0.31, 0)),
    ],
)
def test_a_varying_absorber_with_any_source_is_exact(sigma, depth):
    def true(z, mu):
        def integrand(y):
            return (1 + mu * np.sin(9 * y)) * np.exp((depth(y) - depth(z)) / mu) / mu

        wall = float(mu < 0)
        inflow = mu**2 * np.exp(-(depth(z) - depth(wall)) / mu) * (mu < 0)
        return inflow + quad(integrand, wall, z, points=[0.31], epsabs=1e-11)[0]

    right = {"type": "inflow", "psi": "mu^2"}
    solution = steady("HP1", sigma_a=sigma, source="1 + mu*sin(9*z)", right=right)
    mu = MU[abs(MU) > 1e-3]
    close(solution.radiance(Z, mu), np.vectorize(true)(Z, mu), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("sigma", ["z", "1e6*exp(-900*(z - 0.5)^2)", lambda z: 1 + 9.0 * (z > 0.3)])
def test_a_slab_in_equilibrium_is_uniform_even_where_sigma_vanishes_or_jumps(sigma):
    wall = {"type": "inflow", "psi": 1}
    solution = steady("HP1", sigma_a=sigma, sigma_s=sigma, source=sigma, left=wall, right=wall)
    close(solution.radiance(Z, np.r_[MU, 0.0, -0.0]), 1, atol=1e-5)


def test_two_mirrors_and_an_inflow_sum_their_images():
    left = [{"type": "reflective", "albedo": 0.5}, {"type": "inflow", "psi": "mu"}]
    solution = steady(
        sigma_a=0.3, source=0.3, left=left, right={"type": "reflective", "albedo": 0.8}
    )
    mu = MU[MU > 0]
    across = np.exp(-0.3 / mu)
    rightward = leftward = 0
    for _ in range(60):
        rightward = mu + 0.5 * (1 + (leftward - 1) * across)
        leftward = 0.8 * (1 + (rightward - 1) * across)
    close(solution.radiance(Z, mu), 1 + (rightward - 1) * np.exp(-0.3 * Z / mu), rtol=1e-11)
    close(solution.radiance(Z, -mu), 1 + (leftward - 1) * np.exp(-0.3 * (1 - Z) / mu), rtol=1e-11)


def test_a_periodic_slab_has_the_radiance_of_its_fourier_mode():
    solution = steady(sigma_a=0.01, source="1 + cos(2*pi*z)", left="periodic", right="periodic")
    mode = np.exp(2j * np.pi * Z) / (0.01 + 2j * np.pi * MU)
    close(solution.radiance(Z, MU), 100 + mode.real, atol=1e-5)


GROUND = [{"type": "lambertian", "albedo": 0.4}, {"type": "reflective", "albedo": 0.3}]
MIRROR = {"type": "reflective", "albedo": 0.7}


@pytest.mark.parametrize(
    "keys",
    [
        {"left": SUN, "right": GROUND},
        {"left": "lambertian", "right": [SUN, {"type": "beam"}]},
        {"left": [SUN, MIRROR], "right": "reflective"},
        {"right": {"type": "inflow", "psi": "1 - mu"}, "boundary_flux": "ghost"},
        {"left": "periodic", "right": "periodic"},
    ],
)
def test_its_integral_is_the_diffuse_current(keys):
    solution = stack(
        {"z": (0, 0.3), **HAZE, "source": "0.1*z"},
        {"z": (0.3, 0.5)},
        {"z": (0.5, 0.8), "sigma_s": "2*z", "scattering": {"legendre": [1, 0, 0.1]}},
        {"z": (0.8, 1), **HAZE, "source": "exp(mu)", "scattering": {"kernel": "(1 + mu*mu_in)/2"}},
        model="HP11",
        **keys,
    )
    z = Z[:, 0]
    diffuse = np.subtract(solution.currents_at(z), solution.beams_at(z))
    close(diffuse_currents(solution, z), diffuse, atol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [{"left": [{**SUN, "uncollided": False}, SUN]}, {"left": [SUN, SUN], "boundary_flux": "ghost"}],
)
def test_a_beam_through_the_closure_has_the_radiance_of_an_exact_one(keys):
    options = {"model": "HP15", "right": GROUND, **HAZE}
    true = steady(left=[SUN, SUN], **options)
    mu = MU[abs(MU) > 0.1]  # a polynomial in μ attenuates a beam wrongly in the outermost skin
    close(steady(**keys, **options).radiance(Z[3:], mu), true.radiance(Z[3:], mu), rtol=2e-3)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("K4", {}),
        ("P7", {}),
        ("HP3", {"scheme_order": 1, "cells": 21}),
        ("HP3", {"snapshots": [1.0], "cells": 21}),
    ],
)
def test_any_steady_state_gives_the_integral_of_its_own_density_along_the_ray(model, options):
    problem = slab("steady", sigma_a=0.2, sigma_s=1, left=SUN, steady_tolerance=1e-4)
    solution = kershaw.solve(problem, model, **options)
    z = (np.arange(4200) + 0.5) / 4200
    emission = solution.at(z)[:, 0] / 2
    true = [np.mean(emission * np.exp(-1.2 * path)) / 0.5 for path in (2 * z, 2 - 2 * z)]
    close(solution.radiance([0, 1], [-0.5, 0.5]), true, rtol=1e-6)


def test_scattering_straight_ahead_changes_nothing(monkeypatch):
    monkeypatch.setattr(scattering, "MOST_TERMS", 64)  # the tail is all of this kernel anyway
    inflow = {"type": "inflow", "psi": "1 + mu"}
    solution = steady("HP2", sigma_s=2, scattering={"henyey_greenstein": 1}, left=inflow)
    mu = np.r_[MU, 0.0]
    close(solution.radiance(Z, mu), 0 * Z + (1 + mu) * (mu >= 0), atol=1e-9)


def test_a_kernel_too_peaked_for_the_model_draws_a_warning():
    solution = kershaw.solve(PEAKED_OVERHEAD, "HP7", tolerance=1e-3)
    with pytest.warns(kershaw.ModelWarning, match="layer 1: scattering: HP7 has too few moments"):
        solution.radiance(0, -1)


def test_values_do_not_depend_on_how_points_are_grouped(monkeypatch):
    solution = steady(**HAZE, source="z*(1 + mu)", left=[SUN, MIRROR], right=GROUND)
    random = np.random.default_rng(0)
    z, mu = random.random(40), random.choice(np.linspace(-1, 1, 21), 40)
    together = solution.radiance(z[:, None], mu).diagonal()
    monkeypatch.setattr(solving, "_POINTS_AT_ONCE", 7)
    monkeypatch.setattr(solving, "_CROSSINGS_AT_ONCE", 4)
    close(solution.radiance(z, mu), together, rtol=1e-11)
    assert solution.radiance(z[0], mu[0]).shape == ()
    assert solution.radiance(np.zeros((0, 1)), mu).shape == (0, 40)


def test_a_saved_result_has_the_same_radiance(tmp_path):
    solution = steady(**HAZE, source="z*(1 + mu)", left=SUN, initial=lambda z: z)
    psi = solution.radiance(Z, MU)
    solution.save(tmp_path / "a.nc")
    loaded = kershaw.load(tmp_path / "a.nc")
    close(loaded.radiance(Z, MU), psi)
    close(pickle.loads(pickle.dumps(loaded)).radiance(Z, MU), psi)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"source": lambda t, z, mu: z}, "layer 1: source"),
        ({"scattering": {"kernel": lambda mu, mu_in: 0.5}}, "layer 1: scattering"),
        ({"left": {"type": "inflow", "psi": lambda mu: mu}}, "left: psi"),
    ],
)
def test_a_callable_that_a_file_lacks_is_named_and_can_be_given(keys, place, tmp_path):
    solution = steady(**HAZE | {"right": SUN} | keys)
    solution.save(path := tmp_path / "a.nc")
    with pytest.raises(kershaw.ProblemError, match=f"{place}: .* callable"):
        kershaw.load(path).radiance(0, 1)
    close(kershaw.load(path).absorption_at(Z), solution.absorption_at(Z))
    close(kershaw.resume(path, problem=solution.problem).radiance(Z, MU), solution.radiance(Z, MU))


def test_where_there_is_no_radiance_the_error_says_why():
    good = steady(**HAZE, left=SUN)
    closed_void = replace(good, problem=slab("steady", left="periodic", right="periodic"))
    for solution, reason in [
        (kershaw.solve(slab(0.1, initial=1), "P1", cells=9, scheme_order=1), "a run in time"),
        (replace(good, state=replace(good.state, finished=False)), "stopped before"),
        (steady("P3", sigma_s=1, source=1, scattering="laplace_beltrami"), "Laplace–Beltrami"),
        (closed_void, "nothing collides or escapes"),
    ]:
        with pytest.raises(kershaw.KershawError, match=reason):
            solution.radiance(0.5, 0.5)
    for z, mu, reason in [
        (0, 30, "not a cosine"),
        (0, np.nan, "not a cosine"),
        (0, "up", "real number"),
        (0, 1j, "real number"),
        (2, 1, "outside the slab"),
        ([0, 1], [0, 0.5, 1], "do not broadcast"),
    ]:
        with pytest.raises(kershaw.SettingsError, match=reason):
            good.radiance(z, mu)


@pytest.mark.parametrize("uncollided", [True, False])
def test_beams_follow_beers_law_there_and_back(uncollided):
    solution = steady(**HAZE, left={**SUN, "uncollided": uncollided}, right=MIRROR)
    close(solution.beams_at(Z), [np.exp(-2 * Z), 0.7 * np.exp(-2 * (2 - Z))], rtol=1e-9)


def test_absorption_adds_up_to_the_absorbed_rate():
    solution = stack({"z": (0, 1), **HAZE}, {"z": (1, 2), "sigma_a": "z"}, left=SUN)
    x, weights = leggauss(60)
    heating = solution.absorption_at(np.array([[0], [1]]) + (x + 1) / 2)
    close((heating @ weights / 2).sum(), solution.rates.absorbed, rtol=1e-6)
    close(solution.absorption_at(1), solution.at(1)[0], rtol=1e-14)
    assert solution.absorption_at([]).shape == solution.beams_at([])[0].shape == (0,)


def test_beams_and_absorption_serve_the_last_time_of_a_run():
    options = {"model": "P1", "cells": 20, "scheme_order": 1}
    solution = kershaw.solve(slab(0.5, sigma_a=2, left={"type": "beam"}), **options)
    z = np.array([0, 0.21, 0.7])
    close(solution.beams_at(z), [np.exp(-2 * z) * (z < 0.5), 0 * z], atol=1e-9)
    close(solution.absorption_at(z), 2 * np.exp(-2 * z) * (z < 0.5), atol=1e-9)

    walls = {"left": "periodic", "right": "periodic"}
    fading = kershaw.solve(slab(0.5, sigma_a="6*t", initial=1, **walls), **options)
    close(fading.absorption_at(z), 3 * 2 * np.exp(-0.75), rtol=1e-9)

    through_closure = kershaw.solve(slab(0.5, left={**SUN, "uncollided": False}), **options)
    with pytest.warns(kershaw.ModelWarning, match="went through the closure"):
        close(through_closure.beams_at(z), 0)


def test_the_plot_shows_what_leaves_each_wall():
    from matplotlib import pyplot

    figure = steady(sigma_a=1, left={"type": "inflow", "psi": 1}).plot_radiance()
    left, right = figure.axes[1].lines
    close(left.get_ydata(), 0)
    close(right.get_ydata(), np.exp(-1 / right.get_xdata()), rtol=1e-12)
    pyplot.close(figure)
