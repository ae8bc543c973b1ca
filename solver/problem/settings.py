"""The settings of a run, checked against the limits."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from operator import attrgetter
from typing import Any, Literal

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Range
from kershaw.solver.problem.slab import Problem
from kershaw.solver.problem.statement import Statement

MAX_CELLS = 10**8
MAX_MEMORY = 2**34  # bytes, for the copies of the state, the medium and the snapshots
MAX_SNAPSHOTS = 10**5
DEFAULT_CFL = 0.9
DEFAULT_TOLERANCE = 1e-6
DEFAULT_ACCURACY = 1e-3
STEPPINGS = ("explicit", "implicit")

_LATEST_SNAPSHOT = 1e30  # the limit of a problem's final time, for a steady run that has none
# A narrower cell, relative to its distance from z = 0, has fewer than four digits in its width.
_LEAST_RELATIVE_WIDTH = 1e-12
_STATE_COPIES = 5  # an allowance for the old, new and saved states, and for the medium
_BYTES_PER_DOUBLE = 8


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """The value of a setting that counts something, checked to lie from `least` to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise SettingsError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def checked_cfl(cfl: float) -> float:
    """The CFL number, checked to keep moments realizable."""
    if not is_number(cfl) or not 0 < cfl <= 1:
        raise SettingsError(
            f"cfl must be above 0 and at most 1 to keep moments realizable, not {cfl!r}"
        )
    return float(cfl)


def require_doubles(count: int, user: str) -> None:
    """Refuse to hold more doubles than the limit of memory. `user` says what would need them."""
    needed = _BYTES_PER_DOUBLE * count
    if needed > MAX_MEMORY:
        raise SettingsError(
            f"{user} may need {needed / 2**30:.0f} GiB of memory, "
            f"above the limit of {MAX_MEMORY // 2**30} GiB"
        )


@dataclass(frozen=True)
class Plan:
    """What the solver has planned for one run."""

    refines: bool = False  # whether the cells and steps of a run in time must meet the accuracy
    refinement: int = 1  # the parts into which each of the solver's coarsest cells is cut
    implicit: bool = False  # whether the steps in time are
    step_tolerance: float = DEFAULT_ACCURACY  # the relative error of one implicit step
    exact_beams: bool = True  # false only in a run of format 1, whose beams are in its moments
    on_trial: bool = False  # whether finer cells or another model may yet take the run's place


@dataclass(frozen=True)
class Settings:
    """What the user has asked of a run, and apart from that the solver's `plan`."""

    cells: int
    cfl: float
    scheme_order: int
    snapshots: tuple[float, ...]  # in the user's unit of time
    tolerance: float = DEFAULT_TOLERANCE
    own_cells: bool = False  # whether the solver chooses its cells; `cells` is then for the report
    own_scheme: bool = True  # whether `scheme_order` was left to the solver
    restarted: bool = False  # whether another solution took the place of the initial data
    accuracy: float = DEFAULT_ACCURACY  # at which the solver's own choices aim
    # How the model's error is looked after: not at all, by a check, or by choosing the model.
    check: Literal["none", "full", "auto"] = "none"
    stepping: str | None = None
    plan: Plan = field(default_factory=Plan)

    # Programs written for earlier releases read these. The package itself does not.
    exact_beams = property(attrgetter("plan.exact_beams"))
    implicit = property(attrgetter("plan.implicit"))
    refinement = property(attrgetter("plan.refinement"))
    refines = property(attrgetter("plan.refines"))
    step_tolerance = property(attrgetter("plan.step_tolerance"))
    cell_accuracy = property(attrgetter("accuracy"))
    roughness = 1

    def planned(self, **changes: Any) -> "Settings":
        """These settings with other values in their plan."""
        return replace(self, plan=replace(self.plan, **changes))

    @classmethod
    def of(
        cls,
        problem: Problem,
        cells: int | None = None,
        cfl: float = DEFAULT_CFL,
        scheme_order: int | None = None,
        snapshots: int | Iterable[float] = (),
        tolerance: float = DEFAULT_TOLERANCE,
        accuracy: float = DEFAULT_ACCURACY,
        stepping: str | None = None,
    ) -> "Settings":
        """Check the settings, and take those that are missing from the problem."""
        cfl = checked_cfl(cfl)
        if not is_number(tolerance) or not 1e-10 <= tolerance <= 0.1:
            raise SettingsError(f"tolerance must be from 1e-10 to 0.1, not {tolerance!r}")
        if not is_number(accuracy) or not 1e-8 <= accuracy <= 0.1:
            raise SettingsError(f"accuracy must be from 1e-8 to 0.1, not {accuracy!r}")
        if not (stepping is None or (isinstance(stepping, str) and stepping in STEPPINGS)):
            raise SettingsError(f'stepping must be "explicit" or "implicit", not {stepping!r}')
        own_cells = cells is None and not problem.sets_cells
        own_scheme = scheme_order is None and "scheme_order" not in problem.model_fields_set
        if cells is None:
            cells = problem.cells
        if scheme_order is None:
            scheme_order = problem.scheme_order
        takes_time = not problem.steady and problem.times[1] > 0
        plan = Plan(
            refines=own_cells and takes_time and scheme_order != 1,
            implicit=stepping == "implicit",
            step_tolerance=float(accuracy),
        )
        settings = cls(
            cells=whole_number("cells", cells, 1, MAX_CELLS),
            cfl=cfl,
            scheme_order=whole_number("scheme_order", scheme_order, 1, 4),
            snapshots=snapshot_times(problem, snapshots),
            tolerance=float(tolerance),
            own_cells=own_cells,
            own_scheme=own_scheme,
            accuracy=float(accuracy),
            stepping=stepping,
            plan=plan,
        )
        require_distinct_cells("z", problem.span, settings.cells)
        return settings

    def require_memory(self, rows: int, cells: int = 0, moments: int = 0) -> None:
        """Refuse a run that may need more memory than the limit.

        Its state has `rows` numbers in each of `cells` cells, by default those of the report.
        It reports `moments` moments, at the end and in each snapshot.
        """
        state_doubles = _STATE_COPIES * rows * (cells or self.cells)
        reported_states = 1 + 2 * len(self.snapshots)  # the snapshots are copied when joined
        reported_doubles = self.cells * moments * reported_states
        user = f"{self.cells:,} cells and {len(self.snapshots)} snapshots"
        require_doubles(state_doubles + reported_doubles, user)


def is_number(value: object) -> bool:
    """Whether a value is a real number, and not True or False."""
    return isinstance(value, Real) and not isinstance(value, bool)


def require_distinct_cells(axis: str, span: Range, cells: int) -> None:
    """Refuse cells whose edges would be lost in rounding."""
    low, high = span
    width = (high - low) / cells
    if width < _LEAST_RELATIVE_WIDTH * max(abs(low), abs(high)):
        raise SettingsError(f"{cells:,} cells are too narrow to tell apart at {axis} = {high}")


def snapshot_times(problem: Statement, snapshots: object) -> tuple[float, ...]:
    """The ascending times of the snapshots, from their count or from a list of times."""
    if snapshots is None or (isinstance(snapshots, tuple) and not snapshots):
        return ()
    end = _LATEST_SNAPSHOT if problem.steady else float(problem.final_time)
    if isinstance(snapshots, Integral):
        if problem.steady:
            raise SettingsError("a steady run has no known end: give snapshots as a list of times")
        count = whole_number("snapshots", snapshots, 2, MAX_SNAPSHOTS)
        snapshots = np.linspace(0, end, count)
    try:
        times = np.unique(np.array(snapshots, dtype=float))
    except (TypeError, ValueError):
        raise SettingsError(
            f"snapshots must be a count or a list of times, not {snapshots!r}"
        ) from None
    whole_number("the number of snapshots", len(times), 0, MAX_SNAPSHOTS)
    within_run = (times >= 0) & (times <= end)
    if not within_run.all():
        time = times[~within_run][0]
        raise SettingsError(f"the snapshot at t = {time} is not between 0 and the final time")
    return tuple(times.tolist())
