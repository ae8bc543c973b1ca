"""Three closures on two crossing streams of fermions: `python crossing_streams.py [PLOT.png]`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kershaw

PROBLEM = kershaw.read_problem(Path(__file__).with_suffix(".toml"))
MODELS = "K3", "K3-fermi-dirac", "M3-fermi-dirac"


def compare(cells: int = 100, reference: str = "HP63") -> Figure:
    """The density of each model, with a cross wherever its moments need ψ above 1."""
    # Finer cells would only resolve the ripples that the reference's discrete speeds leave.
    converged = kershaw.solve(PROBLEM, reference, cells=cells // 4)
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, len(MODELS), sharey=True)
    for ax, model in zip(panels, MODELS, strict=True):
        run = kershaw.solve(PROBLEM, model, cells=cells, threads=1)
        outside = ~kershaw.is_realizable(run.moments, statistics="fermi-dirac")
        true_density = converged.at(run.z)[:, 0]
        error = np.mean(abs(run.density - true_density)) / np.mean(true_density)
        verdict = "leaves the fermionic set" if outside.any() else "stays in the fermionic set"
        title = f"{model} {verdict}\nmean error {100 * error:.1f} %, in {run.seconds:.2g} s"
        print(title.replace("\n", ": "))

        ax.plot(run.z, true_density, color="black", label=f"converged ({reference})")
        ax.plot(run.z, run.density, color="tab:blue", label=model)
        if outside.any():
            label = f"needs ψ > 1 ({outside.sum()} of {cells} cells)"
            ax.plot(run.z[outside], run.density[outside], "x", color="tab:red", label=label)
        ax.set(title=title, xlabel="z")
        ax.legend(loc="upper center")
    panels[0].set(ylabel="density $u_0$ at t = 2")
    return figure


if __name__ == "__main__":
    compare().savefig(sys.argv[1] if len(sys.argv) > 1 else "crossing_streams.png", dpi=110)
