"""Compiling with Numba. There are three kinds of compiled function:

- a `kernel` is called by Python;
- a `helper` is called by compiled code, and is inlined there;
- a `callback` is reached by its address, through `call`.

The time loop is compiled once, and reaches a closure or a wall as a callback. So a new model costs
the compilation of its own few lines, and the loop does not know which one it runs.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from types import FunctionType, ModuleType
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kershaw.processes import lock
from kershaw.solver.kernels import lanes
from kershaw.solver.kernels.cache import load_or_compile
from kershaw.solver.kernels.lane_types import (
    BLOCK,
    DATA,
    Builder,
    Context,
    NumbaType,
    Signature,
    TypingContext,
    Value,
)
from kershaw.solver.kernels.values import Address, Callback, Kernel, Pointer

Function: TypeAlias = Callable[..., object]
Decorated = TypeVar("Decorated", bound=Function)

POINTER = types.CPointer(types.float64)
ARRAY = {rank: types.Array(types.float64, rank, "C") for rank in (1, 2, 3, 4)}
_PLAIN_TYPES = {
    int: types.intp,
    float: types.float64,
    bool: types.boolean,
    type(None): types.void,
    Pointer: POINTER,
}
_OPTIONS = {
    "error_model": "numpy",  # a division by zero gives infinity, and needs no test
    "no_cfunc_wrapper": True,  # which would only take time to compile
    "_nrt": False,  # views of arrays are not reference-counted, and nothing can be allocated
}
_LOCK = lock()


@contextmanager
def _compiling() -> Iterator[None]:
    """Hold the lock, and ignore NUMBA_DISABLE_JIT: lanes exist in compiled code only."""
    with _LOCK:
        was_disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = was_disabled


def once(function: Decorated) -> Decorated:
    """Keep a function's results for the life of the process, even if two threads ask together."""
    cached = cache(function)

    @wraps(function)
    def locked(*arguments: Any, **options: Any) -> object:
        with _LOCK:
            return cached(*arguments, **options)

    return cast(Decorated, locked)


# The three kinds of compiled function.


@_compiling()
def helper(function: Decorated) -> Decorated:
    """Compile a function for use inside kernels only. Python must never call it."""
    decorate = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Decorated, decorate(function))


@_compiling()
def allocating_helper(function: Decorated) -> Decorated:
    """Compile a helper that makes arrays. Only a callback may call it, since a kernel cannot."""
    decorate = numba.njit(no_cpython_wrapper=True, **(_OPTIONS | {"_nrt": True}))
    return cast(Decorated, decorate(function))


@_compiling()
def kernel(
    function: Function, signature: Signature, source: str = "", beside: str = "", **more: object
) -> Kernel:
    """Compile a function that Python calls. It releases the interpreter's lock.

    `source` tells apart the variants of one function in the cache. If this one is not there, the
    module `beside` compiles meanwhile what will be needed next. `more` are options of Numba.
    """
    options = {"nogil": True, **_OPTIONS, **more}

    def build(cached: bool) -> Kernel:
        return cast(Kernel, numba.njit(signature, cache=cached, **options)(function))

    return load_or_compile(function, build, source, beside)


@_compiling()
def callback(function: Function, signature: Signature, source: str = "") -> Callback:
    """Compile a function that kernels call by its `address`. `source` is as for `kernel`."""

    def build(cached: bool) -> Callback:
        return cast(Callback, numba.cfunc(signature, cache=cached, error_model="numpy")(function))

    return load_or_compile(function, build, source, beside="")


def _define_call(
    _typing: TypingContext, address: NumbaType, arguments: NumbaType
) -> lanes.Definition:
    def lower(context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> None:
        target, packed = values
        passed = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(packed, index)
            if kind == BLOCK:
                value = builder.extract_value(value, DATA)
            elif isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            passed.append(value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(target, function.as_pointer()), passed)

    return types.none(types.intp, arguments), lower


# In compiled code, call a callback with a tuple of arguments. A block or an array goes as its
# pointer. Nothing checks the arguments against the callback's signature.
call: Callable[[Address, tuple[object, ...]], None] = intrinsic(_define_call)


# Signatures.


def numba_type(annotation: Any) -> NumbaType:
    """Numba's type for a number, an alias of `values.py`, or a named tuple of such fields."""
    if annotation in _PLAIN_TYPES:
        return _PLAIN_TYPES[annotation]
    if get_origin(annotation) is Annotated:
        _, rank = get_args(annotation)
        return ARRAY[rank]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(entry) for entry in get_args(annotation)])
    fields = get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)


def signature_of(function: Function) -> Signature:
    """Numba's signature for a function, from its annotations."""
    annotations = get_type_hints(function, include_extras=True)
    result = numba_type(annotations.pop("return"))
    return result(*map(numba_type, annotations.values()))


# Generated modules.


class Namespace(ModuleType):
    """Compiled functions that a cached kernel may hold as a free variable.

    Numba pickles free variables for its cache key, and the pickle of a compiled function differs
    in every process. A namespace is pickled as its name.
    """

    def __init__(self, name: str, **members: object) -> None:
        super().__init__(name)
        vars(self).update(members)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (self.__name__,)


@once
def for_lanes(module: ModuleType, in_place: bool = False) -> Namespace:
    """A generated module that works on blocks of cells. Functions are compiled on demand.

    Work arrays live on the stack. So a looped function whose arrays are read after it has returned
    needs `in_place`, which makes it a part of its caller.
    """
    library = Namespace("lanes_numpy", **lanes.NUMPY)
    decorate = numba.njit(inline="always", **_OPTIONS) if in_place else helper
    return _compile_module(module, decorate, np=library, select=lanes.select, zeros=lanes.zeros)


@_compiling()
def for_scalars(module: ModuleType) -> Namespace:
    """A generated module that works on one state, for callbacks: it allocates its arrays."""
    decorate = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    library = Namespace("scalar_numpy", maximum=max)
    zeros = decorate(lambda _like, count: np.zeros(count))
    return _compile_module(module, decorate, np=library, zeros=zeros)


@_compiling()
def _compile_module(
    module: ModuleType, decorate: Callable[[Function], object], **replaced: object
) -> Namespace:
    """A copy of a module whose functions are compiled, and see each other and what is replaced."""
    result = Namespace(module.__name__)
    members = vars(result)
    for name, value in vars(module).items():
        if inspect.isfunction(value):
            function = FunctionType(value.__code__, members)
            # Numba imports a function's module to read its cache, and a rendered one has no file.
            function.__module__ = __name__
            function.__qualname__ = f"{module.__name__}.{name}"
            members[name] = decorate(function)
        elif not name.startswith("__"):
            members[name] = value
    members.update(replaced)
    return result
