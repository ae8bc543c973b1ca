"""Which variable of a formula goes to which parameter of a user's callable."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ProblemError
from kershaw.solver.problem.formula import RADIUS

UserFunction: TypeAlias = Callable[..., ArrayLike]

_ALL_VARIABLES = {"t", "z", "mu", "mu_in"}
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class Binding(NamedTuple):
    """How a callable takes its variables."""

    positional: tuple[str | Parameter, ...] = ()  # a variable, or a parameter left at its default
    keywords: tuple[str, ...] = ()
    has_radius: bool = False  # whether r among these stands for the variable z

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that the callable takes."""
        names = (*(slot for slot in self.positional if isinstance(slot, str)), *self.keywords)
        return tuple("z" if name == RADIUS else name for name in names)

    def call(self, function: UserFunction, values: Mapping[str, object]) -> ArrayLike:
        """The callable's result for these values of its variables."""
        if self.has_radius:
            values = {**values, RADIUS: values["z"]}
        leading = [values[x] if isinstance(x, str) else x.default for x in self.positional]
        if not self.keywords:
            return function(*leading)
        return function(*leading, **{name: values[name] for name in self.keywords})


def binding_of(function: UserFunction, variables: tuple[str, ...]) -> Binding:
    """How to pass `variables`, such as ("t", "z"), to a callable.

    A parameter with the name of a variable gets that variable, and r stands for z. Other parameters
    keep their defaults. Those without a default get the remaining variables in order, and must take
    them all.
    """
    if not takes_radius(function, variables):
        return _binding(function, variables)
    return _binding(function, _with_radius(variables))._replace(has_radius=True)


def takes_radius(function: UserFunction, variables: tuple[str, ...]) -> bool:
    """Whether a callable needs z under the name r, and would not get it by its position."""
    try:
        parameters = {p.name: p for p in _open_parameters(function)}
    except (TypeError, ValueError):
        return False
    if "z" not in variables or "z" in parameters or RADIUS not in parameters:
        return False
    try:
        by_position = dict(zip(parameters, _binding(function, variables).positional, strict=False))
    except ProblemError:
        return True
    return by_position.get(RADIUS) != "z" and parameters[RADIUS].default is Parameter.empty


def parameter_names(function: UserFunction) -> set[str]:
    """The names of a callable's parameters that have no default, if they can be known."""
    try:
        return {p.name for p in _open_parameters(function) if p.default is p.empty}
    except (TypeError, ValueError):
        return set()


def _with_radius(variables: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(RADIUS if name == "z" else name for name in variables)


def _binding(function: UserFunction, variables: tuple[str, ...]) -> Binding:
    """How to pass variables to a callable that knows them by these names."""
    try:
        parameters = _open_parameters(function)
    except (TypeError, ValueError):  # a built-in function may have no signature
        return Binding(positional=variables)

    ordinary = [p for p in parameters if p.kind not in _VARIADIC]
    variable_of = {p.name: p.name for p in ordinary if p.name in variables}
    unnamed = [p for p in ordinary if p.name not in variables and p.default is p.empty]
    if unnamed:
        remaining = [name for name in variables if name not in variable_of]
        if len(unnamed) != len(remaining) or any(p.kind not in _POSITIONAL for p in unnamed):
            raise _mismatch(ordinary, variables)
        variable_of |= {p.name: name for p, name in zip(unnamed, remaining, strict=True)}

    if not variable_of:
        kinds = {p.kind for p in parameters}
        if kinds.intersection(_POSITIONAL):
            raise _mismatch(ordinary, variables)
        if Parameter.VAR_POSITIONAL in kinds:
            return Binding(positional=variables)
        return Binding(keywords=variables if Parameter.VAR_KEYWORD in kinds else ())

    # Variables go by position where they can, since a decorator may hand on nothing else.
    positional = [p for p in ordinary if p.kind in _POSITIONAL]
    while positional and positional[-1].name not in variable_of:
        positional.pop()
    binding = Binding(
        positional=tuple(variable_of.get(p.name, p) for p in positional),
        keywords=tuple(
            p.name for p in ordinary if p.kind == p.KEYWORD_ONLY and p.name in variables
        ),
    )
    # Such as `lambda t, z` for initial data, whose t would get μ.
    meant_for_other_data = any(p.name in _ALL_VARIABLES for p in unnamed)
    if meant_for_other_data and _with_radius(binding.variables) != _with_radius(variables):
        raise _mismatch(ordinary, variables)
    return binding


def _open_parameters(function: UserFunction) -> list[Parameter]:
    """The parameters of a callable, without those that a `functools.partial` has fixed."""
    inner = inspect.unwrap(function, stop=lambda each: isinstance(each, partial))
    if isinstance(inner, np.vectorize):
        return _open_parameters(inner.pyfunc)
    if isinstance(inner, partial):
        # A new one lacks `__wrapped__`, which would show the parameters before any were fixed.
        signature = inspect.signature(partial(inner.func, *inner.args, **inner.keywords))
        return [p for p in signature.parameters.values() if p.name not in inner.keywords]
    return list(inspect.signature(function).parameters.values())


def _mismatch(parameters: list[Parameter], variables: tuple[str, ...]) -> ProblemError:
    """The error for a callable whose parameters do not say which variables it wants."""
    return ProblemError(
        f"a callable here takes ({', '.join(variables)}), or some of these names, "
        f"but this one takes ({', '.join(p.name for p in parameters)})"
    )
