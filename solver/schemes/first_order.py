"""The paper's scheme: a forward Euler step with the Lax–Friedrichs flux, then the collisions.

One pass over the tile transports and collides, and a second one closes. The general kernel reaches
the closure by its address. A fused kernel is the same code compiled for one closure and order, so
that its loops are unrolled and its constants folded.
"""

from typing import Any

from kershaw.solver.kernels.closing import ZERO, close_rows
from kershaw.solver.kernels.compiler import helper, kernel, once
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, part
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.moments.basis import Basis
from kershaw.solver.schemes.tile import (
    SIGNATURE,
    Medium,
    Scheme,
    collide,
    collide_density,
    wall_flux,
)
from kershaw.solver.schemes.walls import Wall

BUFFERS = 4  # two states, what the walls give, and scratch
EDGES = 2  # the buffer that must start as zeros
REACH = 1  # cells per step
FACES = 1  # closures per cell, each with its own memory


@helper
def _transport(
    old: Any,
    new: Any,
    edges: Any,
    at_wall: bool,
    order: int,
    scheme: Scheme,
    basis: Any,
    factors: Any,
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
        density, keep, spread = collide_density(density, factors, lost, scheme.floor)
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
        work: Any,
        memory: Any,
        lost: Any,
        cells: int,
        steps: int,
    ) -> tuple[float, float]:
        if fused:
            order, basis = fused_order, constants
        else:
            order, basis = scheme.order, scheme.basis
        old, new, edges, scratch = work[0], work[1], work[EDGES], work[3]
        all_factors, end = medium.factors[0], MARGIN + cells
        isotropic = fused or len(all_factors) == 3
        close_rows(scheme.close, scheme.close_table, old, memory[0], MARGIN, end)
        from_left = from_right = 0.0
        for step in range(steps):
            for n in range(order + 2):
                old[n, MARGIN - 1] = old[n, end] = edges[n, MARGIN] = edges[n, end - 1] = 0.0
            from_left += wall_flux(scheme, left, step, old, MARGIN, 1, edges, scratch)
            from_right += wall_flux(scheme, right, step, old, end - 1, -1, edges, scratch)
            for i in range(MARGIN, end, WIDTH):
                c, factors = block(new, i), block(all_factors, i * medium.stride)
                at_wall = i == MARGIN or i + WIDTH >= end
                _transport(
                    block(old, i),
                    c,
                    block(edges, i),
                    at_wall,
                    order,
                    scheme,
                    basis,
                    factors,
                    block(lost, i),
                    isotropic,
                )
                if not isotropic:
                    collide(scheme, medium, 0, c, i, lost, block(scratch, MARGIN))
            if fused:
                for i in range(MARGIN, end, WIDTH):
                    c = part(block(new, i), 0, order + 1, 0)
                    c[order + 1] = inline.next_moment(c)
            elif step < steps - 1:
                close_rows(scheme.close, scheme.close_table, new, memory[0], MARGIN, end)
            old, new = new, old
        for i in range(MARGIN, end if steps % 2 else 0, WIDTH):
            for n in range(order + 1):
                block(new, i)[n] = block(old, i)[n]
        return from_left, from_right

    return kernel(advance, SIGNATURE, f"{inline.__name__} {fused_order} {fused_basis}")
