"""BLAS on one thread while a run lasts.

Left alone, the BLAS of NumPy and that of SciPy each take every core, whatever a run's `threads`.
Our matrices are too small to repay that, and the rounding would depend on the number of cores.

threadpoolctl's own blocks restore the limit that they found. That is wrong for runs that overlap in
threads, since the second finds the limit of the first. So the runs are counted here.
"""

import importlib
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeAlias

from threadpoolctl import LibController, ThreadpoolController

from kershaw.processes import lock

# A library, and the thread to which a limit applies, or None if it applies to the whole process.
Scope: TypeAlias = tuple[LibController, int | None]

_LOCK = lock()
_open_blocks: Counter[Scope] = Counter()
_limit_before: dict[Scope, int] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep every BLAS to one thread within this block. Blocks may nest, and overlap in threads."""
    with ExitStack() as stack:
        for library in _libraries():
            stack.enter_context(_limited(library))
        yield


@cache
def _libraries() -> list[LibController]:
    """The BLAS libraries of this process. The search takes milliseconds, so it is made once."""
    importlib.import_module("scipy.linalg")  # only a library that is loaded can be found
    with _LOCK:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def _limited(library: LibController) -> Iterator[None]:
    """The first block of a scope sets the limit, and the last one to end restores it."""
    scope = (library, threading.get_ident() if _limit_is_per_thread(library) else None)
    with _LOCK:
        if not _open_blocks[scope]:
            _limit_before[scope] = library.get_num_threads()
            _set_limit(library, 1)
        _open_blocks[scope] += 1
    try:
        yield
    finally:
        with _LOCK:
            _open_blocks[scope] -= 1
            if not _open_blocks[scope]:
                del _open_blocks[scope]
                _set_limit(library, _limit_before.pop(scope))


def _limit_is_per_thread(library: LibController) -> bool:
    """Whether threadpoolctl limits this library for the calling thread alone."""
    if library.internal_api == "openblas":
        return bool(library.threading_layer == "openmp")
    return bool(library.internal_api == "mkl")


def _set_limit(library: LibController, threads: int) -> None:
    """Set a library's limit, from whichever thread."""
    # From version 3.8, threadpoolctl ignores all threads but the first to set OpenBLAS's limit,
    # until that one's claim is cleared.
    clear_claim = getattr(library, "clear_controlling_thread", lambda force: None)
    clear_claim(force=True)
    library.set_num_threads(threads)
    clear_claim(force=True)
