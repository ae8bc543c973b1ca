"""A slab problem: ∂_t ψ + μ ∂_z ψ + σ_a ψ = σ_s C(ψ) + Q, with initial and boundary data."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np
import pydantic
from pydantic import BeforeValidator, SerializeAsAny

from kershaw.errors import DataWarning, ProblemError
from kershaw.solver.closures import closure
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.boundaries import Boundary, Vacuum, boundary
from kershaw.solver.problem.fields import STORED_CALLABLE, Field
from kershaw.solver.problem.formula import key, number
from kershaw.solver.problem.scattering import Isotropic, Kernel, Scattering, operator_of
from kershaw.solver.problem.schema import (
    Count,
    Number,
    Part,
    Stored,
    field_of,
    located,
    with_plain_signature,
)
from kershaw.solver.problem.tables import LARGEST

MAX_LAYERS = 10_000
AUTO = "auto"  # in place of a model's name, it lets the solver choose one
_ROUNDING = 4e-15  # the relative error of positions that were added up from a few thicknesses
# Lengths and times within these bounds can be multiplied and divided without overflow.
_GREATEST_EXTENT = 1e30
_LEAST_THICKNESS = 1e-30
_NOTHING = Field(0.0, ())
_Position = Annotated[Number, pydantic.Field(ge=-_GREATEST_EXTENT, le=_GREATEST_EXTENT)]


def _listed(given: object) -> object:
    """A single table stands for a list of one."""
    return [given] if isinstance(given, Mapping | Part) else given


def _is_infinite(given: object) -> bool:
    """Whether a position is infinite, as a number or as a word."""
    if isinstance(given, str):
        return given.strip().lstrip("+-−").lower() in ("inf", "infinity", "∞")
    return isinstance(given, float | np.floating) and math.isinf(given)


@with_plain_signature
class Layer(Part):
    """One layer of a slab: a range of z with its cross sections, source and scattering.

    A cross section or a source is a number, a formula such as ``"2 + z"``, a callable of the same
    variables, a SciPy interpolator, or a table such as ``{"z": [0, 1], "values": [1, 3]}``. Its
    values must be finite and not negative. Each parameter becomes an attribute, which cannot be
    changed.

    Parameters
    ----------
    z : pair of float
        The start and the end. A layer of no thickness is skipped.
    sigma_a : float, str, callable or dict
        The absorption cross section σ_a, in ``t`` and ``z``.
    sigma_s : float, str, callable or dict
        The scattering cross section σ_s, in ``t`` and ``z``.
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

    z: tuple[_Position, _Position]
    sigma_a: Annotated[Field, field_of("t", "z")] = _NOTHING
    sigma_s: Annotated[Field, field_of("t", "z")] = _NOTHING
    source: Annotated[Field, field_of("t", "z", "mu")] = _NOTHING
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
        if -_ROUNDING * abs(start) <= thickness <= 0:
            return start, start
        if thickness < _LEAST_THICKNESS:
            raise ProblemError(f"a layer must end to the right of its start, not {list(z)}")
        return z


class PointMass(Part):
    """An isotropic mass at one z. The paper's δ(z) has mass 2."""

    z: _Position
    mass: Annotated[Number, pydantic.Field(ge=0, le=LARGEST)] = 1.0


class Initial(Part):
    """The initial data: ψ(z, μ) at t = 0, and point masses on top of it."""

    psi: Annotated[Field, field_of("z", "mu")] = _NOTHING
    point_mass: Annotated[tuple[PointMass, ...], BeforeValidator(_listed)] = ()

    def probe(self, **ranges: Range) -> float:
        """The greatest ψ, which is infinite if there is a point mass, as that is a δ function."""
        greatest = super().probe(**ranges)
        return math.inf if any(point.mass for point in self.point_mass) else greatest


def _initial(given: object) -> object:
    """A number, formula or callable in place of the table of initial data stands for its ψ."""
    return given if isinstance(given, Mapping | Initial) else {"psi": given}


def _final_time(given: object) -> float | str:
    """The final time as a number, or the word "steady"."""
    if isinstance(given, str) and key(given) == "steady":
        return "steady"
    with suppress(ProblemError):
        given = number(given)
    is_flag = isinstance(given, bool)
    if isinstance(given, int | float) and not is_flag and 0 <= given <= _GREATEST_EXTENT:
        return float(given)
    raise ProblemError(
        f'expected a finite time, not negative, or "steady", not {str(given)[:40]!r}'
    )


def _model(given: object) -> str:
    """The usual spelling of a model's name."""
    if not isinstance(given, str):
        raise ProblemError(f'expected a name such as "HK4", not {type(given).__name__}')
    return AUTO if is_auto(given) else closure(given).name


def is_auto(model: object) -> bool:
    """Whether a model is left to the solver's choice."""
    return isinstance(model, str) and key(model) == AUTO


@with_plain_signature
class Problem(Part):
    """A transport problem in a slab: its layers, its walls and its initial data.

    It holds the data of ∂_t ψ + μ ∂_z ψ + σ_a ψ = σ_s C(ψ) + Q, for particles of speed one, where μ
    is the cosine to the z axis. The density is ∫ψ dμ over [−1, 1], so ψ = 1 has the density 2.

    The parameters are the keys of a problem file, and a callable may stand for any formula. Each
    parameter becomes an attribute, which cannot be changed: use ``replace``.

    Parameters
    ----------
    final_time : float or "steady"
        The time at which a run ends. No data of a steady problem may depend on t.
    layers : sequence of Layer or of dict
        The layers from left to right, without gaps.
    initial : float, str, callable or dict
        The ψ at t = 0, in ``z`` and ``mu``. A dict holds it as ``"psi"``, and may add one isotropic
        ``"point_mass"`` such as ``{"z": 0, "mass": 1}``, or a list of them.
    left, right : str, dict or list
        The walls. Each is the name of a type, a dict with the ``"type"`` and its further keys, or a
        list of such parts, which add up. These are the types:

        - ``"vacuum"``: nothing enters.
        - ``"inflow"``: ``psi`` enters, in ``t`` and ``mu``. On the right, that ``mu`` is negative.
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
        checks its error.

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

    Examples
    --------
    A beam crosses an absorber of optical depth one, so exp(−1) of it is left.

    >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
    >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    >>> print(f"{kershaw.solve(absorber, 'HK2').transmittance:.4f}")
    0.3679
    """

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

    def __init__(self, /, **given: object) -> None:
        super().__init__(**given)
        self._check_geometry()
        if self.steady:
            self._require_constant_in_time()
        self.require_below(math.inf, "")
        for warning in self.data_warnings():
            warnings.warn(warning, DataWarning, stacklevel=2)

    def data_warnings(self) -> Iterator[str]:
        """What is doubtful in the data, whatever the model. Each warning names its key.

        :meta private:
        """
        for place, part, ranges in self._parts():
            fields = list(part.fields().items())
            if isinstance(part, Layer):
                operators = (operator for _, operator in part.scattering.parts())
                fields += [("scattering", x.kernel) for x in operators if isinstance(x, Kernel)]
                ranges["mu_in"] = ranges["mu"]
            if not self.steady:
                ranges["t"] = self.times
            for name, field in fields:
                if warning := field.warning(ranges):
                    yield f"{place}: {name}: {warning}"

    def require_below(self, ceiling: float, model: str) -> None:
        """Sample all data. Refuse an initial or entering ψ above what a model can represent.

        :meta private:
        """
        for place, part, ranges in self._parts():
            if not self.steady:
                ranges["t"] = self.times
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
    def steady(self) -> bool:
        """Whether the problem asks for the steady state, and not for a final time.

        Examples
        --------
        >>> kershaw.read_problem("source-beam").steady
        False
        """
        return self.final_time == "steady"

    @property
    def times(self) -> tuple[float, float]:
        """The range of t on which the data are given.

        :meta private:
        """
        return 0.0, self.final_time if isinstance(self.final_time, float) else 1.0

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

    @property
    def sets_cells(self) -> bool:
        """Whether `cells` was given. If not, the solver chooses its own.

        :meta private:
        """
        return "cells" in self.model_fields_set

    @property
    def sets_model(self) -> bool:
        """Whether `model` was given. If not, a run that names none either is checked.

        :meta private:
        """
        return "model" in self.model_fields_set

    def table(self) -> dict[str, Stored]:
        """Give the problem as plain data, to store it or to build a variant from it.

        Returns
        -------
        dict
            The keys and values from which ``Problem`` makes it again. A callable is left as a
            placeholder.

        Examples
        --------
        >>> table = kershaw.read_problem("source-beam").table()
        >>> table["layers"][3]["sigma_s"]
        10.0
        """
        return self.model_dump(exclude={"cells", "model"} - self.model_fields_set)

    def physics(self) -> dict[str, Stored]:
        """The problem as plain data, without its name and the defaults of runs.

        :meta private:
        """
        return self.model_dump(exclude={"name", "model", "cells", "scheme_order"})

    def replace(self, **changes: object) -> "Problem":
        """Make a copy of this problem with some keys changed.

        Parameters
        ----------
        **changes
            Any parameters of ``Problem``, with their new values.

        Returns
        -------
        Problem
            The new problem.

        Raises
        ------
        ProblemError
            If it is not valid.

        Examples
        --------
        >>> kershaw.read_problem("source-beam").replace(final_time="steady").steady
        True
        """
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        changed = {self.synonyms.get(word, word): value for word, value in changes.items()}
        return Problem(**(kept | changed))

    def _parts(self) -> Iterator[tuple[str, Part, dict[str, Range]]]:
        """Each table that holds data: its name in messages, itself, and its ranges of z and μ."""
        for place, layer in self.thick_layers.items():
            yield place, layer, {"z": layer.z, "mu": (-1, 1)}
        yield "initial", self.initial, {"z": self.span, "mu": (-1, 1)}
        for name, side, inward in self.sides:
            for index, part in enumerate(side.parts(), start=1):
                place = name if part is side else f"{name}: part {index}"
                yield place, part, {"mu": self._boundary_cosines(inward)}

    def _boundary_cosines(self, inward: int) -> Range:
        """The range of μ on which a side's ψ is used: all for a ghost cell, else what enters."""
        if self.boundary_flux == "ghost":
            return -1.0, 1.0
        return (0.0, 1.0) if inward > 0 else (-1.0, 0.0)

    def _require_constant_in_time(self) -> None:
        """Refuse a formula or table in t. A callable is caught later, if it uses its t."""
        for place, part, _ in self._parts():
            for name, field in part.fields().items():
                if "t" in field.without("t").whole.variables and field.given != STORED_CALLABLE:
                    cause = f"{place}: {name}: data of a steady problem cannot depend on t"
                    hint = field.capitals_warning
                    raise ProblemError(f"{cause}; {hint}" if hint else cause)

    def _check_geometry(self) -> None:
        """Refuse layers that do not join, one periodic side, and masses outside the slab."""
        if not 1 <= len(self.layers) <= MAX_LAYERS:
            raise ProblemError(f"layer: give 1 to {MAX_LAYERS} layers, not {len(self.layers)}")
        for index, (before, after) in enumerate(pairwise(self.layers), start=2):
            end = before.z[1]
            start = after.z[0]
            scale = max(abs(end), abs(before.z[0]), abs(after.z[1]))
            if abs(start - end) > _ROUNDING * scale:
                fault = "a gap" if start > end else "an overlap"
                raise ProblemError(
                    f"layer {index}: z: {fault} between layers: "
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
