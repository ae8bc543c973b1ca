"""Seeded states on the circle of directions, for the tests of the closures in two dimensions.

A state holds c_0, Re c_1, Im c_1, …, Im c_N on its last axis. Nothing here uses the package.
"""

import numpy as np


def as_states(c):
    """The states [..., 2N + 1] of the complex moments c_0 … c_N."""
    parts = np.stack([np.real(c), np.imag(c)], axis=-1).reshape(*np.shape(c)[:-1], -1)
    return np.delete(parts, 1, axis=-1)


def as_complex(u):
    """The complex moments [..., N + 1] of states."""
    u = np.asarray(u)
    return np.concatenate([u[..., :1], u[..., 1::2] + 1j * u[..., 2::2]], axis=-1)


def of_beams(order, angles, weights):
    """The states of beams, whose angles and weights are on the last axis."""
    waves = np.exp(1j * np.asarray(angles)[..., None] * np.arange(order + 1))
    return as_states((np.asarray(weights)[..., None] * waves).sum(axis=-2))


def random_beams(beams, count, seed=0, jitter=0.5):
    """Angles and weights [count, beams], of density one.

    The beams start evenly spaced, and each moves by up to `jitter` of that spacing. So below one
    they keep apart.
    """
    rng = np.random.default_rng(seed)
    places = np.arange(beams) + jitter * rng.random((count, beams)) + beams * rng.random((count, 1))
    weights = rng.uniform(0.1, 1, (count, beams))
    return 2 * np.pi * places / beams, weights / weights.sum(axis=-1, keepdims=True)


def on_the_boundary(order, count, seed=0, beams=None):
    """States of N beams that keep apart, or of fewer, at density one."""
    return of_beams(order, *random_beams(beams or order, count, seed))


def inside(order, count, seed=0, isotropic=0.1):
    """States of density one: N + 1 beams at any angles, and this fraction of isotropy."""
    beams = order + 1
    u = (1 - isotropic) * of_beams(order, *random_beams(beams, count, seed, jitter=beams))
    u[:, 0] = 1
    return u


def narrow_beams(order, count, width, seed=0, beams=1):
    """States of density one, of beams that are Gaussians of this width in radians."""
    c = as_complex(on_the_boundary(order, count, seed, beams))
    return as_states(c * np.exp(-((width * np.arange(order + 1)) ** 2) / 2))


def normals(count, seed=0):
    """Unit vectors [count, 2]."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, count)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def rotated(u, angle):
    """The states of ψ(φ − angle)."""
    c = as_complex(u)
    return as_states(c * np.exp(1j * np.asarray(angle)[..., None] * np.arange(c.shape[-1])))


def reflected(u):
    """The states of ψ(−φ)."""
    return as_states(as_complex(u).conj())


def toeplitz(u):
    """The Hermitian matrices (c_{i−j}), which are positive semi-definite for realizable states."""
    c = as_complex(u)
    lag = np.subtract.outer(np.arange(c.shape[-1]), np.arange(c.shape[-1]))
    return np.where(lag >= 0, c[..., abs(lag)], c[..., abs(lag)].conj())
