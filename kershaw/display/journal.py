"""Figures for a journal: drawn at the size at which they are printed, and legible in grey."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kershaw.display.plots import save
from kershaw.display.sheet import WIDTHS, Sheet

_POINTS_PER_INCH = 72
_DOTS_PER_INCH = 300  # the least that journals take, for a PNG file or the colours within a PDF
_TYPE_SIZE = 8  # points, which is about that of a caption
_ASPECT = 0.7  # a panel's height over its width, with its labels
_PANEL_HEIGHTS = 2.1, 3.0  # inches: the least that holds a label, and the most that is of use
_SETTINGS: dict[Any, Any] = {
    "font.size": _TYPE_SIZE + 1,
    "axes.titlesize": _TYPE_SIZE + 1,
    "figure.titlesize": _TYPE_SIZE + 1,
    "xtick.labelsize": _TYPE_SIZE,
    "ytick.labelsize": _TYPE_SIZE,
    "legend.fontsize": _TYPE_SIZE,
    "legend.frameon": False,
    "legend.handlelength": 3.2,  # which shows a whole period of each dash
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "savefig.bbox": "standard",  # a user's "tight" would change the width
}

# Dark colours, which stand out from white paper.
_COLOURS = "#000000", "#0060b0", "#d04a00", "#00805a", "#a02c9a", "#8a6500"
# The lengths of strokes and gaps, in widths of the line. The first is solid.
_DASHES = (), (5, 1.5), (1, 1), (5, 1.2, 1, 1.2), (2.5, 1.5), (4, 1, 1, 1, 1, 1)
_MARKERS = "os^DvPX"


def line(index: int, marked: bool = False) -> dict[str, Any]:
    """The keywords of `plot` for the curve of this number, with or without markers.

    The first six differ in both colour and dash. No two of the first 36 share both.
    """
    rounds, place = divmod(index, len(_COLOURS))
    return {
        "color": _COLOURS[place],
        "dashes": _DASHES[(place + rounds) % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marked else "",
    }


@dataclass(frozen=True)
class PanelGrid:
    """A figure and its axes, in the order of reading."""

    figure: Figure
    axes: list[Axes]
    across: int  # panels in a row

    def legend_below(self) -> None:
        """Name the curves of all panels once, below them."""
        curves = {str(x.get_label()): x for ax in self.axes for x in _named(ax)}
        if curves:
            columns = _legend_columns(list(curves), self.figure.get_figwidth())
            self.figure.legend(curves.values(), curves, loc="outside lower center", ncols=columns)

    def legends_above(self) -> None:
        """Name the curves of each panel above it, where the names hide none of them."""
        labels_width = 0.5  # inches that an axis and its labels take from a panel
        width = self.figure.get_figwidth() / self.across - labels_width
        for ax in self.axes:
            columns = _legend_columns([str(x.get_label()) for x in _named(ax)], width)
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, ncols=columns)


def _named(ax: Axes) -> list[Any]:
    """The curves that have a label."""
    return list(ax.get_legend_handles_labels()[0])


def _legend_columns(labels: list[str], inches: float) -> int:
    """The columns of a legend that is no wider than this."""
    letter_width = 0.65  # like the settings of a legend, it is in units of the type's size
    spaces = ("handlelength", "handletextpad", "columnspacing")
    entry = sum(_SETTINGS[f"legend.{name}"] for name in spaces)
    entry += letter_width * max(map(len, labels))
    return max(1, int(inches * _POINTS_PER_INCH / (entry * _TYPE_SIZE)))


@contextmanager
def drawn(
    sheet: Sheet, stem: Path, count: int = 1, across_page: int = 2, sharey: bool = False
) -> Iterator[PanelGrid]:
    """So many panels to draw on, which are then saved as `stem` in each format of the sheet.

    They wrap into rows: of `across_page` panels on a page, and of one in a column.
    """
    across = min(count, across_page if sheet.width == "page" else 1)
    rows = math.ceil(count / across)
    width = WIDTHS[sheet.width]
    least, most = _PANEL_HEIGHTS
    height = rows * min(max(_ASPECT * width / across, least), most)
    with rc_context(_SETTINGS):
        figure = Figure(figsize=(width, height), dpi=_DOTS_PER_INCH, layout="constrained")
        axes = list(figure.subplots(rows, across, squeeze=False, sharey=sharey).flat)
        for unused in axes[count:]:
            unused.remove()
        yield PanelGrid(figure, axes[:count], across)

        # The title and the legends add to the height, so that they do not squeeze the panels.
        additions = [*figure.texts, *figure.legends, *(ax.get_legend() for ax in axes[::across])]
        added_dots = sum(each.get_window_extent().height for each in additions if each)
        figure.set_figheight(height + added_dots / _DOTS_PER_INCH)
        for suffix in sheet.formats:
            save(figure, stem.with_suffix(f".{suffix}"), _DOTS_PER_INCH)
