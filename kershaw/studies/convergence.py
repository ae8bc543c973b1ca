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
from kershaw.studies.richardson import coarsened, estimated_errors, observed_orders
from kershaw.studies.table import Row, Study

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


@dataclass(frozen=True, kw_only=True)
class ConvergenceRow(Row):
    """The line of one model on one grid in a ``ConvergenceStudy``: a ``Row`` with more fields.

    A number that is not known is NaN.

    Attributes
    ----------
    cells : int
        The number of cells.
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
        finest alone, and the others have its means.

    Examples
    --------
    >>> result = kershaw.study("plane-source", "P3", "exact", cells=[20, 40, 80], workers=1)
    >>> result.grids[40].solutions["P3"]
    <plane-source: P3, 40 cells, t = 1>
    """

    grids: dict[int, Study]

    def _runs(self) -> dict[str, Solution]:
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
        runs = [grid.solutions.get(model) for grid in self.grids.values()]
        l1, linf = zip(*(_changes(*pair) for pair in pairwise(runs)), strict=True)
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
        if any(finer % coarser for coarser, finer in pairwise(self.grids)):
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


def _is_refined(coarser: Solution, finer: Solution) -> bool:
    """Whether the solver had more cells, and did not just report on more."""
    return finer.state.mesh.cells > coarser.state.mesh.cells


def _changes(coarser: Solution | None, finer: Solution | None) -> tuple[float, float]:
    """The L¹ and L∞ norms of the density's change. They are zero if it is mere rounding."""
    if coarser is None or finer is None or not _is_refined(coarser, finer):
        return math.nan, math.nan
    change = abs(coarser.density - coarsened(finer.density, coarser.grid.cells))
    if change.max() <= _ROUNDING_PER_CELL * finer.grid.cells * np.abs(finer.density).max():
        return 0.0, 0.0
    return float(change.sum() * coarser.grid.dz), float(change.max())
