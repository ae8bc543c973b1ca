"""The steady equations of a run on one mesh, and the balance of particles in a solution."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.sampled_data import DataOnMesh, SampledData
from kershaw.solver.implicit.streaming import Streaming
from kershaw.solver.implicit.system import NodalSolution, System
from kershaw.solver.implicit.walls import WallCondition, wall_conditions
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.ledger import Ledger

_ANY_STEP = np.array([0.0, 1.0])  # steady data have the same mean over any interval of time
# P_N of even order has a speed of zero, whose characteristic a void leaves undecided. So the slab
# scatters at least this optical depth, which is below any tolerance's effect on the answer.
_LEAST_SCATTERING = 1e-9
_ROUNDING = 1e-14  # of what enters a wall: a negative escaping current within it is zero


class SteadyEquations(NamedTuple):
    """R(c) = 0 on one mesh."""

    mesh: Mesh
    data: SampledData  # without an axis of time
    system: System
    walls: list[WallCondition]  # none if the slab is periodic

    def solve(self, gradients: Array | None = None) -> NodalSolution:
        """The solution for these gradients of the defects, or else for the linear closure."""
        return self.system.solve(self.walls, gradients)


def steady_equations(
    setup: Setup,
    streaming: Streaming,
    beams: ExactBeams,
    mesh: Mesh,
    inherited: Mapping[int, Array],
    adjusted: Callable[[Mesh, Collisions], Collisions],
) -> SteadyEquations:
    """Project the data of a run onto a mesh, and solve each cell for its responses.

    `adjusted` gives the collisions that act, from those that the data prescribe.
    """
    on_mesh = DataOnMesh(setup, beams, mesh)
    data = on_mesh.means(_ANY_STEP).at(0)
    scattering = data.scattering
    if streaming.upwind and streaming.space.order % 2 == 0:
        least = _LEAST_SCATTERING * mesh.widths / mesh.widths.sum()
        scattering = np.maximum(scattering, least[:, None])
    collisions = adjusted(mesh, on_mesh.collisions(data.absorption, scattering, data.source))
    return SteadyEquations(
        mesh=mesh,
        data=data._replace(absorption=collisions.absorption),
        system=System(streaming, collisions, inherited),
        walls=wall_conditions(streaming, setup.sides, data.inflow),
    )


def rates_of(setup: Setup, mesh: Mesh, data: SampledData, solution: NodalSolution) -> Ledger:
    """What the moments of a solution gain and lose in one unit of time, under these data."""
    density = setup.closure.space.density(solution.moments)
    return Ledger(
        entered_left=float(data.entered[0]),
        entered_right=float(data.entered[1]),
        escaped_left=_escaped(setup, mesh, data, solution, side=0),
        escaped_right=_escaped(setup, mesh, data, solution, side=1),
        emitted=float(data.emitted),
        absorbed=float(mesh.total(data.absorption * density)),
    )


def _escaped(
    setup: Setup, mesh: Mesh, data: SampledData, solution: NodalSolution, side: int
) -> float:
    """What escapes through a wall: all that was sent in there, less the net current into it."""
    if not setup.sides[side].boundary.leak:
        return 0.0
    net_inflow = mesh.wall_areas[side] * solution.net_inflow(side)
    escaped = float(data.entered[side] + data.bounced[side] - net_inflow)
    is_rounding = -_ROUNDING * data.entered[side] < escaped < 0
    return 0.0 if is_rounding else escaped
