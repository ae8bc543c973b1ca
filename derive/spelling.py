"""How one expression is spelled in each language. The templates spell everything around it."""

from typing import ClassVar

import numpy as np
import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from kershaw.derive.program import EPSILON, SMALLEST

GUARDS = ("ratio", "inverse", "select", "maximum", "minimum")
FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")


class Spelling(StrPrinter):  # type: ignore[misc]
    """Plain text, with the positive terms of a sum first. `prefix` goes before each guard."""

    library = ""
    single = False  # whether numbers are in single precision
    renamed: ClassVar[dict[str, str]] = {}  # functions that the language has under another name
    printmethod = "_spelled"  # so that no class of SymPy's spells itself

    def __init__(self, prefix: str = "") -> None:
        super().__init__()
        self.prefix = prefix

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return sorted(expr.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())

    def _print_IndexedBase(self, expr: sp.IndexedBase) -> str:
        return str(expr.name)

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        indices = (Spelling().doprint(i).replace("Abs", "abs") for i in expr.indices)
        return f"{expr.base.name}[{']['.join(indices)}]"

    def _print_Function(self, expr: sp.Function) -> str:
        return f"{self.function(expr.func.__name__)}({self.stringify(expr.args, ', ')})"

    def _print_pinned(self, expr: sp.Function) -> str:
        return f"{self.function('select')}({self.stringify(expr.args, ', ')})"

    def function(self, name: str) -> str:
        """The name of a guard, or of a function of the library."""
        return self.renamed.get(name) or (self.prefix if name in GUARDS else self.library) + name


class _Code(Spelling):
    """What all languages share: every number is a float, or an integer that is safe as one."""

    def double(self, value: float) -> str:
        return str(np.float32(value)) if self.single else repr(value)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        raise NotImplementedError

    def _print_Float(self, expr: sp.Expr) -> str:
        return self.double(float(expr))

    _print_Integer = _print_Zero = _print_NumberSymbol = _print_Pi = _print_Exp1 = _print_Float
    _print_EulerGamma = _print_GoldenRatio = _print_Catalan = _print_Float

    def _print_Rational(self, expr: sp.Rational) -> str:
        return f"{self._print(sp.Integer(expr.p))}/{self._print(sp.Integer(expr.q))}"

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        base, exponent = expr.args
        if exponent.could_extract_minus_sign():
            below = self.parenthesize(base**-exponent, PRECEDENCE["Mul"])
            return f"({self._print(sp.S.One)}/{below})"
        if exponent == sp.S.Half:
            return f"{self.function('sqrt')}({self._print(base)})"
        return self.power(base, exponent)

    def operand(self, expr: sp.Expr) -> str:
        return str(self.parenthesize(expr, PRECEDENCE["Pow"]))


class Python(_Code):
    """Python with NumPy."""

    library = "np."
    renamed: ClassVar = {"Abs": "abs", "maximum": "np.maximum", "minimum": "np.minimum"}
    integer_limit = 2**53  # from which an integer is written as a float

    def _print_Integer(self, expr: sp.Expr) -> str:
        return str(expr.p) if abs(expr) < self.integer_limit else self._print_Float(expr)

    _print_Zero = _print_Integer

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent.is_integer:
            left = self._print_Float(base) if base.is_Integer else self.operand(base)
            return f"{left}**{self.operand(exponent)}"
        return f"{self.function('power')}({self._print(base)}, {self._print(exponent)})"


class _Differentiable(Python):
    """Python in which each function with a singular derivative is a guard, and so is division."""

    renamed: ClassVar = {"Abs": "abs"} | {x: x for x in ("sqrt", "power", "asin", "acos")}
    integer_limit = 2**31  # JAX's integers have 32 bits

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        # These two depend on the array's precision, so they are local variables.
        return str(expr.name.lower() if expr in (EPSILON, SMALLEST) else expr.name)

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        return self._print_Mul(expr) if _is_reciprocal(expr) else super()._print_Pow(expr)

    def _print_Mul(self, expr: sp.Expr) -> str:
        below, above = sp.sift(sp.Mul.make_args(expr), _is_reciprocal, binary=True)
        if not below:
            return str(super()._print_Mul(expr))
        numerator, denominator = sp.Mul(*above), sp.Mul(*(x.base**-x.exp for x in below))
        return f"divide({self._print(numerator)}, {self._print(denominator)})"


def _is_reciprocal(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.could_extract_minus_sign())


class Jax(_Differentiable):
    """Python with JAX."""

    library = "jnp."


class Torch(_Differentiable):
    """Python with PyTorch."""

    library = "torch."


class _Compiled(_Code):
    """A compiler may not turn x/3 into a product, but it folds (1/3)*x."""

    def _print_Mul(self, expr: sp.Mul) -> str:
        factor, rest = expr.as_coeff_Mul()
        if not factor.is_Rational or factor.q.bit_count() == 1:
            return str(super()._print_Mul(expr))
        operand = self.parenthesize(rest, PRECEDENCE["Mul"], strict=True)
        return f"{'-' * bool(factor < 0)}({self._print(abs(factor))})*{operand}"


class C(_Compiled):
    """C99 that is also C++."""

    renamed: ClassVar = {"Abs": "fabs"}

    def double(self, value: float) -> str:
        return super().double(value) + "f" * self.single

    def function(self, name: str) -> str:
        return super().function(name) + "f" * (self.single and name not in GUARDS)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent in (2, 3, 4) and isinstance(base, sp.Symbol | sp.Indexed):
            return f"({'*'.join([self._print(base)] * int(exponent))})"
        return f"{self.function('pow')}({self._print(base)}, {self._print(exponent)})"


class Fortran(_Compiled):
    """Fortran 2008, with the kind `wp`."""

    renamed: ClassVar = {"Abs": "abs", "maximum": "max", "minimum": "min"}

    def double(self, value: float) -> str:
        return f"{super().double(value)}_wp"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return (
            f"{self.operand(base)}**{exponent if exponent.is_Integer else self.operand(exponent)}"
        )

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return f"{expr.base.name}({', '.join(map(str, expr.indices))})"
