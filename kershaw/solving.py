"""Solve, resume and load."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Literal

from kershaw.blas import one_blas_thread
from kershaw.choosing import checked, lowest_accurate
from kershaw.errors import ModelWarning, SettingsError
from kershaw.files import PathLike
from kershaw.resuming import resumed_closure, resumed_problem, resumed_settings, start_from
from kershaw.running import CHECKPOINT_SECONDS, Watch, announce, run
from kershaw.solution import Solution
from kershaw.solver.closures import Closure, closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import (
    DEFAULT_ACCURACY,
    DEFAULT_CFL,
    DEFAULT_TOLERANCE,
    Settings,
    whole_number,
)
from kershaw.solver.problem.slab import Problem, is_auto
from kershaw.solver.result import storage

if TYPE_CHECKING:
    pass

_MOST_THREADS = 4096  # more is a slip of the hand


class _Default(str):
    """The model of a run that names none, unless its problem does."""


DEFAULT_MODEL = _Default("K4")


def solve(
    problem: ProblemLike,
    model: str | Closure | None = DEFAULT_MODEL,
    *,
    cells: int | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    snapshots: int | Iterable[float] = (),
    tolerance: float = DEFAULT_TOLERANCE,
    accuracy: float = DEFAULT_ACCURACY,
    verify: bool | None = None,
    initial: Solution | PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
) -> Solution:
    """Solve a built-in problem, a problem file or a `Problem` with a closure.

    `model`, `cells` and `scheme_order` default to the problem's. `snapshots` is a list of times, or
    a count of evenly spaced ones. `tolerance` is the grid's error in a direct steady solve.
    The model "auto" is the lowest order that meets `accuracy`. With `verify`, or by default if no
    model is named, the run warns if it is more than 1 % off.
    `initial` is a solution, or its file, whose last state takes the place of the initial data.
    `checkpoint` is a .nc file that is replaced as the run goes on. Ctrl-C raises `Interrupted`,
    whose `solution` can be saved and resumed.
    """
    slab = read_problem(problem)
    is_named = not (model is None or isinstance(model, _Default))
    named = model if model is not None and is_named else slab.model
    check = _kind_of_check(named, is_named or slab.sets_model, verify)
    settings = Settings.of(slab, cells, cfl, scheme_order, snapshots, tolerance, accuracy)
    settings = replace(settings, check=check, restarted=initial is not None)
    plain_start = Start(threads=_checked_threads(threads))
    earlier = None if initial is None else _solution("initial", initial)

    def start_for(chosen: Closure) -> Start:
        if earlier is None:
            return plain_start
        with one_blas_thread():
            return start_from(earlier, plain_start, slab, chosen)

    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    chosen = None if check == "auto" else closure(named)
    with located("" if isinstance(problem, Problem) else str(problem)):
        if chosen is None:
            return _auto(slab, settings, start_for, watch)
        result = run(Solution, slab, chosen, settings, start_for(chosen), watch)
        return _checked_if_asked(result, start_for, watch)


def _kind_of_check(
    model: str | Closure, is_named: bool, verify: object
) -> Literal["none", "quick", "full", "auto"]:
    """The value of `Settings.check`."""
    if verify not in (None, True, False):
        raise SettingsError(f"verify must be True, False or None, not {verify!r}")
    if is_auto(model):
        return "auto"
    if verify is None:
        return "none" if is_named else "quick"
    return "full" if verify else "none"


def _auto(
    problem: Problem,
    settings: Settings,
    start_for: Callable[[Closure], Start],
    watch: Watch,
    begun: Solution | None = None,
) -> Solution:
    """The solution of the model that "auto" chooses. `begun` is that of an order to go on from."""
    silently = watch._replace(warn=False)

    def solved(chosen: Closure) -> Solution:
        if begun and begun.model == chosen.name:
            return begun
        return run(Solution, problem, chosen, settings, start_for(chosen), silently)

    result = lowest_accurate(problem, solved, start_for, begun.record.order if begun else 1)
    announce(result, watch, issued=0)
    return result


def _checked_if_asked(
    result: Solution, start_for: Callable[[Closure], Start], watch: Watch
) -> Solution:
    """The solution, after the check that its settings ask for."""
    if result.settings.check == "none":
        return result
    with_check = checked(result, start_for, quick=result.settings.check == "quick")
    announce(with_check, watch, issued=len(result.state.warnings))
    return with_check


def load(path: PathLike) -> Solution:
    """A solution or a checkpoint from a .nc file."""
    result = storage.read(path)
    return Solution(**{field.name: getattr(result, field.name) for field in fields(result)})


def resume(
    stopped: Solution | PathLike,
    *,
    final_time: float | None = None,
    problem: ProblemLike | None = None,
    model: str | Closure | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    **settings: Any,
) -> Solution:
    """Finish a stopped run, with the same bits as an unbroken one, or go on to a `final_time`.

    Files hold no code. So a problem with callables, or a custom closure, must be passed again.
    What is passed, as well as any `settings` of `solve`, must be that of the stopped run. Only a
    new `final_time` may come with further `snapshots`.
    """
    saved = _solution("stopped", stopped)
    slab = resumed_problem(saved, problem, final_time)
    extends = slab.final_time != saved.problem.final_time
    kept = resumed_settings(saved, slab, settings, extends)
    chosen = resumed_closure(saved, model)
    plain_start = Start(threads=_checked_threads(threads))
    state = saved.state
    if extends:  # the verdict on the model was for the earlier end
        still_true = (
            warning for warning in state.warnings if not isinstance(warning, ModelWarning)
        )
        state = replace(state, warnings=tuple(still_true))
    start = plain_start._replace(saved=state, extends=extends, rays=saved.beams.rays)

    def start_for(_chosen: Closure) -> Start:
        if saved.settings.restarted and saved.state.in_physical_time:
            raise SettingsError("the solution from which it began is not in its file")
        return plain_start

    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    is_judged = not (extends or math.isnan(saved.estimated_error))
    goes_on_choosing = saved.settings.check == "auto" and not (
        is_judged or saved.settings.restarted
    )
    own_watch = watch._replace(warn=not goes_on_choosing)
    result = run(Solution, slab, chosen, kept, start, own_watch, saved.seconds)
    if goes_on_choosing:
        return _auto(slab, kept, start_for, watch, begun=result)
    if is_judged:
        result = replace(saved, problem=slab)
        announce(result, watch, issued=len(result.state.warnings))
        return result
    return _checked_if_asked(result, start_for, watch)


def _solution(name: str, given: object) -> Solution:
    """The solution that an argument of this name is, or whose file it names."""
    if not isinstance(given, Solution | str | os.PathLike):
        raise SettingsError(f"{name} must be a Solution or its file, not {type(given).__name__}")
    return given if isinstance(given, Solution) else load(given)


def _checked_threads(threads: int | None) -> int | None:
    """The user's limit on the threads, if there is one."""
    return None if threads is None else whole_number("threads", threads, 1, _MOST_THREADS)
