"""The runs of a study, measured against its reference."""

import csv
import io
import math
from dataclasses import asdict, dataclass

from kershaw.files import PathLike, write_table, write_text
from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solving import Solution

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
        """One for each model, in the order given."""
        return [self._row(model) for model in self.models]

    @property
    def warnings(self) -> list[str]:
        """What the runs warned of, each once and after the names of its models."""
        names: dict[str, list[str]] = {}
        for name, run in self.solutions.items():
            for message in run.warnings:
                names.setdefault(message, []).append(name)
        return [f"{', '.join(models)}: {message}" for message, models in names.items()]

    def _row(self, model: Closure) -> Row:
        name, moments = model.name, model.space.size
        if name in self.failures:
            return Row(name, moments, math.nan, math.nan, math.nan, 0, self.failures[name])
        run = self.solutions[name]
        error = abs(run.density - self.reference_density)
        l1, linf = float(error.sum() * run.grid.dz), float(error.max())
        return Row(
            name, moments, l1, linf, run.seconds, run.regularised, "", "; ".join(run.warnings)
        )

    def __repr__(self) -> str:
        width = max(len(name) for name in ["model", *self.solutions, *self.failures]) + 2
        lines = [f"{'model':<{width}}moments   L1 error  Linf error    seconds"]
        lines += [
            f"{x.model:<{width}}{x.moments:>7}{x.l1:>11.3e}{x.linf:>12.3e}{x.seconds:>11.3f}"
            + "  warning" * bool(x.warnings)
            for x in self.rows
            if not x.failure
        ]
        lines += [f"{name:<{width}}failed: {cause}" for name, cause in self.failures.items()]
        lines.append(f"Errors of the density against {self.reference}.")
        return "\n".join([*lines, *(f"Warning for {line}" for line in self.warnings)])

    def save_tables(self, errors: PathLike, profiles: PathLike) -> None:
        """Write the rows and the densities as two CSV files."""
        text, rows = io.StringIO(), [asdict(row) for row in self.rows]
        csv.writer(text, lineterminator="\n").writerows([rows[0], *(x.values() for x in rows)])
        write_text(errors, text.getvalue())
        columns = {"z": self.z}
        if self.reference == EXACT or self.reference not in self.solutions:
            columns[self.reference] = self.reference_density
        for name in sorted(self.solutions, key=lambda name: name != self.reference):
            columns[f"{name} (model)" if name in columns else name] = self.solutions[name].density
        write_table(profiles, columns)
