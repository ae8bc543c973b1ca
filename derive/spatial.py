"""The closure of `tensors` for one Eddington factor, as SymPy expressions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from kershaw.derive import eddington, tensors
from kershaw.derive.eddington import f
from kershaw.derive.evaluable import ImmutableDenseMatrix
from kershaw.derive.expressions import SymbolicClosure
from kershaw.derive.program import at_numbers, select
from kershaw.derive.show_space import describe_3d
from kershaw.derive.user_closure import CustomClosure, phi
from kershaw.errors import ModelError


@dataclass(frozen=True)
class SpatialClosure:
    """A closure of order one in three dimensions, as SymPy expressions.

    Get one as the ``symbolic`` of a ``closure_3d``. The factors ``chi`` and ``q`` are in ``f``. The
    tensors, the flux and its waves are in ``u`` and ``normal``.

    Attributes
    ----------
    slab : SymbolicClosure
        The closure for a slab that this one extends.
    f : sympy.Symbol
        The length of the flux over the energy.
    u : tuple of sympy.Symbol
        The state (E, F_x, F_y, F_z).
    normal : tuple of sympy.Symbol
        The unit normal (n_x, n_y, n_z) of a face.

    Examples
    --------
    >>> k1 = kershaw.closure_3d("K1").symbolic
    >>> k1.name, k1.chi, k1.q.expand(), k1.isotropic
    ('K1', 2*f**2/3 + 1/3, 4*f**3/9 + 5*f/9, True)
    >>> state = dict(zip(k1.u + k1.normal, [2, 1, 0, 0, 1, 0, 0]))
    >>> k1.pressure[0, 0].subs(state), k1.third_moment[0, 0, 0].subs(state)
    (1, 2/3)
    >>> list(k1.flux.subs(state)), k1.jacobian[1, 1].subs(state)
    ([1, 1, 0, 0], 2/3)
    >>> k1.eigenvalues[1].subs(state), k1.eigenvectors.shape
    (1/2, (4, 4))
    """

    slab: SymbolicClosure

    f = f
    u = sp.Symbol("E", positive=True), *sp.symbols("F_x F_y F_z", real=True)
    normal = sp.symbols("n_x n_y n_z", real=True)

    def __post_init__(self) -> None:
        if self.slab.order != 1 or self.slab.interval != (-1, 1):
            raise ModelError(f"{self.name} has no form in three dimensions: it is not of order one")

    @property
    def name(self) -> str:
        """The name of the slab closure."""
        return self.slab.name

    @cached_property
    def chi(self) -> sp.Expr:
        """The Eddington factor: φ_2 at φ_1 = f."""
        return self.slab.next_moment.xreplace(dict(zip(self.slab.u, (1, f), strict=True)))

    @cached_property
    def third(self) -> tuple[sp.Expr, sp.Expr]:
        """q, and its form for floating point.

        :meta private:
        """
        if isinstance(self.slab, CustomClosure) and self.slab.third is not None:
            return (q := self.slab.third.xreplace({phi(1)[0]: f})), q
        return eddington.third_moment_of_k2(self.chi)[0], eddington.third_moment_of_k2(
            self.numbers[tensors.chi]
        )[1]

    @property
    def q(self) -> sp.Expr:
        """The third moment along the flux, over the energy, in ``f``."""
        return self.third[0]

    @cached_property
    def numbers(self) -> dict[sp.Symbol, sp.Expr]:
        """χ, b and k in f, for floating point.

        :meta private:
        """
        return dict(
            zip((tensors.chi, tensors.b, tensors.k), eddington.numbers(self.chi), strict=True)
        )

    @property
    def isotropic(self) -> bool:
        """Whether χ(0) = 1/3. If not, the pressure has no value at rest, and speeds no bound."""
        chi = self.numbers[tensors.chi].xreplace({f: sp.S.Zero})
        return eddington.is_isotropic(at_numbers(chi))

    @cached_property
    def _exact(self) -> dict[sp.Symbol, sp.Expr]:
        values = dict(self.numbers)
        if any(x.has(select) for x in values.values()):
            values = dict(zip(values, eddington.definitions(self.chi), strict=True))
        values[tensors.f2] = f**2
        return {**values, tensors.bend: tensors.BEND.xreplace(values)}

    @cached_property
    def has_double_speed(self) -> bool:
        """Whether the cubic has the fourth speed as a root, so that a quadratic is left.

        :meta private:
        """
        if not eddington.is_simple(self.chi):
            return False
        remainder = self.in_f(tensors.quadratic().remainder)
        sample = remainder.xreplace({f: sp.Rational(3, 7), tensors.along: sp.Rational(1, 5)})
        return bool(abs(sample.evalf(30)) < 1e-20 and sp.simplify(remainder) == 0)

    @cached_property
    def _g(self) -> sp.Matrix:
        return sp.Matrix(self.u[1:]) / self.u[0]

    def in_f(self, expression: sp.Basic) -> sp.Basic:
        """An expression of `tensors` for this closure.

        :meta private:
        """
        return expression.xreplace(self._exact)

    def _in_u(self, expression: sp.Basic) -> sp.Basic:
        size, along = sp.sqrt(self._g.dot(self._g)), self._g.dot(sp.Matrix(self.normal))
        parts = {f: size, tensors.along: along, tensors.across: sp.sqrt(size**2 - along**2)}
        result = self.in_f(expression).xreplace(parts)
        return ImmutableDenseMatrix(result) if isinstance(result, sp.MatrixBase) else result

    @cached_property
    def pressure(self) -> sp.Matrix:
        """The pressure tensor P, as a 3 × 3 matrix."""
        return self._in_u(self.u[0] * tensors.pressure(self._g))

    @cached_property
    def third_moment(self) -> sp.Array:
        """The third angular moment L, as a 3 × 3 × 3 array."""
        return self._in_u(self.u[0] * tensors.third_moment(self._g / f, f, self.q))

    @cached_property
    def flux(self) -> sp.Matrix:
        """The flux (F·n, P n) through a face, as a column."""
        return self._in_u(self.u[0] * tensors.flux(self._g, sp.Matrix(self.normal)))

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The derivative of flux i by u_j, as entry ``[i, j]`` of a 4 × 4 matrix."""
        return self._in_u(tensors.jacobian(self._g, sp.Matrix(self.normal)))

    @cached_property
    def speeds(self) -> tuple[sp.Expr, ...]:
        """The eigenvalues in `f` and `tensors.along`: three in the plane, and the shear wave's.

        :meta private:
        """
        if self.has_double_speed:
            centre, square, _ = map(self.in_f, tensors.quadratic())
            if self.chi.is_polynomial(f):
                square = sp.expand(square)
            root = sp.sqrt(square)
            roots = centre - root, self.in_f(tensors.SHEAR), centre + root
        else:
            roots = SymbolicClosure.viete(*map(self.in_f, tensors.cubic()))
        return *roots, self.in_f(tensors.SHEAR)

    @cached_property
    def eigenvalues(self) -> tuple[sp.Expr, ...]:
        """The four wave speeds along the normal, as a tuple. Their order depends on the state."""
        return tuple(map(self._in_u, self.speeds))

    @cached_property
    def eigenvectors(self) -> sp.Matrix:
        """The columns that belong to the eigenvalues, for a flux that is oblique to the normal."""
        n, columns = sp.Matrix(self.normal), []
        sideways = (self._g - tensors.along * n) / tensors.across
        for speed, row in zip(self.speeds, (1, 0, 1), strict=False):
            x, y = tensors.null_vectors(speed)[row]
            columns.append(sp.Matrix([x, *(speed * x * n + y * sideways)]))
        return self._in_u(sp.Matrix.hstack(*columns, sp.Matrix([0, *n.cross(sideways)])))

    def _repr_latex_(self) -> str:
        return f"$${describe_3d(self, latex=True)}$$"
