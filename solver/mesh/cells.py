"""Choosing the cells of a run: equal ones within layers, or graded ones for a steady state."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kershaw.errors import SettingsError
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.mesh.medium import Layers
from kershaw.solver.moments.basis import LEGENDRE, Array, Range
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem import Problem
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.sampling import Angles, Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import MAX_CELLS, Settings

_PLAIN_CELLS = 200  # across a slab that asks for no more
_FINEST = 8  # how many times narrower the solver makes its own cells at most
_SHARED = 0.25  # of a cell: thinner layers share one
_ATTENUATION_ERROR = 0.01  # that own cells allow over the whole depth


def attenuation(absorbing: Array, resisting: Array) -> Array:
    """The e-folds by which the density falls, from σ_a and σ_s(1 − g) times a length."""
    total = np.minimum(absorbing + resisting, 1e100)
    return np.asarray(np.minimum(total, np.sqrt(3 * np.minimum(absorbing, total) * total)))


def attenuation_error(degree: int) -> float:
    """C: a cell of x e-folds attenuates by C x^(2k + 1) too much or too little.

    Its transmission is the Padé approximant of e^−x with the degrees k − 1 and k + 1.
    """
    k, factorial = degree, math.factorial
    return factorial(k - 1) * factorial(k + 1) / (factorial(2 * k) * factorial(2 * k + 1))


def following_layers(layers: Layers, settings: Settings, degree: int, least_cells: int = 0) -> Mesh:
    """Cells whose edges follow the layers, for steps of one length."""
    widths, length = np.diff(layers.edges), layers.edges[-1] - layers.edges[0]
    asked = np.array([layer.cells or 0 for layer in layers.each])
    if asked.sum() > MAX_CELLS:
        raise SettingsError(f"the layers ask for more than the limit of {MAX_CELLS:,} cells")
    if not settings.own_cells:
        return Mesh.plain(_edges(layers.edges, widths / length * settings.cells, asked), degree)
    plain = length / max(_cells_for_data(layers, degree), min(least_cells, _PLAIN_CELLS * _FINEST))
    narrowest = length / (_PLAIN_CELLS * _FINEST)
    absorbing = layers.typical("sigma_a") * widths
    resisting = layers.typical("sigma_s") * layers.transport_rate * widths
    folds, room = attenuation(absorbing, resisting), widths / narrowest
    depth = max(min(folds.sum(), 700), 1)
    step = min((_ATTENUATION_ERROR / (depth * attenuation_error(degree))) ** (0.5 / degree), 1)
    wanted = np.maximum(folds / step, np.minimum(resisting, 4))
    # A foil may spread its cells over its neighbours. A thick layer that cannot be resolved is not.
    spare = np.where(room < 4 * _FINEST, np.clip(wanted - room, 0, 4 * _FINEST), 0)
    room += spare * min(8 * _FINEST / max(spare.sum(), 1), 1)
    wanted = np.where((wanted <= room) | (spare > 0), np.minimum(wanted, room), 0)
    if not layers.problem.steady and (end := layers.problem.times[1]):
        reach = end / np.sqrt(16 + 16 * np.minimum(resisting / widths * end, 1e100))
        wanted = np.maximum(wanted, widths / np.maximum(reach, 2 * narrowest))
    places = _edges(layers.edges, np.maximum(wanted, widths / plain), asked)
    least = min(narrowest, (widths / np.maximum(asked, 1e-300))[asked > 0].min(initial=np.inf))
    return Mesh(_drawn_apart(places, min(least, length / len(places))), places, degree)


def _cells_for_data(layers: Layers, degree: int) -> int:
    """Double the cells until their polynomials hold the initial data and the layers' own.

    What they miss of a jump only halves with each doubling, so it is not pursued below 5 %.
    """
    problem = layers.problem
    cells = _PLAIN_CELLS * (2 if problem.initial.point_mass else 1)
    fields = [("initial: psi", problem.initial.psi, problem.span)]
    for index, names in layers.varying.items():
        layer = layers.each[index]
        fields += [(f"{layers.names[index]}: {x}", getattr(layer, x), layer.z) for x in names]
    for place, field, span in fields:
        share = (span[1] - span[0]) / (problem.span[1] - problem.span[0])
        while "z" in field.whole.variables and 4 / share < cells < _PLAIN_CELLS * _FINEST:
            with located(place):
                missed = partial(_missed, problem, field, span, degree)
                now = missed(round(share * cells))
                if now < 0.003 or (now < 0.05 and 3 * missed(round(2 * share * cells)) > now):
                    break
            cells *= 2
    return cells


def _missed(problem: Problem, field: Field, span: Range, degree: int, cells: int) -> float:
    """The share of a field, in the mean square, that lies in the next two Legendre terms."""
    edges, times = Grid(*span, cells).edges, np.linspace(*problem.times, 5)
    sampler = Sampler(field, "z", Angles(LEGENDRE, 0), t=problem.times_of_data, z=span)
    _, amplitude, shape = sampler.project(
        np.column_stack([edges[:-1], edges[1:]] * 2), degree + 2, times
    )
    terms = amplitude if shape is None else amplitude * shape[..., 0]
    energy = ((terms / max(abs(terms).max(), 1e-300)) ** 2).sum(axis=(0, 1)) * (
        2 * np.arange(degree + 3) + 1
    )
    return math.sqrt(energy[-2:].sum() / max(energy.sum(), 1e-300))


def _edges(layers: Array, demand: Array, asked: NDArray[np.intp]) -> Array:
    """Layers that demand far less than a cell join into groups. Each group gets equal cells."""
    thin, kept, held = (demand < _SHARED) & (asked == 0), [0], 0.0
    for index, (amount, shares) in enumerate(zip(demand.tolist(), thin.tolist(), strict=True)):
        if not shares and held and (held >= 1 / 2 or asked[index]):
            kept.append(index)
        held += amount
        if not shares or held >= 1:
            kept.append(index + 1)
            held = 0.0
    if held:
        kept[len(kept) - (held < 1 / 2 and len(kept) > 1 and not asked[kept[-1] - 1]) :] = [
            len(demand)
        ]
    group = np.searchsorted(kept[1:], np.arange(len(demand)), "right")
    counts = np.maximum(
        np.rint(summed(demand, group)), np.maximum(summed(asked.astype(float), group), 1)
    )
    ends = np.concatenate([[0], np.cumsum(counts)])
    edges = np.interp(np.arange(ends[-1] + 1), ends, layers[kept])
    if np.diff(edges).min() < 1e-13 * abs(edges).max():
        raise SettingsError("the cells of a layer are too narrow to tell apart")
    return np.asarray(edges)


def _drawn_apart(places: Array, least: float) -> Array:
    """The nearest edges that are at least this far apart."""
    if np.diff(places).min() >= least:
        return places
    from scipy.optimize import isotonic_regression

    ramp = least * np.arange(len(places))
    edges = np.clip(isotonic_regression(places - ramp).x, places[0], places[-1] - ramp[-1]) + ramp
    edges[[0, -1]] = places[[0, -1]]
    return np.where(abs(edges - places) < 1e-6 * least, places, edges)


class Grading:
    """Cells that grow with the distance from the ends of their layer, where boundary layers are.

    They are equal in the logarithm of that distance plus `skin` mean free paths.
    """

    def __init__(self, layers: Layers, skin: float) -> None:
        self.edges, self.widths = layers.edges, np.diff(layers.edges)
        sigma = layers.typical("sigma_a") + layers.typical("sigma_s")
        resolution = 1e-13 * abs(self.edges).max()
        self.skins = np.clip(skin / np.maximum(sigma, 1e-300), resolution, 1e3 * self.widths)
        self.halves = np.log1p(self.widths / (2 * self.skins))
        self.resolution, self.knots = resolution, layers.knots

    def first(self, growth: float) -> Array:
        """Edges of cells that grow by this factor at most."""
        return self.divided(self.edges, np.ceil(2 * self.halves / math.log(growth)))

    def divided(self, edges: Array, counts: Array) -> Array:
        """Cut each cell into so many, as far as doubles can tell them apart."""
        pieces = np.clip(counts, 1, np.maximum(np.diff(edges) / self.resolution, 1)).astype(int)
        cell = np.repeat(np.arange(len(pieces)), pieces - 1)
        if not len(cell):
            return edges
        layer = np.searchsorted(self.edges[1:-1], edges[cell], "right")
        left, right, skin, half = (
            self.edges[layer],
            self.edges[layer + 1],
            self.skins[layer],
            self.halves[layer],
        )
        z = np.array([edges[cell], edges[cell + 1]])
        near = np.log1p(np.minimum(z - left, right - z) / skin)
        start, end = np.where(z - left < right - z, near - half, half - near)
        number = np.arange(len(cell)) - (np.cumsum(pieces - 1) - pieces)[cell]
        graded = start + (end - start) * number / pieces[cell]
        distance = skin * np.expm1(half - abs(graded))
        return np.union1d(edges, np.where(graded < 0, left + distance, right - distance))

    def refined(self, edges: Array, counts: Array) -> Array:
        """The same, but a cell that holds points of a table is cut at the nearest of those."""
        finer = self.divided(edges, counts)
        if not len(self.knots):
            return finer
        knots = np.unique(self.knots)
        knots = knots[abs(_nearest(edges, knots) - knots) > self.resolution]
        if not len(knots):
            return finer
        moved = _nearest(knots, added := np.setdiff1d(finer, edges))
        same = np.searchsorted(edges, moved) == np.searchsorted(edges, added)
        return np.union1d(edges, np.where(same, moved, added))


def _nearest(ascending: Array, points: Array) -> Array:
    return np.asarray(ascending[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, points)])
