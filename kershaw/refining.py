"""The solver's own cells and steps in time, refined until they meet the accuracy.

A run is repeated with its cells and steps halved. The change between two such runs gives the error
of the finer one, as in Richardson's method. The cheaper of explicit and implicit steps goes first.

A `refinement` is the number of parts into which each of the coarsest cells is cut: 1, 2, 4 and so
on. It is "telling" once the cells are fine enough for a change to show the error. The budget is in
the reckoned seconds of `costs.py`, and only `Watch.most_seconds` limits measured ones.

Every choice here follows from the problem and the results alone. So a stopped run is resumed by
making the same choices again, and comes to the same bits as an unbroken one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar, cast

from kershaw.errors import OutOfTimeError, ResolutionWarning, RunError, SettingsError
from kershaw.running import Watch, announce, run
from kershaw.solver.closures import Closure
from kershaw.solver.drivers.base import Setup, Start
from kershaw.solver.drivers.costs import (
    Stepping,
    explicit_stepping,
    implicit_stepping,
    why_not_implicit,
)
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import DEFAULT_ACCURACY, Settings
from kershaw.solver.result.comparing import DENSITY, cell_changes, in_words, per_cent, sends_fronts
from kershaw.solver.result.diagnostics import Result

R = TypeVar("R", bound=Result)

# Smooth solutions gain a factor of eight or more from a halving, and shocks gain two. The finer
# run's error is taken as this fraction of the change, which is within a factor of two at worst.
_ERROR_PER_CHANGE = 1 / 2
_BEST_GAIN = 16  # the most that is hoped of a halving before one has been seen
# One run may cost so many seconds at the default accuracy, and ten times that for two more digits.
_BUDGET = 5.0
_MOST_BUDGET = 60.0
_BUDGET_WITH_SHOCKS = 1 / 4  # of that, since more cells then gain little
_NEAR_MISS = 1.5  # times the accuracy: that is not worth a try with the other way to step
_LEAST_IMPLICIT_STEPS = 300  # are allowed before explicit ones take over
_MOST_REFINEMENT = 1e6  # stands for a need that no cutting meets, so that its cost is finite


class _Judged(NamedTuple, Generic[R]):
    """A result with the estimated error of its cells and steps."""

    result: R
    figure: str  # the one with the greatest error
    error: float
    is_telling: bool  # whether the cells were fine enough for that estimate to hold

    @property
    def suffices(self) -> bool:
        """Whether it meets its accuracy."""
        return self.is_telling and self.error <= self.result.settings.cell_accuracy


def run_to_accuracy(
    kind: type[R],
    problem: Problem,
    closure: Closure,
    settings: Settings,
    start: Start,
    watch: Watch,
) -> R:
    """As `run`, but on cells and steps that meet the accuracy if the solver chooses them."""
    if not settings.refines:
        return run(kind, problem, closure, settings, start, watch)
    return _Refinement(kind, Setup(problem, closure, settings, start), watch).result()


def judged_after_resuming(result: R, closure: Closure, start: Start, watch: Watch, ends: bool) -> R:
    """The result of a resumed run, with the refinement that an unbroken one would have had.

    `start` is that from t = 0. If the run `ends` on its cells, they are only judged.
    """
    setup = Setup(result.problem, closure, result.settings, start)
    refinement = _Refinement(type(result), setup, watch, known=result)
    return refinement.verdict_on(result) if ends else refinement.result()


class _Refinement(Generic[R]):
    """The runs of one problem with one model. `known` is one of them that has been made."""

    def __init__(self, kind: type[R], setup: Setup, watch: Watch, known: R | None = None) -> None:
        self.kind = kind
        self.setup = setup
        self.watch = watch
        self.known = known
        self.accuracy = setup.settings.cell_accuracy
        scaled_budget = _BUDGET * math.sqrt(max(DEFAULT_ACCURACY / self.accuracy, 1))
        self.budget = min(scaled_budget, _MOST_BUDGET)
        if setup.has_sonic_points:
            self.budget *= _BUDGET_WITH_SHOCKS
        self.seconds = 0.0  # that the runs have taken

    def result(self) -> R:
        """The first result that suffices, or else the best."""
        steppings = self._steppings()
        tried: list[_Judged[R]] = []
        for stepping in steppings:
            if tried and not self._is_worth_a_second_try(stepping, tried[-1]):
                break
            most_steps = self._most_steps(stepping, steppings)
            try:
                tried.extend(self._ever_finer(stepping, most_steps))
            except (RunError, SettingsError) as error:
                is_last_hope = stepping is steppings[-1] or self.seconds >= self.watch.most_seconds
                if is_last_hope and not tried:
                    raise error from None
            if tried and tried[-1].suffices:
                break
        return self._announced(min(tried, key=lambda each: (not each.is_telling, each.error)))

    def verdict_on(self, result: R) -> R:
        """A result with the error that a run on cells twice as wide shows."""
        settings = result.settings
        stepping = (implicit_stepping if settings.implicit else explicit_stepping)(self.setup)
        is_coarsest = settings.refinement == 1  # then only finer cells can be compared with it
        other_refinement = 2 if is_coarsest else settings.refinement // 2
        other = self._run(stepping, other_refinement, most_steps=math.inf)
        self.seconds += result.seconds
        return self._announced(_judged(result, other, stepping))

    def _steppings(self) -> list[Stepping]:
        """The ways to step that are allowed, in the order of their costs."""
        asked = self.setup.settings.stepping
        if asked == "implicit":
            return [implicit_stepping(self.setup)]
        steppings = [explicit_stepping(self.setup)]
        # Sonic points often keep implicit steps short, so those are only the last resort there.
        explicit_will_do = self.setup.has_sonic_points and steppings[0].seconds(2) <= self.budget
        if asked is None and not explicit_will_do and not why_not_implicit(self.setup):
            steppings.append(implicit_stepping(self.setup))
        return sorted(steppings, key=lambda each: each.seconds(2 * _telling_refinement(each)))

    def _is_worth_a_second_try(self, stepping: Stepping, first: _Judged[R]) -> bool:
        """Whether the other way to step may do better. Nothing does where fronts are to blame."""
        is_affordable = stepping.seconds(2 * _telling_refinement(stepping)) <= self.budget
        if self.setup.has_sonic_points or not is_affordable:
            return False
        is_far_off = first.error > _NEAR_MISS * self.accuracy
        return not first.is_telling or (is_far_off and not sends_fronts(first.result))

    def _most_steps(self, stepping: Stepping, steppings: list[Stepping]) -> Callable[[int], float]:
        """For a refinement, the implicit steps after which explicit ones would be quicker."""
        if not stepping.implicit or len(steppings) == 1:
            return lambda _refinement: math.inf
        (explicit,) = (each for each in steppings if not each.implicit)
        seconds = explicit.seconds(2 * _telling_refinement(explicit))
        if seconds > self.budget:  # then they would be taken on cells that are too wide
            seconds = explicit.seconds(2) + self.budget
        return lambda refinement: max(
            seconds / stepping.step_seconds(refinement), _LEAST_IMPLICIT_STEPS
        )

    def _ever_finer(
        self, stepping: Stepping, most_steps: Callable[[int], float]
    ) -> Iterator[_Judged[R]]:
        """Judged results on ever finer cells, while the accuracy is unmet and within reach."""
        refinement = _telling_refinement(stepping)
        while refinement > 1 and stepping.seconds(2 * refinement) > self.budget:
            refinement //= 2
        coarser = self._run(stepping, refinement, most_steps(refinement))
        earlier_error = math.inf
        while True:
            refinement *= 2
            finer = self._run(stepping, refinement, most_steps(refinement))
            judged = _judged(finer, coarser, stepping)
            yield judged
            if judged.suffices:
                return
            # From here on, costs follow from the steps that were taken, and not from a guess.
            stepping = stepping._replace(steps=finer.steps / refinement)
            gain = earlier_error / judged.error if judged.error else math.inf
            gain = min(max(gain, 1), _BEST_GAIN)
            if not self._is_within_reach(stepping, refinement, judged.error, gain):
                return
            coarser = finer
            earlier_error = judged.error

    def _is_within_reach(
        self, stepping: Stepping, refinement: int, error: float, gain: float
    ) -> bool:
        """Whether halvings that each gain this factor would meet the accuracy within the budget."""
        while stepping.seconds(2 * refinement) <= self.budget:
            refinement *= 2
            error /= gain
            if error <= self.accuracy:
                return True
        return False

    def _run(self, stepping: Stepping, refinement: int, most_steps: float) -> R:
        """One run, whose warnings are kept for later."""
        setup = self.setup
        settings = replace(setup.settings, implicit=stepping.implicit, refinement=refinement)
        if self.known and self.known.settings == settings:
            self.seconds += self.known.seconds
            return self.known
        seconds_left = self.watch.most_seconds - self.seconds
        watch = self.watch._replace(warn=False, most_seconds=seconds_left, most_steps=most_steps)
        if self.known and refinement < self.known.settings.refinement:
            watch = watch._replace(checkpoint=None)  # it holds a run that has come further
        start = setup.start._replace(coarsest=stepping.mesh)
        try:
            result = run(self.kind, setup.problem, setup.closure, settings, start, watch)
        except OutOfTimeError as error:
            self.seconds += cast(Result, error.solution).seconds
            raise
        self.seconds += result.seconds
        return result

    def _announced(self, judged: _Judged[R]) -> R:
        """The final result, with a warning unless it suffices."""
        result = judged.result
        state = result.state if judged.suffices else result.state.warned(_warning(judged))
        result = replace(
            result, state=state, seconds=self.seconds, estimated_cell_error=judged.error
        )
        announce(result, self.watch, issued=0)
        return result


def _telling_refinement(stepping: Stepping) -> int:
    """The least power of two from which on meshes can be compared."""
    needed = min(max(stepping.least_refinement, 1), _MOST_REFINEMENT)
    halvings = math.ceil(math.log2(needed))
    return int(2**halvings)


def _judged(result: R, other: R, stepping: Stepping) -> _Judged[R]:
    """A result with the error that its change from another refinement shows."""
    figure, change = max(cell_changes(other, result).items(), key=lambda pair: pair[1])
    refinements = result.settings.refinement, other.settings.refinement
    is_the_finer = refinements[0] > refinements[1]
    return _Judged(
        result=result,
        figure=figure,
        error=change * _ERROR_PER_CHANGE if is_the_finer else change,
        is_telling=min(refinements) >= stepping.least_refinement,
    )


def _warning(judged: _Judged[R]) -> ResolutionWarning:
    """The warning that a result's cells and steps miss the accuracy."""
    result = judged.result
    if not judged.is_telling:
        found = "they are too wide for a boundary layer or a foil, so its error is not known"
    elif judged.figure == DENSITY:
        found = "the density still changes as they are halved"
    else:
        found = f"the {in_words(judged.figure, result)} may be off by {per_cent(judged.error)}"
    return ResolutionWarning(
        f"the cells and steps of {result.model} do not meet the accuracy of "
        f"{result.settings.accuracy:g}: on {result.state.mesh.cells:,} cells, {found}. Finer ones "
        "would take long, but cells= asks for them"
    )
