"""The ten figures of Schneider's paper, each drawn from computed data that is saved beside it."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize, SymLogNorm

from kershaw.files import PathLike, writable_folder, write_table
from kershaw.plots import panels, save
from kershaw.solver.closures import closure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.realizability import bounds
from kershaw.studies import plots as study_plots
from kershaw.studies.running import Study, study

# Cells, models, and points across the realizable set.
_FULL = (10_000, "K1-K12,M1-M8,P1-P12", 161)
_QUICK = (400, "K1-K8,M1-M8,P1-P8", 61)
_PROFILES = [f"{family}{order}" for family in "KM" for order in (1, 2, 3, 4, 8)]
_PHI1, _PHI2 = r"$\varphi_1$", r"$\varphi_2$"


def reproduce(
    output: PathLike,
    quick: bool = False,
    *,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Study]:
    """Write the figures into a folder. Returns the studies of the two benchmarks."""
    folder, (cells, models, points) = writable_folder(output), _QUICK if quick else _FULL
    _construction(folder / "01_k1_construction", 2 * points - 1)
    _first_order(folder / "03_k1_m1_eigenvalues_and_fields", 2 * points - 1)
    _second_order(folder, points)
    studies = []
    for number, name in (7, "plane-source"), (9, "source-beam"):
        result = study(
            name, models, cells=cells, output=folder / name, executor=executor, progress=progress
        )
        stem = name.replace("-", "_")
        convergence = folder / f"{number:02}_{stem}_convergence"
        profiles = folder / f"{number + 1:02}_{stem}_profiles"
        study_plots.errors(result, "moments", convergence.with_suffix(".png"))
        study_plots.profiles(result, profiles.with_suffix(".png"), _PROFILES, start=0)
        result.save_tables(convergence.with_suffix(".csv"), profiles.with_suffix(".csv"))
        studies.append(result)
    figure, axes = panels(2)
    for ax, result in zip(axes, studies, strict=True):
        study_plots.draw_errors(ax, result, "seconds", "l1")
        ax.set_title(f"{result.problem.name}, {cells:,} cells, against {result.reference}")
    save(figure, folder / "error_vs_time.png")
    return studies


def _construction(stem: Path, points: int) -> None:
    phi1 = np.linspace(-1, 1, points)
    u = np.column_stack([np.ones(points), phi1])
    (low, up), k1 = bounds(u), closure("K1")
    data = {"phi1": phi1, "f_low": low, "f_up": up, "K1": k1.next_moment(u)}
    figure, (ax,) = panels()
    ax.fill_between(phi1, low, up, color="0.93", label="realizable")
    ax.plot(phi1, up, "k--", label=r"$f_\mathrm{up}$")
    ax.plot(phi1, low, "C0-", label=r"$f_\mathrm{low}$")
    ax.plot(phi1, data["K1"], "C3-.", label="$K_1$")
    ax.plot(0, k1.next_moment([1, 0]), "C3o", label="isotropic")
    ax.set(xlabel=_PHI1, ylabel=_PHI2, title="The $K_1$ closure between its bounds")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.93), ncols=2)
    write_table(stem.with_suffix(".csv"), data)
    save(figure, stem.with_suffix(".png"))


def _first_order(stem: Path, points: int) -> None:
    phi1 = 0.999 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, points))  # M1 has no solution at ±1
    u, data = np.column_stack([np.ones(points), phi1]), {"phi1": phi1}
    figure, axes = panels(2)
    for name, line in ("K1", "-"), ("M1", "--"):
        values = closure(name).eigenvalues(u), closure(name).characteristic_fields(u)
        for ax, kind, both in zip(axes, ("eigenvalue", "field"), values, strict=True):
            for i in range(2):
                data[f"{name}_{kind}{i + 1}"] = both[:, i]
                ax.plot(phi1, both[:, i], f"C{i}{line}", label=f"{name}, i = {i + 1}")
    axes[0].set(xlabel=_PHI1, title=r"Eigenvalues $\lambda_i$")
    axes[1].set(xlabel=_PHI1, title=r"Fields $v_i \cdot \nabla \lambda_i$ at $u_0 = 1$")
    axes[0].legend()
    axes[1].axhline(0, color="0.7", linewidth=0.6)
    write_table(stem.with_suffix(".csv"), data)
    save(figure, stem.with_suffix(".png"))


def _second_order(folder: Path, points: int) -> None:
    """The four figures over the realizable set φ1² ≤ φ2 ≤ 1, a hair inside its boundary."""
    across = 0.999 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, points))
    phi1, height = np.meshgrid(across, (1 + across) / 2)
    u = np.stack([np.ones_like(phi1), phi1, phi1**2 + height * (1 - phi1**2)], axis=-1)
    k2 = closure("K2")
    phi3, speeds, fields = k2.next_moment(u), k2.eigenvalues(u), k2.characteristic_fields(u)
    gaps = np.diff(speeds)
    figures: dict[str, dict[str, tuple[str, Array]]] = {
        "02_k2_flux": {
            "K2": (r"$\varphi_3$ of $K_2$", phi3),
            "K2_minus_M2": (
                r"$\varphi_3$ of $K_2$ minus that of $M_2$",
                phi3 - closure("M2").next_moment(u),
            ),
        },
        "04_k2_eigenvalues": {
            f"eigenvalue{i + 1}": (rf"$\lambda_{i + 1}$ of $K_2$", speeds[..., i]) for i in range(3)
        },
        "05_k2_eigenvalue_gaps": {
            "least_gap": ("Least gap between eigenvalues of $K_2$", gaps.min(axis=-1)),
            "greatest_gap": ("Greatest gap between adjacent ones", gaps.max(axis=-1)),
        },
        "06_k2_fields": {
            f"field{i + 1}": (rf"$v_{i + 1} \cdot \nabla \lambda_{i + 1}$ of $K_2$", fields[..., i])
            for i in range(2)
        },
    }
    for name, maps in figures.items():
        _maps(folder / name, u, maps)


def _maps(stem: Path, u: Array, maps: Mapping[str, tuple[str, Array]]) -> None:
    figure, axes = panels(len(maps), width=4.6)
    for ax, (title, values) in zip(axes, maps.values(), strict=True):
        largest, signed = min(abs(values).max(), 10), values.min() < -1e-3 or "lambda" in title
        norm = (
            SymLogNorm(0.1, vmin=-10, vmax=10)
            if largest == 10
            else Normalize(-largest * signed, largest)
        )
        colours = "RdBu_r" if signed else "viridis"
        mesh = ax.pcolormesh(
            u[..., 1], u[..., 2], values, shading="gouraud", cmap=colours, norm=norm
        )
        figure.colorbar(mesh, ax=ax, extend="both" if largest == 10 else "neither")
        ax.set(xlabel=_PHI1, ylabel=_PHI2, title=title, xticks=np.linspace(-1, 1, 5))
    columns = {"phi1": u[..., 1], "phi2": u[..., 2], **{name: x for name, (_, x) in maps.items()}}
    write_table(stem.with_suffix(".csv"), {name: x.ravel() for name, x in columns.items()})
    save(figure, stem.with_suffix(".png"))
