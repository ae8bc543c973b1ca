"""Beams that have no closed form, and are carried from step to step.

That is so where σ changes with time, between two mirrors, or if they were under way at the start.
Each ray is upwinded on subcells. Those are so narrow that a step moves the beam by nearly one of
them, which hardly smears it, and a medium at rest attenuates it exactly.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.beams.base import LEFT, RIGHT, Beams
from kershaw.solver.beams.current import Current
from kershaw.solver.mesh.cells import DEEPEST
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.result.ledger import COLUMNS, Ledger
from kershaw.solver.result.uncollided import Rays, Uncollided
from kershaw.solver.stepping.batch import FirstCollisions
from kershaw.solver.stepping.stages import EULER, Stages

# A grazing beam would ask for ever more subcells to a cell, and the cost grows with them.
_MOST_SUBCELLS = 32
# A ratio that is a whole number but for rounding must not be rounded down.
_ROUNDING = 1e-12
# Below this optical width, the mean depth of a subcell's collisions is its middle, to 1e-5, and
# the two terms of the formula for it would cancel.
_THIN = 1e-4


class _CarriedColumns(NamedTuple):
    """Views of the state's array `carried`, which has these three side by side in each row."""

    mass: Array  # [ray, subcell]
    totals: Array  # [ray, ledger entry]: since t = 0
    rates: Array  # [ray, ledger entry]: in the last step

    @classmethod
    def of(cls, carried: Array) -> "_CarriedColumns":
        """Split an array of the state. Writing to the parts changes it."""
        entries = len(COLUMNS)
        return cls(
            mass=carried[:, : -2 * entries],
            totals=carried[:, -2 * entries : -entries],
            rates=carried[:, -entries:],
        )

    @staticmethod
    def zeros(rays: int, subcells: int) -> Array:
        """An array of the state in which all is zero."""
        return np.zeros((rays, subcells + 2 * len(COLUMNS)))


class CarriedBeams(Beams):
    """Upwinded beams. `rays` are those that are under way at t = 0.

    Directions come in pairs: ray 2k is the beam of current k, and ray 2k + 1 is its mirror image.
    The pairs that no current feeds come last.
    """

    def __init__(self, layers: Layers, currents: list[Current], mesh: Mesh, rays: Rays) -> None:
        self.currents = currents
        self.mesh = mesh
        self.initial_rays = rays

        fed = [current.mu for current in currents]
        unfed = sorted({abs(mu) for mu, _ in rays} - {abs(mu) for mu in fed})
        self.directions = [sign * mu for mu in (*fed, *unfed) for sign in (1, -1)]
        self._mu = np.array(self.directions)[:, None]
        self._rightward = self._mu[:, 0] > 0

        left, right = layers.problem.left, layers.problem.right
        # For each ray, these are fractions of what arrives at its far wall.
        self._reflected_fraction = np.where(self._rightward, right.specular, left.specular)
        self._escaping_fraction = np.where(self._rightward, right.leak, left.leak)

        # No step is longer than a cell's width times the weight of its first node.
        cells_per_step = mesh.element.weights[0] * max(map(abs, self.directions))
        self.subcells_per_cell = int(min((1 + _ROUNDING) / cells_per_step, _MOST_SUBCELLS))
        divided = mesh.divided(self.subcells_per_cell)
        self.subcells = Mesh(edges=divided.edges, places=divided.places, degree=0)
        self._widths = np.diff(divided.edges)  # they differ, unlike those of a first-order mesh
        self._medium = CellData(layers, self.subcells, np.arange(divided.cells))

    def start(self) -> Array:
        """The array `carried` at t = 0, which holds the rays that are under way."""
        carried = _CarriedColumns.zeros(len(self.directions), self.subcells.cells)
        mass = _CarriedColumns.of(carried).mass
        for mu, ray in self.initial_rays:
            density = np.maximum(ray.means_over(self.subcells.places)[:, 0], 0.0)
            mass[self.directions.index(mu)] += density * self._widths
        return carried

    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """Take the rays through the steps between `times`. All stages of a step get one source."""
        steps = len(times) - 1
        dt = times[1] - times[0]
        carried = carried.copy()
        state = _CarriedColumns.of(carried)

        # From here on, arrays are [step, ray, subcell] or broadcast to that.
        absorption, scattering = self._medium.cross_sections(times)
        sigma_s = scattering.whole()[:, None, :, 0]
        sigma_t = absorption.whole()[:, None, :, 0] + sigma_s
        optical_widths = sigma_t * self._widths / abs(self._mu)
        optical_widths = np.broadcast_to(optical_widths, (steps, *state.mass.shape))

        # Mass stays in a subcell if it neither streams out nor collides. The rest is divided as
        # in a steady beam, which makes the attenuation of such a beam exact.
        not_streaming = np.maximum(1 - abs(self._mu) * dt / self._widths, 0.0)
        leaving = 1 - not_streaming * np.exp(-sigma_t * dt)
        moving = leaving * np.exp(-optical_widths)
        colliding = -leaving * np.expm1(-optical_widths)

        entered = self._entered(times)
        collided, arrived = self._upwind(state.mass, moving, colliding, entered)
        scattered = collided * (sigma_s / np.maximum(sigma_t, TINY))

        ledgers = self._ledgers(entered, arrived, absorbed=(collided - scattered).sum(axis=2))
        state.totals[:] += ledgers.sum(axis=0)
        state.rates[:] = ledgers[-1] / dt

        source = np.repeat(self._on_nodes(scattered, optical_widths) / dt, len(stages), axis=0)

        def sources(cells: Indices) -> list[Array]:
            return list(source[:, :, cells].swapaxes(0, 1))

        at_wall = {
            LEFT: arrived[:, ~self._rightward].sum(axis=1),
            RIGHT: arrived[:, self._rightward].sum(axis=1),
        }
        arriving = [np.repeat(at_wall[side] / dt, len(stages)) for side in (LEFT, RIGHT)]
        rates = ledgers.sum(axis=1) / dt
        return FirstCollisions(
            sources=sources, arriving=arriving, carried=carried, carried_rates=rates
        )

    def at(self, time: float, carried: Array) -> Uncollided:
        """The rays that `carried` holds. They lie between the mesh's edges, not its places."""
        state = _CarriedColumns.of(carried)
        densities = state.mass / self._widths
        rays = tuple(
            (mu, Piecewise(self.subcells.edges, density[:, None, None]))
            for mu, density in zip(self.directions, densities, strict=True)
        )
        return Uncollided(rays=rays, totals=_of_all(state.totals), rates=_of_all(state.rates))

    def _entered(self, times: Array) -> Array:
        """The mass [step, ray] that the walls' beams send in between `times`."""
        dt = times[1] - times[0]
        entered = np.zeros((len(times) - 1, len(self.directions)))
        for pair, current in enumerate(self.currents):
            means = current.staged(times, EULER, delays=np.zeros(1), weights=np.ones(1))
            entered[:, 2 * pair] = dt * means[:, 0]
        return entered

    def _upwind(
        self, mass: Array, moving: Array, colliding: Array, entered: Array
    ) -> tuple[Array, Array]:
        """Take `mass` [ray, subcell] through the steps, in place.

        `moving` and `colliding` [step, ray, subcell] are the fractions that go on to the next
        subcell and that collide. The result is the mass that has collided, in the same shape, and
        the mass [step, ray] that has arrived at the far wall.
        """
        rightward = self._rightward
        leftward = ~rightward
        rays = np.arange(len(mass))
        mirror_image = rays ^ 1  # the other ray of each pair
        first_subcell = np.where(rightward, 0, -1)
        last_subcell = np.where(rightward, -1, 0)

        collided = np.empty_like(colliding)
        arrived = np.empty_like(entered)
        for step in range(len(entered)):
            moved = moving[step] * mass
            collided[step] = colliding[step] * mass
            mass -= np.minimum(moved + collided[step], mass)

            arrived[step] = moved[rays, last_subcell]
            reflected = self._reflected_fraction * arrived[step]
            mass[rays, first_subcell] += entered[step] + reflected[mirror_image]
            mass[rightward, 1:] += moved[rightward, :-1]
            mass[leftward, :-1] += moved[leftward, 1:]
        return collided, arrived

    def _ledgers(self, entered: Array, arrived: Array, absorbed: Array) -> Array:
        """The ledgers [step, ray, ledger entry], from masses that are each [step, ray]."""
        escaped = arrived * self._escaping_fraction
        entries = {
            "entered_left": np.where(self._rightward, entered, 0.0),
            "entered_right": np.where(self._rightward, 0.0, entered),
            "escaped_left": np.where(self._rightward, 0.0, escaped),
            "escaped_right": np.where(self._rightward, escaped, 0.0),
            "emitted": np.zeros_like(entered),
            "absorbed": absorbed,
        }
        return np.stack([entries[name] for name in COLUMNS], axis=-1)

    def _on_nodes(self, scattered: Array, optical_widths: Array) -> Array:
        """Project the scattered mass [step, ray, subcell] to a density [step, ray, cell, node].

        A subcell's collisions count as one point, at their mean depth.
        """
        mesh = self.mesh
        by_cell = (*scattered.shape[:2], mesh.cells, self.subcells_per_cell)
        depth = _mean_collision_depth(optical_widths)
        from_left = np.where(self._mu > 0, depth, 1 - depth).reshape(by_cell)
        position = from_left + np.arange(self.subcells_per_cell)
        xi = 2 * position / self.subcells_per_cell - 1

        moments = []  # in space, not in μ: the sums of mass × ξⁿ over each cell
        weighted = scattered.reshape(by_cell)
        for _ in range(mesh.degree + 1):
            moments.append(weighted.sum(axis=-1))
            weighted = weighted * xi
        # Column i of `to_powers` is node i's Lagrange polynomial, so this sums mass × ℓ_i(ξ).
        mass_of_nodes = np.stack(moments, axis=-1) @ mesh.element.to_powers
        return np.asarray(mass_of_nodes / (mesh.widths[:, None] * mesh.element.weights))


def _mean_collision_depth(optical_widths: Array) -> Array:
    """The mean depth of collisions in a subcell, as a fraction of its width: 1/τ − 1/(e^τ − 1)."""
    tau = np.maximum(optical_widths, _THIN)
    return np.asarray(1 / tau - 1 / np.expm1(np.minimum(tau, DEEPEST)))


def _of_all(entries: Array) -> Ledger:
    """The ledger of all rays together, from their entries [ray, ledger entry]."""
    sums = entries.sum(axis=0).tolist()
    return Ledger(**dict(zip(COLUMNS, sums, strict=True)))
