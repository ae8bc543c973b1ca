"""The discontinuous Galerkin operator R(c), stated once in plain NumPy.

The moments c[cell, node, moment] on the Gauss–Lobatto nodes change at the rate

    dc/dt = R(c) = (volume term + face term)/Δz − collision term + source.

On each angular interval, c_n = ⟨b_n(x) ψ⟩, where b_n is a Chebyshev or Legendre polynomial and x
rises with μ from −1 to 1. The halves come in the order [0, 1], [−1, 0], so on the second one
x = 1 − 2|μ|. The `weights` of the nodes add up to one: they are the w_i/2 of the formulas.

Nothing runs this file but the tests. They hold its two fast forms to it: the compiled kernel in
this room, which steps explicitly, and the linear system in `implicit/`. The latter also
serves a sphere, for which `mesh/shapes.py` states the volume, face and angular terms.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.closures import Closure, outflow
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import element


class NodalData(NamedTuple):
    """The slab on the nodes of its cells."""

    widths: Array  # [cell]: Δz
    absorption: Array  # [cell, node]: σ_a
    scattering: Array  # [cell, node]: σ_s
    operator: Array  # [cell, moment, moment]: what scattering takes from the moments, per σ_s
    source: Array  # [cell, node, moment]: Q


class WallLaw(NamedTuple):
    """A wall, seen as a left one. Each flux has the orders 0 … N of one angular interval."""

    inflow: Array  # the flux of the prescribed ψ
    specular: float  # the fraction of what leaves that comes back reflected
    diffuse: float  # the fraction that comes back isotropic
    isotropic_inflow: Array  # the flux of an isotropic inflow of unit current
    kinetic: bool  # whether what leaves is the flux of a distribution, or that of any other face


def rate(c: Array, closure: Closure, data: NodalData, walls: list[WallLaw] | None) -> Array:
    """R(c), as [cell, node, moment]. Without the two `walls`, the slab is periodic."""
    streaming = volume_term(c, closure) + face_term(c, closure, walls)
    return streaming / data.widths[:, None, None] - collision_term(c, data) + data.source


def closed(c: Array, closure: Closure) -> Array:
    """The moments [..., interval, 0 … N + 1] of each angular interval, with the closure's last."""
    known = closure.space.split(c)
    last = closure.part.next_moment(known, closure.basis)
    return np.concatenate([known, last[..., None]], axis=-1)


def flux(c: Array, closure: Closure) -> Array:
    """F(c) = ⟨μ b_n(x) ψ⟩, of the shape of c. On each interval, μ = centre + scale·x."""
    centre, scale = closure.space.frames.T[..., None]
    times_x = closure.basis.times_mu(closed(c, closure))
    return np.reshape(centre * closure.space.split(c) + scale * times_x, c.shape)


def volume_term(c: Array, closure: Closure) -> Array:
    """(2/w_i) Σ_j w_j D_ji F(c_j): the flux against the derivative of each node's polynomial."""
    return np.asarray(element(c.shape[1] - 1).volume @ flux(c, closure))


def face_fluxes(c: Array, closure: Closure) -> tuple[Array, Array]:
    """What each cell passes through its right face and through its left one, as [cell, n].

    On the full range of μ, their sum at a face is the Lax–Friedrichs flux. On two halves, each is
    the exact upwind flux of its half.
    """
    at_right = closed(c[:, -1], closure)[:, 0]  # the first interval has all that moves right
    at_left = closed(c[:, 0], closure)[:, -1]
    rightward = (closure.basis.times_mu(at_right) + at_right[:, :-1]) / 2
    leftward = (closure.basis.times_mu(at_left) - at_left[:, :-1]) / 2
    return rightward, leftward


def wall_fluxes(moments: Array, closure: Closure, wall: WallLaw) -> tuple[Array, Array]:
    """⟨|μ| b_n ψ⟩ of what enters and of what leaves a left wall, from the closed moments there."""
    if wall.kinetic:
        leaving = outflow.leaving(moments[None], closure.space, closure.realizable)[0]
    else:
        leaving = (moments[:-1] - closure.basis.times_mu(moments)) / 2
    reflected = wall.specular * _mirrored(leaving)
    diffused = wall.diffuse * leaving[0] * wall.isotropic_inflow
    return wall.inflow + reflected + diffused, leaving


def face_term(c: Array, closure: Closure, walls: list[WallLaw] | None) -> Array:
    """(2/w_i) times the net flux into the two end nodes of each cell."""
    rightward, leftward = face_fluxes(c, closure)
    from_left = np.roll(rightward, 1, axis=0)
    from_right = np.roll(leftward, -1, axis=0)
    if walls:
        entering, leaving = wall_fluxes(closed(c[0, 0], closure)[-1], closure, walls[0])
        from_left[0] = entering
        leftward[0] = -leaving
        at_right_wall = _mirrored(closed(c[-1, -1], closure)[0])
        entering, leaving = wall_fluxes(at_right_wall, closure, walls[1])
        from_right[-1] = -_mirrored(entering)
        rightward[-1] = _mirrored(leaving)

    net = np.zeros(closure.space.split(c).shape)  # [cell, node, interval, n]
    net[:, 0, 0] += from_left
    net[:, 0, -1] += leftward
    net[:, -1, 0] -= rightward
    net[:, -1, -1] -= from_right
    return np.asarray(net.reshape(c.shape) / element(c.shape[1] - 1).weights[:, None])


def collision_term(c: Array, data: NodalData) -> Array:
    """L c: what absorption and scattering take from each node."""
    scattered = np.einsum("cmk,cnk->cnm", data.operator, c)
    return np.asarray(data.absorption[..., None] * c + data.scattering[..., None] * scattered)


def _mirrored(moments: Array) -> Array:
    """The moments of ψ(−μ): each polynomial has the parity of its degree."""
    return np.asarray(moments * (-1.0) ** np.arange(len(moments)))
