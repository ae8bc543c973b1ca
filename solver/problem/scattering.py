"""Collision operators. A new one is a class and one entry of `OPERATORS`.

An operator is given by its rates: d/dt v = −σ_s · rates · v for the Legendre moments v. They are a
vector if each moment decays alone, and else a symmetric matrix on the orthonormal moments.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import CHEBYSHEV, LEGENDRE, MAX_ORDER, Array, rebased
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import States, inside
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, sample
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.sampling import Angles, Sampler, angles_of
from kershaw.solver.problem.schema import Number, Part, field_of

_NORMALISED = 1e-4  # how far the integral of a kernel may be from one
_MOST_TERMS = 8192  # of a series: enough for Henyey and Greenstein's g = 0.996


class Scattering(Part):
    """The base of the operators."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates up to an order. `realizable` says whether the model's moments must be."""
        raise NotImplementedError

    def warning(self, space: Space, realizable: bool) -> str:
        """What a run should warn of, such as collisions that push moments out of the set."""
        return ""

    @property
    def has_kernel(self) -> bool:
        """Whether particles collide at the rate σ_s, and are then scattered by a kernel."""
        return bool(abs(self.rates(32, False)).max() <= 2)

    def series(self) -> tuple[Array, float]:
        """The kernel's eigenvalues or matrix on the orthonormal Legendre polynomials, in full.

        Beyond these terms the eigenvalues are f, or (−1)^l |f| if the second result f is negative.
        """
        rates = self.rates(255, False)
        return (1 - rates if rates.ndim == 1 else np.eye(len(rates)) - rates), 0.0

    def scattered(self, space: Space, mu_in: Array) -> Array:
        """[direction, moment]: the orthonormal moments of what each is scattered into."""
        values, tail = self.series()
        atoms = LEGENDRE.at(mu_in, len(values) - 1) * np.sqrt(np.arange(len(values)) + 0.5)
        result = _through(atoms, values, tail, space.of_legendre(len(values)))
        return result + abs(tail) * space.at(np.copysign(1, tail) * mu_in) @ space.orthonormal[0].T

    def galerkin(self, space: Space) -> Array:
        """The matrix of the exact kernel on the orthonormal moments of a space."""
        values, tail = self.series()
        table, same = space.of_legendre(len(values)), np.eye(space.interval_count)
        if tail < 0:
            peak = np.kron(same[::-1], np.diag((-1.0) ** np.arange(space.order + 1)))
        else:
            peak = np.eye(space.size)
        return np.asarray(_through(table, values, tail, table) + abs(tail) * peak)

    @pydantic.model_serializer(mode="wrap")
    def _as_in_a_file(self, handler: Any) -> Any:
        return handler(self) or next(n for n, kind in OPERATORS.items() if kind is type(self))


def _through(before: Array, values: Array, tail: float, after: Array) -> Array:
    """before · (the series less its tail) · afterᵀ."""
    if values.ndim == 2:
        return before @ values @ after.T
    tails = abs(tail) * np.copysign(1, tail) ** np.arange(len(values))
    return np.asarray(before * (values - tails) @ after.T)


class Isotropic(Scattering):
    """K = 1/2."""

    def rates(self, order: int, realizable: bool) -> Array:
        """All moments but the density decay alike."""
        return np.array([0.0] + [1.0] * order)

    def series(self) -> tuple[Array, float]:
        """One term."""
        return np.ones(1), 0.0


class LaplaceBeltrami(Scattering):
    """∂_μ((1 − μ²) ∂_μ ψ)."""

    def rates(self, order: int, realizable: bool) -> Array:
        """l(l + 1)."""
        return np.arange(order + 1.0) * np.arange(1, order + 2)


class HenyeyGreenstein(Scattering):
    """The phase function with the Legendre coefficients g^l."""

    henyey_greenstein: Annotated[Number, pydantic.Field(ge=-1, le=1)]

    def rates(self, order: int, realizable: bool) -> Array:
        """1 − g^l."""
        return 1 - self.henyey_greenstein ** np.arange(order + 1.0)

    def series(self) -> tuple[Array, float]:
        """Until g^l is lost in rounding. What is left of a narrower peak counts as a δ function."""
        g, terms = self.henyey_greenstein, 64
        while abs(g) ** terms > 1e-13 and terms < _MOST_TERMS:
            terms *= 2
        return g ** np.arange(float(terms)), math.copysign(abs(g) ** terms, g)


class Legendre(Scattering):
    """K = Σ (l + ½) g_l P_l(μ) P_l(μ′), from g_0 = 1, g_1, …; the rest are zero."""

    legendre: Annotated[tuple[Number, ...], pydantic.Field(min_length=1, max_length=20 * MAX_ORDER)]

    @pydantic.field_validator("legendre")
    @classmethod
    def _normalised(cls, g: tuple[float, ...]) -> tuple[float, ...]:
        if abs(g[0] - 1) > _NORMALISED:
            raise ProblemError(
                f"the kernel is not normalised: the first coefficient is {g[0]}, not 1"
            )
        if max(map(abs, g[1:]), default=0) > 1:
            raise ProblemError(f"no coefficient may exceed 1 in size{_convention(g)}")
        return g

    def rates(self, order: int, realizable: bool) -> Array:
        """1 − g_l."""
        return 1 - self._padded(order)

    def _padded(self, order: int) -> Array:
        return np.concatenate([[1.0], self.legendre[1:], np.zeros(order)])[: order + 1]

    def warning(self, space: Space, realizable: bool) -> str:
        """Collisions keep moments realizable if the g_l themselves are realizable."""
        first = _first_negative(self._padded(max(space.size - 1, 4)))
        hint = _convention(self.legendre) if 0 < first < len(self.legendre) else ""
        if realizable and 0 < first < space.size:
            return (
                f"every kernel with these Legendre coefficients up to order {first} is negative "
                f"somewhere, so states that leave the realizable set are regularised{hint}"
            )
        return hint and f"every kernel with these Legendre coefficients is negative somewhere{hint}"

    def series(self) -> tuple[Array, float]:
        """Padded to a power of two, so that layers share their tables."""
        g = np.zeros(2 ** (len(self.legendre) - 1).bit_length())
        g[: len(self.legendre)] = 1.0, *self.legendre[1:]
        return g, 0.0


def _first_negative(g: Array) -> int:
    """The least order up to which no kernel ≥ 0 has these coefficients, or −1."""
    return int(States.of(g[:102], "legendre").first_violations()[0])


def _convention(given: tuple[float, ...]) -> str:
    g = np.array([1.0, *given[1:]]) / (2 * np.arange(len(given)) + 1)
    if abs(g).max() > 1 + _NORMALISED or _first_negative(g[:8].clip(-1, 1)) >= 0:
        return ""
    return "; they look like (2l + 1) g_l, and if so, divide each by 2l + 1"


class Kernel(Scattering):
    """The paper's symmetric kernel K(μ, μ′) ≥ 0, whose integral over μ′ is one."""

    kernel: Annotated[Field, field_of("mu", "mu_in")]

    @pydantic.model_validator(mode="after")
    def _symmetric_and_normalised(self) -> "Kernel":
        if self.kernel.given == STORED_CALLABLE:
            return self
        self.probe(mu=(-1, 1), mu_in=(-1, 1))
        mu = np.r_[-1, np.polynomial.legendre.leggauss(24)[0], 1]
        values = sample(self.kernel.whole, {"mu": mu[:, None], "mu_in": mu})
        i, j = np.unravel_index(abs(values - values.T).argmax(), values.shape)
        if abs(values[i, j] - values[j, i]) > 1e-9 * values.max():
            raise ProblemError(
                f"the kernel is not symmetric: K({mu[i]:.3g}, {mu[j]:.3g}) = {values[i, j]:.6g}, "
                f"but K({mu[j]:.3g}, {mu[i]:.3g}) = {values[j, i]:.6g}"
            )
        totals = self._scattered(mu, 0)[:, 0]
        if abs(totals[worst := abs(totals - 1).argmax()] - 1) > _NORMALISED:
            raise ProblemError(
                f"the kernel is not normalised: its integral is {totals[worst]:.6g} "
                f"at mu_in = {mu[worst]:.3g}, and must be 1"
            )
        return self

    @property
    def has_kernel(self) -> bool:
        """It is one."""
        return True

    def scattered(self, space: Space, mu_in: Array) -> Array:
        """By quadrature, and normalised exactly."""
        moments = Sampler(self.kernel, "mu_in", angles_of(space), mu_in=(-1, 1)).at(mu_in)
        return np.asarray(moments / space.density(moments)[:, None] @ space.orthonormal[0].T)

    def galerkin(self, space: Space) -> Array:
        """By quadrature."""
        mu, weighted = space.rule(2 * space.order + 200)
        return weighted @ self.scattered(space, mu)

    def _scattered(self, mu_in: Array, order: int) -> Array:
        """The Legendre moments of what each direction is scattered into."""
        return Sampler(self.kernel, "mu_in", Angles(LEGENDRE, order), mu_in=(-1, 1)).at(mu_in)

    def rates(self, order: int, realizable: bool) -> Array:
        """The Galerkin matrix."""
        mu, weights = np.polynomial.legendre.leggauss(2 * order + 200)
        norms = np.sqrt(np.arange(order + 1) + 0.5)
        gain = (
            (self._scattered(mu, order).T * weights)
            @ LEGENDRE.at(mu, order)
            * np.outer(norms, norms)
        )
        gain = (gain + gain.T) / 2
        gain[0] = gain[:, 0] = 0.0
        gain[abs(gain) < 1e-13] = 0.0
        rates = np.diag(Isotropic().rates(order, realizable)) - gain
        return np.diag(rates) if np.array_equal(rates, np.diag(np.diag(rates))) else rates

    def warning(self, space: Space, realizable: bool) -> str:
        """The matrix keeps moments realizable if it does so for every beam."""
        if not realizable or space.interval_count > 1:
            return ""
        rates, norms = self.rates(space.order, True), np.sqrt(np.arange(space.size) + 0.5)
        gain = np.eye(space.size) - (np.diag(rates) if rates.ndim == 1 else rates)
        beams = LEGENDRE.at(np.cos(np.linspace(0, np.pi, 64 * space.order + 1)), space.order)
        if inside(rebased((beams * norms) @ gain / norms, LEGENDRE, CHEBYSHEV), 1e-9).all():
            return ""
        return (
            f"order {space.order} does not resolve the kernel, "
            "so states that leave the realizable set are regularised"
        )


OPERATORS: dict[str, type[Scattering]] = {
    "isotropic": Isotropic,
    "laplace_beltrami": LaplaceBeltrami,
    "henyey_greenstein": HenyeyGreenstein,
    "legendre": Legendre,
    "kernel": Kernel,
}


def operator_of(given: Any) -> Scattering:
    """An operator from its name, or from a table whose one key is its name."""
    if isinstance(given, Scattering):
        return given
    if not (isinstance(given, str) or (isinstance(given, Mapping) and len(given) == 1)):
        raise ProblemError('expected a name such as "isotropic", or a table with one key')
    word = given if isinstance(given, str) else next(iter(given))
    if key(word) not in OPERATORS:
        raise ProblemError(f"unknown operator {str(word)[:60]!r}: {nearest(key(word), OPERATORS)}")
    return OPERATORS[key(word)](**({} if isinstance(given, str) else given))
