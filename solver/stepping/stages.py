"""Data for the stages of a step, from their means over its halves.

The values lie on a line through the exact mean of the step. So the weighted sum of the stages lets
in exactly what is prescribed, jumps included, and smooth data keep the order of the stepping.
"""

from dataclasses import dataclass

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, is_inside
from kershaw.solver.moments.space import Space


@dataclass(frozen=True, eq=False)
class Stages:
    """A strong-stability-preserving Runge–Kutta method, in Shu and Osher's form."""

    kept: Array  # after each stage, the share of the state from the start of the step
    times: Array  # of each stage, from −1 at the start of the step to 1 at its end
    weights: Array

    def __len__(self) -> int:
        return len(self.kept)

    def cuts(self, times: Array) -> Array:
        """The times between which means are needed."""
        if len(self) == 1:
            return times
        return np.append(np.column_stack([times[:-1], (times[:-1] + times[1:]) / 2]), times[-1])

    def values(self, means: Array) -> Array:
        """Means along the first axis, as values for each stage. None changes its sign."""
        if len(self) == 1 or len(means) == 1:
            return means
        mean = (means[1::2] + means[::2]) / 2
        return self._line(mean, np.clip(means[1::2] - means[::2], -abs(mean), abs(mean)))

    def moments(self, means: Array, realizable: Space | None) -> Array:
        """The same for moments on the last axis, which stay in a space's set if one is given."""
        if len(self) == 1 or len(means) == 1:
            return means
        mean, tilt = (means[1::2] + means[::2]) / 2, means[1::2] - means[::2]
        if realizable:  # half the tilt gives the means themselves
            ends = blended(np.array([mean - tilt, mean + tilt]), realizable, ISOTROPIC_MARGIN)
            tilt *= np.where(is_inside(ends, realizable).all(axis=0), 1.0, 0.5)[..., None]
        return self._line(mean, tilt)

    def _line(self, mean: Array, tilt: Array) -> Array:
        values = mean[:, None] + self.times.reshape(-1, *[1] * (mean.ndim - 1)) * tilt[:, None]
        return values.reshape(-1, *mean.shape[1:])

    def mean(self, values: Array) -> Array:
        """Over all stages of all steps, along the first axis."""
        if len(values) == 1:
            return np.asarray(values[0])
        steps = values.reshape(-1, len(self), *values.shape[1:]).mean(axis=0)
        return np.tensordot(self.weights, steps, 1)

    def last(self, values: Array) -> Array:
        """At the end of the last step, or over it if there is one stage."""
        return np.asarray(values[(self.times.argmax() - len(self)) % len(values)])


EULER = Stages(np.zeros(1), np.zeros(1), np.ones(1))
HEUN = Stages(np.array([0, 1 / 2]), np.array([-1.0, 1.0]), np.array([1 / 2, 1 / 2]))
THIRD_ORDER = Stages(np.array([0, 3 / 4, 1 / 3]), np.array([-1.0, 1, 0]), np.array([1, 1, 4]) / 6)
