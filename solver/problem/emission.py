"""The ψ = a c T⁴/2 of a black body, as fields that are made from a temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, product, sample
from kershaw.solver.problem.formula import Term, Values
from kershaw.solver.problem.sampling import breaks_of
from kershaw.solver.problem.tables import LARGEST

EQUILIBRIUM = "equilibrium"


@dataclass(frozen=True)
class ThermalPsi(Field):
    """The ψ of a black body whose temperature is `given`. `ac` is the product of a and c."""

    ac: float = 1.0

    @classmethod
    def at(cls, temperature: Field, ac: float) -> "ThermalPsi":
        """The ψ at this temperature, in the same variables."""
        return cls(temperature.given, temperature.arguments, speed=temperature.speed, ac=ac)

    @cached_property
    def value(self) -> float:
        """The ψ at a temperature that has no variables."""
        return float(sample(self.whole, {}))

    @cached_property
    def _factors(self) -> list[Term]:
        temperature = product(Field(self.given, self.arguments, self.withheld)._factors)

        def psi(values: Values) -> Array:
            found = sample(temperature, values)
            density = self.ac * found**4
            if density.max(initial=0.0) > LARGEST:
                raise ProblemError(
                    f"a c T⁴ is above the limit of {LARGEST:g} at T = {found.max():.6g}: "
                    "choose other units"
                )
            return density / 2

        return [Term(temperature.variables, psi, temperature.knots)]


@dataclass(frozen=True)
class Equilibrium(Field):
    """The ψ(z) of a black body in each of `layers`, which are ranges of z with their emission."""

    given: str = EQUILIBRIUM
    arguments: tuple[str, ...] = ("z", "mu")
    layers: tuple[tuple[Range, Field], ...] = ()

    @property
    def is_lost(self) -> bool:
        """Whether any temperature was a callable that was not saved."""
        return any(emission.is_lost for _, emission in self.layers)

    @cached_property
    def _factors(self) -> list[Term]:
        if self.is_lost:
            return Field(STORED_CALLABLE, self.arguments)._factors
        terms = [emission.whole for _, emission in self.layers]
        edges = np.array([span for span, _ in self.layers]).reshape(-1, 2)
        knots = [edges.ravel()]
        for term, (span, _) in zip(terms, self.layers, strict=True):
            if term.variables:
                knots.append(breaks_of(term, "z", (("z", span),)))

        def psi(values: Values) -> Array:
            z = np.asarray(values["z"])
            layer = edges[1:, 0].searchsorted(z, "right")
            result = np.zeros(z.shape)
            for index in np.unique(layer):
                inside = layer == index
                result[inside] = sample(terms[index], {"z": np.clip(z[inside], *edges[index])})
            return result

        return [Term(frozenset("z"), psi, {"z": np.unique(np.concatenate(knots))})]
