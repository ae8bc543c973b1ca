"""Polynomial bases for moments, and the conversion of moments from one basis to another.

Each basis is given by its three-term recurrence, μ b_n = up_n b_{n+1} + stay b_n + down_n b_{n−1}.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from kershaw.errors import MomentError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Range: TypeAlias = tuple[float, float]

MAX_ORDER = 499  # the highest order of moments that any model or function takes
_CACHED_MOMENTS = 2**15  # that change their basis at a time, so that the sums stay in the cache


@dataclass(frozen=True)
class Basis:
    """Polynomials with b_0 = 1 and b_n(1) = 1, so that up + stay + down = 1.

    `down` maps an array of degrees n to the coefficients down_n.
    """

    name: str
    down: Callable[[Array], Array] = field(repr=False, compare=False)
    stay: float = 0

    def __reduce__(self) -> tuple[Callable[[str], "Basis"], tuple[str]]:
        return basis_named, (self.name,)  # `down` is a lambda, which cannot be pickled

    def recurrence(self, order: int, dtype: type = float) -> tuple[Array, Array]:
        """The coefficients up_n and down_n of the recurrence, for n = 0 … order."""
        down = self.down(np.arange(order + 1, dtype=dtype))
        up = 1 - self.stay - down
        return up, down

    def at(self, mu: float | Array, order: int) -> Array:
        """The values b_0(μ) … b_order(μ), on a new last axis."""
        ups, downs = self.recurrence(order - 1)
        values = [np.ones_like(mu) * 1.0]
        centred = mu - self.stay
        for n, (up, down) in enumerate(zip(ups, downs, strict=True)):
            values.append((centred * values[n] - down * values[n - 1]) / up)  # down_0 is zero
        return np.stack(values, axis=-1)

    def times_mu(self, moments: Array) -> Array:
        """The fluxes ⟨μ b_n ψ⟩ for n ≤ N, from the moments 0 … N + 1 on the last axis."""
        up, down = self.recurrence(moments.shape[-1] - 2)
        fluxes = up * moments[..., 1:]
        fluxes[..., 1:] += down[1:] * moments[..., :-2]
        if self.stay:
            return fluxes + self.stay * moments[..., :-1]
        return fluxes

    def shifted(self) -> "Basis":
        """The basis of the polynomials b_n(2μ − 1), which belong on [0, 1]."""
        return Basis(
            name=f"shifted {self.name}", down=lambda n: self.down(n) / 2, stay=(1 + self.stay) / 2
        )

    def isotropic(self, order: int) -> Array:
        """The moments 0 … order of the isotropic distribution of unit density."""
        return conversion(LEGENDRE, self, order)[:, 0]

    def table(self, order: int) -> Array:
        """The rows up, down and isotropic as [3, order + 1], which is how kernels take them."""
        up, down = self.recurrence(order)
        return np.array([up, down, self.isotropic(order)])


MONOMIAL = Basis(name="monomial", down=lambda n: 0 * n)
CHEBYSHEV = Basis(name="chebyshev", down=lambda n: np.minimum(n, 1) / 2)
LEGENDRE = Basis(name="legendre", down=lambda n: n / (2 * n + 1))
# The powers of (1 + x)/2, which are those of |μ| on a half range.
HALF_MONOMIAL = Basis(name="monomial", down=lambda n: 0 * n, stay=-1)
_BASES = {basis.name: basis for basis in (MONOMIAL, CHEBYSHEV, LEGENDRE)}


def parity(order: int) -> Array:
    """The signs [0 … order] that μ → −μ gives the moments, since b_n(−μ) = (−1)ⁿ b_n(μ)."""
    return np.asarray((-1.0) ** np.arange(order + 1))


def basis_named(name: str | Basis) -> Basis:
    """The basis of this name, in any letter case. A basis is returned as it is."""
    if isinstance(name, Basis):
        return name
    if not isinstance(name, str) or name.lower() not in _BASES:
        raise MomentError(f"unknown basis {name!r}: use {', '.join(_BASES)}")
    return _BASES[name.lower()]


@lru_cache(maxsize=256)
def conversion(source: Basis, target: Basis, order: int) -> Array:
    """The lower triangular matrix that takes the moments 0 … order from one basis to the other.

    Row n holds the target's b_n as a sum of the source's polynomials. The rows follow from the
    target's recurrence, in extended precision. The matrix is shared, and so it is read-only.
    """
    rows = np.eye(order + 1, dtype=np.longdouble)
    if source != target:
        source_up, source_down = source.recurrence(order, np.longdouble)
        target_up, target_down = target.recurrence(order - 1, np.longdouble)
        for n in range(order):
            # The target's (μ − stay) b_n, multiplied out by the source's recurrence.
            product = np.roll(source_up * rows[n], 1) + np.roll(source_down * rows[n], -1)
            product += (source.stay - target.stay) * rows[n]
            rows[n + 1] = (product - target_down[n] * rows[n - 1]) / target_up[n]
    matrix = rows.astype(float)
    matrix.flags.writeable = False
    return matrix


def rebased(moments: Array, source: Basis, target: Basis) -> Array:
    """Moments [..., n] in another basis. If the bases are the same, this is not a copy.

    Each sum runs from the lowest moment up, as in `formulas.SparseMatrix`. BLAS would round it by
    the size of the batch, and on the realizable set's boundary the last bit decides the speeds.
    """
    if source == target:
        return moments
    order = moments.shape[-1] - 1
    matrix = conversion(source, target, order)
    states = moments.reshape(-1, order + 1)
    result = np.empty(states.shape)
    size = _CACHED_MOMENTS // (order + 1)
    for start in range(0, len(states), size):
        by_order = np.ascontiguousarray(states[start : start + size].T)
        sums = np.zeros(by_order.shape)
        for n, moment in enumerate(by_order):
            sums[n:] += matrix[n:, n, None] * moment
        result[start : start + size] = sums.T
    return result.reshape(moments.shape)


def last_moment(known: Array, last: Array, basis: Basis, other: Basis) -> Array:
    """Moment N + 1 in `basis`, from that moment in the `other` basis, which is `last` [...].

    `known` [..., N + 1] holds the moments 0 … N in `basis`.
    """
    row = conversion(basis, other, known.shape[-1])[-1]
    leading = row[-1]
    return np.asarray(last / leading - known @ (row[:-1] / leading))
