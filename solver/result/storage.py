"""Results on disk: NetCDF with the exact state, and CSV. docs/results.md gives the format."""

from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from kershaw.errors import FileError
from kershaw.files import RESULTS, PathLike, cause, expanded, replacing, write_table
from kershaw.processes import lock
from kershaw.solver.result.dataset import to_dataset
from kershaw.solver.result.diagnostics import Result

if TYPE_CHECKING:
    import xarray

R = TypeVar("R")
_LOCK = lock()  # two threads must not import the same libraries at once
# xarray's reader for the first bytes of NetCDF-4, and of a copy in the two classic formats.
_ENGINES: dict[bytes, Literal["h5netcdf", "scipy"]] = {
    b"\x89HDF": "h5netcdf",
    b"CDF\x01": "scipy",
    b"CDF\x02": "scipy",
}


def preload() -> None:
    """Load all that writing NetCDF needs, which takes a second or two."""
    with _LOCK:
        import xarray

        xarray.Dataset({"x": ("z", np.zeros(1))}, {"z": np.zeros(1)}).to_netcdf(engine="h5netcdf")


def write(result: Result, path: PathLike) -> None:
    """Replace a .nc or .csv file in one step."""
    if Path(path).suffix.lower() == ".csv":
        columns = {f"u{n}": column for n, column in enumerate(result.moments.T)}
        if result.problem.has_matter:
            columns["temperature"] = result.temperature
            columns["radiation_temperature"] = result.radiation_temperature
        write_table(path, {result.problem.axis: result.z, **columns})
        return
    write_netcdf(result, to_dataset, path)


def write_netcdf(result: R, to_dataset: Callable[[R], "xarray.Dataset"], path: PathLike) -> None:
    """Replace a .nc file in one step, with a result of any geometry."""
    with _LOCK, replacing(path, RESULTS) as temporary:
        # HDF5 does not recover from a full disk, so the file is made in memory.
        dataset = _in_classic_types(to_dataset(result))
        temporary.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def _in_classic_types(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """A dataset that is written without NC_STRING and NC_INT64, which many readers refuse."""
    classic = dataset.copy()
    classic.attrs = _classic_attributes(classic.attrs)
    for variable in classic.variables.values():
        variable.attrs = _classic_attributes(variable.attrs)
        if variable.dtype.kind == "i":
            variable.encoding["dtype"] = np.int32
    return classic


def _classic_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Attributes with their text as NC_CHAR, and their integers as NC_INT."""
    classic = dict(attributes)
    for name, value in attributes.items():
        if isinstance(value, str):
            classic[name] = _characters(value)
        elif isinstance(value, int | np.integer):
            classic[name] = np.int32(value)
    return classic


def _characters(text: str) -> np.ndarray[Any, Any]:
    """Text as one HDF5 string of a fixed length in UTF-8, which NetCDF takes as NC_CHAR."""
    import h5py

    encoded = text.encode(
        errors="backslashreplace"
    )  # a file's name may hold bytes that are no text
    length = max(len(encoded), 1)  # HDF5 has no length 0, so empty text is one null character
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", length))


def read(path: PathLike, from_dataset: Callable[["xarray.Dataset"], R]) -> R:
    """What a function makes of a NetCDF file. If the file is damaged, that is a `FileError`."""
    try:
        with _LOCK, expanded(path).open("rb") as file:
            import xarray

            engine = _ENGINES.get(file.read(4))
            if engine is None:
                raise FileError("it is not a NetCDF file that kershaw saved")
            file.seek(0)
            return from_dataset(xarray.load_dataset(file, engine=engine))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        is_missing = isinstance(error, KeyError)
        reason = f"it is not a kershaw result: {error} is missing" if is_missing else cause(error)
        raise FileError(f"cannot read {path}: {reason}") from None
