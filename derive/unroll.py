"""Unroll a program at one order into a straight list of assignments, and evaluate it exactly."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import sympy as sp

from kershaw.derive import definition
from kershaw.derive.program import (
    EPSILON,
    SMALLEST,
    ZETA,
    Assign,
    Call,
    Loop,
    N,
    Program,
    Statement,
    Variable,
    at_numbers,
    inverse,
    maximum,
    minimum,
    ratio,
)

Slot = tuple[str, tuple[int, ...]]


def elements(variable: Variable) -> list[sp.Expr]:
    """The entries of an array of known shape in row order, or a scalar alone."""
    if isinstance(variable, sp.IndexedBase):
        return [variable[index] for index in product(*map(range, variable.shape))]
    return [variable]


def _slot(entry: sp.Expr, indices: Mapping[sp.Expr, sp.Expr]) -> Slot:
    if isinstance(entry, sp.Indexed):
        return entry.base.name, tuple(int(i.xreplace(indices)) for i in entry.indices)
    return entry.name, ()


class _Unroller:
    """Runs a body on symbols. Each value that is worth a name becomes one assignment."""

    def __init__(self, order: int, linear: bool) -> None:
        self.linear = linear
        self.known = {N: sp.Integer(order), ZETA: definition.zeta(order)}
        self.known |= {SMALLEST: SMALLEST, EPSILON: EPSILON}
        self.values: dict[Slot, sp.Expr] = {}
        self.names: dict[sp.Dummy, str] = {}
        self.lines: list[Assign | Call] = []

    def sized(self, variables: Iterable[Variable]) -> tuple[Variable, ...]:
        return tuple(v.xreplace({N: self.known[N]}) for v in variables)

    def receive(self, variables: Iterable[Variable]) -> None:
        for variable in variables:
            self.values.update({_slot(entry, {}): entry for entry in elements(variable)})

    def store(self, variables: Iterable[Variable]) -> None:
        """Write out the entries of variables that leave the body, as results or arguments."""
        for entry in (entry for variable in variables for entry in elements(variable)):
            if (value := self.values.get(_slot(entry, {}), sp.S.Zero)) != entry:
                self.lines.append(Assign(entry, value))

    def value(self, expression: sp.Expr) -> sp.Expr:
        if expression in self.known:
            return self.known[expression]
        if isinstance(expression, sp.Indexed | sp.Symbol):
            return self.values.get(_slot(expression, self.known), sp.S.Zero)
        return expression.func(*map(self.value, expression.args)) if expression.args else expression

    def run(self, body: Iterable[Statement]) -> None:
        for statement in body:
            if isinstance(statement, Loop):
                first, last = self.value(statement.first), self.value(statement.last)
                for turn in range(first, last + 1):
                    self.known[statement.index] = sp.Integer(turn)
                    self.run(statement.body)
            elif isinstance(statement, Call):
                arguments, results = self.sized(statement.arguments), self.sized(statement.results)
                self.store(arguments)
                # A number that was stored for one call must not be stored again for the next.
                self.receive(x for x in arguments if isinstance(x, sp.Symbol))
                self.lines.append(Call(statement.program, arguments, results))
                self.receive(results)
            else:
                name, index = slot = _slot(statement.target, self.known)
                value = self.value(statement.value)
                if not (self.linear or value.is_Atom):
                    self.lines.append(Assign(symbol := sp.Dummy(), value))
                    self.names[value := symbol] = name + "_".join(map(str, index))
                self.values[slot] = value

    def tidy(self) -> tuple[Statement, ...]:
        """Drop what nothing reads and name the rest: f3_2 is the second value of f[3]."""
        read: Counter[sp.Expr] = Counter()
        lines: list[Assign | Call] = []
        for line in reversed(self.lines):
            if isinstance(line, Assign):
                if line.target in self.names and not read[line.target]:
                    continue
                read.update(line.value.atoms(sp.Dummy))
            lines.insert(0, line)
        # A value that is only stored is computed where it is stored.
        stores = [s for s in lines if isinstance(s, Assign) and s.target not in self.names]
        moved = {s.value for s in stores if read[s.value] == 1}
        inlined = {s.target: s.value for s in lines if isinstance(s, Assign) and s.target in moved}
        kept = [symbol for symbol in self.names if read[symbol] and symbol not in moved]
        total, seen = Counter(self.names[symbol] for symbol in kept), Counter[str]()
        stored = {str(s.target) for s in stores}
        renamed = {}
        for symbol in kept:
            seen[name := self.names[symbol]] += 1
            is_unique = total[name] == 1 and name not in stored
            renamed[symbol] = sp.Symbol(name if is_unique else f"{name}_{seen[name]}")
        return tuple(
            Assign(s.target.xreplace(renamed), inlined.get(s.value, s.value).xreplace(renamed))
            if isinstance(s, Assign)
            else s
            for s in lines
            if not (isinstance(s, Assign) and s.target in moved)
        )


@lru_cache(maxsize=256)  # users' closures of one order share most of their programs
def unroll(program: Program, order: int) -> Program:
    """The program without loops, with ζ as a number. Its calls stay calls."""
    unroller = _Unroller(order, program.linear)
    inputs, outputs = unroller.sized(program.inputs), unroller.sized(program.outputs)
    unroller.receive(inputs)
    unroller.run(program.body)
    unroller.store(outputs)
    return replace(program, inputs=inputs, outputs=outputs, body=unroller.tidy())


def _decided(expression: sp.Expr) -> sp.Expr:
    """The expression with each `maximum`, `minimum` and `select` taken that numbers decide."""

    def is_comparison_of_numbers(x: sp.Expr) -> bool:
        return isinstance(x, maximum | minimum) and all(y.is_comparable for y in x.args)

    def winner(x: sp.Expr) -> sp.Expr:
        return max(x.args) if isinstance(x, maximum) else min(x.args)

    return at_numbers(expression.replace(is_comparison_of_numbers, winner))


def evaluate(program: Program, order: int, *arguments: Any) -> list[Any]:
    """Run the unrolled program on symbols or exact numbers, without its floating-point guards.

    Arrays go in and come out as flat lists.
    """
    program = unroll(program, order)
    values: dict[sp.Expr, sp.Expr] = {SMALLEST: sp.S.Zero, EPSILON: sp.S.Zero}

    def put(variables: Iterable[Variable], data: Iterable[Any]) -> None:
        for variable, given in zip(variables, data, strict=True):
            entries = given if isinstance(variable, sp.IndexedBase) else [given]
            values.update(zip(elements(variable), map(sp.S, entries), strict=True))

    def get(variables: Iterable[Variable]) -> list[Any]:
        return [
            [values[e] for e in elements(v)] if isinstance(v, sp.IndexedBase) else values[v]
            for v in variables
        ]

    put(program.inputs, arguments)
    for line in program.body:
        if isinstance(line, Call):
            put(line.results, evaluate(line.program, order, *get(line.arguments)))
        elif isinstance(line, Assign):
            exact = line.value.replace(ratio, lambda f, e: f / e).replace(inverse, lambda e: 1 / e)
            values[line.target] = _decided(exact.xreplace(values))
    return get(program.outputs)
