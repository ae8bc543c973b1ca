"""The settings of a run, checked against the limits, and the grid in z and t that they give."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.slab import Problem

MAX_STEPS = 10**9
MAX_MEMORY = 2**34  # bytes, for the copies of the state, the medium and the snapshots
MAX_SNAPSHOTS = 10**5
DEFAULT_CFL = 0.9


def usable_cores() -> int:
    """The cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

    @classmethod
    def of(
        cls,
        problem: Problem,
        cells: int | None = None,
        cfl: float = DEFAULT_CFL,
        scheme_order: int | None = None,
        snapshots: int | Iterable[float] = (),
    ) -> "Settings":
        """Check the settings, and take those that are missing from the problem."""
        if isinstance(cfl, bool) or not isinstance(cfl, Real) or not 0 < cfl <= 1:
            raise SettingsError(
                f"cfl must be above 0 and at most 1 to keep moments realizable, not {cfl!r}"
            )
        order = problem.scheme_order if scheme_order is None else scheme_order
        settings = cls(
            whole_number("cells", problem.cells if cells is None else cells, 1, 10**8),
            float(cfl),
            whole_number("scheme_order", order, 1, 2),
            _times(problem, snapshots),
        )
        Grid.of(problem, settings)
        return settings

    def require_memory(self, rows: int) -> None:
        """Refuse a run whose state has so many rows that it passes the limit."""
        needed = 8 * self.cells * rows * (3 + 2 * self.scheme_order + 2 * len(self.snapshots))
        if needed > MAX_MEMORY:
            raise SettingsError(
                f"{self.cells:,} cells and {len(self.snapshots)} snapshots may need "
                f"{needed / 2**30:.0f} GiB of memory, above the limit of {MAX_MEMORY // 2**30} GiB"
            )


def _times(problem: Problem, snapshots: Any) -> tuple[float, ...]:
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


@dataclass(frozen=True)
class Grid:
    """Equal cells and equal steps. A steady run has as many steps as the limit allows."""

    low: float
    high: float
    cells: int
    dt: float
    steps: int

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Grid":
        """The second-order scheme takes steps half as long."""
        low, high = problem.span
        dz = (high - low) / settings.cells
        if dz < 1e-12 * max(abs(low), abs(high)):
            raise SettingsError(
                f"{settings.cells:,} cells are too narrow to tell apart at z = {high}"
            )
        longest, end = settings.cfl * dz / settings.scheme_order, problem.times[1]
        if problem.steady and longest * MAX_STEPS > high - low:
            return cls(low, high, settings.cells, longest, MAX_STEPS)
        if problem.steady or not longest or end > longest * MAX_STEPS:
            raise SettingsError(
                f"the run needs more than the limit of {MAX_STEPS:,} steps: "
                "use fewer cells, a larger cfl or an earlier final_time"
            )
        steps = math.ceil(end / longest)
        return cls(low, high, settings.cells, end / steps if steps else longest, steps)

    @property
    def dz(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / self.cells

    def at(self, index: Any) -> Array:
        """The left edge of cell `index`."""
        return np.where(index == self.cells, self.high, self.low + self.dz * index)
