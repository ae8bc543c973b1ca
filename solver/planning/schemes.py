"""The scheme of a run that has only one: any run in a sphere, and any with matter."""

import math
from dataclasses import replace

from kershaw.errors import SettingsError
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.graded_cells import DEGREE_WITH_MATTER
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings


def settings_for(problem: Problem, closure: Closure, settings: Settings) -> Settings:
    """The settings with the one scheme that a model has for a problem, if it has no choice."""
    if problem.has_matter:
        _require_coupling(problem, closure, settings)
        settings = replace(settings, scheme_order=DEGREE_WITH_MATTER + 1)
        return _implicit(problem, closure, settings, "with matter")
    if not problem.spherical:
        return settings
    is_half_range = closure.space.interval_count > 1
    if is_half_range:
        return _implicit(problem, closure, settings, "in a sphere")
    if settings.stepping == "implicit" or (settings.scheme_order > 1 and not settings.own_scheme):
        raise SettingsError(
            f"in a sphere, {closure.name} has only explicit steps of scheme_order=1: "
            "higher orders and implicit steps need a half-range model, such as HK4"
        )
    return replace(settings, scheme_order=1).planned(refines=False, implicit=False)


def _implicit(problem: Problem, closure: Closure, settings: Settings, where: str) -> Settings:
    """The settings for implicit steps or a direct solve, which are all that there is `where`."""
    if settings.stepping == "explicit" or settings.scheme_order == 1:
        raise SettingsError(
            f"{where}, {closure.name} has only implicit steps, of scheme_order=2 or more: "
            "leave out stepping and scheme_order"
        )
    if problem.steady and settings.snapshots:
        raise SettingsError(
            f"{where}, {closure.name} finds a steady state directly, so it has no snapshots: "
            "give a final_time"
        )
    return settings.planned(implicit=not problem.steady)


def _require_coupling(problem: Problem, closure: Closure, settings: Settings) -> None:
    """Refuse a model or a setting that cannot be had with matter."""
    is_full_range = closure.space.interval_count == 1
    fault = ""
    if closure.memory or closure.ceiling < math.inf:
        fault = "cannot take implicit steps"
    elif is_full_range and problem.spherical:
        fault = "takes no implicit steps in a sphere"
    elif is_full_range and problem.steady and not closure.linear:
        fault = "has no direct steady solve"
    if fault:
        raise SettingsError(f"{closure.name} {fault}, which matter needs: use HK_N or HP_N")
    if settings.scheme_order != DEGREE_WITH_MATTER + 1 and not settings.own_scheme:
        raise SettingsError(
            "with matter, steps are implicit and of scheme_order=2, since higher orders turn the "
            "energy negative at a front: leave out scheme_order"
        )
    if settings.restarted:
        raise SettingsError("a run with matter cannot take initial=: resume the earlier run")
