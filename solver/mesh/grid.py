"""The cells and the steps of a run."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Element, element

MAX_STEPS = 10**9


@dataclass(frozen=True)
class Grid:
    """Equal cells: those on which results are reported, and those of the paper's scheme."""

    low: float
    high: float
    cells: int
    dt: float = 0.0
    steps: int = 0

    @property
    def dz(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / self.cells

    def at(self, index: Any) -> Array:
        """The left edge of cell `index`."""
        return np.where(index == self.cells, self.high, self.low + self.dz * index)

    @property
    def edges(self) -> Array:
        """Of all cells."""
        return self.at(np.arange(self.cells + 1))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The solver's cells, each with polynomials of one degree.

    A cell takes the layers that lie between its `places`. Those are its edges, except around a
    foil, whose cells are drawn apart so that it does not force a tiny step.
    """

    edges: Array
    places: Array
    degree: int

    @classmethod
    def plain(cls, edges: Array, degree: int) -> "Mesh":
        """Cells that lie where their data do."""
        return cls(edges, edges, degree)

    def divided(self, parts: int) -> "Mesh":
        """With each cell cut into equal parts."""
        if parts == 1:
            return self
        index, old = np.arange(self.cells * parts + 1) / parts, np.arange(self.cells + 1)
        return Mesh(
            np.interp(index, old, self.edges), np.interp(index, old, self.places), self.degree
        )

    @property
    def cells(self) -> int:
        """How many there are."""
        return len(self.edges) - 1

    @property
    def element(self) -> Element:
        """Of each cell."""
        return element(self.degree)

    @cached_property
    def widths(self) -> Array:
        """Δz. Without polynomials, cells are equal to the last bit."""
        if self.degree == 0:
            return np.broadcast_to((self.edges[-1] - self.edges[0]) / self.cells, self.cells)
        return np.diff(self.edges)


@dataclass(frozen=True)
class Clock:
    """Equal steps, from step `first` at the time `start` to step `last`."""

    dt: float
    last: int
    start: float = 0.0
    first: int = 0

    @classmethod
    def of(cls, longest: float, end: float, start: float = 0.0, first: int = 0) -> "Clock":
        """The fewest steps that are no longer than this. Without an end, as many as are allowed."""
        if end == math.inf and longest:
            return cls(longest, first + MAX_STEPS, start, first)
        if not longest or end - start > longest * MAX_STEPS:
            raise SettingsError(
                f"the run needs more than the limit of {MAX_STEPS:,} steps: "
                "use fewer cells, a larger cfl or an earlier final_time"
            )
        steps = math.ceil((end - start) / longest)
        return cls((end - start) / steps if steps else longest, first + steps, start, first)

    def time(self, step: Any) -> Any:
        """After so many steps."""
        return self.start + self.dt * (step - self.first)

    def in_steps(self, time: float) -> float:
        """A time as a number of steps."""
        return min(self.first + (time - self.start) / self.dt, self.last)
