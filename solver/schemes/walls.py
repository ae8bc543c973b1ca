"""The walls as kernels see them: each as a left wall, with what enters in each step."""

from typing import NamedTuple

import numpy as np
from numba import types

from kershaw.solver.closures import Closure, outflow
from kershaw.solver.kernels.compiler import ARRAY
from kershaw.solver.mesh.medium import with_margin
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.sampling import Angles
from kershaw.solver.problem.schema import located


class Wall(NamedTuple):
    """One end of a tile. Its arrays have one entry, or one for each step."""

    outgoing: int  # the address of a callback for the flux that leaves, or 0 for Lax–Friedrichs
    mirror: bool  # whether what leaves comes back, reflected
    entering: Array  # [step, moment]: the flux
    current: Array  # the prescribed ⟨μψ⟩
    pressure: Array  # and ⟨μ²ψ⟩


WALL = types.NamedTuple([types.intp, types.boolean, ARRAY[2], ARRAY[1], ARRAY[1]], Wall)
INNER = Wall(0, True, np.zeros((1, 0)), np.zeros(1), np.zeros(1))  # any will do behind a halo


class Walls:
    """Both walls of a problem. One that does not change with time is made once."""

    def __init__(self, problem: Problem, closure: Closure) -> None:
        self.problem, self.closure = problem, closure
        self._kept: dict[str, Wall] = {}

    def during(self, times: Array) -> tuple[Wall, Wall]:
        """The walls for the steps between these times."""
        left = self._wall("left", self.problem.left, 1, times)
        return left, self._wall("right", self.problem.right, -1, times)

    def _wall(self, side: str, boundary: Boundary, inward: int, times: Array) -> Wall:
        if side in self._kept:
            return self._kept[side]
        closure, ghost = self.closure, self.problem.boundary_flux == "ghost"

        def moments(order: int, least_mu: float) -> Array:
            with located(": ".join([side, *boundary.fields()])):
                angles = Angles(closure.basis, order, (least_mu, 1.0))
                return boundary.moments(angles, inward, times, self.problem.times_of_data[1])

        entering = closure.basis.times_mu(moments(closure.order + 1, 0.0))
        current, pressure = entering[:, 0].copy(), entering[:, 1].copy()
        if ghost:
            c = with_margin(moments(closure.order, -1.0), closure)
            entering = (c + closure.flux(c, closure.basis.name)) / 2
        kinetic = not (ghost or boundary.mirror or boundary.wraps)
        outgoing = outflow.compiled(closure.realizable).address if kinetic else 0
        flux = np.ascontiguousarray(with_margin(entering, closure))
        wall = Wall(outgoing, boundary.mirror, flux, current, pressure)
        timed = any("t" in field.whole.variables for field in boundary.fields().values())
        if self.problem.steady or not timed:
            self._kept[side] = wall
        return wall
