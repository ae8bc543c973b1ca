"""The study that users get: its table, with the means to save it and its plots."""

from collections.abc import Iterable
from pathlib import Path

from kershaw.display.sheet import Sheet
from kershaw.files import PathLike, writable_folder
from kershaw.studies.table import Comparison


class Study(Comparison):
    """The errors and run times of several models on one problem, as ``study`` returns them.

    It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    problem : Problem or Problem2D
        The problem that was solved.
    models : tuple of Closure or of Closure2D
        The models that were compared, in the order given.
    reference : str
        The name of the reference model, or "exact".
    grid : object
        The cells. Its ``centres`` is a dict with those along "z" or "r", or along "x" and "y".
    reference_density : ndarray, shape (cells,) or (nx, ny)
        The density against which errors are measured. It is NaN if the reference's run failed.
    solutions : dict of str to Solution or to Solution2D
        The finished runs by their models' names, with that of the reference.
    failures : dict of str to str
        The cause of each failed run, by its model's name.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as pool:
    ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
    >>> result.solutions["K2"], result.failures
    (<plane-source: K2, 60 cells, t = 1>, {})
    >>> result.z.shape
    (60,)
    """

    def save(
        self,
        output: PathLike,
        *,
        figure_format: str | Iterable[str] = "png",
        figure_width: str = "page",
    ) -> None:
        """Write the study's tables and plots into a folder.

        The files are errors.csv, profiles.csv, profiles.png, error_vs_moments.png and
        error_vs_time.png. A study on several grids adds error_vs_cells.png. One in x–y adds
        maps.png, and its profiles.png shows a cut through the rectangle.

        Parameters
        ----------
        output : str or path
            The folder, which is made if it is missing.
        figure_format : str or iterable of str
            "png", "pdf" or "svg", or several, such as "pdf,png".
        figure_width : {"page", "column"}
            The width at which a journal prints the figures: 7 inches, or 3.4.

        Raises
        ------
        FileError
            If a file cannot be written.
        SettingsError
            If the format or the width is unknown.

        Examples
        --------
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as pool:
        ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
        >>> result.save("study", figure_format="pdf", figure_width="column")
        """
        sheet = Sheet.of(figure_format, figure_width)
        folder = writable_folder(output)
        self.save_tables(folder / "errors.csv", folder / "profiles.csv")
        self._draw(sheet, folder)

    def _draw(self, sheet: Sheet, folder: Path) -> None:
        from kershaw.studies import plots

        plots.profiles(self, sheet, folder / "profiles")
        if len(self.grid.shape) == 2:
            plots.maps(self, sheet, folder / "maps")
        plots.errors(self, "moments", sheet, folder / "error_vs_moments")
        plots.errors(self, "seconds", sheet, folder / "error_vs_time")
