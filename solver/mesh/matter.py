"""The layers of matter on the nodes of a mesh: their energy, temperature, emission and opacity.

Time is the distance that light covers, so the matter's variable is E = c·e. It obeys
∂_t E = σ_a (ρ − B), with the emission B = acT⁴. Arrays are [cell, node], and are zero in the cells
of other layers. No cell holds two layers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kershaw.errors import RunError
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.layers import CROSS_SECTIONS
from kershaw.solver.moments.basis import LEGENDRE, Array, Mask
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.problem import Layer, Problem
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.schema import located

# Opacities and heat capacities are taken at this fraction of a run's greatest temperature at least,
# since many are infinite or zero at T = 0.
_COLDEST = 1e-6
_INITIAL_POINTS = 32  # in each cell, at which the starting temperature is sampled


class _Placed(NamedTuple):
    """A layer of matter, with its name in messages and its cells."""

    name: str
    layer: Layer
    cells: slice


class Matter:
    """The matter of a problem on a mesh."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.mesh = mesh
        self._speed = problem.speed
        self._black_body = problem.radiation_constant * problem.speed  # B over T⁴
        self._nodes = mesh.nodes
        centres = self._nodes.mean(axis=1)
        self._layers = [
            _Placed(name, layer, slice(*np.searchsorted(centres, layer.z)))
            for name, layer in problem.thick_layers.items()
            if layer.is_matter
        ]
        self.is_there: Mask = self._by_layer(lambda _layer, _cells: 1.0) > 0

    def initial_energy(self) -> Array:
        """The energy at t = 0, projected onto the cells' polynomials. Each cell keeps its own."""
        xi, weights = gauss(_INITIAL_POINTS)
        points = self.mesh.points(xi)
        to_nodes = self.mesh.element.projection @ LEGENDRE.at(xi, self.mesh.degree).T * weights / 2

        def of_layer(layer: Layer, cells: slice) -> Array:
            assert layer.temperature is not None  # a layer of matter is refused without one
            temperature = sample(layer.temperature.whole, {"z": points[cells]})
            energy = layer.heat.energy(temperature)
            at_nodes = np.asarray(energy @ to_nodes.T)
            if self.mesh.spherical:  # the projection keeps the mean over r, not over the volume
                areas = self.mesh.area(points[cells]) * weights
                missed = energy - at_nodes @ self.mesh.element.at(xi).T
                at_nodes += np.average(missed, axis=1, weights=areas, keepdims=True)
            return at_nodes

        return self.non_negative(self._speed * self._by_layer(of_layer))

    def energy(self, temperature: Array | float) -> Array:
        """E at a temperature."""
        at_nodes = np.broadcast_to(temperature, self._nodes.shape)
        return self._speed * self._by_layer(lambda layer, cells: layer.heat.energy(at_nodes[cells]))

    def temperature(self, energy: Array) -> Array:
        """T at an energy. A stage of a step may hold a negative one, which gives a negative T."""
        size = abs(energy) / self._speed
        positive = self._by_layer(lambda layer, cells: layer.heat.temperature(size[cells]))
        return np.asarray(np.copysign(positive, energy))

    def radiation_temperature(self, density: Array | float) -> Array:
        """The T of a black body with a density."""
        return np.asarray((np.maximum(density, 0) / self._black_body) ** (1 / 4))

    def emission(self, temperature: Array, hottest: float) -> tuple[Array, Array]:
        """B, which has the sign of T, and β = dB/dE. `hottest` is the run's greatest T."""
        warm = np.maximum(abs(temperature), _COLDEST * hottest)
        capacity = self._by_layer(lambda layer, cells: layer.heat.capacity(warm[cells]))
        slope = 4 * self._black_body * warm**3 / np.maximum(self._speed * capacity, TINY)
        emission = self._black_body * abs(temperature) ** 3 * temperature
        return emission, np.where(self.is_there, slope, 0.0)

    def optical_widths(self, temperature: Array, hottest: float, time: float) -> Array:
        """Δz times σ_a and σ_s [2, cell, node], or zero where they do not depend on T."""
        sigmas = np.zeros((len(CROSS_SECTIONS), *self._nodes.shape))
        warm = np.maximum(temperature, _COLDEST * hottest)
        for name, layer, cells in self._layers:
            at = {"T": warm[cells].clip(*layer.temperature_range), "z": self._nodes[cells]}
            for sigma, key in zip(sigmas, CROSS_SECTIONS, strict=True):
                term = getattr(layer, key).whole
                if "T" in term.variables:
                    with located(f"{name}: {key}"):
                        sigma[cells] = sample(term, {**at, "t": time})
        return np.asarray(sigmas * self.mesh.widths[:, None])

    def non_negative(self, energy: Array) -> Array:
        """The energy with each cell scaled towards its mean until no node is negative.

        A cell that holds less than nothing is emptied, at the expense of all others. If they cannot
        pay, as when only the foot of a front has reached cold matter, nothing is changed.
        """
        means = self.mesh.means(energy[..., None])
        total = self.mesh.volumes @ means[:, 0]
        if energy.min() >= 0 or total <= 0:
            return energy
        kept = means.clip(0)
        least = energy.min(axis=1, keepdims=True)
        scale = np.where(least < 0, kept / np.maximum(kept - least, TINY), 1.0)
        limited = (kept + scale * (energy - means)).clip(0)
        return np.asarray(limited * (total / (self.mesh.volumes @ kept[:, 0])))

    def require_in_range(self, energy: Array, slack: Array) -> None:
        """Stop a run whose cells have left the data's range of T by more than an energy `slack`."""
        means = self.mesh.means(energy[..., None])
        coldest = self.temperature(means + slack)  # the slack counts in the run's favour
        hottest = self.temperature(means - slack)
        for name, layer, cells in self._layers:
            low, high = layer.temperature_range
            if coldest[cells].min() < low or hottest[cells].max() > high:
                reached = self.temperature(np.broadcast_to(means, energy.shape))[cells]
                worst = reached.max() if hottest[cells].max() > high else reached.min()
                raise RunError(
                    f"{name}: the temperature reaches {worst:.6g}, but its data cover only "
                    f"T = {low:g} to {high:g}: extend them"
                )

    def temperature_at(self, energy: Array, z: Array) -> Array:
        """T at points, and NaN where there is no matter. An interface counts to the later layer."""
        temperature = np.full(len(z), np.nan)
        for _, layer, cells in self._layers:
            is_inside = (layer.z[0] <= z) & (z <= layer.z[1])
            values = self._profile(energy, cells).on(z[is_inside, None])[:, 0, 0]
            temperature[is_inside] = layer.heat.temperature(values.clip(0))
        return temperature

    def temperature_over(self, energy: Array, edges: Array) -> Array:
        """T of the mean energy between each two `edges`, in the layer that holds their centre."""
        centres = (edges[:-1] + edges[1:]) / 2
        temperature = np.full(len(centres), np.nan)
        for _, layer, cells in self._layers:
            first, last = np.searchsorted(centres, layer.z)
            if first < last:
                in_layer = edges[first : last + 1].clip(*layer.z)
                means = self._volume_means(self._profile(energy, cells), in_layer)
                temperature[first:last] = layer.heat.temperature(means.clip(0))
        return temperature

    def _volume_means(self, profile: Piecewise, edges: Array) -> Array:
        """The means [cell] of a profile over the volumes between `edges`."""
        if not self.mesh.spherical:
            return profile.means_over(edges)[:, 0]
        radii = Mesh.plain(profile.edges, self.mesh.degree + 2).nodes  # the area adds two degrees
        areas = self.mesh.area(radii)[..., None]
        weighted = Piecewise(profile.edges, profile.on(radii) * areas).means_over(edges)
        return np.asarray(weighted / Piecewise(profile.edges, areas).means_over(edges))[:, 0]

    def _profile(self, energy: Array, cells: slice) -> Piecewise:
        """The energy per volume e = E/c over the cells of one layer."""
        edges = self.mesh.edges[cells.start : cells.stop + 1]
        return Piecewise(edges, energy[cells, :, None] / self._speed)

    def _by_layer(self, function: Callable[[Layer, slice], Array | float]) -> Array:
        """What a function gives for each layer of matter and its cells, as one array."""
        values = np.zeros(self._nodes.shape)
        for name, layer, cells in self._layers:
            with located(name):
                values[cells] = function(layer, cells)
        return values
