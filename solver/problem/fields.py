"""A non-negative quantity that a user gives as a number, a formula, a table or a callable."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem import formula, tables
from kershaw.solver.problem.formula import Term, Values, combine
from kershaw.solver.problem.tables import Table

LARGEST = 1e250  # leaves room for sums and for division by a cell's width
STORED_CALLABLE = "<Python callable>"  # what a saved problem holds in place of one


@dataclass(frozen=True)
class Field:
    """`given` as a function of `arguments`, such as ("t", "z", "mu")."""

    given: float | str | Table | Callable[..., Any]
    arguments: tuple[str, ...]
    withheld: tuple[str, ...] = field(default=(), compare=False)  # from a callable

    @classmethod
    def of(cls, given: Any, arguments: tuple[str, ...]) -> "Field":
        """Check what can be checked without knowing the range of the arguments."""
        given = given.given if isinstance(given, Field) else given
        if isinstance(given, Real) and not isinstance(given, bool):
            try:
                given = float(given)
            except OverflowError:
                given = math.inf
        elif isinstance(given, Mapping | Table):
            given = Table.of(given.stored if isinstance(given, Table) else given, arguments)
        elif not (isinstance(given, str) or callable(given)):
            raise ProblemError(
                f"expected a number, a formula or a table, not {type(given).__name__}"
            )
        result = cls(given, arguments)
        if not result.whole.variables:
            _ = result.value
        return result

    def without(self, *names: str) -> "Field":
        """This field with arguments withheld from its callable, which raises `Needed` on use."""
        return replace(self, withheld=(*self.withheld, *names)) if callable(self.given) else self

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.given, self.arguments, self.withheld)

    @property
    def stored(self) -> Any:
        """The field as plain data."""
        if isinstance(self.given, Table):
            return self.given.stored
        return STORED_CALLABLE if callable(self.given) else self.given

    def require_covers(self, ranges: Mapping[str, Range]) -> None:
        """Measured data must reach as far as they are used."""
        if isinstance(self.given, Table):
            self.given.require_covers(ranges[self.given.variable])
        elif self.whole.knots:
            tables.warn_beyond(self.given, self.whole, ranges)

    @cached_property
    def value(self) -> float:
        """That of a field without variables."""
        if isinstance(self.given, float) and 0 <= self.given <= LARGEST:
            return self.given
        return float(sample(self.whole, {}))

    @cached_property
    def _factors(self) -> list[Term]:
        if isinstance(self.given, Table):
            return [self.given.term]
        if callable(self.given) and tables.is_interpolator(self.given):
            return [tables.interpolator(self.given, self.arguments)]
        if callable(self.given):
            return [_from_callable(self.given, self.arguments, self.withheld)]
        if self.given == STORED_CALLABLE:
            return [Term(frozenset(self.arguments), _missing)]
        if isinstance(self.given, str):
            return formula.parse(self.given, self.arguments)
        return [formula.constant(self.given)]

    @cached_property
    def whole(self) -> Term:
        """The field as one term."""
        return _product(self._factors)

    @cached_property
    def groups(self) -> list[Term]:
        """The field as a product of terms that share no variable, each averaged alone."""
        groups: list[list[Term]] = []
        for factor in self._factors:
            linked = [g for g in groups if any(factor.variables & x.variables for x in g)]
            groups = [g for g in groups if g not in linked]
            groups.append([*(x for g in linked for x in g), factor])
        return [_product(group) for group in groups]


def sample(term: Term, values: Values) -> Array:
    """The term at the broadcast points. Negative values are refused, unless they are rounding."""
    shape = np.broadcast_shapes(*(np.shape(x) for x in values.values()))
    with np.errstate(all="ignore"):
        result: Array = np.broadcast_to(term.evaluate(values), shape)
    least, most = result.min(initial=0.0), result.max(initial=0.0)
    if least >= 0 and most <= LARGEST:
        return result
    bad = ~((result >= -1e-14 * np.fmin(np.fmax(most, bool(shape)), LARGEST)) & (result <= LARGEST))
    if not bad.any():
        return np.asarray(np.maximum(result, 0.0))
    first = tuple(np.argwhere(bad)[0])
    point = (
        f"{name} = {np.broadcast_to(values[name], shape)[first]:.6g}"
        for name in sorted(term.variables)
    )
    value = result[first]
    cause = (
        "not finite"
        if not np.isfinite(value)
        else "negative"
        if value < 0
        else f"above the limit of {LARGEST:g}"
    )
    raise ProblemError(
        f"the value {value:.6g} is {cause}" + (f" at {', '.join(point)}" if term.variables else "")
    )


def _product(terms: list[Term]) -> Term:
    return terms[0] if len(terms) == 1 else combine(lambda *each: math.prod(each), *terms)


def _missing(_values: Values) -> Any:
    raise ProblemError("a Python callable stood here and was not saved: pass problem= to resume")


def _from_callable(
    function: Callable[..., Any], arguments: tuple[str, ...], withheld: tuple[str, ...]
) -> Term:
    """A callable takes some of the arguments by their names, or else all of them in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        parameters = {}.values()
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    own = [p.name for p in positional if p.default is p.empty or p.name in arguments]
    by_name = bool(own) and set(own) <= set(arguments)
    if not by_name and len(own) != len(arguments) and (own or not _takes_any(parameters)):
        raise ProblemError(
            f"a callable here takes ({', '.join(arguments)}), or some of these names"
        )
    passed = own if by_name else arguments
    known = [name for name in passed if name not in withheld]

    def evaluate(values: Values) -> Any:
        points = np.broadcast_arrays(0.0, *(values[x] for x in known))
        uses: list[bool] = []

        def call(_shape: Any, *given: Any) -> Any:
            found = dict(zip(known, given, strict=True))
            return function(*(found[x] if x in found else _Withheld(uses) for x in passed))

        try:
            try:
                result = np.broadcast_to(call(*map(np.array, points)), points[0].shape)
            except (TypeError, ValueError):  # it takes one number at a time
                result = np.vectorize(call, otypes=[float])(*points)
            result = result.astype(float, casting="same_kind")
        except Exception as error:
            if len(known) < len(passed):
                raise Needed from None
            if isinstance(error, TypeError | ValueError | ArithmeticError):
                raise ProblemError(f"the callable failed: {error!r}") from error
            raise
        if uses:  # it caught the exception
            raise Needed
        return result

    return Term(frozenset(known), evaluate)


class Needed(ProblemError):
    """A callable used an argument that was withheld from it."""

    def __init__(self, message: str = "data of a steady problem cannot depend on t") -> None:
        super().__init__(message)


class _Withheld:
    """Stands for an argument, and fails on any use.

    A call that succeeds with it has the same result for every value of that argument. That is how
    `lambda t, z: z` is known to be constant in time at the points where it is sampled.
    """

    def __init__(self, uses: list[Any]) -> None:
        object.__setattr__(self, "uses", uses)

    def _fail(self, *_arguments: Any) -> Any:
        object.__getattribute__(self, "uses").append(True)
        raise LookupError

    __getattribute__ = __bool__ = __eq__ = __ne__ = __hash__ = __repr__ = __format__ = _fail


def _takes_any(parameters: Any) -> bool:
    return not parameters or any(p.kind == p.VAR_POSITIONAL for p in parameters)
