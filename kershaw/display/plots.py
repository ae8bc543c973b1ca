"""Plots of solutions, and what all plots share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from kershaw.errors import SettingsError
from kershaw.files import (
    PICTURES,
    PICTURES_OR_TABLE,
    PathLike,
    replacing,
    require_writable,
    write_table,
)
from kershaw.solver.result.ledger import COLUMNS

if TYPE_CHECKING:
    from kershaw.solver.moments.basis import Array
    from kershaw.solver.problem import Problem
    from kershaw.solver.problem.rectangle import Problem2D
    from kershaw.solver.result.diagnostics import Result

DENSITY = "density $u_0$"
TEMPERATURE = "temperature of the matter"
LONGEST_NAME = 50  # characters of a problem's name that fit in a title

# More curves, or more marks of layers, would hide the density.
_MOST_SNAPSHOTS = 6
_MOST_MARKED_LAYERS = 30
_MOST_COLUMNS = 4000  # of a z–t picture, which is still several for each pixel
_BRIGHTEST_QUANTILE = 0.995  # the colours end here, or a point mass would leave all else dark

# The label, the colour and the style of each current.
_CURRENTS = {
    "entered_left": ("enters on the left", "C0", "--"),
    "entered_right": ("enters on the right", "C1", "--"),
    "escaped_left": ("escapes on the left", "C0", "-"),
    "escaped_right": ("escapes on the right", "C1", "-"),
}
_SPHERE_CURRENTS = {
    "entered_left": "enters from inside",
    "entered_right": "enters from outside",
    "escaped_left": "escapes inwards",
    "escaped_right": "escapes outwards",
}
_FAINTEST_DENSITY = 1e-10  # of the peak: ratios of smaller moments show only the solver's errors
_FAINTEST_CURRENT = 1e-12  # of the greatest, where a logarithmic scale ends at the latest
_LOG_MARGIN = 3  # the factor by which that scale reaches beyond what it must show

RADIANCE = "radiance ψ"
_RADIANCE_DEPTHS = 201  # from wall to wall
_RADIANCE_COSINES = np.arange(1, 101) / 100  # and their negatives; at 0, ψ jumps or is infinite
# A radiance whose peak is so many times its median, as around the sun, gets a logarithmic scale.
# That reaches down to this fraction of the median.
_PEAKED_RADIANCE = 10
_FAINTEST_RADIANCE = 1e-2


def panels(columns: int = 1, width: float = 5.2, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its row of axes, each `width` inches wide."""
    figure = Figure(figsize=(width * columns + 0.4, 3.9), layout="constrained")
    return figure, list(figure.subplots(1, columns, squeeze=False, sharey=sharey)[0])


def save(figure: Figure, path: PathLike | None, dpi: int = 130) -> Figure:
    """Write the figure to `path`, if that is given, and return it."""
    if path is not None:
        # Journals refuse the fonts of Type 3 that Matplotlib would embed, and 42 is TrueType.
        with replacing(path, PICTURES) as temporary, rc_context({"pdf.fonttype": 42}):
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=dpi)
    return figure


def profile(result: "Result", path: PathLike | None = None, ax: Axes | None = None) -> Figure:
    """Plot the density over z, with some earlier snapshots. Dotted lines mark the layers."""
    if ax is None and result.problem.has_matter:
        ax, beside = _new_pair_of_axes(path)
        _draw_temperatures(beside, result)
    elif ax is None and result.problem.spherical:
        ax, beside = _new_pair_of_axes(path)
        _draw_factors(beside, result)
    elif ax is None:
        ax = _new_axes(path)
    is_steady_state = result.finished and result.problem.steady
    when = "steady" if is_steady_state else f"t = {result.time:.4g}"

    if earlier := _shown_snapshots(result):
        for index in earlier:
            label = f"t = {result.times[index]:.4g}"
            ax.plot(result.z, _density(result, index), linewidth=1, label=label)
        ax.plot(result.z, result.density, color="black", label=when)
        ax.legend()
    else:
        ax.plot(result.z, result.density, label=result.model)

    _mark_layers(ax, result.problem)
    ax.set_ylabel(DENSITY)
    _set_title(ax, result, f", {when}")
    return save(_whole_figure(ax), path)


def _shown_snapshots(result: "Result") -> range:
    """The numbers of a few snapshots from before the last time."""
    count = np.count_nonzero(result.times < result.time)
    return range(0, count, math.ceil(count / _MOST_SNAPSHOTS) or 1)


def _draw_temperatures(ax: Axes, result: "Result") -> None:
    """Draw the matter's temperature in the colours of the density, and the radiation's last."""
    for index in _shown_snapshots(result):
        ax.plot(result.z, result.temperature_snapshots[index], linewidth=1)
    ax.plot(result.z, result.temperature, color="black", label="matter")
    ax.plot(result.z, result.radiation_temperature, "--", color="0.5", label="radiation")
    _mark_layers(ax, result.problem)
    ax.set_ylabel("temperature")
    ax.legend()


def _draw_factors(ax: Axes, result: "Result") -> None:
    """Draw the flux factor and the Eddington factor at the last time, where there are particles."""
    is_occupied = result.density > _FAINTEST_DENSITY * abs(result.density).max()
    factors = {
        "flux factor $u_1/u_0$": result.flux_factor,
        "Eddington factor $u_2/u_0$": result.eddington_factor,
    }
    for (label, factor), style in zip(factors.items(), ("-", "--"), strict=True):
        ax.plot(result.z, np.where(is_occupied, factor, np.nan), style, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(np.clip(low, -1.5, -0.05), np.clip(high, 1.05, 1.5))  # P_N's have no bounds
    _mark_layers(ax, result.problem)
    ax.legend()


def _mark_layers(ax: Axes, problem: "Problem") -> None:
    """Label the axis of the position, and draw dotted lines between the layers."""
    if len(problem.layers) <= _MOST_MARKED_LAYERS:
        for layer in problem.layers[1:]:
            ax.axvline(layer.z[0], color="0.6", linestyle=":", linewidth=0.8)
    ax.set(xlabel=problem.axis, xlim=problem.span)


def history(result: "Result", path: PathLike | None = None, ax: Axes | None = None) -> Figure:
    """Draw the density over z and t in colours, of which the very brightest are clipped."""
    if len(result.times) < 2:
        raise SettingsError("a z–t picture needs two snapshots or more: solve with snapshots=100")
    stride = math.ceil(result.settings.cells / _MOST_COLUMNS)
    if ax is None and result.problem.has_matter:
        ax, beside = _new_pair_of_axes(path)
        temperature = result.temperature_snapshots[:, ::stride]
        mesh = _draw_over_time(beside, result, stride, temperature, cmap="inferno")
        beside.figure.colorbar(mesh, ax=beside, label=TEMPERATURE)
    elif ax is None:
        ax = _new_axes(path)
    density = np.array([_density(result, index)[::stride] for index in range(len(result.times))])
    brightest = float(np.quantile(density, _BRIGHTEST_QUANTILE)) or None
    mesh = _draw_over_time(ax, result, stride, density, vmax=brightest)
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY, extend="max")
    _set_title(ax, result)
    return save(_whole_figure(ax), path)


def _draw_over_time(
    ax: Axes, result: "Result", stride: int, values: "Array", **colours: Any
) -> QuadMesh:
    """Draw values [snapshot, cell] in colours. They are those of one cell in each `stride`."""
    mesh = ax.pcolormesh(result.z[::stride], result.times, values, rasterized=True, **colours)
    ax.set(xlabel=result.problem.axis, ylabel="t", ylim=(result.times[0], result.times[-1]))
    return mesh


def currents(result: "Result", path: PathLike | None = None) -> Figure | None:
    """Plot what enters and escapes over t. For a .csv path, write all the rates instead."""
    if path is not None:
        require_writable(path, PICTURES_OR_TABLE)
    t, table = result.timeline.table
    rates = dict(zip(COLUMNS, table.T, strict=True))
    if path is not None and Path(path).suffix.lower() == ".csv":
        write_table(path, {"t": t, **rates})
        return None

    shown = {name: rates[name] for name in _CURRENTS if rates[name].any()}
    linear, logarithmic = _new_pair_of_axes(path)
    for ax in linear, logarithmic:
        for name, current in shown.items():
            label, colour, style = _CURRENTS[name]
            if result.problem.spherical:
                label = _SPHERE_CURRENTS[name]
            ax.plot(t, current, color=colour, linestyle=style, label=label)
        ax.set(xlabel="t", ylabel="current", xlim=(0, result.time or 1))
    _set_title(linear, result)
    logarithmic.set_title("on a logarithmic scale")
    positive = {name: current for name, current in shown.items() if current.max() > 0}
    if positive:
        logarithmic.set_ylim(_logarithmic_range(positive))
        logarithmic.set_yscale("log")
        linear.legend()
    else:
        linear.text(0.5, 0.5, "nothing enters or escapes", ha="center", transform=linear.transAxes)
    return save(_whole_figure(linear), path)


def _logarithmic_range(shown: dict[str, "Array"]) -> tuple[float, float]:
    """A range that holds each current's peak, and the tails of what escapes.

    Fronts and the tail of a pulse that enters would stretch it over hundreds of decades.
    """
    peaks = [current.max() for current in shown.values()]
    least = min(peaks) / 100  # so that a curve without a tail is seen to rise
    for name, current in shown.items():
        tail = current[current.argmax() :]
        if name.startswith("escaped"):
            least = min(least, tail[tail > 0].min())
    return max(least / _LOG_MARGIN, _FAINTEST_CURRENT * max(peaks)), _LOG_MARGIN * max(peaks)


def radiance(
    result: "Result", psi_at: Callable[["Array", "Array"], "Array"], path: PathLike | None = None
) -> Figure | None:
    """Draw ψ over z and μ, and what leaves each wall. For a .csv path, write the values instead."""
    if path is not None:
        require_writable(path, PICTURES_OR_TABLE)
    z = np.linspace(*result.problem.span, _RADIANCE_DEPTHS)
    mu = np.concatenate([-_RADIANCE_COSINES[::-1], _RADIANCE_COSINES])
    psi = psi_at(z[:, None], mu)
    if path is not None and Path(path).suffix.lower() == ".csv":
        write_table(path, {"z": z.repeat(len(mu)), "mu": np.tile(mu, len(z)), "psi": psi.ravel()})
        return None

    field, walls = _new_pair_of_axes(path)
    scale = _radiance_scale(psi)
    shown = np.maximum(psi, scale.vmin or 0.0)  # a logarithmic scale would leave zeros blank
    mesh = field.pcolormesh(z, mu, shown.T, norm=scale, rasterized=True)
    field.figure.colorbar(mesh, ax=field, label=RADIANCE)
    field.set(xlabel="z", ylabel="μ", xlim=result.problem.span, ylim=(-1, 1))
    _set_title(field, result)

    walls.plot(-mu[mu < 0], psi[0, mu < 0], label="on the left")
    walls.plot(mu[mu > 0], psi[-1, mu > 0], label="on the right")
    walls.set(xlabel="|μ|", ylabel=RADIANCE, xlim=(0, 1), title="what leaves, without beams")
    if isinstance(scale, LogNorm) and walls.dataLim.ymax > 0:
        walls.set_yscale("log", nonpositive="mask")
    else:
        walls.set_ylim(bottom=min(walls.dataLim.ymin, 0))
    walls.legend()
    return save(_whole_figure(field), path)


def _radiance_scale(psi: "Array") -> Normalize:
    """The scale of the colours, which is logarithmic if ψ has a high peak."""
    if psi.max() <= 0:
        return Normalize(0, 1)
    median = np.median(psi[psi > 0])
    if psi.max() < _PEAKED_RADIANCE * median:
        return Normalize(0, psi.max())
    return LogNorm(_FAINTEST_RADIANCE * median, psi.max())


def _new_pair_of_axes(path: PathLike | None) -> list[Axes]:
    """Two axes side by side, for a file or for display as those of `_new_axes` are."""
    figure, axes = panels(columns=2)
    if path is not None:
        return axes
    from matplotlib import pyplot

    _, shown = pyplot.subplots(1, 2, figsize=figure.get_size_inches(), layout="constrained")
    return list(shown)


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


def printable_name(problem: "Problem | Problem2D") -> str:
    """As much of a problem's name as fits in a title, without control characters."""
    return "".join(x if x.isprintable() else " " for x in problem.name[:LONGEST_NAME])


def _set_title(ax: Axes, result: "Result", when: str = "") -> None:
    ax.set_title(f"{printable_name(result.problem)}: {result.model}{when}", parse_math=False)


def _density(result: "Result", snapshot: int) -> "Array":
    """The density [cell] of one snapshot."""
    return result.record.space.density(result.state.snapshots[snapshot].T)
