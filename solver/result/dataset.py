"""A result as a dataset that follows the CF conventions. docs/results.md gives the format."""

import json
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kershaw import errors
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array, basis_named
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.space import FULL
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Plan, Settings
from kershaw.solver.result.beam_curves import BeamCurves, Crossing
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.curves import Curves
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.ledger import COLUMNS, Ledger
from kershaw.solver.result.migration import migrated
from kershaw.solver.result.outcome import STORED_OF_CLOSURE, ClosureRecord
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided
from kershaw.version import VERSION

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 4

Json: TypeAlias = dict[str, Any]
Variable: TypeAlias = tuple[list[str], ArrayLike, dict[str, str], dict[str, None]]

# The fields of a state that are stored as they are, by their keys in the attribute `progress`.
_PROGRESS_FIELDS = {
    "initial_mass": "initial_mass",
    "step": "step",
    "finished": "finished",
    "regularised": "regularised",
    "residual": "residual",
    "least_residual": "least_residual",
    "least_residual_step": "least_residual_step",
    "horizon": "pseudo_step",
}
_CURVE_FIELDS = ("dt", "overlap", "piece_limit")  # of `Curves`, in `progress` under "curves"
_RATE_NAMES = {
    "entered_left": "current that enters on the left",
    "entered_right": "current that enters on the right",
    "escaped_left": "current that escapes on the left",
    "escaped_right": "current that escapes on the right",
    "emitted": "rate of emission",
    "absorbed": "rate of absorption",
}
_ESTIMATES = ("estimated_error", "estimated_density_error", "estimated_cell_error")
_MOST_NODES = 6  # of a cell, for each of which a state may hold the closure's memory


def to_dataset(result: Result) -> "xarray.Dataset":
    """The result for reading, and beside that all that `from_dataset` needs."""
    import xarray

    variables = _variables_for_reading(result) | _variables_for_resuming(result)
    if result.state.curves:
        variables |= _variables_of_curves(result)
    if result.state.energy.size:
        variables |= _variables_of_matter(result)
    if not result.problem.spherical:
        return xarray.Dataset(variables, attrs=_attributes(result))
    variables |= _variables_of_a_sphere(result)
    attributes = _attributes(result) | {"geometry": result.problem.geometry}
    return xarray.Dataset(variables, attrs=attributes).rename(z="r")


def from_dataset(dataset: "xarray.Dataset") -> Result:
    """The result that `to_dataset` was given, in this release or an earlier one."""
    require_known_version(dataset)
    dataset = migrated(dataset)
    problem = Problem(**json.loads(dataset.attrs["problem"]))
    record = _read_closure(dataset)
    return Result(
        problem=problem,
        record=record,
        settings=_read_settings(dataset, problem),
        state=_read_state(dataset, record, problem.spherical),
        seconds=float(dataset.attrs["seconds"]),
        beams=_read_beams(dataset),
        **{name: float(dataset.attrs.get(name, np.nan)) for name in _ESTIMATES},
        unjudged=tuple(map(tuple, json.loads(dataset.attrs["unjudged"]))),
        _saved_temperature=values_of(dataset, "temperature") if "temperature" in dataset else None,
    )


def require_known_version(dataset: "xarray.Dataset") -> None:
    """Refuse the file of a later release."""
    version = dataset.attrs["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise errors.FileError(
            f"it has format version {version}, and this release reads 1 to {FORMAT_VERSION}"
        )


def heading(problem_name: str, model: str) -> dict[str, str | float]:
    """The attributes with which a file of any geometry begins."""
    return {
        "Conventions": "CF-1.11",
        "title": f"{problem_name}: {model}".replace("\0", " "),
        "source": f"kershaw-closures {VERSION}",
        "release": VERSION,
        "format_version": FORMAT_VERSION,
        "model": model,
    }


def variable(dimensions: str, values: ArrayLike, name: str, **attributes: str) -> Variable:
    """A variable without units or a fill value. Its dimensions are separated by spaces."""
    described = {"long_name": name, "units": "1", **attributes}
    return dimensions.split(), values, described, {"_FillValue": None}


def _variables_for_reading(result: Result) -> dict[str, Variable]:
    """The coordinates, and the monomial moments on the reported cells."""
    variables = {
        "z": variable("z", result.z, "position of the cell centre", axis="Z", positive="down"),
        "moment": variable("moment", np.arange(result.record.order + 1), "order of the moment"),
        "density": variable("z", result.density, "density", cell_methods="z: mean"),
        "moments": variable("z moment", result.moments, "moments", basis="monomial"),
    }
    if result.record.intervals != FULL:
        variables["half"] = variable("half", np.array([1, -1]), "sign of mu")
        variables["half_moments"] = variable(
            "z half moment", result.half_moments, "half moments", basis="monomial"
        )
    if result.state.snapshots:
        variables["t"] = variable("t", result.times, "time of the snapshot")
        variables["snapshots"] = variable(
            "t z moment", result.snapshots, "moments at the snapshots", basis="monomial"
        )
    return variables


def _variables_of_a_sphere(result: Result) -> dict[str, Variable]:
    """What a sphere has in place of a slab's variables for reading, and beside them."""
    return {
        "z": variable("z", result.r, "radius midway between the edges of the cell"),
        "volumes": variable("z", result.volumes, "volume of the cell"),
        "density": variable("z", result.density, "density", cell_methods="r: mean (by volume)"),
        "flux_factor": variable("z", result.flux_factor, "flux factor"),
        "eddington_factor": variable("z", result.eddington_factor, "Eddington factor"),
    }


def _variables_of_matter(result: Result) -> dict[str, Variable]:
    """The temperatures, and the matter's exact state."""
    variables = {
        "temperature": variable("z", result.temperature, "temperature of the matter"),
        "radiation_temperature": variable(
            "z", result.radiation_temperature, "temperature of the radiation"
        ),
        "matter_state": variable(
            "cell node", result.state.energy, "energy density of the matter times the speed"
        ),
    }
    if result.state.snapshots:
        variables["temperature_snapshots"] = variable(
            "t z", result.temperature_snapshots, "temperature of the matter at the snapshots"
        )
    return variables


def _variables_for_resuming(result: Result) -> dict[str, Variable]:
    """The arrays of the solver's exact state, and those of the beams."""
    state, basis = result.state, result.record.basis.name
    variables = {
        "state": variable("row cell", state.rows, "state of the solver", basis=basis),
        "edges": variable("edge", state.mesh.edges, "edges of the solver's cells"),
        "places": variable("edge", state.mesh.places, "edges of the data of the solver's cells"),
    }
    if state.snapshots:
        dimensions = "t moment z" if result.record.intervals == FULL else "t component z"
        variables["snapshot_states"] = variable(
            dimensions,
            np.array(state.snapshots),
            "the model's moments at the snapshots",
            basis=basis,
        )
    if state.carried.size:
        variables["carried"] = variable("ray part", state.carried, "state of the carried beams")
    if state.viscosity.size:
        variables["viscosity"] = variable("cell", state.viscosity, "viscosity of a steady run")
    for number, (_, ray) in enumerate(result.beams.rays):
        variables |= _function(f"ray_{number}", ray, "density of an uncollided beam")
    for number, beam in enumerate(result.beams.curves):
        variables |= _function(f"current_{number}", beam.current, "current of a beam over time")
        variables |= _function(
            f"absorption_{number}", beam.absorption, "absorption of a beam over its time of flight"
        )
    return variables


def _variables_of_curves(result: Result) -> dict[str, Variable]:
    """The rates over time for reading, and the exact curves of the steps.

    Classic NetCDF cannot hold an empty array, so those are left out. The coordinate is not called
    `time`, which would hide the attribute of that name from users of xarray.
    """
    times, rates = result.timeline.table
    variables = {"curve_time": variable("curve_time", times, "time of the rates")}
    for name, column in zip(COLUMNS, rates.T, strict=True):
        variables[name] = variable("curve_time", column, _RATE_NAMES[name])
    curves = result.timeline.curves
    if curves.values.size:
        variables["curves"] = variable(
            "curve_piece curve_node rate", curves.values, "the steps' rates as cubics over time"
        )
        variables["curve_edges"] = variable("curve_edge", curves.edges, "edges of their pieces")
    if curves.recent.size:
        variables["recent_rates"] = variable(
            "recent_step rate", curves.recent, "mean rates of the latest steps"
        )
    return variables


def _function(name: str, function: Piecewise, description: str) -> dict[str, Variable]:
    """The two variables of a piecewise polynomial that has one column."""
    return {
        name: variable(f"{name}_piece {name}_node", function.values[..., 0], description),
        f"{name}_edges": variable(f"{name}_edge", function.edges, "edges of its pieces"),
    }


def _attributes(result: Result) -> dict[str, str | float]:
    """The figures for reading, and the records as JSON, which keeps every bit of a double."""
    state, record, beams = result.state, result.record, result.beams
    progress = {key: getattr(state, field) for key, field in _PROGRESS_FIELDS.items()} | {
        "clock": state.clock,
        "degree": state.mesh.degree,
        "timeless": not state.in_physical_time,
        "totals": state.totals,
        "rates": state.rates,
        "warnings": result.warnings,
    }
    if state.curves:
        progress["curves"] = {name: getattr(state.curves, name) for name in _CURVE_FIELDS}
    of_matter = {}
    if result.problem.has_matter:
        progress["initial_energy"] = state.initial_energy
        of_matter["matter_energy"] = result.matter_energy
    of_beams = {
        "rays": [mu for mu, _ in beams.rays],
        "curves": [beam.crossings for beam in beams.curves],
    }
    of_closure = {name: getattr(record, name) for name in STORED_OF_CLOSURE}
    records = {
        "problem": result.problem.table(),
        "closure": of_closure | {"basis": record.basis.name},
        "settings": result.settings,
        "progress": progress,
        "warning_classes": [type(warning).__name__ for warning in state.warnings],
        "beams": vars(beams) | of_beams,
        "unjudged": result.unjudged,
    }
    return {
        **heading(result.problem.name, record.name),
        "time": result.time,
        "reflectance": result.reflectance,
        "transmittance": result.transmittance,
        "absorbed_fraction": result.absorbed_fraction,
        **of_matter,
        "seconds": result.seconds,
        **{name: getattr(result, name) for name in _ESTIMATES},
        **{name: json.dumps(each, default=asdict) for name, each in records.items()},
    }


def values_of(dataset: "xarray.Dataset", name: str) -> Array:
    """A variable's values, as the kernels take them."""
    return np.ascontiguousarray(dataset[name].values, dtype=float)


def _read_function(dataset: "xarray.Dataset", name: str) -> Piecewise:
    """The piecewise polynomial that `_function` was given."""
    return Piecewise(values_of(dataset, f"{name}_edges"), values_of(dataset, name)[..., None])


def _read_closure(dataset: "xarray.Dataset") -> ClosureRecord:
    """The record of the closure."""
    stored: Json = json.loads(dataset.attrs["closure"])
    stored["basis"] = basis_named(stored["basis"])
    stored["intervals"] = tuple(map(tuple, stored["intervals"]))
    if "eddington_factor" in dataset:
        stored["saved_eddington_factor"] = values_of(dataset, "eddington_factor")
    return ClosureRecord(**stored)


def _read_settings(dataset: "xarray.Dataset", problem: Problem) -> Settings:
    """The settings. Those that decide the size of arrays are checked as a user's would be."""
    stored: Json = json.loads(dataset.attrs["settings"])
    checked = {name: stored.pop(name) for name in ("cells", "cfl", "scheme_order", "snapshots")}
    plan = Plan(**stored.pop("plan"))
    return replace(Settings.of(problem, **checked), plan=plan, **stored)


def _read_state(dataset: "xarray.Dataset", record: ClosureRecord, spherical: bool) -> State:
    """The solver's state. What an earlier format lacks keeps its default."""
    progress: Json = json.loads(dataset.attrs["progress"])
    edges, places = values_of(dataset, "edges"), values_of(dataset, "places")
    mesh = Mesh(edges, places, progress["degree"], spherical)
    rows = values_of(dataset, "state")
    memory_rows = len(rows) - (mesh.degree + 1) * record.space.size
    possible_memory = {nodes * record.memory for nodes in range(_MOST_NODES + 1)}
    if rows.shape[1:] != (mesh.cells,) or memory_rows not in possible_memory:
        raise errors.FileError("its state does not have the shape that its settings give")

    optional = {field: progress[key] for key, field in _PROGRESS_FIELDS.items() if key in progress}
    optional |= {
        name: values_of(dataset, name) for name in ("carried", "viscosity") if name in dataset
    }
    if "snapshot_states" in dataset:
        optional["snapshots"] = tuple(values_of(dataset, "snapshot_states"))
    if "matter_state" in dataset:
        optional["energy"] = values_of(dataset, "matter_state")
        optional["initial_energy"] = progress["initial_energy"]
        if optional["energy"].shape != mesh.nodes.shape:
            raise errors.FileError("its matter does not have the shape of its cells")
    if "temperature_snapshots" in dataset:
        optional["temperature_snapshots"] = tuple(values_of(dataset, "temperature_snapshots"))
    return State(
        rows=rows,
        mesh=mesh,
        clock=Clock(**progress["clock"]),
        in_physical_time=not progress.get("timeless", False),
        totals=Ledger(**progress["totals"]),
        rates=Ledger(**progress["rates"]),
        curves=_read_curves(dataset, progress["curves"]) if "curves" in progress else None,
        warnings=read_warnings(dataset, progress["warnings"]),
        **optional,
    )


def _read_curves(dataset: "xarray.Dataset", stored: Json) -> Curves:
    """The curves of the steps. `stored` holds their `_CURVE_FIELDS`."""
    curves = Curves(**stored)
    if "curves" in dataset:
        values = values_of(dataset, "curves")
        curves = replace(curves, edges=values_of(dataset, "curve_edges"), values=values)
    if "recent_rates" in dataset:
        curves = replace(curves, recent=values_of(dataset, "recent_rates"))
    return curves


def read_warnings(dataset: "xarray.Dataset", texts: list[str]) -> tuple[errors.KershawWarning, ...]:
    """The stored warnings. A class that this release does not know becomes the base class."""
    known = {kind.__name__: kind for kind in errors.KershawWarning.__subclasses__()}
    names = json.loads(dataset.attrs["warning_classes"])
    kinds = [known.get(name, errors.KershawWarning) for name in names]
    return tuple(kind(text) for kind, text in zip(kinds, texts, strict=False))


def _read_beams(dataset: "xarray.Dataset") -> Uncollided:
    """The uncollided beams."""
    stored: Json = json.loads(dataset.attrs["beams"])
    rays = [
        (mu, _read_function(dataset, f"ray_{number}")) for number, mu in enumerate(stored["rays"])
    ]
    curves = [
        BeamCurves(
            current=_read_function(dataset, f"current_{number}"),
            absorption=_read_function(dataset, f"absorption_{number}"),
            crossings=tuple(Crossing(*crossing) for crossing in crossings),
        )
        for number, crossings in enumerate(stored.get("curves", ()))
    ]
    return Uncollided(
        rays=tuple(rays),
        totals=Ledger(**stored["totals"]),
        rates=Ledger(**stored["rates"]),
        standing=stored["standing"],
        curves=tuple(curves),
    )
