"""What a closure is: a few methods in its own basis, from which the public ones follow."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError
from kershaw.solver.closures.kit import HostKit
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


class Closure(HostKit):
    """A moment closure of order N, which gives u_{N+1} from the moments u_0 … u_N.

    The equation of each moment u_n = ∫μⁿψ dμ has the next moment as its flux. A closure supplies
    the last of these, and so decides the system's flux and its waves. Get one from
    ``kershaw.closure`` or ``kershaw.custom_closure``.

    Each method takes moments of any leading shape, with u_0 … u_N on the last axis. Pass many
    states in one array where you can, since large arrays run as compiled code. The moments are
    monomial unless you name another ``basis``, and results are in the basis of the input. Above
    order 16, use Chebyshev moments, since monomial ones lose too many digits.

    The vacuum, the boundary of the realizable set, and densities from 1e-200 to 1e200 are ordinary
    input. The vacuum has no flux, and the waves of the isotropic state.

    Attributes
    ----------
    name : str
        The model's name, such as "K2".
    order : int
        The order N.
    realizable : bool
        Whether it takes realizable moments only. P_N and HP_N take any.
    linear : bool
        Whether it is P_N or HP_N, whose flux is linear in the moments.

    Examples
    --------
    >>> k2 = kershaw.closure("K2")
    >>> k2.name, k2.order, k2.realizable, k2.linear
    ('K2', 2, True, False)
    >>> k2.eigenvalues([[1, 0, 0.25], [1, 1, 1]]).shape
    (2, 3)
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
        """Close the moments: give the moment of order N + 1.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        float or ndarray, shape (...)
            The moment u_{N+1} of each state.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K2").next_moment([1.0, 0.5, 0.4]).round(4))
        0.26
        """
        states = self._states(u, basis)
        return states.unflatten(self._closed(states))

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the flux F(u) of the moment system ∂_t u + ∂_z F(u) = sources.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., N + 1)
            The flux ∫μ b_n ψ dμ for each basis polynomial b_n. For monomials, it is u_1 … u_{N+1}.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K2").flux([1.0, 0.5, 0.4]).round(4))
        [0.5  0.4  0.26]
        """
        states = self._states(u, basis)
        moments = np.column_stack([states.given, self._closed(states)])
        return states.unflatten(states.basis.times_mu(moments))

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the polynomial whose roots are the wave speeds.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., N + 2)
            The coefficients of the Jacobian's characteristic polynomial in the basis, in ascending
            order. The last is 1.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K1").characteristic_polynomial([1.0, 0.5]).round(3))
        [-0.167 -0.667  1.   ]
        """
        states = self._states(u, basis)
        in_own_basis = self._each(self._polynomial, states)
        change = conversion(states.basis, self.basis, self.order + 1)
        return states.unflatten(in_own_basis @ (change / change[-1, -1]))

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the derivative of the flux by the moments, as an implicit scheme needs it.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., N + 1, N + 1)
            The Jacobian, with dF_i/du_j as entry ``[..., i, j]``.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K1").jacobian([1.0, 0.5])[-1].round(3))
        [0.167 0.667]
        """
        gradient = -self.characteristic_polynomial(u, basis)[..., :-1]  # of moment N + 1
        streaming = basis_named(basis).times_mu(np.eye(self.order + 2)).T
        return streaming[:, :-1] + streaming[:, -1:] * gradient[..., None, :]

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the speeds of the system's waves, which are the eigenvalues of the Jacobian.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        ndarray, shape (..., N + 1)
            The speeds in ascending order. They are complex where a closure is not hyperbolic.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        At the isotropic state, K1 has the speeds ±1/√3.

        >>> print(kershaw.closure("K1").eigenvalues([1.0, 0.0]).round(4))
        [-0.5774  0.5774]
        """
        states = self._states(u, basis)
        return states.unflatten(self._each(self._eigenvalues, states))

    def eigenvectors(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the right eigenvectors of the Jacobian, which split a change of u into waves.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., N + 1, N + 1)
            A column for each eigenvalue λ, in their order. It holds the basis polynomials at λ,
            which for monomials is (1, λ, …, λ^N).

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K1").eigenvectors([1.0, 0.0]).round(4))
        [[ 1.      1.    ]
         [-0.5774  0.5774]]
        """
        speeds = self.eigenvalues(u, basis)
        return np.swapaxes(basis_named(basis).at(speeds, self.order), -1, -2)

    def characteristic_fields(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Tell which waves can steepen into shocks.

        A wave is genuinely nonlinear where its value is not zero, and linearly degenerate if it is
        zero everywhere.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        ndarray, shape (..., N + 1)
            The derivative v_i·∇λ_i of each eigenvalue along its eigenvector. It scales as 1/u_0,
            and is 0 in the vacuum.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("K1").characteristic_fields([1.0, 0.0]).round(4))
        [-0.3849  0.3849]
        """
        states = self._states(u, basis)
        density = np.where(states.density == 0, np.inf, states.density)
        return states.unflatten(self._each(self._fields, states) / density[:, None])

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Give the ψ that a Kershaw closure stands for, which is a sum of δ functions.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        atoms : ndarray, shape (..., N + 1)
            The cosines μ of the δ functions. They are the eigenvalues.
        weights : ndarray, shape (..., N + 1)
            Their weights, with which they have the moments u_0 … u_{N+1}.

        Raises
        ------
        ModelError
            Unless the closure is K_N or HK_N.
        MomentError
            If the moments are malformed or not realizable.

        Examples
        --------
        >>> atoms, weights = kershaw.closure("K1").distribution([2.0, 0.0])
        >>> print(atoms.round(4), weights.round(4))
        [-0.5774  0.5774] [1. 1.]
        """
        raise ModelError(f"only Kershaw closures have a distribution of atoms, not {self.name}")

    # For the solver and the checks.

    @property
    def space(self) -> Space:
        """The space of the moments that are the solver's state.

        :meta private:
        """
        return space_of(self.basis, self.order, self.intervals, self.realizable_set)

    @property
    def ceiling(self) -> float:
        """The greatest ψ that it can represent.

        :meta private:
        """
        return self.realizable_set.ceiling

    @property
    def part(self) -> Closure:
        """The closure of one angular interval, mapped to [−1, 1].

        :meta private:
        """
        return self

    def proofs(self) -> dict[str, str]:
        """The properties of `kershaw.check` that are proved, each with its reason.

        :meta private:
        """
        return {}

    @property
    def fingerprint(self) -> str:
        """Text that differs between any two closures that differ.

        :meta private:
        """
        return self.name

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one cell and step. It sets how often a run can stop.

        :meta private:
        """
        return 2.0 + self.order**2 / 4  # the Schur recursion is quadratic in the order

    def gradient(self, c: Array) -> Array:
        """The derivatives [row, N + 1] of moment N + 1 by the moments `c` [row, N + 1].

        These are in the closure's own basis. They are not checked, and need a positive density.

        :meta private:
        """
        return -self._polynomial(_as_rows(c))[:, :-1]

    def unchecked_next_moment(self, c: Array) -> Array:
        """Moment N + 1 [row] of moments [row, N + 1] in the closure's own basis, or the vacuum.

        :meta private:
        """
        occupied = c[:, 0] > 0
        next_moment = np.zeros(len(c))
        next_moment[occupied] = c[occupied, 0] * self._next(_as_rows(c[occupied]))
        return next_moment

    # What a family must give. `rows` is [row, N + 1], and a row is (density, φ_1, …, φ_N), where
    # φ are the moments at unit density in the closure's own basis.

    @abstractmethod
    def compiled(self) -> Compiled:
        """The closure as compiled code for the time loop.

        :meta private:
        """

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
