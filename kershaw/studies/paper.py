"""The ten figures of Schneider's paper, each drawn from computed data that is saved beside it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize, SymLogNorm

from kershaw.display.journal import drawn, line
from kershaw.display.sheet import Sheet
from kershaw.files import PathLike, writable_folder, write_table
from kershaw.solver.closures import closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.realizability import bounds
from kershaw.studies import plots as study_plots
from kershaw.studies.executors import ExecutorLike
from kershaw.studies.running import Study, study


class _Resolution(NamedTuple):
    """How finely the figures are computed."""

    cells: int
    models: str
    points: int  # across the realizable set


class _Panel(NamedTuple):
    """A function over the realizable set of order two."""

    title: str
    values: Array  # [height, φ1]


_FULL = _Resolution(cells=10_000, models="K1-K12,M1-M8,P1-P12", points=161)
_QUICK = _Resolution(cells=400, models="K1-K8,M1-M8,P1-P8", points=61)
_PROFILES = [f"{family}{order}" for family in "KM" for order in (1, 2, 3, 4, 8)]
_PHI1 = r"$\varphi_1$"
_PHI2 = r"$\varphi_2$"
_TICKS = -1, 0, 1  # of φ1
_INSIDE = 0.999  # of the way to the boundary of the realizable set, where M_N has no solution
_COLOUR_LIMIT = 10  # a function that passes it is taken as unbounded, and gets a logarithmic scale
_VISIBLY_NEGATIVE = -1e-3  # below this, a function gets colours for both signs


def reproduce(
    output: PathLike,
    quick: bool = False,
    *,
    figure_format: str | Iterable[str] = "png",
    figure_width: str = "page",
    executor: "ExecutorLike | None" = None,
    progress: bool = False,
) -> list[Study]:
    """Write the figures into a folder. Returns the studies of the two benchmarks."""
    sheet = Sheet.of(figure_format, figure_width)
    folder = writable_folder(output)
    cells, models, points = _QUICK if quick else _FULL
    _closures(sheet, folder, points)
    studies = []
    for number, name in (7, "plane-source"), (9, "source-beam"):
        result = study(
            name,
            models,
            cells=cells,
            output=folder / name,
            figure_format=sheet.formats,
            figure_width=sheet.width,
            executor=executor,
            progress=progress,
        )
        _benchmark(sheet, folder, number, name, result)
        studies.append(result)
    _error_against_time(sheet, folder / "error_vs_time", studies, cells)
    return studies


def _closures(sheet: Sheet, folder: Path, points: int) -> None:
    """Write figures 1 to 6, which show the closures themselves and need no run."""
    curve_points = 2 * points - 1
    _construction(sheet, folder / "01_k1_construction", curve_points)
    _first_order(sheet, folder / "03_k1_m1_eigenvalues_and_fields", curve_points)
    _second_order(sheet, folder, points)


def _benchmark(sheet: Sheet, folder: Path, number: int, name: str, result: Study) -> None:
    """Write the figure of this number, a benchmark's convergence, and the next, its profiles."""
    stem = name.replace("-", "_")
    convergence = folder / f"{number:02}_{stem}_convergence"
    profiles = folder / f"{number + 1:02}_{stem}_profiles"
    study_plots.errors(result, "moments", sheet, convergence)
    study_plots.profiles(result, sheet, profiles, _PROFILES, start=0)
    result.save_tables(convergence.with_suffix(".csv"), profiles.with_suffix(".csv"))


def _error_against_time(sheet: Sheet, stem: Path, studies: list[Study], cells: int) -> None:
    """Plot the L¹ errors of both benchmarks against their run times."""
    with drawn(sheet, stem, 2) as panels:
        for ax, result in zip(panels.axes, studies, strict=True):
            study_plots.draw_errors(ax, result, "seconds", "l1")
            ax.set_title(result.problem.name)
        panels.legend_below()
        panels.figure.suptitle(f"On {cells:,} cells, against {studies[0].reference}")


def _crowded_at_ends(points: int) -> Array:
    """Chebyshev points across (−1, 1), which stay a hair inside it."""
    return np.asarray(_INSIDE * np.sin(np.linspace(-np.pi / 2, np.pi / 2, points)))


def _construction(sheet: Sheet, stem: Path, points: int) -> None:
    """Write figure 1: the K1 closure between the bounds of realizability."""
    phi1 = np.linspace(-1, 1, points)
    u = np.column_stack([np.ones(points), phi1])
    low, up = bounds(u)
    k1 = closure("K1")
    data = {"phi1": phi1, "f_low": low, "f_up": up, "K1": k1.next_moment(u)}
    with drawn(sheet, stem) as panels:
        (ax,) = panels.axes
        ax.fill_between(phi1, low, up, color="0.9", label="realizable")
        ax.plot(phi1, up, label=r"$f_\mathrm{up}$", **line(1))
        ax.plot(phi1, low, label=r"$f_\mathrm{low}$", **line(2))
        ax.plot(phi1, data["K1"], label="$K_1$", **line(0))
        ax.plot(0, k1.next_moment([1, 0]), "ko", label="isotropic")
        ax.set(xlabel=_PHI1, ylabel=_PHI2, title="The $K_1$ closure between its bounds")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.95), frameon=True, framealpha=1)
    write_table(stem.with_suffix(".csv"), data)


def _first_order(sheet: Sheet, stem: Path, points: int) -> None:
    """Write figure 3: the eigenvalues and characteristic fields of K1 and M1."""
    phi1 = _crowded_at_ends(points)
    u = np.column_stack([np.ones(points), phi1])
    data = {"phi1": phi1}
    with drawn(sheet, stem, 2) as panels:
        speeds, fields = panels.axes
        for number, name in enumerate(["K1", "M1"]):
            model = closure(name)
            curves = {"eigenvalue": model.eigenvalues(u), "field": model.characteristic_fields(u)}
            for ax, (kind, both) in zip(panels.axes, curves.items(), strict=True):
                for i in range(2):
                    data[f"{name}_{kind}{i + 1}"] = both[:, i]
                    ax.plot(phi1, both[:, i], label=f"{name}, i = {i + 1}", **line(2 * number + i))
        speeds.set(xlabel=_PHI1, xticks=_TICKS, title=r"Eigenvalues $\lambda_i$")
        fields.set(
            xlabel=_PHI1, xticks=_TICKS, title=r"Fields $v_i \cdot \nabla \lambda_i$ at $u_0 = 1$"
        )
        fields.axhline(0, color="0.7", linewidth=0.6)
        panels.legend_below()
    write_table(stem.with_suffix(".csv"), data)


def _second_order(sheet: Sheet, folder: Path, points: int) -> None:
    """Write figures 2, 4, 5 and 6: the K2 closure over the realizable set φ1² ≤ φ2 ≤ 1."""
    across = _crowded_at_ends(points)
    phi1, height = np.meshgrid(across, (1 + across) / 2)
    phi2 = phi1**2 + height * (1 - phi1**2)
    u = np.stack([np.ones_like(phi1), phi1, phi2], axis=-1)
    k2 = closure("K2")

    phi3 = k2.next_moment(u)
    difference = phi3 - closure("M2").next_moment(u)
    flux_panels = {
        "K2": _Panel(r"$\varphi_3$ of $K_2$", phi3),
        "K2_minus_M2": _Panel(r"$\varphi_3$ of $K_2$ minus that of $M_2$", difference),
    }
    _colour_maps(sheet, folder / "02_k2_flux", u, flux_panels)

    speeds = k2.eigenvalues(u)
    speed_panels = {
        f"eigenvalue{i}": _Panel(rf"$\lambda_{i}$ of $K_2$", speeds[..., i - 1]) for i in (1, 2, 3)
    }
    _colour_maps(sheet, folder / "04_k2_eigenvalues", u, speed_panels)

    gaps = np.diff(speeds)
    gap_panels = {
        "least_gap": _Panel("Least gap between eigenvalues of $K_2$", gaps.min(axis=-1)),
        "greatest_gap": _Panel("Greatest gap between adjacent ones", gaps.max(axis=-1)),
    }
    _colour_maps(sheet, folder / "05_k2_eigenvalue_gaps", u, gap_panels)

    fields = k2.characteristic_fields(u)
    field_panels = {
        f"field{i}": _Panel(rf"$v_{i} \cdot \nabla \lambda_{i}$ of $K_2$", fields[..., i - 1])
        for i in (1, 2)
    }
    _colour_maps(sheet, folder / "06_k2_fields", u, field_panels)


def _colour_maps(sheet: Sheet, stem: Path, u: Array, by_column: Mapping[str, _Panel]) -> None:
    """Write panels over the states u[height, φ1, moment], and their table."""
    phi1 = u[..., 1]
    phi2 = u[..., 2]
    columns = {"phi1": phi1.ravel(), "phi2": phi2.ravel()}
    with drawn(sheet, stem, len(by_column), across_page=3) as panels:
        for ax, (column, panel) in zip(panels.axes, by_column.items(), strict=True):
            columns[column] = panel.values.ravel()
            colours, norm = _colour_scale(panel)
            mesh = ax.pcolormesh(
                phi1, phi2, panel.values, shading="gouraud", cmap=colours, norm=norm
            )
            mesh.set_rasterized(True)  # as vectors, its triangles would take tens of megabytes
            is_clipped = isinstance(norm, SymLogNorm)
            panels.figure.colorbar(mesh, ax=ax, extend="both" if is_clipped else "neither")
            ax.set(xlabel=_PHI1, ylabel=_PHI2, title=panel.title, xticks=_TICKS)
    write_table(stem.with_suffix(".csv"), columns)


def _colour_scale(panel: _Panel) -> tuple[str, Normalize]:
    """The colour map of a panel and its scale. Eigenvalues and fields always have both signs."""
    signed = panel.values.min() < _VISIBLY_NEGATIVE or "lambda" in panel.title
    colours = "RdBu_r" if signed else "viridis"
    largest = abs(panel.values).max()
    if largest >= _COLOUR_LIMIT:
        return colours, SymLogNorm(linthresh=0.1, vmin=-_COLOUR_LIMIT, vmax=_COLOUR_LIMIT)
    return colours, Normalize(vmin=-largest if signed else 0.0, vmax=largest)
