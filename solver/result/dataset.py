"""A result as a dataset that follows the CF conventions. docs/results.md gives the format."""

import json
import math
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kershaw.errors import FileError
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import basis_named
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.space import FULL
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.diagnostics import ClosureRecord, Result
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided
from kershaw.version import VERSION

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
_ARRAYS = ("rows", "mesh", "snapshots", "carried", "viscosity")
_TEXTS = ("problem", "closure", "settings", "progress")


def _described(dimensions: str, values: Any, name: str, **more: str) -> tuple[Any, ...]:
    return (
        dimensions.split(),
        values,
        {"long_name": name, "units": "1", **more},
        {"_FillValue": None},
    )


def to_dataset(result: Result) -> "xarray.Dataset":
    """The result for reading, and beside that all that `from_dataset` needs."""
    import xarray

    state, record, own = result.state, result.record, {"basis": result.record.basis.name}
    coordinates = {
        "z": _described("z", result.z, "position of the cell centre", axis="Z", positive="down"),
        "moment": _described("moment", np.arange(record.order + 1), "order of the moment"),
    }
    variables = {
        "density": _described("z", result.density, "density", cell_methods="z: mean"),
        "moments": _described("z moment", result.moments, "moments", basis="monomial"),
        "state": _described("row cell", state.rows, "state of the solver", **own),
        "edges": _described("edge", state.mesh.edges, "edges of the solver's cells"),
        "places": _described("edge", state.mesh.places, "edges of the data of the solver's cells"),
    }
    if record.intervals != FULL:
        coordinates["half"] = _described("half", np.array([1, -1]), "sign of mu")
        variables["half_moments"] = _described(
            "z half moment", result.half_moments, "half moments", basis="monomial"
        )
    if state.snapshots:
        rows = "t moment z" if record.intervals == FULL else "t component z"
        coordinates["t"] = _described("t", result.times, "time of the snapshot")
        variables["snapshots"] = _described(
            "t z moment", result.snapshots, "moments at the snapshots", basis="monomial"
        )
        variables["snapshot_states"] = _described(
            rows, np.array(state.snapshots), "the model's moments at the snapshots", **own
        )
    if state.carried.size:
        variables["carried"] = _described("ray part", state.carried, "state of the carried beams")
    if state.viscosity.size:
        variables["viscosity"] = _described("cell", state.viscosity, "viscosity of a steady run")
    for n, (_, ray) in enumerate(result.beams.rays):
        variables[f"ray_{n}"] = _described(
            f"ray_{n}_piece ray_{n}_node", ray.values[..., 0], "density of an uncollided beam"
        )
        variables[f"ray_{n}_edges"] = _described(f"ray_{n}_edge", ray.edges, "edges of its pieces")
    progress = {f.name: getattr(state, f.name) for f in fields(state) if f.name not in _ARRAYS}
    beams = {**vars(result.beams), "rays": [mu for mu, _ in result.beams.rays]}
    attributes = {
        "Conventions": "CF-1.11",
        "title": f"{result.problem.name}: {record.name}".replace("\0", " "),
        "source": f"kershaw-closures {VERSION}",
        "release": VERSION,
        "format_version": FORMAT_VERSION,
        "model": record.name,
        "time": result.time,
        "reflectance": result.reflectance,
        "transmittance": result.transmittance,
        "absorbed_fraction": result.absorbed_fraction,
        "seconds": result.seconds,
        "problem": json.dumps(result.problem.table()),
        "closure": json.dumps({**vars(record), "basis": record.basis.name}),
        "settings": json.dumps(asdict(result.settings)),
        # JSON keeps every bit of a double.
        "progress": json.dumps({**progress, "degree": state.mesh.degree}, default=asdict),
        "beams": json.dumps(beams, default=asdict),
    }
    return xarray.Dataset(variables, coordinates, attributes)


def from_dataset(dataset: "xarray.Dataset") -> Result:
    """The result that `to_dataset` was given, in this release or an earlier one."""
    if (version := dataset.attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise FileError(
            f"it has format version {version}, and this release reads 1 to {FORMAT_VERSION}"
        )
    dataset = _from_version_1(dataset) if version == 1 else dataset
    table, closure, chosen, progress, beams = (
        json.loads(dataset.attrs[x]) for x in (*_TEXTS, "beams")
    )

    def array(name: str) -> Any:
        return np.ascontiguousarray(dataset[name].values, dtype=float)

    problem, intervals = Problem(**table), tuple(map(tuple, closure["intervals"]))
    record = ClosureRecord(
        **{**closure, "basis": basis_named(closure["basis"]), "intervals": intervals}
    )
    checked = Settings.of(
        problem, *(chosen.pop(x) for x in ("cells", "cfl", "scheme_order", "snapshots"))
    )
    mesh, rows = Mesh(array("edges"), array("places"), progress.pop("degree")), array("state")
    spare = len(rows) - (mesh.degree + 1) * record.space.size
    if rows.shape[1:] != (mesh.cells,) or spare not in range(
        0, 6 * record.memory + 1, record.memory or 1
    ):
        raise FileError("its state does not have the shape that its settings give")
    for each in progress, beams:
        each.update({name: Ledger(**each[name]) for name in ("totals", "rates")})
    progress.update(clock=Clock(**progress["clock"]), warnings=tuple(progress["warnings"]))
    progress["snapshots"] = tuple(array("snapshot_states")) if "snapshot_states" in dataset else ()
    progress.update({name: array(name) for name in ("carried", "viscosity") if name in dataset})
    beams["rays"] = tuple(
        (mu, Piecewise(array(f"ray_{n}_edges"), array(f"ray_{n}")[..., None]))
        for n, mu in enumerate(beams["rays"])
    )
    state, seconds = State(rows, mesh, **progress), float(dataset.attrs["seconds"])
    return Result(problem, record, replace(checked, **chosen), state, seconds, Uncollided(**beams))


def _from_version_1(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """It holds means on equal cells, of the full range of μ, with the beams among them."""
    table, closure, chosen, progress = (json.loads(dataset.attrs[x]) for x in _TEXTS)
    grid = Grid(table["layers"][0]["z"][0], table["layers"][-1]["z"][1], chosen["cells"])
    end = math.inf if table["final_time"] == "steady" else table["final_time"]
    clock = Clock.of(chosen["cfl"] * grid.dz / chosen["scheme_order"], end)
    texts = {
        "closure": {**closure, "realizable": closure["basis"] != "legendre", "intervals": FULL},
        "settings": {**chosen, "exact_beams": False},
        "progress": {**progress, "degree": 0, "clock": clock, "warnings": []},
        "beams": vars(Uncollided()),
    }
    dataset = dataset.assign(edges=("edge", grid.edges), places=("edge", grid.edges))
    return dataset.assign_attrs({name: json.dumps(x, default=asdict) for name, x in texts.items()})
