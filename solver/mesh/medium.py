"""The layers of a problem, projected onto the polynomials of a run of cells."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.materials import Material, pure
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.quadrature import cut_at, summed
from kershaw.solver.problem import Problem
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.sampling import Sampler, angles_of, legendre_means
from kershaw.solver.problem.scattering import Isotropic, Scattering
from kershaw.solver.problem.schema import located

_FIELDS = ("sigma_a", "sigma_s", "source")


class Layers:
    """The layers as arrays, so that constant ones cost nothing each."""

    def __init__(self, problem: Problem, closure: Closure) -> None:
        self.problem, self.space, self.realizable = problem, closure.space, closure.realizable
        self.names, self.each = zip(*problem.thick_layers.items(), strict=True)
        starts = (layer.z[0] for layer in self.each[1:])
        self.edges = np.array([problem.span[0], *starts, problem.span[1]])
        self.constants = {name: np.zeros(len(self.each)) for name in _FIELDS}
        self.varying: dict[int, list[str]] = {}
        operators: dict[Scattering, int] = {}
        self.operator = np.zeros(len(self.each), np.intp)  # an index into `materials`
        self.materials: list[Material] = []
        warnings: dict[str, str] = {}  # each once, with the first layer that it concerns
        for index, layer in enumerate(self.each):
            for name in _FIELDS:
                if (field := getattr(layer, name)).whole.variables:
                    self.varying.setdefault(index, []).append(name)
                else:
                    self.constants[name][index] = field.value
            scatters = self.constants["sigma_s"][index] or "sigma_s" in self.varying.get(index, ())
            operator = layer.scattering if scatters else _ISOTROPIC
            if (found := operators.setdefault(operator, len(operators))) == len(self.materials):
                self.materials.append(pure(operator, self.space, self.realizable))
                with located(f"{self.names[index]}: scattering"):
                    warnings.setdefault(self.materials[-1].warning, self.names[index])
            self.operator[index] = found
        self.warnings = tuple(f"{place}: scattering: {x}" for x, place in warnings.items() if x)
        self.scatter_isotropically = all(isinstance(operator, Isotropic) for operator in operators)

    @property
    def can_leave_set(self) -> bool:
        """Whether collisions can push realizable moments out of the set."""
        halves = self.space.interval_count > 1 and not self.scatter_isotropically
        return self.realizable and (halves or bool(self.warnings))

    @property
    def knots(self) -> Array:
        """The points in z of all tables."""
        found = (
            np.clip(getattr(self.each[index], name).whole.knots.get("z", ()), *self.each[index].z)
            for index, names in self.varying.items()
            for name in names
        )
        return np.concatenate([self.edges[:0], *found])

    def depend_on(self, variable: str, *names: str) -> bool:
        """Whether one of these fields, or else of all, may depend on a variable."""
        return not (variable == "t" and self.problem.steady) and any(
            variable in getattr(self.each[index], name).whole.variables
            for index, varying in self.varying.items()
            for name in set(varying) & set(names or _FIELDS)
        )

    def sampler(self, index: int, name: str) -> Sampler:
        """Of one field of one layer."""
        layer, angles = self.each[index], angles_of(self.space)
        return Sampler(getattr(layer, name), "z", angles, t=self.problem.times_of_data, z=layer.z)

    def typical(self, name: str) -> Array:
        """A rough mean of a cross section in each layer, over the whole run."""
        values = self.constants[name].copy()
        for index in (index for index, names in self.varying.items() if name in names):
            layer, samples = self.each[index], (np.arange(21) + 0.5) / 21
            field = getattr(layer, name)
            points = {"z": np.interp(samples, (0, 1), layer.z)}
            if not self.problem.steady:
                points["t"] = self.problem.times[1] * samples[:, None]
            with located(f"{self.names[index]}: {name}"):
                field = field.without("t") if self.problem.steady else field
                values[index] = sample(field.whole, points).mean()
        return values

    @cached_property
    def transport_rate(self) -> Array:
        """1 − g in each layer."""
        return np.array([material.transport_rate for material in self.materials])[self.operator]


_ISOTROPIC = Isotropic()


class Pulsed(NamedTuple):
    """pulse[time] × values[time, cell, node]. A time axis of length one stands for all times."""

    pulse: Array
    values: Array

    @classmethod
    def of(cls, values: Array) -> "Pulsed":
        """With no factor of its own in time."""
        return cls(np.ones(1), values)

    def whole(self) -> Array:
        """[time, cell, node]."""
        return self.pulse[:, None, None] * self.values


class Coefficients(NamedTuple):
    """The medium at the nodes."""

    absorption: Pulsed
    scattering: Pulsed
    amplitude: Pulsed  # Q = amplitude × shape[time, cell, node, moment]
    shape: Array  # any axis of which but the last may have length one


class CellData:
    """Some of the cells of a mesh, in any order."""

    def __init__(self, layers: Layers, mesh: Mesh, index: NDArray[np.intp]) -> None:
        self.layers, self.element = layers, mesh.element
        low, high = mesh.places[index], mesh.places[index + 1]
        self._cell, start, end = cut_at(low, high, layers.edges[1:-1])
        self._layer = np.searchsorted(layers.edges[1:-1], start, "right")
        self._spans = np.column_stack([start, end, low[self._cell], high[self._cell]])
        widths = mesh.edges[index + 1] - mesh.edges[index]
        self._fraction = (end - start) / widths[self._cell]
        self._samplers: dict[str, list[tuple[int, NDArray[np.intp], Sampler]]] = {}
        for layer in layers.varying.keys() & set(self._layer.tolist()) if layers.varying else ():
            pieces = np.flatnonzero(self._layer == layer)
            for name in layers.varying[layer]:
                found = layer, pieces, layers.sampler(layer, name)
                self._samplers.setdefault(name, []).append(found)
        self._kept: dict[str, Pulsed] = {}  # the cross sections that do not change
        self._plain = not self._samplers and len(self._cell) == len(index)  # each cell is uniform

    @property
    def constant(self) -> bool:
        """Whether no data have depended on t so far."""
        return not any("t" in x.variables for each in self._samplers.values() for *_, x in each)

    def pulse(self, times: Array) -> Array | None:
        """That of the source between these times, if it is all that changes."""
        sigmas = (x for name in _FIELDS[:2] for *_, x in self._samplers.get(name, ()))
        if (
            any("t" in x.variables for x in sigmas)
            or self.layers.constants["source"][self._layer].any()
        ):
            return None
        pulses: list[Any] = [x.pulse(times) for *_, x in self._samplers.get("source", ())]
        return pulses[0] if pulses and all(np.array_equal(x, pulses[0]) for x in pulses) else None

    @cached_property
    def materials(self) -> tuple[list[Material], NDArray[np.intp]]:
        """The materials, and that of each cell. Layers that share one mix by their σ_s Δz."""
        layers, cell = self.layers, self._cell
        if len(layers.materials) == 1:
            return layers.materials, np.zeros(cell[-1] + 1, np.intp)
        operator = layers.operator[self._layer]
        first = np.searchsorted(cell, np.arange(cell[-1] + 1))
        materials, index = list(layers.materials), operator[first]
        mixed = np.unique(cell[operator != index[cell]])
        strength = layers.typical("sigma_s")[self._layer] * self._fraction if len(mixed) else first
        for each in mixed:
            pieces = slice(*np.searchsorted(cell, [each, each + 1]))
            shares = np.bincount(
                operator[pieces], strength[pieces] + 1e-300 * self._fraction[pieces]
            )
            shares = shares / shares.sum()
            index[each] = shares.argmax()
            if shares.max() < 1 - 1e-12:
                mixture = ((materials[x].mixture[0][0], shares[x]) for x in np.flatnonzero(shares))
                materials.append(Material(layers.space, layers.realizable, tuple(mixture)))
                index[each] = len(materials) - 1
        used, index = np.unique(index, return_inverse=True)
        return [materials[x] for x in used], index

    def coefficients(self, times: Array | None = None) -> Coefficients:
        """The means between these times, which data that are constant do not need."""
        return Coefficients(*self.cross_sections(times), *self._source(times))

    def cross_sections(self, times: Array | None = None) -> tuple[Pulsed, Pulsed]:
        """σ_a and σ_s."""
        if self._plain:
            return self._constant("sigma_a"), self._constant("sigma_s")
        return self._cross_section("sigma_a", times), self._cross_section("sigma_s", times)

    def _cross_section(self, name: str, times: Array | None) -> Pulsed:
        if (found := self._kept.get(name)) is None:
            pulse, values, _ = self._in_pieces(name, times)
            found = Pulsed(pulse, self._positive(self._in_cells(values)))
            if not any("t" in x.variables for *_, x in self._samplers.get(name, ())):
                self._kept[name] = found
        return found

    def _constant(self, name: str) -> Pulsed:
        values = self.layers.constants[name][self._layer] * self._fraction
        return Pulsed.of(np.repeat(values[None, :, None], self.element.degree + 1, axis=2))

    def _in_pieces(
        self, name: str, times: Array | None
    ) -> tuple[Array, Array, list[tuple[NDArray[np.intp], Array]]]:
        """The pulse of all, the amplitudes [time, piece, j], and the shapes of some pieces."""
        constants, products = self.layers.constants[name][self._layer, None], []
        for layer, pieces, sampler in self._samplers.get(name, ()):
            with located(f"{self.layers.names[layer]}: {name}"):
                products.append(
                    (pieces, sampler.project(self._spans[pieces], self.element.degree, times))
                )
        shared = products[0][1].pulse if products and not constants.any() else np.ones(1)
        if not all(np.array_equal(x.pulse, shared) for _, x in products):
            shared = np.ones(1)
        values = (constants * self._unit)[None]
        for pieces, (pulse, amplitude, _) in products:
            if not np.array_equal(pulse, shared):
                amplitude = pulse[:, None, None] * amplitude
            if len(amplitude) > len(values):
                values = np.repeat(values, len(amplitude), axis=0)
            values[:, pieces] = amplitude
        return shared, values, [(pieces, x.shape) for pieces, x in products if x.shape is not None]

    @cached_property
    def _unit(self) -> Array:
        return legendre_means(self._spans, self.element.degree)

    def _in_cells(self, values: Array) -> Array:
        """From [time, piece, j, ...] to [time, cell, node, ...]."""
        fraction = self._fraction.reshape(-1, *[1] * (values.ndim - 2))
        means = summed((values * fraction).swapaxes(0, 1), self._cell).swapaxes(0, 1)
        if means.ndim == 4:
            return np.asarray(self.element.projection @ means)
        flat = means.reshape(-1, means.shape[-1]) @ self.element.projection.T
        return np.asarray(flat.reshape(means.shape))

    def _positive(self, values: Array) -> Array:
        """Nodes scaled towards their mean until none is negative."""
        if values.min() >= 0:
            return values
        means = (values @ self.element.weights)[..., None]
        least = np.minimum(values.min(axis=-1, keepdims=True), -1e-300)
        return np.asarray(np.maximum(means + means / (means - least) * (values - means), 0.0))

    def _source(self, times: Array | None) -> tuple[Pulsed, Array]:
        even = 2 * self.layers.space.isotropic
        if self._plain:
            return self._constant("source"), even.reshape(1, 1, 1, -1)
        pulse, amplitude, shapes = self._in_pieces("source", times)
        if not shapes:
            return Pulsed(pulse, self._in_cells(amplitude)), even.reshape(1, 1, 1, -1)
        shape = np.zeros(
            (*np.max([(len(x), len(self._cell), x.shape[2]) for _, x in shapes], 0), len(even))
        )
        shape[:] = even
        for pieces, each in shapes:
            shape[:, pieces] = each
        if len(self._cell) == self._cell[-1] + 1 and shape.shape[2] == 1:
            return Pulsed(pulse, self._in_cells(amplitude)), shape
        both = self._in_cells(amplitude[..., None] * shape)
        return Pulsed(pulse, np.ones((1, *both.shape[1:3]))), both
