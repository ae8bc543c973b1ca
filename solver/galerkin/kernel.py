"""The kernel of the Galerkin scheme. docs/method.md gives the method and why it stays realizable.

A stage makes one pass over the tile. It takes each block of cells through transport, collisions,
the limiter and the closure, and leaves the fluxes of its faces for the next stage.
"""

from typing import Any

from kershaw.solver.galerkin.collisions import backward, forward, split_off, stiffness
from kershaw.solver.galerkin.layout import (
    ABSORBED,
    ABSORBING,
    REGULARISED,
    SIGNATURE,
    VISCOUS,
    Buffers,
    Medium,
    Scheme,
    Shape,
    density_of,
    node_of,
    scratch_of,
)
from kershaw.solver.kernels.compiler import call, helper, kernel, once
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, maximum, minimum, part, select, total
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.stepping.modes import Modes
from kershaw.solver.stepping.wall_flux import ENTERING, LEAVING, Wall, wall_fluxes

_TINY = 1e-300
_NEAR = 0.2  # the radius of the next moment's bounds, over the density, below which damping starts


@helper
def _transport(s: Scheme, c: Any, faces: Any, flux: Any, out: Any) -> None:
    """out = Δz times the rate of streaming: the volume term, and the fluxes of both faces."""
    size, rows, last = s.shape.order + 1, s.shape.order + 3, s.shape.nodes - 1
    width = s.shape.parts * size
    for j in range(s.shape.nodes):
        for p in range(s.shape.parts):
            one, first = part(c, (j * s.shape.parts + p) * rows, 0, 0), j * width + p * size
            centre, scale, below, here = s.frames[p, 0], s.frames[p, 1], one[0], one[0]
            for n in range(size):
                above = one[n + 1]
                value = s.basis[0, n] * above + s.basis[1, n] * below
                flux[first + n] = scale * value + centre * here if s.shape.parts > 1 else value
                below, here = here, above
    third, fourth, v = min(2, last) * width, last * width, s.volume
    for m in range(width):
        a, b, d, e = flux[m], flux[width + m], flux[third + m], flux[fourth + m]
        for j in range(s.shape.nodes):
            value = v[j, 0] * a + v[j, 1] * b + v[j, 2] * d
            out[j * width + m] = value + v[j, 3] * e if last == 3 else value
    rightward, leftward = faces, part(faces, size, 0, 0)
    from_left, from_right, edge = part(faces, 0, 0, -1), part(faces, size, 0, 1), 1 / s.shares[0]
    for n in range(size):
        out[n] += edge * from_left[n]
        out[width - size + n] += edge * leftward[n]
        out[last * width + n] -= edge * rightward[n]
        out[s.shape.nodes * width - size + n] -= edge * from_right[n]


@helper
def _damp(s: Scheme, c: Any, out: Any) -> None:
    """Damp the highest term of c/c_0 in cells near the boundary of the realizable set.

    Speeds merge there, and a sonic point among them would shed waves for ever.
    """
    size, rows = s.shape.order + 1, s.shape.order + 3
    density, rough, radius = lanes(_TINY), lanes(0.0), c[size + 1]
    for j in range(s.shape.nodes):
        density += s.shares[j] * c[j * rows]
        radius = minimum(radius, c[j * rows + size + 1])
    near = select(c[0] + c[rows], _NEAR * density - radius, 0.0)
    if total(maximum(near, 0.0)) == 0:
        return
    to_unit = 1 / maximum(density, _TINY)
    rate = minimum(maximum(near * to_unit / _NEAR, 0.0), 1.0) / s.shares[0]
    for n in range(size):
        mean = top = lanes(0.0)
        for j in range(s.shape.nodes):
            mean += s.shares[j] * c[j * rows + n]
            top += s.top[0, j] * c[j * rows + n]
        if n == 0:
            rough = top * to_unit
        for j in range(s.shape.nodes if n else 0):
            out[j * size + n] -= s.top[1, j] * rate * (top - rough * mean)


@helper
def _flatten(s: Scheme, c: Any, rate: Any, out: Any) -> None:
    """Draw the nodes towards their mean."""
    size = s.shape.order + 1
    for m in range(s.shape.parts * size):
        row, mean = m // size * (size + 2) + m % size, lanes(0.0)
        for j in range(s.shape.nodes):
            mean += s.shares[j] * node_of(s.shape, c, j)[row]
        for j in range(s.shape.nodes):
            out[j * s.shape.parts * size + m] += rate * (mean - node_of(s.shape, c, j)[row])


@helper
def _limit(s: Scheme, i: int, wanted: Any, work: Buffers) -> None:
    mask, counts = (
        scratch_of(s.shape, work.scratch, 4),
        part(block(work.tally, i), REGULARISED, 1, 0),
    )
    mask[0], shape = (
        wanted,
        (work.state.shape[1], s.shape.order, s.shape.order + 3, s.shape.parts, s.shape.nodes),
    )
    call(s.limit, (block(work.state, i), *shape, s.shares, s.isotropic, mask, counts))


@helper
def _average(s: Scheme, c: Any, start: Any, kept: float, densities: Any) -> Any:
    """The Runge–Kutta mean and the isotropic margin. Returns 1 in the cells that are not empty."""
    size, mass = s.shape.order + 1, lanes(0.0)
    for j in range(s.shape.nodes):
        density = density_of(s.shape, node_of(s.shape, c, j))
        densities[j] = density = density + kept * (
            density_of(s.shape, node_of(s.shape, start, j)) - density
        )
        mass += s.shares[j] * (density if s.limit else abs(density))
    empty = s.floor - mass  # so that NaN stays
    for j in range(s.shape.nodes):
        for p in range(s.shape.parts):
            first = (j * s.shape.parts + p) * (size + 2)
            one, before, density = part(c, first, 0, 0), part(start, first, 0, 0), densities[j]
            for n in range(size):
                value = one[n] + kept * (before[n] - one[n])
                value += s.margin * (s.isotropic[p * size + n] * density - value)
                one[n] = select(empty, 0.0, value)
    return select(empty, 0.0, 1.0)


@helper
def _each_node(s: Scheme, address: int, i: int, end: int, work: Buffers) -> Any:
    """Call a closure or a check. Returns the least result of the checks."""
    c, memory, least = block(work.state, i), block(work.memory, i), lanes(1.0)
    rows, stride = len(work.memory) // s.shape.nodes, work.state.shape[1]
    for j in range(s.shape.nodes):
        for p in range(s.shape.parts):
            one = part(c, (j * s.shape.parts + p) * (s.shape.order + 3), 0, 0)
            call(
                address,
                (one, part(memory, j * rows, 0, 0), stride, s.shape.order, end - i, s.close_table),
            )
            least = minimum(least, one[s.shape.order + 2])
    return least


@helper
def _close(s: Scheme, i: int, end: int, alive: Any, fully: bool, faces: Any, work: Buffers) -> None:
    """Limit the cells that are `alive`, close, and find what each passes through its faces."""
    if s.check:
        outside = select(_each_node(s, s.check, i, end, work), 0.0, alive)
        if total(outside) > 0:
            _limit(s, i, outside, work)
            _each_node(s, s.check, i, end, work)
    if s.close and fully:
        _each_node(s, s.close, i, end, work)
    size, c = s.shape.order + 1, block(work.state, i)
    for side in range(2):
        one = (
            node_of(s.shape, c, s.shape.nodes - 1)
            if side == 0
            else part(c, (s.shape.parts - 1) * (size + 2), 0, 0)
        )
        below, here, sign = one[0], one[0], 0.5 - side
        for n in range(size):
            above = one[n + 1]
            faces[side * size + n] = (
                0.5 * s.basis[0, n] * above + 0.5 * s.basis[1, n] * below + sign * here
            )
            below, here = here, above


@helper
def _wall(
    s: Scheme, wall: Wall, stage: int, faces: Any, column: int, sign: int, work: Buffers
) -> float:
    """Put the wall's fluxes in the place of those of its face."""
    size, rows, parity = s.shape.order + 1, s.shape.order + 3, 1.0 * sign
    first = (s.shape.parts - 1) * rows if sign > 0 else (s.shape.nodes - 1) * s.shape.parts * rows
    current = wall_fluxes(wall, stage, s.basis, work.state[first:], column, sign, work.wall)
    leaving, entering = (size, 0) if sign > 0 else (0, size)
    for n in range(size):
        faces[leaving + n, column] = -parity * work.wall[LEAVING, n]
        faces[entering + n, column - sign] = parity * work.wall[ENTERING, n]
        parity *= sign
    return current


@helper
def _update(
    s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, faces: Any, work: Buffers
) -> Any:
    """One stage of one block. Returns 1 in the cells that are not empty."""
    c, start, turn = block(work.state, i), block(work.start, i), stage % len(s.kept)
    for row in range(len(c) if turn == 0 else 0):
        start[row] = c[row]
    _transport(
        s, c, faces, scratch_of(s.shape, work.scratch, 4), scratch_of(s.shape, work.scratch, 0)
    )
    if len(s.top):
        _damp(s, c, scratch_of(s.shape, work.scratch, 0))
    stiff, varies = False, lanes(0.0)
    if not medium.mild:
        viscous = block(medium.cells, i)[VISCOUS]
        if total(viscous) > 0:
            _flatten(s, c, viscous, scratch_of(s.shape, work.scratch, 0))
        stiff, varies = stiffness(s, medium, stage, i)
    absorbed = forward(s, medium, modes, stage, i, stiff, work)
    if stiff:
        if s.limit and total(varies) > 0:
            _limit(s, i, varies, work)
        absorbed += backward(s, medium, modes, stage, i, work)
    tally = block(work.tally, i)
    tally[ABSORBED] += s.weights[turn] * absorbed
    if turn == 1:
        tally[ABSORBING] = absorbed
    return _average(s, c, start, s.kept[turn], scratch_of(s.shape, work.scratch, 0))


@once
def compiled(order: int = 0, parts: int = 0, nodes: int = 0, isotropic: bool = False) -> Any:
    """The kernel for every problem, or the same with the branches and loops of one kind folded."""

    def advance(
        s: Scheme,
        left: Wall,
        right: Wall,
        medium: Medium,
        modes: Modes,
        work: Buffers,
        cells: int,
        steps: int,
    ) -> None:
        if order:
            s = Scheme(Shape(order, parts, nodes), *s[1:])
        if isotropic:
            s, medium = Scheme(s.shape, 0.0, *s[2:]), Medium(medium.rates[:0], *medium[1:])
        end, count, half = MARGIN + cells, len(s.kept), len(work.faces) // 2
        old, new = work.faces[:half], work.faces[half:]
        for step in range(steps):
            fresh = step == 0 or s.split > 0  # then the state is closed before the first stage
            for turn in range(-1 if fresh else 0, count):
                stage = step * count + max(turn, 0)
                for side in range(2 if turn >= 0 else 0):
                    column, wall = (MARGIN, left) if side == 0 else (end - 1, right)
                    current = _wall(s, wall, stage, old, column, 1 - 2 * side, work)
                    work.currents[side, 0] += s.weights[turn] * current
                    if turn == 1:
                        work.currents[side, 1] = current
                # A closure with a memory must see each state once, wherever the rounds end.
                fully = turn < count - 1 or not (step == steps - 1 or s.split > 0)
                for i in range(MARGIN, end, WIDTH):
                    alive = lanes(0.0)
                    if turn >= 0:
                        alive = _update(s, medium, modes, stage, i, block(old, i), work)
                    for phase in range(3):  # one call of each, since they are compiled in place
                        if phase == 1:
                            _close(s, i, end, alive, fully, block(new, i), work)
                        elif s.split > 0 and turn == (-1 if phase == 0 else count - 1):
                            split_off(s, medium, modes, step * count + phase // 2, i, work)
                old, new = new, old

    return kernel(
        advance,
        SIGNATURE,
        f"{order} {parts} {nodes} {isotropic}",
        beside=f"{__package__}.precompile",
    )
