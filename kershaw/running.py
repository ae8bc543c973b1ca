"""One run from its start to its end, with its progress bar, warnings, checkpoints and Ctrl-C."""

import math
import threading
import time
import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from kershaw.errors import FileError, Interrupted, KershawWarning, RunError, SettingsError
from kershaw.files import PathLike, require_writable
from kershaw.processes import raise_if_stopped, terminable
from kershaw.solver.closures import Closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.drivers.choice import scheme_for
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result import storage
from kershaw.solver.result.diagnostics import ClosureRecord, Result
from kershaw.solver.result.state import State

R = TypeVar("R", bound=Result)
CHECKPOINT_SECONDS = 60.0
_LONG_RUN = 1.0  # seconds


class Watch(NamedTuple):
    """What is done beside the run."""

    progress: bool = False
    checkpoint: PathLike | None = None
    checkpoint_seconds: float = CHECKPOINT_SECONDS
    warn: bool = True


def run(
    kind: type[R],
    problem: Problem,
    chosen: Closure,
    settings: Settings,
    start: Start,
    watch: Watch,
    spent: float = 0.0,
) -> R:
    """The result, as an instance of `kind`. `spent` is the time that a saved run has taken."""
    if watch.checkpoint is not None:
        require_writable(watch.checkpoint, [".nc"])
        if not (isinstance(every := watch.checkpoint_seconds, int | float) and every >= 0):
            raise SettingsError(f"checkpoint_seconds must be 0 or more, not {every!r}")
    scheme = scheme_for(problem, chosen, settings, start)
    state = scheme.start()
    if doubts := [x for x in scheme.layers.warnings if x not in state.warnings]:
        state = replace(state, warnings=(*state.warnings, *doubts))
    with ExitStack() as stack:
        if watch.checkpoint is not None:
            stack.enter_context(terminable())
        bar = stack.enter_context(_bar(problem, state)) if watch.progress else None
        scheme.compile()
        began = written = time.perf_counter()

        def result(state: State) -> R:
            seconds = time.perf_counter() - began + spent
            return kind(
                problem,
                ClosureRecord.of(chosen),
                settings,
                state,
                seconds,
                scheme.uncollided(state),
            )

        if watch.progress or watch.checkpoint is not None:  # so that saving need not wait for it
            preload = threading.Timer(_LONG_RUN, storage.preload)
            preload.start()
            stack.callback(preload.cancel)
        try:
            told, failed = 0, False
            for state in chain([state], stack.enter_context(closing(scheme.rounds(state)))):  # noqa: B020
                for message in state.warnings[told:] if watch.warn else ():
                    warnings.warn(message, KershawWarning, stacklevel=3)
                told = len(state.warnings)
                if bar is not None:
                    _show(bar, chosen.name, state)
                due = time.perf_counter() - written >= watch.checkpoint_seconds
                if watch.checkpoint and due and state.step:
                    failed = not _kept(result(state), watch.checkpoint, quietly=failed)
                    written = time.perf_counter()
                raise_if_stopped()
            return _balanced(result(state))
        except KeyboardInterrupt:
            stop = Interrupted(f"interrupted after {state.step} steps")
            stop.solution = result(state)
            raise stop from None
        except RunError as error:
            error.solution = result(state)
            raise
        finally:
            if watch.checkpoint is not None:
                _kept(result(state), watch.checkpoint, quietly=failed)


def _kept(result: Result, checkpoint: PathLike, quietly: bool) -> bool:
    """A checkpoint that cannot be written must not end the run that it is there to protect."""
    try:
        storage.write(result, checkpoint)
    except FileError as error:
        if not quietly:
            warnings.warn(f"the checkpoint is not kept: {error}", KershawWarning, stacklevel=4)
        return False
    return True


def _bar(problem: Problem, state: State) -> Any:
    from tqdm import tqdm

    total = None if problem.steady else state.clock.last
    return tqdm(desc="compiling", total=total, initial=state.step, unit="step", leave=False)


def _show(bar: Any, name: str, state: State) -> None:
    bar.set_description(name, refresh=False)
    if math.isfinite(state.residual):
        bar.set_postfix_str(f"residual {state.residual:.0e}", refresh=False)
    bar.update(state.step - bar.n)


def _balanced(result: R) -> R:
    """The schemes conserve mass, so only a state that has blown up can lose it in rounding."""
    allowed = 1e-4 + 10 * result.state.residual if result.state.timeless else 1e-4
    if result.mass_balance > allowed:
        raise RunError(
            f"the run of {result.model} blew up, and its mass balance is "
            f"{result.mass_balance:.1e}: kershaw.check can show where the closure is unstable"
        )
    return result
