"""The walls of the slab in a model's moments, each seen as a left wall.

A `Side` integrates what a boundary condition sends in, and holds the albedos by which the wall
returns what leaves. `wall_flux.py` applies both in the kernels, and has the law of reflection.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import Array, Basis
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.problem import Problem
from kershaw.solver.problem.angles import Angles, unit_moments
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.schema import located
from kershaw.solver.stepping.stages import Stages

_INWARD = (0.0, 1.0)  # the cosines that enter through a left wall
_ALL_DIRECTIONS = (-1.0, 1.0)


class WallInflow(NamedTuple):
    """What a wall sends in. Each first axis has one entry for each stage, or one entry for all."""

    flux: Array  # [stage, moment], with what `bounced` adds
    current: Array  # [stage]: the current that is prescribed
    bounced: Array  # [stage]: the current of exact beams that the wall has made diffuse


class Side:
    """One wall for one model. `side` is 0 for the left wall and 1 for the right one.

    `parts` are the terms of its condition that the moments carry, so not the exact beams.
    """

    def __init__(
        self, problem: Problem, closure: Closure, side: int, parts: list[Boundary]
    ) -> None:
        self.problem = problem
        self.closure = closure
        self.parts = parts
        # `inward` is the sign of the inward normal: 1 on the left and −1 on the right.
        self.name, self.boundary, self.inward = problem.sides[side]

        # What comes back: the albedos, and the flux of a unit of diffuse current.
        self.specular = self.boundary.specular
        self.diffuse = self.boundary.diffuse
        self.isotropic_inflow = _isotropic_inflow(closure.space)

        full_range = closure.intervals == FULL
        # Whether the wall is a ghost cell that holds the prescribed moments, as in the paper.
        self.ghost = full_range and problem.boundary_flux == "ghost" and self.boundary.leak == 1
        # Whether what leaves is that of a distribution. If not, it is as at any other face.
        self.kinetic = full_range and not (self.ghost or self.specular == 1 or self.boundary.wraps)

        self._interval_space = space_of(closure.basis, closure.order)  # of the entering flux
        self._constant_inflow: tuple[Array, Array] | None = None

    def inflow(self, times: Array, stages: Stages, arriving: Array) -> WallInflow:
        """What is sent in during the steps between `times`.

        `arriving` [stage] is the current of exact beams that reaches the wall.
        """
        cuts = stages.cuts(times)
        flux, current = self._constant_inflow or self._prescribed(cuts)
        # One row for several spans of time shows that the data are constant.
        if len(flux) == 1 and (self.problem.steady or len(cuts) > 2):
            self._constant_inflow = flux, current

        realizable = self._interval_space if self.closure.realizable else None
        flux = stages.moments(flux, realizable, self._flux_at_ceiling)
        current = stages.values(current) if self.ghost else flux[:, 0]
        bounced = self.diffuse * arriving
        flux = flux + bounced[:, None] * self.isotropic_inflow
        return WallInflow(flux=np.ascontiguousarray(flux), current=current, bounced=bounced)

    @cached_property
    def _flux_at_ceiling(self) -> Array | None:
        """The flux [moment] that enters if ψ is at the closure's ceiling, if it has one."""
        closure = self.closure
        if closure.ceiling == np.inf:
            return None
        if self.ghost:
            c = 2 * closure.ceiling * closure.basis.isotropic(closure.order + 1)
            return np.asarray((c[:-1] + closure.basis.times_mu(c)) / 2)
        return closure.ceiling / 2 * self.isotropic_inflow

    def _prescribed(self, times: Array) -> tuple[Array, Array]:
        """The mean flux [span, moment] and current [span] that are prescribed between `times`."""
        closure = self.closure
        # Only a condition that overrides `Boundary.moments` sends anything in.
        sends_nothing = all(type(part).moments is Boundary.moments for part in self.parts)
        if sends_nothing:
            return np.zeros((1, closure.order + 1)), np.zeros(1)

        basis = _entering_basis(closure.space)
        flux = basis.times_mu(self._moments(Angles(basis, closure.order + 1, _INWARD), times))
        current = flux[:, 0]
        if self.ghost:  # the Lax–Friedrichs flux out of the ghost cell
            c = self._moments(Angles(basis, closure.order, _ALL_DIRECTIONS), times)
            c = self._with_margin(c)
            flux = (c + closure.flux(c, closure.basis.name)) / 2
        return self._with_margin(flux), current

    def _moments(self, angles: Angles, times: Array) -> Array:
        """The mean moments [span, moment] of the prescribed ψ, summed over its terms."""
        end_of_data = self.problem.times_of_data[1]
        total = np.zeros((1, angles.order + 1))
        for part in self.parts:
            with located(": ".join([self.name, *part.fields()])):
                total = total + part.moments(angles, self.inward, times, end_of_data)
        return total

    def _with_margin(self, moments: Array) -> Array:
        """Moments with the isotropic margin, which keeps a beam realizable despite rounding."""
        if not self.closure.realizable:
            return moments
        return blended(moments, self._interval_space, ISOTROPIC_MARGIN)


def _entering_basis(space: Space) -> Basis:
    """The polynomials in μ of the angular interval that enters."""
    return space.basis if space.intervals == FULL else space.basis.shifted()


@lru_cache(maxsize=64)
def _isotropic_inflow(space: Space) -> Array:
    """The flux [moment] of an isotropic inflow of unit current."""
    basis = _entering_basis(space)
    flux = basis.times_mu(unit_moments((Angles(basis, space.order + 1, _INWARD),)))
    return np.asarray(flux / flux[0])
