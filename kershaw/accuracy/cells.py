"""Solving with one model. In time, the solver's own cells and steps are halved until they converge.

A `refinement` is the number of parts into which each of the coarsest cells is cut: 1, 2, 4, …
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic

from kershaw.accuracy.loop import Convergence, R, Status, converge, is_within, work_limit
from kershaw.errors import ResolutionWarning
from kershaw.runs.running import Watch, run
from kershaw.solver.closures import Closure
from kershaw.solver.planning.schemes import settings_for
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.planning.stepping import chosen_stepping, work_of
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.comparing import (
    ACCURATE,
    DENSITY,
    Deviation,
    compared,
    density_error_in_l1,
    in_words,
    per_cent,
)
from kershaw.solver.result.diagnostics import Result

# The relative error of an implicit step on the coarsest cells. Where collisions are stiff, it goes
# with the cube of the step's length, so dividing it by 2³ halves the steps along with the cells.
_COARSEST_STEP_TOLERANCE = 1e-2
_ORDER_OF_A_STEP = 3
# The accuracy is that of the currents. Cells may leave the density so many times less accurate,
# which by default is the 1 % that is asked of a model.
_DENSITY_ALLOWANCE = 10


@dataclass(frozen=True)
class Job(Generic[R]):
    """A problem with its settings, ready to be solved with any model.

    A stopped job is finished by doing it again, with the `resumed` run in its place among the
    others. That gives the same bits as an unbroken job.
    """

    kind: type[R]  # the class of its results
    problem: Problem
    settings: Settings
    start_for: Callable[[Closure], Start]
    watch: Watch
    resumed: R | None = None
    warns_of_cells: bool = True  # there is no need to if a reference measures the whole error

    def solved(self, closure: Closure) -> R:
        """The result of a model. If the cells are the solver's own, it has their error."""
        settings = settings_for(self.problem, closure, self.settings)
        if not settings.plan.refines:
            return self._run(closure, settings, self.start_for(closure))

        tolerances = dict.fromkeys([*ACCURATE, DENSITY], self.settings.accuracy)
        cells = converge(self._ever_finer(closure, settings), _change, tolerances)

        # A run that was extended, or saved by an earlier release, is no level of the sequence.
        # It is kept if it is near enough to the sequence's end.
        resumed = self.resumed
        if resumed and resumed.model == closure.name and not resumed.settings.plan.on_trial:
            estimate = cells.errors_of(resumed, _change)
            if is_within(estimate.errors, tolerances):
                kept = replace(resumed, seconds=resumed.seconds + cells.last.seconds)
                cells = cells._replace(last=kept, status=Status.CONVERGED, estimate=estimate)

        errors, unjudged = cells.estimate
        result = replace(cells.last, estimated_cell_error=max(errors.values()), unjudged=unjudged)
        if cells.status is Status.CONVERGED or not self.warns_of_cells:
            return result
        return result.warned(_warning(cells))

    def _ever_finer(self, closure: Closure, asked: Settings) -> Iterator[R]:
        """Runs on ever finer cells, up to the first that passes the limit of work."""
        start = self.start_for(closure)
        stepping = chosen_stepping(Setup(self.problem, closure, asked, start))
        limit = work_limit(self.settings.accuracy)

        # Cells that do not see a boundary layer would agree with each other, so they are skipped.
        # If the limit comes first, one run is all, and its error stays unknown.
        refinement = 1
        while refinement < stepping.least_refinement and stepping.work_at(refinement) <= limit:
            refinement *= 2

        while True:
            settings = asked.planned(
                implicit=stepping.implicit,
                refinement=refinement,
                step_tolerance=_COARSEST_STEP_TOLERANCE / refinement**_ORDER_OF_A_STEP,
                on_trial=True,
            )
            result = self._run(closure, settings, start._replace(coarsest=stepping.mesh))
            yield result
            if work_of(result) > limit or refinement < stepping.least_refinement:
                return
            refinement *= 2

    def _run(self, closure: Closure, settings: Settings, start: Start) -> R:
        """One run, unless it is the resumed one."""
        watch = self.watch
        if resumed := self.resumed:
            is_same_level = resumed.settings.plan == settings.plan or not settings.plan.refines
            if resumed.model == closure.name and is_same_level:
                return resumed
            reached = resumed.record.order, resumed.settings.plan.refinement
            if (closure.order, settings.plan.refinement) <= reached:
                watch = watch._replace(checkpoint=None)  # it holds a run that has come further
        return run(self.kind, self.problem, closure, settings, start, watch)


def _change(coarser: Result, finer: Result) -> Deviation:
    """The differences between two runs of one model, in the sense in which cells are judged.

    That of the density is in the L¹ norm, and is divided by its allowance.
    """
    change = compared(coarser, finer)
    of_density = density_error_in_l1(coarser, finer) / _DENSITY_ALLOWANCE
    return change._replace(errors={**change.errors, DENSITY: of_density})


def _warning(cells: Convergence[R]) -> ResolutionWarning:
    """The warning that a sequence of cells has not converged."""
    result, errors = cells.last, cells.estimate.errors
    worst = max(errors, key=errors.__getitem__)
    if cells.status is Status.UNKNOWN:
        found = "their error is not known, since too few meshes resolve the slab"
    elif worst == DENSITY:
        found = f"the density is off by about {per_cent(_DENSITY_ALLOWANCE * errors[worst])}"
    else:
        found = f"the {in_words(worst, result)} is off by about {per_cent(errors[worst])}"
    reason = (
        f"the cells and steps of {result.model} have not converged to the accuracy of "
        f"{result.settings.accuracy:g}, as {cells.why_ended}: on {result.state.mesh.cells:,} "
        f"cells, {found}. A tighter accuracy allows more work, and cells= sets the cells"
    )
    return ResolutionWarning(reason)
