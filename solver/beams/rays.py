"""The path of a beam through cross sections that do not change with time.

It is cut into panels of at most one mean free path, on which a Lobatto rule is exact to rounding.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise, element
from kershaw.solver.moments.quadrature import summed
from kershaw.solver.problem.schema import located

PANEL = element(8)
_ALONG = (PANEL.nodes + 1) / 2
_DEEPEST = 700  # mean free paths, beyond which nothing is left in double precision


def cross_sections(layers: Layers) -> Piecewise:
    """σ_a and σ_s over the slab. It raises `Needed` if they depend on t."""
    values = np.column_stack([layers.constants["sigma_a"], layers.constants["sigma_s"]])[:, None]
    varying = {x: set(names) - {"source"} for x, names in layers.varying.items()}
    if not any(varying.values()):
        return Piecewise(layers.edges, values)
    edges, pieces = [layers.edges[:1]], []
    for index in range(len(values)):
        fits, cuts = {}, layers.edges[index : index + 2]
        for name in varying.get(index, ()):
            with located(f"{layers.names[index]}: {name}"):
                fits[name] = layers.sampler(index, name).fit()
            cuts = np.union1d(cuts, np.clip(fits[name].edges, cuts[0], cuts[-1]))
        pieces.append(np.tile(values[index], (len(cuts) - 1, len(PANEL.nodes), 1)))
        for name, fit in fits.items():
            pieces[-1][..., int(name == "sigma_s")] = fit.on(_nodes(cuts))[..., 0]
        edges.append(cuts[1:])
    return Piecewise(np.concatenate(edges), np.maximum(np.concatenate(pieces), 0.0))


def jumps(sigma: Piecewise) -> Array:
    """Where a formula jumps. A fit has closed in on that with ever narrower pieces."""
    if sigma.element.degree == 0:
        return sigma.edges[:0]
    widths = np.diff(sigma.edges)
    narrow = sigma.edges[:-1][widths < 1e-11 * widths.sum()]
    apart = np.diff(narrow, prepend=sigma.edges[0]) > 1e-9 * widths.sum()
    return np.asarray(narrow[apart & (sigma.edges[-1] - narrow > 1e-9 * widths.sum())])


def _nodes(edges: Array) -> Array:
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _ALONG


@dataclass(frozen=True)
class Track:
    """Per unit of current that starts, at the nodes [panel, node]."""

    edges: Array
    z: Array
    left: Array  # what is left of the current
    collided: Array  # [panel, node, absorbed or scattered]: the weights of a rule


class Path:
    """One crossing of the slab, at the cosine μ to the z axis."""

    def __init__(self, sigma: Piecewise, mu: float) -> None:
        self.sigma, self.mu = sigma, mu
        self._along = slice(None, None, 1 if mu > 0 else -1)
        self.start, self.end = sigma.edges[[0, -1]][self._along]
        self.duration = float((self.end - self.start) / mu)
        depths = self._depths(sigma.edges)[-1]
        self.survival = float(np.exp(-depths[-1, -1]))
        steps = np.arange(1.0, min(depths[-1, -1], _DEEPEST))
        z = self._turned(_nodes(sigma.edges))
        self._cuts = np.union1d(sigma.edges, np.interp(steps, depths.ravel(), z.ravel()))

    def _turned(self, values: Array) -> Array:
        """In the order in which the beam meets them, and back."""
        return values[self._along, self._along]

    def _depths(self, edges: Array) -> tuple[Array, Array, Array]:
        """σ at the nodes; and along the path, the depth from the start of each panel and of all."""
        sigma = np.maximum(self.sigma.on(_nodes(edges)), 0.0)
        thickness = sigma.sum(axis=2) * (np.diff(edges) / (2 * abs(self.mu)))[:, None]
        within = self._turned(thickness) @ PANEL.integration
        before = np.concatenate([[0.0], np.cumsum(within[:-1, -1])])
        return sigma, within, before[:, None] + within

    def track(self, cuts: Array) -> Track:
        """With panels that also end at these points."""
        edges = np.union1d(self._cuts, cuts)
        sigma, within, depths = self._depths(edges)
        weights = self._turned(np.exp(-within) * PANEL.weights)[..., None] * sigma
        lost = (-np.exp(-depths[:, 0]) * np.expm1(-within[:, -1]))[self._along]
        weights /= np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-300)
        left = self._turned(np.exp(-depths))
        return Track(edges, _nodes(edges), left, weights * lost[:, None, None])

    def delay(self, z: Array) -> Array:
        """The time from its start to these points."""
        return np.asarray((z - self.start) / self.mu)


class Deposit:
    """The first collisions of a path as a source on the nodes of a mesh.

    It is projected exactly: on a thick cell, values at the nodes would put it at the wrong depth.
    """

    def __init__(self, path: Path, mesh: Mesh) -> None:
        self.path, self.mesh, self.track = path, mesh, path.track(mesh.places)
        self.cell = np.searchsorted(mesh.places[1:-1], self.track.edges[:-1], "right")
        low, high = mesh.places[self.cell, None], mesh.places[self.cell + 1, None]
        tests = mesh.element.at(2 * (self.track.z - low) / (high - low) - 1)
        self.shares = summed((self.track.collided[..., 1:] * tests).sum(axis=1), self.cell)
        self.source = self.shares / (mesh.widths[:, None] * mesh.element.weights)

    @cached_property
    def delays(self) -> Array:
        """[cell, node]: each node's own, or the cell's mean where a share is negative."""
        mesh, scattered = self.mesh, self.track.collided[..., 1]
        low, high = mesh.places[:-1, None], mesh.places[1:, None]
        total = summed(scattered.sum(axis=1), self.cell)[:, None]
        moment = summed((scattered * (self.track.z - low[self.cell])).sum(axis=1), self.cell)
        centres = low + moment[:, None] / np.maximum(total, 1e-300)
        own = (self.shares >= 0).all(axis=1, keepdims=True) & (mesh.degree > 0)
        nodes = low + (high - low) * (mesh.element.nodes + 1) / 2
        return self.path.delay(np.where(own, nodes, centres))
