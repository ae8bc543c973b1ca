"""The loop that converges a sequence of results, and the limit of work that ends a sequence.

Each level of a sequence has twice the resolution of the one before. A tighter accuracy goes
further along the same sequence, both by its tolerance and by its limit of work.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from kershaw.errors import RunError, SettingsError
from kershaw.solver.problem.settings import DEFAULT_ACCURACY
from kershaw.solver.result.comparing import Deviation, Errors, merged
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.xy.result import Result2D

R = TypeVar("R", bound=Result)
L = TypeVar("L", bound=Result | Result2D)  # a level of a sequence, in any geometry

# The ratio of convergence is the factor by which the error falls from level to level. It is taken
# to be within these bounds: a greater one may be chance, and at one the error would be infinite.
_LEAST_RATIO = 1.5
MOST_RATIO = 8
# The limit of work up to the default accuracy, which is seconds on one core. It doubles with each
# further digit.
_USUAL_WORK_LIMIT = 1e8


class Status(Enum):
    """How a sequence has ended."""

    CONVERGED = auto()
    NOT_CONVERGED = auto()
    UNKNOWN = auto()  # there were fewer than three levels, and two can agree by chance


class Convergence(NamedTuple, Generic[L]):
    """The end of a sequence."""

    last: L  # whose `seconds` are those of all levels
    status: Status
    estimate: Deviation  # the errors of `last`, which are NaN if the status is unknown
    why_ended: str  # what kept it from a further level, as a clause for a message

    def errors_of(self, result: L, compare: Callable[[L, L], Deviation]) -> Deviation:
        """How far another result may be from the truth: from the last level, and then from that."""
        distance = compare(result, self.last)
        errors = {name: x + self.estimate.errors[name] for name, x in distance.errors.items()}
        return Deviation(errors, merged(distance.unjudged, self.estimate.unjudged))


def converge(
    levels: Iterable[L],
    compare: Callable[[L, L], Deviation],
    tolerances: Errors,
    most_ratio: float = MOST_RATIO,
) -> Convergence[L]:
    """Take levels until the last is within the tolerances, or until there are no more.

    `compare` gives the change from a level to the next. A level that fails ends the sequence,
    unless it is the first: then its error is raised. A scheme of low order has a lower
    `most_ratio` of convergence.
    """
    last = None
    changes: list[Deviation] = []
    status = Status.UNKNOWN
    estimate = Deviation(dict.fromkeys(tolerances, math.nan))
    seconds = 0.0
    why_ended = "the limit of work was reached"
    try:
        for level in levels:
            if last is not None:
                changes.append(compare(last, level))
            last = level
            seconds += level.seconds
            if len(changes) >= 2:
                estimate = _extrapolated(changes[-2], changes[-1], most_ratio)
                if is_within(estimate.errors, tolerances):
                    status = Status.CONVERGED
                    break
                status = Status.NOT_CONVERGED
    except (RunError, SettingsError) as error:
        if last is None:
            raise
        why_ended = f"the next run failed ({error})"
    assert last is not None
    return Convergence(replace(last, seconds=seconds), status, estimate, why_ended)


def work_limit(accuracy: float) -> float:
    """The work of a run after which a sequence with this accuracy takes no further level."""
    further_digits = max(math.log10(DEFAULT_ACCURACY / accuracy), 0)
    return float(_USUAL_WORK_LIMIT * 2**further_digits)


def is_within(errors: Errors, tolerances: Errors) -> bool:
    """Whether every error is known, and within its tolerance."""
    return all(errors[name] <= tolerance for name, tolerance in tolerances.items())


def _extrapolated(earlier: Deviation, later: Deviation, most_ratio: float) -> Deviation:
    """The errors of the last of three levels: the sum of all changes that are still to come."""
    errors = {}
    for name, earlier_change in earlier.errors.items():
        least_credible_change = earlier_change / most_ratio
        change = max(later.errors[name], least_credible_change)
        ratio = max(earlier_change / change, _LEAST_RATIO) if change else most_ratio
        errors[name] = change / (ratio - 1)  # change/ratio + change/ratio² + …
    return later._replace(errors=errors)
