"""Plots of solutions, and what all plots share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kershaw.errors import SettingsError
from kershaw.files import PICTURES, PathLike, replacing

if TYPE_CHECKING:
    from kershaw.solver.moments.basis import Array
    from kershaw.solver.result.diagnostics import Result

DENSITY = "density $u_0$"
LONGEST_NAME = 50  # characters of a problem's name that fit in a title

# More curves, or more marks of layers, would hide the density.
_MOST_SNAPSHOTS = 6
_MOST_MARKED_LAYERS = 30
_MOST_COLUMNS = 4000  # of a z–t picture, which is still several for each pixel
_BRIGHTEST_QUANTILE = 0.995  # the colours end here, or a point mass would leave all else dark


def panels(columns: int = 1, width: float = 5.2, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its row of axes, each `width` inches wide."""
    figure = Figure(figsize=(width * columns + 0.4, 3.9), layout="constrained")
    return figure, list(figure.subplots(1, columns, squeeze=False, sharey=sharey)[0])


def save(figure: Figure, path: PathLike | None) -> Figure:
    """Write the figure to `path`, if that is given, and return it."""
    if path is not None:
        with replacing(path, PICTURES) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=130)
    return figure


def profile(result: "Result", path: PathLike | None = None, ax: Axes | None = None) -> Figure:
    """Plot the density over z, with some earlier snapshots. Dotted lines mark the layers."""
    if ax is None:
        ax = _new_axes(path)
    is_steady_state = result.finished and result.problem.steady
    when = "steady" if is_steady_state else f"t = {result.time:.4g}"

    earlier = np.flatnonzero(result.times < result.time)
    if len(earlier):
        stride = math.ceil(len(earlier) / _MOST_SNAPSHOTS)
        for index in earlier[::stride]:
            label = f"t = {result.times[index]:.4g}"
            ax.plot(result.z, _density(result, index), linewidth=1, label=label)
        ax.plot(result.z, result.density, color="black", label=when)
        ax.legend()
    else:
        ax.plot(result.z, result.density, label=result.model)

    if len(result.problem.layers) <= _MOST_MARKED_LAYERS:
        for layer in result.problem.layers[1:]:
            ax.axvline(layer.z[0], color="0.6", linestyle=":", linewidth=0.8)
    ax.set(xlabel="z", ylabel=DENSITY, xlim=result.problem.span)
    _set_title(ax, result, f", {when}")
    return save(_whole_figure(ax), path)


def history(result: "Result", path: PathLike | None = None, ax: Axes | None = None) -> Figure:
    """Draw the density over z and t in colours, of which the very brightest are clipped."""
    if len(result.times) < 2:
        raise SettingsError("a z–t picture needs two snapshots or more: solve with snapshots=100")
    if ax is None:
        ax = _new_axes(path)
    stride = math.ceil(result.settings.cells / _MOST_COLUMNS)
    density = np.array([_density(result, index)[::stride] for index in range(len(result.times))])
    brightest = float(np.quantile(density, _BRIGHTEST_QUANTILE)) or None
    mesh = ax.pcolormesh(result.z[::stride], result.times, density, vmax=brightest, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY, extend="max")
    ax.set(xlabel="z", ylabel="t", ylim=(result.times[0], result.times[-1]))
    _set_title(ax, result)
    return save(_whole_figure(ax), path)


def _new_axes(path: PathLike | None) -> Axes:
    """Axes for a file, or without one, axes that `pyplot.show` and notebooks display."""
    if path is not None:
        _, (ax,) = panels(width=6.6)
        return ax
    from matplotlib import pyplot

    _, ax = pyplot.subplots(layout="constrained")
    return ax


def _whole_figure(ax: Axes) -> Figure:
    """The figure that holds these axes, even if they lie in a subfigure."""
    return ax.figure.figure


def _set_title(ax: Axes, result: "Result", when: str = "") -> None:
    name = "".join(x if x.isprintable() else " " for x in result.problem.name[:LONGEST_NAME])
    ax.set_title(f"{name}: {result.model}, {result.settings.cells} cells{when}", parse_math=False)


def _density(result: "Result", snapshot: int) -> "Array":
    """The density [cell] of one snapshot."""
    return result.record.space.density(result.state.snapshots[snapshot].T)
