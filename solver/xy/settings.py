"""The settings of a run in x–y, checked against the problem and the limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from kershaw.errors import ProblemError, SettingsError
from kershaw.solver.problem.rectangle import Problem2D, checked_cells, checked_levels
from kershaw.solver.problem.settings import (
    DEFAULT_CFL,
    checked_cfl,
    is_number,
    require_distinct_cells,
    require_doubles,
    snapshot_times,
)

_STATE_COPIES = 4
_MEDIUM_DOUBLES = 32  # in each cell: its data, and the boxes on which they are averaged


@dataclass(frozen=True)
class Settings2D:
    """What the user has asked of a run."""

    cells: tuple[int, int]
    levels: int | Literal["flat"]
    cfl: float = DEFAULT_CFL
    snapshots: tuple[float, ...] = ()
    filter: float = 0.0  # moment n is damped at the rate filter·(n/(N + 1))⁴
    check: Literal["none", "full"] = "none"  # whether the run estimates its own error

    @classmethod
    def of(
        cls,
        problem: Problem2D,
        cells: int | Iterable[int] | None = None,
        levels: int | str | None = None,
        cfl: float = DEFAULT_CFL,
        snapshots: int | Iterable[float] = (),
        filter: float = 0.0,
    ) -> "Settings2D":
        """Check the settings, and take those that are missing from the problem."""
        if not is_number(filter) or not 0 <= filter < math.inf:
            raise SettingsError(f"filter must be a finite rate, not negative, not {filter!r}")
        if problem.steady and (
            isinstance(snapshots, Integral) or snapshot_times(problem, snapshots)
        ):
            raise SettingsError("snapshots: a steady run in x–y has none, so give a final time")
        return cls(
            cells=_cells(problem, cells),
            levels=checked_levels(problem.levels if levels is None else levels),
            cfl=checked_cfl(cfl),
            snapshots=snapshot_times(problem, snapshots),
            filter=float(filter),
        )

    def require_memory(self, rows: int) -> None:
        """Refuse a run that may need more memory than the limit. A cell has `rows` unknowns."""
        nx, ny = self.cells
        snapshots = len(self.snapshots)  # which are copied when they are joined
        doubles = nx * ny * (_STATE_COPIES * rows + _MEDIUM_DOUBLES + 2 * snapshots)
        user = f"{nx:,} × {ny:,} cells of {rows:,} unknowns and {snapshots} snapshots"
        require_doubles(doubles, user)


def _cells(problem: Problem2D, given: object) -> tuple[int, int]:
    """The cells along x and y: those of the call, else of the problem, else of its arrays."""
    shapes = problem.array_shapes
    first_key, first_shape = next(iter(shapes.items()), ("", None))
    for place, shape in shapes.items():
        if shape != first_shape:
            raise ProblemError(
                f"{place}: the array has the shape {shape}, but that of {first_key} has "
                f"{first_shape}: all arrays of a problem must have one shape"
            )
    if given is None:
        given = first_shape if first_shape and not problem.sets_cells else problem.cells
    cells = _along_both(problem, checked_cells(given))
    if first_shape and not (_divides(first_shape, cells) or _divides(cells, first_shape)):
        hint = "; arrays are [ix, iy], so transpose it" if first_shape == cells[::-1] else ""
        raise ProblemError(
            f"{first_key}: the array has the shape {first_shape}, but the cells are {cells}, "
            f"which is no whole multiple or divisor of it{hint}"
        )
    require_distinct_cells("x", problem.x, cells[0])
    require_distinct_cells("y", problem.y, cells[1])
    return cells


def _along_both(problem: Problem2D, cells: int | tuple[int, int]) -> tuple[int, int]:
    """One number is that of the longer side, and the cells are then as square as they can be."""
    if isinstance(cells, tuple):
        return cells
    lengths = [end - start for start, end in (problem.x, problem.y)]
    nx, ny = (max(1, round(cells * length / max(lengths))) for length in lengths)
    return nx, ny


def _divides(coarse: tuple[int, int], fine: tuple[int, int]) -> bool:
    return fine[0] % coarse[0] == 0 and fine[1] % coarse[1] == 0
