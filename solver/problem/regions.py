"""The regions of a problem in x and y, and its initial data."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, ClassVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.fields import STORED_CALLABLE, Field
from kershaw.solver.problem.matter import MATTER_KEYS
from kershaw.solver.problem.scattering import (
    Isotropic,
    Kernel,
    LaplaceBeltrami,
    Scattering,
    operator_of,
)
from kershaw.solver.problem.schema import Part, field_of, located, with_plain_signature
from kershaw.solver.problem.statement import LEAST_THICKNESS, NOTHING, Name, Position


def _ascending(span: Range) -> Range:
    if span[1] - span[0] < LEAST_THICKNESS:
        fault = "reversed" if span[1] < span[0] else "empty"
        raise ProblemError(f"the range {list(span)} is {fault}: it must end above its start")
    return span


def _pair(given: object) -> object:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ProblemError(f"expected a start and an end, such as [0, 1], not {str(given)[:40]!r}")
    return given


Span = Annotated[tuple[Position, Position], BeforeValidator(_pair), AfterValidator(_ascending)]


def _without_time(given: object) -> object:
    """Refuse a formula, table or callable in t, with a better cause than an unknown name."""
    variables: set[str] = set()
    with suppress(TypeError, ValueError):  # any other fault shows when the field is made
        if callable(given):
            variables = set(inspect.signature(given).parameters)
        elif isinstance(given, str | Mapping) and given != STORED_CALLABLE:
            variables = set(Field.of(given, ("t", "x", "y")).whole.variables)
    if "t" in variables:
        raise ProblemError("this cannot depend on t: in x–y, only sources, inflows and beams may")
    return given


_ConstantInTime = Annotated[Field, field_of("x", "y"), BeforeValidator(_without_time)]


def _phase_function(given: object) -> Scattering:
    """A collision operator that depends on the angle of scattering alone."""
    operator = operator_of(given)
    for _, part in operator.parts():
        if isinstance(part, Kernel | LaplaceBeltrami):
            raise ProblemError(
                f"only slabs have {'kernel' if isinstance(part, Kernel) else 'laplace-beltrami'}: "
                "in x–y, use henyey_greenstein, legendre or phase_function"
            )
    return operator


@with_plain_signature
class Region(Part):
    """A part of a ``Problem2D``, with its cross sections, source and scattering.

    It holds the points that meet all of ``x``, ``y`` and ``where``, so with none of them it is
    everywhere. It replaces all data of earlier regions there.

    A cross section or a source is a number, a formula such as ``"2 + x*y"``, a callable of the same
    variables, a table over one of them, or an array [ix, iy] over the problem's whole rectangle.
    Each parameter becomes an attribute, which cannot be changed.

    Parameters
    ----------
    name : str, optional
        The name in results. Regions of one name are reported together. By default, the second
        region is called "region 2".
    x, y : pair of float, optional
        The start and the end along each axis.
    where : str, callable or array, optional
        A condition in ``x`` and ``y``, which holds where it is true or above zero.
    sigma_a, sigma_s : float, str, callable, dict or array
        The cross sections of absorption and scattering, in ``x`` and ``y``.
    source : float, str, callable, dict or array
        The isotropic source Q, in ``t``, ``x`` and ``y``. As in a slab, ``source=1`` emits 2 per
        unit of area and time.
    scattering : str or dict
        The collision operator, as in a ``Layer``, but not "laplace-beltrami" or a ``kernel``.

    Raises
    ------
    ProblemError
        If a key is unknown or a value is not valid.

    Examples
    --------
    >>> block = kershaw.Region(name="block", x=(1, 2), y=(1, 2), sigma_a=10)
    >>> lamp = kershaw.Region(where="x^2 + y^2 < 0.25", source="exp(-t)")
    >>> block.x
    (1.0, 2.0)
    """

    _foreign_keys: ClassVar[Mapping[str, str]] = {
        "z": "only the layers of a slab have this key: a region has x, y and where",
        "cells": "only the layers of a slab have cells of their own: in x–y, all cells are equal",
        **dict.fromkeys(MATTER_KEYS, "only slabs and spheres can hold matter, and x–y cannot"),
    }

    name: Annotated[Name, pydantic.Field(min_length=1)] | None = None
    x: Span | None = None
    y: Span | None = None
    where: _ConstantInTime | None = None
    sigma_a: _ConstantInTime = NOTHING
    sigma_s: _ConstantInTime = NOTHING
    source: Annotated[Field, field_of("t", "x", "y")] = NOTHING
    scattering: Annotated[SerializeAsAny[Scattering], BeforeValidator(_phase_function)] = (
        Isotropic()
    )

    def probe(self, **ranges: Range) -> float:
        """Sample the data. With `where`, they may be invalid outside it, so the run checks them.

        :meta private:
        """
        if self.where is None:
            return super().probe(**ranges)
        for name, field in self.fields().items():
            with located(name):
                field.require_covers(ranges)
        return 0.0


class Initial2D(Part):
    """The isotropic ψ(x, y) at t = 0."""

    _foreign_keys: ClassVar[Mapping[str, str]] = {
        "point_mass": "only slabs have point masses: in x–y, give psi as a narrow Gaussian"
    }

    psi: _ConstantInTime = NOTHING
