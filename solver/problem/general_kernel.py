"""A kernel given as a function of both cosines, which is sampled and not summed."""

from typing import Annotated

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import CHEBYSHEV, LEGENDRE, Array, rebased
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import inside
from kershaw.solver.problem.angles import Angles, angles_of
from kershaw.solver.problem.collision_operator import (
    NEGLIGIBLE,
    NORMALISED,
    Scattering,
    legendre_norms,
)
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, sample
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import field_of

_SYMMETRIC = 1e-9  # how far K(μ, μ′) may be from K(μ′, μ), relative to the kernel's peak
_CHECKED_COSINES = 24  # Gauss nodes at which a kernel is checked for both, beside μ = ±1
_EXTRA_NODES = 200  # of a Gauss rule, for the kernel itself, beyond those for the polynomials
_BEAMS_PER_ORDER = 64  # to test a matrix: many for each oscillation of the highest polynomial
_REALIZABLE_ROUNDING = 1e-9  # by which a scattered beam may lie outside the realizable set


class Kernel(Scattering):
    """The paper's symmetric kernel K(μ, μ′) ≥ 0, whose integral over μ′ is one."""

    kernel: Annotated[Field, field_of("mu", "mu_in")]

    @pydantic.model_validator(mode="after")
    def _symmetric_and_normalised(self) -> "Kernel":
        if self.kernel.given == STORED_CALLABLE:
            return self
        self.probe(mu=(-1, 1), mu_in=(-1, 1))
        nodes, _ = np.polynomial.legendre.leggauss(_CHECKED_COSINES)
        mu = np.r_[-1, nodes, 1]
        self._require_symmetric(mu)
        self._require_normalised(mu)
        return self

    def _require_symmetric(self, mu: Array) -> None:
        values = sample(self.kernel.whole, {"mu": mu[:, None], "mu_in": mu})
        asymmetry = abs(values - values.T)
        i, j = np.unravel_index(asymmetry.argmax(), values.shape)
        if asymmetry[i, j] > _SYMMETRIC * values.max():
            raise ProblemError(
                f"the kernel is not symmetric: K({mu[i]:.3g}, {mu[j]:.3g}) = {values[i, j]:.6g}, "
                f"but K({mu[j]:.3g}, {mu[i]:.3g}) = {values[j, i]:.6g}"
            )

    def _require_normalised(self, mu: Array) -> None:
        integrals = self._legendre_moments(mu, order=0)[:, 0]
        errors = abs(integrals - 1)
        worst = errors.argmax()
        if errors[worst] > NORMALISED:
            raise ProblemError(
                f"the kernel is not normalised: its integral is {integrals[worst]:.6g} "
                f"at mu_in = {mu[worst]:.3g}, and must be 1"
            )

    @property
    def has_kernel(self) -> bool:
        """Always true, since this operator is given by its kernel."""
        return True

    def scattered(self, space: Space, mu_in: Array) -> Array:
        """The orthonormal moments [direction, moment] of K(·, μ_in), scaled to a density of one."""
        moments = Sampler(self.kernel, "mu_in", angles_of(space), mu_in=(-1, 1)).at(mu_in)
        normalised = moments / space.density(moments)[:, None]
        return np.asarray(normalised @ space.orthonormal[0].T)

    @property
    def series_length(self) -> int:
        """The least there is, since this kernel is sampled and not summed."""
        return 1

    def gains(self, space: Space, beams: tuple[float, ...], mu: Array, legendre: Array) -> Array:
        """The gains [f, direction]. By symmetry, a polynomial's is a moment of K(·, μ)."""
        of_beams = sample(self.kernel.whole, {"mu": mu, "mu_in": np.array(beams)[:, None]})
        return np.vstack([self.scattered(space, mu).T, of_beams])

    def galerkin(self, space: Space) -> Array:
        """The kernel's matrix [moment, moment] on a space, by Gauss quadrature over μ_in."""
        mu, weighted_polynomials = space.rule(2 * space.order + _EXTRA_NODES)
        return weighted_polynomials @ self.scattered(space, mu)

    def _legendre_moments(self, mu_in: Array, order: int) -> Array:
        """The Legendre moments [direction, moment] into which each direction is scattered."""
        return Sampler(self.kernel, "mu_in", Angles(LEGENDRE, order), mu_in=(-1, 1)).at(mu_in)

    def rates(self, order: int, realizable: bool) -> Array:
        """The Galerkin matrix of loss minus gain, or its diagonal if it has nothing else."""
        mu, weights = np.polynomial.legendre.leggauss(2 * order + _EXTRA_NODES)
        norms = legendre_norms(order + 1)
        weighted_moments = self._legendre_moments(mu, order).T * weights
        gain = weighted_moments @ LEGENDRE.at(mu, order) * np.outer(norms, norms)
        gain = (gain + gain.T) / 2
        # The density's gain and loss cancel. Leaving both out conserves mass exactly.
        gain[0] = 0.0
        gain[:, 0] = 0.0
        gain[abs(gain) < NEGLIGIBLE] = 0.0
        loss = np.diag([0.0] + [1.0] * order)
        rates = loss - gain
        diagonal = np.diag(rates)
        return diagonal if np.array_equal(rates, np.diag(diagonal)) else rates

    def warning(self, space: Space, realizable: bool) -> str:
        """A warning unless the matrix scatters every beam, and so every state, into the set."""
        if not realizable or space.interval_count > 1:
            return ""
        rates = self.rates(space.order, True)
        gain = np.eye(space.size) - (np.diag(rates) if rates.ndim == 1 else rates)
        norms = legendre_norms(space.size)
        mu = np.cos(np.linspace(0, np.pi, _BEAMS_PER_ORDER * space.order + 1))
        beams = LEGENDRE.at(mu, space.order)
        scattered = (beams * norms) @ gain / norms
        if inside(rebased(scattered, LEGENDRE, CHEBYSHEV), _REALIZABLE_ROUNDING).all():
            return ""
        return (
            f"order {space.order} does not resolve the kernel, "
            "so states that leave the realizable set are regularised"
        )
