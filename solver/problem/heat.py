"""A heat capacity C(T) = de/dT, with the energy e(T) = ∫₀ᵀ C and its inverse T(e).

C is held as pieces on which both have a closed form: straight lines for a number or a table, and
powers of T for anything else. So the three functions agree to rounding, and need no iteration.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Indices, Range
from kershaw.solver.problem.fields import Field, sample
from kershaw.solver.problem.formula import TEMPERATURE, Term
from kershaw.solver.problem.tables import LARGEST, Table

_EPSILON = float(np.finfo(float).eps)
_SCANNED = 1e-40, 1e40  # the temperatures at which a formula is fitted: enough for any unit
_SCAN_POINTS = 2**19  # in equal ratios, so each is 0.035 % above the one before
_TOLERANCE = 1e-9  # of the fitted C, relative to its own value
_GROSS_ERROR = 1e-6  # the tolerance that still holds when many peaks use up the points
_NARROWEST = 1e-14  # the relative width of the piece that holds a jump
_LEAST_POINTS = 256  # of a fit, so that no power overflows within one piece
_MOST_POINTS = 2**20  # of a fit; only values as rough as noise need so many
_LEAST_SLOPE = 1e-10  # of ln e over ln T; below it, the rounding of e leaves T under six digits
_LEAST_POWER = 1e-3  # of e ∝ Tᵠ near T = 0; at zero, the integral of C diverges


class HeatCapacity(ABC):
    """C(T), e(T) and T(e), on arrays of any shape. A negative argument counts as zero.

    Beyond `valid`, the range of T in which it is known, C keeps the value of the nearer end.
    """

    valid: Range

    @abstractmethod
    def capacity(self, temperature: Array) -> Array:
        """The heat capacity C = de/dT per volume."""

    @abstractmethod
    def energy(self, temperature: Array) -> Array:
        """The energy e per volume, which is zero at T = 0."""

    @abstractmethod
    def temperature(self, energy: Array) -> Array:
        """The temperature at which the matter holds this energy per volume."""


def heat_capacity_of(field: Field, start: float) -> HeatCapacity:
    """The heat capacity that a field gives. A formula is followed from the temperature `start`."""
    if isinstance(field.given, Table):
        return _Lines(np.array(field.given.points), np.array(field.given.values))
    if not field.whole.variables:
        if not field.value:
            raise ProblemError("it must be above zero; leave it out for a layer that is not matter")
        return _Constant(field.value)
    fitted = _fitted if callable(field.given) else _fitted_once
    return fitted(field, start)


class _Constant(HeatCapacity):
    """A capacity that is the same at all temperatures."""

    valid = 0.0, np.inf

    def __init__(self, value: float) -> None:
        self._value = value

    def capacity(self, temperature: Array) -> Array:
        return np.full(np.shape(temperature), self._value)

    def energy(self, temperature: Array) -> Array:
        return np.maximum(temperature, 0.0) * self._value

    def temperature(self, energy: Array) -> Array:
        return np.maximum(energy, 0.0) / self._value


class _Lines(HeatCapacity):
    """A capacity that is linear between `points` [point], where it has `values` [point]."""

    def __init__(self, points: Array, values: Array) -> None:
        vanishes = (values == 0) & (points > 0)
        if vanishes.any():
            raise ProblemError(f"it must be above zero, but is 0 at T = {points[vanishes][0]:.6g}")
        self.valid = float(points[0]), float(points[-1])
        self._unit = values.max()  # of C, so that its square cannot overflow
        self._points = np.r_[0.0, points]
        self._values = np.r_[values[0], values] / self._unit
        widths = np.diff(self._points)
        self._slopes = np.r_[np.diff(self._values) / np.where(widths, widths, 1.0), 0.0]
        means = (self._values[:-1] + self._values[1:]) / 2
        self._energies = np.r_[0.0, np.cumsum(means * widths)]

    def capacity(self, temperature: Array) -> Array:
        return np.asarray(self._unit * np.interp(temperature, self._points, self._values))

    @np.errstate(all="ignore")
    def energy(self, temperature: Array) -> Array:
        temperature = np.maximum(temperature, 0.0)
        piece = _piece(self._points, temperature)
        rise = temperature - self._points[piece]
        mean = self._values[piece] + self._slopes[piece] * rise / 2
        return np.asarray(self._unit * (self._energies[piece] + mean * rise))

    @np.errstate(all="ignore")
    def temperature(self, energy: Array) -> Array:
        energy = np.maximum(energy, 0.0) / self._unit
        piece = _piece(self._energies, energy)
        gain = energy - self._energies[piece]
        first = self._values[piece]
        last = np.sqrt(abs(first**2 + 2 * self._slopes[piece] * gain))  # C there: d(C²) = 2C′ de
        rise = np.where(gain == 0, 0.0, 2 * gain / (first + last))
        return np.asarray(self._points[piece] + rise)


class _Powers(HeatCapacity):
    """A capacity that is a power of T between `points` [point], where it has `values` [point].

    From point i on, e = e_i + w ((T/T_i)ᵠ − 1), with the weight w = C_i T_i/q. One more piece leads
    down to T = 0. It continues the first power if `from_zero`, and else keeps C constant.
    """

    def __init__(self, points: Array, values: Array, from_zero: bool) -> None:
        widths = np.log1p(np.diff(points) / points[:-1])
        powers = 1 + np.log(values[1:] / values[:-1]) / widths
        powers[powers == 0] = _EPSILON  # for C ∝ 1/T, whose e is a logarithm
        if from_zero and powers[0] < _LEAST_POWER:
            raise ProblemError("it grows so fast towards T = 0 that its integral is infinite")
        self._powers = np.r_[powers[0] if from_zero else 1.0, powers, 1.0]
        self._points = np.r_[points[0], points]
        self._ends = np.r_[points, np.inf]
        self._values = np.r_[values[0], values]
        self._weights = self._values * self._points / self._powers
        gains = self._weights[1:-1] * np.expm1(powers * widths)
        self._energies = self._weights[0] + np.r_[0.0, 0.0, np.cumsum(gains)]

        is_flat = values * points < _LEAST_SLOPE * self._energies[1:]
        high = points[is_flat.argmax() - 1] if is_flat.any() else points[-1]
        self.valid = 0.0 if from_zero else float(points[0]), float(high)

    @np.errstate(all="ignore")
    def capacity(self, temperature: Array) -> Array:
        piece = _piece(self._points, temperature)
        ratio = np.maximum(temperature, 0.0) / self._points[piece]
        return np.asarray(self._values[piece] * ratio ** (self._powers[piece] - 1))

    @np.errstate(all="ignore")
    def energy(self, temperature: Array) -> Array:
        piece = _piece(self._points, temperature)
        ratio = np.maximum(temperature, 0.0) / self._points[piece]
        growth = np.expm1(self._powers[piece] * np.log(ratio))
        return np.asarray(self._energies[piece] + self._weights[piece] * growth)

    @np.errstate(all="ignore")
    def temperature(self, energy: Array) -> Array:
        piece = _piece(self._energies, energy)
        growth = (np.maximum(energy, 0.0) - self._energies[piece]) / self._weights[piece]
        ratio = np.exp(np.log1p(np.maximum(growth, -1.0)) / self._powers[piece])
        return np.asarray(np.minimum(self._points[piece] * ratio, self._ends[piece]))


def _piece(starts: Array, x: Array) -> Indices:
    """The last piece that starts at or below each x, or else the first."""
    return starts[1:].searchsorted(x, "right")


@np.errstate(all="ignore")
def _fitted(field: Field, start: float) -> _Powers:
    """Powers of T that follow a field for as far from `start` as its values are valid."""
    term = field.whole
    points = _scan(term, start)
    origin = min(int(points.searchsorted(start)), len(points) - 1)
    values = np.r_[_values_at(term, points[:origin]), _values_at(term, points[origin:])]
    least = np.minimum(values, values * points)  # of C and of C T, which is about the energy
    greatest = np.maximum(values, values * points)
    is_valid = (least > 1 / LARGEST) & (greatest < LARGEST)
    if start == 0:  # a high power underflows at first
        origin = int(np.argmin((values >= 0) & (least <= 1 / LARGEST)))
    invalid = np.flatnonzero(~is_valid)
    first = invalid[invalid <= origin].max(initial=-1) + 1
    end = invalid[invalid >= origin].min(initial=len(points))
    if end - first < 2:
        value = sample(term, {TEMPERATURE: points[origin]})  # which names most faults
        raise ProblemError(f"it must be above zero, but is {value:.6g} at T = {start:.6g}")

    underflows = first > 0 and values[first - 1] > 0 and least[first - 1] <= 1 / LARGEST
    from_zero = underflows or points[first] <= _SCANNED[0]
    points, values = _thinned(points[first:end], values[first:end])
    return _Powers(*_refined(term, points, values, max(start, points[0])), from_zero)


_fitted_once = lru_cache(maxsize=16)(_fitted)  # since many layers may share a formula


def _scan(term: Term, start: float) -> Array:
    """The ascending temperatures at which a term is first sampled.

    A narrow peak lies at one of a formula's own numbers, so both sides of each are among them.
    """
    numbers = [part.evaluate({}) for part in term.parts() if not part.variables]
    beside = np.outer(numbers, [1 - _NARROWEST, 1 + _NARROWEST]).ravel()
    knots = term.knots.get(TEMPERATURE, _SCANNED)
    points = np.r_[np.geomspace(*_SCANNED, _SCAN_POINTS), beside, knots, start]
    within = np.clip(points[np.isfinite(points)], knots[0], knots[-1])
    return np.unique(np.clip(within, *_SCANNED))


def _values_at(term: Term, points: Array) -> Array:
    """A term's values at ascending temperatures [point], with NaN where a callable fails."""
    try:
        return np.array(term.evaluate({TEMPERATURE: points}), dtype=float)
    except ProblemError:
        ends = points[:1], points[-1:]
        if len(points) < 2 or all(np.isnan(_values_at(term, end)) for end in ends):
            return np.full(len(points), np.nan)
        return np.concatenate([_values_at(term, half) for half in np.array_split(points, 2)])


def _thinned(points: Array, values: Array) -> tuple[Array, Array]:
    """Few of the points, with their values, between which powers of T meet all the others."""
    x = np.log(points)
    y = np.log(values)
    kept = np.unique(np.linspace(0, len(x) - 1, _LEAST_POINTS).astype(int))
    while True:
        errors = abs(np.interp(x, x[kept], y[kept]) - y)
        errors[kept] = 0.0
        misses = np.maximum.reduceat(errors, kept[:-1]) > _TOLERANCE
        if not misses.any():
            return points[kept], values[kept]
        middles = (kept[:-1] + kept[1:]) // 2
        kept = np.sort(np.r_[kept, middles[misses]])


def _refined(term: Term, points: Array, values: Array, start: float) -> tuple[Array, Array]:
    """More points and values, from halving each piece until its power meets the term's middle."""
    left = np.arange(len(points) - 1)  # the ends of the pieces in doubt, as indices of points
    right = left + 1
    while len(left):
        middles = np.sqrt(points[left] * points[right])
        found = _values_at(term, middles)
        errors = abs(np.log(found / np.sqrt(values[left]) / np.sqrt(values[right])))
        widths = np.log(points[right] / points[left])
        rounding = _EPSILON * abs(np.log(values[right] / values[left])) / widths  # from that of T
        misses = np.isfinite(errors) & (errors > _TOLERANCE + rounding)
        rough = np.flatnonzero(misses & (widths > _NARROWEST))
        # Noise never gets smooth. So each round takes only a part of the room that is left, for the
        # pieces nearest to the start, and as much again for the nearest gross errors.
        room = (_MOST_POINTS - len(points)) // 8
        rough = rough[np.argsort(abs(np.log(middles[rough] / start)))]
        farther = rough[room:]
        rough = np.r_[rough[:room], farther[errors[farther] > _GROSS_ERROR][:room]]
        new = len(points) + np.arange(len(rough))
        left, right = np.r_[left[rough], new], np.r_[new, right[rough]]
        points, values = np.r_[points, middles[rough]], np.r_[values, found[rough]]
    order = np.argsort(points)
    return points[order], values[order]
