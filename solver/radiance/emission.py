"""The emission q(z, μ): what is scattered or emitted into a direction, per unit of length.

It is a sum of terms amplitude(z) × shape(μ). There is one term for each orthonormal moment of the
collided ψ, whose shape is the kernel applied to that moment's polynomial. There is one for each
beam, whose shape is the kernel itself, and one for an isotropic source. A source that depends on μ
is sampled for each direction instead. The axis [term] runs in that order: moments, beams, source.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.fields import Field, sample
from kershaw.solver.problem.scattering import Scattering
from kershaw.solver.problem.schema import located
from kershaw.solver.radiance.pieces import nodes_between, pieces_of, restricted, sampled
from kershaw.solver.radiance.uncollided import rays_in_moments
from kershaw.solver.result.diagnostics import Result


class Zone(NamedTuple):
    """Neighbouring pieces whose terms have the same shapes."""

    pieces: range
    name: str  # of its first layer
    operator: Scattering
    anisotropic_source: Field | None


class Emission:
    """The emission of a steady result, on pieces that follow its cells, its beams and its data.

    A `ray` here is a beam's uncollided density over z. Its edges give the cuts after each mean free
    path of the beam.
    """

    def __init__(self, result: Result) -> None:
        layers = Layers(result.problem, result.record)
        collided = result.profile.nodes
        in_moments = rays_in_moments(result)
        rays = (*result.profile.rays, *in_moments)
        data_edges, anisotropic_layers = _survey(layers)

        self.space = layers.space
        self.beam_cosines = tuple(mu for mu, _ in rays)
        cuts = [collided.edges, *(ray.edges for _, ray in rays), *data_edges]
        self.pieces = pieces_of(layers, cuts)
        edges = self.pieces.edges
        self._nodes = nodes_between(edges)
        self.zones = list(_zones(layers, edges, anisotropic_layers))

        moments = restricted(collided, edges)
        for mu, ray in in_moments:  # each has a term of its own, and must not count twice
            moments -= restricted(ray, edges) * self.space.at(mu)
        to_orthonormal, _ = self.space.orthonormal
        incoming = [moments @ to_orthonormal.T, *(restricted(ray, edges) for _, ray in rays)]
        scattering = sampled(layers, "sigma_s", edges)[..., None] * np.dstack(incoming)
        source = sampled(layers, "source", edges)
        for zone in self.zones:
            if zone.anisotropic_source:
                source[zone.pieces] = 0.0
        self.amplitudes = np.dstack([scattering, source])  # [piece, node, term]

        operators = {zone.operator for zone in self.zones}
        self.series_length = max(operator.series_length for operator in operators)

    def legendre(self, mu: Array) -> Array:
        """The P_l(μ) as [l, direction], as far as any of the kernels needs them."""
        return np.asarray(legvander(mu, self.series_length - 1).T, float)

    def shapes(self, zone: Zone, mu: Array, legendre: Array) -> Array:
        """The shapes [term, direction] of a zone. `legendre` is that of these directions."""
        with located(f"{zone.name}: scattering"):
            scattered = zone.operator.gains(self.space, self.beam_cosines, mu, legendre)
        return np.vstack([scattered, np.ones_like(mu)])

    def anisotropic_source(self, zone: Zone, pieces: range, mu: Array) -> Array:
        """The source [piece, node, direction] on some pieces of a zone that has such a source."""
        assert zone.anisotropic_source is not None
        z = self._nodes[pieces]
        with located(f"{zone.name}: source"):
            return sample(zone.anisotropic_source.whole, {"z": z[..., None], "mu": mu})


def _survey(layers: Layers) -> tuple[list[Array], set[int]]:
    """The edges between which each field is smooth, and the layers whose source depends on μ."""
    edges = []
    anisotropic_layers = set()
    for layer, names in layers.varying.items():
        for name in names:
            sampler = layers.sampler(layer, name)
            with located(f"{layers.names[layer]}: {name}"):
                edges.append(sampler.smooth_edges())
            if not sampler.isotropic:
                anisotropic_layers.add(layer)
    return edges, anisotropic_layers


def _zones(layers: Layers, edges: Array, anisotropic_layers: set[int]) -> Iterator[Zone]:
    """The zones from left to right. A layer with an anisotropic source is one of its own."""
    first_layers = {0, len(layers.each)}
    first_layers.update((np.flatnonzero(np.diff(layers.operator)) + 1).tolist())
    first_layers.update(anisotropic_layers, (layer + 1 for layer in anisotropic_layers))
    for first, end in pairwise(sorted(first_layers)):
        # Only a cell can mix operators. A layer's own material has exactly one.
        ((operator, _),) = layers.materials[layers.operator[first]].mixture
        source = layers.field(first, "source").without("t")
        yield Zone(
            pieces=range(*np.searchsorted(edges, layers.edges[[first, end]])),
            name=layers.names[first],
            operator=operator,
            anisotropic_source=source if first in anisotropic_layers else None,
        )
