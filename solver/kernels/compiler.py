"""Compiling with Numba: the options, the cache on disk, and calls through a function's address.

The time loop is compiled once and reaches a closure or a wall by its address. So a new model
costs the compilation of its own few lines, and the loop does not know which one it runs.
"""

import hashlib
import inspect
import subprocess
import sys
import types as pytypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from kershaw.generated import looped
from kershaw.processes import lock, python_running, usable_cores
from kershaw.solver.kernels import lanes
from kershaw.solver.kernels.values import Pointer

F = TypeVar("F", bound=Callable[..., Any])

POINTER = types.CPointer(types.float64)
ARRAY = {rank: types.Array(types.float64, rank, "C") for rank in (1, 2, 3, 4)}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_LOCK = lock()


@contextmanager
def _compiling() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is meant for a user's own code. Lanes exist in compiled code only."""
    with _LOCK:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


@_compiling()
def helper(function: F) -> F:
    """Compile a function for use inside kernels only."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def once(function: F) -> F:
    """Keep a kernel for the life of the process, even if two threads ask for it together."""
    cached = cache(function)

    @wraps(function)
    def locked(*arguments: Any, **options: Any) -> Any:
        with _LOCK:
            return cached(*arguments, **options)

    return cast(F, locked)


class Namespace(pytypes.ModuleType):
    """Compiled functions that a cached kernel may hold as a free variable.

    Numba pickles free variables for its cache key, and the pickle of a compiled function differs
    in every process. A namespace is pickled as its name.
    """

    def __init__(self, name: str, **members: Any) -> None:
        super().__init__(name)
        vars(self).update(members)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.__name__,)


@_compiling()
def _compile_module(module: pytypes.ModuleType, compile_one: Any, **replaced: Any) -> Any:
    result = Namespace(module.__name__)
    namespace = vars(result)
    for name, value in vars(module).items():
        if inspect.isfunction(value):
            function = pytypes.FunctionType(value.__code__, namespace)
            # Numba imports a function's module to read its cache, and a rendered one has no file.
            function.__module__, function.__qualname__ = __name__, f"{module.__name__}.{name}"
            namespace[name] = compile_one(function)
        elif not name.startswith("__"):
            namespace[name] = value
    namespace.update(replaced)
    return result


@once
def for_lanes(module: pytypes.ModuleType, in_place: bool = False) -> Any:
    """A generated module that works on blocks of cells. Functions are compiled on demand.

    Work arrays live on the stack. So a looped function whose arrays are read after it has returned
    needs `in_place`, which makes it a part of its caller.
    """
    library = Namespace("lanes_numpy", **lanes.NUMPY)
    compile_one = numba.njit(inline="always", **_OPTIONS) if in_place else helper
    return _compile_module(module, compile_one, np=library, select=lanes.select, zeros=lanes.zeros)


@_compiling()
def for_scalars(module: pytypes.ModuleType) -> Any:
    """A generated module that works on one state, for callbacks: it allocates its arrays."""
    compile_one = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    library = Namespace("scalar_numpy", maximum=max)
    zeros = compile_one(lambda _like, count: np.zeros(count))
    return _compile_module(module, compile_one, np=library, zeros=zeros)


@cache
def _sources() -> bytes:
    """The text of this room, and of every file in the others that defines compiled code."""
    here = Path(__file__).parent
    texts = {path: path.read_bytes() for path in sorted(here.parent.glob("*/*.py"))}
    compiled = (x for path, x in texts.items() if path.parent == here or __name__.encode() in x)
    return b"".join([*compiled, Path(inspect.getfile(looped)).read_bytes()])


@_compiling()
def _cached(
    decorator: Callable[[bool], Any], function: Callable[..., Any], source: str, beside: str = ""
) -> Any:
    # Numba watches only the file that defines a kernel. The digest covers all that goes into it,
    # and gives each variant an index file of its own, which parallel processes cannot mix up,
    # nor the machines of a cluster that share a folder.
    variant = f"{lanes.PROCESSOR} {lanes.FEATURES} {source}"
    digest = hashlib.sha256(_sources() + variant.encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{digest}"
    for _ in range(2):
        try:
            with _meanwhile(beside if beside and not _files(function) else ""):
                return decorator(True)(function)
        except NumbaError:
            raise
        except Exception:  # a damaged file can raise anything, or no folder can be written
            with suppress(RuntimeError, OSError):
                for path in _files(function):
                    path.unlink()
    return decorator(False)(function)


def _files(function: Callable[..., Any]) -> list[Path]:
    return list(Path(FunctionCache(function).cache_path).glob(f"*.{function.__qualname__}-*"))


@contextmanager
def _meanwhile(module: str) -> Iterator[None]:
    """Let a second core run a module that fills the cache. Numba compiles on one thread only."""
    if not (module and sys.executable and usable_cores() > 1):
        yield
        return
    with subprocess.Popen(python_running(f"import {module}"), stderr=subprocess.DEVNULL) as other:
        try:
            yield
        except BaseException:
            other.kill()
            raise


def kernel(
    function: Callable[..., Any], signature: Any, source: str = "", beside: str = "", **more: Any
) -> Any:
    """Compile a function that Python calls. It releases the interpreter's lock.

    If it is not in the cache, the module `beside` compiles what will be needed next.
    """
    options = {"nogil": True, **_OPTIONS, **more}
    return _cached(lambda on: numba.njit(signature, cache=on, **options), function, source, beside)


def callback(function: Callable[..., Any], signature: Any, source: str = "") -> Any:
    """Compile a function that kernels call by its `address`. `source` is what it was made from."""
    return _cached(
        lambda on: numba.cfunc(signature, cache=on, error_model="numpy"), function, source
    )


@intrinsic  # type: ignore[untyped-decorator]
def call(_context: Any, address: Any, arguments: Any) -> Any:
    """Call a callback with a tuple of arguments. A block or an array goes as its pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for index, kind in enumerate(signature.args[1]):
            value = builder.extract_value(values[1], index)
            if kind == lanes.BLOCK:
                passed.append(builder.extract_value(value, 0))
            elif isinstance(kind, types.Array):
                passed.append(context.make_array(kind)(context, builder, value).data)
            else:
                passed.append(value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.none(types.intp, arguments), generate


def numba_type(annotation: Any) -> types.Type:
    """Numba's type for a number, an alias of `values.py`, or a named tuple of such fields."""
    plain = {int: types.intp, float: types.float64, bool: types.boolean, Pointer: POINTER}
    if annotation is type(None):
        return types.void
    if annotation in plain:
        return plain[annotation]
    if get_origin(annotation) is Annotated:
        _, rank = get_args(annotation)
        return ARRAY[rank]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(entry) for entry in get_args(annotation)])
    fields = get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)


def signature_of(function: Callable[..., Any]) -> Any:
    """Numba's signature for a function, from its annotations."""
    annotations = get_type_hints(function, include_extras=True)
    result = numba_type(annotations.pop("return"))
    return result(*map(numba_type, annotations.values()))


def record(kind: type, *fields: Any) -> Any:
    """The type of a named tuple that a kernel takes. A number stands for an array of that rank."""
    known: dict[Any, Any] = {int: types.intp, float: types.float64, bool: types.boolean} | ARRAY
    return types.BaseTuple.from_types([known.get(x, x) for x in fields], kind)
