"""The slab cut into pieces, on each of which the emission is a polynomial in the optical depth.

A place in a piece is given by the fraction y of its width, or by the fraction s of its optical
depth. They are equal if σ_t is constant there, as in a void.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from kershaw.solver.mesh.grading import is_divisible
from kershaw.solver.mesh.grid import TINY
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array, Indices, Mask
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.schema import located

NODE_COUNT = 7  # polynomials through so many follow a beam over a mean free path to 1e-7
LEAST_COSINE = 1e-20  # stands for μ = 0: its rays see no deeper than 1e-20 mean free paths

# Gauss nodes lie inside their piece, and so on one side of a jump in the data.
_NODES = (gauss(NODE_COUNT)[0] + 1) / 2
_WEIGHTS = gauss(NODE_COUNT)[1] / 2
# From values at the nodes to the powers of y in their integral from 0 to y, as [power, node].
_ANTIDERIVATIVE = polynomial.polyint(np.linalg.inv(np.vander(_NODES, increasing=True)))
_FACTORIALS = np.cumprod(np.maximum(np.arange(NODE_COUNT), 1))

# While σ_t changes by less than this factor, a polynomial in s follows 1/σ_t to 2e-7.
_EVEN_RATIO = 1.25
_TRANSPARENT = 1e-6 * LEAST_COSINE  # an optical depth that no ray notices
_MOST_PIECES = 10**6  # only a cross section as rough as noise is bisected so far


@dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces in the order in which rays meet them, along a coordinate that rises."""

    edges: Array  # [piece + 1]
    sigma_t: Array  # [piece, node]

    def mirrored(self) -> "Pieces":
        """These pieces along −z, for rays that go to the left."""
        return Pieces(edges=-self.edges[::-1], sigma_t=self.sigma_t[::-1, ::-1])

    @cached_property
    def widths(self) -> Array:
        """The width Δz of each piece."""
        return np.diff(self.edges)

    @cached_property
    def depths(self) -> Array:
        """The optical depth Δτ of each piece."""
        return np.asarray(self.sigma_t @ _WEIGHTS * self.widths)

    @cached_property
    def depths_before(self) -> Array:
        """The optical depth τ [piece + 1] from the first edge to each."""
        return np.concatenate([[0.0], np.cumsum(self.depths)])

    @cached_property
    def is_uneven(self) -> Mask:
        """Whether σ_t changes too much in each piece for s to be a smooth coordinate."""
        return np.asarray(self.sigma_t.max(axis=1) > _EVEN_RATIO * self.sigma_t.min(axis=1))

    def locate(self, z: Array) -> tuple[Indices, Array]:
        """The piece of each point, and its s there. An edge belongs to the piece before it."""
        piece = np.searchsorted(self.edges[1:-1], z, "left")
        y = (z - self.edges[piece]) / self.widths[piece]
        s_less_y = _ANTIDERIVATIVE @ (self._slopes[piece] - 1).T  # [power, point]
        return piece, y + polynomial.polyval(y, s_less_y, tensor=False)

    @cached_property
    def to_derivatives(self) -> Array:
        """The matrices [piece, j, node] from q at the nodes to the derivatives of q dz/ds at s = 0.

        An uneven piece that is too narrow to divide holds a jump, and takes the mean of q.
        """
        s = _NODES + (self._slopes - 1) @ polynomial.polyval(_NODES, _ANTIDERIVATIVE)
        taylor_terms = polynomial.polyvander(s, NODE_COUNT - 1) / _FACTORIALS
        matrices = np.linalg.inv(taylor_terms) / self._slopes[:, None]
        holds_jump = self.is_uneven & ~is_divisible(self.edges)
        matrices[holds_jump] = 0.0
        matrices[holds_jump, 0] = _WEIGHTS
        return np.asarray(matrices * self.widths[:, None, None])

    @cached_property
    def _slopes(self) -> Array:
        """ds/dy [piece, node], which is σ_t over its mean. An uneven piece takes s = y."""
        means = self.sigma_t @ _WEIGHTS
        follows_sigma = ~self.is_uneven & (means > TINY)
        slopes = np.ones_like(self.sigma_t)
        slopes[follows_sigma] = self.sigma_t[follows_sigma] / means[follows_sigma, None]
        return slopes


def pieces_of(layers: Layers, cuts: Iterable[Array]) -> Pieces:
    """Pieces that end at the layers' edges and at all `cuts`, bisected until σ_t is even."""
    edges = np.concatenate([layers.edges, *cuts])
    edges = np.unique(np.clip(edges, layers.edges[0], layers.edges[-1]))
    while True:
        sigma_t = sampled(layers, "sigma_a", edges) + sampled(layers, "sigma_s", edges)
        pieces = Pieces(edges=edges, sigma_t=sigma_t)
        to_bisect = pieces.is_uneven & (pieces.depths > _TRANSPARENT) & is_divisible(edges)
        if not to_bisect.any() or len(edges) > _MOST_PIECES:
            return pieces
        middles = edges[:-1] + pieces.widths / 2
        edges = np.union1d(edges, middles[to_bisect])


def nodes_between(edges: Array) -> Array:
    """The z [piece, node] of the nodes."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * _NODES)


def sampled(layers: Layers, name: str, edges: Array) -> Array:
    """One of the layers' fields at the nodes, as [piece, node].

    A source is taken at μ = 1. If it depends on μ, `Emission` discards that and samples it anew.
    """
    first_piece = np.searchsorted(edges, layers.edges)  # of each layer, and the end of the last
    constants = np.repeat(layers.constants[name], np.diff(first_piece))
    values = np.repeat(constants[:, None], NODE_COUNT, axis=1)
    for layer, names in layers.varying.items():
        if name in names:
            start, end = first_piece[layer : layer + 2]
            points = {"z": nodes_between(edges[start : end + 1]), "mu": np.ones(1)}
            with located(f"{layers.names[layer]}: {name}"):
                values[start:end] = sample(layers.field(layer, name).without("t").whole, points)
    return values


def restricted(polynomials: Piecewise, edges: Array) -> Array:
    """The values [piece, node, column] of polynomials whose own edges are among `edges`.

    The nodes are placed from the start of each polynomial, since their z is rounded too coarsely
    in a boundary layer far from z = 0.
    """
    own = polynomials.piece(edges[:-1])
    starts = edges[:-1] - polynomials.edges[own]
    offsets = starts[:, None] + np.diff(edges)[:, None] * _NODES
    xi = 2 * offsets / np.diff(polynomials.edges)[own, None] - 1
    return np.asarray(polynomials.element.at(xi) @ polynomials.values[own])
