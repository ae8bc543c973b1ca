"""Newton's method for R(c) = 0 with a nonlinear closure.

A closure is homogeneous of degree one, so its flux is F(c) = J(c) c. A Newton step is therefore the
solution of the linear system itself, with the Jacobian J frozen at the last iterate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.implicit import jacobians
from kershaw.solver.implicit.progress import Progress
from kershaw.solver.implicit.streaming import Streaming
from kershaw.solver.implicit.system import NodalSolution
from kershaw.solver.moments.basis import Array

# Most slabs take fewer than ten solves. If so many do not halve the residual, it is in a cycle.
_PATIENCE = 15
# The damping: a step that does not lower the residual halves the next, and one that does lengthens
# it by less than that, so that a cycle of a good and a bad step shrinks.
_SHRINK = 1 / 2
_GROW = 3 / 2
_SHORTEST_STEP = 1 / 16  # shorter ones would not halve the residual in time


class Iterated(NamedTuple):
    """The result of Newton's method."""

    solution: NodalSolution
    solves: int
    converged: bool


def newton(
    solve: Callable[[Array, Array | None], NodalSolution],
    streaming: Streaming,
    closure: Closure,
    guess: Array,
    allowed_error: Callable[[Array], Array],
    regularisation: float = 0.0,
    patience: int | None = None,
    unsettled: Callable[[], float] = lambda: 0.0,
) -> Iterated:
    """Iterate from `guess` [cell, node, moment] until the closure holds, or the iteration stalls.

    `solve` gives the linear system's solution for some moments and the defects' gradients there.
    `allowed_error` gives the absolute error [cell, node] that some moments may have.
    `regularisation` is the isotropic fraction of the states that the closure sees. The iteration
    is given up after `patience` solves that do not halve the residual. If `solve` iterates on
    something of its own, `unsettled` gives the last change of that over the allowed one.
    """

    def gradients_at(moments: Array, error: Array) -> Array | None:
        if closure.linear:
            return None
        linear_gradient = streaming.linear_gradient
        return jacobians.defect_gradients(closure, linear_gradient, moments, error, regularisation)

    iterate = guess
    gradients = gradients_at(iterate, allowed_error(iterate))
    step_length = 1.0
    last_residual = np.inf
    progress = Progress(patience or _PATIENCE)
    solves = 0
    while True:
        solution = solve(iterate, gradients)
        solves += 1
        error = allowed_error(solution.moments)
        gradients = gradients_at(solution.moments, error)
        residual = unsettled()
        if gradients is not None:
            # The solution meets every equation but the closure, whose own defects it should have.
            true_defects = (gradients * closure.space.split(solution.moments)).sum(axis=-1)
            mismatch = abs(true_defects - solution.defects).max(axis=(1, 2))
            residual = np.maximum(residual, (mismatch / error.max(axis=1)).max())
        if residual <= 1 or not np.isfinite(residual) or progress.has_stalled(residual):
            return Iterated(solution=solution, solves=solves, converged=bool(residual <= 1))

        if residual < last_residual:
            step_length = min(_GROW * step_length, 1.0)
        else:
            step_length = max(_SHRINK * step_length, _SHORTEST_STEP)
        last_residual = residual
        iterate = iterate + step_length * (solution.moments - iterate)
        if step_length < 1:
            gradients = gradients_at(iterate, allowed_error(iterate))
