"""The cache of compiled kernels on disk.

Numba watches only the file that defines a kernel. So a digest of all that goes into it becomes a
part of its name. That also gives each variant an index file of its own, which parallel processes
cannot mix up, nor the machines of a cluster that share a folder.
"""

import hashlib
import inspect
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from numba.core.caching import FunctionCache
from numba.core.errors import NumbaError

from kershaw.generated import looped, looped_fermi_dirac
from kershaw.processes import python_running, usable_cores
from kershaw.solver.kernels.lane_types import FEATURES, PROCESSOR

Product = TypeVar("Product")  # a kernel or a callback

# A file in another room defines compiled code if it names this module.
_COMPILER = b"kershaw.solver.kernels.compiler"
_DIGEST_DIGITS = 16  # 64 bits tell variants apart, and keep the names of files short
_ATTEMPTS = 2  # one with the files that are there, and one after deleting them
_MEANWHILE_SECONDS = 30  # to wait for the second core, after which we compile the rest ourselves


def load_or_compile(
    function: Callable[..., object], build: Callable[[bool], Product], variant: str, beside: str
) -> Product:
    """Build a function through the cache, or without it if the cache cannot be used.

    `build` compiles the function, and is told whether to use the cache. `variant` stands for all
    that goes into it and is not in our files. If the function is not in the cache, the module
    `beside` runs on a second core meanwhile.
    """
    key = _sources() + f"{PROCESSOR} {FEATURES} {variant}".encode()
    digest = hashlib.sha256(key).hexdigest()[:_DIGEST_DIGITS]
    function.__qualname__ = f"{function.__name__}_{digest}"
    for _ in range(_ATTEMPTS):
        try:
            if beside and not _cached_files(function):
                with _running_meanwhile(beside):
                    return build(True)
            return build(True)
        except NumbaError:
            raise
        except Exception:  # a damaged file can raise anything, or no folder can be written
            with suppress(RuntimeError, OSError):
                for path in _cached_files(function):
                    path.unlink()
    return build(False)


@cache
def _sources() -> bytes:
    """The text of this room, and of every other file that defines compiled code."""
    room = Path(__file__).parent
    texts = []
    for path in sorted(room.parent.glob("*/*.py")):
        text = path.read_bytes()
        if path.parent == room or _COMPILER in text:
            texts.append(text)
    texts += [Path(inspect.getfile(module)).read_bytes() for module in (looped, looped_fermi_dirac)]
    return b"".join(texts)


def _cached_files(function: Callable[..., object]) -> list[Path]:
    folder = Path(FunctionCache(function).cache_path)
    return list(folder.glob(f"*.{function.__qualname__}-*"))


@contextmanager
def _running_meanwhile(module: str) -> Iterator[None]:
    """Let a second core run a module that fills the cache. Numba compiles on one thread only."""
    if not sys.executable or usable_cores() <= 1:
        yield
        return
    nowhere = subprocess.DEVNULL
    command = python_running(f"import {module}")
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as other:
        try:
            yield
            with suppress(subprocess.TimeoutExpired):
                other.wait(_MEANWHILE_SECONDS)
        finally:
            other.kill()
