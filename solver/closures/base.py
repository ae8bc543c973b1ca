"""What a closure is: a few methods in its own basis, from which the public ones follow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis, conversion, last_moment, rebased
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.moments.states import States, in_chunks


@dataclass(frozen=True)
class Compiled:
    """A closure as the time loop sees it. `kernels.closing` describes the callback."""

    callback: Any
    table: Array = field(default_factory=lambda: np.zeros(0))
    inline: Any = None  # for a kernel of this order alone: a function of a block, giving row N + 1


class Closure(ABC):
    """A moment closure of order N.

    Each method takes moments of any leading shape, with u_0 … u_N on the last axis, and answers
    in their basis: "monomial", "chebyshev" or "legendre".
    """

    name: str
    order: int
    basis: Basis = CHEBYSHEV  # of the solver's state
    realizable = True  # whether it is defined on realizable moments only
    ceiling = np.inf  # the greatest ψ that it can represent
    intervals = FULL  # the ranges of μ that have moments of their own
    linear = False  # whether it sets Legendre moment N + 1 of each interval to zero
    memory = 0  # rows that the callback keeps for each cell; the last counts regularisations

    def __repr__(self) -> str:
        return f"<closure {self.name}>"

    @property
    def space(self) -> Space:
        """The moments of the solver's state."""
        return space_of(self.basis, self.order, self.intervals)

    @property
    def part(self) -> "Closure":
        """The closure of one interval, mapped to [−1, 1]."""
        return self

    def next_moment(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The moment of order N + 1."""
        states = self._states(u, basis)
        return states.unflatten(self._closed(states))

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """⟨μ b_n ψ⟩ for n = 0 … N."""
        states = self._states(u, basis)
        moments = np.column_stack([states.given, self._closed(states)])
        return states.unflatten(states.basis.times_mu(moments))

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The coefficients of the Jacobian's characteristic polynomial in the basis, the last 1."""
        states = self._states(u, basis)
        change = conversion(states.basis, self.basis, self.order + 1)
        return states.unflatten(self._each(self._polynomial, states) @ (change / change[-1, -1]))

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """dF_i/du_j as entry [..., i, j]."""
        gradient = -self.characteristic_polynomial(u, basis)[..., :-1]
        streaming = States.of(u, basis).basis.times_mu(np.eye(self.order + 2)).T
        return streaming[:, :-1] + streaming[:, -1:] * gradient[..., None, :]

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The eigenvalues of the Jacobian, ascending."""
        states = self._states(u, basis)
        return states.unflatten(self._each(self._eigenvalues, states))

    def eigenvectors(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The eigenvectors as columns: the basis polynomials at each eigenvalue."""
        values = States.of(u, basis).basis.at(self.eigenvalues(u, basis), self.order)
        return np.swapaxes(values, -1, -2)

    def characteristic_fields(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """v_i·∇λ_i for each eigenvalue. They scale as 1/u_0, and are 0 in the vacuum."""
        states = self._states(u, basis)
        density = np.where(states.density == 0, np.inf, states.density)
        return states.unflatten(self._each(self._fields, states) / density[:, None])

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Atoms at the eigenvalues, and the weights that give the moments and the flux."""
        raise ModelError(f"only Kershaw closures have a distribution of atoms, not {self.name}")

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
        return 2.0 + self.order**2 / 4

    @abstractmethod
    def compiled(self) -> Compiled:
        """The closure for the time loop."""

    def gradient(self, c: Array) -> Array:
        """That of moment N + 1 by the others, for rows that are known to be valid, in own basis."""
        rows = c / c[:, :1]
        rows[:, 0] = c[:, 0]
        return -self._polynomial(rows)[:, :-1]

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        return States.of(u, basis, self.order).require_realizable()

    def _closed(self, states: States) -> Array:
        last = self._each(self._next, states)
        return states.density * last_moment(states.phi, last, states.basis, self.basis)

    def _each(self, method: Any, states: States) -> Any:
        """Apply one of the methods below, which take rows (density, φ_1, …, φ_N) in own basis."""
        phi = (
            states.chebyshev() if self.realizable else rebased(states.phi, states.basis, self.basis)
        )
        rows = np.column_stack([states.density, phi[:, 1:]])
        return in_chunks(
            method, rows, max(64, 2**17 // (self.order + 1) ** 2 + 2**14 // self.order)
        )

    @abstractmethod
    def _next(self, rows: Array) -> Array:
        """φ_{N+1}."""

    @abstractmethod
    def _polynomial(self, rows: Array) -> Array:
        """The characteristic polynomial, with the last coefficient 1."""

    @abstractmethod
    def _eigenvalues(self, rows: Array) -> Array:
        """Its roots."""

    @abstractmethod
    def _fields(self, rows: Array) -> Array:
        """The characteristic fields, times the density."""
