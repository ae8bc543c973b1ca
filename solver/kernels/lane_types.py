"""Numba's types for `Lanes` and `Block`, and the LLVM instructions of their operators.

Kernels need nothing from here: `lanes.py` has the functions that they call. Numba learns an
operation in two halves. A typer gives the type of the result for the types of the arguments, and a
lowering writes the instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import binding, ir
from numba import types
from numba.core import base, cgutils, codegen, config, typing
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

Builder: TypeAlias = ir.IRBuilder  # appends instructions to the function that is being compiled
Value: TypeAlias = ir.Value  # the result of an instruction
Context: TypeAlias = base.BaseContext  # knows how Numba's types are laid out in LLVM
TypingContext: TypeAlias = typing.Context
NumbaType: TypeAlias = types.Type
Signature: TypeAlias = typing.Signature  # the types of the result and of the arguments
Lowering: TypeAlias = Callable[[Context, Builder, Signature, Sequence[Value]], Value]
Emitter: TypeAlias = Callable[..., Value]  # a simpler lowering: (builder, *vectors) to the result

PROCESSOR: str = config.CPU_NAME or binding.get_host_cpu_name()
FEATURES: str = (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
# Two registers for each value: one would leave the pipes idle, and four would spill.
WIDTH = 16 if "+avx512f" in FEATURES else 8
DOUBLE_BYTES = 8

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, WIDTH)
_INT32 = ir.IntType(32)

# A block is a structure of three members: its first double, the doubles from one row to the next,
# and the number of rows.
_BLOCK_STRUCTURE = ir.LiteralStructType([DOUBLE.as_pointer(), INDEX, INDEX])
DATA, STRIDE, ROWS = range(3)


class LanesType(types.Type):  # type: ignore[misc]
    """Numba's type of WIDTH doubles in registers."""

    def unify(self, _context: TypingContext, other: NumbaType) -> NumbaType | None:
        """A variable that holds a number or lanes is lanes, so that a sum may start as 0."""
        return self if isinstance(other, types.Number) else None


class BlockType(types.Type):  # type: ignore[misc]
    """Numba's type of rows of WIDTH doubles in memory."""


LANES = LanesType("Lanes")
BLOCK = BlockType("Block")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(BlockType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _BLOCK_STRUCTURE)
)


# Writing instructions.


def constant(number: float) -> Value:
    """A number in all lanes."""
    return VECTOR([number] * WIDTH)


def as_vector(context: Context, builder: Builder, value: Value, kind: NumbaType) -> Value:
    """Lanes as they are, or a number copied into all lanes."""
    if kind == LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(None), scalar, INDEX(0))
    return builder.shuffle_vector(first, first, _lane_numbers([0] * WIDTH))


def on_vectors(emit: Emitter) -> Lowering:
    """The lowering that makes vectors of all arguments, and hands them to `emit`."""

    def lower(
        context: Context, builder: Builder, signature: Signature, values: Sequence[Value]
    ) -> Value:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, value, kind) for value, kind in pairs))

    return lower


def call_named(builder: Builder, name: str, result: ir.Type, *values: Value) -> Value:
    """Call a function of LLVM or of the C library."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def llvm_function(name: str) -> Emitter:
    """One of LLVM's own functions of vectors, such as "sqrt"."""
    return lambda builder, *x: call_named(builder, f"llvm.{name}.v{WIDTH}f64", VECTOR, *x)


def halves(builder: Builder, x: Value) -> list[Value]:
    """The lower and the upper half of a vector."""
    count = x.type.count
    ranges = range(count // 2), range(count // 2, count)
    return [builder.shuffle_vector(x, x, _lane_numbers(half)) for half in ranges]


def new_block(builder: Builder, data: Value, stride: Value, rows: Value) -> Value:
    """A block from its members."""
    return cgutils.make_anonymous_struct(builder, (data, stride, rows))


def row_start(builder: Builder, block: Value, row: Value) -> Value:
    """The pointer to the first double in a row of a block."""
    offset = builder.mul(builder.extract_value(block, STRIDE), row)
    return builder.gep(builder.extract_value(block, DATA), [offset])


def _lane_numbers(numbers: Sequence[int]) -> Value:
    return ir.VectorType(_INT32, len(numbers))(list(numbers))


# The arithmetic of lanes.


def _instruction(name: str) -> Emitter:
    """An arithmetic instruction. LLVM may contract a product and a sum, but never reorders."""
    return lambda builder, *x: getattr(builder, name)(*x, flags=["contract"])


_multiply = _instruction("fmul")


def _divide(builder: Builder, x: Value, y: Value) -> Value:
    """x/y, with the two registers of the divisor tied together on processors with AVX2.

    With only 16 registers, LLVM would finish one half of a long formula before the other. Each half
    then waits for its divisions alone. An empty assembly statement on both keeps them in step.
    """
    if WIDTH == 8 and "+avx2" in FEATURES:
        registers = halves(builder, y)
        kinds = [register.type for register in registers]
        statement = ir.FunctionType(ir.LiteralStructType(kinds), kinds)
        tied = builder.asm(statement, "", "=x,=x,0,1", registers, side_effect=False)
        tied.attributes.add("readnone")  # so that equal quotients are still shared
        lower = builder.extract_value(tied, 0)
        upper = builder.extract_value(tied, 1)
        y = builder.shuffle_vector(lower, upper, _lane_numbers(range(WIDTH)))
    return _instruction("fdiv")(builder, x, y)


def _divide_by_integer(builder: Builder, x: Value, y: Value) -> Value:
    """x × (1/y). An integer divisor in a formula is a constant, so LLVM folds its reciprocal."""
    return _multiply(builder, x, builder.fdiv(constant(1.0), y))


def _define_unary(function: Callable[..., object], emit: Emitter) -> None:
    """Give a Python operator its meaning for lanes."""
    type_callable(function)(lambda _context: lambda x: LANES if x == LANES else None)
    lower_builtin(function, LanesType)(on_vectors(emit))


def _define_binary(function: Callable[..., object], emit: Emitter) -> None:
    """Give a Python operator its meaning for lanes with lanes, or with a number on either side."""

    def typer(x: NumbaType, y: NumbaType) -> NumbaType | None:
        numeric = all(isinstance(kind, LanesType | types.Number) for kind in (x, y))
        return LANES if numeric and LANES in (x, y) else None

    type_callable(function)(lambda _context: typer)
    for kinds in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        lower_builtin(function, *kinds)(on_vectors(emit))


def _integer_power(
    _context: Context, builder: Builder, _signature: Signature, values: Sequence[Value]
) -> Value:
    """x**n. A square is a plain product, which can be contracted with a sum."""
    x = values[0]
    exponent = builder.trunc(values[1], _INT32)
    is_square = builder.icmp_signed("==", exponent, _INT32(2))  # folded for a constant exponent
    power = call_named(builder, f"llvm.powi.v{WIDTH}f64.i32", VECTOR, x, exponent)
    return builder.select(is_square, _multiply(builder, x, x), power)


def _broadcast(
    context: Context, builder: Builder, kind: NumbaType, _target: NumbaType, value: Value
) -> Value:
    return as_vector(context, builder, value, kind)


# The rows of a block: block[n], block[n] = x and len(block).


def _row_pointer(builder: Builder, block: Value, row: Value) -> Value:
    return builder.bitcast(row_start(builder, block, row), VECTOR.as_pointer())


def _load_row(
    _context: Context, builder: Builder, _signature: Signature, values: Sequence[Value]
) -> Value:
    block, row = values
    return builder.load(_row_pointer(builder, block, row), align=DOUBLE_BYTES)


def _store_row(
    context: Context, builder: Builder, signature: Signature, values: Sequence[Value]
) -> Value:
    block, row, value = values
    vector = as_vector(context, builder, value, signature.args[2])
    builder.store(vector, _row_pointer(builder, block, row), align=DOUBLE_BYTES)
    return context.get_dummy_value()


def _count_rows(
    _context: Context, builder: Builder, _signature: Signature, values: Sequence[Value]
) -> Value:
    return builder.extract_value(values[0], ROWS)


def _define(
    function: Callable[..., object], kinds: tuple[type, ...], result: NumbaType, lowering: Lowering
) -> None:
    """Give a Python operator its meaning for one tuple of argument types."""

    def result_for(*given: NumbaType) -> NumbaType | None:
        return result if all(map(isinstance, given, kinds)) else None

    typers = {  # Numba reads the number of arguments from the typer's own signature
        1: lambda a: result_for(a),
        2: lambda a, b: result_for(a, b),
        3: lambda a, b, c: result_for(a, b, c),
    }
    type_callable(function)(lambda _context: typers[len(kinds)])
    lower_builtin(function, *kinds)(lowering)


lower_cast(types.Number, LanesType)(_broadcast)
for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, _instruction("fadd")),
    (operator.sub, operator.isub, _instruction("fsub")),
    (operator.mul, operator.imul, _multiply),
    (operator.truediv, operator.itruediv, _divide),
):
    _define_binary(_plain, _emit)
    _define_binary(_in_place, _emit)
lower_builtin(operator.truediv, LanesType, types.Integer)(on_vectors(_divide_by_integer))
_define_unary(operator.neg, _instruction("fneg"))
_define_unary(abs, llvm_function("fabs"))
_define(operator.pow, (LanesType, types.Integer), LANES, _integer_power)
_define(operator.getitem, (BlockType, types.Integer), LANES, _load_row)
_define(operator.setitem, (BlockType, types.Integer, types.Type), types.none, _store_row)
_define(len, (BlockType,), types.intp, _count_rows)
