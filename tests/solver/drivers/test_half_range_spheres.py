"""Half-range models in a sphere, by the direct solve and by implicit steps."""

import numpy as np
import pytest
from random_problems import steady_sphere
from scipy.integrate import quad

import kershaw
from support import close, sphere

FORWARD = {"henyey_greenstein": 0.7}
WHITE = {"type": "inflow", "psi": 1}


def glowing_ball(sigma):
    return sphere("steady", {"r": (0, 1), "sigma_a": sigma, "source": sigma}, {"r": (1, 3)})


def leakage(sigma):
    """What leaves a ball of radius one with σ_a = Q, by integration along its chords."""
    return 4 * np.pi * quad(lambda mu: mu * -np.expm1(-2 * sigma * mu), 0, 1)[0]


@pytest.mark.parametrize(("model", "error"), [("HK4", 4e-4), ("HK8", 5e-5), ("HP15", 1e-5)])
@pytest.mark.parametrize("sigma", [1, 4, 250])
def test_a_glowing_ball_leaks_what_its_chords_give(model, sigma, error):
    s = kershaw.solve(glowing_ball(sigma), model)
    assert s.rates.escaped_right == pytest.approx(leakage(sigma), rel=error)
    assert s.rates.emitted == pytest.approx(8 / 3 * np.pi * sigma, rel=1e-13)
    assert s.mass_balance < 1e-12


def test_the_centre_of_a_glowing_ball_sees_one_radius():
    centre = kershaw.solve(glowing_ball(1), "HP8").at(0.0)
    close(centre[:3], -2 * np.expm1(-1) * np.array([1, 0, 1 / 3]), 1e-4)


def test_auto_meets_its_accuracy_around_a_black_core():
    """A ray of impact parameter p crosses sqrt(4 − p²) − sqrt(1 − p²) of the shell."""
    s = kershaw.solve(sphere("steady", {"r": (1, 2), "sigma_a": 1}, left=WHITE), accuracy=1e-4)
    exact, _ = quad(lambda p: p * np.exp(np.sqrt(1 - p**2) - np.sqrt(4 - p**2)), 0, 1)
    assert s.rates.entered_left == pytest.approx(2 * np.pi)
    assert s.rates.escaped_right == pytest.approx(4 * np.pi * exact, rel=1e-4)
    assert not s.warnings


@pytest.mark.parametrize("model", ["HK1", "HK4", "HP3"])
@pytest.mark.parametrize("inner", [0, 0.3])
@pytest.mark.parametrize("settings", [{}, {"scheme_order": 2}, {"scheme_order": 3}], ids=str)
def test_a_constant_psi_stays_constant(model, inner, settings):
    medium = {"r": (inner, 1), "sigma_a": 2, "source": 2, "sigma_s": "9*r", "scattering": FORWARD}
    walls = {"right": WHITE} | ({"left": "lambertian"} if inner else {})
    problem = sphere(1 if settings else "steady", medium, {"r": (1, 2)}, initial=1, **walls)
    close(kershaw.solve(problem, model, cells=10, **settings).density, 2, 1e-11)


@pytest.mark.parametrize(("final_time", "cells"), [("steady", None), (2, 20)])
def test_a_thin_shell_is_a_slab(final_time, cells):
    radius = 1e6
    medium = {"sigma_a": 0.3, "sigma_s": 2, "scattering": FORWARD, "source": 0.1}
    slab = kershaw.Problem(final_time=final_time, layers=[{"z": (0, 1), **medium}], left=WHITE)
    shell = sphere(final_time, {"r": (radius, radius + 1), **medium}, left=WHITE)
    settings = {"cells": cells, "stepping": "implicit", "accuracy": 1e-5} if cells else {}
    flat, curved = (kershaw.solve(problem, "HK4", **settings) for problem in (slab, shell))
    close(curved.density, flat.density, 0, 3e-5)
    per_area = curved.rates.escaped_right / (4 * np.pi * radius**2)
    assert per_area == pytest.approx(flat.rates.escaped_right, rel=3e-5)


@pytest.mark.parametrize(
    ("model", "initial"), [("HK3", "exp(-25*r^2)"), ("HP5", {"point_mass": {"r": 0}})], ids=str
)
def test_a_pulse_spreads_with_the_exact_mean_square_radius(model, initial):
    """At σ_s = 1, ⟨r²⟩ grows by 2 (t − 1 + e^−t) with any closure."""

    def mean_square_at(time):
        s = kershaw.solve(
            sphere(time, {"r": (0, 4), "sigma_s": 1}, initial=initial), model, cells=80
        )
        assert s.mass_balance < 1e-12
        mesh, space = s.state.mesh, s.record.space
        density = space.density(s.state.nodes(space.size).values)
        return mesh.total(density * mesh.widths[:, None] * mesh.nodes**2) / s.mass

    assert mean_square_at(3) - mean_square_at(0) == pytest.approx(2 * (2 + np.exp(-3)), rel=2e-3)


def test_a_run_in_time_refines_its_cells_and_ends_at_the_steady_state():
    s = kershaw.solve(glowing_ball(4).replace(final_time=12), "HP3", accuracy=1e-2)
    assert s.rates.escaped_right == pytest.approx(leakage(4), rel=1e-2)
    assert s.totals_at(6).emitted == pytest.approx(6 * 32 / 3 * np.pi)
    assert s.estimated_cell_error < 1e-2


@pytest.mark.filterwarnings("ignore::kershaw.DataWarning")
@pytest.mark.parametrize("seed", range(12))
def test_a_random_steady_sphere_is_solved(seed):
    s = kershaw.solve(steady_sphere(seed), f"HK{1 + seed % 6}")
    assert s.realizable
    assert s.mass_balance < 1e-8


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("HK2", {"stepping": "explicit"}, "only implicit steps"),
        ("HK2", {"scheme_order": 1}, "only implicit steps"),
        ("K3", {"stepping": "implicit"}, "only explicit steps"),
        ("K3", {"scheme_order": 3}, "only explicit steps"),
    ],
    ids=str,
)
def test_a_scheme_that_spheres_lack_is_refused(model, settings, message):
    with pytest.raises(kershaw.SettingsError, match=message):
        kershaw.solve(glowing_ball(1).replace(final_time=1), model, **settings)


@pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")
@pytest.mark.parametrize(("model", "scheme_order"), [("K2", 1), ("HK2", 2), ("HP1", 2), ("HP1", 3)])
@pytest.mark.parametrize("radius", [0.01, 0.33])
def test_a_ball_that_ends_within_a_cell_has_its_exact_mass_and_source(model, scheme_order, radius):
    ball = f"r < {radius}"
    problem = sphere(0.01, {"r": (0, 1), "source": ball}, initial=ball)
    s = kershaw.solve(problem, model, cells=20, scheme_order=scheme_order)
    close([s.state.initial_mass, s.rates.emitted], 2 * 4 / 3 * np.pi * radius**3, 0, 1e-6)
