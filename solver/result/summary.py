"""The summary of a result: the lines that `kershaw run` prints, by their names."""

import math

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.result.comparing import accurate_in_words
from kershaw.solver.result.diagnostics import Result

_NAME_WIDTH = 19  # of the first column
_MOST_SPANS = 3  # of time, that one line lists
# What a sphere calls the lines about its two surfaces. A full ball has no inner one.
_INNER_NAMES = {"current out left": "inner leakage", "escaped left": "escaped inwards"}
_OUTER_NAMES = {"current out right": "outer leakage", "escaped right": "escaped outwards"}


def in_columns(lines: dict[str, str]) -> str:
    """A summary as text, with a line for each name and its value."""
    return "\n".join(f"{name:<{_NAME_WIDTH - 1}} {value}" for name, value in lines.items())


def line_on_time(time: float, finished: bool) -> dict[str, str]:
    """How far a run has come, in any geometry."""
    reached = "steady" if time == math.inf else f"{time:.6g}"
    return {"final time" if finished else "stopped at": reached}


def lines_on_mass(mass: float, balance: float, density: Array, realizable: bool) -> dict[str, str]:
    """The mass and its balance, the least density and the realizability, in any geometry."""
    return {
        "mass": f"{mass:.9g}",
        "mass balance": f"{balance:.1e} relative",
        "least density": f"{density.min():.6g}",
        "realizable": "yes" if realizable else "no",
    }


def in_percent(amounts: dict[str, float], whole: float) -> dict[str, str]:
    """A line for each amount, with its share of the whole."""
    return {name: f"{100 * amount / whole:.6g} %" for name, amount in amounts.items()}


def lines_of(result: Result) -> dict[str, str]:
    """The lines of the summary, by their names."""
    model = result.model
    if result.settings.check == "auto":
        model += ", chosen by auto" if result.finished else ", a trial of auto"
    return {
        "problem": result.problem.name,
        **_lines_on_geometry(result),
        "model": model,
        **_lines_on_progress(result),
        **_lines_on_soundness(result),
        **lines_on_matter(result),
        **lines_on_losses(result),
        **_lines_on_shares(result),
        **_lines_on_errors(result),
        "time taken": f"{result.seconds:.3g} s",
    }


def _lines_on_geometry(result: Result) -> dict[str, str]:
    """The radii of a sphere. A slab has no such line."""
    inner, outer = result.problem.span
    radii = f"r = {inner:.9g} to {outer:.9g}"
    return {"geometry": f"sphere, {radii}"} if result.problem.spherical else {}


def _by_surface(result: Result, lines: dict[str, str]) -> dict[str, str]:
    """Lines about the left and the right wall, under their names in a sphere if it is one."""
    if not result.problem.spherical:
        return lines
    if result.problem.has_centre:
        lines = {name: value for name, value in lines.items() if name not in _INNER_NAMES}
    names = _INNER_NAMES | _OUTER_NAMES
    return {names.get(name, name): value for name, value in lines.items()}


def _lines_on_progress(result: Result) -> dict[str, str]:
    """The cells, and how far the run has come."""
    state, settings = result.state, result.settings
    took_steps = state.clock.dt > 0
    if took_steps:
        work = f"{result.steps} steps, scheme order {settings.scheme_order}"
        if settings.plan.implicit and state.in_physical_time:
            work = f"{result.steps} implicit steps, degree {state.mesh.degree}"
    else:
        work = f"{result.steps} solves, tolerance {settings.tolerance:g}"
    lines = {"grid": f"{state.mesh.cells} cells, {work}"}
    lines |= line_on_time(result.time, result.finished)
    if result.problem.steady and took_steps:
        tolerance = result.problem.steady_tolerance
        lines["steady residual"] = f"{state.residual:.1e} (tolerance {tolerance:g})"
    return lines


def _lines_on_soundness(result: Result) -> dict[str, str]:
    """The mass, and whether the moments are realizable."""
    lines = lines_on_mass(result.mass, result.mass_balance, result.density, result.realizable)
    if result.record.memory:  # an iterated closure may regularise at each node and stage
        nodes = result.settings.scheme_order
        stages = min(result.settings.scheme_order, 3)
        closures = result.steps * stages * result.state.mesh.cells * nodes
        lines["regularised"] = f"{result.regularised} of {closures} closures"
    elif result.regularised:
        lines["regularised"] = f"{result.regularised} states"
    return lines


def lines_on_matter(result: Result) -> dict[str, str]:
    """The matter's energy, and the ranges of the two temperatures over the reported cells."""
    if not result.state.energy.size:
        return {}
    lines = {"matter energy": f"{result.matter_energy:.6g}"}
    temperatures = {
        "T of matter": result.temperature,
        "T of radiation": result.radiation_temperature,
    }
    for name, values in temperatures.items():
        if not np.isnan(values).all():  # a foil may hold no cell's centre
            lines[name] = f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    return lines


def lines_on_losses(result: Result) -> dict[str, str]:
    """What escapes and is absorbed: as fractions if the slab is lit, or else if it is steady."""
    if result.problem.steady and not result.lit:
        rates = {
            "current out left": f"{result.rates.escaped_left:.6g}",
            "current out right": f"{result.rates.escaped_right:.6g}",
            "absorption rate": f"{result.rates.absorbed:.6g}",
        }
        return _by_surface(result, rates)
    if not result.lit:
        return {}
    lines = {
        "reflectance": f"{result.reflectance:.6g}",
        "transmittance": f"{result.transmittance:.6g}",
    }
    # With a source, it would count that one's particles too.
    if not (result.rates.emitted or math.isnan(result.absorbed_fraction)):
        lines["absorbed fraction"] = f"{result.absorbed_fraction:.6g}"
    return lines


def _lines_on_shares(result: Result) -> dict[str, str]:
    """What has become of all particles, or with matter of all energy, in a run in time."""
    if result.problem.steady or not result.supplied:
        return {}
    totals = result.totals
    whole, were = ("energy", "was") if result.problem.has_matter else ("particles", "were")
    origins = {
        "entered": totals.entered_left + totals.entered_right,
        f"{were} emitted": totals.emitted,
        f"{were} there at t = 0": result.held_at_start,
    }
    fates = {
        "escaped left": totals.escaped_left,
        "escaped right": totals.escaped_right,
        "absorbed": totals.absorbed,
    }
    if result.problem.has_matter:
        fates |= {"in the radiation": result.mass, "in the matter": result.matter_energy}
        if not totals.absorbed:  # which would read as if the matter took nothing
            del fates["absorbed"]
    else:
        fates["still inside"] = result.mass
    whence = " or ".join(origin for origin, amount in origins.items() if amount)
    shares = in_percent(fates, result.supplied)
    return {whole: f"{result.supplied:.6g} {whence}", **_by_surface(result, shares)}


def _lines_on_errors(result: Result) -> dict[str, str]:
    """The estimated errors, if there are any."""
    lines = {}
    if not math.isnan(result.estimated_cell_error):
        lines["error of the grid"] = f"{result.estimated_cell_error:.1e}, without the model's"
    if not math.isnan(result.estimated_error):
        currents, density = result.estimated_error, result.estimated_density_error
        held = accurate_in_words(result)
        lines["estimated error"] = f"{currents:.1e} in {held}, {density:.1e} in the density"
    if result.unjudged:
        lines["not judged"] = f"{spans_in_words(result.unjudged)}, while fronts pass"
    return lines


def spans_in_words(spans: tuple[tuple[float, float], ...]) -> str:
    """Spans of time. Of many, the first few are listed and the rest are summed up."""
    words = [f"{start:.3g} to {end:.3g}" for start, end in spans[:_MOST_SPANS]]
    if rest := spans[_MOST_SPANS:]:
        words.append(f"and parts of {rest[0][0]:.3g} to {rest[-1][1]:.3g}")
    return f"t = {', '.join(words)}"
