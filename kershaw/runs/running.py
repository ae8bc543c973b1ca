"""One run from its start to its end, with its progress bar, warnings, checkpoints and Ctrl-C."""

import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from types import FrameType
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from kershaw.errors import (
    FileError,
    Interrupted,
    KershawWarning,
    RunError,
    SettingsError,
    StorageWarning,
)
from kershaw.files import PathLike, require_writable
from kershaw.processes import progress_bar, raise_if_stopped, stderr_is_terminal, terminable
from kershaw.runs import geometries
from kershaw.runs.blas import one_blas_thread
from kershaw.solver.closures import Closure
from kershaw.solver.drivers.choice import driver_for
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.problem import Problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result import storage
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.outcome import ClosureRecord
from kershaw.solver.result.state import State
from kershaw.solver.xy.result import Result2D
from kershaw.solver.xy.state import State2D

if TYPE_CHECKING:
    from tqdm import tqdm

R = TypeVar("R", bound=Result)
A = TypeVar("A", bound=Result | Result2D)
S = TypeVar("S", bound=State | State2D)
CHECKPOINT_SECONDS = 60.0
_LONG_RUN = 1.0  # seconds, after which a run may well be stopped, and gets ready to save
_BLOWN_UP = 1e-4  # a mass balance that only the rounding of a huge state can give


class Watch(NamedTuple):
    """What is done beside the run."""

    progress: bool = False
    checkpoint: PathLike | None = None
    checkpoint_seconds: float = CHECKPOINT_SECONDS
    warn: bool = True  # whether the run's warnings are issued, and not only kept in its result


@dataclass(frozen=True)
class Course(Generic[S, A]):
    """A run in any geometry: the methods of its driver, and the way from a state to a result."""

    problem: Problem | Problem2D
    model: str
    first_state: Callable[[], S]
    compile: Callable[[], None]
    states_after: Callable[[S], Generator[S, None, None]]
    result_of: Callable[[S, float], A]  # of a state, and of the seconds that it took
    equal_steps: bool = True  # if not, the progress is shown in time
    speed: float = 1.0  # the clock's time over the user's


def run(
    kind: type[R],
    problem: Problem,
    closure: Closure,
    settings: Settings,
    start: Start,
    watch: Watch,
    spent: float = 0.0,
) -> R:
    """A slab's result, as an instance of `kind`. A saved run has already `spent` some seconds."""

    def result_of(state: State, seconds: float) -> R:
        return kind(
            problem=problem,
            record=ClosureRecord.of(closure),
            settings=settings,
            state=state,
            seconds=spent + seconds,
            beams=driver.uncollided(state),
        )

    with one_blas_thread():
        driver = driver_for(Setup(problem, closure, settings, start))
        course = Course(
            problem=problem,
            model=closure.name,
            first_state=lambda: driver.first_state().warned(*driver.setup.warnings()),
            compile=driver.compile,
            states_after=driver.states_after,
            result_of=result_of,
            equal_steps=not settings.plan.implicit,
            speed=problem.speed,
        )
        return followed(course, watch)


def followed(course: Course[S, A], watch: Watch) -> A:
    """The result at the end of a course. Only the latest state is kept on the way."""
    checkpoints = _Checkpoints(watch)
    with ExitStack() as stack:
        state = course.first_state()
        if watch.checkpoint is not None:
            stack.enter_context(terminable())
        bar = None
        if watch.progress and stderr_is_terminal():
            bar = stack.enter_context(_bar(course, state))
        course.compile()
        began = time.perf_counter()
        if watch.progress or watch.checkpoint is not None:
            preload = threading.Timer(_LONG_RUN, storage.preload)
            preload.start()
            stack.callback(preload.cancel)

        def result() -> A:
            return course.result_of(state, time.perf_counter() - began)

        issued = 0
        try:
            later_states = stack.enter_context(closing(course.states_after(state)))
            while True:
                if watch.warn:
                    for warning in state.warnings[issued:]:
                        warn_user(warning)
                    issued = len(state.warnings)
                if bar is not None:
                    _show(bar, course, state)
                if state.step and checkpoints.due:
                    checkpoints.write(result())
                raise_if_stopped()
                try:
                    state = next(later_states)
                except StopIteration:
                    break
            return _unless_blown_up(result())
        except KeyboardInterrupt:
            stop = Interrupted(f"interrupted after {state.step} steps")
            stop.solution = result()
            raise stop from None
        except RunError as error:
            error.solution = result()
            raise
        finally:
            if watch.checkpoint is not None:
                checkpoints.write(result())


def announce(result: Result | Result2D, watch: Watch, issued: int) -> None:
    """Issue a result's warnings after the first `issued`, and make it the checkpoint."""
    if watch.checkpoint is not None:
        _Checkpoints(watch).write(result)
    for warning in result.state.warnings[issued:] if watch.warn else ():
        warn_user(warning)


def warn_user(warning: KershawWarning) -> None:
    """Issue a warning from the user's own line, however deep in this package it arose."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("kershaw."):
        frame = frame.f_back
        level += 1
    warnings.warn(str(warning), type(warning), stacklevel=level)


class _Checkpoints:
    """The checkpoint file of a run, if it has one."""

    def __init__(self, watch: Watch) -> None:
        self._path = watch.checkpoint
        self._seconds = watch.checkpoint_seconds
        self._written = time.perf_counter()
        self._failing = False
        if self._path is not None:
            require_writable(self._path, [".nc"])
            if not (isinstance(self._seconds, int | float) and self._seconds >= 0):
                raise SettingsError(f"checkpoint_seconds must be 0 or more, not {self._seconds!r}")

    @property
    def due(self) -> bool:
        """Whether it is time to write the next one."""
        return self._path is not None and time.perf_counter() - self._written >= self._seconds

    def write(self, result: Result | Result2D) -> None:
        """Replace the file. A failure is warned of once, and does not end the run."""
        assert self._path is not None
        try:
            geometries.write(result, self._path)
            self._failing = False
        except FileError as error:
            if not self._failing:
                warn_user(StorageWarning(f"the checkpoint is not kept: {error}"))
            self._failing = True
        self._written = time.perf_counter()


def _bar(course: Course[S, A], state: S) -> "tqdm":
    """A progress bar over the steps, or over the time if steps have no fixed length."""
    problem = course.problem
    shown = {"desc": "compiling", "initial": _position(course, state)}
    if problem.steady:
        return progress_bar(unit="step", **shown)
    if not course.equal_steps:
        end = problem.times[1] / course.speed
        return progress_bar(total=end, bar_format="{l_bar}{bar}| t = {n:.4g}", **shown)
    return progress_bar(total=state.clock.last, unit="step", **shown)


def _show(bar: "tqdm", course: Course[S, A], state: S) -> None:
    """Move the bar to a state."""
    bar.set_description(course.model, refresh=False)
    if math.isfinite(state.residual):
        bar.set_postfix_str(f"residual {state.residual:.0e}", refresh=False)
    bar.update(_position(course, state) - bar.n)


def _position(course: Course[S, A], state: S) -> float:
    """How far a state is along the bar."""
    if course.equal_steps or not state.in_physical_time:
        return state.step
    return state.clock.start / course.speed


def _unless_blown_up(result: A) -> A:
    """The result, if its mass balances. The schemes conserve mass, so only a blow-up loses it."""
    allowed = _BLOWN_UP
    if not result.state.in_physical_time:  # the rates balance only as far as the state is steady
        allowed += 10 * result.state.residual
    if result.mass_balance > allowed:
        raise RunError(
            f"the run of {result.model} blew up, and its mass balance is "
            f"{result.mass_balance:.1e}: kershaw.check can show where the closure is unstable"
        )
    return result
