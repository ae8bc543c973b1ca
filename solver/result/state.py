"""The state of a run between two rounds: all that is needed to go on bit for bit."""

import math
from dataclasses import dataclass, field

import numpy as np

from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.space import Space
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.ledger import Ledger


@dataclass(frozen=True, eq=False)
class State:
    """`rows` has a column for each cell: the moments of each node, and then the closure's memory.

    Exact beams are in neither the rows nor the ledger.
    """

    rows: Array
    mesh: Mesh
    clock: Clock
    initial_mass: float
    step: int = 0
    finished: bool = False
    totals: Ledger = field(default_factory=Ledger)
    rates: Ledger = field(default_factory=Ledger)  # at the end of the last step
    snapshots: tuple[Array, ...] = ()  # [moment, reported cell], beams included
    carried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # see `beams.carried`
    regularised: int = 0
    warnings: tuple[str, ...] = ()
    timeless: bool = False  # whether it seeks the steady state by other means than true time
    residual: float = math.inf  # of a steady run, in the last round
    least_residual: float = math.inf  # and when it last fell by a good factor
    least_residual_step: int = 0
    horizon: float = math.inf  # these two belong to `schemes.settle`
    viscosity: Array = field(default_factory=lambda: np.zeros(0))

    def nodes(self, size: int) -> Piecewise:
        """The moments as polynomials."""
        count = self.mesh.degree + 1
        values = self.rows[: count * size].reshape(count, size, -1).transpose(2, 0, 1)
        return Piecewise(self.mesh.edges, values)

    def counted(self, size: int, memory: int) -> int:
        """The regularisations that a closure has counted in the last row of its memory."""
        first = (self.mesh.degree + 1) * size + memory - 1
        return int(self.rows[first::memory].sum()) if memory else 0

    def mass(self, space: Space) -> float:
        """∫ u_0 dz."""
        count, mesh = self.mesh.degree + 1, self.mesh
        densities = self.rows[: count * space.size : space.order + 1]
        if mesh.degree == 0:
            return float(densities.sum() * mesh.widths[0])
        return float(
            np.repeat(mesh.element.weights, space.interval_count) @ densities @ mesh.widths
        )


def as_rows(nodes: Array, memory: int = 0) -> Array:
    """From [cell, node, moment], with this many rows of memory for each node."""
    cells, count, size = nodes.shape
    rows = np.zeros((count * (size + memory), cells))
    rows[: count * size] = nodes.reshape(cells, -1).T
    return rows
