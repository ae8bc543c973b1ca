"""What is settled before a run in x–y: its cells, its levels, its data and its scheme."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.xy.definition import Scheme2D
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.levels import Levels
from kershaw.solver.xy.medium import Medium2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.state import State2D

_FILTER_ORDER = 4  # the power of n/(N + 1) in the filter's rate


def images_of_a_beam(problem: Problem2D) -> tuple[int, int]:
    """How many ways a beam can go along x and along y: two if a side across it is a mirror."""
    left, right, bottom, top = (side.specular for _, side in problem.sides)
    return 1 + bool(left or right), 1 + bool(bottom or top)


def levels_of(problem: Problem2D, settings: Settings2D) -> Levels:
    """The levels of a run. Each mirror image of each beam has one, which so holds one direction."""
    return Levels.of(settings.levels, len(problem.beams) * math.prod(images_of_a_beam(problem)))


@dataclass(frozen=True, eq=False)
class Setup2D:
    """A problem with its closure and settings, and the `saved` state from which it goes on."""

    problem: Problem2D
    closure: Closure2D
    settings: Settings2D
    threads: int | None = None
    saved: State2D | None = None

    @cached_property
    def grid(self) -> Grid2D:
        """The cells."""
        return Grid2D(self.problem.x, self.problem.y, self.settings.cells)

    @cached_property
    def levels(self) -> Levels:
        """The polar levels, with those of the beams."""
        return levels_of(self.problem, self.settings)

    @cached_property
    def medium(self) -> Medium2D:
        """The problem's data on the cells."""
        return Medium2D(self.problem, self.grid)

    @cached_property
    def transport_scattering(self) -> Array:
        """σ_s (1 − g) [ix, iy], with the mean cosine g: the rate at which a current is lost."""
        rates = [operator.rates(1, False)[1] for operator in self.medium.operators]
        return np.tensordot(rates, self.medium.sigma_s, axes=1)

    @cached_property
    def scheme(self) -> Scheme2D:
        """All that a stage needs."""
        order, medium = self.closure.order, self.medium
        damping = self.settings.filter * (np.arange(order + 1) / (order + 1)) ** _FILTER_ORDER
        return Scheme2D(
            closure=self.closure,
            levels=self.levels,
            widths=self.grid.widths,
            wraps=(self.problem.left.wraps, self.problem.bottom.wraps),
            sigma_a=medium.sigma_a,
            sigma_s=medium.sigma_s,
            transport_scattering=self.transport_scattering,
            transfers=np.array([self.levels.transfers(x, order) for x in medium.operators]),
            damping=damping,
        )
