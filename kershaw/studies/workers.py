"""Worker processes that take lambdas, fail one at a time, and never outlive their parent.

Python's and loky's pools break as a whole when one worker dies, and leave the others behind when
their parent does. Here a thread drives each worker, whose side is in `serving.py`. A call
may take any time, but only while its worker sends heartbeats.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import cloudpickle

from kershaw.errors import RunError
from kershaw.processes import python_running
from kershaw.studies import serving

Transferred = TypeVar("Transferred")

_START_SECONDS = 30  # for Python to start, which takes a few even on a busy network file system
_SILENT_SECONDS = 60  # a library that holds the interpreter's lock holds up the heartbeats too
_EXIT_SECONDS = 5  # for a process that is ending, or has been killed, to be gone
_STANDARD_ERROR = 2  # the last of the descriptors of the standard streams


class Workers(ThreadPoolExecutor):
    """An executor that kills its processes at the end of its `with` block."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._thread = threading.local()  # holds the worker that this thread drives
        self._guard = threading.Lock()  # so that no worker starts once the block has ended
        self._workers: list[_Worker] = []
        self._ended = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        """Call a function in one of the processes."""
        return super().submit(self._call, function, arguments)

    def __exit__(self, *_error: object) -> None:
        with self._guard:
            self._ended = True
        for worker in self._workers:
            worker.kill()
        self.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _worker(self) -> "_Worker":
        """The worker of the calling thread, which is started if there is none or it has died."""
        with self._guard:
            if self._ended:
                raise RunError("the study has ended")
            worker: _Worker | None = getattr(self._thread, "worker", None)
            if worker is not None and worker.lives:
                return worker
            if worker is not None:
                worker.close()
                if worker.hung and not any(each.started for each in self._workers):
                    raise RunError(worker.silence())  # each further run would wait as long
            worker = self._thread.worker = _Worker()
            self._workers.append(worker)
            return worker

    def _call(self, function: Callable[..., Any], arguments: tuple[object, ...]) -> object:
        """Send a call to this thread's worker, and return its result or raise its error."""
        call = cloudpickle.dumps((function, arguments))
        result, error = pickle.loads(self._worker().answer(call))
        if error is not None:
            raise error
        return result


class _Worker:
    """One worker process, and the socket to it."""

    def __init__(self) -> None:
        self.started = False  # whether a message has come from it
        self.hung = False  # whether it was given up for its silence
        self._killed = False
        self._socket, other_end = socket.socketpair()
        self._socket.settimeout(serving.HEARTBEAT_SECONDS)
        with other_end:
            self._process = _serving_on(other_end)

    @property
    def lives(self) -> bool:
        """Whether it can take a call."""
        return not self._killed and self._process.poll() is None

    def answer(self, call: bytes) -> bytes:
        """The answer to a call. If the worker dies or falls silent, it is closed and this fails."""
        try:
            if not self.started:
                self._read_message()
                self.started = True
            self._send(call)
            while (message := self._read_message()) == serving.HEARTBEAT:
                pass
            return message
        except TimeoutError:
            self.hung = True
            cause = self.silence()
        except (OSError, EOFError):
            cause = self._death()
        self.close()
        raise RunError(cause)

    def silence(self) -> str:
        """Why a run failed, if its worker hung."""
        if self.started:
            return f"its worker process gave no sign of life for {_SILENT_SECONDS} seconds"
        return f"its worker process did not start within {_START_SECONDS} seconds"

    def kill(self) -> None:
        """Kill the process and those that it has started. Any thread may call this."""
        if not self._killed:  # later, the group's number may be another's
            self._killed = True
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        """Kill the process, and free what it held."""
        self.kill()
        self._socket.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)

    def _death(self) -> str:
        """Why a run failed, if the socket to its worker closed."""
        try:
            status = self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "its worker process closed the connection"
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return f"its worker process {how}"

    def _send(self, message: bytes) -> None:
        unsent = memoryview(serving.framed(message))
        while unsent:
            count = self._patiently(self._socket.send, unsent)
            unsent = unsent[count:]

    def _read_message(self) -> bytes:
        return serving.read_message(lambda count: self._patiently(self._socket.recv, count))

    def _patiently(self, transfer: Callable[[Any], Transferred], argument: object) -> Transferred:
        """Try a `send` or `recv` until some bytes pass, the worker dies, or it counts as hung.

        Attempts are counted, and not the clock's seconds, so a job may be suspended for any time.
        """
        seconds = _SILENT_SECONDS if self.started else _START_SECONDS
        for _ in range(round(seconds / serving.HEARTBEAT_SECONDS)):
            with suppress(TimeoutError):
                return transfer(argument)
            if not self.lives:  # the socket stays open if a fork of the worker holds it
                raise EOFError
        raise TimeoutError


def _serving_on(end: socket.socket) -> "subprocess.Popen[bytes]":
    """A new process that answers calls on its end of a socket, and prints to our standard error."""
    import fcntl  # which only POSIX has

    # If one of our standard streams is closed, the socket may have taken its descriptor.
    descriptor = fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, _STANDARD_ERROR + 1)
    printed = subprocess.DEVNULL if sys.__stderr__ is None else _STANDARD_ERROR
    try:
        return subprocess.Popen(
            python_running(f"from {serving.__name__} import serve; serve({descriptor})"),
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=printed,
            pass_fds=[descriptor],
            # BLAS then starts no idle threads, and the final kill loses nothing that was printed.
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"},
            start_new_session=True,  # so that Ctrl-C reaches the parent alone
        )
    finally:
        os.close(descriptor)
