"""A result in x–y as a dataset, and as a file. docs/results.md gives the format."""

import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kershaw.errors import FileError
from kershaw.files import PathLike, write_table
from kershaw.solver.closures.circle import closure_2d
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.schema import Stored
from kershaw.solver.result import storage
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.dataset import (
    Json,
    Variable,
    heading,
    read_warnings,
    require_known_version,
    values_of,
    variable,
)
from kershaw.solver.result.ledger import Ledger2D
from kershaw.solver.xy.result import RegionFigures, Result2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.state import State2D

if TYPE_CHECKING:
    import xarray

_ARRAYS = ("moments", "fluence", "snapshots")  # of a state, whose other fields are stored as JSON
_ESTIMATES = ("estimated_error", "estimated_density_error")


def write(result: Result2D, path: PathLike) -> None:
    """Replace a .nc or .csv file in one step."""
    if Path(path).suffix.lower() != ".csv":
        storage.write_netcdf(result, to_dataset, path)
        return
    x, y = np.meshgrid(result.x, result.y, indexing="ij")
    current = {"current_x": result.current[..., 0], "current_y": result.current[..., 1]}
    columns = {"x": x, "y": y, "density": result.density, **current}
    write_table(path, {name: values.ravel() for name, values in columns.items()})


def to_dataset(result: Result2D) -> "xarray.Dataset":
    """The result for reading, and beside that all that `from_dataset` needs."""
    import xarray

    state, variables = result.state, _variables(result)
    progress = {x.name: getattr(state, x.name) for x in fields(state) if x.name not in _ARRAYS}
    records = {
        "problem": _without_arrays(result.problem.table(), variables),
        "settings": result.settings,
        "progress": progress | {"warnings": result.warnings},
        "warning_classes": [type(warning).__name__ for warning in state.warnings],
        "regions": result.regions,
    }
    attributes = {
        **heading(result.problem.name, result.model),
        "geometry": "xy",
        "time": result.time,
        "seconds": result.seconds,
        **{name: getattr(result, name) for name in _ESTIMATES},
        **{name: json.dumps(each, default=asdict) for name, each in records.items()},
    }
    return xarray.Dataset(variables, attrs=attributes)


def from_dataset(dataset: "xarray.Dataset") -> Result2D:
    """The result that `to_dataset` was given."""

    def with_array(table: Json) -> Stored:
        return values_of(dataset, table["variable"]) if table.keys() == {"variable"} else table

    require_known_version(dataset)
    problem = Problem2D(**json.loads(dataset.attrs["problem"], object_hook=with_array))
    stored: Json = json.loads(dataset.attrs["settings"])
    check = stored.pop("check")
    regions: Json = json.loads(dataset.attrs["regions"])
    result = Result2D(
        problem=problem,
        model=closure_2d(dataset.attrs["model"]).name,
        settings=replace(Settings2D.of(problem, **stored), check=check),
        state=_read_state(dataset),
        seconds=float(dataset.attrs["seconds"]),
        regions={name: RegionFigures(**figures) for name, figures in regions.items()},
        **{name: float(dataset.attrs[name]) for name in _ESTIMATES},
    )
    _require_consistent(result)
    return result


def _variables(result: Result2D) -> dict[str, Variable]:
    """The coordinates, the fields for reading, and the arrays of the solver's exact state."""
    state, means = result.state, {"cell_methods": "x: y: mean"}
    variables = {
        "x": variable("x", result.x, "x of the cell centre", axis="X"),
        "y": variable("y", result.y, "y of the cell centre", axis="Y"),
        "density": variable("x y", result.density, "density", **means),
        "current_x": variable("x y", result.current[..., 0], "current along x", **means),
        "current_y": variable("x y", result.current[..., 1], "current along y", **means),
        "fluence": variable("x y", state.fluence, "integral of the density over time", **means),
        "state": variable("x y level entry", state.moments, "state of the solver"),
    }
    if state.snapshots:
        variables["t"] = variable("t", result.times, "time of the snapshot")
        variables["snapshots"] = variable("t x y", result.snapshots, "density at the snapshots")
    return variables


def _without_arrays(data: Stored, variables: dict[str, Variable]) -> Stored:
    """A problem's data, of which each array has moved to `variables` and left its name there."""
    if _is_array(data):
        name = f"array_{sum(name.startswith('array_') for name in variables)}"
        variables[name] = variable(f"{name}_x {name}_y", np.array(data), "an array of the problem")
        return {"variable": name}
    if isinstance(data, dict):
        return {key: _without_arrays(each, variables) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return [_without_arrays(each, variables) for each in data]
    return data


def _is_array(data: Stored) -> bool:
    """Whether plain data are rows of numbers, which only an array over x and y is."""
    has_rows = isinstance(data, list) and bool(data) and isinstance(data[0], list)
    return has_rows and all(isinstance(entry, float) for entry in data[0])


def _read_state(dataset: "xarray.Dataset") -> State2D:
    """The solver's state. As in a run, x varies fastest, so that sums add up in the same order."""
    progress: Json = json.loads(dataset.attrs["progress"])
    return State2D(
        moments=np.asfortranarray(dataset["state"].values, dtype=float),
        fluence=np.asfortranarray(dataset["fluence"].values, dtype=float),
        snapshots=tuple(values_of(dataset, "snapshots")) if "snapshots" in dataset else (),
        clock=Clock(**progress.pop("clock")),
        totals=Ledger2D(**progress.pop("totals")),
        rates=Ledger2D(**progress.pop("rates")),
        warnings=read_warnings(dataset, progress.pop("warnings")),
        **progress,
    )


def _require_consistent(result: Result2D) -> None:
    """Refuse a state that the kernels, which check no index, could not take."""
    state, cells = result.state, tuple(result.settings.cells)
    per_cell = len(result.levels), closure_2d(result.model).size
    over_cells = state.fluence, *state.snapshots
    if state.moments.shape != cells + per_cell or any(x.shape != cells for x in over_cells):
        raise FileError("its state does not have the shape that its settings give")
    if len(state.snapshots) > len(result.settings.snapshots):
        raise FileError("it has more snapshots than its settings give")
    if not np.isfinite(state.moments).all():
        raise FileError("its state is not finite")
