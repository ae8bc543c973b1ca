"""The order and the error of a scheme, from its solutions on several grids alone.

If the error on cells of width h is C hᵖ, two solutions differ by C (h₁ᵖ − h₂ᵖ). The model's own
error is in both, and cancels. The ratio of two such changes gives p, and then either gives C.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

_GREATEST_ORDER = 20  # a change that falls or grows faster follows no power of h


def observed_order(cells: Sequence[int], changes: Sequence[float]) -> float:
    """The order p from three ascending counts of cells and the two changes between them, or NaN.

    It solves (h₁ᵖ − h₂ᵖ)/(h₂ᵖ − h₃ᵖ) = changes[0]/changes[1]. If the cells double, p is the
    logarithm of that ratio to the base 2. It is zero or less if the solutions do not converge.
    """
    if not all(change > 0 for change in changes):
        return math.nan
    first, second = np.diff(np.log(cells))

    def residual(p: float) -> float:  # which rises with p, and has no 0/0 at p = 0
        ratio = first * exprel(p * first) / (second * exprel(-p * second))
        return math.log(ratio * changes[1] / changes[0])

    if not residual(-_GREATEST_ORDER) < 0 < residual(_GREATEST_ORDER):
        return math.nan
    return float(brentq(residual, -_GREATEST_ORDER, _GREATEST_ORDER))


def observed_orders(cells: Sequence[int], changes: Sequence[float]) -> list[float]:
    """The order [grid] from each grid and the two before it. `changes` [grid − 1] lie between."""
    triples = range(len(cells) - 2)
    return [math.nan] * 2 + [observed_order(cells[i : i + 3], changes[i : i + 2]) for i in triples]


def estimated_errors(cells: Sequence[int], changes: Sequence[float]) -> list[float]:
    """The error C hᵖ [grid], each from the three finest grids that begin at it or hold it.

    It is NaN where those do not converge.
    """
    if len(cells) < 3:
        return [math.nan] * len(cells)
    errors = []
    for grid, count in enumerate(cells):
        i = min(grid, len(cells) - 3)
        p = observed_order(cells[i : i + 3], changes[i : i + 2])
        coarsest_error = changes[i] / (1 - (cells[i] / cells[i + 1]) ** p) if p > 0 else math.nan
        errors.append(coarsest_error * (cells[i] / count) ** p)
    return errors
