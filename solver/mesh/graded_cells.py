"""Choosing the cells for implicit steps, which narrow cells do not shorten.

They are graded towards walls and interfaces as in a steady solve, and are nowhere wider than the
data allow. This is the coarsest mesh of a run, whose cells are then halved until they suffice.
"""

import numpy as np

from kershaw.solver.mesh.cells import cells_for_data
from kershaw.solver.mesh.grading import Grading
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.layers import Layers

DEGREE = 4  # of the polynomials. It reaches three digits soonest, since each step costs its cube
DEGREE_WITH_MATTER = 1  # higher ones undershoot far below zero at the front of a heat wave
_GROWTH = 3  # from cell to cell: over that, a polynomial holds an exponential's tail well
_SKIN = 0.25  # mean free paths along the most slanted beam, within which cells are about equal
_PLAIN_CELLS = 6  # across the slab at least, for what diffuses or streams through its middle
_SKINS_PER_RUN = 8  # in a short run, so many skins fit into the distance that particles cover


def graded_for_steps(layers: Layers, least_cosine: float) -> Mesh:
    """The mesh for a run in time whose most slanted beam has this cosine."""
    duration = layers.problem.times[1] or np.inf
    degree = DEGREE_WITH_MATTER if layers.problem.has_matter else DEGREE
    finer = DEGREE // degree  # a lower degree needs so many times the cells, and a thinner skin
    grading = Grading(layers, _SKIN * least_cosine / finer, thickest=duration / _SKINS_PER_RUN)
    edges = grading.first(_GROWTH)

    per_length = cells_for_data(layers, DEGREE, _PLAIN_CELLS) / (edges[-1] - edges[0])
    asked = np.array([layer.cells or 0 for layer in layers.each]) / np.diff(layers.edges)
    layer_of_cell = np.searchsorted(layers.edges[1:-1], edges[:-1], "right")
    parts = np.ceil(np.maximum(asked / 2, per_length)[layer_of_cell] * np.diff(edges))
    return Mesh.plain(edges, degree, layers.problem.spherical).in_parts(parts * finer)
