"""Whether any particle can have reached an open wall. None is faster than one."""

from collections.abc import Iterator

import numpy as np

from kershaw.solver.moments.basis import Range
from kershaw.solver.problem import Problem
from kershaw.solver.problem.fields import STORED_CALLABLE, Field, sample

_POINTS = {"z": 257, "t": 17, "mu": 9}  # at which a field is tried, to see whether it is zero


def reaches_a_wall(problem: Problem) -> bool:
    """Whether anything that starts inside can escape by the final time.

    If not, what a run lets out is only the blurred foot of its front.
    """
    _, time = problem.times
    for wall, (_, boundary, _) in zip(problem.span, problem.sides, strict=True):
        near = wall - time, wall + time
        if boundary.leak and any(_origins_within(problem, near)):
            return True
    return False


def _origins_within(problem: Problem, near: Range) -> Iterator[bool]:
    """For each thing that gives particles, whether it does so within a range of z."""
    yield any(near[0] <= point.z <= near[1] for point in problem.initial.point_mass)
    for layer in problem.thick_layers.values():
        low, high = max(near[0], layer.z[0]), min(near[1], layer.z[1])
        fields = problem.initial.psi, layer.source, layer.temperature
        ranges = {"z": (low, high), "t": problem.times, "mu": (-1.0, 1.0)}
        yield low < high and any(_is_anywhere(field, ranges) for field in fields if field)


def _is_anywhere(field: Field, ranges: dict[str, Range]) -> bool:
    """Whether a field may be above zero within the ranges."""
    if field.given == STORED_CALLABLE:
        return True
    variables = sorted(field.whole.variables)
    grid = np.ix_(*(np.linspace(*ranges[x], _POINTS[x]) for x in variables))
    return bool(sample(field.whole, dict(zip(variables, grid, strict=True))).any())
