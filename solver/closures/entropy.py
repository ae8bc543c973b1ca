"""M_N: the distribution of least entropy, ψ = 1/(e^{−p(μ)} + s) with a polynomial p of degree N.

`newton.py` finds p. This module checks the moments, and derives the eigenstructure from p.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import NotRealizableError
from kershaw.solver.closures import entropy_layout as layout
from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.closures.entropy_layout import NewtonSettings
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis
from kershaw.solver.moments.quadrature import lobatto
from kershaw.solver.moments.sets import set_of
from kershaw.solver.moments.states import PerState, States, first_index, in_chunks

# The sign s of each kind of statistics.
_MAXWELL_BOLTZMANN = 0
_FERMI_DIRAC = 1
_BOSE_EINSTEIN = -1
ENTROPIES = {
    "maxwell-boltzmann": _MAXWELL_BOLTZMANN,
    "fermi-dirac": _FERMI_DIRAC,
    "bose-einstein": _BOSE_EINSTEIN,
}

# The solver starts from a cell's last multipliers. Lobatto nodes crowd at μ = ±1: seven of 128 lie
# within the paper's beam. A closure's own methods start cold, and aim at full accuracy.
_IN_THE_SOLVER = NewtonSettings(nodes=128, tolerance=1e-9, iterations=40)[:]  # as released: a tuple
_FROM_COLD = NewtonSettings(nodes=512, tolerance=1e-14, iterations=400)

_DENSITY_LIMITS = {
    _MAXWELL_BOLTZMANN: np.inf,
    _FERMI_DIRAC: 2.0,  # since ψ < 1
    _BOSE_EINSTEIN: 1e8,  # beyond this, e^{−p} − 1 is lost in rounding
}
# The boundary of the realizable set alone needs less regularisation than this. Fermi–Dirac moments
# that need more ask for ψ > 1, unless they are too dilute for that bound to matter.
_REGULARISATION_AT_THE_BOUNDARY = 2e-3
_DILUTE_DENSITY = 1e-3
# Densities are clipped to this range, in which the vacuum can be closed and nothing overflows.
_SOLVED_DENSITIES = (1e-200, 1e200)
_LARGEST_EXPONENT = 300  # e^p times a density or a weight stays finite
_TINY = 1e-300  # keeps a weight that has underflowed from dividing by zero
_SPECTRUM_CHUNK = 256  # states at a time; each has several arrays [N + 1, node]

# Roughly, the nanoseconds for each order of a hard cell, and the factor for their logarithms.
_COST_PER_ORDER = 2000.0
_QUANTUM_COST_FACTOR = 6


class DualSolution(NamedTuple):
    """What Newton's method finds for rows of moments."""

    next_moment: Array  # [row]: φ_{N+1}
    multipliers: Array  # [row, N + 1]: the Chebyshev coefficients of p, at unit density
    regularisation: Array  # [row]: the isotropic fraction that had to be blended in


class Entropy(Closure):
    """The minimum-entropy closure M_N, which takes the most likely ψ with the given moments.

    That is ψ = 1/(exp(−p(μ)) + s), with a polynomial p of degree N. Here s is 0 for
    Maxwell–Boltzmann statistics, 1 for Fermi–Dirac and −1 for Bose–Einstein. Newton's method finds
    p for each state, so M_N costs far more than K_N. It has the methods of any ``Closure``, but no
    ``distribution``.

    Attributes
    ----------
    entropy : str
        The statistics: "maxwell-boltzmann", "fermi-dirac" or "bose-einstein".

    Examples
    --------
    >>> m1 = kershaw.closure("M1")
    >>> print(m1.entropy, m1.next_moment([1.0, 0.0]).round(4))
    maxwell-boltzmann 0.3333
    """

    def __init__(self, order: int, entropy: str = "maxwell-boltzmann") -> None:
        self.order = order
        self.entropy = entropy
        self._sign = ENTROPIES[entropy]
        self.name = f"M{order}" if self._sign == _MAXWELL_BOLTZMANN else f"M{order}-{entropy}"
        self.realizable_set = set_of(entropy)
        self.memory = layout.memory_rows(order)

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one step of a hard cell, which takes many iterations.

        :meta private:
        """
        classical = _COST_PER_ORDER * self.order
        return classical if self._sign == _MAXWELL_BOLTZMANN else _QUANTUM_COST_FACTOR * classical

    def compiled(self, settings: tuple[int, float, int] = _IN_THE_SOLVER) -> Compiled:
        """Newton's method on the dual problem. `settings` holds the fields of `NewtonSettings`.

        :meta private:
        """
        from kershaw.solver.closures import newton

        table = layout.table(self.order, self._sign, self.ceiling, NewtonSettings(*settings))
        return Compiled(callback=newton.compiled(), table=table)

    def regularisation(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Tell how far the moments had to be changed before Newton's method found their ψ.

        Parameters
        ----------
        u : array_like, shape (..., N + 1)
            The moments u_0 … u_N of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        float or ndarray, shape (...)
            The fraction of the isotropic state that was blended in. It is 0 except near the
            boundary of the realizable set.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure("M1").regularisation([1.0, 0.5]))
        0.0
        """
        states = self._states(u, basis)
        return states.unflatten(self._each(self._regularisation, states))

    def _states(self, u: ArrayLike, basis: str | Basis) -> States:
        # M_N regularises moments that break ψ ≤ 1 a little, so that bound has a test of its own.
        states = States.of(u, basis, self.order).require_realizable()
        self._require_density_below_limit(states)
        if self._sign == _FERMI_DIRAC:
            self._require_psi_below_one(states)
        return states

    def _require_density_below_limit(self, states: States) -> None:
        limit = _DENSITY_LIMITS[self._sign]
        too_dense = states.density >= limit
        if too_dense.any():
            (index,) = first_index(too_dense)
            message = f"{states.name(index)}: {self.name} needs a density below {limit:g}"
            if self._sign == _FERMI_DIRAC:
                message += ", since Fermi–Dirac statistics keep ψ below 1"
            raise NotRealizableError(message)

    def _require_psi_below_one(self, states: States) -> None:
        solved = self._each(self._regularisation, states) < _REGULARISATION_AT_THE_BOUNDARY
        forbidden = ~solved & (states.density > _DILUTE_DENSITY)
        if forbidden.any():
            (index,) = first_index(forbidden)
            raise NotRealizableError(
                f"{states.name(index)} needs ψ above 1, which Fermi–Dirac statistics forbid"
            )

    def _solve(self, rows: Array) -> DualSolution:
        """Solve the dual problem from a cold start, for rows (density, φ_1, …, φ_N)."""
        from kershaw.solver.kernels import closing

        density = np.clip(rows[:, 0], *_SOLVED_DENSITIES)
        c = np.column_stack([density, rows[:, 1:] * density[:, None]])
        next_moment, memory = closing.close_all(self.compiled(_FROM_COLD), c.T, self.memory)
        return DualSolution(
            next_moment=next_moment / density,
            multipliers=memory[: self.order + 1].T,
            regularisation=memory[layout.regularisation_row(self.order)],
        )

    def _regularisation(self, rows: Array) -> Array:
        return self._solve(rows).regularisation

    def _next(self, rows: Array) -> Array:
        return self._solve(rows).next_moment

    def _spectrum(self, rows: Array) -> tuple[Array, Array]:
        """The eigenvalues and the characteristic fields, each [row, N + 1].

        The eigenvalues are the Gauss nodes of the weight dψ/dp, and so those of its Jacobi matrix.
        """
        mu, weights = lobatto(_FROM_COLD.nodes)
        p = self._solve(rows).multipliers @ CHEBYSHEV.at(mu, self.order).T
        exp_p = np.exp(np.minimum(p, _LARGEST_EXPONENT))
        crowding = self._sign * rows[:, :1]
        psi = exp_p / (1 + crowding * exp_p)  # at unit density
        measure = weights * psi / (1 + crowding * exp_p)  # dψ/dp times the quadrature weights

        polynomials = _lanczos(mu, measure, self.order + 1)
        jacobi = polynomials * mu @ polynomials.transpose(0, 2, 1)
        speeds, rotation = np.linalg.eigh(jacobi)

        # Along eigenvector i, p changes by the Christoffel–Darboux kernel at λ_i, which is a
        # multiple of the Lagrange polynomial of that node. The measure changes with p, and
        # that moves λ_i by the mean of (μ − λ_i) times the square of the polynomial.
        lagrange = rotation.transpose(0, 2, 1) @ polynomials  # [row, i, node], times √measure
        change_of_p = lagrange / np.sqrt(np.maximum(measure, _TINY))[:, None]
        log_slope = (1 - 2 * crowding * psi)[:, None]  # d ln(measure)/dp
        shifts = (mu - speeds[..., None]) * lagrange**2 * change_of_p * log_slope
        change_of_density = rotation[:, 0] * np.sqrt(measure.sum(axis=1, keepdims=True))
        fields = shifts.sum(axis=-1) / np.where(change_of_density == 0, np.inf, change_of_density)
        return np.clip(speeds, -1, 1), fields

    def _eigenvalues(self, rows: Array) -> Array:
        speeds, _ = in_chunks(self._spectrum, rows, _SPECTRUM_CHUNK)
        return np.asarray(speeds)

    def _fields(self, rows: Array) -> Array:
        _, fields = in_chunks(self._spectrum, rows, _SPECTRUM_CHUNK)
        return np.asarray(fields)

    def _polynomial(self, rows: Array) -> Array:
        """The characteristic polynomial from its roots, by interpolation at Chebyshev points."""
        points = np.polynomial.chebyshev.chebpts1(self.order + 2)
        differences = points[:, None, None] - self._eigenvalues(rows)
        values = np.prod(2 * differences, axis=-1) / 2  # T_{N+1} starts with 2^N μ^{N+1}
        return np.linalg.solve(CHEBYSHEV.at(points, self.order + 1), values).T


def _lanczos(mu: Array, measure: Array, count: int) -> Array:
    """The first orthonormal polynomials of discrete measures [row, node] on the nodes μ.

    Entry [row, k, node] is polynomial k times √measure. This is Lanczos' method, with every
    vector orthogonalised twice against all before it, since once leaves rounding to grow.
    """
    vectors = np.zeros((len(measure), count, len(mu)))
    vector = np.sqrt(measure)
    for k in range(count):
        for _ in range(2):
            overlaps = np.einsum("bkq,bq->bk", vectors, vector)
            vector = vector - np.einsum("bk,bkq->bq", overlaps, vectors)
        vectors[:, k] = vector / np.linalg.norm(vector, axis=1, keepdims=True)
        vector = mu * vectors[:, k]
    return vectors
