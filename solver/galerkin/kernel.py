"""The kernel of the Galerkin scheme, which takes one tile through a batch of steps.

A step is a Shu–Osher SSP Runge–Kutta step, between the two halves of a Strang splitting if there
is Laplace–Beltrami scattering. A stage makes one pass over the tile. It takes each block of cells
through streaming, collisions, the limiter and the closure while the block is in the cache, and
leaves the fluxes through its faces for the next stage. `definition.py` states the same operator in
NumPy, and docs/method.md says why the scheme stays realizable.

A tile is a run of cells that fits the cache, with a halo of its neighbours (`kernels/tiles.py`).
A batch is the steps of one call. A block is WIDTH cells that are computed at once (`layout.py`).
Cells are closed when their c_{N+1} is up to date. Each `@helper` is compiled, and `advance`, at
the end of this file, is the loop that calls them.
"""

from kershaw.solver.galerkin.closing import close_nodes
from kershaw.solver.galerkin.collisions import (
    add_sources,
    backward_euler,
    forward_euler,
    is_stiff,
    is_uneven,
    scatter_half_step,
)
from kershaw.solver.galerkin.layout import (
    VISCOSITY,
    GalerkinArrays,
    GalerkinBlock,
    GalerkinConstants,
    GalerkinFaces,
    GalerkinLayout,
    GalerkinMedium,
    GalerkinScratch,
    cells_at,
    medium_at,
    scratch_of,
)
from kershaw.solver.galerkin.runge_kutta import average_with_start, save_start
from kershaw.solver.galerkin.stabilising import add_damping, add_viscosity, keep_realizable, limit
from kershaw.solver.galerkin.transport import (
    add_face_terms,
    set_face_fluxes,
    set_nodal_fluxes,
    set_volume_term,
)
from kershaw.solver.galerkin.walls import set_wall_fluxes
from kershaw.solver.kernels.compiler import helper, kernel, once, signature_of
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, total
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.kernels.values import Kernel, Matrix
from kershaw.solver.stepping.modes import Modes
from kershaw.solver.stepping.tallies import Tallies, tally_absorption
from kershaw.solver.stepping.wall_flux import Wall


@helper
def _take_stage(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    medium: GalerkinMedium,
    modes: Modes,
    faces: GalerkinFaces,
    cells: GalerkinBlock,
    scratch: GalerkinScratch,
    tallies: Tallies,
    stage: int,
    time: int,
) -> None:
    """Take one block of closed cells through one stage, and leave it realizable.

    `stage` counts the stages of the step, and `time` those of the batch.
    """
    state = cells.state
    streaming = scratch.streaming
    local = medium_at(medium, time, cells.column)
    if stage == 0:
        save_start(cells)

    # Streaming.
    set_nodal_fluxes(layout, constants, state, scratch.flux)
    set_volume_term(layout, constants.volume, scratch.flux, streaming)
    add_face_terms(layout, constants.weights, faces, cells.column, streaming)
    if constants.damps:
        add_damping(layout, constants, state, streaming)
    if medium.is_viscous:
        add_viscosity(layout, constants.weights, state, local.cells[VISCOSITY], streaming)

    # The Euler step.
    stiff = lanes(0.0)
    any_stiff = False
    if medium.may_be_stiff:
        stiff = is_stiff(layout, constants.split_depth, local)
        any_stiff = total(stiff) > 0
    absorption = forward_euler(layout, constants, local, modes, state, any_stiff, scratch)
    add_sources(layout, local, state)
    if any_stiff:
        # Where σ varies, backward Euler keeps the mean realizable only if each node is.
        uneven = stiff * is_uneven(layout, local)
        if constants.limiter and total(uneven) > 0:
            limit(layout, constants, cells, uneven, scratch.to_limit)
        absorption += backward_euler(layout, constants, local, modes, state, scratch)
    tally_absorption(tallies, time, cells.column, absorption)

    # The Runge–Kutta mean, and the limiter.
    occupied = average_with_start(layout, constants, stage, cells, scratch.densities)
    if constants.check:
        keep_realizable(layout, constants, cells, occupied, scratch.to_limit)


@helper
def _scatter_tile(
    layout: GalerkinLayout,
    split_depth: float,
    medium: GalerkinMedium,
    modes: Modes,
    state: Matrix,
    scratch: GalerkinScratch,
    end: int,
    time: int,
) -> None:
    """Take all cells through one half of the Strang splitting."""
    for column in range(MARGIN, end, WIDTH):
        local = medium_at(medium, time, column)
        scatter_half_step(layout, split_depth, local, modes, block(state, column), scratch)


@helper
def _close_tile(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    arrays: GalerkinArrays,
    faces: GalerkinFaces,
    end: int,
) -> None:
    """Close all cells and set their face fluxes, where no earlier stage has left them so."""
    for column in range(MARGIN, end, WIDTH):
        cells = cells_at(arrays, column, end)
        if constants.check:
            close_nodes(layout, constants.check, constants.closure_table, cells)
        if constants.close:
            close_nodes(layout, constants.close, constants.closure_table, cells)
        set_face_fluxes(layout, constants.recurrence, cells.state, faces, column)


@once
def compiled(fixed_layout: GalerkinLayout | None = None) -> Kernel:
    """The kernel for every problem, or a faster one whose loops are unrolled for one layout."""

    def advance(
        layout: GalerkinLayout,
        constants: GalerkinConstants,
        walls: tuple[Wall, Wall],
        medium: GalerkinMedium,
        modes: Modes,
        arrays: GalerkinArrays,
        cell_count: int,
        steps: int,
    ) -> None:
        if fixed_layout is not None:
            layout = fixed_layout  # the same numbers, but known to the compiler
        end = MARGIN + cell_count
        stages = len(constants.start_weights)
        split_depth = constants.split_depth
        splits = not layout.scatters_isotropically and split_depth > 0
        scratch = scratch_of(layout, arrays.scratch)
        tallies = arrays.tallies
        faces = arrays.faces
        next_faces = arrays.spare_faces

        for step in range(steps):
            start_time = step * stages
            if splits:
                _scatter_tile(
                    layout, split_depth, medium, modes, arrays.state, scratch, end, start_time
                )
            if splits or step == 0:
                _close_tile(layout, constants, arrays, faces, end)

            for stage in range(stages):
                time = start_time + stage
                # A closure with a memory must see each state once, wherever the batches end. So it
                # skips a state that `_close_tile` will close, in this batch or in the next.
                closed_later = stage == stages - 1 and (splits or step == steps - 1)
                set_wall_fluxes(layout, constants, walls, arrays, faces, end, time)
                for column in range(MARGIN, end, WIDTH):
                    cells = cells_at(arrays, column, end)
                    _take_stage(
                        layout,
                        constants,
                        medium,
                        modes,
                        faces,
                        cells,
                        scratch,
                        tallies,
                        stage,
                        time,
                    )
                    if constants.close and not closed_later:
                        close_nodes(layout, constants.close, constants.closure_table, cells)
                    set_face_fluxes(layout, constants.recurrence, cells.state, next_faces, column)
                faces, next_faces = next_faces, faces

            if splits:
                end_time = start_time + constants.end_stage
                _scatter_tile(
                    layout, split_depth, medium, modes, arrays.state, scratch, end, end_time
                )

    return kernel(
        advance, signature_of(advance), str(fixed_layout), beside=f"{__package__}.precompile"
    )
