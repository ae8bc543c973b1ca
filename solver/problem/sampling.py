"""Means of a field over cells and over intervals of time, and its moments in μ."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import LEGENDRE, Array, Basis, Range
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import (
    averages,
    cut_at,
    find_breaks,
    gauss,
    refine,
    rule,
    summed,
)
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.fields import Field, Needed, sample
from kershaw.solver.problem.formula import Term
from kershaw.solver.problem.tables import Table

T = TypeVar("T")


@dataclass(frozen=True)
class Angles:
    """The moments to take: of the orders 0 … `order` in a basis, over a range of μ."""

    basis: Basis
    order: int
    span: Range = (-1.0, 1.0)
    sign: int = 1  # the polynomials are those of sign·μ

    def panels(self) -> Array:
        """Edges, close enough together for the basis polynomials."""
        return np.interp(-np.cos(np.linspace(0, np.pi, max(self.order, 4) + 1)), (-1, 1), self.span)

    def at(self, mu: Array) -> Array:
        """The polynomials, on a new last axis."""
        return self.basis.at(self.sign * mu, self.order)


class Mapped(Angles):
    """The polynomials take the range of μ as their [−1, 1]."""

    def at(self, mu: Array) -> Array:
        """The polynomials of x, on a new last axis."""
        low, high = self.span
        return self.basis.at((mu - (low + high) / 2) / ((high - low) / 2), self.order)


def angles_of(space: Space) -> tuple[Angles, ...]:
    """The moments of a space."""
    return tuple(Mapped(space.basis, space.order, span) for span in space.intervals)


class Product(NamedTuple):
    """A sampled field as pulse[time] × amplitude[time, cell, j] × shape[time, cell, j, moment].

    j counts the Legendre polynomials of the cell. An axis of length one stands for all, and at most
    one of the two has more than one j. The shape of an isotropic field is None.
    """

    pulse: Array
    amplitude: Array
    shape: Array | None


class Sampler:
    """A field on given ranges of its variables. `axis` is the one that intervals divide."""

    def __init__(
        self, field: Field, axis: str, angles: Angles | tuple[Angles, ...] = (), **ranges: Range
    ) -> None:
        self.axis, self.angles = axis, (angles,) if isinstance(angles, Angles) else angles
        if "t" not in ranges or ranges["t"][1] == np.inf:
            field = field.without("t")
        optional = [name for name in ("t", "mu") if name in field.whole.variables]
        self._fields = [field]  # with ever more arguments, until the callable has what it needs
        if callable(field.given) and optional and "mu_in" not in field.arguments:
            tries = [optional, *([name] for name in optional[: 2 * (len(optional) > 1)])]
            self._fields[:0] = [field.without(*names) for names in tries]
        if ends := [mu for each in self.angles for mu in each.span]:
            ranges["mu"] = min(ends), max(ends)
        self._ranges = tuple(ranges.items())
        self._kept: dict[Term, Array] = {}
        self._as_a_whole = False  # whether its factors could not always be sampled apart

    @property
    def variables(self) -> frozenset[str]:
        """Those that the field has needed so far."""
        return self._fields[0].whole.variables

    @property
    def isotropic(self) -> bool:
        """Whether the field is the same for all μ."""
        return "mu" not in self.variables

    def means(self, low: Array, high: Array) -> Array:
        """[interval, moment], where an axis of length one stands for all.

        An isotropic field gives its value alone.
        """
        spans = np.column_stack([low, high, low, high])

        def take(terms: list[Term]) -> Array:
            result = np.ones((1, 1))
            for term in terms:
                result = result * self._average(term, self.axis, spans, 0)[:, 0]
            return result

        return self._attempt(take)

    def moments(self, low: Array, high: Array) -> Array:
        """`means`, with all moments for an isotropic field too."""
        means = self.means(low, high)
        return means * unit_moments(self.angles) if self.isotropic else means

    def at(self, points: Array) -> Array:
        """The moments [point, moment] at points of the axis."""
        return self._at(self._fields[-1].whole, {self.axis: points}, angular=True)

    def fit(self) -> Piecewise:
        """A field of the axis alone as polynomials, on pieces so narrow that they are exact."""

        def take(_terms: list[Term]) -> Piecewise:
            term = self._fields[0].whole
            if term.variables - {self.axis}:
                raise Needed
            if not term.variables:
                edges = np.array(dict(self._ranges)[self.axis])
                return Piecewise(edges, np.full((1, 1, 1), self._fields[0].value))

            def at(x: Array) -> Array:
                return self._at(term, {self.axis: x}, False)

            edges = _breaks(term, self.axis, self._ranges)
            if not isinstance(self._fields[0].given, Table):  # which is linear between those
                panels = list(refine(at, edges[:-1], edges[1:]))
                middles = [
                    x.nodes[:, 4] for x in panels
                ]  # values need narrower ones than integrals
                edges = np.unique(np.concatenate([edges, *middles, *(x.starts for x in panels)]))
            x = rule(edges[:-1], edges[1:])[0]
            return Piecewise(edges, at(x.ravel()).reshape(*x.shape, 1))

        return self._attempt(take)

    def project(self, spans: Array, degree: int, times: Array | None = None) -> Product:
        """The means of the field times P_j, in parts of cells and between these times.

        `spans` is as for `averages`, and all calls must give the same.
        """

        def take(terms: list[Term]) -> Product:
            pulse, amplitude, shape = np.ones(1), np.ones((1, 1, 1)), None
            for term in terms:
                factor = self._factor(term, spans, degree, times)
                if "mu" in term.variables:
                    shape = factor
                elif term.variables == {"t"}:
                    pulse = factor.ravel()
                else:
                    amplitude = amplitude * factor[..., 0]
            if degree and self.axis not in self.variables:
                amplitude = amplitude * legendre_means(spans, degree)
            return Product(pulse, amplitude, shape)

        return self._attempt(take)

    def pulse(self, times: Array) -> Array | None:
        """That of `project`, if nothing else in the field depends on t."""
        terms = [term for term in self._fields[0].groups if "t" in term.variables]
        if len(terms) == 1 and terms[0].variables == {"t"} and not self._as_a_whole:
            with suppress(ProblemError):
                return self._factor(terms[0], times[:0], 0, times).ravel()
        return None

    def _attempt(self, take: Callable[[list[Term]], T]) -> T:
        try:
            return take(self._fields[0].groups)
        except Needed:
            if len(self._fields) == 1:
                raise
            del self._fields[0]
            return self._attempt(take)
        except ProblemError:  # a factor may be negative or huge though the product is not
            self._as_a_whole = True
            return take([self._fields[0].whole])

    def _factor(self, term: Term, spans: Array, degree: int, times: Array | None) -> Array:
        """[time, cell, j, moment]."""
        if "t" not in term.variables:
            if term not in self._kept:
                self._kept[term] = self._average(term, self.axis, spans, degree)[None]
            return self._kept[term]
        assert times is not None
        if self.axis in term.variables:
            return self._moving(term, spans, degree, times)
        if term.variables == {"t"}:
            return _pulse(term, dict(self._ranges)["t"], times.tobytes())[:, None]
        steps = np.column_stack([times[:-1], times[1:]] * 2)
        return self._average(term, "t", steps, 0)[:, None]

    def _average(self, term: Term, axis: str, spans: Array, degree: int) -> Array:
        def at(x: Array) -> Array:
            return self._at(term, {axis: x}, "mu" in term.variables)

        if axis not in term.variables:
            return at(np.zeros(1))[None]
        breaks = _breaks(term, axis, self._ranges)
        return np.asarray(in_chunks(lambda x: averages(at, x, breaks, degree), spans, 2048))

    def _moving(self, term: Term, spans: Array, degree: int, times: Array) -> Array:
        """A term in both t and z takes fixed Gauss rules, on panels cut at its narrow features."""
        breaks = _breaks(term, self.axis, self._ranges)
        finer = np.interp(np.arange(8 * len(breaks)) / 8, np.arange(len(breaks)), breaks)
        owner, low, high = cut_at(spans[:, 0], spans[:, 1], np.unique(finer))
        (x, weights), (start, end, left, right) = gauss(max(degree + 1, 3)), spans[owner].T
        z = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        polynomials = LEGENDRE.at(2 * (z - left[:, None]) / (right - left)[:, None] - 1, degree)
        tests = polynomials * (weights / 2 * ((high - low) / (end - start))[:, None])[..., None]
        step, early, late = cut_at(times[:-1], times[1:], _breaks(term, "t", self._ranges))
        t = early[:, None] + (late - early)[:, None] * (gauss(2)[0] + 1) / 2
        values = self._at(term, {self.axis: z[..., None, None], "t": t}, "mu" in term.variables)
        shares = ((late - early) / np.diff(times)[step] / 2)[:, None]
        in_time = (values[..., 0, :] + values[..., 1, :]) * shares  # [panel, point, time, moment]
        moments = tests.swapaxes(1, 2) @ in_time.reshape(*z.shape, -1)
        moments = summed(moments, owner).reshape(len(spans), degree + 1, len(step), -1)
        return summed(moments.transpose(2, 0, 1, 3), step)

    def _at(self, term: Term, points: dict[str, Array], angular: bool) -> Array:
        """[..., moment] at the broadcast points."""
        if not angular:
            return sample(term, points)[..., None]
        flat = np.stack(np.broadcast_arrays(*points.values()), axis=-1)

        def take(run: Array) -> Array:
            values = dict(zip(points, run.T, strict=True))
            return np.hstack([self._angular(term, values, each) for each in self.angles])

        moments = in_chunks(take, flat.reshape(-1, len(points)), 256)
        return np.asarray(moments).reshape(*flat.shape[:-1], -1)

    def _angular(self, term: Term, values: dict[str, Any], angles: Angles) -> Array:
        cuts = np.clip(_breaks(term, "mu", self._ranges), *angles.span)
        edges = np.union1d(angles.panels(), cuts)
        parts = refine(
            lambda mu: sample(term, {**values, "mu": mu[:, None]}), edges[:-1], edges[1:]
        )
        return np.asarray(
            sum(np.tensordot(w, angles.at(mu), ((0, 1), (0, 1))) for *_, mu, w in parts)
        )


def legendre_means(spans: Array, degree: int) -> Array:
    """The mean of each P_j of a cell over a part of it, as [part, j]."""
    means = np.zeros((len(spans), degree + 1))
    means[:, 0] = 1.0
    partial = np.flatnonzero((spans[:, :2] != spans[:, 2:]).any(axis=1))
    if degree and len(partial):
        (x, weights), (low, high, start, end) = gauss(degree // 2 + 1), spans[partial].T[..., None]
        xi = 2 * (low - start + (high - low) * (x + 1) / 2) / (end - start) - 1
        means[partial, 1:] = (weights / 2 @ LEGENDRE.at(xi, degree))[:, 1:]
    return means


@lru_cache(maxsize=64)
def unit_moments(all_angles: tuple[Angles, ...]) -> Array:
    """The moments of ψ = 1."""

    def one(angles: Angles) -> Array:
        low, high = angles.span
        if angles.span == (-1, 1) or isinstance(angles, Mapped):
            return (high - low) * angles.basis.isotropic(angles.order)
        nodes, weights = np.polynomial.legendre.leggauss(angles.order // 2 + 1)
        return np.asarray(
            (high - low) / 2 * weights @ angles.at(low + (high - low) * (nodes + 1) / 2)
        )

    return np.concatenate([one(angles) for angles in all_angles])


@lru_cache(maxsize=64)
def _pulse(term: Term, span: Range, times: bytes) -> Array:
    """The means of a function of t between these times. All tiles of a round ask for the same."""
    ends = np.frombuffer(times)
    steps, breaks = np.column_stack([ends[:-1], ends[1:]] * 2), _breaks(term, "t", (("t", span),))
    return averages(lambda t: sample(term, {"t": t})[:, None], steps, breaks)


@lru_cache(maxsize=4096)
def _breaks(term: Term, variable: str, ranges: tuple[tuple[str, Range], ...]) -> Array:
    """Where to cut one variable, so that no narrow feature is missed at samples of the others."""
    spans, others = dict(ranges), sorted(term.variables - {variable})
    if variable in term.knots:
        return np.union1d(spans[variable], np.clip(term.knots[variable], *spans[variable]))
    count = 33 if len(others) == 1 else 7
    grids = np.meshgrid(*(np.linspace(*spans[name], count) for name in others))
    points = {name: grid.ravel() for name, grid in zip(others, grids, strict=True)}
    return find_breaks(lambda x: sample(term, {**points, variable: x[:, None]}), *spans[variable])
