"""A kernel given by its Legendre coefficients, and the slips that such a list may hold."""

from typing import Annotated

import numpy as np
import pydantic

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import MAX_ORDER, Array
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import States
from kershaw.solver.problem.collision_operator import LEAST_TERMS, NORMALISED, Scattering
from kershaw.solver.problem.schema import Number

# Legendre coefficients are tested for a negative kernel up to the model's order, within these.
_LEAST_TESTED_ORDER = 4
_MOST_TESTED_ORDER = 101
_CONVENTION_TERMS = 8  # the leading coefficients, from which a factor 2l + 1 is recognised
_COSINES_PER_TERM = 8  # at which a series is summed to find its minimum: some on every dip


class Legendre(Scattering):
    """The kernel Σ (l + ½) g_l P_l(μ) P_l(μ′), from g_0 = 1, g_1, …; the rest are zero."""

    legendre: Annotated[tuple[Number, ...], pydantic.Field(min_length=1, max_length=20 * MAX_ORDER)]

    @pydantic.field_validator("legendre")
    @classmethod
    def _normalised(cls, g: tuple[float, ...]) -> tuple[float, ...]:
        if abs(g[0] - 1) > NORMALISED:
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
        since it then keeps the moments of a ψ ≥ 0. No model is spared the hint at a factor 2l + 1.
        """
        tested_order = max(space.size - 1, _LEAST_TESTED_ORDER)
        first = _first_negative_order(self._padded(tested_order))
        is_impossible = 0 < first < len(self.legendre)
        least = self._least_value()
        is_negative = least < -NORMALISED
        is_suspect = is_impossible or (is_negative and -least > self._ripple())
        hint = _convention_hint(self.legendre) if is_suspect else ""
        if realizable and 0 < first < space.size:
            return (
                f"every kernel with these Legendre coefficients up to order {first} is negative "
                f"somewhere, so states that leave the realizable set are regularised{hint}"
            )
        if is_impossible and hint:
            return f"every kernel with these Legendre coefficients is negative somewhere{hint}"
        is_spared = realizable and space.interval_count == 1 and not hint
        if is_negative and not is_spared:
            return (
                f"the kernel of these Legendre coefficients is negative somewhere, down to "
                f"{least:.2g}, so ψ may turn negative too{hint}"
            )
        return ""

    def _ripple(self) -> float:
        """How far a kernel ≥ 0 may dip because its series was cut short: by the last term's size.

        A short series is taken to be whole, as Rayleigh's is with its three terms.
        """
        g = np.trim_zeros(np.array(self.legendre), "b")
        if len(g) <= _CONVENTION_TERMS:
            return 0.0
        return float((len(g) - 0.5) * abs(g[-1]))

    def _least_value(self) -> float:
        """The minimum of K(μ, μ′). It is that of K(μ, 1), of which all other values are means."""
        terms = len(self.legendre)
        mu = np.cos(np.linspace(0, np.pi, _COSINES_PER_TERM * max(terms, LEAST_TERMS)))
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
    if abs(g).max() > 1 + NORMALISED:
        return ""
    if _first_negative_order(g[:_CONVENTION_TERMS].clip(-1, 1)) >= 0:
        return ""
    return "; they look like (2l + 1) g_l, and if so, divide each by 2l + 1"
