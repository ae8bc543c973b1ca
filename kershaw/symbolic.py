"""Where the derivation meets the numbers: users' closures, `show` and `export`."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from kershaw import derive
from kershaw.derive import render, spatial_programs
from kershaw.derive.floating import PRECISIONS
from kershaw.derive.show import describe, describe_3d
from kershaw.errors import FileError, ModelError, PrecisionWarning, SettingsError
from kershaw.files import PathLike, writable_folder, write_text
from kershaw.solver.closures import Closure, closure
from kershaw.solver.closures.derived import RenderedClosure
from kershaw.spatial import Closure3D, in_dimensions, symbolic_form

_SINGLE_ORDER = 8  # up to which rounding in 32 bits stays below 1e-3
_BANNER = re.compile(r"The (?P<kind>Kershaw|moment|custom) closure (?P<name>\S+) ")


class UserClosure(RenderedClosure):
    """A user's closure. `symbolic` holds its SymPy expressions."""

    def __init__(self, symbolic: derive.CustomClosure) -> None:
        super().__init__(symbolic.name, symbolic.order, render.render(symbolic.model()))
        self.symbolic = symbolic

    @property
    def fingerprint(self) -> str:
        """The closure's name and a digest of its expression, since users may reuse a name."""
        return f"{self.name}:{self.symbolic.digest}"

    def proofs(self) -> dict[str, str]:
        """The properties of this closure that SymPy can prove."""
        return self.symbolic.proofs()


def custom_closure(
    order: int, *, next_moment: object = None, zeta: object = None, name: str = "custom"
) -> UserClosure:
    """A closure from φ_{N+1}(φ) or from ζ(φ), a SymPy expression in `derive.phi(order)`."""
    return UserClosure(derive.custom(order, next_moment=next_moment, zeta=zeta, name=name))


def show(model: str | Closure | Closure3D, latex: bool = False, *, dimensions: int = 1) -> str:
    """The formulas of a closure, its Jacobian and its waves, as text or LaTeX."""
    chosen = in_dimensions(model, dimensions)
    if isinstance(chosen, Closure3D):
        return describe_3d(chosen.symbolic, latex)
    return describe(symbolic_form(chosen, "show"), latex)


def export(
    model: str | Closure | Closure3D,
    language: str = "c",
    output: PathLike = ".",
    *,
    dimensions: int = 1,
    precision: str = "double",
) -> Path:
    """Write the closure as one file of "c", "fortran", "python", "jax" or "torch" into a folder.

    `dimensions` is 1 or 3, and `precision` is "double" or "single". A module for JAX or PyTorch
    follows the precision of its arrays, so "single" only checks that the closure is fit for it.
    """
    programs = _programs(in_dimensions(model, dimensions))
    language = _known_name("language", language, render.LANGUAGES)
    precision = _known_name("precision", precision, PRECISIONS)
    is_recursion = programs.is_kershaw or programs.is_fermionic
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


def _programs(chosen: Closure | Closure3D) -> render.Model:
    """The straight-line programs of a closure, from which any language is rendered."""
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
