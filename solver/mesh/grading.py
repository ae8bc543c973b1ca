"""Graded cells for steady solves and implicit steps, which are narrow in the boundary layers."""

import math

import numpy as np

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array, Indices, Mask

# A void has an endless skin. One of so many widths of its layer gives equal cells just as well.
_THICKEST_SKIN = 1e3
# The thinnest skin, in widths of its layer. It bounds the number of cells in any layer.
_THINNEST_SKIN = 1e-20
# A cell is at least so many doubles wide, so that its nodes are told apart.
_LEAST_SPACINGS = 16


def least_width(z: Array) -> Array:
    """The width of the narrowest cell at each z. Near z = 0, doubles resolve any boundary layer."""
    return np.asarray(_LEAST_SPACINGS * np.spacing(abs(z)))


def is_divisible(edges: Array) -> Mask:
    """Whether each cell is wide enough to be cut, also where the cut is not at its middle."""
    farther_ends = np.maximum(abs(edges[:-1]), abs(edges[1:]))
    return np.asarray(edges[1:] - edges[:-1] > 8 * least_width(farther_ends))


class Grading:
    """Cells that grow with the distance from the ends of their layer, where boundary layers are.

    Cells are equal in a stretched coordinate. At the distance d from the nearer end of a layer,
    it differs from its value at that end by log(1 + d/δ), and it is zero in the middle. The
    thickness δ of the thinnest boundary layer is `skin` mean free paths or radii, or `thickest`.
    """

    def __init__(self, layers: Layers, skin: float, thickest: float = math.inf) -> None:
        self.layer_edges = layers.edges
        self.knots = layers.knots

        widths = np.diff(layers.edges)
        sigma_t = layers.typical("sigma_a") + layers.typical("sigma_s")
        skins = np.minimum(skin / np.maximum(sigma_t, TINY), thickest)
        if layers.problem.spherical:  # streaming alone changes ψ over the radius of a surface
            inner, outer = layers.edges[:-1], layers.edges[1:]
            skins = np.minimum(skins, skin * np.where(inner > 0, inner, outer))
        self.skins = np.clip(skins, _THINNEST_SKIN * widths, _THICKEST_SKIN * widths)  # δ [layer]
        self.stretched_half_widths = np.log1p(widths / (2 * self.skins))

    def first(self, growth: float) -> Array:
        """The edges of a first mesh, whose cells grow by the factor `growth` at most.

        The two halves of a layer mirror each other.
        """
        counts = np.ceil(2 * self.stretched_half_widths / math.log(growth)).astype(int)
        layer, number = _numbered(counts // 2)  # of each cut in the left half, from the end inwards
        stretched = 2 * self.stretched_half_widths[layer] * number / counts[layer]
        # Few digits can be added to either end without rounding. Mirrored cells are then equal to
        # the last bit, and share their factorisation.
        mantissa, exponent = np.frexp(self.skins[layer] * np.expm1(stretched))
        distance = np.ldexp(mantissa.astype(np.float32), exponent, dtype=float)

        from_left = self.layer_edges[layer] + distance
        from_right = self.layer_edges[layer + 1] - distance
        is_middle = 2 * number == counts[layer]
        cuts = [
            from_left[distance > least_width(from_left)],
            from_right[(distance > least_width(from_right)) & ~is_middle],
        ]
        return np.unique(np.concatenate([self.layer_edges, *cuts]))

    def divided(self, edges: Array, counts: Array) -> Array:
        """The edges after each cell is cut into `counts` [cell], as far as doubles resolve them."""
        pieces = np.maximum(counts, 1).astype(int)

        cell, number = _numbered(pieces - 1)  # from here on, arrays have an entry for each cut
        cell_ends = np.array([edges[cell], edges[cell + 1]])
        layer = np.searchsorted(self.layer_edges[1:-1], cell_ends[0], "right")
        cuts = self._between(cell_ends, layer, number, pieces[cell])

        before = np.where(number == 1, cell_ends[0], np.roll(cuts, 1))
        room = np.minimum(cuts - np.maximum(before, cell_ends[0]), cell_ends[1] - cuts)
        return np.union1d(edges, cuts[room > least_width(cuts)])

    def refined(self, edges: Array, counts: Array) -> Array:
        """As `divided`, but a cell that holds points of a table is cut at the nearest of those.

        The data have kinks there, which no polynomial follows.
        """
        finer = self.divided(edges, counts)
        if not len(self.knots):
            return finer
        knots = np.unique(self.knots)
        free_knots = knots[abs(_nearest(edges, knots) - knots) > least_width(knots)]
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


def _numbered(counts: Indices) -> tuple[Indices, Indices]:
    """For `counts` [owner] of things: the owner of each, and its number there, from one on."""
    owner = np.repeat(np.arange(len(counts)), counts)
    before = np.cumsum(counts) - counts
    return owner, np.arange(1, len(owner) + 1) - before[owner]


def _nearest(ascending: Array, points: Array) -> Array:
    """For each of the points, the nearest entry of an ascending array."""
    midpoints = (ascending[:-1] + ascending[1:]) / 2
    return np.asarray(ascending[np.searchsorted(midpoints, points)])
