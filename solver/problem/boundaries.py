"""Boundary conditions. A new one is a class and one entry of `BOUNDARIES`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.angles import Angles
from kershaw.solver.problem.emission import ThermalPsi
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import Number, Part, Stored, field_of, greatest_of, located

_Albedo = Annotated[Number, pydantic.Field(ge=0, le=1)]
MAX_PARTS = 64
_ALBEDO_ROUNDING = 1e-15  # by which albedos that are meant to add up to one may miss it


class Boundary(Part):
    """The base of the boundary conditions: a wall through which nothing enters."""

    mirror: ClassVar[bool] = False  # what leaves comes back, reflected
    wraps: ClassVar[bool] = False  # what leaves enters on the other side

    @property
    def specular(self) -> float:
        """The fraction of the arriving current that is reflected as by a mirror."""
        return 1.0 if self.mirror else 0.0

    @property
    def diffuse(self) -> float:
        """The fraction of the arriving current that comes back isotropic."""
        return 0.0

    @property
    def leak(self) -> float:
        """The fraction of the arriving current that escapes."""
        lost = 1 - self.specular - self.diffuse
        return 0.0 if self.wraps or lost < _ALBEDO_ROUNDING else lost

    def returned(self, mirrored: Array, isotropic: Array) -> Array:
        """The flux that comes back into the domain, by the law of a wall.

        `mirrored` is the mirror image of the flux that arrives. `isotropic` has the same shape, and
        is the flux of an isotropic ψ that enters with the current that arrives.
        """
        return self.specular * mirrored + self.diffuse * isotropic

    def parts(self) -> tuple["Boundary", ...]:
        """The conditions that add up to this one."""
        return (self,)

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """The moments of ψ_b for each step between `times`, or one row for all steps.

        In `angles` and in the result, μ is the cosine to the inward normal, which is `inward` z.
        """
        return np.zeros((1, angles.order + 1))


class Vacuum(Boundary):
    """A wall through which all that arrives escapes, and nothing enters."""

    type: Literal["vacuum"] = "vacuum"


class Reflective(Boundary):
    """A mirror, which reflects the fraction `albedo` of what arrives."""

    type: Literal["reflective"] = "reflective"
    albedo: _Albedo = 1.0
    mirror = True

    @property
    def specular(self) -> float:
        """The fraction that is reflected as by a mirror, which is the albedo."""
        return self.albedo


class Lambertian(Boundary):
    """A matt wall, such as the ground, which returns the fraction `albedo` isotropically."""

    type: Literal["lambertian"] = "lambertian"
    albedo: _Albedo = 1.0

    @property
    def diffuse(self) -> float:
        """The fraction that comes back isotropic, which is the albedo."""
        return self.albedo


class Periodic(Boundary):
    """A side of a slab that repeats: what leaves here enters on the other side."""

    type: Literal["periodic"] = "periodic"
    wraps = True


class Inflow(Boundary):
    """A wall through which a given ψ(t, μ) enters. Here too, μ is the cosine to the z axis."""

    type: Literal["inflow"] = "inflow"
    psi: Annotated[Field, field_of("t", "mu")]

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """The moments [step, moment] of the given ψ, which is mirrored at the right wall."""
        low, high = sorted(inward * mu for mu in angles.span)
        along_z = Angles(basis=angles.basis, order=angles.order, span=(low, high), sign=inward)
        sampler = Sampler(self.psi, "t", along_z, t=(0, final_time))
        return sampler.moments(times[:-1], times[1:])


class Blackbody(Inflow):
    """A wall that emits as a black body of a given temperature T(t), so that ψ = a c T⁴/2."""

    _foreign_keys: ClassVar[Mapping[str, str]] = {"psi": "a black body takes a temperature instead"}

    type: Literal["blackbody"] = "blackbody"  # type: ignore[assignment]
    temperature: Annotated[Field, field_of("t")]
    psi: Annotated[Field, field_of("t"), pydantic.Field(exclude=True, repr=False)] = Field(0.0, ())

    def fields(self) -> dict[str, Field]:
        """The temperature alone, from which ψ follows."""
        return {"temperature": self.temperature}

    def in_units(self, speed: float, radiation_constant: float) -> Self:
        """This wall with its ψ, for a problem with these constants."""
        wall = super().in_units(speed, radiation_constant)
        psi = ThermalPsi.at(wall.temperature, radiation_constant * speed)
        return wall.model_copy(update={"psi": psi})

    def probe(self, **ranges: Range) -> float:
        """The greatest ψ."""
        super().probe(**ranges)
        with located("temperature"):
            return greatest_of(self.psi, ranges)


class Beam(Boundary):
    """A collimated beam. `mu` is its cosine to the inward normal."""

    type: Literal["beam"] = "beam"
    mu: Annotated[Number, pydantic.Field(ge=1e-6, le=1)] = 1.0
    current: Annotated[Field, field_of("t")] = Field(1.0, ())
    uncollided: bool = True  # whether it is kept out of the moments until it first collides

    def probe(self, **ranges: Range) -> float:
        """The greatest ψ, which is infinite if there is a current, as a beam is a δ function."""
        return np.inf if super().probe(**ranges) else 0.0

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """The moments [step, moment] of a δ function at `mu` that carries the current."""
        current = Sampler(self.current, "t", t=(0, final_time)).means(times[:-1], times[1:])
        density = current / self.mu
        return np.asarray(density * angles.basis.at(np.array(self.mu), angles.order))


class Several(Boundary):
    """Several conditions on one side, whose inflows and albedos add up."""

    members: tuple[pydantic.SerializeAsAny[Boundary], ...]

    @property
    def specular(self) -> float:
        """The fraction that all members together reflect as a mirror does."""
        return sum(part.specular for part in self.members)

    @property
    def diffuse(self) -> float:
        """The fraction that all members together return isotropically."""
        return sum(part.diffuse for part in self.members)

    def parts(self) -> tuple[Boundary, ...]:
        """The members, in the order given."""
        return self.members

    def in_units(self, speed: float, radiation_constant: float) -> Self:
        """These conditions for a problem with these constants."""
        members = tuple(part.in_units(speed, radiation_constant) for part in self.members)
        return self.model_copy(update={"members": members})

    @pydantic.model_serializer(mode="wrap")
    def _as_in_a_file(self, handler: pydantic.SerializerFunctionWrapHandler) -> Stored:
        """Several conditions are stored as a plain list."""
        return handler(self)["members"]


BOUNDARIES: dict[str, type[Boundary]] = {
    "vacuum": Vacuum,
    "inflow": Inflow,
    "blackbody": Blackbody,
    "beam": Beam,
    "reflective": Reflective,
    "lambertian": Lambertian,
    "periodic": Periodic,
}


def boundary(given: object, kinds: Mapping[str, type[Boundary]] = BOUNDARIES) -> Boundary:
    """A condition from its name, from a table with its `type`, or from a list of those.

    `kinds` are the conditions that the geometry has, by name.
    """
    if not isinstance(given, list | tuple):
        return _single_condition(given, kinds)
    if len(given) > MAX_PARTS:
        raise ProblemError(f"a side has more than the limit of {MAX_PARTS} parts")
    parts: list[Boundary] = []
    for index, each in enumerate(given, start=1):
        with located(f"part {index}"):
            parts += _single_condition(each, kinds).parts()
    if not parts:
        return Vacuum()
    if len(parts) == 1:
        return parts[0]
    if any(part.wraps for part in parts):
        raise ProblemError("a periodic side cannot have other parts")
    side = Several(members=tuple(parts))
    albedo = side.specular + side.diffuse
    if albedo > 1 + _ALBEDO_ROUNDING:
        raise ProblemError(f"the albedos of its parts add up to {albedo:.6g}, which is above 1")
    return side


def _single_condition(given: object, kinds: Mapping[str, type[Boundary]]) -> Boundary:
    """A condition from its name, or from a table with its `type`. An empty table is a vacuum."""
    if isinstance(given, Boundary):
        return given
    table = {"type": given} if isinstance(given, str) else given
    if not isinstance(table, Mapping):
        raise ProblemError('expected a name such as "vacuum", or a table with a type')
    types = [key(value) for word, value in table.items() if key(word) == "type"]
    parameters = {str(word): value for word, value in table.items() if key(word) != "type"}
    if len(types) > 1 or (parameters and not types):
        raise ProblemError(f"give the key 'type' once, as one of {', '.join(kinds)}")
    name = types[0] if types else "vacuum"
    if name not in kinds:
        raise ProblemError(f"unknown type {name[:60]!r}: {nearest(name, kinds)}")
    return kinds[name](**parameters)
