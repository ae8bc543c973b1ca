"""The symbols of a user's formula: normalised moments φ_n, moments u_n, and free parameters."""

import re
from collections.abc import Mapping, Sequence

import sympy as sp

from kershaw.derive.definition import LAMBDA
from kershaw.errors import ModelError

# A name like these is meant for a moment, so it is never taken for a parameter.
_LIKE_A_MOMENT = re.compile(r"(phi|varphi|φ|ϕ|u)\d*", re.IGNORECASE)
_SCALE = sp.Dummy("scale", positive=True)
_EXPANDABLE = 100  # operations in a formula that SymPy expands quickly


def parameters_of(expression: sp.Expr) -> tuple[sp.Symbol, ...]:
    """The symbols that are not moments, in the order of their names."""
    free = (x for x in expression.free_symbols if not _LIKE_A_MOMENT.fullmatch(_spelling(x)))
    return tuple(sorted(free, key=str))


def in_normalised_moments(expression: sp.Expr, phi: Sequence[sp.Symbol], degree: int) -> sp.Expr:
    """The formula at unit density, in the symbols `phi` and its parameters.

    Moments are known by their names, whatever their assumptions. A formula that holds any u_n must
    be homogeneous of this `degree` in them.
    """
    normalised = {x.name: x for x in phi}
    moments = {f"u{n}": _SCALE * x for n, x in enumerate([sp.S.One, *phi])}
    known = normalised | moments
    parameters = parameters_of(expression)
    _check_names(parameters)
    symbols = sorted(expression.free_symbols - set(parameters), key=str)
    for symbol in symbols:
        if _spelling(symbol) not in known:
            raise ModelError(
                f"unknown symbol {str(symbol)!r}: order {len(phi)} has {', '.join(normalised)}, "
                f"or {', '.join(moments)}"
            )
    scaled = expression.xreplace({x: known[_spelling(x)] for x in symbols})
    if any(_spelling(x) in moments for x in symbols):
        _require_degree(scaled, degree)
    return scaled.xreplace({_SCALE: sp.S.One})


def with_values(expression: sp.Expr, values: object) -> sp.Expr:
    """The formula with numbers for the parameters that `values` names, by symbol or by name."""
    if not isinstance(values, Mapping):
        raise ModelError(f"parameters is a dict such as {{'a': 0.1}}, not {type(values).__name__}")
    by_name = {x.name: x for x in parameters_of(expression)}
    numbers = {}
    for key, value in values.items():
        name = key.name if isinstance(key, sp.Symbol) else key
        if name not in by_name:
            has = ", ".join(by_name) or "none"
            raise ModelError(f"unknown parameter {name!r}: the formula has {has}")
        if by_name[name] in numbers:
            raise ModelError(f"the parameter {name!r} is given twice")
        numbers[by_name[name]] = _number_for(by_name[name], value)
    return _substituted(expression, numbers)


def _substituted(expression: sp.Expr, numbers: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        result = expression.xreplace(numbers)
    except (TypeError, ValueError, ZeroDivisionError):  # SymPy compares only real numbers
        result = sp.nan
    if numbers and result.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        where = ", ".join(f"{symbol} = {float(value):g}" for symbol, value in numbers.items())
        raise ModelError(f"the formula is not finite and real at {where}")
    return result


def _number_for(parameter: sp.Symbol, value: object) -> sp.Expr:
    """A parameter's value, which must fit its assumptions, since SymPy has relied on them."""
    try:
        number = sp.sympify(value, strict=True)  # strict: numbers only, and never text
    except sp.SympifyError:
        number = None
    if not (isinstance(number, sp.Expr) and number.is_number and number.is_real):
        raise ModelError(f"the parameter {parameter.name!r} must be a real number, not {value!r}")
    for fact, holds in parameter.assumptions0.items():
        if getattr(number, f"is_{fact}", None) is (not holds):
            raise ModelError(f"{value!r} contradicts the assumptions of the symbol {parameter}")
    return number


def _spelling(symbol: sp.Basic) -> str:
    """The name without the marks of a subscript, so that phi_1 is phi1."""
    return re.sub(r"[_{}\\]", "", str(symbol))


def _check_names(parameters: Sequence[sp.Basic]) -> None:
    names = [getattr(x, "name", "") for x in parameters]
    for parameter, name in zip(parameters, names, strict=True):
        if not (isinstance(parameter, sp.Symbol) and name.isidentifier()):
            raise ModelError(
                f"unknown symbol {str(parameter)!r}: a parameter is a Symbol with a name "
                "of letters, digits and underscores"
            )
        if name == LAMBDA.name:
            raise ModelError(f"{name!r} stands for an eigenvalue: rename the parameter")
        if names.count(name) > 1:
            raise ModelError(f"two different symbols are named {name!r}: use one for both")


def _require_degree(scaled: sp.Expr, degree: int) -> None:
    """Refuse a formula unless its form proves that it is proportional to scale^degree."""
    found = _degree(scaled)
    if found is None and scaled.count_ops() <= _EXPANDABLE:
        found = _degree(scaled.expand())
    if found == degree or scaled.is_zero:
        return
    quantity, example = ("next_moment", "u1**2/u0") if degree else ("zeta", "u1/u0")
    fault = "does not have that form" if found is None else f"has the degree {found}"
    raise ModelError(
        f"in u0, u1, ..., {quantity} must be homogeneous of degree {degree}, as {example} is, "
        f"but this one {fault}"
    )


def _degree(node: sp.Basic) -> sp.Expr | None:
    """The power of the scale to which a node is proportional, or None if its form shows none.

    A condition that holds at every scale or at none has the degree zero.
    """
    if not node.has(_SCALE):
        return sp.S.Zero
    if node == _SCALE:
        return sp.S.One
    if isinstance(node, sp.Piecewise):
        values, conditions = zip(*(piece.args for piece in node.args), strict=True)
        return _common_degree(values) if _common_degree(conditions) == 0 else None
    if isinstance(node, sp.Add | sp.Min | sp.Max | sp.Abs):
        return _common_degree(node.args)
    if isinstance(node, sp.Rel | sp.sign | sp.Heaviside):
        compared = node.args if isinstance(node, sp.Rel) else node.args[:1]
        return None if _common_degree(compared) is None else sp.S.Zero
    degrees = [_degree(operand) for operand in node.args]
    if None in degrees:
        return None
    if node.is_Mul:
        return sp.Add(*degrees)
    if node.is_Pow and degrees[1] == 0:
        return sp.expand(degrees[0] * sp.nsimplify(node.exp, rational=True))
    return None if any(degrees) else sp.S.Zero


def _common_degree(nodes: Sequence[sp.Basic]) -> sp.Expr | None:
    """The degree that all the nodes share. Zero itself has every degree."""
    degrees = {_degree(node) for node in nodes if not (node.is_Number and node.is_zero)}
    return degrees.pop() if len(degrees) == 1 else None
