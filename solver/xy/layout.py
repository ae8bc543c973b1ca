"""A scheme's data in the arrays that `kernel.py` takes."""

import numpy as np

from kershaw.solver.kernels.lanes import WIDTH
from kershaw.solver.kernels.tiles import MARGIN, columns, stack
from kershaw.solver.moments.basis import Array
from kershaw.solver.xy import closing, kernel
from kershaw.solver.xy.definition import GHOSTS, Scheme2D
from kershaw.solver.xy.walls import Wall2D


def lines(cells: tuple[int, int], rows: int) -> Array:
    """Zeros [line, row, column] with so many rows for each cell and ghost."""
    nx, ny = cells
    return stack(ny + 2 * GHOSTS, rows, columns(nx))


def by_cell(array: Array, cells: tuple[int, int], ghosts: int = 0) -> Array:
    """A view [ix, iy, row] of an array from `lines`, with so many ghosts beyond each side."""
    nx, ny = cells
    along_y = slice(GHOSTS - ghosts, GHOSTS + ny + ghosts)
    along_x = slice(MARGIN - ghosts, MARGIN + nx + ghosts)
    return array[along_y, :, along_x].transpose(2, 0, 1)


def constants(scheme: Scheme2D, sides: list[Wall2D]) -> kernel.Constants:
    """The kernel's constants. This compiles the closure."""
    between_levels = scheme.transfers * (1 - np.eye(len(scheme.levels)))
    (coupled,) = np.nonzero(between_levels.any(axis=(0, 2, 3)))
    callbacks = closing.compiled(scheme.closure)
    left, right, bottom, top = (side.is_open for side in sides)
    is_cell = stack(1, columns(scheme.cells[0]))
    is_cell[:, MARGIN : MARGIN + scheme.cells[0]] = 1
    return kernel.Constants(
        cells=scheme.cells,
        widths=scheme.widths,
        is_open=(left, right, bottom, top),
        is_cell=is_cell,
        size=scheme.closure.size,
        realizable=scheme.closure.realizable,
        speeds=scheme.levels.speeds,
        weights=scheme.levels.weights,
        transfers=between_levels,
        losses=(scheme.transfers[:, :1] - scheme.transfers).sum(axis=2),
        coupled_orders=int(coupled.max(initial=-1)) + 1,
        damping=scheme.damping,
        **{name: each.address if each else 0 for name, each in callbacks._asdict().items()},
    )


def data_of_cells(scheme: Scheme2D, dt: float) -> Array:
    """The kernel's data [line, row, column] for steps of a length, without the emission."""
    nx, ny = scheme.cells
    data = lines(scheme.cells, kernel.SIGMA_S + len(scheme.sigma_s))
    cells = by_cell(data, scheme.cells)
    cells[..., kernel.SIGMA_A] = scheme.sigma_a
    cells[..., kernel.IMPLICITNESS] = scheme.implicitness(dt)
    cells[..., kernel.SIGMA_S :] = np.moveaxis(scheme.sigma_s, 0, -1)
    by_cell(data, (nx + 1, ny))[..., kernel.THINNESS_X] = scheme.thinness(axis=0)
    by_cell(data, (nx, ny + 1))[..., kernel.THINNESS_Y] = scheme.thinness(axis=1)
    return data


def scratch(scheme: Scheme2D) -> kernel.Scratch:
    """The work arrays of one thread."""
    levels, size, width = len(scheme.levels), scheme.closure.size, columns(scheme.cells[0])
    return kernel.Scratch(
        lower=stack(2 * size, width),
        upper_x=stack(2 * size, width),
        upper_y=stack(2, levels, 2 * size, width),
        flux_x=stack(levels * size, width),
        flux_y=stack(2, levels * size, width),
        after=stack(levels * size, WIDTH),
        gains=stack(levels**2, WIDTH),
        excess=stack(levels, WIDTH),
        counts=stack(1, WIDTH),
    )
