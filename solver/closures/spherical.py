"""P_N: the distribution is a polynomial of degree N, so its Legendre moment N + 1 is zero."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.moments.basis import LEGENDRE, Array, Basis, conversion, last_moment
from kershaw.solver.moments.states import States


class Spherical(Closure):
    """The spherical-harmonics closure P_N, which takes ψ to be a polynomial of degree N.

    It is linear, and accepts any finite moments, but its solutions can have negative densities. It
    has the methods of any ``Closure``, but no ``distribution``.

    Examples
    --------
    Its speeds are the Gauss nodes, whatever the state.

    >>> print(kershaw.closure("P1").eigenvalues([1.0, 5.0]).round(4))
    [-0.5774  0.5774]
    """

    basis = LEGENDRE
    realizable = False
    linear = True

    def __init__(self, order: int) -> None:
        self.name = f"P{order}"
        self.order = order

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one cell and step: one for each moment.

        :meta private:
        """
        return 1.0 + self.order

    def compiled(self) -> Compiled:
        """A callback that writes zero as moment N + 1.

        :meta private:
        """
        from kershaw.solver.kernels import closing

        return Compiled(callback=closing.as_callback(closing.ZERO), inline=closing.ZERO)

    def proofs(self) -> dict[str, str]:
        """The reasons why P_N has every property of `kershaw.check` but realizability.

        :meta private:
        """
        return {
            **dict.fromkeys(["isotropic", "symmetric"], "Legendre moment N + 1 is zero"),
            **dict.fromkeys(["hyperbolic", "subluminal"], "the speeds are the Gauss nodes"),
        }

    def gradient(self, c: Array) -> Array:
        """The derivatives [row, N + 1] of Legendre moment N + 1, which are all zero.

        :meta private:
        """
        return np.zeros(c.shape)

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        return States.of(u, basis, self.order)

    def _closed(self, states: States) -> Array:
        # The moments are not normalised, since the density may be zero while the others are not.
        return last_moment(states.given, self._next(states.given), states.basis, self.basis)

    def _next(self, rows: Array) -> Array:
        return np.zeros(len(rows))

    def _polynomial(self, rows: Array) -> Array:
        coefficients = np.zeros((len(rows), self.order + 2))
        coefficients[:, -1] = 1.0  # the polynomial is P_{N+1}
        return coefficients

    def _eigenvalues(self, rows: Array) -> Array:
        gauss_nodes, _ = leggauss(self.order + 1)
        return np.tile(gauss_nodes, (len(rows), 1))

    def _fields(self, rows: Array) -> Array:
        return np.zeros(rows.shape)


def legendre_series(basis: Basis, order: int) -> Array:
    """The matrix from the moments 0 … order to the Legendre coefficients of their polynomial ψ."""
    inverse_squared_norms = np.arange(order + 1) + 0.5
    return np.asarray(inverse_squared_norms[:, None] * conversion(basis, LEGENDRE, order))


@cache
def polynomial_outflow(basis: Basis, order: int) -> Array:
    """The matrix [N + 1, N + 2] from moments to their polynomial ψ's ⟨|μ| b_n ψ⟩ over μ < 0."""
    nodes, weights = leggauss(order + 3)  # exact for the integrand, whose degree is 2N + 2
    mu = (nodes - 1) / 2
    current_weights = -mu * weights / 2
    outflow_of_legendre = (basis.at(mu, order).T * current_weights) @ LEGENDRE.at(mu, order + 1)
    return np.asarray(outflow_of_legendre @ legendre_series(basis, order + 1))
