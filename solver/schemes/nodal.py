"""The kernel of the Galerkin scheme. docs/method.md gives the method and why it stays realizable.

A stage makes one pass over the tile. It takes each block of cells through transport, collisions,
the limiter and the closure, and leaves the fluxes of its faces for the next stage.
"""

from typing import Any, NamedTuple

from numba import types

from kershaw.solver.kernels.compiler import ARRAY, call, helper, kernel, once, record
from kershaw.solver.kernels.exponential import exp
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, maximum, minimum, part, select, total
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.moments.basis import Array
from kershaw.solver.schemes.faces import ENTERING, LEAVING, WALL, Wall, wall_fluxes
from kershaw.solver.schemes.modes import MODES, Modes, transform

_TINY = 1e-300
_NEAR = 0.2  # the radius of the next moment's bounds, over the density, below which damping starts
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
    """The data of a tile. Each first axis of three has one entry, or one for each stage."""

    rates: Array  # [mode, column]; empty if scattering is isotropic
    cells: Array  # Δt; Δt/Δz; the greatest σ_t Δt that may be explicit; whether there is a kernel
    absorption: Array  # [stage, node, column]
    scattering: Array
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
    record(Medium, 2, 2, 3, 3, 3, 3, bool),
    MODES,
    types.NamedUniTuple(ARRAY[2], 8, Buffers),
    types.intp,
    types.intp,
)


@helper
def _at(data: Any, stage: int, i: int) -> Any:
    return block(data[min(stage, len(data) - 1)], i)


@helper
def _node(s: Shape, c: Any, j: int) -> Any:
    return part(c, j * s.parts * (s.order + 3), 0, 0)


@helper
def _density(s: Shape, node: Any) -> Any:
    return node[0] + node[s.order + 3] if s.parts > 1 else node[0]


@helper
def _scratch(s: Shape, scratch: Any, which: int) -> Any:
    """Rows for the moments of one node. Those of all nodes fit into four of these."""
    size = s.parts * (s.order + 1)
    return part(block(scratch, 0), which * size, size, 0)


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
                value = scale * s.basis[0, n] * above + scale * s.basis[1, n] * below
                flux[first + n] = value + centre * here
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
            mean += s.shares[j] * _node(s.shape, c, j)[row]
        for j in range(s.shape.nodes):
            out[j * s.shape.parts * size + m] += rate * (mean - _node(s.shape, c, j)[row])


@helper
def _explicit_share(cells: Any, sigma_a: Any, sigma_s: Any) -> Any:
    """1 − s."""
    return cells[EXPLICIT] / maximum(
        cells[STEP] * (sigma_a + cells[BOUNDED] * sigma_s), cells[EXPLICIT]
    )


@helper
def _split_depth(split: float, cells: Any, sigma_s: Any) -> Any:
    """All of σ_s Δt in thin cells. It fades out in thick ones, whose diffusion it would spoil."""
    depth = cells[STEP] * sigma_s
    return (1 - cells[BOUNDED]) * minimum(depth, maximum(2 * split - depth, 0.0))


@helper
def _decay(s: Shape, modes: Modes, node: Any, i: int, shares: Any, scratch: Any) -> Any:
    """What a node loses if each of its modes loses the given share."""
    size, moments, amounts = s.order + 1, _scratch(s, scratch, 5), _scratch(s, scratch, 6)
    for p in range(s.parts):
        for n in range(size):
            moments[p * size + n] = node[p * (size + 2) + n]
    transform(modes, 0, i, moments, amounts)
    for m in range(len(amounts)):
        amounts[m] *= shares[m]
    transform(modes, 1, i, amounts, moments)
    return moments


@helper
def _combine(s: Shape, node: Any, keep: Any, added: Any, factor: Any) -> None:
    size = s.order + 1
    for p in range(s.parts):
        one, more = part(node, p * (size + 2), 0, 0), part(added, p * size, 0, 0)
        for n in range(size):
            one[n] = keep * one[n] + factor * more[n]


@helper
def _forward(
    s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, stiff: bool, work: Buffers
) -> Any:
    """Forward Euler for streaming, sources and the explicit collisions. Returns the absorption."""
    size, width, cells = (
        s.shape.order + 1,
        s.shape.parts * (s.shape.order + 1),
        block(medium.cells, i),
    )
    absorption, scattering = _at(medium.absorption, stage, i), _at(medium.scattering, stage, i)
    amplitudes, shapes = _at(medium.amplitudes, stage, i), _at(medium.shapes, stage, i)
    dt, ratio, absorbed = cells[STEP], cells[RATIO], lanes(0.0)
    for j in range(s.shape.nodes):
        node, streamed = _node(s.shape, block(work.state, i), j), _scratch(s.shape, work.scratch, j)
        sigma_a, sigma_s, density = (
            absorption[j],
            cells[BOUNDED] * scattering[j],
            _density(s.shape, node),
        )
        if stiff:
            share = _explicit_share(cells, sigma_a, sigma_s)
            sigma_a, sigma_s = share * sigma_a, share * sigma_s
        absorbed += s.shares[j] * sigma_a * density
        if len(medium.rates):
            lost = _decay(s.shape, modes, node, i, block(medium.rates, i), work.scratch)
            _combine(s.shape, node, 1 - dt * sigma_a, lost, -dt * sigma_s)
            _combine(s.shape, node, lanes(1.0), streamed, ratio)
        else:
            absorbs, scatters = dt * sigma_a, dt * sigma_s
            for p in range(s.shape.parts):
                one = part(node, p * (size + 2), 0, 0)
                for n in range(size):
                    m, here = p * size + n, one[n]
                    change = ratio * streamed[m] + scatters * (s.isotropic[m] * density - here)
                    one[n] = here + (change - absorbs * here)
        for term in range(j, len(amplitudes), s.shape.nodes):
            _combine(
                s.shape, node, lanes(1.0), part(shapes, term * width, 0, 0), dt * amplitudes[term]
            )
    return absorbed


@helper
def _backward(s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, work: Buffers) -> Any:
    """Backward Euler for the rest of the collisions. Returns the absorption."""
    cells, factors, absorbed = (
        block(medium.cells, i),
        _scratch(s.shape, work.scratch, 4),
        lanes(0.0),
    )
    absorption, scattering = _at(medium.absorption, stage, i), _at(medium.scattering, stage, i)
    for j in range(s.shape.nodes):
        node, share = (
            _node(s.shape, block(work.state, i), j),
            _explicit_share(cells, absorption[j], scattering[j]),
        )
        sigma_a = (1 - share) * absorption[j]
        depth = cells[STEP] * scattering[j] * (1 - cells[BOUNDED] * share) - _split_depth(
            s.split, cells, scattering[j]
        )
        survives = 1 / (1 + cells[STEP] * sigma_a)
        depth, density = depth * survives, _density(s.shape, node)
        if len(medium.rates):
            for m in range(len(factors)):
                rate = depth * block(medium.rates, i)[m]
                factors[m] = rate / (1 + rate)
            _combine(
                s.shape,
                node,
                survives,
                _decay(s.shape, modes, node, i, factors, work.scratch),
                -survives,
            )
        else:
            for p in range(s.shape.parts):
                for n in range(s.shape.order + 1):
                    m = p * (s.shape.order + 1) + n
                    factors[m] = node[p * (s.shape.order + 3) + n] - s.isotropic[m] * density
            _combine(s.shape, node, survives, factors, -survives * (depth / (1 + depth)))
        absorbed += s.shares[j] * sigma_a * survives * density
    return absorbed


@helper
def _split_off(s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, work: Buffers) -> None:
    """Half a step of the exact solution, for an operator that has no realizable explicit step."""
    factors, scattering = _scratch(s.shape, work.scratch, 4), _at(medium.scattering, stage, i)
    for j in range(s.shape.nodes):
        node, depth = (
            _node(s.shape, block(work.state, i), j),
            _split_depth(s.split, block(medium.cells, i), scattering[j]),
        )
        for m in range(len(factors)):
            factors[m] = 1 - exp(-0.5 * depth * block(medium.rates, i)[m])
        _combine(
            s.shape,
            node,
            lanes(1.0),
            _decay(s.shape, modes, node, i, factors, work.scratch),
            lanes(-1.0),
        )


@helper
def _stiffness(s: Scheme, medium: Medium, stage: int, i: int) -> tuple[bool, Any]:
    """Whether any collisions are implicit, and 1 in the cells where those vary."""
    absorption, scattering = _at(medium.absorption, stage, i), _at(medium.scattering, stage, i)
    cells, excess, varies = block(medium.cells, i), lanes(0.0), lanes(0.0)
    for j in range(s.shape.nodes):
        depth = cells[STEP] * (absorption[j] + scattering[j]) - _split_depth(
            s.split, cells, scattering[j]
        )
        unbounded = (1 - cells[BOUNDED]) * (cells[STEP] * scattering[j] - s.split)
        excess = maximum(excess, maximum(depth - cells[EXPLICIT], unbounded))
        varies += abs(absorption[j] - absorption[0]) + abs(scattering[j] - scattering[0])
    varies -= 1e-13 * (absorption[0] + scattering[0])
    return total(excess) > 0, select(minimum(excess, varies), 1.0, 0.0)


@helper
def _limit(s: Scheme, i: int, wanted: Any, work: Buffers) -> None:
    mask, counts = _scratch(s.shape, work.scratch, 4), part(block(work.tally, i), REGULARISED, 1, 0)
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
        density = _density(s.shape, _node(s.shape, c, j))
        densities[j] = density = density + kept * (
            _density(s.shape, _node(s.shape, start, j)) - density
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
            _node(s.shape, c, s.shape.nodes - 1)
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
    _transport(s, c, faces, _scratch(s.shape, work.scratch, 4), _scratch(s.shape, work.scratch, 0))
    if len(s.top):
        _damp(s, c, _scratch(s.shape, work.scratch, 0))
    stiff, varies = False, lanes(0.0)
    if not medium.mild:
        viscous = block(medium.cells, i)[VISCOUS]
        if total(viscous) > 0:
            _flatten(s, c, viscous, _scratch(s.shape, work.scratch, 0))
        stiff, varies = _stiffness(s, medium, stage, i)
    absorbed = _forward(s, medium, modes, stage, i, stiff, work)
    if stiff:
        if s.limit and total(varies) > 0:
            _limit(s, i, varies, work)
        absorbed += _backward(s, medium, modes, stage, i, work)
    tally = block(work.tally, i)
    tally[ABSORBED] += s.weights[turn] * absorbed
    if turn == 1:
        tally[ABSORBING] = absorbed
    return _average(s, c, start, s.kept[turn], _scratch(s.shape, work.scratch, 0))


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
                            _split_off(s, medium, modes, step * count + phase // 2, i, work)
                old, new = new, old

    return kernel(
        advance,
        SIGNATURE,
        f"{order} {parts} {nodes} {isotropic}",
        beside=f"{__package__}.companions",
    )
