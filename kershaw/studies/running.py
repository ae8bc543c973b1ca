"""One problem solved by many models, in parallel, and measured against a reference."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

import kershaw
from kershaw.errors import FileError, KershawError, SettingsError
from kershaw.files import PathLike, writable_folder
from kershaw.running import Watch, run
from kershaw.solver.closures import Closure, closure, closures
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.mesh.settings import (
    DEFAULT_CFL,
    DEFAULT_TOLERANCE,
    Settings,
    usable_cores,
    whole_number,
)
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.exact import plane_source_exact
from kershaw.solver.problem.fields import STORED_CALLABLE
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.slab import Problem
from kershaw.solver.schemes.base import Start
from kershaw.solving import Solution, load
from kershaw.studies.table import Comparison

EXACT = "exact"


class Study(Comparison):
    """The result of `study`. `solutions` and `failures` are by name, with the reference."""

    def save(self, output: PathLike) -> None:
        """Write errors.csv, profiles.csv and three plots into a folder."""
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
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Study:
    """Solve a problem with each of `models`, such as "K1-K12,P3", on one grid and one thread each.

    `reference` is a model, or "exact" for the plane source. With `output`, the table and plots are
    written there, and finished runs are kept there for the next call. Runs go to `executor`, or
    else to `workers` processes, by default one for each core.
    """
    read, chosen = read_problem(problem), closures(models)
    settings = Settings.of(read, cells, cfl, scheme_order, (), tolerance)
    workers = usable_cores() if workers is None else whole_number("workers", workers, 1, 4096)
    z = Grid(*read.span, settings.cells).at(np.arange(settings.cells) + 0.5)
    exact = isinstance(reference, str) and reference.strip().lower() == EXACT
    density = _exact(read, z) if exact else np.full(len(z), np.nan)
    wanted = closures(chosen if exact else [*chosen, closure(reference)])
    kept = _Kept(None if output is None else writable_folder(Path(output) / "runs"), read, settings)
    solutions = {x.name: found for x in wanted if (found := kept.find(x))}
    missing = sorted((x for x in wanted if x.name not in solutions), key=lambda x: -x.cost)
    failures = {}
    with (
        _executor(executor, min(workers, len(missing))) as pool,
        tqdm(
            total=len(wanted), initial=len(solutions), unit="run", leave=False, disable=not progress
        ) as bar,
    ):
        futures = {pool.submit(_run, read, model, settings): model for model in missing}
        try:
            for future in as_completed(futures):
                model = futures[future]
                if (error := future.exception()) is None:
                    solutions[model.name] = future.result()
                    kept.add(model, solutions[model.name])
                else:
                    cause = str(error) if isinstance(error, KershawError) else repr(error)
                    failures[model.name] = " ".join(cause.split())
                bar.update()
        finally:
            for future in futures:
                future.cancel()
    name = EXACT if exact else closure(reference).name
    density = solutions[name].density if not exact and name in solutions else density
    ordered = {x.name: solutions[x.name] for x in wanted if x.name in solutions}
    result = Study(read, tuple(chosen), name, z, density, ordered, failures)
    if output is not None:
        result.save(output)
    return result


def _run(problem: Problem, model: Closure, settings: Settings) -> Solution:
    return run(Solution, problem, model, settings, Start(threads=1), Watch())


def _exact(problem: Problem, z: Array) -> Array:
    plane, free = (
        read_problem("plane-source"),
        {"name", "model", "cells", "scheme_order", "final_time"},
    )
    same = problem.model_dump(exclude=free) == plane.model_dump(exclude=free)
    if not same or problem.steady or problem.times[1] > plane.span[1]:
        raise SettingsError("only the plane source has an exact reference: name a model instead")
    return np.asarray(plane_source_exact(z, problem.times[1], plane.initial.point_mass[0].mass))


@contextmanager
def _executor(given: Executor | None, workers: int) -> Iterator[Executor]:
    """loky's processes take lambdas, and do not import the user's script again."""
    if given is not None:
        yield given
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(max(workers, 1), env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@dataclass(frozen=True)
class _Kept:
    """Finished runs in a folder, each named by a digest of all that decides its numbers."""

    folder: Path | None
    problem: Problem
    settings: Settings

    def _path(self, model: Closure) -> Path | None:
        data = self.problem.physics()
        text = json.dumps([kershaw.__version__, data, asdict(self.settings), model.fingerprint])
        if self.folder is None or STORED_CALLABLE in text:  # nothing tells two callables apart
            return None
        return self.folder / f"{model.name}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.nc"

    def find(self, model: Closure) -> Solution | None:
        if path := self._path(model):
            with suppress(FileError):  # a missing or damaged run is solved again
                return replace(load(path), problem=self.problem)
        return None

    def add(self, model: Closure, solution: Solution) -> None:
        if path := self._path(model):
            solution.save(path)
