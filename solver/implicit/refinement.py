"""Which cells to divide, and into how many, so that their error falls below the allowed one."""

import numpy as np

from kershaw.solver.mesh.grading import Grading
from kershaw.solver.moments.basis import Array

_SAFETY = 2  # the parts aim at half the allowed error, so that one refinement is enough as a rule
_MOST_PARTS = 8  # far from convergence the estimate is rough, and is better made again


def refined_edges(grading: Grading, edges: Array, error_ratios: Array, degree: int) -> Array:
    """The edges after each cell of an error ratio above one is divided.

    The error of a cell falls as its width to the power `degree` + 1.
    """
    parts = np.ceil((_SAFETY * error_ratios) ** (1 / (degree + 1)))
    parts = np.where(error_ratios > 1, np.minimum(parts, _MOST_PARTS), 1)
    return grading.refined(edges, parts)


def undivided_cells(edges: Array, finer_edges: Array) -> dict[int, int]:
    """The cells that two meshes share: the number on the coarser, by the number on the finer."""
    new_number = np.searchsorted(finer_edges, edges)
    undivided = np.flatnonzero(np.diff(new_number) == 1)
    return dict(zip(new_number[undivided].tolist(), undivided.tolist(), strict=True))
