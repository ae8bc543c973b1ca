"""The runs of a study, measured against its reference."""

import csv
import io
import math
from dataclasses import asdict, dataclass

from kershaw.errors import KershawWarning
from kershaw.files import PathLike, write_table, write_text
from kershaw.solution import Solution
from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem

EXACT = "exact"


@dataclass(frozen=True)
class Row:
    """The errors of one model's density. They are NaN if its run or the reference failed."""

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
        """The table of errors, with one row for each model in the order given."""
        return [self._row(model) for model in self.models]

    @property
    def warnings(self) -> list[str]:
        """What the runs warned of, each once and after the names of its models."""
        return [str(warning) for warning in self.named_warnings()]

    def named_warnings(self) -> list[KershawWarning]:
        """The same warnings as instances of their classes."""
        models: dict[tuple[type[KershawWarning], str], list[str]] = {}
        for name, run in self.solutions.items():
            for warning in run.state.warnings:
                models.setdefault((type(warning), str(warning)), []).append(name)
        return [kind(f"{', '.join(names)}: {text}") for (kind, text), names in models.items()]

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
        lines.append(f"Errors of the density against {self.reference}.")
        return "\n".join([*lines, *(f"Warning for {line}" for line in self.warnings)])

    def save_tables(self, errors: PathLike, profiles: PathLike) -> None:
        """Write the rows and the densities as two CSV files."""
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
