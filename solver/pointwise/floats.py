"""Generated modules for Python's own floats, which are ten times as quick as arrays of one."""

import ast
import inspect
import math
from functools import cache
from types import ModuleType, SimpleNamespace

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


def _is_square(node: ast.BinOp) -> bool:
    is_power = isinstance(node.op, ast.Pow)
    return is_power and isinstance(node.right, ast.Constant) and node.right.value == 2


@cache
def for_floats(module: ModuleType) -> ModuleType:
    """A copy of a generated module whose `np` works on floats.

    Its squares are products, as they are for arrays. A float's `x**2` calls the C library's `pow`,
    which rounds one square in a thousand the other way. A module without a file has its text in
    `__source__`.

    Where NumPy would make an infinity or a NaN, it may raise `ArithmeticError` or `ValueError`.
    """
    tree = ast.parse(getattr(module, "__source__", None) or inspect.getsource(module))
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and _is_square(node):
            node.op = ast.Mult()
            node.right = node.left
    copy = ModuleType(module.__name__)
    exec(compile(tree, f"<{module.__name__} for floats>", "exec"), vars(copy))
    vars(copy)["np"] = _NUMPY_FOR_FLOATS
    return copy
