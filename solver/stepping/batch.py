"""What goes into a batch of explicit steps, and what comes out of it.

A batch is as many steps as a kernel takes in one call. Python sets up the walls and the beams for
all of them at once, and then each tile of cells goes through the batch on its own.
"""

from collections.abc import Callable
from typing import NamedTuple

from kershaw.solver.moments.basis import Array, Indices


class FirstCollisions(NamedTuple):
    """What the uncollided beams give the moments during a batch.

    Each axis of stages has one entry for each stage of each step, or one entry for all. A source
    is only an amplitude: `Stepper._scattered_beams` gives the moments that it multiplies.
    """

    sources: Callable[[Indices], list[Array]]  # for some cells: [stage, cell, node] for each ray
    arriving: list[Array]  # [stage]: the current that reaches the left wall, and the right one
    carried: Array  # the state of upwinded beams (`beams/carried.py`) at the end of the batch
    carried_rates: Array | float = 0.0  # [step, entry of a ledger]: the mean rates of those beams


class TileOutcome(NamedTuple):
    """What happened to the own cells of one tile in one batch.

    The first three are rates. Each axis of stages has an entry for each stage, or one for all.
    """

    currents: Array  # [stage, side]: what enters through a wall of the slab, less what leaves there
    emitted: Array  # [stage]
    absorbed: Array  # [stage]
    regularised: float  # how many states were blended with the isotropic one
    checksum: float  # the sum of the new moments, which is finite only if all of them are
