"""One problem solved by many models, in parallel, and measured against a reference."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kershaw.accuracy.cells import Job
from kershaw.display.sheet import Sheet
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
from kershaw.studies.convergence import joined, run_name
from kershaw.studies.executors import ExecutorLike, opened, require_executor
from kershaw.studies.richardson import coarsened
from kershaw.studies.table import EXACT
from kershaw.studies.table import Study as Study
from kershaw.version import VERSION

_MOST_WORKERS = 4096  # more than any one machine has cores, so surely a mistake


class _Run(NamedTuple):
    """One model on one grid."""

    model: Closure
    settings: Settings


def study(
    problem: ProblemLike,
    models: str | Iterable[str | Closure],
    reference: str | Closure = "P199",
    *,
    cells: int | Iterable[int] | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    output: PathLike | None = None,
    figure_format: str | Iterable[str] = "png",
    figure_width: str = "page",
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Study:
    """Solve one problem with many models, to compare their errors and their run times.

    All runs have one thread each, and go on in parallel. A run that fails is reported in the
    result, and the others go on. The runs' warnings are issued with their models' names.

    Parameters
    ----------
    problem : Problem, str or path
        A problem, a problem file, or the name of a built-in problem.
    models : str or iterable of str or Closure
        Names and ranges, such as "K1-K12,HK1-HK6,P7", or a list of names and closures.
    reference : str or Closure
        The model against which errors are measured, or "exact" for the plane source.
    cells : int or iterable of int, optional
        As for ``solve``. With several numbers, each model is solved on each grid, and three or more
        give the observed orders of its convergence.
    cfl, scheme_order, tolerance : optional
        As for ``solve``.
    output : str or path, optional
        A folder for the files of ``Study.save``. Finished runs are kept there too, so an
        interrupted study goes on where it stopped. Runs of a problem with callables are never
        reused, since nothing tells two callables apart. Without a folder, no file is written.
    figure_format, figure_width : optional
        As for ``Study.save``.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the runs go. It is left open. By default, the study starts processes of its own.
    workers : int, optional
        The number of those processes. By default, there is one for each core.
    progress : bool
        Whether to draw a bar, if standard error is a terminal.

    Returns
    -------
    Study
        The table of errors, and the solutions. On several grids, it is a ``ConvergenceStudy``.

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
    sheet = Sheet.of(figure_format, figure_width)
    grids = _grids(slab, cells, cfl=cfl, scheme_order=scheme_order, tolerance=tolerance)
    finest = grids[-1]
    if workers is None:
        workers = usable_cores()
    else:
        workers = whole_number("workers", workers, 1, _MOST_WORKERS)

    runs = [_Run(model, settings) for settings in grids for model in compared]
    is_exact = isinstance(reference, str) and reference.strip().lower() == EXACT
    if is_exact:
        reference_name = EXACT
        reference_density = _exact_density(slab, _centres(slab, finest))
    else:
        reference_name = closure(reference).name
        reference_density = np.full(finest.cells, np.nan)  # which stays if its run fails
        if_new = closures([*compared, closure(reference)])[len(compared) :]
        runs += [_Run(model, finest) for model in if_new]

    folder = None if output is None else writable_folder(expanded(output) / "runs")
    outcomes = _solve_all(runs, _KeptRuns(folder, slab), executor, workers, progress)
    if not is_exact and isinstance(solved := outcomes[finest.cells][reference_name], Solution):
        reference_density = solved.density

    studies = {}
    for settings in grids:
        on_grid = outcomes[settings.cells].items()
        studies[settings.cells] = Study(
            problem=slab,
            models=tuple(compared),
            reference=reference_name,
            z=_centres(slab, settings),
            reference_density=coarsened(reference_density, settings.cells),
            solutions={name: x for name, x in on_grid if isinstance(x, Solution)},
            failures={name: x for name, x in on_grid if isinstance(x, str)},
        )
    result = joined(studies) if len(grids) > 1 else studies[finest.cells]
    for warning in result.named_warnings():
        warnings.warn(warning, stacklevel=2)
    if output is not None:
        result.save(output, figure_format=sheet.formats, figure_width=sheet.width)
    return result


def _grids(problem: Problem, cells: int | Iterable[int] | None, **others: Any) -> list[Settings]:
    """The settings for each number of cells, from the coarsest grid to the finest."""
    counts: list[Any] = [cells]
    if np.iterable(cells) and not isinstance(cells, str | bytes):
        counts = list(cells)
    grids = [Settings.of(problem, cells=count, **others) for count in counts]
    if not grids or (len(grids) > 1 and None in counts):
        raise SettingsError(f"cells must be a whole number or a list of them, not {counts!r}")
    if len({settings.cells for settings in grids}) < len(grids):
        raise SettingsError(f"the numbers of cells must all differ, but they are {counts!r}")
    return sorted(grids, key=lambda settings: settings.cells)


def _centres(problem: Problem, settings: Settings) -> Array:
    """The z [cell] of the centres of the equal cells."""
    return Grid(*problem.span, settings.cells).at(np.arange(settings.cells) + 0.5)


def _solve_all(
    runs: list[_Run],
    kept: _KeptRuns,
    executor: ExecutorLike | None,
    workers: int,
    progress: bool,
) -> dict[int, dict[str, Solution | str]]:
    """Each run's solution or the cause of its failure, by its cells and then its model's name."""
    named = {run_name(run.model.name, run.settings.cells): run for run in runs}
    ended: dict[str, Solution | str] = {}
    missing = []
    for name, run in named.items():
        if found := kept.find(run):
            ended[name] = found
        else:
            missing.append(name)
    # No long run should start last. The steps grow in number with the cells.
    missing.sort(key=lambda name: -named[name].model.cost * named[name].settings.cells ** 2)

    calls = {name: (kept.problem, *named[name], VERSION) for name in missing}
    hidden = not (progress and stderr_is_terminal())
    with (
        terminable(),
        opened(executor, workers) as pool,
        progress_bar(total=len(runs), initial=len(ended), unit="run", disable=hidden) as bar,
        closing(pool.outcomes(_run, calls)) as outcomes,
    ):
        for name, outcome in outcomes:
            if isinstance(outcome, Solution):
                ended[name] = outcome
                kept.add(named[name], outcome)
            else:
                ended[name] = _cause(outcome)
            bar.update()
            raise_if_stopped()

    by_cells: dict[int, dict[str, Solution | str]] = {}
    for name, run in named.items():
        by_cells.setdefault(run.settings.cells, {})[run.model.name] = ended[name]
    return by_cells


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

    def _path(self, run: _Run) -> Path | None:
        """The file of a run, or None if it cannot be kept."""
        data = self.problem.physics()
        text = json.dumps([VERSION, data, asdict(run.settings), run.model.fingerprint])
        if self.folder is None or STORED_CALLABLE in text:  # nothing tells two callables apart
            return None
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self.folder / f"{run.model.name}-{digest}.nc"

    def find(self, run: _Run) -> Solution | None:
        """The kept solution of a run, if there is one."""
        if path := self._path(run):
            with suppress(FileError):  # a missing or damaged run is solved again
                return replace(load(path), problem=self.problem)
        return None

    def add(self, run: _Run, solution: Solution) -> None:
        """Keep a finished run, or warn that it cannot be written."""
        try:
            if path := self._path(run):
                solution.save(path)
        except FileError as error:
            warnings.warn(f"{run.model.name} is not kept: {error}", StorageWarning, stacklevel=4)
