"""Find how much sunlight a cloud reflects, and in which directions. Writes cloud.png."""

import kershaw

# Depth is optical depth, so σ_a + σ_s = 1. The sun stands 60 degrees from the zenith.
cloud = kershaw.Layer(z=(0, 4), sigma_a=0.01, sigma_s=0.99, scattering={"henyey_greenstein": 0.5})
sun = {"type": "beam", "mu": 0.5}
problem = kershaw.Problem(name="cloud", final_time="steady", layers=[cloud], left=sun)

solution = kershaw.solve(problem, "auto", accuracy=1e-5)
print(f"{solution.model}, with an estimated error of {solution.estimated_error:.0e}")
print(f"reflectance   {solution.reflectance:.5f}")
print(f"transmittance {solution.transmittance:.5f}")

# The accuracy covers the currents alone, so check the radiance against a high order.
directions = [-1.0, -0.5, -0.1]
reference = kershaw.solve(problem, "HP31")
print("reflected radiance at mu =", directions)
print(solution.model, solution.radiance(0.0, directions).round(4))
print(reference.model, reference.radiance(0.0, directions).round(4))

solution.plot_radiance("cloud.png")
