"""Results on disk: NetCDF with the exact state, and CSV. docs/results.md gives the format."""

from pathlib import Path

import numpy as np

from kershaw.errors import FileError
from kershaw.files import RESULTS, PathLike, cause, expanded, replacing, write_table
from kershaw.processes import lock
from kershaw.solver.result.dataset import from_dataset, to_dataset
from kershaw.solver.result.diagnostics import Result

_LOCK = lock()  # two threads must not import the same libraries at once


def preload() -> None:
    """Load all that writing NetCDF needs, which takes a second or two."""
    with _LOCK:
        import xarray

        xarray.Dataset({"x": ("z", np.zeros(1))}, {"z": np.zeros(1)}).to_netcdf(engine="h5netcdf")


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
        with _LOCK, expanded(path).open("rb") as file:
            import xarray

            if file.read(4) != b"\x89HDF":
                raise FileError("it is not a NetCDF file that kershaw saved")
            file.seek(0)
            return from_dataset(xarray.load_dataset(file, engine="h5netcdf"))
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        is_missing = isinstance(error, KeyError)
        reason = f"it is not a kershaw result: {error} is missing" if is_missing else cause(error)
        raise FileError(f"cannot read {path}: {reason}") from None
