"""Plots of a study: profiles, and errors against the number of moments or the run time."""

import re
from collections.abc import Collection, Iterable

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kershaw.display.plots import DENSITY, LONGEST_NAME, panels, save
from kershaw.files import PathLike
from kershaw.solver.moments.basis import Indices
from kershaw.studies.table import Comparison, Row

# More curves in a panel, or more panels in a row, could not be told apart.
_MOST_CURVES = 6
_MOST_PANELS = 6
# The spikes of low orders would flatten all else, so the axis ends at this many reference peaks.
_HIGHEST_OVER_REFERENCE = 3
# The colour and marker of each built-in family.
_STYLES = {
    "K": ("C0", "o"),
    "M": ("C1", "s"),
    "P": ("C2", "^"),
    "HK": ("C9", "o"),
    "HP": ("C8", "^"),
}
_LABELS = {
    "moments": "number of moments",
    "seconds": "run time in seconds",
    "l1": "$L^1$ error of the density",
    "linf": r"$L^\infty$ error of the density",
}


def families(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """The finished runs by the name of their model without its order, such as "K"."""
    found: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.moments):
        if not row.failure:
            found.setdefault(re.sub(r"^(H?[KMP])\d+", r"\1", row.model), []).append(row)
    return dict(sorted(found.items()))


def draw_errors(ax: Axes, study: Comparison, x: str, y: str) -> None:
    """Draw one curve of errors for each family. `x` and `y` name fields of a row."""
    against_time = x == "seconds"
    drawn = families(row for row in study.rows if getattr(row, y) > 0)
    for index, (family, rows) in enumerate(drawn.items()):
        unused_colour = f"C{3 + index % 5}"  # the built-in families leave C3 to C7 free
        colour, marker = _STYLES.get(family, (unused_colour, "D"))
        xs = [getattr(row, x) for row in rows]
        ys = [getattr(row, y) for row in rows]
        ax.plot(xs, ys, marker=marker, markersize=4, color=colour, label=_label(family, rows))
        if against_time:  # that axis does not show the order, so the ends of the curve are named
            for end in {0, len(rows) - 1}:
                ax.annotate(
                    rows[end].model,
                    xy=(xs[end], ys[end]),
                    xytext=(4, 4),
                    textcoords="offset points",
                    color=colour,
                    fontsize=8,
                )
    ax.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.grid(alpha=0.3, which="both", linewidth=0.5)
    if drawn:
        ax.set_yscale("log")
        if against_time:
            ax.set_xscale("log")
        ax.tick_params("x", which="minor", labelrotation=45, labelsize=7)  # or they collide
        ax.margins(x=0.08)
        ax.legend()


def _label(family: str, rows: list[Row]) -> str:
    """The name of a family's curve in the legend."""
    if family in _STYLES:
        return f"${family}_N$"
    return rows[0].model if len(rows) == 1 else family


def errors(study: Comparison, x: str, path: PathLike) -> Figure:
    """Plot the L¹ and L∞ errors side by side, against "moments" or "seconds"."""
    figure, axes = panels(2)
    for ax, norm in zip(axes, ("l1", "linf"), strict=True):
        draw_errors(ax, study, x, norm)
    _title(figure, study)
    return save(figure, path)


def profiles(
    study: Comparison, path: PathLike, only: Collection[str] = (), start: float = -np.inf
) -> Figure:
    """Plot the densities from z = `start` on, with a panel for each family.

    `only` names the models to draw, which by default are all.
    """
    chosen = [row for row in study.rows if not only or row.model in only]
    groups = list(families(chosen).values())[:_MOST_PANELS]
    if not groups:  # the reference is drawn even so
        groups = [[]]
    figure, axes = panels(len(groups), sharey=True)
    shown = np.flatnonzero(study.z >= start)
    for ax, rows in zip(axes, groups, strict=True):
        _draw_profiles(ax, study, rows, shown)
    highest = _HIGHEST_OVER_REFERENCE * np.nan_to_num(study.reference_density).max()
    if 0 < highest < axes[0].get_ylim()[1]:
        axes[0].set_ylim(-0.02 * highest, highest)
    axes[0].set_ylabel(DENSITY)
    _title(figure, study)
    return save(figure, path)


def _draw_profiles(ax: Axes, study: Comparison, rows: list[Row], shown: Indices) -> None:
    """Draw evenly spaced orders of one family, and the reference, in the cells `shown`."""
    count = min(len(rows), _MOST_CURVES)
    indices = np.linspace(0, len(rows) - 1, count).round().astype(int)
    colours = colormaps["turbo"](np.linspace(0.08, 0.92, count))  # its ends are nearly black
    z = study.z[shown]
    for index, colour in zip(indices, colours, strict=True):
        name = rows[index].model
        ax.plot(z, study.solutions[name].density[shown], color=colour, linewidth=1, label=name)
    ax.plot(z, study.reference_density[shown], "k--", linewidth=1.2, label=study.reference)
    ax.set(xlabel="z", xmargin=0)
    ax.legend(ncols=2, fontsize=8)


def _title(figure: Figure, study: Comparison) -> None:
    title = (
        f"{study.problem.name[:LONGEST_NAME]} on {len(study.z):,} cells, against {study.reference}"
    )
    figure.suptitle(title, parse_math=False)
