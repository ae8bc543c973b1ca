"""For users who name no closure: the model "auto", and the check of the default model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from kershaw.accuracy.cells import Job
from kershaw.accuracy.loop import Convergence, R, Status, is_within, work_limit
from kershaw.accuracy.references import (
    NOTABLE,
    allowed_errors,
    converged_reference,
    takes_halves,
)
from kershaw.errors import Interrupted, ModelWarning, ProblemError, RunError, SettingsError
from kershaw.solver.closures import closure
from kershaw.solver.planning.stepping import work_of
from kershaw.solver.result.comparing import ACCURATE, DENSITY, compared, in_words, per_cent

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # each costs about twice as much as the one before
# With matter, a failure of so many first orders is the problem's own, such as a table that ends.
_FAILURES_WITH_MATTER = 3
_NO_REFERENCE = (ProblemError, RunError, SettingsError)  # what a reference can fail with


def lowest_accurate(job: Job[R]) -> R:
    """The result of the first order that is within the accuracy, or else of the nearest."""
    accuracy = job.settings.accuracy
    trials = _trials(replace(job, warns_of_cells=False))
    first = next(trials)  # it shows any fault of the problem, and is there to keep at Ctrl-C
    try:
        reference = _reference_for(first, job, accuracy)
    except _NO_REFERENCE as error:
        reason = (
            f"no order could be chosen, since no reference could be solved: {error}. "
            f"The error of {first.model} is not known, so name a model and compare it with others"
        )
        return first.warned(ModelWarning(reason))

    allowed = allowed_errors(accuracy)
    highest = reference.last.record.order
    tried = []
    for result in chain([first], trials):
        tried.append(result)
        is_accurate = is_within(reference.errors_of(result, compared).errors, allowed)
        # A reference that has not converged cannot tell whether an order above its own is better.
        is_last = reference.status is not Status.CONVERGED and result.record.order >= highest
        if is_accurate or is_last:
            break
    chosen = result if is_accurate else min(tried, key=lambda each: _distance(each, reference))
    seconds = reference.last.seconds + sum(result.seconds for result in tried)
    chosen = replace(chosen, seconds=seconds)
    return _judged(chosen, reference, accuracy, wording="no model met {limit}: {found}")


def checked(result: R, job: Job[R]) -> R:
    """The result with its estimated error, and a warning if that is notable."""
    advice = 'model="auto" chooses a model for the accuracy that you want'
    try:
        reference = _reference_for(result, job, NOTABLE)
    except _NO_REFERENCE as error:
        reason = f"the error of {result.model} could not be checked, since {error}: {advice}"
        return result.warned(ModelWarning(reason))
    return _judged(result, reference, NOTABLE, wording=f"{{found}}: {advice}")


def _trials(job: Job[R]) -> Iterator[R]:
    """The results of ever higher orders, until even the coarsest cells pass the limit of work.

    Orders that fail are left out. If all do, the error of the first is raised.
    """
    family = "HK" if takes_halves(job.problem) else "K"
    patience = _FAILURES_WITH_MATTER if job.problem.has_matter else len(_ORDERS)
    failures = []
    for count, order in enumerate(_ORDERS, start=1):
        try:
            result = job.solved(closure(f"{family}{order}"))
        except (SettingsError, RunError) as error:
            failures.append(error)
            if len(failures) == count == patience:
                raise failures[0] from None
            continue
        yield result
        plan = result.settings.plan
        work_on_coarsest_cells = work_of(result) / plan.refinement**2
        if plan.refines and work_on_coarsest_cells > work_limit(job.settings.accuracy):
            return


def _reference_for(result: R, job: Job[R], accuracy: float) -> Convergence[R]:
    """The reference. Ctrl-C hands the user this result, and not that of a reference."""
    try:
        return converged_reference(result, accuracy, job.start_for, job.watch.progress)
    except KeyboardInterrupt:
        stop = Interrupted("interrupted while the result was checked")
        stop.solution = result
        raise stop from None


def _distance(result: R, reference: Convergence[R]) -> tuple[float, float]:
    """How far a result is from the reference. The density counts among those that are accurate."""
    errors = compared(result, reference.last).errors
    worst = max(errors[name] for name in ACCURATE)
    return max(worst, result.settings.accuracy), errors[DENSITY]


def _judged(result: R, reference: Convergence[R], accuracy: float, wording: str) -> R:
    """The result with its estimated errors, and a warning for each that is beyond its limit.

    The `wording` of a warning has places for the `{limit}`, and for the error that was `{found}`.
    """
    errors, unjudged = reference.errors_of(result, compared)
    worst = max(ACCURATE, key=errors.__getitem__)
    result = replace(
        result,
        estimated_error=errors[worst],
        estimated_density_error=errors[DENSITY],
        unjudged=unjudged,
    )
    if reference.status is Status.UNKNOWN:
        reason = (
            f"the error of {result.model} is not known, since the references ended at "
            f"{reference.last.model}: {reference.why_ended}"
        )
        return result.warned(ModelWarning(reason))

    limits = {worst: f"the accuracy of {accuracy:g}", DENSITY: f"the limit of {per_cent(NOTABLE)}"}
    for name, limit in limits.items():
        if not errors[name] <= allowed_errors(accuracy)[name]:
            found = _error_in_words(name, errors[name], result, reference)
            result = result.warned(ModelWarning(wording.format(limit=limit, found=found)))
    return result


def _error_in_words(name: str, error: float, result: R, reference: Convergence[R]) -> str:
    """The error of one figure. If most of it is the reference's own, that is said."""
    figure = f"the {in_words(name, result)} of {result.model}"
    amount = per_cent(error) + (" of its peak" if name == DENSITY else "")
    if reference.estimate.errors[name] < error / 2:
        return f"{figure} is off by about {amount}"
    return f"{figure} may be off by {amount}, as {reference.last.model} has not converged"
