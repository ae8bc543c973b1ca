"""How far a solution is from that of the transport equation itself."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kershaw.accuracy.loop import Convergence, Status
from kershaw.accuracy.references import NOTABLE, converged_reference, reference_job, takes_halves
from kershaw.display.notebook import html_table
from kershaw.errors import ConvergenceWarning, DataWarning, RunError, SettingsError
from kershaw.runs.running import warn_user
from kershaw.solver.closures import closure
from kershaw.solver.moments.basis import Range
from kershaw.solver.result.comparing import (
    ACCURATE,
    DENSITY,
    LOSSES,
    MATTER,
    accurate_in_words,
    compared,
    in_words,
    per_cent,
)
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.summary import (
    in_columns,
    lines_of,
    lines_on_losses,
    lines_on_matter,
    spans_in_words,
)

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
    uncertainty : float
        The estimated relative error of the reference's own currents and matter, or NaN if it is
        not known. Smaller errors cannot be seen, and a tighter ``accuracy`` lowers it.
    unjudged : tuple of (float, float)
        The spans of time that ``curves`` leaves out, since fronts pass there.
    matter_energy : float
        The relative error of the matter's energy, in the sense of ``accuracy``. It is NaN without
        matter.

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
    uncertainty: float = math.nan
    unjudged: tuple[Range, ...] = ()
    matter_energy: float = math.nan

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
        lines = lines_of(self.solution)
        true = "true" if self.converged else "reference"
        for name, value in (
            lines_on_matter(self.reference) | lines_on_losses(self.reference)
        ).items():
            if name in lines:
                lines[name] = f"{lines[name]:<12} ({true} {value})"
        taken = lines.pop("time taken")
        for estimated in "estimated error", "not judged":  # what is measured takes their place
            lines.pop(estimated, None)
        lines["density error"] = f"{self.density:.1e} of the peak"
        if not math.isnan(self.matter_energy):
            lines["error of matter"] = f"{self.matter_energy:.1e} in its energy"
        if not math.isnan(self.curves):
            lines["error of curves"] = f"{self.curves:.1e}"
        if self.unjudged:
            lines["not judged"] = f"{spans_in_words(self.unjudged)}, while fronts pass"
        verdict = f"within {self.uncertainty:.0e}" if self.converged else "not converged"
        lines["reference"] = f"{self.reference.model}, {verdict}"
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
        amount = per_cent(error) + (" of its peak" if name == DENSITY else "")
        found = f"the {in_words(name, solution)} of {solution.model} is off by {amount}"
        auto = 'the model "auto" chooses one for the accuracy that you want'
        is_quick = solution.problem.steady and takes_halves(solution.problem)
        job = reference_job(solution, solution.settings.accuracy)
        for model in _ADVISED_MODELS if is_quick else ():
            with suppress(RunError):
                _, better = _worst(job.solved(closure(model)), reference)
                if better <= NOTABLE:
                    return f"{found}: {model} is within {per_cent(better)}, and {auto}"
        return f"{found}: {reference.model} does better, and {auto}"


def verified(solution: Result) -> Verification:
    """Converge the reference for a solution's accuracy, and compare the two."""
    if solution.settings.restarted and solution.state.in_physical_time:
        raise SettingsError("cannot verify a run that began from another solution's state")
    if solution.problem.steady and not solution.state.finished:
        raise SettingsError("cannot verify a steady run that has not finished: resume it first")
    reference = converged_reference(solution, solution.settings.accuracy)
    if doubt := _doubt(reference):
        reason = f"the reference has not converged, so the errors are rough: {doubt}"
        warn_user(ConvergenceWarning(reason))
    errors, unjudged = compared(solution, reference.last)
    return Verification(
        solution=solution,
        reference=reference.last,
        reflectance=solution.reflectance - reference.last.reflectance,
        transmittance=solution.transmittance - reference.last.transmittance,
        density=errors[DENSITY],
        doubt=doubt,
        curves=math.nan if solution.problem.steady else max(errors[name] for name in LOSSES),
        uncertainty=max(reference.estimate.errors[name] for name in ACCURATE),
        unjudged=unjudged,
        matter_energy=errors[MATTER] if solution.problem.has_matter else math.nan,
    )


def _doubt(reference: Convergence[Result]) -> str:
    """Why a reference may not be called true, or nothing if it may."""
    last = reference.last
    if reference.status is Status.UNKNOWN:
        return f"the references ended at {last.model}, since {reference.why_ended}"
    if reference.status is Status.NOT_CONVERGED:
        errors = reference.estimate.errors
        worst = f"{per_cent(max(errors[name] for name in ACCURATE))} in {accurate_in_words(last)}"
        density = per_cent(errors[DENSITY])
        return f"{last.model} may be off by {worst} and {density} in the density"
    of_the_run = (each for each in last.state.warnings if not isinstance(each, DataWarning))
    return str(next(of_the_run, ""))


def _worst(solution: Result, reference: Result) -> tuple[str, float]:
    """The figure with the greatest relative error, and that error."""
    return max(compared(solution, reference).errors.items(), key=lambda pair: pair[1])
