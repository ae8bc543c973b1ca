"""M_N: the distribution of least entropy, ψ = 1/(e^{−p(μ)} + s) with a polynomial p of degree N."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import NotRealizableError
from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis
from kershaw.solver.moments.quadrature import lobatto
from kershaw.solver.moments.states import States, in_chunks

ENTROPIES = {"maxwell-boltzmann": 0, "fermi-dirac": 1, "bose-einstein": -1}  # s

# Nodes, the square of the Newton decrement at which to stop, and iterations per attempt.
# Lobatto nodes crowd at μ = ±1: seven of 128 lie within the paper's beam.
_IN_THE_SOLVER = (128, 1e-9, 40)
_FROM_COLD = (512, 1e-14, 400)
_DENSEST = {0: np.inf, 1: 2.0, -1: 1e8}  # ψ < 1; and beyond 1e8, e^{−p} − 1 is lost in rounding


@cache
def _table(order: int, sign: int, nodes: int, tolerance: float, iterations: int) -> Array:
    """The constants of `newton`."""
    mu, weights = lobatto(nodes)
    head = np.zeros(nodes)
    head[:4] = nodes, sign, tolerance, iterations
    head[8 : order + 10] = CHEBYSHEV.isotropic(order + 1)
    return np.vstack([head, weights, CHEBYSHEV.at(mu, 2 * order + 1).T]).ravel()


class Entropy(Closure):
    """The minimum-entropy closure for one of the three statistics."""

    def __init__(self, order: int, entropy: str = "maxwell-boltzmann") -> None:
        self.order, self.entropy, self._sign = order, entropy, ENTROPIES[entropy]
        self.name = f"M{order}-{entropy}" if self._sign else f"M{order}"
        self.ceiling = 1.0 if self._sign == 1 else np.inf
        self.memory = order + 3  # the multipliers, the regularisation and its count

    @property
    def cost(self) -> float:
        """That of a hard cell, with many iterations."""
        return 2000.0 * self.order * (1 + 5 * abs(self._sign))

    def compiled(self, settings: tuple[int, float, int] = _IN_THE_SOLVER) -> Compiled:
        """Newton's method on the dual problem."""
        from kershaw.solver.closures import newton

        return Compiled(newton.compiled(), _table(self.order, self._sign, *settings))

    def regularisation(self, u: ArrayLike, basis: str | Basis = "monomial") -> Any:
        """The share of the isotropic state that had to be blended in to solve the dual problem."""
        states = self._states(u, basis)
        return states.unflatten(self._each(lambda rows: self._solve(rows)[1][:, -2], states))

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        states = super()._states(u, basis)
        densest = _DENSEST[self._sign]
        for index in np.flatnonzero(states.density >= densest)[:1]:
            raise NotRealizableError(
                f"{states.name(index)}: {self.name} needs a density below {densest:g}"
                + (", since Fermi–Dirac statistics keep ψ below 1" if self._sign == 1 else "")
            )
        if self._sign == 1:
            needed = self._each(lambda rows: self._solve(rows)[1][:, -2], states)
            for index in np.flatnonzero(~(needed < 2e-3) & (states.density > 1e-3))[:1]:
                raise NotRealizableError(
                    f"{states.name(index)} needs ψ above 1, which Fermi–Dirac statistics forbid"
                )
        return states

    def _solve(self, rows: Array) -> tuple[Array, Array]:
        """φ_{N+1}, and the memory that the method leaves: the multipliers come first."""
        from kershaw.solver.kernels import closing

        density = np.clip(rows[:, 0], 1e-200, 1e200)
        c = np.column_stack([density, rows[:, 1:] * density[:, None]])
        last, memory = closing.close_all(self.compiled(_FROM_COLD), c.T, self.memory)
        return last / density, memory.T

    def _next(self, rows: Array) -> Array:
        return self._solve(rows)[0]

    def _spectrum(self, rows: Array) -> tuple[Array, Array]:
        """The eigenvalues and fields. The eigenvalues are the Gauss nodes of the weight dψ/dp."""
        mu, weights = lobatto(_FROM_COLD[0])
        p = self._solve(rows)[1][:, : self.order + 1] @ CHEBYSHEV.at(mu, self.order).T
        grown, crowding = np.exp(np.minimum(p, 300)), self._sign * rows[:, :1]
        psi = grown / (1 + crowding * grown)  # at unit density
        slope = weights * psi / (1 + crowding * grown)
        # Lanczos, with every vector orthogonalised twice: row k is √slope times polynomial k.
        q = np.zeros((len(rows), self.order + 1, len(mu)))
        vector = np.sqrt(slope)
        for k in range(self.order + 1):
            for _ in range(2):
                vector = vector - np.einsum("bk,bkq->bq", np.einsum("bkq,bq->bk", q, vector), q)
            q[:, k] = vector / np.linalg.norm(vector, axis=1, keepdims=True)
            vector = mu * q[:, k]
        speeds, rotation = np.linalg.eigh(q * mu @ q.transpose(0, 2, 1))
        # Along eigenvector i, p changes by the Christoffel–Darboux kernel at λ_i.
        lagrange = rotation.transpose(0, 2, 1) @ q
        change = lagrange / np.sqrt(np.maximum(slope, 1e-300))[:, None]
        moved = (mu - speeds[..., None]) * lagrange**2 * change * (1 - 2 * crowding * psi)[:, None]
        scale = rotation[:, 0] * np.sqrt(slope.sum(axis=1, keepdims=True))
        return np.clip(speeds, -1, 1), moved.sum(axis=-1) / np.where(scale == 0, np.inf, scale)

    def _eigenvalues(self, rows: Array) -> Array:
        return np.asarray(in_chunks(self._spectrum, rows, 256)[0])

    def _fields(self, rows: Array) -> Array:
        return np.asarray(in_chunks(self._spectrum, rows, 256)[1])

    def _polynomial(self, rows: Array) -> Array:
        """The polynomial through its roots, by interpolation at Chebyshev points."""
        points = np.polynomial.chebyshev.chebpts1(self.order + 2)
        values = np.prod(2 * (points[:, None, None] - self._eigenvalues(rows)), axis=-1) / 2
        return np.linalg.solve(CHEBYSHEV.at(points, self.order + 1), values).T
