"""Beams in closed form, for cross sections that do not change with time.

At the optical depth τ along its path, a ray has the density J(t − delay) e^−τ/|μ|. Here J is the
current at the wall, and the delay is the time of flight from there.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.errors import NoSteadyStateError
from kershaw.solver.beams.base import LEFT, RIGHT, Beams
from kershaw.solver.beams.current import Current
from kershaw.solver.beams.rays import PANEL, Deposit, Path, Track
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem import Problem
from kershaw.solver.result.beam_curves import BeamCurves, Crossing
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.batch import FirstCollisions
from kershaw.solver.stepping.stages import Stages

# Two counts of a cell's collisions that differ by less than this fraction differ by rounding alone.
_ROUNDING = 1e-13
# The entries of a ledger, for each side.
_ENTERED = {LEFT: "entered_left", RIGHT: "entered_right"}
_ESCAPED = {LEFT: "escaped_left", RIGHT: "escaped_right"}


class _Ray(NamedTuple):
    """One crossing of the slab by a beam: from its own wall, or back from a mirror."""

    current: Current
    path: Path
    gain: float  # the current at the start of the path, over the beam's own
    delay: float  # the time of flight to the start of the path

    @property
    def far_side(self) -> int:
        """The side at which the ray ends."""
        return RIGHT if self.path.mu > 0 else LEFT


class _RayAtTime(NamedTuple):
    """One ray's part of `Uncollided`."""

    density: Piecewise
    totals: Ledger
    rates: Ledger


class ExactBeams(Beams):
    """Beams in a medium that does not change. If `standing`, they have always been there.

    Beams stand in a steady run without snapshots. Otherwise they set out from their wall at t = 0.

    `sigma` comes from `rays.cross_sections`, and may be None if there are no currents. Beams need
    a mesh, from `on`, before they give sources or densities.
    """

    def __init__(
        self, problem: Problem, currents: list[Current], sigma: Piecewise | None, standing: bool
    ) -> None:
        self.walls = problem.left, problem.right
        self.currents = currents
        self.standing = standing
        self.rays: list[_Ray] = []
        for current in currents:
            assert sigma is not None
            self.rays += self._rays_of(current, sigma)
        self.directions = [ray.path.mu for ray in self.rays]
        self.deposits: list[Deposit] = []  # one for each ray

    def on(self, mesh: Mesh) -> "ExactBeams":
        """Project the first collisions onto a mesh from now on, and return these beams."""
        if not (self.deposits and self.deposits[0].mesh is mesh):
            self.deposits = [Deposit(ray.path, mesh) for ray in self.rays]
        return self

    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """The first-collision source. A node sees the current with which its particles set out."""

        def sources(cells: Indices) -> list[Array]:
            return [
                self._source(ray, deposit, cells, times, stages)
                for ray, deposit in zip(self.rays, self.deposits, strict=True)
            ]

        arriving = [np.zeros(1), np.zeros(1)]
        for ray in self.rays:
            side = ray.far_side
            if self.walls[side].diffuse:  # no other wall hands a beam to the moments
                arriving[side] = arriving[side] + self._arriving(ray, times, stages)
        return FirstCollisions(sources=sources, arriving=arriving, carried=carried)

    def at(self, time: float, carried: Array) -> Uncollided:
        """The density of each ray at one time, and the beams' part of the ledger."""
        totals = Ledger()
        rates = Ledger()
        for current in self.currents:
            if self.standing:
                rates += _entered(current.side, current.value)
            else:
                rates += _entered(current.side, current.at(time))
                totals += _entered(current.side, float(current.integral(time)))

        densities = []
        for ray, deposit in zip(self.rays, self.deposits, strict=True):
            if self.standing:
                found = self._standing_ray(ray, deposit.track)
            else:
                found = self._travelling_ray(ray, deposit, time - ray.delay)
            densities.append((ray.path.mu, found.density))
            totals += found.totals
            rates += found.rates

        if self.standing:
            return Uncollided(
                rays=tuple(densities), totals=rates * time, rates=rates, standing=True
            )
        curves = tuple(
            BeamCurves(current=current.until(time), absorption=absorption, crossings=crossings)
            for current, (absorption, crossings) in zip(self.currents, self._fates, strict=True)
        )
        return Uncollided(rays=tuple(densities), totals=totals, rates=rates, curves=curves)

    @cached_property
    def _fates(self) -> list[tuple[Piecewise, tuple[Crossing, ...]]]:
        """For each current, the `absorption` and the `crossings` of its `BeamCurves`."""
        fates = []
        for current in self.currents:
            rays = [ray for ray in self.rays if ray.current is current]
            crossings = [Crossing(column=_ENTERED[current.side], fraction=1.0, delay=0.0)]
            for ray in rays:
                fraction = self._escaping_fraction(ray)
                delay = ray.delay + ray.path.duration
                crossings.append(Crossing(_ESCAPED[ray.far_side], fraction=fraction, delay=delay))
            fates.append((_absorption_in_flight(rays), tuple(crossings)))
        return fates

    def _rays_of(self, current: Current, sigma: Piecewise) -> list[_Ray]:
        """The ray of a beam, and its image if the far wall is a mirror."""
        path = Path(sigma, current.mu)
        # The fractions that cross the slab and are then reflected, at each of the two walls.
        back_from_near = self.walls[current.side].specular * path.survival
        back_from_far = self.walls[1 - current.side].specular * path.survival
        round_trip = back_from_near * back_from_far
        if round_trip == 1:
            raise NoSteadyStateError("no steady state exists: a beam is caught between mirrors")

        # The geometric series of all round trips. Between two mirrors, only standing beams are
        # exact: others are carried.
        gain = 1 / (1 - round_trip)
        direct = _Ray(current=current, path=path, gain=gain, delay=0.0)
        if not back_from_far:
            return [direct]
        way_back = Path(sigma, -current.mu)
        image = _Ray(current=current, path=way_back, gain=gain * back_from_far, delay=path.duration)
        return [direct, image]

    def _source(
        self, ray: _Ray, deposit: Deposit, cells: Indices, times: Array, stages: Stages
    ) -> Array:
        """The first-collision source of one ray in some cells, as [stage, cell, node]."""
        per_current = deposit.source[cells]
        if self.standing:
            return ray.gain * ray.current.value * per_current[None]
        delays = ray.delay + deposit.delays[cells]
        return ray.current.staged(times, stages, delays, ray.gain * per_current)

    def _arriving(self, ray: _Ray, times: Array, stages: Stages) -> Array:
        """The current [stage] with which a ray reaches its far wall."""
        survival = np.array([ray.path.survival])
        if self.standing:
            return np.asarray(ray.gain * ray.current.value * survival)
        delay = np.array([ray.delay + ray.path.duration])
        return ray.current.staged(times, stages, delay, ray.gain * survival)[:, 0]

    def _escaping_fraction(self, ray: _Ray) -> float:
        """The fraction of a beam's entering current that leaves the slab at the end of this ray."""
        return ray.gain * ray.path.survival * self.walls[ray.far_side].leak

    def _standing_ray(self, ray: _Ray, track: Track) -> _RayAtTime:
        """A ray of constant current that fills its whole path. Its totals are left at zero."""
        current = ray.current.value
        escaping = self._escaping_fraction(ray) * current
        absorbing = ray.gain * (track.absorbed * current).sum()
        return _RayAtTime(
            density=_density(ray, track, current * track.surviving),
            totals=Ledger(),
            rates=_lost(ray.far_side, escaped=escaping, absorbed=absorbing),
        )

    def _travelling_ray(self, ray: _Ray, deposit: Deposit, now: float) -> _RayAtTime:
        """A ray at the time `now` after its first particles set out on its path."""
        path = ray.path
        current = ray.current
        places = deposit.mesh.places

        # The current may jump between its pieces, so panels must end where those have got to.
        fronts = path.start + path.mu * (now - current.pieces.edges[1:-1])
        track = path.track(np.r_[places, np.clip(fronts, places[0], places[-1])])
        departures = now - path.delay(track.z)  # this and the next two are [panel, node]
        sent = np.maximum(current.pieces.on(departures)[..., 0], 0.0)
        sent_so_far = current.integral(departures)

        scattered_exactly = (track.scattered * sent_so_far).sum(axis=1)
        scattered_by_nodes = (deposit.scattered * current.integral(now - deposit.delays)).sum(
            axis=1
        )
        local_current = _conserving_current(
            track, sent, scattered_exactly, scattered_by_nodes, places, path.mu
        )

        escaping = self._escaping_fraction(ray)
        last_departure = now - path.duration  # of the particles that are at the far wall now
        return _RayAtTime(
            density=_density(ray, track, local_current),
            totals=_lost(
                ray.far_side,
                escaped=escaping * float(current.integral(last_departure)),
                absorbed=ray.gain * (track.absorbed * sent_so_far).sum(axis=1).sum(),
            ),
            rates=_lost(
                ray.far_side,
                escaped=escaping * current.at(last_departure),
                absorbed=ray.gain * (track.absorbed * sent).sum(),
            ),
        )


def _absorption_in_flight(rays: list[_Ray]) -> Piecewise:
    """The fraction of a beam that is absorbed per unit of its time of flight, along its rays."""
    ends = [np.zeros(1)]
    fractions = []
    for ray in rays:
        delays, absorbed = ray.path.absorption_in_flight()
        ends.append(ray.delay + delays)
        fractions.append(ray.gain * absorbed)
    edges = np.concatenate(ends)
    edges += np.arange(len(edges)) * np.spacing(edges)  # rounding must leave every foil a duration
    per_time = np.concatenate(fractions) / (np.diff(edges)[:, None] * PANEL.weights)
    return Piecewise(edges, per_time[..., None])


def _conserving_current(
    track: Track,
    sent: Array,
    scattered_exactly: Array,
    scattered_by_nodes: Array,
    places: Array,
    mu: float,
) -> Array:
    """The current [panel, node] along a track, corrected so that mass is conserved.

    `sent` [panel, node] is the current with which the particles there set out. At a front, the
    nodes of a cell let particles scatter a little early or late. So what the moments have received,
    `scattered_by_nodes` [cell], is not the sum of `scattered_exactly` [panel]. The beam in that
    cell makes up the difference.
    """
    cell = track.cells_between(places)
    # Both are numbers of particles times |μ|, as is the integral of a current over z.
    in_beam = summed(track.surviving * sent @ PANEL.weights * np.diff(track.edges), cell)
    overdue = (summed(scattered_exactly, cell) - scattered_by_nodes) * abs(mu)
    overdue[abs(overdue) < _ROUNDING * scattered_by_nodes] = 0.0

    # The beam is scaled. In a cell that it has left, the overdue particles are spread evenly.
    is_lit = in_beam > TINY
    scale = np.maximum(1 + overdue / np.where(is_lit, in_beam, np.inf), 0.0)
    spread = np.where(is_lit, 0.0, np.maximum(overdue, 0.0) / np.diff(places))
    return np.asarray(scale[cell, None] * sent * track.surviving + spread[cell, None])


def _density(ray: _Ray, track: Track, local_current: Array) -> Piecewise:
    """The density of a ray, from its current [panel, node] not yet multiplied by `ray.gain`."""
    density = ray.gain / abs(ray.path.mu) * local_current
    return Piecewise(track.edges, density[..., None])


def _entered(side: int, particles: float) -> Ledger:
    """The ledger of particles that enter at one side."""
    return Ledger(**{_ENTERED[side]: particles})


def _lost(side: int, escaped: float, absorbed: float) -> Ledger:
    """The ledger of particles that escape at one side, or are absorbed on the way there."""
    return Ledger(**{_ESCAPED[side]: escaped}, absorbed=absorbed)
