"""What the Galerkin kernel works on, and how its parts find their rows."""

from typing import Any, NamedTuple

from numba import types

from kershaw.solver.kernels.compiler import ARRAY, helper, record
from kershaw.solver.kernels.lanes import block, part
from kershaw.solver.moments.basis import Array
from kershaw.solver.stepping.modes import MODES
from kershaw.solver.stepping.wall_flux import WALL

STEP, RATIO, EXPLICIT, BOUNDED, VISCOUS = range(5)  # the rows of `Medium.cells`
ABSORBED, ABSORBING, REGULARISED = range(3)  # and of `Buffers.tally`


class Shape(NamedTuple):
    """Of a cell. Small helpers take this alone, since each array in a call slows compilation."""

    order: int
    parts: int
    nodes: int


class Scheme(NamedTuple):
    """What is the same for all tiles and steps."""

    shape: Shape
    split: float  # the greatest σ_s Δt of an operator without a kernel that is split off
    check: int  # the address of `closing.as_check`, or 0
    close: int  # of the closure, or 0 if the check or the zeros of the buffer give it
    limit: int
    margin: float
    floor: float  # a cell of a smaller density is emptied, before its moments become subnormal
    basis: Array  # rows up and down: x b_n = up[n] b_{n+1} + down[n] b_{n−1}
    frames: Array
    isotropic: Array
    volume: Array  # padded with zeros to four columns
    shares: Array
    top: Array  # rows that take the highest Legendre term from nodes and put it back, or none
    kept: Array  # of the Runge–Kutta method
    weights: Array
    close_table: Array


class Medium(NamedTuple):
    """The data of a tile. Each axis of stages has one entry, or one for each."""

    rates: Array  # [mode, column]; empty if scattering is isotropic
    cells: Array  # Δt; Δt/Δz; the greatest σ_t Δt that may be explicit; whether there is a kernel
    absorption: Array  # [stage, node, column]
    scattering: Array
    pulse: Array  # [stage]: a factor of the first term of the source
    amplitudes: Array  # [stage, term and node, column]
    shapes: Array  # [stage, term and node and moment, column]
    mild: bool  # whether all collisions are explicit, and no cell is viscous


class Buffers(NamedTuple):
    """The arrays of one thread, as [row, column]."""

    state: Array  # for each node and interval: N + 1 moments, the closure, and the check
    start: Array  # the state at the start of the step
    faces: Array  # twice over: what each cell passes to the right, and to the left
    memory: Array  # the closure's, for each node
    tally: Array  # zero at the start
    currents: Array  # [side, (the weighted sum over the stages, at the end)]
    scratch: Array  # one block wide
    wall: Array


SIGNATURE = types.void(
    record(
        Scheme,
        record(Shape, int, int, int),
        float,
        *[int] * 3,
        float,
        float,
        2,
        2,
        1,
        2,
        1,
        2,
        1,
        1,
        1,
    ),
    WALL,
    WALL,
    record(Medium, 2, 2, 3, 3, 1, 3, 3, bool),
    MODES,
    types.NamedUniTuple(ARRAY[2], 8, Buffers),
    types.intp,
    types.intp,
)


@helper
def at_stage(data: Any, stage: int, i: int) -> Any:
    return block(data[min(stage, len(data) - 1)], i)


@helper
def node_of(s: Shape, c: Any, j: int) -> Any:
    return part(c, j * s.parts * (s.order + 3), 0, 0)


@helper
def density_of(s: Shape, node: Any) -> Any:
    return node[0] + node[s.order + 3] if s.parts > 1 else node[0]


@helper
def scratch_of(s: Shape, scratch: Any, which: int) -> Any:
    """Rows for the moments of one node. Those of all nodes fit into four of these."""
    size = s.parts * (s.order + 1)
    return part(block(scratch, 0), which * size, size, 0)
