"""Worker processes that take lambdas, fail one at a time, and never outlive their parent.

Python's and loky's pools break as a whole when one worker dies, and leave the others behind when
their parent does. Here a thread drives each worker through its standard streams.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle

from kershaw.errors import RunError
from kershaw.processes import python_running


class Workers(ThreadPoolExecutor):
    """An executor that kills its processes at the end of its `with` block."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._thread = threading.local()  # holds the process that this thread drives
        self._guard = threading.Lock()  # so that no process starts once the block has ended
        self._processes: list[subprocess.Popen[bytes]] = []
        self._ended = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        """Call a function in one of the processes."""
        return super().submit(self._call, function, arguments)

    def __exit__(self, *_error: object) -> None:
        with self._guard:
            self._ended = True
        for process in self._processes:
            process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes:
            with suppress(OSError), process:  # it closes the pipes, and waits
                pass

    def _process(self) -> subprocess.Popen[bytes]:
        """The process of the calling thread, which is started if there is none or it has died."""
        with self._guard:
            if self._ended:
                raise RunError("the study has ended")
            if not hasattr(self._thread, "process") or self._thread.process.poll() is not None:
                self._thread.process = subprocess.Popen(
                    python_running(f"from {__name__} import serve; serve()"),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # so that Ctrl-C reaches the parent alone
                )
                self._processes.append(self._thread.process)
        process: subprocess.Popen[bytes] = self._thread.process
        return process

    def _call(self, function: Callable[..., Any], arguments: tuple[object, ...]) -> object:
        """Send a call to this thread's process, and return its result or raise its error."""
        message = cloudpickle.dumps((function, arguments))
        process = self._process()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            status = process.wait()
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise RunError(f"its worker process {how}") from None
        result, error = pickle.loads(answer)
        if error is not None:
            raise error
        return result


def serve() -> None:
    """Answer calls. The input closes when the parent ends, however it does, and so does this."""
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's callable prints goes to standard error, not among the answers

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(calls.get())
            answer = cloudpickle.dumps((function(*arguments), None))
        except BaseException as error:
            answer = cloudpickle.dumps((None, error))
        pickle.dump(answer, answers)
        answers.flush()
