"""The result of a run: its moments, currents and temperatures over z, in the user's terms."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError
from kershaw.solver.closures import closure
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.matter import Matter
from kershaw.solver.moments.basis import (
    HALF_MONOMIAL,
    MONOMIAL,
    Array,
    Basis,
    basis_named,
    rebased,
)
from kershaw.solver.moments.realizability import is_realizable
from kershaw.solver.moments.space import FULL
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.result.balance import Balance
from kershaw.solver.result.outcome import within
from kershaw.solver.result.profile import Profile

_LEAST_LEAK = 1e-6  # dividing by a smaller one would magnify the rounding of the escaping current


class Result(Balance):
    """An outcome with its ledger, and with its moments over z."""

    @property
    def profile(self) -> Profile:
        """The solution as a function of z, in the model's own moments.

        :meta private:
        """
        return Profile(self.record.space, self.record.realizable, self.state, self.beams)

    @cached_property
    def z(self) -> Array:
        """The centres of the equal cells on which the solution is reported, of shape (cells,)."""
        return self.grid.at(np.arange(self.grid.cells) + 0.5)

    @property
    def r(self) -> Array:
        """The same as ``z``, under its name in a sphere.

        Examples
        --------
        >>> print(kershaw.solve("homogeneous-sphere", "HK2", cells=3).r)
        [0.5 1.5 2.5]
        """
        return self.z

    @cached_property
    def volumes(self) -> Array:
        """The volume of each cell, of shape (cells,). In a slab, that is its width.

        Examples
        --------
        >>> s = kershaw.solve("homogeneous-sphere", "HK2")
        >>> print(f"{s.density @ s.volumes / s.mass:.6f}")
        1.000000
        """
        return np.array(Mesh.plain(self.grid.edges, 0, self.problem.spherical).volumes)

    @cached_property
    def flux_factor(self) -> Array:
        """The ratio u_1/u_0 in each cell at the last time, of shape (cells,). A vacuum has 0.

        Examples
        --------
        >>> print(kershaw.solve("homogeneous-sphere", "HK4", cells=3).flux_factor.round(2))
        [0.11 0.84 0.96]
        """
        return self._over_density(self.moments[:, 1], in_vacuum=0.0)

    @cached_property
    def eddington_factor(self) -> Array:
        """The ratio u_2/u_0 in each cell at the last time, of shape (cells,). A vacuum has 1/3.

        At order one, u_2 is what the closure makes of the cell's moments. A slab's file does not
        hold that for a closure of your own, so a loaded result then raises ``ModelError``.

        Examples
        --------
        >>> print(kershaw.solve("homogeneous-sphere", "HK4", cells=3).eddington_factor.round(2))
        [0.32 0.72 0.92]
        """
        record = self.record
        if record.order > 1:
            return self._over_density(self.moments[:, 2], in_vacuum=1 / 3)
        if record.custom or record.fingerprint == record.name:
            second = self.profile.second_moments(self.grid, record.custom or closure(record.name))
            return self._over_density(second, in_vacuum=1 / 3)
        if record.saved_eddington_factor is None:
            raise ModelError(
                f"the Eddington factor needs the closure {self.model}, and a file holds no code: "
                "open it with kershaw.resume(path, model=...) in place of load"
            )
        return record.saved_eddington_factor

    def _over_density(self, moment: Array, in_vacuum: float) -> Array:
        """A moment [cell] over the density, or else the value that an isotropic state has."""
        is_vacuum = abs(self.density) < TINY
        return np.where(is_vacuum, in_vacuum, moment / np.where(is_vacuum, 1.0, self.density))

    @cached_property
    def density(self) -> Array:
        """The mean of the density u_0 over each cell at the last time, of shape (cells,)."""
        return self.record.space.density(self._model_means)

    @cached_property
    def moments(self) -> Array:
        """The means of the monomial moments at the last time, of shape (cells, N + 1)."""
        return self.moments_in("monomial")

    def moments_in(self, basis: str) -> Array:
        """Give the moments at the last time in any basis.

        Use this above order 16, where monomials lose digits that the other bases keep.

        Parameters
        ----------
        basis : {"monomial", "chebyshev", "legendre"}
            The basis.

        Returns
        -------
        ndarray, shape (cells, N + 1)
            The means of the moments over each cell.

        Raises
        ------
        MomentError
            If the basis is unknown.

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60).moments_in("legendre").shape
        (60, 3)
        """
        return np.array(self._over_full_range(self._model_means, basis_named(basis)), order="C")

    @cached_property
    def half_moments(self) -> Array:
        """The means of ∫μⁿψ dμ over [0, 1] and over [−1, 0], of shape (cells, 2, N + 1).

        Only a half-range model has them. Any other raises ``ModelError``.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> kershaw.solve(slab, "HK2").half_moments.shape
        (400, 2, 3)
        """
        if self.record.intervals == FULL:
            raise ModelError(f"{self.model} has no half moments: use HK_N or HP_N, or currents_at")
        signs = np.array([[1.0], [-1.0]]) ** np.arange(self.record.order + 1)
        halves = signs * self.record.space.split(self._model_means)
        return np.asarray(signs * rebased(halves, self.record.basis, HALF_MONOMIAL))

    def at(self, z: ArrayLike) -> Array:
        """Give the monomial moments at any points, at the last time.

        Parameters
        ----------
        z : array_like
            Points of the slab, or radii of the sphere.

        Returns
        -------
        ndarray, shape (..., N + 1)
            The moments, with the shape of ``z`` in front. The first is the density.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(s.at([0.5, 1.0])[:, 0].round(4))
        [0.6065 0.3679]
        """
        points = self._points(z)
        moments = self._over_full_range(self.profile.at(points.ravel()), MONOMIAL)
        return moments.reshape(*points.shape, self.record.order + 1)

    def currents_at(self, z: ArrayLike) -> tuple[Array, Array]:
        """Give the currents in each direction at any points, at the last time and with the beams.

        In a sphere they are per unit of area, unlike the ``rates``, and "right" is outwards.

        Parameters
        ----------
        z : array_like
            Points of the slab, or radii of the sphere.

        Returns
        -------
        right : ndarray
            The current to the right, in the shape of ``z``.
        left : ndarray
            The current to the left, which also counts as positive.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> right, left = kershaw.solve(slab, "HK4").currents_at(0.0)
        >>> print(f"{right:.3f} {left:.3f}")
        1.000 0.267
        """
        points = self._points(z)
        currents = self.profile.currents(points.ravel())
        entered = self.rates.entered_left, self.rates.entered_right
        escaped = self.rates.escaped_left, self.rates.escaped_right
        areas = self.state.mesh.area(np.array(self.problem.span))
        for side, wall in enumerate([self.problem.left, self.problem.right]):
            if wall.leak > _LEAST_LEAK and self.steps:  # the ledger knows the wall's own flux
                at_wall = points.ravel() == self.problem.span[side]
                arriving = max(escaped[side], 0.0) / areas[side] / wall.leak
                inwards, outwards = side, 1 - side  # the rows of `currents`
                currents[inwards, at_wall] = (
                    entered[side] / areas[side] + (1 - wall.leak) * arriving
                )
                currents[outwards, at_wall] = arriving
        rightward, leftward = currents.reshape(2, *points.shape)
        return rightward, leftward

    def _points(self, z: ArrayLike) -> Array:
        """A user's depths as an array, after a check that they lie in the slab or sphere."""
        problem = self.problem
        return within(z, problem.span, problem.axis, f"the {problem.geometry}")

    @cached_property
    def _model_means(self) -> Array:
        """The means [reported cell, moment] of the model's own moments."""
        return self.profile.means(self.grid)

    def _over_full_range(self, moments: Array, basis: Basis) -> Array:
        """The model's own moments, on the last axis, as those over all of [−1, 1] in a basis."""
        space = self.record.space
        if space.intervals == FULL and space.basis == basis:
            return moments
        return moments @ space.to_full(basis).T

    @property
    def times(self) -> Array:
        """The times of the snapshots, of shape (times,).

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60, snapshots=3).times)
        [0.   1.25 2.5 ]
        """
        return np.array(self.settings.snapshots[: len(self.state.snapshots)])

    @cached_property
    def snapshots(self) -> Array:
        """The monomial moments at each of ``times``, of shape (times, cells, N + 1).

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60, snapshots=[1, 2]).snapshots.shape
        (2, 60, 3)
        """
        own = np.reshape(self.state.snapshots, (-1, self.record.space.size, self.grid.cells))
        return self._over_full_range(own.transpose(0, 2, 1), MONOMIAL)

    @cached_property
    def temperature(self) -> Array:
        """The matter's temperature in each cell at the last time, of shape (cells,).

        It is that of the cell's mean energy, and NaN where the cell's centre is not in matter.

        Examples
        --------
        >>> warm = kershaw.Layer(z=(0, 1), heat_capacity=1, temperature="1 + z")
        >>> s = kershaw.solve(kershaw.Problem(final_time=1, layers=[warm]), "HP1", cells=2)
        >>> print(s.temperature.round(3))
        [1.25 1.75]
        """
        if self._saved_temperature is not None:
            return self._saved_temperature
        if not self.state.energy.size:
            return np.full(self.grid.cells, np.nan)
        return self._matter.temperature_over(self.state.energy, self.grid.edges)

    @cached_property
    def radiation_temperature(self) -> Array:
        """The T for which acT⁴ is the ``density``, of shape (cells,). A negative density gives 0.

        Examples
        --------
        >>> s = kershaw.solve("source-beam", "K2", cells=60)
        >>> np.allclose(s.radiation_temperature**4, s.density)
        True
        """
        return self._matter.radiation_temperature(self.density)

    def temperature_at(self, z: ArrayLike) -> Array:
        """Give the matter's temperature at any points, at the last time.

        Parameters
        ----------
        z : array_like
            Points of the slab, or radii of the sphere. An interface between two layers of matter
            belongs to the one on its right.

        Returns
        -------
        ndarray
            The temperatures in the shape of ``z``, and NaN where there is no matter.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Examples
        --------
        >>> warm = kershaw.Layer(z=(0, 1), heat_capacity=1, temperature="1 + z")
        >>> slab = kershaw.Problem(final_time=1, layers=[warm, kershaw.Layer(z=(1, 2))])
        >>> print(kershaw.solve(slab, "HP1", cells=4).temperature_at([0.25, 1.5]).round(3))
        [1.25  nan]
        """
        points = self._points(z)
        if not self.state.energy.size:
            return np.full(points.shape, np.nan)
        return self._matter.temperature_at(self.state.energy, points.ravel()).reshape(points.shape)

    @cached_property
    def temperature_snapshots(self) -> Array:
        """The ``temperature`` at each of ``times``, of shape (times, cells).

        Examples
        --------
        >>> warm = kershaw.Layer(z=(0, 1), sigma_a=1, heat_capacity=1, temperature=1)
        >>> slab = kershaw.Problem(final_time=1, layers=[warm])
        >>> kershaw.solve(slab, "HP1", cells=20, snapshots=3).temperature_snapshots.shape
        (3, 20)
        """
        if not self.state.temperature_snapshots:
            return np.full((len(self.times), self.grid.cells), np.nan)
        return np.array(self.state.temperature_snapshots)

    @property
    def _matter(self) -> Matter:
        return Matter(self.problem, self.state.mesh)

    @cached_property
    def realizable(self) -> bool:
        """Whether the moments of every cell are in the model's realizable set, up to rounding."""
        space = self.record.space
        test = partial(
            is_realizable, basis=space.basis.name, statistics=space.realizable_set.statistics
        )
        return bool(in_chunks(test, space.split(self._model_means)).all())
