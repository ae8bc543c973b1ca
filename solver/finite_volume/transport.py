"""The transport step of the first-order scheme: forward Euler for the fluxes through the faces.

Beyond each end of a tile lies an empty ghost cell, so that all cells take the same formula. What a
wall gives its cell, over what the ghost cell does, is in the array `from_walls`.

The flux of moment n is F_n = up_n c_{n+1} + down_n c_{n−1}. The loops over n therefore hand their
differences between cells on from one moment to the next, and load each row only once.
"""

from kershaw.solver.finite_volume.collisions import isotropic_collision, regularise_block
from kershaw.solver.finite_volume.layout import (
    INNER,
    OUTER,
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    FiniteVolumeMedium,
    Shells,
    interval_block,
    medium_block,
)
from kershaw.solver.finite_volume.strips import Strip
from kershaw.solver.finite_volume.turning import turn
from kershaw.solver.kernels.basis_table import DOWN, ISOTROPIC, UP
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, select, total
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
def between_shells(
    constants: FiniteVolumeConstants,
    shells: Shells,
    strip: Strip,
    old: Matrix,
    new: Matrix,
    arrays: FiniteVolumeArrays,
) -> None:
    """Transport a strip of a sphere with the Lax–Friedrichs flux F̂, and take the angular step:

        c* = c − Δt (A₊F̂₊ − A₋F̂₋)/V,    c − τ G(c) = c*,    τ = Δt (A₊ − A₋)/(2V).

    With this τ, the two steps cancel for a constant ψ.
    """
    basis, order = constants.basis, constants.order
    for column in range(strip.first, strip.end, WIDTH):
        left = block(old, column - 1)
        centre = block(old, column)
        right = block(old, column + 1)
        result = block(new, column)
        from_walls = block(arrays.from_walls, column)
        inner = block(shells.courants, column)[INNER] / 2
        outer = block(shells.courants, column)[OUTER] / 2

        for n in range(order + 1):
            up, down = basis[UP, n], basis[DOWN, n]
            below = abs(n - 1)  # any moment will do for n = 0, since down_0 = 0
            inner_flux = up * (left[n + 1] + centre[n + 1]) + down * (left[below] + centre[below])
            outer_flux = up * (right[n + 1] + centre[n + 1]) + down * (right[below] + centre[below])
            entering = inner * (inner_flux + (left[n] - centre[n]))
            leaving = outer * (outer_flux + (centre[n] - right[n]))
            result[n] = centre[n] + (entering - leaving + from_walls[n])

        # The lanes beyond the last cell hold no state, and have no angular step.
        is_cell = (strip.end - column) - block(shells.lane_numbers, 0)[0]
        tau = select(is_cell, outer - inner, 0.0)
        guess = centre[order + 1] / centre[0] * result[0]
        if total(turn(constants, shells, tau, guess, result, arrays)) > 0:
            regularise_block(constants, shells.limiter, new, column, arrays.regularised)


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
    courant: float,
    step: int,
    state: Matrix,
    column: int,
    inward: int,
    arrays: FiniteVolumeArrays,
) -> float:
    """Add to `from_walls` what a wall gives the cell in `column`, and return the net current.

    `inward` is 1 at the left wall and −1 at the right one. The current is positive into the slab.
    `wall_fluxes` applies the albedos, and gives the fluxes as if every wall were a left one.
    `courant` is Δt times the wall's area over the cell's volume.
    """
    leftward_row = (constants.intervals - 1) * constants.interval_rows
    leaving_row = leftward_row if inward > 0 else 0
    entering_row = 0 if inward > 0 else leftward_row
    fluxes = arrays.wall_rows
    current = wall_fluxes(wall, step, constants.basis, state[leaving_row:], column, inward, fluxes)

    factor = courant  # and the sign that mirrors the odd moments back at the right wall
    for n in range(constants.order + 1):
        # The cell has lost UPWIND to the ghost cell, where it should have lost LEAVING. For a
        # half-range model the two are equal, so the half that leaves needs no correction.
        correction = fluxes[UPWIND, n] - fluxes[LEAVING, n]
        arrays.from_walls[entering_row + n, column] += factor * (fluxes[ENTERING, n] + correction)
        factor *= inward
    return current
