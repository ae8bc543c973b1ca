"""One formula, run in the quickest of three ways: on floats, on NumPy's columns, or compiled.

A formula is a plain function `formula(module, *states)`. It gets a generated module, and one state
of each input array as a list of entries. It returns whether it accepts the state, and a list of
values. An entry is a float, a column of many states, or a `Traced` number, so a formula uses only
arithmetic, the comparisons `<`, `>` and `==` joined by `&`, the module's functions, and those of
`module.np` that `floats.py` lists. Others, such as `>=` and `|`, fail only once it is compiled.
`inside` in `moments/states.py` is a short example.

A formula accepts the ordinary states alone. All others go to the caller's general method in NumPy,
which mends rounding on the boundary and words the errors.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kershaw.errors import MomentError
from kershaw.processes import lock
from kershaw.solver.pointwise.floats import for_floats

Number: TypeAlias = Any  # a float, a column or a traced number; or a truth value of that kind
Entries: TypeAlias = Sequence[Number]
Outcome: TypeAlias = tuple[Number, Entries]  # whether the state is accepted, and its values
Formula: TypeAlias = Callable[..., Outcome]
Numbers: TypeAlias = NDArray[Any]
# A way to fill `values` [state, value] and `accepted` [state] from arrays [state, entry].
Way: TypeAlias = Callable[[Sequence[Numbers], Numbers, Numbers], None]

_FEW_STATES = 8  # up to so many, floats take less time than NumPy's calls alone would
# Costs for each operation of a formula, in units of NumPy's time for one entry of a column. Both
# grow with the formula as NumPy's work does, so the choice of a way does not depend on its length.
_COST_OF_A_NUMPY_CALL = 1000
_COST_OF_COMPILING = 400_000
_CHUNK = 4096  # states at a time, so that NumPy's temporaries stay in the cache
_COMPILING = lock()


class Pointwise:
    """A formula for arrays of states.

    `entries` is the length of each input array's last axis, and `shape` that of one state's values.
    """

    def __init__(
        self, formula: Formula, module: ModuleType, entries: Sequence[int], shape: tuple[int, ...]
    ) -> None:
        self._formula = formula
        self._module = module
        self._entries = tuple(entries)
        self._shape = shape
        self._cost_in_numpy = 0  # of all calls so far

    def __call__(
        self,
        general: Callable[..., Any],
        *arrays: Numbers,
        finish: Callable[[Numbers], Numbers] = np.asarray,
    ) -> Any:
        """The results [..., *shape] for real arrays [..., entry] whose leading shapes broadcast.

        `general` takes such arrays too, and gives the results of the states that the formula does
        not accept. `finish` turns the formula's values [state, *shape] into results [state, ...].
        """
        leading, rows = _as_rows(arrays)
        values, accepted = self._on_rows(rows)
        accepted_count = np.count_nonzero(accepted)
        if accepted_count == 0:
            return general(*arrays)
        if accepted_count == len(accepted):
            return _unflattened(finish(values), leading)

        others = np.flatnonzero(~accepted)
        values[others] = 0.0  # so that `finish` sees no NaN
        results = finish(values)
        with suppress(MomentError):
            results[others] = general(*(each[others] for each in rows))
            return _unflattened(results, leading)
        return general(*arrays)  # for an error that names the state by its index in the whole

    def accepts(self, *arrays: Numbers) -> NDArray[np.bool_]:
        """Which states [...] of real arrays [..., entry] the formula accepts."""
        leading, rows = _as_rows(arrays)
        _, accepted = self._on_rows(rows)
        return accepted.reshape(leading)

    def _on_rows(self, rows: Sequence[Numbers]) -> tuple[Numbers, NDArray[np.bool_]]:
        """The values [state, *shape] and the acceptance [state] of arrays [state, entry]."""
        if tuple([each.shape[1] for each in rows]) != self._entries:  # compiled code cannot check
            raise ValueError(f"the formula takes arrays with {self._entries} entries for a state")
        states = len(rows[0])
        values = np.empty((states, math.prod(self._shape)))
        accepted = np.zeros(states, bool)
        doubles = [each.astype(float, copy=False) for each in rows]
        with np.errstate(all="ignore"):  # both sides of a branch, and bad states, are evaluated
            self._quickest_way(states)(doubles, values, accepted)
        return values.reshape(states, *self._shape), accepted

    def _quickest_way(self, states: int) -> Way:
        """The way for so many states.

        The formula is compiled once NumPy's work on it, with this call's, would cost as much.
        So compiling about doubles the time spent at worst, however few calls follow.
        """
        if states <= _FEW_STATES:
            return self._on_floats
        self._cost_in_numpy += _COST_OF_A_NUMPY_CALL + states
        if self._cost_in_numpy < _COST_OF_COMPILING:
            return self._on_columns
        with _COMPILING:
            return self._compiled

    def _on_floats(self, arrays: Sequence[Numbers], values: Numbers, accepted: Numbers) -> None:
        module = for_floats(self._module)
        for index, state in enumerate(zip(*[each.tolist() for each in arrays], strict=True)):
            with suppress(ArithmeticError, ValueError):  # then the state is not accepted
                accepted[index], values[index] = self._formula(module, *state)

    def _on_columns(self, arrays: Sequence[Numbers], values: Numbers, accepted: Numbers) -> None:
        for start in range(0, len(accepted), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            columns = [list(np.ascontiguousarray(each[chunk].T)) for each in arrays]
            accepted[chunk], results = self._formula(self._module, *columns)
            for index, result in enumerate(results):
                values[chunk, index] = result

    @cached_property
    def _compiled(self) -> Way:
        from kershaw.solver.pointwise.machine_code import CompiledLoop
        from kershaw.solver.pointwise.tracing import TooLongError

        try:
            return CompiledLoop(partial(self._formula, self._module), self._entries)
        except TooLongError:
            return self._on_columns


def values_of(module: ModuleType, name: str, *given: Entries | Number) -> Entries:
    """What a module's pointwise function gives for one state, as one flat list."""
    values = [getattr(module, f"pointwise_{name}")(*given)]
    while isinstance(values[0], tuple | list):
        values = [entry for row in values for entry in row]
    return values


def _as_rows(arrays: Sequence[Numbers]) -> tuple[tuple[int, ...], list[Numbers]]:
    """The common leading shape of arrays [..., entry], and each of them as [state, entry]."""
    shapes = {each.shape[:-1] for each in arrays}
    if len(shapes) == 1:
        (leading,) = shapes
    else:
        leading = np.broadcast_shapes(*shapes)
        arrays = [np.broadcast_to(each, (*leading, each.shape[-1])) for each in arrays]
    return leading, [each.reshape(-1, each.shape[-1]) for each in arrays]


def _unflattened(results: Numbers, leading: tuple[int, ...]) -> Any:
    """Results [state, ...] in the input's leading shape. One number comes as a scalar."""
    return results.reshape(leading + results.shape[1:])[()]
