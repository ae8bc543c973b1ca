"""Numbers that write down what is done to them, as LLVM's vector instructions.

Running a formula once on `Traced` numbers leaves straight-line code for WIDTH states at a time.
Nothing is reordered or fused, so arithmetic and square roots round exactly as in NumPy.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

from kershaw.solver.pointwise.floats import ELEMENTARY

WIDTH = 16  # several registers for each number, so that the core has work while it divides
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
# LLVM needs a second or two for so many. Beyond that, its time grows much faster than the code.
_MOST_INSTRUCTIONS = 10_000


class TooLongError(Exception):
    """A formula has more operations than LLVM compiles in a reasonable time."""


class Traced(NDArrayOperatorsMixin):
    """One number, or one truth value, for each of WIDTH states.

    Python's operators, NumPy's elementary functions and `np.where` append to the builder.
    """

    def __init__(self, builder: ir.IRBuilder, vector: ir.Value) -> None:
        self.builder = builder
        self.vector = vector

    def __array_ufunc__(self, ufunc: Any, _method: str, *operands: Any, **_out: Any) -> "Traced":
        return self._apply(_INSTRUCTIONS[ufunc], operands)

    def __array_function__(self, function: Any, _types: Any, operands: Any, _: Any) -> "Traced":
        return self._apply(_INSTRUCTIONS[function], operands)

    def __pow__(self, exponent: Any) -> "Traced":
        """A whole power, as a product. Generated code calls `np.power` for the others."""
        return self._apply(partial(_whole_power, exponent=exponent), [self])

    def __bool__(self) -> bool:
        raise TypeError("a formula must choose with np.where, since the states differ")

    def _apply(self, write: Callable[..., ir.Value], operands: Any) -> "Traced":
        require_short(self.builder.function)
        return Traced(self.builder, write(self.builder, *map(vector_of, operands)))


def require_short(function: ir.Function) -> None:
    """Raise `TooLongError` if the function has grown too long to compile."""
    if sum(len(block.instructions) for block in function.blocks) > _MOST_INSTRUCTIONS:
        raise TooLongError


def vector_of(number: Traced | float) -> ir.Value:
    """The vector of a traced number, or a constant for all states."""
    if isinstance(number, Traced):
        return number.vector
    if isinstance(number, bool | np.bool_):
        return ir.VectorType(ir.IntType(1), WIDTH)([int(number)] * WIDTH)
    return VECTOR([float(number)] * WIDTH)


def _intrinsic(name: str, builder: ir.IRBuilder, *operands: ir.Value) -> ir.Value:
    """One of LLVM's functions of vectors, such as "sqrt"."""
    kind = ir.FunctionType(VECTOR, [operand.type for operand in operands])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=kind)
    return builder.call(function, operands)


def _whole_power(builder: ir.IRBuilder, x: ir.Value, exponent: int) -> ir.Value:
    return _intrinsic("powi", builder, x, ir.IntType(32)(exponent))


def _compare(relation: str, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fcmp_ordered(relation, a, b)


def _extreme(relation: str, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The greater or the lesser of two numbers. A NaN on either side comes through."""
    a_if_nan = builder.select(builder.fcmp_ordered(relation, b, a), b, a)
    return builder.select(builder.fcmp_unordered("uno", b, b), b, a_if_nan)  # free for a constant b


# From a function of NumPy to one that takes the builder and vectors, and writes its instructions.
_INSTRUCTIONS: dict[object, Callable[..., ir.Value]] = {
    np.add: ir.IRBuilder.fadd,
    np.subtract: ir.IRBuilder.fsub,
    np.multiply: ir.IRBuilder.fmul,
    np.divide: ir.IRBuilder.fdiv,
    np.negative: ir.IRBuilder.fneg,
    np.bitwise_and: ir.IRBuilder.and_,
    np.where: ir.IRBuilder.select,
    np.greater: partial(_compare, ">"),
    np.less: partial(_compare, "<"),
    np.equal: partial(_compare, "=="),
    np.maximum: partial(_extreme, ">"),
    np.minimum: partial(_extreme, "<"),
    np.absolute: partial(_intrinsic, "fabs"),
    np.power: partial(_intrinsic, "pow"),
    **{getattr(np, name): partial(_intrinsic, name) for name in ELEMENTARY},
}
