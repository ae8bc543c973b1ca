"""The equal time steps of an explicit run."""

import math
from dataclasses import dataclass
from typing import TypeVar

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Array

MAX_STEPS = 10**9  # days of computing, even on few cells
Steps = TypeVar("Steps", float, Array)


@dataclass(frozen=True)
class Clock:
    """Steps of length `dt`, from step `first` at the time `start` to step `last`."""

    dt: float
    last: int
    start: float = 0.0
    first: int = 0

    @classmethod
    def of(cls, longest: float, end: float, start: float = 0.0, first: int = 0) -> "Clock":
        """The fewest steps from `start` to `end` that are no longer than `longest`.

        If `end` is infinite, there are as many as the limit allows.
        """
        if end == math.inf and longest:
            return cls(dt=longest, last=first + MAX_STEPS, start=start, first=first)
        if not longest or end - start > longest * MAX_STEPS:
            raise SettingsError(
                f"the run needs more than the limit of {MAX_STEPS:,} steps: "
                'use stepping="implicit", fewer cells, a larger cfl or an earlier final_time'
            )
        steps = math.ceil((end - start) / longest)
        dt = (end - start) / steps if steps else longest
        return cls(dt=dt, last=first + steps, start=start, first=first)

    def time(self, step: Steps) -> Steps:
        """The time after so many steps."""
        return self.start + self.dt * (step - self.first)

    def in_steps(self, time: float) -> float:
        """The number of steps, as a fraction, after which a time is reached."""
        return min(self.first + (time - self.start) / self.dt, self.last)
