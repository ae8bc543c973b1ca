"""SciPy's interpolators as terms, with their knots and the ranges on which they hold."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.formula import TEMPERATURE, Term, Values
from kershaw.solver.problem.tables import MAX_POINTS, RANGE_ROUNDING, covers

Interpolator: TypeAlias = Any  # SciPy's classes share no base and no interface

# Two pieces are one polynomial if they agree to this fraction of their values. It leaves room for
# the rounding that grows when a piece is continued over several others.
_SAME_POLYNOMIAL = 1e-8


class _Description(NamedTuple):
    """What the solver needs to know of an interpolator."""

    knots: list[Array]  # for each variable, the points of the data; the outer ones bound its range
    at: Callable[[Array], Array]  # the values [point] at points [point, variable]
    scattered: bool = False  # whether the points form no grid, so that kinks may lie anywhere


def is_interpolator(given: object) -> bool:
    """Whether an object is one of SciPy's interpolators, or derives from one."""
    return bool(_scipy_classes(given))


def interpolator_term(interpolator: Interpolator, arguments: tuple[str, ...]) -> Term:
    """The term of an interpolator that stands for a function of `arguments`."""
    description = _describe(interpolator)
    knots = [np.unique(axis).astype(float) for axis in description.knots]
    names = _variables(knots, arguments)
    if max(map(len, knots)) > MAX_POINTS:
        raise ProblemError(f"the interpolator has more than the limit of {MAX_POINTS:,} points")
    knots_by_name = dict(zip(names, knots, strict=True))

    def evaluate(values: Values) -> Array:
        snapped = [_snap_to_ends(values[name], knots_by_name[name]) for name in names]
        points = np.stack(np.broadcast_arrays(*snapped), axis=-1)
        try:
            # Some classes build a matrix of all points by all knots, so they get a few at a time.
            result = np.asarray(in_chunks(description.at, points.reshape(-1, len(names))))
            return result.reshape(points.shape[:-1]).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ProblemError(f"the interpolator of {', '.join(names)} failed: {error}") from None

    def warning(ranges: Mapping[str, Range]) -> str:
        return _extrapolation(knots_by_name, ranges) if _extrapolates(interpolator) else ""

    return Term(
        variables=frozenset(names),
        evaluate=evaluate,
        knots={} if description.scattered else knots_by_name,
        warning=warning,
    )


def _scipy_classes(given: object) -> set[str]:
    """The names of an object's classes in `scipy.interpolate`, which is slow to import."""
    bases = type(given).__mro__
    return {base.__name__ for base in bases if base.__module__.startswith("scipy.interpolate")}


def _describe(f: Interpolator) -> _Description:
    """The knots of an interpolator and the way to call it. An unknown class has no knots."""
    classes = _scipy_classes(f)

    def by_columns(points: Array) -> Array:
        return np.asarray(f(*points.T))

    if classes & {"PPoly", "BPoly"}:
        return _Description([_breakpoints(f)], by_columns)
    if "BSpline" in classes:
        return _Description([_base_knots(f.t, f.k)], by_columns)
    if "UnivariateSpline" in classes:
        return _Description([f.get_knots()], by_columns)
    if "interp1d" in classes:
        return _Description([f.x], by_columns)
    if classes & {"BarycentricInterpolator", "KroghInterpolator"}:
        return _Description([f.xi], by_columns)
    if classes & {"AAA", "FloaterHormannInterpolator"}:  # no public attribute holds their data
        kept = [getattr(f, name) for name in ("_points", "_support_points") if hasattr(f, name)]
        return _Description(kept[:1], by_columns)
    if "RegularGridInterpolator" in classes:
        return _Description(list(f.grid), f)
    if "NdPPoly" in classes:
        return _Description(list(f.x), f)
    if "NdBSpline" in classes:
        return _Description(list(map(_base_knots, f.t, f.k)), f)
    if "_BivariateSplineBase" in classes:
        return _Description(list(f.get_knots()), lambda points: f(*points.T, grid=False))
    if "Rbf" in classes:
        return _Description(list(f.xi), by_columns, scattered=len(f.xi) > 1)
    if "RBFInterpolator" in classes:
        return _Description(list(f.y.T), f, scattered=f.y.shape[1] > 1)
    if "NDInterpolatorBase" in classes:
        points = f.points if f.scale is None else f.points * f.scale + f.offset
        return _Description(list(points.T), f, scattered=True)
    return _Description([], f)


def _base_knots(knots: Array, degree: int) -> Array:
    """The knots t[k] … t[n] of a B-spline of degree k with n coefficients, where it holds."""
    return knots[degree : len(knots) - degree]


def _breakpoints(f: Interpolator) -> Array:
    """The breakpoints between which a piecewise polynomial holds.

    `PPoly.from_spline` keeps the k outer knots on each side of a B-spline, and fills the pieces
    between them by extrapolation. Its only trace is that these pieces repeat the next inner one.
    """
    from scipy.interpolate import BPoly, PPoly

    breakpoints = np.asarray(f.x)
    degree = len(f.c) - 1
    inner = _base_knots(breakpoints, degree)
    fitted_to_data = "CubicHermiteSpline" in _scipy_classes(f)
    if fitted_to_data or degree == 0 or len(inner) < 2:
        return breakpoints
    # Not `construct_fast`, which in SciPy 1.18 reads Bernstein coefficients as those of powers.
    same_basis = BPoly if isinstance(f, BPoly) else PPoly
    continued = same_basis(f.c[:, degree:-degree], inner, extrapolate=True)
    outer_starts = np.r_[breakpoints[:degree], breakpoints[-degree - 1 : -1]]
    outer_ends = np.r_[breakpoints[1 : degree + 1], breakpoints[-degree:]]
    points = np.linspace(outer_starts, outer_ends, degree + 3)[1:-1]  # enough to fix each piece
    values = f(points)
    repeats = abs(continued(points) - values).max() <= _SAME_POLYNOMIAL * abs(values).max()
    return inner if repeats else breakpoints


def _variables(knots: list[Array], arguments: tuple[str, ...]) -> tuple[str, ...]:
    """The variables of an interpolator: one is z, else μ, else t; several are all, in order.

    In a plane, two are x and y, and one could be any. In matter, one could be z or T.
    """
    names = arguments
    if "x" in arguments:
        names = ("x", "y") if len(knots) == 2 else arguments
    elif len(knots) == 1 and TEMPERATURE not in arguments:
        names = (next(name for name in ("z", "mu", "t") if name in arguments),)
    if len(knots) != len(names) or (names == ("mu",) and abs(knots[0]).max() > 1 + RANGE_ROUNDING):
        raise ProblemError(
            "cannot tell what this interpolator is a function of: name its variables, by calling "
            f"it from a lambda whose parameters are those of {', '.join(arguments)} that it takes"
        )
    return names


def _extrapolates(f: Interpolator) -> bool:
    """Whether an interpolator makes up values beyond its range, with no period or fill value."""
    classes = _scipy_classes(f)
    if "interp1d" in classes:
        return isinstance(f.fill_value, str)  # which is "extrapolate"
    if "RegularGridInterpolator" in classes:
        return f.fill_value is None
    if classes & {"LinearNDInterpolator", "CloughTocher2DInterpolator"}:
        return False
    return bool(getattr(f, "extrapolate", True) != "periodic")


def _extrapolation(knots_by_name: Mapping[str, Array], ranges: Mapping[str, Range]) -> str:
    """A warning for the first variable whose range reaches beyond the knots, or ""."""
    for name, knots in knots_by_name.items():
        low, high = ranges[name]
        if not covers((knots[0], knots[-1]), (low, high)):
            return (
                f"an interpolator is given from {knots[0]:.6g} to {knots[-1]:.6g}, but is used for "
                f"{name} from {low:.6g} to {high:.6g}, so it extrapolates"
            )
    return ""


def _snap_to_ends(points: Array, knots: Array) -> Array:
    """Move the points that only rounding has put beyond the knots to the nearest end."""
    clipped = np.clip(points, knots[0], knots[-1])
    slack = RANGE_ROUNDING * (knots[-1] - knots[0])
    return np.where(abs(points - clipped) <= slack, clipped, points)
