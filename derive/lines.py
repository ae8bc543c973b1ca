"""The lines of words and formulas that `show` prints, and their layout as text or LaTeX."""

from collections.abc import Iterable, Iterator
from itertools import islice

import sympy as sp

from kershaw.derive.program import Assign, Loop, Statement, inverse, ratio
from kershaw.derive.spelling import Spelling

_NODES = 10  # a bound on the nodes of an expression's tree for each of its operations
# The names of variables that are words, which LaTeX sets upright.
_WORDS = {"centre", "radius", "kept", "field", "diagonal", "squares", "bend", "flux"}
_WORDS |= {"crowding", "occupancy", "products", "rise"}
_WORDS |= {"closed", "earlier", "entropy", "last_power", "odd", "power", "product", "sines"}
_WORDS |= {"square", "total", "turn", "turned", "weighted"}

# A line is its depth and its parts: words, and expressions or equations.
Line = tuple[int, tuple[str | sp.Basic, ...]]


def joined(lines: list[Line], latex: bool) -> str:
    """The lines as indented text, or as an `aligned` block of amsmath."""
    if not latex:
        return "\n".join(
            ("    " * depth or "\n") + " ".join(_text(part, depth) for part in parts)
            for depth, parts in lines
        ).lstrip()
    rows = ("&" + r"\quad " * depth + r"\ ".join(map(_latex, parts)) for depth, parts in lines)
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def equation(left: str | sp.Expr, right: sp.Expr, depth: int = 1) -> Line:
    """The line left = right. Text on the left is a symbol's name."""
    return depth, (sp.Symbol(left) if isinstance(left, str) else left, "=", right)


def words(text: str, depth: int = 0) -> Line:
    """A line of words. At depth zero it is a heading."""
    return depth, (text,)


def statements(body: Iterable[Statement], depth: int) -> Iterator[Line]:
    """The loops and assignments of a program, with plain division. Calls are left out."""
    for line in body:
        if isinstance(line, Loop):
            yield depth, ("for", line.index, "from", line.first, "to", line.last)
            yield from statements(line.body, depth + 1)
        elif isinstance(line, Assign):
            value = line.value.replace(ratio, lambda f, e: f / e).replace(inverse, lambda e: 1 / e)
            yield equation(line.target, value, depth)


def is_within(expression: sp.Basic, operations: int) -> bool:
    """Whether it has at most so many operations. A huge expression is not walked to its end."""
    beyond = islice(sp.preorder_traversal(expression), _NODES * operations, None)
    return next(beyond, None) is None and bool(sp.count_ops(expression) <= operations)


def _text(part: str | sp.Basic, depth: int) -> str:
    if isinstance(part, sp.MatrixBase):
        rows = (f"[{', '.join(map(Spelling().doprint, row))}]" for row in part.tolist())
        return f"[{(',' + chr(10) + ' ' * (4 * depth + 5)).join(rows)}]"
    return part if isinstance(part, str) else str(Spelling().doprint(part))


def _latex(part: str | sp.Basic) -> str:
    if isinstance(part, str):
        return part if part == "=" else r"\text{" + part.replace("_", r"\_") + "}"
    upright = {x: _upright(x.name) for x in part.atoms(sp.Symbol) if x.name in _WORDS}
    times = "dot" if upright else None  # without which two words would run together
    return str(sp.latex(part, symbol_names=upright, mul_symbol=times))


def _upright(word: str) -> str:
    return r"\mathrm{" + word.replace("_", r"\_") + "}"
