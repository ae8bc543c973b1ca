"""Collision operators by name. A new one is a `Scattering` class and one entry of `OPERATORS`.

Those in closed form are here, and so is the mixture, which may hold any of them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeGuard, cast

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.space import Space
from kershaw.solver.problem.collision_operator import (
    LEAST_TERMS,
    MOST_TERMS,
    NEGLIGIBLE,
    OPERATORS,
    Scattering,
    weighted_sum,
)
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.general_kernel import Kernel
from kershaw.solver.problem.legendre_kernel import Legendre
from kershaw.solver.problem.phase_function import PhaseFunction
from kershaw.solver.problem.schema import Number, Part, Stored, located

__all__ = [
    "OPERATORS",
    "HenyeyGreenstein",
    "Isotropic",
    "Kernel",
    "LaplaceBeltrami",
    "Legendre",
    "Mixture",
    "PhaseFunction",
    "Rayleigh",
    "Scattering",
    "operator_of",
]

_RAYLEIGH = (1.0, 0.0, 0.1)  # its g_l, since ¾ (1 + cos² Θ) = P_0 + 5 · 0.1 P_2
_MOST_BRACKETS = 60  # around a part, three for each mixture; far more would overflow the stack


class Isotropic(Scattering):
    """Isotropic scattering, whose kernel is K = 1/2."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates [moment]: zero for the density, and one for all others."""
        return np.array([0.0] + [1.0] * order)

    def series(self) -> tuple[Array, float]:
        """The series of the kernel, which has one term and no tail."""
        return np.ones(1), 0.0


class LaplaceBeltrami(Scattering):
    """The Fokker–Planck operator ∂_μ((1 − μ²) ∂_μ ψ), a diffusion in angle."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates l(l + 1), as [moment]."""
        return np.arange(order + 1.0) * np.arange(1, order + 2)


class HenyeyGreenstein(Scattering):
    """The phase function with the Legendre coefficients g^l."""

    henyey_greenstein: Annotated[Number, pydantic.Field(ge=-1, le=1)]

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates 1 − g^l, as [moment]."""
        return 1 - self.henyey_greenstein ** np.arange(order + 1.0)

    def series(self) -> tuple[Array, float]:
        """The series g^l until it is negligible. What is left of a narrower peak is the tail."""
        g = self.henyey_greenstein
        terms = LEAST_TERMS
        while abs(g) ** terms > NEGLIGIBLE and terms < MOST_TERMS:
            terms *= 2
        tail = math.copysign(abs(g) ** terms, g)
        return g ** np.arange(float(terms)), tail


class Rayleigh(Scattering):
    """The phase function ¾ (1 + cos² Θ) of particles far smaller than the wavelength."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates 1 − g_l, as [moment]."""
        return np.asarray(1 - np.pad(_RAYLEIGH, (0, order))[: order + 1])

    def series(self) -> tuple[Array, float]:
        """The series of the kernel, which has three terms and no tail."""
        return np.array(_RAYLEIGH), 0.0


class _Weight(Part):
    """The weight of one part of a mixture, checked as any number of a file is."""

    weight: Annotated[Number, pydantic.Field(ge=0)]


def _weighted_parts(given: object) -> tuple[tuple[float, Scattering], ...]:
    """The pairs of a weight above zero and an unmixed operator, from a user's list of pairs."""
    example = "[0.9, { henyey_greenstein = 0.8 }]"
    if not _is_list(given) or not given:
        raise ProblemError(f"expected a list of pairs such as {example}")
    if _is_deeper(given, _MOST_BRACKETS):
        raise ProblemError("the mixtures are nested too deeply: list their parts side by side")
    parts = []
    for number, pair in enumerate(given, start=1):
        with located(f"part {number}"):
            if not _is_list(pair) or len(pair) != 2:
                raise ProblemError(f"expected a weight and an operator, such as {example}")
            if isinstance(pair[0], Mapping) or key(pair[0]) in OPERATORS:
                raise ProblemError(f"the weight comes before the operator, as in {example}")
            weight = _Weight(weight=cast(float, pair[0])).weight
            parts += [(weight * fraction, part) for fraction, part in operator_of(pair[1]).parts()]
    if not any(weight for weight, _ in parts):
        raise ProblemError("all weights are zero, so they cannot be normalised")
    return tuple((weight, part) for weight, part in parts if weight)


def _is_list(given: object) -> TypeGuard[Sequence[object]]:
    return isinstance(given, Sequence) and not isinstance(given, str | bytes)


def _is_deeper(given: object, levels: int) -> bool:
    """Whether lists and tables stand within each other to more than so many levels."""
    items = list(given.values()) if isinstance(given, Mapping) else given
    if not _is_list(items):
        return False
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in items)


def _stored_parts(parts: tuple[tuple[float, Scattering], ...]) -> Stored:
    return [[weight, part.model_dump()] for weight, part in parts]


class Mixture(Scattering):
    """Operators that share σ_s in proportion to their weights.

    Each part keeps its own series and tail, or its own kernel, and only their results are added.
    """

    mixture: Annotated[
        Any, pydantic.PlainValidator(_weighted_parts), pydantic.PlainSerializer(_stored_parts)
    ]

    def parts(self) -> tuple[tuple[float, Scattering], ...]:
        """The operators, each after its fraction of σ_s."""
        weights, operators = zip(*self.mixture, strict=True)
        relative = np.array(weights) / max(weights)  # whose sum cannot overflow
        return tuple(zip((relative / relative.sum()).tolist(), operators, strict=True))

    def _mean(self, of_part: Callable[[Scattering], Array]) -> Array:
        """The weighted mean of some array over the parts."""
        return weighted_sum((fraction, of_part(part)) for fraction, part in self.parts())

    def rates(self, order: int, realizable: bool) -> Array:
        """The mean of the parts' rates."""
        return self._mean(lambda part: part.rates(order, realizable))

    def warning(self, space: Space, realizable: bool) -> str:
        """The warnings of the parts, each once."""
        warnings = dict.fromkeys(part.warning(space, realizable) for _, part in self.mixture)
        return "; ".join(f"in one part, {warning}" for warning in warnings if warning)

    @property
    def has_kernel(self) -> bool:
        """Whether every part has a kernel."""
        return all(part.has_kernel for _, part in self.mixture)

    def scattered(self, space: Space, mu_in: Array) -> Array:
        """The mean of the moments [direction, moment] into which the parts scatter."""
        return self._mean(lambda part: part.scattered(space, mu_in))

    @property
    def series_length(self) -> int:
        """The greatest that any part needs."""
        return max(part.series_length for _, part in self.parts())

    def gains(self, space: Space, beams: tuple[float, ...], mu: Array, legendre: Array) -> Array:
        """The mean of the parts' gains [f, direction]."""
        return self._mean(lambda part: part.gains(space, beams, mu, legendre))

    def galerkin(self, space: Space) -> Array:
        """The mean of the parts' matrices [moment, moment]."""
        return self._mean(lambda part: part.galerkin(space))


OPERATORS.update(
    isotropic=Isotropic,
    laplace_beltrami=LaplaceBeltrami,
    henyey_greenstein=HenyeyGreenstein,
    rayleigh=Rayleigh,
    legendre=Legendre,
    phase_function=PhaseFunction,
    kernel=Kernel,
    mixture=Mixture,
)


def operator_of(given: object) -> Scattering:
    """An operator from its name, or from a table whose one key is its name."""
    if isinstance(given, Scattering):
        return given
    if isinstance(given, str):
        word = given
        parameters = {}
    elif isinstance(given, Mapping) and len(given) == 1:
        (word,) = given
        parameters = dict(given)
    else:
        raise ProblemError('expected a name such as "isotropic", or a table with one key')
    name = key(word)
    if name not in OPERATORS:
        raise ProblemError(f"unknown operator {str(word)[:60]!r}: {nearest(name, OPERATORS)}")
    return OPERATORS[name](**parameters)
