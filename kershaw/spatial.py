"""Closures beyond the slab by name. SymPy is loaded only for one that is not checked in."""

from __future__ import annotations

import importlib
import warnings
from functools import cached_property
from typing import TYPE_CHECKING

from kershaw.errors import ModelError, ModelWarning, SettingsError
from kershaw.solver.closures import Closure, closure
from kershaw.solver.closures.circle import Closure2D, closure_2d
from kershaw.solver.closures.derived import Kershaw, RenderedClosure, module_from
from kershaw.solver.closures.fermi_dirac import FermiDirac
from kershaw.solver.closures.spatial import Spatial

if TYPE_CHECKING:
    from kershaw.derive import SymbolicClosure
    from kershaw.derive.spatial import SpatialClosure

_CHECKED_IN = {"K1": "k1_3d", "M1-levermore": "m1_levermore_3d", "M1-minerbo": "m1_minerbo_3d"}


class Closure3D(Spatial):
    """A closure of order one in three dimensions, as two-moment radiation codes use it.

    Get one from ``kershaw.closure_3d``. Each method takes the energy and its flux, u = (E, Fx, Fy,
    Fz), on the last axis, with the speed of light 1. A state is realizable if its flux is no longer
    than E. An error about a state or a normal gives its index.

    Attributes
    ----------
    name : str
        The model's name.
    slab : Closure
        The closure for a slab that this one extends.

    Examples
    --------
    >>> k1 = kershaw.closure_3d("K1")
    >>> k1.name, k1.slab
    ('K1', <closure K1>)
    """

    def __init__(self, slab: Closure) -> None:
        if slab.order != 1 or slab.part is not slab or slab.memory:
            raise ModelError(
                f"{slab.name} has no form in three dimensions: that needs a formula of order one, "
                f"such as {', '.join(_CHECKED_IN)} or a custom closure"
            )
        if isinstance(slab, FermiDirac):
            raise ModelError(
                f"{slab.name} has no form in three dimensions here: "
                "its Eddington factor depends on the density as well as on the flux"
            )
        self.slab = slab
        checked_in = slab.name in _CHECKED_IN and not isinstance(slab, RenderedClosure)
        if checked_in:
            module = importlib.import_module(f"kershaw.generated.{_CHECKED_IN[slab.name]}")
        else:
            from kershaw.derive import render, spatial_programs

            if not self.symbolic.isotropic:
                warnings.warn(
                    f"χ(0) of {slab.name} is not 1/3, so its speeds grow without bound near rest",
                    ModelWarning,
                    stacklevel=3,
                )
            module = module_from(render.render(spatial_programs.model(self.symbolic)))
        super().__init__(slab.name, module, checked_in)

    def __reduce__(self) -> tuple[object, ...]:
        return Closure3D, (self.slab,)

    @cached_property
    def symbolic(self) -> SpatialClosure:
        """The SymPy expressions of this closure, as a ``SpatialClosure``.

        Examples
        --------
        >>> print(kershaw.closure_3d("K1").symbolic.chi)
        2*f**2/3 + 1/3
        """
        from kershaw.derive.spatial import SpatialClosure

        return SpatialClosure(symbolic_form(self.slab, "extend"))


Model = str | Closure | Closure2D | Closure3D  # a closure in any dimension, or its name


def closure_3d(model: str | Closure | Closure3D) -> Closure3D:
    """Extend a closure of order one to three dimensions.

    Such a closure is an Eddington factor χ(f), with ``f = |F|/E``. From that alone follow the
    tensors and the waves that a radiation hydrodynamics code needs.

    Parameters
    ----------
    model : str, Closure or Closure3D
        "K1", "M1-levermore", "M1-minerbo", or a ``custom_closure`` of order one.

    Returns
    -------
    Closure3D
        The closure, with methods for its pressure, its flux and its waves.

    Raises
    ------
    ModelError
        If the model is unknown, or is not a formula of order one in f alone.

    Warns
    -----
    ModelWarning
        If χ(0) is not 1/3, since the speeds then grow without bound near rest.

    Examples
    --------
    >>> levermore = kershaw.closure_3d("M1-levermore")
    >>> print(levermore.pressure([1.0, 0.3, 0.4, 0.0])[0].round(3))
    [0.339 0.095 0.   ]
    """
    if isinstance(model, Closure2D):
        raise ModelError(
            f"{model.name} is a closure in two dimensions, and has no form in three: "
            f"use {', '.join(_CHECKED_IN)} or a custom closure of order one"
        )
    return model if isinstance(model, Closure3D) else Closure3D(closure(model))


def in_dimensions(model: Model, dimensions: object) -> Closure | Closure2D | Closure3D:
    """The closure for a slab, or for two or three dimensions. One of the latter stays as it is."""
    if isinstance(dimensions, bool) or dimensions not in (1, 2, 3):
        raise SettingsError(f"dimensions must be 1, 2 or 3, not {dimensions!r}")
    if isinstance(model, Closure2D | Closure3D):
        if dimensions not in (1, 2 if isinstance(model, Closure2D) else 3):
            raise SettingsError(f"{model!r} has no form for dimensions={dimensions}")
        return model
    if dimensions == 2:
        return _on_the_circle(model)
    return closure_3d(model) if dimensions == 3 else closure(model)


def _on_the_circle(model: str | Closure) -> Closure2D:
    """The closure in two dimensions. Of a slab's closures, only Kershaw's own has such a form."""
    if isinstance(model, Kershaw):
        return closure_2d(model.name)
    if isinstance(model, Closure):
        raise ModelError(
            f"{model.name} is a closure for a slab, and has no form in two dimensions: "
            'name one of Kershaw\'s, such as "K4", or a linear one, such as "F4"'
        )
    return closure_2d(model)


def symbolic_form(chosen: Closure, verb: str) -> SymbolicClosure:
    """The SymPy expressions of a slab closure, or of one of its halves.

    `verb` says what they are wanted for, in the error about a closure that has none.
    """
    from kershaw import derive
    from kershaw.derive.definition import FULL, HALF
    from kershaw.derive.expressions import MAX_ORDER
    from kershaw.derive.linear import linear
    from kershaw.derive.user_closure import named

    if isinstance(chosen, RenderedClosure) and hasattr(chosen, "symbolic"):  # a user's closure
        own: SymbolicClosure = chosen.symbolic
        return own
    interval = FULL if chosen.part is chosen else HALF
    if isinstance(chosen.part, Kershaw):
        return derive.closure(chosen.order, interval)
    if isinstance(chosen, FermiDirac):
        return derive.closure(chosen.order, statistics="fermi-dirac")
    if chosen.linear and chosen.order <= MAX_ORDER:
        return linear(chosen.order, interval)
    if chosen.name in named():
        return named()[chosen.name]
    raise ModelError(
        f"cannot {verb} {chosen.name}: only Kershaw, custom and linear closures are derived, "
        f"up to order {MAX_ORDER}, and {', '.join(named())}"
    )
