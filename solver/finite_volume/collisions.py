"""The collision step of the first-order scheme, which is exact in the operator's modes."""

from kershaw.solver.finite_volume.layout import (
    DENSITY_MODE,
    OTHER_MODES,
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    FiniteVolumeMedium,
    interval_block,
    medium_block,
)
from kershaw.solver.finite_volume.strips import Strip
from kershaw.solver.kernels.compiler import call, helper
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, select
from kershaw.solver.kernels.values import Address, Block, Lanes, Matrix
from kershaw.solver.stepping.modes import FROM_MODES, TO_MODES, Modes, transform
from kershaw.solver.stepping.tallies import Tallies, tally_absorption


@helper
def isotropic_collision(
    density: Lanes, decay: Block, gain: Block, density_floor: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Isotropic collisions turn moments c into uncollided × c + spread × (isotropic moments).

    Returns the new density, the fraction `uncollided`, the density `spread`, and the density that
    is absorbed. `spread` is what has scattered, and what the sources leave in the step.
    `uncollided` is a fraction of the moments, and has nothing to do with the exact beams.
    """
    is_empty = density_floor - abs(density)  # a condition holds where it is positive
    survived = select(is_empty, 0.0, decay[DENSITY_MODE] * density)
    uncollided = select(is_empty, 0.0, decay[OTHER_MODES])
    new_density = survived + gain[DENSITY_MODE]
    return new_density, uncollided, new_density - uncollided * density, density - survived


@helper
def _density(constants: FiniteVolumeConstants, state: Matrix, column: int) -> Lanes:
    """The density of a block, summed over the angular intervals."""
    density = lanes(0.0)
    for interval in range(constants.intervals):
        density += interval_block(state, constants.interval_rows, interval, column)[0]
    return density


@helper
def collide_isotropically(
    constants: FiniteVolumeConstants,
    medium: FiniteVolumeMedium,
    strip: Strip,
    state: Matrix,
    tallies: Tallies,
) -> None:
    """Apply isotropic collisions and sources to a strip of `state`."""
    size = constants.order + 1
    for column in range(strip.first, strip.end, WIDTH):
        _, uncollided, spread, absorbed = isotropic_collision(
            _density(constants, state, column),
            medium_block(medium.decay, medium.column_stride, strip.step, column),
            medium_block(medium.gain, medium.column_stride, strip.step, column),
            constants.density_floor,
        )
        tally_absorption(tallies, strip.step, column, absorbed)
        for interval in range(constants.intervals):
            c = interval_block(state, constants.interval_rows, interval, column)
            for n in range(size):
                c[n] = uncollided * c[n] + constants.isotropic[interval * size + n] * spread


@helper
def collide_in_modes(
    constants: FiniteVolumeConstants,
    medium: FiniteVolumeMedium,
    modes: Modes,
    strip: Strip,
    state: Matrix,
    arrays: FiniteVolumeArrays,
) -> None:
    """Apply any collisions and sources to a strip of `state`: each mode decays on its own."""
    size = constants.order + 1
    moments = block(arrays.moments, 0)
    amplitudes = block(arrays.amplitudes, 0)
    for column in range(strip.first, strip.end, WIDTH):
        decay = medium_block(medium.decay, medium.column_stride, strip.step, column)
        gain = medium_block(medium.gain, medium.column_stride, strip.step, column)
        density = _density(constants, state, column)
        is_empty = constants.density_floor - abs(density)  # a condition holds where it is positive
        absorbed = density - select(is_empty, 0.0, decay[DENSITY_MODE]) * density
        tally_absorption(arrays.tallies, strip.step, column, absorbed)

        for interval in range(constants.intervals):
            c = interval_block(state, constants.interval_rows, interval, column)
            for n in range(size):
                moments[interval * size + n] = c[n]
        transform(modes, TO_MODES, column, moments, amplitudes)
        for mode in range(len(amplitudes)):
            amplitudes[mode] = select(is_empty, 0.0, decay[mode]) * amplitudes[mode] + gain[mode]
        transform(modes, FROM_MODES, column, amplitudes, moments)
        for interval in range(constants.intervals):
            c = interval_block(state, constants.interval_rows, interval, column)
            for n in range(size):
                c[n] = moments[interval * size + n]


@helper
def regularise(
    constants: FiniteVolumeConstants, strip: Strip, state: Matrix, regularised: Matrix
) -> None:
    """Blend the cells that have left the realizable set with the isotropic state."""
    for column in range(strip.first, strip.end, WIDTH):
        regularise_block(constants, constants.limiter, state, column, regularised)


@helper
def regularise_block(
    constants: FiniteVolumeConstants,
    limiter: Address,
    state: Matrix,
    column: int,
    regularised: Matrix,
) -> None:
    """Apply a limiter to the block that starts at a column."""
    arguments = (
        block(state, column),
        state.shape[1],
        constants.order,
        constants.interval_rows,
        constants.intervals,
        1,  # a cell has one node,
        constants.ones,  # which has all the weight
        constants.isotropic,
        constants.ones,  # every cell is checked
        block(regularised, column),
    )
    call(limiter, arguments)
