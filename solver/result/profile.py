"""The solution as a function of z: the polynomials of the state, with the exact beams added."""

from dataclasses import dataclass, replace

import numpy as np

from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, limited, projected
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.moments.space import Space
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided


@dataclass(frozen=True)
class Profile:
    """Moments are those of `space`. Between the nodes they are kept realizable, if the model is."""

    space: Space
    realizable: bool
    state: State
    beams: Uncollided

    def means(self, grid: Grid) -> Array:
        """[cell, moment]."""
        nodes = self.state.nodes(self.space.size)
        if nodes.element.degree == 0 and len(nodes.values) == grid.cells:
            means = nodes.values[:, 0]
        else:
            cell, piece, widths, means = nodes.overlaps(edges := grid.edges)
            if self.realizable:
                means = limited(means, piece, nodes.means, self.space)
            means = summed(widths[:, None] * means, cell) / np.diff(edges)[:, None]
        for mu, ray in self.beams.rays:
            means = means + np.maximum(ray.means_over(grid.edges), 0.0) * self.space.at(mu)
        return means

    def at(self, z: Array) -> Array:
        """[point, moment]."""
        moments = self.nodes.on(z[:, None])[:, 0]
        if self.realizable:
            moments = self._inside(moments)
        for mu, ray in self.rays:
            moments += np.maximum(ray.on(z[:, None])[:, 0], 0.0) * self.space.at(mu)
        return moments

    def currents(self, z: Array) -> Array:
        """[to the right or to the left, point]."""
        c, size = self.nodes.on(z[:, None])[:, 0], self.space.order + 1
        if self.space.interval_count > 1:
            currents = np.array([c[:, 0] + c[:, 1], c[:, size] - c[:, size + 1]]) / 2
        else:  # as a wall would see it
            from kershaw.solver.closures import outflow

            c = self._inside(c) if self.realizable else c
            left = np.maximum(outflow.currents(c, self.space.basis, self.realizable), -c[:, 1])
            currents = np.array([np.maximum(left, 0.0) + c[:, 1], left])
        currents = np.maximum(currents, 0.0)
        for mu, ray in self.rays:
            currents[int(mu < 0)] += abs(mu) * np.maximum(ray.on(z[:, None])[:, 0, 0], 0.0)
        return currents

    @property
    def nodes(self) -> Piecewise:
        """The moments at their true places, even where cells are drawn apart."""
        return Piecewise(self.state.mesh.places, self.state.nodes(self.space.size).values)

    @property
    def rays(self) -> tuple[tuple[float, Piecewise], ...]:
        """The same for the beams."""
        mesh, rays = self.state.mesh, self.beams.rays
        if not self.state.carried.size:
            return rays
        return tuple(
            (mu, replace(x, edges=np.interp(x.edges, mesh.edges, mesh.places))) for mu, x in rays
        )

    def _inside(self, moments: Array) -> Array:
        return projected(blended(moments, self.space, ISOTROPIC_MARGIN), self.space)
