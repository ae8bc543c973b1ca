"""What a closure is: a few methods in its own basis, from which the public ones follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError
from kershaw.solver.kernels.values import Callback
from kershaw.solver.moments.basis import (
    CHEBYSHEV,
    Array,
    Basis,
    basis_named,
    conversion,
    last_moment,
    rebased,
)
from kershaw.solver.moments.sets import NON_NEGATIVE, RealizableSet
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.moments.states import PerRow, PerState, States, in_chunks

InlineClosure: TypeAlias = (
    Any  # a namespace of `kernels.closing` with `next_moment(block)`, or None
)

# States are taken in chunks whose temporaries stay in the cache. At high order those are matrices
# and at low order vectors, with about so many entries in all.
_MATRIX_ENTRIES = 2**17
_VECTOR_ENTRIES = 2**14
_SMALLEST_CHUNK = 64  # with fewer states, NumPy's calls would cost more than their work


@dataclass(frozen=True)
class Compiled:
    """A closure as the time loop sees it. `kernels.closing` describes the callback."""

    callback: Callback
    table: Array = field(default_factory=lambda: np.zeros(0))  # the callback's constants
    inline: InlineClosure = None  # the same closure, for a kernel of this order to compile in


class Closure(ABC):
    """A moment closure of order N.

    Each method takes moments of any leading shape, with u_0 … u_N on the last axis, and answers
    in their basis: "monomial", "chebyshev" or "legendre".
    """

    name: str
    order: int
    basis: Basis = CHEBYSHEV  # of the solver's state
    realizable = True  # whether it is defined on realizable moments only
    realizable_set: RealizableSet = NON_NEGATIVE  # which moments count as realizable for it
    intervals = FULL  # the ranges of μ that have moments of their own
    linear = False  # whether it sets Legendre moment N + 1 of each interval to zero
    memory = 0  # rows that the callback keeps for each cell; the last counts regularisations

    def __repr__(self) -> str:
        return f"<closure {self.name}>"

    # For users.

    def next_moment(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The moment of order N + 1, with the leading shape of u."""
        states = self._states(u, basis)
        return states.unflatten(self._closed(states))

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The flux ⟨μ b_n ψ⟩ for n = 0 … N, with the shape of u."""
        states = self._states(u, basis)
        moments = np.column_stack([states.given, self._closed(states)])
        return states.unflatten(states.basis.times_mu(moments))

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The coefficients [..., N + 2] of the Jacobian's characteristic polynomial in the basis.

        The last coefficient is 1.
        """
        states = self._states(u, basis)
        in_own_basis = self._each(self._polynomial, states)
        change = conversion(states.basis, self.basis, self.order + 1)
        return states.unflatten(in_own_basis @ (change / change[-1, -1]))

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The Jacobian of the flux, with dF_i/du_j as entry [..., i, j]."""
        gradient = -self.characteristic_polynomial(u, basis)[..., :-1]  # of moment N + 1
        streaming = basis_named(basis).times_mu(np.eye(self.order + 2)).T
        return streaming[:, :-1] + streaming[:, -1:] * gradient[..., None, :]

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The eigenvalues [..., N + 1] of the Jacobian, ascending."""
        states = self._states(u, basis)
        return states.unflatten(self._each(self._eigenvalues, states))

    def eigenvectors(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The Jacobian's eigenvectors as columns: the basis polynomials at each eigenvalue."""
        speeds = self.eigenvalues(u, basis)
        return np.swapaxes(basis_named(basis).at(speeds, self.order), -1, -2)

    def characteristic_fields(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The derivative v_i·∇λ_i of each eigenvalue along its eigenvector, as [..., N + 1].

        These scale as 1/u_0, and are 0 in the vacuum.
        """
        states = self._states(u, basis)
        density = np.where(states.density == 0, np.inf, states.density)
        return states.unflatten(self._each(self._fields, states) / density[:, None])

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Atoms at the eigenvalues, and the weights that give the moments and the flux."""
        raise ModelError(f"only Kershaw closures have a distribution of atoms, not {self.name}")

    # For the solver and the checks.

    @property
    def space(self) -> Space:
        """The space of the moments that are the solver's state."""
        return space_of(self.basis, self.order, self.intervals, self.realizable_set)

    @property
    def ceiling(self) -> float:
        """The greatest ψ that it can represent."""
        return self.realizable_set.ceiling

    @property
    def part(self) -> "Closure":
        """The closure of one angular interval, mapped to [−1, 1]."""
        return self

    def proofs(self) -> dict[str, str]:
        """The properties of `kershaw.check` that are proved, each with its reason."""
        return {}

    @property
    def fingerprint(self) -> str:
        """Text that differs between any two closures that differ."""
        return self.name

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one cell and step. It sets how often a run can stop."""
        return 2.0 + self.order**2 / 4  # the Schur recursion is quadratic in the order

    def gradient(self, c: Array) -> Array:
        """The derivatives [row, N + 1] of moment N + 1 by the moments `c` [row, N + 1].

        These are in the closure's own basis. They are not checked, and need a positive density.
        """
        return -self._polynomial(_as_rows(c))[:, :-1]

    def unchecked_next_moment(self, c: Array) -> Array:
        """Moment N + 1 [row] of moments [row, N + 1] in the closure's own basis, or the vacuum."""
        occupied = c[:, 0] > 0
        next_moment = np.zeros(len(c))
        next_moment[occupied] = c[occupied, 0] * self._next(_as_rows(c[occupied]))
        return next_moment

    # What a family must give. `rows` is [row, N + 1], and a row is (density, φ_1, …, φ_N), where
    # φ are the moments at unit density in the closure's own basis.

    @abstractmethod
    def compiled(self) -> Compiled:
        """The closure as compiled code for the time loop."""

    @abstractmethod
    def _next(self, rows: Array) -> Array:
        """The normalised moment φ_{N+1} of each row."""

    @abstractmethod
    def _polynomial(self, rows: Array) -> Array:
        """The coefficients [row, N + 2] of the characteristic polynomial. The last is 1."""

    @abstractmethod
    def _eigenvalues(self, rows: Array) -> Array:
        """The eigenvalues [row, N + 1] of the Jacobian, ascending."""

    @abstractmethod
    def _fields(self, rows: Array) -> Array:
        """The characteristic fields [row, N + 1], times the density."""

    # What a family may replace.

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        """The user's moments, checked to be some that this closure can take."""
        return self.realizable_set.states.of(u, basis, self.order).require_realizable()

    def _closed(self, states: States) -> Array:
        """Moment N + 1 of each state, in the states' basis."""
        in_own_basis = self._each(self._next, states)
        return states.density * last_moment(states.phi, in_own_basis, states.basis, self.basis)

    def _each(self, method: Callable[[Array], PerRow], states: States) -> PerRow:
        """Apply a method that takes rows (density, φ_1, …, φ_N) to all the states."""
        if self.realizable:
            phi = states.chebyshev()
        else:
            phi = rebased(states.phi, states.basis, self.basis)
        rows = np.column_stack([states.density, phi[:, 1:]])
        chunk = _MATRIX_ENTRIES // (self.order + 1) ** 2 + _VECTOR_ENTRIES // self.order
        return in_chunks(method, rows, max(chunk, _SMALLEST_CHUNK))


def _as_rows(c: Array) -> Array:
    """Moments [row, N + 1] of a positive density as rows (density, φ_1, …, φ_N)."""
    rows = c / c[:, :1]
    rows[:, 0] = c[:, 0]
    return rows
