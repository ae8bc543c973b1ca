"""The figures of docs/method.md: `python benchmarks/accuracy.py [PLOT.png]`."""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import kershaw
from kershaw import plots
from kershaw.solver.moments.basis import Array

PULSE = kershaw.read_problem(Path(__file__).parents[1] / "examples" / "gaussian_pulse.toml")
THICKNESSES = 0.01, 0.1, 0.3, 0.6, 1, 3, 10, 30  # σΔz
LIGHTS = {
    "isotropic inflow": {"type": "inflow", "psi": 1},
    "normal beam": {"type": "beam"},
    "beam at mu = 0.2": {"type": "beam", "mu": 0.2},
}


def exact_pulse(z: Array) -> Array:
    """Ganapol's solution, convolved with the initial density."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return np.exp(-4 * (z[:, None] - nodes) ** 2) @ (weights * kershaw.plane_source_exact(nodes))


def error_against_time(path: str | None) -> None:
    figure, (ax,) = plots.panels(width=6)
    for order, doublings in (1, 11), (2, 7):
        points = []
        for cells in 50 * 2 ** np.arange(doublings):
            options = {"cells": int(cells), "scheme_order": order, "threads": 1}
            runs = [kershaw.solve(PULSE, "K8", **options) for _ in range(3)]
            seconds = min(run.seconds for run in runs)
            error = abs(runs[0].density - exact_pulse(runs[0].z)).max()
            print(f"order {order}, {cells:>6} cells: error {error:.1e} in {seconds:.2g} s")
            points.append((seconds, error))
            if cells in (50, 200, 800, 3200, 12800, 51200):
                ax.annotate(f"{cells:,}", points[-1], (4, 4), textcoords="offset points", size=8)
        ax.loglog(*zip(*points, strict=True), "o-", label=f"scheme order {order}")
    ax.set(xlabel="run time in seconds", ylabel="greatest error of the density")
    ax.set_title("Gaussian pulse, K8; labels give the cells")
    ax.margins(0.1)
    ax.legend()
    plots.save(figure, path)


def pulse_error(thickness: float) -> float:
    """For a pulse ten cells wide at half its height, against a grid 12 times as fine."""
    variance = 100 / (8 * np.log(2))
    problem = kershaw.Problem(
        final_time=max(1.5 * thickness * variance, 8),
        layer={"z": (-30, 30), "sigma_s": thickness},
        initial=f"exp(-z^2/{2 * variance})",
    )
    coarse, fine = (kershaw.solve(problem, "K8", cells=n).density for n in (60, 720))
    return float(abs(coarse - fine.reshape(60, -1).mean(axis=1)).max() / fine.max())


@cache
def transmittance(depth: float, cells: int, light: str) -> float:
    layer, left = {"z": (0, 1), "sigma_s": depth}, LIGHTS[light]
    slab = kershaw.Problem(final_time="steady", steady_tolerance=1e-6, layer=layer, left=left)
    return kershaw.solve(slab, "K8", cells=cells).transmittance


def transmittance_error(thickness: float, light: str) -> float:
    """On 50 cells, against a resolved run that is continued by the law 1/T ∝ τ + 2q."""
    depth, milne = 50 * thickness, 0.7104461
    resolved = min(depth, 8)
    expected = transmittance(resolved, 400, light) * (resolved + 2 * milne) / (depth + 2 * milne)
    return transmittance(depth, 50, light) / expected - 1


def unresolved_absorbers() -> None:
    """A foil in one cell, and a half space of albedo ½, whose H(1) is 1.25126 (Chandrasekhar)."""
    warnings.simplefilter("ignore", kershaw.KershawWarning)
    for depth in 1, 2, 5, 20:
        foil = [{"z": (0, 5)}, {"z": (5, 6), "sigma_a": depth}, {"z": (6, 10)}]
        half_space = {"z": (0, 10), "sigma_a": depth / 2, "sigma_s": depth / 2}
        through, back = (
            kershaw.solve(kershaw.Problem(final_time=200, layer=x, left="beam"), "K8", cells=10)
            for x in (foil, half_space)
        )
        print(
            f"σΔz = {depth}: T = {through.transmittance:.2g} for {np.exp(-depth):.2g},",
            f"R = {back.reflectance:.3f} for {1 - 1.25126 * 0.5**0.5:.3f}",
        )


def deep_absorbers() -> None:
    """The transmittance of a beam through a pure absorber on 50 cells."""
    for depth in 5, 10, 20:
        layer = {"z": (0, 1), "sigma_a": depth}
        slab = kershaw.Problem(final_time=10, layer=layer, left="beam")
        error = kershaw.solve(slab, "K4", cells=50).transmittance * np.exp(depth) - 1
        print(f"optical depth {depth}: {100 * error:.0f} %")


if __name__ == "__main__":
    error_against_time(sys.argv[1] if sys.argv[1:] else None)
    print("σΔz", "pulse", *LIGHTS, sep=" | ")
    for thickness in THICKNESSES:
        errors = [transmittance_error(thickness, light) for light in LIGHTS]
        print(
            thickness, *(f"{100 * x:.1f} %" for x in [pulse_error(thickness), *errors]), sep=" | "
        )
    unresolved_absorbers()
    deep_absorbers()
