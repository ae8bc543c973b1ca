"""Choosing the cells for explicit steps: equal ones within each layer.

Each layer has a demand, which is a number of cells that need not be whole. It is the greatest of
what the data, the collisions and the length of the run call for. The narrowest cell sets the step
of all, so thin layers share cells, and those of a foil are drawn apart.
"""

import math

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.mesh.grid import RELATIVE_RESOLUTION, TINY, Grid, Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import LEGENDRE, Array, Indices, Range
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem import Problem
from kershaw.solver.problem.angles import Angles
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import MAX_CELLS, Settings

DEEPEST = 700  # e-folds, beyond which nothing is left in double precision
_OPAQUE = 1e100  # optical depths are capped here, so that a product of two is finite
_MOST_LENGTHS = 1e9  # and attenuation lengths here, so that a power of them is

# Cells across the slab, if the solver chooses. The cost of a run grows with their square.
_PLAIN_CELLS = 200
_MOST_CELLS = 8 * _PLAIN_CELLS
_PLAIN_CELLS_IF_JUDGED = 128  # fewer will do for a run that is refined as far as it needs

# Collisions.
_ATTENUATION_ERROR = 0.01  # the e-folds by which all cells together may attenuate wrongly
_SCATTERER_CELLS = 4  # a layer gets a cell for each transport mean free path, up to so many
# A foil is a layer with room for fewer of the narrowest cells than this. It may borrow as many
# from its neighbours. All foils together borrow a limited number, since that moves them.
_FOIL_CELLS = 32
_MOST_BORROWED_CELLS = 64

# A short run resolves the distance that its particles cover by so many cells. It takes none
# narrower than this many of the narrowest.
_CELLS_PER_REACH = 4
_SHORT_RUN_COARSENING = 2

# Data. Cells hold a field if their polynomials miss less than the first fraction of it. Doubling
# them only halves what they miss of a jump, so below the second fraction they are doubled only if
# that gains the factor which tells smooth data from a jump.
_RESOLVED = 0.003
_RESOLVED_AT_JUMP = 0.05
_SMOOTH_GAIN = 3
_FEWEST_JUDGED_CELLS = 4  # a layer of no more is too thin to refine the whole slab for
_JUDGED_INTERVALS = 4  # of time, over each of which a field is averaged
_JUDGED_TERMS = 2  # an even and an odd Legendre term, since symmetry can cancel either

# Layers that demand less than the first fraction of a cell share one. What is left over of them
# keeps a cell of its own from the second fraction on.
_THIN_DEMAND = 0.25
_OWN_CELL_DEMAND = 0.5
_UNMOVED = 1e-6  # of a cell: an edge that is drawn no further has moved by rounding alone


def attenuation(absorbing: Array, resisting: Array) -> Array:
    """The e-folds by which the density falls over a length, from σ_a and σ_s(1 − g) times it.

    The attenuation length is the longer of 1/σ_tr and the diffusion length 1/√(3σ_aσ_tr).
    """
    transport = np.minimum(absorbing + resisting, _OPAQUE)
    diffusion = np.sqrt(3 * np.minimum(absorbing, transport) * transport)
    return np.asarray(np.minimum(transport, diffusion))


def attenuation_error(degree: int) -> float:
    """The constant C with which a cell of degree k and x e-folds attenuates wrongly by C x^(2k+1).

    The cell's transmission is the Padé approximant of e^−x with the degrees k − 1 and k + 1.
    """
    numerator = math.factorial(degree - 1) * math.factorial(degree + 1)
    return numerator / (math.factorial(2 * degree) * math.factorial(2 * degree + 1))


def attenuation_errors(lengths: Array, degree: int) -> Array:
    """The e-folds by which cells of x attenuation lengths err: C x^(2k + 1), and at most x."""
    errors = attenuation_error(degree) * np.minimum(lengths, _MOST_LENGTHS) ** (2 * degree + 1)
    return np.asarray(np.minimum(errors, lengths))


def following_layers(layers: Layers, settings: Settings, degree: int, least_cells: int = 0) -> Mesh:
    """A mesh whose edges follow the layers, for steps of one length.

    If the solver chooses the cells, it takes `least_cells` or more, as far as its limit allows.
    A run that `refines` gets half as many, as the coarsest of its meshes.
    """
    widths = np.diff(layers.edges)
    length = layers.edges[-1] - layers.edges[0]
    asked = np.array([layer.cells or 0 for layer in layers.each])
    if layers.problem.has_matter:  # then no two layers may share a cell
        asked = np.maximum(asked, 1)
    if asked.sum() > MAX_CELLS:
        raise SettingsError(f"the layers ask for more than the limit of {MAX_CELLS:,} cells")
    if not settings.own_cells:
        demand = widths / length * settings.cells
        return Mesh.plain(_edges(layers.edges, demand, asked), degree, layers.problem.spherical)

    plain_cells = _PLAIN_CELLS_IF_JUDGED if settings.plan.refines else _PLAIN_CELLS
    cells = max(cells_for_data(layers, degree, plain_cells), min(least_cells, _MOST_CELLS))
    widest = length / cells
    narrowest = length / _MOST_CELLS
    demand = np.maximum(_demand_of_physics(layers, degree, narrowest), widths / widest)
    if settings.plan.refines:  # each of these cells will be halved at least once
        demand, asked, narrowest = demand / 2, -(-asked // 2), 2 * narrowest
    places = _edges(layers.edges, demand, asked)

    # Cells that a layer has asked for stay as narrow as they are, and all must fit into the slab.
    narrowest_asked = (widths[asked > 0] / asked[asked > 0]).min(initial=np.inf)
    least_width = min(narrowest, narrowest_asked, length / len(places))
    return Mesh(edges=_drawn_apart(places, least_width), places=places, degree=degree)


def _demand_of_physics(layers: Layers, degree: int, narrowest: float) -> Array:
    """The cells [layer] that the collisions and the length of the run call for."""
    widths = np.diff(layers.edges)
    absorbing = layers.typical("sigma_a") * widths
    resisting = layers.typical("sigma_s") * layers.transport_rate * widths
    wanted = _demand_of_collisions(absorbing, resisting, degree)
    demand = _affordable(wanted, room=widths / narrowest)

    final_time = layers.problem.times[1]
    if layers.problem.steady or not final_time:
        return demand
    # Particles cover the distance t if they stream, and about √(t/σ) if they diffuse.
    collisions = np.minimum(resisting / widths * final_time, _OPAQUE)
    reach = final_time / np.sqrt(1 + collisions)
    cell_widths = np.maximum(reach / _CELLS_PER_REACH, _SHORT_RUN_COARSENING * narrowest)
    return np.asarray(np.maximum(demand, widths / cell_widths))


def _demand_of_collisions(absorbing: Array, resisting: Array, degree: int) -> Array:
    """The cells [layer] that resolve collisions, from σ_a and σ_s(1 − g) times each width."""
    e_folds = attenuation(absorbing, resisting)
    depth = max(min(e_folds.sum(), DEEPEST), 1)
    # The slab holds depth/x cells of x e-folds, whose errors add up to C depth x^2k.
    allowed = _ATTENUATION_ERROR / (depth * attenuation_error(degree))
    e_folds_per_cell = min(allowed ** (0.5 / degree), 1)
    return np.asarray(
        np.maximum(e_folds / e_folds_per_cell, np.minimum(resisting, _SCATTERER_CELLS))
    )


def _affordable(wanted: Array, room: Array) -> Array:
    """Limit the cells [layer] that are wanted, given the `room` for the narrowest ones.

    A foil may spread its cells over its neighbours. A thick layer that cannot be resolved demands
    nothing, since narrow cells would cost time and still not resolve it.
    """
    is_foil = room < _FOIL_CELLS
    borrowed = np.where(is_foil, np.clip(wanted - room, 0, _FOIL_CELLS), 0)
    granted_fraction = min(_MOST_BORROWED_CELLS / max(borrowed.sum(), 1), 1)
    room = room + borrowed * granted_fraction
    is_worth_it = (wanted <= room) | (borrowed > 0)
    return np.where(is_worth_it, np.minimum(wanted, room), 0)


def cells_for_data(layers: Layers, degree: int, cells: int) -> int:
    """The cells across the slab whose polynomials hold the initial data and the layers' own.

    There are `cells` or more.
    """
    problem = layers.problem
    if problem.initial.point_mass:  # no polynomial holds one, so it gets one doubling outright
        cells *= 2

    with located("initial: psi"):
        cells = _doubled_for(problem, problem.initial.psi, problem.span, degree, cells)
    for index, names in layers.varying.items():
        span = layers.each[index].z
        for name in names:
            with located(f"{layers.names[index]}: {name}"):
                cells = _doubled_for(problem, layers.field(index, name), span, degree, cells)
    return cells


def _doubled_for(problem: Problem, field: Field, span: Range, degree: int, cells: int) -> int:
    """Double the cells across the slab until those within `span` hold a field."""
    fraction = (span[1] - span[0]) / (problem.span[1] - problem.span[0])
    if "z" not in field.whole.variables or cells <= _FEWEST_JUDGED_CELLS / fraction:
        return cells

    def missed_by(slab_cells: int) -> float:
        return _missed(problem, field, span, degree, round(fraction * slab_cells))

    while cells < _MOST_CELLS:
        missed = missed_by(cells)
        if missed < _RESOLVED:
            break
        if missed < _RESOLVED_AT_JUMP and _SMOOTH_GAIN * missed_by(2 * cells) > missed:
            break
        cells *= 2
    return cells


def _missed(problem: Problem, field: Field, span: Range, degree: int, cells: int) -> float:
    """The fraction of a field's L² norm in the Legendre terms just beyond the cells' degree."""
    edges = Grid(*span, cells).edges
    whole_cells = np.column_stack([edges[:-1], edges[1:], edges[:-1], edges[1:]])
    times = np.linspace(*problem.times, _JUDGED_INTERVALS + 1)
    highest = degree + _JUDGED_TERMS

    sampler = Sampler(field, "z", Angles(LEGENDRE, 0), t=problem.times_of_data, z=span)
    product = sampler.project(whole_cells, highest, times)
    terms = product.amplitude  # [time, cell, j]
    if product.shape is not None:
        terms = terms * product.shape[..., 0]

    scaled = terms / max(abs(terms).max(), TINY)  # so that the squares do not overflow
    energy = (scaled**2).sum(axis=(0, 1)) * (2 * np.arange(highest + 1) + 1)
    return math.sqrt(energy[-_JUDGED_TERMS:].sum() / max(energy.sum(), TINY))


def _edges(layer_edges: Array, demand: Array, asked: Indices) -> Array:
    """The edges of equal cells in each group of layers.

    `demand` [layer] is the solver's, and `asked` [layer] is the user's, or zero.
    """
    bounds = _groups(demand, asked)
    group = np.searchsorted(bounds[1:], np.arange(len(demand)), "right")
    least_counts = np.maximum(summed(asked.astype(float), group), 1)
    counts = np.maximum(np.rint(summed(demand, group)), least_counts)

    first_cells = np.concatenate([[0], np.cumsum(counts)])
    edges = np.interp(np.arange(first_cells[-1] + 1), first_cells, layer_edges[bounds])
    if np.diff(edges).min() < RELATIVE_RESOLUTION * abs(edges).max():
        raise SettingsError("the cells of a layer are too narrow to tell apart")
    return np.asarray(edges)


def _groups(demand: Array, asked: Indices) -> list[int]:
    """The first layer of each group that shares cells, and then the number of layers.

    Thin layers gather until they fill a cell. Too few for a cell of their own join the next layer,
    or the last group at the end of the slab. A layer that asks for cells always stays alone.
    """
    bounds = [0]
    gathered = 0.0  # the demand of the thin layers since the last bound
    for index, amount in enumerate(demand.tolist()):
        is_thin = amount < _THIN_DEMAND and not asked[index]
        if gathered and not is_thin and (gathered >= _OWN_CELL_DEMAND or asked[index]):
            bounds.append(index)
        gathered += amount
        if not is_thin or gathered >= 1:
            bounds.append(index + 1)
            gathered = 0.0

    if gathered:
        can_join_last = len(bounds) > 1 and not asked[bounds[-1] - 1]
        if gathered < _OWN_CELL_DEMAND and can_join_last:
            bounds.pop()
        bounds.append(len(demand))
    return bounds


def _drawn_apart(places: Array, least_width: float) -> Array:
    """The edges nearest to `places`, in least squares, that are `least_width` or more apart."""
    if np.diff(places).min() >= least_width:
        return places
    from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

    # Edges are far enough apart if they still ascend after this ramp is taken away.
    ramp = least_width * np.arange(len(places))
    ascending = isotonic_regression(places - ramp).x
    edges = np.clip(ascending, places[0], places[-1] - ramp[-1]) + ramp
    edges[[0, -1]] = places[[0, -1]]
    return np.where(abs(edges - places) < _UNMOVED * least_width, places, edges)
