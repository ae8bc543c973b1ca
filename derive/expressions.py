"""K_N as SymPy expressions in the monomial moments, each derived when it is first asked for."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Integral

import sympy as sp
from sympy.printing.latex import LatexPrinter

from kershaw.derive import definition, fermion_definition
from kershaw.derive.definition import LAMBDA
from kershaw.derive.show import describe
from kershaw.errors import ModelError

MAX_ORDER = 100
MAX_FERMION_ORDER = 16
CLOSED_FORM = 2  # up to this order, expressions are factored and eigenvalues are explicit
_STATISTICS = ("maxwell-boltzmann", "bose-einstein", "fermi-dirac")


class Root(sp.Function):  # type: ignore[misc]
    """Root(i, a_0, …, a_n): the i-th smallest root of Σ a_j λ^j, counted from zero.

    It evaluates as soon as the coefficients are numbers and all roots are real.
    """

    @classmethod
    def eval(cls, index: sp.Integer, *coefficients: sp.Expr) -> sp.Expr | None:
        if not all(a.is_Rational or a.is_Float for a in coefficients):
            return None
        roots = sp.Poly([sp.Rational(a) for a in reversed(coefficients)], LAMBDA).real_roots()
        if len(roots) < len(coefficients) - 1:
            return None
        return roots[index].evalf() if any(a.is_Float for a in coefficients) else roots[index]

    def _latex(self, printer: LatexPrinter) -> str:
        index, *coefficients = self.args
        polynomial = sp.Add(*(a * LAMBDA**j for j, a in enumerate(coefficients)))
        return rf"\operatorname{{root}}_{{{index + 1}}}\left({printer._print(polynomial)}\right)"


@dataclass(frozen=True)
class SymbolicClosure:
    """A closure u_{N+1}(u) and what follows from it. `lam` is the variable λ."""

    name: str
    order: int
    interval: definition.Interval = dataclasses.field(default=definition.FULL, kw_only=True)

    lam = LAMBDA
    fermionic = False  # whether realizable moments are those of 0 ≤ ψ ≤ 1

    @property
    def u(self) -> tuple[sp.Symbol, ...]:
        """The symbols u0 … uN."""
        return definition.moments(self.order)

    @property
    def explicit(self) -> bool:
        """Whether the order is low enough for closed forms."""
        return self.order <= CLOSED_FORM

    @property
    def given(self) -> tuple[str, sp.Expr] | None:
        """For a closure that is not Kershaw's, the name and the formula of what defines it."""
        return None

    def _tidy(self, expression: sp.Expr) -> sp.Expr:
        return sp.factor(expression) if self.explicit else expression

    @cached_property
    def f_low(self) -> sp.Expr:
        """The least realizable u_{N+1}."""
        return definition.f_low(self.u, self.interval)

    @cached_property
    def f_up(self) -> sp.Expr:
        """The greatest realizable u_{N+1}."""
        return definition.f_up(self.u, self.interval)

    @cached_property
    def zeta(self) -> sp.Expr:
        """The weight of f_low."""
        return definition.zeta(self.order, self.interval)

    @cached_property
    def next_moment(self) -> sp.Expr:
        """u_{N+1}."""
        return self._tidy(self.zeta * self.f_low + (1 - self.zeta) * self.f_up)

    @cached_property
    def flux(self) -> sp.Matrix:
        """The column (u_1, …, u_{N+1})."""
        return sp.ImmutableMatrix([*self.u[1:], self.next_moment])

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """dF_i/du_j."""
        return self.flux.jacobian(self.u).applyfunc(self._tidy)

    @cached_property
    def _coefficients(self) -> list[sp.Expr]:
        return [*(-self.jacobian[-1, :]), sp.S.One]

    @cached_property
    def characteristic_polynomial(self) -> sp.Expr:
        """χ(λ) = det(λ − F′). The Jacobian is its companion matrix."""
        return sp.Add(*(a * LAMBDA**j for j, a in enumerate(self._coefficients)))

    @cached_property
    def depressed_cubic(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """At order two, m, p and q with χ(m + x) = x³ − 3p x + q."""
        _, a1, a2, _ = self._coefficients
        value = self.characteristic_polynomial.xreplace({LAMBDA: -a2 / 3})
        return -a2 / 3, self._tidy(a2**2 / 9 - a1 / 3), self._tidy(value)

    @staticmethod
    def viete(m: sp.Expr, p: sp.Expr, q: sp.Expr) -> tuple[sp.Expr, ...]:
        """The three real roots in ascending order: x = 2√p cos θ gives cos 3θ = −q/(2p^{3/2})."""
        angle = sp.acos(-q / (2 * p ** sp.Rational(3, 2))) / 3
        return tuple(m + 2 * sp.sqrt(p) * sp.cos(angle + 2 * sp.pi * k / 3) for k in (1, -1, 0))

    @cached_property
    def eigenvalues(self) -> tuple[sp.Expr, ...]:
        """The roots of χ in ascending order: explicit up to order two, `Root` objects above."""
        if self.order == 1:
            a0, a1, _ = self._coefficients
            root = sp.sqrt(self._tidy(a1**2 / 4 - a0))
            return -a1 / 2 - root, -a1 / 2 + root
        if self.order == 2:
            return self.viete(*self.depressed_cubic)
        return tuple(Root(i, *self._coefficients) for i in range(self.order + 1))

    @cached_property
    def eigenvectors(self) -> sp.Matrix:
        """The columns (1, λ_i, …, λ_i^N)."""
        size = self.order + 1
        return sp.ImmutableMatrix(size, size, lambda n, i: self.eigenvalues[i] ** n)

    @cached_property
    def field(self) -> sp.Expr:
        """v·∇λ = −(v·∇χ)/χ′ as a function of λ, for an eigenvalue λ with the eigenvector v."""
        chi = self.characteristic_polynomial
        along = sp.Add(*(LAMBDA**n * chi.diff(u) for n, u in enumerate(self.u)))
        return self._tidy(-along / chi.diff(LAMBDA))

    @cached_property
    def characteristic_fields(self) -> tuple[sp.Expr, ...]:
        """v_i·∇λ_i for each eigenvalue."""
        return tuple(self.field.xreplace({LAMBDA: speed}) for speed in self.eigenvalues)

    def _repr_latex_(self) -> str:
        return f"$${describe(self, latex=True)}$$"


@dataclass(frozen=True)
class SymbolicFermiDirac(SymbolicClosure):
    """K_N for fermions, which blends the bounds that 0 ≤ ψ ≤ 1 sets."""

    fermionic = True

    @cached_property
    def f_low(self) -> sp.Expr:
        """The least u_{N+1} of any 0 ≤ ψ ≤ 1."""
        return fermion_definition.f_low(self.u)

    @cached_property
    def f_up(self) -> sp.Expr:
        """The greatest u_{N+1} of any 0 ≤ ψ ≤ 1."""
        return fermion_definition.f_up(self.u)

    @cached_property
    def zeta(self) -> sp.Expr:
        """The weight of f_low. At odd order it depends on the density."""
        in_occupancy = fermion_definition.zeta(self.order)
        return in_occupancy.xreplace({fermion_definition.OCCUPANCY: self.u[0] / 2})


def closure(
    order: int, interval: Sequence[object] = (-1, 1), *, statistics: str = "maxwell-boltzmann"
) -> SymbolicClosure:
    """K_N at one order, as SymPy expressions.

    Parameters
    ----------
    order : int
        The order N, from 1 to 100, or to 16 for fermions.
    interval : pair of numbers
        The range of μ over which the moments are taken. Over (0, 1) this is a half of HK_N.
    statistics : {"maxwell-boltzmann", "bose-einstein", "fermi-dirac"}
        The first two ask only for ψ ≥ 0, and give K_N. The last also asks for ψ ≤ 1.

    Returns
    -------
    SymbolicClosure
        The closure, whose expressions are derived when they are first asked for.
    """
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= order <= MAX_ORDER:
        raise ModelError(f"the order is a whole number from 1 to {MAX_ORDER}, not {order!r}")
    try:
        a, b = (sp.nsimplify(sp.sympify(end, strict=True), rational=True) for end in interval)
        valid = bool(-1 <= a < b <= 1)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ModelError(f"the interval is two ascending numbers in [-1, 1], not {interval!r}")
    name = str(statistics).lower()
    if name not in _STATISTICS:
        raise ModelError(f"unknown statistics {statistics!r}: use {', '.join(_STATISTICS)}")
    if name != "fermi-dirac":
        return _closure(int(order), (a, b))
    if order > MAX_FERMION_ORDER or (a, b) != definition.FULL:
        raise ModelError(
            f"a closure for fermions has an order of at most {MAX_FERMION_ORDER}, "
            "and the interval (-1, 1)"
        )
    return _fermion_closure(int(order))


@cache
def _fermion_closure(order: int) -> SymbolicClosure:
    return SymbolicFermiDirac(f"K{order}-fermi-dirac", order)


@cache
def _closure(order: int, interval: definition.Interval) -> SymbolicClosure:
    names = {definition.FULL: f"K{order}", definition.HALF: f"HK{order}"}
    name = names.get(interval, f"K{order} on {list(interval)}")
    return SymbolicClosure(name, order, interval=interval)
