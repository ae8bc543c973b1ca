"""The radiance of tabulated phase functions, against single scattering."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import kershaw
from support import close, slab

# Ten decades, of which four are within a tenth of a degree.
ANGLES = np.array([0, 0.02, 0.1, 0.5, 5, 90, 180])
VALUES = np.array([1e8, 1e7, 1e4, 100, 3, 0.01, 0.05])
DEPTH = 1e-12  # so thin that nothing scatters twice, even from the peak to the faintest direction


def phase(theta, variable):
    if variable == "angle":
        return np.interp(np.degrees(theta), ANGLES, VALUES)
    return np.interp(np.sin(theta / 2) ** 2, np.sin(np.radians(ANGLES) / 2) ** 2, VALUES)


def integral(f, edges):
    return sum(quad(f, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in pairwise(edges))


def kernel(mu, sun, variable):
    """The normalised phase function's mean over the azimuth, by adaptive quadrature."""
    beam = np.array([np.sqrt(1 - sun**2), 0, sun])

    def at_azimuth(phi):
        ray = np.array([np.sqrt(1 - mu**2) * np.cos(phi), np.sqrt(1 - mu**2) * np.sin(phi), mu])
        return phase(2 * np.arctan2(*np.linalg.norm([ray - beam, ray + beam], axis=1)), variable)

    norm = integral(lambda theta: phase(theta, variable) * np.sin(theta), np.radians(ANGLES))
    return integral(at_azimuth, np.r_[0, np.geomspace(1e-5, np.pi, 30)]) / np.pi / norm


@pytest.mark.filterwarnings("ignore::kershaw.ModelWarning")
@pytest.mark.parametrize("variable", ["angle", "mu"])
@pytest.mark.parametrize("sun", [1, 0.6])
def test_a_thin_veil_shows_its_phase_function_in_and_far_from_the_peak(variable, sun):
    points = ANGLES if variable == "angle" else np.cos(np.radians(ANGLES))
    table = {"phase_function": {variable: points, "values": VALUES}}
    scattering = {"mixture": [[1, table], [1e-6, "rayleigh"]]}
    left = {"type": "beam", "mu": sun}
    veil = slab("steady", sigma_s=DEPTH, scattering=scattering, left=left)
    solution = kershaw.solve(veil, "HP3")

    beside_the_sun = np.cos(np.arccos(sun) + np.radians([0, 0.01, 0.3, 10]))
    mu = np.r_[beside_the_sun, 0.1, -0.1, -0.6, -0.6001, -1]
    rayleigh = (1 + (3 * mu**2 - 1) * (3 * sun**2 - 1) / 8) / 2
    kernels = (np.array([kernel(x, sun, variable) for x in mu]) + 1e-6 * rayleigh) / (1 + 1e-6)
    leaving = solution.radiance(np.where(mu > 0, 1, 0), mu)
    close(leaving, DEPTH * kernels / (sun * abs(mu)), rtol=1e-7)


def test_the_radiance_of_a_table_carries_the_reflected_current():
    table = {"phase_function": {"angle": [0, 5, 30, 180], "values": [90, 40, 3, 0.2]}}
    haze = slab("steady", sigma_s=1, scattering=table, left={"type": "beam", "mu": 0.6})
    solution = kershaw.solve(haze, "HP15")
    x, weights = np.polynomial.legendre.leggauss(60)
    x = (x + 1) / 2  # μ = −x² crowds the nodes near zero
    close(solution.radiance(0, -(x**2)) @ (weights * x**3), solution.reflectance, rtol=1e-5)
