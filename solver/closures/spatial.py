"""Closures of order one in three dimensions: checked input for a generated module."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError, MomentError, NotRealizableError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.states import as_array, entry, in_chunks, precision


class Spatial:
    """Each method takes u = (E, Fx, Fy, Fz) on the last axis, with the speed of light 1.

    `normal` is a unit vector, or an array of them that broadcasts against the states.
    """

    def __init__(self, name: str, module: Any, hyperbolic: bool) -> None:
        self.name, self._module, self._hyperbolic = name, module, hyperbolic

    def __repr__(self) -> str:
        return f"<closure {self.name} in three dimensions>"

    def project(self, u: ArrayLike) -> Array:
        """The nearest realizable state of the same energy. A negative energy gives the vacuum."""
        return self._each("project", _states(u))

    def pressure(self, u: ArrayLike) -> Array:
        """The pressure tensor, of shape (..., 3, 3)."""
        return self._each("pressure", _realizable(u))

    def third_moment(self, u: ArrayLike) -> Array:
        """The third angular moment, of shape (..., 3, 3, 3)."""
        return self._each("third_moment", _realizable(u))

    def flux(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """(F·n, P n)."""
        return self._each("flux", _with_normals(u, normal))

    def jacobian(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """The derivative of flux i by u_j, as entry [..., i, j]."""
        return self._each("jacobian", _with_normals(u, normal))

    def eigenvalues(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """The four speeds, ascending. They are complex if the closure is not hyperbolic at u."""
        both = _with_normals(u, normal)
        speeds = self._each("eigenvalues", both)
        if (wrong := self._not_real(both, speeds)).any():
            speeds = speeds.astype(complex)
            speeds[wrong] = np.sort(np.linalg.eigvals(self._each("jacobian", both[wrong])))
        return speeds

    def eigenvectors(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """The eigenvectors as columns of unit length, in the order of the speeds."""
        both = _with_normals(u, normal)
        if not self._hyperbolic:
            for index in np.argwhere(self._not_real(both, self._each("eigenvalues", both)))[:1]:
                raise ModelError(f"{self.name} is not hyperbolic at {entry(index)}")
        return self._each("eigenvectors", both)

    def _not_real(self, both: Array, speeds: Array) -> Any:
        """Where the closed forms were clamped, their powers do not add up to the traces."""
        if self._hyperbolic:
            return np.False_
        matrix = self._each("jacobian", both)
        misses = (
            abs(np.einsum("...ii", np.linalg.matrix_power(matrix, n)) - (speeds**n).sum(axis=-1))
            for n in (2, 3)
        )
        return sum(misses) > 1e-10 * (1 + abs(matrix).max(axis=(-2, -1))) ** 3

    def _each(self, name: str, given: Array) -> Array:
        def some(rows: Array) -> Any:
            return getattr(self._module, name)(
                *np.split(rows, [4], axis=1)[: 1 + (rows.shape[1] > 4)]
            )

        with np.errstate(all="ignore"):
            result: Array = in_chunks(some, given.reshape(-1, given.shape[-1]))
        return result.reshape(*given.shape[:-1], *result.shape[1:])


def _length(vectors: Array) -> Array:
    return np.asarray(np.hypot.reduce(vectors, axis=-1))


def _states(u: ArrayLike) -> Array:
    if (states := as_array(u)).shape[-1] != 4:
        raise MomentError(
            f"expected E, Fx, Fy, Fz on the last axis, but the shape is {states.shape}"
        )
    return states


def _realizable(u: ArrayLike) -> Array:
    states, slack = _states(u), max(16 * float(np.finfo(precision(u)).eps), 1e-13)
    for index in np.argwhere(_length(states[..., 1:] / 2) * (1 - slack) > states[..., 0] / 2)[:1]:
        state = states[tuple(index)]
        cause = "its energy is negative" if state[0] < 0 else "its flux exceeds its energy"
        raise NotRealizableError(f"{entry(index)} = {state.tolist()} is not realizable: {cause}")
    return states


def _with_normals(u: ArrayLike, normal: ArrayLike) -> Array:
    """Each state, followed by its normal."""
    states = _realizable(u)
    try:
        normals = np.asarray(normal).astype(float, casting="same_kind")
        shape = np.broadcast_shapes(states.shape[:-1], normals.shape[:-1])
        valid = normals.shape[-1:] == (3,)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise MomentError(
            "normal must have three real entries on its last axis, and broadcast against "
            f"states of shape {states.shape}"
        )
    length = _length(normals)
    for index in np.argwhere(~(abs(length - 1) <= max(4 * np.finfo(precision(normal)).eps, 2e-8)))[
        :1
    ]:
        raise MomentError(
            f"{entry(index, 'normal')} = {normals[tuple(index)].tolist()} is not a unit vector: "
            f"its length is {length[tuple(index)]:.9g}"
        )
    parts = states, normals / length[..., None]
    return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in parts], axis=-1)
