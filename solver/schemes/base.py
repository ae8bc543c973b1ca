"""What the time loop knows of a scheme."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kershaw.solver.closures import Closure
from kershaw.solver.kernels.tiles import Tile
from kershaw.solver.mesh.settings import Grid
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem import Problem
from kershaw.solver.schemes.walls import Wall


class Moved(NamedTuple):
    """The particles of a tile's own cells in one round."""

    net_left: float  # inwards
    net_right: float
    emitted: float
    absorbed: float
    held: float  # the sum of the new state, which shows whether it is finite


class Stepper(ABC):
    """A scheme that takes steps in time, for one problem, closure and grid."""

    rows: int  # of its state
    steps: int  # of a round
    tiles: list[Tile]

    def __init__(self, problem: Problem, closure: Closure, grid: Grid) -> None:
        self.problem, self.closure, self.grid = problem, closure, grid

    @abstractmethod
    def compile(self) -> None:
        """Compile the kernels, or load them from the cache on disk."""

    @abstractmethod
    def advance(
        self, tile: Tile, old: Array, new: Array, step: int, steps: int, walls: tuple[Wall, Wall]
    ) -> Moved:
        """Take one tile through a round."""

    @abstractmethod
    def thicknesses(self) -> tuple[float, float, float]:
        """The sums of Q Δz Δt, of σ_a Δz and of σ_s(1 − g)Δz in the first step."""

    @abstractmethod
    def doubt(self) -> str:
        """Why the cells may be too coarse for the data so far, or nothing."""
