"""Means of a field over cells and over intervals of time, and its moments in μ.

A field is split into factors that share no variable, such as f(t)·g(z)·h(μ), and each factor is
integrated alone by adaptive quadrature. The range of each variable is first cut at *breaks*, so
that no narrow feature falls between the nodes.

Intervals are passed as `spans`, an array [interval, 4]. A row holds the two ends of the interval,
and then those of the cell that contains it, which the Legendre polynomials P_j take as [−1, 1].
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import LEGENDRE, Array, Indices, Range
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import (
    Integrand,
    averages,
    cut_at,
    find_breaks,
    gauss,
    refine,
    rule,
    summed,
)
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.angles import Angles, unit_moments
from kershaw.solver.problem.callables import WithheldError
from kershaw.solver.problem.fields import Field, sample
from kershaw.solver.problem.formula import Term
from kershaw.solver.problem.tables import Table

Sampled = TypeVar("Sampled")
NamedRanges: TypeAlias = tuple[tuple[str, Range], ...]  # pairs, so that they can key a cache

# So many intervals, or points with an integral over μ each, are refined at once, to bound memory.
_INTERVALS_AT_ONCE = 2048
_POINTS_AT_ONCE = 256
# A factor in both t and z is sampled anew in each step, which is too often for adaptive quadrature.
# It takes fixed Gauss rules, and in z each gap between breaks is cut into panels to make up for it.
_FIXED_PANELS_PER_BREAK = 8
_LEAST_FIXED_NODES = 3
# The breaks of one variable are sought at samples of the others: some 40 in all, on a line or on a
# square. The counts are odd so that the middle of a range is among them.
_SAMPLES_OF_ONE_OTHER = 33
_SAMPLES_OF_TWO_OTHERS = 7


class Product(NamedTuple):
    """A sampled field as pulse[time] × amplitude[time, cell, j] × shape[time, cell, j, moment].

    j counts the Legendre polynomials of the cell. An axis of length one stands for all, and at most
    one of the two has more than one j. The shape of an isotropic field is None.
    """

    pulse: Array
    amplitude: Array
    shape: Array | None


class Sampler:
    """Takes means and moments of one field, on given `ranges` of its variables.

    `axis` is the variable that intervals divide, such as "z". `angles` are the moments to take.
    """

    def __init__(
        self, field: Field, axis: str, angles: Angles | tuple[Angles, ...] = (), **ranges: Range
    ) -> None:
        self.axis = axis
        self.angles = (angles,) if isinstance(angles, Angles) else angles
        if "t" not in ranges or ranges["t"][1] == np.inf:
            field = field.without("t")
        self._candidates = _with_ever_more_arguments(field)  # the first is the one in use
        if self.angles:
            ends = [mu for interval in self.angles for mu in interval.span]
            ranges["mu"] = min(ends), max(ends)
        self._ranges: NamedRanges = tuple(ranges.items())
        self._constant_factors: dict[Term, Array] = {}  # the projections that t does not change
        self._inseparable = False  # whether the factors could not always be sampled apart

    @property
    def variables(self) -> frozenset[str]:
        """The variables that the field has needed so far."""
        return self._field.whole.variables

    @property
    def isotropic(self) -> bool:
        """Whether the field is the same for all μ."""
        return "mu" not in self.variables

    def means(self, low: Array, high: Array) -> Array:
        """The means of the field's moments from each `low` to its `high`, as [interval, moment].

        An axis of length one stands for all. An isotropic field gives its value alone.
        """
        spans = _whole_cells(low, high)

        def multiply_means(factors: list[Term]) -> Array:
            product = np.ones((1, 1))
            for factor in factors:
                product = product * self._average(factor, self.axis, spans, degree=0)[:, 0]
            return product

        return self._from_factors(multiply_means)

    def moments(self, low: Array, high: Array) -> Array:
        """The same as `means`, but with all moments for an isotropic field too."""
        means = self.means(low, high)
        return means * unit_moments(self.angles) if self.isotropic else means

    def at(self, points: Array) -> Array:
        """The moments of the field at points of the axis, as [point, moment]."""
        with_all_arguments = self._candidates[-1]
        return self._moments_at(with_all_arguments.whole, {self.axis: points})

    def fit(self) -> Piecewise:
        """A field of the axis alone as polynomials, on pieces so narrow that they are exact."""
        return self._from_factors(lambda _factors: self._fit_whole())

    def smooth_edges(self) -> Array:
        """The edges of pieces as narrow as those of `fit`, for a field that may depend on μ too."""
        return self._from_factors(lambda _factors: self._smooth_edges())

    def project(self, spans: Array, degree: int, times: Array | None = None) -> Product:
        """The means of the field times P_0 … P_degree, over `spans` and between `times`.

        All calls must give the same `spans` and `degree`, as factors without t are projected once.
        """

        def project_each(factors: list[Term]) -> Product:
            pulse = np.ones(1)
            amplitude = np.ones((1, 1, 1))
            shape = None
            for factor in factors:
                projection = self._project_factor(factor, spans, degree, times)
                if "mu" in factor.variables:
                    shape = projection
                elif factor.variables == {"t"}:
                    pulse = projection.ravel()
                else:
                    amplitude = amplitude * projection[..., 0]
            if degree > 0 and self.axis not in self.variables:
                amplitude = amplitude * legendre_means(spans, degree)
            return Product(pulse=pulse, amplitude=amplitude, shape=shape)

        return self._from_factors(project_each)

    def pulse(self, times: Array) -> Array | None:
        """The `pulse` that `project` would give, or None unless it alone depends on t."""
        in_time = [factor for factor in self._field.groups if "t" in factor.variables]
        if len(in_time) == 1 and in_time[0].variables == {"t"} and not self._inseparable:
            with suppress(ProblemError):
                return self._pulse_means(in_time[0], times).ravel()
        return None

    @property
    def _field(self) -> Field:
        """The field with the fewest arguments that has not yet asked for more."""
        return self._candidates[0]

    def _from_factors(self, compute: Callable[[list[Term]], Sampled]) -> Sampled:
        """Compute something from the field's factors, or from its whole if they fail apart."""
        try:
            return compute(self._field.groups)
        except WithheldError:
            if len(self._candidates) == 1:
                raise
            del self._candidates[0]
            return self._from_factors(compute)
        except ProblemError:  # a factor may be negative or huge though the product is not
            self._inseparable = True
            return compute([self._field.whole])

    def _fit_whole(self) -> Piecewise:
        """The work of `fit`. It raises `WithheldError` if the field has another variable."""
        term = self._field.whole
        if term.variables - {self.axis}:
            raise WithheldError
        if not term.variables:
            edges = np.array(dict(self._ranges)[self.axis])
            return Piecewise(edges, np.full((1, 1, 1), self._field.value))
        edges = self._smooth_edges()
        nodes, _ = rule(edges[:-1], edges[1:])
        values = self._values_at(term, {self.axis: nodes.ravel()})
        return Piecewise(edges, values.reshape(*nodes.shape, 1))

    def _smooth_edges(self) -> Array:
        """The work of `smooth_edges`. A field in μ is judged at samples of μ."""
        term = self._field.whole
        mu = np.zeros(1) if self.isotropic else np.linspace(-1, 1, _SAMPLES_OF_ONE_OTHER)

        def values_at(points: Array) -> Array:
            return sample(term, {self.axis: points[:, None], "mu": mu})

        edges = breaks_of(term, self.axis, self._ranges)
        if isinstance(self._field.given, Table):  # a table is linear between its breaks
            return edges
        return _interpolation_edges(values_at, edges)

    def _project_factor(self, term: Term, spans: Array, degree: int, times: Array | None) -> Array:
        """The means of one factor times each P_j, as [time, cell, j, moment]."""
        if "t" not in term.variables:
            if term not in self._constant_factors:
                self._constant_factors[term] = self._average(term, self.axis, spans, degree)[None]
            return self._constant_factors[term]
        assert times is not None
        if self.axis in term.variables:
            return self._project_in_space_and_time(term, spans, degree, times)
        if term.variables == {"t"}:
            return self._pulse_means(term, times)[:, None]
        steps = _whole_cells(times[:-1], times[1:])
        return self._average(term, "t", steps, degree=0)[:, None]

    def _pulse_means(self, term: Term, times: Array) -> Array:
        """The means of a factor in t alone between these times, as [time, 1, 1]."""
        return cached_pulse_means(term, dict(self._ranges)["t"], times.tobytes())

    def _average(self, term: Term, axis: str, spans: Array, degree: int) -> Array:
        """The means of a factor times each P_j along one axis, as [interval, j, moment]."""

        def integrand(points: Array) -> Array:
            return self._values_at(term, {axis: points})

        if axis not in term.variables:
            return integrand(np.zeros(1))[None]
        breaks = breaks_of(term, axis, self._ranges)

        def average(chunk: Array) -> Array:
            return averages(integrand, chunk, breaks, degree)

        return np.asarray(in_chunks(average, spans, _INTERVALS_AT_ONCE))

    def _project_in_space_and_time(
        self, term: Term, spans: Array, degree: int, times: Array
    ) -> Array:
        """The means of a factor in both t and z times each P_j, as [time, cell, j, moment]."""
        space = _space_rule(spans, breaks_of(term, self.axis, self._ranges), degree)
        time = time_rule(times, breaks_of(term, "t", self._ranges))
        # [panel in z, node in z, panel in t, node in t, moment]
        values = self._values_at(term, {self.axis: space.nodes[..., None, None], "t": time.nodes})
        time_means = (values[..., 0, :] + values[..., 1, :]) * time.weights
        of_panels = space.weights.swapaxes(1, 2) @ time_means.reshape(*space.nodes.shape, -1)
        of_cells = summed(of_panels, space.interval)
        of_cells = of_cells.reshape(len(spans), degree + 1, len(time.interval), -1)
        return summed(of_cells.transpose(2, 0, 1, 3), time.interval)

    def _values_at(self, term: Term, points: dict[str, Array]) -> Array:
        """A term's moments at the broadcast points as [..., moment], or [..., 1] if isotropic."""
        if "mu" in term.variables:
            return self._moments_at(term, points)
        return sample(term, points)[..., None]

    def _moments_at(self, term: Term, points: dict[str, Array]) -> Array:
        """A term's moments on all angular intervals at the broadcast points, as [..., moment]."""
        coordinates = np.stack(np.broadcast_arrays(*points.values()), axis=-1)  # [..., variable]

        def integrate(chunk: Array) -> Array:
            named = dict(zip(points, chunk.T, strict=True))
            return np.hstack([self._integrate_in_mu(term, named, each) for each in self.angles])

        moments = in_chunks(integrate, coordinates.reshape(-1, len(points)), _POINTS_AT_ONCE)
        return np.asarray(moments).reshape(*coordinates.shape[:-1], -1)

    def _integrate_in_mu(self, term: Term, points: dict[str, Array], angles: Angles) -> Array:
        """A term's moments on one angular interval, as [point, moment]."""

        def integrand(mu: Array) -> Array:
            return sample(term, {**points, "mu": mu[:, None]})

        breaks = np.clip(breaks_of(term, "mu", self._ranges), *angles.span)
        edges = np.union1d(angles.panels(), breaks)
        panel_and_node = (0, 1)
        moments = sum(
            np.tensordot(panels.weighted, angles.at(panels.nodes), (panel_and_node, panel_and_node))
            for panels in refine(integrand, edges[:-1], edges[1:])
        )
        return np.asarray(moments)


def legendre_means(spans: Array, degree: int) -> Array:
    """The mean of each P_j of a cell over an interval within it, as [interval, j]."""
    means = np.zeros((len(spans), degree + 1))
    means[:, 0] = 1.0
    partial = np.flatnonzero((spans[:, :2] != spans[:, 2:]).any(axis=1))
    if degree > 0 and len(partial):  # over a whole cell, the other means are zero
        nodes, weights = gauss(degree // 2 + 1)
        low, high, cell_start, cell_end = spans[partial].T[..., None]
        from_cell_start = low - cell_start + (high - low) * (nodes + 1) / 2
        xi = 2 * from_cell_start / (cell_end - cell_start) - 1
        means[partial, 1:] = (weights / 2 @ LEGENDRE.at(xi, degree))[:, 1:]
    return means


def _with_ever_more_arguments(field: Field) -> list[Field]:
    """The forms of a field to try in turn, of which the last is the field itself.

    A callable may take t or μ and not use it. It is far cheaper to sample if that is known, so it
    is first called without them.
    """
    optional = [name for name in ("t", "mu") if name in field.whole.variables]
    is_kernel = "mu_in" in field.arguments
    if not callable(field.given) or not optional or is_kernel:
        return [field]
    if len(optional) == 1:
        return [field.without(*optional), field]
    return [field.without("t", "mu"), field.without("t"), field.without("mu"), field]


def _whole_cells(low: Array, high: Array) -> Array:
    """The spans of intervals that are each a whole cell."""
    return np.column_stack([low, high, low, high])


def _interpolation_edges(function: Integrand, breaks: Array) -> Array:
    """The panels of adaptive quadrature, halved, as values need narrower ones than integrals."""
    levels = list(refine(function, breaks[:-1], breaks[1:]))
    middles = [panels.nodes[:, panels.nodes.shape[1] // 2] for panels in levels]
    starts = [panels.starts for panels in levels]
    return np.unique(np.concatenate([breaks, *middles, *starts]))


class _FixedRule(NamedTuple):
    """Gauss rules for the means over some intervals, each of which is cut into panels."""

    interval: Indices  # [panel]: the interval to which each panel belongs
    nodes: Array  # [panel, node]
    weights: Array


def _space_rule(spans: Array, breaks: Array, degree: int) -> _FixedRule:
    """The rule in z. Its weights [panel, node, j] include the cell's polynomials P_j."""
    positions = np.arange(_FIXED_PANELS_PER_BREAK * len(breaks)) / _FIXED_PANELS_PER_BREAK
    edges = np.unique(np.interp(positions, np.arange(len(breaks)), breaks))
    interval, low, high = cut_at(spans[:, 0], spans[:, 1], edges)
    start, end, cell_start, cell_end = spans[interval].T

    nodes, weights = gauss(max(degree + 1, _LEAST_FIXED_NODES))
    z = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
    xi = 2 * (z - cell_start[:, None]) / (cell_end - cell_start)[:, None] - 1
    fraction_of_interval = (high - low) / (end - start)
    mean_weights = weights / 2 * fraction_of_interval[:, None]
    weighted_polynomials = LEGENDRE.at(xi, degree) * mean_weights[..., None]
    return _FixedRule(interval=interval, nodes=z, weights=weighted_polynomials)


def time_rule(times: Array, breaks: Array) -> _FixedRule:
    """The two-point rule in t. Both nodes of a panel have the same weight, so it is [panel, 1]."""
    step, early, late = cut_at(times[:-1], times[1:], breaks)
    nodes, _ = gauss(2)
    t = early[:, None] + (late - early)[:, None] * (nodes + 1) / 2
    fraction_of_step = (late - early) / np.diff(times)[step]
    return _FixedRule(interval=step, nodes=t, weights=(fraction_of_step / 2)[:, None])


@lru_cache(maxsize=64)
def cached_pulse_means(term: Term, span: Range, packed_times: bytes) -> Array:
    """The means of a function of t between some times. All tiles of a batch ask for the same."""
    times = np.frombuffer(packed_times)
    steps = _whole_cells(times[:-1], times[1:])
    breaks = breaks_of(term, "t", (("t", span),))
    return averages(lambda t: sample(term, {"t": t})[:, None], steps, breaks)


@lru_cache(maxsize=4096)
def breaks_of(term: Term, variable: str, named_ranges: NamedRanges) -> Array:
    """Where to cut one variable, so that no narrow feature is missed at samples of the others."""
    ranges = dict(named_ranges)
    span = ranges[variable]
    if variable in term.knots:
        return np.union1d(span, np.clip(term.knots[variable], *span))
    others = sorted(term.variables - {variable})
    count = _SAMPLES_OF_ONE_OTHER if len(others) == 1 else _SAMPLES_OF_TWO_OTHERS
    grids = np.meshgrid(*(np.linspace(*ranges[name], count) for name in others))
    samples = {name: grid.ravel() for name, grid in zip(others, grids, strict=True)}
    return find_breaks(lambda x: sample(term, {**samples, variable: x[:, None]}), *span)
