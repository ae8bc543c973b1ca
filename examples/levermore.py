"""Levermore's Eddington factor, from an expression to a solver run."""

import sympy

import kershaw

(phi1,) = kershaw.derive.phi(1)
factor = (3 + 4 * phi1**2) / (5 + 2 * sympy.sqrt(4 - 3 * phi1**2))
levermore = kershaw.custom_closure(1, next_moment=factor, name="levermore")
print(kershaw.solve("source-beam", levermore).summary())
