"""States and closures in three dimensions, for several test files."""

from functools import cache

import numpy as np
import sympy as sp

import kershaw

(x,) = kershaw.derive.phi(1)
CUSTOM = {
    "wilson": {"next_moment": sp.Rational(1, 3) - abs(x) / 3 + x**2},
    "cosine": {"next_moment": 1 - 2 * sp.cos(sp.pi * x / 2) / 3},
    "guarded": {
        "next_moment": sp.Piecewise((sp.S.One / 3, sp.Eq(x, 0)), (x / sp.sin(x) / 3, True))
    },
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
