"""Living in a process: its cores, its terminal, its forks and its signals."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def stderr_is_terminal() -> bool:
    """Whether a progress bar can be drawn. In a file or a pipe, its frames would pile up."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # the stream is missing or closed
        return False


def progress_bar(**options: object) -> Any:
    """A bar of tqdm with these options, which vanishes at its end and starts no process."""
    return _bar_class()(leave=False, **options)


@cache
def _bar_class() -> Any:
    """A subclass of tqdm that takes only tqdm's lock for threads.

    Its lock for processes would fix multiprocessing's start method. Unless that is "fork", it would
    also start a resource tracker, which holds our standard output open.
    """
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    bar_class: Any = type("Bar", (tqdm,), {})
    bar_class.set_lock(TqdmDefaultWriteLock.th_lock)
    return bar_class


def python_running(statement: str) -> list[str]:
    """The command of another interpreter, which finds the same modules as this one."""
    program = f"import sys; sys.path[:] = sys.argv[1:]; {statement}"
    return [sys.executable, "-c", program, *map(str, sys.path)]


def lock() -> "threading.RLock":
    """A lock that a fork waits for. A child would never see another thread release it."""
    made = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=made.acquire, after_in_parent=made.release, after_in_child=made.release
        )
    return made


_received: list[int] = []


def _stop(number: int, _frame: object) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM act as Ctrl-C does, and record both, unless the program has its own handlers."""
    usual: dict[int, Any] = {
        signal.SIGTERM: signal.SIG_DFL,
        signal.SIGINT: signal.default_int_handler,
    }
    taken = {x: y for x, y in usual.items() if _in_main_thread() and signal.getsignal(x) is y}
    try:
        for number in taken:
            signal.signal(number, _stop)
        yield
    finally:
        for number, handler in taken.items():
            signal.signal(number, handler)
            _received.clear()


def raise_if_stopped() -> None:
    """Python drops an exception that is raised in a finaliser, as HDF5's objects have."""
    if _received and _in_main_thread():
        raise KeyboardInterrupt
