"""How far a solution is from that of the transport equation itself."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from kershaw.errors import ConvergenceWarning, DataWarning, ProblemError, RunError, SettingsError
from kershaw.running import Watch, run
from kershaw.solver.closures import closure
from kershaw.solver.drivers.base import Start
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.settings import DEFAULT_CFL, Settings
from kershaw.solver.result.diagnostics import Result, in_columns

NOTABLE = 0.01  # an error that `kershaw run` warns of
_FIGURES = ("reflectance", "transmittance", "density")
_SMALL = 1e-5  # a change between references that does not matter
_SHARE = 0.15  # or else the share of the error that it may be
_MANY_LAYERS = 100


@dataclass(frozen=True, repr=False)
class Verification:
    """The errors of a solution."""

    solution: Result
    reference: Any  # a `Solution`
    reflectance: float  # the solution's minus the reference's
    transmittance: float
    density: float  # the greatest difference, as a share of the peak
    doubt: str  # why the reference has not converged, or nothing

    @property
    def converged(self) -> bool:
        """Whether the reference is good enough to tell."""
        return not self.doubt

    def __repr__(self) -> str:
        return in_columns(self.figures())

    def figures(self) -> dict[str, str]:
        """The summary of the solution, with the true figures beside its own."""
        lines, true = self.solution.figures(), "true" if self.converged else "reference"
        for name in {"reflectance", "transmittance", "absorbed fraction"} & lines.keys():
            value = getattr(self.reference, name.replace(" ", "_"))
            lines[name] = f"{lines[name]:<13}({true} {value:.6g})"
        taken = lines.pop("time taken")
        lines["density error"] = f"{self.density:.1e} of the peak"
        lines["reference"] = self.reference.model + ("" if self.converged else ", not converged")
        return {**lines, "time taken": taken}

    def advice(self) -> str:
        """If an error is above 1 %: which, and a model that does better. Otherwise nothing."""
        solution, reference = self.solution, self.reference
        name, error = _worst(solution, reference)
        if error <= NOTABLE:
            return ""
        found = f"the {name} of {solution.model} is off by {100 * error:.3g} %"
        found += " of its peak" if name == "density" else ""
        if solution.problem.steady and reference.record.space.interval_count > 1:
            for model in (f"HK{order}" for order in (4, 8, 16)):
                try:
                    better = _worst(_solve(reference, reference.problem, model, 1), reference)[1]
                except RunError:
                    continue
                if better <= NOTABLE:
                    return f"{found}: {model} is within {100 * better:.1g} %"
        cells = "" if solution.problem.steady else ", on more cells,"
        return f"{found}: {reference.model}{cells} does better"


def verify(solution: Result) -> Verification:
    """Solve with ever better references, until two agree well enough to show the error."""
    if solution.settings.restarted and solution.state.in_physical_time:
        raise SettingsError("cannot verify a run that began from another solution's state")
    if solution.problem.steady and not solution.finished:
        raise SettingsError("cannot verify a steady run that has not finished: resume it first")
    problem, reference, doubt = _equation(solution), None, ""
    for model, refinement in _references(problem):
        try:
            before, reference = reference, _solve(solution, problem, model, refinement)
        except (SettingsError, RunError, ProblemError) as error:
            if reference is None:
                raise
            doubt = doubt or f"{model} could not be solved: {error}"
            break
        if before is not None and not (doubt := _unsettled(solution, before, reference)):
            break
    assert reference is not None
    if doubt:
        message = f"the reference has not converged, so the errors are rough: {doubt}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return Verification(solution, reference, *_errors(solution, reference), doubt)


def _equation(solution: Result) -> Problem:
    """The problem without the choices that only concern a scheme."""
    problem = solution.problem
    sides = {
        name: [
            x.model_copy(update={"uncollided": True}) if isinstance(x, Beam) else x
            for x in side.parts()
        ]
        for name, side, _ in problem.sides
    }
    end = "steady" if problem.steady else solution.time
    return problem.replace(**sides, boundary_flux="kinetic", final_time=end)


def _references(problem: Problem) -> Iterator[tuple[str, int]]:
    """The models, each with the refinement of its cells for a run in time."""
    first = 4 if problem.steady and len(problem.layers) <= _MANY_LAYERS else 3
    halves = all(
        x.has_kernel for x in {layer.scattering for layer in problem.thick_layers.values()}
    )
    for rung in range(3):
        moments = 2 ** (first + rung)
        yield (
            f"HP{moments - 1}" if halves else f"P{2 * moments - 1}",
            1 if problem.steady else 2**rung,
        )


def _solve(like: Result, problem: Problem, model: str, refinement: int) -> Result:
    settings = Settings(like.settings.cells, DEFAULT_CFL, 3, (), own_cells=True)
    settings = replace(settings, refinement=refinement)
    return run(type(like), problem, closure(model), settings, Start(), Watch(warn=False))


def _errors(solution: Result, reference: Result) -> tuple[float, float, float]:
    greatest = float(abs(solution.density - reference.density).max())
    return (
        solution.reflectance - reference.reflectance,
        solution.transmittance - reference.transmittance,
        greatest and greatest / float(abs(reference.density).max() or greatest),
    )


def _unsettled(solution: Result, before: Result, after: Result) -> str:
    """Which figure still changes between two references by enough to matter."""
    pairs = zip(_FIGURES, _errors(solution, after), _errors(before, after), strict=True)
    for name, error, change in pairs:
        small = _SMALL if name == "density" else min(_SMALL, 1e-3 * _size(after, name))
        if (name == "density" or after.lit) and abs(change) > max(_SHARE * abs(error), small):
            return f"the {name} changes by {abs(change):.1e} from {before.model} to {after.model}"
    of_the_run = (x for x in after.state.warnings if not isinstance(x, DataWarning))
    return str(next(of_the_run, ""))


def _size(result: Result, name: str) -> float:
    """That of a figure, but not less than what rounding or a smeared front leaves of a zero."""
    least = 1e-50 if result.problem.steady else 1e-4
    return max(abs(float(getattr(result, name))), 1e-6 if name == "reflectance" else 0.0, least)


def _worst(solution: Result, reference: Result) -> tuple[str, float]:
    """The figure with the greatest relative error, and that error."""
    *shares, density = _errors(solution, reference)
    errors = {"density": density}
    for name, error in zip(_FIGURES, shares if solution.lit else (), strict=False):
        errors[name] = abs(error) / _size(reference, name)
    return max(errors.items(), key=lambda pair: pair[1])
