"""The layers of a problem as arrays, for one model and before any cells are chosen."""

from functools import cached_property
from typing import Protocol

import numpy as np

from kershaw.solver.mesh.materials import Material, pure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.space import Space
from kershaw.solver.problem import Problem
from kershaw.solver.problem.angles import angles_of
from kershaw.solver.problem.fields import Field, sample
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.scattering import Isotropic, Scattering
from kershaw.solver.problem.schema import located

# The fields of a problem's `Layer` that the solver samples.
CROSS_SECTIONS = ("sigma_a", "sigma_s")
FIELDS = (*CROSS_SECTIONS, "source")

_ISOTROPIC = Isotropic()
# Points in z and in t for a typical value, which only guides the choice of cells and steps, and
# the mixing of operators within a cell.
_TYPICAL_SAMPLES = 21


class MomentModel(Protocol):
    """What the layers need to know of a closure. A result's record of one tells as much."""

    @property
    def space(self) -> Space:
        """The moments that the model keeps."""

    @property
    def realizable(self) -> bool:
        """Whether they must stay realizable."""


class Layers:
    """The layers that have a thickness. Constant data are arrays, so thousands cost little."""

    names: tuple[str, ...]  # [layer]: as messages call them
    edges: Array  # [layer + 1]
    constants: dict[str, Array]  # for each of `FIELDS`, its value [layer], or zero where it varies
    varying: dict[int, list[str]]  # for the layers that have any, the fields that vary
    materials: list[Material]  # one for each different collision operator
    warnings: tuple[str, ...]  # about the data and about those operators

    def __init__(self, problem: Problem, closure: MomentModel) -> None:
        self.problem = problem
        self.space = closure.space
        self.realizable = closure.realizable

        by_name = problem.thick_layers
        self.names = tuple(by_name)
        self.each = tuple(by_name.values())
        interfaces = (layer.z[0] for layer in self.each[1:])
        self.edges = np.array([problem.span[0], *interfaces, problem.span[1]])
        self.constants, self.varying = self._constant_and_varying()

        numbers: dict[Scattering, int] = {}  # of the different operators, as they first appear
        self.operator = np.zeros(len(self.each), np.intp)  # [layer]: an index into `materials`
        for index in range(len(self.each)):
            self.operator[index] = numbers.setdefault(self._operator_of(index), len(numbers))
        self.materials = [pure(operator, self.space, self.realizable) for operator in numbers]
        self.scatter_isotropically = all(isinstance(operator, Isotropic) for operator in numbers)
        self.warnings = (*problem.data_warnings(), *self._operator_warnings())

    @property
    def can_leave_set(self) -> bool:
        """Whether a first-order step can push realizable moments out of the realizable set.

        Under a ceiling on ψ it always can: by a source, or by rounding where few holes are left.
        """
        anisotropic_halves = self.space.interval_count > 1 and not self.scatter_isotropically
        doubtful_operator = any(material.warning for material in self.materials)
        has_ceiling = self.space.realizable_set.ceiling < np.inf
        return self.realizable and (anisotropic_halves or doubtful_operator or has_ceiling)

    @property
    def has_source(self) -> bool:
        """Whether any layer may emit."""
        varies = any("source" in names for names in self.varying.values())
        return varies or bool(self.constants["source"].any())

    @property
    def knots(self) -> Array:
        """The points in z of all tables, clipped to their layers and in no order."""
        knots = [self.edges[:0]]
        for index, names in self.varying.items():
            for name in names:
                points = self.field(index, name).whole.knots.get("z", ())
                knots.append(np.clip(points, *self.each[index].z))
        return np.concatenate(knots)

    @cached_property
    def transport_rate(self) -> Array:
        """The rate 1 − g [layer] at which scattering resists a current, in units of σ_s."""
        return np.array([material.transport_rate for material in self.materials])[self.operator]

    def field(self, index: int, name: str) -> Field:
        """One of the `FIELDS` of one layer."""
        field: Field = getattr(self.each[index], name)
        return field

    def depend_on(self, variable: str, *names: str) -> bool:
        """Whether one of the named fields may depend on a variable. No name stands for all."""
        if variable == "t" and self.problem.steady:
            return False
        return any(
            variable in self.field(index, name).whole.variables
            for index, varying in self.varying.items()
            for name in varying
            if name in (names or FIELDS)
        )

    def sampler(self, index: int, name: str) -> Sampler:
        """A new sampler along z for one field of one layer."""
        return Sampler(
            self.field(index, name),
            "z",
            angles_of(self.space),
            t=self.problem.times_of_data,
            z=self.each[index].z,
        )

    def typical(self, name: str) -> Array:
        """A rough mean [layer] of a cross section, over each layer and the whole run."""
        values = self.constants[name].copy()
        for index, names in self.varying.items():
            if name in names:
                with located(f"{self.names[index]}: {name}"):
                    values[index] = self._rough_mean(index, name)
        return values

    def _rough_mean(self, index: int, name: str) -> float:
        """The mean of a varying cross section by the midpoint rule."""
        field = self.field(index, name)
        midpoints = (np.arange(_TYPICAL_SAMPLES) + 0.5) / _TYPICAL_SAMPLES
        points = {"z": np.interp(midpoints, (0, 1), self.each[index].z)}
        if self.problem.steady:
            field = field.without("t")
        else:
            points["t"] = self.problem.times[1] * midpoints[:, None]
        return float(sample(field.whole, points).mean())

    def _constant_and_varying(self) -> tuple[dict[str, Array], dict[int, list[str]]]:
        """Sort the fields of all layers into `constants` and `varying`."""
        constants = {name: np.zeros(len(self.each)) for name in FIELDS}
        varying: dict[int, list[str]] = {}
        for index in range(len(self.each)):
            for name in FIELDS:
                field = self.field(index, name)
                if "T" in field.whole.variables:  # `Matter` gives it, and here it counts as zero
                    continue
                if field.whole.variables:
                    varying.setdefault(index, []).append(name)
                else:
                    constants[name][index] = field.value
        return constants, varying

    def _operator_of(self, index: int) -> Scattering:
        """The collision operator of a layer. One that never scatters takes the cheapest."""
        scatters = self.constants["sigma_s"][index] or self.field(index, "sigma_s").whole.variables
        return self.each[index].scattering if scatters else _ISOTROPIC

    def _operator_warnings(self) -> tuple[str, ...]:
        """Each warning about an operator once, with the first layer that it concerns."""
        operators = self.operator.tolist()
        places: dict[str, str] = {}
        first_layer = 0
        for number, material in enumerate(self.materials):
            first_layer = operators.index(number, first_layer)
            place = f"{self.names[first_layer]}: scattering"
            with located(place):
                places.setdefault(material.warning, place)
        return tuple(f"{place}: {warning}" for warning, place in places.items() if warning)
