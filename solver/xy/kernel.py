"""The compiled form of `definition.stage`, which sweeps over a band of lines of constant y.

It acts on a block of neighbouring cells along x at once, as `kernels/lanes.py` explains. Its arrays
are [line, row, column]: cell (ix, iy) is in line GHOSTS + iy and column MARGIN + ix. The rows of
the moments are the entries of the first level, then those of the next, and so on. A flux is stored
with the cell that is ahead of its face.
"""

from typing import NamedTuple

from kershaw.solver.kernels.compiler import call, helper, kernel, once, signature_of
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, maximum, part, select, total
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.kernels.values import (
    Address,
    Array3,
    Array4,
    Block,
    Kernel,
    Lanes,
    Matrix,
    Vector,
)
from kershaw.solver.xy.definition import GHOSTS, VACUUM

# The rows of the cells' data. From SIGMA_S on, there is one for each operator.
EMISSION, SIGMA_A, IMPLICITNESS, THINNESS_X, THINNESS_Y, SIGMA_S = range(6)
LEFT, RIGHT, BOTTOM, TOP = range(4)


class Constants(NamedTuple):
    """What stays the same throughout a run."""

    cells: tuple[int, int]
    widths: tuple[float, float]
    is_open: tuple[bool, bool, bool, bool]  # [side]
    is_cell: Matrix  # [1, column]: one, but zero in the margins
    size: int  # the entries of one level
    realizable: bool  # whether the closure is K_N, and not the linear F_N
    speeds: Vector  # [level]
    weights: Vector  # [level]
    transfers: Array4  # [operator, n, to, from], with zeros from a level to itself
    losses: Array3  # [operator, n, from]: what scattering takes, and gives to no level
    coupled_orders: int  # from this n on, all transfers are zero
    damping: Vector  # [n]
    reconstruct: Address  # this and the next two are the callbacks of `closing.py`
    repair: Address  # none for the linear closure, as is the next
    predict: Address


class Stage(NamedTuple):
    """One stage: target = kept·start + (1 − kept)·stage(moments). The target may be the start."""

    moments: Array3
    start: Array3
    target: Array3
    kept: float
    dt: float
    data: Array3  # of the cells
    fluence: Array3  # with one row, to which the stage adds its half of the step
    walls: Array3  # [side, row, MARGIN + cell], the fluxes along the axis through the open ones


class Scratch(NamedTuple):
    """The work arrays of one thread. Of the two lines along y, the parity of a line picks one."""

    lower: Matrix  # [a face's entries and then their fluxes, column], of which one block is used
    upper_x: Matrix  # the same for the upper faces of one level
    upper_y: Array4  # [line, level, the same, column]
    flux_x: Matrix  # [row, column]
    flux_y: Array3  # [line, row, column]
    after: Matrix  # [row, lane]: a block's moments after the stage
    gains: Matrix  # [to·levels + from, lane]
    excess: Matrix  # [level, lane]
    counts: Matrix  # [1, lane], of the repairs


def _sweep(fixed: Constants, stage: Stage, work: Scratch, first: int, last: int) -> None:
    """Do a stage for the cells from iy = `first` up to `last`."""
    nx, ny = fixed.cells
    for iy in range(first - 1, last + 1):
        line = GHOSTS + iy
        flux_y = work.flux_y[line % 2]
        _fluxes(fixed, stage, work, line, 1, flux_y)
        if (iy == 0 and fixed.is_open[BOTTOM]) or (iy == ny and fixed.is_open[TOP]):
            for column in range(MARGIN, MARGIN + nx, WIDTH):
                _copy(block(stage.walls[TOP if iy else BOTTOM], column), block(flux_y, column))
        if iy <= first:
            continue

        # The line below now has its fluxes on both sides.
        _fluxes(fixed, stage, work, line - 1, 0, work.flux_x)
        for side, ix in (LEFT, 0), (RIGHT, nx):
            if fixed.is_open[side]:
                for row in range(len(work.flux_x)):
                    work.flux_x[row, MARGIN + ix] = stage.walls[side, row, MARGIN + iy - 1]
        for column in range(MARGIN, MARGIN + nx, WIDTH):
            _update(fixed, stage, work, line - 1, column)


@helper
def _fluxes(
    fixed: Constants, stage: Stage, work: Scratch, line: int, axis: int, fluxes: Matrix
) -> None:
    """The fluxes through the lower faces of one line of cells, across an axis.

    Each face is used as soon as it is made, while it is in the fastest cache. Only the upper faces
    are kept for the next cells. So a sweep's first flux, which has none behind it, is unused.
    """
    size, moments, along_x = fixed.size, stage.moments, 1 - axis
    stride, ahead = moments.shape[2], block(work.lower, 0)
    for level in range(len(fixed.speeds)):
        is_beam, half_speed = fixed.weights[level] == 0, fixed.speeds[level] / 2
        uppers = work.upper_x if along_x else work.upper_y[line % 2, level]
        earlier = work.upper_x if along_x else work.upper_y[1 - line % 2, level]
        for column in range(MARGIN - along_x, MARGIN + fixed.cells[0] + along_x, WIDTH):
            before = part(block(moments[line - axis], column), level * size, size, -along_x)
            centre = part(block(moments[line], column), level * size, size, 0)
            after = part(block(moments[line + axis], column), level * size, size, along_x)
            upper = block(uppers, column)
            call(fixed.reconstruct, (before, centre, after, ahead, upper, stride, axis, is_beam))

            behind = block(earlier, column - along_x)
            dissipation = block(stage.data[line], column)[THINNESS_X + axis]
            if fixed.realizable:
                dissipation = maximum(dissipation, _cosine(behind, axis))
                dissipation = maximum(dissipation, _cosine(ahead, axis))
            flux = part(block(fluxes, column), level * size, size, 0)
            for n in range(size):
                twice = behind[size + n] + ahead[size + n] - dissipation * (ahead[n] - behind[n])
                flux[n] = half_speed * twice


@helper
def _cosine(face: Block, axis: int) -> Lanes:
    """The size of a face's mean cosine to an axis."""
    return abs(face[1 + axis]) / maximum(face[0], VACUUM)


@helper
def _update(fixed: Constants, stage: Stage, work: Scratch, line: int, column: int) -> None:
    """Finish the stage for one block of cells, whose fluxes are known."""
    size, dt, levels = fixed.size, stage.dt, len(fixed.speeds)
    c, data = block(stage.moments[line], column), block(stage.data[line], column)
    left, right = block(work.flux_x, column), block(work.flux_x, column + 1)
    below, above = block(work.flux_y[line % 2], column), block(work.flux_y[1 - line % 2], column)
    after = block(work.after, 0)
    per_dx, per_dy = dt / fixed.widths[0], dt / fixed.widths[1]
    for row in range(len(c)):
        after[row] = c[row] - per_dx * (right[row] - left[row]) - per_dy * (above[row] - below[row])
    for level in range(levels):
        after[level * size] += dt * fixed.weights[level] * data[EMISSION]

    for n in range(len(fixed.damping)):
        _collide(fixed, work, data, dt, n, c)

    colliding = lanes(0.0)  # the density on which the collisions have acted
    for row in range(0, len(c), size):
        colliding += c[row] + data[IMPLICITNESS] * (after[row] - c[row])
    block(stage.fluence[line], column)[0] += dt / 2 * colliding

    start, target = block(stage.start[line], column), block(stage.target[line], column)
    for first in range(0, len(c), size):
        is_occupied = block(fixed.is_cell, column)[0]
        if fixed.realizable:  # a density below VACUUM becomes zero, as the margins do
            is_occupied = select(VACUUM - after[first], 0.0, is_occupied)
        for row in range(first, first + size):
            after[row] = select(is_occupied, after[row], 0.0)
        if fixed.realizable:
            call(fixed.repair, (part(after, first, size, 0), WIDTH, work.counts))
        for row in range(first, first + size):
            target[row] = stage.kept * start[row] + (1 - stage.kept) * after[row]


@helper
def _collide(fixed: Constants, work: Scratch, data: Block, dt: float, n: int, c: Block) -> None:
    """Let the moments of order n in `work.after` collide. Those before the stage are c.

    The explicit part comes first. The matrix I + sΔt L of the rest is held as the `gains` of each
    level from the others, and as its column sums, the `excess`. So its diagonal is no difference.
    """
    size, levels, implicitness = fixed.size, len(fixed.speeds), data[IMPLICITNESS]
    after, gains, excess = block(work.after, 0), block(work.gains, 0), block(work.excess, 0)
    entries = range(max(2 * n - 1, 0), 2 * n + 1)
    coupled = levels if n < fixed.coupled_orders else 0
    for source in range(levels):
        loss = data[SIGMA_A] + fixed.damping[n]
        for operator in range(len(fixed.losses)):
            loss += data[SIGMA_S + operator] * fixed.losses[operator, n, source]
        excess[source] = 1 + implicitness * dt * loss
        for entry in entries:
            row = source * size + entry
            after[row] -= (1 - implicitness) * dt * loss * c[row]
        for target in range(coupled):
            gain = lanes(0.0)
            for operator in range(len(fixed.losses)):
                gain += data[SIGMA_S + operator] * fixed.transfers[operator, n, target, source]
            gains[target * levels + source] = implicitness * dt * gain
            for entry in entries:
                moved = (1 - implicitness) * dt * gain * c[source * size + entry]
                after[source * size + entry] -= moved
                after[target * size + entry] += moved
    if total(implicitness) == 0:  # in thin cells there is nothing to solve
        return

    # Gauss's elimination in the form of Grassmann, Taksar and Heyman (1985). For the density it
    # subtracts nothing, so it keeps the mass and the sign in cells of any thickness.
    for pivot in range(levels):
        diagonal = excess[pivot]
        for target in range(pivot + 1, coupled):
            diagonal += gains[target * levels + pivot]
        per_diagonal = 1 / diagonal
        for entry in entries:
            after[pivot * size + entry] *= per_diagonal
        for other in range(pivot + 1, coupled):
            gains[pivot * levels + other] *= per_diagonal
            excess[other] += excess[pivot] * gains[pivot * levels + other]
        for target in range(pivot + 1, coupled):
            gain = gains[target * levels + pivot]
            for entry in entries:
                after[target * size + entry] += gain * after[pivot * size + entry]
            for other in range(pivot + 1, coupled):
                gains[target * levels + other] += gain * gains[pivot * levels + other]
    for pivot in range(coupled - 1, -1, -1):
        for other in range(pivot + 1, coupled):
            for entry in entries:
                gained = gains[pivot * levels + other] * after[other * size + entry]
                after[pivot * size + entry] += gained


def _leave(
    fixed: Constants, lines: Array3, upper: bool, matrix: Matrix, work: Array3, fluxes: Matrix
) -> None:
    """Fill in `fluxes` [row, column] as `definition.leaving` does, with the same `matrix`.

    `lines` [3, row, column] holds the cells at the wall between their neighbours. `upper` says
    which of their faces is the wall. `work` [2, row, column] must start as zeros.
    """
    size, stride, entries = fixed.size, lines.shape[2], matrix.shape[1]
    for column in range(0, stride, WIDTH):
        faces, moments = block(work[0], column), block(work[1], column)
        for first in range(0, len(fluxes), size):
            before = part(block(lines[0], column), first, size, 0)
            centre = part(block(lines[1], column), first, size, 0)
            after = part(block(lines[2], column), first, size, 0)
            is_beam = fixed.weights[first // size] == 0
            upper_face = part(faces, 2 * size, size, 0)  # after the lower one and its flux
            call(fixed.reconstruct, (before, centre, after, faces, upper_face, stride, 0, is_beam))
            _copy(part(faces, 2 * size * upper, size, 0), moments)
            if fixed.realizable:
                call(fixed.predict, (moments, stride, size // 2, entries // 2))
            flux = part(block(fluxes, column), first, size, 0)
            for n in range(size):
                integral = lanes(0.0)
                for entry in range(entries):
                    integral += matrix[n, entry] * moments[entry]
                flux[n] = integral
            if fixed.realizable:
                unlimited = centre[0] + (2 * upper - 1) * (after[0] - before[0]) / 4
                fraction = unlimited / maximum(moments[0], maximum(unlimited, VACUUM))
                fraction = select(flux[0], maximum(fraction, 0.0), 0.0)
                for n in range(size):
                    flux[n] *= fraction


@helper
def _copy(source: Block, target: Block) -> None:
    for row in range(len(source)):
        target[row] = source[row]


@once
def compiled() -> tuple[Kernel, Kernel]:
    """The kernels of `_sweep` and `_leave`."""
    variant = f"{GHOSTS} {VACUUM}"
    sweep, leave = (kernel(each, signature_of(each), variant) for each in (_sweep, _leave))
    return sweep, leave
