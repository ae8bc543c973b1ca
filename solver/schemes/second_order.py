"""The second-order scheme: collide, two stages of limited linear transport, collide again.

docs/method.md gives the method and why it keeps moments realizable.
"""

from typing import Any

from kershaw.generated import looped
from kershaw.solver.kernels.closing import close_rows
from kershaw.solver.kernels.compiler import for_lanes, helper, kernel, once
from kershaw.solver.kernels.lanes import (
    WIDTH,
    block,
    lanes,
    maximum,
    minimum,
    part,
    select,
    sqrt,
)
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.schemes.tile import (
    SIGNATURE,
    Medium,
    Scheme,
    collide,
    wall_flux,
)
from kershaw.solver.schemes.walls import Wall

BUFFERS = 7  # the state, a stage, both faces, what the walls give, scratch, and `_mass_fluxes`
EDGES = 4  # the buffer that must start as zeros
REACH = 4  # cells per step
FACES = 2  # closures per cell, each with its own memory

_TINY = 1e-300
_SAFETY = 0.9  # of the way to the realizability boundary, that a face may go
_spread = for_lanes(looped).spread


@helper
def _extend(state: Any, order: int, wall: Wall, column: int, sign: int, cells: int) -> None:
    """The outer neighbour of the last cell, for its slope: a mirror image, or an extrapolation."""
    for n in range(order + 1):
        value = state[n, column]
        if wall.mirror:
            value *= 1 - 2 * (n % 2)
        elif cells > 2:
            value -= state[n, column + 2 * sign] - state[n, column + sign]
        state[n, column - sign] = value


@helper
def _reconstruct(c: Any, at_left: Any, at_right: Any, order: int, realizable: bool) -> None:
    """The moments at both faces. One van Leer weight serves all moments, so a beam stays a beam."""
    left, right = part(c, 0, order + 1, -1), part(c, 0, order + 1, 1)
    behind = ahead = largest = lanes(_TINY)
    for n in range(order + 1):
        behind += abs(c[n] - left[n])
        ahead += abs(right[n] - c[n])
    weight = 0.5 * ahead / (behind + ahead)
    other = 0.5 * behind / (behind + ahead)
    slope, unit = part(at_right, 0, order + 1, 0), part(at_left, 0, order + 1, 0)
    for n in range(order + 1):
        slope[n] = weight * (c[n] - left[n]) + other * (right[n] - c[n])
        largest = maximum(largest, abs(slope[n]))
    scale = lanes(1.0)
    if realizable:
        density = maximum(c[0], _TINY)
        to_unit, shrink = 1 / density, 1 / maximum(largest, density)
        for n in range(order + 1):
            unit[n] = to_unit * c[n]
            slope[n] = shrink * slope[n]
        # No eigenvalue is further from the mean than √N standard deviations.
        mean, variance, radius = _spread(unit, slope)
        bound = abs(mean) + sqrt(order * maximum(variance, 0.0))
        scale = select(radius, density * minimum(1.0, _SAFETY / bound), 0.0)
    for n in range(order + 1):
        change = select(scale, scale * slope[n], 0.0)
        at_left[n] = c[n] - change
        at_right[n] = c[n] + change


@helper
def _mass_fluxes(
    scheme: Scheme, medium: Medium, at_left: Any, at_right: Any, rows: Any, end: int, first: bool
) -> None:
    """Blend Lax–Friedrichs with Fick's law at each left face, into rows[0]. rows[1] is ⟨μ²ψ⟩."""
    up, down = scheme.basis[0, 1] / 2, scheme.basis[1, 1] / 2
    for i in range(MARGIN, end, WIDTH):
        here, inner = block(rows, i), block(at_left, i)
        if first:  # a second stage would see streaming that the collisions are about to undo
            far = block(at_right, i)
            here[1] = up * (inner[2] + far[2]) + down * (inner[0] + far[0])
        outer, face = block(at_right, i - 1), block(medium.faces, i * medium.stride)
        streaming = ((outer[1] + inner[1]) + (outer[0] - inner[0])) / 2
        flux = face[0] * streaming + face[1] * (block(rows, i - 1)[1] - here[1]) + face[2]
        if scheme.realizable:
            flux = minimum(outer[0], maximum(-inner[0], flux))
        here[0] = flux


@helper
def _penetration(mu: float, k: float) -> float:
    """(1 − R)(1/k + 2/3), for Eddington's albedo R of a half space whose density falls as e^−kτ."""
    return (mu + 2 / 3 + k * (2 * mu + 1) / 3) / (1 + k * mu)


@helper
def _wall_mass_flux(
    scheme: Scheme,
    medium: Medium,
    wall: Wall,
    step: int,
    face: int,
    streaming: float,
    second: float,
    density: float,
) -> float:
    """The same blend at a wall, inwards. `second` is the cell's ⟨μ²ψ⟩."""
    if wall.mirror:
        return 0.0
    row, faces = min(step, len(wall.entering) - 1), medium.faces
    column = face * medium.stride
    current, k = wall.current[row], faces[3, column]
    mu = min(wall.pressure[row] / max(current, _TINY), 1.0)  # the mean cosine of the current
    # Scaled so that an isotropic inflow is in balance with the same ψ inside.
    inside = second * _penetration(2 / 3, k) / (4 / 3)
    drive = current * _penetration(mu, k) - inside
    flux = faces[0, column] * streaming + faces[1, column] * drive
    return float(min(max(flux, -density), wall.entering[row, 0]) if scheme.realizable else flux)


@helper
def _update(
    scheme: Scheme, c: Any, new: Any, at_left: Any, at_right: Any, edges: Any, mass: Any
) -> None:
    """A forward Euler step, and then the density that the blended mass fluxes give."""
    order, basis, half = scheme.order, scheme.basis, scheme.ratio / 2
    before, after = part(at_right, 0, order + 2, -1), part(at_left, 0, order + 2, 1)
    density = c[0] + scheme.ratio * (mass[0] - part(mass, 0, 1, 1)[0])
    rightward, leftward = before[0] - at_right[0], after[0] - at_left[0]
    below = lanes(0.0)
    for n in range(order + 1):
        both, drop = rightward + leftward, rightward - leftward
        rightward, leftward = before[n + 1] - at_right[n + 1], after[n + 1] - at_left[n + 1]
        streamed = both + basis[0, n] * (rightward - leftward) + basis[1, n] * below
        new[n] = c[n] + half * streamed + edges[n]
        below = drop
    scale, added = lanes(1.0), density - new[0]
    if scheme.realizable:  # take away in proportion, and add isotropically
        scale = select(added, 1.0, maximum(density, 0.0) / maximum(new[0], _TINY))
        scale, added = minimum(1.0, scale), maximum(0.0, added)
    new[0] = density
    for n in range(1, order + 1):
        new[n] = scale * new[n] + basis[2, n] * added


@helper
def _lag(order: int, c: Any, stage: Any, share: Any) -> None:
    """Exchange a share of the two, or what enters an opaque cell would leave in the next stage."""
    for n in range(order + 1):
        a, b = c[n], stage[n]
        c[n], stage[n] = (1 - share) * a + share * b, (1 - share) * b + share * a


def _advance(
    scheme: Scheme,
    left: Wall,
    right: Wall,
    medium: Medium,
    work: Any,
    memory: Any,
    lost: Any,
    cells: int,
    steps: int,
) -> tuple[float, float]:
    order, end = scheme.order, MARGIN + cells
    state, stage, edges, scratch, mass = work[0], work[1], work[EDGES], work[5], work[6]
    from_left = from_right = 0.0
    for step in range(steps):
        _collide_all(scheme, medium, 0, state, lost, scratch, end)
        for half in range(2):
            old = work[half]
            for side in range(2):
                column, sign = (MARGIN, 1) if side == 0 else (end - 1, -1)
                _extend(old, order, left if side == 0 else right, column, sign, cells)
            for i in range(MARGIN, end, WIDTH):
                _reconstruct(
                    block(old, i), block(work[2], i), block(work[3], i), order, scheme.realizable
                )
            for side in range(2):
                close_rows(
                    scheme.close, scheme.close_table, work[2 + side], memory[side], MARGIN, end
                )
            for n in range(order + 2):
                work[3, n, MARGIN - 1] = work[2, n, end] = edges[n, MARGIN] = edges[n, end - 1] = (
                    0.0
                )
            _mass_fluxes(scheme, medium, work[2], work[3], mass, end, half == 0)
            for side in range(2):
                column, sign = (MARGIN, 1) if side == 0 else (end - 1, -1)
                wall, faces = left if side == 0 else right, work[2 + side]
                flux = wall_flux(scheme, wall, step, faces, column, sign, edges, scratch)
                second, density = mass[1, column], faces[0, column]
                flux = _wall_mass_flux(
                    scheme, medium, wall, step, column + side, flux, second, density
                )
                mass[0, column + side] = sign * flux
            from_left, from_right = from_left + mass[0, MARGIN], from_right - mass[0, end]
            for i in range(MARGIN, end, WIDTH):
                at_left, at_right = block(work[2], i), block(work[3], i)
                _update(
                    scheme,
                    block(old, i),
                    block(stage, i),
                    at_left,
                    at_right,
                    block(edges, i),
                    block(mass, i),
                )
                if half == 0:
                    share = block(medium.faces, i * medium.stride)[4]
                    _lag(order, block(state, i), block(stage, i), share)
        for i in range(MARGIN, end, WIDTH):
            c = block(state, i)
            for n in range(order + 1):
                c[n] = 0.5 * (c[n] + block(stage, i)[n])
        _collide_all(scheme, medium, 1, state, lost, scratch, end)
    return from_left / 2, from_right / 2


@helper
def _collide_all(
    scheme: Scheme, medium: Medium, which: int, state: Any, lost: Any, scratch: Any, end: int
) -> None:
    for i in range(MARGIN, end, WIDTH):
        collide(scheme, medium, which, block(state, i), i, lost, block(scratch, MARGIN))


@once
def compiled() -> Any:
    """The kernel, for every closure."""
    return kernel(_advance, SIGNATURE)
