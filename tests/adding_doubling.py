"""A reference for sunlit stacks that shares nothing with the solver: van de Hulst's adding method.

The state is the current in each direction of a Gauss rule on each half of μ. The sun is one more
direction, into which nothing is scattered. Peaked kernels are scaled by Wiscombe's delta-M method.

In time, the speed is 1. The Laplace transform of a run that starts empty then solves the steady
problem with the absorption σ_a + s, so the same method gives the response to a pulse.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

THINNEST = 1e-6  # the optical depth that doubling starts from, far below the least μ
FLOOR = 1e-3  # of the greatest current through a wall: smaller figures are held relative to that
# A Fourier series adds to each time the response one period later, damped by this factor.
ALIASING = 1e-9
# Undoing the damping magnifies errors. With a period of two runs, it does so by 1/√ALIASING.
RUNS_PER_PERIOD = 2
SPECTRUM_CUT = 1e-13  # of the pulse's spectrum: what is left out is still small once magnified


class GaussianPulse(NamedTuple):
    """The current exp(−((t − centre)/width)²), whose peak is 1."""

    centre: float
    width: float

    @property
    def formula(self):
        """The current as a beam takes it."""
        return f"exp(-((t - {self.centre})/{self.width})^2)"

    @property
    def highest_frequency(self):
        """The angular frequency at which the spectrum has fallen to SPECTRUM_CUT of its peak."""
        return 2 * math.sqrt(-math.log(SPECTRUM_CUT)) / self.width

    def transform(self, s):
        """The Laplace transform over all times, those before t = 0 included."""
        area = math.sqrt(math.pi) * self.width
        return area * np.exp((s * self.width / 2) ** 2 - s * self.centre)


def reflectance_and_transmittance(problem, directions=128, s=0, thinnest=THINNEST):
    """For constant layers with Henyey–Greenstein kernels, over a black or Lambertian ground.

    With a complex `s`, they are the Laplace transforms of the responses to a flash at t = 0.
    Doubling starts from the optical depth `thinnest`. Rounding acts as an absorption of about
    1e-16/thinnest per optical depth, so a deep white layer is better served by a thicker start.
    """
    x, w = leggauss(directions)
    mu, weights = np.r_[(x + 1) / 2, problem.left.mu], np.r_[w / 2, 0]
    albedo, identity = problem.right.diffuse, np.eye(len(mu))
    # What all that lies below reflects, and the current that gets out at its bottom.
    reflected = albedo * np.outer(2 * mu * weights, np.ones(len(mu)))
    escaping = np.full(len(mu), 1 - albedo)
    for layer in reversed(problem.layers):
        r, t = _layer(layer, mu, weights, s, thinnest)
        downward = np.linalg.solve(identity - r @ reflected, t)
        reflected, escaping = r + t @ reflected @ downward, escaping @ downward
    return reflected[:, -1].sum(), escaping[-1]


def escaping_currents(problem, pulse, intervals=200, directions=64):
    """Equally spaced times from 0 to the final one, and the currents [side, time] that escape.

    The beam on the left carries `pulse`, which must be negligible before t = 0. The sides are left
    and right. The Bromwich integral along s = damping + iω is taken by the trapezoidal rule, which
    makes it a Fourier series.
    """
    period = RUNS_PER_PERIOD * problem.final_time
    damping = -math.log(ALIASING) / period
    frequencies = np.arange(0, pulse.highest_frequency, 2 * math.pi / period)
    line = damping + 1j * frequencies
    responses = np.array([reflectance_and_transmittance(problem, directions, s) for s in line])
    spectra = responses.T * pulse.transform(line)

    # The FFT needs more than two samples for each frequency, which may be more than are asked for.
    stride = 1 + 2 * len(frequencies) // (RUNS_PER_PERIOD * intervals)
    samples = RUNS_PER_PERIOD * intervals * stride
    damped = np.fft.irfft(spectra, samples, norm="forward") / period
    times = np.linspace(0, problem.final_time, intervals + 1)
    damped_at_times = damped[:, ::stride][:, : len(times)]
    return times, damped_at_times * np.exp(damping * times)


def _layer(layer, mu, weights, s=0, thinnest=THINNEST):
    """The matrices of reflection and transmission of a uniform layer that absorbs σ_a + s."""
    n = np.arange(2 * len(mu) - 2)
    g = layer.scattering.henyey_greenstein
    peak = max(g, 0) ** len(n)
    width = layer.z[1] - layer.z[0]
    absorbing = (layer.sigma_a.value + s) * width
    scattering = layer.sigma_s.value * width
    depth = absorbing + scattering * (1 - peak)
    doublings = math.ceil(math.log2(max(abs(depth) / thinnest, 1)))

    p, series = legvander(mu, n[-1]), scattering * (n + 0.5) * (g**n - peak)
    identity = np.eye(len(mu))
    scale = 2.0 ** -(doublings + 1) / mu
    lost = (depth * identity - weights[:, None] * (p * series @ p.T)) * scale
    turned = weights[:, None] * (p * series * (-1) ** n @ p.T) * scale
    # The diamond rule, for the sum and the difference of the two matrices.
    even, odd = (
        np.linalg.solve(identity + x, identity - x) for x in (lost - turned, lost + turned)
    )
    r, t = (even - odd) / 2, (even + odd) / 2
    for _ in range(doublings):
        between = np.linalg.solve(identity - r @ r, t)
        r, t = r + t @ r @ between, t @ between
    return r, t


def error_of(solution, true):
    """The greatest relative error of R, T and the absorbed rest, with the floor of `accuracy`."""
    true = np.array([*true, 1 - sum(true)])
    found = solution.reflectance, solution.transmittance, solution.absorbed_fraction
    return relative_error(found, true)


def error_in_time(solution, times, true):
    """The greatest relative error of the `escaping_currents`, with the floor of `accuracy`.

    The greatest current through a wall is the pulse's peak of 1, as a slab only spreads it out.
    """
    rates = solution.rates_at(times)
    return relative_error(np.array([rates.escaped_left, rates.escaped_right]), true)


def relative_error(found, true):
    """The greatest one over two arrays of currents, where the greatest that enters is 1."""
    return (abs(found - true) / np.maximum(true, FLOOR)).max()
