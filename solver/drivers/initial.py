"""The moments on the nodes of a mesh at the start of a run."""

import math

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, limited, projected
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import cut_at, gauss, summed
from kershaw.solver.problem import Problem
from kershaw.solver.problem.sampling import Sampler, angles_of, unit_moments
from kershaw.solver.problem.schema import located
from kershaw.solver.result.state import as_rows

_RUN = 2**14  # cells at a time


def initial_rows(problem: Problem, closure: Closure, mesh: Mesh) -> Array:
    """The projection of the initial data."""
    space, angles, nodes = closure.space, angles_of(closure.space), mesh.degree + 1
    rows = np.zeros((nodes * (space.size + closure.memory), mesh.cells))
    for first in range(0, mesh.cells, _RUN):
        edges = mesh.edges[first : first + _RUN + 1]
        sampler = Sampler(problem.initial.psi, "z", angles, z=problem.span)
        with located("initial: psi"):
            _, amplitude, shape = sampler.project(
                np.column_stack([edges[:-1], edges[1:]] * 2), mesh.degree
            )
        means = amplitude[0, ..., None] * (unit_moments(angles) if shape is None else shape[0])
        values = mesh.element.projection @ means
        if (
            shape is not None or mesh.degree == 0 or values[..., 0].min() < 0
        ):  # else it is isotropic
            values = realizable(values, closure, mesh)
        rows[:, first : first + _RUN] = as_rows(values, closure.memory)
    moments = rows[: nodes * space.size].reshape(nodes, space.size, -1)
    for point in problem.initial.point_mass:
        for cell, share in _nearest_cells(mesh, point.z, problem.left.wraps):
            moments[..., cell] += share * point.mass / mesh.widths[cell] * space.isotropic
    return rows


def _nearest_cells(mesh: Mesh, z: float, wraps: bool) -> list[tuple[int, float]]:
    """The two cells that share a point mass, so that its centre stays where it is."""
    edges, outer = mesh.edges, mesh.widths[[-1, 0] if wraps else [0, -1]] / 2
    cell = int(np.searchsorted(edges[1:-1], z, "right"))
    first, near = max(cell - 1, 0), edges[max(cell - 1, 0) : cell + 3]
    centres = np.r_[near[0] - outer[0], (near[:-1] + near[1:]) / 2, near[-1] + outer[1]]
    position = round(float(np.interp(z, centres, first - 1 + np.arange(len(centres)))), 9)
    before = math.floor(position)
    shares = (before, before + 1 - position), (before + 1, position - before)
    return [(x % mesh.cells if wraps else min(max(x, 0), mesh.cells - 1), y) for x, y in shares]


def realizable(values: Array, closure: Closure, mesh: Mesh) -> Array:
    """Moments [cell, node, moment] with the margin and the limiter, if the closure needs them."""
    space = closure.space
    if not closure.realizable:
        return values
    if mesh.degree == 0:
        return blended(values, space, ISOTROPIC_MARGIN)
    means = mesh.element.weights @ values
    cell = np.repeat(np.arange(len(values)), mesh.degree + 1)
    return limited(values.reshape(-1, space.size), cell, means, space).reshape(values.shape)


def rows_on(profile: Piecewise, closure: Closure, mesh: Mesh) -> Array:
    """Those of polynomials on other cells."""
    return as_rows(realizable(onto(profile, mesh), closure, mesh), closure.memory)


def taken_over(
    profiles: list[Piecewise], closure: Closure, mesh: Mesh
) -> tuple[Array, tuple[str, ...]]:
    """The rows of a sum of profiles from another run, and a warning if they had to be changed."""
    given = np.sum([onto(x, Mesh.plain(mesh.places, mesh.degree)) for x in profiles], axis=0)
    space, values = closure.space, realizable(given, closure, mesh)
    if closure.realizable and mesh.degree == 0:
        values = projected(values[:, 0], space)[:, None]
    before, after = (mesh.element.weights @ x for x in (given, values))
    mass, kept = (mesh.widths @ space.density(x) for x in (before, after))
    change = (mesh.widths @ abs(after - before)).max() / kept if kept > 0 else 0.0
    warning = f"the initial state is not realizable, and was changed by {100 * change:.2g} %"
    rows = as_rows(values * (mass / kept if 0 < mass < kept else 1), closure.memory)
    return rows, (warning,) * bool(change > 1e-3)


def onto(profile: Piecewise, mesh: Mesh) -> Array:
    """The projection [cell, node, column] of polynomials on other cells."""
    if profile.element.degree == 0 < mesh.degree and len(profile.values) > 2:
        profile = _with_slopes(profile)
    cell, low, high = cut_at(mesh.edges[:-1], mesh.edges[1:], profile.edges[1:-1])
    x, weights = gauss((profile.element.degree + mesh.degree) // 2 + 1)
    z, widths = low[:, None] + (high - low)[:, None] * (x + 1) / 2, np.diff(mesh.edges)[cell, None]
    tests = LEGENDRE.at(2 * (z - mesh.edges[cell, None]) / widths - 1, mesh.degree)
    tests *= (weights / 2 * (high - low)[:, None] / widths)[..., None]
    means = summed(tests.swapaxes(1, 2) @ profile.on(z, profile.piece(low)), cell)
    return np.asarray(mesh.element.projection @ means)


def _with_slopes(means: Piecewise) -> Piecewise:
    """Equal cells' means as lines, by van Leer's limiter. Steps would cost an order."""
    differences = np.pad(np.diff(means.values, axis=0), ((1, 1), (0, 0), (0, 0)), "edge")
    behind, ahead = differences[:-1], differences[1:]
    sizes = [abs(x).sum(axis=-1, keepdims=True) + 1e-300 for x in (behind, ahead)]
    weight = sizes[1] / (sizes[0] + sizes[1])
    half = (weight * behind + (1 - weight) * ahead) / 2
    return Piecewise(means.edges, np.hstack([means.values - half, means.values + half]))
