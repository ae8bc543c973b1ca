"""Going on from a saved result: what must agree with it, and what a new run takes from it."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from kershaw.errors import ModelError, ModelWarning, ProblemError, SettingsError
from kershaw.solver.closures import Closure, closure
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.translation import translated
from kershaw.solver.planning.setup import Start
from kershaw.solver.problem.reader import ProblemLike, read_problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.settings import (
    Settings,
)
from kershaw.solver.problem.slab import Problem, is_auto
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.migration import UNKNOWN_EXPRESSION
from kershaw.solver.result.outcome import ClosureRecord
from kershaw.solver.result.state import Warned
from kershaw.solver.xy.result import Result2D

S = TypeVar("S", bound=Warned)
P = TypeVar("P", Problem, Problem2D)


def is_judged(saved: Result) -> bool:
    """Whether a result has all the estimates of its error that it was to get, if any."""
    if saved.settings.check == "auto":
        return saved.finished
    if saved.settings.check == "full":
        return not math.isnan(saved.estimated_error)
    return not math.isnan(saved.estimated_cell_error)


def resumed_start(saved: Result, start: Start, extends: bool) -> Start:
    """The start with a saved state."""
    state = without_verdict(saved.state) if extends else saved.state
    return start._replace(saved=state, extends=extends, rays=saved.beams.rays)


def without_verdict(state: S) -> S:
    """A state without the warnings about its model's error, which do not hold for a later end."""
    still_true = [each for each in state.warnings if not isinstance(each, ModelWarning)]
    return replace(state, warnings=tuple(still_true))  # type: ignore[type-var]


def resumed_problem(stored: P, problem: ProblemLike | None, final_time: float | None) -> P:
    """The problem of a resumed run, which may differ from the saved one in its end alone."""
    given = stored if problem is None else read_problem(problem)
    if final_time is not None:
        stored = stored.replace(final_time=final_time)
        given = given.replace(final_time=final_time)
    if not isinstance(given, type(stored)) or given.physics() != stored.physics():
        raise ProblemError(f"cannot resume: {given.name} is not the problem of the stopped run")
    return given


def resumed_settings(
    saved: Result, problem: Problem, options: dict[str, Any], extends: bool
) -> Settings:
    """The settings of a resumed run. The user's `options` must agree with the saved ones."""
    verify = options.pop("verify", None)
    given = Settings.of(problem, **options)
    if verify is not None and saved.settings.check != "auto":  # a check changes no number
        saved = replace(saved, settings=replace(saved.settings, check="full" if verify else "none"))
    settings = saved.settings
    if extends:
        times = extended_snapshots(saved, problem, given.snapshots, options.pop("snapshots", None))
        settings = replace(settings, snapshots=Settings.of(problem, snapshots=times).snapshots)
        settings = settings.planned(on_trial=settings.plan.on_trial or settings.check == "auto")
    require_unchanged(options, given, saved.settings)
    return settings


def require_unchanged(options: dict[str, Any], given: object, saved: object) -> None:
    """Refuse `options`, from which the `given` settings came, that differ from the saved ones."""
    for name, value in options.items():
        if value is not None and getattr(given, name) != getattr(saved, name):
            raise SettingsError(f"cannot resume: the stopped run has another value of {name}")


def resumed_closure(saved: Result, model: str | Closure | None) -> Closure:
    """The closure of a resumed run, which must be the saved one."""
    if is_auto(model) and saved.settings.check == "auto":
        model = None
    # The fingerprint of a built-in closure is its name.
    if model is None and saved.record.fingerprint != saved.model:
        raise ModelError(f"{saved.model} is a custom closure: pass it to resume as model=")
    chosen = closure(saved.model if model is None else model)
    record = ClosureRecord.of(chosen)
    is_custom = chosen.fingerprint != chosen.name
    if is_custom and saved.record.fingerprint == UNKNOWN_EXPRESSION:
        record = replace(record, fingerprint=UNKNOWN_EXPRESSION)  # its name and order must do
    if record != saved.record:
        raise ModelError(f"cannot resume: {chosen.name} is not the stopped run's {saved.model}")
    return chosen


def extended_snapshots(
    saved: Result | Result2D,
    problem: Problem | Problem2D,
    snapshots: tuple[float, ...],
    as_given: object,
) -> list[float]:
    """The times of a run's snapshots when it gets a new end: those taken, and those to come.

    `snapshots` are the further times that the user asks for, and `as_given` is the user's own form.
    """
    if isinstance(as_given, Integral):  # a count is over the whole run
        snapshots = tuple(time for time in snapshots if time > saved.time)
    if problem.steady or saved.problem.steady:
        how = ", with this one as its initial state" if isinstance(saved, Result) else ""
        raise SettingsError(
            f"cannot resume between a steady run and one in time: start a new run{how}"
        )
    if (end := float(problem.final_time)) < saved.time:
        raise SettingsError(f"final_time = {end:g} is before the run's own t = {saved.time:g}")
    if missed := [t for t in snapshots if t <= saved.time and t not in saved.times]:
        raise SettingsError(f"the run has passed t = {missed[0]:g}, and took no snapshot there")
    coming = {t for t in (*saved.settings.snapshots, *snapshots) if saved.time < t <= end}
    return sorted({*saved.times.tolist(), *coming})


def start_from(initial: Result, start: Start, problem: Problem, chosen: Closure) -> Start:
    """The start with the last state of another solution, in the moments of the chosen model."""
    low, high = problem.span
    record = initial.record
    geometry = problem.geometry
    if initial.problem.geometry != geometry:
        raise SettingsError(
            f"initial: that solution is in a {initial.problem.geometry}, "
            f"but this problem is a {geometry}"
        )
    rounding = 1e-12 * max(abs(low), abs(high))
    if not np.allclose(initial.problem.span, (low, high), rtol=0, atol=rounding):
        raise SettingsError(
            f"initial: its {geometry} is {list(initial.problem.span)}, "
            f"but this one is {[low, high]}"
        )
    if not (initial.state.in_physical_time or initial.steps):
        raise SettingsError("initial: that steady solve stopped before it had any state")
    nodes = initial.profile.nodes
    rows = nodes.values.reshape(-1, record.space.size)
    rows = translated(rows, record.space, record.realizable, chosen.space)
    moments = Piecewise(nodes.edges, rows.reshape(*nodes.values.shape[:2], -1))
    return start._replace(initial=moments, rays=initial.profile.rays)
