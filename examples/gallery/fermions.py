"""Compare three closures on two crossing streams of fermions. Writes fermions.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kershaw

problem = kershaw.read_problem(Path(__file__).parents[1] / "crossing_streams.toml")
models = "K3", "K3-fermi-dirac", "M3-fermi-dirac"

# Finer cells would only resolve the ripples that the reference's discrete speeds leave.
reference = kershaw.solve(problem, "HP31", cells=16)
solutions = {model: kershaw.solve(problem, model, cells=40) for model in models}

figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
for ax, (model, solution) in zip(panels, solutions.items(), strict=True):
    z, density = solution.z, solution.density
    outside = ~kershaw.is_realizable(solution.moments, statistics="fermi-dirac")
    true_density = reference.at(z)[:, 0]
    error = np.mean(abs(density - true_density)) / np.mean(true_density)
    print(f"{model}: error {error:.1%}, {outside.sum()} cells outside, {solution.seconds:.2g} s")

    ax.plot(z, true_density, "k--", linewidth=1, label=f"reference ({reference.model})")
    ax.plot(z, density, label=model)
    if outside.any():
        ax.plot(z[outside], density[outside], "x", color="tab:red", label="needs ψ > 1")
    ax.set(title=f"{model}: mean error {error:.1%}", xlabel="z")
    ax.legend(loc="upper center")
panels[0].set(ylabel="density $u_0$ at t = 2")
figure.savefig("fermions.png")
