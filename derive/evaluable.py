"""A polynomial's root and a matrix that SymPy can print, differentiate and lambdify on arrays."""

from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.numpy import NumPyPrinter

from kershaw.derive.definition import LAMBDA


def _root_in_floats(index: int, *coefficients: Any) -> Any:
    """`Root` for numbers, or for arrays that broadcast. It is NaN where the polynomial is."""
    *lower, leading = np.broadcast_arrays(*coefficients)
    last_row = -np.stack(lower, axis=-1) / leading[..., None]
    finite = np.isfinite(last_row).all(axis=-1)
    degree = len(lower)
    companion = np.tile(np.eye(degree, k=1, dtype=last_row.dtype), (*finite.shape, 1, 1))
    companion[..., -1, :] = np.where(finite[..., None], last_row, 0)
    roots = np.sort(np.linalg.eigvals(companion), axis=-1)
    root = np.where(finite, roots[..., int(index)], np.nan)
    return (root if root.imag.any() else root.real)[()]


def _root_in_mpmath(index: int, *coefficients: Any) -> Any:
    """`Root` to the working precision of mpmath."""
    *lower, leading = coefficients
    degree = len(lower)
    # A root of multiplicity m keeps only one digit in m.
    with mpmath.extraprec(degree * mpmath.mp.prec):
        last_row = [-mpmath.mpmathify(a) / leading for a in lower]
        companion = mpmath.matrix([*mpmath.eye(degree).tolist()[1:], last_row])
        roots = mpmath.eig(companion, right=False)
    rounded = (mpmath.chop(+root, mpmath.eps) for root in roots)
    return sorted(rounded, key=lambda root: (root.real, root.imag))[int(index)]


class Root(sp.Function):  # type: ignore[misc]
    """Root(i, a_0, …, a_n): the i-th smallest root of Σ a_j λ^j, counted from zero.

    Complex roots are in the order of their real parts, and then of their imaginary parts. It
    evaluates as soon as the coefficients are rationals or floats and all roots are real. For any
    other numbers, ``evalf`` gives its value.
    """

    @classmethod
    def eval(cls, index: sp.Integer, *coefficients: sp.Expr) -> sp.Expr | None:
        if not all(a.is_Rational or a.is_Float for a in coefficients):
            return None
        roots = sp.Poly([sp.Rational(a) for a in reversed(coefficients)], LAMBDA).real_roots()
        if len(roots) < len(coefficients) - 1:
            return None
        return roots[index].evalf() if any(a.is_Float for a in coefficients) else roots[index]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The polynomial χ stays zero along its root, so dλ = −dχ/χ′."""
        terms = list(enumerate(self.args[1:]))
        change = sp.Add(*(a.diff(symbol) * self**j for j, a in terms))
        slope = sp.Add(*(j * a * self ** (j - 1) for j, a in terms[1:]))
        return -change / slope

    def _eval_mpmath(self) -> tuple[Any, tuple[sp.Expr, ...]]:
        return _root_in_mpmath, self.args

    @staticmethod
    def _imp_(index: int, *coefficients: Any) -> Any:
        """What a function from ``lambdify`` calls."""
        precise = any(isinstance(a, mpmath.mpf | mpmath.mpc) for a in coefficients)
        return (_root_in_mpmath if precise else _root_in_floats)(index, *coefficients)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        index, *coefficients = self.args
        polynomial = printer._print(sp.Add(*(a * LAMBDA**j for j, a in enumerate(coefficients))))
        root = rf"\operatorname{{root}}_{{{index + 1}}}\left({polynomial}\right)"
        return root if exp is None else f"{root}^{{{exp}}}"


class ConstantRoot(Root):
    """A `Root` that stays as it is. Evaluated, it is a `CRootOf`, which `lambdify` cannot take."""

    @classmethod
    def eval(cls, index: sp.Integer, *coefficients: sp.Expr) -> None:
        return None


class ImmutableDenseMatrix(sp.ImmutableDenseMatrix):  # type: ignore[misc]
    """A matrix that ``lambdify`` turns into an array [row, column, state] for arrays of states.

    SymPy's own fails there if an entry is constant, and spells out each repeated term anew. This
    one has its name, by which SymPy's other printers know a matrix.
    """

    def _numpycode(self, printer: NumPyPrinter) -> str:
        reshape = printer._module_format("numpy.reshape")
        broadcast = printer._module_format("numpy.broadcast_arrays")
        terms, entries = sp.cse(list(self), sp.numbered_symbols(cls=sp.Dummy), order="none")
        steps = [f"{printer._print(name)} := {printer._print(value)}" for name, value in terms]
        steps.append(f"{broadcast}({', '.join(map(printer._print, entries))})")
        last_step = f"[{', '.join(steps)}][-1]"
        return f"(lambda x: {reshape}(x, {self.shape} + x[0].shape))({last_step})"
