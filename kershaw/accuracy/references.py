"""The reference that stands for the true solution: the limit of models of doubling order."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from kershaw.accuracy.cells import Job
from kershaw.accuracy.loop import Convergence, R, Status, converge, work_limit
from kershaw.errors import ConvergenceWarning, SettingsError
from kershaw.runs.running import Watch
from kershaw.solver.closures import Closure, closure
from kershaw.solver.planning.setup import Start
from kershaw.solver.planning.stepping import work_of
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.settings import DEFAULT_TOLERANCE, Plan, Settings
from kershaw.solver.result.comparing import ACCURATE, DENSITY, LOSSES, Errors, compared
from kershaw.solver.result.diagnostics import Result

NOTABLE = 0.01  # the error that a density may have, and that users are told of unasked
_FRACTION = 1 / 4  # of an error that is allowed, which the reference's own may use up

# Double P_N converges fastest, but cannot take Laplace–Beltrami scattering. P_N can, but under a
# beam its density at the lit wall diverges with N. That of K_N converges.
_HALF_RANGE = ("HP3", "HP7", "HP15", "HP31", "HP63")
_FULL_RANGE = ("P7", "P15", "P31", "P63", "P127")
_FULL_RANGE_UNDER_A_BEAM = ("K2", "K4", "K8", "K16", "K32")


def allowed_errors(accuracy: float) -> Errors:
    """The error that each figure of a model may have."""
    return {**dict.fromkeys(ACCURATE, accuracy), DENSITY: NOTABLE}


def converged_reference(
    like: R,
    accuracy: float,
    start_for: Callable[[Closure], Start] = lambda _closure: Start(),
    progress: bool = False,
) -> Convergence[R]:
    """The reference for a result's problem, to a fraction of the errors that a model may have."""
    tolerances = {name: _FRACTION * error for name, error in allowed_errors(accuracy).items()}
    job = reference_job(like, min(tolerances.values()), start_for, progress)
    reference = converge(_ever_higher(job), compared, tolerances)
    if reference.status is Status.UNKNOWN or not job.settings.plan.refines:
        return reference

    # The orders do not show the error of the last one's cells and steps, so that is added.
    of_orders, of_cells = reference.estimate.errors, reference.last.estimated_cell_error
    affected = ACCURATE if like.problem.has_matter else LOSSES
    errors = of_orders | {name: of_orders[name] + of_cells for name in affected}
    cells_have_converged = of_cells <= job.settings.accuracy
    return reference._replace(
        status=reference.status if cells_have_converged else Status.NOT_CONVERGED,
        estimate=reference.estimate._replace(errors=errors),
    )


def reference_job(
    like: R,
    accuracy: float,
    start_for: Callable[[Closure], Start] = lambda _closure: Start(),
    progress: bool = False,
) -> Job[R]:
    """The job of solving a result's problem on the solver's own cells, whatever its scheme was."""
    problem = _transport_problem(like)
    settings = Settings.of(problem, cells=like.settings.cells, scheme_order=3)
    settings = replace(
        settings,
        own_cells=True,
        own_scheme=True,
        accuracy=accuracy,
        tolerance=min(accuracy, DEFAULT_TOLERANCE),
        plan=Plan(refines=not problem.steady and like.time > 0),
    )
    return Job(type(like), problem, settings, start_for, Watch(progress=progress, warn=False))


def _is_sound(result: Result) -> bool:
    """Whether a model was solved to its steady state, or in time on cells of known error."""
    if result.settings.plan.refines:
        return not math.isnan(result.estimated_cell_error)
    return not result.state.has_warned(ConvergenceWarning)


def takes_halves(problem: Problem) -> bool:
    """Whether half-range models can solve a problem. Laplace–Beltrami rules them out."""
    return all(layer.scattering.has_kernel for layer in problem.thick_layers.values())


def _ever_higher(job: Job[R]) -> Iterator[R]:
    """References of ever higher order, as far as the limit of work allows.

    In time, that limit acts on the cells of each, until too few meshes fit to show their error.
    """
    for number, model in enumerate(_models_for(job.problem)):
        reference = job.solved(closure(model))
        if number and not _is_sound(reference):
            return
        yield reference
        if job.problem.steady and work_of(reference) > work_limit(job.settings.accuracy):
            return


def _models_for(problem: Problem) -> tuple[str, ...]:
    """The sequence of models that converges to the solution of a problem."""
    if takes_halves(problem):
        return _HALF_RANGE
    if problem.spherical:
        raise SettingsError("a sphere has no reference under Laplace–Beltrami scattering")
    parts = (part for _, side, _ in problem.sides for part in side.parts())
    has_beam = any(isinstance(part, Beam) for part in parts)
    return _FULL_RANGE_UNDER_A_BEAM if has_beam else _FULL_RANGE


def _transport_problem(result: Result) -> Problem:
    """A result's problem up to the time that it reached, without what only concerns a scheme."""
    problem = result.problem
    changes: dict[str, object] = {}
    for name, side, _ in problem.sides:
        if any(isinstance(part, Beam) and not part.uncollided for part in side.parts()):
            changes[name] = [
                part.model_copy(update={"uncollided": True}) if isinstance(part, Beam) else part
                for part in side.parts()
            ]
    if problem.boundary_flux != "kinetic":
        changes["boundary_flux"] = "kinetic"
    if not (problem.steady or result.state.finished):
        changes["final_time"] = result.time
    return problem.replace(**changes) if changes else problem
