"""Collision operators. A new one is a class and one entry of `OPERATORS`.

An operator is given by its rates: d/dt v = −σ_s · rates · v for the Legendre moments v. They are a
vector if each moment decays alone, and else a symmetric matrix on the orthonormal moments.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import CHEBYSHEV, LEGENDRE, MAX_ORDER, Array, rebased
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import States, inside
from kershaw.solver.problem.angles import Angles, angles_of
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, sample
from kershaw.solver.problem.formula import key, nearest
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import Number, Part, Stored, field_of

_NORMALISED = 1e-4  # how far the integral of a kernel may be from one, and a series below zero
_SYMMETRIC = 1e-9  # how far K(μ, μ′) may be from K(μ′, μ), relative to the kernel's peak
_CHECKED_COSINES = 24  # Gauss nodes at which a kernel is checked for both, beside μ = ±1
_NEGLIGIBLE = 1e-13  # a coefficient below this is lost in the rounding of a quadrature or a sum

# The lengths of series are powers of two, so that layers share their tables of polynomials.
_LEAST_TERMS = 64
_USUAL_TERMS = 256  # for an operator that knows no series of its own
_MOST_TERMS = 8192  # enough for Henyey and Greenstein's g = 0.996

# A kernel's eigenvalues lie in [−1, 1], so its rates are at most 2. Those of a differential
# operator grow with the order, and have passed that well before the order at which we look.
_GREATEST_KERNEL_RATE = 2
_KERNEL_TEST_ORDER = 32
_EXTRA_NODES = 200  # of a Gauss rule, for the kernel itself, beyond those for the polynomials
_BEAMS_PER_ORDER = 64  # to test a matrix: many for each oscillation of the highest polynomial
_REALIZABLE_ROUNDING = 1e-9  # by which a scattered beam may lie outside the realizable set

# Legendre coefficients are tested for a negative kernel up to the model's order, within these.
_LEAST_TESTED_ORDER = 4
_MOST_TESTED_ORDER = 101
_CONVENTION_TERMS = 8  # the leading coefficients, from which a factor 2l + 1 is recognised
_COSINES_PER_TERM = 8  # at which a series is summed to find its minimum: some on every dip


class Scattering(Part):
    """The base of the collision operators. A subclass must give `rates`."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates up to an order. `realizable` says whether the model's moments must be."""
        raise NotImplementedError

    def warning(self, space: Space, realizable: bool) -> str:
        """What a run should warn of, such as collisions that push moments out of the set."""
        return ""

    @property
    def has_kernel(self) -> bool:
        """Whether particles collide at the rate σ_s, and are then scattered by a kernel."""
        rates = self.rates(_KERNEL_TEST_ORDER, False)
        return bool(abs(rates).max() <= _GREATEST_KERNEL_RATE)

    def series(self) -> tuple[Array, float]:
        """The kernel's eigenvalues or matrix on the orthonormal Legendre polynomials, in full.

        The second result is the tail f: beyond these terms the eigenvalues are f, or (−1)^l |f| if
        f is negative. That is a δ function of weight |f|, straight ahead or straight back.
        """
        rates = self.rates(_USUAL_TERMS - 1, False)
        identity = 1 if rates.ndim == 1 else np.eye(len(rates))
        return identity - rates, 0.0

    def scattered(self, space: Space, mu_in: Array) -> Array:
        """The orthonormal moments [direction, moment] into which each direction is scattered."""
        series, tail = self.series()
        beams = LEGENDRE.at(mu_in, len(series) - 1) * _legendre_norms(len(series))
        smooth = _apply_series(beams, series, tail, space.of_legendre(len(series)))
        mu_of_peak = np.copysign(1, tail) * mu_in
        return smooth + abs(tail) * space.at(mu_of_peak) @ space.orthonormal[0].T

    @property
    def series_length(self) -> int:
        """How many Legendre polynomials `gains` needs."""
        series, _ = self.series()
        return len(series)

    def gains(self, space: Space, beams: tuple[float, ...], mu: Array, legendre: Array) -> Array:
        """∫ K(μ, μ′) f(μ′) dμ′ as [f, direction], without any δ function in μ.

        The f are the orthonormal polynomials of a space, and then a δ function at each cosine of
        `beams`. `legendre` [l, direction] holds the P_l(μ), which many operators can share.
        """
        series, tail = self.series()
        terms = len(series)
        incoming = np.vstack([space.of_legendre(terms), _legendre_of_beams(beams, terms)])
        gains = _scattered_terms(incoming, series, tail) * _legendre_norms(terms) @ legendre[:terms]
        if abs(tail) > _NEGLIGIBLE:
            off_edge = np.copysign(np.maximum(abs(mu), _NEGLIGIBLE), mu)  # of an angular interval
            polynomials = space.orthonormal[0] @ space.at(np.sign(tail) * off_edge).T
            gains[: space.size] += abs(tail) * polynomials
        return np.asarray(gains)

    def galerkin(self, space: Space) -> Array:
        """The matrix [moment, moment] of the exact kernel on the orthonormal moments of a space."""
        series, tail = self.series()
        of_legendre = space.of_legendre(len(series))
        smooth = _apply_series(of_legendre, series, tail, of_legendre)
        peak = _reflection(space) if tail < 0 else np.eye(space.size)
        return np.asarray(smooth + abs(tail) * peak)

    @pydantic.model_serializer(mode="wrap")
    def _as_in_a_file(self, handler: pydantic.SerializerFunctionWrapHandler) -> Stored:
        """An operator is stored as its parameters, or as its name if it has none."""
        parameters = handler(self)
        return parameters or next(name for name, kind in OPERATORS.items() if kind is type(self))


def _legendre_norms(count: int) -> Array:
    """The factors √(l + ½) that make the first `count` Legendre polynomials orthonormal."""
    return np.asarray(np.sqrt(np.arange(count) + 0.5))


@lru_cache(maxsize=32)
def _legendre_of_beams(beams: tuple[float, ...], terms: int) -> Array:
    """The orthonormal Legendre polynomials [beam, l] at some cosines, which all layers ask for."""
    return LEGENDRE.at(np.array(beams), terms - 1) * _legendre_norms(terms)


def _apply_series(incoming: Array, series: Array, tail: float, outgoing: Array) -> Array:
    """The product incoming · (the series less its tail) · outgoingᵀ. Both are [function, term]."""
    return _scattered_terms(incoming, series, tail) @ outgoing.T


def _scattered_terms(incoming: Array, series: Array, tail: float) -> Array:
    """The product incoming · (the series less its tail), as [function, term]."""
    if series.ndim == 2:
        return incoming @ series
    of_peak = abs(tail) * np.copysign(1, tail) ** np.arange(len(series))
    return np.asarray(incoming * (series - of_peak))


def _reflection(space: Space) -> Array:
    """The matrix of μ → −μ, which reverses the angular intervals and negates odd moments."""
    reversal = np.eye(space.interval_count)[::-1]
    parities = np.diag((-1.0) ** np.arange(space.order + 1))
    return np.asarray(np.kron(reversal, parities))


class Isotropic(Scattering):
    """Isotropic scattering, whose kernel is K = 1/2."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates [moment]: zero for the density, and one for all others."""
        return np.array([0.0] + [1.0] * order)

    def series(self) -> tuple[Array, float]:
        """The series of the kernel, which has one term and no tail."""
        return np.ones(1), 0.0


class LaplaceBeltrami(Scattering):
    """The Fokker–Planck operator ∂_μ((1 − μ²) ∂_μ ψ), a diffusion in angle."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates l(l + 1), as [moment]."""
        return np.arange(order + 1.0) * np.arange(1, order + 2)


class HenyeyGreenstein(Scattering):
    """The phase function with the Legendre coefficients g^l."""

    henyey_greenstein: Annotated[Number, pydantic.Field(ge=-1, le=1)]

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates 1 − g^l, as [moment]."""
        return 1 - self.henyey_greenstein ** np.arange(order + 1.0)

    def series(self) -> tuple[Array, float]:
        """The series g^l until it is negligible. What is left of a narrower peak is the tail."""
        g = self.henyey_greenstein
        terms = _LEAST_TERMS
        while abs(g) ** terms > _NEGLIGIBLE and terms < _MOST_TERMS:
            terms *= 2
        tail = math.copysign(abs(g) ** terms, g)
        return g ** np.arange(float(terms)), tail


class Legendre(Scattering):
    """The kernel Σ (l + ½) g_l P_l(μ) P_l(μ′), from g_0 = 1, g_1, …; the rest are zero."""

    legendre: Annotated[tuple[Number, ...], pydantic.Field(min_length=1, max_length=20 * MAX_ORDER)]

    @pydantic.field_validator("legendre")
    @classmethod
    def _normalised(cls, g: tuple[float, ...]) -> tuple[float, ...]:
        if abs(g[0] - 1) > _NORMALISED:
            raise ProblemError(
                f"the kernel is not normalised: the first coefficient is {g[0]}, not 1"
            )
        if max(map(abs, g[1:]), default=0) > 1:
            raise ProblemError(f"no coefficient may exceed 1 in size{_convention_hint(g)}")
        return g

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates 1 − g_l, as [moment]."""
        return 1 - self._padded(order)

    def _padded(self, order: int) -> Array:
        """The coefficients g_0 … g_order, with g_0 exactly one."""
        return np.concatenate([[1.0], self.legendre[1:], np.zeros(order)])[: order + 1]

    def warning(self, space: Space, realizable: bool) -> str:
        """A warning if the kernel is negative somewhere.

        A realizable full-range model is spared if some kernel ≥ 0 has the g_l up to its order,
        since it then keeps the moments of a ψ ≥ 0.
        """
        tested_order = max(space.size - 1, _LEAST_TESTED_ORDER)
        first = _first_negative_order(self._padded(tested_order))
        hint = _convention_hint(self.legendre) if 0 < first < len(self.legendre) else ""
        if realizable and 0 < first < space.size:
            return (
                f"every kernel with these Legendre coefficients up to order {first} is negative "
                f"somewhere, so states that leave the realizable set are regularised{hint}"
            )
        if hint:
            return f"every kernel with these Legendre coefficients is negative somewhere{hint}"
        if realizable and space.interval_count == 1:
            return ""
        least = self._least_value()
        if least < -_NORMALISED:
            return (
                f"the kernel of these Legendre coefficients is negative somewhere, down to "
                f"{least:.2g}, so ψ may turn negative too"
            )
        return ""

    def _least_value(self) -> float:
        """The minimum of K(μ, μ′). It is that of K(μ, 1), of which all other values are means."""
        terms = len(self.legendre)
        mu = np.cos(np.linspace(0, np.pi, _COSINES_PER_TERM * max(terms, _LEAST_TERMS)))
        coefficients = (np.arange(terms) + 0.5) * self._padded(terms - 1)
        return float(np.polynomial.legendre.legval(mu, coefficients).min())

    def series(self) -> tuple[Array, float]:
        """The coefficients, padded with zeros to a power of two. There is no tail."""
        terms = 2 ** (len(self.legendre) - 1).bit_length()
        return self._padded(terms - 1), 0.0


def _first_negative_order(g: Array) -> int:
    """The least order up to which no kernel ≥ 0 has these coefficients, or −1."""
    as_moments = States.of(g[: _MOST_TESTED_ORDER + 1], "legendre")
    return int(as_moments.first_violations()[0])


def _convention_hint(given: tuple[float, ...]) -> str:
    """The end of a message, if the coefficients would be valid without a factor 2l + 1."""
    g = np.array([1.0, *given[1:]]) / (2 * np.arange(len(given)) + 1)
    if abs(g).max() > 1 + _NORMALISED:
        return ""
    if _first_negative_order(g[:_CONVENTION_TERMS].clip(-1, 1)) >= 0:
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
        if errors[worst] > _NORMALISED:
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
        norms = _legendre_norms(order + 1)
        weighted_moments = self._legendre_moments(mu, order).T * weights
        gain = weighted_moments @ LEGENDRE.at(mu, order) * np.outer(norms, norms)
        gain = (gain + gain.T) / 2
        # The density's gain and loss cancel. Leaving both out conserves mass exactly.
        gain[0] = 0.0
        gain[:, 0] = 0.0
        gain[abs(gain) < _NEGLIGIBLE] = 0.0
        loss = np.diag(Isotropic().rates(order, realizable))
        rates = loss - gain
        diagonal = np.diag(rates)
        return diagonal if np.array_equal(rates, np.diag(diagonal)) else rates

    def warning(self, space: Space, realizable: bool) -> str:
        """A warning unless the matrix scatters every beam, and so every state, into the set."""
        if not realizable or space.interval_count > 1:
            return ""
        rates = self.rates(space.order, True)
        gain = np.eye(space.size) - (np.diag(rates) if rates.ndim == 1 else rates)
        norms = _legendre_norms(space.size)
        mu = np.cos(np.linspace(0, np.pi, _BEAMS_PER_ORDER * space.order + 1))
        beams = LEGENDRE.at(mu, space.order)
        scattered = (beams * norms) @ gain / norms
        if inside(rebased(scattered, LEGENDRE, CHEBYSHEV), _REALIZABLE_ROUNDING).all():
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


def operator_of(given: object) -> Scattering:
    """An operator from its name, or from a table whose one key is its name."""
    if isinstance(given, Scattering):
        return given
    if isinstance(given, str):
        word = given
        parameters = {}
    elif isinstance(given, Mapping) and len(given) == 1:
        (word,) = given
        parameters = dict(given)
    else:
        raise ProblemError('expected a name such as "isotropic", or a table with one key')
    name = key(word)
    if name not in OPERATORS:
        raise ProblemError(f"unknown operator {str(word)[:60]!r}: {nearest(name, OPERATORS)}")
    return OPERATORS[name](**parameters)
