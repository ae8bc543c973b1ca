"""The transport step of the first-order scheme: forward Euler for the fluxes through the faces.

Beyond each end of a tile lies an empty ghost cell, so that all cells take the same formula. What a
wall gives its cell, over what the ghost cell does, is in the array `from_walls`.

The flux of moment n is F_n = up_n c_{n+1} + down_n c_{n−1}. The loops over n therefore hand their
differences between cells on from one moment to the next, and load each row only once.
"""

from kershaw.solver.finite_volume.collisions import isotropic_collision
from kershaw.solver.finite_volume.layout import (
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    FiniteVolumeMedium,
    interval_block,
    medium_block,
)
from kershaw.solver.finite_volume.strips import Strip
from kershaw.solver.kernels.basis_table import DOWN, ISOTROPIC, UP
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, lanes
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.kernels.values import Matrix
from kershaw.solver.stepping.tallies import tally_absorption
from kershaw.solver.stepping.wall_flux import ENTERING, LEAVING, UPWIND, Wall, wall_fluxes


@helper
def lax_friedrichs(
    constants: FiniteVolumeConstants,
    order: int,
    basis: Matrix,
    medium: FiniteVolumeMedium,
    collides: bool,
    strip: Strip,
    last_column: int,
    old: Matrix,
    new: Matrix,
    arrays: FiniteVolumeArrays,
) -> None:
    """Transport a strip of a full-range model, with the Lax–Friedrichs flux of speed one:

        new_i = (1 − λ) c_i + λ/2 (c_{i−1} + c_{i+1} + F_{i−1} − F_{i+1}).

    If `collides`, isotropic collisions go into the weights of this sum, which saves them a pass
    over the strip. `order` and `basis` are apart from `constants` so that a kernel can fix them.
    """
    own_weight = 1 - constants.courant
    neighbour_weight = constants.courant / 2
    for column in range(strip.first, strip.end, WIDTH):
        left = block(old, column - 1)
        centre = block(old, column)
        right = block(old, column + 1)
        result = block(new, column)
        from_walls = block(arrays.from_walls, column)
        touches_wall = column == MARGIN or column + WIDTH > last_column

        # For the moments n − 1 and n: left − right. For moment n: left + right.
        difference_below = left[0] - right[0]
        difference = left[1] - right[1]
        neighbours = left[1] + right[1]

        density = own_weight * centre[0] + neighbour_weight * (left[0] + right[0] + difference)
        if touches_wall:
            density += from_walls[0]
        uncollided = lanes(1.0)
        spread = lanes(0.0)
        if collides:
            density, uncollided, spread, absorbed = isotropic_collision(
                density,
                medium_block(medium.decay, medium.column_stride, strip.step, column),
                medium_block(medium.gain, medium.column_stride, strip.step, column),
                constants.density_floor,
            )
            tally_absorption(arrays.tallies, strip.step, column, absorbed)
        result[0] = density

        staying = uncollided * own_weight
        arriving = uncollided * neighbour_weight
        for n in range(1, order + 1):
            difference_above = left[n + 1] - right[n + 1]
            neighbours_above = left[n + 1] + right[n + 1]
            moment = staying * centre[n] + arriving * (
                basis[UP, n] * difference_above + (basis[DOWN, n] * difference_below + neighbours)
            )
            if n % 2 == 0:  # the isotropic state has no odd moments
                moment += basis[ISOTROPIC, n] * spread
            result[n] = moment
            difference_below = difference
            difference = difference_above
            neighbours = neighbours_above
        if touches_wall:
            for n in range(1, order + 1):
                result[n] = result[n] + uncollided * from_walls[n]


@helper
def upwind(
    constants: FiniteVolumeConstants, strip: Strip, old: Matrix, new: Matrix, from_walls: Matrix
) -> None:
    """Transport a strip of a half-range model, with the upwind flux.

    A half moves in its `direction` ±1 only. The variable of the basis is x = 2μ ∓ 1, which rises
    with μ on both halves. So |μ| = (1 ± x)/2, and the half passes (c ± F)/2 on to the next cell.
    """
    basis = constants.basis
    rows = constants.interval_rows
    half_courant = constants.courant / 2
    for column in range(strip.first, strip.end, WIDTH):
        for interval in range(2):
            direction = 1 if interval == 0 else -1
            centre = interval_block(old, rows, interval, column)
            upstream = interval_block(old, rows, interval, column - direction)
            from_wall = interval_block(from_walls, rows, interval, column)
            result = interval_block(new, rows, interval, column)

            difference = upstream[0] - centre[0]
            difference_below = difference  # any finite number, since down_0 = 0
            for n in range(constants.order + 1):
                difference_above = upstream[n + 1] - centre[n + 1]
                flux_difference = (
                    basis[UP, n] * difference_above + basis[DOWN, n] * difference_below
                )
                streamed = difference + direction * flux_difference
                result[n] = centre[n] + half_courant * streamed + from_wall[n]
                difference_below = difference
                difference = difference_above


@helper
def clear_wall(state: Matrix, from_walls: Matrix, column: int, inward: int) -> None:
    """Forget what a wall gave the cell in `column`, and empty the ghost cell behind it."""
    for row in range(len(state)):
        from_walls[row, column] = 0.0
        state[row, column - inward] = 0.0


@helper
def apply_wall(
    constants: FiniteVolumeConstants,
    wall: Wall,
    step: int,
    state: Matrix,
    column: int,
    inward: int,
    arrays: FiniteVolumeArrays,
) -> float:
    """Add to `from_walls` what a wall gives the cell in `column`, and return the net current.

    `inward` is 1 at the left wall and −1 at the right one. The current is positive into the slab.
    `wall_fluxes` applies the albedos, and gives the fluxes as if every wall were a left one.
    """
    leftward_row = (constants.intervals - 1) * constants.interval_rows
    leaving_row = leftward_row if inward > 0 else 0
    entering_row = 0 if inward > 0 else leftward_row
    fluxes = arrays.wall_rows
    current = wall_fluxes(wall, step, constants.basis, state[leaving_row:], column, inward, fluxes)

    factor = constants.courant  # and the sign that mirrors the odd moments back at the right wall
    for n in range(constants.order + 1):
        # The cell has lost UPWIND to the ghost cell, where it should have lost LEAVING. For a
        # half-range model the two are equal, so the half that leaves needs no correction.
        correction = fluxes[UPWIND, n] - fluxes[LEAVING, n]
        arrays.from_walls[entering_row + n, column] += factor * (fluxes[ENTERING, n] + correction)
        factor *= inward
    return current
