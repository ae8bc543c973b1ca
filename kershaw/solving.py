"""Solve, resume and load."""

import os
from collections.abc import Iterable
from dataclasses import fields, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from kershaw.blas import one_blas_thread
from kershaw.errors import ModelError, ProblemError, SettingsError
from kershaw.files import PathLike
from kershaw.running import CHECKPOINT_SECONDS, Watch, run
from kershaw.solver.closures import Closure, closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.translation import translated
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import DEFAULT_CFL, DEFAULT_TOLERANCE, Settings, whole_number
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.diagnostics import ClosureRecord, Result
from kershaw.verifying import Verification, verify

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_MOST_THREADS = 4096  # more is a slip of the hand


class Solution(Result):
    """The result of `solve`."""

    def save(self, path: PathLike) -> None:
        """Write a .nc file that `load` reads, or a .csv file of the moments."""
        storage.write(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """The dataset that a .nc file holds."""
        return dataset.to_dataset(self)

    def verify(self) -> Verification:
        """Its errors against a converged solution of the transport equation itself."""
        return verify(self)

    def plot(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density at the last time and at up to six snapshots. With a path, it is saved."""
        from kershaw import plots

        return plots.profile(self, path, ax)

    def plot_history(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density over z and t, from the snapshots."""
        from kershaw import plots

        return plots.history(self, path, ax)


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
    initial: Solution | PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
) -> Solution:
    """Solve a built-in problem, a problem file or a `Problem` with a closure.

    `model`, `cells` and `scheme_order` default to the problem's. `snapshots` is a list of times, or
    a count of evenly spaced ones. `tolerance` is the grid's error in a direct steady solve.
    `initial` is a solution, or its file, whose last state takes the place of the initial data.
    `checkpoint` is a .nc file that is replaced as the run goes on. Ctrl-C raises `Interrupted`,
    whose `solution` can be saved and resumed.
    """
    named = None if model is None or isinstance(model, _Default) else closure(model)
    slab = read_problem(problem)
    chosen = named or closure(slab.model)
    settings = Settings.of(slab, cells, cfl, scheme_order, snapshots, tolerance)
    start = Start(threads=_checked_threads(threads))
    if initial is not None:
        with one_blas_thread():
            start = _from_solution(start, _solution("initial", initial), slab, chosen)
        settings = replace(settings, restarted=True)
    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    with located("" if isinstance(problem, Problem) else str(problem)):
        return run(Solution, slab, chosen, settings, start, watch)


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
    slab = _resumed_problem(saved, problem, final_time)
    extends = slab.final_time != saved.problem.final_time
    resumed_settings = _resumed_settings(saved, slab, settings, extends)
    chosen = _resumed_closure(saved, model)
    start = Start(
        saved=saved.state,
        extends=extends,
        rays=saved.beams.rays,
        threads=_checked_threads(threads),
    )
    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    return run(Solution, slab, chosen, resumed_settings, start, watch, saved.seconds)


def _resumed_problem(
    saved: Solution, problem: ProblemLike | None, final_time: float | None
) -> Problem:
    """The problem of a resumed run, which may differ from the saved one in its end alone."""
    stored = saved.problem
    given = stored if problem is None else read_problem(problem)
    if final_time is not None:
        stored = stored.replace(final_time=final_time)
        given = given.replace(final_time=final_time)
    if given.physics() != stored.physics():
        raise ProblemError(f"cannot resume: {given.name} is not the problem of the stopped run")
    return given


def _resumed_settings(
    saved: Solution, problem: Problem, options: dict[str, Any], extends: bool
) -> Settings:
    """The settings of a resumed run. The user's `options` must agree with the saved ones."""
    given = Settings.of(problem, **options)
    settings = saved.settings
    if extends:
        times = list(given.snapshots)
        if isinstance(options.pop("snapshots", None), Integral):  # a count is over the whole run
            times = [time for time in times if time > saved.time]
        settings = _extended(saved, problem, times)
    for name, value in options.items():
        if value is not None and getattr(given, name) != getattr(saved.settings, name):
            raise SettingsError(f"cannot resume: the stopped run has another value of {name}")
    return settings


def _resumed_closure(saved: Solution, model: str | Closure | None) -> Closure:
    """The closure of a resumed run, which must be the saved one."""
    if model is None and saved.record.fingerprint != saved.model:
        raise ModelError(f"{saved.model} is a custom closure: pass it to resume as model=")
    chosen = closure(saved.model if model is None else model)
    if ClosureRecord.of(chosen) != saved.record:
        raise ModelError(f"cannot resume: {chosen.name} is not the stopped run's {saved.model}")
    return chosen


def _solution(name: str, given: object) -> Solution:
    """The solution that an argument of this name is, or whose file it names."""
    if not isinstance(given, Solution | str | os.PathLike):
        raise SettingsError(f"{name} must be a Solution or its file, not {type(given).__name__}")
    return given if isinstance(given, Solution) else load(given)


def _extended(saved: Solution, problem: Problem, snapshots: list[float]) -> Settings:
    """The settings with the snapshots that are taken, and those still to come."""
    if problem.steady or saved.problem.steady:
        raise SettingsError(
            "cannot resume between a steady run and one in time: start a new run, with this one "
            "as its initial state"
        )
    if (end := problem.times[1]) < saved.time:
        raise SettingsError(f"final_time = {end:g} is before the run's own t = {saved.time:g}")
    if missed := [t for t in snapshots if t <= saved.time and t not in saved.times]:
        raise SettingsError(f"the run has passed t = {missed[0]:g}, and took no snapshot there")
    coming = {t for t in (*saved.settings.snapshots, *snapshots) if saved.time < t <= end}
    times = sorted({*saved.times.tolist(), *coming})
    return replace(saved.settings, snapshots=Settings.of(problem, snapshots=times).snapshots)


def _from_solution(start: Start, initial: Solution, problem: Problem, chosen: Closure) -> Start:
    """The start with the last state of another solution, in the moments of the chosen model."""
    low, high = problem.span
    record = initial.record
    rounding = 1e-12 * max(abs(low), abs(high))
    if not np.allclose(initial.problem.span, (low, high), rtol=0, atol=rounding):
        raise SettingsError(
            f"initial: its slab is {list(initial.problem.span)}, but this one is {[low, high]}"
        )
    if not (initial.state.in_physical_time or initial.steps):
        raise SettingsError("initial: that steady solve stopped before it had any state")
    nodes = initial.profile.nodes
    rows = nodes.values.reshape(-1, record.space.size)
    rows = translated(rows, record.space, record.realizable, chosen.space)
    moments = Piecewise(nodes.edges, rows.reshape(*nodes.values.shape[:2], -1))
    return start._replace(initial=moments, rays=initial.profile.rays)


def _checked_threads(threads: int | None) -> int | None:
    """The user's limit on the threads, if there is one."""
    return None if threads is None else whole_number("threads", threads, 1, _MOST_THREADS)
