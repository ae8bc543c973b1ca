"""The summary of a result in x–y: the lines that `kershaw run` prints, by their names."""

import math

from kershaw.solver.result.summary import in_percent, line_on_time, lines_on_mass
from kershaw.solver.xy.result import Result2D

_MOST_REGIONS = 30  # that get a line; more would push all else off the screen


def lines_of(result: Result2D) -> dict[str, str]:
    """The lines of the summary, by their names."""
    strength = result.settings.filter
    return {
        "problem": result.problem.name,
        "model": f"{result.model}, filter {strength:g}" if strength else result.model,
        **_lines_on_progress(result),
        **_lines_on_soundness(result),
        **_lines_on_shares(result),
        **_lines_on_regions(result),
        **_lines_on_errors(result),
        "time taken": f"{result.seconds:.3g} s",
    }


def _lines_on_progress(result: Result2D) -> dict[str, str]:
    """The cells, and how far the run has come."""
    (nx, ny), levels = result.settings.cells, result.settings.levels
    directions = {"flat": "flat", 1: "1 level"}.get(levels, f"{levels} levels")
    lines = {"grid": f"{nx} x {ny} cells, {directions}, {result.steps} steps"}
    lines |= line_on_time(result.time, result.finished)
    if result.problem.steady:
        tolerance = result.problem.steady_tolerance
        lines["steady residual"] = f"{result.state.residual:.1e} (tolerance {tolerance:g})"
    return lines


def _lines_on_soundness(result: Result2D) -> dict[str, str]:
    """The mass, and whether the moments are realizable."""
    lines = lines_on_mass(result.mass, result.mass_balance, result.density, result.realizable)
    if result.regularised:
        lines["regularised"] = f"{result.regularised} states"
    return lines


def _lines_on_shares(result: Result2D) -> dict[str, str]:
    """What has become of all particles, or in a steady result of those of one unit of time."""
    totals, steady = result.totals, result.problem.steady
    supplied = totals.gains if steady else result.supplied
    if not supplied:
        return {}
    sides = result.problem.sides
    origins = {
        "entered": sum(getattr(totals, f"entered_{name}") for name, _ in sides),
        "were emitted": totals.emitted,
        "were there at t = 0": 0.0 if steady else result.state.initial_mass,
    }
    fates = {f"escaped {name}": getattr(totals, f"escaped_{name}") for name, _ in sides}
    fates["absorbed"] = totals.absorbed
    if not steady:
        fates["still inside"] = result.mass
    whence = " or ".join(origin for origin, amount in origins.items() if amount)
    when = " per unit of time" if steady else ""
    shares = in_percent(fates, supplied)
    return {"particles": f"{supplied:.6g} {whence}{when}", **shares}


def _lines_on_regions(result: Result2D) -> dict[str, str]:
    """The mean density of each named region, and what it absorbs."""
    lines = {}
    for name, region in list(result.regions.items())[:_MOST_REGIONS]:
        figures = f"mean density {region.mean_density:.6g}"
        if region.absorption_rate:
            figures += f", absorption rate {region.absorption_rate:.6g}"
        if region.absorbed and not result.problem.steady:
            figures += f", absorbed {region.absorbed:.6g}"
        lines[f"in {name}"] = figures
    if len(result.regions) > _MOST_REGIONS:
        lines["further regions"] = f"{len(result.regions) - _MOST_REGIONS}, in the .nc file"
    return lines


def _lines_on_errors(result: Result2D) -> dict[str, str]:
    """The estimated errors, if there are any."""
    if math.isnan(result.estimated_error):
        return {}
    losses, density = result.estimated_error, result.estimated_density_error
    return {"estimated error": f"{losses:.1e} in the integrals, {density:.1e} in the density"}
