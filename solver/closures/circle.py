"""Closures on the circle of directions, for two dimensions: Kershaw's K_N, and the linear F_N.

Ordinary states go through the formulas at the end of this file, as `pointwise/evaluation.py` runs
them. Those on the boundary, and bad ones, are checked and then evaluated in NumPy.
"""

from __future__ import annotations

import importlib
import importlib.util
import math
import re
from functools import lru_cache, partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError, MomentError, NotRealizableError
from kershaw.solver.closures.kit import broadcast_slopes
from kershaw.solver.closures.normals import (
    as_normals,
    normal_tolerance,
    of_length_one,
    unit_normals,
)
from kershaw.solver.moments.basis import Array, Mask
from kershaw.solver.moments.states import (
    INPUT_ULPS,
    ROUNDING_BLENDS,
    PerState,
    as_array,
    as_numbers,
    entry,
    first_index,
    in_chunks,
)
from kershaw.solver.pointwise.evaluation import Entries, Numbers, Outcome, Pointwise, values_of

# By the letter of the family. A kernel's work arrays have room for the 101 entries of F50.
MOST_ORDERS = {"K": 16, "F": 50}
_MATRIX_ENTRIES = 2**19  # of the states that NumPy takes at a time, so that memory stays small
_HIGHEST_BENIGN_ORDER = 2  # up to which the recursion has too few stages to amplify rounding


class Closure2D:
    """A closure of order N on the circle of directions, for transport in two dimensions.

    Get one from ``kershaw.closure_2d``. The moments are c_n = ∫exp(inφ) ψ dφ for n = 0 … N. Each
    method takes them as the 2N + 1 real numbers c_0, Re c_1, Im c_1, … on the last axis, with any
    leading shape. The speed of the particles is one.

    The vacuum, the boundary of the realizable set, and densities from 1e-200 to 1e200 are ordinary
    input. An error about a state or a normal gives its index.

    Up to order 8, c_{N+1} is right to about 1e-11·c_0. At higher orders, the rounding of the given
    moments can move it by more where narrow beams overlap: by up to 1e-8·c_0 at order 16.

    Attributes
    ----------
    name : str
        The model's name, such as "K4".
    order : int
        The order N.
    size : int
        The entries of a state, 2N + 1.
    linear : bool
        Whether it is F_N, which sets c_{N+1} to zero.
    realizable : bool
        Whether it takes realizable moments only. F_N takes any.

    Examples
    --------
    >>> k4 = kershaw.closure_2d("K4")
    >>> k4, k4.order, k4.size, k4.linear
    (<closure K4 in two dimensions>, 4, 9, False)
    """

    def __init__(self, order: int, linear: bool = False) -> None:
        self.name = f"{'F' if linear else 'K'}{order}"
        self.order = order
        self.size = 2 * order + 1
        self.linear = linear
        self.realizable = not linear

    def __repr__(self) -> str:
        return f"<closure {self.name} in two dimensions>"

    @property
    def module(self) -> ModuleType:
        """The generated module: the closure's own unrolled one, or else that for all orders.

        :meta private:
        """
        return _module_of(self.order, self.linear)

    @property
    def isotropic(self) -> Array:
        """The state of a constant ψ at density one.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").isotropic)
        [1. 0. 0.]
        """
        return np.eye(1, self.size).ravel()

    def next_moment(self, u: ArrayLike) -> PerState:
        """Close the moments: give c_{N+1}.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.

        Returns
        -------
        ndarray, shape (..., 2)
            Its real and its imaginary part.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").next_moment([1.0, 0.3, 0.4]).round(4))
        [-0.07  0.24]
        """
        return self._evaluated("next_moment", (2,), u)

    def flux(self, u: ArrayLike, normal: ArrayLike) -> PerState:
        """Give the flux through a face, in the system ∂_t u + ∇·F(u) = sources.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        normal : array_like, shape (..., 2)
            A unit vector (nx, ny). It is broadcast against ``u``.

        Returns
        -------
        ndarray, shape (..., 2N + 1)
            The flux of each entry of the state along the normal.

        Raises
        ------
        MomentError
            If the moments are malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").flux([1.0, 0.3, 0.4], [1, 0]).round(4))
        [0.3   0.465 0.12 ]
        """
        return self._along("flux", (self.size,), u, normal)

    def jacobian(self, u: ArrayLike, normal: ArrayLike) -> PerState:
        """Give the derivative of the flux along a normal by the state.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        normal : array_like, shape (..., 2)
            A unit vector (nx, ny). It is broadcast against ``u``.

        Returns
        -------
        ndarray, shape (..., 2N + 1, 2N + 1)
            The Jacobian, with dF_i/du_j as entry ``[..., i, j]``.

        Raises
        ------
        MomentError
            If the moments are malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").jacobian([1.0, 0.3, 0.4], [1, 0])[1].round(4))
        [ 0.535  0.3   -0.4  ]
        """
        return self._along("jacobian", (self.size, self.size), u, normal)

    def characteristic_polynomial(self, u: ArrayLike, normal: ArrayLike) -> PerState:
        """Give the polynomial whose roots are the wave speeds along a normal.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        normal : array_like, shape (..., 2)
            A unit vector (nx, ny). It is broadcast against ``u``.

        Returns
        -------
        ndarray, shape (..., 2N + 2)
            The coefficients of 1, λ, λ², … The last is 1.

        Raises
        ------
        MomentError
            If the moments are malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").characteristic_polynomial([1.0, 0.5, 0.0], [1, 0]))
        [ 0.1875 -0.125  -1.      1.    ]
        """
        return self._along("characteristic_polynomial", (self.size + 1,), u, normal)

    def eigenvalues(self, u: ArrayLike, normal: ArrayLike) -> PerState:
        """Give the speeds of the waves along a normal, which are real and in [−1, 1].

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        normal : array_like, shape (..., 2)
            A unit vector (nx, ny). It is broadcast against ``u``.

        Returns
        -------
        ndarray, shape (..., 2N + 1)
            The speeds in ascending order.

        Raises
        ------
        MomentError
            If the moments are malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").eigenvalues([1.0, 0.5, 0.0], [1, 0]).round(4))
        [-0.4114  0.5     0.9114]
        """
        states = self._as_states(u)
        normals = unit_normals(as_normals(normal, states, dimensions=2))
        return self._in_numpy("eigenvalues", self._checked(states), normals)

    def speed_bounds(self, u: ArrayLike, normal: ArrayLike) -> tuple[PerState, PerState]:
        """Give bounds that enclose the wave speeds along a normal, as an HLL flux needs them.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        normal : array_like, shape (..., 2)
            A unit vector (nx, ny). It is broadcast against ``u``.

        Returns
        -------
        low, high : float or ndarray, shape (...)
            No speed is below the first, or above the second.

        Raises
        ------
        MomentError
            If the moments are malformed or not realizable, or a normal is not a unit vector.

        Examples
        --------
        >>> low, high = kershaw.closure_2d("K1").speed_bounds([1.0, 0.5, 0.0], [1, 0])
        >>> print(f"{low:.4f} {high:.4f}")
        -0.4114 0.9114
        """
        both = self._along("speed_bounds", (2,), u, normal)
        return both[..., 0][()], both[..., 1][()]

    def psi(self, u: ArrayLike, phi: ArrayLike) -> PerState:
        """Give the distribution over the angle that the closure stands for.

        For K_N it is positive inside the realizable set. On the boundary it is a sum of beams, of
        which no value at a point can tell. For F_N it is the Fourier series of the moments.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        phi : array_like
            The angle from the x axis, in radians. It is broadcast against the states of ``u``.

        Returns
        -------
        float or ndarray, shape (...)
            ψ per radian. Its integral over the circle is c_0.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print((2 * np.pi * kershaw.closure_2d("K1").psi([1.0, 0.5, 0.0], [0, np.pi])).round(4))
        [3.     0.3333]
        """
        states = self._checked(self._as_states(u))
        return self._in_numpy("psi", states, _as_angles(phi, states))

    def entropy(self, u: ArrayLike) -> PerState:
        """Give the convex entropy, whose Hessian makes every Jacobian symmetric.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.

        Returns
        -------
        float or ndarray, shape (...)
            For K_N it is −log E_N, with the radius E_N of the disc of realizable c_{N+1}. On
            the boundary it is finite, and rounding decides its value. For F_N it is ∫ψ²/2 dφ,
            which overflows to infinity above a density of 1e154.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> print(np.exp(-kershaw.closure_2d("K1").entropy([1.0, 0.5, 0.0])).round(4))
        0.75
        """
        return self._evaluated("entropy", (), u)

    def is_realizable(self, u: ArrayLike) -> PerState:
        """Tell whether some ψ ≥ 0 has these moments.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.

        Returns
        -------
        bool or ndarray of bool, shape (...)
            It is true up to rounding, and so for the vacuum and the boundary of the set.

        Raises
        ------
        MomentError
            If the moments are malformed.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").is_realizable([[1.0, 0.6, 0.8], [1.0, 0.8, 0.8]]))
        [ True False]
        """
        answer = self._in_numpy("is_realizable", _beyond_their_rounding(self._as_states(u)))
        return answer if answer.ndim else bool(answer)

    def project(self, u: ArrayLike) -> PerState:
        """Repair moments by the least blend with the isotropic state that is realizable.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.

        Returns
        -------
        ndarray, shape (..., 2N + 1)
            Realizable moments of the same density. Those that were realizable are unchanged.

        Raises
        ------
        MomentError
            If the moments are malformed, or a density is negative.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").project([1.0, 1.2, 1.6]).round(6))
        [1.  0.6 0.8]
        """
        states = as_array(self._as_states(u)).copy()
        _refuse(states, states[..., 0] < 0, "has a negative density")
        is_outside = ~self._in_numpy("is_realizable", states)
        states[is_outside] = self._in_numpy("project", states[is_outside])
        return states

    def slope_factor(self, u: ArrayLike, d: ArrayLike) -> PerState:
        """Limit a slope, so that both faces of a cell are realizable.

        Parameters
        ----------
        u : array_like, shape (..., 2N + 1)
            The moments of one state, or of an array of states.
        d : array_like, shape (..., 2N + 1)
            The change from the mean to a face. It is broadcast against ``u``.

        Returns
        -------
        float or ndarray, shape (...)
            A θ from 0 to 1 for which u + θd and u − θd are realizable. It is near the greatest such
            θ, and is 0 if u itself is not realizable.

        Raises
        ------
        MomentError
            If the moments or the slopes are malformed.

        Examples
        --------
        >>> print(kershaw.closure_2d("K1").slope_factor([1.0, 0.0, 0.0], [0.0, 3.0, 4.0]).round(4))
        0.2
        """
        means, slopes = broadcast_slopes(self._as_states(u), self._as_states(d))
        return self._in_numpy("slope_factor", means, slopes)

    def _evaluated(self, name: str, shape: tuple[int, ...], u: ArrayLike) -> PerState:
        """The module's function of this name, whose values for one state have this shape."""

        def general(states: Numbers) -> PerState:
            return self._in_numpy(name, self._checked(states))

        formula = _for_arrays(self.module, self.linear, name, self.size, shape)
        return formula(general, self._as_states(u))

    def _along(
        self, name: str, shape: tuple[int, ...], u: ArrayLike, normal: ArrayLike
    ) -> PerState:
        """The same for a function that takes a normal too."""

        def general(states: Numbers, normals: Numbers) -> PerState:
            return self._in_numpy(name, self._checked(states), unit_normals(normals))

        states = self._as_states(u)
        normals = as_normals(normal, states, dimensions=2)
        tolerance = normal_tolerance(normals)
        formula = _for_arrays(self.module, self.linear, name, self.size, shape, tolerance)
        return formula(general, states, normals)

    def _in_numpy(self, name: str, *arrays: Array) -> PerState:
        """The module's function of this name, for arrays [..., entry] that broadcast."""
        leading = np.broadcast_shapes(*(each.shape[:-1] for each in arrays))
        widths = [each.shape[-1] for each in arrays]
        alike = [np.broadcast_to(each, (*leading, each.shape[-1])) for each in arrays]
        side_by_side = np.concatenate(alike, axis=-1).reshape(-1, sum(widths))

        def of_rows(rows: Array) -> Array:
            inputs = np.split(rows, np.cumsum(widths)[:-1], axis=1)
            if name == "psi":  # its angle is a number, and no array of one entry
                inputs[1] = inputs[1][:, 0]
            results = getattr(self.module, name)(*inputs)
            return np.stack(results, axis=-1) if isinstance(results, tuple) else np.asarray(results)

        results = in_chunks(of_rows, side_by_side, _MATRIX_ENTRIES // self.size**2)
        return results.reshape((*leading, *results.shape[1:]))[()]

    def _as_states(self, u: ArrayLike) -> Numbers:
        """The user's moments as an array, of which only the type and the shape are checked."""
        states = as_numbers(u)
        if states.shape[-1] != self.size:
            raise MomentError(
                f"{self.name} needs c_0 and the real and imaginary parts of {self.order} more "
                f"moments, which are {self.size} numbers on the last axis, but the shape is "
                f"{states.shape}"
            )
        return states

    def _checked(self, given: Numbers) -> Array:
        """The states as doubles. They must be finite, and realizable unless the closure is F_N."""
        states = as_array(given)
        if self.linear:
            return states
        _refuse(states, states[..., 0] < 0, "has a negative density")
        _refuse(states, ~np.asarray(self.is_realizable(given)), "is not realizable")
        return self._moved_inside(states) if self.order > _HIGHEST_BENIGN_ORDER else states

    def _moved_inside(self, states: Array) -> Array:
        """Realizable states, each with the least isotropic fraction that puts it strictly inside.

        After a stage that rounding has pushed over the boundary, the recursion amplifies noise.
        """
        rows = states.reshape(-1, self.size)
        moved = rows.copy()
        outside = np.flatnonzero(rows[:, 0] > 0)
        for fraction in (0.0, *ROUNDING_BLENDS):
            if not len(outside):
                break
            moved[outside, 1:] = (1 - fraction) * rows[outside, 1:]
            *_, radius = self.module.schur(moved[outside].T)
            outside = outside[radius <= 0]
        return moved.reshape(states.shape)


def closure_2d(model: str | Closure2D) -> Closure2D:
    """Look up a closure on the circle of directions, for a code in two dimensions.

    Parameters
    ----------
    model : str or Closure2D
        "K1" to "K16" for Kershaw's closures, which are realizable and exact for N beams. "F1" to
        "F50" are the linear closures, for comparison. Letter case is ignored.

    Returns
    -------
    Closure2D
        The closure, with methods for its flux and its waves.

    Raises
    ------
    ModelError
        If there is no such model in two dimensions.

    Examples
    --------
    Two beams along x and y pass through each other, so c_3 is that of both.

    >>> print(kershaw.closure_2d("K2").next_moment([2.0, 1.0, 1.0, 0.0, 0.0]).round(4))
    [ 1. -1.]
    """
    if isinstance(model, Closure2D):
        return model
    name = model.strip().upper() if isinstance(model, str) else ""
    match = re.fullmatch(r"([KF])([0-9]{1,9})", name)
    if match and 1 <= int(match[2]) <= MOST_ORDERS[match[1]]:
        return Closure2D(order=int(match[2]), linear=match[1] == "F")
    known = " and ".join(f"{letter}1…{letter}{most}" for letter, most in MOST_ORDERS.items())
    raise ModelError(f"unknown model {model!r} in two dimensions: the models are {known}")


@lru_cache
def _module_of(order: int, linear: bool) -> ModuleType:
    name = "kershaw.generated.looped_fourier_2d" if linear else f"kershaw.generated.k{order}_2d"
    is_checked_in = importlib.util.find_spec(name) is not None
    return importlib.import_module(name if is_checked_in else "kershaw.generated.looped_2d")


def _refuse(states: Array, is_bad: Mask, fault: str) -> None:
    """Raise an error that names the first bad state, if there is one."""
    if is_bad.any():
        index = first_index(is_bad)
        raise NotRealizableError(f"{entry(index)} = {states[index].tolist()} {fault}")


def _beyond_their_rounding(given: Numbers) -> Array:
    """The states as doubles, with as much more density as their own rounding can have cost them."""
    states = as_array(given).copy()
    states[..., 0] *= 1 + INPUT_ULPS * given.shape[-1] * float(np.finfo(given.dtype).eps)
    return states


def _as_angles(phi: ArrayLike, states: Array) -> Array:
    """A user's angles as an array [..., 1]. They must be finite, and broadcast against states."""
    try:
        angles = np.asarray(phi).astype(float, casting="same_kind")
        np.broadcast_shapes(angles.shape, states.shape[:-1])
        is_valid = bool(np.isfinite(angles).all())
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise MomentError(
            "phi must hold finite real angles, and broadcast against states of shape "
            f"{states.shape} without their last axis"
        )
    return angles[..., None]


@lru_cache(maxsize=256)
def _for_arrays(
    module: ModuleType,
    linear: bool,
    name: str,
    size: int,
    shape: tuple[int, ...],
    tolerance: float | None = None,
) -> Pointwise:
    """A function of the module for arrays. With a `tolerance`, it takes normals [..., 2] too."""
    if tolerance is None:
        return Pointwise(partial(_at_a_state, linear, name), module, [size], shape)
    return Pointwise(partial(_at_a_face, linear, name, tolerance), module, [size, 2], shape)


def _at_a_state(
    linear: bool, name: str, module: ModuleType, u: Entries, *normal: Entries
) -> Outcome:
    """It accepts finite states: for K_N, the vacuum and those strictly inside the set."""
    total = sum(map(abs, u))
    is_accepted = total < math.inf
    if not linear:
        *_, radius = module.schur(u)
        is_accepted = is_accepted & (module.np.where(total == 0, 1.0, radius) > 0)
    return is_accepted, values_of(module, name, u, *normal)


def _at_a_face(
    linear: bool, name: str, tolerance: float, module: ModuleType, u: Entries, normal: Entries
) -> Outcome:
    """It accepts the same states, if the normal is a unit vector."""
    is_unit, unit_normal = of_length_one(module, normal, tolerance)
    is_accepted, values = _at_a_state(linear, name, module, u, unit_normal)
    return is_accepted & is_unit, values
