"""Pulling the states of a `Space` into its realizable set, for whole arrays of them."""

import numpy as np

from kershaw.solver.moments.basis import CHEBYSHEV, Array, Indices, Mask, rebased
from kershaw.solver.moments.space import Space

ISOTROPIC_MARGIN = 1e-12  # blended into realizable moments, so that rounding cannot push them out


def blended(c: Array, space: Space, fraction: float | Array) -> Array:
    """Moments [..., size] with a fraction replaced by the isotropic state of their density."""
    isotropic = space.density(c)[..., None] * space.isotropic
    return c + fraction * (isotropic - c)


def is_inside(c: Array, space: Space) -> Mask:
    """Whether moments [..., size] are, on every interval, strictly realizable or all zero."""
    by_interval = space.split(c)
    interior = space.realizable_set.is_inside(rebased(by_interval, space.basis, CHEBYSHEV))
    empty = ~by_interval.any(axis=-1)
    return np.asarray((interior | empty).all(axis=-1))


def realizable_fraction(c: Array, density: Array, space: Space) -> Array:
    """The greatest θ ≤ 1 for which isotropic + θ (c − isotropic) is realizable, for each row.

    `c` holds Chebyshev moments [row, size], and the isotropic state has their `density` [row].
    """
    on_intervals = density[:, None] * space.half_widths
    fractions = space.realizable_set.fraction_inside(space.split(c), on_intervals)
    return np.asarray(fractions.min(axis=1))


def projected(c: Array, space: Space) -> Array:
    """Chebyshev moments [row, size] after their least realizable blend with the isotropic state.

    Rows that are moved get the isotropic margin too. They keep their density, if any realizable
    state has it. Otherwise they are emptied, or for fermions filled.
    """
    outside = np.flatnonzero(~is_inside(c, space))
    if not len(outside):
        return c
    unrealizable = c[outside]
    fullest = (1 - ISOTROPIC_MARGIN) * space.realizable_set.greatest_density
    density = np.clip(space.density(unrealizable), 0.0, fullest)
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
    towards its mean until no density is negative or too great, as by Zhang and Shu's limiter. Then
    the rows are projected.
    """
    density = space.density(values)
    greatest = space.realizable_set.greatest_density
    beyond = (density < 0) | (density > greatest)
    if beyond.any():
        their_pieces = piece[beyond]
        mean_density = np.clip(space.density(means)[their_pieces], 0.0, greatest)
        bound = np.clip(density[beyond], 0.0, greatest)
        theta_of_piece = np.ones(len(means))
        theta_to_bound = (mean_density - bound) / (mean_density - density[beyond])
        np.minimum.at(theta_of_piece, their_pieces, theta_to_bound)
        theta = theta_of_piece[piece, None]
        centres = means[piece]
        values = np.where(theta < 1, centres + theta * (values - centres), values)
    return projected(blended(values, space, ISOTROPIC_MARGIN), space)
