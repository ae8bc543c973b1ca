"""Piecewise cubics for the rates of a ledger: made from the means of steps, and joined.

All of this keeps the mean of each piece, so the cubics integrate to what a run has counted. The
last axis of every array runs over the ledger's `COLUMNS`.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre, polynomial

from kershaw.solver.moments.basis import LEGENDRE, Array, Indices, Mask
from kershaw.solver.moments.piecewise import Piecewise, element
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.result.ledger import COLUMNS

CUBIC = element(3)
REACH = CUBIC.degree  # how many neighbours on each side of a step its own cubic may depend on

# A fit or a join may move a curve by this fraction of its own value. All that happen to one piece
# then stay within 1e-4, since each acts on a longer piece and so errs more than the one before.
_RELATIVE_ERROR = 2e-5
# What escapes at a wall is a difference from what enters there, and has the rounding of that.
_ROUNDING = 1e-14
# A rate below this fraction of another at the same time counts as zero, as in the direct solve.
# The foot of a front would otherwise take thousands of pieces.
_NEGLIGIBLE = 1e-60
# A cubic that is fitted to fewer steps could match their means, and still be off at its ends.
_LEAST_FITTED_STEPS = 16
_MOST_LENGTH_RATIO = 3  # of joined pieces, so that a piece is joined only a few times in all
# So many pieces come only from noise, such as a limiter's chatter, or from a very long oscillation.
# Pieces that are shorter than the given fraction of the run are then held to the peak alone.
_MANY_PIECES = 4096
_SHORT_PIECE = 1e-3


def of_each_step(means: Array) -> Array:
    """The cubics [step, node, column] of equal steps that have these means [step, column].

    Each matches the means of four steps in a row. Of those that hold its own step, it takes the
    smoothest, so that it does not reach across a jump. That is Harten's ENO reconstruction.
    """
    count = len(means)
    width = min(count, REACH + 1)
    if not count:
        return np.zeros((0, len(CUBIC.nodes), means.shape[1]))
    roughness = abs(np.diff(means, n=width - 1, axis=0))  # [first step of a stencil, column]
    step = np.arange(count)[:, None]
    starts = np.clip(step - np.arange(width), 0, count - width)  # [step, candidate]
    first = np.take_along_axis(starts, roughness[starts].argmin(axis=1), axis=1)  # [step, column]
    stencils = means[first[..., None] + np.arange(width), np.arange(means.shape[1])[:, None]]
    return np.asarray(np.einsum("scnk,sck->snc", _from_means(width)[step - first], stencils))


def fitted(means: Array, first: int, count: int) -> Piecewise:
    """Few cubics for `count` steps from step `first` on, with edges in steps from there.

    `means` is [step, column], and `count` is a power of two. The steps are halved until a cubic
    fits each part. Steps that no long cubic fits keep their own.
    """
    starts = []
    values = []
    length = count
    unfitted = np.zeros(1, int)  # the first steps of parts of this length
    while True:
        parts = means[first : first + count].reshape(-1, length, len(COLUMNS))[unfitted // length]
        to_nodes, to_means = _least_squares(length)
        cubics = to_nodes @ parts
        fits = _are_within(to_means @ cubics - parts, abs(parts) @ _tolerances())
        starts.append(unfitted[fits])
        values.append(cubics[fits])
        unfitted = unfitted[~fits]
        if length == _LEAST_FITTED_STEPS or not len(unfitted):
            break
        length //= 2
        unfitted = np.concatenate([unfitted, unfitted + length])

    if len(unfitted):
        single = (unfitted[:, None] + np.arange(length)).ravel()
        starts.append(single)
        values.append(_of_some_steps(means, first + single))
    all_starts = np.concatenate(starts)
    order = all_starts.argsort()
    return Piecewise(np.append(all_starts[order], float(count)), np.concatenate(values)[order])


def joined(pieces: Piecewise) -> Piecewise:
    """Cubics after neighbours have been joined, in passes over the even and the odd pairs.

    It stops when neither kind of pass joins any more.
    """
    is_crowded = len(pieces.values) > _MANY_PIECES
    first = 0
    idle_passes = 0
    while idle_passes < 2:
        fewer = _with_pairs_joined(pieces, first, is_crowded)
        idle_passes = idle_passes + 1 if len(fewer.edges) == len(pieces.edges) else 0
        pieces = fewer
        first = 1 - first
    return pieces


def _of_some_steps(means: Array, steps: Indices) -> Array:
    """`of_each_step` for some steps alone. The steps beyond their reach are left out first."""
    nearby = steps[:, None] + np.arange(-REACH, REACH + 1)
    needed = np.unique(np.clip(nearby, 0, len(means) - 1))
    return np.asarray(of_each_step(means[needed])[np.searchsorted(needed, steps)])


def _with_pairs_joined(pieces: Piecewise, first: int, is_crowded: bool) -> Piecewise:
    """Join each pair from piece `first` on, if its L² projection on one cubic is close enough."""
    left = np.arange(first, len(pieces.values) - 1, 2)
    lengths = np.diff(pieces.edges)
    pair_lengths = lengths[left] + lengths[left + 1]
    fraction = (lengths[left] / pair_lengths)[:, None]

    def in_pair(x: Array) -> Array:
        """Points x of both pieces, as [pair, point] on the [−1, 1] of their pair."""
        return np.hstack([fraction * (x + 1) - 1, 1 - (1 - fraction) * (1 - x)])

    x, weights = gauss(4)
    at_gauss = np.hstack([CUBIC.at(x) @ pieces.values[side] for side in (left, left + 1)])
    pair_weights = np.hstack([fraction * weights, (1 - fraction) * weights]) / 2
    tested = LEGENDRE.at(in_pair(x), CUBIC.degree) * pair_weights[..., None]
    projected = CUBIC.projection @ (tested.swapaxes(1, 2) @ at_gauss)

    at_nodes = np.hstack([pieces.values[left], pieces.values[left + 1]])
    errors = CUBIC.at(in_pair(CUBIC.nodes)) @ projected - at_nodes
    allowed = abs(at_nodes) @ _tolerances()
    if is_crowded:
        peaks = abs(pieces.values).max(axis=(0, 1))
        is_short = pair_lengths < _SHORT_PIECE * lengths.sum()
        allowed[is_short] = _RELATIVE_ERROR * peaks + _ROUNDING * peaks.max()
    are_alike = np.minimum(fraction, 1 - fraction)[:, 0] >= 1 / (1 + _MOST_LENGTH_RATIO)
    joins = are_alike & _are_within(errors, allowed)

    values = pieces.values.copy()
    values[left[joins]] = projected[joins]
    gone = left[joins] + 1
    return Piecewise(np.delete(pieces.edges, gone), np.delete(values, gone, axis=0))


@cache
def _tolerances() -> Array:
    """The matrix from the sizes [column] of the rates at one time to their allowed errors.

    Entry [i, j] is the error that rate j is allowed for each unit of rate i.
    """
    tolerances = _RELATIVE_ERROR * np.eye(len(COLUMNS)) + _NEGLIGIBLE
    for side in "left", "right":
        tolerances[COLUMNS.index(f"entered_{side}"), COLUMNS.index(f"escaped_{side}")] = _ROUNDING
    return tolerances


def _are_within(errors: Array, allowed: Array) -> Mask:
    """Whether all errors [piece, point, column] of each piece are allowed."""
    return np.asarray((abs(errors) <= allowed).all(axis=(1, 2)))


@cache
def _least_squares(steps: int) -> tuple[Array, Array]:
    """The matrices from the means of equal steps to the nodes of the nearest cubic, and back."""
    integrals = legendre.legint(CUBIC.to_legendre)
    at_edges = legendre.legval(np.linspace(-1, 1, steps + 1), integrals)  # [node, edge]
    to_means = np.ascontiguousarray(np.diff(at_edges).T) * (steps / 2)
    to_means /= to_means.sum(axis=1, keepdims=True)  # so that rounding leaves a constant alone
    return np.linalg.pinv(to_means), np.asarray(to_means, float)


@cache
def _from_means(width: int) -> Array:
    """[step, node, step]: from the means of so many unit steps to values at the nodes of each."""
    integrals = polynomial.polyval(np.arange(width + 1.0), polynomial.polyint(np.eye(width)))
    to_powers = np.linalg.inv(np.diff(integrals).T)
    nodes = np.arange(width)[:, None] + (CUBIC.nodes + 1) / 2
    return np.asarray(polynomial.polyvander(nodes, width - 1) @ to_powers)
