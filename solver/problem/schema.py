"""The base of every part of a problem: validation by pydantic, with errors in a user's words."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.fields import Field, sample
from kershaw.solver.problem.formula import key, nearest, number

Stored: TypeAlias = Any  # plain data as in a file: numbers, text, and lists and tables of those

_PROBE_POINTS = 21  # along each variable: the ends, and every twentieth of the range between
# Our words for those of pydantic's errors whose own speak of Python's types.
_CAUSES = {
    "missing": "this is required",
    "model_type": "expected a table of keys and values",
    "tuple_type": "expected a list",
}


def whole(given: object) -> object:
    """A number such as 400.0 or "1e3" as an int. Anything else is left for pydantic to refuse."""
    value = number(given)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[
    float, pydantic.Strict(), pydantic.AllowInfNan(False), pydantic.BeforeValidator(number)
]
Count = Annotated[pydantic.StrictInt, pydantic.BeforeValidator(whole)]
AS_STORED = pydantic.PlainSerializer(lambda field: field.stored)  # the annotation of any field


def field_of(*arguments: str) -> pydantic.GetPydanticSchema:
    """The annotation of a number, formula, table or callable in these variables."""
    return pydantic.GetPydanticSchema(
        lambda _type, handler: handler(
            Annotated[
                Any,
                pydantic.PlainValidator(lambda given: Field.of(given, arguments)),
                AS_STORED,
            ]
        )
    )


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the name of a file or key before the message of a `ProblemError`."""
    try:
        yield
    except ProblemError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from error.__cause__


def greatest_of(field: Field, ranges: Mapping[str, Range]) -> float:
    """The greatest value of a field on a coarse grid, or 0 if it is a callable that was lost."""
    if field.is_lost:
        return 0.0
    if "t" not in ranges:
        field = field.without("t")
    variables = sorted(field.whole.variables)
    grid = np.ix_(*(np.linspace(*ranges[x], _PROBE_POINTS) for x in variables))
    field.require_covers(ranges)
    return float(sample(field.whole, dict(zip(variables, grid, strict=True))).max())


class Part(pydantic.BaseModel):
    """A frozen table of a problem file."""

    model_config = pydantic.ConfigDict(frozen=True, validate_default=True, defer_build=True)
    synonyms: ClassVar[Mapping[str, str]] = {}
    _foreign_keys: ClassVar[Mapping[str, str]] = {}  # of another geometry, each with its advice

    def __init__(self, /, **given: object) -> None:
        known = type(self).model_fields
        data = {}
        for word, value in given.items():
            name = self.synonyms.get(key(word), key(word))
            if name in self._foreign_keys:
                raise ProblemError(f"{name}: {self._foreign_keys[name]}")
            if name not in known:
                raise ProblemError(
                    f"unknown key {word[:60]!r}: {nearest(name, [*self.synonyms, *known])}"
                )
            if name in data:
                raise ProblemError(f"the key {word!r} is given twice")
            is_short = isinstance(value, np.ndarray | np.generic) and value.ndim < 2
            data[name] = np.asanyarray(value).tolist() if is_short else value
        try:
            super().__init__(**data)
        except pydantic.ValidationError as error:
            raise ProblemError(self._message(error.errors()[0])) from None

    def _message(self, error: Mapping[str, Any]) -> str:
        """One of pydantic's errors, with keys as a file spells them and items counted from one."""
        spelled = {name: word for word, name in self.synonyms.items()}
        place = " ".join(
            str(step + 1) if isinstance(step, int) else spelled.get(step, step)
            for step in error["loc"]
        )
        our_error = error.get("ctx", {}).get("error")
        if our_error:
            cause = str(our_error)
        elif error["type"] in _CAUSES:
            cause = _CAUSES[error["type"]]
        else:
            cause = f"{error['msg'].replace('Input ', '')}, not {str(error['input'])[:40]!r}"
        return f"{place}: {cause}" if place else cause

    def fields(self) -> dict[str, Field]:
        """The numbers, formulas and callables of this table, by key.

        :meta private:
        """
        return {name: value for name, value in self if isinstance(value, Field)}

    def in_units(self, speed: float, radiation_constant: float) -> Self:
        """This table for a problem with these constants, in which its fields take the light time.

        :meta private:
        """
        changed = {
            name: replace(field, speed=speed)
            for name, field in self.fields().items()
            if field.speed != speed and "t" in field.whole.variables
        }
        return self.model_copy(update=changed) if changed else self

    def doubts(self, ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
        """What is doubtful in the fields on these ranges, each after its key.

        :meta private:
        """
        for name, field in self.fields().items():
            if warning := field.warning(ranges):
                yield name, warning

    def probe(self, **ranges: Range) -> float:
        """The greatest value of any field on a coarse grid. This finds most errors before a run.

        :meta private:
        """
        greatest = 0.0
        for name, field in self.fields().items():
            with located(name):
                greatest = max(greatest, greatest_of(field, ranges))
        return greatest


SomePart = TypeVar("SomePart", bound=Part)


def with_plain_signature(part: type[SomePart]) -> type[SomePart]:
    """Let `help` show a part's keys and their defaults, in place of pydantic's validators."""
    part.model_rebuild()  # which would otherwise write its own signature at the first use
    parameters = []
    for name, field in part.model_fields.items():
        default = inspect.Parameter.empty if field.is_required() else _as_written(field.default)
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
    part.__signature__ = inspect.Signature(parameters)
    return part


def _as_written(default: object) -> Stored:
    """A key's default as a user would write it."""
    if isinstance(default, Field):
        return default.stored
    return default.model_dump() if isinstance(default, Part) else default
