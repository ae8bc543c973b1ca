"""The correction of the pseudo-time iteration: one long backward Euler step, linearised.

Explicit steps are slow to remove the residual of diffusion, and that of particles which hardly
move. For a step τ, the correction δ solves (1/τ − ∂R/∂c) δ = R(c), and removes both at once.
"""

from dataclasses import replace

import numpy as np

from kershaw.solver.drivers import initial
from kershaw.solver.implicit import jacobians
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.streaming import streaming_of
from kershaw.solver.implicit.system import System
from kershaw.solver.implicit.walls import wall_conditions
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.state import State, as_rows

# How far inside the realizable set the Jacobian is taken, where it is smooth.
_JACOBIAN_DEPTH = 1e-6
_MOST_DRAINED = 0.9  # of a cell's mass, so that no correction leaves a negative density


class Correction:
    """The linearised scheme of a run on one mesh."""

    def __init__(self, setup: Setup, mesh: Mesh) -> None:
        self.setup = setup
        self.closure = setup.closure
        self.mesh = mesh
        # The last argument is `upwind`: the faces keep the flux of the explicit steps.
        self.streaming = streaming_of(self.closure.space, self.closure.linear, False)
        cells = CellData(setup.layers, mesh, np.arange(mesh.cells))
        absorption, scattering = cells.cross_sections()
        materials, material_of_cell = cells.materials
        self.collisions = Collisions(
            absorption=absorption.values[0] * mesh.widths[:, None],
            scattering=scattering.values[0] * mesh.widths[:, None],
            materials=materials,
            material_of_cell=material_of_cell,
            source=np.zeros(0),  # each correction has its own
        )

    def applied(
        self, before: State, after: State, dt: Array, pseudo_step: float, viscosity: Array
    ) -> State:
        """`after` with its correction, for a step τ of `pseudo_step` explicit ones.

        The two states are one explicit step apart, of length `dt` [cell], which gives R(c). So
        the problem's sources are in R(c) already. `Collisions` holds each term times Δz, with 1/τ
        as more absorption and R(c) as the source.
        """
        size = self.closure.space.size
        c = after.nodes(size).values
        width_per_step = (self.mesh.widths / dt)[:, None]
        collisions = self.collisions._replace(
            absorption=self.collisions.absorption + width_per_step / pseudo_step,
            source=(c - before.nodes(size).values) * width_per_step[..., None],
            viscosity=viscosity,
        )
        gradients = self._defect_gradients(c)
        no_inflow = np.zeros((2, self.streaming.orders))  # a correction changes nothing of it
        linearised_at = None if gradients is None else (c, gradients)
        walls = wall_conditions(self.streaming, self.setup.sides, no_inflow, linearised_at)
        change = System(self.streaming, collisions).solve(walls, gradients).moments
        if not np.isfinite(change).all():
            return after
        corrected = initial.made_realizable(c + self._damped(change, c), self.closure, self.mesh)
        rows = after.rows.copy()  # with the closure's memory
        rows[: c[0].size] = as_rows(corrected)
        return replace(after, rows=rows)

    def _defect_gradients(self, c: Array) -> Array | None:
        """The closure's gradient at c less the linear closure's, or None for a linear model."""
        if self.closure.linear:
            return None
        depth = _JACOBIAN_DEPTH * abs(c).max(axis=2)
        return jacobians.defect_gradients(self.closure, self.streaming.linear_gradient, c, depth)

    def _damped(self, change: Array, c: Array) -> Array:
        """The change, shortened in each cell that it would drain."""
        if not self.closure.realizable:
            return change
        space, weights = self.closure.space, self.mesh.element.weights
        mass = space.density(c) @ weights
        drained = np.maximum(-space.density(change) @ weights, TINY)
        return np.asarray(change * np.minimum(1, _MOST_DRAINED * mass / drained)[:, None, None])
