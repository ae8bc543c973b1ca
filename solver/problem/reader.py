"""Reading problem files, as editors really save them, and finding the built-in ones."""

from __future__ import annotations

import codecs
import os
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from kershaw.errors import ProblemError
from kershaw.files import cause, expanded
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem
from kershaw.solver.problem.statement import geometry_of

MAX_BYTES = 2**21
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.toml"))}

ProblemLike = Problem | Problem2D | str | os.PathLike[str]


def read_problem(source: ProblemLike) -> Problem | Problem2D:
    """Read a problem file or a built-in problem, to look at it or to vary it.

    Parameters
    ----------
    source : str, path, Problem or Problem2D
        The path of a TOML file, or the name of a benchmark. Those in a slab are "plane-source" and
        "source-beam", and with matter "marshak-wave" and "su-olson". That in a sphere is
        "homogeneous-sphere", and those in x and y are "line-source", "lattice" and "hohlraum". A
        problem is returned as it is.

    Returns
    -------
    Problem or Problem2D
        The problem, by the file's ``geometry``. Unless the file gives a ``name``, it has the
        file's.

    Raises
    ------
    ProblemError
        If the file cannot be read or is not valid. The message names the file, the key and the
        cause.

    Examples
    --------
    >>> beam = kershaw.read_problem("source-beam")
    >>> beam.final_time, len(beam.layers)
    (2.5, 4)
    """
    if isinstance(source, Problem | Problem2D):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"a problem is a name, a path or a Problem, not {type(source).__name__}")
    built_in = BUILT_IN.get(key(source).replace("_", "-")) if isinstance(source, str) else None
    return _built_in(built_in) if built_in else _parsed(Path(source), str(source))


@cache
def _built_in(path: Path) -> Problem | Problem2D:
    return _parsed(path, path.stem)


def _parsed(path: Path, name: str) -> Problem | Problem2D:
    """The problem in a file. Messages call the file `name`."""
    with located(name):
        try:
            table = tomllib.loads(_decode(_read(path)))
        except ProblemError:
            raise
        except (ValueError, RecursionError) as error:
            raise ProblemError(f"not valid TOML: {str(error)[:200]}") from None
        if not any(key(word) == "name" for word in table):
            table["name"] = path.stem[:200].encode(errors="replace").decode()
        return problem_of(table)


def problem_of(table: Mapping[str, object]) -> Problem | Problem2D:
    """The problem with these keys, in the geometry that they name."""
    return Problem2D(**table) if geometry_of(table) == "xy" else Problem(**table)


def _read(path: Path) -> bytes:
    try:
        with expanded(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        hint = nearest(str(path), BUILT_IN)
        raise ProblemError(f"no such file, and no built-in problem of this name: {hint}") from None
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read the file: {cause(error)}") from None
    if len(data) > MAX_BYTES:
        raise ProblemError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def _decode(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:200]:  # UTF-16 without a mark: the zeros are the high bytes of ASCII
        encoding = "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")
