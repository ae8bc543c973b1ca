"""HK_N and HP_N: the moments of ψ on [0, 1] and on [−1, 0], each half closed by K_N or P_N.

With x = 2|μ| − 1, a half is the whole range of x, and constant ψ is still constant. So its closure
is the same, and μ = ±(1 + x)/2 gives the flux and the speeds.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError, NotRealizableError
from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.moments.basis import HALF_MONOMIAL, MONOMIAL, Array, Basis, basis_named
from kershaw.solver.moments.space import HALVES
from kershaw.solver.moments.states import States, as_array, entry, precision

_SIGNS = np.array([[1.0], [-1.0]])  # of μ, by half


class HalfRange(Closure):
    """A half-range closure of order N.

    Its methods take 2N + 2 moments on the last axis: ∫μⁿψ over [0, 1] for n = 0 … N, and then over
    [−1, 0]. In the other bases, the polynomials are those of x = 2|μ| − 1.
    """

    intervals = HALVES

    def __init__(self, part: Closure) -> None:
        self._part, self.name, self.order = part, f"H{part.name}", part.order
        self.basis, self.realizable, self.linear = part.basis, part.realizable, part.linear

    @property
    def part(self) -> Closure:
        """K_N or P_N."""
        return self._part

    @property
    def zeta(self) -> Fraction:
        """For HK_N, the weight of f_low on [0, 1]."""
        return self._part.zeta  # type: ignore[attr-defined, no-any-return]

    @property
    def cost(self) -> float:
        """That of two halves."""
        return 2 * self._part.cost

    def compiled(self) -> Compiled:
        """The closure of one half."""
        return self._part.compiled()

    def proofs(self) -> dict[str, str]:
        """Those of one half."""
        return {**self._part.proofs(), "symmetric": "the mirror swaps the halves"}

    def next_moment(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The moment of order N + 1 of each half, on a last axis of length two."""
        halves, own, signs = self._halves(u, basis)
        return self._part.next_moment(halves, own) * signs[:, -1]

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """⟨μ b_n ψ⟩ of each half."""
        halves, own, signs = self._halves(u, basis)
        last = self._part.next_moment(halves, own)[..., None]
        flux = np.concatenate([halves, last], axis=-1) @ self._times_speed(own).T
        return _joined(_SIGNS * signs[:, :-1] * flux)

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """dF_i/du_j as entry [..., i, j]. It has a block for each half."""
        halves, own, signs = self._halves(u, basis)
        gradient = -self._part.characteristic_polynomial(halves, own)[..., None, :-1]
        streaming, signs = self._times_speed(own), signs[:, :-1]
        blocks = streaming[:, :-1] + streaming[:, -1:] * gradient
        return _diagonal(blocks * (_SIGNS * signs)[:, :, None] * signs[:, None])

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The 2N + 3 coefficients of the Jacobian's, in the basis on [−1, 1], the last 1."""
        speeds, size = self.eigenvalues(u, basis), 2 * self.order + 3
        times_mu = basis_named(basis).times_mu(np.eye(size + 1))[:-1]
        result = np.eye(size)[0]
        for speed in np.moveaxis(speeds, -1, 0):
            result = result @ times_mu.T - speed[..., None] * result
        return result / result[..., -1:]

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The speeds, ascending: those of the half on [−1, 0] come first."""
        halves, own, _ = self._halves(u, basis)
        return _ascending(_SIGNS * (1 + self._part.eigenvalues(halves, own)) / 2)

    def eigenvectors(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The eigenvectors as columns: the moments of an atom at each speed."""
        halves, own, signs = self._halves(u, basis)
        blocks = _diagonal(signs[:, :-1, None] * self._part.eigenvectors(halves, own))
        return _ascending(self.space.split(blocks))

    def characteristic_fields(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """v_i·∇λ_i for each speed."""
        halves, own, _ = self._halves(u, basis)
        return _ascending(_SIGNS * self._part.characteristic_fields(halves, own) / 2)

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """For HK_N: atoms at the speeds, and the weights that give the moments and the flux."""
        if self.linear:
            return super().distribution(u, basis)
        atoms, weights = self._part.distribution(*self._halves(u, basis)[:2])
        return _ascending(_SIGNS * (1 + atoms) / 2), _ascending(weights)

    def _times_speed(self, own: Basis) -> Array:
        """The matrix from the moments 0 … N + 1 of a half to those of |μ|ψ."""
        identity = np.eye(self.order + 2)
        return np.asarray(identity[:-1] + own.times_mu(identity).T) / 2

    def _halves(self, u: ArrayLike, basis: str | Basis) -> tuple[Array, Basis, Array]:
        """Checked moments [..., half, n] of |μ|, their basis in x, and the signs up to N + 1."""
        given, named = as_array(u), basis_named(basis)
        if given.shape[-1] != self.space.size:
            raise MomentError(
                f"{self.name} needs {self.space.size} moments on the last axis, those over [0, 1] "
                f"and then those over [-1, 0], but the shape is {given.shape}"
            )
        own = HALF_MONOMIAL if named == MONOMIAL else named
        signs = _SIGNS ** (np.arange(self.order + 2) * (named == MONOMIAL))
        halves = (self.space.split(given) * signs[:, :-1]).astype(precision(u))
        first = States.of(halves, own).first_violations() if self.realizable else -np.ones(0)
        for index in np.flatnonzero(first >= 0)[:1]:
            *where, half = np.unravel_index(index, halves.shape[:-1])
            raise NotRealizableError(
                f"{entry(where)} is not realizable: {named.name} moment {first[index]} over "
                f"{['[0, 1]', '[-1, 0]'][half]} is outside the bounds that the lower moments set"
            )
        return halves, own, signs

    def _next(self, rows: Array) -> Array:
        return self._part._next(rows)

    def _polynomial(self, rows: Array) -> Array:
        return self._part._polynomial(rows)

    def _eigenvalues(self, rows: Array) -> Array:
        return self._part._eigenvalues(rows)

    def _fields(self, rows: Array) -> Array:
        return self._part._fields(rows)


def _joined(halves: Array) -> Array:
    return halves.reshape(*halves.shape[:-2], 2 * halves.shape[-1])


def _ascending(halves: Array) -> Array:
    """What belongs to the speeds of each half, from the least speed to the greatest."""
    return np.concatenate([halves[..., 1, ::-1], halves[..., 0, :]], axis=-1)


def _diagonal(blocks: Array) -> Array:
    """[..., half, i, j] as one matrix."""
    size = blocks.shape[-1]
    matrix = np.zeros((*blocks.shape[:-3], 2 * size, 2 * size))
    matrix[..., :size, :size], matrix[..., size:, size:] = (
        blocks[..., 0, :, :],
        blocks[..., 1, :, :],
    )
    return matrix
