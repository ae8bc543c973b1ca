"""The runs of a study, measured against its reference."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from kershaw.display.notebook import html_table
from kershaw.display.sheet import Sheet
from kershaw.errors import KershawWarning
from kershaw.files import PathLike, writable_folder, write_table, write_text
from kershaw.solution import Solution
from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem

EXACT = "exact"


@dataclass(frozen=True)
class Row:
    """One model's line in the table of a ``Study``.

    Attributes
    ----------
    model : str
        The model's name.
    moments : int
        The number of its moments.
    l1 : float
        The integral over z of the density's absolute error. It is NaN if the model's run or the
        reference's failed.
    linf : float
        The greatest absolute error of the density in any cell, or NaN likewise.
    seconds : float
        The run's time, without compilation.
    regularised : int
        How often a state had to be blended with the isotropic one.
    failure : str
        Why the run failed. It is empty if it did not.
    warnings : str
        What the run warned of, joined by semicolons.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as pool:
    ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
    >>> row = result.rows[0]
    >>> row.model, row.moments, row.failure
    ('K2', 3, '')
    """

    model: str
    moments: int
    l1: float
    linf: float
    seconds: float
    regularised: int
    failure: str
    warnings: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Finished and failed runs. `solutions` and `failures` are by name, with the reference."""

    problem: Problem
    models: tuple[Closure, ...]
    reference: str
    z: Array
    reference_density: Array
    solutions: dict[str, Solution]
    failures: dict[str, str]

    @property
    def rows(self) -> list[Row]:
        """The table of errors, as a list with a ``Row`` for each model in the order given.

        Examples
        --------
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as pool:
        ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
        >>> [row.model for row in result.rows]
        ['K2', 'P3']
        """
        return self._rows()

    @property
    def warnings(self) -> list[str]:
        """What the runs warned of, as a list with each text once, after the names of its models.

        Examples
        --------
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as pool:
        ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
        >>> result.warnings
        []
        """
        return [str(warning) for warning in self.named_warnings()]

    def named_warnings(self) -> list[KershawWarning]:
        """The same warnings as instances of their classes.

        :meta private:
        """
        models: dict[tuple[type[KershawWarning], str], list[str]] = {}
        for name, run in self._runs().items():
            for warning in run.state.warnings:
                models.setdefault((type(warning), str(warning)), []).append(name)
        return [kind(f"{', '.join(names)}: {text}") for (kind, text), names in models.items()]

    def _runs(self) -> dict[str, Solution]:
        """All finished runs, by the names under which their warnings are shown."""
        return self.solutions

    def _rows(self) -> list[Row]:
        return [self._row(model) for model in self.models]

    def _row(self, model: Closure) -> Row:
        if model.name in self.failures:
            return Row(
                model=model.name,
                moments=model.space.size,
                l1=math.nan,
                linf=math.nan,
                seconds=math.nan,
                regularised=0,
                failure=self.failures[model.name],
            )
        run = self.solutions[model.name]
        error = abs(run.density - self.reference_density)
        return Row(
            model=model.name,
            moments=model.space.size,
            l1=float(error.sum() * run.grid.dz),
            linf=float(error.max()),
            seconds=run.seconds,
            regularised=run.regularised,
            failure="",
            warnings="; ".join(run.warnings),
        )

    def __repr__(self) -> str:
        width = max(len(name) for name in ["model", *self.solutions, *self.failures]) + 2
        lines = [f"{'model':<{width}}moments   L1 error  Linf error    seconds"]
        for row in self.rows:
            if not row.failure:
                numbers = f"{row.moments:>7}{row.l1:>11.3e}{row.linf:>12.3e}{row.seconds:>11.3f}"
                mark = "  warning" if row.warnings else ""
                lines.append(f"{row.model:<{width}}{numbers}{mark}")
        lines += [f"{name:<{width}}failed: {cause}" for name, cause in self.failures.items()]
        return "\n".join([*lines, *self._notes()])

    def _repr_html_(self) -> str:
        header = ("model", "moments", "L1 error", "L∞ error", "seconds")
        rows = [
            (row.model, str(row.moments), f"{row.l1:.3e}", f"{row.linf:.3e}", f"{row.seconds:.3f}")
            for row in self.rows
            if not row.failure
        ]
        return html_table(rows, header, notes=[*self._failure_notes(), *self._notes()])

    def _failure_notes(self) -> list[str]:
        return [f"{name} failed: {cause}" for name, cause in self.failures.items()]

    def _notes(self) -> list[str]:
        """The lines below the table: what its numbers are, and the warnings."""
        return [*self._explanations(), *(f"Warning for {line}" for line in self.warnings)]

    def _explanations(self) -> list[str]:
        return [f"Errors of the density against {self.reference}."]

    def save_tables(self, errors: PathLike, profiles: PathLike) -> None:
        """Write the rows and the densities as two CSV files, without the plots of ``save``.

        Parameters
        ----------
        errors : str or path
            The file for the rows.
        profiles : str or path
            The file for z, the reference's density and each model's density.

        Raises
        ------
        FileError
            If a file cannot be written.

        Examples
        --------
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as pool:
        ...     result = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
        >>> result.save_tables("errors.csv", "profiles.csv")
        >>> np.genfromtxt("profiles.csv", delimiter=",", names=True).dtype.names
        ('z', 'exact', 'K2', 'P3')
        """
        write_text(errors, self._rows_as_csv())
        write_table(profiles, self._profile_columns())

    def _rows_as_csv(self) -> str:
        rows = [asdict(row) for row in self.rows]
        text = io.StringIO()
        writer = csv.DictWriter(text, fieldnames=list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def _profile_columns(self) -> dict[str, Array]:
        """The columns z, the reference's density and each model's density, by their headings."""
        columns = {"z": self.z}
        if self.reference == EXACT or self.reference not in self.solutions:
            columns[self.reference] = self.reference_density
        reference_first = sorted(self.solutions, key=lambda name: name != self.reference)
        for name in reference_first:
            heading = f"{name} (model)" if name in columns else name  # a user's may be named "z"
            columns[heading] = self.solutions[name].density
        return columns


class Study(Comparison):
    """The errors and run times of several models on one problem, as ``study`` returns them.

    It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    problem : Problem
        The problem that was solved.
    models : tuple of Closure
        The models that were compared, in the order given.
    reference : str
        The name of the reference model, or "exact".
    z : ndarray, shape (cells,)
        The centres of the cells.
    reference_density : ndarray, shape (cells,)
        The density against which errors are measured. It is NaN if the reference's run failed.
    solutions : dict of str to Solution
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
        error_vs_time.png. A study on several grids adds error_vs_cells.png.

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
        plots.errors(self, "moments", sheet, folder / "error_vs_moments")
        plots.errors(self, "seconds", sheet, folder / "error_vs_time")
