"""What every collision operator offers, and how all of it follows from a Legendre series.

An operator is given by its rates: d/dt v = −σ_s · rates · v for the Legendre moments v. They are a
vector if each moment decays alone, and else a symmetric matrix on the orthonormal moments.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pydantic

from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.space import Space
from kershaw.solver.problem.schema import Part, Stored

NORMALISED = 1e-4  # how far the integral of a kernel may be from one, and a series below zero
NEGLIGIBLE = 1e-13  # a coefficient below this is lost in the rounding of a quadrature or a sum

# The lengths of series are powers of two, so that layers share their tables of polynomials.
LEAST_TERMS = 64
_USUAL_TERMS = 256  # for an operator that knows no series of its own
MOST_TERMS = 8192  # enough for Henyey and Greenstein's g = 0.996

# A kernel's eigenvalues lie in [−1, 1], so its rates are at most 2. Those of a differential
# operator grow with the order, and have passed that well before the order at which we look.
_GREATEST_KERNEL_RATE = 2
_KERNEL_TEST_ORDER = 32


class Scattering(Part):
    """The base of the collision operators. A subclass must give `rates`."""

    def rates(self, order: int, realizable: bool) -> Array:
        """The rates up to an order. `realizable` says whether the model's moments must be."""
        raise NotImplementedError

    def parts(self) -> tuple[tuple[float, "Scattering"], ...]:
        """The unmixed operators of which this one consists, each after its fraction of σ_s."""
        return ((1.0, self),)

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
        beams = LEGENDRE.at(mu_in, len(series) - 1) * legendre_norms(len(series))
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
        gains = _scattered_terms(incoming, series, tail) * legendre_norms(terms) @ legendre[:terms]
        if abs(tail) > NEGLIGIBLE:
            off_edge = np.copysign(np.maximum(abs(mu), NEGLIGIBLE), mu)  # of an angular interval
            polynomials = space.orthonormal[0] @ space.at(np.sign(tail) * off_edge).T
            gains[: space.size] += abs(tail) * polynomials
        return np.asarray(gains)

    def galerkin(self, space: Space) -> Array:
        """The matrix [moment, moment] of the exact kernel on the orthonormal moments of a space."""
        series, tail = self.series()
        of_legendre = space.of_legendre(len(series))
        smooth = _apply_series(of_legendre, series, tail, of_legendre)
        peak = space.mirror if tail < 0 else np.eye(space.size)
        return np.asarray(smooth + abs(tail) * peak)

    @pydantic.model_serializer(mode="wrap")
    def _as_in_a_file(self, handler: pydantic.SerializerFunctionWrapHandler) -> Stored:
        """An operator is stored as its parameters, or as its name if it has none."""
        parameters = handler(self)
        return parameters or next(name for name, kind in OPERATORS.items() if kind is type(self))


# Each operator by its name in a file. `scattering.py` fills this in.
OPERATORS: dict[str, type[Scattering]] = {}


def weighted_sum(terms: Iterable[tuple[float, Array]]) -> Array:
    """The sum of fraction × rates over some operators. It is a vector if all the rates are."""
    weighted = [fraction * rates for fraction, rates in terms]
    if any(term.ndim == 2 for term in weighted):
        weighted = [np.diag(term) if term.ndim == 1 else term for term in weighted]
    return np.asarray(sum(weighted))


def legendre_norms(count: int) -> Array:
    """The factors √(l + ½) that make the first `count` Legendre polynomials orthonormal."""
    return np.asarray(np.sqrt(np.arange(count) + 0.5))


@lru_cache(maxsize=32)
def _legendre_of_beams(beams: tuple[float, ...], terms: int) -> Array:
    """The orthonormal Legendre polynomials [beam, l] at some cosines, which all layers ask for."""
    return LEGENDRE.at(np.array(beams), terms - 1) * legendre_norms(terms)


def _apply_series(incoming: Array, series: Array, tail: float, outgoing: Array) -> Array:
    """The product incoming · (the series less its tail) · outgoingᵀ. Both are [function, term]."""
    return _scattered_terms(incoming, series, tail) @ outgoing.T


def _scattered_terms(incoming: Array, series: Array, tail: float) -> Array:
    """The product incoming · (the series less its tail), as [function, term]."""
    if series.ndim == 2:
        return incoming @ series
    of_peak = abs(tail) * np.copysign(1, tail) ** np.arange(len(series))
    return np.asarray(incoming * (series - of_peak))
