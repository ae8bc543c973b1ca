"""Exact beams: what has not yet collided needs no closure, and its first collision is a source."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kershaw.errors import NoSteadyStateError
from kershaw.solver.beams.rays import PANEL, Deposit, Path
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam, Boundary
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.batch import FirstCollisions
from kershaw.solver.stepping.stages import Stages


def is_exact(part: Boundary, layers: Layers) -> bool:
    """Whether a part of a side is a beam that can be kept out of the moments."""
    return (
        type(part) is Beam
        and part.uncollided
        and layers.problem.boundary_flux == "kinetic"
        and all(material.has_kernel for material in layers.materials)
    )


class Current:
    """The current J of one beam, which is zero before t = 0, and its integral C."""

    def __init__(self, beam: Beam, side: int, problem: Problem) -> None:
        self.side, self.mu = side, beam.mu * (1 - 2 * side)
        end = (problem.times[1] or 1.0) if not problem.steady else np.inf
        with located(f"{problem.sides[side][0]}: current"):
            fit = Sampler(beam.current, "t", t=(0, end)).fit()
        self.constant = fit.values.size == 1
        self.value = float(fit.values[0, 0, 0])
        edges = np.array([-1.0, 0.0, 1.0]) if self.constant else np.r_[-1.0, fit.edges]
        self.pieces = Piecewise(edges, np.concatenate([0 * fit.values[:1], fit.values]))

    @cached_property
    def powers(self) -> Array:
        """C on each piece, in powers of its own variable from −1 to 1."""
        pieces, half = self.pieces, np.diff(self.pieces.edges)[:, None] / 2
        powers = half * pieces.values[..., 0] @ pieces.element.antiderivative.T
        powers[1:, 0] += np.cumsum(2 * half * pieces.means)[:-1]
        return np.asarray(powers)

    def at(self, t: float) -> float:
        """J just before a time."""
        piece = np.searchsorted(self.pieces.edges[1:-1], [t], "left")
        return max(float(self.pieces.on(np.array([[t]]), piece)[0, 0, 0]), 0.0)

    def integral(self, t: Array | float) -> Array:
        """C."""
        edges, piece = self.pieces.edges, self.pieces.piece(np.asarray(t))
        xi = 2 * (t - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        value = np.zeros(np.shape(t))
        for coefficients in self.powers.T[::-1]:
            value = value * xi + coefficients[piece]
        return value

    def staged(self, times: Array, stages: Stages, delays: Array, weights: Array) -> Array:
        """weights × J(t − delays) for each stage, or for one if all are equal."""
        if self.constant and (times[0] >= delays.max() or times[-1] <= delays.min()):
            return weights[None] * float(self.value * (times[0] >= delays.max()))
        from kershaw.solver.beams import delays as kernel

        work, out = (
            np.zeros((2, delays.size)),
            np.empty(((len(times) - 1) * len(stages), delays.size)),
        )
        work[0] = self.pieces.piece(times[0] - delays.ravel())
        curve = self.pieces.edges, self.powers
        kernel.compiled()(*curve, times, stages.times, delays.ravel(), weights.ravel(), work, out)
        return out.reshape(-1, *delays.shape)


class Beams(ABC):
    """All exact beams of a run."""

    directions: list[float]  # of each ray

    def start(self) -> Array:
        """Their part of the state at t = 0."""
        return np.zeros((0, 0))

    @abstractmethod
    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """Their first collisions in the steps between these times."""

    @abstractmethod
    def at(self, time: float, carried: Array) -> Uncollided:
        """The beams themselves."""


class _Ray(NamedTuple):
    current: Current
    path: Path
    gain: float  # of the current that it starts with
    delay: float


class ExactBeams(Beams):
    """Beams in a medium that does not change. If `standing`, they have always been there."""

    def __init__(
        self, problem: Problem, currents: list[Current], sigma: Piecewise | None, standing: bool
    ) -> None:
        self.walls, self.standing, self.rays = (problem.left, problem.right), standing, []
        for current in currents:
            assert sigma
            path = Path(sigma, current.mu)
            near, far = (
                self.walls[x].specular * path.survival for x in (current.side, 1 - current.side)
            )
            if near * far == 1:
                raise NoSteadyStateError("no steady state exists: a beam is caught between mirrors")
            gain = 1 / (1 - near * far)  # only a standing beam comes here between two mirrors
            self.rays.append(_Ray(current, path, gain, 0.0))
            if far:
                self.rays.append(_Ray(current, Path(sigma, -current.mu), gain * far, path.duration))
        self.currents, self.directions = currents, [ray.path.mu for ray in self.rays]
        self.deposits: list[Deposit] = []

    def on(self, mesh: Mesh) -> "ExactBeams":
        """Project their collisions onto a mesh."""
        if not (self.deposits and self.deposits[0].mesh is mesh):
            self.deposits = [Deposit(ray.path, mesh) for ray in self.rays]
        return self

    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """Each node sees the current as it was when the particles there set out."""

        def staged(ray: _Ray, delays: Callable[[], Array], weights: Array) -> Array:
            if self.standing:
                return ray.gain * ray.current.value * weights[None]
            return ray.current.staged(times, stages, ray.delay + delays(), ray.gain * weights)

        def sources(index: NDArray[np.intp]) -> list[Array]:
            pairs = zip(self.rays, self.deposits, strict=True)
            return [staged(ray, lambda x=x: x.delays[index], x.source[index]) for ray, x in pairs]  # type: ignore[misc]

        arriving = [np.zeros(1), np.zeros(1)]
        for ray in self.rays:
            if self.walls[side := int(ray.path.mu > 0)].diffuse:
                late, left = np.array([ray.path.duration]), np.array([ray.path.survival])
                arriving[side] = arriving[side] + staged(ray, lambda x=late: x, left)[:, 0]  # type: ignore[misc]
        return FirstCollisions(sources, arriving, carried)

    def at(self, time: float, carried: Array) -> Uncollided:
        """Exact along each path."""
        rays, totals, rates = [], np.zeros(6), np.zeros(6)
        for current in self.currents:
            rates[current.side] += current.value if self.standing else current.at(time)
            totals[current.side] += 0.0 if self.standing else current.integral(time)
        for ray, deposit in zip(self.rays, self.deposits, strict=True):
            path, current, now, side = ray.path, ray.current, time - ray.delay, int(ray.path.mu > 0)
            escapes = ray.gain * path.survival * self.walls[side].leak
            if self.standing:
                track, passing, factor = deposit.track, np.full((1, 1), current.value), np.ones(1)
                late = np.zeros(1)
                rates[2 + side] += escapes * current.value
            else:
                fronts = path.start + path.mu * (now - current.pieces.edges[1:-1])
                places = deposit.mesh.places
                track = path.track(np.r_[places, np.clip(fronts, places[0], places[-1])])
                sent = now - path.delay(track.z)
                passing = np.maximum(current.pieces.on(sent)[..., 0], 0.0)
                collided = (track.collided * current.integral(sent)[..., None]).sum(axis=1)
                # Nodes stand for their cells. What they have let collide early or late, which is
                # at a front, is taken from the beam there or left in it. So mass is conserved.
                cell = np.searchsorted(places[1:-1], track.edges[:-1], "right")
                given = (deposit.shares * current.integral(now - deposit.delays)).sum(axis=1)
                held = summed(track.left * passing @ PANEL.weights * np.diff(track.edges), cell)
                owed = (summed(collided[:, 1], cell) - given) * abs(path.mu)
                owed[abs(owed) < 1e-13 * given] = 0.0
                factor = np.maximum(1 + owed / np.where(held > 1e-300, held, np.inf), 0.0)[cell]
                late = np.where(held > 1e-300, 0.0, np.maximum(owed, 0.0) / np.diff(places))[cell]
                rates[2 + side] += escapes * current.at(now - path.duration)
                totals[2 + side] += escapes * current.integral(now - path.duration)
                totals[5] += ray.gain * collided[:, 0].sum()
            rates[5] += ray.gain * (track.collided[..., 0] * passing).sum()
            density = (
                ray.gain / abs(path.mu) * (factor[:, None] * passing * track.left + late[:, None])
            )
            rays.append((path.mu, Piecewise(track.edges, density[..., None])))
        totals = rates * time if self.standing else totals
        ledgers = Ledger(*totals.tolist()), Ledger(*rates.tolist())
        return Uncollided(tuple(rays), *ledgers, self.standing)
