"""The compiled loop that tabulates a beam's current at many delays, for the stages of many steps.

It works on the integral C of the current over time. A difference of C is an exact mean of the
current, so a step lets in exactly what is prescribed, even across a jump.
"""

from kershaw.solver.kernels.compiler import helper, kernel, once, signature_of
from kershaw.solver.kernels.values import Kernel, Matrix, Vector


@helper
def _integral_at(edges: Vector, powers: Matrix, pieces: Vector, point: int, t: float) -> float:
    """Evaluate C(t) by Horner's rule. The search for its piece goes on from `pieces[point]`."""
    piece = int(pieces[point])
    while piece < len(powers) - 1 and t > edges[piece + 1]:
        piece += 1
    pieces[point] = piece

    fraction = (t - edges[piece]) / (edges[piece + 1] - edges[piece])
    xi = 2 * fraction - 1
    value = 0.0
    for n in range(powers.shape[1] - 1, -1, -1):
        value = value * xi + powers[piece, n]
    return value


def _delayed_currents(
    edges: Vector,  # [piece + 1]: the times between which C is a polynomial
    powers: Matrix,  # [piece, power]: see `Current.powers`
    times: Vector,  # [step + 1]
    stage_times: Vector,  # [stage]: from −1 at the start of a step to 1 at its end
    delays: Vector,  # [point]
    weights: Vector,  # [point]
    pieces: Vector,  # [point]: a piece at or before each first time; it is overwritten
    at_start: Vector,  # [point]: room for C at the start of a step
    out: Matrix,  # [stage of each step, point]
) -> None:
    """Write each point's weight times the current at t − delay into `out`.

    As in `Stages.values`, the stages lie on a line through the mean of their step. Its tilt comes
    from the halves of the step, and is limited so that the current stays non-negative.
    """
    stages = len(stage_times)
    for point in range(len(delays)):
        at_start[point] = _integral_at(edges, powers, pieces, point, times[0] - delays[point])

    for step in range(len(times) - 1):
        middle = (times[step] + times[step + 1]) / 2
        per_time = 1 / (times[step + 1] - times[step])
        for point in range(len(delays)):
            delay = delays[point]
            at_middle = 0.0  # a single stage lies at the middle, where the tilt does not count
            if stages > 1:
                at_middle = _integral_at(edges, powers, pieces, point, middle - delay)
            at_end = _integral_at(edges, powers, pieces, point, times[step + 1] - delay)

            entered = max(at_end - at_start[point], 0.0)
            tilt = 2 * (at_end - 2 * at_middle + at_start[point])
            tilt = min(max(tilt, -entered), entered)
            for stage in range(stages):
                on_line = entered + stage_times[stage] * tilt
                out[step * stages + stage, point] = weights[point] * per_time * on_line
            at_start[point] = at_end


@once
def compiled() -> Kernel:
    """Compile `_delayed_currents`, or load it from the cache."""
    delayed_currents: Kernel = kernel(_delayed_currents, signature_of(_delayed_currents))
    return delayed_currents
