"""A non-negative quantity that a user gives as a number, a formula or a callable."""

import dis
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import formula
from kershaw.solver.problem.formula import Term, Values, combine

LARGEST = 1e250  # leaves room for sums and for division by a cell's width
STORED_CALLABLE = "<Python callable>"  # what a saved problem holds in place of one


@dataclass(frozen=True)
class Field:
    """`given` as a function of `arguments`, such as ("t", "z", "mu")."""

    given: float | str | Callable[..., Any]
    arguments: tuple[str, ...]

    @classmethod
    def of(cls, given: Any, arguments: tuple[str, ...]) -> "Field":
        """Check what can be checked without knowing the range of the arguments."""
        given = given.given if isinstance(given, Field) else given
        if isinstance(given, Real) and not isinstance(given, bool):
            try:
                given = float(given)
            except OverflowError:
                given = math.inf
        elif not (isinstance(given, str) or callable(given)):
            raise ProblemError(f"expected a number or a formula, not {type(given).__name__}")
        field = cls(given, arguments)
        if not field.whole.variables:
            sample(field.whole, {})
        return field

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.given, self.arguments)

    @property
    def stored(self) -> float | str:
        """The field as plain data."""
        return STORED_CALLABLE if callable(self.given) else self.given

    @property
    def is_zero(self) -> bool:
        """Whether it is the constant 0."""
        return not self.whole.variables and not sample(self.whole, {})

    @cached_property
    def _factors(self) -> list[Term]:
        if callable(self.given):
            return [_from_callable(self.given, self.arguments)]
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


def _from_callable(function: Callable[..., Any], arguments: tuple[str, ...]) -> Term:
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
    unused = {name for name, alias in zip(passed, own, strict=False) if _ignores(function, alias)}

    def evaluate(values: Values) -> Any:
        points = np.broadcast_arrays(*(0.0 if x in unused else values[x] for x in passed))
        try:
            try:
                result = np.broadcast_to(function(*map(np.array, points)), points[0].shape)
            except (TypeError, ValueError):  # it takes one number at a time
                result = np.vectorize(function, otypes=[float])(*points)
            return result.astype(float, casting="same_kind")
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ProblemError(f"the callable failed: {error!r}") from error

    return Term(frozenset(passed) - unused, evaluate)


def _takes_any(parameters: Any) -> bool:
    return not parameters or any(p.kind == p.VAR_POSITIONAL for p in parameters)


def _ignores(function: Callable[..., Any], name: str) -> bool:
    """Whether a plain function never reads a parameter. So `lambda t, z: z` is constant in time."""
    if not inspect.isfunction(function) or hasattr(function, "__wrapped__"):
        return False
    read = [step.argval for step in dis.get_instructions(function)]
    flat = [x for each in read for x in (each if isinstance(each, tuple) else [each])]
    return not any(word in flat for word in (name, "locals", "vars", "eval"))
