"""What makes a layer matter: a heat capacity, a starting temperature, and T in cross sections."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated

import numpy as np
import pydantic
from pydantic import PlainValidator, ValidationInfo

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.fields import Field, sample, spells
from kershaw.solver.problem.formula import RADIUS, TEMPERATURE
from kershaw.solver.problem.heat import HeatCapacity, heat_capacity_of
from kershaw.solver.problem.schema import AS_STORED, greatest_of, located
from kershaw.solver.problem.sphere import Placed
from kershaw.solver.problem.statement import Position

MATTER_KEYS = ("heat_capacity", "temperature")
_START_POINTS = 201  # of a layer, at which its least and greatest starting temperature are sought


def _heat_capacity(given: object) -> Field:
    if any(spells(given, name) for name in ("t", "z", RADIUS)):
        raise ProblemError("it depends on the temperature alone, which is a capital T")
    return Field.of(given, (TEMPERATURE,))


def _temperature(given: object, info: ValidationInfo) -> Field:
    if not info.data.get("heat_capacity"):
        raise ProblemError("only matter has a temperature: give this layer a heat_capacity too")
    if spells(given, "t") or spells(given, TEMPERATURE):
        raise ProblemError("this is the temperature at the start, so it may depend on z alone")
    return Field.of(given, ("z",))


def _cross_section(given: object, info: ValidationInfo) -> Field:
    is_matter = info.data.get("heat_capacity")
    return Field.of(given, ("t", "z", TEMPERATURE) if is_matter else ("t", "z"))


def _source(given: object, info: ValidationInfo) -> Field:
    if info.data.get("heat_capacity") and spells(given, TEMPERATURE):
        raise ProblemError(
            "a source cannot depend on the temperature T, and matter emits without one. For the "
            "time, write t"
        )
    return Field.of(given, ("t", "z", "mu"))


CrossSection = Annotated[Field, PlainValidator(_cross_section), AS_STORED]
Source = Annotated[Field, PlainValidator(_source), AS_STORED]


class MatterLayer(Placed):
    """The base of a layer. Its keys come first, since they decide what a T in the others means."""

    z: tuple[Position, Position]
    heat_capacity: Annotated[Field, PlainValidator(_heat_capacity), AS_STORED] | None = None
    temperature: Annotated[Field, PlainValidator(_temperature), AS_STORED] | None = None

    @pydantic.field_validator("temperature")
    @classmethod
    def _given_for_matter(cls, temperature: Field | None, info: ValidationInfo) -> Field | None:
        if temperature is None and info.data.get("heat_capacity"):
            raise ProblemError(
                "a layer with a heat_capacity needs one to start from, even in a steady problem"
            )
        return temperature

    @property
    def is_matter(self) -> bool:
        """Whether the layer has a heat capacity, and so a temperature.

        :meta private:
        """
        return self.heat_capacity is not None

    @cached_property
    def heat(self) -> HeatCapacity:
        """The heat capacity of a layer of matter, with its energy.

        :meta private:
        """
        assert self.heat_capacity is not None
        _, hottest = self.starting_temperatures
        with located("heat_capacity"):
            return heat_capacity_of(self.heat_capacity, hottest)

    @cached_property
    def starting_temperatures(self) -> Range:
        """The least and greatest temperature at the start, on a grid. Both are 0 if unknown.

        :meta private:
        """
        if self.temperature is None or self.temperature.is_lost:
            return 0.0, 0.0
        term = self.temperature.whole
        z = np.r_[np.linspace(*self.z, _START_POINTS), np.clip(term.knots.get("z", ()), *self.z)]
        with located("temperature"):
            values = sample(term, {"z": z})
        return float(values.min()), float(values.max())

    @property
    def temperature_range(self) -> Range:
        """The temperatures that all its tables cover, and at which its heat capacity is valid.

        :meta private:
        """
        ranges = [(0.0, np.inf), *(span for _, span in self._known_temperatures())]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def _known_temperatures(self) -> Iterator[tuple[str, Range]]:
        """The keys that hold for a range of temperatures only, each with that range."""
        for name, field in self.fields().items():
            knots = field.whole.knots.get(TEMPERATURE)
            if knots is not None:
                yield name, (float(knots[0]), float(knots[-1]))
        is_known = all(each and not each.is_lost for each in (self.heat_capacity, self.temperature))
        if is_known:
            yield "heat_capacity", self.heat.valid

    def doubts(self, ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
        """What is doubtful in the fields, at the starting temperatures.

        :meta private:
        """
        return super().doubts({**ranges, TEMPERATURE: self.starting_temperatures})

    def probe(self, **ranges: Range) -> float:
        """Sample the data, with the cross sections at the greatest starting temperature.

        At T = 0 they may be infinite, so there they wait for the run.

        :meta private:
        """
        if self.temperature is None:
            return super().probe(**ranges)
        coldest, hottest = self.starting_temperatures
        for name, (low, high) in self._known_temperatures():
            if (coldest < low or hottest > high) and not self.temperature.is_lost:
                raise ProblemError(
                    f"temperature: it starts at {coldest if coldest < low else hottest:.9g}, but "
                    f"{name} has valid values only for T from {low:.9g} to {high:.9g}"
                )
        greatest = 0.0
        for name, field in self.fields().items():
            waits = hottest == 0 and TEMPERATURE in field.whole.variables
            if name != "heat_capacity" and not waits:
                with located(name):
                    value = greatest_of(field, {**ranges, TEMPERATURE: (hottest, hottest)})
                greatest = max(greatest, value)
        return greatest
