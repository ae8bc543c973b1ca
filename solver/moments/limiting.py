"""Pulling the states of a `Space` into the realizable set, for whole arrays of them.

Chebyshev moments are realizable if their Toeplitz matrix T_ij = c_|i−j| is positive semidefinite.
So the least blend with the isotropic state that makes them so follows from one eigenvalue.
"""

from functools import cache

import numpy as np

from kershaw.solver.moments.basis import CHEBYSHEV, Array, Indices, Mask, rebased
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import inside

ISOTROPIC_MARGIN = 1e-12  # blended into realizable moments, so that rounding cannot push them out
_TINY = 1e-300  # keeps the vacuum from dividing zero by zero


def blended(c: Array, space: Space, fraction: float | Array) -> Array:
    """Moments [..., size] with a fraction replaced by the isotropic state of their density."""
    isotropic = space.density(c)[..., None] * space.isotropic
    return c + fraction * (isotropic - c)


def is_inside(c: Array, space: Space) -> Mask:
    """Whether moments [..., size] are, on every interval, strictly realizable or all zero."""
    by_interval = space.split(c)
    interior = inside(rebased(by_interval, space.basis, CHEBYSHEV))
    empty = ~by_interval.any(axis=-1)
    return np.asarray((interior | empty).all(axis=-1))


def realizable_fraction(c: Array, density: Array, space: Space) -> Array:
    """The greatest θ ≤ 1 for which isotropic + θ (c − isotropic) is realizable, for each row.

    `c` holds Chebyshev moments [row, size], and the isotropic state has their `density` [row].
    """
    deficits = _isotropic_deficit(space.split(c)) / space.half_widths
    deficit = deficits.max(axis=1, initial=0)
    return np.asarray(density / np.maximum(deficit + density, _TINY))


def projected(c: Array, space: Space) -> Array:
    """Chebyshev moments [row, size] after their least realizable blend with the isotropic state.

    Rows that are moved get the isotropic margin too. They keep their density, unless that is
    negative: then they are emptied.
    """
    outside = np.flatnonzero(~is_inside(c, space))
    if not len(outside):
        return c
    unrealizable = c[outside]
    density = np.maximum(space.density(unrealizable), 0.0)
    kept = realizable_fraction(unrealizable, density, space)
    isotropic = density[:, None] * space.isotropic
    on_boundary = isotropic + kept[:, None] * (unrealizable - isotropic)
    with_margin = blended(on_boundary, space, ISOTROPIC_MARGIN)
    result = c.copy()
    result[outside] = np.where(density[:, None] > 0, with_margin, 0.0)
    return result


def limited(values: Array, piece: Indices, means: Array, space: Space) -> Array:
    """Realizable moments [row, size] that keep the mass of each piece of a piecewise polynomial.

    Row i of `values` is a node of `piece[i]`, and `means` is [piece, size]. Each piece is scaled
    towards its mean until no density is negative, as by Zhang and Shu's limiter. Then the rows
    are projected.
    """
    density = space.density(values)
    negative = density < 0
    if negative.any():
        their_pieces = piece[negative]
        mean_density = np.maximum(space.density(means)[their_pieces], 0.0)
        theta_of_piece = np.ones(len(means))
        theta_to_zero = mean_density / (mean_density - density[negative])
        np.minimum.at(theta_of_piece, their_pieces, theta_to_zero)
        theta = theta_of_piece[piece, None]
        centres = means[piece]
        values = np.where(theta < 1, centres + theta * (values - centres), values)
    return projected(blended(values, space, ISOTROPIC_MARGIN), space)


def _isotropic_deficit(c: Array) -> Array:
    """The isotropic density that Chebyshev moments [..., n] lack to be realizable, as [...].

    That is minus the least λ in the generalised eigenproblem T(c) v = λ T(isotropic) v.
    """
    whitening = _whitening(c.shape[-1] - 1)
    eigenvalues = np.linalg.eigvalsh(whitening @ _toeplitz(c) @ whitening.T)
    return np.asarray(-eigenvalues[..., 0])


def _toeplitz(c: Array) -> Array:
    """The matrices [..., i, j] with the entries c_|i−j|."""
    n = np.arange(c.shape[-1])
    return c[..., abs(n - n[:, None])]


@cache
def _whitening(order: int) -> Array:
    """The inverse of the Cholesky factor of the isotropic state's Toeplitz matrix."""
    factor = np.linalg.cholesky(_toeplitz(CHEBYSHEV.isotropic(order)))
    return np.asarray(np.linalg.inv(factor))
