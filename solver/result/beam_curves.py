"""The ledger over time of a beam in closed form, in a medium that does not change.

All that becomes of such a beam is its current J at earlier times. What escapes at a wall is
f J(t − delay), and the rate of absorption is the convolution ∫ a(s) J(t − s) ds. Here a(s) ds is
the fraction that is absorbed after a flight of the duration s. The totals follow in the same way
from the integral of J. Nothing is computed until it is asked for.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import cut_at, gauss
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.result.ledger import COLUMNS

# The fit of a current puts a jump into a piece narrower than this fraction of its time.
_JUMP_WIDTH = 1e-11
_NEGLIGIBLE = 1e-10  # of the greatest part of a convolution, below which a part is left out
_GAUSS_NODES = 5  # on a part where both factors are resolved, these give about ten digits
_PARTS_AT_ONCE = 2**18  # of convolutions, to bound the memory


class Crossing(NamedTuple):
    """The part of a beam's current that crosses a wall, inwards or outwards."""

    column: str  # the entry of the ledger in which it counts
    fraction: float
    delay: float  # the time of flight to that wall


@dataclass(frozen=True, eq=False)
class BeamCurves:
    """One beam with its mirror image. Both functions have one column."""

    current: Piecewise  # J over t, from 0 to the end of the run or beyond
    absorption: Piecewise  # a over s, from 0 to the end of the last flight
    crossings: tuple[Crossing, ...]  # the first is where the beam enters

    @property
    def edges(self) -> Array:
        """The times at which the edges of the current's pieces reach a wall, in no order."""
        return np.concatenate([self.current.edges + each.delay for each in self.crossings])

    def current_at(self, t: Array) -> Array:
        """The current J at the times t [time]. At a jump after t = 0, it is that before it."""
        return np.maximum(self._without_overshoots.just_before(t * (1 - _JUMP_WIDTH))[:, 0], 0.0)

    def rates_at(self, t: Array) -> Array:
        """The rates [time, column] at the times t [time]."""
        rates = self._absorbed(self.current, t)
        for column, fraction, delay in self.crossings:
            has_arrived = t > delay * (1 + _JUMP_WIDTH) if delay else t >= 0
            rates[:, COLUMNS.index(column)] += fraction * has_arrived * self.current_at(t - delay)
        return rates

    def totals_at(self, t: Array) -> Array:
        """The integrals [time, column] of the rates from 0 to the times t [time]."""
        entered = self.current.integral
        totals = self._absorbed(entered, t)
        for column, fraction, delay in self.crossings:
            so_far = np.where(t > delay, entered.just_before(t - delay)[:, 0], 0.0)
            totals[:, COLUMNS.index(column)] += fraction * np.maximum(so_far, 0.0)
        return totals

    def _absorbed(self, sent: Piecewise, t: Array) -> Array:
        """Ledgers [time, column] that hold only the convolution of `absorption` with `sent`.

        `sent` is the current J for the rates, and its integral for the totals.
        """
        ledgers = np.zeros((len(t), len(COLUMNS)))
        if len(t) and self.absorption.values.any():
            most_parts = len(sent.values) + len(self.absorption.values)  # for one time
            times_at_once = max(_PARTS_AT_ONCE // most_parts, 1)
            absorbed = in_chunks(lambda some: self._convolved(sent, some), t, times_at_once)
            ledgers[:, COLUMNS.index("absorbed")] = np.maximum(absorbed, 0.0)
        return ledgers

    def _convolved(self, sent: Piecewise, t: Array) -> Array:
        """∫ a(s) sent(t − s) ds at the times t [time], on parts in which neither has an edge."""
        time, piece, shortest, longest = self._flights(sent, t)
        flight, low, high = cut_at(shortest, longest, self.absorption.edges[1:-1])
        x, weights = gauss(_GAUSS_NODES)
        s = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        absorbing = self.absorption.on(s, self.absorption.piece(low))[..., 0]
        sent_then = sent.on(t[time[flight], None] - s, piece[flight])[..., 0]
        parts = (high - low) * ((absorbing * sent_then) @ weights / 2)
        return np.bincount(time[flight], parts, len(t)).astype(float)

    def _flights(self, sent: Piecewise, t: Array) -> tuple[Indices, Indices, Array, Array]:
        """The ranges of s that matter, for each time and each piece of `sent` that is under way.

        Returns each range's time and piece as indices, and its two ends. In a thick slab, this
        leaves out the hundreds of mean free paths that too few particles reach.
        """
        edges = self.absorption.edges
        earliest = np.maximum(t - edges[-1], 0.0)
        time, first_sent, last_sent = cut_at(earliest, t, sent.edges[1:-1])
        piece = sent.piece(first_sent)
        shortest = t[time] - last_sent
        longest = np.minimum(t[time] - sent.edges[piece], edges[-1])

        # An estimate of each range's part in the integral, and the greatest part for each time.
        beyond = self._absorbed_beyond
        heights = abs(sent.values).max(axis=(1, 2))[piece]
        parts = heights * (np.interp(shortest, edges, beyond) - np.interp(longest, edges, beyond))
        greatest = np.maximum.reduceat(parts, np.searchsorted(time, np.arange(len(t))))

        # A range ends at the first edge beyond which its part would be negligible.
        negligible = _NEGLIGIBLE * abs(greatest[time])
        least_beyond = negligible / np.maximum(heights, negligible + TINY)
        longest = np.minimum(longest, edges[np.searchsorted(-beyond, -least_beyond)])
        matters = (longest > shortest) & (heights > 0)
        return time[matters], piece[matters], shortest[matters], longest[matters]

    @cached_property
    def _without_overshoots(self) -> Piecewise:
        """The current, with its mean in each piece that is narrow enough to hold a jump."""
        edges = self.current.edges
        is_narrow = np.diff(edges) < _JUMP_WIDTH * edges[1:]
        means = self.current.means[:, None]
        return Piecewise(edges, np.where(is_narrow[:, None, None], means, self.current.values))

    @cached_property
    def _absorbed_beyond(self) -> Array:
        """The fraction [edge] that is absorbed after each edge of `absorption`."""
        in_pieces = np.diff(self.absorption.edges) * self.absorption.means[:, 0]
        return np.append(np.cumsum(in_pieces[::-1])[::-1], 0.0)
