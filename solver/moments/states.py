"""Moments as users give them: checked once, split into a density and normalised moments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kershaw.errors import MomentError, NotRealizableError
from kershaw.generated import looped
from kershaw.solver.moments.basis import (
    CHEBYSHEV,
    MAX_ORDER,
    Array,
    Basis,
    basis_named,
    conversion,
    rebased,
)

_CHUNK = 8192  # states at a time, so that NumPy's temporaries stay in the cache


def in_chunks(function: Callable[[Array], Any], states: Array, size: int = _CHUNK) -> Any:
    """Apply a function to runs of the states, and join its results along their first axis."""
    parts = [function(states[i : i + size]) for i in range(0, max(len(states), 1), size)]
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(each) for each in zip(*parts, strict=True))
    return np.concatenate(parts)


def entry(index: Any, name: str = "u") -> str:
    """How a message names an entry of the user's array."""
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def as_array(u: ArrayLike, order: int | None = None) -> Array:
    """Finite real moments with the right last axis."""
    try:
        given = np.asarray(u)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(u):
            raise TypeError(f"got masked entries or the type {given.dtype}")
        array = given.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise MomentError(f"moments must form an array of real numbers: {error}") from None
    if order is not None and array.shape[-1:] != (order + 1,):
        raise MomentError(
            f"order {order} needs {order + 1} moments on the last axis, "
            f"but the shape is {array.shape}"
        )
    if array.ndim == 0 or not 1 <= array.shape[-1] <= MAX_ORDER + 1:
        raise MomentError(
            f"the last axis must hold 1 to {MAX_ORDER + 1} moments, but the shape is {array.shape}"
        )
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        value = "NaN" if np.isnan(array[index]) else array[index]
        raise MomentError(f"{entry(index)} is {value}: moments must be finite")
    return array


def convert(u: ArrayLike, source: str, target: str) -> Array:
    """Moments in another basis: "monomial", "chebyshev" or "legendre"."""
    return np.array(rebased(as_array(u), basis_named(source), basis_named(target)))


def precision(u: ArrayLike) -> np.dtype[Any]:
    """The type whose rounding the moments carry."""
    given = np.asarray(u).dtype
    return given if given.kind == "f" and given.itemsize < 8 else np.dtype(float)


def rounding(basis: Basis, order: int, epsilon: float) -> Array:
    """For each n, how far rounding can move the Toeplitz matrix of c_0 … c_n at unit density.

    That of our own arithmetic, and that of an input whose precision is `epsilon`.
    """
    amplified = abs(conversion(basis, CHEBYSHEV, order)).sum(axis=1)
    ours = 32 * np.finfo(float).eps * (amplified + np.arange(order + 1) ** 2)
    return np.asarray(np.cumsum(np.maximum(ours, 4 * epsilon * amplified)))


def schur(c: Array, slack: float | Array = 0.0) -> tuple[Any, Any]:
    """The reflection coefficients and the last pivot, with `slack` added to c_0."""
    rows = np.array(np.moveaxis(c, -1, 0), order="C")
    rows[0] += slack
    with np.errstate(all="ignore"):  # far outside, the recursion may overflow
        # For one state, plain numbers are twenty times as fast as arrays.
        r, _, radius = looped.schur(list(rows.ravel()) if rows[0].size == 1 else rows)
    return r, np.broadcast_to(radius, rows.shape[1:])


def inside(c: Array, slack: float | Array = 0.0) -> NDArray[np.bool_]:
    """Whether Chebyshev moments, with `slack` added to c_0, lie strictly inside the set."""
    return np.asarray(schur(c, slack)[1] > 0)


@dataclass(frozen=True)
class States:
    """A flat batch of moment vectors. `phi` has unit density; the vacuum's is isotropic."""

    shape: tuple[int, ...]
    basis: Basis
    given: Array
    density: Array
    phi: Array
    epsilon: float  # of the input's type

    @classmethod
    def of(cls, u: ArrayLike, basis: str | Basis, order: int | None = None) -> "States":
        """Check the shape and the entries, but not realizability."""
        array, named = as_array(u, order), basis_named(basis)
        flat = array.reshape(-1, array.shape[-1])
        density = flat[:, 0]
        with np.errstate(all="ignore"):
            phi = flat / density[:, None]
        phi[density == 0] = named.isotropic(flat.shape[1] - 1)
        return cls(array.shape[:-1], named, flat, density, phi, float(np.finfo(precision(u)).eps))

    @property
    def order(self) -> int:
        """N."""
        return int(self.given.shape[1] - 1)

    def unflatten(self, values: NDArray[Any]) -> Any:
        """Results in the leading shape of the input. One state with one result gives a scalar."""
        return values.reshape((*self.shape, *values.shape[1:]))[()]

    def name(self, index: int) -> str:
        """How a message names one state."""
        values = np.array2string(self.given[index], threshold=8, separator=", ", max_line_width=999)
        return f"{entry(np.unravel_index(index, self.shape))} = {values}"

    def first_violations(self) -> NDArray[np.intp]:
        """For each state the lowest moment that is out of bounds beyond rounding, or −1."""
        first = np.full(len(self.phi), -1)
        slack = rounding(self.basis, self.order, self.epsilon)
        with np.errstate(all="ignore"):
            c = rebased(np.clip(self.phi, -2, 2), self.basis, CHEBYSHEV)
        doubtful = np.flatnonzero(~in_chunks(lambda x: inside(x, slack[0]), c))
        # Beyond order 35 or so, rounding leaves monomial moments only this simple bound.
        large = abs(self.phi[doubtful]) > 1 + max(1e-9, 4 * self.epsilon)
        first[doubtful] = np.where(large.any(axis=1), large.argmax(axis=1), -1)
        known = np.zeros(len(doubtful), int)  # the moments below are within their bounds
        while len(doubtful) and self.order:
            r = np.reshape(schur(c[doubtful], slack[known])[0][1:], (self.order, -1))
            outside = ~(abs(r) < 1) & (slack[1:, None] < 1)
            some, stage = outside.any(axis=0), outside.argmax(axis=0) + 1
            fails = some & (stage <= known)  # even with the slack that is its own
            before = first[doubtful[fails]]
            first[doubtful[fails]] = np.where(
                (before > 0) & (before < stage[fails]), before, stage[fails]
            )
            doubtful, known = doubtful[some & ~fails], stage[some & ~fails]
        empty = np.flatnonzero(self.density == 0)
        stray = self.given[empty] != 0
        first[empty] = np.where(stray.any(axis=1), stray.argmax(axis=1), -1)
        first[self.density < 0] = 0
        return first

    def require_density(self) -> "States":
        """These states, unless one has a negative density."""
        for index in np.flatnonzero(self.density < 0)[:1]:
            raise NotRealizableError(f"{self.name(index)} has a negative density")
        return self

    def require_realizable(self) -> "States":
        """These states, unless one is outside the realizable set by more than rounding."""
        first = self.require_density().first_violations()
        for index in np.flatnonzero(first >= 0)[:1]:
            raise NotRealizableError(
                f"{self.name(index)} is not realizable: {self.basis.name} moment {first[index]} "
                "is outside the bounds that the lower moments set"
            )
        return self

    def chebyshev(self) -> Array:
        """The Chebyshev moments at unit density, as the recursion should see them.

        After a stage that rounding has pushed over the boundary, the recursion amplifies noise.
        So such states get the least share of the isotropic state, up to 1e-9, that avoids it.
        Input of less precision may need more.
        """
        c = np.array(rebased(self.phi, self.basis, CHEBYSHEV))
        if self.order > 2:
            isotropic, outside = (
                CHEBYSHEV.isotropic(self.order),
                np.flatnonzero(~in_chunks(inside, c)),
            )
            for share in 1e-15 * 4.0 ** np.arange(11 if self.epsilon < 1e-15 else 24):
                if not len(outside):
                    break
                blend = c[outside] + share * (isotropic - c[outside])
                settled = in_chunks(inside, blend)
                c[outside[settled]], outside = blend[settled], outside[~settled]
        return c
