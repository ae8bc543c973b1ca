"""Closures as callbacks: each fills row N + 1 of one block of cells from its rows 0 … N."""

import hashlib
from types import ModuleType
from typing import Any

import numpy as np
from numba import types

from kershaw.generated import looped
from kershaw.solver.kernels.compiler import (
    ARRAY,
    POINTER,
    Namespace,
    call,
    callback,
    for_lanes,
    helper,
    kernel,
    once,
)
from kershaw.solver.kernels.lanes import WIDTH, aligned, block, block_at, lanes
from kershaw.solver.moments.basis import Array

# The moments, the closure's own rows of memory, the stride of both, the order, the number of cells
# that count, and the closure's table of constants.
SIGNATURE = types.void(POINTER, POINTER, types.intp, types.intp, types.intp, POINTER)

# An inline closure is a namespace with `next_moment(block)`. Its name stands for its code.
ZERO = Namespace("zero", next_moment=helper(lambda _c: lanes(0.0)))
CHECK_ONLY = Namespace("check", next_moment=ZERO.next_moment, schur=for_lanes(looped).schur)


@once
def generated(module: ModuleType, source: str) -> Namespace:
    """The inline closure of a generated module with this source text."""
    name = hashlib.sha256(source.encode()).hexdigest()
    compiled = for_lanes(module)
    return Namespace(name, next_moment=compiled.chebyshev_next_moment, schur=compiled.schur)


@once
def as_callback(inline: Any) -> Any:
    """An inline closure as a callback."""

    def close(state: Any, _memory: Any, stride: int, order: int, _cells: int, _table: Any) -> None:
        c = block_at(state, stride, order + 1)
        c[order + 1] = inline.next_moment(c)

    return callback(close, SIGNATURE, inline.__name__)


@once
def as_check(inline: Any) -> Any:
    """A callback that closes, and puts into row N + 2 a number that is positive inside the set."""

    def check(state: Any, _memory: Any, stride: int, order: int, _cells: int, _table: Any) -> None:
        c = block_at(state, stride, order + 1)
        last, radius = inline.next_moment(c), inline.schur(c)[2]  # the compiler shares their work
        c[order + 1], c[order + 2] = last, radius

    return callback(check, SIGNATURE, inline.__name__)


@helper
def close_rows(address: int, table: Any, state: Any, memory: Any, first: int, end: int) -> None:
    """Fill the last row of `state` in the columns from `first` to `end`."""
    rows, stride = state.shape
    for i in range(first, end, WIDTH):
        call(address, (block(state, i), block(memory, i), stride, rows - 2, end - i, table))


@once
def batch_kernel() -> Any:
    """`close_rows` from column 0, for Python."""

    def close(address: int, table: Any, state: Any, memory: Any, cells: int) -> None:
        close_rows(address, table, state, memory, 0, cells)

    return kernel(close, types.void(types.intp, ARRAY[1], ARRAY[2], ARRAY[2], types.intp))


def close_all(compiled: Any, c: Array, memory_rows: int) -> tuple[Array, Array]:
    """Moment N + 1 of each column of c, and the memory that a cold start leaves."""
    rows, cells = c.shape
    both = aligned(rows + 1 + memory_rows, cells + -cells % WIDTH)
    both[:rows, :cells] = c
    state, memory = np.split(both, [rows + 1])
    batch_kernel()(compiled.callback.address, compiled.table, state, memory, cells)
    return state[-1, :cells], memory[:, :cells]
