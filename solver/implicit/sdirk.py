"""The implicit Runge–Kutta method: SDIRK4 of Hairer and Wanner, Solving ODEs II, section IV.6.

It has order four and is L-stable, so a step may be any number of collision times long. Its last
stage is the result. All five stages have the same diagonal entry γ, so each solves

    Y/(γΔt) − R(Y) = known/(γΔt),

which is a steady problem with σ_a + 1/(γΔt). An embedded method of order three gives the error.

Another method may take its place if it too has one diagonal entry and ends on its last stage (it is
singly diagonally implicit and stiffly accurate). Change `GAMMA`, `_TABLEAU`, `_EMBEDDED_WEIGHTS`
and the exponent in `next_step`. `_ERROR_OF_A_FAILURE` in `drivers/implicit_march.py` follows from
that exponent. The weights must integrate cubics exactly, as those of order four do, or else a step
no longer lets in exactly what is prescribed.
"""

from collections.abc import Callable

import numpy as np

from kershaw.solver.moments.basis import Array

GAMMA = 1 / 4
_TABLEAU = np.array(
    [
        [GAMMA, 0, 0, 0, 0],
        [1 / 2, GAMMA, 0, 0, 0],
        [17 / 50, -1 / 25, GAMMA, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, GAMMA, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, GAMMA],
    ]
)
_EMBEDDED_WEIGHTS = np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])
WEIGHTS = _TABLEAU[-1]  # [stage]
STAGE_TIMES = _TABLEAU.sum(axis=1)  # [stage], as fractions of the step

# The usual controller. The estimate falls as Δt⁴, and the next step aims a little below the limit.
_SAFETY = 0.85
_MOST_GROWTH = 5
_MOST_SHRINKING = 1 / 10
_LEAST_GROWTH = 1.25  # a smaller gain would not repay a new factorisation


def step(start: Array, solve_stage: Callable[[int, Array], Array]) -> tuple[Array, Array]:
    """The state after one step from `start`, and its difference from the embedded method's.

    `solve_stage` gives Y from the number of a stage and its known part.
    """
    increments = np.zeros((len(WEIGHTS), start.size))  # Δt R(Y) of each stage
    for stage, weights in enumerate(_TABLEAU):
        known = start + (weights[:stage] @ increments[:stage]).reshape(start.shape)
        state = solve_stage(stage, known)
        increments[stage] = (state - known).ravel() / GAMMA
    return state, ((WEIGHTS - _EMBEDDED_WEIGHTS) @ increments).reshape(start.shape)


def next_step(dt: float, error_ratio: float) -> float:
    """The step to try after one of length `dt`, whose error was so many times the allowed one."""
    exponent = 1 / 4  # one over the power of Δt with which the estimate falls
    factor = _SAFETY / error_ratio**exponent if error_ratio else _MOST_GROWTH
    is_small_change = _SAFETY**0.5 < factor < _LEAST_GROWTH
    if error_ratio <= 1 and is_small_change:
        return dt  # the same length keeps the factorisation
    return dt * float(min(max(factor, _MOST_SHRINKING), _MOST_GROWTH))
