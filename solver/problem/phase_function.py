"""A phase function as it is published: a table over the angle of scattering, or its cosine."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import MAX_ORDER, Array
from kershaw.solver.moments.space import Space
from kershaw.solver.problem.collision_operator import MOST_TERMS, Scattering
from kershaw.solver.problem.phase_integrals import PhaseCurve
from kershaw.solver.problem.tables import Table

_RANGES = {"angle": (0.0, 180.0), "mu": (-1.0, 1.0)}
# An end may be off by this fraction of the range, as after a sum of steps. Other tables may be off
# by more, but a cosine of 1 − 1e-7 leaves out 0.03°, which can hold much of a peak.
_END_ROUNDING = 1e-12
_PRINTED_PI = 0.01  # by which an angle may differ from π, to be recognised as radians
_MOST_POINTS = 20_000  # enough for steps of 0.01°; each direction of the radiance visits them all
_LEAST_INTEGRAL = 1e-100  # relative to the peak: far below any real one, and far from underflow

# A table has kinks, so its g_l fall only as a power of l. The second half of its series fades out,
# and is where they stay below this. A half-range moment then errs by far less, as the terms cancel.
_FADED_COEFFICIENTS = 1e-5
_LEAST_TERMS = 2 ** (2 * MAX_ORDER).bit_length()  # so that no g_l of a full-range model fades
_CACHED = 1024  # tables whose integrals are kept; a sweep must not fill the memory


def _table_of(given: object) -> Table:
    """A checked table from a mapping such as {"angle": [0, 180], "values": [3, 1]}."""
    if not isinstance(given, Mapping):
        raise ProblemError(
            "expected a table such as { angle = [0, 30, 180], values = [9, 2, 1] }, "
            "or one over the cosine mu"
        )
    table = Table.of(given, tuple(_RANGES))
    if len(table.points) > _MOST_POINTS:
        raise ProblemError(
            f"the table has {len(table.points):,} points, but the limit for a phase function is "
            f"{_MOST_POINTS:,}: thin it out where it is smooth"
        )
    table = _with_exact_ends(table)
    _require_distinct(table)
    if not any(table.values) or _curve(table).integral < _LEAST_INTEGRAL:
        raise ProblemError("the integral of the table is zero, so it cannot be normalised")
    return table


def _with_exact_ends(table: Table) -> Table:
    """The table from end to end of its variable's range. Any other extent is refused."""
    low, high = _RANGES[table.variable]
    first, *inner, last = table.points
    if max(abs(first - low), abs(last - high)) <= _END_ROUNDING * (high - low):
        return replace(table, points=(low, *np.clip(inner, low, high).tolist(), high))

    if table.variable == "angle" and abs(last - math.pi) < _PRINTED_PI:
        remedy = "these look like radians, so give them in degrees"
    elif table.variable == "angle" and first < 0 < last <= 1:
        remedy = "these look like cosines, so call them mu"
    elif table.variable == "mu" and first >= 0 and last > math.pi - _PRINTED_PI:
        remedy = "these look like angles, so call them angle, and give them in degrees"
    elif first < low or last > high:
        remedy = "leave out the points beyond"
    else:
        remedy = "add a value at each missing end, since nothing is extrapolated"
    raise ProblemError(
        f"the table gives {table.variable} from {first:.15g} to {last:.15g}, "
        f"but must go from {low:g} to {high:g}: {remedy}"
    )


def _require_distinct(table: Table) -> None:
    """Refuse a point that stands twice. In a phase function that is a slip, and not a jump."""
    repeated = np.flatnonzero(np.diff(table.points) == 0)
    if len(repeated):
        raise ProblemError(
            f"{table.variable} = {table.points[repeated[0]]:.15g} stands twice, but a phase "
            "function has one value at each point: drop one, or give more digits"
        )


class PhaseFunction(Scattering):
    """A table of any scale, linear in the angle in degrees or in its cosine."""

    phase_function: Annotated[
        Any, pydantic.PlainValidator(_table_of), pydantic.PlainSerializer(lambda t: t.stored)
    ]

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates 1 − g_l, as [moment]."""
        return 1 - _curve(self.phase_function).legendre(order + 1)

    @property
    def has_kernel(self) -> bool:
        """Always true, since the kernel is the phase function's mean over the azimuth."""
        return True

    def series(self) -> tuple[Array, float]:
        """The g_l until they are small. What is left of a narrower peak is the tail.

        The second half fades into the tail, since an abrupt end would ripple in all directions.
        """
        return _series(self.phase_function)

    def gains(self, space: Space, beams: tuple[float, ...], mu: Array, legendre: Array) -> Array:
        """The gains [f, direction]. Those of the beams come from the table itself.

        The series serves for the polynomials. For a beam it would have to give p at single angles,
        where the ripples from a peak can be far greater than p.
        """
        curve = _curve(self.phase_function)
        of_beams = [curve.kernel(mu, mu_in) for mu_in in beams]
        return np.vstack([super().gains(space, (), mu, legendre), *of_beams])


@lru_cache(maxsize=_CACHED)
def _curve(table: Table) -> PhaseCurve:
    """A table over the angle in radians, and with a peak of one."""
    points = np.array(table.points)
    values = np.array(table.values) / max(table.values)
    if table.variable == "mu":
        return PhaseCurve(np.arccos(points[::-1]), values[::-1], linear_in_cosine=True)
    return PhaseCurve(np.radians(points), values, linear_in_cosine=False)


@lru_cache(maxsize=_CACHED)
def _series(table: Table) -> tuple[Array, float]:
    """`PhaseFunction.series` of a table."""
    curve = _curve(table)
    g = curve.legendre(_LEAST_TERMS)
    while abs(g[len(g) // 2 :]).max() > _FADED_COEFFICIENTS and len(g) < MOST_TERMS:
        g = curve.legendre(2 * len(g))

    # A peak straight ahead adds alike to the last even and odd g_l, and one straight back with
    # opposite signs. The tail is the greater of the two.
    even, odd = g[-2:]
    ahead = max((even + odd) / 2, 0.0)
    back = max((even - odd) / 2, 0.0)
    tail = float(ahead if ahead >= back else -back)

    degrees = np.arange(len(g))
    of_tail = abs(tail) * np.copysign(1, tail) ** degrees
    faded = np.cos(np.pi * np.maximum(degrees / len(g), 0.5)) ** 2  # 0 in the first half, then to 1
    return g + faded * (of_tail - g), tail
