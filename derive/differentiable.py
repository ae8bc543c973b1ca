"""Unrolled programs in a form that a library such as JAX can differentiate at any density."""

from dataclasses import replace

import sympy as sp

from kershaw.derive import fast_form
from kershaw.derive.program import SMALLEST, Assign, Call, Program, Statement, select


def differentiable(program: Program) -> Program:
    """An unrolled program as the templates of such libraries take it.

    They give the closure its derivative themselves, under its name. Its program is their formula.
    """
    if program.name == fast_form.NEXT_MOMENT.name:
        program = replace(program, name="next_moment_formula")
    return _without_reciprocals(program)


def with_closure_apart(programs: list[Program]) -> list[Program]:
    """The programs of K_N on the circle, without the closure, and with a flux that calls it.

    The templates write the closure themselves, to give it the derivative of the Jacobian.
    """
    by_name = {program.name: program for program in programs}
    closure, flux = by_name.pop("pointwise_next_moment"), by_name["pointwise_flux"]
    body = (closure.call() if line in closure.body else line for line in flux.body)
    by_name[flux.name] = replace(flux, body=tuple(body))
    return list(by_name.values())


def _without_reciprocals(program: Program) -> Program:
    """The program with `scale = a/b; y = scale*x` as `scale = b; y = a*x/scale`, if b can be tiny.

    The derivative of 1/b has b² in it. That is out of range for a density of 1e-20 in single
    precision, though the derivative of x/b is not.
    """
    calls = [line for line in program.body if isinstance(line, Call)]
    passed_on = {*program.outputs, *(x for call in calls for x in call.arguments)}
    quotients: dict[sp.Symbol, sp.Expr] = {}
    lines: list[Statement] = []
    for line in program.body:
        if isinstance(line, Assign):
            value = line.value.xreplace(quotients)
            numerator, denominator = sp.fraction(value)
            is_local = line.target.is_Symbol and line.target not in passed_on
            if is_local and denominator.has(SMALLEST) and _is_constant(numerator):
                quotients[line.target] = numerator / line.target
                value = denominator
            line = replace(line, value=value)
        lines.append(line)
    return replace(program, body=tuple(lines))


def _is_constant(value: sp.Expr) -> bool:
    """Whether a value is a number, or a choice between numbers."""
    choices = value.args[1:] if isinstance(value, select) else [value]
    return all(choice.is_number for choice in choices)
