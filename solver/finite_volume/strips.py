"""The order in which the first-order kernel visits cells and steps, which is known as time skewing.

Taking all cells through one step and then through the next would give the same numbers, but would
read the tile from the second-level cache in every step. So a strip of cells takes a group of steps
while it is in the first-level cache. A cell needs its right neighbour from the step before, so each
step of the group lies one block further left:

    step 2    aaaabbbbbbcccccc
    step 1    aaaaabbbbbbccccc      first all of a, from the bottom up; then b; then c
    step 0    aaaaaabbbbbbcccc
"""

from typing import NamedTuple

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN

# A whole number of blocks. Two states of order 8 then take 20 KiB, within a first-level cache.
_STRIP_CELLS = 128
# The steps in a group. Only the first of them waits for the slower cache.
_GROUP_STEPS = 8


class Strip(NamedTuple):
    """One step of the columns from `first` up to `end`. It is empty unless first < end."""

    step: int
    first: int
    end: int


@helper
def _strips_across(cells: int) -> int:
    """How many strips cover the cells, even in the last step of a group."""
    return (cells + _GROUP_STEPS * WIDTH) // _STRIP_CELLS + 1


@helper
def visit_count(cells: int, steps: int) -> int:
    """How many visits take all cells through all steps."""
    groups = (steps + _GROUP_STEPS - 1) // _GROUP_STEPS
    return groups * _strips_across(cells) * _GROUP_STEPS


@helper
def visited_strip(visit: int, cells: int, steps: int) -> Strip:
    """The strip of one visit, cut off at the ends of the tile and of the batch."""
    step_in_group = visit % _GROUP_STEPS
    strips_done = visit // _GROUP_STEPS
    group = strips_done // _strips_across(cells)
    place = strips_done % _strips_across(cells)

    step = group * _GROUP_STEPS + step_in_group
    first_cell = place * _STRIP_CELLS - step_in_group * WIDTH
    end_cell = min(first_cell + _STRIP_CELLS, cells) if step < steps else 0
    return Strip(step=step, first=MARGIN + max(first_cell, 0), end=MARGIN + end_cell)
