"""Solve, resume and load."""

from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from kershaw.errors import ModelError, ProblemError, SettingsError
from kershaw.files import PathLike
from kershaw.running import CHECKPOINT_SECONDS, Watch, run
from kershaw.solver.closures import Closure, closure
from kershaw.solver.mesh.settings import DEFAULT_CFL, DEFAULT_TOLERANCE, Settings, whole_number
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.figures import Model, Result
from kershaw.solver.schemes.base import Start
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
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
) -> Solution:
    """Solve a built-in problem, a problem file or a `Problem` with a closure.

    `model`, `cells` and `scheme_order` default to the problem's. `snapshots` is a list of times, or
    a count of evenly spaced ones. `tolerance` is the grid's error in a direct steady solve.
    `checkpoint` is a .nc file that is replaced as the run goes on. Ctrl-C raises `Interrupted`,
    whose `solution` can be saved and resumed.
    """
    chosen = None if model is None or isinstance(model, _Default) else closure(model)
    read = read_problem(problem)
    settings = Settings.of(read, cells, cfl, scheme_order, snapshots, tolerance)
    start = _start(threads)
    watch = Watch(progress, checkpoint, checkpoint_seconds)
    with located("" if isinstance(problem, Problem) else str(problem)):
        return run(Solution, read, chosen or closure(read.model), settings, start, watch)


def load(path: PathLike) -> Solution:
    """A solution or a checkpoint from a .nc file."""
    result = storage.read(path)
    return Solution(*(getattr(result, field.name) for field in fields(result)))


def resume(
    stopped: Solution | PathLike,
    *,
    problem: ProblemLike | None = None,
    model: str | Closure | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    **settings: Any,
) -> Solution:
    """Finish a stopped run, with the same bits as an unbroken one.

    Files hold no code. So a problem with callables, or a custom closure, must be passed again.
    What is passed, as well as any `settings` of `solve`, must be that of the stopped run.
    """
    saved = stopped if isinstance(stopped, Solution) else load(stopped)
    read = saved.problem if problem is None else read_problem(problem)
    if read.physics() != saved.problem.physics():
        raise ProblemError(f"cannot resume: {read.name} is not the problem of the stopped run")
    given = Settings.of(read, **settings)
    for name, value in settings.items():
        if value is not None and getattr(given, name) != getattr(saved.settings, name):
            raise SettingsError(f"cannot resume: the stopped run has another value of {name}")
    if model is None and saved.record.fingerprint != saved.model:
        raise ModelError(f"{saved.model} is a custom closure: pass it to resume as model=")
    chosen = closure(saved.model if model is None else model)
    if Model.of(chosen) != saved.record:
        raise ModelError(f"cannot resume: {chosen.name} is not the stopped run's {saved.model}")
    start, watch = (
        _start(threads, saved=saved.state),
        Watch(progress, checkpoint, checkpoint_seconds),
    )
    return run(Solution, read, chosen, saved.settings, start, watch, saved.seconds)


def _start(threads: int | None, **origin: Any) -> Start:
    return Start(
        **origin, threads=None if threads is None else whole_number("threads", threads, 1, 4096)
    )
