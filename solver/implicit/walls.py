"""The walls of the linear system: what enters, as a linear function of the node at the wall.

The law of reflection is `Boundary.returned`, which the sides in `xy/walls.py` use too. A new law
must also go where that method cannot be called:

- `stepping/wall_flux.py` is compiled into the marching kernels.
- `beams/` and `radiance/walls.py` follow single rays, and sum their round trips. `Side.inflow`
  makes the diffuse part of a beam.
- `galerkin/definition.py` is the oracle of the tests, and so states the law for itself.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.closures.spherical import polynomial_outflow
from kershaw.solver.implicit.streaming import Streaming
from kershaw.solver.moments.basis import CHEBYSHEV, Array
from kershaw.solver.moments.limiting import projected
from kershaw.solver.moments.space import space_of
from kershaw.solver.stepping.walls import Side


class WallCondition(NamedTuple):
    """A wall, seen as a left one. The flux from it is `given` + `returned` · (the node there).

    `returned` is more than the reflection. It also corrects what the cell lets out through its
    face, so for a full-range model it can be nonzero at a black wall.
    """

    given: Array  # [n]
    returned: Array  # [n, extended moment]


def wall_conditions(
    streaming: Streaming,
    sides: list[Side],
    inflows: Array,
    linearised_at: tuple[Array, Array] | None = None,
) -> list[WallCondition]:
    """The conditions for the fluxes `inflows` [side, n], or none if the slab is periodic.

    What leaves a full-range realizable model is not linear in its moments. It is `linearised_at`
    some moments [cell, node, moment] and the gradients of their defects.
    """
    conditions = []
    for side, inflow, end in zip(sides, inflows, (0, -1), strict=True):
        if side.boundary.wraps:
            continue
        leaving = None
        if linearised_at and side.kinetic and side.closure.realizable:
            moments, gradients = linearised_at
            leaving = _nonlinear_outflow(streaming, side, moments[end, end], gradients[end, end, 0])
        conditions.append(wall_condition(streaming, side, inflow, leaving))
    return conditions


def _nonlinear_outflow(streaming: Streaming, side: Side, node: Array, gradient: Array) -> Array:
    """[n, extended moment]: the derivative of what leaves, at the realizable state nearest a node.

    `gradient` is that of the node's defect.
    """
    from kershaw.solver.closures import outflow  # it loads Numba, which other walls do not need

    closure = side.closure
    defect = gradient @ node
    if closure.ceiling < np.inf:  # such a closure is not homogeneous
        defect = closure.unchecked_next_moment(node[None])[0] - streaming.linear_gradient @ node
    extended = np.append(node, defect)
    if side.inward < 0:
        extended = streaming.mirror @ extended
    closed = streaming.closed[0] @ extended
    (closed,) = projected(closed[None], space_of(CHEBYSHEV, closure.order + 1))
    return np.asarray(outflow.jacobian(closed, closure.space) @ streaming.closed[0])


def wall_condition(
    streaming: Streaming, side: Side, inflow: Array, leaving: Array | None = None
) -> WallCondition:
    """The condition of a side through which the flux `inflow` [n] is sent in.

    `leaving` [n, extended moment] gives ⟨|μ| b_n ψ⟩ of what leaves, if that is not the linear
    closure's. Unlike the leftward fluxes of `system.py`, its current is positive.
    """
    if leaving is None:
        leaving = _linear_outflow(streaming, side)
    reflected = side.boundary.returned(
        mirrored=streaming.parity[:, None] * leaving,
        isotropic=np.outer(side.isotropic_inflow, leaving[0]),  # row 0 is the current
    )
    if streaming.upwind and (side.kinetic or side.ghost):
        return _behind_numerical_layer(streaming, inflow, reflected - leaving)
    # The cell takes `leftward` through its own face, whatever lies behind it. Here −`leaving` goes
    # through in its place, so the difference counts as entering.
    return WallCondition(given=inflow, returned=reflected - leaving - streaming.leftward)


def _linear_outflow(streaming: Streaming, side: Side) -> Array:
    """[n, extended moment]: what leaves through a side by the linear closure."""
    space = streaming.space
    if side.kinetic:  # a full-range model, whose polynomial ψ is integrated over μ < 0
        return np.asarray(polynomial_outflow(space.basis, space.order) @ streaming.closed[0])
    if streaming.upwind and side.ghost:  # a ghost cell takes the Lax–Friedrichs flux
        return np.asarray(np.eye(streaming.orders) - streaming.flux) / 2
    return -streaming.leftward


def _behind_numerical_layer(streaming: Streaming, inflow: Array, net: Array) -> WallCondition:
    """The condition for upwinded P_N, at a wall whose flux is `inflow` + `net` · (its node).

    That prescribes all N + 1 fluxes, but only half of the characteristics enter. A run in time
    makes up for it by a layer of a few cells at the wall, in which the others are free. This is the
    condition that holds behind that layer, so that both kinds of run converge to one answer.
    """
    # The flux is the same on both sides of the layer. With u at the wall and c behind the layer,
    # inflow + net · u = rightward · u + leftward · c. This is solved for u's characteristics, and
    # those that enter carry rightward · u = passed · (inflow − leftward · c).
    enters = streaming.speeds > 0
    balance = (streaming.rightward - net) @ streaming.eigenvectors
    entering_fluxes = (streaming.eigenvectors * streaming.speeds)[:, enters]
    passed = entering_fluxes @ np.linalg.inv(balance)[enters]
    return WallCondition(given=passed @ inflow, returned=-passed @ streaming.leftward)
