"""Vector arithmetic for kernels: a value of `Lanes` holds WIDTH cells, and acts like a float.

The generated closures are written for one cell. Compiled for lanes they are vectorised across
cells by construction, whatever their length and loops, and every cell gets the same rounding.
A `Block` is WIDTH neighbouring columns of a 2-D array; `block[n]` reads or writes its row n,
without a check of bounds. Lanes have no comparisons. A condition is lanes that are positive where
it holds, and `select` takes the place of `if`.

These functions exist in compiled code only. `lane_types.py` has the types and their operators.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kershaw.solver.kernels import lane_types
from kershaw.solver.kernels.lane_types import (
    BLOCK,
    DOUBLE,
    DOUBLE_BYTES,
    INDEX,
    LANES,
    STRIDE,
    VECTOR,
    Builder,
    Context,
    Emitter,
    Lowering,
    NumbaType,
    Signature,
    TypingContext,
    Value,
    call_named,
    constant,
    halves,
    llvm_function,
    new_block,
    on_vectors,
    row_start,
)
from kershaw.solver.kernels.values import Block, Lanes
from kershaw.solver.moments.basis import Array

WIDTH = lane_types.WIDTH
PROCESSOR = lane_types.PROCESSOR
CACHE_LINE_BYTES = 64

_MOST_STACK_ROWS = 104  # of a block from `zeros`: enough for order 100
# The layout of a double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023

# What the definition of an intrinsic returns, when Numba calls it with the types of its arguments.
Definition: TypeAlias = tuple[Signature, Lowering]


def _block_intrinsic(define: Callable[..., Definition]) -> Callable[..., Block]:
    """A function that gives a block. Kernels call it without the first argument of `define`."""
    function: Callable[..., Block] = intrinsic(define)
    return function


@_block_intrinsic
def block(_typing: TypingContext, array: NumbaType, column: NumbaType) -> Definition:
    """The block of a C-ordered 2-D array that starts at a column."""

    def lower(context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        members = context.make_array(array)(context, builder, values[0])
        rows, stride = cgutils.unpack_tuple(builder, members.shape)
        return new_block(builder, builder.gep(members.data, [values[1]]), stride, rows)

    return BLOCK(array, types.intp), lower


@_block_intrinsic
def block_at(
    _typing: TypingContext, pointer: NumbaType, stride: NumbaType, rows: NumbaType
) -> Definition:
    """The block at a pointer, whose rows lie `stride` doubles apart."""

    def lower(_context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        return new_block(builder, *values)

    return BLOCK(pointer, types.intp, types.intp), lower


@_block_intrinsic
def part(
    _typing: TypingContext,
    whole: NumbaType,
    first_row: NumbaType,
    rows: NumbaType,
    shift: NumbaType,
) -> Definition:
    """Some rows of a block, moved `shift` cells to the right."""

    def lower(_context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        whole, first_row, rows, shift = values
        data = builder.gep(row_start(builder, whole, first_row), [shift])
        return new_block(builder, data, builder.extract_value(whole, STRIDE), rows)

    return BLOCK(BLOCK, types.intp, types.intp, types.intp), lower


@_block_intrinsic
def zeros(_typing: TypingContext, like: NumbaType, rows: NumbaType) -> Definition:
    """A block of zeros on the stack. It must not be read after its function has returned.

    `like` is not used. It is there because generated code calls `zeros` in this way.
    """

    def lower(_context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        _like, rows = values
        with builder.goto_entry_block():  # once for each call of the function, even in a loop
            data = builder.alloca(DOUBLE, _MOST_STACK_ROWS * WIDTH)
            data.align = CACHE_LINE_BYTES
        cgutils.memset(builder, data, builder.mul(rows, INDEX(DOUBLE_BYTES * WIDTH)), 0)
        return new_block(builder, data, INDEX(WIDTH), rows)

    return BLOCK(like, types.intp), lower


def _lanewise(emit: Emitter, arguments: int) -> Callable[..., Lanes]:
    """A function that gives lanes, from so many arguments that are lanes or numbers."""
    lower = on_vectors(emit)
    definitions = {  # Numba reads the number of arguments from the definition's own signature
        1: lambda _typing, a: (LANES(a), lower),
        2: lambda _typing, a, b: (LANES(a, b), lower),
        3: lambda _typing, a, b, c: (LANES(a, b, c), lower),
    }
    function: Callable[..., Lanes] = intrinsic(definitions[arguments])
    return function


def _from_c_library(name: str, arguments: int = 1) -> Callable[..., Lanes]:
    """A function of the C library, which is called for one lane after another."""

    def emit(builder: Builder, *vectors: Value) -> Value:
        result = VECTOR(None)
        for lane in map(INDEX, range(WIDTH)):
            scalars = [builder.extract_element(vector, lane) for vector in vectors]
            value = call_named(builder, name, DOUBLE, *scalars)
            result = builder.insert_element(result, value, lane)
        return result

    return _lanewise(emit, arguments)


def _maximum(builder: Builder, x: Value, y: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _minimum(builder: Builder, x: Value, y: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _select(builder: Builder, condition: Value, if_positive: Value, otherwise: Value) -> Value:
    is_positive = builder.fcmp_ordered(">", condition, constant(0.0))
    return builder.select(is_positive, if_positive, otherwise)


def _power_of_two(builder: Builder, x: Value) -> Value:
    """Adding 2^52 puts a whole number into the lowest bits, and a shift makes it the exponent."""
    integers = ir.VectorType(INDEX, WIDTH)
    biased = builder.fadd(x, constant(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
    bits = builder.shl(builder.bitcast(biased, integers), integers([_MANTISSA_BITS] * WIDTH))
    return builder.bitcast(bits, VECTOR)


def _total(builder: Builder, x: Value) -> Value:
    while x.type.count > 1:
        x = builder.fadd(*halves(builder, x))
    return builder.extract_element(x, INDEX(0))


lanes = _lanewise(lambda _builder, x: x, 1)  # a number in all lanes
maximum = _lanewise(_maximum, 2)  # the second argument if either is NaN
minimum = _lanewise(_minimum, 2)
select = _lanewise(_select, 3)  # select(x, a, b) is a where x > 0, and b elsewhere
sqrt = _lanewise(llvm_function("sqrt"), 1)
rint = _lanewise(llvm_function("rint"), 1)  # the nearest whole number
power_of_two = _lanewise(_power_of_two, 1)  # 2^x, for whole numbers from −1022 to 1023
log1p = _from_c_library("log1p")
# The sum of all lanes.
total: Callable[[Lanes], float] = intrinsic(
    lambda _typing, x: (types.float64(x), on_vectors(_total))
)

# What stands for `np` in a generated module.
_ELEMENTARY = "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"
NUMPY = {
    "maximum": maximum,
    "minimum": minimum,
    "sqrt": sqrt,
    "power": _from_c_library("pow", 2),
    **{name: _from_c_library(name) for name in _ELEMENTARY},
}


def aligned(rows: int, columns: int, cleared: bool = True) -> Array:
    """An array whose rows start on cache lines. `columns` must fill whole lines."""
    allocate = np.zeros if cleared else np.empty
    memory = allocate(rows * columns + CACHE_LINE_BYTES // DOUBLE_BYTES)
    skipped = (-memory.ctypes.data % CACHE_LINE_BYTES) // DOUBLE_BYTES
    return memory[skipped : skipped + rows * columns].reshape(rows, columns)
