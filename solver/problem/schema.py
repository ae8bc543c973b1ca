"""The base of every part of a problem: validation by pydantic, with errors in a user's words."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, sample
from kershaw.solver.problem.formula import key, nearest, number


def _whole(given: Any) -> Any:
    value = number(given)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[
    float, pydantic.Strict(), pydantic.AllowInfNan(False), pydantic.BeforeValidator(number)
]
Count = Annotated[pydantic.StrictInt, pydantic.BeforeValidator(_whole)]


def field_of(*arguments: str) -> Any:
    """The annotation of a number, formula, table or callable in these variables."""
    return pydantic.GetPydanticSchema(
        lambda _type, handler: handler(
            Annotated[
                Any,
                pydantic.PlainValidator(lambda given: Field.of(given, arguments)),
                pydantic.PlainSerializer(lambda field: field.stored),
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


class Part(pydantic.BaseModel):
    """A frozen table of a problem file."""

    model_config = pydantic.ConfigDict(frozen=True, validate_default=True, defer_build=True)
    synonyms: ClassVar[Mapping[str, str]] = {}

    def __init__(self, /, **given: Any) -> None:
        known, data = type(self).model_fields, {}
        for word, value in given.items():
            name = self.synonyms.get(key(word), key(word))
            if name not in known:
                raise ProblemError(
                    f"unknown key {word[:60]!r}: {nearest(name, [*self.synonyms, *known])}"
                )
            if name in data:
                raise ProblemError(f"the key {word!r} is given twice")
            data[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        try:
            super().__init__(**data)
        except pydantic.ValidationError as error:
            raise ProblemError(self._message(error.errors()[0])) from None

    def _message(self, error: Any) -> str:
        spelled = {name: word for word, name in self.synonyms.items()}
        place = " ".join(
            str(x + 1) if isinstance(x, int) else spelled.get(x, x) for x in error["loc"]
        )
        cause = error.get("ctx", {}).get("error") or {
            "missing": "this is required",
            "model_type": "expected a table of keys and values",
            "tuple_type": "expected a list",
        }.get(
            error["type"], f"{error['msg'].replace('Input ', '')}, not {str(error['input'])[:40]!r}"
        )
        return f"{place}: {cause}" if place else str(cause)

    def fields(self) -> dict[str, Field]:
        """The numbers, formulas and callables of this table, by key."""
        return {name: value for name, value in self if isinstance(value, Field)}

    def probe(self, **ranges: tuple[float, float]) -> float:
        """The greatest value on a coarse grid with its ends. So most errors come before a run."""
        greatest = 0.0
        for name, field in self.fields().items():
            if field.given != STORED_CALLABLE:
                field = field if "t" in ranges else field.without("t")
                used = sorted(field.whole.variables)
                grid = np.ix_(*(np.linspace(*ranges[x], 21) for x in used))
                with located(name):
                    field.require_covers(ranges)
                    values = sample(field.whole, dict(zip(used, grid, strict=True)))
                greatest = max(greatest, float(values.max()))
        return greatest
