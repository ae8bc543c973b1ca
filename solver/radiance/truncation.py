"""A warning for a kernel that is too peaked for the model's moments.

The emission takes the collided ψ as a polynomial in μ. A peaked kernel hands the ripples of that
polynomial on to the radiance, even where the currents are accurate. As for any series, the first
term left out estimates the error. Its moment is unknown, and taken to be as large as the last.
"""

import numpy as np

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.space import space_of
from kershaw.solver.problem.scattering import Isotropic
from kershaw.solver.problem.schema import located
from kershaw.solver.radiance.emission import Emission, Zone

# The estimate is for the worst point and direction, and most are far better. So this is more than
# the 1 % at which a run warns of its currents.
_WARNED_ERROR = 0.1
_FAINT = 1e-3  # of a zone's greatest typical emission: a smaller one counts as this much
_COSINES = np.linspace(-1, 1, 32)  # at which the error is sought


def truncation_warning(emission: Emission, model: str) -> str:
    """A warning if the emission, and so the radiance, may be over 10 % off somewhere, or ""."""
    zones = [zone for zone in emission.zones if not isinstance(zone.operator, Isotropic)]
    legendre = emission.legendre(_COSINES)
    errors = [_truncation_error(emission, zone, legendre) for zone in zones]
    if max(errors, default=0.0) <= _WARNED_ERROR:
        return ""
    place = zones[np.argmax(errors)].name
    error = (
        f"by up to {100 * max(errors):.0f} %" if max(errors) < 1 else "by more than its own size"
    )
    return (
        f"{place}: scattering: {model} has too few moments for this kernel, so in some directions "
        f"the radiance may be off {error}: compare it with a higher order of HK_N"
    )


def _truncation_error(emission: Emission, zone: Zone, legendre: Array) -> float:
    """The greatest ratio of the first term left out to the emission, over a zone."""
    space = emission.space
    richer = space_of(space.basis, space.order + 1, space.intervals)
    with located(f"{zone.name}: scattering"):
        gains = zone.operator.gains(richer, (), _COSINES, legendre)
    next_shapes = richer.split(gains.T)[..., -1].T  # [interval, direction]

    amplitudes = emission.amplitudes[zone.pieces].mean(axis=1)  # [piece, term]
    last_moments = space.split(amplitudes[:, : space.size])[..., -1]  # [piece, interval]
    left_out = abs(last_moments) @ abs(next_shapes)

    q = abs(amplitudes @ emission.shapes(zone, _COSINES, legendre))
    if zone.anisotropic_source:
        q += emission.anisotropic_source(zone, zone.pieces, _COSINES).mean(axis=1)
    floor = _FAINT * np.median(q, axis=1).max() + TINY
    return float((left_out / np.maximum(q, floor)).max())
