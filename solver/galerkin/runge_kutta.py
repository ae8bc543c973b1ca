"""The convex combinations that make Euler steps a Shu–Osher SSP Runge–Kutta method."""

from kershaw.solver.galerkin.layout import (
    GalerkinBlock,
    GalerkinConstants,
    GalerkinLayout,
    density_of,
    moments_of,
)
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import lanes, select
from kershaw.solver.kernels.values import Block, Lanes


@helper
def save_start(cells: GalerkinBlock) -> None:
    """Keep the state as that at the start of the step."""
    for row in range(len(cells.state)):
        cells.start[row] = cells.state[row]


@helper
def average_with_start(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    stage: int,
    cells: GalerkinBlock,
    densities: Block,
) -> Lanes:
    """End a stage with the weighted mean of its Euler step and the state at the start of the step.

    The same pass blends in the isotropic margin, and empties the cells below the density floor.
    Returns 0 in those cells, and 1 in the occupied ones.
    """
    weight = constants.start_weights[stage]
    mean_density = lanes(0.0)
    for node in range(layout.nodes):
        density = density_of(layout, cells.state, node)
        density += weight * (density_of(layout, cells.start, node) - density)
        densities[node] = density
        if not constants.limiter:  # a negative density is then a part of the solution
            density = abs(density)
        mean_density += constants.weights[node] * density
    empty = constants.density_floor - mean_density  # not positive for NaN, which must stay visible

    for node in range(layout.nodes):
        density = densities[node]
        for interval in range(layout.intervals):
            c = moments_of(layout, cells.state, node, interval)
            start = moments_of(layout, cells.start, node, interval)
            for n in range(layout.moments):
                value = c[n] + weight * (start[n] - c[n])
                isotropic = constants.isotropic[interval * layout.moments + n] * density
                value += constants.isotropic_margin * (isotropic - value)
                c[n] = select(empty, 0.0, value)
    return select(empty, 0.0, 1.0)
