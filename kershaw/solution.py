"""The solution that users get: a result, with its radiance, files, plots and verification."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.blas import one_blas_thread
from kershaw.errors import ModelWarning, SettingsError
from kershaw.files import PathLike
from kershaw.solver.moments.basis import Array
from kershaw.solver.radiance.heating import absorption_rate
from kershaw.solver.radiance.solving import Radiance
from kershaw.solver.radiance.uncollided import beam_currents
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.diagnostics import Result
from kershaw.verifying import Verification, verified

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_COSINE_ROUNDING = 1e-12  # by which a computed cosine, such as the last of a range, may exceed one


class Solution(Result):
    """The result of `solve`."""

    def radiance(self, z: ArrayLike, mu: ArrayLike) -> Array:
        """The steady ψ(z, μ) of all but the uncollided beams.

        Parameters
        ----------
        z : array_like
            Points of the slab.
        mu : array_like
            Cosines to the z axis, from −1 to 1. They are broadcast against `z`. ψ can jump at
            μ = 0, so 0.0 gives its limit from above and -0.0 that from below.

        Returns
        -------
        ndarray
            ψ per unit of μ, in the broadcast shape. Its integral over μ is a density.

        Raises
        ------
        KershawError
            For a run in time, an unfinished run, Laplace–Beltrami scattering, or a loaded result
            that lacks a callable.

        Warns
        -----
        ModelWarning
            If a kernel is too peaked for the model's moments.
        """
        points, cosines = self._points(z), _cosines(mu)
        try:
            points, cosines = np.broadcast_arrays(points, cosines)
        except ValueError:
            raise SettingsError(
                f"z of shape {points.shape} and mu of shape {cosines.shape} do not broadcast: "
                "for all pairs, pass z[:, None] and mu"
            ) from None
        with one_blas_thread():
            psi = self._radiance.at(points.ravel(), cosines.ravel())
        if self._radiance.warning:
            warnings.warn(self._radiance.warning, ModelWarning, stacklevel=2)
        return psi.reshape(points.shape)

    def beams_at(self, z: ArrayLike) -> tuple[Array, Array]:
        """The currents of the uncollided beams at the last time.

        Parameters
        ----------
        z : array_like
            Points of the slab.

        Returns
        -------
        right, left : ndarray
            The currents to the right and to the left, in the shape of `z`. What `currents_at`
            gives beyond them is diffuse.
        """
        points = self._points(z)
        rightward, leftward = beam_currents(self, points.ravel()).reshape(2, *points.shape)
        return rightward, leftward

    def absorption_at(self, z: ArrayLike) -> Array:
        """The heating rate σ_a u_0 at the last time, beams included.

        Parameters
        ----------
        z : array_like
            Points of the slab. An interface belongs to the layer on its right.

        Returns
        -------
        ndarray
            What is absorbed per unit of length and time, in the shape of `z`.
        """
        points = self._points(z)
        return absorption_rate(self, points.ravel()).reshape(points.shape)

    @cached_property
    def _radiance(self) -> Radiance:
        return Radiance(self)

    def save(self, path: PathLike) -> None:
        """Write a .nc file that `load` reads, or a .csv file of the moments."""
        storage.write(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """The dataset that a .nc file holds."""
        return dataset.to_dataset(self)

    def verify(self) -> Verification:
        """Its errors against a converged solution of the transport equation itself."""
        return verified(self)

    def plot(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density at the last time and at up to six snapshots. With a path, it is saved."""
        from kershaw import plots

        return plots.profile(self, path, ax)

    def plot_history(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density over z and t, from the snapshots."""
        from kershaw import plots

        return plots.history(self, path, ax)

    def plot_currents(self, path: PathLike | None = None) -> "Figure | None":
        """What enters and escapes over t, on a linear and on a logarithmic scale.

        Parameters
        ----------
        path : path, optional
            A picture to save, or a .csv file for all the fields of `rates_at`.

        Returns
        -------
        Figure or None
            The figure, unless a .csv file was written.
        """
        from kershaw import plots

        return plots.currents(self, path)

    def plot_radiance(self, path: PathLike | None = None) -> "Figure | None":
        """The radiance over z and μ, and what leaves each wall over μ.

        Parameters
        ----------
        path : path, optional
            A picture to save, or a .csv file for the values themselves.

        Returns
        -------
        Figure or None
            The figure, unless a .csv file was written.
        """
        from kershaw import plots

        return plots.radiance(self, self.radiance, path)


def _cosines(mu: ArrayLike) -> Array:
    """A user's cosines as an array, after a check that they lie from −1 to 1."""
    try:
        cosines = np.asarray(mu).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise SettingsError("mu must be a real number, or an array of them") from None
    outside = cosines[~(abs(cosines) <= 1 + _COSINE_ROUNDING)]
    if outside.size:
        raise SettingsError(f"mu = {outside[0]} is not a cosine: it must be from −1 to 1")
    return np.asarray(np.clip(cosines, -1, 1))
