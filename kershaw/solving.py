"""Solve, resume and load: a run with its progress bar, checkpoints and Ctrl-C."""

import math
import threading
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from kershaw.errors import Interrupted, ModelError, ProblemError, RunError, SettingsError
from kershaw.files import PathLike, require_writable
from kershaw.solver.closures import Closure, closure
from kershaw.solver.mesh.settings import DEFAULT_CFL, Settings
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result import storage
from kershaw.solver.result.figures import Model, Result
from kershaw.solver.result.state import State

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

CHECKPOINT_SECONDS = 60.0
_LONG_RUN = 1.0  # seconds


class Solution(Result):
    """The result of `solve`."""

    def save(self, path: PathLike) -> None:
        """Write a .nc file that `load` reads, or a .csv file of the moments."""
        storage.write(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """The dataset that a .nc file holds."""
        return storage.to_dataset(self)

    def plot(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density at the last time and at up to six snapshots. With a path, it is saved."""
        from kershaw import plots

        return plots.profile(self, path, ax)

    def plot_history(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density over z and t, from the snapshots."""
        from kershaw import plots

        return plots.history(self, path, ax)


def solve(
    problem: ProblemLike,
    model: str | Closure = "K4",
    *,
    cells: int | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    snapshots: int | Iterable[float] = (),
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
) -> Solution:
    """Solve a built-in problem, a problem file or a `Problem` with a closure.

    `cells` and `scheme_order` default to the problem's. `snapshots` is a list of times, or a count
    of evenly spaced ones. `checkpoint` is a .nc file that is replaced as the run goes on.
    Ctrl-C raises `Interrupted`, whose `solution` can be saved and resumed.
    """
    chosen, read = closure(model), read_problem(problem)
    settings = Settings.of(read, cells, cfl, scheme_order, snapshots)
    with located("" if isinstance(problem, Problem) else str(problem)):
        return _run(read, chosen, settings, None, threads, progress, checkpoint, checkpoint_seconds)


def load(path: PathLike) -> Solution:
    """A solution or a checkpoint from a .nc file."""
    result = storage.read(path)
    return Solution(result.problem, result.record, result.settings, result.state, result.seconds)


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
    if read.model_dump(exclude={"name"}) != saved.problem.model_dump(exclude={"name"}):
        raise ProblemError(f"cannot resume: {read.name} is not the problem of the stopped run")
    for name, value in vars(Settings.of(read, **{**vars(saved.settings), **settings})).items():
        if value != getattr(saved.settings, name):
            raise SettingsError(f"cannot resume: the stopped run has another value of {name}")
    if model is None and saved.record.fingerprint != saved.model:
        raise ModelError(f"{saved.model} is a custom closure: pass it to resume as model=")
    chosen = closure(saved.model if model is None else model)
    if Model.of(chosen) != saved.record:
        raise ModelError(f"cannot resume: {chosen.name} is not the stopped run's {saved.model}")
    return _run(
        read, chosen, saved.settings, saved, threads, progress, checkpoint, checkpoint_seconds
    )


def _run(
    problem: Problem,
    chosen: Closure,
    settings: Settings,
    saved: Solution | None,
    threads: int | None,
    progress: bool,
    checkpoint: PathLike | None,
    checkpoint_seconds: float,
) -> Solution:
    if checkpoint is not None:
        require_writable(checkpoint, [".nc"])
        if not (isinstance(checkpoint_seconds, int | float) and checkpoint_seconds >= 0):
            raise SettingsError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds!r}")
    from kershaw.solver.schemes.march import (
        March,
    )  # Numba takes a while to load, and errors come first

    march = March(problem, chosen, settings, threads)
    state = replace(saved.state, rows=saved.state.rows.copy()) if saved else march.start()
    total = None if problem.steady else march.grid.steps
    with tqdm(
        desc="compiling",
        total=total,
        initial=state.step,
        unit="step",
        leave=False,
        disable=not progress,
    ) as bar:
        march.compile()
        bar.set_description(chosen.name)
        began = written = time.perf_counter()

        def solution(state: State) -> Solution:
            seconds = time.perf_counter() - began + (saved.seconds if saved else 0.0)
            return Solution(problem, Model.of(chosen), settings, state, seconds)

        preload = threading.Timer(_LONG_RUN, storage.preload)
        if progress or checkpoint is not None:  # so that saving after Ctrl-C need not wait for it
            preload.start()
        try:
            with closing(march.rounds(state)) as rounds:
                for state in rounds:
                    if math.isfinite(state.residual):
                        bar.set_postfix_str(f"residual {state.residual:.0e}", refresh=False)
                    bar.update(state.step - bar.n)
                    if (
                        checkpoint is not None
                        and time.perf_counter() - written >= checkpoint_seconds
                    ):
                        solution(state).save(checkpoint)
                        written = time.perf_counter()
            _require_balance(solution(state))
        except KeyboardInterrupt:
            stop = Interrupted(f"interrupted after {state.step} steps")
            stop.solution = solution(state)
            raise stop from None
        except RunError as error:
            error.solution = solution(state)
            raise
        finally:
            preload.cancel()
            if checkpoint is not None:
                solution(state).save(checkpoint)
        return solution(state)


def _require_balance(solution: Solution) -> None:
    """The scheme conserves mass, so only a state that has blown up can lose it in rounding."""
    if solution.mass_balance > 1e-4:
        raise RunError(
            f"the run of {solution.model} blew up, and its mass balance is "
            f"{solution.mass_balance:.1e}: kershaw.check can show where the closure is unstable"
        )
