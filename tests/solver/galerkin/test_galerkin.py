import warnings

import numpy as np
import pytest
from random_problems import stays_realizable_and_keeps_its_mass
from scipy.special import erf, expn

import kershaw
from support import EXAMPLES, MILNE, close, slab

THROUGH_THE_CLOSURE = {"type": "beam", "uncollided": False}


def coarse(density, cells):
    return density.reshape(cells, -1).mean(axis=1)


def observed_order(problem, model, scheme_order, cells):
    a, b, c = (
        kershaw.solve(problem, model, cells=cells * n, scheme_order=scheme_order).density
        for n in (1, 2, 4)
    )
    return np.log2(abs(a - coarse(b, len(a))).max() / abs(b - coarse(c, len(b))).max())


@pytest.mark.parametrize(("scheme_order", "least"), [(2, 1.9), (3, 2.9), (4, 3.1)])
@pytest.mark.parametrize("model", ["K4", "HK2", "P3"])
def test_cell_means_of_a_smooth_pulse_converge_at_the_order(model, scheme_order, least):
    problem = slab(
        z=(-3, 3), sigma_s=1, initial="exp(-4*z^2)/2 + 0.01", left="periodic", right="periodic"
    )
    assert observed_order(problem, model, scheme_order, 60 if scheme_order < 4 else 30) >= least


@pytest.mark.parametrize("model", ["K2", "K5", "P3", "M1"])
@pytest.mark.parametrize(
    ("scattering", "least"), [({"henyey_greenstein": 0.5}, 2.9), ("laplace-beltrami", 1.9)]
)
def test_data_that_vary_in_all_their_variables_keep_the_order(model, scattering, least):
    problem = slab(
        0.25,
        sigma_a="0.5 + 0.3*sin(2*pi*z + 3*t)",
        sigma_s="1 + t",
        source="exp(-t)*(1 + mu*cos(2*pi*z)/2)",
        scattering=scattering,
        initial="2 + sin(2*pi*z + mu)",
        left="periodic",
        right="periodic",
    )
    assert observed_order(problem, model, 3, 20) >= least


@pytest.mark.parametrize("scheme_order", [2, 3, 4])
def test_the_time_stepping_is_of_third_order_at_most(scheme_order):
    problem = slab(
        sigma_a="2*t", source="exp(-t^2)", initial=1, left="reflective", right="reflective"
    )
    a, b = (
        abs(kershaw.solve(problem, "K1", cells=n, scheme_order=scheme_order).density[0] - 4 / np.e)
        for n in (10, 20)
    )
    assert round(np.log2(a / b)) == min(scheme_order, 3)


def test_sixty_cells_of_order_four_give_the_pulse_at_any_point():
    problem, z = slab(z=(-3, 3), sigma_s=1, initial="exp(-4*z^2)/2"), np.linspace(-3, 3, 1201)
    few, many = (kershaw.solve(problem, "K4", cells=n, scheme_order=4).at(z) for n in (60, 480))
    close(few[:, 0], many[:, 0], 1e-5)


def test_the_gaussian_pulse_matches_bennett_and_mcclarren():
    published = {
        0: 0.536592424,
        0.495099008: 0.426660031,
        0.990198016: 0.175973326,
        1.48529708: 0.0233975686,
    }
    s = kershaw.solve(EXAMPLES / "gaussian_pulse.toml")
    close(s.at(list(published))[:, 0], list(published.values()), 1e-4)


@pytest.mark.parametrize(("model", "g"), [("K4", 0), ("HP1", 0), ("K2", 0.8)])
@pytest.mark.parametrize("thickness", [0.01, 0.1, 0.6, 3, 30, 1000])
def test_a_narrow_pulse_is_right_at_any_thickness(model, g, thickness):
    variance = 2.5**2
    end = max(1.5 * thickness * variance, 8)
    scattering, initial = {"henyey_greenstein": g}, f"exp(-z^2/{2 * variance})/2"
    problem = slab(end, (-16, 16), 0, thickness / (1 - g), 0, scattering, initial=initial)
    if thickness < 10:
        expected = coarse(kershaw.solve(problem, model, cells=256).density, 32)
    else:
        spread = variance + 2 * end / (3 * thickness)
        expected = np.diff(erf(np.arange(-16, 17) / np.sqrt(2 * spread))) * np.sqrt(
            np.pi * variance / 2
        )
    close(kershaw.solve(problem, model, cells=32).density, expected, 0.005 * expected.max())


def test_laplace_beltrami_has_the_diffusion_limit():
    problem = slab(2000, (-16, 16), 0, 100, 0, "laplace-beltrami", initial="exp(-z^2/12.5)/2")
    expected = np.diff(erf(np.arange(-16, 17) / np.sqrt(12.5 + 4 * 2000 / 600))) * np.sqrt(
        np.pi * 6.25 / 2
    )
    close(kershaw.solve(problem, "K2", cells=32).density, expected, 0.005 * expected.max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("final_time", [3, "steady"])
@pytest.mark.parametrize("model", ["K2", "K4", "K16"])
def test_a_beam_crosses_a_deep_absorber_through_the_closure(model, final_time):
    s = kershaw.solve(slab(final_time, sigma_a=20, left=THROUGH_THE_CLOSURE), model, cells=50)
    close(s.transmittance, np.exp(-20), rtol=0.02)


def test_an_error_that_adds_up_over_the_depth_draws_a_warning():
    with pytest.warns(kershaw.KershawWarning, match=r"0\.4 attenuation lengths.* 70 %"):
        s = kershaw.solve(
            slab(3, sigma_a=20, left=THROUGH_THE_CLOSURE), "K4", cells=50, scheme_order=2
        )
    assert len(s.warnings) == 1


@pytest.mark.parametrize("thickness", [0.3, 0.6, 1, 3, 30, 1000])
def test_a_thick_slab_transmits_a_grazing_beam_on_fifty_cells(thickness):
    """T = √3 H(μ)/(3(τ + 2q)), with Chandrasekhar's H(0.2) = 1.45035."""
    problem = slab("steady", sigma_s=50 * thickness, left={"type": "beam", "mu": 0.2})
    expected = 1.45035 / (3**0.5 * (50 * thickness + 2 * MILNE))
    close(kershaw.solve(problem, "K4", cells=50).transmittance, expected, rtol=0.04)


@pytest.mark.parametrize("halves", [(20, 20), (50, 50), (400, 400), (0.1, 200), (200, 0), (5, 300)])
@pytest.mark.parametrize(
    ("left", "escape"),
    [({"type": "inflow", "psi": 1}, 1), ({"type": "beam"}, 2.90781 * 3**0.5 / 4)],
)
def test_a_thick_slab_transmits_as_asymptotic_theory_says(halves, left, escape):
    """T = 4K/(3(τ + 2q)), with K = √3 H(μ)/4 for a beam and Chandrasekhar's H(1) = 2.90781."""
    layers = [{"z": [n / 2, (n + 1) / 2], "sigma_s": x} for n, x in enumerate(halves)]
    problem = kershaw.Problem(final_time="steady", steady_tolerance=1e-6, layers=layers, left=left)
    expected = 4 * escape / (3 * (sum(halves) / 2 + 2 * MILNE))
    close(kershaw.solve(problem, "K4", cells=50).transmittance, expected, rtol=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("width", [0.1, 1e-7])
@pytest.mark.parametrize(
    ("left", "model", "expected"),
    [
        (THROUGH_THE_CLOSURE, "K4", np.exp(-5)),
        ({"type": "inflow", "psi": 1}, "HK4", 2 * expn(3, 5)),
    ],
)
def test_a_foil_is_resolved_by_default(width, left, model, expected):
    layers = [
        {"z": [0, 0.5]},
        {"z": [0.5, 0.5 + width], "sigma_a": 5 / width},
        {"z": [0.5 + width, 1]},
    ]
    problem = kershaw.Problem(final_time=2.5, layers=layers, left=left)
    with warnings.catch_warnings():  # the thinner foil's short steps may leave only two meshes
        warnings.filterwarnings("ignore", ".*their error is not known")
        s = kershaw.solve(problem, model, accuracy=0.05, stepping="explicit")
    close(s.transmittance, expected, rtol=0.05)
    assert (len(s.z), s.mass_balance < 1e-11) == (400, True)


def test_a_foil_that_shares_one_of_the_given_cells_draws_a_warning():
    layers = [{"z": [0, 0.5]}, {"z": [0.5, 0.501], "sigma_a": 5e3}, {"z": [0.501, 1]}]
    problem = kershaw.Problem(final_time=2, layers=layers, left=THROUGH_THE_CLOSURE)
    with pytest.warns(kershaw.KershawWarning, match="5 attenuation lengths"):
        kershaw.solve(problem, "K4", cells=40)


def test_an_absorber_behind_a_scatterer_sheds_no_waves():
    layers = [{"z": (0, 1), "sigma_s": 5}, {"z": (1, 2), "sigma_a": 2}]
    s = kershaw.solve(kershaw.Problem(final_time=40, layers=layers, left="beam"), cells=60)
    assert (np.diff(s.density[30:]) < 0).all()


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("scheme_order", [1, 2, 3, 4])
@pytest.mark.parametrize("model", ["K2", "K32", "HK2", "HK8"])
@pytest.mark.parametrize("problem", ["plane-source", "source-beam"])
def test_the_papers_benchmarks_run_at_every_order(problem, model, scheme_order):
    s = kershaw.solve(problem, model, cells=36, scheme_order=scheme_order)
    assert s.realizable
    assert s.mass_balance < 1e-11


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("seed", [*range(50), 283])
def test_random_problems_stay_realizable_and_keep_their_mass(seed):
    assert stays_realizable_and_keeps_its_mass(seed)


@pytest.mark.parametrize("model", ["K4", "P7"])
@pytest.mark.parametrize(("albedo", "h"), [(0.5, 1.25126), (0.9, 1.85010)])
def test_a_thick_absorber_reflects_as_a_half_space_does_or_its_cells_draw_a_warning(
    model, albedo, h
):
    """R = 1 − H(1)√(1 − albedo), with Chandrasekhar's H."""
    problem = slab("steady", (0, 10), 1000 * (1 - albedo), 1000 * albedo, left="beam")
    close(kershaw.solve(problem, model).reflectance, 1 - h * np.sqrt(1 - albedo), 0.012)
    with pytest.warns(kershaw.KershawWarning, match="reflect may be wrong by a large factor"):
        kershaw.solve(problem.replace(final_time=5), model, cells=10)


@pytest.mark.parametrize("flux", ["kinetic", "ghost"])
def test_a_thick_slab_in_equilibrium_with_its_walls_stays_so(flux):
    wall = {"type": "inflow", "psi": 1}
    sides = {"left": wall, "right": wall, "boundary_flux": flux}
    problem = slab(sigma_s=100, initial=1, **sides)
    close(kershaw.solve(problem, "K3", cells=10).density, 2, 1e-10)


@pytest.mark.parametrize("scheme_order", [2, 3, 4])
def test_collisions_faster_than_a_step_are_resolved_or_warned_of(scheme_order):
    ring = {"left": "periodic", "right": "periodic", "initial": "1 + mu", "cells": 20}
    short = kershaw.solve(slab(1e-3, sigma_s=1000, **ring), "HP3", scheme_order=scheme_order)
    close(short.moments[:, 1], 2 / 3 / np.e, rtol=2e-3)
    with pytest.warns(kershaw.KershawWarning, match="σΔt changes by"):
        kershaw.solve(
            slab(sigma_s="1000*(0.3 < t < 0.301)", **ring), "HP3", scheme_order=scheme_order
        )


@pytest.mark.parametrize("other", ["exp(-t)*(1 + mu)", "exp(-t)*(t < 0.6)", 1, 0])
def test_a_pulse_that_is_reused_from_round_to_round_is_the_source_itself(other):
    def run(first):
        layers = [{"z": (0, 1), "source": first, "sigma_s": 1}, {"z": (1, 2), "source": other}]
        problem = kershaw.Problem(final_time=1, layers=layers, cells=20)
        return kershaw.solve(problem, "P3", snapshots=7)

    apart, whole = run("exp(-t)*(1 + mu)"), run("exp(-t + 0*mu)*(1 + mu)")
    close(apart.snapshots, whole.snapshots, 1e-12)
    close(apart.totals.emitted, whole.totals.emitted, 1e-12)
