"""A non-negative quantity, given as a number, a formula, a table, an array or a callable."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import NoReturn

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem import formula, interpolators
from kershaw.solver.problem.callables import callable_term
from kershaw.solver.problem.formula import Term, Values, combine
from kershaw.solver.problem.parameters import UserFunction, parameter_names, takes_radius
from kershaw.solver.problem.rasters import Raster
from kershaw.solver.problem.tables import LARGEST, Table

STORED_CALLABLE = "<Python callable>"  # what a saved problem holds in place of one
# A negative value within this fraction of the greatest is the rounding of some tens of operations.
_NEGATIVE_ROUNDING = 1e-14

Given = float | str | Table | Raster | UserFunction


@dataclass(frozen=True)
class Field:
    """What the user has `given`, as a function of `arguments`, such as ("t", "z", "mu")."""

    given: Given
    arguments: tuple[str, ...]
    withheld: tuple[str, ...] = field(default=(), compare=False)  # from a callable
    speed: float = 1.0  # its terms and ranges take the light time, which is the user's t times this

    @classmethod
    def of(cls, given: object, arguments: tuple[str, ...]) -> "Field":
        """A field, checked as far as it can be without knowing the range of its arguments."""
        result = cls(given=_accepted(given, arguments), arguments=arguments)
        if not result.whole.variables:
            _ = result.value  # which refuses a constant that is negative or not finite
        return result

    def without(self, *names: str) -> "Field":
        """This field with arguments withheld from its callable. Using one is a `WithheldError`."""
        return replace(self, withheld=(*self.withheld, *names)) if callable(self.given) else self

    def over(self, x: Range, y: Range) -> "Field":
        """This field in a problem on this rectangle, over which an array is spread."""
        if isinstance(self.given, Raster):
            return replace(self, given=replace(self.given, spans=(x, y)))
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @property
    def is_lost(self) -> bool:
        """Whether a callable stood here, which was not saved."""
        return self.given == STORED_CALLABLE

    @property
    def stored(self) -> float | str | dict[str, list[float]] | list[list[float]]:
        """The field as plain data."""
        if isinstance(self.given, Table | Raster):
            return self.given.stored
        return STORED_CALLABLE if callable(self.given) else self.given

    @property
    def names_radius(self) -> bool:
        """Whether the user wrote r for z, as for a sphere."""
        if callable(self.given):
            return takes_radius(self.given, self.arguments)
        text = self.given.heading if isinstance(self.given, Table) else self.given
        return isinstance(text, str) and formula.RADIUS in re.findall(r"\w+", text.lower())

    def require_covers(self, ranges: Mapping[str, Range]) -> None:
        """Refuse a table that does not reach across the ranges."""
        if isinstance(self.given, Table):
            needed = formula.in_users_time(ranges, self.speed)
            self.given.require_covers(needed[self.given.variable])

    def warning(self, ranges: Mapping[str, Range]) -> str:
        """What a run over these ranges should warn of, such as extrapolation, or ""."""
        if isinstance(self.given, str) and self.given != STORED_CALLABLE:
            # A constant part that overflows can turn the whole into a zero, which is a valid value.
            return self.capitals_warning or formula.overflow_in(self.whole, {})
        if not callable(self.given):
            return self.capitals_warning
        sampled = self if "t" in ranges else self.without("t")
        return sampled.whole.warning(ranges)

    @property
    def capitals_warning(self) -> str:
        """How a capital letter in a formula or in a table's heading is read, or ""."""
        text = self.given.heading if isinstance(self.given, Table) else self.given
        return formula.capitals_warning(text, self.arguments) if isinstance(text, str) else ""

    @cached_property
    def value(self) -> float:
        """The value of a field that has no variables."""
        if isinstance(self.given, float) and 0 <= self.given <= LARGEST:
            return self.given
        return float(sample(self.whole, {}))

    @cached_property
    def _factors(self) -> list[Term]:
        """The terms whose product is the field. Only a formula has more than one."""
        if isinstance(self.given, Table | Raster):
            return [self.given.term]
        if callable(self.given) and interpolators.is_interpolator(self.given):
            return [interpolators.interpolator_term(self.given, self.arguments)]
        if callable(self.given):
            return [callable_term(self.given, self.arguments, self.withheld)]
        if self.given == STORED_CALLABLE:
            return [Term(variables=frozenset(self.arguments), evaluate=_refuse_unsaved_callable)]
        if isinstance(self.given, str):
            return formula.parse(self.given, self.arguments)
        return [formula.constant(self.given)]

    @cached_property
    def whole(self) -> Term:
        """The field as one term."""
        return formula.in_light_time(product(self._factors), self.speed)

    @cached_property
    def groups(self) -> list[Term]:
        """The field as a product of terms that share no variable, each averaged alone."""
        groups: list[list[Term]] = []
        for factor in self._factors:
            linked = [group for group in groups if _shares_a_variable(factor, group)]
            merged = [member for group in linked for member in group]
            groups = [group for group in groups if group not in linked]
            groups.append([*merged, factor])
        return [formula.in_light_time(product(group), self.speed) for group in groups]


def spells(given: object, name: str) -> bool:
    """Whether a user's formula, table or callable has this name, in this very letter case."""
    if isinstance(given, Field):
        given = given.given
    if isinstance(given, Table):
        given = given.heading
    if isinstance(given, Mapping):
        given = " ".join(map(str, given))
    if isinstance(given, str):
        return name in formula.names_in(given)
    if callable(given) and not interpolators.is_interpolator(given):
        return name in parameter_names(given)
    return False


def sample(term: Term, values: Values) -> Array:
    """The term at the broadcast points. Negative values are refused, unless they are rounding."""
    shape = np.broadcast_shapes(*(np.shape(x) for x in values.values()))
    with np.errstate(all="ignore"):
        result: Array = np.broadcast_to(term.evaluate(values), shape)
    least = result.min(initial=0.0)
    greatest = result.max(initial=0.0)
    if least >= 0 and greatest <= LARGEST:
        return result

    # Samples of a function may all lie near its zeros, so their scale is taken as one at least.
    least_scale = 1.0 if shape else 0.0
    scale = np.fmin(np.fmax(greatest, least_scale), LARGEST)
    valid = (result >= -_NEGATIVE_ROUNDING * scale) & (result <= LARGEST)
    if valid.all():
        return np.asarray(np.maximum(result, 0.0))

    first = tuple(np.argwhere(~valid)[0])
    point = {name: np.broadcast_to(values[name], shape)[first] for name in sorted(term.variables)}
    stated = formula.in_users_time(point, term.speed)
    message = _invalid_value_message(result[first], stated)
    overflow = formula.overflow_in(term, stated)
    raise ProblemError(f"{message}: {overflow}" if overflow else message)


def _invalid_value_message(value: float, point: Mapping[str, float]) -> str:
    """Why a value is refused, and where the field takes it."""
    if not np.isfinite(value):
        cause = "not finite"
    elif value < 0:
        cause = "negative"
    else:
        cause = f"above the limit of {LARGEST:g}"
    message = f"the value {value:.6g} is {cause}"
    if point:
        message += " at " + ", ".join(f"{name} = {x:.6g}" for name, x in point.items())
    return message


def _accepted(given: object, arguments: tuple[str, ...]) -> Given:
    """What a user gave, as one of the kinds that a field holds."""
    if isinstance(given, Field):
        given = given.given
    if isinstance(given, Real) and not isinstance(given, bool):
        try:
            return float(given)
        except OverflowError:
            return math.inf
    if isinstance(given, Table):
        return replace(Table.of(given.stored, arguments), heading=given.heading)
    if isinstance(given, Mapping):
        return Table.of(given, arguments)
    if isinstance(given, str) or callable(given):
        return given
    if "x" in arguments and (isinstance(given, list | tuple) or hasattr(given, "__array__")):
        return Raster.of(given)
    if "x" in arguments and isinstance(given, Raster):
        return given
    raise ProblemError(f"expected a number, a formula or a table, not {type(given).__name__}")


def _shares_a_variable(term: Term, group: list[Term]) -> bool:
    return any(term.variables & member.variables for member in group)


def product(terms: list[Term]) -> Term:
    """The product of one term or more."""
    return terms[0] if len(terms) == 1 else combine(lambda *each: math.prod(each), *terms)


def _refuse_unsaved_callable(_values: Values) -> NoReturn:
    raise ProblemError("a Python callable stood here and was not saved: pass problem= to resume")
