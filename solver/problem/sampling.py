"""Means of a field over cells or time steps, and its moments in μ."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Basis
from kershaw.solver.moments.quadrature import averages, find_breaks, refine
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.fields import Field, Needed, sample
from kershaw.solver.problem.formula import Term

Range = tuple[float, float]


@dataclass(frozen=True)
class Angles:
    """The moments to take: of the orders 0 … `order` in a basis, over a range of μ."""

    basis: Basis
    order: int
    span: Range = (-1.0, 1.0)

    def panels(self) -> Array:
        """Edges, close enough together for the basis polynomials."""
        return np.interp(-np.cos(np.linspace(0, np.pi, max(self.order, 4) + 1)), (-1, 1), self.span)


class Sampler:
    """A field on given ranges of its variables. `axis` is the one that intervals divide."""

    def __init__(
        self, field: Field, axis: str, angles: Angles | None = None, **ranges: Range
    ) -> None:
        self.axis, self.angles = axis, angles
        if "t" not in ranges or ranges["t"][1] == np.inf:
            field = field.without("t")
        optional = [name for name in ("t", "mu") if name in field.whole.variables]
        self._fields = [field]  # with ever more arguments, until the callable has what it needs
        if callable(field.given) and optional and "mu_in" not in field.arguments:
            tries = [optional, *([name] for name in optional[: 2 * (len(optional) > 1)])]
            self._fields[:0] = [field.without(*names) for names in tries]
        self._ranges = tuple({**ranges, **({"mu": angles.span} if angles else {})}.items())
        self._kept: dict[Term, Array] = {}

    @property
    def field(self) -> Field:
        """The field, without the arguments that it has not needed so far."""
        return self._fields[0]

    @property
    def isotropic(self) -> bool:
        """Whether the field is the same for all μ."""
        return "mu" not in self.field.whole.variables

    def means(self, low: Array, high: Array, during: Range | None = None) -> Array:
        """[interval, moment], where an axis of length one stands for all.

        An isotropic field gives its value alone. If the intervals are cells, `during` is a time
        step, and all calls must give the same cells.
        """
        try:
            result = np.ones((1, 1))
            for term in self.field.groups:
                result = result * self._mean(term, low, high, during)
            return result
        except Needed:
            if len(self._fields) == 1:
                raise
            del self._fields[0]
            return self.means(low, high, during)
        except ProblemError:  # a factor may be negative or huge though the product is not
            return self._mean(self.field.whole, low, high, during)

    def moments(self, low: Array, high: Array, during: Range | None = None) -> Array:
        """`means`, with all moments for an isotropic field too."""
        assert self.angles
        means = self.means(low, high, during)
        return means * _unit_moments(self.angles) if self.isotropic else means

    def at(self, points: Array) -> Array:
        """The moments [point, moment] at points of the axis."""
        return self._at(self.field.whole, self.axis, points, {}, angular=True)

    def _mean(self, term: Term, low: Array, high: Array, during: Range | None) -> Array:
        if during is None:
            return self._average(term, self.axis, low, high, {})
        if term.variables == {"t"}:
            return self._average(term, "t", np.array(during[:1]), np.array(during[1:]), {})
        if "t" in term.variables:
            times, weights = _in_time(during, _breaks(term, "t", self._ranges)[1:-1])
            means = (self._average(term, self.axis, low, high, {"t": t}) for t in times)
            return np.asarray(sum(w * mean for w, mean in zip(weights, means, strict=True)))
        if term not in self._kept:
            self._kept[term] = self._average(term, self.axis, low, high, {})
        return self._kept[term]

    def _average(
        self, term: Term, axis: str, low: Array, high: Array, fixed: dict[str, float]
    ) -> Array:
        def at(x: Array) -> Array:
            return self._at(term, axis, x, fixed, "mu" in term.variables)

        if axis not in term.variables:
            return at(np.zeros(1))
        breaks = _breaks(term, axis, self._ranges)
        return np.asarray(
            in_chunks(lambda x: averages(at, x[:, 0], x[:, 1], breaks), np.c_[low, high], 2048)
        )

    def _at(self, term: Term, axis: str, x: Array, fixed: dict[str, float], angular: bool) -> Array:
        if not angular:
            return sample(term, {axis: x, **fixed})[:, None]
        return np.asarray(in_chunks(lambda run: self._angular(term, {axis: run, **fixed}), x, 256))

    def _angular(self, term: Term, values: dict[str, Any]) -> Array:
        assert self.angles
        basis, order = self.angles.basis, self.angles.order
        edges = np.union1d(self.angles.panels(), _breaks(term, "mu", self._ranges))
        parts = refine(
            lambda mu: sample(term, {**values, "mu": mu[:, None]}), edges[:-1], edges[1:]
        )
        return np.asarray(
            sum(np.tensordot(w, basis.at(mu, order), ((0, 1), (0, 1))) for _, mu, w in parts)
        )


def _in_time(during: Range, breaks: Array) -> tuple[Array, Array]:
    """Nodes and weights for the mean over a step: its middle, unless a narrow feature is near."""
    start, end = during
    if not (abs(breaks - (start + end) / 2) < 4 * (end - start)).any():
        return np.array([(start + end) / 2]), np.ones(1)
    edges = np.r_[start, breaks[(start < breaks) & (breaks < end)], end]
    (nodes, weights), half = np.polynomial.legendre.leggauss(4), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel() / (end - start)


@lru_cache(maxsize=64)
def _unit_moments(angles: Angles) -> Array:
    """The moments of ψ = 1."""
    if angles.span == (-1, 1):
        return 2 * angles.basis.isotropic(angles.order)
    nodes, weights = np.polynomial.legendre.leggauss(angles.order // 2 + 1)
    low, high = angles.span
    values = angles.basis.at(low + (high - low) * (nodes + 1) / 2, angles.order)
    return np.asarray((high - low) / 2 * weights @ values)


@lru_cache(maxsize=4096)
def _breaks(term: Term, variable: str, ranges: tuple[tuple[str, Range], ...]) -> Array:
    """Where to cut one variable, so that no narrow feature is missed at samples of the others."""
    spans, others = dict(ranges), sorted(term.variables - {variable})
    count = 33 if len(others) == 1 else 7
    grids = np.meshgrid(*(np.linspace(*spans[name], count) for name in others))
    points = {name: grid.ravel() for name, grid in zip(others, grids, strict=True)}
    return find_breaks(lambda x: sample(term, {**points, variable: x[:, None]}), *spans[variable])
