"""Rectangular parts of cells, on which data are averaged."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import Array, Indices, Mask, Range
from kershaw.solver.moments.quadrature import cut_at

AXES = ("x", "y")
_SLIVER = 1e-10  # a cut within this fraction of a box's width from its edge is that edge, rounded


class CellValues(NamedTuple):
    """Values on some of the cells, which are zero on the others."""

    cells: Indices  # ix·ny + iy, each once
    values: Array

    def times(self, factor: float) -> "CellValues":
        """These values times a number."""
        return CellValues(self.cells, factor * self.values)

    def add_to(self, total: Array) -> None:
        """Add the values to a contiguous array over all cells."""
        total.reshape(-1)[self.cells] += self.values


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes that each lie in one cell. On a side of the rectangle, they have no thickness."""

    low: Array  # [axis, box]
    high: Array  # [axis, box]
    share: Array  # [box]: the fraction of its cell
    cell: Indices  # [box]: ix·ny + iy

    @classmethod
    def of_cells(cls, x_edges: Array, y_edges: Array, cells: Indices | None = None) -> "Boxes":
        """One box for each cell between these edges, or for those with the numbers `cells`."""
        ny = len(y_edges) - 1
        cells = np.arange((len(x_edges) - 1) * ny) if cells is None else cells
        ix, iy = np.divmod(cells, ny)
        low = np.array([x_edges[ix], y_edges[iy]])
        high = np.array([x_edges[ix + 1], y_edges[iy + 1]])
        return cls(low, high, np.ones(len(cells)), cells)

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> "Boxes":
        """The boxes of all parts, of which there may be none."""
        if len(parts) == 1:
            return parts[0]
        arrays = [(each.low, each.high, each.share, each.cell) for each in parts]
        none = np.empty((2, 0)), np.empty((2, 0)), np.empty(0), np.empty(0, np.intp)
        return cls(*(np.concatenate(each, axis=-1) for each in zip(none, *arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Mask | Indices | slice) -> "Boxes":
        return Boxes(
            self.low[:, chosen], self.high[:, chosen], self.share[chosen], self.cell[chosen]
        )

    @cached_property
    def bounds(self) -> dict[str, Range]:
        """The ranges of x and y that hold all boxes."""
        low = self.low.min(axis=1, initial=np.inf).tolist()
        high = self.high.max(axis=1, initial=-np.inf).tolist()
        return {"x": (low[0], high[0]), "y": (low[1], high[1])}

    def chunks(self, size: int) -> Iterator["Boxes"]:
        """The boxes, so many at a time."""
        return (self[start : start + size] for start in range(0, len(self), size))

    def points(self, fractions: Array) -> dict[str, Array]:
        """x [node, 1, box] and y [1, node, box], at these fractions [node] of each box's widths."""
        x, y = self.low[:, None] + fractions[:, None] * (self.high - self.low)[:, None]
        return {"x": x[:, None], "y": y[None]}

    def summed(self, means: Array | float) -> CellValues:
        """The means over the cells, of a function with these means [box] and zero elsewhere."""
        first = self.cell.min()
        sums = np.bincount(self.cell - first, self.share * means)
        cells = np.flatnonzero(sums)
        return CellValues(first + cells, sums[cells].astype(float))

    def cut(self, breaks: Mapping[str, Array]) -> "Boxes":
        """The boxes, cut at the ascending values that are given for x, for y or for both."""
        boxes = self
        for axis, name in enumerate(AXES):
            if name in breaks:
                low, high = boxes.low[axis], boxes.high[axis]
                margin = _SLIVER * (high - low)
                owner, starts, ends = cut_at(low + margin, high - margin, breaks[name])
                if len(owner) > len(boxes):
                    starts[np.diff(owner, prepend=-1) > 0] = low
                    ends[np.diff(owner, append=len(boxes)) > 0] = high
                    fractions = (ends - starts) / (high - low)[owner]
                    boxes = boxes._pieces(axis, owner, starts, ends, fractions)
        return boxes

    def split(self, counts: Indices) -> "Boxes":
        """The boxes, each split into `counts` [axis, box] equal parts."""
        boxes = self
        for axis in range(len(AXES)):
            count = counts[axis]
            if (count > 1).any():
                owner = np.repeat(np.arange(len(boxes)), count)
                index = np.arange(len(owner)) - (np.cumsum(count) - count)[owner]
                low = boxes.low[axis, owner]
                width = (boxes.high[axis, owner] - low) / count[owner]
                starts, ends = low + index * width, low + (index + 1) * width
                boxes = boxes._pieces(axis, owner, starts, ends, 1 / count[owner])
                counts = counts[:, owner]
        return boxes

    def clipped(self, bounds: Mapping[str, Range]) -> tuple["Boxes", "Boxes"]:
        """The parts of the boxes within a rectangle, and those outside it."""
        inside, outside = self, []
        for axis, name in enumerate(AXES):
            start, end = bounds[name]
            if start > self.bounds[name][0] or end < self.bounds[name][1]:
                inside = inside.cut({name: np.array([start, end])})
                centres = (inside.low[axis] + inside.high[axis]) / 2
                within = (start < centres) & (centres < end)
                outside.append(inside[~within])
                inside = inside[within]
        return inside, Boxes.joined(outside)

    def may_overlap(self, bounds: Mapping[str, Range]) -> bool:
        """Whether any box may overlap a rectangle."""
        (left, right), (bottom, top) = self.bounds.values()
        x, y = bounds["x"], bounds["y"]
        return left < x[1] and x[0] < right and bottom < y[1] and y[0] < top

    def _pieces(
        self, axis: int, owner: Indices, starts: Array, ends: Array, fractions: Array
    ) -> "Boxes":
        """Pieces of the boxes `owner` [piece], with new ends along one axis."""
        low, high = self.low[:, owner], self.high[:, owner]
        low[axis], high[axis] = starts, ends
        return Boxes(low, high, self.share[owner] * fractions, self.cell[owner])
