"""The integral of a polynomial against a decaying exponential, at any optical depth.

It is a sum of the φ functions of exponential integrators,

    φ_{j+1}(−x) = ∫_0^1 e^{−x(1 − s)} s^j/j! ds,    φ_0(−x) = e^−x,    φ_j = 1/j! − x φ_{j+1}.

The recurrence is stable upwards for large x, and downwards for small x.
"""

from math import factorial

import numpy as np

from kershaw.solver.moments.basis import Array

_THIN = 0.5  # above this x, each step upwards at most doubles a rounding error
_LAST_TERM = 14  # below it, the steps downwards from φ_15 ≈ 0 leave an error of 5e-17 in φ_1


def attenuated_integral(derivatives: Array, x: Array, transmission: Array) -> Array:
    """∫_0^1 e^{−x(1 − s)} p(s) ds for optical paths x ≥ 0, whose `transmission` is e^−x.

    The polynomial p is given by its `derivatives` [j, ...] at s = 0, and x is [...].
    """
    is_thin = x < _THIN
    if is_thin.all():
        return _downwards(derivatives, x)
    thick = _upwards(derivatives, np.maximum(x, _THIN), transmission)
    if not is_thin.any():
        return thick
    return np.where(is_thin, _downwards(derivatives, np.minimum(x, _THIN)), thick)


def _upwards(derivatives: Array, x: Array, transmission: Array) -> Array:
    """The sum of p^(j)(0) φ_{j+1}(−x), with each φ from the one below."""
    reciprocal = 1 / x
    phi = transmission
    total = np.zeros_like(x)
    for j, derivative in enumerate(derivatives):
        phi = (1 / factorial(j) - phi) * reciprocal
        total += derivative * phi
    return total


def _downwards(derivatives: Array, x: Array) -> Array:
    """The same sum, with each φ from the one above."""
    minus_x = -x
    phi = np.zeros_like(x)
    total = np.zeros_like(x)
    for j in reversed(range(_LAST_TERM)):
        phi *= minus_x
        phi += 1 / factorial(j + 1)
        if j < len(derivatives):
            total += derivatives[j] * phi
    return total
