"""The path of a beam through cross sections that do not change with time.

A path is cut into panels of at most one mean free path, on which a Lobatto rule is exact to
rounding. All results are for a unit of current at the start of the path.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.cells import DEEPEST
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.layers import CROSS_SECTIONS, Layers
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.piecewise import Piecewise, element
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem.schema import located

PANEL = element(8)  # the polynomials of a panel have the degree of those of `Sampler.fit`
_NODE_FRACTIONS = (PANEL.nodes + 1) / 2

# The columns of `cross_sections`.
_ABSORPTION = CROSS_SECTIONS.index("sigma_a")
_SCATTERING = CROSS_SECTIONS.index("sigma_s")

# As fractions of the slab: only a jump drives a fit to pieces so narrow, and those that lie so
# close together belong to the same jump.
_JUMP_WIDTH = 1e-11
_JUMP_SPACING = 1e-9


def cross_sections(layers: Layers) -> Piecewise:
    """σ_a and σ_s over the slab, as two columns. It raises `WithheldError` if they depend on t."""
    constants = np.column_stack([layers.constants[name] for name in CROSS_SECTIONS])
    if not any(name in CROSS_SECTIONS for names in layers.varying.values() for name in names):
        return Piecewise(layers.edges, constants[:, None])

    edges = [layers.edges[:1]]
    values = []
    for index, constant in enumerate(constants):
        fit = _fitted_layer(layers, index, constant)
        edges.append(fit.edges[1:])
        values.append(fit.values)
    return Piecewise(np.concatenate(edges), np.maximum(np.concatenate(values), 0.0))


def _fitted_layer(layers: Layers, index: int, constants: Array) -> Piecewise:
    """σ_a and σ_s of one layer on common pieces. `constants` serves for those that do not vary."""
    edges = layers.edges[index : index + 2]
    fits = {}
    for column, name in enumerate(CROSS_SECTIONS):
        if name in layers.varying.get(index, ()):
            with located(f"{layers.names[index]}: {name}"):
                fits[column] = layers.sampler(index, name).fit()
            edges = np.union1d(edges, np.clip(fits[column].edges, edges[0], edges[-1]))

    values = np.tile(constants, (len(edges) - 1, len(PANEL.nodes), 1))
    for column, fit in fits.items():
        values[..., column] = fit.on(_nodes(edges))[..., 0]
    return Piecewise(edges, values)


def jumps(sigma: Piecewise) -> Array:
    """The z at which a formula for σ jumps. Its fit closes in on them with ever narrower pieces."""
    if sigma.element.degree == 0:
        return sigma.edges[:0]
    widths = np.diff(sigma.edges)
    length = widths.sum()
    narrow = sigma.edges[:-1][widths < _JUMP_WIDTH * length]
    is_new = np.diff(narrow, prepend=sigma.edges[0]) > _JUMP_SPACING * length
    is_inside = sigma.edges[-1] - narrow > _JUMP_SPACING * length
    return np.asarray(narrow[is_new & is_inside])


def _nodes(edges: Array) -> Array:
    """The z [panel, node] of the panels between these edges."""
    widths = edges[1:] - edges[:-1]
    return edges[:-1, None] + widths[:, None] * _NODE_FRACTIONS


@dataclass(frozen=True)
class Track:
    """A quadrature rule for the collisions along a path, in the order of rising z.

    The sum of `absorbed` × f(z) is the integral of f against the rate of absorption, and likewise
    for `scattered`. All arrays but the edges are [panel, node].
    """

    edges: Array  # [panel + 1]
    z: Array
    surviving: Array  # e^−τ: the fraction of the current that gets so far
    absorbed: Array
    scattered: Array

    def cells_between(self, places: Array) -> Indices:
        """The cell of each panel, for cells whose ends are among the panels' edges."""
        return np.searchsorted(places[1:-1], self.edges[:-1], "right")


class _OpticalDepths(NamedTuple):
    """Optical depths along a path, as [panel, node] in the order in which the beam meets them."""

    in_panel: Array  # from where the beam enters the panel
    in_slab: Array  # from the start of the path


class Path:
    """One crossing of the slab, at the cosine μ to the z axis.

    It leads from z = `start` to `end` in the time `duration`. The fraction `survival` gets there.
    """

    def __init__(self, sigma: Piecewise, mu: float) -> None:
        self.sigma = sigma
        self.mu = mu
        self._along = slice(None, None, 1 if mu > 0 else -1)
        self.start, self.end = sigma.edges[[0, -1]][self._along]
        self.duration = float((self.end - self.start) / mu)

        z = _nodes(sigma.edges)
        depths = self._optical_depths(sigma.edges, self._sigma_at(z)).in_slab
        whole_depth = depths[-1, -1]
        self.survival = float(np.exp(-whole_depth))

        mean_free_paths = np.arange(1.0, min(whole_depth, DEEPEST))
        after_each = np.interp(mean_free_paths, depths.ravel(), self._turned(z).ravel())
        self._panel_edges = np.union1d(sigma.edges, after_each)

    def track(self, cuts: Array) -> Track:
        """The quadrature rule of this path, on panels that also end at the points `cuts`."""
        edges = np.union1d(self._panel_edges, cuts)
        z = _nodes(edges)
        sigma = self._sigma_at(z)
        depths = self._optical_depths(edges, sigma)

        # The rule only divides a panel's collisions among its nodes. Their sum is exact.
        weights = self._turned(np.exp(-depths.in_panel) * PANEL.weights)[..., None] * sigma
        weights /= np.maximum(weights.sum(axis=(1, 2), keepdims=True), TINY)
        entering = np.exp(-depths.in_slab[:, 0])
        lost_in_panel = -entering * np.expm1(-depths.in_panel[:, -1])
        collided = weights * lost_in_panel[self._along, None, None]
        return Track(
            edges=edges,
            z=z,
            surviving=self._turned(np.exp(-depths.in_slab)),
            absorbed=collided[..., _ABSORPTION],
            scattered=collided[..., _SCATTERING],
        )

    def absorption_in_flight(self) -> tuple[Array, Array]:
        """The panels as the beam meets them: when it leaves each, and what each node absorbs.

        The first is a time of flight [panel], and the second a fraction [panel, node].
        """
        track = self.track(self.sigma.edges)
        return self.delay(track.edges[self._along][1:]), self._turned(track.absorbed)

    def delay(self, z: Array) -> Array:
        """The time of flight from the start of the path to the points z."""
        return np.asarray((z - self.start) / self.mu)

    def _turned(self, values: Array) -> Array:
        """Turn [panel, node] from the order of z into that of the beam, or back."""
        return values[self._along, self._along]

    def _sigma_at(self, z: Array) -> Array:
        """The cross sections [panel, node, column] at the nodes z of some panels."""
        return np.maximum(self.sigma.on(z), 0.0)

    def _optical_depths(self, edges: Array, sigma: Array) -> _OpticalDepths:
        """Integrate σ_t/|μ| along the path, from `_sigma_at` the nodes between these edges."""
        half_lengths = np.diff(edges) / (2 * abs(self.mu))
        integrand = sigma.sum(axis=2) * half_lengths[:, None]
        in_panel = self._turned(integrand) @ PANEL.integration
        before_panel = np.concatenate([[0.0], np.cumsum(in_panel[:-1, -1])])
        return _OpticalDepths(in_panel=in_panel, in_slab=before_panel[:, None] + in_panel)


class Deposit:
    """The first-collision source of a path on the nodes of a mesh.

    It is projected exactly: on a thick cell, values at the nodes would put it at the wrong depth.
    `scattered` [cell, node] is the fraction of the current that each node receives, and `source`
    is the same per unit of length. Either may be negative at a node, since it is a projection.
    """

    def __init__(self, path: Path, mesh: Mesh) -> None:
        self.path = path
        self.mesh = mesh
        self.track = path.track(mesh.places)
        self._cell = self.track.cells_between(mesh.places)

        low = mesh.places[self._cell, None]
        high = mesh.places[self._cell + 1, None]
        xi = 2 * (self.track.z - low) / (high - low) - 1
        test_functions = mesh.element.at(xi)  # [panel, its node, node of the cell]
        from_panels = (self.track.scattered[..., None] * test_functions).sum(axis=1)
        self.scattered = summed(from_panels, self._cell)
        self.source = self.scattered / (mesh.widths[:, None] * mesh.element.weights)

    @cached_property
    def delays(self) -> Array:
        """The time of flight [cell, node] after which a node feels the current at the start.

        If a node's source is negative, all nodes of its cell take the delay of the centre of its
        collisions, so that the cell's mean source never is. So does a cell of a single node.
        """
        mesh = self.mesh
        track = self.track
        low = mesh.places[:-1, None]
        high = mesh.places[1:, None]
        nodes = low + (high - low) * (mesh.element.nodes + 1) / 2

        offsets = track.z - low[self._cell]
        total = summed(track.scattered.sum(axis=1), self._cell)
        first_moment = summed((track.scattered * offsets).sum(axis=1), self._cell)
        centres = low + (first_moment / np.maximum(total, TINY))[:, None]

        has_own_delays = (self.scattered >= 0).all(axis=1, keepdims=True) & (mesh.degree > 0)
        return self.path.delay(np.where(has_own_delays, nodes, centres))
