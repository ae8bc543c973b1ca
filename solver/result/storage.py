"""Results on disk: NetCDF with the exact state, and CSV. docs/results.md gives the format."""

import json
import os
import threading
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kershaw.errors import FileError
from kershaw.files import RESULTS, PathLike, replacing, write_table
from kershaw.solver.mesh.settings import Settings
from kershaw.solver.moments.basis import basis_named
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result.figures import Model, Result
from kershaw.solver.result.state import Ledger, State

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_ARRAYS = ("rows", "snapshots")
_LOCK = threading.Lock()  # two threads must not import the same libraries at once


def preload() -> None:
    """Load all that writing NetCDF needs, which takes a second or two."""
    with _LOCK:
        import xarray

        xarray.Dataset({"x": ("z", np.zeros(1))}, {"z": np.zeros(1)}).to_netcdf(engine="h5netcdf")


def to_dataset(result: Result) -> "xarray.Dataset":
    """The result for reading, and beside that all that `from_dataset` needs."""
    import xarray

    state, record = result.state, result.record
    variables: dict[str, Any] = {
        "density": ("z", result.density),
        "moments": (("z", "moment"), result.moments, {"basis": "monomial"}),
        "state": (("row", "z"), state.rows, {"basis": record.basis.name}),
    }
    coordinates: dict[str, Any] = {"z": result.z, "moment": np.arange(record.order + 1)}
    if state.snapshots:
        coordinates["t"] = result.times
        variables["snapshots"] = ("t", "z", "moment"), result.snapshots, {"basis": "monomial"}
        variables["snapshot_states"] = ("t", "moment", "z"), np.array(state.snapshots)
    progress = {f.name: getattr(state, f.name) for f in fields(state) if f.name not in _ARRAYS}
    attributes = {
        "format_version": FORMAT_VERSION,
        "model": record.name,
        "time": result.time,
        "reflectance": result.reflectance,
        "transmittance": result.transmittance,
        "absorbed_fraction": result.absorbed_fraction,
        "seconds": result.seconds,
        "problem": json.dumps(result.problem.model_dump()),
        "closure": json.dumps({**vars(record), "basis": record.basis.name}),
        "settings": json.dumps(asdict(result.settings)),
        "progress": json.dumps(progress, default=asdict),  # JSON keeps every bit of a double
    }
    return xarray.Dataset(variables, coordinates, attributes)


def from_dataset(dataset: "xarray.Dataset") -> Result:
    """The result that `to_dataset` was given."""
    version = dataset.attrs["format_version"]
    if version != FORMAT_VERSION:
        raise FileError(f"it has format version {version}, and this release reads {FORMAT_VERSION}")
    table, closure, chosen, progress = (
        json.loads(dataset.attrs[name]) for name in ("problem", "closure", "settings", "progress")
    )
    problem = Problem(**table)
    record = Model(**{**closure, "basis": basis_named(closure["basis"])})
    settings = Settings.of(problem, **chosen)
    rows = np.ascontiguousarray(dataset["state"].values, dtype=float)
    if rows.shape != (record.order + 1 + settings.scheme_order * record.memory, settings.cells):
        raise FileError("its state does not have the shape that its settings give")
    snapshots = tuple(dataset["snapshot_states"].values) if "snapshot_states" in dataset else ()
    ledgers = {name: Ledger(**progress[name]) for name in ("totals", "rates")}
    state = State(rows=rows, snapshots=snapshots, **{**progress, **ledgers})
    return Result(problem, record, settings, state, float(dataset.attrs["seconds"]))


def write(result: Result, path: PathLike) -> None:
    """Replace a .nc or .csv file in one step."""
    if Path(path).suffix.lower() == ".csv":
        moments = {f"u{n}": column for n, column in enumerate(result.moments.T)}
        write_table(path, {"z": result.z, **moments})
        return
    with _LOCK, replacing(path, RESULTS) as temporary:
        # HDF5 does not recover from a full disk, so the file is made in memory.
        temporary.write_bytes(to_dataset(result).to_netcdf(engine="h5netcdf"))


def read(path: PathLike) -> Result:
    """A result from a NetCDF file."""
    try:
        with _LOCK, Path(path).expanduser().open("rb") as file:
            import xarray

            if file.read(4) != b"\x89HDF":
                raise FileError("it is not a NetCDF file that kershaw saved")
            file.seek(0)
            return from_dataset(xarray.load_dataset(file, engine="h5netcdf"))
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        missing = f"it is not a kershaw result: {error} is missing"
        raise FileError(
            f"cannot read {path}: {missing if isinstance(error, KeyError) else cause}"
        ) from None
