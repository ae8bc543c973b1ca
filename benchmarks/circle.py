"""K4 in two dimensions: its exported C against the slab's, and Python against that C."""

import ctypes
from collections.abc import Callable
from functools import partial

import numpy as np
import rivals
from timing import Timer, measure, ratio, timed

import kershaw
from kershaw.solver.moments.basis import CHEBYSHEV, Array

CELLS = 256  # as in circle.c
MANY = 10**6
CALLS = 200  # of a loop over CELLS states in one timing, since one is too short for the clock


def per_state(function: Callable[..., None], states: Array, last: Array, count: int) -> Timer:
    """A timer of a loop in C over `count` states, in nanoseconds for each."""
    call = partial(function, states.ctypes, last.ctypes, ctypes.c_long(count))
    return lambda: 1e9 * timed(call) / count


@measure
def two_dimensions() -> None:
    library, k4 = rivals.c_library("circle", loops=0), kershaw.closure_2d("K4")
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (CELLS, 24))
    slab = CHEBYSHEV.at(np.cos(angles), 4).mean(axis=1)
    moments = np.exp(1j * angles[..., None] * np.arange(1, 5)).mean(axis=1)
    circle = np.c_[np.ones(CELLS), moments.view(float)]
    u = np.resize(circle, (MANY, 9))

    slab_last, circle_last, last = np.zeros(CELLS), np.zeros((2, CELLS)), np.zeros((MANY, 2))
    in_slab = per_state(library.slab_rows, slab.T.copy(), slab_last, CALLS * CELLS)
    in_cache = per_state(library.circle_rows, circle.T.copy(), circle_last, CALLS * CELLS)
    on_array = per_state(library.circle_array, u, last, MANY)

    def in_python() -> float:
        return 1e9 * timed(k4.next_moment, u) / MANY

    ratio("K4's next moment in C, two dimensions over the slab", in_cache, in_slab, turns=500)
    what = "the same from Python on 1,000,000, over the C"
    ratio(f"{what} on that array", in_python, on_array, turns=15)
    ratio(f"{what} in the cache", in_python, lambda: min(in_cache() for _ in range(20)), turns=15)
    assert abs(slab_last - kershaw.closure("K4").next_moment(slab, "chebyshev")).max() < 1e-12
    assert abs(circle_last.T - k4.next_moment(circle)).max() < 1e-12
    assert abs(last - k4.next_moment(u)).max() < 1e-12
