"""The methods of a closure that a host code needs beside its flux."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError
from kershaw.solver.moments import realizability
from kershaw.solver.moments.basis import CHEBYSHEV, MONOMIAL, Array, Basis, basis_named, rebased
from kershaw.solver.moments.sets import RealizableSet
from kershaw.solver.moments.states import PerState, as_array, as_numbers, in_chunks


class ByInterval(NamedTuple):
    """A user's moments, as those of the whole range of x on each angular interval."""

    moments: Array  # [..., N + 1], with an axis of intervals before the last if there are two
    basis: Basis
    signs: Array | float = 1.0  # that turn them back into the user's


class HostKit(ABC):
    """Bounds on the speeds, a test of realizability, a repair and a slope limiter."""

    order: int
    realizable_set: RealizableSet

    @abstractmethod
    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """The wave speeds [..., speed], ascending."""

    @property
    def isotropic(self) -> Array:
        """The monomial moments of the isotropic state, at density one.

        Examples
        --------
        >>> print(kershaw.closure("K2").isotropic.round(4))
        [1.     0.     0.3333]
        """
        return np.array(MONOMIAL.isotropic(self.order))

    def speed_bounds(
        self, u: ArrayLike, basis: str | Basis = "monomial"
    ) -> tuple[PerState, PerState]:
        """Give bounds that enclose the wave speeds, as an HLL flux needs them.

        Parameters
        ----------
        u : array_like, shape (..., moments)
            The moments of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

        Returns
        -------
        low, high : float or ndarray, shape (...)
            No speed is below the first, or above the second. A complex speed counts as its real
            part, less and plus the size of its imaginary part.

        Raises
        ------
        MomentError
            If the moments are malformed, or not realizable where the closure needs that.

        Examples
        --------
        >>> low, high = kershaw.closure("K1").speed_bounds([1.0, 0.0])
        >>> print(f"{low:.4f} {high:.4f}")
        -0.5774 0.5774
        """
        speeds = self.eigenvalues(u, basis)
        doubt = abs(speeds.imag)
        return (speeds.real - doubt).min(axis=-1), (speeds.real + doubt).max(axis=-1)

    def is_realizable(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Tell whether some ψ ≥ 0 has these moments, or for fermions some 0 ≤ ψ ≤ 1.

        Parameters
        ----------
        u : array_like, shape (..., moments)
            The moments of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments.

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
        >>> print(kershaw.closure("K1").is_realizable([[1.0, 1.0], [1.0, 1.2]]))
        [ True False]
        """
        moments, basis_in_x, _ = self._by_interval(u, basis)
        statistics = self.realizable_set.statistics
        answers = realizability.is_realizable(moments, basis_in_x, statistics=statistics)
        answer = np.all(answers, axis=self._interval_axes(u, moments))
        return answer if answer.ndim else bool(answer)

    def project(self, u: ArrayLike, basis: str | Basis = "monomial") -> Array:
        """Repair moments by the least blend with the isotropic state that is realizable.

        Parameters
        ----------
        u : array_like, shape (..., moments)
            The moments of one state, or of an array of states.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of the moments, and of the result.

        Returns
        -------
        ndarray, shape (..., moments)
            Realizable moments of the same density, on each half for a half-range model. Those that
            were realizable are unchanged.

        Raises
        ------
        MomentError
            If the moments are malformed, or no realizable state has their density.

        Examples
        --------
        >>> print(kershaw.closure("K1").project([1.0, 1.2]).round(6))
        [1. 1.]
        """
        moments, basis_in_x, signs = self._by_interval(u, basis)
        statistics = self.realizable_set.statistics
        repaired = realizability.project(moments, basis_in_x, statistics=statistics)
        return np.reshape(signs * repaired, np.shape(u))

    def slope_factor(self, u: ArrayLike, d: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        """Limit a slope, so that both faces of a cell are realizable.

        Parameters
        ----------
        u : array_like, shape (..., moments)
            The mean of one cell, or of an array of cells.
        d : array_like, shape (..., moments)
            The change from the mean to a face. It is broadcast against ``u``.
        basis : {"monomial", "chebyshev", "legendre"}
            The basis of both.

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
        >>> print(f"{kershaw.closure('K1').slope_factor([1.0, 0.5], [0.0, 2.0]):.4f}")
        0.2500
        """
        means, basis_in_x, _ = self._by_interval(u, basis)
        interval_axes = self._interval_axes(u, means)
        means, slopes = broadcast_slopes(means, self._by_interval(d, basis).moments)
        size = self.order + 1
        both = np.stack([means, slopes], axis=-2).reshape(-1, 2, size)

        def factors(rows: Array) -> Array:
            c, dc = rebased(rows, basis_in_x, CHEBYSHEV).transpose(1, 2, 0)
            return np.asarray(self.realizable_set.recursion.chebyshev_slope_factor(c, dc))

        theta = in_chunks(factors, both).reshape(means.shape[:-1])
        return theta.min(axis=interval_axes)[()]

    def _by_interval(self, u: ArrayLike, basis: str | Basis) -> ByInterval:
        """The user's moments, of which only the shape is checked."""
        return ByInterval(as_numbers(u, self.order), basis_named(basis))

    @staticmethod
    def _interval_axes(u: ArrayLike, by_interval: Array) -> tuple[int, ...]:
        """The axis of the intervals in a result for each, or none if there is one interval."""
        return (-1,) if by_interval.ndim > np.ndim(u) else ()


def broadcast_slopes(u: Array, d: Array) -> tuple[Array, Array]:
    """Means and slopes in one shape. Both must be finite."""
    finite_u, finite_d = as_array(u), as_array(d)
    try:
        means, slopes = np.broadcast_arrays(finite_u, finite_d)
    except ValueError:
        raise MomentError(
            f"u of shape {u.shape} and d of shape {d.shape} do not broadcast"
        ) from None
    return means, slopes
