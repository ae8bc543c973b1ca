"""States and closures in three dimensions, for several test files."""

from functools import cache

import numpy as np
import sympy as sp

import kershaw

(x,) = kershaw.derive.phi(1)
z = x * (3 - x**2) / (1 - x**2)
CUSTOM = {
    "langevin": {  # it cancels near rest, and has branches at both ends
        "next_moment": sp.Piecewise(
            (sp.S.One / 3, sp.Eq(x, 0)), (1, abs(x) >= 1), (1 - 2 * (sp.coth(z) - 1 / z) / z, True)
        )
    },
    "capped": {"next_moment": sp.Min(1, (3 + 4 * x**2) / (5 + 2 * sp.sqrt(4 - 3 * x**2)))},
    "wilson": {"next_moment": sp.Rational(1, 3) - abs(x) / 3 + x**2},
    "cosine": {"next_moment": 1 - 2 * sp.cos(sp.pi * x / 2) / 3},
}
BUILT_IN = ["K1", "M1-levermore", "M1-minerbo"]


@cache
def closure(name):
    model = kershaw.custom_closure(1, name=name, **CUSTOM[name]) if name in CUSTOM else name
    return kershaw.closure_3d(model)


def directions(count, rng):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def states(fs, seed=0):
    """For each f: oblique states, and those along, against, nearly along and across the normal."""
    rng = np.random.default_rng(seed)
    f = np.repeat(fs, 8)
    normals, headings = directions(len(f), rng), directions(len(f), rng)
    normals[::8] = 0, 0, -1
    headings[::8], headings[1::8] = normals[::8], -normals[1::8]
    headings[2::8] = normals[2::8] + 1e-9 * headings[2::8]
    headings[3::8] = np.cross(headings[3::8], normals[3::8])
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    energy = rng.uniform(0.5, 2, (len(f), 1))
    return energy * np.c_[np.ones(len(f)), f[:, None] * headings], normals
