"""From exact expressions to those that a compiler takes and that raise no exception."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import count

import sympy as sp

from kershaw.derive.program import EPSILON, Assign, Loop, Program, Statement, select
from kershaw.errors import ModelError

_LONGEST = 200  # numbers and names in a statement. Fortran allows 255 continuation lines


@dataclass(frozen=True)
class Precision:
    """A floating-point type. `smallest` is what guards take for zero."""

    name: str
    epsilon: float
    smallest: float
    least: float  # normal number
    greatest: float

    @property
    def single(self) -> bool:
        """Whether it has 32 bits."""
        return self.name == "single"


DOUBLE = Precision("double", 2.0**-52, 1e-300, 2.0**-1022, 1.7e308)
PRECISIONS = {x.name: x for x in (DOUBLE, Precision("single", 2.0**-23, 1e-36, 2.0**-126, 3.4e38))}


@cache
def guarded(expression: sp.Expr, taken: sp.Expr = sp.S.One) -> sp.Expr:
    """The same, but a branch that is not `taken` gives its divisions and functions a harmless ½.

    Both branches are still computed, so that a loop over cells can be vectorised.
    """
    if isinstance(expression, select):
        test, yes, no = expression.args
        if test.is_Pow and test.exp == 2:  # of equality, which holds within rounding
            test -= EPSILON**2
        test = guarded(test, taken)
        return select(
            test, guarded(yes, select(test, taken, 0)), guarded(no, select(test, 0, taken))
        )
    if expression.is_Atom or expression.is_number:
        return expression
    first, *rest = (guarded(x, taken) for x in expression.args)
    whole_power = expression.is_Pow and expression.exp.is_Integer and expression.exp > 0
    if taken != 1 and not (expression.is_Add or expression.is_Mul or whole_power):
        first, *rest = (x if x.is_number else select(taken, x, sp.S.Half) for x in (first, *rest))
    return expression.func(first, *rest)


def _each_line(
    body: tuple[Statement, ...], change: Callable[[Assign], list[Assign]]
) -> Iterator[Statement]:
    for line in body:
        if isinstance(line, Loop):
            yield replace(line, body=tuple(_each_line(line.body, change)))
        else:
            yield from change(line) if isinstance(line, Assign) else [line]


def with_epsilon(program: Program, precision: Precision) -> Program:
    """With EPSILON as the number that it is in a precision."""

    def change(line: Assign) -> list[Assign]:
        return [replace(line, value=line.value.xreplace({EPSILON: sp.Float(precision.epsilon)}))]

    return replace(program, body=tuple(_each_line(program.body, change)))


def representable(program: Program, precision: Precision) -> Program:
    """With constants such as exp(−800) or 1/10**50 as the numbers of a precision."""

    def number(constant: sp.Expr) -> sp.Expr:
        if constant.is_Rational and max(abs(constant.p), constant.q) < precision.greatest:
            return constant
        value = float(constant.evalf(20))
        if not abs(value) < precision.greatest:
            raise ModelError(
                f"the constant {constant.evalf(3)} is too large for {precision.name} precision"
            )
        return sp.S.Zero if abs(value) < precision.least else sp.Float(value)

    def folded(x: sp.Expr) -> sp.Expr:
        if x.is_number and not x.has(select):
            return number(x)
        if x.is_Atom:
            return x
        constants = [y for y in x.args if y.is_number] if x.is_Add or x.is_Mul else []
        together = [x.func(*constants)] if constants else []
        return x.func(*map(folded, together + [y for y in x.args if y not in constants]))

    def change(line: Assign) -> list[Assign]:
        return [replace(line, value=folded(line.value))]

    return replace(program, body=tuple(_each_line(program.body, change)))


def in_short_statements(program: Program) -> Program:
    """An unrolled program in which the parts of long expressions have names."""
    names, lines = (sp.Symbol(f"piece{n}") for n in count(1)), list[Assign]()

    def named(x: sp.Expr, size: int) -> tuple[sp.Expr, int]:
        if size <= _LONGEST // 3:
            return x, size
        lines.append(Assign(next(names), x))
        return lines[-1].target, 1

    def short(x: sp.Expr) -> tuple[sp.Expr, int]:
        if x.is_Atom:
            return x, 1
        parts = [short(y) for y in x.args]
        while (size := sum(n for _, n in parts)) > _LONGEST:
            parts = [named(*part) for part in parts]
            if len(parts) > 3:  # a sum or a product
                pairs = (parts[i : i + 2] for i in range(0, len(parts), 2))
                parts = [(x.func(*(y for y, _ in two)), sum(n for _, n in two)) for two in pairs]
        return x.func(*(y for y, _ in parts)), size

    def change(line: Assign) -> list[Assign]:
        lines.clear()
        value = short(line.value)[0]
        return [*lines, replace(line, value=value)] if lines else [line]

    return replace(program, body=tuple(_each_line(program.body, change)))
