"""The Runge–Kutta methods, and the values that their stages take of data that change with time.

Data are averaged over each half of a step, and the stages take values on a line through the exact
mean of the step. So the weighted sum of the stages lets in exactly what is prescribed, jumps
included, and smooth data keep the order of the stepping. Along any axis of time, one entry stands
for all times.
"""

from dataclasses import dataclass

import numpy as np

from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, is_inside
from kershaw.solver.moments.space import Space


@dataclass(frozen=True, eq=False)
class Stages:
    """A strong-stability-preserving Runge–Kutta method, in Shu–Osher form.

    Stage k is c ← kept[k] c_start + (1 − kept[k]) (c + Δt R(c)).
    """

    kept: Array  # [stage]: the weight of the state from the start of the step
    times: Array  # [stage]: from −1 at the start of the step to 1 at its end
    weights: Array  # [stage]: the weight of its R in the whole step

    def __len__(self) -> int:
        return len(self.kept)

    def cuts(self, times: Array) -> Array:
        """The times between which data are averaged: with several stages, also the midpoints."""
        if len(self) == 1:
            return times
        starts = times[:-1]
        midpoints = (starts + times[1:]) / 2
        return np.append(np.column_stack([starts, midpoints]), times[-1])

    def values(self, means: Array) -> Array:
        """The values [stage, …] for all steps, from the means [span, …] between the `cuts`.

        The slope is limited, so that no value differs in sign from the mean of its step.
        """
        if len(self) == 1 or len(means) == 1:
            return means
        mean, slope = _mean_and_slope(means)
        return self._on_line(mean, np.clip(slope, -abs(mean), abs(mean)))

    def moments(self, means: Array, realizable: Space | None, full: Array | None = None) -> Array:
        """As `values`, for moments on the last axis. They stay in the set of a given space.

        If they have a ceiling, whose moments are `full`, what they lack of it stays there too.
        """
        if len(self) == 1 or len(means) == 1:
            return means
        mean, slope = _mean_and_slope(means)
        if realizable:
            ends = np.array([mean - slope, mean + slope])
            if full is not None:
                ends = np.concatenate([ends, full - ends])
            ends = blended(ends, realizable, ISOTROPIC_MARGIN)
            stays_inside = is_inside(ends, realizable).all(axis=0)
            # With half the slope, the ends are the means of the two halves, which are realizable.
            slope *= np.where(stays_inside, 1.0, 0.5)[..., None]
        return self._on_line(mean, slope)

    def means(self, values: Array) -> Array:
        """The mean [step, column] over each step, of values [stage, column] for all its stages."""
        by_step = values.reshape(-1, len(self), values.shape[1])
        weighted = [weight * by_step[:, stage] for stage, weight in enumerate(self.weights)]
        return np.asarray(sum(weighted[1:], weighted[0]))

    def last(self, values: Array) -> Array:
        """Of values [stage, …], that at the end of the last step, or over it for one stage."""
        last_step = values[-len(self) :]
        return np.asarray(last_step[self.times.argmax()])

    def _on_line(self, mean: Array, slope: Array) -> Array:
        """mean + time × slope, for each stage of each step in turn."""
        by_stage = [mean + time * slope for time in self.times]
        return np.stack(by_stage, axis=1).reshape(-1, *mean.shape[1:])


def _mean_and_slope(means: Array) -> tuple[Array, Array]:
    """The line [step, …] with the given means over the halves of each step, for times in ±1."""
    first_half = means[::2]
    second_half = means[1::2]
    return (second_half + first_half) / 2, second_half - first_half


EULER = Stages(kept=np.zeros(1), times=np.zeros(1), weights=np.ones(1))
# The methods of Shu and Osher (1988), also known as SSPRK(2,2) and SSPRK(3,3).
HEUN = Stages(
    kept=np.array([0, 1 / 2]),
    times=np.array([-1.0, 1.0]),
    weights=np.array([1 / 2, 1 / 2]),
)
THIRD_ORDER = Stages(
    kept=np.array([0, 3 / 4, 1 / 3]),
    times=np.array([-1.0, 1.0, 0.0]),
    weights=np.array([1, 1, 4]) / 6,
)
