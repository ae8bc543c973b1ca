"""Closures given as a SymPy expression in the normalised moments: ζ(φ), or all of φ_{N+1}(φ)."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import sympy as sp

from kershaw.derive import caps, definition, fast_form
from kershaw.derive.expressions import SymbolicClosure
from kershaw.derive.fast_form import c, c_next, centre, chi, r_next, radius
from kershaw.derive.floating import guarded
from kershaw.derive.lines import is_within
from kershaw.derive.program import (
    SMALLEST,
    Assign,
    Call,
    N,
    Program,
    array,
    assign,
    pinned,
    select,
    shared_terms,
)
from kershaw.derive.render import Model
from kershaw.derive.spelling import FUNCTIONS, Spelling
from kershaw.derive.user_symbols import in_normalised_moments, parameters_of, with_values
from kershaw.errors import ModelError

MAX_ORDER = 16
_KINKS = (sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside)
MAX_OPERATIONS = 2000

_phi, _kershaw_chi = array("phi", N + 1), array("constant_chi", N + 2)
MU, _weight = sp.Dummy("mu"), sp.Symbol("weight")


def phi(order: int) -> tuple[sp.Symbol, ...]:
    """Give the symbols in which to write a closure of your own.

    Parameters
    ----------
    order : int
        The order N.

    Returns
    -------
    tuple of sympy.Symbol
        The normalised moments φ_n = u_n/u_0, for n = 1 … N.

    Examples
    --------
    >>> kershaw.derive.phi(2)
    (phi1, phi2)
    """
    return tuple(sp.symbols(f"phi1:{order + 1}", real=True))


@dataclass(frozen=True)
class CustomClosure(SymbolicClosure):
    """A closure from one formula, with all the expressions of a ``SymbolicClosure``.

    Get one from ``kershaw.derive.custom``, or as the ``symbolic`` of a ``custom_closure``.

    Attributes
    ----------
    expression : sympy.Expr
        The formula, in the symbols of ``phi`` and the free ``parameters``.
    gives_zeta : bool
        Whether the formula is the weight ζ. If not, it is φ_{N+1}.
    third : sympy.Expr or None
        At order one, the φ_3 for φ_1 ≥ 0 that three dimensions use, if it is not that of K2.

    Examples
    --------
    >>> monreal = kershaw.derive.monreal()
    >>> monreal.expression, monreal.gives_zeta
    (phi1*phi2, False)
    """

    expression: sp.Expr
    gives_zeta: bool
    third: sp.Expr | None = None  # at order one, φ_3 for φ_1 ≥ 0, if it is not K2's

    @property
    def given(self) -> tuple[str, sp.Expr]:
        """What the user gave, with its name.

        :meta private:
        """
        return "zeta" if self.gives_zeta else f"phi{self.order + 1}", self.expression

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The formula's symbols that are not moments and have no number, by name."""
        return parameters_of(self.expression)

    def require_numbers(self) -> None:
        """Refuse a closure with a free parameter, which cannot be computed with.

        :meta private:
        """
        if names := [x.name for x in self.parameters]:
            example = ", ".join(f"{name!r}: ..." for name in names)
            raise ModelError(
                f"the closure {self.name} has no value for {', '.join(map(repr, names))}: "
                f"give kershaw.custom_closure the argument parameters={{{example}}}"
            )

    @cached_property
    def digest(self) -> str:
        """A short hash of the order and the expression. Stored runs hold it, so it must stay.

        :meta private:
        """
        quantity, expression = self.given
        text = f"order {self.order}: {quantity} = {_canonical(expression)}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def _in_moments(self) -> sp.Expr:
        """The formula in `u`. Its kinks are in `Piecewise`, whose derivatives hold no δ."""
        u0, *rest = self.u
        real = _real_stand_ins(self.expression)
        in_pieces = _in_pieces(self.expression.xreplace(real))
        moments = {symbol: u / u0 for symbol, u in zip(phi(self.order), rest, strict=True)}
        return in_pieces.xreplace(moments | {new: old for old, new in real.items()})

    @cached_property
    def zeta(self) -> sp.Expr:
        """The weight of f_low, as a function of the moments."""
        if self.gives_zeta:
            return self._in_moments
        return self._tidy((self.next_moment - self.f_up) / (self.f_low - self.f_up))

    @cached_property
    def next_moment(self) -> sp.Expr:
        """The closure itself, which is u_{N+1} as a function of ``u``."""
        if self.gives_zeta:
            return self.zeta * self.f_low + (1 - self.zeta) * self.f_up
        return self.u[0] * self._in_moments

    @property
    def u(self) -> tuple[sp.Symbol, ...]:
        """The symbols u0 … uN. They are real and u0 is positive, unlike those of ``closure``."""
        density, *rest = (u.name for u in definition.moments(self.order))
        return sp.Symbol(density, positive=True), *sp.symbols(rest, real=True)

    def _tidy(self, expression: sp.Expr) -> sp.Expr:
        return super()._tidy(expression) if self._is_small else expression

    @cached_property
    def _is_small(self) -> bool:
        return bool(self.expression.is_rational_function() and self.expression.count_ops() < 30)

    def proofs(self) -> dict[str, str]:
        """The properties that exact arithmetic establishes, each with its reason.

        :meta private:
        """
        symbols, proofs = phi(self.order), {}
        _, *point, target = definition.isotropic(self.order + 1)
        at_isotropy = self.expression.xreplace(dict(zip(symbols, point, strict=True)))
        if at_isotropy == (definition.zeta(self.order) if self.gives_zeta else target):
            proofs["isotropic"] = "exact evaluation"
        mirrored = self.expression.xreplace({x: -x for x in symbols[::2]})
        if self.order % 2 == 0:  # the mirror changes the sign of u_{N+1} and swaps the bounds
            mirrored = 1 - mirrored if self.gives_zeta else -mirrored
        if (mirrored - self.expression).expand(multinomial=False) == 0:
            proofs["symmetric"] = "symbolic identity"
        if self.gives_zeta and self.expression.is_number and 0 < self.expression < 1:
            reason = "theorem for constant zeta in (0, 1)"
            proofs |= dict.fromkeys(["realizable", "hyperbolic", "subluminal"], reason)
        return proofs

    def model(self, trapping: bool = False) -> Model:
        """The closure as programs. If `trapping`, they are for code that traps exceptions.

        A capped closure has the waves of its inner branch on the boundary.

        :meta private:
        """
        self.require_numbers()
        entries = [_phi[n] for n in range(1, self.order + 1)]
        symbols = phi(self.order)
        formula = with_selects(self.expression)
        value, gradient = formula, [_slope(formula, x) for x in symbols]
        if trapping:
            value, *gradient = map(guarded, [value, *gradient])
        value, *gradient = (
            e.xreplace(dict(zip(symbols, entries, strict=True))) for e in [value, *gradient]
        )
        shared = (fast_form.SCHUR.call(),) if self.gives_zeta else ()
        slopes = sp.symbols(f"slope1:{self.order + 1}")
        derivatives = shared_terms([_weight, *slopes], [value, *gradient])
        if caps.may_be_capped(formula, symbols[0]):
            linearised: tuple[Assign | Call, ...] = (
                fast_form.SCHUR.call(),
                *_moved_inside(self.order),
                *derivatives,
                *_pinned_at_beams(formula, slopes),
            )
        else:
            linearised = (*derivatives, *shared)
        # c_0 times the derivative of `value` along the moments of δ(μ), as a polynomial in μ.
        along = sum(slopes[n] * (MU ** (n + 1) - x) for n, x in enumerate(entries))
        start = _normalise(self.order).call()
        if self.gives_zeta:
            last = centre + (1 - 2 * _weight) * radius
            before: tuple[Assign | Call, ...] = (
                assign(r_next, 1 - 2 * _weight),
                fast_form.JACOBI_MATRIX.call(),
                Call(fast_form.DETERMINANT, fast_form.DETERMINANT.inputs, (_kershaw_chi,)),
            )
            change = chebyshev_coefficients(2 * radius / (c[0] + SMALLEST) * along, self.order + 1)
            coefficients = [_kershaw_chi[j] + x for j, x in enumerate(change)]
        else:
            top = chebyshev_coefficients((2 * MU) ** self.order * MU, self.order + 1)
            last = 2**self.order * c[0] * _weight - sum(x * c[j] for j, x in enumerate(top[:-1]))
            before = ()
            monic = MU ** (self.order + 1) - _weight - along
            coefficients = chebyshev_coefficients(2**self.order * monic, self.order + 1)
        next_moment = Program(
            fast_form.NEXT_MOMENT.name,
            "The closure c_{N+1}.",
            (c,),
            (c_next,),
            (start, *shared_terms([_weight], [value]), *shared, assign(c_next, last)),
        )
        polynomial = Program(
            fast_form.CHARACTERISTIC_POLYNOMIAL.name,
            fast_form.CHARACTERISTIC_POLYNOMIAL.doc,
            (c,),
            (chi,),
            (
                start,
                *linearised,
                *before,
                *(assign(chi[j], x) for j, x in enumerate(coefficients)),
            ),
        )
        text = f"{self.given[0]} = {Spelling().doprint(self.expression)}"
        return Model(self.name, self.order, None, text, next_moment, polynomial)


def custom(
    order: int,
    *,
    next_moment: object = None,
    zeta: object = None,
    name: str = "custom",
    parameters: Mapping[Any, object] | None = None,
) -> CustomClosure:
    """Derive the SymPy expressions of a closure from a formula of your own.

    To compute with the closure, use ``kershaw.custom_closure``, which takes the same arguments.

    Parameters
    ----------
    order : int
        The order N, from 1 to 16.
    next_moment : sympy.Expr or number, optional
        The normalised moment φ_{N+1}, in the symbols of ``kershaw.derive.phi(order)``. Or the
        moment u_{N+1}, in the symbols u0 … uN and homogeneous of degree one in them.
    zeta : sympy.Expr or number, optional
        The weight ζ in u_{N+1} = ζ f_low + (1 − ζ) f_up, in the same symbols, and of degree zero
        in u0 … uN. Any ζ in [0, 1] gives a realizable closure. Give exactly one of ``next_moment``
        and ``zeta``.
    name : str
        The name in results and in exported code: a letter and up to 23 letters, digits, hyphens or
        underscores.
    parameters : dict, optional
        Numbers for the formula's parameters, by symbol or by name, such as ``{"a": 0.1}``. Every
        symbol that is not a moment is a parameter, and one without a number stays free.

    Returns
    -------
    CustomClosure
        The closure, whose expressions are derived when they are first asked for.

    Raises
    ------
    ModelError
        If an argument is not valid.

    Examples
    --------
    >>> (phi1,) = kershaw.derive.phi(1)
    >>> kershaw.derive.custom(1, next_moment=phi1**2).next_moment
    u1**2/u0
    >>> import sympy
    >>> u0, u1 = kershaw.derive.closure(1).u
    >>> kershaw.derive.custom(1, next_moment=sympy.Symbol("a") * u1**2 / u0).expression
    a*phi1**2
    """
    if isinstance(order, bool) or not isinstance(order, int) or not 1 <= order <= MAX_ORDER:
        raise ModelError(f"the order of a custom closure is 1 to {MAX_ORDER}, not {order!r}")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,23}", name):
        raise ModelError(f"name {name!r}: use a letter and up to 23 letters, digits, - or _")
    if (next_moment is None) == (zeta is None):
        raise ModelError("give exactly one of next_moment and zeta")
    given = zeta if next_moment is None else next_moment
    expression = in_normalised_moments(_as_expression(given), phi(order), int(zeta is None))
    expression = with_values(expression, {} if parameters is None else parameters)
    _check_operations(expression, order)
    return CustomClosure(name, order, expression, zeta is not None)


def monreal() -> CustomClosure:
    """Derive P. Monreal's closure of order two, φ_3 = φ_1 φ_2.

    Returns
    -------
    CustomClosure
        The SymPy expressions of the model "K2-monreal".

    Examples
    --------
    >>> kershaw.derive.monreal().next_moment
    u1*u2/u0
    """
    phi1, phi2 = phi(2)
    return custom(2, next_moment=phi1 * phi2, name="K2-monreal")


def levermore() -> CustomClosure:
    """C. D. Levermore's factor (JQSRT 31, 1984): radiation that is isotropic in some frame."""
    (phi1,) = phi(1)
    return custom(1, next_moment=(5 - 2 * sp.sqrt(4 - 3 * phi1**2)) / 3, name="M1-levermore")


def minerbo() -> CustomClosure:
    """The polynomial form of G. N. Minerbo's maximum-entropy factor (JQSRT 20, 1978)."""
    (f,) = phi(1)
    chi = sp.Rational(1, 3) + 2 * f**2 * (3 - abs(f) + 3 * f**2) / 15
    q = f * sp.Poly([18, -12, 38, -12, -12, 10, 45], f).as_expr() / 75
    return replace(custom(1, next_moment=chi, name="M1-minerbo"), third=q)


@cache
def named() -> dict[str, CustomClosure]:
    """The built-in closures that are one formula each."""
    return {x.name: x for x in (monreal(), levermore(), minerbo())}


def _as_expression(given: object) -> sp.Expr:
    """What the user gave as a formula, checked to be an expression of a bounded size."""
    try:
        expression = sp.sympify(given, strict=True)  # strict: numbers only, and never text
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"a closure is a SymPy expression or a number, not {type(given).__name__}")
    if not is_within(expression, MAX_OPERATIONS):
        raise ModelError(f"the expression has more than {MAX_OPERATIONS} operations")
    return expression


def _real_stand_ins(expression: sp.Expr) -> dict[sp.Symbol, sp.Symbol]:
    """A real symbol for each parameter, since SymPy splits only a real `Abs` into its branches."""
    return {x: sp.Dummy(real=True) for x in parameters_of(expression)}


def _check_operations(expression: sp.Expr, order: int) -> None:
    """Allow only what every language can spell, so that no text of the user's reaches any code."""
    real = _real_stand_ins(expression)
    symbols = {*phi(order), *real.values()}
    allowed = (sp.Add, sp.Mul, sp.Pow, select, *(getattr(sp, name) for name in FUNCTIONS))
    for node in sp.preorder_traversal(with_selects(expression.xreplace(real))):
        number = node.is_Atom and node.is_number and node.is_real and abs(node) < 1e300
        if not (number or isinstance(node, allowed) or node in symbols):
            raise ModelError(
                f"{node.func.__name__} cannot stand in a closure. It may hold real numbers, "
                f"arithmetic, powers, {', '.join(FUNCTIONS)}, coth, Abs, sign, Min, Max, Piecewise"
            )


def _canonical(node: sp.Basic) -> str:
    """An expression's tree as text that depends on no printer, nor on SymPy's order of terms."""
    if isinstance(node, sp.Symbol):
        return str(node.name)
    if isinstance(node, sp.Rational):
        return f"{node.p:#x}/{node.q:#x}"
    if isinstance(node, sp.Float):
        return float(node).hex()
    operands = [_canonical(operand) for operand in node.args]
    if isinstance(node, sp.Add | sp.Mul | sp.Min | sp.Max | sp.And | sp.Or):
        operands.sort()
    return f"{type(node).__name__}({', '.join(operands)})"


def with_selects(expression: sp.Expr) -> sp.Expr:
    """The expression with every branch written as `select`, which all languages can spell."""

    def branch(condition: sp.Basic, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
        if condition in (sp.true, sp.false):
            return yes if condition else no
        if isinstance(condition, sp.ITE):  # from Abs, Min or Max in a comparison
            test, *cases = condition.args
            return branch(test, *(branch(case, yes, no) for case in cases))
        if isinstance(condition, sp.Not):
            return branch(condition.args[0], no, yes)
        if isinstance(condition, sp.And | sp.Or):
            first, rest = condition.args[0], condition.func(*condition.args[1:])
            other = branch(rest, yes, no)
            return branch(first, *((other, no) if isinstance(condition, sp.And) else (yes, other)))
        if isinstance(condition, sp.StrictGreaterThan | sp.StrictLessThan):
            return select(condition.gts - condition.lts, yes, no)
        if isinstance(condition, sp.GreaterThan | sp.LessThan):
            return select(condition.lts - condition.gts, no, yes)
        if isinstance(condition, sp.Eq | sp.Ne):
            pair = (no, yes) if isinstance(condition, sp.Eq) else (yes, no)
            return select((condition.lhs - condition.rhs) ** 2, *pair)
        raise ModelError(f"a Piecewise condition must be a comparison, not {type(condition)}")

    def piecewise(*pieces: sp.Tuple) -> sp.Expr:
        *rest, (result, otherwise) = pieces
        if otherwise != sp.true:
            raise ModelError("the last condition of a Piecewise must be True")
        for value, condition in reversed(rest):
            result = branch(condition, value, result)
        return result

    without_coth = expression.replace(sp.coth, lambda x: 1 / sp.tanh(x))
    return without_coth.rewrite(list(_KINKS), sp.Piecewise).replace(sp.Piecewise, piecewise)


def _in_pieces(expression: sp.Expr) -> sp.Expr:
    """The expression with every kink and jump written as a `Piecewise`.

    Conditions keep theirs: none is differentiated, and SymPy prints nested ones wrongly for NumPy.
    """
    if isinstance(expression, _KINKS):
        expression = expression.rewrite(sp.Piecewise, deep=False)
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((_in_pieces(value), test) for value, test in expression.args))
    return expression.func(*map(_in_pieces, expression.args)) if expression.args else expression


class _bracket(sp.Function):  # type: ignore[misc]
    """A value that SymPy does not multiply out."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


def _slope(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative by x. SymPy's own of (−x)^p is p (−x)^p/x, which is 0/0 at x = 0."""
    bracketed = formula.replace(
        lambda node: node.is_Pow and node.base.is_Mul, lambda node: _bracket(node.base) ** node.exp
    )
    return bracketed.diff(x).replace(_bracket, lambda value: value)


def chebyshev_coefficients(polynomial: sp.Expr, degree: int) -> list[sp.Expr]:
    """The coefficients of T_0 … T_degree in a polynomial in μ."""
    result = [sp.S.Zero] * (degree + 1)
    for power in range(degree + 1):
        coefficient = polynomial.diff(MU, power).xreplace({MU: sp.S.Zero}) / sp.factorial(power)
        for k in range(power + 1):  # μ^n = 2^−n Σ C(n, k) T_|n − 2k|
            result[abs(power - 2 * k)] += coefficient * sp.binomial(power, k) / 2**power
    return result


def _normalise(order: int) -> Program:
    lines = [assign(_phi[0], 1)]
    for n, isotropic in list(enumerate(definition.isotropic(order)))[1:]:
        moment = sum(x * c[j] for j, x in enumerate(chebyshev_coefficients(MU**n, n)))
        lines.append(assign(_phi[n], (moment + isotropic * SMALLEST) / (c[0] + SMALLEST)))
    doc = "The normalised monomial moments. Those of the vacuum are isotropic."
    return Program("normalise", doc, (c,), (_phi,), tuple(lines))


def _moved_inside(order: int) -> list[Assign]:
    """Blend the normalised moments of a state on the boundary with a trace of isotropic ones."""
    blend, isotropic = sp.Symbol("blend"), definition.isotropic(order)
    return [
        assign(blend, select(caps.MARGIN * c[0] - radius, caps.MARGIN, 0)),
        *(assign(_phi[n], _phi[n] + blend * (isotropic[n] - _phi[n])) for n in range(1, order + 1)),
    ]


def _pinned_at_beams(formula: sp.Expr, slopes: tuple[sp.Symbol, ...]) -> list[Assign]:
    """At each beam, give the formula's value, its slopes and the moments their exact limits.

    A trace inside is not enough there, since a formula that is 0/0 at a beam has no digits left.
    """
    orders, lines = range(1, len(slopes) + 1), []
    targets = [_weight, *slopes, *(_phi[n] for n in orders)]
    for mu, at_beam in (1, sp.Symbol("at_forward_beam")), (-1, sp.Symbol("at_backward_beam")):
        limits = caps.limits_at_beam(formula, phi(len(slopes)), mu)
        if limits is None:
            continue
        values = [*limits, *(mu**n for n in orders)]
        # The moments have been moved inside by up to one margin.
        lines.append(assign(at_beam, mu * _phi[1] - (1 - 2 * caps.MARGIN)))
        lines += [assign(x, pinned(at_beam, y, x)) for x, y in zip(targets, values, strict=True)]
    return lines
