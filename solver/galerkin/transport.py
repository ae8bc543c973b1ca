"""Streaming in the Galerkin kernel: the volume term, and the fluxes through the faces.

The terms are those of `definition.py`, times Δz. They add up in `GalerkinScratch.streaming`.
"""

from kershaw.solver.galerkin.layout import (
    CENTRE,
    MOST_NODES,
    SCALE,
    GalerkinConstants,
    GalerkinFaces,
    GalerkinLayout,
    moments_of,
    packed_of,
)
from kershaw.solver.kernels.basis_table import DOWN, UP
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import block
from kershaw.solver.kernels.values import Block, Matrix, Vector


@helper
def set_nodal_fluxes(
    layout: GalerkinLayout, constants: GalerkinConstants, state: Block, fluxes: Block
) -> None:
    """Set the packed `fluxes` to F(c) = ⟨μ b_n ψ⟩ at each node of a closed state."""
    recurrence = constants.recurrence
    for node in range(layout.nodes):
        for interval in range(layout.intervals):
            c = moments_of(layout, state, node, interval)
            flux = packed_of(layout, fluxes, node, interval)
            centre = constants.frames[interval, CENTRE]
            scale = constants.frames[interval, SCALE]
            below = here = c[0]  # carried along, so that each moment is loaded once
            for n in range(layout.moments):
                above = c[n + 1]
                x_moment = recurrence[UP, n] * above + recurrence[DOWN, n] * below
                if layout.intervals > 1:
                    flux[n] = scale * x_moment + centre * here
                else:  # μ is x
                    flux[n] = x_moment
                below = here
                here = above


@helper
def set_volume_term(
    layout: GalerkinLayout, volume: Matrix, fluxes: Block, streaming: Block
) -> None:
    """Set `streaming` at node i to Σ_j volume[i, j] F(c_j).

    The sum is written out, so that the fluxes stay in registers although the number of nodes is
    not known to the compiler. A cell of two nodes reads its last twice, once with the weight zero.
    """
    last = layout.nodes - 1
    for m in range(layout.size):
        flux_0 = packed_of(layout, fluxes, 0, 0)[m]
        flux_1 = packed_of(layout, fluxes, 1, 0)[m]
        flux_2 = packed_of(layout, fluxes, min(2, last), 0)[m]
        flux_3 = packed_of(layout, fluxes, last, 0)[m]
        for i in range(layout.nodes):
            term = volume[i, 0] * flux_0 + volume[i, 1] * flux_1 + volume[i, 2] * flux_2
            if layout.nodes == MOST_NODES:
                term += volume[i, 3] * flux_3
            packed_of(layout, streaming, i, 0)[m] = term


@helper
def add_face_terms(
    layout: GalerkinLayout, weights: Vector, faces: GalerkinFaces, column: int, streaming: Block
) -> None:
    """Add the flux through the left face to the first node, and take the right one from the last.

    What moves to the right belongs to the first angular interval, and the rest to the last.
    """
    last_node = layout.nodes - 1
    last_interval = layout.intervals - 1
    lift = 1 / weights[0]
    from_left = block(faces.rightward, column - 1)
    to_left = block(faces.leftward, column)
    to_right = block(faces.rightward, column)
    from_right = block(faces.leftward, column + 1)
    for n in range(layout.moments):
        packed_of(layout, streaming, 0, 0)[n] += lift * from_left[n]
        packed_of(layout, streaming, 0, last_interval)[n] += lift * to_left[n]
        packed_of(layout, streaming, last_node, 0)[n] -= lift * to_right[n]
        packed_of(layout, streaming, last_node, last_interval)[n] -= lift * from_right[n]


@helper
def _set_one_way_flux(moments: int, recurrence: Matrix, c: Block, sign: float, flux: Block) -> None:
    """Set `flux` to (X + sign·c)/2, where X_n = ⟨x b_n ψ⟩."""
    below = here = c[0]
    for n in range(moments):
        above = c[n + 1]
        half_x_moment = 0.5 * recurrence[UP, n] * above + 0.5 * recurrence[DOWN, n] * below
        flux[n] = half_x_moment + 0.5 * sign * here
        below = here
        here = above


@helper
def set_face_fluxes(
    layout: GalerkinLayout, recurrence: Matrix, state: Block, faces: GalerkinFaces, column: int
) -> None:
    """Store what the closed cells of a block add to the fluxes through their two faces.

    The sum from both sides is the Lax–Friedrichs flux, or for half-range models the upwind flux.
    """
    at_right = moments_of(layout, state, layout.nodes - 1, 0)
    at_left = moments_of(layout, state, 0, layout.intervals - 1)
    _set_one_way_flux(layout.moments, recurrence, at_right, 1.0, block(faces.rightward, column))
    _set_one_way_flux(layout.moments, recurrence, at_left, -1.0, block(faces.leftward, column))
