"""Measured data, given as a table of points and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import cast

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem import formula
from kershaw.solver.problem.formula import Term, Values

MAX_POINTS = 100_000
LARGEST = 1e250  # of any datum; it leaves room for sums and for division by a cell's width
# Data may fall short of their range by this fraction of it, the rounding of single precision.
RANGE_ROUNDING = 1e-7


@dataclass(frozen=True)
class Table:
    """Values at ascending points of one variable, linear in between. A point twice is a jump."""

    variable: str
    points: tuple[float, ...]
    values: tuple[float, ...]
    heading: str = field(default="", compare=False)  # the variable as the user has spelled it

    @classmethod
    def of(cls, given: Mapping[str, object], arguments: tuple[str, ...]) -> "Table":
        """A checked table from a mapping such as {"z": [0, 1], "values": [2, 3]}."""

        def name_of(word: object) -> str:
            return str(word).strip() if str(word).strip() in arguments else formula.key(word)

        columns = {name_of(word): column for word, column in given.items()}
        spellings = (*arguments, formula.RADIUS) if "z" in arguments else arguments
        names = [name for name in spellings if name in columns]
        if len(given) != 2 or len(names) != 1 or "values" not in columns:
            raise ProblemError(
                f"a table has two keys, 'values' and one of {', '.join(arguments)}, "
                f"not {', '.join(map(str, given))[:80] or 'none'}"
            )
        name = names[0]
        points = _column(name, columns[name])
        values = _column("values", columns["values"])
        if len(points) != len(values):
            raise ProblemError(f"the table has {len(points)} {name} but {len(values)} values")
        _require_not_negative(name, points, values)
        if name == formula.TEMPERATURE and points.min() < 0:
            raise ProblemError(f"T: a temperature cannot be negative, as {points.min():.6g} is")
        direction = 1 if points[-1] > points[0] else -1
        _require_monotonic(name, points, direction)
        return cls(
            variable="z" if name == formula.RADIUS else name,
            points=tuple(points[::direction].tolist()),
            values=tuple(values[::direction].tolist()),
            heading=next(str(word) for word in given if name_of(word) == name),
        )

    @property
    def stored(self) -> dict[str, list[float]]:
        """The table as plain data, in the form that `of` takes."""
        return {self.variable: list(self.points), "values": list(self.values)}

    @cached_property
    def term(self) -> Term:
        """The table as a function of its variable."""
        name = self.variable
        points = np.array(self.points)
        values = np.array(self.values)

        def interpolate(at: Values) -> Array:
            return np.asarray(np.interp(at[name], points, values))

        return Term(variables=frozenset([name]), evaluate=interpolate, knots={name: points})

    def require_covers(self, span: Range) -> None:
        """Refuse to extrapolate, except that a pulse which starts or ends with 0 stays 0."""
        first = self.points[0]
        last = self.points[-1]
        is_pulse = self.variable == "t"
        start = -np.inf if is_pulse and self.values[0] == 0 else first
        end = np.inf if is_pulse and self.values[-1] == 0 else last
        if not covers((start, end), span):
            raise ProblemError(
                f"the table gives {self.variable} from {first:.9g} to {last:.9g}, "
                f"but is needed from {span[0]:.9g} to {span[1]:.9g}"
            )


def covers(given: Range, needed: Range) -> bool:
    """Whether the given range holds the needed one, up to rounding."""
    slack = RANGE_ROUNDING * (needed[1] - needed[0])
    return given[0] <= needed[0] + slack and needed[1] - slack <= given[1]


def _column(name: str, given: object) -> Array:
    """One column of a table, checked to be a list of finite numbers."""
    entries = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    if not isinstance(entries, Sequence) or isinstance(entries, str | bytes) or len(entries) < 2:
        raise ProblemError(f"{name}: expected a list of two numbers or more")
    if len(entries) > MAX_POINTS:
        raise ProblemError(f"the table has more than the limit of {MAX_POINTS:,} points")
    if np.ma.is_masked(given):
        raise ProblemError(f"{name}: some entries are masked")
    numbers = [formula.number(entry) for entry in entries]
    for index, entry in enumerate(numbers, start=1):
        is_real = isinstance(entry, Real) and not isinstance(entry, bool)
        if not (is_real and abs(cast(float, entry)) <= LARGEST):
            raise ProblemError(f"{name} {index}: expected a finite number, not {str(entry)[:40]!r}")
    return np.array(numbers, dtype=float)


def _require_not_negative(name: str, points: Array, values: Array) -> None:
    """Refuse a table with a negative value, and name the first."""
    negative = values < 0
    if negative.any():
        first = negative.argmax()
        raise ProblemError(
            f"the value {values[first]:.6g} is negative at {name} = {points[first]:.6g}"
        )


def _require_monotonic(name: str, points: Array, direction: int) -> None:
    """Refuse points that turn back, and a jump that lacks a step of some width on either side."""
    steps = direction * np.diff(points)
    step_before = np.r_[0, steps[:-1]]
    step_after = np.r_[steps[1:], 0]
    wrong = (steps < 0) | (steps + step_before == 0) | (steps + step_after == 0)
    if wrong.any():
        first = wrong.argmax()
        jumps = "" if steps[first] else ", and only an inner point may stand twice"
        raise ProblemError(
            f"{name} must rise or fall throughout{jumps}, "
            f"but {points[first + 1]:.9g} follows {points[first]:.9g}"
        )
