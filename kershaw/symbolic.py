"""Where the derivation meets the numbers: users' closures, `show` and `export`."""

import re
import warnings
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
_TITLE = re.compile(r"The (Kershaw|moment|custom) closure (\S+) ")


class UserClosure(RenderedClosure):
    """A user's closure. `symbolic` holds its SymPy expressions."""

    def __init__(self, symbolic: derive.CustomClosure) -> None:
        super().__init__(symbolic.name, symbolic.order, render.render(symbolic.model()))
        self.symbolic = symbolic

    def proofs(self) -> dict[str, str]:
        """Those that SymPy finds."""
        return self.symbolic.proofs()


def custom_closure(
    order: int, *, next_moment: object = None, zeta: object = None, name: str = "custom"
) -> UserClosure:
    """A closure from φ_{N+1}(φ) or from ζ(φ), a SymPy expression in `derive.phi(order)`."""
    return UserClosure(derive.custom(order, next_moment=next_moment, zeta=zeta, name=name))


def show(model: str | Closure | Closure3D, latex: bool = False, *, dimensions: int = 1) -> str:
    """The formulas of a closure, its Jacobian and its waves, as text or LaTeX."""
    if isinstance(chosen := in_dimensions(model, dimensions), Closure3D):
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
    """Write the closure as one file of "c", "fortran" or "python" into a folder.

    `dimensions` is 1 or 3, and `precision` is "double" or "single".
    """
    programs = _programs(in_dimensions(model, dimensions))
    language, precision = str(language).lower(), str(precision).lower()
    for kind, name, known in (
        ("language", language, render.LANGUAGES),
        ("precision", precision, PRECISIONS),
    ):
        if name not in known:
            raise SettingsError(f"unknown {kind} {name!r}: use {', '.join(known)}")
    if precision == "single" and programs.is_kershaw and (programs.order or 0) > _SINGLE_ORDER:
        warnings.warn(
            f"near a beam, {programs.name} in single precision can be wrong by 1e-3 of the density "
            "or far more: blend 1e-4 of the isotropic state into its input",
            PrecisionWarning,
            stacklevel=2,
        )
    text = render.render(programs, language, PRECISIONS[precision])
    path = (
        writable_folder(output)
        / f"kershaw_{programs.identifier}{render.LANGUAGES[language].suffix}"
    )
    _require_own(path, text)
    write_text(path, text)
    return path


def _programs(chosen: Closure | Closure3D) -> render.Model:
    if isinstance(chosen, Closure3D):
        programs = spatial_programs.model(chosen.symbolic)
        return replace(programs, custom=isinstance(chosen.slab, UserClosure))
    symbolic = symbolic_form(chosen, "export")
    if symbolic.order > render.MAX_UNROLLED:
        raise ModelError(f"cannot export {symbolic.name}: the limit is order {render.MAX_UNROLLED}")
    if isinstance(symbolic, derive.CustomClosure):
        return replace(symbolic.model(trapping=True), custom=isinstance(chosen, UserClosure))
    return render.kershaw_model(symbolic.order, symbolic.interval)


def _require_own(path: Path, text: str) -> None:
    """Names that differ in letter case share a file, and a user's name may be a built-in one."""
    try:
        old = _TITLE.search(path.read_text(errors="replace") if path.is_file() else "")
    except OSError:
        return
    if old and (new := _TITLE.search(text)) and old[0] != new[0]:
        # A user's file may have the banner of any other closure that is one formula.
        if old[2] == new[2] and old[1] == "moment" and not _is_built_in(old[2]):
            return
        raise FileError(
            f"{path} holds the {old[1]} closure {old[2]}, not the {new[1]} closure {new[2]}: "
            "rename yours, or export to another folder"
        )


def _is_built_in(name: str) -> bool:
    try:
        return closure(name).name == name
    except ModelError:
        return False
