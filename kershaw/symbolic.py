"""Where the derivation meets the numbers: users' closures, `show` and `export`."""

import re
from dataclasses import replace
from pathlib import Path

from kershaw import derive
from kershaw.derive import render
from kershaw.derive.definition import FULL, HALF
from kershaw.derive.expressions import MAX_ORDER
from kershaw.derive.linear import linear
from kershaw.derive.show import describe
from kershaw.errors import FileError, ModelError, SettingsError
from kershaw.files import PathLike, writable_folder, write_text
from kershaw.solver.closures import Closure, closure
from kershaw.solver.closures.derived import Kershaw, RenderedClosure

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


def _symbolic(model: str | Closure, verb: str) -> derive.SymbolicClosure:
    chosen = closure(model)
    if isinstance(chosen, UserClosure):
        return chosen.symbolic
    interval = FULL if chosen.part is chosen else HALF
    if isinstance(chosen.part, Kershaw):
        return derive.closure(chosen.order, interval)
    if chosen.linear and chosen.order <= MAX_ORDER:
        return linear(chosen.order, interval)
    if chosen.name == derive.monreal().name:
        return derive.monreal()
    raise ModelError(
        f"cannot {verb} {chosen.name}: only Kershaw, custom and linear closures are derived, "
        f"up to order {MAX_ORDER}"
    )


def show(model: str | Closure, latex: bool = False) -> str:
    """ζ, the bounds, the closure, the Jacobian, eigenvalues and fields, as text or LaTeX."""
    return describe(_symbolic(model, "show"), latex)


def export(model: str | Closure, language: str = "c", output: PathLike = ".") -> Path:
    """Write the closure as one file of "c", "fortran" or "python" into a folder."""
    symbolic, language = _symbolic(model, "export"), str(language).lower()
    if language not in render.LANGUAGES:
        raise SettingsError(f"unknown language {language!r}: use {', '.join(render.LANGUAGES)}")
    if symbolic.order > render.MAX_UNROLLED:
        raise ModelError(f"cannot export {symbolic.name}: the limit is order {render.MAX_UNROLLED}")
    folder = writable_folder(output)
    if isinstance(symbolic, derive.CustomClosure):
        programs = replace(symbolic.model(), custom=isinstance(closure(model), UserClosure))
    else:
        programs = render.kershaw_model(symbolic.order, symbolic.interval)
    path = folder / f"kershaw_{programs.identifier}{render.LANGUAGES[language].suffix}"
    _require_own(path, text := render.render(programs, language))
    write_text(path, text)
    return path


def _require_own(path: Path, text: str) -> None:
    """Names that differ in letter case share a file, and a user's name may be a built-in one."""
    try:
        old = _TITLE.search(path.read_text(errors="replace") if path.is_file() else "")
    except OSError:
        return
    if old and (new := _TITLE.search(text)) and old[0] != new[0]:
        # Release 0.1.0 did not call a custom closure so.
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
