"""ψ at any points and directions, by sweeps through the pieces of the slab.

A ray that crosses a piece of optical depth Δτ has the optical path x = Δτ/|μ| there, and

    ψ_out = e^−x ψ_in + (1/|μ|) ∫_0^1 e^{−x(1 − s)} q dz/ds ds.

A sweep starts from ψ = 0 at the wall. What enters there is added afterwards, since a mirror makes
it depend on the sweeps. All points of one direction share a sweep.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.radiance.emission import Emission
from kershaw.solver.radiance.exponential import attenuated_integral
from kershaw.solver.radiance.pieces import LEAST_COSINE, NODE_COUNT, Pieces
from kershaw.solver.radiance.requirements import require_radiance
from kershaw.solver.radiance.truncation import truncation_warning
from kershaw.solver.radiance.walls import RadiantWalls
from kershaw.solver.result.diagnostics import Result

# These bound the memory. A sweep takes so many points, and so many values of Legendre polynomials.
# It takes so many pairs of a piece and a direction at a time, as fit the processor's cache.
_POINTS_AT_ONCE = 2**16
_LEGENDRE_VALUES_AT_ONCE = 2**21
_CROSSINGS_AT_ONCE = 2**13

# Where ψ has no limit at μ = 0, halving μ multiplies it by more than this: by 2 in a void that
# emits, and by √2 at a simple zero of σ_t.
_UNBOUNDED_GROWTH = 1.25


class _Stops(NamedTuple):
    """The points at which a sweep gives ψ. Each array is [point]."""

    piece: Indices
    fraction: Array  # of the piece's optical depth that lies before the point
    direction: Indices


class Radiance:
    """ψ(z, μ) of a steady result, without its uncollided beams.

    `warning` says why its values are doubtful, or is empty.
    """

    def __init__(self, result: Result) -> None:
        require_radiance(result.problem, result.finished)
        self.emission = Emission(result)
        self.rightward = self.emission.pieces
        self.leftward = self.rightward.mirrored()
        self.walls = RadiantWalls(result, depth=self.rightward.depths_before[-1])
        self.warning = truncation_warning(self.emission, result.model)
        self.realizable = result.record.realizable
        self.peak_density = abs(result.record.space.density(result.profile.nodes.values)).max()

    def at(self, z: Array, mu: Array) -> Array:
        """ψ [point] at pairs of z and μ. At μ = ±0 it is the limit from the side of that sign.

        That limit is infinite where ψ grows without bound, as in a void that emits.
        """
        is_grazing = abs(mu) < LEAST_COSINE
        mu = np.where(is_grazing, np.copysign(LEAST_COSINE, mu), mu)
        psi = self._in_sweeps(z, mu)

        bright = np.flatnonzero(is_grazing & (psi > self.peak_density))
        less_grazing = self._in_sweeps(z[bright], 2 * mu[bright])
        psi[bright[psi[bright] > _UNBOUNDED_GROWTH * less_grazing]] = np.inf
        return np.maximum(psi, 0.0) if self.realizable else psi

    def _in_sweeps(self, z: Array, mu: Array) -> Array:
        """ψ [point] for μ ≠ 0, with the points sorted by μ into sweeps of bounded size."""
        most_directions = _LEGENDRE_VALUES_AT_ONCE // self.emission.series_length
        most_directions = min(most_directions, _CROSSINGS_AT_ONCE)
        order = np.argsort(mu)
        psi = np.empty_like(z)
        for points in _batches(mu[order], most_directions):
            chosen = order[points]
            psi[chosen] = self._one_way(z[chosen], mu[chosen])
        return psi

    def _one_way(self, z: Array, mu: Array) -> Array:
        """ψ [point] for cosines of one sign."""
        pieces = self._pieces_along(mu)
        piece, fraction = pieces.locate(np.sign(mu) * z)
        cosines, direction = np.unique(mu, return_inverse=True)
        gathered = self._sweep(cosines, _Stops(piece=piece, fraction=fraction, direction=direction))

        entering = self.walls.entering(cosines, self._across)
        depth = pieces.depths_before[piece] + fraction * pieces.depths[piece]
        return np.asarray(gathered + entering[direction] * np.exp(-depth / abs(mu)))

    def _across(self, mu: Array) -> Array:
        """The ψ [direction] that rays gather on their way from one wall to the other."""
        stops = _Stops(
            piece=np.full(len(mu), len(self.rightward.depths) - 1),
            fraction=np.ones(len(mu)),
            direction=np.arange(len(mu)),
        )
        return self._sweep(mu, stops)

    def _sweep(self, mu: Array, stops: _Stops) -> Array:
        """The ψ [point] that rays have gathered from their wall up to the stops."""
        psi, derivatives = self._before_stops(mu, stops)
        # The stretch up to a stop is a piece too. Its s is that of the whole over the fraction, so
        # derivative j of q dz/ds gains j + 1 factors of it.
        for j in range(NODE_COUNT):
            derivatives[j:] *= stops.fraction
        depths = stops.fraction * self._pieces_along(mu).depths[stops.piece]
        transmitted, emitted = _crossing(depths, derivatives, 1 / abs(mu[stops.direction]))
        return transmitted * psi + emitted

    def _before_stops(self, mu: Array, stops: _Stops) -> tuple[Array, Array]:
        """The ψ [point] that enters each stop's piece, and the derivatives [j, point] there."""
        # A ray ends at its last stop. With the longest first, those under way are a leading slice.
        last_piece = np.zeros(len(mu), np.intp)
        np.maximum.at(last_piece, stops.direction, stops.piece)
        longest_first = np.argsort(-last_piece)
        mu, last_piece = mu[longest_first], last_piece[longest_first]
        column = np.argsort(longest_first)[stops.direction]

        depths = self._pieces_along(mu).depths
        by_piece = np.argsort(stops.piece)
        first_stop = np.searchsorted(stops.piece[by_piece], np.arange(len(depths) + 1))
        psi_of_stop = np.empty(len(by_piece))
        derivatives_of_stop = np.empty((NODE_COUNT, len(by_piece)))

        secants = 1 / abs(mu)
        psi = np.zeros_like(mu)
        for block, derivatives in self._emission_along(mu, last_piece):
            under_way = slice(derivatives.shape[-1])
            transmitted, emitted = _crossing(depths[block, None], derivatives, secants[under_way])
            psi_before = np.empty_like(emitted)
            for row in range(len(emitted)):
                psi_before[row] = psi[under_way]
                psi = transmitted[row] * psi_before[row] + emitted[row]

            here = by_piece[first_stop[block.start] : first_stop[block.stop]]
            rows = stops.piece[here] - block.start
            psi_of_stop[here] = psi_before[rows, column[here]]
            derivatives_of_stop[:, here] = derivatives[:, rows, column[here]]
        return psi_of_stop, derivatives_of_stop

    def _emission_along(self, mu: Array, last_piece: Indices) -> Iterator[tuple[slice, Array]]:
        """Blocks of pieces in the rays' order, with the derivatives [j, piece, ray] of q dz/ds.

        A block has only the rays that reach it. `last_piece` [ray] is the piece in which each ends,
        and must be in descending order.
        """
        emission = self.emission
        to_derivatives = self._pieces_along(mu).to_derivatives
        # `to_derivatives` is in the rays' order already. The emission's zones, pieces and nodes run
        # from left to right, so `along` reverses them for rays that go to the left.
        along = slice(None, None, 1 if mu[0] > 0 else -1)
        legendre = emission.legendre(mu)
        crossed = 0
        for zone in emission.zones[along]:
            shapes = emission.shapes(zone, mu, legendre)
            ahead = zone.pieces[along]
            while ahead:
                rays = np.count_nonzero(last_piece >= crossed)
                if not rays:
                    return
                pieces = ahead[: _CROSSINGS_AT_ONCE // rays]
                block = slice(crossed, crossed + len(pieces))
                amplitudes = to_derivatives[block] @ emission.amplitudes[pieces][:, along]
                derivatives = np.tensordot(amplitudes, shapes[:, :rays], 1)
                if zone.anisotropic_source:
                    source = emission.anisotropic_source(zone, pieces, mu[:rays])
                    derivatives += to_derivatives[block] @ source[:, along]
                yield block, derivatives.swapaxes(0, 1)
                ahead = ahead[len(pieces) :]
                crossed = block.stop

    def _pieces_along(self, mu: Array) -> Pieces:
        """The pieces in the order in which rays with these cosines meet them."""
        return self.rightward if mu[0] > 0 else self.leftward


def _crossing(depths: Array, derivatives: Array, secants: Array) -> tuple[Array, Array]:
    """The two terms of ψ_out = transmitted ψ_in + emitted, for rays with the secants 1/|μ|."""
    paths = depths * secants
    transmitted = np.exp(-paths)
    return transmitted, secants * attenuated_integral(derivatives, paths, transmitted)


def _batches(mu: Array, most_directions: int) -> Iterator[slice]:
    """Cut ascending cosines into runs of one sign, with few enough directions and points."""
    new_directions = np.flatnonzero(np.diff(mu, prepend=-np.inf))
    first_rightward = np.searchsorted(mu, 0.0)
    start = 0
    while start < len(mu):
        end = min(start + _POINTS_AT_ONCE, first_rightward if mu[start] < 0 else len(mu))
        one_too_many = np.searchsorted(new_directions, start, "right") - 1 + most_directions
        if one_too_many < len(new_directions):
            end = min(end, new_directions[one_too_many])
        yield slice(start, end)
        start = int(end)
