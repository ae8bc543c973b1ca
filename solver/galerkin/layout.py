"""The records that the Galerkin kernel works on, and where each number lies in them.

In the arrays of a tile, each cell is a column. The kernel works on a `Block` of WIDTH neighbouring
columns at a time, so one row of it is a `Lanes` value, with one number for each of those cells.
Lanes have no `if`: `select(x, a, b)` is a where x > 0 and b elsewhere, and `total` sums over them.
`part(block, first_row, rows, 0)` is a view of some rows. The tile's cell i is column MARGIN + i.

A cell's state has these rows for each angular interval of each node:

    c_0 … c_N    the moments
    c_{N+1}      the closure
    radius       of the bounds on c_{N+1}, which is positive inside the realizable set

Fluxes, rates and sources are packed: they have only the rows 0 … N of each interval. Other modules
find their rows through the fields of `GalerkinLayout` and the functions at the end of this one.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, part
from kershaw.solver.kernels.tiles import stack
from kershaw.solver.kernels.values import Address, Array3, Block, Lanes, Matrix, Vector
from kershaw.solver.stepping.tallies import Tallies
from kershaw.solver.stepping.wall_flux import WALL_ROWS

MOST_NODES = 4  # of a cell, at scheme_order = 4

# The columns of `GalerkinConstants.frames`, in μ = centre + scale·x.
CENTRE, SCALE = range(2)

# The rows of `GalerkinMedium.cells`.
DT = 0  # Δt
DT_OVER_DZ = 1
KAPPA = 2  # κ, the greatest σ_t Δt that forward Euler may take
HAS_KERNEL = 3  # 1 if scattering has a kernel, and 0 for Laplace–Beltrami
VISCOSITY = 4  # Δz times the rate at which the nodes are drawn towards their mean
CELL_ROWS = 5


class GalerkinLayout(NamedTuple):
    """The sizes of a cell, and all else that an unrolled kernel takes as constant."""

    order: int  # N
    moments: int  # of one angular interval
    intervals: int
    size: int  # the moments of one node
    nodes: int
    radius_row: int  # within an interval of the state
    interval_rows: int  # of the state
    scatters_isotropically: bool

    @classmethod
    def of(
        cls, order: int, intervals: int, nodes: int, scatters_isotropically: bool
    ) -> "GalerkinLayout":
        """The layout for a model of this order, with so many angular intervals and nodes."""
        return cls(
            order=order,
            moments=order + 1,
            intervals=intervals,
            size=intervals * (order + 1),
            nodes=nodes,
            radius_row=order + 2,
            interval_rows=order + 3,
            scatters_isotropically=scatters_isotropically,
        )


class GalerkinConstants(NamedTuple):
    """What is the same for all tiles and steps."""

    # The model.
    recurrence: Matrix  # `Basis.table`, whose rows `basis_table.py` names
    frames: Matrix  # [interval, CENTRE or SCALE]
    isotropic: Vector  # the packed moments of the isotropic state of unit density
    check: Address  # of `as_check` in kernels/closing.py, or 0 if realizability is not kept
    close: Address  # of the closure, or 0 if the check gives it or if it is zero
    closure_table: Vector

    # The element.
    weights: Vector  # the quadrature weights of the nodes, which add up to one
    volume: Matrix  # `Element.volume`, padded with zeros to MOST_NODES columns
    to_highest: Vector  # takes the coefficient of the highest Legendre polynomial from the nodes
    highest: Vector  # that polynomial at the nodes

    # The Runge–Kutta method.
    start_weights: Vector  # [stage]: of the step's first state, in Shu and Osher's form
    end_stage: int  # the stage whose time is the end of the step
    split_depth: float  # the greatest σ_s Δt of Laplace–Beltrami that is split off, or 0

    # The safeguards.
    limiter: Address  # or 0 if the model need not stay realizable
    damps: bool  # whether the highest term is damped near the boundary of the realizable set
    isotropic_margin: float
    density_floor: float


class GalerkinMedium(NamedTuple):
    """The data of a tile. An axis of times has an entry for each stage of a batch, or only one."""

    cells: Matrix  # [DT … VISCOSITY, column]
    decay_rates: Matrix  # [mode, column], per unit of σ_s; empty if scattering is isotropic
    absorption: Array3  # σ_a, as [time, node, column]
    scattering: Array3  # σ_s
    source_terms: int  # the source is a sum of so many products of an amplitude and a shape
    amplitudes: Array3  # [time, term and node, column]
    shapes: Array3  # [time, term and node and packed moment, column]
    pulse: Vector  # [time]: a further factor of the first term
    may_be_stiff: bool  # whether any cell may need implicit collisions
    is_viscous: bool  # whether any cell has artificial viscosity


class GalerkinFaces(NamedTuple):
    """What each cell adds to the fluxes through its faces, as [n, column]."""

    rightward: Matrix  # through its right face
    leftward: Matrix  # through its left face


class GalerkinArrays(NamedTuple):
    """The work arrays of one thread. All before `tallies` have a column for each cell."""

    state: Matrix
    start: Matrix  # the state at the start of the step
    memory: Matrix  # the closure's own rows, for each node
    regularised: Matrix  # one row: how often the cell's mean was blended with the isotropic state
    faces: GalerkinFaces  # a stage reads one of these two, and fills the other for the next stage
    spare_faces: GalerkinFaces
    tallies: Tallies
    wall: Matrix  # for `wall_fluxes`
    scratch: Matrix  # one block wide, and divided up by `scratch_of`


class GalerkinBlock(NamedTuple):
    """One block of cells in the `GalerkinArrays` of the same names."""

    state: Block
    start: Block
    memory: Block
    regularised: Block
    column: int  # of the first cell
    cells_left: int  # from there to the end of the tile
    stride: int  # the doubles from one row to the next


class GalerkinBlockMedium(NamedTuple):
    """The `GalerkinMedium` of one block of cells at one time."""

    cells: Block
    decay_rates: Block
    absorption: Block
    scattering: Block
    source_terms: int
    amplitudes: Block
    shapes: Block
    pulse: float
    column: int  # of the first cell


class GalerkinScratch(NamedTuple):
    """Intermediate results for one block of cells."""

    streaming: Block  # packed, for all nodes: Δz times the rate of change without collisions
    flux: Block  # packed, for all nodes: F(c)
    packed: Block  # the moments of one node
    modal: Block  # the same in the modes of the collision operator
    fractions: Block  # of each mode, that scattering removes
    removed: Block  # the packed moments that it removes from one node
    densities: Block  # [node]
    to_limit: Block  # one row, which is positive in the cells that the limiter is to treat


def new_arrays(layout: GalerkinLayout, memory_rows: int, width: int, times: int) -> GalerkinArrays:
    """Work arrays of `width` columns for `times` stages, with the closure's rows of memory."""

    def new_faces() -> GalerkinFaces:
        return GalerkinFaces(
            rightward=stack(layout.moments, width), leftward=stack(layout.moments, width)
        )

    state_rows = layout.nodes * layout.intervals * layout.interval_rows
    scratch_rows = (2 * layout.nodes + 4) * layout.size + layout.nodes + 1  # see `scratch_of`
    return GalerkinArrays(
        state=stack(state_rows, width),
        start=stack(state_rows, width),
        memory=stack(layout.nodes * memory_rows, width),
        regularised=stack(1, width),
        faces=new_faces(),
        spare_faces=new_faces(),
        tallies=Tallies.new(times, width),
        wall=np.zeros((WALL_ROWS, layout.moments + 1)),
        scratch=stack(scratch_rows, WIDTH),
    )


@helper
def scratch_of(layout: GalerkinLayout, array: Matrix) -> GalerkinScratch:
    """The scratch array, divided into buffers that follow one another."""
    rows = block(array, 0)
    size = layout.size
    cell = layout.nodes * size
    return GalerkinScratch(
        streaming=part(rows, 0, cell, 0),
        flux=part(rows, cell, cell, 0),
        packed=part(rows, 2 * cell, size, 0),
        modal=part(rows, 2 * cell + size, size, 0),
        fractions=part(rows, 2 * cell + 2 * size, size, 0),
        removed=part(rows, 2 * cell + 3 * size, size, 0),
        densities=part(rows, 2 * cell + 4 * size, layout.nodes, 0),
        to_limit=part(rows, 2 * cell + 4 * size + layout.nodes, 1, 0),
    )


@helper
def cells_at(arrays: GalerkinArrays, column: int, end: int) -> GalerkinBlock:
    """The block that starts at a column, in a tile whose cells stop before column `end`."""
    return GalerkinBlock(
        state=block(arrays.state, column),
        start=block(arrays.start, column),
        memory=block(arrays.memory, column),
        regularised=block(arrays.regularised, column),
        column=column,
        cells_left=end - column,
        stride=arrays.state.shape[1],
    )


@helper
def _at_time(table: Array3, time: int, column: int) -> Block:
    return block(table[min(time, len(table) - 1)], column)


@helper
def medium_at(medium: GalerkinMedium, time: int, column: int) -> GalerkinBlockMedium:
    """The data of the block that starts at a column. `time` counts the stages of the batch."""
    return GalerkinBlockMedium(
        cells=block(medium.cells, column),
        decay_rates=block(medium.decay_rates, column),
        absorption=_at_time(medium.absorption, time, column),
        scattering=_at_time(medium.scattering, time, column),
        source_terms=medium.source_terms,
        amplitudes=_at_time(medium.amplitudes, time, column),
        shapes=_at_time(medium.shapes, time, column),
        pulse=medium.pulse[min(time, len(medium.pulse) - 1)],
        column=column,
    )


@helper
def first_row(layout: GalerkinLayout, node: int, interval: int) -> int:
    """The row of the state that holds c_0 of one angular interval of one node."""
    return (node * layout.intervals + interval) * layout.interval_rows


@helper
def moments_of(layout: GalerkinLayout, state: Block, node: int, interval: int) -> Block:
    """The rows of one angular interval of one node in a state. Row n is c_n, up to n = N + 1."""
    return part(state, first_row(layout, node, interval), layout.interval_rows, 0)


@helper
def density_of(layout: GalerkinLayout, state: Block, node: int) -> Lanes:
    """The density at one node of a state: the sum of c_0 over its one or two intervals."""
    density = state[first_row(layout, node, 0)]
    if layout.intervals > 1:
        density += state[first_row(layout, node, 1)]
    return density


@helper
def packed_of(layout: GalerkinLayout, packed: Block, node: int, interval: int) -> Block:
    """The packed rows from one interval of one node on. Those of the next interval follow them."""
    return part(packed, node * layout.size + interval * layout.moments, layout.moments, 0)


@helper
def memory_of(layout: GalerkinLayout, memory: Block, node: int) -> Block:
    """The closure's own rows for one node."""
    count = len(memory) // layout.nodes
    return part(memory, node * count, count, 0)


@helper
def source_of(
    layout: GalerkinLayout, medium: GalerkinBlockMedium, term: int, node: int
) -> tuple[Lanes, Block]:
    """The amplitude and the packed shape of one term of the source at one node."""
    index = term * layout.nodes + node
    return medium.amplitudes[index], packed_of(layout, medium.shapes, index, 0)
