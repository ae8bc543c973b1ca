"""What depends on the geometry of a run: the settings that it takes, and the form of its file."""

from typing import TYPE_CHECKING, Any

from kershaw.errors import FileError, SettingsError
from kershaw.files import PathLike
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.slab import Problem
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.xy import dataset as dataset_2d
from kershaw.solver.xy.result import Result2D

if TYPE_CHECKING:
    import xarray

# The settings that one geometry alone has, each with the words that refuse it in the other.
_ONLY_IN_SLABS = {
    "scheme_order": "slabs: the one scheme in x–y has order 2",
    "tolerance": "slabs: in x–y, give the problem a steady_tolerance",
    "accuracy": "slabs: in x–y, choose the model, cells and levels, and verify the result",
    "stepping": "slabs: the steps in x–y are always explicit",
    "initial": "slabs: in x–y, give the problem its initial data, or resume a run",
}
_ONLY_IN_XY = dict.fromkeys(("levels", "filter"), "problems in x–y, but this one is a {}")


class DefaultNumber(float):
    """The default of a setting that only slabs have. Its type tells it from a caller's number."""


def options_for(problem: Problem | Problem2D, **options: Any) -> dict[str, Any]:
    """The options that a problem's geometry has. Any other must not have been given."""
    foreign = _ONLY_IN_SLABS if isinstance(problem, Problem2D) else _ONLY_IN_XY
    for name in foreign:
        value = options.pop(name, None)
        if value is not None and not isinstance(value, DefaultNumber):
            raise SettingsError(f"{name} is only for {foreign[name].format(problem.geometry)}")
    return options


def write(result: Result | Result2D, path: PathLike) -> None:
    """Replace a .nc or .csv file with a result."""
    if isinstance(result, Result2D):
        dataset_2d.write(result, path)
    else:
        storage.write(result, path)


def read(path: PathLike) -> Result | Result2D:
    """The result in a .nc file."""
    return storage.read(path, _from_dataset)


def _from_dataset(stored: "xarray.Dataset") -> Result | Result2D:
    """The result that a file holds. A slab's file names no geometry."""
    geometry = stored.attrs.get("geometry")
    if geometry not in (None, "sphere", "xy"):
        raise FileError(f"this release does not know its geometry {geometry!r}")
    return dataset_2d.from_dataset(stored) if geometry == "xy" else dataset.from_dataset(stored)
