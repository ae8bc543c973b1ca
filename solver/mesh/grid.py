"""The cells of a run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Element, element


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
