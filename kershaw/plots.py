"""Plots of solutions, and what all plots share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from kershaw.errors import SettingsError
from kershaw.files import PICTURES, PathLike, replacing

if TYPE_CHECKING:
    from kershaw.solver.result.diagnostics import Result

DENSITY = "density $u_0$"
_MOST_SNAPSHOTS = 6


def panels(columns: int = 1, width: float = 5.2, **options: Any) -> tuple[Figure, Any]:
    """A figure that is only saved, and its row of axes. It needs no display."""
    figure = Figure(figsize=(width * columns + 0.4, 3.9), layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False, **options)[0]


def save(figure: Figure, path: PathLike | None) -> Figure:
    """Replace the file, if one is named."""
    if path is not None:
        with replacing(path, PICTURES) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=130)
    return figure


def _axes(path: PathLike | None, ax: Any) -> Any:
    """Their `figure` may be a subfigure, whose own `figure` is the whole one."""
    if ax is not None:
        return ax
    if path is not None:
        return panels(width=6.6)[1][0]
    from matplotlib import pyplot  # so that pyplot.show and notebooks display it

    return pyplot.subplots(layout="constrained")[1]


def _title(ax: Any, result: "Result", when: str = "") -> None:
    name = "".join(x if x.isprintable() else " " for x in result.problem.name[:50])
    ax.set_title(f"{name}: {result.model}, {result.settings.cells} cells{when}", parse_math=False)


def _density(result: "Result", snapshot: int) -> Any:
    return result.record.space.density(result.state.snapshots[snapshot].T)


def profile(result: "Result", path: PathLike | None = None, ax: Any = None) -> Figure:
    """The density over z. Dotted lines mark the layers."""
    ax, earlier = _axes(path, ax), np.flatnonzero(result.times < result.time)
    for index in earlier[:: max(-(-len(earlier) // _MOST_SNAPSHOTS), 1)]:
        label = f"t = {result.times[index]:.4g}"
        ax.plot(result.z, _density(result, index), linewidth=1, label=label)
    when = "steady" if result.finished and result.problem.steady else f"t = {result.time:.4g}"
    last = {"color": "black", "label": when} if len(earlier) else {"label": result.model}
    ax.plot(result.z, result.density, **last)
    if len(earlier):
        ax.legend()
    for layer in result.problem.layers[1:] if len(result.problem.layers) <= 30 else ():
        ax.axvline(layer.z[0], color="0.6", linestyle=":", linewidth=0.8)
    ax.set(xlabel="z", ylabel=DENSITY, xlim=result.problem.span)
    _title(ax, result, f", {when}")
    return save(ax.figure.figure, path)


def history(result: "Result", path: PathLike | None = None, ax: Any = None) -> Figure:
    """The density over z and t. The brightest 0.5 % is clipped, as a point mass would hide all."""
    if len(result.times) < 2:
        raise SettingsError("a z–t picture needs two snapshots or more: solve with snapshots=100")
    ax, every = _axes(path, ax), -(-result.settings.cells // 4000)
    density = np.array([_density(result, index)[::every] for index in range(len(result.times))])
    brightest = np.quantile(density, 0.995) or None
    mesh = ax.pcolormesh(result.z[::every], result.times, density, vmax=brightest, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY, extend="max")
    ax.set(xlabel="z", ylabel="t", ylim=(result.times[0], result.times[-1]))
    _title(ax, result)
    return save(ax.figure.figure, path)
