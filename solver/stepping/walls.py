"""The walls, each seen as a left wall: what is sent in, and what comes back of what leaves."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.sampling import Angles, unit_moments
from kershaw.solver.problem.schema import located
from kershaw.solver.stepping.stages import Stages


class WallInflow(NamedTuple):
    """What is sent in. Each first axis has one entry, or one for each stage."""

    flux: Array  # [stage, moment]
    current: Array  # as prescribed
    bounced: Array  # the current of exact beams that the wall has made diffuse


class Side:
    """One wall for one model. `parts` are those of its condition that the moments carry."""

    def __init__(
        self, problem: Problem, closure: Closure, side: int, parts: list[Boundary]
    ) -> None:
        self.problem, self.closure, self.parts = problem, closure, parts
        self.name, self.boundary, self.inward = problem.sides[side]
        self.specular, self.diffuse = self.boundary.specular, self.boundary.diffuse
        full = closure.intervals == FULL
        self.ghost = full and problem.boundary_flux == "ghost" and self.boundary.leak == 1
        # Whether what leaves is that of a distribution. If not, it is as at any other face.
        self.kinetic = full and not (self.ghost or self.specular == 1 or self.boundary.wraps)
        self.isotropic_inflow = _even_flux(closure.space)
        self._one = space_of(closure.basis, closure.order)
        self._kept: tuple[Array, Array] | None = None

    def inflow(self, times: Array, stages: Stages, arriving: Array) -> WallInflow:
        """In the steps between these times, given the current of exact beams that arrives."""
        flux, current = self._kept or self._prescribed(stages.cuts(times))
        if len(flux) == 1 and (self.problem.steady or len(times) > 2 or len(stages) > 1):
            self._kept = flux, current
        flux = stages.moments(flux, self._one if self.closure.realizable else None)
        current = stages.values(current) if self.ghost else flux[:, 0]
        bounced = self.diffuse * arriving
        return WallInflow(
            np.ascontiguousarray(flux + bounced[:, None] * self.isotropic_inflow), current, bounced
        )

    def _prescribed(self, times: Array) -> tuple[Array, Array]:
        closure = self.closure
        if all(type(part).moments is Boundary.moments for part in self.parts):
            return np.zeros((1, closure.order + 1)), np.zeros(1)
        basis = closure.basis if closure.intervals == FULL else closure.basis.shifted()

        def moments(order: int, least_mu: float) -> Array:
            total, angles = np.zeros((1, order + 1)), Angles(basis, order, (least_mu, 1.0))
            for part in self.parts:
                with located(": ".join([self.name, *part.fields()])):
                    end = self.problem.times_of_data[1]
                    total = total + part.moments(angles, self.inward, times, end)
            return total

        flux = basis.times_mu(moments(closure.order + 1, 0.0))
        current = flux[:, 0]
        if self.ghost:
            c = self._with_margin(moments(closure.order, -1.0))
            flux = (c + closure.flux(c, closure.basis.name)) / 2
        return self._with_margin(flux), current

    def _with_margin(self, moments: Array) -> Array:
        return blended(moments, self._one, ISOTROPIC_MARGIN) if self.closure.realizable else moments


@lru_cache(maxsize=64)
def _even_flux(space: Space) -> Array:
    """The flux of an isotropic inflow of unit current."""
    basis = space.basis if space.intervals == FULL else space.basis.shifted()
    flux = basis.times_mu(unit_moments((Angles(basis, space.order + 1, (0.0, 1.0)),)))
    return np.asarray(flux / flux[0])
