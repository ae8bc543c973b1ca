"""Solve, resume and load."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, Literal

from kershaw.accuracy.auto import checked, lowest_accurate
from kershaw.accuracy.cells import Job
from kershaw.accuracy.references import takes_halves
from kershaw.errors import ConvergenceWarning, ModelError, SettingsError
from kershaw.files import PathLike
from kershaw.runs.blas import one_blas_thread
from kershaw.runs.geometries import DefaultNumber, options_for, read
from kershaw.runs.resuming import (
    is_judged,
    resumed_closure,
    resumed_problem,
    resumed_settings,
    resumed_start,
    start_from,
)
from kershaw.runs.running import CHECKPOINT_SECONDS, Watch, announce, run
from kershaw.solution import Solution
from kershaw.solution_2d import Solution2D
from kershaw.solver.closures import Closure, closure
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.planning.setup import Start
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import (
    DEFAULT_ACCURACY,
    DEFAULT_CFL,
    DEFAULT_TOLERANCE,
    Settings,
    whole_number,
)
from kershaw.solver.problem.slab import Problem, is_auto
from kershaw.solver.problem.sphere import errors_in_radii
from kershaw.solver.result.outcome import ClosureRecord
from kershaw.solver.xy.result import Result2D

_MOST_THREADS = 4096  # more is a slip of the hand


class _Default(str):
    """The model of a run that names none, unless its problem does.

    Its type tells the default "K4" from a "K4" that the caller has passed.
    """


DEFAULT_MODEL = _Default("K4")
_TOLERANCE = DefaultNumber(DEFAULT_TOLERANCE)
_ACCURACY = DefaultNumber(DEFAULT_ACCURACY)


def solve(
    problem: ProblemLike,
    model: str | Closure | Closure2D | None = DEFAULT_MODEL,
    *,
    cells: int | tuple[int, int] | None = None,
    levels: int | Literal["flat"] | None = None,
    filter: float | None = None,
    cfl: float = DEFAULT_CFL,
    scheme_order: int | None = None,
    snapshots: int | Iterable[float] = (),
    tolerance: float = _TOLERANCE,
    accuracy: float = _ACCURACY,
    stepping: str | None = None,
    verify: bool | None = None,
    initial: Solution | PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
) -> Solution | Solution2D:
    """Solve a transport problem in a slab, in a sphere or in x–y with a moment model.

    For a slab or a sphere of your own, pass the model "auto" and the ``accuracy`` that you want. A
    run in x–y takes its model, cells and levels as they are given. It has no "auto",
    ``scheme_order``, ``tolerance``, ``accuracy``, ``stepping`` or ``initial``.

    Parameters
    ----------
    problem : Problem, Problem2D, str or path
        A problem, a problem file, or a benchmark: "plane-source" and "source-beam" in a slab,
        "marshak-wave" and "su-olson" with matter, "homogeneous-sphere", and "line-source",
        "lattice" and "hohlraum" in x–y.
    model : str, Closure or Closure2D, optional
        A name that ``closure`` knows, a closure, or "auto" for the lowest realizable order that
        meets ``accuracy``. The default is the problem's model, or else K4, or "auto" in a sphere
        and with matter. In x–y it is one that ``closure_2d`` knows, and by default the problem's,
        or else K8.
    cells : int or pair of int, optional
        The cells of a marched run, and the equal cells on which any result is reported. The default
        is the problem's. If that has none, the solver chooses its own, and reports on 400. In x–y
        they are the cells along x and y, or one number for the longer side.
    levels : int or "flat", optional
        In x–y, the polar levels of the directions, or "flat" for particles that live in the plane.
        The default is the problem's, or else 3.
    filter : float, optional
        For F_N in x–y: the moment n decays at the rate filter·(n/(N + 1))⁴. By default none does.
    cfl : float
        The time step as a fraction of the longest safe one, at most 1.
    scheme_order : int, optional
        The order of the scheme, from 1 to 4. The default is the problem's, which is 1 for the
        paper's two benchmarks and otherwise 3. A full-range model in a sphere has only order 1.
    snapshots : int or iterable of float
        The times at which to keep the moments, or a count of evenly spaced ones. With implicit
        steps, each costs as much as a step. In x–y, only the density is kept.
    tolerance : float
        The error of the cells in a direct steady solve, from 1e-10 to 0.1.
    accuracy : float
        What the solver's own choices aim at, from 1e-8 to 0.1. It is the relative error of what
        escapes, of what is absorbed and of the matter's energy. A current below 1e-3 of the
        greatest through a wall is held to that floor's absolute error. Those choices are the model
        under "auto", and the cells and steps of a run in time that is given no ``cells``.
    stepping : {"explicit", "implicit"}, optional
        How a run in time steps. By default it takes the quicker, or explicit steps if it is given
        ``cells``. Implicit steps are far quicker in a medium that is optically thick.
    verify : bool, optional
        Whether to measure the model's error, and to warn if it is above 1 %. By default that is
        done if neither the call nor the problem names a model.
    initial : Solution, str or path, optional
        A solution, or its file, whose last state takes the place of the initial data.
    threads : int, optional
        The most threads to use. By default all cores are used. Results do not depend on it.
    progress : bool
        Whether to draw a bar, if standard error is a terminal.
    checkpoint : str or path, optional
        A .nc file that keeps the latest state as the run goes on, for ``resume``.
    checkpoint_seconds : float
        The time between two checkpoints.

    Returns
    -------
    Solution or Solution2D
        The density, the currents, and the run's diagnostics.

    Raises
    ------
    ProblemError, ModelError, SettingsError
        If the problem, the model or a setting is not valid.
    RunError
        If the run fails. It is a ``NoSteadyStateError`` if a steady run does not settle.
    Interrupted
        On Ctrl-C. Its ``solution`` can be saved and resumed.

    Warns
    -----
    KershawWarning
        If the result is less than you may expect. "auto" warns if no order meets ``accuracy``, or
        if the density is still more than 1 % off. A run in time warns if its own cells and steps
        cannot reach ``accuracy``.

    Notes
    -----
    No model has a fixed number of digits, which is why "auto" measures the error. For a reference
    whose moments need not be realizable, take HP15 or higher. For a pulse far from walls, or for
    scattering by small angles, take K_N.

    While any run lasts, the BLAS of NumPy and SciPy keeps to one thread, so that results do not
    depend on the number of cores. With OpenBLAS, that holds for your program's other threads too.
    The earlier limit returns when the last run ends.

    Examples
    --------
    >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
    >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    >>> s = kershaw.solve(slab, "auto", accuracy=1e-4)
    >>> print(f"{s.reflectance:.4f} {s.transmittance:.4f}", s.estimated_error < 1e-4)
    0.2674 0.5916 True
    >>> kershaw.solve("lattice", "K1", cells=49)
    <lattice: K1, 49 x 49 cells, t = 3.2>
    """
    slab = read_problem(problem)
    is_named = not (model is None or isinstance(model, _Default))
    named = model if model is not None and is_named else slab.model
    check = _kind_of_check(named, is_named or slab.sets_model, verify)
    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    threads = _checked_threads(threads)
    place = "" if isinstance(problem, Problem | Problem2D) else str(problem)
    options = options_for(
        slab,
        cells=cells,
        levels=levels,
        filter=filter,
        cfl=cfl,
        scheme_order=scheme_order,
        snapshots=snapshots,
        tolerance=tolerance,
        accuracy=accuracy,
        stepping=stepping,
        initial=initial,
    )
    if isinstance(slab, Problem2D):
        from kershaw.solving_2d import solve_2d  # a slab does not wait for those kernels

        with located(place):
            return solve_2d(slab, named, options, check == "full", watch, threads)

    if check != "none" and slab.spherical and not takes_halves(slab):
        raise SettingsError(
            'a sphere has no reference under Laplace–Beltrami scattering, so "auto" and verify '
            "cannot measure an error: name a full-range model, such as K5"
        )
    options.pop("initial", None)
    settings = Settings.of(slab, **options)
    settings = replace(settings, check=check, restarted=initial is not None)
    plain_start = Start(threads=threads)
    earlier = None if initial is None else _solution("initial", initial)
    if isinstance(earlier, Solution2D):
        raise SettingsError(
            f"initial: that solution is in x–y, but this problem is a {slab.geometry}"
        )

    def start_for(chosen: Closure) -> Start:
        if earlier is None:
            return plain_start
        with one_blas_thread():
            return start_from(earlier, plain_start, slab, chosen)

    if isinstance(named, Closure2D):
        raise ModelError(f"{named!r} is for problems in x–y, but this one is a {slab.geometry}")
    chosen = None if check == "auto" else closure(named)
    with located(place), errors_in_radii(slab.spherical):
        return _finished(Job(Solution, slab, settings, start_for, watch), chosen)


def _kind_of_check(
    model: object, is_named: bool, verify: object
) -> Literal["none", "full", "auto"]:
    """The value of `Settings.check`."""
    if verify not in (None, True, False):
        raise SettingsError(f"verify must be True, False or None, not {verify!r}")
    if is_auto(model):
        return "auto"
    if verify is None:
        verify = not is_named
    return "full" if verify else "none"


def _finished(job: Job[Solution], chosen: Closure | None) -> Solution:
    """The solution with a model, or with that of "auto" if there is none, and with its checks."""
    settings, watch = job.settings, job.watch
    if chosen is not None and not settings.plan.refines:  # one run is all, so it warns as it goes
        result = job.solved(chosen)
    else:
        quiet = replace(job, watch=watch._replace(warn=False))
        if chosen is None:
            result = lowest_accurate(replace(quiet, settings=settings.planned(on_trial=True)))
        else:
            result = quiet.solved(chosen)
        result = _settled(result)
        announce(result, watch, issued=0)
    if settings.check == "full":
        issued = len(result.warnings)
        result = checked(result, job)
        announce(result, watch, issued)
    return result


def _settled(result: Solution) -> Solution:
    """The result as the answer, which no other run will replace."""
    return replace(result, settings=result.settings.planned(on_trial=False))


def load(path: PathLike) -> Solution | Solution2D:
    """Open a solution or a checkpoint that was saved as a .nc file, by this or an earlier release.

    A file holds no code. A solution whose problem had callables gets them back from ``resume(path,
    problem=...)``.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Solution or Solution2D
        The solution as it was saved.

    Raises
    ------
    FileError
        If the file cannot be read, or is not a result.

    Examples
    --------
    >>> kershaw.solve("source-beam", "K2", cells=60).save("beam.nc")
    >>> kershaw.load("beam.nc")
    <source-beam: K2, 60 cells, t = 2.5>
    """
    result = read(path)
    kind = Solution2D if isinstance(result, Result2D) else Solution
    return kind(**{field.name: getattr(result, field.name) for field in fields(result)})


def resume(
    stopped: Solution | Solution2D | PathLike,
    *,
    final_time: float | None = None,
    problem: ProblemLike | None = None,
    model: str | Closure | Closure2D | None = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    **settings: Any,
) -> Solution | Solution2D:
    """Finish a stopped run, or extend a finished one to a later time.

    A stopped run ends with the same bits as an unbroken one, on the same machine and release.

    Parameters
    ----------
    stopped : Solution, Solution2D, str or path
        The run so far, or its .nc file.
    final_time : float, optional
        A later end. The run goes on with its own cells, totals and snapshots. If the solver chose
        those cells and they miss the accuracy by then, a run on finer ones takes its place.
    problem : Problem, Problem2D, str or path, optional
        The run's problem. It is needed if it has callables, since a file holds no code.
    model : str, Closure or Closure2D, optional
        The run's model. It is needed if it is a closure of your own.
    threads : int, optional
        The most threads to use. By default all cores are used. Results do not depend on it.
    progress : bool
        Whether to draw a bar, if standard error is a terminal.
    checkpoint : str or path, optional
        A .nc file that keeps the latest state as the run goes on, for ``resume``.
    checkpoint_seconds : float
        The time between two checkpoints.
    **settings
        Settings of ``solve``, which must be those of the stopped run. Only a new ``final_time`` may
        come with further ``snapshots``.

    Returns
    -------
    Solution or Solution2D
        The finished run.

    Raises
    ------
    FileError
        If the file cannot be read.
    KershawError
        If what is passed is not that of the stopped run, or the run fails as in ``solve``.

    Examples
    --------
    >>> s = kershaw.solve("source-beam", "K2", cells=60)
    >>> kershaw.resume(s, final_time=3)
    <source-beam: K2, 60 cells, t = 3>
    """
    saved = _solution("stopped", stopped)
    settings = options_for(saved.problem, **settings)
    watch = Watch(progress=progress, checkpoint=checkpoint, checkpoint_seconds=checkpoint_seconds)
    threads = _checked_threads(threads)
    if isinstance(saved, Solution2D):
        from kershaw.solving_2d import resume_2d

        rectangle = resumed_problem(saved.problem, problem, final_time)
        return resume_2d(saved, rectangle, model, settings, watch, threads)

    if isinstance(model, Closure2D):
        raise ModelError(f"cannot resume: {model!r} is not the stopped run's {saved.model}")
    slab = resumed_problem(saved.problem, problem, final_time)
    extends = slab.final_time != saved.problem.final_time
    kept = resumed_settings(saved, slab, settings, extends)
    chosen = resumed_closure(saved, model)
    from_zero = Start(threads=threads)
    if is_judged(saved) and not extends:
        result = replace(saved, problem=slab, record=ClosureRecord.of(chosen))
        announce(result, watch, issued=0)
        return result

    # A result that may yet be replaced keeps its warnings to itself.
    may_be_replaced = kept.plan.refines or kept.check == "auto"
    start = resumed_start(saved, from_zero, extends)
    own_watch = watch._replace(warn=not may_be_replaced)
    result = run(Solution, slab, chosen, kept, start, own_watch, saved.seconds)

    # The solver's choices of cells and model are made again, which needs runs from t = 0.
    # Those cannot be had if the run began from `initial=`, since that solution is not kept.
    if kept.restarted and saved.state.in_physical_time:
        return _unchecked(result, watch, issued=0 if may_be_replaced else len(result.warnings))
    job = Job(Solution, slab, kept, lambda _closure: from_zero, watch, resumed=result)
    return _finished(job, None if kept.check == "auto" else chosen)


def _unchecked(result: Solution, watch: Watch, issued: int) -> Solution:
    """A resumed run that began from another solution, with a warning if it was to be checked."""
    if result.settings.plan.refines or result.settings.check != "none":
        reason = "its errors are not estimated, since the solution that it began from is not kept"
        result = _settled(result.warned(ConvergenceWarning(reason)))
        announce(result, watch, issued)
    return result


def _solution(name: str, given: object) -> Solution | Solution2D:
    """The solution that an argument of this name is, or whose file it names."""
    if not isinstance(given, Solution | Solution2D | str | os.PathLike):
        raise SettingsError(f"{name} must be a Solution or its file, not {type(given).__name__}")
    return given if isinstance(given, Solution | Solution2D) else load(given)


def _checked_threads(threads: int | None) -> int | None:
    """The user's limit on the threads, if there is one."""
    return None if threads is None else whole_number("threads", threads, 1, _MOST_THREADS)
