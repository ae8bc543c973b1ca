"""Whether the cells of a run in x–y resolve its absorbers, and whether its levels resolve a pulse.

Both are signs that cost no further run. The errors themselves are estimated by `verify`.
"""

from collections.abc import Iterator

import numpy as np

from kershaw.errors import KershawWarning, ResolutionWarning
from kershaw.solver.mesh.cells import attenuation
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.comparing import FLOOR
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.state import State2D

# Attenuation lengths in a cell. At this width, a lit wall of albedo 0.5 absorbs 5 % too much, and
# one of albedo 0.9 some 15 %. What gets five lengths deep is then wrong by a factor of 2 to 7.
_WIDEST_CELL = 1.5
# The levels' Gauss rule is exact to twice the degree that they can show. So the error of the
# density is about the square of the highest Legendre term, and this one stands for some 5 %.
_GREATEST_LAST_TERM = 0.25
# One level shows no such term. Its pulse is a ring if so much of it still streams one way.
_GREATEST_FLUX_FACTOR = 0.5
_UNIFORM = 1e-6  # data that vary by less than this fraction are constant, as far as means can tell


def absorber_warnings(setup: Setup2D) -> list[KershawWarning]:
    """A warning if cells are too wide for an absorber, along an axis on which something varies."""
    decay_rate = attenuation(setup.medium.sigma_a, setup.transport_scattering).max()
    too_wide = {
        axis: decay_rate * width
        for axis, width in enumerate(setup.grid.widths)
        if decay_rate * width > _WIDEST_CELL and varies_along(setup, axis)
    }
    if not too_wide:
        return []
    needed = " and ".join(
        f"{np.ceil(setup.grid.shape[axis] * lengths / _WIDEST_CELL):,.0f} along {'xy'[axis]}"
        for axis, lengths in too_wide.items()
    )
    reason = (
        f"cells are up to {max(too_wide.values()):.3g} attenuation lengths wide, so what absorbers "
        f"reflect or transmit may be far off: use more cells, at least {needed}"
    )
    return [ResolutionWarning(reason)]


def varies_along(setup: Setup2D, axis: int) -> bool:
    """Whether the solution can depend on x, which is the axis 0, or on y."""
    ends = dict(setup.problem.sides[2 * axis : 2 * axis + 2])
    if any(side.leak for side in ends.values()):
        return True
    medium, times = setup.medium, setup.problem.times

    def data() -> Iterator[Array]:  # each with this axis first
        for values in medium.sigma_a, *medium.sigma_s, medium.initial, medium.source.mean(*times):
            yield values.swapaxes(0, axis)
        names = [name for name, _ in (*setup.problem.sides, *setup.problem.beams)]
        for name, supply in zip(names, (*medium.inflows, *medium.beams), strict=True):
            entering = supply.mean(*times)
            yield np.array([0, entering.max()]) if name in ends else entering

    return any(np.ptp(values, axis=0).max() > _UNIFORM * values.max() for values in data())


def level_warnings(setup: Setup2D, state: State2D) -> list[KershawWarning]:
    """A warning if a pulse has come apart into a ring for each level, by the time of a state."""
    count, medium = setup.settings.levels, setup.medium
    supplies = medium.source, *medium.inflows, *medium.beams
    is_pulse = state.initial_mass > 0 or any(supply.varies for supply in supplies)
    if count == "flat" or setup.problem.steady or not is_pulse:
        return []
    moments = state.moments[:, :, :count]  # without the beams, whose directions are exact
    if count == 1:
        unresolved = np.hypot(moments[..., 1], moments[..., 2]).sum() / _GREATEST_FLUX_FACTOR
    else:
        degree = 2 * count - 2
        legendre = np.polynomial.Legendre.basis(degree)(setup.levels.cosines[:count])
        last_term = np.sqrt(2 * degree + 1) * moments[..., 0] @ legendre  # [ix, iy]
        unresolved = abs(last_term).sum() / _GREATEST_LAST_TERM
    supplied = (state.initial_mass + state.totals.gains) / setup.grid.area
    if unresolved <= max(abs(state.density).sum(), FLOOR * supplied):
        return []
    reason = (
        f"levels = {count} is too few for this pulse: each level moves at its own speed and leaves "
        "a ring in the density. Use more levels; a narrow pulse in a thin medium needs about 16"
    )
    return [ResolutionWarning(reason)]
