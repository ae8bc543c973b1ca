"""Adaptive quadrature with positive weights, so that the moments of ψ ≥ 0 are realizable.

An integrand takes an array of points and returns one row of values for each.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.moments.basis import LEGENDRE, Array

Integrand = Callable[[Array], Array]

_TOLERANCE = 1e-13
_DEPTH = 44  # halvings, which place a jump to that accuracy
_MOST_VALUES = 2**23  # in one level of halving; data as rough as noise stop there
_SEARCH = 2048  # panels of nine nodes in which narrow features are sought


@cache
def lobatto(count: int) -> tuple[Array, Array]:
    """The Gauss–Lobatto rule on [−1, 1]. It has nodes at both ends, where beams and jumps sit."""
    if count <= 2:  # one node is the midpoint rule
        return np.array([[0.0], [-1.0, 1.0]][count - 1]), np.full(count, 2 / count)
    n = np.arange(1, count - 2)
    jacobi = np.diag(np.sqrt(n * (n + 2) / ((2 * n + 1) * (2 * n + 3))), -1)
    nodes = np.concatenate([[-1.0], np.linalg.eigvalsh(jacobi), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2
    return nodes, 2 / (count * (count - 1) * LEGENDRE.at(nodes, count - 1)[:, -1] ** 2)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss–Legendre rule on [−1, 1]."""
    if count <= 100:
        return np.polynomial.legendre.leggauss(count)
    from scipy.special import roots_legendre  # NumPy's costs count³

    return roots_legendre(count)  # type: ignore[no-any-return]


def rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Nine nodes and weights in each panel. The outer nodes stay a hair inside it."""
    nodes, weights = lobatto(9)
    half = (high - low)[:, None] / 2
    x = (low + high)[:, None] / 2 + half * nodes
    hair = np.minimum(4 * np.spacing(np.maximum(abs(low), abs(high))), half[:, 0])
    x[:, 0], x[:, -1] = low + hair, high - hair
    return x, half * weights


def _sample(f: Integrand, low: Array, high: Array) -> tuple[Array, Array]:
    """The nodes [panel, node] and the weighted values [panel, node, column]."""
    x, weights = rule(low, high)
    return x, weights[..., None] * f(x.ravel()).reshape(*x.shape, -1)


class Panels(NamedTuple):
    """Some that need no more halving."""

    origin: NDArray[np.intp]
    starts: Array
    nodes: Array  # [panel, node]
    weighted: Array  # [panel, node, column]


def refine(f: Integrand, low: Array, high: Array, jointly: bool = False) -> Iterator[Panels]:
    """Halve panels until they agree with their halves.

    The accuracy is relative to each column, or `jointly` to the largest: a moment that should be
    zero is all rounding, and no halving would settle it.
    """
    axis = None if jointly else 0
    origin = np.arange(len(low))
    whole = _sample(f, low, high)[1].sum(axis=1)
    scale = abs(whole).max(axis)
    for depth in range(_DEPTH):
        middle = (low + high) / 2
        low, high, origin = np.r_[low, middle], np.r_[middle, high], np.r_[origin, origin]
        x, weighted = _sample(f, low, high)
        halves = weighted.sum(axis=1)
        scale = np.maximum(scale, abs(halves).max(axis))
        error = abs(halves[: len(whole)] + halves[len(whole) :] - whole)
        rough = np.tile((error > _TOLERANCE * scale + 1e-305).any(axis=1), 2)
        if depth == _DEPTH - 1 or 2 * weighted[0].size * rough.sum() > _MOST_VALUES:
            rough[:] = False
        yield Panels(origin[~rough], low[~rough], x[~rough], weighted[~rough])
        if not rough.any():
            return
        low, high, origin, whole = low[rough], high[rough], origin[rough], halves[rough]


def cut_at(low: Array, high: Array, breaks: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Intervals in pieces: the interval of each piece, its start and its end."""
    first, last = np.searchsorted(breaks, low, "right"), np.searchsorted(breaks, high, "left")
    counts = np.maximum(last - first, 0) + 1
    owner = np.repeat(np.arange(len(low)), counts)
    index = first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    padded = np.concatenate([[-np.inf], breaks, [np.inf]])
    return owner, np.maximum(low[owner], padded[index]), np.minimum(high[owner], padded[index + 1])


def summed(values: Array, owner: NDArray[np.intp]) -> Array:
    """The sums over the pieces of `cut_at`, along the first axis."""
    if owner[-1] == len(owner) - 1:
        return values
    return np.add.reduceat(values, np.searchsorted(owner, np.arange(owner[-1] + 1)))


def averages(f: Integrand, spans: Array, breaks: Array, degree: int = 0) -> Array:
    """The means of f·P_j over intervals, as [interval, j, column]. They are first cut at `breaks`.

    A row of `spans` is the interval, and then the range that P_j takes as [−1, 1].
    """
    low, high, start, end = spans.T
    owner, starts, ends = cut_at(low, high, breaks)
    parts = []
    for origin, _, x, weighted in refine(f, starts, ends, jointly=True):
        where = owner[origin]
        xi = 2 * (x - start[where, None]) / (end - start)[where, None] - 1
        parts.append((where, LEGENDRE.at(xi, degree).swapaxes(1, 2) @ weighted))
    total = np.zeros((len(low), *parts[0][1].shape[1:]))
    for where, values in parts:
        np.add.at(total, where, values)
    return np.asarray(total / (high - low)[:, None, None])


def find_breaks(f: Integrand, low: float, high: float) -> Array:
    """Few points at which to cut the range, so that `refine` sees every narrow feature of f."""
    edges = np.linspace(low, high, _SEARCH + 1)
    fine = _sample(f, edges[:-1], edges[1:])[1].sum(axis=1)
    allowed = 100 * _TOLERANCE * abs(fine).sum(axis=0) + 1e-305
    breaks, starts, size = [edges[[0, -1]]], np.zeros(1, int), _SEARCH
    while size > 1 and len(starts):
        truth = fine.reshape(-1, size, fine.shape[1])[starts // size].sum(axis=1)
        coarse = _sample(f, edges[starts], edges[starts + size])[1].sum(axis=1)
        starts, size = starts[(abs(coarse - truth) > allowed).any(axis=1)], size // 2
        breaks.append(edges[starts + size])
        starts = np.r_[starts, starts + size]
    if size == 1 and len(starts):  # in these panels, even a single node may be all that sees it
        breaks.append(rule(edges[starts], edges[starts + 1])[0][:, 1:-1].ravel())
    return np.unique(np.concatenate(breaks))
