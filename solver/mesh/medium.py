"""The cross sections and the source of a problem, projected onto the polynomials of its cells.

Cells are cut into pieces at the interfaces of layers. A field goes from its means against the
Legendre polynomials P_j on each piece (`_on_pieces`) to its values at the nodes (`_on_nodes`).

One more term that a layer prescribes takes the same way: it needs a name in `layers.FIELDS`, an
entry in `Coefficients`, and a line in `CellData.coefficients`. A source that the solver computes
reaches the schemes as the beams' does, through `stepping.batch.FirstCollisions`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.layers import CROSS_SECTIONS, FIELDS, Layers
from kershaw.solver.mesh.materials import Material
from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.moments.quadrature import cut_at, summed
from kershaw.solver.problem.sampling import Product, Sampler, legendre_means
from kershaw.solver.problem.schema import located

# Operators with less of a cell's scattering than this are slivers that rounding left at its edge.
_NEGLIGIBLE_FRACTION = 1e-12


class Pulsed(NamedTuple):
    """A field as pulse[time] × values[time, cell, node].

    An axis of time that has length one stands for all times.
    """

    pulse: Array
    values: Array

    @classmethod
    def of(cls, values: Array) -> "Pulsed":
        """A field with no separate factor in time."""
        return cls(pulse=np.ones(1), values=values)

    def whole(self) -> Array:
        """The product, as [time, cell, node]."""
        return self.pulse[:, None, None] * self.values


class Coefficients(NamedTuple):
    """The medium at the nodes. The moments of the source Q are amplitude × shape."""

    absorption: Pulsed
    scattering: Pulsed
    amplitude: Pulsed
    shape: Array  # [time, cell, node, moment]; any axis but the last may have length one


class _VaryingField(NamedTuple):
    """A field that varies within one layer, and the pieces that lie in that layer."""

    layer: int
    pieces: Indices
    sampler: Sampler


class _FieldOnPieces(NamedTuple):
    """A field as the `Product` of a sampler has it, but for the pieces of all layers."""

    pulse: Array  # [time]
    amplitude: Array  # [time, piece, j]
    shapes: list[tuple[Indices, Array]]  # anisotropic pieces, with their [time, piece, j, moment]


class CellData:
    """The medium in the cells `index` of a mesh, which may come in any order.

    Where a method takes `times` [time + 1], it gives the means between them. Data that are
    constant in time need none.
    """

    def __init__(self, layers: Layers, mesh: Mesh, index: Indices) -> None:
        self.layers = layers
        self.element = mesh.element
        self._cell_count = len(index)

        # Each of these arrays has a row for each piece.
        low = mesh.places[index]
        high = mesh.places[index + 1]
        interfaces = layers.edges[1:-1]
        self._cell, start, end = cut_at(low, high, interfaces)
        self._layer = np.searchsorted(interfaces, start, "right")
        self._spans = np.column_stack([start, end, low[self._cell], high[self._cell]])
        # Dividing by the width between edges keeps the optical depth of a foil that is drawn apart.
        widths = mesh.edges[index + 1] - mesh.edges[index]
        self._fraction = (end - start) / widths[self._cell]

        self._varying = self._varying_fields()
        self._fixed_cross_sections: dict[str, Pulsed] = {}
        self._cells_are_whole = len(self._cell) == self._cell_count
        self._cells_are_uniform = self._cells_are_whole and not any(self._varying.values())

    @property
    def constant(self) -> bool:
        """Whether no data have depended on t so far. A callable shows that only when it is used."""
        return not self._changes_with_time(*FIELDS)

    def pulse(self, times: Array) -> Array | None:
        """The source's factor [time], if that is all that changes with time, or else None."""
        if self._changes_with_time(*CROSS_SECTIONS):
            return None
        if self.layers.constants["source"][self._layer].any():
            return None
        shared = None
        for field in self._varying["source"]:
            pulse = field.sampler.pulse(times)
            if pulse is None or (shared is not None and not np.array_equal(pulse, shared)):
                return None
            shared = pulse
        return shared

    def coefficients(self, times: Array | None = None) -> Coefficients:
        """The cross sections and the source at the nodes."""
        absorption, scattering = self.cross_sections(times)
        amplitude, shape = self._source(times)
        return Coefficients(
            absorption=absorption, scattering=scattering, amplitude=amplitude, shape=shape
        )

    def cross_sections(self, times: Array | None = None) -> tuple[Pulsed, Pulsed]:
        """σ_a and σ_s at the nodes."""
        return self._cross_section("sigma_a", times), self._cross_section("sigma_s", times)

    @cached_property
    def materials(self) -> tuple[list[Material], Indices]:
        """The materials that occur, and the index [cell] of each cell's among them.

        The operators of layers that share a cell are mixed in proportion to their σ_s Δz.
        """
        layers = self.layers
        if len(layers.materials) == 1:
            return layers.materials, np.zeros(self._cell_count, np.intp)

        operator = layers.operator[self._layer]  # of each piece
        first_piece = np.searchsorted(self._cell, np.arange(self._cell_count + 1))
        material_of_cell = operator[first_piece[:-1]]
        mixed_cells = np.unique(self._cell[operator != material_of_cell[self._cell]])

        materials = list(layers.materials)
        for cell in mixed_cells:
            pieces = slice(first_piece[cell], first_piece[cell + 1])
            weights = np.bincount(operator[pieces], self._mixing_weights[pieces])
            fractions = weights / weights.sum()
            if fractions.max() < 1 - _NEGLIGIBLE_FRACTION:
                material_of_cell[cell] = len(materials)
                materials.append(self._mixture(fractions))
            else:
                material_of_cell[cell] = fractions.argmax()

        used, material_of_cell = np.unique(material_of_cell, return_inverse=True)
        return [materials[number] for number in used], material_of_cell

    # Mixing operators.

    @cached_property
    def _mixing_weights(self) -> Array:
        """The weight [piece] of each operator: by σ_s Δz, or by Δz in a cell without scattering."""
        sigma_s = self.layers.typical("sigma_s")[self._layer]
        return np.asarray(sigma_s * self._fraction + TINY * self._fraction)

    def _mixture(self, fractions: Array) -> Material:
        """The material with these fractions [material] of the layers' own, which are all pure."""
        layers = self.layers
        mixture = []
        for number in np.flatnonzero(fractions):
            ((operator, _),) = layers.materials[number].mixture
            mixture.append((operator, fractions[number]))
        return Material(space=layers.space, realizable=layers.realizable, mixture=tuple(mixture))

    # The terms of the equation.

    def _cross_section(self, name: str, times: Array | None) -> Pulsed:
        """One cross section at the nodes. If it does not change, it is projected only once."""
        if self._cells_are_uniform:
            return self._uniform(name)
        if name in self._fixed_cross_sections:
            return self._fixed_cross_sections[name]

        field = self._on_pieces(name, times)
        values = self._non_negative(self._on_nodes(field.amplitude))
        sigma = Pulsed(pulse=field.pulse, values=values)
        if not self._changes_with_time(name):
            self._fixed_cross_sections[name] = sigma
        return sigma

    def _source(self, times: Array | None) -> tuple[Pulsed, Array]:
        """The amplitude and the shape of the source, as `Coefficients` holds them."""
        isotropic = (2 * self.layers.space.isotropic).reshape(1, 1, 1, -1)  # the moments of Q = 1
        if self._cells_are_uniform:
            return self._uniform("source"), isotropic

        field = self._on_pieces("source", times)
        if not field.shapes:
            return Pulsed(pulse=field.pulse, values=self._on_nodes(field.amplitude)), isotropic

        shape = self._shape_on_pieces(field, isotropic)
        if self._cells_are_whole and shape.shape[2] == 1:  # each cell has one shape throughout
            return Pulsed(pulse=field.pulse, values=self._on_nodes(field.amplitude)), shape

        # The shape varies within cells, so the product is projected, and stands as the shape.
        moments = self._on_nodes(field.amplitude[..., None] * shape)
        ones = np.ones((1, self._cell_count, self.element.degree + 1))
        return Pulsed(pulse=field.pulse, values=ones), moments

    def _shape_on_pieces(self, field: _FieldOnPieces, isotropic: Array) -> Array:
        """The shape [time, piece, j, moment] of all pieces, the isotropic ones included."""
        time_count = max(shape.shape[0] for _, shape in field.shapes)
        term_count = max(shape.shape[2] for _, shape in field.shapes)
        shapes = np.empty((time_count, len(self._cell), term_count, isotropic.size))
        shapes[:] = isotropic
        for pieces, shape in field.shapes:
            shapes[:, pieces] = shape
        return shapes

    # Projecting a field.

    def _varying_fields(self) -> dict[str, list[_VaryingField]]:
        """For each field, the layers among these cells in which it varies."""
        layers = self.layers
        varying: dict[str, list[_VaryingField]] = {name: [] for name in FIELDS}
        if not layers.varying:
            return varying
        for layer in sorted(layers.varying.keys() & set(self._layer.tolist())):
            pieces = np.flatnonzero(self._layer == layer)
            for name in layers.varying[layer]:
                sampler = layers.sampler(layer, name)
                varying[name].append(_VaryingField(layer=layer, pieces=pieces, sampler=sampler))
        return varying

    def _changes_with_time(self, *names: str) -> bool:
        """Whether one of the named fields has depended on t so far."""
        fields = (field for name in names for field in self._varying[name])
        return any("t" in field.sampler.variables for field in fields)

    def _uniform(self, name: str) -> Pulsed:
        """A field at the nodes, if it is constant in each cell. That needs no projection."""
        values = self.layers.constants[name][self._layer] * self._fraction
        return Pulsed.of(np.repeat(values[None, :, None], self.element.degree + 1, axis=2))

    def _on_pieces(self, name: str, times: Array | None) -> _FieldOnPieces:
        """The means of a field times each P_j of a cell, over each of its pieces."""
        constants = self.layers.constants[name][self._layer, None]
        products = []
        for field in self._varying[name]:
            with located(f"{self.layers.names[field.layer]}: {name}"):
                spans = self._spans[field.pieces]
                products.append(field.sampler.project(spans, self.element.degree, times))
        pulse = _shared_pulse(products, constants)

        amplitudes = (constants * self._legendre_means)[None]
        shapes = []
        for field, product in zip(self._varying[name], products, strict=True):
            amplitude = product.amplitude
            if not np.array_equal(product.pulse, pulse):
                amplitude = product.pulse[:, None, None] * amplitude
            if len(amplitude) > len(amplitudes):  # the first layer that needs an axis of time
                amplitudes = np.repeat(amplitudes, len(amplitude), axis=0)
            amplitudes[:, field.pieces] = amplitude
            if product.shape is not None:
                shapes.append((field.pieces, product.shape))
        return _FieldOnPieces(pulse=pulse, amplitude=amplitudes, shapes=shapes)

    @cached_property
    def _legendre_means(self) -> Array:
        """The mean [piece, j] of each P_j of a cell over each of its pieces."""
        return legendre_means(self._spans, self.element.degree)

    def _on_nodes(self, on_pieces: Array) -> Array:
        """Project [time, piece, j] to [time, cell, node]. Both may end in an axis of moments."""
        projection = self.element.projection
        if on_pieces.ndim == 4:
            means = self._summed_over_pieces(on_pieces * self._fraction[:, None, None])
            return np.asarray(projection @ means)
        means = self._summed_over_pieces(on_pieces * self._fraction[:, None])
        rows = means.reshape(-1, means.shape[-1])  # one large product is faster than many small
        return np.asarray((rows @ projection.T).reshape(means.shape))

    def _summed_over_pieces(self, values: Array) -> Array:
        """Add up [time, piece, ...] to [time, cell, ...]."""
        return summed(values.swapaxes(0, 1), self._cell).swapaxes(0, 1)

    def _non_negative(self, values: Array) -> Array:
        """Scale the nodes [time, cell, node] towards each cell's mean until none is negative."""
        if values.min() >= 0:
            return values
        means = (values @ self.element.weights)[..., None]
        least = np.minimum(values.min(axis=-1, keepdims=True), -TINY)
        scale = means / (means - least)
        return np.asarray(np.maximum(means + scale * (values - means), 0.0))


def _shared_pulse(products: list[Product], constants: Array) -> Array:
    """The factor in time that all layers have in common, or one.

    `products` are those of the layers in which a field varies, and `constants` its other values.
    """
    if products and not constants.any():
        first = products[0].pulse
        if all(np.array_equal(product.pulse, first) for product in products):
            return first
    return np.ones(1)
