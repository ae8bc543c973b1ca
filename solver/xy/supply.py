"""What is added to the cells, or enters through the faces of a side, as a function of time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.moments.quadrature import find_breaks, gauss
from kershaw.solver.problem.callables import WithheldError
from kershaw.solver.problem.fields import Field, product, sample
from kershaw.solver.problem.formula import Term, Values, constant
from kershaw.solver.problem.intervals import bounds_on, is_formula
from kershaw.solver.problem.sampling import breaks_of, cached_pulse_means, time_rule
from kershaw.solver.problem.schema import located
from kershaw.solver.xy.averaging import BOXES_AT_ONCE, NOTABLE_ERROR, Averaged, averaged, on_lattice
from kershaw.solver.xy.boxes import AXES, Boxes, CellValues

_GAUSS_NODES = (gauss(2)[0] + 1) / 2  # as fractions of a box's width
_TESTED_TIMES = np.array([0.0, 0.19, 0.47, 0.71, 1.0])  # fractions of a run, in no rhythm
_WATCHED_PARTS = 7  # along each axis, in the search for short pulses; odd, to watch the middle
_TEST_TOLERANCE = 1e-6  # enough to tell an error of 1 %


class Pulse(NamedTuple):
    """Data f(t)·g(x, y), which cost little in each step. Constant data have no `factor` f."""

    factor: Term | None
    times: Range
    means: CellValues  # of g
    place: str  # the key in messages

    def between(self, start: float, end: float) -> CellValues:
        """The means over a time, which keep the exact integral of f."""
        if self.factor is None:
            return self.means
        if start == end:
            return self.means.times(float(sample(self.factor, {"t": np.float64(start)})))
        ends = np.array([start, end], dtype=float).tobytes()
        return self.means.times(cached_pulse_means(self.factor, self.times, ends).item())


class Moving(NamedTuple):
    """Data that do not separate. Each step samples them anew, with two-point Gauss rules."""

    term: Term
    breaks: Array  # the times at which a step is cut, so that no short pulse is missed
    boxes: Boxes
    place: str

    def between(self, start: float, end: float) -> CellValues:
        """The means over a time."""
        times, weights = np.array([start]), np.ones(1)
        if start != end:
            rule = time_rule(np.array([start, end]), self.breaks)
            times, weights = rule.nodes.ravel(), np.repeat(rule.weights, len(_GAUSS_NODES))
        means = []
        for chunk in self.boxes.chunks(BOXES_AT_ONCE):
            points = chunk.points(_GAUSS_NODES)
            values = (sample(self.term, {**points, "t": t}).mean(axis=(0, 1)) for t in times)
            means.append(sum(weight * each for weight, each in zip(weights, values, strict=True)))
        return self.boxes.summed(np.concatenate(means))


class Supply:
    """A sum of data on the cells [ix, iy], or on the faces of a side."""

    def __init__(self, shape: tuple[int, ...], parts: list[Pulse | Moving]) -> None:
        self._fixed = np.zeros(shape)
        self._varying = []
        for part in parts:
            if isinstance(part, Pulse) and part.factor is None:
                part.means.add_to(self._fixed)
            else:
                self._varying.append(part)

    @property
    def varies(self) -> bool:
        """Whether the data change with time."""
        return bool(self._varying)

    def mean(self, start: float, end: float) -> Array:
        """The mean over a time and over each cell or face, or the value if `start` is `end`."""
        total = self._fixed.copy()
        for part in self._varying:
            with located(part.place):
                part.between(start, end).add_to(total)
        return total


@dataclass(frozen=True)
class Averager:
    """Averages the data of a region, of a side or of t = 0 over the boxes on which they hold."""

    boxes: Boxes
    whole: Mapping[str, Range]  # the ranges of x and y of the problem, or of the side
    tolerance: float
    doubts: list[str]  # the texts of warnings, to which each field adds its own after its key
    condition: Term | None = None  # a region's `where`, outside which data need not be valid

    def means(self, field: Field, place: str) -> CellValues:
        """The means over the cells of a field in x and y, which is zero beyond the boxes."""
        with located(place):
            return self._means(field.whole, place)

    def in_time(self, field: Field, times: Range | None, place: str) -> Pulse | Moving:
        """The same for a field that may depend on t, within `times` unless the run is steady."""
        with located(place):
            fixed = field.without("t").whole
            if times is None or "t" not in fixed.variables:
                try:
                    return Pulse(None, (0.0, 0.0), self._means(fixed, place), place)
                except WithheldError:  # a callable that does use its t
                    if times is None:
                        raise
            assert times is not None
            (factor,) = [group for group in field.groups if "t" in group.variables]
            others = [group for group in field.groups if group is not factor]
            if factor.variables == {"t"}:
                with suppress(ProblemError):  # two factors may be negative together
                    breaks_of(factor, "t", (("t", times),))  # which samples all times
                    means = self._means(product(others or [constant(1.0)]), place)
                    return Pulse(factor, times, means, place)
            return self._moving(self._zero_where_invalid(field.whole), times, place)

    def _means(self, term: Term, place: str) -> CellValues:
        """The means of a term in x and y."""
        if not term.variables:
            return self.boxes.summed(float(sample(term, {})))
        boxes, means, doubt = averaged(
            self._zero_where_invalid(term), self.boxes, self.whole, self.tolerance
        )
        if not (means.any() or term.knots or _has_zero_factor(term)):
            doubt = "it is zero wherever it was sampled"
        if doubt:
            self.doubts.append(f"{place}: {doubt}")
        return boxes.summed(means)

    def _moving(self, term: Term, times: Range, place: str) -> Moving:
        """Data that do not separate. Their fixed rule is tested at a few times, and at the peak."""

        def accurately_at(t: float) -> Averaged:
            return averaged(term, self.boxes, self.whole, _TEST_TOLERANCE, t=t)

        tests = {t: accurately_at(t) for t in np.interp(_TESTED_TIMES, (0, 1), times)}
        brightest = Boxes.joined(
            [x.boxes[x.means.argmax(0, keepdims=True)] for x in tests.values()]
        )
        brightness = partial(_brightness, term, self.boxes.bounds, brightest)
        breaks = find_breaks(brightness, *times)
        middles = np.r_[times[0], (breaks[:-1] + breaks[1:]) / 2]  # a run may take no time
        peak = middles[brightness(middles).argmax()]
        tests[peak] = accurately_at(peak)

        moving = Moving(term, breaks, on_lattice(self.boxes, self.whole), place)
        accurate = np.array([(test.boxes.share * test.means).sum() for test in tests.values()])
        found = np.array([moving.between(t, t).values.sum() for t in tests])
        if abs(found - accurate).max() >= NOTABLE_ERROR * accurate.max():
            self.doubts.append(
                f"{place}: it is zero, or too narrow to be averaged to 1 % in each step: write it "
                "as a formula in which t stands in a factor of its own, or give it a small region"
            )
        return moving

    def _zero_where_invalid(self, term: Term) -> Term:
        """The term with zero for its invalid values outside the condition, which boxes overlap."""
        condition = self.condition
        if condition is None:
            return term

        def evaluate(at: Values) -> Array:
            values = term.evaluate(at)
            valid = np.isfinite(values) & (values >= 0)
            if valid.all():
                return np.asarray(values)
            return np.where(valid | (condition.evaluate(at) > 0), values, 0.0)

        return replace(term, evaluate=evaluate, variables=term.variables | condition.variables)


def _brightness(term: Term, bounds: Mapping[str, Range], spots: Boxes, times: Array) -> Array:
    """A function [time, 1] that jumps and peaks when the term does so anywhere within the bounds.

    For a callable, that can only be told at some points, and at the centres of the `spots`.
    """
    x, y = (np.linspace(*bounds[name], _WATCHED_PARTS + 1) for name in AXES)
    watched = Boxes.joined([spots, Boxes.of_cells(x, y)])
    t = times[:, None]
    if is_formula(term):
        ranges = dict(zip(AXES, zip(watched.low, watched.high, strict=True), strict=True))
        _, values = bounds_on(term, {**ranges, "t": (t, t)})
    else:
        centres = dict(zip(AXES, (watched.low + watched.high) / 2, strict=True))
        values = sample(term, {**centres, "t": t})
    return np.asarray(np.where(np.isfinite(values), values, 0.0).sum(axis=1, keepdims=True))


def _has_zero_factor(term: Term) -> bool:
    """Whether a formula is switched off by a factor of zero, as in a sweep of its amplitude."""
    return any(not part.variables and part.evaluate({}) == 0 for part in term.operands)
