"""A function of time, seen with many delays, as values for the stages of many steps."""

from typing import Any

from numba import types

from kershaw.solver.kernels.compiler import ARRAY, helper, kernel, once


@helper
def _at(edges: Any, powers: Any, pieces: Any, q: int, t: float) -> float:
    piece = int(pieces[q])
    while piece < len(powers) - 1 and t > edges[piece + 1]:
        piece += 1
    pieces[q] = piece
    value, x = 0.0, t - edges[piece]
    x /= edges[piece + 1] - edges[piece]
    for n in range(powers.shape[1] - 1, -1, -1):
        value = value * (2 * x - 1) + powers[piece, n]
    return value


def _slopes(
    edges: Any, powers: Any, times: Any, stages: Any, delays: Any, weights: Any, work: Any, out: Any
) -> None:
    """out[stage, q] = weights[q] × the slope of a rising piecewise polynomial at t − delays[q].

    It is taken from the halves of each step, as `Stages.values` does. `work[0]` holds a piece at or
    before each first time.
    """
    pieces, before = work[0], work[1]
    for q in range(len(delays)):
        before[q] = _at(edges, powers, pieces, q, times[0] - delays[q])
    for step in range(len(times) - 1):
        middle, rate = (times[step] + times[step + 1]) / 2, 1 / (times[step + 1] - times[step])
        for q in range(len(delays)):
            half = _at(edges, powers, pieces, q, middle - delays[q]) if len(stages) > 1 else 0.0
            after = _at(edges, powers, pieces, q, times[step + 1] - delays[q])
            rise = max(after - before[q], 0.0)
            tilt = min(max(2 * (after - 2 * half + before[q]), -rise), rise)
            for stage in range(len(stages)):
                out[step * len(stages) + stage, q] = (
                    weights[q] * rate * (rise + stages[stage] * tilt)
                )
            before[q] = after


@once
def compiled() -> Any:
    """The kernel."""
    return kernel(_slopes, types.void(*(ARRAY[rank] for rank in (1, 2, 1, 1, 1, 1, 2, 2))))
