"""Polynomial bases for moments, each given by μ b_n = up b_{n+1} + stay b_n + down b_{n−1}."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kershaw.errors import MomentError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Range: TypeAlias = tuple[float, float]

MAX_ORDER = 499


@dataclass(frozen=True)
class Basis:
    """A basis with b_0 = 1 and b_n(1) = 1, so that up + stay + down = 1."""

    name: str
    down: Callable[[Any], Any] = field(repr=False, compare=False)
    stay: float = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return basis_named, (self.name,)

    def recurrence(self, order: int, dtype: type = float) -> tuple[Array, Array]:
        """up and down for n = 0 … order."""
        down = self.down(np.arange(order + 1, dtype=dtype))
        return 1 - self.stay - down, down

    def at(self, mu: Any, order: int) -> Array:
        """b_0(μ) … b_order(μ), on a new last axis."""
        values, mu = [np.ones_like(mu) * 1.0], mu - self.stay
        for n, (up, down) in enumerate(zip(*self.recurrence(order - 1), strict=True)):
            values.append((mu * values[n] - down * values[n - 1]) / up)
        return np.stack(values, axis=-1)

    def times_mu(self, moments: Array) -> Array:
        """⟨μ b_n ψ⟩ for n ≤ N, from the moments up to N + 1 on the last axis."""
        up, down = self.recurrence(moments.shape[-1] - 2)
        result = up * moments[..., 1:]
        result[..., 1:] += down[1:] * moments[..., :-2]
        return result + self.stay * moments[..., :-1] if self.stay else result

    def shifted(self) -> "Basis":
        """The polynomials b_n(2μ − 1)."""
        return Basis(f"shifted {self.name}", lambda n: self.down(n) / 2, (1 + self.stay) / 2)

    def isotropic(self, order: int) -> Array:
        """The moments of the isotropic distribution of unit density."""
        return conversion(LEGENDRE, self, order)[:, 0]

    def table(self, order: int) -> Array:
        """The rows up, down and isotropic, as the kernels take them."""
        return np.array([*self.recurrence(order), self.isotropic(order)])


MONOMIAL = Basis("monomial", lambda n: 0 * n)
CHEBYSHEV = Basis("chebyshev", lambda n: np.minimum(n, 1) / 2)
LEGENDRE = Basis("legendre", lambda n: n / (2 * n + 1))
HALF_MONOMIAL = Basis("monomial", lambda n: 0 * n, -1)  # powers of (1 + x)/2, which is in [0, 1]
_BASES = {basis.name: basis for basis in (MONOMIAL, CHEBYSHEV, LEGENDRE)}


def basis_named(name: str | Basis) -> Basis:
    """The basis of this name, in any letter case."""
    if isinstance(name, Basis):
        return name
    if not isinstance(name, str) or name.lower() not in _BASES:
        raise MomentError(f"unknown basis {name!r}: use {', '.join(_BASES)}")
    return _BASES[name.lower()]


@lru_cache(maxsize=256)
def conversion(source: Basis, target: Basis, order: int) -> Array:
    """The triangular matrix that takes moments in one basis to the other.

    Row n holds the target's b_n as a sum of the source's polynomials.
    """
    rows = np.eye(order + 1, dtype=np.longdouble)
    if source != target:
        source_up, source_down = source.recurrence(order, np.longdouble)
        for n, (up, down) in enumerate(
            zip(*target.recurrence(order - 1, np.longdouble), strict=True)
        ):
            times_mu = np.roll(source_up * rows[n], 1) + np.roll(source_down * rows[n], -1)
            times_mu += (source.stay - target.stay) * rows[n]
            rows[n + 1] = (times_mu - down * rows[n - 1]) / up
    matrix = rows.astype(float)
    matrix.flags.writeable = False
    return matrix


def rebased(moments: Array, source: Basis, target: Basis) -> Array:
    """Moments, on the last axis, in another basis."""
    if source == target:
        return moments
    return moments @ conversion(source, target, moments.shape[-1] - 1).T


def last_moment(known: Array, last: Array, basis: Basis, other: Basis) -> Array:
    """Moment N + 1 in `basis`, from the known ones in `basis` and moment N + 1 in `other`."""
    row = conversion(basis, other, known.shape[-1])[-1]
    return np.asarray(last / row[-1] - known @ (row[:-1] / row[-1]))
