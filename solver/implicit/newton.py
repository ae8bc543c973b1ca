"""Newton's method for R(c) = 0 with a nonlinear closure.

A closure is homogeneous of degree one, so its flux is F(c) = J(c) c. A Newton step is therefore the
solution of the linear system itself, with the Jacobian J frozen at the last iterate.
"""

from typing import NamedTuple

import numpy as np

from kershaw.errors import NoSteadyStateError
from kershaw.solver.closures import Closure
from kershaw.solver.implicit import jacobians
from kershaw.solver.implicit.error import allowed_error
from kershaw.solver.implicit.system import NodalSolution, System
from kershaw.solver.moments.basis import Array

_MOST_SOLVES = 200  # most slabs take fewer than ten, and one that needs more than this cycles
# The damping: a step that does not lower the residual halves the next, and one that does lengthens
# it by less than that, so that a cycle of a good and a bad step shrinks.
_SHRINK = 1 / 2
_GROW = 3 / 2
_SHORTEST_STEP = 1 / 16  # shorter ones would not get anywhere within the limit of solves


class Converged(NamedTuple):
    """The result of Newton's method."""

    solution: NodalSolution
    solves: int


def newton(
    system: System, closure: Closure, guess: Array, tolerance: float, slack: Array
) -> Converged:
    """Iterate from `guess` [cell, node, moment] until the closure holds within the allowed error.

    That is the error which `tolerance` allows the cells, times `slack` [cell]. A slack above one
    saves iterations in a cell whose own error is still that many times too large.
    """
    space = closure.space

    def allowed(moments: Array) -> Array:
        return allowed_error(space, moments, tolerance) * slack[:, None]

    def defect_gradients(moments: Array, error: Array) -> Array:
        return jacobians.gradients(closure, moments, error) - system.streaming.linear_gradient

    iterate = guess
    gradients = defect_gradients(iterate, allowed(iterate))
    step_length = 1.0
    last_residual = np.inf
    for solves in range(1, _MOST_SOLVES + 1):
        solution = system.solve(gradients)
        error = allowed(solution.moments)
        gradients = defect_gradients(solution.moments, error)
        # The solution meets every equation but the closure, whose own defects it should have.
        true_defects = (gradients * space.split(solution.moments)).sum(axis=-1)
        mismatch = abs(true_defects - solution.defects).max(axis=(1, 2))
        residual = (mismatch / error.max(axis=1)).max()
        if residual <= 1:
            return Converged(solution, solves)

        if residual < last_residual:
            step_length = min(_GROW * step_length, 1.0)
        else:
            step_length = max(_SHRINK * step_length, _SHORTEST_STEP)
        last_residual = residual
        iterate = iterate + step_length * (solution.moments - iterate)
        if step_length < 1:
            gradients = defect_gradients(iterate, allowed(iterate))
    raise NoSteadyStateError(
        f"the direct solve did not converge: after {_MOST_SOLVES} solves, the residual of "
        f"{closure.name} is still {residual:.2g} times what the tolerance allows. "
        f"A higher order may converge, and HP{2 * space.order + 1} needs no iteration"
    )
