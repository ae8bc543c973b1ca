"""Pulling the states of a `Space` into the realizable set, for whole arrays of them."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.moments.basis import CHEBYSHEV, Array, rebased
from kershaw.solver.moments.space import Space
from kershaw.solver.moments.states import inside

ISOTROPIC_MARGIN = 1e-12  # blended into realizable moments, so that rounding cannot push them out


def blended(c: Array, space: Space, share: float | Array) -> Array:
    """Moments with a share of the isotropic state of their density."""
    return c + share * (space.density(c)[..., None] * space.isotropic - c)


def is_inside(c: Array, space: Space) -> NDArray[np.bool_]:
    """Whether the moments of every interval are strictly inside the set, or all zero."""
    parts = space.split(c)
    answers = inside(rebased(parts, space.basis, CHEBYSHEV)) | ~parts.any(axis=-1)
    return np.asarray(answers.all(axis=-1))


def isotropic_share(parts: Array) -> Array:
    """How much of the isotropic state of unit density each row of Chebyshev moments lacks.

    That is minus the least eigenvalue of its Toeplitz matrix, relative to the isotropic one.
    """
    size = parts.shape[-1]
    index = abs(np.arange(size) - np.arange(size)[:, None])
    return np.asarray(
        -np.linalg.eigvalsh(_whiten(size) @ parts[..., index] @ _whiten(size).T)[..., 0]
    )


@cache
def _whiten(size: int) -> Array:
    index = abs(np.arange(size) - np.arange(size)[:, None])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(CHEBYSHEV.isotropic(size - 1)[index])))


def projected(c: Array, space: Space) -> Array:
    """Rows of Chebyshev moments after their least blend with the isotropic state.

    They keep their density, unless that is negative: then they are emptied.
    """
    outside = np.flatnonzero(~is_inside(c, space))
    if not len(outside):
        return c
    c, density = c.copy(), np.maximum(space.density(c[outside]), 0.0)
    lacking = (isotropic_share(space.split(c[outside])) / space.frames[:, 1]).max(axis=1, initial=0)
    kept, even = density / np.maximum(lacking + density, 1e-300), density[:, None] * space.isotropic
    moved = blended(even + kept[:, None] * (c[outside] - even), space, ISOTROPIC_MARGIN)
    c[outside] = np.where(density[:, None] > 0, moved, 0.0)
    return c


def limited(values: Array, piece: NDArray[np.intp], means: Array, space: Space) -> Array:
    """Realizable rows that keep the mass of their pieces, whose means are given.

    They are scaled towards those means until no density is negative, and then projected.
    """
    shares, density, mean = np.ones(len(means)), space.density(values), space.density(means)[piece]
    if (negative := density < 0).any():
        mean = np.maximum(mean[negative], 0.0)
        np.minimum.at(shares, piece[negative], mean / (mean - density[negative]))
        share, centres = shares[piece, None], means[piece]
        values = np.where(share < 1, centres + share * (values - centres), values)
    return projected(blended(values, space, ISOTROPIC_MARGIN), space)
