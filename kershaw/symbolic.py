"""Where the derivation meets the numbers: users' closures, `show` and `export`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kershaw import derive
from kershaw.derive import circle, render, spatial_programs
from kershaw.derive.floating import PRECISIONS
from kershaw.derive.show import describe
from kershaw.derive.show_circle import describe_2d
from kershaw.derive.show_space import describe_3d
from kershaw.errors import FileError, ModelError, PrecisionWarning, SettingsError
from kershaw.files import PathLike, writable_folder, write_text
from kershaw.solver.closures import Closure, closure
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.closures.derived import RenderedClosure
from kershaw.spatial import Closure3D, Model, in_dimensions, symbolic_form

_SINGLE_ORDER = 8  # up to which rounding in 32 bits stays below 1e-3
_BANNER = re.compile(r"The (?P<kind>Kershaw|moment|custom) closure (?P<name>\S+) ")


class UserClosure(RenderedClosure):
    """A closure from a formula of your own, as ``custom_closure`` makes it.

    It has the methods of any ``Closure``, but no ``distribution``. Where it is not hyperbolic, its
    eigenvalues are complex.

    Attributes
    ----------
    symbolic : CustomClosure
        Its SymPy expressions.

    Examples
    --------
    >>> midway = kershaw.custom_closure(1, zeta=0.5, name="midway")
    >>> midway, midway.symbolic.gives_zeta
    (<closure midway>, True)
    """

    def __init__(self, symbolic: derive.CustomClosure) -> None:
        super().__init__(symbolic.name, symbolic.order, render.render(symbolic.model()))
        self.symbolic = symbolic

    @property
    def fingerprint(self) -> str:
        """The closure's name and a digest of its expression, since users may reuse a name.

        :meta private:
        """
        return f"{self.name}:{self.symbolic.digest}"

    def proofs(self) -> dict[str, str]:
        """The properties of this closure that SymPy can prove.

        :meta private:
        """
        return self.symbolic.proofs()


def custom_closure(
    order: int,
    *,
    next_moment: object = None,
    zeta: object = None,
    name: str = "custom",
    parameters: Mapping[Any, object] | None = None,
) -> UserClosure:
    """Make a closure from a formula of your own.

    The formula is in the normalised moments φ_n = u_n/u_0. The result serves wherever a model's
    name does: in ``solve``, ``study``, ``show``, ``export``, ``check``, and at order one in
    ``closure_3d``.

    Parameters
    ----------
    order : int
        The order N, from 1 to 16.
    next_moment : sympy.Expr or number, optional
        The normalised moment φ_{N+1}, in the symbols of ``kershaw.derive.phi(order)``. Or the
        moment u_{N+1}, in the symbols u0 … uN and homogeneous of degree one in them.
    zeta : sympy.Expr or number, optional
        The weight ζ in u_{N+1} = ζ f_low + (1 − ζ) f_up, in the same symbols, and of degree zero
        in u0 … uN. Any ζ in [0, 1] gives a realizable closure. Give exactly one of ``next_moment``
        and ``zeta``.
    name : str
        The name in results and in exported code: a letter and up to 23 letters, digits, hyphens or
        underscores.
    parameters : dict, optional
        Numbers for the formula's parameters, by symbol or by name, such as ``{"a": 0.1}``. Every
        symbol that is not a moment is a parameter, and needs one.

    Returns
    -------
    UserClosure
        The closure, with the methods of any ``Closure``.

    Raises
    ------
    ModelError
        If an argument is not valid, or a parameter has no number. Text is refused as a formula,
        since SymPy would execute it.

    Notes
    -----
    A formula has at most 2,000 operations. It may hold real numbers, arithmetic, powers, ``exp``,
    ``log``, ``sin``, ``cos``, ``tan``, ``asin``, ``acos``, ``atan``, ``sinh``, ``cosh``, ``tanh``,
    ``coth``, ``Abs``, ``sign``, ``Min``, ``Max`` and ``Piecewise``. If it is 0/0 at some realizable
    state, give its limit there with ``Piecewise``.

    Examples
    --------
    >>> (phi1,) = kershaw.derive.phi(1)
    >>> quartic = kershaw.custom_closure(1, next_moment=(1 + 2 * phi1**4) / 3, name="quartic")
    >>> print(quartic.next_moment([1.0, 0.5]).round(4))
    0.375
    """
    return UserClosure(
        derive.custom(order, next_moment=next_moment, zeta=zeta, name=name, parameters=parameters)
    )


def show(
    model: Model | derive.SymbolicClosure,
    latex: bool = False,
    *,
    dimensions: int = 1,
) -> str:
    """Write out the formulas of a closure, its Jacobian and its waves, to read or to typeset.

    This is the text of ``kershaw show``. It gives closed forms while they fit a page, which for K_N
    is up to order four, and else the recursion. The LaTeX is an ``aligned`` block of amsmath.

    Parameters
    ----------
    model : str, Closure, Closure2D, Closure3D or SymbolicClosure
        K_N or P_N up to order 100, K_N for fermions, or a closure that is one formula, such as your
        own. HK_N and HP_N give their half on [0, 1]. A result of ``kershaw.derive`` may have free
        parameters, and is shown for a slab.
    latex : bool
        Whether to write LaTeX in place of plain text.
    dimensions : {1, 2, 3}
        With 2, the formulas are those of ``closure_2d``, in complex moments: closed forms for K1
        and K2, and else the recursion. With 3, they are those of ``closure_3d``.

    Returns
    -------
    str
        The formulas.

    Raises
    ------
    ModelError
        If the model is unknown in these dimensions, or has no formula, as M_N has none.
    SettingsError
        If ``dimensions`` is not 1, 2 or 3, or is not that of the closure given.

    Examples
    --------
    >>> print(kershaw.show("K1"))
    K1: a closure of order 1
        zeta = 2/3
    ...
        u2 = (u0**2 + 2*u1**2)/(3*u0)
    ...
    >>> print(kershaw.show("K1", dimensions=2))
    K1 in two dimensions
    ...
        c2 = c1**2/c0
    ...
    """
    if isinstance(model, derive.SymbolicClosure):
        if isinstance(dimensions, bool) or dimensions != 1:
            raise SettingsError(f"dimensions must be 1 for a SymbolicClosure, not {dimensions!r}")
        return describe(model, latex)
    chosen = in_dimensions(model, dimensions)
    if isinstance(chosen, Closure2D):
        return describe_2d(chosen.name, chosen.order, chosen.linear, latex)
    if isinstance(chosen, Closure3D):
        return describe_3d(chosen.symbolic, latex)
    return describe(symbolic_form(chosen, "show"), latex)


def export(
    model: Model,
    language: str = "c",
    output: PathLike = ".",
    *,
    dimensions: int = 1,
    precision: str = "double",
) -> Path:
    """Write a closure as one source file for your own code, which needs nothing of this package.

    The file has the closure, its bounds, its flux and its Jacobian. It does not check its input.

    Parameters
    ----------
    model : str, Closure, Closure2D or Closure3D
        K_N or P_N up to order 32, K_N for fermions, or a closure that is one formula, such as your
        own. HK_N and HP_N give their half on [0, 1]. In two dimensions it is K_N up to order 16,
        or F_N up to order 32.
    language : {"c", "fortran", "python", "jax", "torch"}
        The C header is also valid C++. The modules for JAX and PyTorch can be differentiated.
    output : str or path
        The folder, which is made if it is missing.
    dimensions : {1, 2, 3}
        With 2 or 3, the file has the methods of ``closure_2d`` or ``closure_3d``.
    precision : {"double", "single"}
        The type of the numbers. A module for JAX or PyTorch follows the precision of its arrays, so
        "single" only checks that the closure is fit for it.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    ModelError
        If the model is unknown or cannot be exported.
    SettingsError
        If the language, the precision or ``dimensions`` is unknown.
    FileError
        If the file cannot be written, or holds another closure.

    Warns
    -----
    PrecisionWarning
        If a Kershaw closure above order 8 is asked for in single precision.

    Examples
    --------
    >>> kershaw.export("K1", "c", "closures").name
    'kershaw_k1.h'
    """
    programs = _programs(in_dimensions(model, dimensions))
    language = _known_name("language", language, render.LANGUAGES)
    precision = _known_name("precision", precision, PRECISIONS)
    is_recursion = programs.is_kershaw or programs.is_kershaw_2d or programs.is_fermionic
    if precision == "single" and is_recursion and (programs.order or 0) > _SINGLE_ORDER:
        warnings.warn(
            f"near a beam, {programs.name} in single precision can be wrong by 1e-3 of the density "
            "or far more: blend 1e-4 of the isotropic state into its input",
            PrecisionWarning,
            stacklevel=2,
        )
    text = render.render(programs, language, PRECISIONS[precision])
    suffix = render.LANGUAGES[language].suffix
    path = writable_folder(output) / f"kershaw_{programs.identifier}{suffix}"
    _require_same_closure(path, text)
    write_text(path, text)
    return path


def _known_name(kind: str, given: object, known: Collection[str]) -> str:
    """A name in lower case, checked to be one of those known."""
    name = str(given).lower()
    if name not in known:
        raise SettingsError(f"unknown {kind} {name!r}: use {', '.join(known)}")
    return name


def _programs(chosen: Closure | Closure2D | Closure3D) -> render.Model:
    """The straight-line programs of a closure, from which any language is rendered."""
    if isinstance(chosen, Closure2D):
        if chosen.order > render.MAX_UNROLLED:
            raise ModelError(
                f"cannot export {chosen.name}: the limit is order {render.MAX_UNROLLED}"
            )
        return circle.model(chosen.order, chosen.linear)
    if isinstance(chosen, Closure3D):
        programs = spatial_programs.model(chosen.symbolic)
        return replace(programs, custom=isinstance(chosen.slab, UserClosure))
    symbolic = symbolic_form(chosen, "export")
    if symbolic.order > render.MAX_UNROLLED:
        raise ModelError(f"cannot export {symbolic.name}: the limit is order {render.MAX_UNROLLED}")
    if isinstance(symbolic, derive.CustomClosure):
        return replace(symbolic.model(trapping=True), custom=isinstance(chosen, UserClosure))
    if symbolic.fermionic:
        return render.fermion_model(symbolic.order)
    return render.kershaw_model(symbolic.order, symbolic.interval)


def _require_same_closure(path: Path, text: str) -> None:
    """Refuse to write `text` over the file of another closure.

    Names that differ in letter case share a file, and a user's name may be a built-in one.
    """
    try:
        old = _BANNER.search(path.read_text(errors="replace") if path.is_file() else "")
    except OSError:
        return
    new = _BANNER.search(text)
    if old is None or new is None or old.groups() == new.groups():
        return
    # A user's file may have the banner of any other closure that is one formula.
    if old["name"] == new["name"] and old["kind"] == "moment" and not _is_built_in(old["name"]):
        return
    raise FileError(
        f"{path} holds the {old['kind']} closure {old['name']}, "
        f"not the {new['kind']} closure {new['name']}: rename yours, or export to another folder"
    )


def _is_built_in(name: str) -> bool:
    try:
        return closure(name).name == name
    except ModelError:
        return False
