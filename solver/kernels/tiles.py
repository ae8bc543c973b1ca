"""Cutting the cells into tiles that stay in the cache for a batch of many steps.

Each tile is read with a halo as wide as a batch can reach, and only its own cells are written
back. So tiles are independent, and the result is the same on any number of threads. In each array
of a tile, cell i is column MARGIN + i, and the columns on either side are scratch.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from kershaw.solver.kernels.lane_types import DOUBLE_BYTES
from kershaw.solver.kernels.lanes import CACHE_LINE_BYTES, WIDTH, aligned
from kershaw.solver.moments.basis import Array, Indices

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_LINE_DOUBLES = CACHE_LINE_BYTES // DOUBLE_BYTES
MARGIN = _LINE_DOUBLES  # room for a ghost cell, with the first cell still at the start of a line

# A tile should fit a second-level cache. Smaller ones lose more in their halos than they gain.
_TILE_BYTES = 2**20
# Whatever its bytes, a tile is wide enough to outweigh its halo, and narrow enough that a large
# slab has tiles for several threads.
_LEAST_TILE_CELLS = 256
_MOST_TILE_CELLS = 16384
# Ctrl-C must wait while a kernel runs. So a call is this long at most, and a tile is narrow enough
# to take a few steps in that time.
_LONGEST_CALL_NANOSECONDS = 1e8
_STEPS_IN_LONGEST_CALL = 4
# What each tile costs in a batch beside its steps: Python, and copying each double in and out.
_PYTHON_NANOSECONDS = 2e5
_COPY_NANOSECONDS = 3
# Cells of a halo beyond the reach of a batch, as a margin of safety.
_SPARE_HALO_CELLS = 2


@dataclass(frozen=True)
class Work:
    """What a step asks of the machine. The costs are rough, and only set the sizes of tiles."""

    reach: int  # how many cells away a step is felt
    rows: int  # of the state
    cell_bytes: int  # the memory that a step touches, for each cell
    cell_nanoseconds: float
    wall_nanoseconds: float


@dataclass(frozen=True)
class Tile:
    """The own cells from `first` up to `last`, within those read, from `start` up to `end`.

    In a periodic slab, `start` and `end` may lie beyond its ends, and wrap around.
    """

    start: int
    first: int
    last: int
    end: int
    walls: tuple[bool, bool]  # whether each of its ends is an end of the slab
    total: int  # the cells of the slab

    @property
    def cells(self) -> int:
        """The number of cells that are read."""
        return self.end - self.start

    @property
    def index(self) -> Indices:
        """The number in the slab of each cell that is read."""
        return np.arange(self.start, self.end) % self.total

    @property
    def own(self) -> slice:
        """The own cells among those that are read."""
        return slice(self.first - self.start, self.last - self.start)


def cut(cells: int, wraps: bool, work: Work, most_steps: int) -> tuple[int, list[Tile]]:
    """The number of steps in a batch, and the tiles of a slab. It `wraps` if it is periodic."""
    count = _tile_count(cells, work)
    steps = _batch_steps(math.ceil(cells / count), work, has_halos=count > 1 or wraps)
    steps = max(min(steps, most_steps), 1)
    halo = steps * work.reach + _SPARE_HALO_CELLS

    tiles = []
    for first, last in pairwise(cells * k // count for k in range(count + 1)):
        start = first - halo
        end = last + halo
        walls = False, False
        if not wraps:
            start = max(start, 0)
            end = min(end, cells)
            walls = start == 0, end == cells
        tiles.append(Tile(start=start, first=first, last=last, end=end, walls=walls, total=cells))
    return steps, tiles


def _tile_count(cells: int, work: Work) -> int:
    """How many tiles of about the best width cover the cells."""
    fitting_cache = _TILE_BYTES / work.cell_bytes
    fitting_call = _LONGEST_CALL_NANOSECONDS / work.cell_nanoseconds / _STEPS_IN_LONGEST_CALL
    width = int(np.clip(min(fitting_cache, fitting_call), _LEAST_TILE_CELLS, _MOST_TILE_CELLS))
    return max(round(cells / width), 1)


def _batch_steps(width: int, work: Work, has_halos: bool) -> int:
    """The best number of steps in a batch, for tiles of `width` own cells."""
    step_nanoseconds = work.cell_nanoseconds * width + work.wall_nanoseconds
    steps = int(_LONGEST_CALL_NANOSECONDS / step_nanoseconds)
    if not has_halos:
        return steps
    # Two halos cost 2 × reach × steps² cell steps. A step is cheapest if that equals the overhead.
    overhead = _PYTHON_NANOSECONDS + _COPY_NANOSECONDS * width * work.rows
    return min(steps, int((overhead / (2 * work.reach * work.cell_nanoseconds)) ** 0.5))


def columns(cells: int) -> int:
    """The columns of an array for so many cells, with its margins and a last, partial block."""
    lines = math.ceil((cells + 2 * MARGIN + WIDTH) / _LINE_DOUBLES)
    if lines % 2 == 0:  # with an odd number, the rows of a block fall into different cache sets
        lines += 1
    return lines * _LINE_DOUBLES


def stack(*shape: int, cleared: bool = True) -> Array:
    """An array of any rank whose rows start on cache lines."""
    return aligned(math.prod(shape[:-1]), shape[-1], cleared).reshape(shape)


def padded(rows: Array, varies: bool = True) -> Array:
    """Values […, cell] in the columns of a tile, or as one block if they do not vary by cell.

    The margins repeat the last cell, so that lanes beyond the cells compute with valid data.
    """
    *leading, cells = rows.shape
    last_cell = rows[..., -1:]
    if not varies:
        result = stack(*leading, WIDTH, cleared=False)
        result[...] = last_cell
        return result
    result = stack(*leading, columns(cells), cleared=False)
    result[..., :MARGIN] = last_cell
    result[..., MARGIN : MARGIN + cells] = rows
    result[..., MARGIN + cells :] = last_cell
    return result


def shared_map(
    pool: ThreadPoolExecutor, threads: int, function: Callable[[Item], Answer], items: list[Item]
) -> list[Answer]:
    """`pool.map`, but the caller sleeps to the end. Waking it for each tile stalls the threads."""
    waiting = deque(enumerate(items))
    answers: dict[int, Answer] = {}

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            answers[index] = function(item)

    try:
        for future in [pool.submit(work) for _ in range(threads)]:
            future.result()
    finally:
        waiting.clear()  # after Ctrl-C, the threads start no more items
    return [answers[index] for index in range(len(items))]
