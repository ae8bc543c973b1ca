"""The reference in time, against values that do not come from it."""

import numpy as np
import pytest
from scipy.integrate import quad

import kershaw
from adding_doubling import GaussianPulse, escaping_currents


def pulsed(layers, pulse, final_time, mu=1.0):
    beam = {"type": "beam", "mu": mu, "current": pulse.formula}
    return kershaw.Problem(final_time=final_time, layers=layers, left=beam)


def layer(z, sigma_a, sigma_s=0.0, g=0.0):
    return {"z": z, "sigma_a": sigma_a, "sigma_s": sigma_s, "scattering": {"henyey_greenstein": g}}


def current(pulse, t):
    return np.exp(-(((t - pulse.centre) / pulse.width) ** 2))


@pytest.mark.parametrize("intervals", [10, 200])  # fewer and more than there are frequencies
def test_absorbers_delay_and_dim_a_pulse(intervals):
    pulse = GaussianPulse(centre=1.0, width=0.2)
    mu = 0.5
    problem = pulsed([layer((0, 0.25), 2.0), layer((0.25, 1), 0.0)], pulse, final_time=5, mu=mu)
    times, (left, right) = escaping_currents(problem, pulse, intervals, directions=2)
    delayed = current(pulse, times - 1 / mu)
    assert left == pytest.approx(0, abs=1e-7)
    assert right == pytest.approx(np.exp(-0.25 * 2.0 / mu) * delayed, abs=1e-7)


def test_a_deep_dark_layer_reflects_what_is_scattered_once():
    """A flash at μ = 1 comes back as σ_s (1 − ln 2) exp(−σ_t t)/2, but for terms in σ_s²."""
    sigma_s = 1e-4
    pulse = GaussianPulse(centre=2.5, width=0.5)
    problem = pulsed([layer((0, 10), 1 - sigma_s, sigma_s)], pulse, final_time=6)
    times, (left, _) = escaping_currents(problem, pulse, intervals=3, directions=16)
    for t, found in zip(times[1:], left[1:], strict=True):
        spread, _ = quad(lambda delay, t=t: np.exp(-delay) * current(pulse, t - delay), 0, t)
        assert found == pytest.approx(sigma_s * (1 - np.log(2)) / 2 * spread, rel=1e-3)


def test_a_thick_peaked_scatterer_reflects_the_known_currents():
    pulse = GaussianPulse(centre=1.5, width=0.5)
    problem = pulsed([layer((0, 100), 0.01, 10.0, g=0.9)], pulse, final_time=50)
    times, (left, _) = escaping_currents(problem, pulse, intervals=100, directions=16)
    found = np.interp([3, 8.5, 48.5], times, left)
    assert found == pytest.approx([0.07430, 0.02704, 0.001363], rel=4e-4)  # they have four digits
