"""What a problem states in any geometry: its time, its name, and tables that hold its data."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Literal, Self

import pydantic
from pydantic import BeforeValidator

from kershaw.errors import DataWarning, ProblemError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.fields import STORED_CALLABLE, Field
from kershaw.solver.problem.formula import key, nearest, number
from kershaw.solver.problem.schema import Number, Part, Stored, located

GEOMETRIES = ("slab", "sphere", "xy")
_OTHER_SPELLINGS = {"x_y": "xy", "x–y": "xy", "spherical": "sphere"}
ROUNDING = 4e-15  # the relative error of positions that were added up from a few thicknesses
# Lengths and times within these bounds can be multiplied and divided without overflow.
GREATEST_EXTENT = 1e30
LEAST_THICKNESS = 1e-30
NOTHING = Field(0.0, ())

Position = Annotated[Number, pydantic.Field(ge=-GREATEST_EXTENT, le=GREATEST_EXTENT)]
SteadyTolerance = Annotated[Number, pydantic.Field(ge=1e-13, le=0.1)]
Name = Annotated[str, pydantic.Field(max_length=200)]
# A table that holds data: its name in messages, itself, and the ranges of its variables but t.
PlacedPart = tuple[str, Part, dict[str, Range]]


def listed(given: object) -> object:
    """A single table stands for a list of one."""
    return [given] if isinstance(given, Mapping | Part) else given


def as_initial_data(given: object) -> object:
    """A number, formula or callable in place of the table of initial data stands for its ψ."""
    return given if isinstance(given, Mapping | Part) else {"psi": given}


def geometry_of(table: Mapping[str, object], default: str = "slab") -> str:
    """The geometry that the keys of a problem name, or the default if they name none."""
    names = [key(value) for word, value in table.items() if key(word) == "geometry"] or [default]
    if len(names) > 1:
        raise ProblemError("the key 'geometry' is given twice")
    name = _OTHER_SPELLINGS.get(names[0], names[0])
    if name not in GEOMETRIES:
        raise ProblemError(f"geometry: unknown geometry {name[:40]!r}: {nearest(name, GEOMETRIES)}")
    return name


def parts_of_side(name: str, side: Boundary) -> Iterator[tuple[str, Boundary]]:
    """The conditions that add up on a side, each after its name in messages."""
    for index, part in enumerate(side.parts(), start=1):
        yield name if part is side else f"{name}: part {index}", part


def require_both_periodic(**opposite: Boundary) -> None:
    """Refuse two opposite sides, given by name, of which one alone is periodic."""
    periodic = [name for name, side in opposite.items() if side.wraps]
    if len(periodic) == 1:
        raise ProblemError(f"{periodic[0]}: type: one side alone cannot be periodic; make both so")


def _final_time(given: object) -> float | str:
    """The final time as a number, or the word "steady"."""
    if isinstance(given, str) and key(given) == "steady":
        return "steady"
    with suppress(ProblemError):
        given = number(given)
    is_flag = isinstance(given, bool)
    if isinstance(given, int | float) and not is_flag and 0 <= given <= GREATEST_EXTENT:
        return float(given)
    raise ProblemError(
        f'expected a finite time, not negative, or "steady", not {str(given)[:40]!r}'
    )


class Statement(Part):
    """The base of the problems. A subclass gives its keys, `_parts` and `_check_geometry`.

    Attributes
    ----------
    final_time : float or "steady"
        The time at which a run ends.
    """

    final_time: Annotated[float | Literal["steady"], BeforeValidator(_final_time)]

    def __init__(self, /, **given: object) -> None:
        """Take the keys from a subclass, which has checked their geometry."""
        super().__init__(**given)
        self._check_geometry()
        if self.steady:
            self._require_constant_in_time()
        self._check_data()
        for warning in self.data_warnings():
            warnings.warn(warning, DataWarning, stacklevel=3)

    def data_warnings(self) -> Iterator[str]:
        """What is doubtful in the data, whatever the model. Each warning names its key.

        :meta private:
        """
        for place, part, ranges in self._parts_in_time():
            for name, warning in part.doubts(ranges):
                yield f"{place}: {name}: {warning}"

    @property
    def steady(self) -> bool:
        """Whether the problem asks for the steady state, and not for a final time.

        Examples
        --------
        >>> kershaw.read_problem("source-beam").steady
        False
        """
        return self.final_time == "steady"

    @property
    def times(self) -> tuple[float, float]:
        """The range of t on which the data are given.

        :meta private:
        """
        return 0.0, self.final_time if isinstance(self.final_time, float) else 1.0

    @property
    def sets_cells(self) -> bool:
        """Whether `cells` was given. If not, the solver chooses its own.

        :meta private:
        """
        return "cells" in self.model_fields_set

    @property
    def sets_model(self) -> bool:
        """Whether `model` was given. If not, a run that names none either is checked.

        :meta private:
        """
        return "model" in self.model_fields_set

    def table(self) -> dict[str, Stored]:
        """Give the problem as plain data, to store it or to build a variant from it.

        Returns
        -------
        dict
            The keys and values from which its class makes it again. A callable is left as a
            placeholder.

        Examples
        --------
        >>> table = kershaw.read_problem("source-beam").table()
        >>> table["layers"][3]["sigma_s"]
        10.0
        """
        return self._stored({"cells", "model"} - self.model_fields_set)

    def physics(self) -> dict[str, Stored]:
        """The problem as plain data, without its name and the defaults of runs.

        :meta private:
        """
        return self._stored({"name", "model", "cells", "scheme_order", "levels"})

    def _stored(self, left_out: set[str]) -> dict[str, Stored]:
        """The problem as plain data, without some keys."""
        return self.model_dump(exclude=left_out)

    def replace(self, **changes: object) -> Self:
        """Make a copy of this problem with some keys changed.

        Parameters
        ----------
        **changes
            Any parameters of its class, with their new values.

        Returns
        -------
        Problem or Problem2D
            The new problem.

        Raises
        ------
        ProblemError
            If it is not valid.

        Examples
        --------
        >>> kershaw.read_problem("source-beam").replace(final_time="steady").steady
        True
        """
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        changed = {self.synonyms.get(word, word): value for word, value in changes.items()}
        return type(self)(**(kept | changed))

    def _check_geometry(self) -> None:
        """Refuse parts that do not fit together."""
        raise NotImplementedError

    def _check_data(self) -> None:
        """Sample all data, and refuse what is not valid."""
        for place, part, ranges in self._parts_in_time():
            with located(place):
                part.probe(**ranges)

    def _parts(self) -> Iterator[PlacedPart]:
        """Each table that holds data."""
        raise NotImplementedError

    def _parts_in_time(self) -> Iterator[PlacedPart]:
        """The same, with the range of t unless the problem is steady."""
        for place, part, ranges in self._parts():
            yield place, part, ranges if self.steady else {**ranges, "t": self.times}

    def _require_constant_in_time(self) -> None:
        """Refuse a formula or table in t. A callable is caught later, if it uses its t."""
        for place, part, _ in self._parts():
            for name, field in part.fields().items():
                if "t" in field.without("t").whole.variables and field.given != STORED_CALLABLE:
                    cause = f"{place}: {name}: data of a steady problem cannot depend on t"
                    hint = field.capitals_warning
                    raise ProblemError(f"{cause}; {hint}" if hint else cause)
