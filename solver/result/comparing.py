"""How far one result is from a better one of the same problem, in the sense of `accuracy`.

A "figure" is one quantity that is compared: one of the `LOSSES`, the energy of the `MATTER`, or the
`DENSITY`. The "supply" is the rate at which particles are gained, through walls and from sources.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.ledger import Ledger, Ledgers
from kershaw.solver.result.reach import reaches_a_wall

# A figure is held relative to itself, down to this fraction of the greatest current through a wall.
# The density is held relative to its last peak, down to this fraction of its peak over the run.
FLOOR = 1e-3
LOSSES = ("escaped_left", "escaped_right", "absorbed")  # the fields of a ledger that are compared
MATTER = "energy of the matter"
ACCURATE = (*LOSSES, MATTER)  # the figures that are held to the accuracy
DENSITY = "density"

_SAMPLES = 200  # times at which curves are compared: equally spaced, and as many where pieces end
_ROUNDING = 1e-13  # of the supply: steps leave such a current at a wall that nothing reaches
_LEAST_JUMP = 0.01  # a supply that changes by this fraction of its peak at once sends out a front
# Cells smear a front, so no refinement makes a curve right while one passes. In a run with fronts,
# the worst samples of each curve are left out, up to this fraction of the run's duration.
_LEFT_OUT = 0.1

Errors = dict[str, float]  # by the names of the figures


class Deviation(NamedTuple):
    """The relative errors of a result, and the spans of time in which they may not hold."""

    errors: Errors
    unjudged: tuple[Range, ...] = ()


def compared(result: Result, reference: Result) -> Deviation:
    """The greatest errors of the `LOSSES` over the run, and those of the others at its end."""
    if reference.problem.steady or not reference.steps:
        of_losses = Deviation(_relative_errors(result.rates, reference.rates, _floor(reference)))
    else:
        of_losses = _compared_over_time(result, reference)
    density_error = _density_differences(result, reference).max()
    peak = max(abs(reference.density).max(), _density_floor(reference))
    at_end = {MATTER: _matter_error(result, reference), DENSITY: float(density_error / peak)}
    return of_losses._replace(errors=of_losses.errors | at_end)


def density_error_in_l1(result: Result, reference: Result) -> float:
    """The relative error of the last density in the L¹ norm, which a smeared front hardly moves."""
    weights = reference.volumes / reference.volumes[-1] if reference.problem.spherical else None
    mean = max(np.average(abs(reference.density), weights=weights), _density_floor(reference))
    return float(np.average(_density_differences(result, reference), weights=weights) / mean)


def merged(*spans: tuple[Range, ...]) -> tuple[Range, ...]:
    """The union of sets of spans, in ascending order."""
    union: list[Range] = []
    for start, end in sorted(chain(*spans)):
        if union and start <= union[-1][1]:
            earlier_start, earlier_end = union.pop()
            start, end = earlier_start, max(end, earlier_end)
        union.append((start, end))
    return tuple(union)


def per_cent(fraction: float) -> str:
    """A relative error for a message, to two digits and without an exponent."""
    digits = np.format_float_positional(100 * fraction, 2, fractional=False, trim="-")
    return f"{digits} %"


def in_words(name: str, result: Result) -> str:
    """What a message calls a figure."""
    if result.problem.steady and result.lit:
        words = ["reflectance", "transmittance", "absorbed fraction"]
    elif result.problem.spherical:
        words = ["inner leakage", "outer leakage", "rate of absorption"]
    else:
        words = ["current out on the left", "current out on the right", "rate of absorption"]
    return dict(zip(LOSSES, words, strict=True)).get(name, name)


def accurate_in_words(result: Result) -> str:
    """What a message calls the `ACCURATE` figures together."""
    return "the currents and the matter's energy" if result.problem.has_matter else "the currents"


def _matter_error(result: Result, reference: Result) -> float:
    """The error of the matter's energy, over what it holds or has gained, whichever is less.

    The floor is a fraction of all the energy inside, at the start or at the end.
    """
    held = reference.matter_energy
    gained = held - reference.state.initial_energy / reference.problem.speed
    floor = FLOOR * max(reference.held_at_start, reference.mass + held)
    return abs(result.matter_energy - held) / max(min(held, abs(gained)), floor, TINY)


def _floor(reference: Result) -> float:
    """The rate below which errors are absolute. If nothing passes a wall, the supply sets it."""
    if reference.problem.steady or not reference.steps:
        scale = _greatest_wall_current(reference.rates) or reference.rates.gains
        return max(FLOOR * scale, TINY)
    rates = reference.rates_at(_sample_times(reference))
    supply = max(rates.gains.max(), reference.held_at_start / reference.time)
    through_walls = _greatest_wall_current(rates)
    enters = rates.entered_left.any() or rates.entered_right.any()
    passes = through_walls > _ROUNDING * supply and (enters or reaches_a_wall(reference.problem))
    return max(FLOOR * (through_walls if passes else supply), TINY)


def _density_floor(reference: Result) -> float:
    """The density below which errors are absolute.

    A run keeps no densities but its last. Their peak was at least the greatest mean density, and at
    least the greatest current through a unit area of a wall.
    """
    if reference.problem.steady or not reference.steps:
        return TINY
    times = _sample_times(reference)
    totals = reference.totals_at(times)
    masses = reference.held_at_start + totals.gains - totals.losses
    greatest_integral = reference.problem.speed * masses.max()
    if reference.problem.has_matter:  # which holds an unknown part of those masses
        greatest_integral = reference.state.initial_mass
    low, high = reference.problem.span
    volume = reference.volumes.sum() if reference.problem.spherical else high - low
    areas = reference.state.mesh.area(np.array([low, high]))
    areas[areas == 0] = np.inf  # nothing passes the centre of a ball
    through_walls = _greatest_wall_current(reference.rates_at(times), *areas)
    peak = max(greatest_integral / volume, through_walls)
    return max(FLOOR * float(peak), TINY)


def _greatest_wall_current(
    rates: Ledger | Ledgers, left_area: float = 1.0, right_area: float = 1.0
) -> float:
    """The greatest current through either wall, in or out, over that wall's area."""
    left = np.abs(np.array([rates.entered_left, rates.escaped_left])).max()
    right = np.abs(np.array([rates.entered_right, rates.escaped_right])).max()
    return float(np.maximum(left / left_area, right / right_area))


def _density_differences(result: Result, reference: Result) -> Array:
    """[reported cell]: the absolute differences of the last densities."""
    return np.asarray(abs(result.density - reference.density))


def _relative_errors(found: Ledger, true: Ledger, floor: float) -> Errors:
    """The errors of the losses in one ledger."""
    return dict(zip(LOSSES, _over_true(found, true, floor).tolist(), strict=True))


def _over_true(found: Ledger | Ledgers, true: Ledger | Ledgers, floor: float) -> Array:
    """[loss, ...]: the differences of two ledgers over the true values, or over the floor."""
    found_losses = np.array([getattr(found, name) for name in LOSSES])
    true_losses = np.array([getattr(true, name) for name in LOSSES])
    return np.asarray(abs(found_losses - true_losses) / np.maximum(abs(true_losses), floor))


def _sample_times(result: Result) -> Array:
    """Ascending times up to the end: equally spaced ones, and ones that crowd where curves bend."""
    edges = result.curve_edges
    evenly = np.linspace(0, result.time, _SAMPLES + 1)[1:]
    at_pieces = np.interp(np.linspace(1, len(edges) - 1, _SAMPLES), np.arange(len(edges)), edges)
    return np.union1d(evenly, np.minimum(at_pieces, result.time))


def _compared_over_time(result: Result, reference: Result) -> Deviation:
    """The greatest error of each loss over the run, apart from the times at which fronts pass."""
    floor = _floor(reference)
    if result.state.curves is None:  # it is from a file of an earlier format
        at_end = _relative_errors(result.rates, reference.rates, floor)
        return Deviation(at_end, unjudged=((0.0, reference.time),))

    times = _sample_times(reference)
    errors = _over_true(result.rates_at(times), reference.rates_at(times), floor)  # [loss, time]
    is_left_out = np.zeros(errors.shape, dtype=bool)
    if _sends_fronts(reference):
        is_left_out = np.array([_worst_part_of_the_run(times, of_loss) for of_loss in errors])

    # What is left out still counts in the totals, which a smeared front does not change.
    of_totals = _over_true(result.totals, reference.totals, floor * reference.time)
    greatest = np.maximum(np.where(is_left_out, 0, errors).max(axis=1), of_totals)
    is_unjudged = errors.max(axis=0) > max(greatest.max(), result.settings.accuracy)
    return Deviation(dict(zip(LOSSES, greatest.tolist(), strict=True)), _spans(times, is_unjudged))


def _worst_part_of_the_run(times: Array, errors: Array) -> Array:
    """[time]: whether a sample is among the worst that together last `_LEFT_OUT` of the run."""
    durations = np.diff(times, prepend=0)
    worst_first = np.argsort(-errors)
    is_among = np.empty(len(times), dtype=bool)
    is_among[worst_first] = np.cumsum(durations[worst_first]) <= _LEFT_OUT * times[-1]
    is_among[-1] = False  # the end always counts, since the summary reports it
    return is_among


def _spans(times: Array, is_marked: Array) -> tuple[Range, ...]:
    """The spans around the marked samples, each up to the unmarked samples on its two sides."""
    changes = np.diff(is_marked.astype(int), prepend=0)
    before = np.concatenate([[0.0], times[:-1]])
    return tuple(zip(before[changes > 0].tolist(), times[changes < 0].tolist(), strict=True))


def _sends_fronts(result: Result) -> bool:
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

    crossing = result.state.mesh.widths.min() / result.problem.speed  # the time to cross a cell
    change = change_over(crossing / 4)  # which is an explicit step or two
    is_jump = change > change_over(crossing) / 2
    return bool((change[is_jump] > _LEAST_JUMP * gains_at(times).max()).any())
