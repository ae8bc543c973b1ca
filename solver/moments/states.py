"""Moments as users give them: checked once, and split into a density and normalised moments.

Realizability is tested by the Schur recursion on Chebyshev moments. They are strictly inside the
realizable set if each of its reflection coefficients r_1 … r_N lies in (−1, 1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kershaw.errors import MomentError, NotRealizableError
from kershaw.generated import looped
from kershaw.solver.moments.basis import (
    CHEBYSHEV,
    MAX_ORDER,
    Array,
    Basis,
    Indices,
    Mask,
    basis_named,
    conversion,
    rebased,
)
from kershaw.solver.pointwise.evaluation import Entries, Numbers, Outcome, Pointwise
from kershaw.solver.pointwise.floats import for_floats

PerState: TypeAlias = Any  # an array with the leading shape of the moments, or a scalar for one
PerRow: TypeAlias = Any  # an array whose first axis runs over rows of states, or a tuple of such

_CHUNK = 8192  # states at a time, so that NumPy's temporaries stay in the cache
_NO_VIOLATION = -1
_DOUBLE_EPSILON = float(np.finfo(float).eps)
# The error allowed to each moment, in units of the last place: for the few operations that made
# the input, and for the longer sums of our conversion and recursion.
INPUT_ULPS = 4
_OWN_ULPS = 32
# No normalised moment exceeds one in size. One that does so by more than this is not rounding.
_UNIT_BOUND_TOLERANCE = 1e-9
# The isotropic fractions that are tried on a state that rounding has pushed over the boundary.
# They start at rounding, and reach 1e-9 for doubles and 0.07 for coarser types.
ROUNDING_BLENDS = 1e-15 * 4.0 ** np.arange(24)
_BLENDS_FOR_DOUBLES = 11
# Up to this order, the recursion has too few stages to amplify rounding.
_HIGHEST_BENIGN_ORDER = 2


def in_chunks(function: Callable[[Array], PerRow], states: Array, size: int = _CHUNK) -> PerRow:
    """Apply a function to `size` rows at a time, and join its results along their first axis."""
    starts = range(0, max(len(states), 1), size)  # no rows still make one call, for the shape
    results = [function(states[start : start + size]) for start in starts]
    if isinstance(results[0], tuple):
        return tuple(np.concatenate(each) for each in zip(*results, strict=True))
    return np.concatenate(results)


def entry(index: Sequence[int | np.intp] | Indices, name: str = "u") -> str:
    """How a message names an entry of the user's array, such as "u[2, 0]"."""
    if not len(index):
        return name
    return f"{name}[{', '.join(map(str, index))}]"


def first_index(mask: Mask | np.bool_) -> tuple[int, ...]:
    """The index of the first true entry of a mask, which must have one."""
    return tuple(int(i) for i in np.argwhere(mask)[0])


def as_numbers(u: ArrayLike, order: int | None = None) -> Numbers:
    """The user's moments as an array [..., N + 1] of their `precision`, and of `order` if given.

    Only their type and their shape are checked, which takes no pass over them.
    """
    try:
        given = np.asarray(u)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(u):
            raise TypeError(f"got masked entries or the type {given.dtype}")
        array = given.astype(precision(given), copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise MomentError(f"moments must form an array of real numbers: {error}") from None
    if order is not None and array.shape[-1:] != (order + 1,):
        raise MomentError(
            f"order {order} needs {order + 1} moments on the last axis, "
            f"but the shape is {array.shape}"
        )
    if array.ndim == 0 or not 1 <= array.shape[-1] <= MAX_ORDER + 1:
        raise MomentError(
            f"the last axis must hold 1 to {MAX_ORDER + 1} moments, but the shape is {array.shape}"
        )
    return array


def as_array(u: ArrayLike, order: int | None = None) -> Array:
    """The user's moments as doubles [..., N + 1]. They must be finite, and of `order` if given."""
    array = as_numbers(u, order).astype(float, copy=False)
    if not np.isfinite(array).all():
        index = first_index(~np.isfinite(array))
        value = "NaN" if np.isnan(array[index]) else array[index]
        raise MomentError(f"{entry(index)} is {value}: moments must be finite")
    return array


def precision(u: ArrayLike) -> np.dtype[Any]:
    """The type whose rounding the moments carry: their own if it is coarser than a double."""
    given = np.asarray(u).dtype
    if given.kind == "f" and given.itemsize < np.dtype(float).itemsize:
        return given
    return np.dtype(float)


@lru_cache(maxsize=256)
def rounding(basis: Basis, order: int, epsilon: float) -> Array:
    """For each n ≤ order, how far rounding can move the Toeplitz matrix of c_0 … c_n.

    The density is one. The moments were given in `basis`, with the machine precision `epsilon`.
    The array is shared, and so it is read-only.
    """
    amplification = abs(conversion(basis, CHEBYSHEV, order)).sum(axis=1)
    from_arithmetic = _OWN_ULPS * _DOUBLE_EPSILON * (amplification + np.arange(order + 1) ** 2)
    from_input = INPUT_ULPS * epsilon * amplification
    slack: Array = np.cumsum(np.maximum(from_arithmetic, from_input))
    slack.flags.writeable = False
    return slack


def schur(c: Array, slack: float | Array = 0.0) -> tuple[looped.Values, Array]:
    """The Schur recursion on Chebyshev moments [..., N + 1], with `slack` added to c_0.

    Returns the reflection coefficients r_0 … r_N, and the radius [...] of the interval of
    realizable c_{N+1}, which is positive strictly inside the set.
    """
    by_order = np.array(np.moveaxis(c, -1, 0), order="C")
    by_order[0] += slack
    return schur_of(looped, by_order)


def schur_of(module: ModuleType, by_order: Array) -> tuple[looped.Values, Array]:
    """The reflection coefficients and the radius [...] from a module, for moments [N + 1, ...]."""
    with np.errstate(all="ignore"):  # far outside, the recursion may overflow
        if by_order[0].size == 1:  # plain numbers are twenty times as fast as arrays of one
            reflections, _, radius = for_floats(module).schur(list(by_order.ravel()))
        else:
            reflections, _, radius = module.schur(by_order)
    return reflections, np.broadcast_to(radius, by_order.shape[1:])


def inside(c: Array, slack: float | Array = 0.0) -> Mask:
    """Whether Chebyshev moments [..., N + 1], with `slack` added to c_0, are strictly inside."""
    loosened = np.array(c, dtype=float)
    loosened[..., 0] += slack
    return _inside_for_arrays(loosened.shape[-1]).accepts(loosened)


@cache
def _inside_for_arrays(moments: int) -> Pointwise:
    def has_positive_radius(module: ModuleType, c: Entries) -> Outcome:
        _, _, radius = module.schur(c)
        return radius > 0, []

    return Pointwise(has_positive_radius, looped, [moments], shape=(0,))


def _first_true(mask: Mask) -> Indices:
    """The first true column in each row of a mask, or −1 if it has none."""
    return np.where(mask.any(axis=1), mask.argmax(axis=1), _NO_VIOLATION)


def first_failing_stage(
    c: Array, slack: Array, recursion: Callable[[Array, Array], tuple[looped.Values, Array]] = schur
) -> Indices:
    """For Chebyshev moments [row, N + 1], the lowest n with |r_n| ≥ 1 beyond rounding, or −1.

    Stage n is allowed `slack[n]` on c_0, which grows with n. A row is first run with the least
    slack. Where a stage fails, the row is run again with that stage's own slack, until it passes
    or a stage fails that has had its due.
    """
    order = c.shape[1] - 1
    first = np.full(len(c), _NO_VIOLATION)
    pending = np.arange(len(c))
    slack_stage = np.zeros(len(c), int)  # the stage whose slack each pending row gets
    while len(pending) and order > 0:
        reflections, _ = recursion(c[pending], slack[slack_stage])
        r = np.reshape(reflections[1:], (order, -1))
        decidable = slack[1:, None] < 1  # otherwise, rounding is as large as the moment
        out_of_bounds = ~(abs(r) < 1) & decidable
        fails = out_of_bounds.any(axis=0)
        stage = out_of_bounds.argmax(axis=0) + 1
        confirmed = fails & (stage <= slack_stage)
        first[pending[confirmed]] = stage[confirmed]
        again = fails & ~confirmed
        pending = pending[again]
        slack_stage = stage[again]
    return first


@dataclass(frozen=True)
class States:
    """A user's moment vectors, as a flat batch."""

    shape: tuple[int, ...]  # the leading shape of the input
    basis: Basis
    given: Array  # [state, N + 1]
    density: Array  # [state]
    phi: Array  # [state, N + 1]: the moments at unit density; the vacuum's are isotropic
    epsilon: float  # the machine precision of the input's type

    @classmethod
    def of(cls, u: ArrayLike, basis: str | Basis, order: int | None = None) -> "States":
        """The states of moments [..., N + 1]. Their shape is checked, but not realizability."""
        array = as_array(u, order)
        basis = basis_named(basis)
        given = array.reshape(-1, array.shape[-1])
        density = given[:, 0]
        with np.errstate(all="ignore"):
            phi = given / density[:, None]
        phi[density == 0] = basis.isotropic(given.shape[1] - 1)
        return cls(
            shape=array.shape[:-1],
            basis=basis,
            given=given,
            density=density,
            phi=phi,
            epsilon=float(np.finfo(precision(u)).eps),
        )

    @property
    def order(self) -> int:
        """The order N of the highest moment."""
        return int(self.given.shape[1] - 1)

    @property
    def input_rounding(self) -> float:
        """The relative error that each given moment may carry."""
        return INPUT_ULPS * self.epsilon

    @property
    def scale(self) -> Array:
        """The densities [state, 1] at which the recursion takes the states. Here any will do."""
        return np.ones((len(self.phi), 1))

    def unflatten(self, values: NDArray[np.generic]) -> PerState:
        """Results [state, ...] in the input's leading shape. One number comes as a scalar."""
        return values.reshape((*self.shape, *values.shape[1:]))[()]

    def name(self, index: int) -> str:
        """How a message names one state, such as "u[3] = [1., 0.5]"."""
        values = np.array2string(self.given[index], threshold=8, separator=", ", max_line_width=999)
        return f"{entry(np.unravel_index(index, self.shape))} = {values}"

    def first_violations(self) -> Indices:
        """For each state, the lowest moment that is out of bounds beyond rounding, or −1."""
        slack = rounding(self.basis, self.order, self.epsilon)
        with np.errstate(all="ignore"):
            bounded = np.clip(self.phi, -2, 2)  # what is clipped stays outside, but is finite
            c = rebased(bounded, self.basis, CHEBYSHEV)
        suspects = np.flatnonzero(~in_chunks(lambda rows: inside(rows, slack[0]), c))

        by_recursion = first_failing_stage(c[suspects], slack)
        # Beyond order 35 or so, rounding leaves monomial moments only the bound |φ_n| ≤ 1.
        unit_bound = 1 + max(_UNIT_BOUND_TOLERANCE, self.input_rounding)
        by_size = _first_true(abs(self.phi[suspects]) > unit_bound)
        by_both = (by_recursion > 0) & (by_size > 0)
        first = np.full(len(self.phi), _NO_VIOLATION)
        first[suspects] = np.where(
            by_both, np.minimum(by_recursion, by_size), np.maximum(by_recursion, by_size)
        )

        vacuum = self.density == 0
        first[vacuum] = _first_true(self.given[vacuum] != 0)
        first[self.density < 0] = 0
        return first

    def require_density(self) -> "States":
        """These states. Raises `NotRealizableError` if one has a negative density."""
        negative = self.density < 0
        if negative.any():
            (index,) = first_index(negative)
            raise NotRealizableError(f"{self.name(index)} has a negative density")
        return self

    def require_realizable(self) -> "States":
        """These states. Raises `NotRealizableError` if one is outside the set beyond rounding."""
        first = self.require_density().first_violations()
        outside = first >= 0
        if outside.any():
            (index,) = first_index(outside)
            raise NotRealizableError(
                f"{self.name(index)} is not realizable: {self.basis.name} moment {first[index]} "
                "is outside the bounds that the lower moments set"
            )
        return self

    def chebyshev(self) -> Array:
        """The Chebyshev moments [state, N + 1] at unit density, as the recursion should see them.

        After a stage that rounding has pushed over the boundary, the recursion amplifies noise.
        So such states get the least fraction of the isotropic state, up to 1e-9, that avoids it.
        Input of less precision may need more.
        """
        c = np.array(rebased(self.phi, self.basis, CHEBYSHEV))
        if self.order <= _HIGHEST_BENIGN_ORDER:
            return c
        fractions = ROUNDING_BLENDS
        if self.epsilon <= _DOUBLE_EPSILON:
            fractions = fractions[:_BLENDS_FOR_DOUBLES]
        isotropic = CHEBYSHEV.isotropic(self.order)
        outside = np.flatnonzero(~in_chunks(inside, c))
        for fraction in fractions:
            if not len(outside):
                break
            blend = c[outside] + fraction * (isotropic - c[outside])
            now_inside = in_chunks(inside, blend)
            c[outside[now_inside]] = blend[now_inside]
            outside = outside[~now_inside]
        return c
