"""Whether a closure keeps its moment N + 1 between the realizability bounds."""

import numpy as np

from kershaw.solver.closures.base import Closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.realizability import bounds, random_states

LEAST_MARGIN = 1e-6  # sampled states hold this much of the isotropic one, to be clear of rounding
_SAMPLES = 500  # enough to find a fault that a run has already met


def excess_over_bounds(closure: Closure, c: Array) -> Array:
    """How far the closure is outside its bounds, over u_0, at Chebyshev moments [state, n]."""
    low, up = bounds(c / c[:, :1], "chebyshev")
    last = closure.next_moment(c, "chebyshev") / c[:, 0]
    return np.asarray(np.maximum(low - last, last - up))


def leaves_realizable_set(closure: Closure) -> bool:
    """Whether a closure that is neither proved realizable nor clamped fails at random states."""
    is_clamped = closure.memory > 0  # as an iterated closure is
    if is_clamped or "realizable" in closure.proofs():
        return False
    c = random_states(closure.order, _SAMPLES, LEAST_MARGIN, np.random.default_rng(0))
    return bool((excess_over_bounds(closure, c) > LEAST_MARGIN).any())
