"""Export K4, compile a solver in C with it, and run that. Writes closure_in_c.png."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import kershaw

source = Path(__file__).parents[1] / "plane_source.c"

with TemporaryDirectory() as folder:
    kershaw.export("K4", "c", folder)  # writes kershaw_k4.h, which the source includes
    program = Path(folder) / "plane_source"
    subprocess.run(["cc", "-O2", "-I", folder, source, "-lm", "-o", program], check=True)
    table = subprocess.check_output([program], text=True)
z, density = np.loadtxt(table.splitlines(), delimiter=",", skiprows=1, unpack=True)

solution = kershaw.solve("plane-source", "K4", cells=len(z))
print(f"C and kershaw.solve differ by {abs(density - solution.density).max():.0e} at most")

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.plot(z, density, label="K4 in C")
ax.plot(z[::20], solution.density[::20], ".", label="K4 by kershaw.solve")
ax.plot(z, kershaw.plane_source_exact(z, t=1, mass=2), "k--", linewidth=1, label="exact")
ax.set(xlabel="z", ylabel="density $u_0$ at t = 1")
ax.legend(loc="lower center")
figure.savefig("closure_in_c.png")
