"""The paper's scheme: a forward Euler step with the Lax–Friedrichs flux, then the collisions.

One pass over the tile transports, collides and closes each block. The general kernel reaches the
closure by its address. A fused kernel is the same code compiled for one closure and order, so
that a block stays in registers.
"""

from typing import Any

from kershaw.solver.basis import Basis
from kershaw.solver.kernels.closing import ZERO, close_rows
from kershaw.solver.kernels.compiler import call, helper, kernel, once
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, part, zeros
from kershaw.solver.kernels.tile import (
    MARGIN,
    SIGNATURE,
    Medium,
    Scheme,
    Wall,
    collide,
    collide_isotropic,
    wall_flux,
)

BUFFERS = 4  # two states, what the walls give, and scratch
EDGES = 2  # the buffer that must start as zeros
REACH = 1  # cells per step
FACES = 1  # closures per cell, each with its own memory


@helper
def _transport(old: Any, new: Any, order: int, ratio: float, basis: Any) -> None:
    """c − λ(F_{i+½} − F_{i−½}) with F_{i+½} = (F_i + F_{i+1})/2 − (c_{i+1} − c_i)/2."""
    left, right = part(old, 0, order + 2, -1), part(old, 0, order + 2, 1)
    half = ratio / 2
    below, drop, both = lanes(0.0), left[0] - right[0], left[0] + right[0]
    for n in range(order + 1):
        above = left[n + 1] - right[n + 1]
        streamed = basis[0, n] * above + both
        if n > 0:
            streamed += basis[1, n] * below
        following = left[n + 1] + right[n + 1]
        new[n] = (1 - ratio) * old[n] + half * streamed
        below, drop, both = drop, above, following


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
        stride, end = work.shape[2], MARGIN + cells
        close_rows(scheme.close, scheme.close_table, old, memory[0], MARGIN, end)
        from_left = from_right = 0.0
        for step in range(steps):
            for n in range(order + 2):
                old[n, MARGIN - 1] = old[n, end] = edges[n, MARGIN] = edges[n, end - 1] = 0.0
            from_left += wall_flux(scheme, left, step, old, MARGIN, 1, edges, scratch)
            from_right += wall_flux(scheme, right, step, old, end - 1, -1, edges, scratch)
            for i in range(MARGIN, end, WIDTH):
                target = block(new, i)
                c = zeros(target, order + 1) if fused else target
                _transport(block(old, i), c, order, scheme.ratio, basis)
                if i == MARGIN or i + WIDTH >= end:
                    for n in range(order + 1):
                        c[n] = c[n] + block(edges, i)[n]
                if fused:
                    factors = block(medium.factors[0], i * medium.stride)
                    collide_isotropic(c, factors, block(lost, i), order, scheme.floor, basis)
                    for n in range(order + 1):
                        target[n] = c[n]
                    target[order + 1] = inline.next_moment(c)
                else:
                    collide(scheme, medium, 0, c, i, lost, block(scratch, MARGIN))
                    if step < steps - 1:
                        table = scheme.close_table
                        call(scheme.close, (c, block(memory[0], i), stride, order, end - i, table))
            old, new = new, old
        for i in range(MARGIN, end if steps % 2 else 0, WIDTH):
            for n in range(order + 1):
                block(new, i)[n] = block(old, i)[n]
        return from_left, from_right

    return kernel(advance, SIGNATURE, f"{inline.__name__} {fused_order} {fused_basis}")
