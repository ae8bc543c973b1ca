"""Cutting the cells into tiles that stay in the cache for a round of many steps.

Each tile is read with a halo as wide as a round can reach, and only its own cells are written
back. So tiles are independent, and the result is the same on any number of threads. In each array
of a tile, cell i is column MARGIN + i, and the columns on either side are scratch.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.kernels.lanes import WIDTH, aligned
from kershaw.solver.moments.basis import Array

MARGIN = 8

_CACHE = 2**20  # bytes of a tile. Smaller ones lose more in their halos than they gain
_CALL = 2e5  # nanoseconds of Python around each tile
_LONGEST_CALL = 1e8  # nanoseconds in a kernel, during which Ctrl-C must wait


@dataclass(frozen=True)
class Work:
    """What a step asks of the machine."""

    reach: int  # cells
    rows: int  # of the state
    cell_bytes: int
    cell_nanoseconds: float
    wall_nanoseconds: float


@dataclass(frozen=True)
class Tile:
    """The cells from `first` to `last`, read from `start` to `end` (which may wrap around)."""

    start: int
    first: int
    last: int
    end: int
    walls: tuple[bool, bool]  # whether each of its ends is an end of the slab
    total: int  # the cells of the slab

    @property
    def cells(self) -> int:
        """How many are read."""
        return self.end - self.start

    @property
    def index(self) -> NDArray[np.intp]:
        """Which are read."""
        return np.arange(self.start, self.end) % self.total

    @property
    def own(self) -> slice:
        """Which of those are written."""
        return slice(self.first - self.start, self.last - self.start)


def cut(cells: int, wraps: bool, work: Work, most_steps: int) -> tuple[int, list[Tile]]:
    """The steps of a round, and the tiles."""
    cost = work.cell_nanoseconds
    width = int(np.clip(min(_CACHE / work.cell_bytes, _LONGEST_CALL / cost / 4), 256, 16384))
    count = max(round(cells / width), 1)
    width = -(-cells // count)
    steps = min(int(_LONGEST_CALL / (cost * width + work.wall_nanoseconds)), most_steps)
    if count > 1 or wraps:  # where the halos cost as much as the call and its copies
        steps = min(
            steps,
            int(((_CALL + 3 * width * work.rows) / (2 * work.reach * cost)) ** 0.5),
        )
    steps = max(steps, 1)
    halo, tiles = steps * work.reach + 2, []
    low, high = (-halo, cells + halo) if wraps else (0, cells)
    for first, last in pairwise(cells * k // count for k in range(count + 1)):
        start, end = max(first - halo, low), min(last + halo, high)
        walls = not wraps and start == 0, not wraps and end == cells
        tiles.append(Tile(start, first, last, end, walls, cells))
    return steps, tiles


def columns(cells: int) -> int:
    """Room for the margins, in an odd number of cache lines so that rows do not collide."""
    return 8 * (-(-(cells + 2 * MARGIN + WIDTH) // 8) | 1)


def stack(*shape: int, cleared: bool = True) -> Array:
    """An array whose rows start on cache lines."""
    return aligned(math.prod(shape[:-1]), shape[-1], cleared).reshape(shape)


def padded(rows: Array, varies: bool = True) -> Array:
    """Values for each cell in the columns of a tile, or one block of them if all are alike."""
    cells = rows.shape[-1]
    result = stack(*rows.shape[:-1], columns(cells) if varies else WIDTH, cleared=False)
    if varies:
        result[..., :MARGIN], result[..., MARGIN : MARGIN + cells] = rows[..., -1:], rows
    result[..., varies * (MARGIN + cells) :] = rows[..., -1:]
    return result


def shared_map(
    pool: ThreadPoolExecutor, threads: int, function: Callable[[Any], Any], items: list[Any]
) -> list[Any]:
    """`pool.map`, but the caller sleeps to the end. Waking it for each tile stalls the threads."""
    results, waiting = [None] * len(items), deque(enumerate(items))

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = function(item)

    try:
        for future in [pool.submit(work) for _ in range(threads)]:
            future.result()
    finally:
        waiting.clear()  # after Ctrl-C
    return results
