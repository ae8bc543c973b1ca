"""A slab problem: ∂_t ψ + μ ∂_z ψ + σ_a ψ = σ_s C(ψ) + Q, with initial and boundary data."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

import pydantic
from pydantic import BeforeValidator, SerializeAsAny

from kershaw.errors import ProblemError
from kershaw.solver.closures import closure
from kershaw.solver.problem.boundaries import Boundary, Vacuum, boundary
from kershaw.solver.problem.fields import LARGEST, STORED_CALLABLE, Field
from kershaw.solver.problem.formula import key, number
from kershaw.solver.problem.scattering import Isotropic, Scattering, operator_of
from kershaw.solver.problem.schema import Count, Number, Part, field_of, located

MAX_LAYERS = 10_000
_ROUNDING = 4e-15  # of positions that were added up
_NOTHING = Field(0.0, ())
_Position = Annotated[Number, pydantic.Field(ge=-1e30, le=1e30)]


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, Mapping | Part) else given


class Layer(Part):
    """A range of z with its cross sections, source and collision operator."""

    z: tuple[_Position, _Position]
    sigma_a: Annotated[Field, field_of("t", "z")] = _NOTHING
    sigma_s: Annotated[Field, field_of("t", "z")] = _NOTHING
    source: Annotated[Field, field_of("t", "z", "mu")] = _NOTHING
    scattering: Annotated[SerializeAsAny[Scattering], BeforeValidator(operator_of)] = Isotropic()
    cells: Annotated[Count, pydantic.Field(ge=1, le=10**8)] | None = None

    @pydantic.field_validator("z")
    @classmethod
    def _ascending(cls, z: tuple[float, float]) -> tuple[float, float]:
        if -_ROUNDING * abs(z[0]) <= z[1] - z[0] <= 0:
            return z[0], z[0]
        if z[1] - z[0] < 1e-30:
            raise ProblemError(f"a layer must end to the right of its start, not {list(z)}")
        return z


class PointMass(Part):
    """An isotropic mass at one z. The paper's δ(z) has mass 2."""

    z: _Position
    mass: Annotated[Number, pydantic.Field(ge=0, le=LARGEST)] = 1.0


class Initial(Part):
    """ψ(z, μ) at t = 0, and point masses on top of it."""

    psi: Annotated[Field, field_of("z", "mu")] = _NOTHING
    point_mass: Annotated[tuple[PointMass, ...], BeforeValidator(_listed)] = ()

    def probe(self, **ranges: tuple[float, float]) -> float:
        """A point mass is a δ function."""
        greatest = super().probe(**ranges)
        return math.inf if any(point.mass for point in self.point_mass) else greatest


def _initial(given: Any) -> Any:
    return given if isinstance(given, Mapping | Initial) else {"psi": given}


def _final_time(given: Any) -> Any:
    if isinstance(given, str) and key(given) == "steady":
        return "steady"
    with suppress(ProblemError):
        given = number(given)
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= 1e30:
        raise ProblemError(
            f'expected a finite time, not negative, or "steady", not {str(given)[:40]!r}'
        )
    return float(given)


def _model(given: Any) -> str:
    if not isinstance(given, str):
        raise ProblemError(f'expected a name such as "HK4", not {type(given).__name__}')
    return closure(given).name


class Problem(Part):
    """The keys are those of a problem file. `model`, `cells` and `scheme_order` are defaults."""

    synonyms: ClassVar[Mapping[str, str]] = {"layer": "layers"}

    final_time: Annotated[float | Literal["steady"], BeforeValidator(_final_time)]
    layers: Annotated[tuple[Layer, ...], BeforeValidator(_listed)]
    initial: Annotated[Initial, BeforeValidator(_initial)] = Initial()
    left: Annotated[SerializeAsAny[Boundary], BeforeValidator(boundary)] = Vacuum()
    right: Annotated[SerializeAsAny[Boundary], BeforeValidator(boundary)] = Vacuum()
    boundary_flux: Annotated[Literal["kinetic", "ghost"], BeforeValidator(key)] = "kinetic"
    steady_tolerance: Annotated[Number, pydantic.Field(ge=1e-13, le=0.1)] = 1e-8
    name: Annotated[str, pydantic.Field(max_length=200)] = "problem"
    cells: Annotated[Count, pydantic.Field(ge=1)] = 400
    scheme_order: Annotated[Count, pydantic.Field(ge=1, le=4)] = 3
    model: Annotated[str, BeforeValidator(_model)] = "K4"

    def __init__(self, /, **given: Any) -> None:
        super().__init__(**given)
        self._check_geometry()
        if self.steady:
            for place, field in self._all_fields():
                if "t" in field.without("t").whole.variables and field.given != STORED_CALLABLE:
                    raise ProblemError(f"{place}: data of a steady problem cannot depend on t")
        self.require_below(math.inf, "")

    def require_below(self, ceiling: float, model: str) -> None:
        """Sample all data. Refuse an initial or entering ψ above what a model can represent."""
        for place, part, ranges in self._parts():
            with located(place):
                greatest = part.probe(**ranges, **({} if self.steady else {"t": self.times}))
                if greatest > ceiling and not isinstance(part, Layer):
                    raise ProblemError(
                        f"ψ reaches {greatest:.6g}, "
                        f"but {model} cannot represent ψ above {ceiling:g}"
                    )

    @property
    def span(self) -> tuple[float, float]:
        """The ends of the slab."""
        return self.layers[0].z[0], self.layers[-1].z[1]

    @property
    def thick_layers(self) -> dict[str, Layer]:
        """Those of any thickness, which are all that count, by their names in messages."""
        numbered = enumerate(self.layers, start=1)
        return {f"layer {n}": layer for n, layer in numbered if layer.z[0] < layer.z[1]}

    @property
    def steady(self) -> bool:
        """Whether the run goes on until nothing changes."""
        return self.final_time == "steady"

    @property
    def times(self) -> tuple[float, float]:
        """The range of t on which the data are given."""
        return 0.0, self.final_time if isinstance(self.final_time, float) else 1.0

    @property
    def times_of_data(self) -> tuple[float, float]:
        """The same, but without end in a steady problem, whose data cannot depend on t."""
        return (0.0, math.inf) if self.steady else self.times

    @property
    def sides(self) -> tuple[tuple[str, Boundary, int], ...]:
        """For each its name, its condition and the direction of its inward normal."""
        return ("left", self.left, 1), ("right", self.right, -1)

    @property
    def closed(self) -> bool:
        """Whether nothing can escape."""
        return not (self.left.leak or self.right.leak)

    @property
    def sets_cells(self) -> bool:
        """Whether `cells` was given. If not, the solver chooses its own."""
        return "cells" in self.model_fields_set

    def table(self) -> dict[str, Any]:
        """The problem as plain data, from which it can be made again."""
        return self.model_dump(exclude=set() if self.sets_cells else {"cells"})

    def physics(self) -> dict[str, Any]:
        """The same without its name and the defaults of runs."""
        return self.model_dump(exclude={"name", "model", "cells", "scheme_order"})

    def replace(self, **changes: Any) -> "Problem":
        """This problem with some keys changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return Problem(**{**kept, **{self.synonyms.get(k, k): v for k, v in changes.items()}})

    def _parts(self) -> Iterator[tuple[str, Part, dict[str, tuple[float, float]]]]:
        for place, layer in self.thick_layers.items():
            yield place, layer, {"z": layer.z, "mu": (-1, 1)}
        yield "initial", self.initial, {"z": self.span, "mu": (-1, 1)}
        outward = float(self.boundary_flux == "ghost")
        for name, side, inward in self.sides:
            directions = min(inward, -inward * outward), max(inward, -inward * outward)
            for index, part in enumerate(side.parts(), start=1):
                yield name if part is side else f"{name}: part {index}", part, {"mu": directions}

    def _all_fields(self) -> Iterator[tuple[str, Field]]:
        for place, part, _ in self._parts():
            for name, field in part.fields().items():
                yield f"{place}: {name}", field

    def _check_geometry(self) -> None:
        if not 1 <= len(self.layers) <= MAX_LAYERS:
            raise ProblemError(f"layer: give 1 to {MAX_LAYERS} layers, not {len(self.layers)}")
        for index, (before, after) in enumerate(pairwise(self.layers), start=2):
            end, start = before.z[1], after.z[0]
            if abs(start - end) > _ROUNDING * max(abs(end), abs(before.z[0]), abs(after.z[1])):
                raise ProblemError(
                    f"layer {index}: z: {'a gap' if start > end else 'an overlap'} between layers: "
                    f"it starts at {start}, but layer {index - 1} ends at {end}"
                )
        if not self.thick_layers:
            raise ProblemError("layer: z: the slab has no thickness")
        if self.left.wraps != self.right.wraps:
            side = "left" if self.left.wraps else "right"
            raise ProblemError(f"{side}: type: one side alone cannot be periodic; make both so")
        for point in self.initial.point_mass:
            if not self.span[0] <= point.z <= self.span[1]:
                raise ProblemError(f"initial: point_mass: z = {point.z} is outside the slab")
