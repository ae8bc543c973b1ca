"""The solution as a function of z: the polynomials of the state, plus the uncollided beams."""

from dataclasses import dataclass, replace

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import MONOMIAL, Array, rebased
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, limited, projected
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import cut_at, gauss, summed
from kershaw.solver.moments.space import Space
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Rays, Uncollided


@dataclass(frozen=True)
class Profile:
    """The moments of `space` over z.

    A polynomial can leave the realizable set between its nodes. If the model is `realizable`, what
    is reported there is pulled back into the set.
    """

    space: Space
    realizable: bool
    state: State
    beams: Uncollided

    def means(self, grid: Grid) -> Array:
        """The means [cell, moment] over the volumes of equal cells."""
        means = self._collided_means(grid)
        for mu, ray in self.beams.rays:
            means = means + np.maximum(ray.means_over(grid.edges), 0.0) * self.space.at(mu)
        return means

    def second_moments(self, grid: Grid, closure: Closure) -> Array:
        """The u_2 [cell] that a closure of order one gives to the `means`. Beams add their own."""
        space = self.space
        given = space.split(self._collided_means(grid)).reshape(-1, 2)
        closed = np.column_stack([given, closure.part.unchecked_next_moment(given)])
        powers_of_x = rebased(closed, space.basis, MONOMIAL).reshape(grid.cells, -1)
        centre, scale = space.frames.T
        mu_squared = np.column_stack([centre**2, 2 * centre * scale, scale**2])  # in those powers
        second = powers_of_x @ mu_squared.ravel()
        for mu, ray in self.beams.rays:
            second += mu**2 * np.maximum(ray.means_over(grid.edges)[:, 0], 0.0)
        return np.asarray(second)

    def at(self, z: Array) -> Array:
        """The moments [point, moment] at points of the slab."""
        moments = self._in_set(_values_at(self.nodes, z))
        for mu, ray in self.rays:
            moments += np.maximum(_values_at(ray, z), 0.0) * self.space.at(mu)
        return moments

    def currents(self, z: Array) -> Array:
        """The currents [to the right or to the left, point], beams included."""
        return self._collided_currents(z) + self.beam_currents(z)

    def beam_currents(self, z: Array) -> Array:
        """The currents [to the right or to the left, point] of the uncollided beams alone."""
        currents = np.zeros((2, len(z)))
        for mu, ray in self.rays:
            currents[0 if mu > 0 else 1] += abs(mu) * np.maximum(_values_at(ray, z)[:, 0], 0.0)
        return currents

    @property
    def nodes(self) -> Piecewise:
        """The collided moments at their true places, even where a foil's cells are drawn apart."""
        return Piecewise(self.state.mesh.places, self.state.nodes(self.space.size).values)

    @property
    def rays(self) -> Rays:
        """The uncollided beams at their true places. Only carried ones lie elsewhere."""
        mesh = self.state.mesh
        if not self.state.carried.size:
            return self.beams.rays
        return tuple(
            (mu, replace(ray, edges=np.interp(ray.edges, mesh.edges, mesh.places)))
            for mu, ray in self.beams.rays
        )

    def _collided_means(self, grid: Grid) -> Array:
        """The means [cell, moment] of the state's own moments."""
        nodes = self.state.nodes(self.space.size)
        if nodes.element.degree == 0 and len(nodes.values) == grid.cells:
            means = nodes.values[:, 0]
            has_ceiling = self.space.realizable_set.ceiling < np.inf  # which rounding can pass
            return projected(means, self.space) if has_ceiling else means
        edges = grid.edges
        if self.state.mesh.spherical:
            return self._shell_means(nodes, self.state.mesh, edges)
        cell, piece, widths, means = nodes.overlaps(edges)
        if self.realizable:
            means = limited(means, piece, nodes.means, self.space)
        return summed(widths[:, None] * means, cell) / np.diff(edges)[:, None]

    def _shell_means(self, nodes: Piecewise, mesh: Mesh, edges: Array) -> Array:
        """The same in a sphere, where each overlap of two cells counts by its volume."""
        cell, low, high = cut_at(edges[:-1], edges[1:], mesh.edges[1:-1])
        piece = nodes.piece(low)
        x, weights = gauss(mesh.degree // 2 + 2)
        r = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        areas = mesh.area(r) * weights / 2  # [overlap, point]
        mean_areas = areas.sum(axis=1, keepdims=True)
        means = np.einsum("op,opm->om", areas / mean_areas, nodes.on(r, piece))
        if self.realizable:
            means = limited(means, piece, mesh.means(nodes.values), self.space)
        volumes = (high - low)[:, None] * mean_areas
        return summed(volumes / summed(volumes, cell)[cell] * means, cell)

    def _collided_currents(self, z: Array) -> Array:
        """The currents [to the right or to the left, point] of the state's own moments."""
        c = _values_at(self.nodes, z)
        if self.space.interval_count > 1:  # |μ| is (1 + x)/2 on [0, 1], and (1 − x)/2 on [−1, 0]
            forward, backward = self.space.split(c).swapaxes(0, 1)
            rightward = (forward[:, 0] + forward[:, 1]) / 2
            leftward = (backward[:, 0] - backward[:, 1]) / 2
        else:  # the net current is split as a wall would split it
            from kershaw.solver.closures import outflow

            c = self._in_set(c)
            net = c[:, 1]
            leftward = np.maximum(outflow.currents(c, self.space, self.realizable), -net)
            rightward = np.maximum(leftward, 0.0) + net
        return np.asarray(np.maximum([rightward, leftward], 0.0))

    def _in_set(self, moments: Array) -> Array:
        """Moments [point, moment] that are realizable, if the model's should be."""
        if not self.realizable:
            return moments
        return projected(blended(moments, self.space, ISOTROPIC_MARGIN), self.space)


def _values_at(polynomials: Piecewise, z: Array) -> Array:
    """The values [point, column] at points that may lie in any pieces."""
    return polynomials.on(z[:, None])[:, 0]
