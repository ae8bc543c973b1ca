"""The equal cells of a rectangle."""

from dataclasses import dataclass

import numpy as np

from kershaw.solver.moments.basis import Array, Range


@dataclass(frozen=True, init=False)
class Grid2D:
    """`shape` = (nx, ny) equal cells on the ranges `x` and `y`, which are kept as `spans`."""

    spans: tuple[Range, Range]
    shape: tuple[int, int]

    def __init__(self, x: Range, y: Range, shape: tuple[int, int]) -> None:
        object.__setattr__(self, "spans", (x, y))
        object.__setattr__(self, "shape", shape)

    @property
    def bounds(self) -> dict[str, Range]:
        """The ranges of x and y, by name."""
        return {"x": self.spans[0], "y": self.spans[1]}

    @property
    def x_edges(self) -> Array:
        """The edges [nx + 1] of the cells along x."""
        return np.linspace(*self.spans[0], self.shape[0] + 1)

    @property
    def y_edges(self) -> Array:
        """The edges [ny + 1] of the cells along y."""
        return np.linspace(*self.spans[1], self.shape[1] + 1)

    @property
    def x(self) -> Array:
        """The centres [ix] of the cells."""
        return (self.x_edges[:-1] + self.x_edges[1:]) / 2

    @property
    def y(self) -> Array:
        """The centres [iy] of the cells."""
        return (self.y_edges[:-1] + self.y_edges[1:]) / 2

    @property
    def widths(self) -> tuple[float, float]:
        """The widths Δx and Δy of a cell."""
        (left, right), (bottom, top) = self.spans
        return (right - left) / self.shape[0], (top - bottom) / self.shape[1]

    @property
    def area(self) -> float:
        """The area of one cell."""
        return self.widths[0] * self.widths[1]
