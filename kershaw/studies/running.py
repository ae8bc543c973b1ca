"""One problem solved by many models, in parallel, and measured against a reference."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from kershaw.accuracy.references import takes_halves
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
from kershaw.runs.geometries import DefaultNumber, options_for
from kershaw.solver.problem.fields import STORED_CALLABLE
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.settings import (
    DEFAULT_CFL,
    DEFAULT_TOLERANCE,
    whole_number,
)
from kershaw.solver.problem.slab import Problem
from kershaw.solving import load
from kershaw.studies.convergence import joined, run_name
from kershaw.studies.executors import ExecutorLike, opened, require_executor
from kershaw.studies.geometries import (
    AnySolution,
    Model,
    Models,
    RectangleGrid,
    SlabGrid,
    SphereGrid,
    StudyGrid,
)
from kershaw.studies.saving import Study as Study
from kershaw.studies.table import EXACT
from kershaw.version import VERSION

_MOST_WORKERS = 4096  # more than any one machine has cores, so surely a mistake
_REFERENCE_IN_XY = "K16"  # the highest order there
# In a sphere P199 has only the first-order scheme, and with matter its implicit steps are slow.
_HALF_RANGE_REFERENCE = "HP15"
_TOLERANCE = DefaultNumber(DEFAULT_TOLERANCE)


_GRIDS: dict[str, type[StudyGrid]] = {"slab": SlabGrid, "sphere": SphereGrid, "xy": RectangleGrid}


class _DefaultReference(str):
    """The reference of a slab's study that names none. Its type tells it from a caller's."""


_REFERENCE = _DefaultReference("P199")


class _Run(NamedTuple):
    """One model on one grid."""

    model: Model
    grid: StudyGrid


def study(
    problem: ProblemLike,
    models: Models,
    reference: str | Model = _REFERENCE,
    *,
    cells: int | Iterable[int | tuple[int, int]] | None = None,
    levels: int | Literal["flat"] | None = None,
    filter: float | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    tolerance: float = _TOLERANCE,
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
    problem : Problem, Problem2D, str or path
        A problem, a problem file, or the name of a built-in problem.
    models : str or iterable of str or Closure
        Names and ranges, such as "K1-K12,HK1-HK6,P7", or a list of names and closures. In x–y
        they are those of ``closure_2d``, such as "K1-K4,F7".
    reference : str or Closure
        The model against which errors are measured, or "exact" for the plane source, the line
        source and any homogeneous sphere. The default is HP15 in a sphere and with matter, and K16
        in x–y.
    cells : int or iterable of int, optional
        As for ``solve``. With several numbers, each model is solved on each grid, and three or more
        give the observed orders of its convergence. In x–y, a tuple (nx, ny) is one grid, and a
        list holds several.
    levels, filter : optional
        As for ``solve`` in x–y. The filter acts on each F_N, and leaves K_N as it is.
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
    stated = read_problem(problem)
    sheet = Sheet.of(figure_format, figure_width)
    options = options_for(
        stated,
        levels=levels,
        filter=filter,
        cfl=cfl,
        scheme_order=scheme_order,
        tolerance=tolerance,
    )
    grids = _grids(stated, cells, options)
    finest = grids[-1]
    compared: list[Model] = [*finest.models(models)]
    if isinstance(stated, Problem2D) and reference is _REFERENCE:
        reference = _REFERENCE_IN_XY
    elif isinstance(stated, Problem) and reference is _REFERENCE:
        needs_halves = stated.spherical or stated.has_matter
        reference = _HALF_RANGE_REFERENCE if needs_halves and takes_halves(stated) else reference
    if workers is None:
        workers = usable_cores()
    else:
        workers = whole_number("workers", workers, 1, _MOST_WORKERS)

    runs = [_Run(model, grid) for grid in grids for model in compared]
    is_exact = isinstance(reference, str) and reference.strip().lower() == EXACT
    if is_exact:
        reference_name = EXACT
        reference_density = finest.exact_density()
    else:
        reference_name = finest.model(reference).name
        reference_density = np.full(finest.shape, np.nan)  # which stays if its run fails
        if_new = finest.models([*compared, finest.model(reference)])[len(compared) :]
        runs += [_Run(model, finest) for model in if_new]
    if filter and not any(run.model.linear for run in runs):
        raise SettingsError("filter is only for the linear closures F_N, but the study has none")

    folder = None if output is None else writable_folder(expanded(output) / "runs")
    outcomes = _solve_all(runs, _KeptRuns(folder), executor, workers, progress)
    if not is_exact and not isinstance(solved := outcomes[_count(finest)][reference_name], str):
        reference_density = solved.density

    studies = {}
    for grid in grids:
        on_grid = outcomes[_count(grid)].items()
        studies[_count(grid)] = Study(
            problem=stated,
            models=tuple(compared),
            reference=reference_name,
            grid=grid,
            reference_density=grid.coarsened(reference_density),
            solutions={name: x for name, x in on_grid if not isinstance(x, str)},
            failures={name: x for name, x in on_grid if isinstance(x, str)},
        )
    result = joined(studies) if len(grids) > 1 else studies[_count(finest)]
    for warning in result.named_warnings():
        warnings.warn(warning, stacklevel=2)
    if output is not None:
        result.save(output, figure_format=sheet.formats, figure_width=sheet.width)
    return result


def _grids(problem: Problem | Problem2D, cells: Any, options: dict[str, Any]) -> list[StudyGrid]:
    """The grid for each number of cells, from the coarsest to the finest."""
    kind = _GRIDS[problem.geometry]
    is_pair = isinstance(cells, tuple) and len(cells) == 2 and not np.iterable(cells[0])
    is_one_grid = isinstance(cells, str | bytes) or (is_pair and kind is RectangleGrid)
    counts: list[Any] = [cells]
    if np.iterable(cells) and not is_one_grid:
        counts = list(cells)
    grids: list[StudyGrid] = [kind.of(problem, cells=count, **options) for count in counts]
    grids.sort(key=_count)
    if not grids or (len(grids) > 1 and None in counts):
        raise SettingsError(f"cells must be a whole number or a list of them, not {counts!r}")
    for coarser, finer in pairwise(grids):
        if _count(coarser) == _count(finer):
            raise SettingsError(f"the numbers of cells must all differ, but they are {counts!r}")
        if np.less(finer.shape, coarser.shape).any():
            raise SettingsError(f"cells: of {coarser.shape} and {finer.shape}, neither is finer")
    return grids


def _count(grid: StudyGrid) -> int:
    """The number by which a study knows a grid: its cells along the axis that has most."""
    return max(grid.shape)


def _solve_all(
    runs: list[_Run],
    kept: _KeptRuns,
    executor: ExecutorLike | None,
    workers: int,
    progress: bool,
) -> dict[int, dict[str, AnySolution | str]]:
    """Each run's solution or the cause of its failure, by its cells and then its model's name."""
    named = {run_name(run.model.name, _count(run.grid)): run for run in runs}
    ended: dict[str, AnySolution | str] = {}
    missing = []
    for name, run in named.items():
        if found := kept.find(run):
            ended[name] = found
        else:
            missing.append(name)
    missing.sort(key=lambda name: -named[name].grid.cost(named[name].model))  # none long is last

    calls = {name: (*named[name], VERSION) for name in missing}
    hidden = not (progress and stderr_is_terminal())
    with (
        terminable(),
        opened(executor, workers) as pool,
        progress_bar(total=len(runs), initial=len(ended), unit="run", disable=hidden) as bar,
        closing(pool.outcomes(_run, calls)) as outcomes,
    ):
        for name, outcome in outcomes:
            if not isinstance(outcome, BaseException):
                ended[name] = outcome
                kept.add(named[name], outcome)
            else:
                ended[name] = _cause(outcome)
            bar.update()
            raise_if_stopped()

    by_cells: dict[int, dict[str, AnySolution | str]] = {}
    for name, run in named.items():
        by_cells.setdefault(_count(run.grid), {})[run.model.name] = ended[name]
    return by_cells


def _cause(error: BaseException) -> str:
    """Why a run failed, in one line for the table."""
    message = str(error) if isinstance(error, KershawError) else repr(error)
    return " ".join(message.split())


def _run(model: Model, grid: StudyGrid, release: str) -> AnySolution:
    """Solve with one model in a worker. `release` is that of the process which runs the study."""
    if release != VERSION:
        raise RunError(f"its worker has release {VERSION}, but the study has release {release}")
    return grid.solved(model)


@dataclass(frozen=True)
class _KeptRuns:
    """Finished runs in a folder, each named by a digest of all that decides its numbers."""

    folder: Path | None

    def _path(self, run: _Run) -> Path | None:
        """The file of a run, or None if it cannot be kept."""
        text = json.dumps([VERSION, *run.grid.fingerprint(run.model)])
        if self.folder is None or STORED_CALLABLE in text:  # nothing tells two callables apart
            return None
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self.folder / f"{run.model.name}-{digest}.nc"

    def find(self, run: _Run) -> AnySolution | None:
        """The kept solution of a run, if there is one."""
        if path := self._path(run):
            with suppress(FileError):  # a missing or damaged run is solved again
                return replace(load(path), problem=run.grid.problem)  # type: ignore[arg-type]
        return None

    def add(self, run: _Run, solution: AnySolution) -> None:
        """Keep a finished run, or warn that it cannot be written."""
        try:
            if path := self._path(run):
                solution.save(path)
        except FileError as error:
            warnings.warn(f"{run.model.name} is not kept: {error}", StorageWarning, stacklevel=4)
