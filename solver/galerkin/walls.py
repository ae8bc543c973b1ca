"""The two ends of a tile in the Galerkin kernel, whose fluxes replace those of ordinary faces.

This file only places those fluxes. What a wall returns is `_fill_entering` in
`stepping/wall_flux.py`, whose docstring says how to change it. `definition.wall_fluxes` states the
same law, and must change with it. An end within the slab is a mirror, too far out in the halo to
be felt by the tile's own cells.
"""

from kershaw.solver.galerkin.layout import (
    GalerkinArrays,
    GalerkinConstants,
    GalerkinFaces,
    GalerkinLayout,
    first_row,
)
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.stepping.tallies import LEFT, RIGHT
from kershaw.solver.stepping.wall_flux import ENTERING, LEAVING, Wall, wall_fluxes


@helper
def set_wall_fluxes(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    walls: tuple[Wall, Wall],
    arrays: GalerkinArrays,
    faces: GalerkinFaces,
    end: int,
    time: int,
) -> None:
    """Put both walls' fluxes into `faces`, and tally their net currents.

    What enters is stored as the flux of a ghost cell beyond the wall. The tile's cells stop before
    column `end`. `time` counts the stages of the batch.
    """
    for side in range(len(walls)):
        if side == LEFT:
            inward = 1
            column = MARGIN
            row = first_row(layout, 0, layout.intervals - 1)
            leaving = faces.leftward
            entering = faces.rightward
        else:
            inward = -1
            column = end - 1
            row = first_row(layout, layout.nodes - 1, 0)
            leaving = faces.rightward
            entering = faces.leftward
        outgoing = arrays.state[row:]
        arrays.tallies.currents[time, side] = wall_fluxes(
            walls[side], time, constants.recurrence, outgoing, column, inward, arrays.wall
        )

        # `wall_fluxes` sees each wall as a left one. Mirroring gives flux n the sign (−1)^(n + 1).
        sign = float(inward)
        for n in range(layout.moments):
            leaving[n, column] = -sign * arrays.wall[LEAVING, n]
            entering[n, column - inward] = sign * arrays.wall[ENTERING, n]
            if side == RIGHT:
                sign = -sign
