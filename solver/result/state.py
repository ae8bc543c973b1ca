"""The state of a run between two rounds: all that is needed to go on bit for bit."""

import math
from dataclasses import dataclass

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.mesh.medium import with_margin
from kershaw.solver.mesh.settings import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.sampling import Angles, Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem


@dataclass(frozen=True)
class Ledger:
    """Particles by where they came from and went: over a run, or per unit of time."""

    entered_left: float = 0.0
    entered_right: float = 0.0
    escaped_left: float = 0.0
    escaped_right: float = 0.0
    emitted: float = 0.0
    absorbed: float = 0.0

    @property
    def gains(self) -> float:
        """All that entered or was emitted."""
        return self.entered_left + self.entered_right + self.emitted

    @property
    def losses(self) -> float:
        """All that escaped or was absorbed."""
        return self.escaped_left + self.escaped_right + self.absorbed


@dataclass(frozen=True, eq=False)
class State:
    """`rows` holds the moments in the closure's basis and then its memory, one column per cell."""

    rows: Array
    initial_mass: float
    step: int = 0
    finished: bool = False
    totals: Ledger = Ledger()
    rates: Ledger = Ledger()  # in the last round; the last round of a timed run is one step
    snapshots: tuple[Array, ...] = ()
    residual: float = math.inf  # of a steady run, in the last round
    least_residual: float = math.inf  # and when it last fell by a good factor
    least_residual_step: int = 0


def initial_state(problem: Problem, closure: Closure, grid: Grid, rows: int) -> State:
    """Cell means of the initial data. A point mass is shared by the two nearest cell centres."""
    state, moments = np.zeros((rows, grid.cells)), closure.order + 1
    sampler = Sampler(
        problem.initial.psi, "z", Angles(closure.basis, closure.order), z=problem.span
    )
    for first in range(0, grid.cells, 2**14):
        index = np.arange(first, min(first + 2**14, grid.cells))
        with located("initial: psi"):
            means = sampler.moments(grid.at(index), grid.at(index + 1))
        state[:moments, first : index[-1] + 1] = with_margin(means, closure).T
    for point in problem.initial.point_mass:
        position = round((point.z - grid.low) / grid.dz - 0.5, 9)
        before = math.floor(position)
        for cell, share in (before, before + 1 - position), (before + 1, position - before):
            cell = cell % grid.cells if problem.left.wraps else min(max(cell, 0), grid.cells - 1)
            state[:moments, cell] += (
                share * point.mass / grid.dz * closure.basis.isotropic(closure.order)
            )
    return State(state, float(state[0].sum()) * grid.dz)
