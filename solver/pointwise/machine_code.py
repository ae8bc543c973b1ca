"""A formula for one state as a compiled loop over the rows of arrays.

The loop goes to LLVM directly, through llvmlite, on which Numba is built too. For K8 that takes
less time than importing Numba would, so there is no cache on disk.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numpy.typing import NDArray

from kershaw.solver.pointwise.tracing import VECTOR, WIDTH, Traced, require_short, vector_of

# From the entries of each array to whether a state is accepted, and its values.
BoundFormula: TypeAlias = Callable[..., tuple[Any, Sequence[Any]]]

_BYTE = ir.IntType(8)
_INDEX = ir.IntType(64)
_DOUBLE = ir.DoubleType()
_NAME = "rows"
_LAYOUT_SIZE = 3  # an array is passed as its address and its two strides


class CompiledLoop:
    """The machine code of a formula whose arrays have these numbers of entries for each state."""

    def __init__(self, formula: BoundFormula, entries: Sequence[int]) -> None:
        module = _loop_over_rows(formula, entries)
        self._engine = _compile(module)  # which owns the code, and so must live as long
        arguments = [ctypes.c_int64] * len(module.get_global(_NAME).args)
        address = self._engine.get_function_address(_NAME)
        self._function = ctypes.CFUNCTYPE(None, *arguments)(address)

    def __call__(
        self,
        arrays: Sequence[NDArray[np.float64]],
        values: NDArray[np.float64],
        accepted: NDArray[np.bool_],
    ) -> None:
        """Fill `values` [state, value] and `accepted` [state] from arrays [state, entry].

        There must be a state. Any strides will do, but the code does not check the shapes.
        """
        layouts: list[int] = []
        for array in (*arrays, values, accepted[:, None]):
            layouts += (array.ctypes.data, *array.strides)
        self._function(len(accepted), *layouts)


class StridedRows:
    """An array [state, entry] in compiled code: its address, and its two strides in bytes."""

    def __init__(self, builder: ir.IRBuilder, layout: Sequence[ir.Value]) -> None:
        self._builder = builder
        self._start, self._state_stride, self._entry_stride = layout

    def pointer(self, state: ir.Value, entry: int, kind: ir.Type) -> ir.Value:
        """The pointer to one entry of one state."""
        builder = self._builder
        row = builder.add(self._start, builder.mul(state, self._state_stride))
        address = builder.add(row, builder.mul(_INDEX(entry), self._entry_stride))
        return builder.inttoptr(address, kind.as_pointer())


def _loop_over_rows(formula: BoundFormula, entries: Sequence[int]) -> ir.Module:
    """The function that `CompiledLoop` calls. It takes WIDTH states at a time."""
    module = ir.Module()
    array_count = len(entries) + 2  # the values and the acceptance follow the input
    kind = ir.FunctionType(ir.VoidType(), [_INDEX] * (1 + _LAYOUT_SIZE * array_count))
    function = ir.Function(module, kind, _NAME)
    builder = ir.IRBuilder(function.append_basic_block())
    states, *layouts = function.args
    *arrays, values_out, accepted_out = (
        StridedRows(builder, layouts[start : start + _LAYOUT_SIZE])
        for start in range(0, len(layouts), _LAYOUT_SIZE)
    )

    with _for_range(builder, states, step=WIDTH) as first:
        left = builder.sub(states, first)
        count = builder.select(builder.icmp_signed("<", left, _INDEX(WIDTH)), left, _INDEX(WIDTH))
        given = [
            _read(builder, array, first, count, size)
            for array, size in zip(arrays, entries, strict=True)
        ]
        accepted, values = formula(*given)
        as_bytes = builder.zext(accepted.vector, ir.VectorType(_BYTE, WIDTH))
        _write(builder, values_out, first, count, [vector_of(value) for value in values])
        _write(builder, accepted_out, first, count, [as_bytes])
    builder.ret_void()
    require_short(function)
    return module


def _read(
    builder: ir.IRBuilder, array: StridedRows, first: ir.Value, count: ir.Value, entries: int
) -> list[Traced]:
    """Each entry of `count` states from the `first`, gathered into a vector."""
    slots = [_on_stack(builder, VECTOR) for _ in range(entries)]
    with _for_range(builder, count) as lane:
        state = builder.add(first, lane)
        for entry, slot in enumerate(slots):
            number = builder.load(array.pointer(state, entry, _DOUBLE), align=1)
            builder.store(number, _lane_of(builder, slot, lane))
    return [Traced(builder, builder.load(slot)) for slot in slots]


def _write(
    builder: ir.IRBuilder,
    array: StridedRows,
    first: ir.Value,
    count: ir.Value,
    vectors: Sequence[ir.Value],
) -> None:
    """Scatter a vector for each entry to `count` states from the `first`."""
    slots = [_on_stack(builder, vector.type) for vector in vectors]
    for vector, slot in zip(vectors, slots, strict=True):
        builder.store(vector, slot)
    with _for_range(builder, count) as lane:
        state = builder.add(first, lane)
        for entry, slot in enumerate(slots):
            number = builder.load(_lane_of(builder, slot, lane))
            builder.store(number, array.pointer(state, entry, number.type))


def _on_stack(builder: ir.IRBuilder, kind: ir.Type) -> ir.Value:
    """Room for one value, which is made once for each call and not in each turn of the loop."""
    with builder.goto_entry_block():
        return builder.alloca(kind)


def _lane_of(builder: ir.IRBuilder, slot: ir.Value, lane: ir.Value) -> ir.Value:
    """The pointer to one state's number in a vector on the stack."""
    element = slot.allocated_type.element
    return builder.gep(builder.bitcast(slot, element.as_pointer()), [lane])


@contextmanager
def _for_range(builder: ir.IRBuilder, end: ir.Value, step: int = 1) -> Iterator[ir.Value]:
    """Write `for index in range(0, end, step)` around the body. `end` must be positive."""
    before = builder.block
    body = builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(_INDEX)
    index.add_incoming(_INDEX(0), before)
    yield index
    following = builder.add(index, _INDEX(step))
    index.add_incoming(following, builder.block)
    after = builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", following, end), body, after)
    builder.position_at_end(after)


def _compile(module: ir.Module) -> binding.ExecutionEngine:
    """The module as machine code for this processor."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform
        features = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine
