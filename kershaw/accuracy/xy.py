"""The errors of a run in x–y, from runs with its order, its levels and its cells halved.

Each of these three resolutions gets a sequence of its own, in which the other two stay as they
are. `loop.py` extrapolates each sequence, and the three errors are added.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from kershaw.accuracy.coarsening import coarsened
from kershaw.accuracy.loop import MOST_RATIO, Status, converge
from kershaw.accuracy.references import NOTABLE
from kershaw.display.notebook import html_table
from kershaw.errors import (
    ConvergenceWarning,
    Interrupted,
    ModelWarning,
    ProblemError,
    RunError,
    SettingsError,
)
from kershaw.runs.running import Watch, warn_user
from kershaw.runs.xy import run_2d
from kershaw.solver.closures.circle import closure_2d
from kershaw.solver.mesh.grid import TINY
from kershaw.solver.result.comparing import DENSITY, FLOOR, Deviation, Errors, per_cent
from kershaw.solver.result.summary import in_columns
from kershaw.solver.xy.resolution import varies_along
from kershaw.solver.xy.result import Result2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.summary import lines_of

R = TypeVar("R", bound=Result2D)

_LEAST_CELLS = 3  # along an axis of a run of a sequence: fewer have no central slope
_PROBING_CELLS = 7  # on which data are tested for being constant; prime, so that patterns show
# The scheme has order two. If a change falls by more than 2², the coarsest cells have only missed
# the interfaces, which says nothing of the error that is left.
_MOST_RATIO_OF_CELLS = 4
_MOST_RESIDUAL = NOTABLE / 10  # of a steady run, or its changes are not those of its resolution


class _Variant(NamedTuple):
    """A run of a sequence, and what a table calls it."""

    label: str
    model: str
    settings: Settings2D


class _Contribution(NamedTuple):
    """The errors that one resolution leaves."""

    errors: Errors  # which are NaN if they are not known
    doubt: str = ""  # why they are not


@dataclass(frozen=True, repr=False)
class Verification2D:
    """The estimated errors of a solution in x–y, from ``Solution2D.verify``.

    It prints as the solution's summary and a table of the errors, which shows what to raise. The
    errors are relative, and NaN if they are not known. Each dict has the keys "order", "levels",
    "cells" and "sum".

    The estimates lean to the safe side. They can be ten times too great where a coarser grid cuts
    through an interface that the solution's own cells follow.

    Attributes
    ----------
    solution : Solution2D
        The solution that was verified.
    density : dict of str to float
        The error of the last density in the L¹ norm.
    integrals : dict of str to float
        The greatest error among the mass, what escapes through each side, what is absorbed, and
        each region's mean density and absorption. A figure below 1e-3 of the whole is held to
        that floor's absolute error.
    errors : dict of str to dict
        The error of each of those figures by its name, such as "absorption in core".
    runs : dict of str to str
        The orders, levels and cells that were compared.
    doubt : str
        Why an error is not known. It is empty if all are.

    Examples
    --------
    >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
    >>> errors = kershaw.solve(box, "K2", cells=16).verify()
    >>> errors.runs["order"], errors.runs["cells"]
    ('K1, K2, K4', '4x4, 8x8, 16x16')
    >>> list(errors.density), errors.integrals["sum"] >= errors.errors["sum"]["mass"]
    (['order', 'levels', 'cells', 'sum'], True)
    """

    solution: Result2D
    density: dict[str, float]
    integrals: dict[str, float]
    errors: dict[str, Errors]
    runs: dict[str, str]
    doubt: str

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        summary = lines_of(self.solution)
        summary.pop("estimated error", None)  # the table takes its place
        return "\n".join([in_columns(summary), "", *lines, *self._notes()])

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        return html_table(rows, header, notes=self._notes())

    def _notes(self) -> list[str]:
        return [f"Not all errors are known: {self.doubt}"] if self.doubt else []

    def _table(self) -> list[list[str]]:
        """The headings, a row for each resolution, and their sum."""
        table = [["error from", "runs", "density", "integrals", "worst integral"]]
        for name, errors in self.errors.items():
            amounts = self.density[name], self.integrals[name]
            entries = ("unknown" if math.isnan(x) else per_cent(round(x, 6)) for x in amounts)
            worst = _worst_integral(errors) if self.integrals[name] > 0 else ""
            table.append([name, self.runs.get(name, ""), *entries, worst])
        return table

    def advice(self) -> str:
        """Say which figures are more than 1 % off, and what to raise.

        Returns
        -------
        str
            One sentence, or an empty string if all errors are known and none is above 1 %.

        Examples
        --------
        >>> box = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)
        >>> print(kershaw.solve(box, "K1", cells=12).verify().advice())
        with K1, the density may be off by ...: raise the ...
        """
        model, total = self.solution.model, self.errors["sum"]
        if self.doubt:
            return f"the error of {model} is not known, since {self.doubt}"
        notable = [name for name in (DENSITY, _worst_integral(total)) if total[name] > NOTABLE]
        if not notable:
            return ""
        first, *others = notable
        found = f"with {model}, the {first} may be off by {per_cent(total[first])}"
        found += "".join(f", and the {name} by {per_cent(total[name])}" for name in others)

        # If no resolution passes its equal part of the limit, the sum cannot pass the limit.
        shares = {each: max(self.errors[each][name] for name in notable) for each in self.runs}
        culprits = [each for each in shares if shares[each] > NOTABLE / len(shares)]
        culprits.sort(key=lambda each: -shares[each])
        remedies = ", then ".join(f"the {x} (up to {per_cent(shares[x])})" for x in culprits)
        return f"{found}: raise {remedies}"


def verified(
    solution: Result2D, progress: bool = False, threads: int | None = None
) -> Verification2D:
    """The errors of a solution, with a warning if one is not known."""
    verification = _verification(solution, progress, threads)
    if verification.doubt:
        warn_user(ConvergenceWarning(verification.advice()))
    return verification


def checked(solution: R, progress: bool = False, threads: int | None = None) -> R:
    """The solution with its estimated errors, and a warning if they are notable or not known."""
    try:
        verification = _verification(solution, progress, threads)
    except ProblemError as error:
        reason = f"the error of {solution.model} could not be checked, since {error}"
        return solution.warned(ModelWarning(reason))
    except KeyboardInterrupt:  # the user gets this solution, and not a run of a sequence
        stop = Interrupted("interrupted while the result was checked")
        stop.solution = solution
        raise stop from None
    solution = replace(
        solution,
        estimated_error=verification.integrals["sum"],
        estimated_density_error=verification.density["sum"],
    )
    advice = verification.advice()
    return solution.warned(ModelWarning(advice)) if advice else solution


def _verification(solution: Result2D, progress: bool, threads: int | None) -> Verification2D:
    """Solve the three sequences, and add their errors figure by figure."""
    problem = solution.problem
    if not solution.finished:
        if problem.steady:
            raise SettingsError("cannot verify a steady run that has not finished: resume it first")
        problem = problem.replace(final_time=solution.time)
    own = replace(solution.settings, snapshots=(), check="none")
    watch = Watch(progress=progress, warn=False)

    def solved(sequence: list[_Variant]) -> Iterator[Result2D]:
        for label, model, settings in sequence:
            is_own = (model, settings) == (solution.model, own)
            closure = closure_2d(model)
            result = solution if is_own else run_2d(problem, closure, settings, watch, threads)
            if problem.steady and result.state.residual > _MOST_RESIDUAL:
                raise RunError(f"at {label}, the residual stayed at {result.state.residual:.0e}")
            yield result

    sequences = _sequences(solution, own)
    parts = {}
    for name, sequence in sequences.items():
        most_ratio = _MOST_RATIO_OF_CELLS if name == "cells" else MOST_RATIO
        parts[name] = _contribution(solution, solved(sequence), most_ratio)
    errors = {name: part.errors for name, part in parts.items()}
    errors["sum"] = {x: sum(each[x] for each in errors.values()) for x in errors["order"]}
    return Verification2D(
        solution=solution,
        density={name: each[DENSITY] for name, each in errors.items()},
        integrals={name: each[_worst_integral(each)] for name, each in errors.items()},
        errors=errors,
        runs={name: ", ".join(each.label for each in x) for name, x in sequences.items()},
        doubt="; ".join(f"for the {name}, {x.doubt}" for name, x in parts.items() if x.doubt),
    )


def _contribution(
    solution: Result2D, sequence: Iterable[Result2D], most_ratio: float
) -> _Contribution:
    """The errors of a solution against the limit of a sequence."""
    figures = [DENSITY, *_integrals(solution)]
    unknown = dict.fromkeys(figures, math.nan)
    try:
        limit = converge(sequence, _compared, dict.fromkeys(figures, NOTABLE), most_ratio)
    except (RunError, SettingsError) as error:
        return _Contribution(unknown, f"the first run failed ({error})")
    if limit.status is Status.UNKNOWN:
        return _Contribution(unknown, limit.why_ended)
    return _Contribution(limit.errors_of(solution, _compared).errors)


def _sequences(solution: Result2D, own: Settings2D) -> dict[str, list[_Variant]]:
    """Three runs for each resolution. What has no error, such as "flat", stays the same in all."""
    model, problem = solution.model, solution.problem
    family = model[0]  # K or F
    orders = [f"{family}{order}" for order in _doubling(closure_2d(model).order, least=1)]
    levels = [own.levels] * 3 if own.levels == "flat" else _doubling(own.levels, least=1)
    axes = []
    probe = Setup2D(
        problem, closure_2d(model), replace(own, cells=(_PROBING_CELLS, _PROBING_CELLS))
    )
    for axis, count in enumerate(own.cells):
        is_ignored = count == 1 and not varies_along(probe, axis)  # as in a slab
        axes.append([1] * 3 if is_ignored else _doubling(count, _LEAST_CELLS))
    grids = zip(*axes, strict=True)
    return {
        "order": [_Variant(name, name, own) for name in orders],
        "levels": [_Variant(str(x), model, replace(own, levels=x)) for x in levels],
        "cells": [_Variant(f"{x}x{y}", model, replace(own, cells=(x, y))) for x, y in grids],
    }


def _doubling(count: int, least: int) -> list[int]:
    """Three counts: a quarter, a half and all, rounded up. Doublings replace any below `least`."""
    fewer = {math.ceil(count / 4), math.ceil(count / 2)}
    below = sorted(each for each in fewer if least <= each < count)
    return [*below, count, 2 * count, 4 * count][:3]


def _compared(result: Result2D, better: Result2D) -> Deviation:
    """The relative differences of the densities, on common cells, and of the integrals."""
    cells = np.minimum(result.settings.cells, better.settings.cells).tolist()
    change = coarsened(result.density, *cells) - coarsened(better.density, *cells)
    errors = {DENSITY: float(abs(change).mean() / _typical_density(better))}
    found = _integrals(result)
    for name, (value, whole) in _integrals(better).items():
        errors[name] = abs(found[name][0] - value) / max(abs(value), FLOOR * whole, TINY)
    return Deviation(errors)


def _typical_density(result: Result2D) -> float:
    """The mean of the last density, or a floor if nearly all particles have gone by then."""
    is_timed = not result.problem.steady and result.time > 0
    over_the_run = result.state.fluence.mean() / result.time if is_timed else 0
    return float(max(abs(result.density).mean(), FLOOR * over_the_run, TINY))


def _integrals(result: Result2D) -> dict[str, tuple[float, float]]:
    """Each integral figure by its name, with the whole of which it is a part."""
    totals, density = result.totals, _typical_density(result)
    particles = totals.gains if result.problem.steady else result.supplied
    area = result.grid.area * result.density.size
    figures = {"mass": (result.mass, density * area), "absorption": (totals.absorbed, particles)}
    for side, _ in result.problem.sides:
        figures[f"escape at the {side}"] = getattr(totals, f"escaped_{side}"), particles
    for name, region in result.regions.items():
        figures[f"absorption in {name}"] = region.absorbed, particles
        figures[f"mean density in {name}"] = region.mean_density if region.area else 0.0, density
    return figures


def _worst_integral(errors: Errors) -> str:
    """The name of the integral figure with the greatest error."""
    return max((name for name in errors if name != DENSITY), key=errors.__getitem__)
