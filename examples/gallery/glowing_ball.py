"""Compare closures on a glowing ball in a void. Writes glowing_ball.png."""

import matplotlib.pyplot as plt

import kershaw

models = "M1-levermore", "P15", "K5", "HK4"
solutions = {model: kershaw.solve("homogeneous-sphere", model, cells=600) for model in models}
r = solutions["HK4"].r
density, flux, pressure = kershaw.homogeneous_sphere_exact(r).T

figure, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
errors = {}
for model, solution in solutions.items():
    errors[model] = solution.density / density - 1
    print(f"{model}: the density is off by up to {abs(errors[model]).max():.1%}")
    curves = 100 * errors[model], solution.flux_factor, solution.eddington_factor
    for ax, curve in zip(panels, curves, strict=True):
        ax.plot(r, curve, label=model)

labels = "error of the density in %", "flux factor $u_1/u_0$", "Eddington factor $u_2/u_0$"
for ax, label, exact in zip(panels, labels, (0 * r, flux, pressure), strict=True):
    ax.plot(r, exact / density, "k--", linewidth=1, label="exact")
    ax.set(xlabel="r", ylabel=label, xlim=(0, 3))
panels[1].legend(loc="lower right")
figure.savefig("glowing_ball.png")
