"""Beams that are carried from step to step: where σ changes with time, between two mirrors,
or if they were under way at the start.

Each is an upwinded row on parts of the cells. The parts are so narrow that a step moves the beam by
nearly one of them, which hardly smears it, and a medium at rest attenuates it exactly.
"""

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.beams.exact import Beams, Current
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData, Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.batch import FirstCollisions
from kershaw.solver.stepping.stages import EULER, Stages

_MOST_PARTS = 32


class CarriedBeams(Beams):
    """The state has a row for each ray: the mass in each part, its totals, and its rates."""

    def __init__(
        self,
        layers: Layers,
        currents: list[Current],
        mesh: Mesh,
        rays: tuple[tuple[float, Piecewise], ...],
    ) -> None:
        self.walls = layers.problem.left, layers.problem.right
        self.currents, self.mesh, self.rays = currents, mesh, rays
        lit = [current.mu for current in currents]
        others = sorted({abs(mu) for mu, _ in rays} - set(map(abs, lit)))
        self.directions = [sign * mu for mu in (*lit, *others) for sign in (1, -1)]
        reach = mesh.element.weights[0] * max(map(abs, self.directions))  # of a step, in cells
        self.parts = int(min((1 + 1e-12) / reach, _MOST_PARTS))
        fine = mesh.divided(self.parts)
        self.places, self.edges, self.widths = fine.places, fine.edges, np.diff(fine.edges)
        self.slab = CellData(layers, Mesh(fine.edges, fine.places, 0), np.arange(fine.cells))

    def start(self) -> Array:
        """With the rays that are under way."""
        carried = np.zeros((len(self.directions), len(self.widths) + 12))
        for mu, ray in self.rays:
            density = np.maximum(ray.means_over(self.places)[:, 0], 0.0)
            carried[self.directions.index(mu), :-12] += density * self.widths
        return carried

    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """Take the rows through the steps."""
        steps, dt, carried = len(times) - 1, times[1] - times[0], carried.copy()
        mass, rays = carried[:, :-12], np.arange(len(carried))
        sigma_a, sigma_s = (x.whole()[..., 0] for x in self.slab.cross_sections(times))
        mu, sigma = np.array(self.directions)[:, None], (sigma_a + sigma_s)[:, None]
        depth = np.broadcast_to(sigma * self.widths / abs(mu), (steps, *mass.shape))
        leaves = 1 - np.maximum(1 - abs(mu) * dt / self.widths, 0.0) * np.exp(-sigma * dt)
        moves, collides = leaves * np.exp(-depth), -leaves * np.expm1(-depth)
        entering, far = np.zeros((steps, len(mass))), (mu[:, 0] > 0).astype(int)
        for ray, current in enumerate(self.currents):
            entering[:, 2 * ray] = dt * current.staged(times, EULER, np.zeros(1), np.ones(1))[:, 0]
        mirrors = np.array([wall.specular for wall in self.walls])[far]
        arriving = np.zeros_like(entering)
        for step in range(steps):
            moved, collides[step] = moves[step] * mass, collides[step] * mass
            mass -= np.minimum(moved + collides[step], mass)
            arriving[step] = moved[rays, -far]
            mass[rays, far - 1] += entering[step] + (mirrors * arriving[step])[rays ^ 1]
            mass[far == 1, 1:] += moved[far == 1, :-1]
            mass[far == 0, :-1] += moved[far == 0, 1:]
        scattered = collides * (sigma_s[:, None] / np.maximum(sigma, 1e-300))
        moved = np.zeros((steps, len(mass), 6))
        moved[:, rays, 1 - far] = entering
        moved[:, rays, 2 + far] = arriving * np.array([wall.leak for wall in self.walls])[far]
        moved[..., 5] = (collides - scattered).sum(axis=2)
        carried[:, -12:-6] += moved.sum(axis=0)
        carried[:, -6:] = moved[-1] / dt
        nodal = np.repeat(self._on_nodes(scattered, depth, mu) / dt, len(stages), axis=0)

        def sources(index: NDArray[np.intp]) -> list[Array]:
            return list(nodal[:, :, index].swapaxes(0, 1))

        at_walls = (arriving[:, far == side].sum(axis=1) / dt for side in (0, 1))
        return FirstCollisions(sources, [np.repeat(x, len(stages)) for x in at_walls], carried)

    def _on_nodes(self, scattered: Array, depth: Array, mu: Array) -> Array:
        """Each part's collisions count at their mean depth, which is 1/σ in a thick one."""
        mesh, shape = self.mesh, (*scattered.shape[:2], self.mesh.cells, self.parts)
        clipped = np.clip(depth, 1e-4, 700)
        inwards = 1 / np.maximum(depth, 1e-4) - 1 / np.expm1(clipped)
        within = np.where(mu > 0, inwards, 1 - inwards).reshape(shape) + np.arange(self.parts)
        xi, term, powers = 2 * within / self.parts - 1, scattered.reshape(shape), []
        for _ in range(mesh.degree + 1):
            powers.append(term.sum(axis=-1))
            term = term * xi
        shares = np.stack(powers, axis=-1) @ mesh.element.to_powers
        return np.asarray(shares / (mesh.widths[:, None] * mesh.element.weights))

    def at(self, time: float, carried: Array) -> Uncollided:
        """As the state holds them: between the edges of its cells, and not their places."""
        densities = (carried[:, :-12] / self.widths)[..., None, None]
        rays = zip(self.directions, (Piecewise(self.edges, x) for x in densities), strict=True)
        totals, rates = carried[:, -12:].sum(axis=0).reshape(2, 6).tolist()
        return Uncollided(tuple(rays), Ledger(*totals), Ledger(*rates))
