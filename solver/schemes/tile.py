"""What the two schemes share: their arguments, the flux through a wall and the collision step."""

from typing import Any, NamedTuple

from numba import types

from kershaw.solver.kernels.compiler import ARRAY, call, helper
from kershaw.solver.kernels.lanes import block, lanes, part, select, total
from kershaw.solver.moments.basis import Array
from kershaw.solver.schemes.walls import WALL, Wall


class Scheme(NamedTuple):
    """What is the same for all tiles and steps."""

    order: int
    close: int  # the address of the closure
    ratio: float  # Δt/Δz
    floor: float  # a cell of a smaller density is emptied, before its moments become subnormal
    realizable: bool
    basis: Array  # rows up, down and isotropic: μ b_n = up[n] b_{n+1} + down[n] b_{n−1}
    close_table: Array
    wall_table: Array


class Medium(NamedTuple):
    """The coefficients of a tile. `solver.medium` makes them."""

    factors: Array  # [collision step, row, column]
    faces: Array  # [row, column] for the left face of each cell, at second order
    modes: Array  # [material, to or from, :, :]; empty if the moments are the modes
    stride: int  # 0 if all cells share the first columns, else 1


_SCHEME = types.NamedTuple(
    [
        types.intp,
        types.intp,
        types.float64,
        types.float64,
        types.boolean,
        *(ARRAY[n] for n in (2, 1, 2)),
    ],
    Scheme,
)
_MEDIUM = types.NamedTuple([ARRAY[3], ARRAY[2], ARRAY[4], types.intp], Medium)

# The scheme, both walls, the medium, the work arrays [buffer, row, column] with the state in
# buffer 0, the closure's memory [face, row, column], the density lost in each cell, the numbers of
# cells and of steps. The result is the inward mass flux of either wall, summed over the steps.
SIGNATURE = types.UniTuple(types.float64, 2)(
    _SCHEME, WALL, WALL, _MEDIUM, ARRAY[3], ARRAY[3], ARRAY[2], types.intp, types.intp
)


@helper
def wall_flux(
    scheme: Scheme, wall: Wall, step: int, state: Any, column: int, sign: int, edges: Any, out: Any
) -> float:
    """Add to `edges` what a wall gives its cell, beyond an empty neighbour. Returns its mass flux.

    `sign` is 1 at the left end and −1 at the right end, whose moments are mirrored.
    """
    order, basis, parity = scheme.order, scheme.basis, 1.0
    for n in range(order + 2):
        out[0, n] = parity * state[n, column]
        parity *= sign
    for n in range(order + 1):
        flux = basis[0, n] * out[0, n + 1] + basis[1, n] * out[0, abs(n - 1)]
        out[1, n] = out[2, n] = (out[0, n] - flux) / 2
    if wall.outgoing:
        call(wall.outgoing, (out[0], out[1], order, scheme.wall_table))
    row, parity, mass = min(step, len(wall.entering) - 1), 1.0, 0.0
    for n in range(order + 1):
        entering = (1 - 2 * (n % 2)) * out[1, n] if wall.mirror else wall.entering[row, n]
        if n == 0:
            mass = entering - out[1, 0]
        edges[n, column] += parity * scheme.ratio * (entering + (out[2, n] - out[1, n]))
        parity *= sign
    return mass


@helper
def collide_density(density: Any, factors: Any, lost: Any, floor: float) -> tuple[Any, Any, Any]:
    """Isotropic collisions: the new density, what other moments keep, and what is spread evenly.

    The factors are: survives, is not scattered, is emitted.
    """
    empty, survives, unscattered, emitted = floor - abs(density), factors[0], factors[1], factors[2]
    survived, keep = select(empty, 0.0, survives * density), select(empty, 0.0, unscattered)
    lost[0] = lost[0] + (density - survived)
    return survived + emitted, keep, survived + emitted - keep * density


@helper
def collide(
    scheme: Scheme, medium: Medium, which: int, c: Any, i: int, lost: Any, work: Any
) -> None:
    """The collision step of the block c, which starts at column i.

    Unless all is isotropic, the factors are: what each mode keeps, what it gains, the material.
    """
    order, factors = scheme.order, block(medium.factors[which], i * medium.stride)
    if len(factors) == 3:
        c[0], keep, spread = collide_density(c[0], factors, block(lost, i), scheme.floor)
        for n in range(1, order + 1):
            c[n] = keep * c[n] + scheme.basis[2, n] * spread
        return
    kept, gained = part(factors, 0, order + 1, 0), part(factors, order + 1, order + 1, 0)
    materials, empty, here = factors[len(factors) - 1], scheme.floor - abs(c[0]), block(lost, i)
    here[0] = here[0] + (c[0] - select(empty, 0.0, kept[0]) * c[0])
    if len(medium.modes) == 0:
        for n in range(order + 1):
            c[n] = select(empty, 0.0, kept[n]) * c[n] + gained[n]
    for material in range(len(medium.modes)):
        present = 0.5 - abs(materials - material)
        if total(select(present, 1.0, 0.0)) > 0:
            for m in range(order + 1):
                mode = _dot(medium.modes, material, 0, m, c)
                work[m] = select(empty, 0.0, kept[m]) * mode + gained[m]
            for n in range(order + 1):
                c[n] = select(present, _dot(medium.modes, material, 1, n, work), c[n])


@helper
def _dot(modes: Any, material: int, direction: int, row: int, x: Any) -> Any:
    result = lanes(0.0)
    for n in range(modes.shape[3]):
        entry = modes[material, direction, row, n]
        if entry != 0:  # three in four are, between Legendre and Chebyshev moments
            result += entry * x[n]
    return result
