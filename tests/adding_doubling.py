"""A reference for sunlit stacks that shares nothing with the solver: van de Hulst's adding method.

The state is the current in each direction of a Gauss rule on each half of μ. The sun is one more
direction, into which nothing is scattered. Peaked kernels are scaled by Wiscombe's delta-M method.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

THINNEST = 1e-6  # the optical depth that doubling starts from, far below the least μ


def reflectance_and_transmittance(problem, directions=128):
    """For constant layers with Henyey–Greenstein kernels, over a black or Lambertian ground."""
    x, w = leggauss(directions)
    mu, weights = np.r_[(x + 1) / 2, problem.left.mu], np.r_[w / 2, 0]
    albedo, identity = problem.right.diffuse, np.eye(len(mu))
    # What all that lies below reflects, and the current that gets out at its bottom.
    reflected = albedo * np.outer(2 * mu * weights, np.ones(len(mu)))
    escaping = np.full(len(mu), 1 - albedo)
    for layer in reversed(problem.layers):
        r, t = _layer(layer, mu, weights)
        downward = np.linalg.solve(identity - r @ reflected, t)
        reflected, escaping = r + t @ reflected @ downward, escaping @ downward
    return reflected[:, -1].sum(), escaping[-1]


def _layer(layer, mu, weights):
    """The matrices of reflection and transmission of one uniform layer."""
    n = np.arange(2 * len(mu) - 2)
    g = layer.scattering.henyey_greenstein
    peak = max(g, 0) ** len(n)
    width = layer.z[1] - layer.z[0]
    absorbing, scattering = layer.sigma_a.value * width, layer.sigma_s.value * width
    depth = absorbing + scattering * (1 - peak)
    doublings = math.ceil(math.log2(max(depth / THINNEST, 1)))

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
    return (abs(found - true) / np.maximum(true, 1e-3)).max()
