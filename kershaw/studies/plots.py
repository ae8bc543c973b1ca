"""Plots of a study: profiles, and errors against the number of moments or the run time."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from kershaw.files import PathLike
from kershaw.plots import DENSITY, panels, save
from kershaw.studies.table import Comparison, Row

_MOST_CURVES = 6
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


def draw_errors(ax: Any, study: Comparison, x: str, y: str) -> None:
    """One curve for each family. `x` and `y` name fields of a row."""
    drawn = families(row for row in study.rows if getattr(row, y) > 0)
    for index, (family, rows) in enumerate(drawn.items()):
        colour, marker = _STYLES.get(family, (f"C{3 + index % 5}", "D"))
        points = [(getattr(row, x), getattr(row, y)) for row in rows]
        label = (
            f"${family}_N$" if family in _STYLES else rows[0].model if len(rows) == 1 else family
        )
        ax.plot(*zip(*points, strict=True), marker=marker, markersize=4, color=colour, label=label)
        for end in {0, len(rows) - 1} if x == "seconds" else ():
            ax.annotate(
                rows[end].model,
                points[end],
                (4, 4),
                textcoords="offset points",
                color=colour,
                fontsize=8,
            )
    ax.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.grid(alpha=0.3, which="both", linewidth=0.5)
    if drawn:
        ax.set(yscale="log", **({"xscale": "log"} if x == "seconds" else {}))
        ax.tick_params("x", which="minor", labelrotation=45, labelsize=7)  # or they collide
        ax.margins(x=0.08)
        ax.legend()


def errors(study: Comparison, x: str, path: PathLike) -> Figure:
    """Both errors against "moments" or "seconds"."""
    figure, axes = panels(2)
    for ax, norm in zip(axes, ("l1", "linf"), strict=True):
        draw_errors(ax, study, x, norm)
    _title(figure, study)
    return save(figure, path)


def profiles(
    study: Comparison, path: PathLike, only: Collection[str] = (), start: float = -np.inf
) -> Figure:
    """A panel for each family, with up to six of its orders, from z = `start`."""
    groups = [*families(x for x in study.rows if not only or x.model in only).values()][:6] or [[]]
    figure, axes = panels(len(groups), sharey=True)
    shown = study.z >= start
    for ax, rows in zip(axes, groups, strict=True):
        count = min(len(rows), _MOST_CURVES)
        for place, index in enumerate(np.linspace(0, len(rows) - 1, count).round().astype(int)):
            name, colour = (
                rows[index].model,
                colormaps["turbo"](0.08 + 0.84 * place / max(count - 1, 1)),
            )
            ax.plot(
                study.z[shown],
                study.solutions[name].density[shown],
                color=colour,
                linewidth=1,
                label=name,
            )
        ax.plot(
            study.z[shown],
            study.reference_density[shown],
            "k--",
            linewidth=1.2,
            label=study.reference,
        )
        ax.set(xlabel="z", xmargin=0)
        ax.legend(ncols=2, fontsize=8)
    # The spikes of low orders would flatten all else.
    highest = 3 * np.nan_to_num(study.reference_density).max()
    if 0 < highest < axes[0].get_ylim()[1]:
        axes[0].set_ylim(-0.02 * highest, highest)
    axes[0].set_ylabel(DENSITY)
    _title(figure, study)
    return save(figure, path)


def _title(figure: Figure, study: Comparison) -> None:
    title = f"{study.problem.name[:50]} on {len(study.z):,} cells, against {study.reference}"
    figure.suptitle(title, parse_math=False)
