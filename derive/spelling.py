"""How one expression is spelled in each language. The templates spell everything around it."""

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

GUARDS = ("ratio", "inverse", "select")
FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")


class Spelling(StrPrinter):  # type: ignore[misc]
    """Plain text, with the positive terms of a sum first. `prefix` goes before each guard."""

    library = ""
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
        name = expr.func.__name__
        start = self.prefix if name in GUARDS else self.library
        return f"{start}{name}({self.stringify(expr.args, ', ')})"


class _Code(Spelling):
    """What all languages share: every number is a double, or an integer that is safe as one."""

    def double(self, value: float) -> str:
        return repr(value)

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
            return f"{self.library}sqrt({self._print(base)})"
        return self.power(base, exponent)

    def operand(self, expr: sp.Expr) -> str:
        return str(self.parenthesize(expr, PRECEDENCE["Pow"]))


class Python(_Code):
    """Python with NumPy."""

    library = "np."

    def _print_Integer(self, expr: sp.Expr) -> str:
        return str(expr.p) if abs(expr) < 2**53 else self._print_Float(expr)

    _print_Zero = _print_Integer

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent.is_integer:
            left = self._print_Float(base) if base.is_Integer else self.operand(base)
            return f"{left}**{self.operand(exponent)}"
        return f"np.power({self._print(base)}, {self._print(exponent)})"


class C(_Code):
    """C99 that is also C++."""

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == 2 and isinstance(base, sp.Symbol | sp.Indexed):
            return f"({self._print(base)}*{self._print(base)})"
        return f"pow({self._print(base)}, {self._print(exponent)})"


class Fortran(_Code):
    """Fortran 2008, with the kind `dp`."""

    def double(self, value: float) -> str:
        return f"{value!r}_dp"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return (
            f"{self.operand(base)}**{exponent if exponent.is_Integer else self.operand(exponent)}"
        )

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return f"{expr.base.name}({', '.join(map(str, expr.indices))})"
