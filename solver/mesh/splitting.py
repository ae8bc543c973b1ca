"""How the second-order scheme meets collisions, so that it is right in thin and in thick cells.

docs/method.md derives the formulas. Depths are σΔt, and thicknesses are σΔz.
"""

import numpy as np

from kershaw.solver.moments.basis import Array

_BLEND = 0.8  # the thickness at which Fick's law gives half of the mass flux
_OPAQUE = 0.25  # the absorbing thickness from which a cell's step is mostly forward Euler


def mean_survival(depth: Array) -> Array:
    """(1 − e^−x)/x: what is left after a step of that which arrives evenly during it."""
    depth = np.maximum(depth, 1e-300)
    return np.asarray(-np.expm1(-depth) / depth)


def late_share(below: Array | float, depth: Array) -> Array:
    """The share of a process that comes after the transport, if one of depth `below` does too.

    Then what has streamed in keeps `mean_survival` of both. The share is ½ in thin cells.
    """

    def late(x: Array) -> Array:
        small = np.minimum(x, 0.02)
        series = small / 2 - small**2 / 24 + small**4 / 2880
        return np.where(x < 0.02, series, -np.log(mean_survival(x)))

    depth = np.maximum(depth, 1e-7 * (1 + below))
    return np.asarray((late(below + depth) - late(below + 0 * depth)) / depth)


def _tanh_over(x: Array) -> Array:
    x = np.maximum(x, 1e-300)
    return np.asarray(np.tanh(x) / x)


def decay_rate(absorbing: Array, total: Array) -> Array:
    """k: by diffusion theory, the density falls as e^−kτ with the optical depth τ."""
    return np.asarray(np.sqrt(3 * np.minimum(absorbing, total) / np.maximum(total, 1e-300)))


def _wall_depth(k: float, thickness: float, absorbed: float) -> float:
    """The optical depth of a cell's mean, for a profile e^−kτ after the early collisions."""
    if k * thickness < 1e-6:
        return thickness / 2
    mean, late = mean_survival(np.array([k * thickness, absorbed]))
    return float((1 - mean * np.exp(-absorbed) / late) / k)


def face_rows(
    absorbing: Array, scattering: Array, pushed: Array, ratio: float, walls: tuple[bool, bool]
) -> Array:
    """For each face: the weight of Lax–Friedrichs, the conductance for ⟨μ²ψ⟩, and the drift.

    Then come the decay rate and the lag of the cell to its right.
    The arguments are per cell: thicknesses, with σ_s(1 − g) for scattering, and ⟨μQ⟩Δz.
    """
    absorbing, scattering, pushed = (np.pad(x, 1, "edge") for x in (absorbing, scattering, pushed))
    total = np.minimum(absorbing + scattering, 1e100)
    thinner = np.minimum(total[:-1], total[1:])
    mean = np.minimum(scattering[:-1] + scattering[1:], 1e100) / 2
    fick = 1 - 1 / (1 + np.minimum(mean / _BLEND, 1e20) ** 4)
    # An absorbing cell is felt only to the depth of its diffusion length.
    decay = decay_rate(absorbing, total)
    felt = _tanh_over(decay * total / 2)
    felt = np.where(total[:-1] > total[1:], felt[:-1], felt[1:])
    resistance = thinner + felt * abs(np.diff(total)) / 2
    drift = (pushed[:-1] + pushed[1:]) / 2
    for end, wall in zip((0, -1), walls, strict=True):
        if wall:  # Marshak's condition
            resistance[end] = _wall_depth(decay[end], total[end], absorbing[end] * ratio) + 2 / 3
            thinner[end] = drift[end] = 0
    conductance = fick / np.maximum(resistance, 1e-300)
    streaming = (1 - fick) * _tanh_over(thinner * ratio / 2)
    lag = -np.expm1(-(np.minimum(absorbing[1:] / _OPAQUE, 1e20) ** 2))
    return np.array([streaming, conductance, conductance * drift, decay[1:], lag])
