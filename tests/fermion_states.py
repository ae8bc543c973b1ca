"""Moments of distributions with 0 ≤ ψ ≤ 1, and their next moment, in exact arithmetic."""

import random
from functools import cache

import numpy as np
import sympy as sp

from kershaw.derive import fermion_definition

TENTH = sp.Rational(1, 10)


def step_moments(edges, heights, order):
    """The moments of the ψ that has these heights between the edges."""
    steps = list(zip(edges, edges[1:], heights, strict=False))
    powers = range(1, order + 2)
    return [sum(h * (b**n - a**n) / sp.S(n) for a, b, h in steps) for n in powers]


def _edges(rng, count, low=-1, high=1):
    """So many points between the two ends, and the ends."""
    inner = sorted(rng.sample(range(1, 64), count))
    return [low + (high - low) * sp.Rational(k, 64) for k in [0, *inner, 64]]


def rational_fermions(order, seed=0, low=-1, high=1):
    """Exact moments inside the set, of a step function that vanishes outside [low, high]."""
    rng = random.Random(seed)
    heights = [sp.Rational(rng.randint(1, 15), 16) for _ in range(6)]
    return step_moments(_edges(rng, 5, low, high), heights, order)


def holes(u):
    """The moments of 1 − ψ."""
    full = fermion_definition.constant(len(u) - 1, 1)
    return [whole - part for whole, part in zip(full, u, strict=True)]


def boundary_rows(order, seed=0):
    """The moments 0 … N + 1 of ψ that are 0 or 1, with at most N jumps. Those fix all moments."""
    rng = random.Random(seed)
    rows = []
    for jumps in range(order + 1):
        for first in 0, 1:
            heights = [(first + k) % 2 for k in range(jumps + 1)]
            rows.append(step_moments(_edges(rng, jumps), heights, order + 1))
    for width in TENTH**2, TENTH**5, TENTH**9, TENTH**200:  # beams as narrow as ψ ≤ 1 allows
        starts = [1 - width] if order == 1 else [1 - width, sp.Rational(-2, 5)]
        beams = [step_moments([start, start + width], [1], order + 1) for start in starts]
        rows += beams + [holes(u) for u in beams]
    return rows


@cache
def exact_fermion_cases(order):
    """Moments and the closure's next moment: inside, dilute, nearly full and on the boundary."""
    inside = rational_fermions(order, seed=order)
    dilute = [[TENTH**digits * moment for moment in inside] for digits in (3, 12)]
    beams = [rational_fermions(order, 1, 1 - width, 1) for width in (TENTH, TENTH**3)]
    states = [inside, *dilute, *beams]
    rows = [[*u, fermion_definition.next_moment(u)] for u in states]
    rows += [holes(row) for row in rows]  # by the symmetry, which the derivation's tests show
    table = np.array([*rows, *boundary_rows(order)], dtype=float)
    return table[:, :-1], table[:, -1]
