"""The ladder of references, by which the error of any model is measured.

The references are linear models, each with twice the moments of the one before. They converge to
the solution of the transport equation itself, and the change from one to the next shows how far
they have got. `verify`, the model "auto" and the check of the default all climb this ladder, and
differ in how high they need to go.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kershaw.errors import OutOfTimeError, ProblemError, RunError, SettingsError
from kershaw.refining import run_to_accuracy
from kershaw.running import Watch
from kershaw.solver.closures import Closure, closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.settings import DEFAULT_CFL, Settings
from kershaw.solver.result.comparing import DENSITY, relative_errors
from kershaw.solver.result.diagnostics import Result

NOTABLE = 0.01  # an error that users are told of, even if they have not asked for an accuracy
PATIENCE = 20.0  # seconds of processor time for references, unless a check must be quick

_MOST_MOMENTS = 64  # on each half of μ: HP63 is the highest half-range model
# Doubling the order cuts the error threefold or more, so a reference is within half its change.
_UNCERTAINTY_PER_CHANGE = 1 / 2
_COST_GROWTH = 4  # a reference takes about so many times as long as the one before


class Estimate(NamedTuple):
    """The errors of a result against one reference, by the names of `relative_errors`."""

    reference: Result
    coarser: Result | None  # the reference before it
    errors: dict[str, float]
    changes: dict[str, float]  # from the coarser reference; infinite if there is none

    def uncertainty(self, name: str) -> float:
        """How far the reference itself may be off."""
        of_cells = 0.0 if name == DENSITY else np.nan_to_num(self.reference.estimated_cell_error)
        return float(_UNCERTAINTY_PER_CHANGE * self.changes[name] + of_cells)

    def bound(self, name: str) -> float:
        """How far the result may be from the truth."""
        return self.errors[name] + self.uncertainty(name)


class Ladder:
    """The references for the problem of one result. Each is solved when it is first needed.

    The first has `moments` on each half of μ. Their cells and steps aim at `accuracy`, and all
    together take `seconds` of processor time at most. `start_for` gives a model's start.
    """

    def __init__(
        self,
        like: Result,
        moments: int,
        accuracy: float,
        seconds: float = PATIENCE,
        start_for: Callable[[Closure], Start] = lambda _closure: Start(),
        scheme_order: int = 3,
    ) -> None:
        self.problem = _transport_problem(like)
        self.failure = ""  # why the next reference could not be had
        self._kind = type(like)
        self._settings = Settings(
            cells=like.settings.cells,
            cfl=DEFAULT_CFL,
            scheme_order=scheme_order,
            snapshots=(),
            tolerance=accuracy,
            accuracy=accuracy,
            own_cells=True,
            refines=not self.problem.steady and like.time > 0,
        )
        self._start_for = start_for
        self._seconds_left = seconds
        self._next_moments = moments
        self._last_seconds = 0.0
        self._references: list[Result] = []  # the last two
        self._changes: dict[str, float] = {}

    def begin(self) -> None:
        """Solve the first reference, unless that is done. It raises the error of that run."""
        if not self._references:
            self._add_reference()

    def estimate(self, result: Result, is_decided: Callable[[Estimate], bool]) -> Estimate:
        """The first estimate of a result's errors that `is_decided`, or else the best there is.

        It raises the error of the first reference, if even that cannot be solved.
        """
        self.begin()
        while True:
            if len(self._references) >= 2:  # one alone does not show its own uncertainty
                estimate = self._against_last(result)
                if is_decided(estimate):
                    return estimate
            if not self._climb():
                return self._against_last(result)

    def solved(self, model: str) -> Result:
        """The problem as the references have it, solved with any model."""
        chosen = closure(model)
        watch = Watch(warn=False, most_seconds=self._seconds_left)
        start = self._start_for(chosen)
        return run_to_accuracy(self._kind, self.problem, chosen, self._settings, start, watch)

    def _against_last(self, result: Result) -> Estimate:
        """The errors against the best reference so far."""
        *coarser, reference = self._references
        errors = relative_errors(result, reference)
        return Estimate(
            reference=reference,
            coarser=coarser[0] if coarser else None,
            errors=errors,
            changes=self._changes or dict.fromkeys(errors, math.inf),
        )

    def _climb(self) -> bool:
        """Solve the next reference, and tell whether there was one."""
        if self.failure or self._next_moments > _MOST_MOMENTS:
            return False
        try:
            if _COST_GROWTH * self._last_seconds > self._seconds_left:
                raise OutOfTimeError("it would take too long")
            self._add_reference()
        except (SettingsError, RunError, ProblemError) as error:
            self.failure = f"{self._next_model} could not be solved: {error}"
        return not self.failure

    def _add_reference(self) -> None:
        """Solve the next reference, and compare it with the last."""
        began = time.process_time()
        reference = self.solved(self._next_model)
        # The lesser time leaves out both the compilation and the waits of a busy machine.
        self._last_seconds = min(time.process_time() - began, reference.seconds)
        self._seconds_left -= self._last_seconds
        if self._references:
            self._changes = relative_errors(self._references[-1], reference)
        self._references = [*self._references[-1:], reference]
        self._next_moments *= 2

    @property
    def _next_model(self) -> str:
        """Double P_N, or P_N with as many moments if the problem cannot be split in halves."""
        moments = self._next_moments
        return f"HP{moments - 1}" if takes_halves(self.problem) else f"P{2 * moments - 1}"


def takes_halves(problem: Problem) -> bool:
    """Whether half-range models can solve a problem. Laplace–Beltrami rules them out."""
    return all(layer.scattering.has_kernel for layer in problem.thick_layers.values())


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
    if not (problem.steady or result.finished):
        changes["final_time"] = result.time
    return problem.replace(**changes) if changes else problem
