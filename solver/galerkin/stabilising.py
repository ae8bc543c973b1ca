"""What keeps the Galerkin scheme realizable and quiet: the limiter, damping and viscosity."""

from kershaw.solver.galerkin.closing import close_nodes, least_radius
from kershaw.solver.galerkin.layout import (
    GalerkinBlock,
    GalerkinConstants,
    GalerkinLayout,
    moments_of,
    packed_of,
)
from kershaw.solver.kernels.compiler import call, helper
from kershaw.solver.kernels.lanes import lanes, maximum, minimum, select, total
from kershaw.solver.kernels.values import Block, Lanes, Vector

# Keeps the division by the density of an empty cell finite.
_TINY = 1e-300
# Damping starts where the radius of the bounds on c_{N+1} falls below this fraction of the density.
# An isotropic state has 0.8 or so, and so solutions anywhere near it are left alone.
_DAMPED_RADIUS = 0.2


@helper
def limit(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    cells: GalerkinBlock,
    chosen: Lanes,
    to_limit: Block,
) -> None:
    """Apply the Zhang–Shu scaling limiter in the cells where `chosen` is positive."""
    to_limit[0] = chosen  # a callback takes lanes only by their address
    arguments = (
        cells.state,
        cells.stride,
        layout.order,
        layout.interval_rows,
        layout.intervals,
        layout.nodes,
        constants.weights,
        constants.isotropic,
        to_limit,
        cells.regularised,
    )
    call(constants.limiter, arguments)


@helper
def keep_realizable(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    cells: GalerkinBlock,
    occupied: Lanes,
    to_limit: Block,
) -> None:
    """Check all nodes, and limit the `occupied` cells that have an unrealizable one."""
    close_nodes(layout, constants.check, constants.closure_table, cells)
    outside = select(least_radius(layout, cells), 0.0, occupied)
    if total(outside) > 0:
        limit(layout, constants, cells, outside, to_limit)
        close_nodes(layout, constants.check, constants.closure_table, cells)


@helper
def _over_nodes(
    layout: GalerkinLayout, factors: Vector, state: Block, interval: int, n: int
) -> Lanes:
    """The sum of factors[node] times c_n over the nodes of each cell."""
    result = lanes(0.0)
    for node in range(layout.nodes):
        result += factors[node] * moments_of(layout, state, node, interval)[n]
    return result


@helper
def add_damping(
    layout: GalerkinLayout, constants: GalerkinConstants, state: Block, streaming: Block
) -> None:
    """Damp the highest Legendre term of c/c_0 in cells near the boundary of the realizable set.

    Speeds merge there, and a sonic point among them would shed waves for ever. The density is left
    alone. The state is a checked one, of a full-range model.
    """
    density = lanes(_TINY)
    radius = moments_of(layout, state, 0, 0)[layout.radius_row]
    for node in range(layout.nodes):
        c = moments_of(layout, state, node, 0)
        density += constants.weights[node] * c[0]
        radius = minimum(radius, c[layout.radius_row])
    occupied = moments_of(layout, state, 0, 0)[0] + moments_of(layout, state, 1, 0)[0]
    shortfall = select(occupied, _DAMPED_RADIUS * density - radius, 0.0)
    if total(maximum(shortfall, 0.0)) == 0:
        return

    # The rate rises linearly, until on the boundary the longest step would remove the whole term.
    per_density = 1 / maximum(density, _TINY)
    strength = minimum(maximum(shortfall * per_density / _DAMPED_RADIUS, 0.0), 1.0)
    rate = strength / constants.weights[0]
    highest_of_density = _over_nodes(layout, constants.to_highest, state, 0, 0) * per_density
    for n in range(1, layout.moments):
        mean = _over_nodes(layout, constants.weights, state, 0, n)
        highest = _over_nodes(layout, constants.to_highest, state, 0, n)
        excess = highest - highest_of_density * mean  # zero if c/c_0 is constant in the cell
        for node in range(layout.nodes):
            packed_of(layout, streaming, node, 0)[n] -= constants.highest[node] * rate * excess


@helper
def add_viscosity(
    layout: GalerkinLayout, weights: Vector, state: Block, viscosity: Lanes, streaming: Block
) -> None:
    """Add artificial viscosity, which draws the nodes of each cell towards their mean."""
    if total(viscosity) == 0:
        return
    for interval in range(layout.intervals):
        for n in range(layout.moments):
            mean = _over_nodes(layout, weights, state, interval, n)
            for node in range(layout.nodes):
                here = moments_of(layout, state, node, interval)[n]
                packed_of(layout, streaming, node, interval)[n] += viscosity * (mean - here)
