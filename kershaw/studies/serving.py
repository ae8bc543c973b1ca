"""The life of a study's worker process, which `studies/workers.py` starts.

A worker talks to its parent over a socket of their own, since anything may print to the standard
streams. A message is its length and then its bytes. An empty one is a heartbeat, which says that
the worker lives. This module imports little, so that the heartbeats begin at once.
"""

import os
import pickle
import queue
import socket
import struct
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cloudpickle

from kershaw.errors import RunError

HEARTBEAT = b""
HEARTBEAT_SECONDS = 1.0
_LENGTH = struct.Struct("!Q")


def framed(message: bytes) -> bytes:
    """A message as it travels."""
    return _LENGTH.pack(len(message)) + message


def read_message(receive: Callable[[int], bytes]) -> bytes:
    """The next message from a socket's `recv`. Raises `EOFError` if the other end has closed."""

    def exactly(count: int) -> bytes:
        received = bytearray()
        while len(received) < count:
            part = receive(count - len(received))
            if not part:
                raise EOFError
            received += part
        return bytes(received)

    (length,) = _LENGTH.unpack(exactly(_LENGTH.size))
    return exactly(length)


def serve(descriptor: int) -> None:
    """Answer the calls that come over a socket. It closes when the parent ends, however it does."""
    parent = socket.socket(fileno=descriptor)
    parent.setblocking(True)
    parent.set_inheritable(False)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    sending = threading.Lock()

    def send(message: bytes) -> None:
        with sending:
            parent.sendall(framed(message))

    def listen() -> None:
        with _vital():
            while True:
                calls.put(read_message(parent.recv))

    def beat() -> None:
        with _vital():
            while True:
                send(HEARTBEAT)
                time.sleep(HEARTBEAT_SECONDS)

    threading.Thread(target=listen).start()
    threading.Thread(target=beat).start()
    with _vital():
        while True:
            send(_answer(calls.get()))


@contextmanager
def _vital() -> Iterator[None]:
    """End the whole process with this block, so that no heartbeat outlasts the work."""
    try:
        yield
    except (EOFError, ConnectionError):  # the parent has gone
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _answer(call: bytes) -> bytes:
    """For a pickled function and its arguments, the pickled pair of its result and its error."""
    try:
        function, arguments = pickle.loads(call)
        return bytes(cloudpickle.dumps((function(*arguments), None)))
    except BaseException as error:
        return bytes(cloudpickle.dumps((None, _portable(error))))


def _portable(error: BaseException) -> BaseException:
    """An error itself if it survives pickling, and otherwise one that quotes it."""
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RunError(repr(error))
    return error
