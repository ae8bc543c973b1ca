"""Where a study's runs go: to workers of its own, to a user's executor, or to a Dask cluster."""

import os
import queue
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from kershaw.errors import RunError, SettingsError
from kershaw.processes import raise_if_stopped
from kershaw.studies.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

ExecutorLike: TypeAlias = "Executor | Client"
Answer = TypeVar("Answer")

CLUSTER_SECONDS = 60  # for a scheduler to answer, or for a cluster to get a worker
_LOOK_SECONDS = 1.0  # between two looks at whether the runs can still end
_LOST = "its executor was lost or shut down"


def require_executor(executor: object) -> None:
    """Refuse what is neither None, nor an executor, nor a Dask client that can be waited for."""
    if executor is None:
        return
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise SettingsError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}"
        )
    if _is_dask_client(executor) and getattr(executor, "asynchronous", False):
        raise SettingsError("executor must not be an asynchronous Dask Client")


@contextmanager
def opened(executor: "ExecutorLike | None", workers: int) -> Iterator["Pool"]:
    """The pool of a user's executor, which stays open, or else of so many workers of our own."""
    if executor is None:
        # Only on POSIX can a new process inherit a socket.
        with Workers(workers) if os.name == "posix" else ThreadPoolExecutor(workers) as own:
            yield Pool(own)
    elif _is_dask_client(executor):
        yield _DaskPool(executor)
    else:
        yield Pool(executor)


def _is_dask_client(executor: object) -> bool:
    """Dask is optional and slow to import, but whoever has a client has imported it."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


class Pool:
    """An executor whose faults fail its calls, and not the caller."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def outcomes(
        self, function: Callable[..., Answer], calls: Mapping[str, tuple[Any, ...]]
    ) -> Generator[tuple[str, Answer | BaseException], None, None]:
        """The name of each call with its result or its error, in the order in which they end.

        `calls` holds the function's arguments by those names.
        """
        pending: dict[Future[Answer], str] = {}
        # `as_completed` would wait for ever for a future that a shutdown has cancelled.
        ended: queue.SimpleQueue[Future[Answer]] = queue.SimpleQueue()
        try:
            for name, arguments in calls.items():
                try:
                    future = self._executor.submit(function, *arguments)
                    future.add_done_callback(ended.put)
                    pending[future] = name
                except Exception as error:
                    yield name, error
            while pending:
                try:
                    future = self._next(ended)
                except RunError as fault:
                    for name in pending.values():
                        yield name, fault
                    return
                yield pending.pop(future), _outcome(future)
        finally:
            self._cancel(list(pending))

    def _next(self, ended: queue.SimpleQueue[Future[Answer]]) -> Future[Answer]:
        """The next future to end. Raises `RunError` if none ever will."""
        while True:
            with suppress(queue.Empty):
                return ended.get(timeout=_LOOK_SECONDS)
            raise_if_stopped()
            fault = self._fault()
            if fault and ended.empty():
                raise RunError(fault)

    def _fault(self) -> str:
        """Why the pending calls can never end, if that is known."""
        return ""

    def _cancel(self, futures: list[Future[Any]]) -> None:
        for future in futures:
            future.cancel()


def _outcome(future: Future[Answer]) -> Answer | BaseException:
    """The result or the error of a future that is done."""
    error = CancelledError() if future.cancelled() else future.exception()
    if isinstance(error, CancelledError):
        return RunError(_LOST)
    return future.result() if error is None else error


class _DaskPool(Pool):
    """A Dask cluster. Dask itself would wait for ever for a scheduler or for a worker."""

    def __init__(self, client: "Client") -> None:
        super().__init__(client.get_executor(pure=False))
        self._client = client
        self._looks_without_workers = 0

    def _fault(self) -> str:
        if self._client.status != "running":
            return _LOST
        try:
            workers = self._client.nthreads(callback_timeout=CLUSTER_SECONDS)
        except TimeoutError:
            return f"its Dask scheduler did not answer within {CLUSTER_SECONDS} seconds"
        except Exception:  # a client that closes meanwhile raises errors of many kinds
            return _LOST
        self._looks_without_workers = 0 if workers else self._looks_without_workers + 1
        if self._looks_without_workers * _LOOK_SECONDS >= CLUSTER_SECONDS:
            return f"its Dask cluster had no worker for {CLUSTER_SECONDS} seconds"
        return ""

    def _cancel(self, futures: list[Future[Any]]) -> None:
        if self._client.status == "running":  # otherwise no event loop may be left to answer
            super()._cancel(futures)
