"""Boundary conditions. A new one is a class and one entry of `BOUNDARIES`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.sampling import Angles, Sampler
from kershaw.solver.problem.schema import Number, Part, field_of, located

_Albedo = Annotated[Number, pydantic.Field(ge=0, le=1)]
MAX_PARTS = 64


class Boundary(Part):
    """The base of the conditions: a wall through which nothing enters."""

    mirror: ClassVar[bool] = False  # what leaves comes back, reflected
    wraps: ClassVar[bool] = False  # what leaves enters on the other side

    @property
    def specular(self) -> float:
        """The share of what arrives that comes back reflected."""
        return float(self.mirror)

    @property
    def diffuse(self) -> float:
        """The share that comes back isotropic."""
        return 0.0

    @property
    def leak(self) -> float:
        """The share that escapes."""
        lost = 1 - self.specular - self.diffuse
        return 0.0 if self.wraps or lost < 1e-15 else lost

    def parts(self) -> tuple["Boundary", ...]:
        """The conditions that add up to this one."""
        return (self,)

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """The moments of ψ_b for each step between `times`, or one row for all steps.

        In `angles` and in the result, μ is the cosine to the inward normal, which is `inward` z.
        """
        return np.zeros((1, angles.order + 1))


class Vacuum(Boundary):
    """Nothing enters."""

    type: Literal["vacuum"] = "vacuum"


class Reflective(Boundary):
    """A mirror."""

    type: Literal["reflective"] = "reflective"
    albedo: _Albedo = 1.0
    mirror = True

    @property
    def specular(self) -> float:
        """The albedo."""
        return self.albedo


class Lambertian(Boundary):
    """A matt wall, such as the ground."""

    type: Literal["lambertian"] = "lambertian"
    albedo: _Albedo = 1.0

    @property
    def diffuse(self) -> float:
        """The albedo."""
        return self.albedo


class Periodic(Boundary):
    """The slab repeats."""

    type: Literal["periodic"] = "periodic"
    wraps = True


class Inflow(Boundary):
    """A given ψ(t, μ). As everywhere, μ is the cosine to the z axis."""

    type: Literal["inflow"] = "inflow"
    psi: Annotated[Field, field_of("t", "mu")]

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """Those of the formula, mirrored at the right wall."""
        low, high = sorted(inward * mu for mu in angles.span)
        seen = Angles(angles.basis, angles.order, (low, high), inward)
        return Sampler(self.psi, "t", seen, t=(0, final_time)).moments(times[:-1], times[1:])


class Beam(Boundary):
    """A collimated beam. `mu` is its cosine to the inward normal."""

    type: Literal["beam"] = "beam"
    mu: Annotated[Number, pydantic.Field(ge=1e-6, le=1)] = 1.0
    current: Annotated[Field, field_of("t")] = Field(1.0, ())
    uncollided: bool = True  # whether it is kept out of the moments until it first collides

    def probe(self, **ranges: tuple[float, float]) -> float:
        """ψ is a δ function."""
        return np.inf if super().probe(**ranges) else 0.0

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """Those of one atom."""
        current = Sampler(self.current, "t", t=(0, final_time)).means(times[:-1], times[1:])
        return np.asarray(current / self.mu * angles.basis.at(np.array(self.mu), angles.order))


class Several(Boundary):
    """The parts of one side, which add up."""

    members: tuple[pydantic.SerializeAsAny[Boundary], ...]

    @property
    def specular(self) -> float:
        """Of all parts."""
        return sum(part.specular for part in self.members)

    @property
    def diffuse(self) -> float:
        """Of all parts."""
        return sum(part.diffuse for part in self.members)

    def parts(self) -> tuple[Boundary, ...]:
        """In the order given."""
        return self.members

    @pydantic.model_serializer(mode="wrap")
    def _as_in_a_file(self, handler: Any) -> Any:
        return handler(self)["members"]


BOUNDARIES: dict[str, type[Boundary]] = {
    "vacuum": Vacuum,
    "inflow": Inflow,
    "beam": Beam,
    "reflective": Reflective,
    "lambertian": Lambertian,
    "periodic": Periodic,
}


def boundary(given: Any) -> Boundary:
    """A condition from its name, from a table with its `type`, or from a list of those."""
    if not isinstance(given, list | tuple):
        return _one(given)
    if len(given) > MAX_PARTS:
        raise ProblemError(f"a side has more than the limit of {MAX_PARTS} parts")
    parts: list[Boundary] = []
    for index, each in enumerate(given, start=1):
        with located(f"part {index}"):
            parts += _one(each).parts()
    if len(parts) <= 1:
        return parts[0] if parts else Vacuum()
    if any(part.wraps for part in parts):
        raise ProblemError("a periodic side cannot have other parts")
    side = Several(members=tuple(parts))
    if (albedo := side.specular + side.diffuse) > 1 + 1e-15:
        raise ProblemError(f"the albedos of its parts add up to {albedo:.6g}, which is above 1")
    return side


def _one(given: Any) -> Boundary:
    if isinstance(given, Boundary):
        return given
    table = {"type": given} if isinstance(given, str) else given
    if not isinstance(table, Mapping):
        raise ProblemError('expected a name such as "vacuum", or a table with a type')
    words = [key(value) for word, value in table.items() if key(word) == "type"]
    rest = {str(word): value for word, value in table.items() if key(word) != "type"}
    if len(words) > 1 or (rest and not words):
        raise ProblemError(f"give the key 'type' once, as one of {', '.join(BOUNDARIES)}")
    name = words[0] if words else "vacuum"
    if name not in BOUNDARIES:
        raise ProblemError(f"unknown type {name[:60]!r}: {nearest(name, BOUNDARIES)}")
    return BOUNDARIES[name](**rest)
