"""What `solve` and `resume` do with a problem in x–y."""

import math
from dataclasses import replace
from typing import Any

from kershaw.errors import ModelError, SettingsError
from kershaw.runs.resuming import extended_snapshots, require_unchanged, without_verdict
from kershaw.runs.running import Watch, announce
from kershaw.runs.xy import run_2d
from kershaw.solution_2d import Solution2D
from kershaw.solver.closures import Closure
from kershaw.solver.closures.circle import Closure2D, closure_2d
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.xy.settings import Settings2D


def solve_2d(
    problem: Problem2D,
    model: str | Closure | Closure2D,
    options: dict[str, Any],
    verify: bool,
    watch: Watch,
    threads: int | None,
) -> Solution2D:
    """A new run. `options` are a user's keywords for `Settings2D.of`."""
    closure = _closure(model)
    settings = replace(_settings(problem, options), check="full" if verify else "none")
    if settings.filter and not closure.linear:
        raise SettingsError(
            f"filter is only for the linear closures F_N: {closure.name} needs none"
        )
    result = run_2d(problem, closure, settings, watch, threads, kind=Solution2D)
    return _with_its_check(result, watch, threads)


def resume_2d(
    saved: Solution2D,
    problem: Problem2D,
    model: str | Closure | Closure2D | None,
    options: dict[str, Any],
    watch: Watch,
    threads: int | None,
) -> Solution2D:
    """A saved run at the end of `problem`. The user's model and `options` must be the run's."""
    closure = _closure(saved.model if model is None else model)
    if closure.name != saved.model:
        raise ModelError(f"cannot resume: {closure.name} is not the stopped run's {saved.model}")
    settings, state = saved.settings, saved.state
    if (verify := options.pop("verify", None)) is not None:  # a check changes no number
        settings = replace(settings, check="full" if verify else "none")
    given = _settings(problem, options, cells=settings.cells)
    extends = problem.final_time != saved.problem.final_time
    if extends:
        times = extended_snapshots(saved, problem, given.snapshots, options.pop("snapshots", None))
        extended = Settings2D.of(problem, settings.cells, snapshots=times)
        settings = replace(settings, snapshots=extended.snapshots)
        state = without_verdict(state)
    require_unchanged(options, given, saved.settings)

    if saved.finished and not extends:
        result = replace(saved, problem=problem, settings=settings)
        announce(result, watch, issued=0)
    else:
        result = run_2d(
            problem, closure, settings, watch, threads, state, saved.seconds, Solution2D
        )
    return _with_its_check(result, watch, threads)


def _closure(model: str | Closure | Closure2D) -> Closure2D:
    if isinstance(model, Closure):
        raise ModelError(f"{model!r} is for slabs: in x–y, name one that closure_2d knows")
    return closure_2d(model)


def _settings(problem: Problem2D, options: dict[str, Any], **defaults: Any) -> Settings2D:
    """The settings from a user's options, of which None stands for the default."""
    chosen = {name: x for name, x in options.items() if x is not None}
    return Settings2D.of(problem, **(defaults | chosen))


def _with_its_check(result: Solution2D, watch: Watch, threads: int | None) -> Solution2D:
    """The result with its estimated errors, if it is to get them."""
    if result.settings.check == "none" or not math.isnan(result.estimated_error):
        return result
    from kershaw.accuracy.xy import checked

    issued = len(result.warnings)
    result = checked(result, progress=watch.progress, threads=threads)
    announce(result, watch, issued)
    return result
