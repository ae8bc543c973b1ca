"""The solution that users get: a result, with its files, its plots and its verification."""

from typing import TYPE_CHECKING, Any

from kershaw.files import PathLike
from kershaw.solver.result import dataset, storage
from kershaw.solver.result.diagnostics import Result
from kershaw.verifying import Verification, verified

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Solution(Result):
    """The result of `solve`."""

    def save(self, path: PathLike) -> None:
        """Write a .nc file that `load` reads, or a .csv file of the moments."""
        storage.write(self, path)

    def to_xarray(self) -> "xarray.Dataset":
        """The dataset that a .nc file holds."""
        return dataset.to_dataset(self)

    def verify(self) -> Verification:
        """Its errors against a converged solution of the transport equation itself."""
        return verified(self)

    def plot(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density at the last time and at up to six snapshots. With a path, it is saved."""
        from kershaw import plots

        return plots.profile(self, path, ax)

    def plot_history(self, path: PathLike | None = None, ax: Any = None) -> "Figure":
        """The density over z and t, from the snapshots."""
        from kershaw import plots

        return plots.history(self, path, ax)
