"""The settings of a run, checked against the limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.problem.slab import Problem

MAX_CELLS = 10**8
MAX_MEMORY = 2**34  # bytes, for the copies of the state, the medium and the snapshots
MAX_SNAPSHOTS = 10**5
DEFAULT_CFL = 0.9
DEFAULT_TOLERANCE = 1e-6


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """A setting that counts something."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise SettingsError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}"
        )
    return int(value)


@dataclass(frozen=True)
class Settings:
    """All that, with the problem and the closure, decides the numbers of a run."""

    cells: int
    cfl: float
    scheme_order: int
    snapshots: tuple[float, ...]
    tolerance: float = DEFAULT_TOLERANCE
    own_cells: bool = False  # whether the solver chooses its cells; `cells` is then for the report
    exact_beams: bool = True
    refinement: int = 1  # the parts into which each of the solver's cells is cut
    restarted: bool = False  # whether another solution took the place of the initial data

    @classmethod
    def of(
        cls,
        problem: Problem,
        cells: int | None = None,
        cfl: float = DEFAULT_CFL,
        scheme_order: int | None = None,
        snapshots: int | Iterable[float] = (),
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> "Settings":
        """Check the settings, and take those that are missing from the problem."""
        if not _is_number(cfl) or not 0 < cfl <= 1:
            raise SettingsError(
                f"cfl must be above 0 and at most 1 to keep moments realizable, not {cfl!r}"
            )
        if not _is_number(tolerance) or not 1e-10 <= tolerance <= 0.1:
            raise SettingsError(f"tolerance must be from 1e-10 to 0.1, not {tolerance!r}")
        order = problem.scheme_order if scheme_order is None else scheme_order
        settings = cls(
            whole_number("cells", problem.cells if cells is None else cells, 1, MAX_CELLS),
            float(cfl),
            whole_number("scheme_order", order, 1, 4),
            _times(problem, snapshots),
            float(tolerance),
            cells is None and not problem.sets_cells,
        )
        low, high = problem.span
        if (high - low) / settings.cells < 1e-12 * max(abs(low), abs(high)):
            raise SettingsError(
                f"{settings.cells:,} cells are too narrow to tell apart at z = {high}"
            )
        return settings

    def require_memory(self, rows: int, cells: int = 0, moments: int = 0) -> None:
        """Refuse a run that passes the limit, given its state and the moments that it reports."""
        needed = 8 * (
            5 * rows * (cells or self.cells) + self.cells * moments * (1 + 2 * len(self.snapshots))
        )
        if needed > MAX_MEMORY:
            raise SettingsError(
                f"{self.cells:,} cells and {len(self.snapshots)} snapshots may need "
                f"{needed / 2**30:.0f} GiB of memory, above the limit of {MAX_MEMORY // 2**30} GiB"
            )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _times(problem: Problem, snapshots: Any) -> tuple[float, ...]:
    if isinstance(snapshots, tuple) and not snapshots:
        return ()
    end = math.inf if problem.steady else problem.times[1]
    if isinstance(snapshots, Integral):
        if problem.steady:
            raise SettingsError("a steady run has no known end: give snapshots as a list of times")
        snapshots = np.linspace(0, end, whole_number("snapshots", snapshots, 2, MAX_SNAPSHOTS))
    try:
        times = np.unique(np.array([] if snapshots is None else snapshots, dtype=float))
    except (TypeError, ValueError):
        raise SettingsError(
            f"snapshots must be a count or a list of times, not {snapshots!r}"
        ) from None
    whole_number("the number of snapshots", len(times), 0, MAX_SNAPSHOTS)
    for time in times[~((times >= 0) & (times <= min(end, 1e30)))][:1]:
        raise SettingsError(f"the snapshot at t = {time} is not between 0 and the final time")
    return tuple(times.tolist())
