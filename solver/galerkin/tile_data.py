"""Laying out the cross sections and sources of a tile as the Galerkin kernel takes them."""

from typing import NamedTuple

import numpy as np

from kershaw.solver.galerkin.layout import (
    CELL_ROWS,
    DT,
    DT_OVER_DZ,
    HAS_KERNEL,
    KAPPA,
    VISCOSITY,
    GalerkinLayout,
    GalerkinMedium,
)
from kershaw.solver.kernels.tiles import MARGIN, Tile, columns, padded, stack
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import Coefficients, Pulsed
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.space import Space
from kershaw.solver.stepping.modes import Modes
from kershaw.solver.stepping.stages import Stages

# κ stays positive where streaming takes up the whole step, so that κ/max(σ_t Δt, κ) is defined.
_LEAST_KAPPA = 1e-16


class GalerkinTileData(NamedTuple):
    """The data of a tile in one batch."""

    medium: GalerkinMedium
    modes: Modes
    emission: Array  # [time]: the rate at which its own cells emit, per unit of `medium.pulse`


class FirstCollisionTerm(NamedTuple):
    """The source that one ray of an uncollided beam gives the moments."""

    amplitude: Array  # [time, cell, node]
    shape: Array  # [cell, moment]


def at_stages(coefficients: Coefficients, stages: Stages, realizable: Space | None) -> Coefficients:
    """The coefficients at each stage, from their means over each half of each step.

    The source's shape stays in the realizable set of a space, if one is given.
    """

    def staged(means: Pulsed) -> Pulsed:
        return Pulsed(pulse=stages.values(means.pulse), values=stages.values(means.values))

    return Coefficients(
        absorption=staged(coefficients.absorption),
        scattering=staged(coefficients.scattering),
        amplitude=staged(coefficients.amplitude),
        shape=stages.moments(coefficients.shape, realizable),
    )


def emission_rate(tile: Tile, mesh: Mesh, space: Space, coefficients: Coefficients) -> Array:
    """The integral of the source over a tile's own cells, without its pulse, as [time]."""
    weights = np.zeros((tile.cells, mesh.degree + 1))
    weights[tile.own] = mesh.widths[tile.first : tile.last, None] * mesh.element.weights
    amplitude, weighted_density = np.broadcast_arrays(
        coefficients.amplitude.values, weights * space.density(coefficients.shape)
    )
    return np.asarray(np.einsum("tcn,tcn->t", amplitude, weighted_density))


def cell_table(tile: Tile, mesh: Mesh, dt: Array, has_kernel: Array, viscosity: Array) -> Array:
    """The rows of `GalerkinMedium.cells` as [row, cell], from arrays for the tile's cells."""
    widths = mesh.widths[tile.index]
    streaming_fraction = dt / (widths * mesh.element.weights[0])  # of the longest realizable step
    table = np.empty((CELL_ROWS, tile.cells))
    table[DT] = dt
    table[DT_OVER_DZ] = dt / widths
    table[KAPPA] = np.maximum(1 - streaming_fraction, _LEAST_KAPPA)
    table[HAS_KERNEL] = has_kernel
    table[VISCOSITY] = viscosity
    return table


def new_medium(
    layout: GalerkinLayout,
    cells: Array,
    decay_rates: Array,
    coefficients: Coefficients,
    beams: list[FirstCollisionTerm],
) -> GalerkinMedium:
    """The medium of a tile, from its `cell_table`, its rates [mode, cell] and data `at_stages`.

    Each term of the source is an amplitude [time, cell, node] times a shape, which is the moments
    of its distribution in μ. The kernel takes any number of them. The volume source must come
    first, since `pulse` multiplies that term alone.

    The balance counts only the volume source as emitted, through `emission_rate` times `pulse`.
    A further term that creates particles needs its own share of `emitted` in `Galerkin.advance`.
    The first-order scheme and the direct steady solve gather their sources themselves.
    """
    count = cells.shape[1]
    padded_cells = padded(cells)
    padded_cells[[DT, DT_OVER_DZ], MARGIN + count :] = 0.0  # so the columns beyond stay empty

    # The source's pulse is kept apart, so that the next batch can replace it alone.
    amplitudes = []
    shapes = []
    pulse = np.ones(1)
    if coefficients.amplitude.values.any():
        amplitudes.append(Pulsed.of(coefficients.amplitude.values))
        shapes.append(Pulsed.of(coefficients.shape))
        pulse = coefficients.amplitude.pulse
    for beam in beams:
        if beam.amplitude.any():
            amplitudes.append(Pulsed.of(beam.amplitude))
            shapes.append(Pulsed.of(beam.shape[None, :, None]))

    sigma_t = _greatest(coefficients.absorption) + _greatest(coefficients.scattering)
    explicit = (cells[DT] * sigma_t < cells[KAPPA]) & (cells[HAS_KERNEL] > 0)
    return GalerkinMedium(
        cells=padded_cells,
        decay_rates=padded(decay_rates),
        absorption=_in_columns([coefficients.absorption], count, layout.nodes),
        scattering=_in_columns([coefficients.scattering], count, layout.nodes),
        source_terms=len(amplitudes),
        amplitudes=_in_columns(amplitudes, count, layout.nodes),
        shapes=_in_columns(shapes, count, layout.nodes, layout.size),
        pulse=pulse,
        may_be_stiff=not explicit.all(),
        is_viscous=bool(cells[VISCOSITY].any()),
    )


def _greatest(sigma: Pulsed) -> Array:
    """A bound on a cross section in each cell, over all times and nodes."""
    return np.asarray(sigma.pulse.max() * sigma.values.max(axis=(0, 2)))


def _in_columns(terms: list[Pulsed], cells: int, *per_cell: int) -> Array:
    """Terms that broadcast to [time, cell, *per_cell], as one array [time, row, column].

    The rows run over the terms, and within each over the axes `per_cell`.
    """
    times = max((max(len(term.pulse), len(term.values)) for term in terms), default=1)
    table = stack(times, len(terms), *per_cell, columns(cells), cleared=False)
    table[..., :MARGIN] = 0.0
    table[..., MARGIN + cells :] = 0.0
    for index, term in enumerate(terms):
        values = np.moveaxis(term.values, 1, -1)
        if len(values) < times:  # they are read once for each time
            values = np.ascontiguousarray(values)
        pulse = np.expand_dims(term.pulse, tuple(range(1, values.ndim)))
        np.multiply(pulse, values, out=table[:, index, ..., MARGIN : MARGIN + cells])
    return table.reshape(times, -1, table.shape[-1])
