"""The state at the start of a run: from the problem's initial data, or from another solution."""

import math
from dataclasses import replace

import numpy as np

from kershaw.errors import DataWarning
from kershaw.solver.beams.base import Beams
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.moments.basis import LEGENDRE, Array
from kershaw.solver.moments.limiting import ISOTROPIC_MARGIN, blended, limited, projected
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import cut_at, gauss, summed
from kershaw.solver.planning.setup import Setup
from kershaw.solver.problem import Problem
from kershaw.solver.problem.angles import angles_of, unit_moments
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.curves import Curves
from kershaw.solver.result.state import State, as_rows
from kershaw.solver.result.timeline import keeps_curves

_CHUNK_CELLS = 2**14  # sampled at a time, so that the quadrature takes less memory than the state
_NOTABLE_CHANGE = 1e-3  # of the mass: a start that had to be changed by more draws a warning
_POSITION_DIGITS = 9  # a point mass within rounding of a cell's centre is at that centre


def first_state(setup: Setup, mesh: Mesh, beams: Beams, clock: Clock) -> State:
    """The state at t = 0."""
    closure, start, carried = setup.closure, setup.start, beams.start()
    state = State(
        rows=np.zeros(0),
        mesh=mesh,
        clock=clock,
        initial_mass=0.0,
        finished=clock.last == 0,
        carried=carried,
        curves=Curves() if keeps_curves(setup.problem, setup.settings.snapshots) else None,
    )
    if start.initial is None:
        state = replace(state, rows=initial_rows(setup.problem, closure, mesh))
    else:
        profiles = [start.initial]
        if not (carried.size or setup.currents):  # beams that cannot stay exact join the moments
            for mu, ray in start.rays:
                profiles.append(Piecewise(ray.edges, ray.values * closure.space.at(mu)))
        state = _taken_over(state, profiles, closure)
    beams_mass = beams.at(0.0, carried).mass if carried.size else 0.0
    return replace(state, initial_mass=state.mass(closure.space) + beams_mass)


def initial_rows(problem: Problem, closure: Closure, mesh: Mesh) -> Array:
    """The problem's initial data, projected onto the polynomials of a mesh, as a state's rows."""
    space, nodes = closure.space, mesh.degree + 1
    rows = np.zeros((nodes * (space.size + closure.memory), mesh.cells))
    for first in range(0, mesh.cells, _CHUNK_CELLS):
        edges = mesh.edges[first : first + _CHUNK_CELLS + 1]
        moments = _projected_psi(problem, closure, Mesh.plain(edges, mesh.degree, mesh.spherical))
        rows[:, first : first + _CHUNK_CELLS] = as_rows(moments, closure.memory)
    by_node = rows[: nodes * space.size].reshape(nodes, space.size, -1)
    for z, mass in problem.initial_point_masses:
        for cell, fraction in _nearest_cells(mesh, z, problem.left.wraps):
            by_node[..., cell] += fraction * mass / mesh.volumes[cell] * space.isotropic
    return rows


def rows_on(profile: Piecewise, closure: Closure, mesh: Mesh) -> Array:
    """Moments that are polynomials on other cells, as the rows of a state on this mesh."""
    return as_rows(made_realizable(onto(profile, mesh), closure, mesh), closure.memory)


def made_realizable(moments: Array, closure: Closure, mesh: Mesh) -> Array:
    """Moments [cell, node, moment] after the limiter and the isotropic margin, if those apply."""
    space = closure.space
    if not closure.realizable:
        return moments
    if mesh.degree == 0:
        return blended(moments, space, ISOTROPIC_MARGIN)
    means = mesh.means(moments)
    cell_of_node = np.repeat(np.arange(len(moments)), mesh.degree + 1)
    by_node = limited(moments.reshape(-1, space.size), cell_of_node, means, space)
    return by_node.reshape(moments.shape)


def onto(profile: Piecewise, mesh: Mesh) -> Array:
    """The L² projection [cell, node, column] of polynomials on other cells onto a mesh."""
    if profile.element.degree == 0 < mesh.degree and len(profile.values) > 2:
        profile = _with_slopes(profile)
    # Each cell is cut where the profile's pieces end, and each part takes an exact Gauss rule.
    cell, low, high = cut_at(mesh.edges[:-1], mesh.edges[1:], profile.edges[1:-1])
    x, weights = gauss((profile.element.degree + mesh.degree) // 2 + 1)
    part_widths = (high - low)[:, None]
    cell_widths = np.diff(mesh.edges)[cell, None]
    z = low[:, None] + part_widths * (x + 1) / 2
    polynomials = LEGENDRE.at(2 * (z - mesh.edges[cell, None]) / cell_widths - 1, mesh.degree)
    polynomials *= (weights / 2 * part_widths / cell_widths)[..., None]
    legendre_means = summed(polynomials.swapaxes(1, 2) @ profile.on(z, profile.piece(low)), cell)
    return np.asarray(mesh.element.projection @ legendre_means)


def _projected_psi(problem: Problem, closure: Closure, mesh: Mesh) -> Array:
    """The moments [cell, node, moment] of the initial ψ, without its point masses."""
    angles = angles_of(closure.space)
    sampler = Sampler(problem.initial.psi, "z", angles, z=problem.span)
    left, right, sampled = mesh.edges[:-1], mesh.edges[1:], mesh.for_sampling
    with located("initial: psi"):
        psi = sampler.project(np.column_stack([left, right, left, right]), sampled.degree)
    shape = unit_moments(angles) if psi.shape is None else psi.shape[0]
    moments = mesh.from_sampled(sampled.element.projection @ (psi.amplitude[0, ..., None] * shape))
    density = moments[..., 0]
    in_range = density.min() >= 0 and density.max() < closure.realizable_set.greatest_density
    if psi.shape is None and in_range and mesh.degree > 0:  # then the limiter has nothing to do
        return np.asarray(moments)
    return made_realizable(moments, closure, mesh)


def _nearest_cells(mesh: Mesh, z: float, periodic: bool) -> list[tuple[int, float]]:
    """The two cells that hold a point mass, with fractions that keep its centre where it is."""
    cell = int(np.searchsorted(mesh.edges[1:-1], z, "right"))
    first = max(cell - 1, 0)
    edges = mesh.edges[first : cell + 3]
    # Beyond each end lies one more centre: a mirror image, or that of the cell at the other end.
    before_width, after_width = mesh.widths[[-1, 0] if periodic else [0, -1]]
    centres = [
        edges[0] - before_width / 2,
        *(edges[:-1] + edges[1:]) / 2,
        edges[-1] + after_width / 2,
    ]
    numbers = first - 1 + np.arange(len(centres))
    position = round(float(np.interp(z, centres, numbers)), _POSITION_DIGITS)
    before = math.floor(position)
    fractions = {before: before + 1 - position, before + 1: position - before}
    return [
        (number % mesh.cells if periodic else min(max(number, 0), mesh.cells - 1), fraction)
        for number, fraction in fractions.items()
    ]


def _taken_over(state: State, profiles: list[Piecewise], closure: Closure) -> State:
    """The state with the sum of another run's profiles, made realizable with its mass kept."""
    mesh, space = state.mesh, closure.space
    at_true_places = Mesh.plain(mesh.places, mesh.degree)
    given = np.sum([onto(profile, at_true_places) for profile in profiles], axis=0)
    moments = made_realizable(given, closure, mesh)
    if closure.realizable and mesh.degree == 0:
        moments = projected(moments[:, 0], space)[:, None]

    given_means = mesh.means(given)
    means = mesh.means(moments)
    given_mass = mesh.volumes @ space.density(given_means)
    mass = mesh.volumes @ space.density(means)
    if 0 < given_mass < mass:  # negative densities were raised to zero
        moments = moments * (given_mass / mass)
    state = replace(state, rows=as_rows(moments, closure.memory))

    change = (mesh.volumes @ abs(means - given_means)).max() / mass if mass > 0 else 0.0
    if change > _NOTABLE_CHANGE:
        reason = f"the initial state is not realizable, and was changed by {100 * change:.2g} %"
        return state.warned(DataWarning(reason))
    return state


def _with_slopes(means: Piecewise) -> Piecewise:
    """The means of equal cells as lines, by van Leer's limiter. A staircase would cost an order."""
    differences = np.diff(means.values, axis=0)
    behind = np.concatenate([differences[:1], differences])
    ahead = np.concatenate([differences, differences[-1:]])
    size_behind = abs(behind).sum(axis=-1, keepdims=True) + TINY
    size_ahead = abs(ahead).sum(axis=-1, keepdims=True) + TINY
    weight_behind = size_ahead / (size_behind + size_ahead)
    half_rise = (weight_behind * behind + (1 - weight_behind) * ahead) / 2
    return Piecewise(means.edges, np.hstack([means.values - half_rise, means.values + half_rise]))
