"""The sides of a rectangle, and the boundary conditions in which it differs from a slab."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.problem.boundaries import (
    BOUNDARIES,
    Beam,
    Blackbody,
    Boundary,
    Inflow,
    boundary,
)
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.schema import Number, field_of

INWARD_ANGLES = {"left": 0.0, "right": 180.0, "bottom": 90.0, "top": 270.0}  # of the normals
_LEAST_COSINE = 1e-6  # of a beam to the inward normal, as in a slab


class Inflow2D(Boundary):
    """A side through which an isotropic ψ(t, x, y) enters."""

    type: Literal["inflow"] = "inflow"
    psi: Annotated[Field, field_of("t", "x", "y")]


class Beam2D(Boundary):
    """A collimated beam in the plane, whose `current` is per unit length of the side.

    `angle` is its direction of travel in degrees from the x axis, by default the inward normal.
    """

    _foreign_keys: ClassVar[Mapping[str, str]] = {
        "mu": "only a slab's beam has this key: give the angle in degrees from the x axis",
        "uncollided": "only a slab's beam has this key",
    }

    type: Literal["beam"] = "beam"
    angle: Annotated[Number, pydantic.Field(ge=-360, le=360)] | None = None
    current: Annotated[Field, field_of("t", "x", "y")] = Field(1.0, ())

    def angle_on(self, side: str) -> float:
        """The direction of travel in degrees, if the beam enters through this side."""
        return INWARD_ANGLES[side] if self.angle is None else self.angle

    def require_inward(self, side: str) -> None:
        """Refuse a beam that does not enter through this side."""
        normal = INWARD_ANGLES[side]
        cosine = math.cos(math.radians(self.angle_on(side) - normal))
        if cosine < _LEAST_COSINE:
            fault = "points out of the rectangle" if cosine < -_LEAST_COSINE else "runs along it"
            raise ProblemError(
                f"angle: at {self.angle_on(side):g} degrees from the x axis, a beam on this side "
                f"{fault}: give an angle between {normal - 90:g} and {normal + 90:g}"
            )


BOUNDARIES_2D: dict[str, type[Boundary]] = {**BOUNDARIES, "inflow": Inflow2D, "beam": Beam2D}


def boundary_2d(given: object) -> Boundary:
    """A side's condition from its name, from a table with its `type`, or from a list of those."""
    side = boundary(given, BOUNDARIES_2D)
    if any(isinstance(part, Blackbody) for part in side.parts()):
        raise ProblemError('type: only slabs and spheres have a black body: give an "inflow"')
    if any(isinstance(part, Inflow | Beam) for part in side.parts()):
        raise ProblemError("this is the wall of a slab: give a table with its type and keys")
    return side
