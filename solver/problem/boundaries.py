"""Boundary conditions. A new one is a class and one entry of `BOUNDARIES`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.formula import nearest
from kershaw.solver.problem.sampling import Angles, Sampler
from kershaw.solver.problem.schema import Number, Part, field_of, key


class Boundary(Part):
    """The base of the conditions: a wall through which nothing enters."""

    mirror: ClassVar[bool] = False  # what leaves comes back, reflected
    wraps: ClassVar[bool] = False  # what leaves enters on the other side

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
    mirror = True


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
        sampler = Sampler(
            self.psi, "t", Angles(angles.basis, angles.order, (low, high)), t=(0, final_time)
        )
        return sampler.moments(times[:-1], times[1:]) * inward ** np.arange(angles.order + 1)


class Beam(Boundary):
    """A collimated beam. `mu` is its cosine to the inward normal."""

    type: Literal["beam"] = "beam"
    mu: Annotated[Number, pydantic.Field(ge=1e-6, le=1)] = 1.0
    current: Annotated[Field, field_of("t")] = Field(1.0, ())

    def probe(self, **ranges: tuple[float, float]) -> float:
        """ψ is a δ function."""
        return np.inf if super().probe(**ranges) else 0.0

    def moments(self, angles: Angles, inward: int, times: Array, final_time: float) -> Array:
        """Those of one atom."""
        current = Sampler(self.current, "t", t=(0, final_time)).means(times[:-1], times[1:])
        return np.asarray(current / self.mu * angles.basis.at(np.array(self.mu), angles.order))


BOUNDARIES: dict[str, type[Boundary]] = {
    "vacuum": Vacuum,
    "inflow": Inflow,
    "beam": Beam,
    "reflective": Reflective,
    "periodic": Periodic,
}


def boundary(given: Any) -> Boundary:
    """A condition from its name, or from a table with its `type`."""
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
