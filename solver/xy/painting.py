"""Which parts of the cells each region holds, once later regions have painted over earlier ones."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import Array, Mask, Range
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.formula import Term, combine
from kershaw.solver.problem.intervals import bounds_on, is_formula
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.regions import Region
from kershaw.solver.problem.schema import located
from kershaw.solver.xy.averaging import averaged
from kershaw.solver.xy.boxes import AXES, Boxes
from kershaw.solver.xy.grid import Grid2D

_TILES = 8  # along each axis. A small region looks only at those that it meets
# A condition is first sought on so many parts of each axis, and then again around what was found.
_SEARCHES_OF_FORMULA = (64, 64, 64)
_SEARCHES_OF_CALLABLE = (1024,)
_MARGIN = 2  # of such parts, around those in which it was seen to hold


class Painted(NamedTuple):
    """The boxes that one region holds."""

    number: int  # counted from one
    region: Region
    condition: Term | None  # which is 1 where it holds, and else 0
    boxes: Boxes
    doubt: str  # why the boxes may be wrong


def painted(problem: Problem2D, grid: Grid2D, tolerance: float) -> Iterator[Painted]:
    """The regions from the last to the first. Each takes its shape from what is still free."""
    free = _tiles(grid)
    for number, region in reversed(list(enumerate(problem.regions, start=1))):
        bounds = problem.bounds_of(region)
        with located(f"region {number}: where"):
            condition = _indicator(region.where.over(*grid.spans).whole) if region.where else None
            if condition:
                bounds = _around(condition, bounds)
            clipped = [tile.clipped(bounds) for tile in free if tile.may_overlap(bounds)]
            free = [tile for tile in free if not tile.may_overlap(bounds)]
            free += [outside for _, outside in clipped if len(outside)]
            boxes, doubt = Boxes.joined([inside for inside, _ in clipped]), ""
            if condition and len(boxes):
                # Averaging the condition halves the boxes along the region's outline.
                boxes, _, doubt = averaged(condition, boxes, grid.bounds, tolerance)
                holds = _holds(condition, boxes.points(np.array([0.5]))).ravel()  # at the centres
                free.append(boxes[~holds])
                boxes = boxes[holds]
        yield Painted(number, region, condition, boxes, doubt)


def _tiles(grid: Grid2D) -> list[Boxes]:
    """All cells, in blocks."""
    numbers = np.arange(np.prod(grid.shape)).reshape(grid.shape)
    strips = np.array_split(numbers, _TILES)
    blocks = [block for strip in strips for block in np.array_split(strip, _TILES, axis=1)]
    return [Boxes.of_cells(grid.x_edges, grid.y_edges, block.ravel()) for block in blocks]


def _indicator(term: Term) -> Term:
    """The term that is 1 where this one is above zero, and else 0."""
    if is_formula(term):
        return combine(lambda value: 1.0 * (value > 0), term)
    return replace(term, evaluate=lambda at: 1.0 * (term.evaluate(at) > 0))


def _holds(condition: Term, points: Mapping[str, Array]) -> Mask:
    """Whether a condition holds at the broadcast points."""
    return np.asarray(sample(condition, points) > 0)


def _around(condition: Term, bounds: dict[str, Range]) -> dict[str, Range]:
    """A small rectangle, within the given one, outside which a condition does not hold."""
    if condition.knots:  # a table or an array, which is cut at its knots and needs no search
        return bounds
    for parts in _SEARCHES_OF_FORMULA if is_formula(condition) else _SEARCHES_OF_CALLABLE:
        x, y = (np.linspace(*bounds[name], parts + 1) for name in AXES)
        ranges = {"x": (x[:-1, None], x[1:, None]), "y": (y[:-1], y[1:])}
        if is_formula(condition):
            seen = np.broadcast_to(bounds_on(condition, ranges)[1] > 0, (parts, parts))
        else:
            seen = _holds(condition, {name: (a + b) / 2 for name, (a, b) in ranges.items()})
        if not seen.any():
            break
        bounds = {
            name: (
                edges[max(found.min() - _MARGIN, 0)],
                edges[min(found.max() + 1 + _MARGIN, parts)],
            )
            for name, edges, found in zip(AXES, (x, y), np.nonzero(seen), strict=True)
        }
    return bounds
