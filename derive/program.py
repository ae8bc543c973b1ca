"""Programs: the plain data that stand between the mathematics and the text of any language.

A program is a list of assignments, loops and calls over SymPy expressions, for a symbolic order N.
Scalars are symbols and arrays are indexed bases with a shape. Every array starts as zeros.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

N = sp.Symbol("N", integer=True, positive=True)
ZETA = sp.Symbol("zeta")
SMALLEST = sp.Symbol("SMALLEST")
EPSILON = sp.Symbol("EPSILON")  # of the precision in which a program is written out

Variable: TypeAlias = sp.Symbol | sp.IndexedBase


class ratio(sp.Function):  # type: ignore[misc]
    """f/E. In floating point it is clamped to [−1, 1], and 0/0 is 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return inverse(self.args[1]) * (1 if argindex == 1 else -self)


class inverse(sp.Function):  # type: ignore[misc]
    """1/E at unit density. In floating point it is 0 where E is lost in rounding."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -(self**2)


class select(sp.Function):  # type: ignore[misc]
    """select(x, a, b) is a where x > 0, else b."""

    @classmethod
    def eval(cls, _x: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return a if a == b else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        x, a, b = self.args
        return select(x, a.diff(symbol), b.diff(symbol))


class pinned(select):
    """pinned(x, a, b) is a `select` of a constant a that corrects b. Its derivative is b's."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.args[2].diff(symbol)


def at_numbers(expression: sp.Expr) -> sp.Expr:
    """The expression with those branches taken whose tests are numbers."""
    if isinstance(expression, select) and (test := at_numbers(expression.args[0])).is_real:
        return at_numbers(expression.args[1 if test > 0 else 2])
    return (
        expression.func(*map(at_numbers, expression.args)) if expression.has(select) else expression
    )


class maximum(sp.Function):  # type: ignore[misc]
    """The greater of two numbers."""


class minimum(sp.Function):  # type: ignore[misc]
    """The lesser of two numbers."""


@dataclass(frozen=True)
class Assign:
    """target = value."""

    target: sp.Expr
    value: sp.Expr


@dataclass(frozen=True)
class Loop:
    """The body for index = first … last, both included."""

    index: sp.Symbol
    first: sp.Expr
    last: sp.Expr
    body: "tuple[Statement, ...]"


@dataclass(frozen=True)
class Call:
    """results = program(arguments)."""

    program: "Program"
    arguments: tuple[Variable, ...]
    results: tuple[Variable, ...]


Statement: TypeAlias = Assign | Loop | Call


@dataclass(frozen=True)
class Program:
    """A pure function. A linear one is unrolled to one sum for each output.

    A predicate has one output, and users get whether that is positive. No program calls one.
    """

    name: str
    doc: str
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    body: tuple[Statement, ...]
    linear: bool = False
    predicate: bool = False

    def call(self) -> Call:
        """A call in which every variable has the name that it has in this program."""
        return Call(self, self.inputs, self.outputs)


def array(name: str, *shape: sp.Expr) -> sp.IndexedBase:
    """An array, indexed from zero."""
    return sp.IndexedBase(name, shape=shape)


def assign(target: sp.Expr, value: sp.Expr | int) -> Assign:
    """An assignment that also takes a Python integer."""
    return Assign(target, sp.S(value))


def shared_terms(targets: Iterable[sp.Expr], values: Iterable[sp.Expr]) -> list[Assign]:
    """Assignments in which what the values have in common is computed once."""
    terms, reduced = sp.cse(list(values), sp.numbered_symbols("term", start=1))
    return [assign(*pair) for pair in [*terms, *zip(targets, reduced, strict=True)]]


def loop(index: sp.Symbol, first: sp.Expr | int, last: sp.Expr, *body: Statement) -> Loop:
    """A loop that also takes Python integers."""
    return Loop(index, sp.S(first), sp.S(last), body)


def repeated(step: Program, times: int, name: str) -> Program:
    """The program that applies a step so many times. Its outputs become its last inputs."""
    count = len(step.outputs)
    fixed, state = step.inputs[:-count], step.inputs[-count:]
    calls = []
    for turn in range(1, times + 1):
        numbered = tuple(sp.Symbol(f"{x.name}{turn}") for x in step.inputs[-count:])
        results = step.outputs if turn == times else numbered
        calls.append(Call(step, (*fixed, *state), results))
        state = results
    return Program(
        name, f"`{step.name}`, {times} times over.", step.inputs, step.outputs, (*calls,)
    )


def walk(body: Iterable[Statement]) -> Iterator[Assign | Call]:
    """The assignments and calls of a body, with those inside loops."""
    for statement in body:
        if isinstance(statement, Loop):
            yield from walk(statement.body)
        else:
            yield statement


def written(statement: Assign | Call) -> tuple[Variable, ...]:
    """The variables that a statement sets."""
    if isinstance(statement, Call):
        return statement.results
    return (getattr(statement.target, "base", statement.target),)


def with_callees(programs: Iterable[Program]) -> list[Program]:
    """The programs and all that they call, once each, callees first."""
    found: dict[str, Program] = {}
    for program in programs:
        calls = [s.program for s in walk(program.body) if isinstance(s, Call)]
        for each in [*with_callees(calls), program]:
            found.setdefault(each.name, each)
    return list(found.values())
