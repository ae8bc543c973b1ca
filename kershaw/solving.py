"""Solve, resume and load."""

import os
from collections.abc import Iterable
from dataclasses import fields, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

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
    chosen = None if model is None or isinstance(model, _Default) else closure(model)
    read = read_problem(problem)
    settings = Settings.of(read, cells, cfl, scheme_order, snapshots, tolerance)
    chosen, start = chosen or closure(read.model), _start(threads)
    if initial is not None:
        start = _from_state(start, _solution("initial", initial), read, chosen)
        settings = replace(settings, restarted=True)
    watch = Watch(progress, checkpoint, checkpoint_seconds)
    with located("" if isinstance(problem, Problem) else str(problem)):
        return run(Solution, read, chosen, settings, start, watch)


def load(path: PathLike) -> Solution:
    """A solution or a checkpoint from a .nc file."""
    result = storage.read(path)
    return Solution(*(getattr(result, field.name) for field in fields(result)))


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
    read, old = saved.problem if problem is None else read_problem(problem), saved.problem
    if final_time is not None:
        read, old = (x.replace(final_time=final_time) for x in (read, old))
    if read.physics() != old.physics():
        raise ProblemError(f"cannot resume: {read.name} is not the problem of the stopped run")
    given, kept = Settings.of(read, **settings), saved.settings
    if extends := read.final_time != saved.problem.final_time:
        count = isinstance(settings.pop("snapshots", None), Integral)  # then over the whole run
        kept = _extended(saved, read, [t for t in given.snapshots if t > saved.time or not count])
    for name, value in settings.items():
        if value is not None and getattr(given, name) != getattr(saved.settings, name):
            raise SettingsError(f"cannot resume: the stopped run has another value of {name}")
    if model is None and saved.record.fingerprint != saved.model:
        raise ModelError(f"{saved.model} is a custom closure: pass it to resume as model=")
    chosen = closure(saved.model if model is None else model)
    if ClosureRecord.of(chosen) != saved.record:
        raise ModelError(f"cannot resume: {chosen.name} is not the stopped run's {saved.model}")
    start = _start(threads, saved=saved.state, extends=extends, rays=saved.beams.rays)
    watch = Watch(progress, checkpoint, checkpoint_seconds)
    return run(Solution, read, chosen, kept, start, watch, saved.seconds)


def _solution(name: str, given: Any) -> Solution:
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


def _from_state(start: Start, initial: Solution, problem: Problem, chosen: Closure) -> Start:
    (low, high), record = problem.span, initial.record
    if not np.allclose(initial.problem.span, (low, high), 0, 1e-12 * max(abs(low), abs(high))):
        raise SettingsError(
            f"initial: its slab is {list(initial.problem.span)}, but this one is {[low, high]}"
        )
    if initial.state.timeless and not initial.steps:
        raise SettingsError("initial: that steady solve stopped before it had any state")
    nodes = initial.profile.nodes
    rows = nodes.values.reshape(-1, record.space.size)
    rows = translated(rows, record.space, record.realizable, chosen.space)
    moments = Piecewise(nodes.edges, rows.reshape(*nodes.values.shape[:2], -1))
    return start._replace(initial=moments, rays=initial.profile.rays)


def _start(threads: int | None, **origin: Any) -> Start:
    return Start(
        **origin, threads=None if threads is None else whole_number("threads", threads, 1, 4096)
    )
