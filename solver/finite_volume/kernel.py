"""The kernel of the paper's scheme: a forward Euler step of transport, then exact collisions.

One pass over a strip of cells transports and collides, and a second one closes. A strip takes
several steps while it is in the first-level cache, each a block behind the one before.

The general kernel reaches the closure by its address. A fused kernel is the same code compiled for
one closure and order, so that its loops are unrolled and its constants folded.
"""

from typing import Any, NamedTuple

from numba import types

from kershaw.solver.kernels.closing import ZERO, close_rows
from kershaw.solver.kernels.compiler import ARRAY, call, helper, kernel, once, record
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, part, select
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.moments.basis import Array, Basis
from kershaw.solver.stepping.modes import MODES, Modes, transform
from kershaw.solver.stepping.wall_flux import ENTERING, LEAVING, UPWIND, WALL, Wall, wall_fluxes

_STRIP, _AT_ONCE = 128, 8  # cells, and their steps


class Scheme(NamedTuple):
    """What is the same for all tiles and steps."""

    order: int
    parts: int  # angular intervals, each with N + 2 rows
    close: int  # the address of the closure
    limit: int  # and of the limiter, if collisions can leave the realizable set
    ratio: float  # Δt/Δz
    floor: float  # a cell of a smaller density is emptied, before its moments become subnormal
    basis: Array  # rows up, down and isotropic: x b_n = up[n] b_{n+1} + down[n] b_{n−1}
    isotropic: Array
    one: Array  # a block of ones
    close_table: Array


class Medium(NamedTuple):
    """The collision step of a tile. Each first axis has one entry, or one for each step."""

    kept: Array  # [step, mode, column]. If all is isotropic: the density, and all other moments
    gained: Array  # [step, mode, column]. If all is isotropic: the density
    stride: int  # 0 if all cells share the first columns, else 1


class Buffers(NamedTuple):
    """The arrays of one thread, as [row, column]."""

    state: Array
    spare: Array
    edges: Array  # what the walls give their cells; zero at the start
    memory: Array  # the closure's
    lost: Array  # the density that is absorbed, and the count of regularisations; zero at the start
    scratch: Array


# The last two are the numbers of cells and of steps. The result is each wall's sum of currents.
SIGNATURE = types.UniTuple(types.float64, 2)(
    record(Scheme, int, int, int, int, float, float, 2, 1, 1, 1),
    WALL,
    WALL,
    record(Medium, 3, 3, int),
    MODES,
    types.NamedUniTuple(ARRAY[2], 6, Buffers),
    types.intp,
    types.intp,
)


@helper
def _collide_density(
    density: Any, kept: Any, gained: Any, lost: Any, floor: float
) -> tuple[Any, Any, Any]:
    """Isotropic collisions: the new density, what other moments keep, and what is spread evenly."""
    empty = floor - abs(density)
    survived, keep = select(empty, 0.0, kept[0] * density), select(empty, 0.0, kept[1])
    lost[0] = lost[0] + (density - survived)
    return survived + gained[0], keep, survived + gained[0] - keep * density


@helper
def _transport(
    old: Any,
    new: Any,
    edges: Any,
    at_wall: bool,
    order: int,
    scheme: Scheme,
    basis: Any,
    kept: Any,
    gained: Any,
    lost: Any,
    collides: bool,
) -> None:
    """c − λ(F_{i+½} − F_{i−½}) with F_{i+½} = (F_i + F_{i+1})/2 − (c_{i+1} − c_i)/2.

    Isotropic collisions go into the weights of this sum, so they need no pass of their own.
    """
    left, right = part(old, 0, order + 2, -1), part(old, 0, order + 2, 1)
    stay, move = 1 - scheme.ratio, scheme.ratio / 2
    below, drop, both = left[0] - right[0], left[1] - right[1], left[1] + right[1]
    density = stay * old[0] + move * (left[0] + right[0] + drop)
    if at_wall:
        density += edges[0]
    keep, spread = lanes(1.0), lanes(0.0)
    if collides:
        density, keep, spread = _collide_density(density, kept, gained, lost, scheme.floor)
    new[0] = density
    stays, moves = keep * stay, keep * move
    for n in range(1, order + 1):
        above, following = left[n + 1] - right[n + 1], left[n + 1] + right[n + 1]
        value = stays * old[n] + moves * (basis[0, n] * above + (basis[1, n] * below + both))
        if n % 2 == 0:  # the isotropic state has no odd moments
            value += basis[2, n] * spread
        new[n] = value
        below, drop, both = drop, above, following
    for n in range(1, order + 1 if at_wall else 0):
        new[n] = new[n] + keep * edges[n]


@helper
def _upwind(old: Any, new: Any, edges: Any, scheme: Scheme) -> None:
    """The same for two halves. Each passes (X ± c)/2, and only in its own direction."""
    order, basis, half = scheme.order, scheme.basis, scheme.ratio / 2
    for p in range(2):
        first, sign = p * (order + 2), 1.0 - 2 * p
        c, behind = part(old, first, order + 2, 0), part(old, first, order + 2, 2 * p - 1)
        below = drop = behind[0] - c[0]
        for n in range(order + 1):
            above = behind[n + 1] - c[n + 1]
            streamed = drop + sign * (basis[0, n] * above + basis[1, n] * below)
            new[first + n] = c[n] + half * streamed + edges[first + n]
            below, drop = drop, above


@helper
def _collide(
    scheme: Scheme, modes: Modes, kept: Any, gained: Any, c: Any, i: int, work: Buffers
) -> None:
    """The collision step of the block c, which starts at column i."""
    size, rows, lost = scheme.order + 1, scheme.order + 2, block(work.lost, i)
    density = c[0] + c[rows] if scheme.parts > 1 else c[0]
    if len(gained) == 1:
        _, keep, spread = _collide_density(density, kept, gained, lost, scheme.floor)
        for p in range(scheme.parts):
            for n in range(size):
                c[p * rows + n] = keep * c[p * rows + n] + scheme.isotropic[p * size + n] * spread
        return
    empty, scratch = scheme.floor - abs(density), block(work.scratch, MARGIN)
    moments, amounts = part(scratch, 0, len(kept), 0), part(scratch, len(kept), len(kept), 0)
    lost[0] = lost[0] + (density - select(empty, 0.0, kept[0]) * density)
    for p in range(scheme.parts):
        for n in range(size):
            moments[p * size + n] = c[p * rows + n]
    transform(modes, 0, i, moments, amounts)
    for m in range(len(kept)):
        amounts[m] = select(empty, 0.0, kept[m]) * amounts[m] + gained[m]
    transform(modes, 1, i, amounts, moments)
    for p in range(scheme.parts):
        for n in range(size):
            c[p * rows + n] = moments[p * size + n]
    if scheme.limit:
        shape = work.state.shape[1], scheme.order, rows, scheme.parts, 1
        call(
            scheme.limit, (c, *shape, scheme.one, scheme.isotropic, scheme.one, part(lost, 1, 1, 0))
        )


@helper
def _wall(
    scheme: Scheme, wall: Wall, step: int, old: Any, column: int, sign: int, work: Buffers
) -> float:
    """Add to `edges` what a wall gives its cell, beyond an empty neighbour."""
    other, out, parity = (scheme.parts - 1) * (scheme.order + 2), work.scratch, scheme.ratio
    leaving, entering = (other, 0) if sign > 0 else (0, other)
    current = wall_fluxes(wall, step, scheme.basis, old[leaving:], column, sign, out)
    for n in range(scheme.order + 1):
        work.edges[entering + n, column] += parity * (
            out[ENTERING, n] + (out[UPWIND, n] - out[LEAVING, n])
        )
        parity *= sign
    return current


@helper
def _close(scheme: Scheme, state: Any, memory: Any, first: int, end: int) -> None:
    rows = scheme.order + 2
    for p in range(scheme.parts):
        close_rows(
            scheme.close, scheme.close_table, state[p * rows : (p + 1) * rows], memory, first, end
        )


@once
def compiled(inline: Any = ZERO, fused_order: int = 0, fused_basis: Basis | None = None) -> Any:
    """The general kernel, or the one fused for an inline closure and isotropic collisions."""
    fused = fused_basis is not None
    constants = fused_basis.table(fused_order) if fused_basis else None

    def advance(
        scheme: Scheme,
        left: Wall,
        right: Wall,
        medium: Medium,
        modes: Modes,
        work: Buffers,
        cells: int,
        steps: int,
    ) -> tuple[float, float]:
        if fused:
            order, basis = fused_order, constants
        else:
            order, basis = scheme.order, scheme.basis
        edges, end = work.edges, MARGIN + cells
        whole = fused or scheme.parts == 1
        at_once = fused or (whole and medium.gained.shape[1] == 1)
        _close(scheme, work.state, work.memory, MARGIN, end)
        from_left = from_right = 0.0
        strips = (cells + _AT_ONCE * WIDTH) // _STRIP + 1
        for turn in range((steps + _AT_ONCE - 1) // _AT_ONCE * strips * _AT_ONCE):
            sweep, behind = turn // _AT_ONCE, turn % _AT_ONCE
            step, start = (
                sweep // strips * _AT_ONCE + behind,
                sweep % strips * _STRIP - behind * WIDTH,
            )
            low, high = MARGIN + max(start, 0), MARGIN + min(start + _STRIP, cells)
            if step >= steps or low >= high:
                continue
            old, new = (work.spare, work.state) if step % 2 else (work.state, work.spare)
            all_kept = medium.kept[min(step, len(medium.kept) - 1)]
            all_gained = medium.gained[min(step, len(medium.gained) - 1)]
            for n in range(len(old) if high == end else 0):
                old[n, end] = edges[n, end - 1] = 0.0
            if low == MARGIN:
                for n in range(len(old)):
                    old[n, MARGIN - 1] = edges[n, MARGIN] = 0.0
                from_left += _wall(scheme, left, step, old, MARGIN, 1, work)
            if high == end:
                from_right += _wall(scheme, right, step, old, end - 1, -1, work)
            for i in range(low, high, WIDTH):
                c, before, given = block(new, i), block(old, i), block(edges, i)
                kept, gained = (
                    block(all_kept, i * medium.stride),
                    block(all_gained, i * medium.stride),
                )
                at_wall, lost = i == MARGIN or i + WIDTH >= end, block(work.lost, i)
                if whole:
                    _transport(
                        before, c, given, at_wall, order, scheme, basis, kept, gained, lost, at_once
                    )
                if not fused and not at_once:
                    if not whole:
                        _upwind(before, c, given, scheme)
                    _collide(scheme, modes, kept, gained, c, i, work)
            if fused:
                for i in range(low, high, WIDTH):
                    c = part(block(new, i), 0, order + 1, 0)
                    c[order + 1] = inline.next_moment(c)
            elif step < steps - 1:
                _close(scheme, new, work.memory, low, high)
        for i in range(MARGIN, end if steps % 2 else 0, WIDTH):
            for n in range(len(work.state)):
                block(work.state, i)[n] = block(work.spare, i)[n]
        return from_left, from_right

    return kernel(advance, SIGNATURE, f"{inline.__name__} {fused_order} {fused_basis}")
