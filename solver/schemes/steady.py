"""When a run to the steady state ends."""

import warnings
from dataclasses import replace

from kershaw.errors import KershawWarning, NoSteadyStateError
from kershaw.solver.mesh.settings import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result.state import State

_PATIENCE = 20  # of the slowest time scale, before a run may count as stuck
_FALL = 8  # by which the residual must then fall each time that t doubles
_NEARLY = 1e-4  # a residual that stays below this comes from limiters or grazing particles


def slowest_time(problem: Problem, emitted: float, absorbing: float, scattering: float) -> float:
    """Roughly how long the slab takes to settle, from its thicknesses. Some never do."""
    crossings = 2.5 + scattering
    if all(side.mirror or side.wraps for side in (problem.left, problem.right)):
        if emitted and not absorbing:
            raise NoSteadyStateError(
                "no steady state exists: there is a source, and nothing is absorbed or escapes"
            )
        crossings += 1 / float(absorbing or scattering or 1)
    return float(crossings * (problem.span[1] - problem.span[0]))


def judged(
    problem: Problem, grid: Grid, old: State, new: State, moments: int, slowest: float
) -> State:
    """The new state with its residual, and finished if that is within the tolerance.

    The residual is the greatest ∫|∂_t c_n| dz, as a share of what enters and is emitted. With
    neither, it is a share of the initial mass per crossing time.
    """
    length = grid.high - grid.low
    change = max(_distance(a, b) for a, b in zip(old.rows[:moments], new.rows, strict=False))
    rate = change * grid.dz / ((new.step - old.step) * grid.dt)
    residual = rate / (new.rates.gains or new.initial_mass / length) if rate else 0.0
    new = replace(new, residual=residual, finished=residual <= problem.steady_tolerance)
    if _FALL * residual < new.least_residual:
        new = replace(new, least_residual=residual, least_residual_step=new.step)
    late = new.step * grid.dt > _PATIENCE * slowest
    if new.finished or not (
        new.step == grid.steps or (late and new.step > 2 * new.least_residual_step)
    ):
        return new
    outcome = (
        f"the residual stays near {residual:.1e} at t = {new.step * grid.dt:.4g}, "
        f"above the tolerance of {problem.steady_tolerance:g}"
    )
    if residual > _NEARLY:
        raise NoSteadyStateError(f"no steady state was reached: {outcome}")
    warnings.warn(f"the state is only nearly steady: {outcome}", KershawWarning, stacklevel=1)
    return replace(new, finished=True)


def _distance(a: Array, b: Array) -> float:
    return float(abs(a - b).sum())
