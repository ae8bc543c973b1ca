"""A problem in a slab or a sphere: its layers, with initial and boundary data."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import pydantic
from pydantic import BeforeValidator, SerializeAsAny

from kershaw.errors import ProblemError
from kershaw.solver.closures import closure
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.boundaries import Boundary, Reflective, Vacuum, boundary
from kershaw.solver.problem.emission import Equilibrium, ThermalPsi
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.formula import RADIUS, key
from kershaw.solver.problem.layer import Initial, Layer
from kershaw.solver.problem.matter import MATTER_KEYS
from kershaw.solver.problem.schema import (
    Count,
    Number,
    Stored,
    greatest_of,
    located,
    with_plain_signature,
)
from kershaw.solver.problem.sphere import (
    errors_in_radii,
    in_radii,
    refuse_radius,
    require_countable,
    require_surface,
    stored_in_radii,
)
from kershaw.solver.problem.statement import (
    GREATEST_EXTENT,
    NOTHING,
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
from kershaw.solver.problem.tables import LARGEST

MAX_LAYERS = 10_000
AUTO = "auto"  # in place of a model's name, it lets the solver choose one


def _model(given: object) -> str:
    """The usual spelling of a model's name."""
    if not isinstance(given, str):
        raise ProblemError(f'expected a name such as "HK4", not {type(given).__name__}')
    return AUTO if is_auto(given) else closure(given).name


def is_auto(model: object) -> bool:
    """Whether a model is left to the solver's choice."""
    return isinstance(model, str) and key(model) == AUTO


@with_plain_signature
class Problem(Statement):
    """A transport problem in a slab or a sphere: its layers, its walls and its initial data.

    It holds the data of ∂_t ψ + μ ∂_z ψ + σ_a ψ = σ_s C(ψ) + Q, for particles of speed one, where μ
    is the cosine to the z axis. The density is ∫ψ dμ over [−1, 1], so ψ = 1 has the density 2.

    The parameters are the keys of a problem file, and a callable may stand for any formula. Each
    parameter becomes an attribute, which cannot be changed: use ``replace``.

    Parameters
    ----------
    final_time : float or "steady"
        The time at which a run ends. No data of a steady problem may depend on t.
    layers : sequence of Layer or of dict
        The layers from left to right, or a sphere's from the centre outwards, without gaps.
    initial : float, str, callable or dict
        The ψ at t = 0, in ``z`` and ``mu``. A dict holds it as ``"psi"``, and may add one isotropic
        ``"point_mass"`` such as ``{"z": 0, "mass": 1}``, or a list of them. A ψ of
        ``"equilibrium"`` is a c T⁴/2 in each layer of matter, and zero in the others.
    left, right : str, dict or list
        The walls. Each is the name of a type, a dict with the ``"type"`` and its further keys, or a
        list of such parts, which add up. These are the types:

        - ``"vacuum"``: nothing enters.
        - ``"inflow"``: ``psi`` enters, in ``t`` and ``mu``. On the right, that ``mu`` is negative.
        - ``"blackbody"``: ψ = a c T⁴/2 enters, for a ``temperature`` in ``t``.
        - ``"beam"``: a collimated beam enters. It has the cosine ``mu`` to the inward normal and
          the ``current``, in ``t``, which are both 1 by default. It is followed exactly, unless
          ``uncollided`` is false.
        - ``"reflective"`` and ``"lambertian"``: a mirror and a matt wall, each with an ``albedo``
          that is 1 by default.
        - ``"periodic"``: the slab repeats. Both sides must say so.
    boundary_flux : {"kinetic", "ghost"}
        With "kinetic", exactly the prescribed current enters. With "ghost", a cell outside the slab
        holds the moments of the wall's ψ, as in the paper's benchmarks.
    steady_tolerance : float
        The residual at which a march to the steady state ends, from 1e-13 to 0.1.
    name : str
        The name in summaries and plots.
    cells : int, optional
        The cells of a run that sets none. If it is left out, the solver chooses its own, and
        reports on 400.
    scheme_order : int
        The order of the scheme, from 1 to 4, for a run that sets none.
    model : str, optional
        The model of a run that names none, or "auto". If it is left out, such a run takes K4 and
        checks its error. In a sphere or with matter, it is "auto".
    geometry : {"slab", "sphere"}
        In a sphere, ``r`` stands for ``z``, and μ is the cosine to the outward radius. The equation
        gains the term (1 − μ²)/r ∂_μ ψ. ``right`` is the outer surface, and ``left`` the inner one,
        which a full ball does not have.
    speed : float
        The speed c of the particles, so that times have their own unit. The equation then begins
        with ∂_t ψ/c, and a mass is the integral of the density over c.
    radiation_constant : float
        The constant a, with which a black body has the density a c T⁴.

    Raises
    ------
    ProblemError
        If a key is unknown or a value is not valid. The message names the key and the cause.

    Warns
    -----
    DataWarning
        If data are doubtful, such as an interpolator that would extrapolate.

    See Also
    --------
    read_problem : The same from a file.
    Problem2D : A problem in x and y.

    Examples
    --------
    A beam crosses an absorber of optical depth one, so exp(−1) of it is left.

    >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
    >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    >>> print(f"{kershaw.solve(absorber, 'HK2').transmittance:.4f}")
    0.3679
    """

    synonyms: ClassVar[Mapping[str, str]] = {"layer": "layers"}
    _foreign_keys: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("x", "y", "region", "regions", "bottom", "top", "levels"),
        'a slab has no such key. For two dimensions, write geometry = "xy" at the top of the file, '
        "or use kershaw.Problem2D",
    )

    layers: Annotated[tuple[Layer, ...], BeforeValidator(listed)]
    initial: Annotated[Initial, BeforeValidator(as_initial_data)] = Initial()
    left: Annotated[SerializeAsAny[Boundary], BeforeValidator(boundary)] = Vacuum()
    right: Annotated[SerializeAsAny[Boundary], BeforeValidator(boundary)] = Vacuum()
    boundary_flux: Annotated[Literal["kinetic", "ghost"], BeforeValidator(key)] = "kinetic"
    steady_tolerance: SteadyTolerance = 1e-8
    name: Name = "problem"
    cells: Annotated[Count, pydantic.Field(ge=1)] = 400
    scheme_order: Annotated[Count, pydantic.Field(ge=1, le=4)] = 3
    model: Annotated[str, BeforeValidator(_model)] = "K4"
    geometry: Literal["slab", "sphere"] = "slab"
    speed: Annotated[Number, pydantic.Field(gt=0, le=GREATEST_EXTENT)] = 1.0
    radiation_constant: Annotated[Number, pydantic.Field(gt=0, le=LARGEST)] = 1.0

    def __init__(self, /, **given: object) -> None:
        geometry = geometry_of(given)
        if geometry == "xy":
            raise ProblemError('geometry: a problem in "xy" is made by kershaw.Problem2D')
        given = {word: given[word] for word in given if key(word) != "geometry"}
        if geometry == "sphere":
            given["geometry"] = geometry
        with errors_in_radii(geometry == "sphere"):
            super().__init__(**given)

    def model_post_init(self, _context: object) -> None:
        """Fill in what depends on other keys. To the solver, a centre is a mirror of no area.

        :meta private:
        """
        units = self.speed, self.radiation_constant
        vars(self).update(
            layers=tuple(layer.in_units(*units) for layer in self.layers),
            left=self.left.in_units(*units),
            right=self.right.in_units(*units),
        )
        if isinstance(self.initial.psi, Equilibrium):
            emissions = tuple((each.z, self._emission(each)) for each in self.thick_layers.values())
            psi = Equilibrium(layers=emissions)
            vars(self)["initial"] = self.initial.model_copy(update={"psi": psi})
        if (self.spherical or self.has_matter) and "model" not in self.model_fields_set:
            vars(self)["model"] = AUTO
        if self.has_centre and "left" not in self.model_fields_set:
            vars(self)["left"] = Reflective()

    def _emission(self, layer: Layer) -> Field:
        """The ψ of a black body at a layer's starting temperature, or zero if it has none."""
        return ThermalPsi.at(layer.temperature or NOTHING, self.radiation_constant * self.speed)

    @property
    def has_matter(self) -> bool:
        """Whether any layer that has a thickness is matter.

        :meta private:
        """
        return any(layer.is_matter and layer.z[0] < layer.z[1] for layer in self.layers)

    @property
    def times(self) -> tuple[float, float]:
        """The range of the light time, speed × t. The solver knows no other, and fields take it.

        :meta private:
        """
        start, end = super().times
        return start, end if self.steady else self.speed * end

    @property
    def initial_point_masses(self) -> tuple[tuple[float, float], ...]:
        """Each point mass as its z and its integral of the density, which is speed × mass.

        :meta private:
        """
        return tuple((point.z, self.speed * point.mass) for point in self.initial.point_mass)

    @property
    def spherical(self) -> bool:
        """Whether the problem is a sphere, whose radius is z.

        :meta private:
        """
        return self.geometry == "sphere"

    @property
    def axis(self) -> str:
        """The name of the position for a user: "r" in a sphere, and "z" in a slab.

        :meta private:
        """
        return RADIUS if self.spherical else "z"

    @property
    def has_centre(self) -> bool:
        """Whether the problem is a full ball, and not a hollow shell or a slab.

        :meta private:
        """
        return self.spherical and bool(self.layers) and self.span[0] == 0

    @property
    def sets_model(self) -> bool:
        """Whether `model` holds for a run that names none, without a check of its error.

        :meta private:
        """
        return self.spherical or self.has_matter or super().sets_model

    def worded(self, message: str) -> str:
        """A message about this problem, which says r for z if it is a sphere.

        :meta private:
        """
        return in_radii(message) if self.spherical else message

    def data_warnings(self) -> Iterator[str]:
        """What is doubtful in the data, whatever the model. Each warning names its key.

        :meta private:
        """
        return map(self.worded, super().data_warnings())

    def _stored(self, left_out: set[str]) -> dict[str, Stored]:
        """The problem as plain data, without some keys, nor those that a plain slab lacks."""
        unused = {name for name in ("speed", "radiation_constant") if getattr(self, name) == 1}
        if self.has_centre:
            unused.add("left")
        stored = super()._stored(left_out | unused | {"geometry"})
        for layer in stored["layers"]:
            for name in MATTER_KEYS:
                if layer[name] is None:
                    del layer[name]
        return {"geometry": self.geometry, **stored_in_radii(stored)} if self.spherical else stored

    def require_below(self, ceiling: float, model: str) -> None:
        """Sample all data. Refuse an initial or entering ψ above what a model can represent.

        :meta private:
        """
        for place, part, ranges in self._parts_in_time():
            with located(place):
                greatest = part.probe(**ranges)
                if greatest > ceiling and not isinstance(part, Layer):
                    raise ProblemError(
                        f"ψ reaches {greatest:.6g}, "
                        f"but {model} cannot represent ψ above {ceiling:g}"
                    )

    @property
    def span(self) -> tuple[float, float]:
        """The z of the left wall and of the right wall.

        Examples
        --------
        >>> kershaw.read_problem("source-beam").span
        (0.0, 3.0)
        """
        return self.layers[0].z[0], self.layers[-1].z[1]

    @property
    def thick_layers(self) -> dict[str, Layer]:
        """The layers that have a thickness, which alone count, by their names in messages.

        :meta private:
        """
        numbered = enumerate(self.layers, start=1)
        return {f"layer {n}": layer for n, layer in numbered if layer.z[0] < layer.z[1]}

    @property
    def times_of_data(self) -> tuple[float, float]:
        """The range of t for sampling. It has no end if the problem is steady, as t is unused.

        :meta private:
        """
        return (0.0, math.inf) if self.steady else self.times

    @property
    def sides(self) -> tuple[tuple[str, Boundary, int], ...]:
        """The two sides, each as its name, its condition and the sign of its inward normal.

        :meta private:
        """
        return ("left", self.left, 1), ("right", self.right, -1)

    @property
    def closed(self) -> bool:
        """Whether nothing can escape.

        :meta private:
        """
        return not (self.left.leak or self.right.leak)

    def _parts(self) -> Iterator[PlacedPart]:
        """Each table that holds data: its name in messages, itself, and its ranges of z and μ."""
        for place, layer in self.thick_layers.items():
            yield place, layer, {"z": layer.z, "mu": (-1, 1)}
        yield "initial", self.initial, {"z": self.span, "mu": (-1, 1)}
        for name, side, inward in self.sides:
            for place, part in parts_of_side(name, side):
                yield place, part, {"mu": self._boundary_cosines(inward)}

    def _boundary_cosines(self, inward: int) -> Range:
        """The range of μ on which a side's ψ is used: all for a ghost cell, else what enters."""
        if self.boundary_flux == "ghost":
            return -1.0, 1.0
        return (0.0, 1.0) if inward > 0 else (-1.0, 0.0)

    def _check_geometry(self) -> None:
        """Refuse layers that do not join, one periodic side, and masses outside the slab."""
        if not 1 <= len(self.layers) <= MAX_LAYERS:
            raise ProblemError(f"layer: give 1 to {MAX_LAYERS} layers, not {len(self.layers)}")
        for index, (before, after) in enumerate(pairwise(self.layers), start=2):
            end = before.z[1]
            start = after.z[0]
            scale = max(abs(end), abs(before.z[0]), abs(after.z[1]))
            if abs(start - end) > ROUNDING * scale:
                fault = "a gap" if start > end else "an overlap"
                raise ProblemError(
                    f"layer {index}: z: {fault} between layers: "
                    f"it starts at {start}, but layer {index - 1} ends at {end}"
                )
        if not self.thick_layers:
            raise ProblemError(f"layer: z: the {self.geometry} has no thickness")
        if self.spherical:
            self._check_sphere()
        else:
            self._refuse_radii()
        require_both_periodic(left=self.left, right=self.right)
        for point in self.initial.point_mass:
            if not self.span[0] <= point.z <= self.span[1]:
                raise ProblemError(f"initial: point_mass: z = {point.z} is outside the slab")

    def _refuse_radii(self) -> None:
        """Refuse r anywhere in a slab."""
        for number, layer in enumerate(self.layers, start=1):
            refuse_radius(f"layer {number}", layer)
        refuse_radius("initial", self.initial)
        for point in self.initial.point_mass:
            refuse_radius("initial: point_mass", point)

    def _check_sphere(self) -> None:
        """Refuse what a sphere cannot have."""
        if self.span[0] < 0:
            raise ProblemError(f"layer 1: r: a radius cannot be negative, as {self.span[0]:g} is")
        for name, side, _ in self.sides:
            for place, condition in parts_of_side(name, side):
                require_surface(place, condition)
        if self.has_centre and "left" in self.model_fields_set:
            raise ProblemError(
                "left: a full ball has no wall at r = 0. Leave out left, or start the first layer "
                "at a radius above 0. The outer surface is right"
            )
        if self.boundary_flux == "ghost":
            raise ProblemError('boundary_flux: a sphere has no "ghost" cells; leave this key out')
        if any(point.z != 0 or not self.has_centre for point in self.initial.point_mass):
            raise ProblemError(
                "initial: point_mass: in a sphere, it can only be at r = 0 of a full ball. For a "
                "thin shell of particles, give psi as a formula in r"
            )

    def _check_units(self) -> None:
        """Refuse what overflows with the speed, and an equilibrium that has no temperature."""
        if self.times[1] > GREATEST_EXTENT:
            raise ProblemError(f"speed: times final_time, it must not pass {GREATEST_EXTENT:g}")
        if any(mass > LARGEST for _, mass in self.initial_point_masses):
            raise ProblemError(f"initial: point_mass: times speed, it must not pass {LARGEST:g}")
        if self.radiation_constant * self.speed < 1 / LARGEST:
            raise ProblemError(f"radiation_constant: times speed, it must reach {1 / LARGEST:g}")
        if isinstance(self.initial.psi, Equilibrium) and not self.has_matter:
            raise ProblemError(
                'initial: psi: "equilibrium" needs a layer with a heat_capacity and a temperature'
            )
        for place, layer in self.thick_layers.items():
            if layer.is_matter:
                with located(f"{place}: temperature"):
                    greatest_of(self._emission(layer), {"z": layer.z})

    def _check_data(self) -> None:
        """Also refuse data that over- or underflow when multiplied by a sphere's volume."""
        self._check_units()
        super()._check_data()
        if not self.spherical:
            return
        radius = self.span[1]
        for place, part, ranges in self._parts_in_time():
            for name, field in part.fields().items():
                if name in ("source", "psi"):
                    require_countable(f"{place}: {name}", greatest_of(field, ranges), radius)
        for point in self.initial.point_mass:
            if self.speed * point.mass > LARGEST * radius**3:
                raise ProblemError(
                    f"initial: point_mass: {point.mass:.3g} particles within r = {radius:.3g} have "
                    f"a density above the limit of {LARGEST:g}: choose other units"
                )
