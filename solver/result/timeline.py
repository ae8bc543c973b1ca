"""The whole ledger of a run over time: the curves of its steps, plus its beams in closed form."""

from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from kershaw.errors import ProblemError, SettingsError
from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.problem import Problem
from kershaw.solver.problem.angles import Angles
from kershaw.solver.result.beam_curves import BeamCurves
from kershaw.solver.result.curves import Curves
from kershaw.solver.result.ledger import COLUMNS, Ledger

# A table starts from so many equal spans of time, and from the curves' own edges. A span is halved,
# at most so often, while a straight line would miss its middle by this fraction of a curve's peak.
_LEAST_SPANS = 200
_MOST_HALVINGS = 10
_CHORD_ERROR = 5e-5
_SPANS_FOR_A_PEAK = 4096  # on which the data are averaged, where no curve shows their peak


def keeps_curves(problem: Problem, snapshots: object) -> bool:
    """Whether a run has curves. Without snapshots, a steady one takes short cuts through time."""
    return not problem.steady or bool(snapshots)


def require_curves(problem: Problem, snapshots: object) -> None:
    """Refuse a run that has no curves."""
    if not keeps_curves(problem, snapshots):
        raise SettingsError(
            "a steady solve has no curves over time: give a final time, or ask for snapshots to "
            "see the way to the steady state"
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """The ledger from t = 0 to `end`, where it has the given `rates` and `totals`.

    A polynomial may dip below zero next to a front. If the model is `realizable`, that is cut off.
    The `curves` and the `beams` are over light time. All else is in the user's unit of time.
    """

    curves: Curves
    beams: tuple[BeamCurves, ...]
    end: float
    rates: Ledger
    totals: Ledger
    realizable: bool
    speed: float = 1.0

    @cached_property
    def edges(self) -> Array:
        """The ascending times from 0 to `end` at which a piece of any curve ends."""
        of_beams = (beam.edges for beam in self.beams)
        edges = np.concatenate([self.curves.pieces.edges[:-1], *of_beams]) / self.speed
        return np.append(np.unique(edges[edges < self.end]), self.end)

    def rates_at(self, t: Array) -> Array:
        """The rates [time, column] at the times t [time]."""
        rates = self.curves.rates_at(self.speed * t)
        for beam in self.beams:
            rates += beam.rates_at(self.speed * t)
        return self._reported(t, rates, self.rates)

    def gains_at(self, t: Array) -> Array:
        """All that enters or is emitted at the times t [time]. It costs far less than the rates."""
        gains = Ledger(*self.curves.rates_at(self.speed * t).T).gains
        return np.asarray(gains + sum(beam.current_at(self.speed * t) for beam in self.beams))

    def totals_at(self, t: Array) -> Array:
        """The integrals [time, column] of the rates from 0 to the times t [time]."""
        totals = self.curves.totals_at(self.speed * t)
        for beam in self.beams:
            totals += beam.totals_at(self.speed * t)
        return self._reported(t, totals / self.speed, self.totals)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Times [time] between which straight lines follow the curves, and their `rates_at`."""
        t = np.union1d(np.linspace(0, self.end, _LEAST_SPANS + 1), self.edges)
        rates = self.rates_at(t)
        allowed = _CHORD_ERROR * abs(rates).max(axis=0)
        span = np.arange(len(t) - 1)  # those that are still to be tested
        for _ in range(_MOST_HALVINGS):
            middles = (t[span] + t[span + 1]) / 2
            in_middle = self.rates_at(middles)
            errors = abs(in_middle - (rates[span] + rates[span + 1]) / 2)
            has_room = (t[span] < middles) & (middles < t[span + 1])
            halved = has_room & (errors > allowed).any(axis=1)
            if not halved.any():
                break
            t = np.insert(t, span[halved] + 1, middles[halved])
            rates = np.insert(rates, span[halved] + 1, in_middle[halved], axis=0)
            new = np.searchsorted(t, middles[halved])
            span = np.union1d(new - 1, new)
        return t, rates

    @cached_property
    def peak_entering_left(self) -> float:
        """The greatest current that has entered on the left, as the curves' nodes show it."""
        column = COLUMNS.index("entered_left")
        beams = [beam for beam in self.beams if beam.crossings[0].column == "entered_left"]
        functions = [self.curves.pieces, *(beam.current for beam in beams)]
        nodes = np.concatenate([each.nodes.ravel() for each in functions])
        t = np.minimum(nodes, self.speed * self.end)
        entering = self.curves.rates_at(t)[:, column]
        for beam in beams:
            entering += beam.current_at(t)
        return float(entering.max())

    def _reported(self, t: Array, entries: Array, at_end: Ledger) -> Array:
        """Entries [time, column] as a user gets them."""
        if self.realizable:
            entries = np.maximum(entries, 0.0)
        return np.where(t[:, None] < self.end, entries, astuple(at_end))


def peak_of_inflow(problem: Problem, end: float, entered: float) -> float:
    """The greatest current that has entered on the left until `end`, for a run without curves.

    It is taken from the problem's data. A file lacks those that were callables, and then the mean
    current must do, which follows from all that has `entered`.
    """
    peak = entered / end
    times = np.linspace(0, problem.speed * end, _SPANS_FOR_A_PEAK + 1)
    inwards = Angles(basis=LEGENDRE, order=1, span=(0.0, 1.0))
    with suppress(ProblemError):
        parts = [part.moments(inwards, 1, times, problem.times[1]) for part in problem.left.parts()]
        currents = sum(parts[1:], parts[0])[:, 1]
        peak = max(peak, float(currents.max()))
    return peak
