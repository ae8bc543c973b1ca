"""Generated modules for Python's own floats, which are ten times as quick as arrays of one."""

import inspect
import math
from functools import cache
from types import FunctionType, ModuleType, SimpleNamespace

# The functions of one argument that generated code takes from NumPy.
ELEMENTARY = (
    "sqrt",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
)


def _maximum(a: float, b: float) -> float:
    return a if a > b or a != a else b  # a NaN on either side comes through, as in NumPy


def _minimum(a: float, b: float) -> float:
    return a if a < b or a != a else b


def _where(condition: bool, a: float, b: float) -> float:
    return a if condition else b


_NUMPY_FOR_FLOATS = SimpleNamespace(
    maximum=_maximum,
    minimum=_minimum,
    where=_where,
    power=math.pow,
    **{name: getattr(math, name) for name in ELEMENTARY},
)


@cache
def for_floats(module: ModuleType) -> ModuleType:
    """A copy of a generated module whose `np` works on floats.

    Where NumPy would make an infinity or a NaN, it may raise `ArithmeticError` or `ValueError`.
    """
    copy = ModuleType(module.__name__)
    members = vars(copy)
    for name, value in vars(module).items():
        if inspect.isfunction(value):
            members[name] = FunctionType(value.__code__, members, argdefs=value.__defaults__)
        else:
            members[name] = value
    members["np"] = _NUMPY_FOR_FLOATS
    return copy
