"""How far one result is from a better one of the same problem, in the sense of `accuracy`.

A "figure" is one quantity that is compared: one of the `LOSSES`, or the `DENSITY`. The "supply" is
the rate at which particles are gained, through the walls and from sources.
"""

import numpy as np

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.diagnostics import Result

# A figure below this fraction of what enters, or of its peak, is held to that floor's error.
FLOOR = 1e-3
# Cells can resolve what is fainter than a model can. For them, the floor of a curve follows from
# its own peak, unless that is below this fraction of the greatest supply.
FAINT_CURVE = 0.1
LOSSES = ("escaped_left", "escaped_right", "absorbed")  # the fields of a ledger that are compared
DENSITY = "density"

_SAMPLES = 200  # times at which curves are compared: equally spaced, and as many where pieces end
# A supply that changes by this fraction of its peak at once sends out a front. Cells smear a front,
# so no refinement makes a curve right while one passes. This fraction of the samples is excused.
_LEAST_JUMP = 0.01
_EXCUSED = 0.1
# A nonlinear closure steepens the foot of a pulse into a small front of its own. This fraction of
# the samples is held only to the accuracy times the curve's peak.
_EXCUSED_AT_A_FOOT = 0.05
# The accuracy is that of the currents. Cells may leave the density so many times less accurate,
# which by default is the 1 % that is asked of a model.
_DENSITY_ALLOWANCE = 10


def relative_errors(result: Result, reference: Result) -> dict[str, float]:
    """The errors of the `LOSSES` and of the `DENSITY`, by those names."""
    if reference.problem.steady or not reference.steps:
        supply = max(reference.rates.gains, reference.rates.losses)
        errors = _final_errors(result, reference, supply)
    else:
        errors = _curve_errors(result, reference, fraction_of_supply=1)
    return {**errors, DENSITY: density_error(result, reference)}


def cell_changes(coarse: Result, fine: Result) -> dict[str, float]:
    """As `relative_errors`, for two runs in time of one model.

    The density is compared in the L¹ norm, which a smeared front hardly changes.
    """
    changed_mass = abs(coarse.density - fine.density).sum() * fine.grid.dz
    supplied = fine.state.initial_mass + fine.totals.gains
    mass = max(abs(fine.density).sum() * fine.grid.dz, FLOOR * supplied, TINY)
    changes = _curve_errors(coarse, fine, fraction_of_supply=FAINT_CURVE)
    return {**changes, DENSITY: float(changed_mass / mass / _DENSITY_ALLOWANCE)}


def density_error(result: Result, reference: Result) -> float:
    """The greatest difference of the densities on the reported cells, over the peak."""
    greatest = float(abs(result.density - reference.density).max())
    return greatest / float(abs(reference.density).max() or greatest or 1)


def per_cent(fraction: float) -> str:
    """A relative error for a message, to two digits and without an exponent."""
    digits = np.format_float_positional(100 * fraction, 2, fractional=False, trim="-")
    return f"{digits} %"


def in_words(name: str, result: Result) -> str:
    """What a message calls one of the figures of `relative_errors`."""
    if result.problem.steady and result.lit:
        words = ["reflectance", "transmittance", "absorbed fraction"]
    else:
        words = ["current out on the left", "current out on the right", "rate of absorption"]
    return dict(zip(LOSSES, words, strict=True)).get(name, name)


def _final_errors(result: Result, reference: Result, supply: float) -> dict[str, float]:
    """The errors of the rates at the end, in a slab that is supplied at this rate."""
    errors = {}
    for name in LOSSES:
        true = getattr(reference.rates, name)
        size = max(abs(true), FLOOR * supply, TINY)
        errors[name] = abs(getattr(result.rates, name) - true) / size
    return errors


def _curve_errors(result: Result, reference: Result, fraction_of_supply: float) -> dict[str, float]:
    """The greatest error of each loss over the run.

    A curve's floor follows from its own peak, or from this fraction of the greatest supply.
    """
    end, edges = reference.time, reference.curve_edges
    evenly = np.linspace(0, end, _SAMPLES + 1)[1:]
    at_pieces = np.interp(np.linspace(1, len(edges) - 1, _SAMPLES), np.arange(len(edges)), edges)
    # The even times come last: `[_SAMPLES:]` picks them out, and the very last is the end.
    times = np.concatenate([np.minimum(at_pieces, end), evenly])
    true_rates = reference.rates_at(times)
    supply = max(np.max(true_rates.gains), reference.state.initial_mass / end)
    if result.state.curves is None:  # it is from a file of an earlier format
        return _final_errors(result, reference, supply)

    rates = result.rates_at(times)
    has_fronts = sends_fronts(reference)
    errors = {}
    for name in LOSSES:
        true = getattr(true_rates, name)
        peak = max(abs(true).max(), fraction_of_supply * supply, TINY)
        differences = abs(getattr(rates, name) - true)
        over_time = differences / np.maximum(abs(true), FLOOR * peak)
        if has_fronts:  # pieces crowd at a front, so there only the error over the peak counts
            of_peak = _apart_from_the_worst(differences / peak, _EXCUSED)
            errors[name] = max(_apart_from_the_worst(over_time[_SAMPLES:], _EXCUSED), of_peak)
        elif result.record.realizable:  # so the closure is nonlinear, and steepens a pulse's foot
            of_peak = differences.max() / peak
            errors[name] = max(_apart_from_the_worst(over_time, _EXCUSED_AT_A_FOOT), of_peak)
        else:
            errors[name] = float(over_time.max())
    return {name: float(error) for name, error in errors.items()}


def _apart_from_the_worst(over_time: Array, excused: float) -> float:
    """The greatest error once a fraction is left out. That at the end, the last, always counts."""
    return float(max(np.quantile(over_time, 1 - excused), over_time[-1]))


def sends_fronts(result: Result) -> bool:
    """Whether a run starts with particles, or its supply jumps.

    A smooth change grows with the interval over which it is taken, and a jump does not.
    """
    if result.state.initial_mass:
        return True

    times = result.curve_edges
    gains_at = result.timeline.gains_at

    def change_over(interval: float) -> Array:
        before, after = times - interval / 2, np.minimum(times + interval / 2, result.time)
        gains_before = np.where(before < 0, 0.0, gains_at(np.maximum(before, 0)))
        return np.asarray(abs(gains_at(after) - gains_before))

    crossing = result.state.mesh.widths.min()  # the time in which particles cross a cell
    change = change_over(crossing / 4)  # which is an explicit step or two
    is_jump = change > change_over(crossing) / 2
    return bool((change[is_jump] > _LEAST_JUMP * gains_at(times).max()).any())
