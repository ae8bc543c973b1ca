"""Derive the closure K2 from the bounds on the third moment. Writes deriving_k2.png."""

import matplotlib.pyplot as plt
import numpy as np
import sympy

import kershaw

# The least and the greatest third moment of any ψ ≥ 0, at a density of one.
phi1, phi2 = kershaw.derive.phi(2)
derivation = kershaw.derive.closure(2)
normalised = dict(zip(derivation.u, [1, phi1, phi2], strict=True))
f_low = derivation.f_low.subs(normalised)
f_up = derivation.f_up.subs(normalised)

# Any weight in [0, 1] is realizable. Take the one that is exact for constant ψ, where φ3 = 0.
zeta = sympy.Symbol("zeta")
blend = zeta * f_low + (1 - zeta) * f_up
isotropic = {phi1: 0, phi2: sympy.Rational(1, 3)}
(weight,) = sympy.solve(blend.subs(isotropic), zeta)
phi3 = sympy.factor(blend.subs(zeta, weight))
print("zeta =", weight)
print("phi3 =", phi3)

figure, (cut, whole) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")

# A cut through the isotropic state. Realizability asks for φ1² ≤ φ2.
currents = np.linspace(-1, 1, 201) / np.sqrt(3)
low, up, closed = sympy.lambdify([phi1, phi2], [f_low, f_up, phi3])(currents, 1 / 3)
cut.fill_between(currents, low, up, color="0.92", label="realizable")
cut.plot(currents, up, "--", label="upper bound")
cut.plot(currents, low, ":", label="lower bound")
cut.plot(currents, closed, color="black", label="K2")
cut.plot(0, 0, "o", color="tab:red", label="isotropic")
cut.set(title="Between the bounds, at $φ_2 = 1/3$", xlabel="$φ_1$", ylabel="$φ_3$")
cut.legend(loc="upper left", fontsize="small")
cut.set_ylim(-0.36, 0.48)

# The whole set, but for the two beams at φ1 = ±1, where the formula is 0/0.
first, height = np.meshgrid(np.linspace(-0.999, 0.999, 101), np.linspace(0, 1, 51))
second = first**2 + height * (1 - first**2)
third = sympy.lambdify([phi1, phi2], phi3)(first, second)
contours = whole.contourf(first, second, third, levels=np.linspace(-1, 1, 21), cmap="RdBu_r")
whole.axhline(1 / 3, color="black", linewidth=0.6)
whole.set(title="K2 on the whole realizable set", xlabel="$φ_1$", ylabel="$φ_2$")
whole.set_xticks([-1, -0.5, 0, 0.5, 1])
figure.colorbar(contours, label="$φ_3$", ticks=[-1, 0, 1])
figure.savefig("deriving_k2.png")
