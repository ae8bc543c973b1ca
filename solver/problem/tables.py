"""Measured data: tables from a file, and SciPy's interpolators."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, cast

import numpy as np

from kershaw.errors import DataWarning, ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem import formula
from kershaw.solver.problem.formula import Term, Values

MAX_POINTS = 100_000
_ROUNDING = 1e-7  # of its range, by which a table may fall short: that of single precision


@dataclass(frozen=True)
class Table:
    """Values at ascending points of one variable, linear in between. A point twice is a jump."""

    variable: str
    points: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, given: Mapping[Any, Any], arguments: tuple[str, ...]) -> "Table":
        """From a mapping such as {"z": [0, 1], "values": [2, 3]}."""
        columns = {formula.key(word): column for word, column in given.items()}
        names = [name for name in arguments if name in columns]
        if len(given) != 2 or len(names) != 1 or "values" not in columns:
            raise ProblemError(
                f"a table has two keys, 'values' and one of {', '.join(arguments)}, "
                f"not {', '.join(map(str, given))[:80] or 'none'}"
            )
        name = names[0]
        points, values = _column(name, columns[name]), _column("values", columns["values"])
        if len(points) != len(values):
            raise ProblemError(f"the table has {len(points)} {name} but {len(values)} values")
        for index in np.flatnonzero(values < 0)[:1]:
            raise ProblemError(
                f"the value {values[index]:.6g} is negative at {name} = {points[index]:.6g}"
            )
        direction = 1 if points[-1] > points[0] else -1
        steps = direction * np.diff(points)
        wrong = (
            (steps < 0) | (steps + np.r_[0, steps[:-1]] == 0) | (steps + np.r_[steps[1:], 0] == 0)
        )
        for index in np.flatnonzero(wrong)[:1]:
            raise ProblemError(
                f"{name} must rise or fall throughout, and only an inner point may stand twice, "
                f"but {points[index + 1]:.9g} follows {points[index]:.9g}"
            )
        return cls(name, *(tuple(x[::direction].tolist()) for x in (points, values)))

    @property
    def stored(self) -> dict[str, list[float]]:
        """As plain data."""
        return {self.variable: list(self.points), "values": list(self.values)}

    @cached_property
    def term(self) -> Term:
        """The table as a function."""
        name, points, values = self.variable, np.array(self.points), np.array(self.values)
        return Term(
            frozenset([name]), lambda at: np.interp(at[name], points, values), {name: points}
        )

    def require_covers(self, span: Range) -> None:
        """Nothing is extrapolated, but a pulse that starts or ends with 0 stays 0."""
        pulse, (first, last) = self.variable == "t", (self.points[0], self.points[-1])
        start = -np.inf if pulse and self.values[0] == 0 else first
        end = np.inf if pulse and self.values[-1] == 0 else last
        if not _covers((start, end), span):
            raise ProblemError(
                f"the table gives {self.variable} from {first:.9g} to {last:.9g}, "
                f"but is needed from {span[0]:.9g} to {span[1]:.9g}"
            )


def _covers(given: Range, needed: Range) -> bool:
    slack = _ROUNDING * (needed[1] - needed[0])
    return given[0] <= needed[0] + slack and needed[1] - slack <= given[1]


def _column(name: str, given: Any) -> Array:
    entries = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    if not isinstance(entries, Sequence) or isinstance(entries, str | bytes) or len(entries) < 2:
        raise ProblemError(f"{name}: expected a list of two numbers or more")
    if len(entries) > MAX_POINTS:
        raise ProblemError(f"the table has more than the limit of {MAX_POINTS:,} points")
    if np.ma.is_masked(given):
        raise ProblemError(f"{name}: some entries are masked")
    numbers = [formula.number(entry) for entry in entries]
    for index, entry in enumerate(numbers, start=1):
        if isinstance(entry, bool) or not (
            isinstance(entry, Real) and abs(cast(float, entry)) <= 1e250
        ):
            raise ProblemError(f"{name} {index}: expected a finite number, not {str(entry)[:40]!r}")
    return np.array(numbers, dtype=float)


def is_interpolator(given: Any) -> bool:
    """Whether it is one of SciPy's."""
    return any(x.__module__.startswith("scipy.interpolate") for x in type(given).__mro__)


def interpolator(given: Callable[..., Any], arguments: tuple[str, ...]) -> Term:
    """It names no variable. So one of them is z, else mu, else t, and several are all in order."""
    axes, stacked = _axes(given)
    names = arguments
    if len(axes) == 1:
        names = (next(name for name in ("z", "mu", "t") if name in arguments),)
    if len(axes) != len(names) or (names == ("mu",) and abs(axes[0]).max() > 1 + _ROUNDING):
        raise ProblemError(
            "cannot tell what this interpolator is a function of: name its variables, "
            f"as in lambda {arguments[0]}: f({arguments[0]})"
        )
    if max(map(len, axes)) > MAX_POINTS:
        raise ProblemError(f"the interpolator has more than the limit of {MAX_POINTS:,} points")

    def evaluate(values: Values) -> Any:
        at = np.broadcast_arrays(*(_within(values[x], y) for x, y in zip(names, axes, strict=True)))
        flat = [x.ravel() for x in at]
        try:
            result = given(np.column_stack(flat)) if stacked else getattr(given, "ev", given)(*flat)
            return np.reshape(result, at[0].shape).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ProblemError(f"the interpolator of {', '.join(names)} failed: {error}") from None

    return Term(frozenset(names), evaluate, dict(zip(names, axes, strict=True)))


def warn_beyond(given: Any, term: Term, ranges: Mapping[str, Range]) -> None:
    """Splines extrapolate unasked. Those with `bounds_error` fail, or were told what to do."""
    for name, knots in term.knots.items() if not hasattr(given, "bounds_error") else ():
        if not _covers((knots[0], knots[-1]), ranges[name]):
            warnings.warn(
                f"an interpolator is given from {knots[0]:.6g} to {knots[-1]:.6g}, but is used for "
                f"{name} from {ranges[name][0]:.6g} to {ranges[name][1]:.6g}, so it extrapolates",
                DataWarning,
                stacklevel=1,
            )


def _axes(given: Any) -> tuple[list[Array], bool]:
    """The knots of each variable, and whether it takes its points as rows."""
    if hasattr(given, "grid"):
        return [np.unique(x).astype(float) for x in given.grid], True
    found: Any = given.get_knots() if hasattr(given, "get_knots") else None
    for name in "x", "t", "xi":
        found = getattr(given, name, None) if found is None else found
    axes = found if isinstance(found, tuple | list) else [found] if np.ndim(found) == 1 else []
    return [np.unique(x).astype(float) for x in axes], False


def _within(x: Any, knots: Array) -> Any:
    """Points that only rounding has put beyond the ends are at the ends."""
    clipped = np.clip(x, knots[0], knots[-1])
    return np.where(abs(x - clipped) <= _ROUNDING * (knots[-1] - knots[0]), clipped, x)
