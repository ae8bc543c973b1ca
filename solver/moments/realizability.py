"""The paper's realizability theory as functions: the test, the bounds and atomic distributions."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError
from kershaw.generated import looped
from kershaw.solver.moments.basis import CHEBYSHEV, Array, last_moment, rebased
from kershaw.solver.moments.states import States, as_array, in_chunks, inside, schur


def is_realizable(u: ArrayLike, basis: str = "monomial") -> Any:
    """Whether some non-negative distribution on [−1, 1] has these moments, up to rounding."""
    states = States.of(u, basis)
    answer = states.unflatten(states.first_violations() < 0)
    return answer if states.shape else bool(answer)


def bounds(u: ArrayLike, basis: str = "monomial") -> tuple[Any, Any]:
    """f_low and f_up: the least and the greatest realizable moment N + 1."""
    states = States.of(u, basis).require_realizable()
    low, up = (
        states.density * last_moment(states.phi, np.clip(bound, -1, 1), states.basis, CHEBYSHEV)
        for bound in in_chunks(lambda c: looped.chebyshev_bounds(c.T), states.chebyshev())
    )
    return states.unflatten(low), states.unflatten(up)


def project(u: ArrayLike, basis: str = "monomial") -> Any:
    """Realizable moments of the same density: the least blend with the isotropic state.

    Moments that are realizable come back unchanged.
    """
    states = States.of(as_array(u), basis).require_density()  # the result is in double precision
    outside = states.first_violations() >= 0
    isotropic = states.basis.isotropic(states.order)
    away = np.nan_to_num(states.phi[outside]) - isotropic
    away /= np.maximum(abs(away).max(axis=1, keepdims=True), 2) / 2  # no moment exceeds one
    kept = realizable_share(rebased(away, states.basis, CHEBYSHEV))
    result = states.given.copy()
    result[outside] = states.density[outside, None] * (isotropic + kept[:, None] * away)
    return states.unflatten(result)


def realizable_share(away: Array) -> Array:
    """The greatest s ≤ 1 for which isotropic + s·away is realizable, in Chebyshev moments."""
    isotropic, share = CHEBYSHEV.isotropic(away.shape[1] - 1), np.zeros(len(away))
    for bit in range(1, 53):
        trial = share + 0.5**bit
        share = np.where(inside(isotropic + trial[:, None] * away), trial, share)
    return share


def lower_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """The atoms and weights that have these moments and the next moment f_low."""
    states = States.of(u, basis).require_realizable()
    return _gauss_rules(states, -1.0)(states.order // 2 + 1)


def upper_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """The atoms and weights that have these moments and the next moment f_up."""
    states = States.of(u, basis).require_realizable()
    return _gauss_rules(states, 1.0)((states.order + 1) // 2 + 1)


def minimal_distribution(u: ArrayLike, basis: str = "monomial") -> tuple[Array, Array]:
    """The fewest atoms, and their weights, that have the moments of one state.

    They are unique except inside the set at even order. There, the next moment is K_N's.
    """
    states = States.of(u, basis).require_realizable()
    if states.shape:
        raise MomentError(f"expected one vector of moments, but the shape is {np.shape(u)}")
    if not states.density[0]:
        return np.zeros(0), np.zeros(0)
    rule, size = _gauss_rules(states, 0.0), states.order + 1
    allowed = max(1e-14 * size**2, 4 * states.epsilon * size) * states.density[0]

    def suffices(count: int) -> bool:
        atoms, weights = rule(count)
        return bool(abs(weights @ states.basis.at(atoms, size - 1) - states.given).max() <= allowed)

    return rule(1 + bisect_left(range(1, states.order // 2 + 1), True, key=suffices))


def _gauss_rules(states: States, r_next: float) -> Callable[[int], tuple[Array, Array]]:
    """By their number of atoms, those of the states continued by this reflection coefficient."""
    diagonal, squares = looped.jacobi_matrix(schur(states.chebyshev())[0], r_next)

    def rule(count: int) -> tuple[Array, Array]:
        atoms, weights = looped.gauss_rule(diagonal[:count], squares[: count - 1], states.given)
        return states.unflatten(atoms), states.unflatten(weights)

    return rule


def random_states(order: int, count: int, margin: float, rng: np.random.Generator) -> Array:
    """Chebyshev moments of a few atoms, with at least `margin` of the isotropic state."""
    atoms = np.clip(rng.uniform(-1.2, 1.2, (count, order + 2)), -1, 1)
    weights = rng.exponential(size=atoms.shape) ** 2
    weights[np.arange(order + 2) > rng.integers(order + 2, size=(count, 1))] = 0
    c = sum(w[:, None] * CHEBYSHEV.at(mu, order) for mu, w in zip(atoms.T, weights.T, strict=True))
    share = margin ** (rng.random((count, 1)) ** 2)
    return np.asarray(
        (1 - share) * c / weights.sum(axis=1)[:, None] + share * CHEBYSHEV.isotropic(order)
    )
