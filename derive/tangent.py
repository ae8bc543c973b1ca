"""Differentiate a program line by line, along one direction. The derivative of x is named dx."""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from kershaw.derive.program import SMALLEST, ZETA, Assign, Call, Loop, Program, Statement, Variable


def d(variable: Variable | sp.Indexed) -> sp.Expr:
    """The variable that holds the derivative of a scalar, an array or one entry."""
    if isinstance(variable, sp.Indexed):
        return d(variable.base)[variable.indices]
    if isinstance(variable, sp.IndexedBase):
        return sp.IndexedBase(f"d{variable.name}", shape=variable.shape)
    return sp.Symbol(f"d{variable.name}")


def differential(expression: sp.Expr) -> sp.Expr:
    """Σ ∂expression/∂x · dx over its variables. Indices and constants do not vary."""
    entries = {entry: sp.Dummy() for entry in expression.atoms(sp.Indexed)}
    plain = expression.xreplace(entries)
    original = {dummy: entry for entry, dummy in entries.items()}
    variables = [x for x in plain.free_symbols - {ZETA, SMALLEST} if not x.is_integer]
    terms = [(term, term.free_symbols) for term in sp.Add.make_args(plain)]
    slopes = (sp.Add(*(term.diff(x) for term, own in terms if x in own)) for x in variables)
    pairs = zip(slopes, variables, strict=True)
    return sp.Add(*(slope * d(original.get(x, x)) for slope, x in pairs)).xreplace(original)


def differentiate(body: Iterable[Statement], times: int = 1) -> tuple[Statement, ...]:
    """The body with the derivatives of each line, up to the order `times`."""
    lines: list[Statement] = []
    for line in body:
        if isinstance(line, Loop):
            lines.append(replace(line, body=differentiate(line.body, times)))
        elif isinstance(line, Call):
            assert times == 1, "calls have first derivatives only"
            lines.append(Call(tangent(line.program), _both(line.arguments), _both(line.results)))
        else:
            levels = [line]
            for _ in range(times):
                value = differential(levels[-1].value)
                if line.value.is_Function and not line.value.has(line.target):
                    value = value.xreplace({line.value: line.target})
                levels.append(Assign(d(levels[-1].target), value))
            # An update in place needs the old values for its derivatives.
            lines += levels[::-1] if line.value.has(line.target) else levels
    return tuple(lines)


def tangent(program: Program) -> Program:
    """The program that also carries a direction through to its outputs."""
    return Program(
        f"{program.name}_tangent",
        f"`{program.name}` and its directional derivative.",
        _both(program.inputs),
        _both(program.outputs),
        differentiate(program.body),
        program.linear,
    )


def _both(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    return (*variables, *map(d, variables))
