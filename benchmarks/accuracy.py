"""The figures of docs/method.md: `python benchmarks/accuracy.py [PLOT.png]`."""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.special import erf

import kershaw
from kershaw.display import plots

PULSE = kershaw.read_problem(Path(__file__).parents[1] / "examples" / "gaussian_pulse.toml")
ORDERS = 2, 3, 4
THICKNESSES = 0.01, 0.1, 0.3, 0.6, 1, 3, 10, 30, 1000  # σΔz


def error_against_time(path: str | None) -> None:
    figure, (ax,) = plots.panels(width=6)
    converged = kershaw.solve(PULSE, "K4", cells=1920, scheme_order=4)
    for order, doublings in (1, 10), (2, 7), (3, 5), (4, 4):
        points = []
        for cells in (30 * 2**n for n in range(doublings)):
            runs = [
                kershaw.solve(PULSE, "K4", cells=cells, scheme_order=order, threads=1)
                for _ in range(5)
            ]
            error = abs(runs[0].density - converged.profile.means(runs[0].grid)[:, 0]).max()
            points.append((min(run.seconds for run in runs), error))
            print(f"order {order}, {cells:>6} cells: error {error:.1e} in {points[-1][0]:.2g} s")
        ax.loglog(*zip(*points, strict=True), "o-", label=f"order {order}, 30 to {cells:,} cells")
    ax.set(xlabel="run time in seconds", ylabel="greatest error of the cell means")
    ax.set_title("Gaussian pulse with K4")
    ax.legend()
    plots.save(figure, path)


def smooth_pulse(order: int) -> float:
    z, converged = np.linspace(-4, 4, 2401), kershaw.solve(PULSE, "K4", cells=960, scheme_order=4)
    s = kershaw.solve(PULSE, "K4", cells=60, scheme_order=order)
    return float(abs(s.at(z) - converged.at(z))[:, 0].max() / converged.density.max())


def narrow_pulse(order: int, thickness: float) -> float:
    """Of σ = 2.5 cells, against cells eight times as fine, or diffusion theory."""
    end, layer = max(1.5 * thickness * 6.25, 8), {"z": (-20, 20), "sigma_s": thickness}
    problem = kershaw.Problem(final_time=end, layer=layer, initial="exp(-z^2/12.5)/2")
    if thickness <= 30:
        true = (
            kershaw.solve(problem, cells=320, scheme_order=3).density.reshape(40, -1).mean(axis=1)
        )
    else:
        true = np.diff(erf(np.arange(-20, 21) / 5)) * np.sqrt(np.pi * 6.25 / 2)
    return float(
        abs(kershaw.solve(problem, cells=40, scheme_order=order).density - true).max() / true.max()
    )


def transmittance(
    order: int, final_time: float | str, left: dict[str, object], **layer: float
) -> float:
    """On 50 cells, against HP15 or the exact beam."""
    problem = kershaw.Problem(final_time=final_time, layer={"z": (0, 1), **layer}, left=left)
    true = kershaw.solve(
        problem.replace(final_time="steady", left={**left, "uncollided": True}), "HP15"
    )
    return abs(
        kershaw.solve(problem, cells=50, scheme_order=order).transmittance / true.transmittance - 1
    )


ROWS = {
    "Gaussian pulse on 60 cells, at any point": smooth_pulse,
    "pulse of σ = 2.5 cells, worst σΔz": lambda n: max(narrow_pulse(n, x) for x in THICKNESSES),
    "beam at μ = 0.2 through a scatterer, worst σΔz": lambda n: max(
        transmittance(n, "steady", {"type": "beam", "mu": 0.2}, sigma_s=50 * x) for x in THICKNESSES
    ),
    "beam through the closure and optical depth 20": lambda n: transmittance(
        n, 3, {"type": "beam", "uncollided": False}, sigma_a=20
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", kershaw.KershawWarning)
    error_against_time(next(iter(sys.argv[1:]), None))
    for name, error in ROWS.items():
        print("|", " | ".join([name, *(f"{100 * error(order):.2g} %" for order in ORDERS)]), "|")
