"""HK_N and HP_N: the moments of ψ on [0, 1] and on [−1, 0], each half closed by K_N or P_N.

With x = 2|μ| − 1, a half is the whole range of x, and constant ψ is still constant. So its closure
is the same, and μ = ±(1 + x)/2 gives the flux and the speeds. HP_N is also known as double P_N.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError, NotRealizableError
from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.closures.derived import Kershaw
from kershaw.solver.closures.kit import ByInterval
from kershaw.solver.moments.basis import HALF_MONOMIAL, MONOMIAL, Array, Basis, basis_named
from kershaw.solver.moments.realizability import is_realizable
from kershaw.solver.moments.space import HALVES
from kershaw.solver.moments.states import (
    PerState,
    States,
    as_array,
    entry,
    first_index,
    precision,
)

_SIGN_OF_MU = np.array([[1.0], [-1.0]])  # [half, 1]
_HALF_NAMES = ("[0, 1]", "[-1, 0]")


class HalfMoments(NamedTuple):
    """A user's moments, as the closure of one half takes them.

    The signs turn them back into the user's. They are −1 for odd powers of μ on [−1, 0].
    """

    moments: Array  # [..., half, N + 1], of polynomials in |μ|
    basis: Basis  # those polynomials as functions of x
    signs: Array  # [half, N + 1]
    next_signs: Array  # [half], for moment N + 1


class HalfRange(Closure):
    """A half-range closure, HK_N or HP_N, which closes each direction of flight on its own.

    At a wall, ψ jumps at μ = 0. Separate moments for μ > 0 and μ < 0 capture that jump, so these
    models need far fewer moments for a slab's reflectance than full-range ones.

    The methods take 2N + 2 moments on the last axis: ∫μⁿψ dμ over [0, 1] for n = 0 … N, and then
    over [−1, 0]. In the other bases, the polynomials are those of ``x = 2|μ| − 1``.

    Examples
    --------
    These are the moments of ψ = 1.

    >>> print(kershaw.closure("HK1").flux([1.0, 0.5, 1.0, -0.5]).round(3))
    [ 0.5    0.333 -0.5    0.333]
    """

    intervals = HALVES

    def __init__(self, part: Closure) -> None:
        self._part = part
        self.name = f"H{part.name}"
        self.order = part.order
        self.basis = part.basis
        self.realizable = part.realizable
        self.linear = part.linear

    @property
    def part(self) -> Closure:
        """The closure of one half, which is K_N or P_N.

        :meta private:
        """
        return self._part

    @property
    def zeta(self) -> Fraction:
        """The weight ζ of the lower bound f_low on [0, 1], as an exact fraction. HP_N has none.

        Examples
        --------
        >>> print(kershaw.closure("HK1").zeta)
        2/3
        """
        if not isinstance(self._part, Kershaw):
            raise AttributeError(f"{self.name} has no zeta, since it is not a Kershaw closure")
        return self._part.zeta

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one cell and step, which closes two halves.

        :meta private:
        """
        return 2 * self._part.cost

    def compiled(self) -> Compiled:
        """The compiled closure of one half. The time loop calls it for each.

        :meta private:
        """
        return self._part.compiled()

    def proofs(self) -> dict[str, str]:
        """The proved properties of one half's closure, which carry over, and symmetry.

        :meta private:
        """
        return {**self._part.proofs(), "symmetric": "the mirror swaps the halves"}

    def next_moment(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Close the moments: give the moment of order N + 1 of each half.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., 2)
            The moment over [0, 1], and that over [−1, 0].

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").next_moment([1.0, 0.3, 1.0, -0.5]).round(3))
        [0.16  0.333]
        """
        halves = self._halves(u, basis)
        return self._part.next_moment(halves.moments, halves.basis) * halves.next_signs

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the flux F(u) of the moment system ∂_t u + ∂_z F(u) = sources.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., 2N + 2)
            The flux ∫μ b_n ψ dμ of each moment over its half, for the basis polynomials b_n.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").flux([1.0, 0.3, 1.0, -0.5]).round(3))
        [ 0.3    0.16  -0.5    0.333]
        """
        halves = self._halves(u, basis)
        next_moment = self._part.next_moment(halves.moments, halves.basis)
        closed = np.concatenate([halves.moments, next_moment[..., None]], axis=-1)
        unsigned_flux = closed @ self._times_speed(halves.basis).T
        flux = _SIGN_OF_MU * halves.signs * unsigned_flux
        return flux.reshape(*flux.shape[:-2], self.space.size)

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the derivative of the flux by the moments, which has a block for each half.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., 2N + 2, 2N + 2)
            The Jacobian, with dF_i/du_j as entry ``[..., i, j]``.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").jacobian([1.0, 0.5, 1.0, -0.5])[1, :2].round(3))
        [-0.167  1.   ]
        """
        halves = self._halves(u, basis)
        polynomial = self._part.characteristic_polynomial(halves.moments, halves.basis)
        gradient = -polynomial[..., None, :-1]  # of moment N + 1
        streaming = self._times_speed(halves.basis)
        blocks = streaming[:, :-1] + streaming[:, -1:] * gradient
        row_signs = (_SIGN_OF_MU * halves.signs)[:, :, None]
        column_signs = halves.signs[:, None, :]
        return _block_diagonal(blocks * row_signs * column_signs)

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the polynomial whose roots are the wave speeds of both halves.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., 2N + 3)
            Its coefficients in the basis on [−1, 1], in ascending order. The last is 1.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> chi = kershaw.closure("HK1").characteristic_polynomial([1.0, 0.5, 1.0, -0.5])
        >>> print(chi[::2].round(4))
        [ 0.0278 -0.6667  1.    ]
        """
        speeds = self.eigenvalues(u, basis)
        terms = self.space.size + 1
        times_mu = basis_named(basis).times_mu(np.eye(terms + 1))[:-1]
        product = np.eye(terms)[0]  # the constant 1, to be multiplied by each μ − λ
        for speed in np.moveaxis(speeds, -1, 0):
            product = product @ times_mu.T - speed[..., None] * product
        return product / product[..., -1:]

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the speeds of the system's waves, which are the eigenvalues of the Jacobian.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        ndarray, shape (..., 2N + 2)
            The speeds in ascending order, so those of the half on [−1, 0] come first.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").eigenvalues([1.0, 0.5, 1.0, -0.5]).round(3))
        [-0.789 -0.211  0.211  0.789]
        """
        halves = self._halves(u, basis)
        x = self._part.eigenvalues(halves.moments, halves.basis)
        return _by_ascending_speed(_mu_of(x))

    def eigenvectors(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Give the right eigenvectors of the Jacobian, which split a change of u into waves.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., 2N + 2, 2N + 2)
            A column for each eigenvalue λ, in their order. It holds the moments of δ(μ − λ).

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").eigenvectors([1.0, 0.5, 1.0, -0.5])[:, -1].round(3))
        [1.    0.789 0.    0.   ]
        """
        halves = self._halves(u, basis)
        blocks = self._part.eigenvectors(halves.moments, halves.basis)
        matrix = _block_diagonal(halves.signs[:, :, None] * blocks)
        return _by_ascending_speed(self.space.split(matrix))

    def characteristic_fields(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Tell which waves can steepen into shocks: those whose value is not zero.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        ndarray, shape (..., 2N + 2)
            The derivative v_i·∇λ_i of each eigenvalue along its eigenvector.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("HK1").characteristic_fields([1.0, 0.5, 1.0, -0.5]).round(3))
        [-0.192  0.192 -0.192  0.192]
        """
        halves = self._halves(u, basis)
        fields_in_x = self._part.characteristic_fields(halves.moments, halves.basis)
        return _by_ascending_speed(_SIGN_OF_MU * fields_in_x / 2)

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Give the ψ that HK_N stands for, which is a sum of δ functions.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 2)
            The moments 0 … N over [0, 1], and then those over [−1, 0].
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        atoms : ndarray, shape (..., 2N + 2)
            The cosines μ of the δ functions. They are the eigenvalues.
        weights : ndarray, shape (..., 2N + 2)
            Their weights, with which they have the moments and the flux.

        Raises
        ------
        ModelError
            For HP_N.
        MomentError
            If the moments are malformed or not realizable.

        Examples
        --------
        >>> atoms, weights = kershaw.closure("HK1").distribution([1.0, 0.5, 1.0, -0.5])
        >>> print(atoms.round(3), weights.round(3))
        [-0.789 -0.211  0.211  0.789] [0.5 0.5 0.5 0.5]
        """
        if self.linear:
            return super().distribution(u, basis)  # which refuses, under this closure's name
        halves = self._halves(u, basis)
        x, weights = self._part.distribution(halves.moments, halves.basis)
        return _by_ascending_speed(_mu_of(x)), _by_ascending_speed(weights)

    def _times_speed(self, basis: Basis) -> Array:
        """The matrix [N + 1, N + 2] from the moments of ψ on a half to those of |μ|ψ."""
        identity = np.eye(self.order + 2)
        times_x = basis.times_mu(identity).T
        return np.asarray(identity[:-1] + times_x) / 2

    @property
    def isotropic(self) -> Array:
        """The monomial moments of the isotropic state over both halves, at a density of one in all.

        Examples
        --------
        >>> print(kershaw.closure("HK1").isotropic)
        [ 0.5   0.25  0.5  -0.25]
        """
        signs = _SIGN_OF_MU ** np.arange(self.order + 1)
        return np.ravel(signs * HALF_MONOMIAL.isotropic(self.order) / 2)

    def _by_interval(self, u: ArrayLike, basis: str | Basis) -> ByInterval:
        halves = self._unchecked_halves(u, basis)
        return ByInterval(halves.moments, halves.basis, halves.signs)

    def _halves(self, u: ArrayLike, basis: str | Basis) -> HalfMoments:
        """The user's moments [..., 2N + 2], checked and split into the halves."""
        halves = self._unchecked_halves(u, basis)
        if self.realizable:
            _require_realizable(halves.moments, halves.basis)
        return halves

    def _unchecked_halves(self, u: ArrayLike, basis: str | Basis) -> HalfMoments:
        """The user's moments [..., 2N + 2] split into the halves, whether realizable or not."""
        given = as_array(u)
        basis = basis_named(basis)
        if given.shape[-1] != self.space.size:
            raise MomentError(
                f"{self.name} needs {self.space.size} moments on the last axis, those over [0, 1] "
                f"and then those over [-1, 0], but the shape is {given.shape}"
            )
        if basis == MONOMIAL:
            basis_in_x = HALF_MONOMIAL
            signs = _SIGN_OF_MU ** np.arange(self.order + 2)
        else:
            basis_in_x = basis
            signs = np.ones((2, self.order + 2))
        # The moments keep the user's type, which tells how much rounding to allow for.
        moments = (self.space.split(given) * signs[:, :-1]).astype(precision(u), copy=False)
        return HalfMoments(
            moments=moments, basis=basis_in_x, signs=signs[:, :-1], next_signs=signs[:, -1]
        )

    # Rows are those of one half.

    def _next(self, rows: Array) -> Array:
        return self._part._next(rows)

    def _polynomial(self, rows: Array) -> Array:
        return self._part._polynomial(rows)

    def _eigenvalues(self, rows: Array) -> Array:
        return self._part._eigenvalues(rows)

    def _fields(self, rows: Array) -> Array:
        return self._part._fields(rows)


def _require_realizable(moments: Array, basis: Basis) -> None:
    """Raise an error that names the half, unless all moments [..., half, n] are realizable."""
    if np.all(is_realizable(moments, basis)):  # which is quicker than finding the cause
        return
    violations = States.of(moments, basis).first_violations().reshape(moments.shape[:-1])
    outside = violations >= 0
    if outside.any():
        index = first_index(outside)
        *state, half = index
        raise NotRealizableError(
            f"{entry(state)} is not realizable: {basis.name} moment {violations[index]} over "
            f"{_HALF_NAMES[half]} is outside the bounds that the lower moments set"
        )


def _mu_of(x: Array) -> Array:
    """The cosines μ = ±(1 + x)/2 of points x [..., half, point]."""
    return np.asarray(_SIGN_OF_MU * (1 + x) / 2)


def _by_ascending_speed(values: Array) -> Array:
    """Values [..., half, i] that go with ascending x, as [..., 2i] that go with ascending μ."""
    leftward = values[..., 1, ::-1]
    rightward = values[..., 0, :]
    return np.concatenate([leftward, rightward], axis=-1)


def _block_diagonal(blocks: Array) -> Array:
    """The matrices that have the two blocks [..., half, i, j] on their diagonal."""
    size = blocks.shape[-1]
    matrix = np.zeros((*blocks.shape[:-3], 2 * size, 2 * size))
    matrix[..., :size, :size] = blocks[..., 0, :, :]
    matrix[..., size:, size:] = blocks[..., 1, :, :]
    return matrix
