"""What a kernel counts for the ledger, in each stage of a batch on its own.

A running sum would be enough for the totals. But the curves would then be differences of it, and
would lose the digits of their tails.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, select
from kershaw.solver.kernels.tiles import MARGIN, Tile, stack
from kershaw.solver.kernels.values import Lanes, Matrix
from kershaw.solver.moments.basis import Array

LEFT, RIGHT = range(2)  # the columns of `Tallies.currents`


class Tallies(NamedTuple):
    """The counts of one thread. An axis of times has an entry for each stage of a batch."""

    own_widths: Matrix  # one row: Δz in the columns of the tile's own cells, and zero elsewhere
    absorbed: Matrix  # [time, lane]: the sum over the lanes is an integral over the own cells
    currents: Matrix  # [time, LEFT or RIGHT]: the net current into the tile

    @classmethod
    def new(cls, times: int, width: int) -> "Tallies":
        """Room for so many stages, and for tiles of `width` columns."""
        return cls(
            own_widths=stack(1, width), absorbed=stack(times, WIDTH), currents=np.zeros((times, 2))
        )

    def begin(self, tile: Tile, widths: Array, times: int) -> None:
        """Get ready for so many stages of a tile, in a slab whose cells have these `widths`."""
        self.own_widths.fill(0.0)
        self.own_widths[0, MARGIN:][tile.own] = widths[tile.first : tile.last]
        self.absorbed[:times] = 0.0

    def absorption(self, times: int) -> Array:
        """The integral [time] over the own cells of what `tally_absorption` was given."""
        return np.asarray(self.absorbed[:times].sum(axis=1))

    def wall_currents(self, tile: Tile, times: int) -> Array:
        """The `currents` [time, side], but zero unless the tile's own cells touch a wall there."""
        owns_left = tile.walls[LEFT] and tile.first == 0
        owns_right = tile.walls[RIGHT] and tile.last == tile.total
        return np.where([owns_left, owns_right], self.currents[:times], 0.0)


@helper
def tally_absorption(tallies: Tallies, time: int, column: int, absorbed: Lanes) -> None:
    """Count what the block that starts at a column absorbs per unit of length, in one stage."""
    widths = block(tallies.own_widths, column)[0]
    sums = block(tallies.absorbed, 0)
    sums[time] += select(widths, widths * absorbed, 0.0)  # lanes beyond the tile may hold NaN
