"""The state of a run between two batches of steps: all that is needed to go on bit for bit."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kershaw.errors import KershawWarning
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.space import Space
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.curves import Curves
from kershaw.solver.result.ledger import Ledger


class Warned:
    """The base of a state, which is a frozen dataclass that keeps its run's warnings."""

    warnings: tuple[KershawWarning, ...]

    def has_warned(self, kind: type[KershawWarning]) -> bool:
        """Whether the run has a warning of this class."""
        return any(isinstance(warning, kind) for warning in self.warnings)

    def warned(self, *warnings: KershawWarning) -> Self:
        """This state with those of the warnings that it does not have yet."""
        texts = set(map(str, self.warnings))
        new = [warning for warning in warnings if str(warning) not in texts]
        if not new:
            return self
        return replace(self, warnings=(*self.warnings, *new))  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class State(Warned):
    """The moments of a run, and how far it has come.

    `rows` is [row, cell]. It holds the moments of the first node, those of the next, and so on, and
    then for each node the closure's memory. The uncollided beams are in neither the rows nor the
    ledger. The `curves` include carried beams, which have no closed form.
    """

    rows: Array
    mesh: Mesh
    clock: Clock
    initial_mass: float
    step: int = 0
    finished: bool = False
    in_physical_time: bool = True  # a direct solve and local time steps are not
    totals: Ledger = field(default_factory=Ledger)  # since t = 0
    rates: Ledger = field(default_factory=Ledger)  # at the end of the last step
    curves: Curves | None = None  # those over time, except in steady solves and old files
    snapshots: tuple[Array, ...] = ()  # each [moment, reported cell], beams included
    carried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # see `beams/carried.py`
    # The matter's E = c·e [cell, node], which is empty without matter, and its integral at t = 0.
    energy: Array = field(default_factory=lambda: np.zeros((0, 0)))
    initial_energy: float = 0.0
    temperature_snapshots: tuple[Array, ...] = ()  # each [reported cell]
    regularised: int = 0  # how often the limiter blended a cell with the isotropic state
    warnings: tuple[KershawWarning, ...] = ()

    # The progress of a march to the steady state.
    residual: float = math.inf  # in the last batch
    least_residual: float = math.inf  # its value when it last fell by a good factor
    least_residual_step: int = 0  # and the step at which it did
    pseudo_step: float = math.inf  # of the next correction, in explicit steps
    viscosity: Array = field(default_factory=lambda: np.zeros(0))  # [cell], if any cell has some

    def nodes(self, size: int) -> Piecewise:
        """The moments as polynomials over z, for a model that has `size` of them."""
        count = self.mesh.degree + 1
        by_node = self.rows[: count * size].reshape(count, size, -1)
        return Piecewise(self.mesh.edges, by_node.transpose(2, 0, 1))

    def mass(self, space: Space) -> float:
        """The integral of the moments' density over the volume."""
        mesh = self.mesh
        # Moment 0 of each node and angular interval.
        densities = self.rows[: (mesh.degree + 1) * space.size : space.order + 1]
        if mesh.spherical:
            density = densities.reshape(mesh.degree + 1, -1, mesh.cells).sum(axis=1).T
            return float(mesh.total(density * mesh.widths[:, None]))
        if mesh.degree == 0:
            return float(densities.sum() * mesh.widths[0])
        weights = np.repeat(mesh.element.weights, space.interval_count)
        return float(weights @ densities @ mesh.widths)

    @property
    def matter_energy(self) -> float:
        """The integral of the matter's E over the volume."""
        mesh = self.mesh
        return float(mesh.total(self.energy * mesh.widths[:, None])) if self.energy.size else 0.0

    def closure_regularisations(self, size: int, memory: int) -> int:
        """How often a closure regularised a state, which it counts in its last row of `memory`."""
        if not memory:
            return 0
        first_count = (self.mesh.degree + 1) * size + memory - 1
        return int(self.rows[first_count::memory].sum())


def as_rows(moments: Array, memory: int = 0) -> Array:
    """Moments [cell, node, moment] as a state's rows, with `memory` empty rows for each node."""
    cells, nodes, size = moments.shape
    rows = np.zeros((nodes * (size + memory), cells))
    rows[: nodes * size] = moments.reshape(cells, -1).T
    return rows
