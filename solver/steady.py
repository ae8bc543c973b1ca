"""When a run to the steady state ends."""

import warnings
from dataclasses import replace

from kershaw.errors import KershawWarning, NoSteadyStateError
from kershaw.solver.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solver.settings import Grid
from kershaw.solver.state import State

_PATIENCE = 50  # times that particles take to cross the slab, before a run may count as stuck
_NEARLY = 1e-4  # a residual that stays below this comes from the limiters, not from the problem


def require_steady_state(problem: Problem, emits: bool, absorbs: bool) -> None:
    """Refuse a slab that fills for ever."""
    if emits and not absorbs and all(x.mirror or x.wraps for x in (problem.left, problem.right)):
        raise NoSteadyStateError(
            "there is no steady state: the source adds particles, and none is absorbed or escapes"
        )


def judged(
    problem: Problem, grid: Grid, old: State, new: State, moments: int, thickness: float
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
    if residual < 0.8 * new.least_residual:
        new = replace(new, least_residual=residual, least_residual_step=new.step)
    late = new.step * grid.dt > _PATIENCE * length * (1 + thickness / 10)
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
