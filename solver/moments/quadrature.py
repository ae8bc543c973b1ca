"""Gauss rules, and adaptive quadrature by bisection of panels.

All weights are positive, so that the computed moments of any ψ ≥ 0 are realizable.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from kershaw.solver.moments.basis import LEGENDRE, Array, Indices

Integrand: TypeAlias = Callable[[Array], Array]  # from points [point] to values [point, column]

_PANEL_NODES = 9  # of the Gauss–Lobatto rule on a panel, which is exact to degree 15
_RELATIVE_TOLERANCE = 1e-13  # of a panel's integral: a little above the rounding of its sum
_ABSOLUTE_TOLERANCE = 1e-305  # near the subnormal numbers, which have no relative accuracy
_MOST_BISECTIONS = 44  # these place a jump to the relative tolerance
_MOST_VALUES = 2**23  # in one level of bisection; data as rough as noise stop there
_SEARCH_PANELS = 2048  # in which narrow features are sought; a power of two
_SEARCH_TOLERANCE = 100 * _RELATIVE_TOLERANCE  # above the rounding of a sum of so many panels
_END_OFFSET_ULPS = 4  # keeps a panel's outer nodes on its own side of a jump at its end
_MOST_NODES_BY_NUMPY = 100  # NumPy's Gauss rule costs count³, but SciPy is slow to import


@cache
def lobatto(count: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss–Lobatto rule on [−1, 1].

    It has nodes at both ends, where beams and jumps sit. For one node, this is the midpoint rule.
    """
    if count == 1:
        return np.array([0.0]), np.array([2.0])
    if count == 2:
        return np.array([-1.0, 1.0]), np.array([1.0, 1.0])
    # The inner nodes are the eigenvalues of the Jacobi matrix of the weight 1 − x².
    n = np.arange(1, count - 2)
    jacobi = np.diag(np.sqrt(n * (n + 2) / ((2 * n + 1) * (2 * n + 3))), -1)
    nodes = np.concatenate([[-1.0], np.linalg.eigvalsh(jacobi), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2  # symmetric to the last bit
    highest_legendre = LEGENDRE.at(nodes, count - 1)[:, -1]
    weights = 2 / (count * (count - 1) * highest_legendre**2)
    return nodes, weights


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss–Legendre rule on [−1, 1]."""
    if count <= _MOST_NODES_BY_NUMPY:
        return np.polynomial.legendre.leggauss(count)
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return nodes, weights


def rule(low: Array, high: Array) -> tuple[Array, Array]:
    """The Gauss–Lobatto nodes and weights [panel, node] of the panels from `low` to `high`.

    The outer nodes stay just inside their panel.
    """
    nodes, weights = lobatto(_PANEL_NODES)
    half_widths = (high - low)[:, None] / 2
    x = (low + high)[:, None] / 2 + half_widths * nodes
    ulp = np.spacing(np.maximum(abs(low), abs(high)))
    offset = np.minimum(_END_OFFSET_ULPS * ulp, half_widths[:, 0])
    x[:, 0] = low + offset
    x[:, -1] = high - offset
    return x, half_widths * weights


def _sample(f: Integrand, low: Array, high: Array) -> tuple[Array, Array]:
    """The nodes [panel, node], and f times the quadrature weights as [panel, node, column]."""
    x, weights = rule(low, high)
    values = f(x.ravel()).reshape(*x.shape, -1)
    return x, weights[..., None] * values


def _integrals(f: Integrand, low: Array, high: Array) -> Array:
    """The integrals [panel, column] of f, by one rule on each panel."""
    _, weighted = _sample(f, low, high)
    return np.asarray(weighted.sum(axis=1))


class Panels(NamedTuple):
    """Panels that need no more bisection."""

    origin: Indices  # [panel]: the given interval from which each was cut
    starts: Array  # [panel]
    nodes: Array  # [panel, node]
    weighted: Array  # [panel, node, column]: the integrand times the quadrature weights


def refine(f: Integrand, low: Array, high: Array, jointly: bool = False) -> Iterator[Panels]:
    """Bisect intervals until each integral agrees with the sum over its halves.

    This yields the finished panels of each level. The accuracy is relative to each column, or
    `jointly` to the largest: a moment that should be zero is all rounding, and never converges.
    """
    axis = None if jointly else 0
    origin = np.arange(len(low))
    wholes = _integrals(f, low, high)
    scale = abs(wholes).max(axis)
    for level in range(1, _MOST_BISECTIONS + 1):
        # All left halves come first, and then all right halves.
        count = len(wholes)
        middle = (low + high) / 2
        low = np.concatenate([low, middle])
        high = np.concatenate([middle, high])
        origin = np.concatenate([origin, origin])
        x, weighted = _sample(f, low, high)
        halves = weighted.sum(axis=1)

        scale = np.maximum(scale, abs(halves).max(axis))
        error = abs(halves[:count] + halves[count:] - wholes)
        tolerance = _RELATIVE_TOLERANCE * scale + _ABSOLUTE_TOLERANCE
        rough = np.tile((error > tolerance).any(axis=1), 2)
        values_in_next_level = 2 * weighted[0].size * rough.sum()
        if level == _MOST_BISECTIONS or values_in_next_level > _MOST_VALUES:
            rough[:] = False

        done = ~rough
        yield Panels(origin=origin[done], starts=low[done], nodes=x[done], weighted=weighted[done])
        if not rough.any():
            return
        low = low[rough]
        high = high[rough]
        origin = origin[rough]
        wholes = halves[rough]


def cut_at(low: Array, high: Array, breaks: Array) -> tuple[Indices, Array, Array]:
    """Cut the intervals from `low` to `high` into pieces at the ascending points `breaks`.

    Returns for each piece the interval that owns it, its start and its end.
    """
    # Gap k lies between the breaks k − 1 and k. The outer gaps have no end.
    gap_edges = np.concatenate([[-np.inf], breaks, [np.inf]])
    first_gap = np.searchsorted(breaks, low, "right")
    last_gap = np.searchsorted(breaks, high, "left")
    piece_counts = np.maximum(last_gap - first_gap, 0) + 1
    first_piece = np.cumsum(piece_counts) - piece_counts

    owner = np.repeat(np.arange(len(low)), piece_counts)
    gap = first_gap[owner] + np.arange(len(owner)) - first_piece[owner]
    starts = np.maximum(low[owner], gap_edges[gap])
    ends = np.minimum(high[owner], gap_edges[gap + 1])
    return owner, starts, ends


def summed(values: Array, owner: Indices) -> Array:
    """The sums [interval, ...] of values [piece, ...] over the pieces that `cut_at` made."""
    intervals = owner[-1] + 1
    if intervals == len(owner):  # nothing was cut
        return values
    first_piece = np.searchsorted(owner, np.arange(intervals))
    return np.add.reduceat(values, first_piece)


def averages(f: Integrand, spans: Array, breaks: Array, degree: int = 0) -> Array:
    """The means of f·P_j over intervals, as [interval, j, column]. They are first cut at `breaks`.

    A row of `spans` [interval, 4] holds the two ends of the interval, and then those of the range
    that the Legendre polynomial P_j takes as [−1, 1].
    """
    low, high, range_start, range_end = spans.T
    range_width = range_end - range_start
    owner, starts, ends = cut_at(low, high, breaks)
    levels = list(refine(f, starts, ends, jointly=True))
    columns = levels[0].weighted.shape[-1]
    integrals = np.zeros((len(low), degree + 1, columns))
    for panels in levels:
        interval = owner[panels.origin]
        xi = 2 * (panels.nodes - range_start[interval, None]) / range_width[interval, None] - 1
        legendre = LEGENDRE.at(xi, degree).swapaxes(1, 2)
        np.add.at(integrals, interval, legendre @ panels.weighted)
    return np.asarray(integrals / (high - low)[:, None, None])


def find_breaks(f: Integrand, low: float, high: float) -> Array:
    """Few ascending points at which to cut a range, so that `refine` sees every narrow feature.

    f is integrated once on many fine panels. Starting from the whole range, a coarse panel is
    bisected wherever its own rule misses the sum over the fine panels within it.
    """
    edges = np.linspace(low, high, _SEARCH_PANELS + 1)
    fine = _integrals(f, edges[:-1], edges[1:])
    tolerance = _SEARCH_TOLERANCE * abs(fine).sum(axis=0) + _ABSOLUTE_TOLERANCE
    breaks = [edges[[0, -1]]]
    # A coarse panel is `size` fine panels, from one of `starts` on.
    starts = np.zeros(1, int)
    size = _SEARCH_PANELS
    while size > 1 and len(starts):
        accurate = fine.reshape(-1, size, fine.shape[1])[starts // size].sum(axis=1)
        coarse = _integrals(f, edges[starts], edges[starts + size])
        misses = (abs(coarse - accurate) > tolerance).any(axis=1)
        starts = starts[misses]
        size //= 2
        middles = starts + size
        breaks.append(edges[middles])
        starts = np.concatenate([starts, middles])
    if len(starts):  # in these fine panels, a single node may be all that sees the feature
        nodes, _ = rule(edges[starts], edges[starts + 1])
        breaks.append(nodes[:, 1:-1].ravel())
    return np.unique(np.concatenate(breaks))
