"""Collision operators as one model sees them: matrices on its orthonormal moments."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import LEGENDRE, Array, conversion
from kershaw.solver.moments.space import FULL, Space
from kershaw.solver.problem.scattering import Isotropic, Scattering


@dataclass(frozen=True, eq=False)
class Material:
    """A mixture of operators, each with its share of σ_s."""

    space: Space
    realizable: bool
    mixture: tuple[tuple[Scattering, float], ...]

    @cached_property
    def has_kernel(self) -> bool:
        """Whether particles collide at the rate σ_s. Those of Laplace–Beltrami never stop."""
        return all(operator.has_kernel for operator, _ in self.mixture)

    @cached_property
    def generator(self) -> Array:
        """d/dt v = −σ_s·generator·v: a symmetric matrix, or only its diagonal."""
        parts = [share * _generator(x, self.space, self.realizable) for x, share in self.mixture]
        if any(part.ndim == 2 for part in parts):
            parts = [np.diag(part) if part.ndim == 1 else part for part in parts]
        return np.asarray(sum(parts))

    @cached_property
    def warning(self) -> str:
        """What a run should warn of. An operator that the model cannot take is refused."""
        _ = self.generator
        return "; ".join(x.warning(self.space, self.realizable) for x, _ in self.mixture)

    @cached_property
    def matrix(self) -> Array:
        """The same on the model's own moments."""
        (to, back), generator = self.space.orthonormal, self.generator
        return np.asarray((back * generator if generator.ndim == 1 else back @ generator) @ to)

    @cached_property
    def transport_rate(self) -> float:
        """1 − g: the rate at which scattering resists a current."""
        if self.generator.ndim == 1:
            return float(self.generator[1])
        current = self.space.of_legendre(2)[:, 1]
        return float(current @ self.generator @ current)

    @cached_property
    def modes(self) -> tuple[Array, Array | None]:
        """The rates of the modes that decay alone, and the matrices to and from those.

        The first mode is the density. There are no matrices if the modes are the Legendre moments.
        """
        if self.generator.ndim == 1:
            return self.generator, None
        space, (to, back) = self.space, self.space.orthonormal
        others = np.linalg.svd(space.of_legendre(1))[0][:, 1:]  # orthogonal to the isotropic state
        rates, rotation = np.linalg.eigh(others.T @ self.generator @ others)
        vectors, density = others @ rotation, space.density(np.eye(space.size))
        to, back = np.vstack([density, vectors.T @ to]), np.c_[space.isotropic, back @ vectors]
        back[0, 1:] -= density @ back[:, 1:]  # so that no rounding adds up to a loss of mass
        return np.r_[0.0, np.maximum(rates, 0.0)], np.array([to, back])

    def scattered(self, mu: float) -> Array:
        """The moments of what a beam is scattered into, at unit density."""
        return np.asarray(sum(share * _scattered(x, self.space, mu) for x, share in self.mixture))


@lru_cache(maxsize=1024)
def pure(operator: Scattering, space: Space, realizable: bool) -> Material:
    """One operator."""
    return Material(space, realizable, ((operator, 1.0),))


def legendre_modes(space: Space) -> Array:
    """The matrices to and from the Legendre moments."""
    pairs = (space.basis, LEGENDRE), (LEGENDRE, space.basis)
    return np.array([conversion(*pair, space.order) for pair in pairs])


@lru_cache(maxsize=1024)
def _generator(operator: Scattering, space: Space, realizable: bool) -> Array:
    if space.intervals == FULL:
        return operator.rates(space.order, realizable)
    if not operator.has_kernel:
        raise ProblemError(
            "Laplace–Beltrami and other operators without a kernel need ψ at μ = 0, which "
            "half-range moments lack: use K_N or P_N"
        )
    gain, even = operator.galerkin(space), space.of_legendre(1)
    odd = np.eye(space.size) - even @ even.T  # mass is kept, and isotropy stays at rest
    return np.asarray(odd - odd @ (gain + gain.T) / 2 @ odd)


@lru_cache(maxsize=1024)
def _scattered(operator: Scattering, space: Space, mu: float) -> Array:
    if isinstance(operator, Isotropic):
        return space.isotropic
    moments = operator.scattered(space, np.array([mu])) @ space.orthonormal[1].T
    return np.asarray(moments[0] / space.density(moments[0]))
