"""Bounds on a formula over ranges of its variables, by interval arithmetic."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.formula import Term

Interval = tuple[Array, Array]  # the least and the greatest values, which broadcast

_MOST_ARGUMENTS = 3  # of a function. More operands are those of a product or a chain of comparisons
_PERIODIC = (np.sin, np.cos, np.tan)


def is_formula(term: Term) -> bool:
    """Whether a term consists of operations whose bounds are known, unlike a callable's."""
    return term.operation is not None


def bounds_on(term: Term, ranges: Mapping[str, Interval]) -> Interval:
    """Bounds on a formula from those on its variables. They may be too wide, and ignore poles."""
    operation = term.operation
    if operation is None:  # a number or a variable
        low, high = ({name: ranges[name][end] for name in term.variables} for end in (0, 1))
        least = term.evaluate(low)
        return least, term.evaluate(high) if term.variables else least
    operands = [bounds_on(operand, ranges) for operand in term.operands]
    with np.errstate(all="ignore"):
        if len(operands) > _MOST_ARGUMENTS:
            return reduce(lambda *two: _of_operation(operation, two), operands)
        return _of_operation(operation, operands)


def _of_operation(operation: Callable[..., Any], operands: Sequence[Interval]) -> Interval:
    """The bounds on one operation."""
    candidates = [list(_turning_points(operation, *operand)) for operand in operands]
    values = (operation(*each) for each in itertools.product(*candidates))
    least = greatest = 1.0 * next(values)
    for value in values:
        least, greatest = np.fmin(least, value), np.fmax(greatest, value)
    return least, greatest


def _turning_points(operation: Callable[..., Any], low: Array, high: Array) -> Iterator[Array]:
    """The values of an operand at which an operation may be least or greatest."""
    yield low
    if high is low:  # a constant
        return
    yield high
    if operation in _PERIODIC:
        first = np.ceil(low / (np.pi / 2))
        yield from (np.minimum((first + quarter) * np.pi / 2, high) for quarter in range(4))
    elif np.any((low < 0) & (high > 0)):
        yield np.clip(0.0, low, high)
