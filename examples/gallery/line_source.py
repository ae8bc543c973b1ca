"""Solve the line source with K4, with the linear F4, and by ordinates. Writes line_source.png."""

import matplotlib.pyplot as plt
import numpy as np

import kershaw

SIZE, CELLS = 1.28, 64  # of the quarter that is solved: mirrors stand for the other three
quarter = kershaw.read_problem("line-source").replace(
    x=(0, SIZE), y=(0, SIZE), cells=CELLS, left="reflective", bottom="reflective"
)


def unfolded(density):
    """The whole square, from its upper right quarter."""
    return np.pad(density, (CELLS, 0), "symmetric")


def ordinates(density, steps, levels=4, azimuths=36):
    """The density at t = 1, by upwind fluxes with the solver's slopes and steps.

    Only the directions to the upper right are followed. The others are their mirror images.
    """
    xi, weights = np.array(np.polynomial.legendre.leggauss(2 * levels))[:, levels:]
    angles = 2 * np.pi * (np.arange(azimuths // 4) + 0.5) / azimuths
    velocity = np.outer(np.sqrt(1 - xi**2), np.exp(1j * angles))[..., None, None]

    def density_of(psi):
        part = np.tensordot(weights, psi.sum(axis=1), axes=1) / azimuths
        return part + part[::-1] + part[:, ::-1] + part[::-1, ::-1]

    def stage(psi):
        rate = density_of(psi) - psi
        for axis, speed in (2, velocity.real), (3, velocity.imag):
            face = psi + np.clip(np.gradient(psi, axis=axis) / 2, -psi, psi)
            rate -= speed * CELLS / SIZE * np.diff(face, axis=axis, prepend=0)
        return psi + rate / steps

    psi = density * np.ones(velocity.shape)
    for _ in range(steps):
        psi = (psi + stage(stage(psi))) / 2
    return density_of(psi)


start = kershaw.solve(quarter.replace(final_time=0), "K4")
k4, f4 = (kershaw.solve(quarter, model, levels=16) for model in ("K4", "F4"))
exact = unfolded(kershaw.line_source_exact(np.hypot.outer(k4.x, k4.y)))
densities = {
    "exact": exact,
    "Kershaw, K4": unfolded(k4.density),
    "linear, F4": unfolded(f4.density),
    "ordinates": ordinates(unfolded(start.density), k4.steps),
}
errors = {name: abs(density - exact).sum() / exact.sum() for name, density in densities.items()}

figure, axes = plt.subplots(1, 4, figsize=(11, 3.2), sharey=True, layout="constrained")
colours = plt.colormaps["viridis"].with_extremes(under="red")
for ax, (name, density) in zip(axes, densities.items(), strict=True):
    image = ax.imshow(density.T, colours, origin="lower", extent=[-SIZE, SIZE] * 2)
    image.set_clim(-1e-3, 0.6)
    title = f"{name}: {errors[name]:.0%} off" if errors[name] else name
    ax.set(title=title, xlabel="x", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    print(title)
axes[0].set(ylabel="y")
figure.colorbar(image, ax=axes, extend="both", shrink=0.85, label="density, red if negative")
figure.savefig("line_source.png")
