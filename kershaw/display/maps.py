"""Pictures of the density over x and y."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from kershaw.display.plots import printable_name, save
from kershaw.files import PICTURES, PathLike, require_writable
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.fields import STORED_CALLABLE
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.result import Result2D

_FAINTEST = 1e-7  # of the peak, where the logarithmic scale ends at the latest, as is usual
_ROUNDING = 1e-14  # of the peak: a density that is so little below zero counts as zero
_NEGATIVE_COLOUR = "red"
_OUTLINE_POINTS = 800  # along each axis, which is more than one for each pixel
_PANEL = 3.8  # inches, of the longer side of a rectangle that is about square
_WIDE = 2  # a rectangle that is so many times as wide as high gets its panels in a column


def density(result: Result2D, path: PathLike | None = None) -> Figure:
    """Draw the density on a linear and on a logarithmic scale, with the regions outlined."""
    if path is not None:
        require_writable(path, PICTURES)
    problem, values = result.problem, result.density
    peak = values.max() if values.max() > 0 else 1.0
    is_negative = values < -_ROUNDING * peak
    least = min(max(values.min(), _FAINTEST * peak), peak / 10)

    figure, (linear, logarithmic) = _panels(problem, shown=path is None)
    _draw(linear, problem, values, Normalize(min(values.min(), 0), peak), "neither")
    positive = np.ma.masked_where(is_negative, np.maximum(values, least))
    extend = "min" if values.min() < least else "neither"
    _draw(logarithmic, problem, positive, LogNorm(least, peak), extend)
    outlines = list(_outlines(problem))
    for ax in linear, logarithmic:
        lines = LineCollection(outlines, colors="white", linewidths=0.6, capstyle="projecting")
        ax.add_collection(lines, autolim=False).set_rasterized(True)
    if is_negative.any():
        key = Patch(color=_NEGATIVE_COLOUR, label=f"negative, down to {values.min():.2g}")
        figure.legend(handles=[key], loc="outside lower right", frameon=False)

    when = "steady" if result.finished and problem.steady else f"t = {result.time:.4g}"
    linear.set_title(f"{printable_name(problem)}: {result.model}, {when}", parse_math=False)
    logarithmic.set_title("on a logarithmic scale")
    return save(figure, path)


def _panels(problem: Problem2D, shown: bool) -> tuple[Figure, list[Axes]]:
    """A figure with two axes that suit the rectangle. `pyplot` knows one that is to be `shown`."""
    ratio = np.ptp(problem.x) / np.ptp(problem.y)
    if ratio >= _WIDE:
        rows, width, height = 2, 2 * _PANEL, max(2 * _PANEL / ratio, _PANEL / 4)
    else:
        rows, width, height = 1, _PANEL * np.clip(ratio, 0.5, 1), _PANEL / max(ratio, 1)
    columns = 2 // rows
    size = columns * (width + 1.7), rows * (height + 0.9)  # with room for labels and colour bars
    if shown:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="compressed")
    else:
        figure = Figure(figsize=size, layout="compressed")
    return figure, list(figure.subplots(rows, columns))


def _draw(ax: Axes, problem: Problem2D, values: Array, scale: Normalize, extend: str) -> None:
    """Draw values [ix, iy] with their colour bar. Those that are masked count as negative."""
    colours = colormaps["viridis"].with_extremes(bad=_NEGATIVE_COLOUR)
    extent = (*problem.x, *problem.y)
    image = ax.imshow(values.T, colours, scale, origin="lower", extent=extent, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="density", extend=extend)
    ax.set(xlabel="x", ylabel="y", aspect="equal")


def _outlines(problem: Problem2D) -> Array:
    """The short lines [line, end, x or y] at which one region meets another."""
    grid = Grid2D(problem.x, problem.y, (_OUTLINE_POINTS, _OUTLINE_POINTS))
    numbers = _numbers_of_regions(problem, grid)
    corners = np.stack(np.meshgrid(grid.x_edges, grid.y_edges, indexing="ij"), axis=-1)
    ix, iy = np.nonzero(np.diff(numbers, axis=0))
    upright = np.stack([corners[ix + 1, iy], corners[ix + 1, iy + 1]], axis=1)
    ix, iy = np.nonzero(np.diff(numbers, axis=1))
    level = np.stack([corners[ix, iy + 1], corners[ix + 1, iy + 1]], axis=1)
    return np.concatenate([upright, level])


def _numbers_of_regions(problem: Problem2D, grid: Grid2D) -> NDArray[np.int_]:
    """The region [ix, iy] at each centre, or 0. One whose callable a file has lost is left out."""
    numbers = np.zeros(grid.shape, dtype=int)
    for number, region in enumerate(problem.regions, start=1):
        bounds = problem.bounds_of(region)
        along_x = slice(*np.searchsorted(grid.x, bounds["x"]))
        along_y = slice(*np.searchsorted(grid.y, bounds["y"]))
        covered = numbers[along_x, along_y]
        if region.where is None:
            covered[...] = number
        elif covered.size and region.where.given != STORED_CALLABLE:
            points = {"x": grid.x[along_x, None], "y": grid.y[along_y]}
            with np.errstate(all="ignore"):
                holds = region.where.over(*grid.spans).whole.evaluate(points) > 0
            np.copyto(covered, number, where=holds)
    return numbers
