"""Formulas from problem files: parsed against a list of what is allowed, never executed."""

import ast
import difflib
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from kershaw.errors import ProblemError

MAX_LENGTH = 2000
MAX_DEPTH = 200

Values = Mapping[str, Any]  # a number or an array for each variable; the arrays broadcast

RADIUS = "r"  # a sphere's name for the variable z
TEMPERATURE = "T"  # the one variable whose letter case counts, where it may stand

_CONSTANTS = {"pi": math.pi, "e": math.e}
# As capitals, these letters often stand for a temperature, an energy and an atomic number.
_READ_AS = {"T": "the time t", "E": "Euler's number e", "Z": "the depth z"}
_UNARY = "abs sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan sign floor ceil"
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _UNARY.split()},
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda condition: 1.0 * np.logical_not(condition),
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "μ": "mu", "µ": "mu", "π": "pi"}
)


@dataclass(frozen=True)
class Term:
    """A function of some of the variables, which it takes by name."""

    variables: frozenset[str]
    evaluate: Callable[[Values], Any]
    knots: Values = field(default_factory=dict, compare=False)  # between which a table is smooth
    # From the range of each variable, what a run should warn of, or "".
    warning: Callable[[Values], str] = field(default=lambda _ranges: "", compare=False)
    operands: tuple["Term", ...] = field(default=(), compare=False)  # of which it is a function
    operation: Callable[..., Any] | None = field(default=None, compare=False)  # that function
    node: ast.expr | None = field(default=None, compare=False)  # if it is a part of a formula
    speed: float = field(default=1.0, compare=False)  # it takes the user's t times this

    def parts(self) -> Iterator["Term"]:
        """This term and all within it, each after its own operands."""
        for operand in self.operands:
            yield from operand.parts()
        yield self


def constant(value: float) -> Term:
    """A term with no variables."""
    return Term(frozenset(), lambda _values: np.float64(value))


def combine(function: Callable[..., Any], *terms: Term) -> Term:
    """The term that applies a function to the values of other terms."""

    def evaluate(values: Values) -> Any:
        return function(*[term.evaluate(values) for term in terms])

    variables = frozenset().union(*(term.variables for term in terms))
    return Term(variables, evaluate, operands=terms, operation=function)


def in_light_time(term: Term, speed: float) -> Term:
    """A term in the user's time t as one in the light time, speed × t, which is still named t."""
    if speed == 1 or "t" not in term.variables:
        return term
    return Term(
        term.variables,
        evaluate=lambda values: term.evaluate(in_users_time(values, speed)),
        knots={name: speed * x if name == "t" else x for name, x in term.knots.items()},
        warning=lambda ranges: term.warning(in_users_time(ranges, speed)),
        operands=(term,),
        speed=speed,
    )


def in_users_time(values: Values, speed: float) -> Values:
    """Values or ranges whose t is a light time, with the user's time in its place."""
    if speed == 1 or "t" not in values:
        return values
    # It is rounded down, since data need not be valid even just after the final time.
    return {**values, "t": np.nextafter(np.divide(values["t"], speed), 0)}


def key(word: object) -> str:
    """The plain form of a key or keyword, which ignores letter case and takes - and _ alike."""
    return str(word).strip().lower().replace("-", "_")


def number(given: Any) -> Any:
    """The value of text such as "0.5" or "cos(pi/3)". Anything else comes back as it is."""
    if not isinstance(given, str):
        return given
    if re.fullmatch(r"\s*[-+]?[0-9]{1,300}(\.[0-9]*)?([eE][-+]?[0-9]+)?\s*", given):
        return float(given)
    with np.errstate(all="ignore"):
        return float(math.prod(factor.evaluate({}) for factor in parse(given, ())))


def nearest(word: str, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    match = difflib.get_close_matches(word[:50], list(known), n=1)
    return f"did you mean {match[0]!r}?" if match else f"use {', '.join(known)}"


def names_in(text: str) -> set[str]:
    """The words of some text, in their own letter case."""
    return set(re.findall(r"(?<![\w.])\w+", text))  # which leaves out the E of 1.E5


def capitals_warning(text: str, variables: tuple[str, ...] = ()) -> str:
    """How the lone capitals in some text are read, or "" if there are none but `variables`."""
    names = names_in(text).difference(variables)
    readings = [
        f"{name} is read as {meaning}" for name, meaning in _READ_AS.items() if name in names
    ]
    if not readings:
        return ""
    return f"{' and '.join(readings)}, since names ignore case: if you mean that, use lower case"


def overflow_in(term: Term, point: Values) -> str:
    """The first part of a formula that overflows at a point, with the remedy, or else ""."""
    for part in term.parts():
        if part.node and part.variables <= point.keys() and _overflows(part, point):
            text = ast.unparse(part.node).replace(" ** ", "^").replace(" * ", "*")
            return (
                f"{text[:60]} overflows, as it is above 1.8e308. Gather large factors in one "
                "exponent, as in exp(800*(mu - 1)) for exp(800*mu)/exp(800)"
            )
    return ""


def _overflows(term: Term, point: Values) -> bool:
    """Whether any operation of a term overflows at a point."""
    try:
        with np.errstate(all="ignore", over="raise"):
            term.evaluate(point)
    except FloatingPointError:
        return True
    return False


def parse(text: str, variables: tuple[str, ...]) -> list[Term]:
    """The factors of a formula. Names ignore letter case, but for a variable T. ^ is a power."""
    if len(text) > MAX_LENGTH:
        raise ProblemError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
    between = re.split(rf"\b{TEMPERATURE}\b", text) if TEMPERATURE in variables else [text]
    lowered = TEMPERATURE.join(part.lower() for part in between)
    plain = " ".join(lowered.translate(_TYPOGRAPHY).split())
    for character in plain:
        if not ((character.isascii() and character.isalnum()) or character in "+-*/().,<>=_ "):
            raise ProblemError(f"{character!r} is not allowed in a formula")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ProblemError(
            f"cannot read the formula {text[:80]!r}: check its brackets and operators"
        ) from None
    return list(_factors(tree, variables, 0))


def _factors(node: ast.expr, variables: tuple[str, ...], depth: int) -> Iterator[Term]:
    """The factors of a product or quotient, with each divisor as its reciprocal."""
    if (
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult | ast.Div)
        and depth < MAX_DEPTH
    ):
        yield from _factors(node.left, variables, depth + 1)
        for factor in _factors(node.right, variables, depth + 1):
            yield combine(np.reciprocal, factor) if isinstance(node.op, ast.Div) else factor
    else:
        yield _term(node, variables, depth)


def _term(node: ast.expr, variables: tuple[str, ...], depth: int) -> Term:
    """The term of a node of the syntax tree. A node of any kind not listed here is refused."""
    if depth > MAX_DEPTH:
        raise ProblemError(f"the formula nests more than the limit of {MAX_DEPTH} operations")

    def of(*nodes: ast.expr) -> list[Term]:
        return [_term(each, variables, depth + 1) for each in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            return constant(number if number < 1e308 else math.inf)
        case ast.Name(id=name) if name in variables:
            return Term(frozenset([name]), lambda values: values[name])
        case ast.Name(id=name) if name == RADIUS and "z" in variables:
            return Term(frozenset("z"), lambda values: values["z"])
        case ast.Name(id=name) if name in _CONSTANTS:
            return constant(_CONSTANTS[name])
        case ast.Name(id=name):
            allowed = ", ".join([*variables, *_CONSTANTS])
            raise ProblemError(f"unknown name {name[:40]!r} in a formula that may use {allowed}")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return combine(_OPERATORS[type(op)], *of(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return replace(combine(_OPERATORS[type(op)], *of(left, right)), node=node)
        case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
            sides = pairwise(of(node.left, *node.comparators))
            tests = (
                combine(_COMPARISONS[type(op)], *two) for op, two in zip(ops, sides, strict=True)
            )
            return combine(lambda *each: 1.0 * reduce(np.logical_and, each), *tests)
        case ast.BoolOp(op=op, values=conditions):
            joined = np.logical_and if isinstance(op, ast.And) else np.logical_or
            return combine(lambda *each: 1.0 * reduce(joined, each), *of(*conditions))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise ProblemError(f"unknown function {name[:40]!r}: {nearest(name, _FUNCTIONS)}")
            count, function = _FUNCTIONS[name]
            if len(arguments) != count:
                raise ProblemError(f"{name} takes {count} argument(s), not {len(arguments)}")
            return replace(combine(function, *of(*arguments)), node=node)
    raise ProblemError(
        "a formula may hold only numbers, variables, + - * / ^ < <= > >=, the words and, or, not, "
        f"and the functions {', '.join(_FUNCTIONS)}"
    )
