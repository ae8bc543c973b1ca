"""The solution that users get in x–y: a result, with its files, its plot and its verification."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kershaw.display.notebook import html_table
from kershaw.files import PathLike
from kershaw.solver.result.summary import in_columns
from kershaw.solver.xy import dataset
from kershaw.solver.xy.result import Result2D
from kershaw.solver.xy.summary import lines_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from kershaw.accuracy.xy import Verification2D


class Solution2D(Result2D):
    """A solved problem in x–y, as ``solve``, ``resume`` and ``load`` return it.

    Arrays such as ``density`` hold means over the cells, in the order [ix, iy]. The mass and the
    ledgers count per unit of length in z. In a notebook, a solution shows its summary as a table.

    Attributes
    ----------
    problem : Problem2D
        The problem that was solved.
    model : str
        The name of the closure.
    settings : Settings2D
        The settings of the run: ``cells``, ``levels``, ``cfl``, ``snapshots`` and ``filter``.
    seconds : float
        The time that the run took, without compilation.
    regions : dict of str to RegionFigures
        For each name of a region, its ``area``, ``mean_density``, ``absorption_rate`` and what it
        has ``absorbed``.
    estimated_error : float
        The greatest relative error of the mass, the losses and the figures by region. It is NaN
        unless the run was checked, and also if the check found the error to be unknown.
    estimated_density_error : float
        The relative error of the density in the L¹ norm, or NaN likewise.

    Examples
    --------
    A lamp of area 1/4 emits one particle per unit of area and time.

    >>> lamp = dict(name="lamp", x=(0.5, 1), y=(0.25, 0.75), source=0.5)
    >>> room = kershaw.Problem2D(x=(0, 2), y=(0, 1), final_time=1, regions=[lamp])
    >>> s = kershaw.solve(room, "K1", cells=16, snapshots=[0.5])
    >>> s.model, s.time, s.finished, s.steps, s.warnings
    ('K1', 1.0, True, 36, ())
    >>> s.x.shape, s.y.shape, s.density.shape, s.current.shape
    ((16,), (8,), (16, 8), (16, 8, 2))
    >>> print(s.times, s.snapshots.shape)
    [0.5] (1, 16, 8)
    >>> print(f"{s.rates.emitted:.3f} {s.mass + s.totals.losses:.3f} {s.regions['lamp'].area:.3f}")
    0.250 0.250 0.250
    >>> s.mass_balance < 1e-12, s.realizable, s.regularised
    (True, True, 0)
    """

    def _repr_html_(self) -> str:
        return html_table(lines_of(self).items(), notes=[f"Warning: {x}" for x in self.warnings])

    def summary(self) -> str:
        """Sum up the run: its grid, its mass balance, what escaped by side, and its regions.

        Returns
        -------
        str
            The text that ``kershaw run`` prints.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1, name="box")
        >>> print(kershaw.solve(box, "K1", cells=10).summary())
        problem            box
        model              K1
        grid               10 x 10 cells, 3 levels, ... steps
        ...
        """
        return in_columns(lines_of(self))

    def save(self, path: PathLike) -> None:
        """Write the solution to a file, whose suffix chooses the format.

        Parameters
        ----------
        path : str or path
            A .nc file holds all of it, for ``load``, ``resume`` or any reader of NetCDF. A .csv
            file holds the density and the current of each cell at the last time.

        Raises
        ------
        FileError
            If the suffix is another, or the file cannot be written.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
        >>> kershaw.solve(box, "K1", cells=10).save("box.csv")
        >>> np.genfromtxt("box.csv", delimiter=",", names=True).dtype.names
        ('x', 'y', 'density', 'current_x', 'current_y')
        """
        dataset.write(self, path)

    def to_xarray(self) -> xarray.Dataset:
        """Give the solution as labelled arrays, for analysis with xarray.

        Returns
        -------
        xarray.Dataset
            The dataset that a .nc file holds.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
        >>> kershaw.solve(box, "K1", cells=10).to_xarray()["density"].dims
        ('x', 'y')
        """
        return dataset.to_dataset(self)

    def verify(self) -> Verification2D:
        """Estimate the errors, from runs with the order, the levels and the cells halved.

        Where there is no room to halve one twice, it is doubled instead.

        Returns
        -------
        Verification2D
            The errors, and the part that each of the three leaves.

        Raises
        ------
        KershawError
            For an unfinished steady run, or a loaded result that lacks a callable.

        Warns
        -----
        ConvergenceWarning
            If an error is not known.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
        >>> kershaw.solve(box, "K2", cells=16).verify().runs["cells"]
        '4x4, 8x8, 16x16'
        """
        from kershaw.accuracy.xy import verified

        return verified(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the density on a linear and on a logarithmic scale, with the regions outlined.

        Cells with a negative density are red on the logarithmic scale.

        Parameters
        ----------
        path : str or path, optional
            A picture to save, such as a .png file.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
        >>> figure = kershaw.solve(box, "K1", cells=10).plot("box.png")
        """
        from kershaw.display import maps

        return maps.density(self, path)
