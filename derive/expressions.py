"""K_N as SymPy expressions in the monomial moments, each derived when it is first asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from numbers import Integral

import sympy as sp

from kershaw.derive import definition, fermion_definition
from kershaw.derive.definition import LAMBDA
from kershaw.derive.evaluable import ConstantRoot, ImmutableDenseMatrix, Root
from kershaw.derive.show import describe
from kershaw.errors import ModelError

MAX_ORDER = 100
MAX_FERMION_ORDER = 16
CLOSED_FORM = 2  # up to this order, expressions are factored and eigenvalues are explicit
_STATISTICS = ("maxwell-boltzmann", "bose-einstein", "fermi-dirac")


@dataclass(frozen=True)
class SymbolicClosure:
    """A closure as SymPy expressions, to follow its derivation or to work on with it.

    Get one from ``kershaw.derive.closure``. The expressions are in the monomial moments ``u``. Each
    is derived when it is first asked for, and they grow quickly with the order. A notebook displays
    the closure as mathematics. Every expression can be printed, pickled, differentiated and given
    to ``sympy.lambdify``. For arrays of states, a matrix then has the states on its last axes.

    Attributes
    ----------
    name : str
        The model's name.
    order : int
        The order N.
    interval : pair of sympy.Rational
        The range of μ over which the moments are taken.
    lam : sympy.Symbol
        The variable λ of the characteristic polynomial.
    fermionic : bool
        Whether the bounds are those of 0 ≤ ψ ≤ 1.

    Examples
    --------
    >>> k1 = kershaw.derive.closure(1)
    >>> k1.name, k1.order, k1.interval
    ('K1', 1, (-1, 1))
    >>> k1.next_moment.subs(dict(zip(k1.u, [2, 1])))
    1
    """

    name: str
    order: int
    interval: definition.Interval = dataclasses.field(default=definition.FULL, kw_only=True)

    lam = LAMBDA
    fermionic = False  # whether realizable moments are those of 0 ≤ ψ ≤ 1

    @property
    def u(self) -> tuple[sp.Symbol, ...]:
        """The symbols of the moments u_0 … u_N, as a tuple.

        Examples
        --------
        >>> kershaw.derive.closure(2).u
        (u0, u1, u2)
        """
        return definition.moments(self.order)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The free parameters in the order of their names. Only a custom closure can have any.

        Examples
        --------
        >>> import sympy
        >>> kershaw.derive.custom(2, zeta=sympy.Symbol("a")).parameters
        (a,)
        """
        return ()

    @property
    def explicit(self) -> bool:
        """Whether the order is low enough for closed forms.

        :meta private:
        """
        return self.order <= CLOSED_FORM

    @property
    def given(self) -> tuple[str, sp.Expr] | None:
        """For a closure that is not Kershaw's, the name and the formula of what defines it.

        :meta private:
        """
        return None

    def _tidy(self, expression: sp.Expr) -> sp.Expr:
        return sp.factor(expression) if self.explicit else expression

    @cached_property
    def f_low(self) -> sp.Expr:
        """The least u_{N+1} of any distribution with the moments ``u``.

        Examples
        --------
        >>> kershaw.derive.closure(1).f_low
        u1**2/u0
        """
        return definition.f_low(self.u, self.interval)

    @cached_property
    def f_up(self) -> sp.Expr:
        """The greatest u_{N+1} of any distribution with the moments ``u``.

        Examples
        --------
        >>> kershaw.derive.closure(1).f_up
        u0
        """
        return definition.f_up(self.u, self.interval)

    @cached_property
    def zeta(self) -> sp.Expr:
        """The weight ζ of the lower bound in u_{N+1} = ζ f_low + (1 − ζ) f_up.

        Examples
        --------
        >>> kershaw.derive.closure(1).zeta
        2/3
        """
        return definition.zeta(self.order, self.interval)

    @cached_property
    def next_moment(self) -> sp.Expr:
        """The closure itself, which is u_{N+1} as a function of ``u``.

        Examples
        --------
        >>> kershaw.derive.closure(1).next_moment
        (u0**2 + 2*u1**2)/(3*u0)
        """
        return self._tidy(self.zeta * self.f_low + (1 - self.zeta) * self.f_up)

    @cached_property
    def flux(self) -> sp.Matrix:
        """The flux of the moment system, which is the column (u_1, …, u_{N+1}).

        Examples
        --------
        >>> list(kershaw.derive.closure(1).flux)
        [u1, (u0**2 + 2*u1**2)/(3*u0)]
        """
        return ImmutableDenseMatrix([*self.u[1:], self.next_moment])

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The derivative of the flux, as a matrix with dF_i/du_j as entry ``[i, j]``.

        Examples
        --------
        >>> kershaw.derive.closure(1).jacobian[1, 1]
        4*u1/(3*u0)
        """
        return ImmutableDenseMatrix(self.flux.jacobian(self.u).applyfunc(self._tidy))

    @cached_property
    def _coefficients(self) -> list[sp.Expr]:
        return [*(-self.jacobian[-1, :]), sp.S.One]

    @cached_property
    def characteristic_polynomial(self) -> sp.Expr:
        """The polynomial χ(λ) = det(λ − F′) in ``lam``. The Jacobian is its companion matrix.

        Examples
        --------
        >>> k1 = kershaw.derive.closure(1)
        >>> k1.characteristic_polynomial.coeff(k1.lam, 1)
        -4*u1/(3*u0)
        """
        return sp.Add(*(a * LAMBDA**j for j, a in enumerate(self._coefficients)))

    @cached_property
    def depressed_cubic(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """At order two, m, p and q with χ(m + x) = x³ − 3p x + q.

        :meta private:
        """
        _, a1, a2, _ = self._coefficients
        value = self.characteristic_polynomial.xreplace({LAMBDA: -a2 / 3})
        return -a2 / 3, self._tidy(a2**2 / 9 - a1 / 3), self._tidy(value)

    @staticmethod
    def viete(m: sp.Expr, p: sp.Expr, q: sp.Expr) -> tuple[sp.Expr, ...]:
        """The three real roots in ascending order: x = 2√p cos θ gives cos 3θ = −q/(2p^{3/2}).

        :meta private:
        """
        angle = sp.acos(-q / (2 * p ** sp.Rational(3, 2))) / 3
        return tuple(m + 2 * sp.sqrt(p) * sp.cos(angle + 2 * sp.pi * k / 3) for k in (1, -1, 0))

    @cached_property
    def eigenvalues(self) -> tuple[sp.Expr, ...]:
        """The wave speeds in ascending order, as a tuple.

        They are explicit up to order two. Above that they are ``Root`` objects, which evaluate once
        numbers are put in, and which ``diff`` and ``lambdify`` accept.

        Examples
        --------
        >>> k1 = kershaw.derive.closure(1)
        >>> k1.eigenvalues[1].subs(dict(zip(k1.u, [1, 0])))
        sqrt(3)/3
        """
        if self.order == 1:
            a0, a1, _ = self._coefficients
            root = sp.sqrt(self._tidy(a1**2 / 4 - a0))
            return -a1 / 2 - root, -a1 / 2 + root
        if self.order == 2:
            return self.viete(*self.depressed_cubic)
        root = ConstantRoot if all(a.is_number for a in self._coefficients) else Root
        return tuple(root(i, *self._coefficients) for i in range(self.order + 1))

    @cached_property
    def eigenvectors(self) -> sp.Matrix:
        """The matrix whose columns are the right eigenvectors (1, λ_i, …, λ_i^N).

        Examples
        --------
        >>> k1 = kershaw.derive.closure(1)
        >>> k1.eigenvectors.subs(dict(zip(k1.u, [1, 0]))).tolist()
        [[1, 1], [-sqrt(3)/3, sqrt(3)/3]]
        """
        size = self.order + 1
        return ImmutableDenseMatrix(size, size, lambda n, i: self.eigenvalues[i] ** n)

    @cached_property
    def field(self) -> sp.Expr:
        """v·∇λ = −(v·∇χ)/χ′ as a function of λ, for an eigenvalue λ with the eigenvector v.

        :meta private:
        """
        chi = self.characteristic_polynomial
        terms = product(enumerate(self.u), enumerate(self._coefficients))
        along = sp.Add(*(LAMBDA ** (n + j) * a.diff(u) for (n, u), (j, a) in terms))
        # Each power of λ stands once, since a long eigenvalue will take its place.
        field = self._tidy(-along / chi.diff(LAMBDA))
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(field))
        return sp.Mul(*(_by_powers(base) ** exponent for base, exponent in factors))

    @cached_property
    def characteristic_fields(self) -> tuple[sp.Expr, ...]:
        """The derivative v_i·∇λ_i of each eigenvalue along its eigenvector, as a tuple.

        Examples
        --------
        >>> k1 = kershaw.derive.closure(1)
        >>> k1.characteristic_fields[1].subs(dict(zip(k1.u, [1, 0])))
        2*sqrt(3)/9
        """
        return tuple(self.field.xreplace({LAMBDA: speed}) for speed in self.eigenvalues)

    def _repr_latex_(self) -> str:
        return f"$${describe(self, latex=True)}$$"


@dataclass(frozen=True)
class SymbolicFermiDirac(SymbolicClosure):
    """K_N for fermions as SymPy expressions. It blends the bounds that 0 ≤ ψ ≤ 1 sets.

    Examples
    --------
    >>> k1 = kershaw.derive.closure(1, statistics="fermi-dirac")
    >>> k1.next_moment.subs(dict(zip(k1.u, [1, 0])))
    1/3
    """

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


def _by_powers(polynomial: sp.Expr) -> sp.Expr:
    """A sum with its terms gathered by their power of λ. Unlike `collect`, it expands nothing."""
    terms = [term.as_independent(LAMBDA, as_Add=False) for term in sp.Add.make_args(polynomial)]
    groups = sp.sift(terms, lambda term: term[1])
    return sp.Add(*(power * sp.Add(*(a for a, _ in group)) for power, group in groups.items()))


def closure(
    order: int, interval: Sequence[object] = (-1, 1), *, statistics: str = "maxwell-boltzmann"
) -> SymbolicClosure:
    """Derive the Kershaw closure K_N as SymPy expressions.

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

    Raises
    ------
    ModelError
        If an argument is out of range. Fermions need the interval (−1, 1).

    Examples
    --------
    >>> kershaw.derive.closure(1).next_moment
    (u0**2 + 2*u1**2)/(3*u0)
    >>> kershaw.derive.closure(1, interval=(0, 1)).f_up
    u1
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
