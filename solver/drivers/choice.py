"""Which scheme solves a problem. Each is imported only if it does, since Numba loads slowly."""

from kershaw.solver.closures import Closure
from kershaw.solver.drivers.base import Scheme, Start, keeps_mass
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings


def scheme_for(problem: Problem, closure: Closure, settings: Settings, start: Start) -> Scheme:
    """A steady state is sought in true time only for snapshots, or by the paper's scheme."""
    timeless = problem.steady and not settings.snapshots and settings.scheme_order > 1
    if (
        timeless
        and (closure.linear or closure.space.interval_count > 1)
        and not keeps_mass(problem)
    ):
        from kershaw.solver.drivers.direct import Direct

        return Direct(problem, closure, settings, start)
    if timeless:
        from kershaw.solver.drivers.pseudo_time import PseudoTime

        return PseudoTime(problem, closure, settings, start)
    from kershaw.solver.drivers.march import March

    return March(problem, closure, settings, start)
