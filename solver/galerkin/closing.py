"""The closure in the Galerkin kernel, which calls it by its address at each node of a block."""

import math

from kershaw.solver.galerkin.layout import GalerkinBlock, GalerkinLayout, memory_of, moments_of
from kershaw.solver.kernels.compiler import call, helper
from kershaw.solver.kernels.lanes import lanes, minimum
from kershaw.solver.kernels.values import Address, Lanes, Vector


@helper
def close_nodes(
    layout: GalerkinLayout, callback: Address, table: Vector, cells: GalerkinBlock
) -> None:
    """Call a closure, which sets c_{N+1}, or a check, which also sets the radius of its bounds."""
    for node in range(layout.nodes):
        memory = memory_of(layout, cells.memory, node)
        for interval in range(layout.intervals):
            c = moments_of(layout, cells.state, node, interval)
            call(callback, (c, memory, cells.stride, layout.order, cells.cells_left, table))


@helper
def least_radius(layout: GalerkinLayout, cells: GalerkinBlock) -> Lanes:
    """The least radius that the last check found in each cell: positive if all is realizable."""
    least = lanes(math.inf)
    for node in range(layout.nodes):
        for interval in range(layout.intervals):
            c = moments_of(layout, cells.state, node, interval)
            least = minimum(least, c[layout.radius_row])
    return least
