"""A problem in x–y geometry: ∂_t ψ + Ω·∇ψ + σ_a ψ = σ_s C(ψ) + Q on a rectangle."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from kershaw.errors import ProblemError, SettingsError
from kershaw.solver.closures.circle import closure_2d
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.boundaries import Boundary, Vacuum
from kershaw.solver.problem.formula import key
from kershaw.solver.problem.rasters import Raster
from kershaw.solver.problem.regions import Initial2D, Region, Span
from kershaw.solver.problem.schema import located, whole, with_plain_signature
from kershaw.solver.problem.settings import MAX_CELLS, whole_number
from kershaw.solver.problem.sides import INWARD_ANGLES, Beam2D, boundary_2d
from kershaw.solver.problem.statement import (
    ROUNDING,
    Name,
    PlacedPart,
    Statement,
    SteadyTolerance,
    as_initial_data,
    geometry_of,
    listed,
    parts_of_side,
    require_both_periodic,
)

MAX_REGIONS = 10_000
MAX_LEVELS = 64

_Side = Annotated[SerializeAsAny[Boundary], BeforeValidator(boundary_2d)]


def checked_cells(given: object) -> int | tuple[int, int]:
    """The cells along the longer side, or those along x and along y."""
    if not isinstance(given, list | tuple | np.ndarray):
        return _count("cells", given, MAX_CELLS)
    if len(given) != 2:
        raise SettingsError(f"cells must be one number or two, not {str(given)[:40]}")
    nx, ny = (_count("cells", count, MAX_CELLS) for count in given)
    return nx, ny


def checked_levels(given: object) -> int | Literal["flat"]:
    """The number of polar levels, or the word "flat"."""
    if key(given) == "flat":
        return "flat"
    return _count('levels, unless it is "flat",', given, MAX_LEVELS)


def _count(name: str, given: object, most: int) -> int:
    """A whole number from one on, which may be written as 400.0 or in quotes."""
    with suppress(ProblemError):
        given = whole(given)
    return whole_number(name, given, 1, most)


def _model(given: object) -> str:
    """The usual spelling of a model's name."""
    if not isinstance(given, str):
        raise ProblemError(f'expected a name such as "K8", not {type(given).__name__}')
    return closure_2d(given).name


@with_plain_signature
class Problem2D(Statement):
    """A transport problem on a rectangle in x and y: its regions, its sides and its initial data.

    Particles have the speed one, and nothing depends on z. As in a slab, an isotropic ψ = 1 has the
    density 2. The parameters are the keys of a problem file. A callable, or an array [ix, iy] over
    the whole rectangle, may stand for any formula. Each parameter becomes an attribute, which
    cannot be changed: use ``replace``.

    Parameters
    ----------
    final_time : float or "steady"
        The time at which a run ends. No data of a steady problem may depend on t.
    x, y : pair of float
        The start and the end of the rectangle along each axis.
    regions : sequence of Region or of dict
        A later region paints over the earlier ones. What none covers is a void.
    initial : float, str, callable, array or dict
        The isotropic ψ at t = 0, in ``x`` and ``y``. A dict holds it as ``"psi"``.
    left, right, bottom, top : str, dict or list
        The sides. Each is the name of a type, a dict with the ``"type"`` and its further keys, or a
        list of such parts, which add up. These are the types:

        - ``"vacuum"``: nothing enters.
        - ``"inflow"``: the isotropic ``psi`` enters, in ``t``, ``x`` and ``y``.
        - ``"beam"``: a collimated beam enters. It travels at the ``angle`` in degrees from the x
          axis, by default along the inward normal. Its ``current`` per unit length of the side, in
          ``t``, ``x`` and ``y``, is 1 by default.
        - ``"reflective"`` and ``"lambertian"``: a mirror and a matt wall, each with an ``albedo``
          that is 1 by default.
        - ``"periodic"``: the rectangle repeats. The opposite side must say so too.
    steady_tolerance : float
        The residual at which a march to the steady state ends, from 1e-13 to 0.1.
    name : str
        The name in summaries and plots.
    cells : int or pair of int
        The cells of a run that sets none: along the longer side, or along x and y. If it is left
        out of a problem that has arrays, their shape is taken.
    levels : int or "flat"
        The polar levels of a run that sets none, from 1 to 64. With "flat", the particles live in
        the plane.
    model : str, optional
        The model of a run that names none. If it is left out, such a run takes K8 and checks its
        error.
    geometry : {"xy"}
        The key by which a file tells this problem from a slab.

    Raises
    ------
    ProblemError
        If a key is unknown or a value is not valid. The message names the key and the cause.

    See Also
    --------
    read_problem : The same from a file.

    Examples
    --------
    >>> lamp = kershaw.Region(where="x^2 + y^2 < 0.25", source=0.5)
    >>> room = kershaw.Problem2D(x=(-2, 2), y=(-1, 1), final_time=3, regions=[lamp])
    >>> room.replace(final_time="steady").steady
    True
    """

    synonyms: ClassVar[Mapping[str, str]] = {"region": "regions"}
    _foreign_keys: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("layer", "layers"), "only slabs have layers: in x–y, give regions"),
        **dict.fromkeys(("scheme_order", "boundary_flux"), "only slabs have this key"),
        "speed": "only slabs and spheres have this key: in x–y the speed is 1, so scale the times",
        "radiation_constant": "only slabs and spheres can hold matter, and x–y cannot",
    }

    x: Span
    y: Span
    regions: Annotated[tuple[Region, ...], BeforeValidator(listed)] = ()
    initial: Annotated[Initial2D, BeforeValidator(as_initial_data)] = Initial2D()
    left: _Side = Vacuum()
    right: _Side = Vacuum()
    bottom: _Side = Vacuum()
    top: _Side = Vacuum()
    steady_tolerance: SteadyTolerance = 1e-6
    name: Name = "problem"
    cells: Annotated[int | tuple[int, int], BeforeValidator(checked_cells)] = 100
    levels: Annotated[int | Literal["flat"], BeforeValidator(checked_levels)] = 3
    model: Annotated[str, BeforeValidator(_model)] = "K8"
    geometry: Literal["xy"] = "xy"

    def __init__(self, /, **given: object) -> None:
        if geometry_of(given, default="xy") != "xy":
            raise ProblemError("geometry: a slab is made by kershaw.Problem, as a sphere is")
        super().__init__(**{word: given[word] for word in given if key(word) != "geometry"})

    @property
    def sides(self) -> tuple[tuple[str, Boundary], ...]:
        """The left, right, bottom and top side, each as its name and its condition.

        :meta private:
        """
        return tuple((name, getattr(self, name)) for name in INWARD_ANGLES)

    @property
    def beams(self) -> list[tuple[str, Beam2D]]:
        """Each beam after the name of its side, with its angle filled in.

        :meta private:
        """
        return [
            (name, part.model_copy(update={"angle": part.angle_on(name)}))
            for name, side in self.sides
            for part in side.parts()
            if isinstance(part, Beam2D)
        ]

    @property
    def array_shapes(self) -> dict[str, tuple[int, int]]:
        """The shape of each array among the data, by its key.

        :meta private:
        """
        return {
            f"{place}: {name}": field.given.shape
            for place, part, _ in self._parts()
            for name, field in part.fields().items()
            if isinstance(field.given, Raster)
        }

    def bounds_of(self, region: Region) -> dict[str, Range]:
        """The ranges of x and y of a region's rectangle.

        :meta private:
        """
        return {"x": region.x or self.x, "y": region.y or self.y}

    def bounds_of_side(self, side: str) -> dict[str, Range]:
        """The ranges of x and y on a side, one of which has no length.

        :meta private:
        """
        axis, span = ("x", self.x) if side in ("left", "right") else ("y", self.y)
        position = span[0] if side in ("left", "bottom") else span[1]
        return {"x": self.x, "y": self.y, axis: (position, position)}

    def _parts(self) -> Iterator[PlacedPart]:
        """Each table that holds data: its name in messages, itself, and its ranges of x and y."""
        for number, region in enumerate(self.regions, start=1):
            yield f"region {number}", region, self.bounds_of(region)
        yield "initial", self.initial, {"x": self.x, "y": self.y}
        for name, side in self.sides:
            for place, part in parts_of_side(name, side):
                yield place, part, self.bounds_of_side(name)

    def _check_geometry(self) -> None:
        """Refuse regions outside the rectangle, one periodic side, and beams that do not enter."""
        if len(self.regions) > MAX_REGIONS:
            raise ProblemError(f"region: give at most {MAX_REGIONS:,}, not {len(self.regions):,}")
        for number, region in enumerate(self.regions, start=1):
            for axis, span in self.bounds_of(region).items():
                with located(f"region {number}: {axis}"):
                    _require_within(span, getattr(self, axis))
        require_both_periodic(left=self.left, right=self.right)
        require_both_periodic(bottom=self.bottom, top=self.top)
        for name, side in self.sides:
            for place, part in parts_of_side(name, side):
                if isinstance(part, Beam2D):
                    with located(place):
                        part.require_inward(name)


def _require_within(span: Range, outer: Range) -> None:
    """Refuse a region's range that passes the rectangle's by more than rounding."""
    slack = ROUNDING * max(map(abs, outer))
    if span[0] < outer[0] - slack or span[1] > outer[1] + slack:
        how = "partly outside" if span[0] < outer[1] and span[1] > outer[0] else "outside"
        raise ProblemError(f"{list(span)} lies {how} the rectangle, which spans {list(outer)}")
