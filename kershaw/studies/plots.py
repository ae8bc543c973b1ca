"""Plots of a study: profiles, and errors against the moments, the run time or the cells.

Each is saved under a `stem`, which is a path without its suffix, as a `sheet` says.
"""

import math
import re
import textwrap
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kershaw.display.journal import drawn, line
from kershaw.display.plots import DENSITY, printable_name
from kershaw.display.sheet import Sheet
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.studies.table import Comparison, ConvergenceRow, Row

_MOST_CURVES = 5  # in a panel, besides the reference: each then has its own colour and dash
_MOST_ORDERS = 12  # of one family among the profiles; more would fill pages
# The spikes of low orders would flatten all else, so the axis ends at this many reference peaks.
_HIGHEST_OVER_REFERENCE = 3
_FAMILIES = "K", "M", "P", "HK", "HP"  # each has the same line in every figure of errors
_MOST_MAPS = 11  # besides the reference: they fill four rows of a page
_FAINT = 1e-3  # of the peak: a map shows nothing smaller, so it does not mark that as negative
_LETTERS_PER_INCH = 13  # of a title
_MOST_CELL_TICKS = 6  # whose labels fit side by side
_GUIDE_GAP = 2  # the factor by which the line of the scheme's order lies below the errors
_LABELS = {
    "moments": "number of moments",
    "seconds": "run time in seconds",
    "cells": "number of cells",
    "l1": "$L^1$ error of the density",
    "linf": r"$L^\infty$ error of the density",
    "cell_error": "estimated $L^1$ cell error",
}


def families(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """The finished runs by the name of their model without its order, such as "K"."""
    found: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.moments):
        if not row.failure:
            found.setdefault(re.sub(r"^(H?[KMPF])\d+", r"\1", row.model), []).append(row)
    return dict(sorted(found.items()))


def draw_errors(ax: Axes, study: Comparison, x: str, y: str) -> None:
    """Draw one curve of errors for each family. `x` and `y` name fields of a row."""
    by_family = families(study.rows)
    numbered = list(dict.fromkeys([*_FAMILIES, *by_family]))
    for family, all_rows in by_family.items():
        style = line(numbered.index(family), marked=True)
        rows = _draw_curve(ax, all_rows, x, y, label=_label(family, all_rows), **style)
        if x == "seconds" and len(rows) > 1:  # that axis does not show the order
            for end, above in (rows[0], 1), (rows[-1], -1):
                ax.annotate(
                    end.model.partition("-")[0],
                    xy=(end.seconds, getattr(end, y)),
                    xytext=(0, 8 * above),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    color=style["color"],
                    fontsize="small",
                )
    _label_axes(ax, x, y)
    if x == "moments":
        if len(study.grid.shape) == 2:
            ax.set_xlabel("unknowns in a cell")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    elif ax.lines:
        ax.set_xscale("log")
        ax.margins(0.16)  # for the names
        _label_plainly(ax)


def _draw_curve(ax: Axes, rows: Iterable[Row], x: str, y: str, **style: object) -> list[Row]:
    """Draw the rows that a logarithmic axis can show, and return them."""
    shown = [row for row in rows if getattr(row, y) > 0]
    if shown:
        xs, ys = ([getattr(row, field) for row in shown] for field in (x, y))
        ax.plot(xs, ys)[0].set(**style)
    return shown


def _label_axes(ax: Axes, x: str, y: str) -> None:
    """Label a panel of errors, and give it a logarithmic scale if it has any."""
    ax.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    if ax.lines:
        ax.set_yscale("log")
        ax.grid(color="0.88", linewidth=0.5)
    else:
        ax.set_yticks([])
        ax.text(0.5, 0.5, "no error is known", ha="center", transform=ax.transAxes)


def _label_plainly(ax: Axes) -> None:
    """Label a logarithmic x axis as 0.2 and not as 2 × 10⁻¹, or neighbours would collide."""
    low, high = ax.get_xlim()
    if high < 10 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
    else:  # there are six labels at most
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _label(family: str, rows: list[Row]) -> str:
    """The name of a family's curve in the legend."""
    if len(rows) == 1:
        return rows[0].model
    return re.sub(r"^(H?[KMPF])", r"$\1_N$", family)


def errors(study: Comparison, x: str, sheet: Sheet, stem: Path) -> Figure:
    """Plot the L¹ and L∞ errors against "moments" or "seconds"."""
    with drawn(sheet, stem, 2) as panels:
        for ax, norm in zip(panels.axes, ("l1", "linf"), strict=True):
            draw_errors(ax, study, x, norm)
        panels.legend_below()
        _title(panels.figure, study, _on_cells(study))
    return panels.figure


def convergence(study: Comparison, sheet: Sheet, stem: Path) -> Figure:
    """Plot against the cells each model's whole error, and the part that the cells leave."""
    all_rows = [row for row in study.rows if isinstance(row, ConvergenceRow)]
    cells = sorted({row.cells for row in all_rows})
    ticks = cells[:: math.ceil(len(cells) / _MOST_CELL_TICKS)]
    with drawn(sheet, stem, 2) as panels:
        for ax, error in zip(panels.axes, ("l1", "cell_error"), strict=True):
            for index, model in enumerate(study.models):
                rows = [row for row in all_rows if row.model == model.name]
                _draw_curve(ax, rows, "cells", error, label=model.name, **line(index, marked=True))
            _label_axes(ax, "cells", error)
            ax.set_xscale("log")
            ax.set_xticks(ticks, [f"{count:,}" for count in ticks])
            ax.set_xticks([], minor=True)
        _draw_slope(panels.axes[1], study.grid.scheme_order)
        panels.legend_below()
        _title(panels.figure, study, f"on {cells[0]:,} to {cells[-1]:,} cells")
    return panels.figure


def _draw_slope(ax: Axes, power: int) -> None:
    """Draw a line below the errors that falls at the order of the scheme."""
    if not ax.lines:
        return
    cells, values = np.concatenate([np.asarray(curve.get_xydata()) for curve in ax.lines]).T
    constant = (values * cells**power).min() / _GUIDE_GAP
    ends = np.array([cells.min(), cells.max()])
    ax.plot(ends, constant / ends**power, color="0.45", linewidth=0.8, label=f"order {power}")


def profiles(
    study: Comparison, sheet: Sheet, stem: Path, only: Collection[str] = (), start: float = -np.inf
) -> Figure:
    """Plot the densities from the position `start` on, with the reference in each panel.

    `only` names the models to draw, which by default are all.
    """
    groups = _in_panels(row for row in study.rows if not only or row.model in only)
    axis, index_of_cut, where = _cut(study)
    shown = study.grid.centres[axis] >= start
    z = study.grid.centres[axis][shown]
    reference = study.reference_density[index_of_cut][shown]
    with drawn(sheet, stem, len(groups), sharey=True) as panels:
        for ax, names in zip(panels.axes, groups, strict=True):
            for index, name in enumerate(names, start=1):
                density = study.solutions[name].density[index_of_cut][shown]
                ax.plot(z, density, label=name, **line(index))
            ax.plot(z, reference, label=study.reference, linewidth=1, zorder=1.9, **line(0))
            ax.set(xlabel=f"${axis}${where}", xmargin=0)
        highest = _HIGHEST_OVER_REFERENCE * np.nan_to_num(study.reference_density).max()
        if 0 < highest < panels.axes[0].get_ylim()[1]:
            lowest = max(panels.axes[0].get_ylim()[0], -highest) if where else -0.02 * highest
            panels.axes[0].set_ylim(lowest, highest)  # in x–y, negative lobes are the point
        for ax in panels.axes[:: panels.across]:
            ax.set_ylabel(DENSITY)
        panels.legends_above()
        _title(panels.figure, study, _on_cells(study))
    return panels.figure


def _cut(study: Comparison) -> tuple[str, tuple[int | slice, ...], str]:
    """The line of the profiles: its axis, its index into a density, and where it lies, in words.

    In x–y, it runs along the axis with more cells, through the reference's centre of mass.
    """
    if len(study.grid.shape) == 1:
        return next(iter(study.grid.centres)), (slice(None),), ""
    nx, ny = study.grid.shape
    along, across = ("x", "y") if nx >= ny else ("y", "x")
    masses = abs(study.reference_density).sum(axis="xy".index(along))
    cell = round(np.average(np.arange(len(masses)), weights=masses if masses.sum() > 0 else None))
    index = (slice(None), cell) if along == "x" else (cell, slice(None))
    return along, index, f", at ${across}$ = {study.grid.centres[across][cell]:.3g}"


def maps(study: Comparison, sheet: Sheet, stem: Path) -> Figure:
    """Draw the densities over x and y on the scale of the reference, and negative ones in red."""
    names = [row.model for family in families(study.rows).values() for row in family]
    densities: dict[str, Array] = {study.reference: study.reference_density}
    densities |= {x: study.solutions[x].density for x in _evenly_spaced(names, _MOST_MAPS)}
    peak = next((each.max() for each in densities.values() if each.max() > 0), 1.0)
    colours = colormaps["viridis"].with_extremes(under="red")
    assert isinstance(study.problem, Problem2D)
    extent = (*study.problem.x, *study.problem.y)
    with drawn(sheet, stem, len(densities), across_page=3, sharey=True) as panels:
        for ax, (name, density) in zip(panels.axes, densities.items(), strict=True):
            scale = Normalize(-_FAINT * peak, peak)
            image = ax.imshow(density.T, colours, scale, origin="lower", extent=extent)
            image.set_interpolation("none")
            ax.set(title=name, xlabel="$x$")
        for ax in panels.axes[:: panels.across]:
            ax.set_ylabel("$y$")
        label = "density, in red if negative"
        panels.figure.colorbar(image, ax=panels.axes, label=label, extend="both", aspect=30)
        _title(panels.figure, study, _on_cells(study))
    return panels.figure


def _in_panels(rows: Iterable[Row]) -> list[list[str]]:
    """The names of the models in each panel. Those that are alone in their family share panels."""
    by_family = [[row.model for row in family] for family in families(rows).values()]
    groups = [_evenly_spaced(names, _MOST_ORDERS) for names in by_family if len(names) > 1]
    groups.append([names[0] for names in by_family if len(names) == 1])
    parts = [
        part.tolist()
        for names in groups
        if names
        for part in np.array_split(names, math.ceil(len(names) / _MOST_CURVES))
    ]
    return parts or [[]]  # the reference is drawn even if no model is


def _evenly_spaced(names: list[str], most: int) -> list[str]:
    """The models, or if they are too many, some from the first to the last."""
    indices = np.linspace(0, len(names) - 1, min(len(names), most))
    return [names[round(index)] for index in indices]


def _on_cells(study: Comparison) -> str:
    return f"on {' × '.join(f'{count:,}' for count in study.grid.shape)} cells"


def _title(figure: Figure, study: Comparison, grid: str) -> None:
    title = f"{printable_name(study.problem)} {grid}, against {study.reference}"
    letters = int(_LETTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(textwrap.fill(title, letters), parse_math=False)
