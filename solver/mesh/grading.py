"""Graded cells for a steady solve, which are narrow in the boundary layers."""

import math

import numpy as np

from kershaw.solver.mesh.grid import RELATIVE_RESOLUTION, TINY
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array, Indices

# A void has an endless skin. One of so many widths of its layer gives equal cells just as well.
_THICKEST_SKIN = 1e3


class Grading:
    """Cells that grow with the distance from the ends of their layer, where boundary layers are.

    Cells are equal in a stretched coordinate. At the distance d from the nearer end of a layer,
    it differs from its value at that end by log(1 + d/δ), and it is zero in the middle. The
    thickness δ of the thinnest boundary layer is `skin` mean free paths.
    """

    def __init__(self, layers: Layers, skin: float) -> None:
        self.layer_edges = layers.edges
        self.knots = layers.knots
        self.resolution = RELATIVE_RESOLUTION * abs(layers.edges).max()  # the narrowest cell

        widths = np.diff(layers.edges)
        sigma_t = layers.typical("sigma_a") + layers.typical("sigma_s")
        skins = skin / np.maximum(sigma_t, TINY)
        self.skins = np.clip(skins, self.resolution, _THICKEST_SKIN * widths)  # δ of each layer
        self.stretched_half_widths = np.log1p(widths / (2 * self.skins))

    def first(self, growth: float) -> Array:
        """The edges of a first mesh, whose cells grow by the factor `growth` at most."""
        counts = np.ceil(2 * self.stretched_half_widths / math.log(growth))
        return self.divided(self.layer_edges, counts)

    def divided(self, edges: Array, counts: Array) -> Array:
        """The edges after each cell is cut into `counts` [cell], as far as doubles resolve them."""
        most_pieces = np.maximum(np.diff(edges) / self.resolution, 1)
        pieces = np.clip(counts, 1, most_pieces).astype(int)
        cuts = pieces - 1

        # From here on, arrays have an entry for each cut.
        cell = np.repeat(np.arange(len(pieces)), cuts)
        if not len(cell):
            return edges
        number = np.arange(len(cell)) - (np.cumsum(cuts) - pieces)[cell]  # from 1 in each cell
        cell_ends = np.array([edges[cell], edges[cell + 1]])
        layer = np.searchsorted(self.layer_edges[1:-1], cell_ends[0], "right")
        return np.union1d(edges, self._between(cell_ends, layer, number, pieces[cell]))

    def refined(self, edges: Array, counts: Array) -> Array:
        """As `divided`, but a cell that holds points of a table is cut at the nearest of those.

        The data have kinks there, which no polynomial follows.
        """
        finer = self.divided(edges, counts)
        if not len(self.knots):
            return finer
        knots = np.unique(self.knots)
        free_knots = knots[abs(_nearest(edges, knots) - knots) > self.resolution]
        if not len(free_knots):
            return finer

        cuts = np.setdiff1d(finer, edges)
        nearest_knots = _nearest(free_knots, cuts)
        in_same_cell = np.searchsorted(edges, nearest_knots) == np.searchsorted(edges, cuts)
        return np.union1d(edges, np.where(in_same_cell, nearest_knots, cuts))

    def _between(self, ends: Array, layer: Indices, number: Indices, pieces: Indices) -> Array:
        """The z that lie number/pieces of the way between `ends` [2, point], when stretched."""
        left = self.layer_edges[layer]
        right = self.layer_edges[layer + 1]
        skin = self.skins[layer]
        half_width = self.stretched_half_widths[layer]

        from_left = ends - left
        from_right = right - ends
        from_nearer = np.log1p(np.minimum(from_left, from_right) / skin)
        start, end = np.where(
            from_left < from_right, from_nearer - half_width, half_width - from_nearer
        )

        stretched = start + (end - start) * number / pieces
        distance = skin * np.expm1(half_width - abs(stretched))
        return np.asarray(np.where(stretched < 0, left + distance, right - distance))


def _nearest(ascending: Array, points: Array) -> Array:
    """For each of the points, the nearest entry of an ascending array."""
    midpoints = (ascending[:-1] + ascending[1:]) / 2
    return np.asarray(ascending[np.searchsorted(midpoints, points)])
