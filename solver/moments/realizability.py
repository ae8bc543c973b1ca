"""The paper's realizability theory as functions: the test, the bounds and atomic distributions.

Each function takes moments of any leading shape, with u_0 … u_N on the last axis. Those that take
`statistics` ask for 0 ≤ ψ ≤ 1 if it is "fermi-dirac", and otherwise for ψ ≥ 0.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError
from kershaw.generated import looped
from kershaw.solver.moments import formulas
from kershaw.solver.moments.basis import (
    CHEBYSHEV,
    Array,
    Basis,
    Mask,
    basis_named,
    last_moment,
    rebased,
)
from kershaw.solver.moments.sets import NON_NEGATIVE, RealizableSet, set_of
from kershaw.solver.moments.states import (
    PerState,
    States,
    as_array,
    as_numbers,
    in_chunks,
    precision,
    rounding,
    schur,
)

# The reflection coefficient r_{N+1} that puts moment N + 1 at f_low, midway, or at f_up.
_AT_LOWER_BOUND = -1.0
_MIDWAY = 0.0
_AT_UPPER_BOUND = 1.0
# Realizable moments of unit density lie in [−1, 1], so none is further from the isotropic one.
_GREATEST_ANISOTROPY = 2
# The Toeplitz matrices of one chunk of states have about so many entries (8 MiB).
_TOEPLITZ_ENTRIES = 2**20
# A Gauss rule gives back the moments to this accuracy, times the square of their number.
_GAUSS_RULE_ROUNDING = 1e-14
# Random atoms are drawn from [−this, this] and clipped, so that one in six lies at μ = ±1.
_RANDOM_ATOM_RANGE = 1.2
# The most by which `convert` moves a moment, at unit density. A state that needs more has lost its
# highest moments to rounding, and a blend would spoil the lower ones too.
_GREATEST_REPAIR = 1e-2


def is_realizable(
    u: ArrayLike, basis: str | Basis = "monomial", *, statistics: str = "maxwell-boltzmann"
) -> PerState:
    """Tell whether some distribution ψ ≥ 0 on [−1, 1] has these moments.

    The boundary of the realizable set counts as realizable, up to the rounding of the input's type,
    such as float32.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments u_0 … u_N of one state, or of an array of states.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments.
    statistics : {"maxwell-boltzmann", "bose-einstein", "fermi-dirac"}
        The first two ask only for ψ ≥ 0. The last also asks for ψ ≤ 1.

    Returns
    -------
    bool or ndarray of bool, shape (...)
        The answer for each state.

    Raises
    ------
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    >>> print(kershaw.is_realizable([[1, 0, 0.3, 0], [1, 1, 1, 1.5]]))
    [ True False]
    >>> print(kershaw.is_realizable([[1, 0.5], [1, 0.6]], statistics="fermi-dirac"))
    [ True False]
    """
    realizable_set = set_of(statistics)
    given = as_numbers(u)
    basis = basis_named(basis)
    order = given.shape[-1] - 1
    slack = 0.0  # on c_0, where it loosens the bound ψ ≥ 0 alone
    if realizable_set is NON_NEGATIVE:
        slack = float(rounding(basis, order, float(np.finfo(given.dtype).eps))[0])
    module = realizable_set.recursion
    formula = formulas.for_arrays(
        formulas.realizable, module, realizable_set, basis, order, shape=(0,), slack=slack
    )
    answer = formula(partial(_has_no_violation, realizable_set, basis), given, finish=_all_true)
    return answer if given.ndim > 1 else bool(answer)


def _all_true(rows: Array) -> Mask:
    return np.ones(len(rows), bool)


def _has_no_violation(realizable_set: RealizableSet, basis: Basis, u: ArrayLike) -> PerState:
    """`is_realizable` for any states."""
    states = realizable_set.states.of(u, basis)
    return states.unflatten(states.first_violations() < 0)


def bounds(
    u: ArrayLike, basis: str | Basis = "monomial", *, statistics: str = "maxwell-boltzmann"
) -> tuple[PerState, PerState]:
    """Give the least and the greatest value that the next moment can have.

    A closure is realizable if its u_{N+1} lies between the two. They meet on the boundary of the
    realizable set, where only one ψ has the moments.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments u_0 … u_N of one state, or of an array of states.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments, and of the result.
    statistics : {"maxwell-boltzmann", "bose-einstein", "fermi-dirac"}
        The first two ask only for ψ ≥ 0. The last also asks for ψ ≤ 1.

    Returns
    -------
    f_low : float or ndarray, shape (...)
        The least u_{N+1} of any distribution with these moments.
    f_up : float or ndarray, shape (...)
        The greatest.

    Raises
    ------
    NotRealizableError
        If a state is outside the realizable set by more than rounding.
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    At unit density, u_1² ≤ u_2 ≤ 1.

    >>> f_low, f_up = kershaw.bounds([1.0, 0.5])
    >>> print(f"{f_low:.2f} {f_up:.2f}")
    0.25 1.00
    """
    realizable_set = set_of(statistics)
    given = as_numbers(u)
    basis = basis_named(basis)
    order = given.shape[-1] - 1
    module = realizable_set.recursion
    formula = formulas.for_arrays(formulas.bounds, module, realizable_set, basis, order, shape=(2,))
    both = formula(partial(_general_bounds, realizable_set, basis), given)
    return both[..., 0].copy()[()], both[..., 1].copy()[()]


def _general_bounds(realizable_set: RealizableSet, basis: Basis, u: ArrayLike) -> PerState:
    """The bounds of any states, as [..., 2]."""
    states = realizable_set.states.of(u, basis).require_realizable()
    scale = states.scale

    def as_given(chebyshev_bound: Array) -> Array:
        clipped = np.clip(chebyshev_bound / scale[:, 0], -1, 1)
        normalised = last_moment(states.phi, clipped, states.basis, CHEBYSHEV)
        return states.density * normalised

    low, up = in_chunks(
        lambda c: realizable_set.recursion.chebyshev_bounds(c.T), scale * states.chebyshev()
    )
    return states.unflatten(np.column_stack([as_given(low), as_given(up)]))


def project(
    u: ArrayLike, basis: str | Basis = "monomial", *, statistics: str = "maxwell-boltzmann"
) -> PerState:
    """Repair moments that have left the realizable set, and keep their density.

    Each state gets the least blend with the isotropic state that makes it realizable in double
    precision, whatever the type of the input. A realizable state comes back unchanged.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments u_0 … u_N of one state, or of an array of states.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments, and of the result.
    statistics : {"maxwell-boltzmann", "bose-einstein", "fermi-dirac"}
        The first two ask only for ψ ≥ 0. The last also asks for ψ ≤ 1.

    Returns
    -------
    ndarray, shape (..., N + 1)
        The realizable moments.

    Raises
    ------
    NotRealizableError
        If a density is negative, or for fermions above 2.
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    >>> print(kershaw.project([1.0, 1.2]).round(6))
    [1. 1.]
    >>> print(kershaw.project([1.0, 0.6], statistics="fermi-dirac").round(6))
    [1.  0.5]
    """
    realizable_set = set_of(statistics)
    # The result is in double precision, so the rounding of a coarser type excuses nothing.
    states = realizable_set.states.of(as_array(u), basis).require_density()
    outside = states.first_violations() >= 0
    isotropic = states.basis.isotropic(states.order)

    # Huge moments are first scaled down along the same line, so that nothing overflows.
    anisotropy = np.nan_to_num(states.phi[outside]) - isotropic
    largest = abs(anisotropy).max(axis=1, keepdims=True)
    anisotropy /= np.maximum(largest / _GREATEST_ANISOTROPY, 1)

    phi = CHEBYSHEV.isotropic(states.order) + rebased(anisotropy, states.basis, CHEBYSHEV)
    kept = in_chunks(
        lambda c: realizable_set.fraction_inside(c, c[:, 0]),
        states.scale[outside] * phi,
        _TOEPLITZ_ENTRIES // (states.order + 1) ** 2,
    )
    result = states.given.copy()
    result[outside] = states.density[outside, None] * (isotropic + kept[:, None] * anisotropy)
    return states.unflatten(result)


def convert(u: ArrayLike, source: str, target: str) -> Array:
    """Convert moments from one basis of polynomials to another.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments. They need not be realizable.
    source, target : {"monomial", "chebyshev", "legendre"}
        The basis of ``u``, and that of the result.

    Returns
    -------
    ndarray, shape (..., N + 1)
        The converted moments, in double precision.

    Raises
    ------
    MomentError
        If the moments are malformed, or a basis is unknown.

    Notes
    -----
    A state that was realizable only up to the rounding of float32, such as a beam, gets the blend
    of ``project``, so that it stays realizable. Conversion from monomials amplifies rounding by up
    to 2.4 for each order, and that blend grows with it. It is left out if it would move a moment by
    more than 1 % of the density. Input in double precision is never blended.

    Examples
    --------
    >>> print(kershaw.convert([1.0, 0.5, 0.4], "monomial", "legendre").round(4))
    [1.  0.5 0.1]
    """
    converted = np.array(rebased(as_array(u), basis_named(source), basis_named(target)))
    if precision(u) == converted.dtype:
        return converted
    lost = np.logical_and(
        is_realizable(u, source), np.logical_not(is_realizable(converted, target))
    )
    if lost.any():
        outside = converted[lost]  # [state, N + 1]
        repaired = project(outside, target)
        change = abs(repaired - outside).max(axis=1, keepdims=True)
        converted[lost] = np.where(change <= _GREATEST_REPAIR * outside[:, :1], repaired, outside)
    return converted


def lower_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """Give the distribution with these moments whose next moment is the least, f_low.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments u_0 … u_N of one state, or of an array of states.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments.

    Returns
    -------
    atoms : ndarray, shape (..., N // 2 + 1)
        The cosines μ of the δ functions of which it consists.
    weights : ndarray, shape (..., N // 2 + 1)
        Their weights.

    Raises
    ------
    NotRealizableError
        If a state is outside the realizable set by more than rounding.
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    >>> atoms, weights = kershaw.lower_distribution([1.0, 0.5])
    >>> print(atoms.round(4), weights.round(4))
    [0.5] [1.]
    """
    states = States.of(u, basis).require_realizable()
    rule = _gauss_rules(states, _AT_LOWER_BOUND)
    return rule(states.order // 2 + 1)


def upper_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """Give the distribution with these moments whose next moment is the greatest, f_up.

    Parameters
    ----------
    u : array_like, shape (..., N + 1)
        The moments u_0 … u_N of one state, or of an array of states.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments.

    Returns
    -------
    atoms : ndarray, shape (..., (N + 1) // 2 + 1)
        The cosines μ of the δ functions of which it consists.
    weights : ndarray, shape (..., (N + 1) // 2 + 1)
        Their weights.

    Raises
    ------
    NotRealizableError
        If a state is outside the realizable set by more than rounding.
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    >>> atoms, weights = kershaw.upper_distribution([1.0, 0.5])
    >>> print(atoms.round(4), weights.round(4))
    [-1.  1.] [0.25 0.75]
    """
    states = States.of(u, basis).require_realizable()
    rule = _gauss_rules(states, _AT_UPPER_BOUND)
    return rule((states.order + 1) // 2 + 1)


def minimal_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """Give the fewest δ functions in μ that have the moments of one state.

    They are unique except inside the set at even order. There, the next moment is K_N's.

    Parameters
    ----------
    u : array_like, shape (N + 1,)
        The moments u_0 … u_N of one state.
    basis : {"monomial", "chebyshev", "legendre"}
        The basis of the moments.

    Returns
    -------
    atoms : ndarray, shape (count,)
        The cosines μ of the δ functions. The vacuum has none.
    weights : ndarray, shape (count,)
        Their weights.

    Raises
    ------
    NotRealizableError
        If a state is outside the realizable set by more than rounding.
    MomentError
        If the moments are malformed, or a name is unknown.

    Examples
    --------
    >>> atoms, weights = kershaw.minimal_distribution([2, 0, 0.5, 0])
    >>> print(atoms.round(4), weights.round(4))
    [-0.5  0.5] [1. 1.]
    """
    states = States.of(u, basis).require_realizable()
    if states.shape:
        raise MomentError(f"expected one vector of moments, but the shape is {np.shape(u)}")
    density = states.density[0]
    if density == 0:
        return np.zeros(0), np.zeros(0)
    rule = _gauss_rules(states, _MIDWAY)
    size = states.order + 1
    tolerance = max(_GAUSS_RULE_ROUNDING * size**2, states.input_rounding * size) * density

    def has_the_moments(count: int) -> bool:
        atoms, weights = rule(count)
        moments = weights @ states.basis.at(atoms, states.order)
        return bool(abs(moments - states.given).max() <= tolerance)

    always_enough = states.order // 2 + 1
    fewest = 1 + bisect_left(range(1, always_enough), True, key=has_the_moments)
    return rule(fewest)


def _gauss_rules(states: States, r_next: float) -> Callable[[int], tuple[Array, Array]]:
    """A function from a number of atoms to the atoms and weights of the states' Gauss rules.

    The moments are continued by the reflection coefficient r_{N+1} = `r_next`.
    """
    reflections, _ = schur(states.chebyshev())
    diagonal, squares = looped.jacobi_matrix(reflections, r_next)

    def rule(count: int) -> tuple[Array, Array]:
        atoms, weights = looped.gauss_rule(diagonal[:count], squares[: count - 1], states.given)
        return states.unflatten(atoms), states.unflatten(weights)

    return rule


def random_states(order: int, count: int, margin: float, rng: np.random.Generator) -> Array:
    """Random realizable Chebyshev moments [count, order + 1] of unit density.

    Each is a few atoms, blended with a fraction of the isotropic state between `margin` and one.
    """
    most_atoms = order + 2
    atoms = rng.uniform(-_RANDOM_ATOM_RANGE, _RANDOM_ATOM_RANGE, (count, most_atoms))
    atoms = np.clip(atoms, -1, 1)
    weights = rng.exponential(size=atoms.shape) ** 2
    last_atom = rng.integers(most_atoms, size=(count, 1))
    weights[np.arange(most_atoms) > last_atom] = 0

    c = np.zeros((count, order + 1))
    for mu, weight in zip(atoms.T, weights.T, strict=True):
        c += weight[:, None] * CHEBYSHEV.at(mu, order)
    density = weights.sum(axis=1)[:, None]
    fraction = margin ** (rng.random((count, 1)) ** 2)
    return np.asarray((1 - fraction) * c / density + fraction * CHEBYSHEV.isotropic(order))
