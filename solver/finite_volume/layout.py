"""The records that the first-order kernel takes, and the layout of its arrays.

An array of a tile is [row, column], and cell i is column MARGIN + i. A state has the same rows for
each angular interval in turn: the moments 0 … N, and then moment N + 1, which the closure fills.
A half-range model has two intervals, first μ > 0 and then μ < 0. Any other model has one.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, part
from kershaw.solver.kernels.tiles import stack
from kershaw.solver.kernels.values import Address, Array3, Block, Matrix, Vector
from kershaw.solver.moments.space import Space
from kershaw.solver.stepping.tallies import Tallies
from kershaw.solver.stepping.wall_flux import WALL_ROWS

# Mode 0 is always the density. Isotropic collisions damp all the others at one rate, so their
# `decay` has just these two modes. In any table, the slice from OTHER_MODES on is all the others.
DENSITY_MODE = 0
OTHER_MODES = 1

INNER, OUTER = range(2)  # the rows of `Shells.courants`
BELOW, ABOVE = range(2)  # the rows of `Shells.turning`


class FiniteVolumeConstants(NamedTuple):
    """What is the same for all tiles and steps."""

    order: int
    intervals: int  # the number of angular intervals
    interval_rows: int  # the rows of a state that each takes up
    closure: Address
    closure_table: Vector
    limiter: Address  # 0 unless a step can leave the realizable set
    courant: float  # λ = Δt/Δz
    density_floor: float  # a cell of a smaller density is emptied
    basis: Matrix  # with the rows of `basis_table.py`
    isotropic: Vector  # the isotropic moments of unit density, for each interval in turn
    ones: Vector  # one block of ones, for the limiter


class FiniteVolumeMedium(NamedTuple):
    """The exact collision step of a tile: each mode a becomes decay × a + gain.

    Each first axis has one entry for each step, or one entry for all.
    """

    decay: Array3  # [step, mode, column]
    gain: Array3  # [step, mode, column]; isotropic collisions give only DENSITY_MODE a gain
    column_stride: int  # 1, or 0 if all cells are alike and share one block


class Shells(NamedTuple):
    """What a sphere adds to the data of a tile."""

    courants: Matrix  # [face, column]: Δt A/V, which takes the place of λ
    turning: Matrix  # [neighbour, n]: the factors of c_{n−1} and c_{n+1} in the angular term
    lane_numbers: Matrix  # one block of one row: 0, 1, 2, …
    # The callbacks of the angular step. A linear closure needs none, and has 0.
    check: Address
    way_in: Address
    limiter: Address


_NOTHING = np.zeros((0, 0))
NO_SHELLS = Shells(_NOTHING, _NOTHING, _NOTHING, check=0, way_in=0, limiter=0)


class FiniteVolumeArrays(NamedTuple):
    """The work arrays of one thread, each as [row, column]."""

    state: Matrix  # before and after a batch, and after an even number of steps
    odd_state: Matrix  # after an odd number of steps
    closure_memory: Matrix
    from_walls: Matrix  # what a wall adds to its cell's state in a step; zero in other cells
    wall_rows: Matrix  # [row, moment]: the results of `wall_fluxes`
    moments: Matrix  # one block's moments, without the closure's rows
    amplitudes: Matrix  # the same block in the modes of the collision operator
    turning: Array3  # three blocks of N + 3 rows, for the angular step of a sphere
    tallies: Tallies  # what they count as absorbed is the density that a step removes
    regularised: Matrix  # one row: how often the limiter has blended the cell in this batch
    discarded: Matrix  # one row: the target of copies that are made only for their sum


def rows_per_interval(order: int) -> int:
    """The rows of the moments 0 … N + 1."""
    return order + 2


def new_arrays(space: Space, memory_rows: int, width: int, steps: int) -> FiniteVolumeArrays:
    """Work arrays of `width` columns for so many steps, with the closure's rows of memory."""
    state_rows = space.interval_count * rows_per_interval(space.order)
    return FiniteVolumeArrays(
        state=stack(state_rows, width),
        odd_state=stack(state_rows, width),
        closure_memory=stack(memory_rows, width),
        from_walls=stack(state_rows, width),
        wall_rows=stack(WALL_ROWS, width),
        moments=stack(space.size, width),
        amplitudes=stack(space.size, width),
        turning=stack(3, space.order + 3, WIDTH),
        tallies=Tallies.new(steps, width),
        regularised=stack(1, width),
        discarded=stack(1, width),
    )


@helper
def interval_block(state: Matrix, interval_rows: int, interval: int, column: int) -> Block:
    """The moments 0 … N + 1 of one angular interval, in the block that starts at a column."""
    return part(block(state, column), interval * interval_rows, interval_rows, 0)


@helper
def medium_block(table: Array3, column_stride: int, step: int, column: int) -> Block:
    """The modes of a medium's `decay` or `gain` in a step, in the block that starts at a column."""
    return block(table[min(step, len(table) - 1)], column * column_stride)
