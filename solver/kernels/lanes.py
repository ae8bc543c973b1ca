"""Vector arithmetic for Numba: one value holds WIDTH cells, and acts like a float.

The generated closures are written for one cell. Compiled for this type they are vectorised across
cells by construction, whatever their length and loops, and every cell gets the same rounding.
A `Block` is WIDTH neighbouring columns of a 2-D array; `block[n]` reads or writes its row n.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

PROCESSOR = config.CPU_NAME or binding.get_host_cpu_name()
FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Two registers for each value: one would leave the pipes idle, and four would spill.
WIDTH = 16 if "+avx512f" in FEATURES else 8
_MAX_ROWS = 104  # of a work array on the stack: enough for order 100

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_BLOCK = ir.LiteralStructType([_DOUBLE.as_pointer(), _INDEX, _INDEX])  # data, stride, rows

Emit = Callable[..., Any]


class LanesType(types.Type):  # type: ignore[misc]
    """WIDTH doubles."""

    def unify(self, _context: Any, other: Any) -> Any:
        """A sum may start as the number 0."""
        return self if isinstance(other, types.Number) else None


class BlockType(types.Type):  # type: ignore[misc]
    """Rows of WIDTH doubles in memory."""


LANES, BLOCK = LanesType("Lanes"), BlockType("Block")
register_model(LanesType)(lambda manager, t: models.PrimitiveModel(manager, t, _VECTOR))
register_model(BlockType)(lambda manager, t: models.PrimitiveModel(manager, t, _BLOCK))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
def _broadcast(context: Any, builder: Any, kind: Any, _lanes: Any, value: Any) -> Any:
    return _vector(context, builder, value, kind)


def _lower(emit: Emit) -> Emit:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    return generate


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _llvm(name: str) -> Emit:
    return lambda builder, *x: _call(builder, f"llvm.{name}.v{WIDTH}f64", _VECTOR, *x)


def _arithmetic(name: str) -> Emit:
    return lambda builder, *x: getattr(builder, name)(*x, flags=["contract"])


def _operator(function: Any, emit: Emit, arity: int) -> None:
    def typed(*kinds: Any) -> Any:
        numeric = all(kind == LANES or isinstance(kind, types.Number) for kind in kinds)
        return LANES if numeric and LANES in kinds else None

    typer = (lambda a: typed(a)) if arity == 1 else (lambda a, b: typed(a, b))
    type_callable(function)(lambda _context: typer)
    mixed = [(LanesType, types.Number), (types.Number, LanesType)] if arity == 2 else []
    for kinds in [(LanesType,) * arity, *mixed]:
        lower_builtin(function, *kinds)(_lower(emit))


def _quotient(builder: Any, x: Any, y: Any) -> Any:
    """With only 16 registers, LLVM would finish one half of a long formula before the other.

    Each half then waits for its divisions alone. An empty statement on both keeps them in step.
    """
    if WIDTH == 8 and "+avx2" in FEATURES:
        halves = _halves(builder, y)
        kinds = [half.type for half in halves]
        both = builder.asm(
            ir.FunctionType(ir.LiteralStructType(kinds), kinds), "", "=x,=x,0,1", halves, False
        )
        both.attributes.add("readnone")  # so that equal quotients are still shared
        y = builder.shuffle_vector(
            *(builder.extract_value(both, i) for i in (0, 1)), _run(0, WIDTH)
        )
    return _arithmetic("fdiv")(builder, x, y)


def _run(first: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(32), count)([*range(first, first + count)])


def _halves(builder: Any, x: Any) -> list[Any]:
    half = x.type.count // 2
    return [builder.shuffle_vector(x, x, _run(first, half)) for first in (0, half)]


for _name in "add", "sub", "mul", "truediv":
    _emit = _quotient if _name == "truediv" else _arithmetic(f"f{_name}")
    _operator(getattr(operator, _name), _emit, 2)
    _operator(getattr(operator, f"i{_name}"), _emit, 2)
lower_builtin(operator.truediv, LanesType, types.Integer)(  # a divisor in a formula is a constant
    _lower(lambda b, x, y: _arithmetic("fmul")(b, x, b.fdiv(_VECTOR([1.0] * WIDTH), y)))
)
_operator(operator.neg, _arithmetic("fneg"), 1)
_operator(abs, _llvm("fabs"), 1)


def _method(function: Any, kinds: tuple[Any, ...], result: Any) -> Callable[[Emit], None]:
    """Give a Python operator a meaning for one tuple of argument types."""

    def typed(*given: Any) -> Any:
        return result if len(given) == len(kinds) and all(map(isinstance, given, kinds)) else None

    typers = [lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c)]
    type_callable(function)(lambda _context: typers[len(kinds) - 1])
    return lambda emit: lower_builtin(function, *kinds)(emit)


@_method(operator.pow, (LanesType, types.Integer), LANES)
def _integer_power(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    base, exponent = values[0], builder.trunc(values[1], ir.IntType(32))
    square = builder.icmp_signed("==", exponent, exponent.type(2))  # folded; it can be contracted
    power = _call(builder, f"llvm.powi.v{WIDTH}f64.i32", _VECTOR, base, exponent)
    return builder.select(square, _arithmetic("fmul")(builder, base, base), power)


def _row(builder: Any, block: Any, index: Any) -> Any:
    offset = builder.mul(builder.extract_value(block, 1), index)
    start = builder.gep(builder.extract_value(block, 0), [offset])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _block(builder: Any, *members: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, members)


@_method(operator.getitem, (BlockType, types.Integer), LANES)
def _load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.load(_row(builder, *values), align=8)


@_method(operator.setitem, (BlockType, types.Integer, types.Type), types.none)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _vector(context, builder, values[2], signature.args[2])
    builder.store(value, _row(builder, *values[:2]), align=8)
    return context.get_dummy_value()


@_method(len, (BlockType,), types.intp)
def _rows(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 2)


@intrinsic  # type: ignore[untyped-decorator]
def block(_context: Any, array: Any, column: Any) -> Any:
    """The block of a C-ordered 2-D array that starts at a column."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.make_array(signature.args[0])(context, builder, values[0])
        rows, stride = cgutils.unpack_tuple(builder, held.shape)
        return _block(builder, builder.gep(held.data, [values[1]]), stride, rows)

    return BLOCK(array, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def block_at(_context: Any, pointer: Any, stride: Any, rows: Any) -> Any:
    """The block at a pointer, whose rows lie `stride` doubles apart."""
    return BLOCK(pointer, types.intp, types.intp), lambda _c, builder, _s, x: _block(builder, *x)


@intrinsic  # type: ignore[untyped-decorator]
def part(_context: Any, whole: Any, first_row: Any, rows: Any, shift: Any) -> Any:
    """Some rows of a block, moved `shift` cells to the right."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = builder.bitcast(_row(builder, *values[:2]), _DOUBLE.as_pointer())
        stride = builder.extract_value(values[0], 1)
        return _block(builder, builder.gep(start, [values[3]]), stride, values[2])

    return BLOCK(BLOCK, types.intp, types.intp, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def zeros(_context: Any, like: Any, rows: Any) -> Any:
    """A block of zeros on the stack. It must not be read after its function has returned."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(_DOUBLE, _MAX_ROWS * WIDTH)
            memory.align = 64
        cgutils.memset(builder, memory, builder.mul(values[1], _INDEX(8 * WIDTH)), 0)
        return _block(builder, memory, _INDEX(WIDTH), values[1])

    return BLOCK(like, types.intp), generate


def _function(emit: Emit, arity: int, result: Any = LANES) -> Any:
    typers = [
        lambda _context, a: (result(a), _lower(emit)),
        lambda _context, a, b: (result(a, b), _lower(emit)),
        lambda _context, a, b, c: (result(a, b, c), _lower(emit)),
    ]
    return intrinsic(typers[arity - 1])


def _libm(name: str) -> Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        result = _VECTOR(None)
        for lane in map(_INDEX, range(WIDTH)):
            value = _call(
                builder, name, _DOUBLE, *(builder.extract_element(x, lane) for x in vectors)
            )
            result = builder.insert_element(result, value, lane)
        return result

    return emit


def _power_of_two(builder: Any, x: Any) -> Any:
    integers = ir.VectorType(_INDEX, WIDTH)
    biased = builder.bitcast(builder.fadd(x, _VECTOR([2.0**52 + 1023] * WIDTH)), integers)
    return builder.bitcast(builder.shl(biased, integers([52] * WIDTH)), _VECTOR)


def _total(builder: Any, x: Any) -> Any:
    while x.type.count > 1:
        x = builder.fadd(*_halves(builder, x))
    return builder.extract_element(x, _INDEX(0))


lanes = _function(lambda _builder, x: x, 1)
maximum = _function(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), 2)
minimum = _function(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), 2)
select = _function(lambda b, x, y, z: b.select(b.fcmp_ordered(">", x, _VECTOR(None)), y, z), 3)
sqrt = _function(_llvm("sqrt"), 1)
rint = _function(_llvm("rint"), 1)
log1p = _function(_libm("log1p"), 1)
power_of_two = _function(_power_of_two, 1)  # of whole numbers from −1022 to 1023
total = _function(_total, 1, types.float64)

# What stands for `np` in a generated module.
NUMPY = {"maximum": maximum, "sqrt": sqrt, "power": _function(_libm("pow"), 2)} | {
    name: _function(_libm(name), 1)
    for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
}


def aligned(rows: int, columns: int, cleared: bool = True) -> np.ndarray:
    """Rows that start on cache lines. `columns` is a multiple of 8."""
    memory = (np.zeros if cleared else np.empty)(rows * columns + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)
