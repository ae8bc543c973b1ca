"""When a march to the steady state ends: its residual, and the test that it is stuck.

There are three tests for the end of a steady run:

- `judged` ends a `March` when the `residual` is within `problem.steady_tolerance`.
- `PseudoTime._next_state` makes its own test of the same two numbers, and does not call `judged`.
- `Direct._adapt` uses nothing here. It ends when the estimated error of the cells is within
  `settings.tolerance`, which is another number.

So a new measure of change belongs in `residual`, and a new rule in both of the first two. The
residual also decides which corrections `PseudoTime` keeps. Both give up through `ended_if_stuck`.
"""

from dataclasses import replace

import numpy as np

from kershaw.errors import ConvergenceWarning, NoSteadyStateError
from kershaw.solver.drivers.base import Driver
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.state import State

# A run may count as stuck after so many settling times, in which its slowest mode falls by e^−20.
_PATIENCE = 20
# It is stuck once its steps double without the residual falling by this factor. The particles that
# graze through a void leave as t^−3 at best, and any slower decay would never reach the tolerance.
_PROGRESS = 8
# A residual that stays below this comes from limiters or grazing particles, and is only warned of.
_NEARLY_STEADY = 1e-4
_CROSSINGS_OF_A_VOID = 2.5  # in this many crossing times, most particles have left an empty slab
# An even K_N has a wave at rest, which in a void only the first-order scheme's own diffusion damps.
# With this allowance a sphere, which has no other scheme, waits until that decay shows.
_CROSSINGS_PER_CELL = 0.01
# A sphere that stalls below this has met the rounding of a high order, and need not wait at all.
_ROUNDING_RESIDUAL = 1e-5


def settling_time(setup: Setup) -> float:
    """Roughly how long the slab takes to reach its steady state, from its optical depths."""
    layers = setup.layers
    widths = np.diff(layers.edges)
    absorption_depth = layers.typical("sigma_a") @ widths
    scattering_depth = layers.typical("sigma_s") * layers.transport_rate @ widths
    crossings = _CROSSINGS_OF_A_VOID + scattering_depth  # the second term is diffusion's
    if setup.problem.spherical:
        crossings += _time_to_drain(setup) / widths.sum()
        crossings += _CROSSINGS_PER_CELL * setup.settings.cells
    elif setup.problem.closed:  # then only collisions bring it to rest
        crossings += 1 / float(absorption_depth or scattering_depth or 1)
    return float(crossings * widths.sum())


def _time_to_drain(setup: Setup) -> float:
    """The time in which a sphere would lose a uniform density, or else scatter it.

    It is long if only a small core absorbs, or only a small inner surface leaks.
    """
    layers = setup.layers
    mesh = Mesh.plain(layers.edges, 1, spherical=True)
    leaks = np.array([side.boundary.leak for side in setup.sides])
    loss = layers.typical("sigma_a") @ mesh.volumes + leaks @ mesh.wall_areas / 4
    rate = loss or layers.typical("sigma_s") * layers.transport_rate @ mesh.volumes
    return float(mesh.volumes.sum() / rate) if rate else 0.0


def residual(setup: Setup, old: State, new: State, dt: Array | float) -> float:
    """The greatest ∫|∂_t c_n| dz between two states, over what the moments gain per unit of time.

    If they gain nothing, it is over the mass per crossing time. `dt` is the step, or each cell's.
    """
    if setup.keeps_mass and (new.rates.gains or any(beam.value for beam in setup.currents)):
        raise NoSteadyStateError(
            "no steady state exists: particles are added, and nothing is absorbed or escapes"
        )
    space, mesh = setup.closure.space, new.mesh
    per_time = mesh.volumes / (dt * (new.step - old.step))
    moment_rows = range((mesh.degree + 1) * space.size)  # one at a time, to take little memory
    changes = [abs(old.rows[row] - new.rows[row]) @ per_time for row in moment_rows]
    rate = (mesh.element.weights @ np.reshape(changes, (-1, space.size))).max()
    if not rate:
        return 0.0
    gains = new.rates.gains
    if setup.currents:  # first collisions are not in the ledger, but the losses balance them
        gains = max(gains, new.rates.losses)
    mass_per_crossing = max(new.initial_mass, new.mass(space)) / (mesh.edges[-1] - mesh.edges[0])
    return float(rate / (gains or mass_per_crossing))


def judged(driver: Driver, old: State, new: State, dt: Array | float, settling: float) -> State:
    """The state after a batch of a march with its residual, and finished if that is small.

    `dt` is the step, or each cell's. `settling` is the slab's `settling_time`.
    """
    setup = driver.setup
    change = residual(setup, old, new, dt)
    if setup.currents and setup.settings.snapshots:  # the beams may still be on their way
        before, after = driver.uncollided(old), driver.uncollided(new)
        entered = (new.step - old.step) * new.clock.dt * after.rates.gains
        change = max(change, abs(after.mass - before.mass) / (entered or 1))
    new = replace(new, residual=change, finished=change <= setup.problem.steady_tolerance)
    is_late = new.clock.time(new.step) > _PATIENCE * settling
    is_rounding = setup.problem.spherical and change < _ROUNDING_RESIDUAL
    return ended_if_stuck(setup, new, is_late or is_rounding)


def ended_if_stuck(setup: Setup, state: State, is_late: bool) -> State:
    """The state with its progress noted. A late run whose residual no longer falls is ended.

    `is_late` says that the run has had time enough to settle. One that is ended, then or at the
    limit of steps, raises `NoSteadyStateError`, or finishes with a warning if it is nearly steady.
    """
    if _PROGRESS * state.residual < state.least_residual:
        state = replace(state, least_residual=state.residual, least_residual_step=state.step)
    stalled = is_late and state.step > 2 * state.least_residual_step
    if state.finished or not (stalled or state.step == state.clock.last):
        return state
    outcome = (
        f"the residual stays near {state.residual:.1e} after {state.step:,} steps, "
        f"above the tolerance of {setup.problem.steady_tolerance:g}"
    )
    if state.residual > _NEARLY_STEADY:
        raise NoSteadyStateError(f"no steady state was reached: {outcome}")
    warning = ConvergenceWarning(f"the state is only nearly steady: {outcome}")
    return replace(state, finished=True).warned(warning)
