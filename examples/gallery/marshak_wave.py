"""A black body drives a wave of heat into cold, opaque matter. Writes marshak_wave.png."""

import numpy as np

import kershaw

solution = kershaw.solve("marshak-wave", "HP3", cells=50, snapshots=[0.625, 2.5, 5.625])
print(solution.summary())

z = np.linspace(*solution.problem.span, 2001)
front = z[solution.temperature_at(z) > 0.3].max()
print(f"after {solution.time:g} ns, the front is at {front:.3f} cm")
solution.plot("marshak_wave.png")
