"""The radiance that enters at a wall: what is prescribed, and what the wall returns.

A wall's `specular` and `diffuse` are its albedos as a mirror and as a Lambertian surface. Neither
depends on μ. A mirror couples only μ and −μ, so `entering` sums it for each direction. A Lambertian
wall couples all directions, so it takes the arriving current from the result, and not from ψ.

The moments were solved with the same albedos. So a new kind of wall starts in
`problem/boundaries.py`, and the schemes and the beams must know it too.
"""

from collections.abc import Callable

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.beams.base import LEFT, RIGHT
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.boundaries import Inflow
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.schema import located
from kershaw.solver.result.diagnostics import Result


class RadiantWalls:
    """The two walls of a steady result, which lie the optical `depth` apart."""

    def __init__(self, result: Result, depth: float) -> None:
        self.sides = result.problem.sides
        self.depth = depth
        left, right = result.problem.left, result.problem.right
        if not depth and (left.wraps or left.specular * right.specular == 1):
            raise ProblemError(
                "nothing collides or escapes in this slab, so its radiance is that of its initial "
                "data, which the moments do not tell"
            )
        self.lambertian = [0.0, 0.0]  # the isotropic ψ that each wall returns
        if left.diffuse or right.diffuse:
            rightward, leftward = result.currents_at(result.problem.span)
            # An isotropic ψ carries the current ψ/2.
            self.lambertian = [2 * left.diffuse * leftward[0], 2 * right.diffuse * rightward[1]]

    def entering(self, mu: Array, across: Callable[[Array], Array]) -> Array:
        """ψ [direction] where rays enter. Their cosines μ have one sign.

        `across` takes cosines to the ψ that their rays gather on one crossing of the slab.
        The rays enter at the near wall, and head for the far one.
        """
        near, far = (LEFT, RIGHT) if mu[0] > 0 else (RIGHT, LEFT)
        _, near_wall, _ = self.sides[near]
        _, far_wall, _ = self.sides[far]
        path = self.depth / abs(mu)
        if near_wall.wraps:  # periodic sides: ψ = e^−path ψ + across
            return np.asarray(across(mu) / -np.expm1(-path))
        if not near_wall.specular:
            return self._sent_in(near, mu)

        # One round trip, and then the geometric series of all.
        from_far_wall = self._sent_in(far, -mu)
        if far_wall.specular:
            from_far_wall += far_wall.specular * across(mu)
        arriving = np.exp(-path) * from_far_wall + across(-mu)
        after_one_trip = self._sent_in(near, mu) + near_wall.specular * arriving
        albedo = near_wall.specular * far_wall.specular
        lost_per_trip = (1 - albedo) - albedo * np.expm1(-2 * path)
        return np.asarray(after_one_trip / lost_per_trip)

    def _sent_in(self, side: int, mu: Array) -> Array:
        """ψ [direction] of a wall's inflows and of its Lambertian part."""
        name, wall, _ = self.sides[side]
        psi = np.full_like(mu, self.lambertian[side])
        for part in wall.parts():
            if isinstance(part, Inflow):
                with located(f"{name}: psi"):
                    psi += sample(part.psi.without("t").whole, {"mu": mu})
        return psi
