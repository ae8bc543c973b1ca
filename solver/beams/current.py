"""The current with which a beam enters the slab, as a function of time."""

from functools import cached_property

import numpy as np

from kershaw.solver.beams.base import LEFT
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.stepping.stages import Stages


class Current:
    """The current J(t) of one beam, which is zero before t = 0, and its integral C(t).

    `mu` is the beam's cosine to the z axis, and `pieces` is J as a piecewise polynomial. If J is
    `constant` from t = 0 on, it equals `value`.
    """

    def __init__(self, beam: Beam, side: int, problem: Problem) -> None:
        self.side = side
        self.mu = beam.mu if side == LEFT else -beam.mu

        final_time = problem.times[1] or 1.0  # a fit needs a range, even if the run has none
        end = np.inf if problem.steady else final_time
        side_name, _, _ = problem.sides[side]
        with located(f"{side_name}: current"):
            fit = Sampler(beam.current, "t", t=(0, end)).fit()
        self.constant = fit.values.size == 1
        self.value = float(fit.values[0, 0, 0])

        # The outer pieces go on for ever, so one piece of zeros stands for all t < 0.
        edges = np.array([-1.0, 0.0, 1.0]) if self.constant else np.r_[-1.0, fit.edges]
        before_start = 0 * fit.values[:1]
        self.pieces = Piecewise(edges, np.concatenate([before_start, fit.values]))

    @cached_property
    def powers(self) -> Array:
        """The coefficients [piece, power] of C, in a variable from −1 to 1 on each piece."""
        pieces = self.pieces
        half_widths = np.diff(pieces.edges)[:, None] / 2
        powers = half_widths * pieces.values[..., 0] @ pieces.element.antiderivative.T
        until_end_of_piece = np.cumsum(2 * half_widths * pieces.means)
        powers[1:, 0] += until_end_of_piece[:-1]
        return np.asarray(powers)

    def until(self, end: float) -> Piecewise:
        """J on pieces that begin at t = 0, and reach to the time `end` at least."""
        edges = np.array([0.0, max(end, 1.0)]) if self.constant else self.pieces.edges[1:]
        return Piecewise(edges, self.pieces.values[1:])

    def at(self, t: float) -> float:
        """The current J just before the time t."""
        piece = np.searchsorted(self.pieces.edges[1:-1], [t], "left")
        value = self.pieces.on(np.array([[t]]), piece)[0, 0, 0]
        return max(float(value), 0.0)

    def integral(self, t: Array | float) -> Array:
        """The number C of particles that have entered until the times t, in the shape of t."""
        edges = self.pieces.edges
        piece = self.pieces.piece(np.asarray(t))
        xi = 2 * (t - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        value = np.zeros(np.shape(t))
        for coefficients in self.powers.T[::-1]:  # Horner's rule
            value = value * xi + coefficients[piece]
        return value

    def staged(self, times: Array, stages: Stages, delays: Array, weights: Array) -> Array:
        """Tabulate weights × J(t − delays) at each stage of the steps between `times`.

        `delays` and `weights` have one shape, and the result is [stage, *that shape]. Its first
        axis has length one if all stages are equal.
        """
        if self.constant and times[0] >= delays.max():  # the front has passed all points
            return weights[None] * self.value
        if self.constant and times[-1] <= delays.min():  # it reaches none of them
            return weights[None] * 0.0

        from kershaw.solver.beams.delays import compiled  # other runs need not load Numba for it

        steps = len(times) - 1
        first_pieces = self.pieces.piece(times[0] - delays.ravel()).astype(float)
        work = np.empty(delays.size)
        table = np.empty((steps * len(stages), delays.size))
        compiled()(
            self.pieces.edges,
            self.powers,
            times,
            stages.times,
            delays.ravel(),
            weights.ravel(),
            first_pieces,
            work,
            table,
        )
        return table.reshape(-1, *delays.shape)
