"""When a run to the steady state ends."""

from dataclasses import replace

import numpy as np

from kershaw.errors import NoSteadyStateError
from kershaw.solver.drivers.base import Scheme
from kershaw.solver.result.state import State

_PATIENCE = 20  # of the slowest time scale, before a run may count as stuck
_FALL = 8  # by which the residual must then fall each time that t doubles
_NEARLY = 1e-4  # a residual that stays below this comes from limiters or grazing particles


def slowest_time(scheme: Scheme) -> float:
    """Roughly how long the slab takes to settle, from its thicknesses. Some never do."""
    layers, widths = scheme.layers, np.diff(scheme.layers.edges)
    absorbing, scattering = (
        layers.typical("sigma_a") @ widths,
        layers.typical("sigma_s") * layers.transport_rate @ widths,
    )
    crossings = 2.5 + scattering
    if scheme.problem.closed:
        crossings += 1 / float(absorbing or scattering or 1)
    return float(crossings * widths.sum())


def residual(scheme: Scheme, old: State, new: State, steps: np.ndarray | float) -> float:
    """The greatest ∫|∂_t c_n| dz, as a share of what the moments are given per unit of time.

    If that is nothing, it is a share of the initial mass per crossing time. `steps` is Δt.
    """
    if scheme.keeps_mass and (new.rates.gains or any(x.value for x in scheme.currents)):
        raise NoSteadyStateError(
            "no steady state exists: particles are added, and nothing is absorbed or escapes"
        )
    size, mesh = scheme.closure.space.size, new.mesh
    weights = mesh.widths / (steps * (new.step - old.step))
    changes = [
        abs(a - b) @ weights
        for a, b in zip(old.rows[: (mesh.degree + 1) * size], new.rows, strict=False)
    ]
    rate = (mesh.element.weights @ np.reshape(changes, (-1, size))).max()
    # What beams give is what the moments lose.
    given = max(new.rates.gains, new.rates.losses * bool(scheme.currents))
    scale = given or max(new.initial_mass, new.mass(scheme.closure.space)) / (
        mesh.edges[-1] - mesh.edges[0]
    )
    return float(rate / scale) if rate else 0.0


def judged(scheme: Scheme, old: State, new: State, slowest: float) -> State:
    """The new state with its residual, and finished if that is within the tolerance."""
    problem, now = scheme.problem, residual(scheme, old, new, new.clock.dt)
    if scheme.currents and scheme.settings.snapshots:  # the beams are still on their way
        before, after = scheme.uncollided(old), scheme.uncollided(new)
        duration = (new.step - old.step) * new.clock.dt
        now = max(now, abs(after.mass - before.mass) / (duration * after.rates.gains or 1))
    new = replace(new, residual=now, finished=now <= problem.steady_tolerance)
    return unless_stuck(scheme, new, new.clock.time(new.step) > _PATIENCE * slowest)


def unless_stuck(scheme: Scheme, new: State, late: bool) -> State:
    """End a run that is late and whose residual no longer falls."""
    if _FALL * new.residual < new.least_residual:
        new = replace(new, least_residual=new.residual, least_residual_step=new.step)
    stuck = new.step == new.clock.last or (late and new.step > 2 * new.least_residual_step)
    if new.finished or not stuck:
        return new
    outcome = (
        f"the residual stays near {new.residual:.1e} after {new.step:,} steps, "
        f"above the tolerance of {scheme.problem.steady_tolerance:g}"
    )
    if new.residual > _NEARLY:
        raise NoSteadyStateError(f"no steady state was reached: {outcome}")
    warning = f"the state is only nearly steady: {outcome}"
    return replace(new, finished=True, warnings=(*new.warnings, warning))
