"""The result of a run in x–y: its density, its current, its ledger and its figures by region."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import KershawWarning, SettingsError
from kershaw.solver.closures.circle import closure_2d
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.result.ledger import Ledger2D
from kershaw.solver.result.outcome import within
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.levels import Levels
from kershaw.solver.xy.medium import Medium2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import levels_of
from kershaw.solver.xy.state import State2D


@dataclass(frozen=True)
class RegionFigures:
    """The figures of all regions of one name, as ``Solution2D.regions`` holds them.

    Attributes
    ----------
    area : float
        Their area, without what later regions have painted over.
    mean_density : float
        The mean of the density over that area at the last time. It is NaN if there is no area.
    absorption_rate : float
        What they absorb per unit of time at the last time.
    absorbed : float
        What they have absorbed since t = 0. In a steady result it is the rate.

    Examples
    --------
    >>> half = dict(name="half", x=(0, 1), y=(0, 1), sigma_a=1)
    >>> box = kershaw.Problem2D(x=(0, 2), y=(0, 1), final_time=0, regions=[half], initial=1)
    >>> figures = kershaw.solve(box, "K1", cells=10).regions["half"]
    >>> print(f"{figures.area:.3f} {figures.mean_density:.3f} {figures.absorption_rate:.3f}")
    1.000 2.000 2.000
    """

    area: float
    mean_density: float
    absorption_rate: float
    absorbed: float


def figures_by_region(medium: Medium2D, grid: Grid2D, state: State2D) -> dict[str, RegionFigures]:
    """The figures of a state for each name of a region."""
    density = state.density
    fluence = state.fluence if state.in_physical_time else density  # that of one unit of time

    def integral(values: Array) -> float:
        return float(values.sum() * grid.area)

    figures = {}
    for name, region in medium.regions.items():
        area = integral(region.fractions)
        figures[name] = RegionFigures(
            area=area,
            mean_density=integral(region.fractions * density) / area if area else math.nan,
            absorption_rate=integral(region.sigma_a * density),
            absorbed=integral(region.sigma_a * fluence),
        )
    return figures


@dataclass(frozen=True, eq=False, repr=False)
class Result2D:
    """A problem in x–y, solved up to `time`.

    It holds the figures of its `regions`, since a file cannot hold the callables that they need.
    """

    problem: Problem2D
    model: str
    settings: Settings2D
    state: State2D
    seconds: float
    regions: Mapping[str, RegionFigures] = field(default_factory=dict)
    estimated_error: float = math.nan
    estimated_density_error: float = math.nan

    def __repr__(self) -> str:
        nx, ny = self.settings.cells
        return f"<{self.problem.name}: {self.model}, {nx} x {ny} cells, t = {self.time:g}>"

    @cached_property
    def grid(self) -> Grid2D:
        """The cells.

        :meta private:
        """
        return Grid2D(self.problem.x, self.problem.y, self.settings.cells)

    @cached_property
    def levels(self) -> Levels:
        """The polar levels, with those of the beams.

        :meta private:
        """
        return levels_of(self.problem, self.settings)

    @property
    def finished(self) -> bool:
        """Whether the run reached its end."""
        return self.state.finished

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return self.state.step

    @property
    def time(self) -> float:
        """The time reached. It is infinite in a steady state."""
        if not self.finished:
            return self.state.clock.time(self.steps)
        return math.inf if self.problem.steady else self.problem.times[1]

    @property
    def regularised(self) -> int:
        """How often the moments of a cell had to be blended with the isotropic ones."""
        return self.state.regularised

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of what the run warned of, as a tuple."""
        return tuple(map(str, self.state.warnings))

    def warned(self, *warnings: KershawWarning) -> Self:
        """This result with further warnings.

        :meta private:
        """
        return replace(self, state=self.state.warned(*warnings))

    @property
    def x(self) -> Array:
        """The x of the cells' centres, of shape (nx,)."""
        return self.grid.x

    @property
    def y(self) -> Array:
        """The y of the cells' centres, of shape (ny,)."""
        return self.grid.y

    @cached_property
    def density(self) -> Array:
        """The mean of the density over each cell at the last time, of shape (nx, ny)."""
        return self.state.density

    @cached_property
    def current(self) -> Array:
        """The mean of the net current along x and along y in each cell, of shape (nx, ny, 2)."""
        return np.asarray(
            np.einsum("l,xyld->xyd", self.levels.speeds, self.state.moments[..., 1:3])
        )

    @property
    def times(self) -> Array:
        """The times of the snapshots, of shape (times,)."""
        return np.array(self.settings.snapshots[: len(self.state.snapshots)])

    @cached_property
    def snapshots(self) -> Array:
        """The density at each of ``times``, of shape (times, nx, ny)."""
        return np.reshape(self.state.snapshots, (-1, *self.settings.cells))

    @cached_property
    def realizable(self) -> bool:
        """Whether some ψ ≥ 0 has the moments of every cell and level, up to rounding."""
        is_realizable = closure_2d(self.model).is_realizable
        return all(np.all(is_realizable(column)) for column in self.state.moments)

    def at(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Give the density at any points, at the last time.

        It is bilinear between the centres of the cells, and goes on so to the sides. It is never
        negative unless a cell is.

        Parameters
        ----------
        x, y : array_like
            Points of the rectangle. The two are broadcast against each other.

        Returns
        -------
        ndarray
            The density, in the broadcast shape.

        Raises
        ------
        SettingsError
            If a point is outside the rectangle.

        Examples
        --------
        >>> slope = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0, initial="1 + x*y")
        >>> print(kershaw.solve(slope, "K1", cells=10).at([0.5, 1.0], 0.5).round(6))
        [2.5 3. ]
        """
        from scipy.interpolate import interpn

        along_x = within(x, self.problem.x, "x", "the rectangle's range of x")
        along_y = within(y, self.problem.y, "y", "the rectangle's range of y")
        try:
            points = np.stack(np.broadcast_arrays(along_x, along_y), axis=-1)
        except ValueError:
            raise SettingsError(
                f"x of shape {along_x.shape} and y of shape {along_y.shape} do not broadcast: "
                "for all pairs, pass x[:, None] and y"
            ) from None
        spans = self.problem.x, self.problem.y
        nodes = [np.insert(span, 1, z) for span, z in zip(spans, (self.x, self.y), strict=True)]
        density: Array = interpn(nodes, self._density_to_the_sides, points.reshape(-1, 2))
        return density.reshape(points.shape[:-1])[()]

    @cached_property
    def _density_to_the_sides(self) -> Array:
        """The density [1 + nx + 1, 1 + ny + 1] at the centres, and around them on the sides."""
        widened = _with_ends(self.density, self.problem.left.wraps)
        return _with_ends(widened.T, self.problem.bottom.wraps).T

    @property
    def mass(self) -> float:
        """The particles in the rectangle at the last time, which is the density's integral."""
        return float(self.density.sum() * self.grid.area)

    @property
    def totals(self) -> Ledger2D:
        """What entered, escaped, was emitted and was absorbed since t = 0, as a ``Ledger2D``.

        In a steady result it is what does so in one unit of time.
        """
        return self.state.totals if self.state.in_physical_time else self.rates

    @property
    def rates(self) -> Ledger2D:
        """What enters, escapes, is emitted and is absorbed per unit of time at the end."""
        return self.state.rates

    @property
    def supplied(self) -> float:
        """All particles that were there at t = 0, or have entered or been emitted since.

        :meta private:
        """
        return self.state.initial_mass + self.totals.gains

    @property
    def mass_balance(self) -> float:
        """The particles that the totals do not account for, as a fraction of all that there were.

        In a steady result it compares the rates.
        """
        if not self.state.in_physical_time:
            return abs(1 - self.rates.losses / self.rates.gains) if self.rates.gains else 0.0
        supplied = self.supplied
        return abs(supplied - self.totals.losses - self.mass) / supplied if supplied else 0.0


def _with_ends(means: Array, wraps: bool) -> Array:
    """Means [cell, …] between their values at the two ends of that axis, [1 + cell + 1, …]."""
    outer = means[[0, -1]]
    if wraps or len(means) == 1:
        ends = (outer + outer[::-1]) / 2
    else:
        extrapolated = outer + (outer - means[[1, -2]]) / 2
        ends = np.maximum(extrapolated, np.minimum(outer, 0))
    return np.concatenate([ends[:1], means, ends[1:]])
