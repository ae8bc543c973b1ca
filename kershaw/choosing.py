"""For users who name no closure: the model "auto", and the check of the default model.

Both judge "figures": the quantities that `relative_errors` compares. For "auto" to judge one more,
return its error from there, name it in `in_words`, and add it to `limits` in `lowest_accurate`.
`_shortfall` and `_with_estimate` know only the `LOSSES` and the `DENSITY`. `_to_report`,
`_shortfall_warnings` and `Estimate.uncertainty` take all but the density for a current.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from kershaw.errors import (
    Interrupted,
    KershawError,
    ModelWarning,
    ProblemError,
    RunError,
    SettingsError,
)
from kershaw.ladder import NOTABLE, PATIENCE, Estimate, Ladder, takes_halves
from kershaw.solver.closures import Closure, closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.comparing import DENSITY, LOSSES, in_words, per_cent
from kershaw.solver.result.diagnostics import Result

R = TypeVar("R", bound=Result)
Limits = dict[str, float]  # the error that each figure may have

# The orders that "auto" tries. Each costs about twice as much as the one before.
_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_ROUGH_ACCURACY = 0.01  # of the cells and steps on which an order is first tried in time
_FIRST_MOMENTS = 4  # of the first reference: fewer could agree with the next by chance
# The fraction of a limit that the references' own errors may use up: those of their order, and
# those of their cells and steps.
_REFERENCE_FRACTION = 1 / 4
# The check of the default may take so many times as long as the run, or so many seconds. It keeps
# some of what it promises in hand, for setting the references up and comparing them.
_CHECK_PER_RUN = 2.5
_CHECK_SECONDS = 0.15


def lowest_accurate(
    problem: Problem,
    settings: Settings,
    solve: Callable[[Closure, float], R],
    start_for: Callable[[Closure], Start],
    least_order: int = 1,
) -> R:
    """The result of the lowest order that meets the accuracy, or else the best with a warning.

    `solve` runs the problem with a model and a `Settings.roughness`, and `start_for` tells the
    references where to begin. In time, each order is first tried on rough cells, which rule out
    most.
    """
    accuracy = settings.accuracy
    # The first trials may miss the accuracy by this factor. At 1, they need no second run.
    rough = max(_ROUGH_ACCURACY / accuracy, 1) if settings.refines else 1
    trials = _ascending(problem, lambda model: solve(model, rough), least_order)
    first = next(trials)
    limits = {**dict.fromkeys(LOSSES, accuracy), DENSITY: NOTABLE}
    aim = _REFERENCE_FRACTION * min(accuracy, NOTABLE)
    ladder = Ladder(first, _FIRST_MOMENTS, aim, start_for=start_for)

    def refined(result: R, estimate: Estimate) -> tuple[R, Estimate]:
        """The same model on cells that meet the accuracy, if it was only tried on rough ones."""
        if result.settings.roughness == 1:
            return result, estimate
        try:
            result = solve(closure(result.model), 1)
        except (SettingsError, RunError):  # the rough result has its estimate, and must do
            return result, estimate
        return result, _estimated(result, ladder, limits)

    try:
        with _keeping(first):
            ladder.begin()
    except (SettingsError, RunError) as error:
        reason = (
            f"no order could be chosen, since no reference could be solved: {error}. "
            f"The error of {first.model} is not known, so name a model and compare it with others"
        )
        return replace(first, state=first.state.warned(ModelWarning(reason)))

    tried: list[tuple[R, Estimate]] = []
    for result in chain([first], trials):
        estimate = _estimated(result, ladder, limits)
        cell_error = np.nan_to_num(result.estimated_cell_error)  # zero if it was not estimated
        if not _is_ruled_out(estimate, limits, cell_error):
            result, estimate = refined(result, estimate)
            if not _doubtful(estimate, limits):
                return _with_estimate(result, estimate)
        tried.append((result, estimate))
        if _is_as_good_as_the_reference(estimate, limits):
            break

    # The later estimates had better references, so all are made again with the best.
    tried = [(result, ladder.estimate(result, lambda _estimate: True)) for result, _ in tried]
    best, estimate = min(tried, key=lambda pair: _shortfall(pair[1], limits))
    best, estimate = refined(best, estimate)
    return _with_estimate(best, estimate, *_shortfall_warnings(best, estimate, limits))


def checked(result: R, start_for: Callable[[Closure], Start], quick: bool) -> R:
    """The result with its estimated error, and a warning if that is notable.

    The check of the default model is `quick`, and that of `solve(verify=True)` is not.
    """
    limits = dict.fromkeys([*LOSSES, DENSITY], NOTABLE)
    seconds = max(_CHECK_PER_RUN * result.seconds, _CHECK_SECONDS) if quick else PATIENCE
    ladder = Ladder(result, _FIRST_MOMENTS, _REFERENCE_FRACTION * NOTABLE, seconds, start_for)
    advice = 'model="auto" chooses a model for the accuracy that you want'
    try:
        estimate = _estimated(result, ladder, limits)
    except (SettingsError, RunError, ProblemError) as error:
        reason = f"the error of {result.model} could not be checked, since {error}: {advice}"
        return replace(result, state=result.state.warned(ModelWarning(reason)))

    doubtful = _to_report(estimate, limits)
    if estimate.coarser is None:  # there was time for one reference, which must do for a check
        doubtful = _to_report(estimate._replace(changes=dict.fromkeys(limits, 0.0)), limits)
    found = [_error_in_words(name, result, estimate) for name in doubtful]
    warnings = [ModelWarning(f"{', and '.join(found)}: {advice}")] if found else []
    return _with_estimate(result, estimate, *warnings)


def _ascending(problem: Problem, solve: Callable[[Closure], R], least_order: int) -> Iterator[R]:
    """The results of ever higher orders, while there is time.

    Orders that fail are left out. If all do, the error of the first is raised.
    """
    family = "HK" if takes_halves(problem) else "K"
    orders = [order for order in _ORDERS if order >= least_order]
    deadline = time.process_time() + PATIENCE
    failures: list[KershawError] = []
    tries = 0
    for order in orders:
        if tries and time.process_time() > deadline:
            break
        tries += 1
        try:
            result = solve(closure(f"{family}{order}"))
        except (SettingsError, RunError) as error:
            failures.append(error)
        else:
            yield result
    if len(failures) == tries:
        raise failures[0]


def _estimated(result: Result, ladder: Ladder, limits: Limits) -> Estimate:
    """An estimate that tells whether a result is within its limits."""
    with _keeping(result):
        return ladder.estimate(result, partial(_tells, limits=limits))


@contextmanager
def _keeping(result: Result) -> Iterator[None]:
    """Within this block, Ctrl-C hands the user this result, and not that of a reference."""
    try:
        yield
    except KeyboardInterrupt:
        stop = Interrupted("interrupted while the result was checked")
        stop.solution = result
        raise stop from None


def _doubtful(estimate: Estimate, limits: Limits) -> list[str]:
    """The figures that may be beyond their limits."""
    return [name for name, limit in limits.items() if not estimate.bound(name) <= limit]


def _is_ruled_out(estimate: Estimate, limits: Limits, of_cells: float = 0.0) -> bool:
    """Whether a figure is surely beyond its limit, even without the error that its cells cause."""
    least_errors = {x: estimate.errors[x] - estimate.uncertainty(x) - of_cells for x in limits}
    return any(least_errors[name] > limit for name, limit in limits.items())


def _tells(estimate: Estimate, limits: Limits) -> bool:
    """Whether a figure is surely beyond its limit, or a better reference would show little more."""
    if _is_ruled_out(estimate, limits):
        return True
    doubtful = _doubtful(estimate, limits)
    return all(estimate.uncertainty(x) <= _REFERENCE_FRACTION * limits[x] for x in doubtful)


def _is_as_good_as_the_reference(estimate: Estimate, limits: Limits) -> bool:
    """Whether the doubts are the reference's, so that no higher order could clear them."""
    return all(estimate.errors[x] <= estimate.uncertainty(x) for x in _doubtful(estimate, limits))


def _shortfall(estimate: Estimate, limits: Limits) -> tuple[float, float]:
    """By what factors the currents and the density pass their limits. The first counts most."""
    of_currents = max(estimate.errors[name] / limits[name] for name in LOSSES)
    return max(of_currents, 1.0), estimate.errors[DENSITY] / limits[DENSITY]


def _to_report(estimate: Estimate, limits: Limits) -> list[str]:
    """Of the doubtful figures: the worst of the currents, and the density."""
    doubtful = _doubtful(estimate, limits)
    currents = sorted((name for name in doubtful if name != DENSITY), key=estimate.bound)
    return currents[-1:] + [name for name in doubtful if name == DENSITY]


def _shortfall_warnings(result: Result, estimate: Estimate, limits: Limits) -> list[ModelWarning]:
    """A warning if the currents miss the accuracy, and one if the density is notably off."""
    warnings = []
    for name in _to_report(estimate, limits):
        reason = _error_in_words(name, result, estimate)
        if name != DENSITY:
            reason = f"no model met the accuracy of {result.settings.accuracy:g}: {reason}"
        warnings.append(ModelWarning(reason))
    return warnings


def _error_in_words(name: str, result: Result, estimate: Estimate) -> str:
    """The error of one figure, with the doubt of the reference if that is the greater."""
    figure = f"the {in_words(name, result)} of {result.model}"
    of_peak = " of its peak" if name == DENSITY else ""
    error = f"{per_cent(estimate.errors[name])}{of_peak}"
    if estimate.uncertainty(name) < estimate.errors[name]:
        return f"{figure} is off by about {error}"
    reference = estimate.reference.model
    if estimate.coarser is None:
        return f"{figure} is {error} from that of {reference}, which is only a rough reference"
    return (
        f"{figure} may be off by {per_cent(estimate.bound(name))}{of_peak}, as the references "
        f"up to {reference} have not converged"
    )


def _with_estimate(result: R, estimate: Estimate, *warnings: ModelWarning) -> R:
    """The result with the estimates of its errors, and these warnings."""
    size = estimate.bound if estimate.coarser else estimate.errors.__getitem__
    return replace(
        result,
        state=result.state.warned(*warnings),
        estimated_error=max(map(size, LOSSES)),
        estimated_density_error=size(DENSITY),
    )
