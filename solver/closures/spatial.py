"""Closures of order one in three dimensions: checked input for a generated module."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError, MomentError, NotRealizableError
from kershaw.solver.closures import spatial_formulas
from kershaw.solver.closures.normals import as_normals, normal_tolerance, unit_normals
from kershaw.solver.moments.basis import Array, Mask
from kershaw.solver.moments.states import (
    as_array,
    as_numbers,
    entry,
    first_index,
    in_chunks,
    precision,
)
from kershaw.solver.pointwise.evaluation import Numbers

_STATE_SIZE = 4  # E, Fx, Fy and Fz
# By how much |F| may exceed E: some units in the last place of the input's type, or the rounding
# that a long computation in doubles leaves.
_FLUX_ULPS = 16
_FLUX_TOLERANCE = 1e-13
# Real speeds give the traces of the Jacobian's powers well within this, relative to its size.
_TRACE_TOLERANCE = 1e-10
# The shape of what each function of a generated module gives for one state.
_SHAPES = {
    "project": (4,),
    "pressure": (3, 3),
    "third_moment": (3, 3, 3),
    "flux": (4,),
    "jacobian": (4, 4),
    "eigenvalues": (4,),
    "eigenvectors": (4, 4),
}


class Spatial:
    """A closure of order one in three dimensions.

    Each method takes u = (E, Fx, Fy, Fz) on the last axis, with the speed of light 1.
    `normal` is a unit vector, or an array of them that broadcasts against the states.
    """

    def __init__(self, name: str, module: ModuleType, hyperbolic: bool) -> None:
        self.name = name
        self._module = module
        self._hyperbolic = hyperbolic  # whether that is known at every realizable state

    def __repr__(self) -> str:
        return f"<closure {self.name} in three dimensions>"

    def project(self, u: ArrayLike) -> Array:
        """Repair states that a scheme has pushed out of the realizable set.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).

        Returns
        -------
        ndarray, shape (..., 4)
            The states with the flux cut to the length E, or the vacuum where E < 0.

        Raises
        ------
        MomentError
            If the states are malformed.

        Examples
        --------
        >>> print(kershaw.closure_3d("K1").project([1.0, 3.0, 4.0, 0.0]).round(3))
        [1.  0.6 0.8 0. ]
        """
        return self._by_formula("project", u)

    def pressure(self, u: ArrayLike) -> Array:
        """Close the moments: give the pressure tensor P, which is the second angular moment.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).

        Returns
        -------
        ndarray, shape (..., 3, 3)
            The symmetric tensor, whose trace is E.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable.

        Examples
        --------
        >>> print(kershaw.closure_3d("K1").pressure([1.0, 0.5, 0.0, 0.0]).diagonal().round(3))
        [0.5  0.25 0.25]
        """
        return self._by_formula("pressure", u)

    def third_moment(self, u: ArrayLike) -> Array:
        """Give the third angular moment L, which transport in a moving medium needs.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).

        Returns
        -------
        ndarray, shape (..., 3, 3, 3)
            The symmetric tensor.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable.

        Examples
        --------
        >>> print(kershaw.closure_3d("K1").third_moment([1.0, 0.5, 0.0, 0.0])[0, 0, 0].round(4))
        0.3333
        """
        return self._by_formula("third_moment", u)

    def flux(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """Give the flux of the states through a face of a cell.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).
        normal : array_like, shape (..., 3)
            A unit vector, or an array of them that broadcasts against the states.

        Returns
        -------
        ndarray, shape (..., 4)
            The flux (F·n, P n) along the normal n.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> print(kershaw.closure_3d("K1").flux([1.0, 0.5, 0.0, 0.0], [1, 0, 0]).round(3))
        [0.5 0.5 0.  0. ]
        """
        return self._by_formula("flux", u, normal)

    def jacobian(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """Give the derivative of the flux through a face, as an implicit scheme needs it.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).
        normal : array_like, shape (..., 3)
            A unit vector, or an array of them that broadcasts against the states.

        Returns
        -------
        ndarray, shape (..., 4, 4)
            The derivative of flux i by u_j, as entry ``[..., i, j]``.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> jacobian = kershaw.closure_3d("K1").jacobian([1.0, 0.5, 0.0, 0.0], [1, 0, 0])
        >>> print(jacobian[1, :2].round(3))
        [0.167 0.667]
        """
        return self._by_formula("jacobian", u, normal)

    def eigenvalues(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """Give the speeds of the waves along a normal, as a Riemann solver needs them.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).
        normal : array_like, shape (..., 3)
            A unit vector, or an array of them that broadcasts against the states.

        Returns
        -------
        ndarray, shape (..., 4)
            The speeds in ascending order. They are complex where a closure of your own is not
            hyperbolic.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> levermore = kershaw.closure_3d("M1-levermore")
        >>> print(levermore.eigenvalues([1.0, 0.3, 0.4, 0.0], [1, 0, 0]).round(2))
        [-0.37  0.24  0.24  0.7 ]
        """
        speeds = self._by_formula("eigenvalues", u, normal)
        if self._hyperbolic:
            return speeds
        faces = _faces(u, normal)
        not_real = self._has_complex_speeds(faces, speeds)
        if not_real.any():
            jacobians = _evaluate_at_faces(self._module.jacobian, faces[not_real])
            speeds = speeds.astype(complex)
            speeds[not_real] = np.sort(np.linalg.eigvals(jacobians))
        return speeds

    def eigenvectors(self, u: ArrayLike, normal: ArrayLike) -> Array:
        """Give the right eigenvectors of the Jacobian, which split a change of u into waves.

        Parameters
        ----------
        u : array_like, shape (..., 4)
            The states (E, Fx, Fy, Fz).
        normal : array_like, shape (..., 3)
            A unit vector, or an array of them that broadcasts against the states.

        Returns
        -------
        ndarray, shape (..., 4, 4)
            Columns of unit length, in the order of the speeds. At a beam, where speeds merge, they
            are not independent.

        Raises
        ------
        MomentError
            If a state is malformed or not realizable, or a normal is not a unit vector.
        ModelError
            If the closure is not hyperbolic at a state.

        Examples
        --------
        >>> k1 = kershaw.closure_3d("K1")
        >>> u, n = [1.0, 0.3, 0.4, 0.0], [1, 0, 0]
        >>> vectors = k1.eigenvectors(u, n)
        >>> np.allclose(k1.jacobian(u, n) @ vectors, vectors * k1.eigenvalues(u, n))
        True
        """
        if not self._hyperbolic:
            speeds = self._by_formula("eigenvalues", u, normal)
            not_real = self._has_complex_speeds(_faces(u, normal), speeds)
            if not_real.any():
                raise ModelError(f"{self.name} is not hyperbolic at {entry(first_index(not_real))}")
        return self._by_formula("eigenvectors", u, normal)

    def _by_formula(self, name: str, u: ArrayLike, *normal: ArrayLike) -> Array:
        """The module's function of this name, at states and perhaps their normals."""
        states = _as_states(u)
        arrays = [states, *(as_normals(each, states, dimensions=3) for each in normal)]
        tolerances = [_flux_slack(states), *map(normal_tolerance, arrays[1:])]
        formula = spatial_formulas.for_arrays(self._module, name, _SHAPES[name], *tolerances)
        return np.asarray(formula(partial(self._general, name), *arrays))

    def _general(self, name: str, u: ArrayLike, normal: ArrayLike | None = None) -> Array:
        """The same for any input, with the errors that it deserves."""
        function = getattr(self._module, name)
        if normal is not None:
            return _evaluate_at_faces(function, _faces(u, normal))
        return _evaluate(function, as_array(u) if name == "project" else _realizable_states(u))

    def _has_complex_speeds(self, faces: Array, speeds: Array) -> Mask:
        """Where the module's `speeds` [..., 4] are not the eigenvalues of the Jacobian.

        Its closed forms clamp complex roots to real ones. Their squares and cubes then do not add
        up to the traces of the Jacobian's square and cube.
        """
        jacobians = _evaluate_at_faces(self._module.jacobian, faces)
        mismatch = np.zeros(speeds.shape[:-1])
        for power in (2, 3):
            trace = np.einsum("...ii", np.linalg.matrix_power(jacobians, power))
            mismatch += abs(trace - (speeds**power).sum(axis=-1))
        size = 1 + abs(jacobians).max(axis=(-2, -1))
        return np.asarray(mismatch > _TRACE_TOLERANCE * size**3)


def _evaluate(function: Callable[[Array], Array], given: Array) -> Array:
    """Apply a function of rows to an array of any leading shape, which the result keeps."""
    with np.errstate(all="ignore"):  # generated code evaluates both sides of a branch
        result: Array = in_chunks(function, given.reshape(-1, given.shape[-1]))
    return result.reshape(*given.shape[:-1], *result.shape[1:])


def _evaluate_at_faces(function: Callable[[Array, Array], Array], faces: Array) -> Array:
    """Apply a function of states and normals to what `_faces` has joined."""
    return _evaluate(lambda rows: function(rows[:, :_STATE_SIZE], rows[:, _STATE_SIZE:]), faces)


def _length(vectors: Array) -> Array:
    """The Euclidean length along the last axis, without the overflow of squares."""
    return np.asarray(np.hypot.reduce(vectors, axis=-1))


def _as_states(u: ArrayLike) -> Numbers:
    """The user's states [..., 4] in their own precision, checked for their type and shape."""
    states = as_numbers(u)
    if states.shape[-1] != _STATE_SIZE:
        raise MomentError(
            f"expected E, Fx, Fy, Fz on the last axis, but the shape is {states.shape}"
        )
    return states


def _flux_slack(u: ArrayLike) -> float:
    """The fraction of |F| by which it may exceed E."""
    return max(_FLUX_ULPS * float(np.finfo(precision(u)).eps), _FLUX_TOLERANCE)


def _realizable_states(u: ArrayLike) -> Array:
    """The user's states [..., 4], checked to have |F| ≤ E up to rounding."""
    states = as_array(u)
    slack = _flux_slack(u)
    halved = states / 2  # so that the length of the largest flux is finite
    outside = _length(halved[..., 1:]) * (1 - slack) > halved[..., 0]
    if outside.any():
        index = first_index(outside)
        state = states[index]
        cause = "its energy is negative" if state[0] < 0 else "its flux exceeds its energy"
        raise NotRealizableError(f"{entry(index)} = {state.tolist()} is not realizable: {cause}")
    return states


def _faces(u: ArrayLike, normal: ArrayLike) -> Array:
    """Each checked state followed by its unit normal, as [..., 7]."""
    states = _realizable_states(u)
    normals = unit_normals(normal)
    shape = np.broadcast_shapes(states.shape[:-1], normals.shape[:-1])
    states = np.broadcast_to(states, (*shape, _STATE_SIZE))
    normals = np.broadcast_to(normals, (*shape, 3))
    return np.concatenate([states, normals], axis=-1)
