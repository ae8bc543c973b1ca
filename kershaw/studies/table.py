"""The runs of a study, measured against its reference."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import asdict, dataclass

import numpy as np

from kershaw.display.notebook import html_table
from kershaw.errors import KershawWarning
from kershaw.files import PathLike, write_table, write_text
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.studies.geometries import AnySolution, Model, StudyGrid

EXACT = "exact"


@dataclass(frozen=True)
class Row:
    """One model's line in the table of a ``Study``.

    Attributes
    ----------
    model : str
        The model's name.
    moments : int
        The number of its moments. In x–y, they are all the unknowns of a cell, over its levels.
    l1 : float
        The integral of the density's absolute error over z, over a sphere's volume, or over x and
        y. It is NaN if the model's run or the reference's failed.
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


@dataclass(frozen=True, kw_only=True)
class ConvergenceRow(Row):
    """The line of one model on one grid in a ``ConvergenceStudy``: a ``Row`` with more fields.

    A number that is not known is NaN.

    Attributes
    ----------
    cells : int
        The number of cells. In x–y, it is the greater of those along x and y.
    l1_change, linf_change : float
        The norms of the density's change from the grid before, over the cells of that grid.
    l1_order, linf_order : float
        The observed orders, from this change and the one before it.
    cell_error : float
        Richardson's estimate of the L¹ error that the cells and steps leave, without the model's
        own. It needs a positive ``l1_order``.

    Examples
    --------
    >>> result = kershaw.study("plane-source", "P3", "exact", cells=[20, 40, 80], workers=1)
    >>> [row.cells for row in result.rows]
    [20, 40, 80]
    """

    cells: int
    l1_change: float
    linf_change: float
    l1_order: float
    linf_order: float
    cell_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Finished and failed runs. `solutions` and `failures` are by name, with the reference."""

    problem: Problem | Problem2D
    models: tuple[Model, ...]
    reference: str
    grid: StudyGrid
    reference_density: Array
    solutions: dict[str, AnySolution]
    failures: dict[str, str]

    @property
    def z(self) -> Array:
        """The centres of the cells of a slab or a sphere, of shape (cells,)."""
        if len(self.grid.shape) == 2:
            raise AttributeError('a study in x–y has no z: see grid.centres["x"] and ["y"]')
        return next(iter(self.grid.centres.values()))

    @property
    def r(self) -> Array:
        """The same as ``z``, under its name in a sphere.

        Examples
        --------
        >>> print(kershaw.study("homogeneous-sphere", "HK2", "exact", cells=3, workers=1).r)
        [0.5 1.5 2.5]
        """
        return self.z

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

    def _runs(self) -> dict[str, AnySolution]:
        """All finished runs, by the names under which their warnings are shown."""
        return self.solutions

    def _rows(self) -> list[Row]:
        return [self._row(model) for model in self.models]

    def _row(self, model: Model) -> Row:
        if model.name in self.failures:
            return Row(
                model=model.name,
                moments=self.grid.moments(model),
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
            moments=self.grid.moments(model),
            l1=self.grid.integral(error),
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
        warned = (f"Warning for {line}" for line in self.warnings)
        return [*self._explanations(), *self.grid.notes, *warned]

    def _explanations(self) -> list[str]:
        return [f"Errors of the density against {self.reference}."]

    def save_tables(self, errors: PathLike, profiles: PathLike) -> None:
        """Write the rows and the densities as two CSV files, without the plots of ``save``.

        Parameters
        ----------
        errors : str or path
            The file for the rows.
        profiles : str or path
            The file for z, the reference's density and each model's density. In x–y, it has x and
            y in place of z, and a line for each cell.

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
        """The positions, the reference's density and each model's density, by their headings."""
        centres = self.grid.centres
        columns = dict(zip(centres, np.meshgrid(*centres.values(), indexing="ij"), strict=True))
        if self.reference == EXACT or self.reference not in self.solutions:
            columns[self.reference] = self.reference_density
        reference_first = sorted(self.solutions, key=lambda name: name != self.reference)
        for name in reference_first:
            heading = f"{name} (model)" if name in columns else name  # a user's may be named "z"
            columns[heading] = self.solutions[name].density
        return {heading: values.ravel() for heading, values in columns.items()}
