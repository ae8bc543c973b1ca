"""A user's Python callable as a term, and the test of which arguments it really uses."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.formula import Term, Values
from kershaw.solver.problem.parameters import UserFunction, binding_of
from kershaw.solver.problem.pointwise import ArrayCalls, agree, at_each_point, at_one_point

_COMPARED_POINTS = 64  # random ones, at which Python's arithmetic is compared with NumPy's


class WithheldError(ProblemError):
    """A callable used an argument that was withheld from it."""

    def __init__(self, message: str = "data of a steady problem cannot depend on t") -> None:
        super().__init__(message)


class _Withheld:
    """Stands for an argument, and fails on any use, which it notes in the list `uses`.

    A call that succeeds with it has the same result for every value of that argument. That is how
    `lambda t, z: z` is known to be constant in time at the points where it is sampled.
    """

    def __init__(self, uses: list[bool]) -> None:
        object.__setattr__(self, "uses", uses)

    def _fail(self, *_arguments: object, **_options: object) -> NoReturn:
        object.__getattribute__(self, "uses").append(True)
        raise LookupError

    # Python looks for operators on the class, so `__getattribute__` does not see them.
    __getattribute__ = __bool__ = __hash__ = __repr__ = __format__ = __array_ufunc__ = _fail
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _fail
    __float__ = __index__ = __round__ = __trunc__ = __neg__ = __pos__ = __abs__ = _fail
    __add__ = __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __pow__ = _fail
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __rmod__ = __rpow__ = _fail
    __divmod__ = __rdivmod__ = __len__ = __iter__ = __getitem__ = _fail


def callable_term(
    function: UserFunction, arguments: tuple[str, ...], withheld: tuple[str, ...]
) -> Term:
    """The term of a callable. It raises `WithheldError` if that uses a withheld argument."""
    wrapped = _UserCallable(function, arguments, withheld)
    return Term(
        variables=frozenset(wrapped.known), evaluate=wrapped.evaluate, warning=wrapped.warning
    )


class _UserCallable:
    """A callable as a function of the arguments that it takes and that are `known`."""

    def __init__(
        self, function: UserFunction, arguments: tuple[str, ...], withheld: tuple[str, ...]
    ) -> None:
        self._function = function
        self._binding = binding_of(function, arguments)
        self._withheld = tuple(name for name in self._binding.variables if name in withheld)
        self.known = tuple(name for name in self._binding.variables if name not in withheld)
        self._array_calls = ArrayCalls()

    def evaluate(self, values: Values) -> Array:
        """The callable's values at the broadcast points."""
        shape = np.broadcast_shapes(*(np.shape(values[name]) for name in self.known))
        points = np.empty((len(self.known), *shape))
        for row, name in enumerate(self.known):
            points[row] = values[name]
        points = points.reshape(len(self.known), np.prod(shape, dtype=int))

        uses_of_withheld: list[bool] = []
        try:
            result = self._values(self._of(self.known, uses_of_withheld), points)
        except Exception as error:
            if isinstance(error, ProblemError) and not uses_of_withheld:
                raise
            if self._withheld:
                raise WithheldError from None
            if isinstance(error, TypeError | ValueError | ArithmeticError):
                raise ProblemError(f"the callable failed: {error!r}") from error
            raise
        if uses_of_withheld:  # the callable caught the exception itself
            raise WithheldError
        return result.reshape(shape)

    def warning(self, ranges: Mapping[str, Range]) -> str:
        """A warning if the callable has two meanings, one for Python's numbers and one for NumPy's.

        Neither is always the intended one: `(z > 0) + (z > 1)` was written for Python, and
        `~(z > 0)` for NumPy.
        """
        fractions = np.random.default_rng(0).random((len(self.known), _COMPARED_POINTS))
        points = np.empty_like(fractions)
        for row, name in enumerate(self.known):
            points[row] = np.interp(fractions[row], (0, 1), ranges[name])
        with suppress(Exception), np.errstate(all="ignore"):  # sampling reports any failure
            used = self.evaluate(dict(zip(self.known, points, strict=True)))
            by_python = at_each_point(self._of(self.known, uses_of_withheld=[]), points)
            same = agree(used, by_python)
            if not same.all():
                i = same.argmin()
                return (
                    f"the callable gives {by_python[i]:.6g} for Python's numbers where it gives "
                    f"{used[i]:.6g} for NumPy's, which are used: if it applies + or ~ to "
                    "comparisons, write np.where or np.logical_not instead"
                )
        return ""

    def _values(self, function: UserFunction, points: Array) -> Array:
        """The values [point] at points [variable, point], in the fastest way that is right."""
        values = self._array_calls.values(function, points)
        if values is not None:
            return values
        if self._constant is not None:
            return np.full(points.shape[1], self._constant)
        return at_each_point(function, points)

    @cached_property
    def _constant(self) -> float | None:
        """The value of a callable that uses none of its arguments, or None for any other."""
        uses: list[bool] = []
        with suppress(Exception):
            value = at_one_point(self._of((), uses), ())
            return None if uses else value
        return None

    def _of(self, names: tuple[str, ...], uses_of_withheld: list[bool]) -> UserFunction:
        """The callable as a function of these arguments in order, with all others withheld."""
        if names == self._binding.positional and not self._binding.keywords:
            return self._function
        values = dict.fromkeys(self._binding.variables, _Withheld(uses_of_withheld))

        def call(*coordinates: ArrayLike) -> ArrayLike:
            given = dict(zip(names, coordinates, strict=True))
            return self._binding.call(self._function, values | given)

        return call
