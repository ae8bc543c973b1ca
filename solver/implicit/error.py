"""The error that the cells leave in a solution, estimated from the solution itself."""

import numpy as np

from kershaw.solver.implicit.streaming import Streaming
from kershaw.solver.implicit.system import NodalSolution
from kershaw.solver.mesh.grid import TINY
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import element
from kershaw.solver.moments.space import Space

# Densities below this fraction of the peak are not resolved, and count as zero. It is far below any
# transmittance of interest, and bounds the cells that a deep absorber takes.
FAINTEST = 1e-60
_LEAST_ERROR = 1e-290  # so that the error ratio of an empty slab is zero, and not 0/0
# A Legendre series that hardly decays is taken to fall by this much in two terms. Its tail is then
# about four times its last term, which is enough to have the cell divided.
_SLOWEST_DECAY = 2 / 3


def allowed_error(space: Space, moments: Array, tolerance: float) -> Array:
    """The absolute error [cell, node] that moments [cell, node, moment] may have.

    It is `tolerance` times the peak density, but at most √`tolerance` times the node's own.
    """
    density = space.density(abs(moments))
    peak = density.max()
    local = np.sqrt(tolerance) * np.maximum(density, FAINTEST * peak)
    return np.asarray(np.maximum(np.minimum(tolerance * peak, local), _LEAST_ERROR))


def error_ratios(streaming: Streaming, solution: NodalSolution, tolerance: float) -> Array:
    """The estimated error of each cell over the allowed one. Above one, it must be divided."""
    allowed = allowed_error(streaming.space, solution.moments, tolerance).max(axis=1)
    return np.asarray(cell_errors(streaming, solution) / allowed)


def cell_errors(streaming: Streaming, solution: NodalSolution) -> Array:
    """The estimated error [cell] of the moments: the greater of two indicators."""
    return np.maximum(_inflow_jump(streaming, solution), _legendre_tail(solution.moments))


def _inflow_jump(streaming: Streaming, solution: NodalSolution) -> Array:
    """The jump [cell] from what enters a cell to its own node there, as moments.

    An upwind Galerkin scheme is superconvergent where particles leave a cell. So what enters from
    the neighbour is nearly exact, and the jump is this cell's error.
    """
    extended = np.concatenate([solution.moments, solution.defects], axis=-1)
    at_left = solution.entering[:, 0] - extended[:, 0] @ streaming.rightward.T
    at_right = solution.entering[:, 1] - extended[:, -1] @ streaming.leftward.T
    flux_jumps = np.array([at_left, at_right * streaming.parity])  # both as if to the right
    return np.asarray(abs(flux_jumps @ streaming.slowness.T).max(axis=(0, 2)))


def _legendre_tail(moments: Array) -> Array:
    """The sum [cell] of the Legendre terms beyond the degree, if they go on falling geometrically.

    The rate is taken over two terms, since a symmetric profile lacks every other one.
    """
    degree = moments.shape[1] - 1
    terms = abs(element(degree).to_legendre @ moments).max(axis=2)
    over_two_terms = terms[:, -1] / (terms[:, -3] + TINY)
    decay = np.sqrt(np.minimum(over_two_terms, _SLOWEST_DECAY))
    return np.asarray(terms[:, -1] * decay / (1 - decay))
