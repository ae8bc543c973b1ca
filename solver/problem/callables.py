"""A user's Python callable as a term, and the test of which arguments it really uses."""

import inspect
from collections.abc import Callable
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.formula import Term, Values

UserFunction: TypeAlias = Callable[..., ArrayLike]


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

    def _fail(self, *_arguments: object) -> NoReturn:
        object.__getattribute__(self, "uses").append(True)
        raise LookupError

    __getattribute__ = __bool__ = __eq__ = __ne__ = __hash__ = __repr__ = __format__ = _fail


def callable_term(
    function: UserFunction, arguments: tuple[str, ...], withheld: tuple[str, ...]
) -> Term:
    """The term of a callable. It raises `WithheldError` if that uses a withheld argument."""
    passed = _arguments_taken(function, arguments)
    known = [name for name in passed if name not in withheld]

    def evaluate(values: Values) -> Array:
        # The leading zero gives the result a shape even if no argument is known.
        points = np.broadcast_arrays(0.0, *(values[name] for name in known))
        uses_of_withheld: list[bool] = []

        def call(_zero: ArrayLike, *coordinates: ArrayLike) -> ArrayLike:
            named = dict(zip(known, coordinates, strict=True))
            given = [named[x] if x in named else _Withheld(uses_of_withheld) for x in passed]
            return function(*given)

        try:
            result = _call_on_arrays(call, points)
        except Exception as error:
            if len(known) < len(passed):
                raise WithheldError from None
            if isinstance(error, TypeError | ValueError | ArithmeticError):
                raise ProblemError(f"the callable failed: {error!r}") from error
            raise
        if uses_of_withheld:  # the callable caught the exception itself
            raise WithheldError
        return result

    return Term(variables=frozenset(known), evaluate=evaluate)


def _call_on_arrays(function: UserFunction, points: tuple[Array, ...]) -> Array:
    """The real values of a function at points of one shape. It gets copies, which it may change."""
    try:
        result = np.broadcast_to(function(*map(np.array, points)), points[0].shape)
    except (TypeError, ValueError):  # it takes one number at a time
        result = np.vectorize(function, otypes=[float])(*points)
    return result.astype(float, casting="same_kind")


def _arguments_taken(function: UserFunction, arguments: tuple[str, ...]) -> tuple[str, ...]:
    """The arguments to pass to a callable: those that it names, or else all of them in order."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in function may have no signature
        parameters = []
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    wanted = tuple(p.name for p in positional if p.default is p.empty or p.name in arguments)
    if wanted and set(wanted) <= set(arguments):
        return wanted
    takes_any_number = not parameters or any(p.kind == p.VAR_POSITIONAL for p in parameters)
    if len(wanted) == len(arguments) or (not wanted and takes_any_number):
        return arguments
    raise ProblemError(f"a callable here takes ({', '.join(arguments)}), or some of these names")
