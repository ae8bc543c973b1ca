"""Collision operators as one model sees them: matrices on its orthonormal moments."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import LEGENDRE, Array, conversion
from kershaw.solver.moments.space import FULL, Space
from kershaw.solver.problem.collision_operator import weighted_sum
from kershaw.solver.problem.scattering import Isotropic, Scattering

_CACHED = 1024  # operators whose matrices are kept for later runs; a sweep must not fill the memory


@dataclass(frozen=True, eq=False)
class Material:
    """A mixture of collision operators, for a model with the moments of `space`."""

    space: Space
    realizable: bool  # whether the model needs its moments to stay realizable
    mixture: tuple[tuple[Scattering, float], ...]  # each operator with its fraction of σ_s

    @cached_property
    def has_kernel(self) -> bool:
        """Whether particles collide at the rate σ_s. Those of Laplace–Beltrami never stop."""
        return all(operator.has_kernel for operator, _ in self.mixture)

    @cached_property
    def generator(self) -> Array:
        """The symmetric G in dv/dt = −σ_s G v, for the orthonormal moments v.

        It is [moment, moment], or [moment] if it is diagonal.
        """
        return weighted_sum(
            (fraction, _generator(operator, self.space, self.realizable))
            for operator, fraction in self.mixture
        )

    @property
    def _is_diagonal(self) -> bool:
        return self.generator.ndim == 1

    @cached_property
    def warning(self) -> str:
        """What a run with this material should warn of, or ""."""
        _ = self.generator  # which refuses an operator that the model cannot take
        return "; ".join(
            operator.warning(self.space, self.realizable) for operator, _ in self.mixture
        )

    @cached_property
    def matrix(self) -> Array:
        """The generator [moment, moment] on the model's own moments."""
        to_orthonormal, from_orthonormal = self.space.orthonormal
        if self._is_diagonal:
            return np.asarray((from_orthonormal * self.generator) @ to_orthonormal)
        return np.asarray(from_orthonormal @ self.generator @ to_orthonormal)

    @cached_property
    def transport_rate(self) -> float:
        """The rate 1 − g at which scattering resists a current, in units of σ_s."""
        if self._is_diagonal:
            return float(self.generator[1])
        current = self.space.of_legendre(2)[:, 1]
        return float(current @ self.generator @ current)

    @cached_property
    def modes(self) -> tuple[Array, Array | None]:
        """The decay rates [mode] of the eigenmodes, and the matrices to and from those.

        The first mode is the density. The matrices are stacked on a first axis of length two, or
        None if the modes are the Legendre moments.
        """
        if self._is_diagonal:
            return self.generator, None
        space = self.space
        to_orthonormal, from_orthonormal = space.orthonormal

        # The density is set apart first, so that its rate is exactly zero.
        singular_vectors = np.linalg.svd(space.of_legendre(1)).U
        anisotropic = singular_vectors[:, 1:]
        rates, rotation = np.linalg.eigh(anisotropic.T @ self.generator @ anisotropic)
        eigenvectors = anisotropic @ rotation

        density = space.density(np.eye(space.size))
        to_modes = np.vstack([density, eigenvectors.T @ to_orthonormal])
        from_modes = np.c_[space.isotropic, from_orthonormal @ eigenvectors]
        # The other modes must hold no mass, or rounding would add up to a loss of it.
        from_modes[0, 1:] -= density @ from_modes[:, 1:]
        return np.r_[0.0, np.maximum(rates, 0.0)], np.array([to_modes, from_modes])

    def scattered(self, mu: float) -> Array:
        """The moments [moment], at unit density, into which a beam of cosine μ is scattered."""
        terms = (
            fraction * _scattered(operator, self.space, mu) for operator, fraction in self.mixture
        )
        return np.asarray(sum(terms))


@lru_cache(maxsize=_CACHED)
def pure(operator: Scattering, space: Space, realizable: bool) -> Material:
    """The material of a single operator."""
    return Material(space=space, realizable=realizable, mixture=((operator, 1.0),))


def legendre_modes(space: Space) -> Array:
    """The matrices to and from the Legendre moments, stacked as those of `Material.modes`."""
    to_legendre = conversion(space.basis, LEGENDRE, space.order)
    from_legendre = conversion(LEGENDRE, space.basis, space.order)
    return np.array([to_legendre, from_legendre])


@lru_cache(maxsize=_CACHED)
def _generator(operator: Scattering, space: Space, realizable: bool) -> Array:
    """`Material.generator` for one operator."""
    if space.intervals == FULL:
        return operator.rates(space.order, realizable)
    if not operator.has_kernel:
        raise ProblemError(
            "Laplace–Beltrami and other operators without a kernel need ψ at μ = 0, which "
            "half-range moments lack: use K_N or P_N"
        )
    # Loss less gain, projected off the isotropic state: mass is kept, and isotropy stays at rest.
    gain = operator.galerkin(space)
    isotropic = space.of_legendre(1)
    projector = np.eye(space.size) - isotropic @ isotropic.T
    return np.asarray(projector - projector @ (gain + gain.T) / 2 @ projector)


@lru_cache(maxsize=_CACHED)
def _scattered(operator: Scattering, space: Space, mu: float) -> Array:
    """`Material.scattered` for one operator."""
    if isinstance(operator, Isotropic):
        return space.isotropic
    _, from_orthonormal = space.orthonormal
    (moments,) = operator.scattered(space, np.array([mu])) @ from_orthonormal.T
    return np.asarray(moments / space.density(moments))
