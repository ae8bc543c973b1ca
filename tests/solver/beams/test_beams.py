"""Exact beams, against closed forms."""

import numpy as np
import pytest

import kershaw
from support import close, slab

MODELS = pytest.mark.parametrize("model", ["K4", "P7", "HK2", "M2"])
ORDERS = pytest.mark.parametrize("scheme_order", [1, 3])


@MODELS
@ORDERS
def test_a_beam_in_a_void_goes_through(model, scheme_order):
    s = kershaw.solve(slab(10, left="beam"), model, cells=10, scheme_order=scheme_order)
    close([s.reflectance, s.transmittance, s.mass], [0, 1, 1], 1e-14)


@pytest.mark.filterwarnings("error")
@ORDERS
def test_a_changing_beam_is_delayed_and_attenuated_exactly_on_any_cells(scheme_order):
    problem = slab(1.3, sigma_a="60*z", left={"type": "beam", "mu": 0.6, "current": "1 + sin(5*t)"})
    s = kershaw.solve(problem, "K4", cells=3, scheme_order=scheme_order)
    z = np.linspace(0, 1, 41)
    current = (1 + np.sin(5 * (1.3 - z / 0.6))) * np.exp(-50 * z**2) * (z < 0.78)
    close(s.currents_at(z), [current, 0 * z], rtol=1e-7)
    close(s.at(z), current[:, None] * 0.6 ** np.arange(-1, 4), rtol=1e-7)
    assert s.mass_balance < 1e-12


def test_snapshots_hold_the_beam_and_its_front():
    s = kershaw.solve(slab(left={"type": "beam", "mu": 0.5}), "K2", cells=10, snapshots=[0.5])
    close(s.snapshots[0, :, 0], [2, 2, 1, 0, 0, 0, 0, 0, 0, 0], 1e-13)


@pytest.mark.parametrize("final_time", [5, "steady"])
def test_a_mirror_sends_the_beam_back(final_time):
    mirror = {"type": "reflective", "albedo": 0.7}
    s = kershaw.solve(
        slab(final_time, sigma_a=1, right={"type": "beam", "mu": 0.5}, left=mirror), "HK1"
    )
    close(
        [s.rates.escaped_right, s.rates.escaped_left], [0.7 * np.exp(-4), 0.3 * np.exp(-2)], 1e-14
    )


@pytest.mark.parametrize("final_time", [30, "steady"])
def test_a_beam_between_two_mirrors_adds_up_its_bounces(final_time):
    half = {"type": "reflective", "albedo": 0.5}
    s = kershaw.solve(
        slab(final_time, sigma_a=0.2, left=["beam", half], right=half), "K4", cells=10
    )
    close(s.transmittance, 0.5 * np.exp(-0.2) / (1 - 0.25 * np.exp(-0.4)), 1e-9)


@ORDERS
def test_a_beam_meets_an_absorber_that_changes_with_time(scheme_order):
    s = kershaw.solve(slab(2, sigma_a="t", left="beam"), "K4", cells=200, scheme_order=scheme_order)
    close(s.density, np.exp(-s.z * (2 - s.z / 2)), rtol=0.01)
    assert s.mass_balance < 1e-12


def test_scattering_that_changes_with_time_agrees_with_the_same_at_rest():
    runs = (slab(1.5, sigma_s=x, left={"type": "beam", "current": "t^2"}) for x in (3, "3 + 0*t"))
    exact, carried = (kershaw.solve(problem, "HP3", cells=100) for problem in runs)
    close(carried.density, exact.density, 0.003 * exact.density.max())


def test_the_exact_beam_and_the_one_through_a_high_closure_agree():
    beams = ({"type": "beam", "mu": 0.7, "uncollided": x} for x in (True, False))
    a, b = (
        kershaw.solve(
            slab(2, sigma_s=2, scattering={"henyey_greenstein": 0.6}, left=x), "HK8", cells=40
        )
        for x in beams
    )
    assert (len(a.beams.rays), len(b.beams.rays)) == (1, 0)
    close([a.reflectance, a.transmittance, a.mass], [b.reflectance, b.transmittance, b.mass], 1e-3)


@pytest.mark.parametrize("change", [{"boundary_flux": "ghost"}, {"scattering": "laplace-beltrami"}])
def test_ghost_cells_and_laplace_beltrami_keep_the_beam_in_the_closure(change):
    s = kershaw.solve(slab(0.2, sigma_s=1, left="beam", **change), "K4", cells=10)
    assert not s.beams.rays
    assert s.mass > 0.1


def test_a_steady_run_with_snapshots_waits_for_its_beam():
    s = kershaw.solve(slab("steady", left={"type": "beam", "mu": 0.05}), cells=10, snapshots=[10])
    close([s.transmittance, s.snapshots[0, :, 0].mean()], [1, 10], 1e-12)


def test_the_faint_cells_ahead_of_a_beam_are_reported_realizable():
    assert kershaw.solve(slab(1, (0, 2), sigma_s=1, left="beam"), "HK2").realizable


def test_a_carried_beam_is_stored_as_its_masses_and_then_its_totals_and_rates():
    problem = slab(3, sigma_a="1 + 0*t", left={"type": "beam", "current": 2})
    beam, image = kershaw.solve(problem, "P1", cells=10, scheme_order=1).state.carried
    transmitted = 2 * np.exp(-1)
    close(beam[-6:], [2, 0, 0, transmitted, 0, 2 - transmitted], 1e-9)
    close([beam[-12], beam[:-12].sum() + beam[-9] + beam[-7]], [6, 6], 1e-12)
    assert not image.any()
