"""The values of a user's function at many points, whether or not it was written for arrays.

A function means what it gives at a single point. One call on whole arrays is far faster, but it may
give something else without failing: `np.max([z, 1 - z])` takes the maximum over all points too.
So the result of such a call is checked before it is used.

Points are passed as an array [variable, point], and the function takes one argument for each row.
"""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Indices, Mask
from kershaw.solver.moments.states import precision
from kershaw.solver.problem.parameters import UserFunction

# Two calls may round differently, for example by summing in another order. They agree if they are
# within this relative tolerance, or within so many units in the last place of the greatest value.
_RELATIVE_TOLERANCE = 1e-9
_ULPS = 16
_ROUTINE_POINTS = 3  # that every check takes, beside the extremes; few, as each step may need one
_LEAST_THOROUGH_POINTS = 64  # so that the coarse grids of one variable are checked in full
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples never fall into step with a grid


class ArrayCalls:
    """Calls of one function on whole arrays, for as long as their results prove right.

    Each result is compared with calls at a few single points. The check is thorough for the first
    calls of the greatest size so far. So it covers the searches for narrow features, which span the
    whole range and come before any integral.
    """

    def __init__(self) -> None:
        self._trusted = True
        self._large_size = 0  # the number of points from which on a call is checked thoroughly
        self._thorough_checks_left = 0

    def values(self, function: UserFunction, points: Array) -> Array | None:
        """The values [point], or None if the function must be called at each point in turn."""
        if not (self._trusted and points.size):
            return None
        with suppress(Exception):  # a real fault shows again at a single point
            result = _on_arrays(function, points)
            if self._is_right(result, function, points):
                return result.astype(float, copy=False)
        self._trusted = False
        return None

    def _is_right(self, result: Array, function: UserFunction, points: Array) -> bool:
        """Whether a result [point] stays the same when the function gets fewer points at once."""
        size = len(result)
        if size > 2 * self._large_size:
            self._large_size = size
            self._thorough_checks_left = len(points)  # each variable has a search of its own

        count = _ROUTINE_POINTS
        if size >= self._large_size and self._thorough_checks_left > 0:
            self._thorough_checks_left -= 1
            # Calls on short runs of points cost little, and yet they test every value.
            runs = np.array_split(points, math.isqrt(size), axis=1)
            if not agree(result, np.concatenate([_on_arrays(function, run) for run in runs])).all():
                return False
            count = max(math.isqrt(size), _LEAST_THOROUGH_POINTS)

        chosen = [result.argmin(), result.argmax(), *_scattered(count, size)]
        # NumPy's numbers follow the same rules as its arrays, where Python's take ~True as −2.
        singly = [at_one_point(function, point) for point in points.T[chosen]]
        return bool(agree(result[chosen], np.array(singly)).all())


def at_each_point(function: UserFunction, points: Array) -> Array:
    """The values [point] from one call for each point, with Python's numbers."""
    return np.array([at_one_point(function, point) for point in points.T.tolist()], dtype=float)


def at_one_point(function: UserFunction, point: Iterable[float]) -> float:
    """The value at one point. A function that refuses numbers gets arrays of length one."""
    try:
        value = function(*point)
    except Exception as error:
        try:
            value = function(*(np.array([coordinate]) for coordinate in point))
        except Exception:
            raise error from None
    return value if isinstance(value, float) else _one_number(value)


def agree(values: Array, others: Array) -> Mask:
    """Whether values [point] equal the others, up to the rounding of their type."""
    epsilon = float(np.finfo(precision(values)).eps)
    values = values.astype(float, copy=False)
    sizes = np.where(np.isfinite(values), abs(values), 0.0)
    tolerance = _RELATIVE_TOLERANCE * sizes + _ULPS * epsilon * sizes.max()
    both_nan = np.isnan(values) & np.isnan(others)
    return np.asarray((abs(values - others) <= tolerance) | (values == others) | both_nan)


def _on_arrays(function: UserFunction, points: Array) -> Array:
    """The result [point] of one call, in its own type. The function gets copies to work on."""
    result = function(*points.copy())
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or np.ma.is_masked(result):
        raise TypeError("the result is not an array of real numbers")
    return values.reshape(points.shape[1])  # which fails unless each point has one value


def _one_number(result: object) -> float:
    """The result of a call at one point, which must be a real number or hold just one."""
    values = np.asarray(result)
    if values.size != 1:
        raise ProblemError(f"the callable must give one number for a point, not {values.size}")
    if np.ma.is_masked(result):
        return math.nan
    value = values.item()
    if value is None or isinstance(value, complex | str | bytes):
        raise ProblemError(f"the callable must give a real number, not {repr(value)[:40]}")
    return float(value)


def _scattered(count: int, size: int) -> Indices:
    """So many indices below `size`, spread evenly but with no period, or else all of them."""
    if size <= count:
        return np.arange(size)
    fractions = np.arange(1, count + 1) * _GOLDEN_RATIO % 1
    return (size * fractions).astype(np.intp)
