"""The layers of a slab or a sphere, and its initial data."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainValidator, SerializeAsAny

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.emission import EQUILIBRIUM, Equilibrium
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.formula import key
from kershaw.solver.problem.matter import CrossSection, MatterLayer, Source
from kershaw.solver.problem.scattering import Isotropic, Kernel, Scattering, operator_of
from kershaw.solver.problem.schema import (
    AS_STORED,
    Count,
    Number,
    Part,
    with_plain_signature,
)
from kershaw.solver.problem.sphere import (
    Placed,
)
from kershaw.solver.problem.statement import (
    LEAST_THICKNESS,
    NOTHING,
    ROUNDING,
    Position,
    listed,
)
from kershaw.solver.problem.tables import LARGEST


def _is_infinite(given: object) -> bool:
    """Whether a position is infinite, as a number or as a word."""
    if isinstance(given, str):
        return given.strip().lstrip("+-−").lower() in ("inf", "infinity", "∞")
    return isinstance(given, float | np.floating) and math.isinf(given)


@with_plain_signature
class Layer(MatterLayer):
    """One layer of a slab: a range of z with its cross sections, source and scattering.

    A cross section or a source is a number, a formula such as ``"2 + z"``, a callable of the same
    variables, a SciPy interpolator, or a table such as ``{"z": [0, 1], "values": [1, 3]}``. Its
    values must be finite and not negative. Each parameter becomes an attribute, which cannot be
    changed.

    Parameters
    ----------
    z : pair of float
        The start and the end. A layer of no thickness is skipped. For a sphere, write ``r`` in
        place of ``z``, here and in formulas, tables and callables.
    heat_capacity : float, str, callable or dict, optional
        The heat capacity de/dT per volume, in the temperature ``T``. It makes the layer matter,
        which keeps the energy that it absorbs, and emits as a grey body.
    temperature : float, str, callable or dict, optional
        The temperature of matter at the start, in ``z``.
    sigma_a : float, str, callable or dict
        The absorption cross section σ_a, in ``t`` and ``z``, and in matter also in ``T``.
    sigma_s : float, str, callable or dict
        The scattering cross section σ_s, in the same variables.
    source : float, str, callable or dict
        The source Q per unit of μ, in ``t``, ``z`` and ``mu``. So ``source=1`` emits 2 per unit of
        length and time.
    scattering : str or dict
        The collision operator, which is one of these:

        - ``"isotropic"`` or ``"rayleigh"``;
        - ``{"henyey_greenstein": g}``, with the mean cosine g from −1 to 1;
        - ``{"legendre": [1, g_1, g_2]}``, with any number of the kernel's Legendre coefficients;
        - ``{"kernel": "(1 + mu*mu_in)/2"}``, for any symmetric kernel whose integral over ``mu`` is
          1;
        - ``{"phase_function": {"angle": [...], "values": [...]}}``, for a table over the angle in
          degrees, or over its cosine ``"mu"``;
        - ``"laplace-beltrami"``, for scattering by small angles;
        - ``{"mixture": [[0.9, "rayleigh"], [0.1, "isotropic"]]}``, for any of these with weights.
    cells : int, optional
        The least number of cells in this layer, for a marched run of order 2 or more.

    Raises
    ------
    ProblemError
        If a key is unknown or a value is not valid.

    Examples
    --------
    >>> cloud = kershaw.Layer(z=(0, 4), sigma_s=0.99, scattering={"henyey_greenstein": 0.5})
    >>> ground = kershaw.Layer(z=(4, 5), sigma_a=lambda z: z - 4, source="exp(-t)")
    >>> cloud.z
    (0.0, 4.0)
    """

    sigma_a: CrossSection = NOTHING
    sigma_s: CrossSection = NOTHING
    source: Source = NOTHING
    scattering: Annotated[SerializeAsAny[Scattering], BeforeValidator(operator_of)] = Isotropic()
    cells: Annotated[Count, pydantic.Field(ge=1, le=10**8)] | None = None

    @pydantic.field_validator("z", mode="before")
    @classmethod
    def _finite(cls, z: object) -> object:
        if isinstance(z, list | tuple | np.ndarray) and any(map(_is_infinite, z)):
            raise ProblemError(
                "a layer cannot be infinite: write a half space as a layer so thick that nothing "
                "comes back from its far end, such as z = [0, 1e9]. It may have an optical depth "
                "of up to 1e15"
            )
        return z

    @pydantic.field_validator("z")
    @classmethod
    def _ascending(cls, z: tuple[float, float]) -> tuple[float, float]:
        start, end = z
        thickness = end - start
        if -ROUNDING * abs(start) <= thickness <= 0:
            return start, start
        if thickness < LEAST_THICKNESS:
            raise ProblemError(f"a layer must end to the right of its start, not {list(z)}")
        return z

    def doubts(self, ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
        """What is doubtful in the fields and in a kernel, each after its key.

        :meta private:
        """
        yield from super().doubts(ranges)
        both_cosines = {**ranges, "mu_in": ranges["mu"]}
        for _, operator in self.scattering.parts():
            if isinstance(operator, Kernel) and (warning := operator.kernel.warning(both_cosines)):
                yield "scattering", warning


class PointMass(Placed):
    """So many isotropic particles at one z, or at a ball's centre. The paper's δ(z) has mass 2."""

    z: Position
    mass: Annotated[Number, pydantic.Field(ge=0, le=LARGEST)] = 1.0


def _initial_psi(given: object) -> Field:
    """The field of an initial ψ. An equilibrium gets its layers from the problem."""
    word = given.given if isinstance(given, Field) else given
    is_equilibrium = isinstance(word, str) and key(word) == EQUILIBRIUM
    return Equilibrium() if is_equilibrium else Field.of(given, ("z", "mu"))


class Initial(Part):
    """The initial data: ψ(z, μ) at t = 0, and point masses on top of it."""

    psi: Annotated[Field, PlainValidator(_initial_psi), AS_STORED] = NOTHING
    point_mass: Annotated[tuple[PointMass, ...], BeforeValidator(listed)] = ()

    def probe(self, **ranges: Range) -> float:
        """The greatest ψ, which is infinite if there is a point mass, as that is a δ function."""
        greatest = super().probe(**ranges)
        return math.inf if any(point.mass for point in self.point_mass) else greatest
