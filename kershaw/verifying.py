"""How far a solution is from that of the transport equation itself."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

from kershaw.errors import ConvergenceWarning, DataWarning, RunError, SettingsError
from kershaw.ladder import NOTABLE, Estimate, Ladder
from kershaw.notebook import html_table
from kershaw.solver.problem.settings import DEFAULT_ACCURACY, DEFAULT_TOLERANCE
from kershaw.solver.result.comparing import (
    DENSITY,
    LOSSES,
    density_error,
    in_words,
    per_cent,
    relative_errors,
)
from kershaw.solver.result.diagnostics import Result, in_columns

_FRACTIONS = ("reflectance", "transmittance")
# References have converged if they differ by less than this fraction of the error that they show,
_CHANGE_PER_ERROR = 0.15
# or by less than this, and for a small figure by less than so much of that figure.
_NEGLIGIBLE_CHANGE = 1e-5
_NEGLIGIBLE_RELATIVE_CHANGE = 1e-3
_NEGLIGIBLE_CHANGE_OF_CURVES = 2 * DEFAULT_ACCURACY  # which the cells of two references may leave
# The moments on each half of μ of the first reference. With these, the "true" figures have five
# digits as a rule. Runs in time and slabs of many layers cost too much for that.
_FIRST_MOMENTS = 16
_FIRST_MOMENTS_IF_COSTLY = 8
_MANY_LAYERS = 100
_SCHEME_ORDER = 4  # of explicit references, whose density must have more digits than the currents
_ADVISED_MODELS = ("HK4", "HK8", "HK16")


@dataclass(frozen=True, repr=False)
class Verification:
    """The errors of a solution against the transport equation itself, from ``Solution.verify``.

    It prints as the solution's summary with the true figures beside the model's, and shows as a
    table in a notebook.

    Attributes
    ----------
    solution : Solution
        The solution that was verified.
    reference : Solution
        The solution of a high order that stands for the true one.
    reflectance : float
        The solution's reflectance minus the reference's. It is NaN if they have none.
    transmittance : float
        The same for the transmittance.
    density : float
        The greatest difference of the densities, as a fraction of the peak.
    doubt : str
        Why the reference has not converged. It is empty if it has.
    curves : float
        For a run in time, the greatest relative error of what escapes and is absorbed over the
        whole run, in the sense of ``accuracy``. It is NaN for a steady one.

    Examples
    --------
    >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
    >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    >>> errors = kershaw.solve(slab, "HK2").verify()
    >>> print(f"{errors.reference.reflectance:.4f} {errors.transmittance:.0e}")
    0.2674 -2e-04
    """

    solution: Result
    reference: Any  # a `Solution`
    reflectance: float
    transmittance: float
    density: float
    doubt: str
    curves: float = math.nan

    @property
    def converged(self) -> bool:
        """Whether the reference is good enough to show the solution's errors.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> kershaw.solve(slab, "HK2").verify().converged
        True
        """
        return not self.doubt

    def __repr__(self) -> str:
        return in_columns(self.figures())

    def _repr_html_(self) -> str:
        notes = [] if self.converged else [f"The reference has not converged: {self.doubt}"]
        return html_table(self.figures().items(), notes=notes)

    def figures(self) -> dict[str, str]:
        """The summary of the solution, with the true figures beside its own.

        :meta private:
        """
        lines = self.solution.figures()
        true_lines = self.reference.figures()
        true = "true" if self.converged else "reference"
        for name in {*_FRACTIONS, "absorbed fraction"} & lines.keys() & true_lines.keys():
            lines[name] = f"{lines[name]:<13}({true} {true_lines[name]})"
        taken = lines.pop("time taken")
        lines.pop("estimated error", None)  # the measured errors take its place
        lines["density error"] = f"{self.density:.1e} of the peak"
        if not math.isnan(self.curves):
            lines["error of curves"] = f"{self.curves:.1e}"
        lines["reference"] = self.reference.model + ("" if self.converged else ", not converged")
        return {**lines, "time taken": taken}

    def advice(self) -> str:
        """Say which figure is more than 1 % off, and name a model that does better.

        Returns
        -------
        str
            One sentence, or an empty string if no error is above 1 %.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> print(kershaw.solve(slab, "P1").verify().advice())
        the ... of P1 is off by ...: HK4 is within ...
        """
        solution, reference = self.solution, self.reference
        name, error = _worst(solution, reference)
        if error <= NOTABLE:
            return ""
        of_peak = " of its peak" if name == DENSITY else ""
        found = f"the {name} of {solution.model} is off by {100 * error:.3g} %{of_peak}"
        auto = 'the model "auto" chooses one for the accuracy that you want'
        if solution.problem.steady and reference.record.space.interval_count > 1:
            ladder = _ladder_for(solution)
            for model in _ADVISED_MODELS:
                try:
                    _, better = _worst(ladder.solved(model), reference)
                except RunError:
                    continue
                if better <= NOTABLE:
                    return f"{found}: {model} is within {100 * better:.1g} %, and {auto}"
        return f"{found}: {reference.model} does better, and {auto}"


def verified(solution: Result) -> Verification:
    """Climb the ladder of references, until two agree well enough to show the error."""
    if solution.settings.restarted and solution.state.in_physical_time:
        raise SettingsError("cannot verify a run that began from another solution's state")
    if solution.problem.steady and not solution.finished:
        raise SettingsError("cannot verify a steady run that has not finished: resume it first")
    ladder = _ladder_for(solution)
    unsettled = partial(_unsettled, solution)
    estimate = ladder.estimate(solution, lambda estimate: not unsettled(estimate))
    doubt = unsettled(estimate) if estimate.coarser else ladder.failure
    if doubt:
        message = f"the reference has not converged, so the errors are rough: {doubt}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    differences = _differences(solution, estimate.reference)
    if not solution.problem.steady:
        differences["curves"] = max(estimate.errors[name] for name in LOSSES)
    return Verification(solution=solution, reference=estimate.reference, doubt=doubt, **differences)


def _ladder_for(solution: Result) -> Ladder:
    """The references that verify a solution."""
    problem = solution.problem
    is_cheap = problem.steady and len(problem.layers) <= _MANY_LAYERS
    moments = _FIRST_MOMENTS if is_cheap else _FIRST_MOMENTS_IF_COSTLY
    accuracy = DEFAULT_TOLERANCE if problem.steady else DEFAULT_ACCURACY
    return Ladder(solution, moments, accuracy, scheme_order=_SCHEME_ORDER)


def _differences(solution: Result, reference: Result) -> dict[str, float]:
    """The figures of a `Verification`, by their names."""
    fractions = {name: getattr(solution, name) - getattr(reference, name) for name in _FRACTIONS}
    return {**fractions, DENSITY: density_error(solution, reference)}


def _unsettled(solution: Result, estimate: Estimate) -> str:
    """Why the last two references do not yet show a solution's error, or nothing if they do."""
    coarser, reference = estimate.coarser, estimate.reference
    assert coarser is not None
    errors = _differences(solution, reference)
    changes = _differences(coarser, reference)
    negligible = {DENSITY: _NEGLIGIBLE_CHANGE}
    if reference.lit:
        for name in _FRACTIONS:
            relative = _NEGLIGIBLE_RELATIVE_CHANGE * _size(reference, name)
            negligible[name] = min(_NEGLIGIBLE_CHANGE, relative)
    for name, small in negligible.items():
        change = abs(changes[name])
        if change > max(_CHANGE_PER_ERROR * abs(errors[name]), small):
            return f"the {name} changes by {change:.1e} from {coarser.model} to {reference.model}"
    for name in () if solution.problem.steady else LOSSES:
        change = estimate.changes[name]
        if change > max(_CHANGE_PER_ERROR * estimate.errors[name], _NEGLIGIBLE_CHANGE_OF_CURVES):
            between = f"from {coarser.model} to {reference.model}"
            return f"the {in_words(name, reference)} changes by {per_cent(change)} {between}"
    of_the_run = (x for x in reference.state.warnings if not isinstance(x, DataWarning))
    return str(next(of_the_run, ""))


def _size(result: Result, name: str) -> float:
    """That of a fraction, but not less than what rounding or a smeared front leaves of a zero."""
    if not result.problem.steady:
        least = 1e-4
    elif name == "reflectance":  # it is a difference of two currents at the lit wall
        least = 1e-6
    else:  # the direct solve resolves densities far below this
        least = 1e-50
    return max(abs(float(getattr(result, name))), least)


def _worst(solution: Result, reference: Result) -> tuple[str, float]:
    """The figure with the greatest relative error, and that error."""
    differences = _differences(solution, reference)
    errors = {DENSITY: differences[DENSITY]}
    if solution.lit:
        errors |= {name: abs(differences[name]) / _size(reference, name) for name in _FRACTIONS}
    if not solution.problem.steady:
        over_time = relative_errors(solution, reference)
        errors |= {in_words(name, reference): over_time[name] for name in LOSSES}
    return max(errors.items(), key=lambda pair: pair[1])
