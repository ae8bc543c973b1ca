"""The kernel of the paper's scheme. A step is: walls, transport, collisions, closure.

The general kernel serves every model, and reaches the closure by its address. A fused kernel is
the same code compiled for one closure and order, with isotropic collisions, so that its loops are
unrolled and its constants folded. For a sphere, the general kernel is compiled once more.
"""

from kershaw.solver.finite_volume.collisions import (
    collide_in_modes,
    collide_isotropically,
    regularise,
)
from kershaw.solver.finite_volume.layout import (
    INNER,
    OUTER,
    FiniteVolumeArrays,
    FiniteVolumeConstants,
    FiniteVolumeMedium,
    Shells,
)
from kershaw.solver.finite_volume.strips import visit_count, visited_strip
from kershaw.solver.finite_volume.transport import (
    apply_wall,
    between_shells,
    clear_wall,
    lax_friedrichs,
    upwind,
)
from kershaw.solver.kernels.closing import ZERO, close_rows
from kershaw.solver.kernels.compiler import Namespace, helper, kernel, once, signature_of
from kershaw.solver.kernels.lanes import WIDTH, block, part
from kershaw.solver.kernels.tiles import MARGIN
from kershaw.solver.kernels.values import Kernel, Matrix
from kershaw.solver.moments.basis import CHEBYSHEV, Basis
from kershaw.solver.stepping.modes import Modes
from kershaw.solver.stepping.tallies import LEFT, RIGHT
from kershaw.solver.stepping.wall_flux import Wall


@once
def compiled(
    closure: Namespace = ZERO,
    fused_order: int = 0,
    fused_basis: Basis | None = None,
    spherical: bool = False,
) -> Kernel:
    """The general kernel, or the fused one for an inline closure with its order and basis."""
    # Numba takes these as constants, and does not compile a branch that they rule out.
    fused = fused_basis is not None
    fused_table = (fused_basis or CHEBYSHEV).table(fused_order)  # unused unless fused

    def advance(
        constants: FiniteVolumeConstants,
        left: Wall,
        right: Wall,
        medium: FiniteVolumeMedium,
        modes: Modes,
        shells: Shells,
        arrays: FiniteVolumeArrays,
        cells: int,
        steps: int,
    ) -> None:
        """Advance `arrays.state`, and fill `arrays.tallies`."""
        order = fused_order if fused else constants.order
        basis = fused_table if fused else constants.basis
        isotropic = fused or medium.gain.shape[1] == 1  # only the density has a gain
        last_column = MARGIN + cells - 1
        currents = arrays.tallies.currents
        left_courant = shells.courants[INNER, MARGIN] if spherical else constants.courant
        right_courant = shells.courants[OUTER, last_column] if spherical else constants.courant

        _close(constants, arrays.state, arrays.closure_memory, MARGIN, MARGIN + cells)
        for visit in range(visit_count(cells, steps)):
            strip = visited_strip(visit, cells, steps)
            if strip.first >= strip.end:
                continue
            step = strip.step
            old = arrays.odd_state if step % 2 else arrays.state
            new = arrays.state if step % 2 else arrays.odd_state

            # Walls. At an end of the tile within the slab, a mirror stands in for one: its error
            # stays in the halo. A single cell has both, so both are cleared before either acts.
            if strip.end > last_column:
                clear_wall(old, arrays.from_walls, last_column, -1)
            if strip.first == MARGIN:
                clear_wall(old, arrays.from_walls, MARGIN, 1)
                currents[step, LEFT] = apply_wall(
                    constants, left, left_courant, step, old, MARGIN, 1, arrays
                )
            if strip.end > last_column:
                currents[step, RIGHT] = apply_wall(
                    constants, right, right_courant, step, old, last_column, -1, arrays
                )

            # Transport, and isotropic collisions.
            if spherical:
                between_shells(constants, shells, strip, old, new, arrays)
                if isotropic:
                    collide_isotropically(constants, medium, strip, new, arrays.tallies)
            elif fused or constants.intervals == 1:
                lax_friedrichs(
                    constants, order, basis, medium, isotropic, strip, last_column, old, new, arrays
                )
            else:
                upwind(constants, strip, old, new, arrays.from_walls)
                if isotropic:
                    collide_isotropically(constants, medium, strip, new, arrays.tallies)

            # Other collisions.
            if not fused and not isotropic:
                collide_in_modes(constants, medium, modes, strip, new, arrays)

            if constants.limiter:
                regularise(constants, strip, new, arrays.regularised)

            # Closure. The last step needs none, since the next batch starts with it.
            if fused:
                for column in range(strip.first, strip.end, WIDTH):
                    c = part(block(new, column), 0, order + 1, 0)
                    c[order + 1] = closure.next_moment(c)
            elif step < steps - 1:
                _close(constants, new, arrays.closure_memory, strip.first, strip.end)

        if steps % 2:
            _copy_state(arrays.odd_state, arrays.state, cells)

    variant = f"{closure.__name__} {fused_order} {fused_basis} {spherical}"
    return kernel(advance, signature_of(advance), variant)


@helper
def _close(
    constants: FiniteVolumeConstants, state: Matrix, memory: Matrix, first: int, end: int
) -> None:
    """Fill moment N + 1 of each angular interval, in the columns from `first` up to `end`."""
    rows = constants.interval_rows
    for interval in range(constants.intervals):
        moments = state[interval * rows : (interval + 1) * rows]
        close_rows(constants.closure, constants.closure_table, moments, memory, first, end)


@helper
def _copy_state(source: Matrix, target: Matrix, cells: int) -> None:
    """Copy all rows of a tile's cells."""
    for column in range(MARGIN, MARGIN + cells, WIDTH):
        for row in range(len(source)):
            block(target, column)[row] = block(source, column)[row]
