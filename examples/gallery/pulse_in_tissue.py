"""Follow the light that tissue sends back after a laser pulse. Writes pulse_in_tissue.png."""

import matplotlib.pyplot as plt
import numpy as np

import kershaw

# Lengths are in mm. Particles have speed one, so a unit of time is the time to cross 1 mm.
PICOSECONDS = 4.67  # in that unit, at a refractive index of 1.4
SIGMA_A, SIGMA_S, G = 0.01, 10.0, 0.9
PEAK_TIME = 1.5

tissue = kershaw.Layer(
    z=(0, 100), sigma_a=SIGMA_A, sigma_s=SIGMA_S, scattering={"henyey_greenstein": G}
)
laser = {"type": "beam", "current": f"exp(-((t - {PEAK_TIME})/0.5)^2)"}
problem = kershaw.Problem(final_time=50, layers=[tissue], left=laser)
solution = kershaw.solve(problem, "HK4")

energy = solution.totals.entered_left
print(f"{solution.totals.escaped_left / energy:.3f} of the pulse has come back")


def diffusion_tail(delay):
    """The current that diffusion theory sends back, long after a flash of unit energy."""
    free_path = 1 / (SIGMA_S * (1 - G))
    diffusivity = free_path / 3
    # The flash starts one transport free path deep, and the density vanishes 0.71 of one outside.
    depth = 1.71 * free_path
    return depth * np.exp(-SIGMA_A * delay) / np.sqrt(4 * np.pi * diffusivity * delay**3)


times = np.linspace(0, solution.time, 1001)
rates = solution.rates_at(times)
late = times[times > 2 * PEAK_TIME]
tail = energy * diffusion_tail(late - PEAK_TIME)

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.semilogy(PICOSECONDS * times, rates.entered_left, color="0.6", label="laser")
ax.semilogy(PICOSECONDS * times, rates.escaped_left, label=f"reflected ({solution.model})")
ax.semilogy(PICOSECONDS * late, tail, "k--", linewidth=1, label="tail of diffusion theory")
ax.set(xlabel="time in ps", ylabel="current, over the laser's peak", ylim=(1e-3, 2))
ax.legend()
figure.savefig("pulse_in_tissue.png")
