"""The flux through a wall, for the kernels of both schemes."""

from typing import Any, NamedTuple

import numpy as np

from kershaw.solver.closures import outflow
from kershaw.solver.kernels.compiler import call, helper, record
from kershaw.solver.kernels.values import Matrix, Vector
from kershaw.solver.moments.basis import Array
from kershaw.solver.stepping.walls import Side

MOMENTS, LEAVING, UPWIND, ENTERING = range(4)  # the rows that `wall_fluxes` fills


class Wall(NamedTuple):
    """One end of a tile, seen as a left end."""

    outgoing: int  # the address of a callback for the flux that leaves, or 0 for that of any face
    specular: float
    diffuse: float
    inflow: Matrix  # [stage, moment], or one row for all stages
    even: Vector  # the flux of an isotropic inflow of unit current
    table: Matrix  # for the callback

    @classmethod
    def of(cls, side: Side, inflow: Array) -> "Wall":
        """A wall of the slab."""
        closure, address, table = side.closure, 0, np.zeros((0, 0))
        if side.kinetic:
            address = outflow.compiled(closure.realizable).address
            table = outflow.table(closure.basis, closure.order)
        return cls(address, side.specular, side.diffuse, inflow, side.isotropic_inflow, table)

    def behind_halo(self) -> "Wall":
        """An end of a tile within the slab, where any wall will do."""
        return Wall(0, 1.0, 0.0, np.zeros((1, len(self.even))), self.even, self.table)


WALL = record(Wall, int, float, float, 2, 1, 2)


@helper
def wall_fluxes(
    wall: Wall, stage: int, basis: Any, c: Any, column: int, sign: int, out: Any
) -> float:
    """Fill `out` from the closed moments c of the interval that leaves. Returns the net current.

    `sign` is 1 at the left end and −1 at the right end, whose moments are mirrored.
    """
    order, parity = len(wall.even) - 1, 1.0
    for n in range(order + 2):
        out[MOMENTS, n] = parity * c[n, column]
        parity *= sign
    for n in range(order + 1):
        flux = basis[0, n] * out[MOMENTS, n + 1] + basis[1, n] * out[MOMENTS, abs(n - 1)]
        out[LEAVING, n] = out[UPWIND, n] = (out[MOMENTS, n] - flux) / 2
    if wall.outgoing:
        call(wall.outgoing, (out[MOMENTS], out[LEAVING], order, wall.table))
    row, matt = min(stage, len(wall.inflow) - 1), wall.diffuse * out[LEAVING, 0]
    for n in range(order + 1):
        reflected = wall.specular * (1 - 2 * (n % 2)) * out[LEAVING, n]
        out[ENTERING, n] = wall.inflow[row, n] + reflected + matt * wall.even[n]
    return float(out[ENTERING, 0] - out[LEAVING, 0])
