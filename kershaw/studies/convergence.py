"""A study on several grids: how the solution of each model converges as its cells are refined."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kershaw.display.notebook import html_table
from kershaw.solution import Solution
from kershaw.studies.geometries import AnySolution
from kershaw.studies.richardson import estimated_errors, observed_orders
from kershaw.studies.saving import Study
from kershaw.studies.table import ConvergenceRow as ConvergenceRow
from kershaw.studies.table import Row

if TYPE_CHECKING:
    from kershaw.display.sheet import Sheet

# Of the density's peak. Each step and each sum over cells rounds, so a change below this many
# times the number of cells tells nothing of the scheme.
_ROUNDING_PER_CELL = 1e-15
# The heading, the field of a row and the format of each column of numbers.
_COLUMNS = (
    ("cells", "cells", "d"),
    ("L1 error", "l1", ".3e"),
    ("cell error", "cell_error", ".1e"),
    ("L1 change", "l1_change", ".3e"),
    ("order", "l1_order", ".2f"),
    ("Linf change", "linf_change", ".3e"),
    ("order", "linf_order", ".2f"),
    ("seconds", "seconds", ".3f"),
)


def run_name(model: str, cells: int) -> str:
    """What a study on several grids calls one of its runs."""
    return f"{model} on {cells} cells"


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceStudy(Study):
    """A ``Study`` on several grids, as ``study`` returns it for a list of ``cells``.

    Its ``rows`` hold a ``ConvergenceRow`` for each model and grid. Its ``z``, ``reference_density``
    and ``solutions`` are those of the finest grid. Its ``failures`` are those of all grids, under
    names such as "K2 on 50 cells".

    Attributes
    ----------
    grids : dict of int to Study
        The study on each grid, by ascending numbers of cells. The reference is solved on the
        finest alone, and the others have its means. In x–y, a grid's number is the greater of its
        cells along x and y.

    Examples
    --------
    >>> result = kershaw.study("plane-source", "P3", "exact", cells=[20, 40, 80], workers=1)
    >>> result.grids[40].solutions["P3"]
    <plane-source: P3, 40 cells, t = 1>
    """

    grids: dict[int, Study]

    def _runs(self) -> dict[str, AnySolution]:
        return {
            run_name(model, cells): run
            for cells, grid in self.grids.items()
            for model, run in grid.solutions.items()
        }

    def _rows(self) -> list[Row]:
        return [row for model in self.models for row in self.rows_of(model.name)]

    def rows_of(self, model: str) -> list[ConvergenceRow]:
        """The rows of one model, from the coarsest grid to the finest.

        :meta private:
        """
        cells = list(self.grids)
        plain = [row for grid in self.grids.values() for row in grid.rows if row.model == model]
        changes = (_changes(model, *pair) for pair in pairwise(self.grids.values()))
        l1, linf = zip(*changes, strict=True)
        columns = {
            "cells": cells,
            "l1_change": [math.nan, *l1],
            "linf_change": [math.nan, *linf],
            "l1_order": observed_orders(cells, l1),
            "linf_order": observed_orders(cells, linf),
            "cell_error": estimated_errors(cells, l1),
        }
        added = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        return [ConvergenceRow(**asdict(x), **more) for x, more in zip(plain, added, strict=True)]

    def _draw(self, sheet: Sheet, folder: Path) -> None:
        from kershaw.studies import plots

        self.grids[max(self.grids)]._draw(sheet, folder)
        plots.convergence(self, sheet, folder / "error_vs_cells")

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([model.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for model, *numbers in table
        ]
        return "\n".join([*lines, *self._failure_notes(), *self._notes()])

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        header = [heading.replace("Linf", "L∞") for heading in header]
        return html_table(rows, header, notes=[*self._failure_notes(), *self._notes()])

    def _table(self) -> list[list[str]]:
        """The headings, and then the entries of each finished run."""
        table = [["model", *(heading for heading, _, _ in _COLUMNS)]]
        for row in self.rows:
            if not row.failure:
                entries = (_entry(getattr(row, field), style) for _, field, style in _COLUMNS)
                table.append([row.model, *entries])
        return table

    def _explanations(self) -> list[str]:
        notes = [
            f"L1 error: of the density against {self.reference} on {max(self.grids)} cells.",
            "Changes, orders and the estimated cell error: of each model against itself.",
        ]
        if len(self.grids) < 3:
            notes.append("An order needs three grids.")
        shapes = np.array([each.grid.shape for each in self.grids.values()])
        if (shapes[1:] % shapes[:-1]).any():
            notes.append("The grids do not nest, so the orders hold only if the density is smooth.")

        unrefined, unsettled = [], []
        for model in (each.name for each in self.models):
            runs = [x.solutions[model] for x in self.grids.values() if model in x.solutions]
            if not all(_is_refined(*pair) for pair in pairwise(runs)):
                unrefined.append(model)
            if self.rows_of(model)[-1].l1_order <= 0:
                unsettled.append(model)
        if unrefined:
            notes.append(
                f"No order for {', '.join(unrefined)} where the solver's cells stay the same: "
                "a direct steady solve chooses its own, and so does a layer that sets them."
            )
        if unsettled:
            notes.append(f"No convergence is seen for {', '.join(unsettled)} on these grids.")
        return notes


def joined(grids: dict[int, Study]) -> ConvergenceStudy:
    """One study from those on each grid, which are by ascending numbers of cells."""
    failures = {
        run_name(model, cells): cause
        for cells, grid in grids.items()
        for model, cause in grid.failures.items()
    }
    return ConvergenceStudy(**{**vars(grids[max(grids)]), "failures": failures}, grids=grids)


def _entry(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _is_refined(coarser: AnySolution, finer: AnySolution) -> bool:
    """Whether the solver had more cells, and did not just report on more, as it may in a slab."""
    if isinstance(coarser, Solution) and isinstance(finer, Solution):
        return finer.state.mesh.cells > coarser.state.mesh.cells
    return True


def _changes(model: str, coarser: Study, finer: Study) -> tuple[float, float]:
    """The L¹ and L∞ norms of the change of a model's density. They are zero if it is rounding."""
    before, after = coarser.solutions.get(model), finer.solutions.get(model)
    if before is None or after is None or not _is_refined(before, after):
        return math.nan, math.nan
    change = abs(before.density - coarser.grid.coarsened(after.density))
    if change.max() <= _ROUNDING_PER_CELL * max(finer.grid.shape) * np.abs(after.density).max():
        return 0.0, 0.0
    return coarser.grid.integral(change), float(change.max())
