"""How a sphere is solved: by implicit means on half ranges, and at first order on the full one."""

from dataclasses import replace

from kershaw.errors import SettingsError
from kershaw.solver.closures import Closure
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings


def settings_for(problem: Problem, closure: Closure, settings: Settings) -> Settings:
    """The settings with the one scheme that a model has in a sphere. A slab's are unchanged."""
    if not problem.spherical:
        return settings
    if closure.space.interval_count == 1:
        if settings.stepping == "implicit" or (
            settings.scheme_order > 1 and not settings.own_scheme
        ):
            raise SettingsError(
                f"in a sphere, {closure.name} has only explicit steps of scheme_order=1: "
                "higher orders and implicit steps need a half-range model, such as HK4"
            )
        return replace(settings, scheme_order=1).planned(refines=False, implicit=False)
    if settings.stepping == "explicit" or settings.scheme_order == 1:
        raise SettingsError(
            f"in a sphere, {closure.name} has only implicit steps of scheme_order=2 or more: "
            "explicit steps and first order need a full-range model, such as K5"
        )
    if problem.steady and settings.snapshots:
        raise SettingsError(
            f"in a sphere, {closure.name} finds a steady state directly, so it has no snapshots: "
            "give a final_time"
        )
    return settings.planned(implicit=not problem.steady)
