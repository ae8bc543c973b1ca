"""Closures for kernels. Each fills row N + 1 of one block of cells from its rows 0 … N.

Every closure is a callback with the arguments of `_closure_callback`. One that is a formula is also
an inline closure, which a kernel can compile into itself: a `Namespace` with the functions
`next_moment(block)` and `schur(block)`, whose name stands for their code in the cache.
"""

import hashlib
from types import ModuleType
from typing import Protocol

import numpy as np

from kershaw.solver.kernels.compiler import (
    Namespace,
    call,
    callback,
    for_lanes,
    helper,
    kernel,
    once,
    signature_of,
)
from kershaw.solver.kernels.lanes import WIDTH, aligned, block, block_at, lanes, maximum
from kershaw.solver.kernels.values import Address, Callback, Kernel, Matrix, Pointer, Vector
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.sets import RealizableSet


def _closure_callback(
    state: Pointer, memory: Pointer, stride: int, order: int, cells: int, table: Pointer
) -> None:
    """The arguments of a closure's callback.

    `state` is the block of moments, and `memory` that of the rows which the closure keeps from step
    to step. The rows of both lie `stride` doubles apart. Only the first `cells` lanes count, if
    there are more. `table` holds the closure's constants.
    """


SIGNATURE = signature_of(_closure_callback)
_LEAST_VACANCY = 1e-16  # a smaller fraction of holes is rounding

# The inline closure of P_N, whose moment N + 1 is zero.
ZERO = Namespace("zero", next_moment=helper(lambda _c: lanes(0.0)))


class CallbackWithTable(Protocol):
    """What `close_all` needs of a compiled closure."""

    @property
    def callback(self) -> Callback: ...
    @property
    def table(self) -> Array: ...


@once
def generated(module: ModuleType, source: str) -> Namespace:
    """The inline closure of a generated module with this source text."""
    name = hashlib.sha256(source.encode()).hexdigest()
    compiled = for_lanes(module)
    return Namespace(name, next_moment=compiled.chebyshev_next_moment, schur=compiled.schur)


@once
def check_only(realizable_set: RealizableSet) -> Namespace:
    """What `as_check` takes where the real closure runs apart from the check of a set."""
    schur = for_lanes(realizable_set.recursion).schur
    return Namespace(
        f"check {realizable_set.statistics}", next_moment=ZERO.next_moment, schur=schur
    )


@once
def as_callback(inline: Namespace) -> Callback:
    """The callback of an inline closure."""

    def close(
        state: Pointer, _memory: Pointer, stride: int, order: int, _cells: int, _table: Pointer
    ) -> None:
        c = block_at(state, stride, order + 1)
        c[order + 1] = inline.next_moment(c)

    return callback(close, SIGNATURE, inline.__name__)


@once
def as_check(inline: Namespace, realizable_set: RealizableSet) -> Callback:
    """A callback that closes, and puts into row N + 2 a number that is positive inside the set.

    That is the radius of the bounds on moment N + 1. Under a ceiling on ψ it is divided by the
    fraction of holes, so that an isotropic state has about the same radius per particle in any set.
    """
    greatest_density = realizable_set.greatest_density

    def check(
        state: Pointer, _memory: Pointer, stride: int, order: int, _cells: int, _table: Pointer
    ) -> None:
        c = block_at(state, stride, order + 1)
        # Both are found before either is stored, so that the compiler can share their work.
        next_moment = inline.next_moment(c)
        radius = inline.schur(c)[2]
        if greatest_density < np.inf:
            radius = radius / maximum(1 - c[0] / greatest_density, _LEAST_VACANCY)
        c[order + 1] = next_moment
        c[order + 2] = radius

    return callback(check, SIGNATURE, inline.__name__)


@helper
def close_rows(
    address: Address, table: Vector, state: Matrix, memory: Matrix, first: int, end: int
) -> None:
    """Fill the last row of `state` [moment, column], in the columns from `first` up to `end`."""
    rows, stride = state.shape
    order = rows - 2
    for column in range(first, end, WIDTH):
        cells = end - column
        call(address, (block(state, column), block(memory, column), stride, order, cells, table))


@once
def batch_kernel() -> Kernel:
    """The kernel by which Python runs `close_rows` on the first columns of an array."""

    def close(address: Address, table: Vector, state: Matrix, memory: Matrix, cells: int) -> None:
        close_rows(address, table, state, memory, 0, cells)

    return kernel(close, signature_of(close))


def close_all(compiled: CallbackWithTable, c: Array, memory_rows: int) -> tuple[Array, Array]:
    """Moment N + 1 for c [moment, cell], and the memory [row, cell] that a cold start leaves."""
    known_rows, cells = c.shape
    whole_blocks = cells + -cells % WIDTH
    rows = aligned(known_rows + 1 + memory_rows, whole_blocks)
    state, memory = np.split(rows, [known_rows + 1])
    state[:known_rows, :cells] = c
    batch_kernel()(compiled.callback.address, compiled.table, state, memory, cells)
    return state[-1, :cells], memory[:, :cells]
