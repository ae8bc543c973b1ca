"""Cross three beams in a solver in C, with K1 and K3 in two dimensions. Writes three_beams.png."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import kershaw

source = Path(__file__).parents[1] / "three_beams.c"

densities = {}
for order in 1, 3:
    with TemporaryDirectory() as folder:
        kershaw.export(f"K{order}", "c", folder, dimensions=2)
        program = Path(folder) / "three_beams"
        flags = ["-O2", f"-DORDER={order}", "-I", folder]
        subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
        lines = subprocess.check_output([program], text=True).splitlines()
    densities[f"K{order}"] = np.loadtxt(lines, delimiter=",")
    print(f"K{order}:", lines[-1].removeprefix("# "))

figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
greatest = max(density.max() for density in densities.values())
for ax, (model, density) in zip(axes, densities.items(), strict=True):
    image = ax.imshow(density, origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=greatest)
    ax.set(title=model, xlabel="x")
axes[0].set(ylabel="y")
figure.colorbar(image, ax=axes, label="density $c_0$")
figure.savefig("three_beams.png")
