"""The solution that users get: a result, with its radiance, files, plots and verification."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.accuracy.verifying import Verification, verified
from kershaw.display.notebook import html_table
from kershaw.errors import ModelWarning, SettingsError
from kershaw.files import PathLike
from kershaw.runs.blas import one_blas_thread
from kershaw.solver.moments.basis import Array
from kershaw.solver.radiance.heating import absorption_rate
from kershaw.solver.radiance.solving import Radiance
from kershaw.solver.radiance.uncollided import beam_currents
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.summary import in_columns, lines_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_COSINE_ROUNDING = 1e-12  # by which a computed cosine, such as the last of a range, may exceed one


class Solution(Result):
    """A solved problem, as ``solve``, ``resume`` and ``load`` return it.

    Arrays such as ``density`` hold means over equal cells at the last time. Methods such as ``at``
    give values at any points. All times are in the unit of the problem's ``speed``. In a notebook,
    a solution shows its summary as a table.

    Attributes
    ----------
    problem : Problem
        The problem that was solved.
    settings : Settings
        The settings of the run, such as ``cells``, ``cfl``, ``scheme_order`` and ``accuracy``.
    seconds : float
        The time that the run took, without compilation. It includes the runs on coarser cells, and
        with "auto" the whole search.
    estimated_error : float
        The relative error of what escapes and is absorbed, and of the matter's energy. It is NaN
        unless the model was chosen by "auto" or checked, and also if that error is unknown.
    estimated_density_error : float
        The error of the density over its peak, or NaN likewise.
    estimated_cell_error : float
        The part of the error that the solver's own cells and steps leave in a run in time. It is
        NaN for a steady run, and if ``cells`` was given.
    unjudged : tuple of (float, float)
        The spans of time in which the estimates may not hold, since fronts pass there. Only a run
        that starts with particles, or whose supply jumps, has any.

    Examples
    --------
    >>> s = kershaw.solve("source-beam", "K2", cells=60)
    >>> s.model, s.time, s.finished, s.steps
    ('K2', 2.5, True, 56)
    >>> s.z.shape, s.density.shape, s.moments.shape
    ((60,), (60,), (60, 3))
    >>> s.realizable, s.regularised, s.warnings
    (True, 0, ())
    """

    def _repr_html_(self) -> str:
        return html_table(self.figures().items(), notes=[f"Warning: {x}" for x in self.warnings])

    def summary(self) -> str:
        """Sum up the run: its grid, its mass balance, its currents and its errors.

        Returns
        -------
        str
            The text that ``kershaw run`` prints.

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60).summary())
        problem            source-beam
        model              K2
        grid               60 cells, 56 steps, scheme order 1
        ...
        """
        return in_columns(self.figures())

    def figures(self) -> dict[str, str]:
        """The lines of the summary, by their names.

        :meta private:
        """
        return lines_of(self)

    def radiance(self, z: ArrayLike, mu: ArrayLike) -> Array:
        """Give the steady ψ(z, μ) at any depth and in any direction, for any model.

        The uncollided beams are δ functions in μ, and are left out. The radiance needs a higher
        order than the currents, and ``accuracy`` does not cover it. Compare two orders to see its
        error.

        Parameters
        ----------
        z : array_like
            Points of the slab.
        mu : array_like
            Cosines to the z axis, from −1 to 1. They are broadcast against ``z``. ψ can jump at μ =
            0, so 0.0 gives its limit from above and -0.0 that from below.

        Returns
        -------
        ndarray
            ψ per unit of μ, in the broadcast shape. That is 2π times the azimuthal mean of an
            intensity per steradian.

        Raises
        ------
        KershawError
            For a run in time, an unfinished run, Laplace–Beltrami scattering, a closed void,
            matter, or a loaded result that lacks a callable.

        Warns
        -----
        ModelWarning
            If a kernel is so peaked that the radiance may be more than 10 % off in some direction.

        Examples
        --------
        A source in an absorber gives ψ = 1 − exp(−z/μ).

        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1, source=1)
        >>> s = kershaw.solve(kershaw.Problem(final_time="steady", layers=[layer]), "HK2")
        >>> print(s.radiance(1.0, [0.5, 1.0]).round(3))
        [0.865 0.632]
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
        """Give the currents of the uncollided beams at the last time.

        What ``currents_at`` gives beyond them is diffuse.

        Parameters
        ----------
        z : array_like
            Points of the slab.

        Returns
        -------
        right : ndarray
            The current to the right, in the shape of ``z``.
        left : ndarray
            The current to the left.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Warns
        -----
        ModelWarning
            If a beam is left out. That is one which went through the closure, in a run in time,
            with matter or with Laplace–Beltrami scattering.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> right, left = s.beams_at([0.0, 1.0])
        >>> print(right.round(4))
        [1.     0.3679]
        """
        points = self._points(z)
        rightward, leftward = beam_currents(self, points.ravel()).reshape(2, *points.shape)
        return rightward, leftward

    def absorption_at(self, z: ArrayLike) -> Array:
        """Give the heating rate σ_a u_0 at the last time, beams included.

        Parameters
        ----------
        z : array_like
            Points of the slab. An interface belongs to the layer on its right.

        Returns
        -------
        ndarray
            What is absorbed per unit of volume and time, in the shape of ``z``.

        Raises
        ------
        SettingsError
            If a point is outside the slab, or in a layer of matter, which also emits.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(s.absorption_at([0.0, 1.0]).round(4))
        [1.     0.3679]
        """
        points = self._points(z)
        return absorption_rate(self, points.ravel()).reshape(points.shape)

    @cached_property
    def _radiance(self) -> Radiance:
        return Radiance(self)

    def save(self, path: PathLike) -> None:
        """Write the solution to a file, whose suffix chooses the format.

        Parameters
        ----------
        path : str or path
            A .nc file holds all of it, for ``load``, ``resume`` or any reader of NetCDF. A .csv
            file holds z or r and the monomial moments at the last time, and with matter the two
            temperatures.

        Raises
        ------
        FileError
            If the suffix is another, or the file cannot be written.

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60).save("beam.csv")
        >>> np.genfromtxt("beam.csv", delimiter=",", names=True).dtype.names
        ('z', 'u0', 'u1', 'u2')
        """
        storage.write(self, path)

    def to_xarray(self) -> xarray.Dataset:
        """Give the solution as labelled arrays, for analysis with xarray.

        Returns
        -------
        xarray.Dataset
            The dataset that a .nc file holds.

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60).to_xarray()["moments"].dims
        ('z', 'moment')
        """
        return dataset.to_dataset(self)

    def verify(self) -> Verification:
        """Measure the errors against a converged solution of the transport equation itself.

        References of rising order are solved until they are within a quarter of the run's
        ``accuracy``.

        Returns
        -------
        Verification
            The errors of the reflectance, the transmittance and the density.

        Raises
        ------
        SettingsError
            For an unfinished steady run, or a run in time that began from another solution.

        Warns
        -----
        ConvergenceWarning
            If the references have not converged, so that the errors are rough.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> kershaw.solve(slab, "HK2").verify().density < 0.01
        True
        """
        return verified(self)

    def plot(self, path: PathLike | None = None, ax: Any = None) -> Figure:
        """Plot the density over z, at the last time and at up to six snapshots.

        Unless ``ax`` is given, a second panel shows the temperatures if there is matter, or else
        in a sphere the flux factor and the Eddington factor.

        Parameters
        ----------
        path : str or path, optional
            A picture to save, such as a .png file.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> figure = kershaw.solve("source-beam", "K2", cells=60, snapshots=[1, 2]).plot()
        >>> len(figure.axes[0].get_legend().texts)
        3
        """
        from kershaw.display import plots

        return plots.profile(self, path, ax)

    def plot_history(self, path: PathLike | None = None, ax: Any = None) -> Figure:
        """Draw the density over z and t in colours, from the snapshots.

        With matter, a second panel shows its temperature, unless ``ax`` is given.

        Parameters
        ----------
        path : str or path, optional
            A picture to save, such as a .png file.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        SettingsError
            If the run has fewer than two snapshots.

        Examples
        --------
        >>> figure = kershaw.solve("source-beam", "K2", cells=60, snapshots=20).plot_history()
        """
        from kershaw.display import plots

        return plots.history(self, path, ax)

    def plot_currents(self, path: PathLike | None = None) -> Figure | None:
        """Plot what enters and escapes over t, on a linear and on a logarithmic scale.

        Parameters
        ----------
        path : str or path, optional
            A picture to save, or a .csv file for all the fields of ``rates_at``.

        Returns
        -------
        matplotlib.figure.Figure or None
            The figure, unless a .csv file was written.

        Raises
        ------
        KershawError
            If the run has no curves over time, as in ``rates_at``.

        Examples
        --------
        >>> figure = kershaw.solve("source-beam", "K2", cells=60).plot_currents()
        """
        from kershaw.display import plots

        return plots.currents(self, path)

    def plot_radiance(self, path: PathLike | None = None) -> Figure | None:
        """Draw the steady radiance over z and μ, and what leaves each wall over μ.

        Parameters
        ----------
        path : str or path, optional
            A picture to save, or a .csv file for the values themselves.

        Returns
        -------
        matplotlib.figure.Figure or None
            The figure, unless a .csv file was written.

        Raises
        ------
        KershawError
            If the run has no ``radiance``.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> figure = kershaw.solve(slab, "HK4").plot_radiance()
        """
        from kershaw.display import plots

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
