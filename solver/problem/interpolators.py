"""SciPy's interpolators as terms, with the knots between which they are smooth."""

import warnings
from collections.abc import Mapping

import numpy as np

from kershaw.errors import DataWarning, ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.callables import UserFunction
from kershaw.solver.problem.formula import Term, Values
from kershaw.solver.problem.tables import MAX_POINTS, RANGE_ROUNDING, covers


def is_interpolator(given: object) -> bool:
    """Whether an object is one of SciPy's interpolators, or derives from one."""
    return any(base.__module__.startswith("scipy.interpolate") for base in type(given).__mro__)


def interpolator_term(interpolator: UserFunction, arguments: tuple[str, ...]) -> Term:
    """The term of an interpolator that stands for a function of `arguments`."""
    knots = _knots(interpolator)
    names = _variables(knots, arguments)
    if max(map(len, knots)) > MAX_POINTS:
        raise ProblemError(f"the interpolator has more than the limit of {MAX_POINTS:,} points")
    knots_by_name = dict(zip(names, knots, strict=True))

    def evaluate(values: Values) -> Array:
        snapped = [_snap_to_ends(values[name], knots_by_name[name]) for name in names]
        points = np.broadcast_arrays(*snapped)
        try:
            result = _interpolate(interpolator, [coordinate.ravel() for coordinate in points])
            return result.reshape(points[0].shape).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ProblemError(f"the interpolator of {', '.join(names)} failed: {error}") from None

    return Term(variables=frozenset(names), evaluate=evaluate, knots=knots_by_name)


def warn_of_extrapolation(interpolator: object, term: Term, ranges: Mapping[str, Range]) -> None:
    """Warn if a spline is used beyond its knots, where it extrapolates unasked."""
    if hasattr(interpolator, "bounds_error"):  # it fails there, or was told what to do
        return
    for name, knots in term.knots.items():
        low, high = ranges[name]
        if not covers((knots[0], knots[-1]), (low, high)):
            warnings.warn(
                f"an interpolator is given from {knots[0]:.6g} to {knots[-1]:.6g}, but is used for "
                f"{name} from {low:.6g} to {high:.6g}, so it extrapolates",
                DataWarning,
                stacklevel=1,
            )


def _variables(knots: list[Array], arguments: tuple[str, ...]) -> tuple[str, ...]:
    """The variables of an interpolator: one is z, else μ, else t; several are all, in order."""
    names = arguments
    if len(knots) == 1:
        names = (next(name for name in ("z", "mu", "t") if name in arguments),)
    if len(knots) != len(names) or (names == ("mu",) and abs(knots[0]).max() > 1 + RANGE_ROUNDING):
        raise ProblemError(
            "cannot tell what this interpolator is a function of: name its variables, "
            f"as in lambda {arguments[0]}: f({arguments[0]})"
        )
    return names


def _knots(interpolator: object) -> list[Array]:
    """The ascending knots of each variable, or an empty list if they cannot be found."""
    if hasattr(interpolator, "grid"):
        return [np.unique(axis).astype(float) for axis in interpolator.grid]
    found = interpolator.get_knots() if hasattr(interpolator, "get_knots") else None
    for attribute in "x", "t", "xi":  # of piecewise polynomials, B-splines and global polynomials
        if found is None:
            found = getattr(interpolator, attribute, None)
    if isinstance(found, tuple | list):
        return [np.unique(axis).astype(float) for axis in found]
    if found is not None and np.ndim(found) == 1:
        return [np.unique(found).astype(float)]
    return []


def _interpolate(interpolator: UserFunction, coordinates: list[Array]) -> Array:
    """The values [point] of an interpolator, from one array [point] for each variable."""
    if hasattr(interpolator, "grid"):  # it takes its points as rows
        return np.asarray(interpolator(np.column_stack(coordinates)))
    pointwise = getattr(interpolator, "ev", interpolator)  # a bivariate spline's call makes a grid
    return np.asarray(pointwise(*coordinates))


def _snap_to_ends(points: Array, knots: Array) -> Array:
    """Move the points that only rounding has put beyond the knots to the nearest end."""
    clipped = np.clip(points, knots[0], knots[-1])
    slack = RANGE_ROUNDING * (knots[-1] - knots[0])
    return np.where(abs(points - clipped) <= slack, clipped, points)
