"""The gradient of the closure for Newton's method, also at states that are not realizable.

On the boundary of the realizable set a speed can be zero, and the linear system singular. Outside
it the closure is not defined. So the gradient is taken at a state a little inside the set.
"""

from typing import Any

import numpy as np

from kershaw.generated import looped
from kershaw.solver.closures import Closure
from kershaw.solver.closures.derived import Kershaw
from kershaw.solver.kernels.compiler import for_lanes, kernel, once, signature_of
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, maximum, zeros
from kershaw.solver.kernels.values import Kernel, Matrix, Vector
from kershaw.solver.moments import limiting
from kershaw.solver.moments.basis import CHEBYSHEV, Array
from kershaw.solver.stepping.limiter import realizable_fraction

_LEAST_DEPTH = 1e-9  # the isotropic part that every state gets, so that its speeds stay distinct
_DEPTH_BELOW_CEILING = 1e-6  # the same for fermions, of which a thousandth may be holes
# A state of all zeros is given this size, so that it comes out isotropic. Beside an added density
# above one the size is relative, or their ratio would overflow.
_EMPTY = 1e-280

_looped: Any = for_lanes(looped, in_place=True)
_characteristic_polynomial = _looped.chebyshev_characteristic_polynomial


def defect_gradients(
    closure: Closure,
    linear_gradient: Array,
    moments: Array,
    added_density: Array,
    regularisation: float = 0.0,
) -> Array:
    """The gradient [cell, node, interval, n] of the closure's defect from the linear closure.

    With a `regularisation` ε, the defect is that of (1 − ε) c + ε c_iso on each interval, as is
    usual for minimum entropy. An isotropic state has no defect, so ε = 1 gives the linear closure.
    """
    if not regularisation:
        return np.asarray(_gradients(closure, moments, added_density) - linear_gradient)
    c = closure.space.split(moments)
    isotropic = closure.basis.isotropic(closure.order)
    blended = (1 - regularisation) * c + regularisation * abs(c[..., :1]) * isotropic
    at_blended = _gradients(closure, blended.reshape(moments.shape), added_density)
    at_blended = at_blended - linear_gradient
    # The chain rule. The isotropic part depends on moment 0 alone.
    gradient = (1 - regularisation) * at_blended
    gradient[..., 0] += regularisation * np.sign(c[..., 0]) * (at_blended @ isotropic)
    return np.asarray(gradient)


def _gradients(closure: Closure, moments: Array, added_density: Array) -> Array:
    """The gradient [cell, node, interval, n] of moment N + 1 at moments [cell, node, moment].

    A state outside the set is first mirrored in its boundary. Then each interval gets the isotropic
    state of `added_density` [cell, node]. If that is the error which a node may have anyway, it
    changes the flux only at second order.
    """
    by_interval = closure.space.split(moments)
    states = by_interval.reshape(-1, closure.order + 1)
    if not closure.realizable:
        return closure.part.gradient(states).reshape(by_interval.shape)

    count = len(states)
    columns = count + -count % WIDTH  # whole blocks
    inside = np.zeros((closure.order + 1, columns))
    inside[:, :count] = states.T
    added = np.zeros((1, columns))
    added[0, :count] = np.repeat(added_density, closure.space.interval_count)
    kershaw_gradient = np.empty_like(inside)
    compiled()(inside, added, CHEBYSHEV.isotropic(closure.order).copy(), kershaw_gradient)
    if isinstance(closure.part, Kershaw):
        return kershaw_gradient[:, :count].T.reshape(by_interval.shape)
    states = inside[:, :count].T
    if closure.ceiling < np.inf:  # so far, they are only inside the set of ψ ≥ 0
        states = limiting.projected(states, closure.space)
        states = limiting.blended(states, closure.space, _DEPTH_BELOW_CEILING)
    return closure.part.gradient(states).reshape(by_interval.shape)


def _move_inside(states: Matrix, added: Matrix, isotropic: Vector, gradient: Matrix) -> None:
    """Move each column of `states` inside the set, and put K_N's gradient there in `gradient`."""
    size = len(isotropic)
    for column in range(0, states.shape[1], WIDTH):
        c = block(states, column)
        centre = zeros(c, size)
        scaled = zeros(c, size)
        added_density = block(added, column)[0]
        largest = _EMPTY * maximum(added_density, 1.0)
        for n in range(size):
            largest = maximum(largest, abs(c[n]))
        for n in range(size):
            centre[n] = isotropic[n]
            scaled[n] = c[n] / largest

        # This much of the isotropic state takes `scaled` to the boundary, and twice it mirrors.
        lacking = 1 / realizable_fraction(centre, scaled, lanes(1.0)) - 1
        isotropic_part = 2 * lacking + added_density / largest + _LEAST_DEPTH
        for n in range(size):
            c[n] += largest * isotropic_part * isotropic[n]

        # The characteristic polynomial is T_{N+1} − Σ (∂c_{N+1}/∂c_n) T_n.
        for n in range(size):
            scaled[n] = c[n] / c[0]
        polynomial = _characteristic_polynomial(scaled)
        for n in range(size):
            block(gradient, column)[n] = -polynomial[n]


@once
def compiled() -> Kernel:
    """The kernel behind `defect_gradients`."""
    return kernel(_move_inside, signature_of(_move_inside))
