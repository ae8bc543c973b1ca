"""P_N: the distribution is a polynomial of degree N, so its Legendre moment N + 1 is zero."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.moments.basis import LEGENDRE, Array, Basis, conversion, last_moment
from kershaw.solver.moments.states import States


class Spherical(Closure):
    """The linear closure. It accepts any finite moments, realizable or not."""

    basis = LEGENDRE
    realizable = False
    linear = True

    def __init__(self, order: int) -> None:
        self.name, self.order = f"P{order}", order

    @property
    def cost(self) -> float:
        """Linear in the order."""
        return 1.0 + self.order

    def compiled(self) -> Compiled:
        """A callback that writes zeros."""
        from kershaw.solver.kernels import closing

        return Compiled(closing.as_callback(closing.ZERO), inline=closing.ZERO)

    def proofs(self) -> dict[str, str]:
        """All but realizability."""
        return {
            **dict.fromkeys(["isotropic", "symmetric"], "Legendre moment N + 1 is zero"),
            **dict.fromkeys(["hyperbolic", "subluminal"], "the speeds are the Gauss nodes"),
        }

    def gradient(self, c: Array) -> Array:
        """Zero."""
        return np.zeros(c.shape)

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        return States.of(u, basis, self.order)

    def _closed(self, states: States) -> Array:
        return last_moment(states.given, self._next(states.given), states.basis, self.basis)

    def _next(self, rows: Array) -> Array:
        return np.zeros(len(rows))

    def _polynomial(self, rows: Array) -> Array:
        return np.tile(np.eye(self.order + 2)[-1], (len(rows), 1))

    def _eigenvalues(self, rows: Array) -> Array:
        return np.tile(np.polynomial.legendre.leggauss(self.order + 1)[0], (len(rows), 1))

    def _fields(self, rows: Array) -> Array:
        return np.zeros(rows.shape)


def legendre_series(basis: Basis, order: int) -> Array:
    """The matrix from moments to the coefficients of the polynomial ψ that has them."""
    return np.asarray((np.arange(order + 1) + 0.5)[:, None] * conversion(basis, LEGENDRE, order))


@cache
def polynomial_outflow(basis: Basis, order: int) -> Array:
    """The matrix from the moments 0 … N + 1 to that polynomial's ⟨|μ| b_n ψ⟩ over μ < 0."""
    nodes, weights = np.polynomial.legendre.leggauss(order + 3)
    mu = (nodes - 1) / 2
    weighted = (basis.at(mu, order).T * (-mu * weights / 2)) @ LEGENDRE.at(mu, order + 1)
    return np.asarray(weighted @ legendre_series(basis, order + 1))
