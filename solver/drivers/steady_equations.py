"""The steady equations of a run on one mesh, and the balance of particles in their solution."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.drivers.base import Setup
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.streaming import Streaming
from kershaw.solver.implicit.system import NodalSolution, System
from kershaw.solver.implicit.walls import WallCondition, wall_condition
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.stepping.stages import EULER
from kershaw.solver.stepping.walls import Side, WallInflow

_ANY_STEP = np.array([0.0, 1.0])  # steady data have the same mean over any interval of time
# P_N of even order has a speed of zero, whose characteristic a void leaves undecided. So the slab
# scatters at least this optical depth, which is below any tolerance's effect on the answer.
_LEAST_SCATTERING = 1e-9
_ROUNDING = 1e-14  # of what enters a wall: a negative escaping current within it is zero


class SteadyEquations(NamedTuple):
    """R(c) = 0 on one mesh."""

    mesh: Mesh
    system: System
    collisions: Collisions
    inflows: list[WallInflow]
    walls: list[WallCondition]  # none if the slab is periodic
    emitted: float  # by the layers' own sources, per unit of time

    def solve(self, gradients: Array | None = None) -> NodalSolution:
        """The solution for these gradients of the defects, or else for the linear closure."""
        return self.system.solve(self.walls, gradients)


def steady_equations(
    setup: Setup,
    streaming: Streaming,
    beams: ExactBeams,
    mesh: Mesh,
    inherited: Mapping[int, Array],
) -> SteadyEquations:
    """Project the data of a run onto a mesh, and solve each cell for its responses.

    A response is a cell's solution for one input, such as its source or a flux that enters it: see
    `solver/implicit/system.py`. `known_responses` holds those that need no solve, by cell number.
    """
    space, every_cell = streaming.space, np.arange(mesh.cells)
    cells = CellData(setup.layers, mesh, every_cell)
    coefficients = cells.coefficients()
    materials, material_of_cell = cells.materials

    # The source is [cell, node, moment]; index 0 takes the only time of steady data. What is added
    # after `emitted` stays out of the ledger, as the first collisions must: the beams count those.
    source = coefficients.amplitude.values[0, ..., None] * coefficients.shape[0]
    emitted = float(mesh.widths @ space.density(source) @ mesh.element.weights)
    first_collisions = beams.on(mesh).during(_ANY_STEP, EULER, np.zeros(0))
    for mu, rate in zip(beams.directions, first_collisions.sources(every_cell), strict=True):
        scattered = np.array([material.scattered(mu) for material in materials])
        source = source + rate[0, ..., None] * scattered[material_of_cell, None]

    scattering = coefficients.scattering.values[0]
    if streaming.upwind and space.order % 2 == 0:
        scattering = np.maximum(scattering, _LEAST_SCATTERING / mesh.widths.sum())
    collisions = Collisions(
        absorption=coefficients.absorption.values[0] * mesh.widths[:, None],
        scattering=scattering * mesh.widths[:, None],
        materials=materials,
        material_of_cell=material_of_cell,
        source=source * mesh.widths[:, None, None],
    )

    inflows = [
        side.inflow(_ANY_STEP, EULER, arriving)
        for side, arriving in zip(setup.sides, first_collisions.arriving, strict=True)
    ]
    walls = [
        wall_condition(streaming, side, inflow.flux[0])
        for side, inflow in zip(setup.sides, inflows, strict=True)
        if not side.boundary.wraps
    ]
    return SteadyEquations(
        mesh=mesh,
        system=System(streaming, collisions, inherited),
        collisions=collisions,
        inflows=inflows,
        walls=walls,
        emitted=emitted,
    )


def steady_rates(setup: Setup, equations: SteadyEquations, solution: NodalSolution) -> Ledger:
    """What the moments of a solution gain and lose in one unit of time."""
    left, right = equations.inflows
    # The net currents into the slab. `entering` is [cell, from the left or from the right, n], and
    # `leaving` is [cell, to the right or to the left, n]. Both are fluxes along +z.
    density = setup.closure.space.density(solution.moments)
    absorbed = (equations.collisions.absorption * density @ equations.mesh.element.weights).sum()
    return Ledger(
        entered_left=float(left.current[0]),
        entered_right=float(right.current[0]),
        escaped_left=_escaped(setup.sides[0], left, solution.net_inflow(0)),
        escaped_right=_escaped(setup.sides[1], right, solution.net_inflow(1)),
        emitted=equations.emitted,
        absorbed=float(absorbed),
    )


def _escaped(side: Side, inflow: WallInflow, net_inflow: float) -> float:
    """What escapes through a wall: all that was sent in there, less the net current into it."""
    if not side.boundary.leak:
        return 0.0
    escaped = float(inflow.current[0] + inflow.bounced[0] - net_inflow)
    is_rounding = -_ROUNDING * inflow.current[0] < escaped < 0
    return 0.0 if is_rounding else escaped
