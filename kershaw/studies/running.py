"""One problem solved by many models, in parallel, and measured against a reference."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from kershaw.accuracy.cells import Job
from kershaw.errors import (
    FileError,
    KershawError,
    RunError,
    SettingsError,
    StorageWarning,
)
from kershaw.files import PathLike, expanded, writable_folder
from kershaw.processes import (
    progress_bar,
    raise_if_stopped,
    stderr_is_terminal,
    terminable,
    usable_cores,
)
from kershaw.runs.running import Watch
from kershaw.solution import Solution
from kershaw.solver.closures import Closure, closure, closures
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Start
from kershaw.solver.problem.exact import plane_source_exact
from kershaw.solver.problem.fields import STORED_CALLABLE
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.settings import (
    DEFAULT_CFL,
    DEFAULT_TOLERANCE,
    Settings,
    whole_number,
)
from kershaw.solver.problem.slab import Problem
from kershaw.solving import load
from kershaw.studies.executors import ExecutorLike, opened, require_executor
from kershaw.studies.table import EXACT, Comparison
from kershaw.version import VERSION

_MOST_WORKERS = 4096  # more than any one machine has cores, so surely a mistake


class Study(Comparison):
    """The errors and run times of several models on one problem, as ``study`` returns them.

    It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    problem : Problem
        The problem that was solved.
    models : tuple of Closure
        The models that were compared, in the order given.
    reference : str
        The name of the reference model, or "exact".
    z : ndarray, shape (cells,)
        The centres of the cells.
    reference_density : ndarray, shape (cells,)
        The density against which errors are measured. It is NaN if the reference's run failed.
    solutions : dict of str to Solution
        The finished runs by their models' names, with that of the reference.
    failures : dict of str to str
        The cause of each failed run, by its model's name.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as pool:
    ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
    >>> result.solutions["K2"], result.failures
    (<plane-source: K2, 60 cells, t = 1>, {})
    """

    def save(self, output: PathLike) -> None:
        """Write the study's tables and plots into a folder.

        The files are errors.csv, profiles.csv, profiles.png, error_vs_moments.png and
        error_vs_time.png.

        Parameters
        ----------
        output : str or path
            The folder, which is made if it is missing.

        Raises
        ------
        FileError
            If a file cannot be written.

        Examples
        --------
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as pool:
        ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
        >>> result.save("study")
        """
        from kershaw.studies import plots as study_plots

        folder = writable_folder(output)
        self.save_tables(folder / "errors.csv", folder / "profiles.csv")
        study_plots.profiles(self, folder / "profiles.png")
        study_plots.errors(self, "moments", folder / "error_vs_moments.png")
        study_plots.errors(self, "seconds", folder / "error_vs_time.png")


def study(
    problem: ProblemLike,
    models: str | Iterable[str | Closure],
    reference: str | Closure = "P199",
    *,
    cells: int | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    output: PathLike | None = None,
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Study:
    """Solve one problem with many models, to compare their errors and their run times.

    All runs have the same grid and one thread each, and go on in parallel. A run that fails is
    reported in the result, and the others go on. The runs' warnings are issued with their models'
    names.

    Parameters
    ----------
    problem : Problem, str or path
        A problem, a problem file, or the name of a built-in problem.
    models : str or iterable of str or Closure
        Names and ranges, such as "K1-K12,HK1-HK6,P7", or a list of names and closures.
    reference : str or Closure
        The model against which errors are measured, or "exact" for the plane source.
    cells, cfl, scheme_order, tolerance : optional
        As for ``solve``.
    output : str or path, optional
        A folder for the files of ``Study.save``. Finished runs are kept there too, so an
        interrupted study goes on where it stopped. Runs of a problem with callables are never
        reused, since nothing tells two callables apart. Without a folder, no file is written.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the runs go. It is left open. By default, the study starts processes of its own.
    workers : int, optional
        The number of those processes. By default, there is one for each core.
    progress : bool
        Whether to draw a bar, if standard error is a terminal.

    Returns
    -------
    Study
        The table of errors, and the solutions.

    Raises
    ------
    ProblemError, ModelError, SettingsError
        If the problem, a model or a setting is not valid.
    FileError
        If the folder cannot be written.

    Notes
    -----
    The runs fail if the executor is shut down, or if a Dask cluster has no worker for 60 seconds.
    Where workers wait longer in a batch queue, call ``client.wait_for_workers(1)`` first, or pass
    ``client.get_executor()``, which has no such limit.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as pool:
    ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
    >>> print(result)
    model  moments   L1 error  Linf error    seconds
    K2           3 ...
    P3           4 ...
    Errors of the density against exact.
    """
    require_executor(executor)
    slab = read_problem(problem)
    compared = closures(models)
    settings = Settings.of(
        slab, cells=cells, cfl=cfl, scheme_order=scheme_order, tolerance=tolerance
    )
    if workers is None:
        workers = usable_cores()
    else:
        workers = whole_number("workers", workers, 1, _MOST_WORKERS)
    z = Grid(*slab.span, settings.cells).at(np.arange(settings.cells) + 0.5)

    is_exact = isinstance(reference, str) and reference.strip().lower() == EXACT
    if is_exact:
        reference_name = EXACT
        reference_density = _exact_density(slab, z)
        to_solve = compared
    else:
        reference_name = closure(reference).name
        reference_density = np.full(len(z), np.nan)  # which stays if its run fails
        to_solve = closures([*compared, closure(reference)])

    folder = None if output is None else writable_folder(expanded(output) / "runs")
    kept = _KeptRuns(folder=folder, problem=slab, settings=settings)
    solutions, failures = _solve_all(to_solve, kept, executor, workers, progress)
    if not is_exact and reference_name in solutions:
        reference_density = solutions[reference_name].density

    result = Study(
        problem=slab,
        models=tuple(compared),
        reference=reference_name,
        z=z,
        reference_density=reference_density,
        solutions=solutions,
        failures=failures,
    )
    for warning in result.named_warnings():
        warnings.warn(warning, stacklevel=2)
    if output is not None:
        result.save(output)
    return result


def _solve_all(
    models: list[Closure],
    kept: _KeptRuns,
    executor: ExecutorLike | None,
    workers: int,
    progress: bool,
) -> tuple[dict[str, Solution], dict[str, str]]:
    """The solutions in the order of `models`, and the causes of the failures, both by name."""
    solutions = {}
    missing = []
    for model in models:
        if found := kept.find(model):
            solutions[model.name] = found
        else:
            missing.append(model)
    missing.sort(key=lambda model: -model.cost)  # so that no long run starts last

    calls = {model.name: (kept.problem, model, kept.settings, VERSION) for model in missing}
    by_name = {model.name: model for model in missing}
    failures = {}
    hidden = not (progress and stderr_is_terminal())
    with (
        terminable(),
        opened(executor, workers) as pool,
        progress_bar(total=len(models), initial=len(solutions), unit="run", disable=hidden) as bar,
        closing(pool.outcomes(_run, calls)) as outcomes,
    ):
        for name, outcome in outcomes:
            if isinstance(outcome, Solution):
                solutions[name] = outcome
                kept.add(by_name[name], outcome)
            else:
                failures[name] = _cause(outcome)
            bar.update()
            raise_if_stopped()
    ordered = {model.name: solutions[model.name] for model in models if model.name in solutions}
    return ordered, failures


def _cause(error: BaseException) -> str:
    """Why a run failed, in one line for the table."""
    message = str(error) if isinstance(error, KershawError) else repr(error)
    return " ".join(message.split())


def _run(problem: Problem, model: Closure, settings: Settings, release: str) -> Solution:
    """Solve with one model in a worker. `release` is that of the process which runs the study."""
    if release != VERSION:
        raise RunError(f"its worker has release {VERSION}, but the study has release {release}")
    job = Job(Solution, problem, settings, lambda _closure: Start(threads=1), Watch(warn=False))
    return job.solved(model)


def _exact_density(problem: Problem, z: Array) -> Array:
    """Ganapol's density at the final time, for the plane source before it reaches the walls."""
    plane = read_problem("plane-source")
    may_differ = {"name", "model", "cells", "scheme_order", "final_time"}
    same = problem.model_dump(exclude=may_differ) == plane.model_dump(exclude=may_differ)
    if not same or problem.steady or problem.times[1] > plane.span[1]:
        raise SettingsError("only the plane source has an exact reference: name a model instead")
    return np.asarray(plane_source_exact(z, problem.times[1], plane.initial.point_mass[0].mass))


@dataclass(frozen=True)
class _KeptRuns:
    """Finished runs in a folder, each named by a digest of all that decides its numbers."""

    folder: Path | None
    problem: Problem
    settings: Settings

    def _path(self, model: Closure) -> Path | None:
        """The file of a model's run, or None if the run cannot be kept."""
        data = self.problem.physics()
        text = json.dumps([VERSION, data, asdict(self.settings), model.fingerprint])
        if self.folder is None or STORED_CALLABLE in text:  # nothing tells two callables apart
            return None
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self.folder / f"{model.name}-{digest}.nc"

    def find(self, model: Closure) -> Solution | None:
        """The kept run of a model, if there is one."""
        if path := self._path(model):
            with suppress(FileError):  # a missing or damaged run is solved again
                return replace(load(path), problem=self.problem)
        return None

    def add(self, model: Closure, solution: Solution) -> None:
        """Keep a finished run, or warn that it cannot be written."""
        try:
            if path := self._path(model):
                solution.save(path)
        except FileError as error:
            warnings.warn(f"{model.name} is not kept: {error}", StorageWarning, stacklevel=4)
