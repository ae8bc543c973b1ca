"""The cells of a run: the solver's own `Mesh`, and the equal `Grid` on which it reports."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Element, element
from kershaw.solver.moments.quadrature import gauss

TINY = 1e-300  # stands in for a divisor of zero, and its reciprocal is still finite
# Edges that are closer than this fraction of the largest |z| leave a width three digits or fewer.
RELATIVE_RESOLUTION = 1e-13


@dataclass(frozen=True)
class Grid:
    """Equal cells: those on which results are reported, and those of the paper's scheme.

    The grid of a result also tells the length `dt` of the run's steps, and their number.
    """

    low: float
    high: float
    cells: int
    dt: float = 0.0
    steps: int = 0

    @property
    def dz(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / self.cells

    def at(self, index: ArrayLike) -> Array:
        """The left edge of the cell `index`. One past the last cell, it is exactly `high`."""
        index = np.asarray(index)
        return np.where(index == self.cells, self.high, self.low + self.dz * index)

    @property
    def edges(self) -> Array:
        """The edges [cell + 1] of all cells."""
        return self.at(np.arange(self.cells + 1))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The solver's cells, each with polynomials of one degree.

    A cell takes the layers that lie between its `places`. Those are its edges, except around a
    foil, whose cells are drawn apart so that it does not force a tiny step. If the mesh is
    `spherical`, z is the radius. A slab is the case in which every face has the area one.
    """

    edges: Array  # [cell + 1]
    places: Array  # [cell + 1]
    degree: int
    spherical: bool = False

    @classmethod
    def plain(cls, edges: Array, degree: int, spherical: bool = False) -> "Mesh":
        """A mesh whose cells lie where their data do."""
        return cls(edges=edges, places=edges, degree=degree, spherical=spherical)

    def divided(self, parts: int) -> "Mesh":
        """This mesh with each cell cut into so many equal parts."""
        if parts == 1:
            return self
        return self.cut_at(np.arange(self.cells * parts + 1) / parts)

    def halved_at_walls(self, times: int) -> "Mesh":
        """This mesh with the cell at each wall halved so many times, towards the wall."""
        halves = 0.5 ** np.arange(1, times + 1)
        numbers = [np.arange(self.cells + 1), halves, self.cells - halves]
        return self.cut_at(np.unique(np.concatenate(numbers)))

    def in_parts(self, parts: Array) -> "Mesh":
        """This mesh with each cell cut into its own number of equal `parts` [cell]."""
        first_parts = np.concatenate([[0], np.cumsum(parts)])
        old_numbers = np.arange(self.cells + 1)
        return self.cut_at(np.interp(np.arange(first_parts[-1] + 1), first_parts, old_numbers))

    def cut_at(self, numbers: Array) -> "Mesh":
        """The mesh whose edges have these numbers, whole or not, among the edges of this one."""
        old_numbers = np.arange(self.cells + 1)
        return replace(
            self,
            edges=np.interp(numbers, old_numbers, self.edges),
            places=np.interp(numbers, old_numbers, self.places),
        )

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.edges) - 1

    @property
    def element(self) -> Element:
        """The nodes and polynomials that each cell has."""
        return element(self.degree)

    @property
    def nodes(self) -> Array:
        """The z [cell, node] of the Gauss–Lobatto nodes."""
        return self.points(self.element.nodes)

    def points(self, xi: Array) -> Array:
        """The z [cell, point] of points ξ of the reference element."""
        return self.edges[:-1, None] + self.widths[:, None] * (xi + 1) / 2

    @cached_property
    def widths(self) -> Array:
        """The width Δz of each cell. At degree 0, cells are taken to be equal to the last bit."""
        if self.degree == 0:
            width = (self.edges[-1] - self.edges[0]) / self.cells
            return np.broadcast_to(width, self.cells)
        return np.diff(self.edges)

    def area(self, z: Array) -> Array:
        """The area of the surface at each z."""
        return 4 * np.pi * z**2 if self.spherical else np.ones_like(z)

    @cached_property
    def wall_areas(self) -> Array:
        """The areas of the left wall and of the right one."""
        return self.area(self.edges[[0, -1]])

    @cached_property
    def node_areas(self) -> Array:
        """[cell, node]: ∫ A ℓ_i dz/Δz, which is each node's share of its cell's mean area.

        So Δz Σ node_areas × values integrates over the volume. A slab has the element's weights.
        """
        if not self.spherical:
            return np.broadcast_to(self.element.weights, (self.cells, self.degree + 1))
        xi, weights = gauss(self.degree + 2)
        return np.asarray(self.area(self.points(xi)) * weights / 2 @ self.element.at(xi))

    @cached_property
    def volumes(self) -> Array:
        """The volume of each cell."""
        return self.widths * self.node_areas.sum(axis=1) if self.spherical else self.widths

    def means(self, values: Array) -> Array:
        """The mean [cell, column] over each cell's volume, of values [cell, node, column]."""
        if not self.spherical:
            return self.element.weights @ values
        shares = self.node_areas / self.node_areas.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("cn,...cnm->...cm", shares, values))

    def total(self, times_widths: Array) -> Array:
        """The integral over the whole volume of values, which come [..., cell, node] times Δz."""
        return np.asarray((times_widths * self.node_areas).sum(axis=(-2, -1)))

    @cached_property
    def for_sampling(self) -> "Mesh":
        """The mesh onto which data are projected. Their mean with the weight r² needs degree 2."""
        return replace(self, degree=2) if self.spherical and self.degree < 2 else self

    def from_sampled(self, values: Array) -> Array:
        """Values [..., cell, node, column] on `for_sampling` as those on this mesh.

        Each cell keeps its mean over the volume, and its slope if it has one.
        """
        if self.for_sampling is self:
            return values
        terms = self.for_sampling.element.to_legendre[: self.degree + 1] @ values
        lowered = np.linalg.inv(self.element.to_legendre) @ terms
        missed = self.for_sampling.means(values) - self.means(lowered)
        return np.asarray(lowered + missed[..., None, :])
