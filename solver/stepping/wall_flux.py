"""The flux through a wall, for the kernels of both schemes.

Every wall is seen as a left wall: the moments at the right end are mirrored first. The flux that
enters is what is prescribed, which `walls.py` integrates, plus what the wall returns.

The law of reflection is `_fill_entering` alone, and its data are the fields of `Wall`. Its albedos
do not depend on μ. One that did would be a matrix from the leaving flux to the returned one: made
by `Side`, carried by `Wall`, and applied there. The law is stated again in `implicit/walls.py` and
`galerkin/definition.py`, and for beams in `beams/exact.py`, `beams/carried.py` and `Side.inflow`.
The albedos come from `problem/boundaries.py`, and so does `leak`, the fraction that they let out.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.closures import outflow
from kershaw.solver.kernels.basis_table import DOWN, UP
from kershaw.solver.kernels.compiler import call, helper
from kershaw.solver.kernels.values import Address, Matrix, Vector
from kershaw.solver.moments.basis import Array
from kershaw.solver.stepping.walls import Side

# The rows that `wall_fluxes` fills. A flux is ⟨|μ| b_n ψ⟩ over one half of the directions.
# The argument of b_n is the x of `moments/space.py`, which rises with μ on every interval. So a
# mirror takes x to −x for a half-range model too, where x = 2μ + 1 leaves and x = 2μ − 1 enters.
MOMENTS = 0  # the moments 0 … N + 1 next to the wall
LEAVING = 1  # the flux that leaves
UPWIND = 2  # the flux (c − F)/2 that would leave through an ordinary face
ENTERING = 3  # the flux that enters
WALL_ROWS = 4


class Wall(NamedTuple):
    """One end of a tile, as a kernel takes it."""

    outflow: Address  # of the callback for the flux that leaves, or 0 for that of an ordinary face
    outflow_table: Matrix  # the constants of that callback
    specular: float  # the fraction of what leaves that is mirrored
    diffuse: float  # the fraction that comes back isotropically
    inflow: Matrix  # [stage, moment]: the prescribed flux, or one row for all stages
    isotropic_inflow: Vector  # the flux of an isotropic inflow of unit current

    @classmethod
    def of(cls, side: Side, inflow: Array) -> "Wall":
        """A wall of the slab, with the flux [stage, moment] that is sent in during a batch."""
        address = 0
        table = np.zeros((0, 0))
        if side.kinetic:
            kept_in = side.closure.realizable_set if side.closure.realizable else None
            address = outflow.compiled(kept_in).address
            table = outflow.table(side.closure.basis, side.closure.order)
        return cls(
            outflow=address,
            outflow_table=table,
            specular=side.specular,
            diffuse=side.diffuse,
            inflow=inflow,
            isotropic_inflow=side.isotropic_inflow,
        )

    def behind_halo(self) -> "Wall":
        """A mirror, for an end of a tile within the slab. Its error stays within the halo."""
        nothing = np.zeros((1, len(self.isotropic_inflow)))
        return self._replace(outflow=0, specular=1.0, diffuse=0.0, inflow=nothing)


@helper
def wall_fluxes(
    wall: Wall, stage: int, basis: Matrix, c: Matrix, column: int, sign: int, out: Matrix
) -> float:
    """Fill the rows of `out` [row, moment], and return the net current into the slab.

    A column of `c` holds the moments 0 … N + 1 of the angular interval that leaves. `sign` is 1 at
    the left end and −1 at the right end. `basis` has the rows of `kernels/basis_table.py`.
    `stage` counts through all steps of the batch.
    """
    order = len(wall.isotropic_inflow) - 1
    parity = 1.0
    for n in range(order + 2):
        out[MOMENTS, n] = parity * c[n, column]
        parity *= sign
    _fill_leaving(wall, order, basis, out)
    _fill_entering(wall, order, stage, out)
    return float(out[ENTERING, 0] - out[LEAVING, 0])


@helper
def _fill_leaving(wall: Wall, order: int, basis: Matrix, out: Matrix) -> None:
    """Fill the rows UPWIND and LEAVING from the row MOMENTS."""
    for n in range(order + 1):
        below = abs(n - 1)  # any moment will do for n = 0, since down_0 = 0
        flux = basis[UP, n] * out[MOMENTS, n + 1] + basis[DOWN, n] * out[MOMENTS, below]
        out[UPWIND, n] = (out[MOMENTS, n] - flux) / 2
        out[LEAVING, n] = out[UPWIND, n]
    if wall.outflow:
        call(wall.outflow, (out[MOMENTS], out[LEAVING], order, wall.outflow_table))


@helper
def _fill_entering(wall: Wall, order: int, stage: int, out: Matrix) -> None:
    """Fill the row ENTERING: the prescribed flux, and what the wall returns of the row LEAVING."""
    row = min(stage, len(wall.inflow) - 1)
    diffuse_current = wall.diffuse * out[LEAVING, 0]
    for n in range(order + 1):
        parity = -1.0 if n % 2 else 1.0  # b_n(−x) = ±b_n(x)
        mirrored = wall.specular * parity * out[LEAVING, n]
        diffused = diffuse_current * wall.isotropic_inflow[n]
        out[ENTERING, n] = wall.inflow[row, n] + mirrored + diffused
