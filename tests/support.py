"""States with known answers, and other things that several test files need."""

import os
import random
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expn

import kershaw
from kershaw.derive import definition

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
MILNE = 0.7104461  # the extrapolation length of a scattering half space


def close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def power_moments(atoms, weights, order):
    return [sum(w * mu**n for mu, w in zip(atoms, weights, strict=True)) for n in range(order + 1)]


def rational_state(order, seed=0, centre=0, width=1):
    """Exact moments of unit density inside the realizable set, of atoms in centre ± width."""
    rng = random.Random(seed)
    atoms = [centre + width * sp.Rational(k, 97) for k in rng.sample(range(-96, 97), order + 3)]
    weights = [sp.Integer(rng.randint(1, 9)) for _ in atoms]
    return power_moments(atoms, [w / sum(weights) for w in weights], order)


@cache
def exact_cases(order):
    """Moments and K_N's next moment, from exact arithmetic: inside, in beams, on the boundary."""
    thin = sp.Rational(1, 1000)
    shapes = [
        (0, 1),
        (0, 1),
        (1 - thin, thin),
        (sp.Rational(-2, 5), thin),
        (thin / 100 - 1, thin / 100),
    ]
    states = [rational_state(order, seed, *shape) for seed, shape in enumerate(shapes)]
    rows = [[*u, definition.next_moment(u)] for u in states]
    rng = random.Random(order)
    for ends in [], [1], [-1], [-1, 1]:
        # An inner atom counts twice and an end once. Up to a count of N, all moments are fixed.
        for inner in range(not ends, (order - len(ends)) // 2 + 1):
            atoms = ends + [sp.Rational(k, 20) for k in rng.sample(range(-19, 20), inner)]
            weights = [sp.Integer(rng.randint(1, 9)) for _ in atoms]
            rows.append(power_moments(atoms, [w / sum(weights) for w in weights], order + 1))
    table = np.array([*rows, [0] * (order + 2)], dtype=float)
    return table[:, :-1], table[:, -1]


def random_states(order, count=200, seed=0):
    """Chebyshev moments of unit density, of 1 to N + 3 atoms. Many lie on the boundary."""
    rng = np.random.default_rng(seed)
    atoms = np.clip(rng.uniform(-1.1, 1.1, (count, order + 3)), -1, 1)
    weights = rng.random(atoms.shape) * (
        np.arange(order + 3) <= rng.integers(order + 3, size=(count, 1))
    )
    return moments_of(atoms, weights / weights.sum(axis=1, keepdims=True), order)


def moments_of(atoms, weights, order):
    """The Chebyshev moments of atoms on the last axis."""
    return np.einsum("...k,...kn->...n", weights, chebvander(atoms, order))


def sphere(final_time, *layers, **keys):
    return kershaw.Problem(geometry="sphere", final_time=final_time, layers=layers, **keys)


def slab(final_time=1.0, z=(0, 1), sigma_a=0, sigma_s=0, source=0, scattering="isotropic", **rest):
    """A problem of one layer."""
    layer = {"z": z, "sigma_a": sigma_a, "sigma_s": sigma_s, "source": source}
    return kershaw.Problem(final_time=final_time, layer={**layer, "scattering": scattering}, **rest)


def peierls(depths, albedo, emission):
    """The steady density at the cell centres, from the integral equation in optical depth."""
    offset = depths[None, :] - (depths[1:, None] + depths[:-1, None]) / 2
    kernel = np.diff(np.sign(offset) * (1 - expn(2, abs(offset))), axis=1) / 2
    return np.linalg.solve(np.eye(len(kernel)) - kernel * albedo, kernel @ emission)


def compiler(name):
    """The path of a compiler. Without it a test is skipped, except in CI."""
    if shutil.which(name) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return shutil.which(name)


@contextmanager
def started(words, **options):
    """The process of a command of kershaw, with a pipe for its errors. It ends with the block."""
    command = [sys.executable, "-m", "kershaw", *words.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()
