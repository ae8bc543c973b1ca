"""The data of a problem in x–y, as means over the cells of a grid.

`painting.py` cuts the cells into boxes that each belong to one region, and `averaging.py` finds the
means of that region's data on them. A cell's value is the sum over its boxes, weighted by area.
"""

from dataclasses import dataclass, field

import numpy as np

from kershaw.errors import DataWarning, KershawWarning
from kershaw.solver.moments.basis import LEGENDRE, Array, Range
from kershaw.solver.moments.space import FULL, space_of
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.scattering import Isotropic, Scattering
from kershaw.solver.problem.settings import require_doubles
from kershaw.solver.problem.sides import Beam2D, Inflow2D
from kershaw.solver.problem.statement import parts_of_side
from kershaw.solver.xy.boxes import Boxes, CellValues
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.painting import Painted, painted
from kershaw.solver.xy.supply import Averager, Moving, Pulse, Supply

DENSITY_PER_PSI = 2  # an isotropic ψ = 1 has the density ∫ dμ, as in a slab

# Boxes are halved until the error of each is below this fraction of an integral. It gives a disc
# its area to some 1e-6. Many regions share the work, down to some 1e-4 for each.
_TOLERANCE = 1e-8
_LOOSEST_TOLERANCE = 3e-6
_SIDE_TOLERANCE = 1e-12  # a side has one dimension, so halving costs little
_ANY_SPACE = space_of(LEGENDRE, 1, FULL)  # for the warnings of a kernel that hold for any model


@dataclass(frozen=True, eq=False)
class RegionCells:
    """What the regions of one name hold. Arrays are made when asked for, to save memory."""

    shape: tuple[int, int]
    shares: list[CellValues] = field(default_factory=list)
    absorption: list[CellValues] = field(default_factory=list)

    @property
    def fractions(self) -> Array:
        """The fraction [ix, iy] of each cell."""
        return _dense(self.shape, self.shares)

    @property
    def sigma_a(self) -> Array:
        """Their part [ix, iy] of each cell's mean σ_a."""
        return _dense(self.shape, self.absorption)


class Medium2D:
    """The means of a problem's data over the cells, and over the faces of the sides.

    `sigma_a` and the `initial` ψ are [ix, iy], and `sigma_s` is [operator, ix, iy] for the distinct
    `operators`. `inflows` has the ψ of each of the problem's sides, and `beams` the current of each
    of its beams, both along ascending x or y.
    """

    def __init__(self, problem: Problem2D, grid: Grid2D) -> None:
        self._problem = problem
        self._grid = grid
        self._times: Range | None = None if problem.steady else problem.times
        self._doubts = list(problem.data_warnings())
        self._scattering: dict[Scattering, list[CellValues]] = {}
        self._formulas: dict[Field, Field] = {}
        self._sources: list[Pulse | Moving] = []

        names = [x.name or f"region {n}" for n, x in enumerate(problem.regions, start=1)]
        self.regions = {name: RegionCells(grid.shape) for name in names}
        tolerance = _tolerance(problem)
        for paint in painted(problem, grid, tolerance):
            self._add_region(paint, self.regions[names[paint.number - 1]], tolerance)
        absorption = [each for region in self.regions.values() for each in region.absorption]
        self.sigma_a = _dense(grid.shape, absorption)
        self.source = Supply(grid.shape, self._sources)

        self.operators = list(reversed(self._scattering)) or [Isotropic()]  # painted last to first
        shape = (len(self.operators), *grid.shape)
        require_doubles(int(np.prod(shape)), f"{len(self.operators)} kinds of scattering")
        self.sigma_s = np.zeros(shape)
        for operator, sigma_s in zip(self.operators, self.sigma_s, strict=True):
            sigma_s += _dense(grid.shape, self._scattering.get(operator, []))

        cells = Boxes.of_cells(grid.x_edges, grid.y_edges)
        averager = Averager(cells, grid.bounds, _TOLERANCE, self._doubts)
        psi = averager.means(self._on_rectangle(problem.initial.psi), "initial: psi")
        self.initial = _dense(grid.shape, [psi])

        self.inflows: list[Supply] = []
        self.beams: list[Supply] = []
        for name, _ in problem.sides:
            self._add_side(name)
        self.warnings: list[KershawWarning] = [DataWarning(x) for x in dict.fromkeys(self._doubts)]

    def _add_region(self, paint: Painted, cells: RegionCells, tolerance: float) -> None:
        """Average the data of one region over the boxes that it holds."""
        region, place = paint.region, f"region {paint.number}"
        if paint.doubt:
            self._doubts.append(f"{place}: where: {paint.doubt}")
        if not len(paint.boxes):
            self._doubts.append(
                f"{place}: no cell sees this region, as it is empty, too small to be found, or "
                "painted over by later ones"
            )
            return
        whole = self._grid.bounds
        averager = Averager(paint.boxes, whole, tolerance, self._doubts, paint.condition)
        cells.shares.append(paint.boxes.summed(1.0))
        sigma_a = averager.means(self._on_rectangle(region.sigma_a), f"{place}: sigma_a")
        cells.absorption.append(sigma_a)
        sigma_s = averager.means(self._on_rectangle(region.sigma_s), f"{place}: sigma_s")
        if len(sigma_s.cells):
            self._scattering.setdefault(region.scattering, []).append(sigma_s)
            if doubt := region.scattering.warning(_ANY_SPACE, realizable=False):
                self._doubts.append(f"{place}: scattering: {doubt}")
        source = self._on_rectangle(region.source)
        self._sources.append(averager.in_time(source, self._times, f"{place}: source"))

    def _add_side(self, name: str) -> None:
        """Average the inflows and the beams of one side over its faces."""
        bounds = self._problem.bounds_of_side(name)
        if name in ("left", "right"):
            faces = Boxes.of_cells(np.array(bounds["x"]), self._grid.y_edges)
        else:
            faces = Boxes.of_cells(self._grid.x_edges, np.array(bounds["y"]))
        averager = Averager(faces, bounds, _SIDE_TOLERANCE, self._doubts)
        inflows = []
        for place, part in parts_of_side(name, getattr(self._problem, name)):
            if isinstance(part, Inflow2D):
                psi = averager.in_time(self._on_rectangle(part.psi), self._times, f"{place}: psi")
                inflows.append(psi)
            elif isinstance(part, Beam2D):
                given = self._on_rectangle(part.current)
                current = averager.in_time(given, self._times, f"{place}: current")
                self.beams.append(Supply((len(faces),), [current]))
        self.inflows.append(Supply((len(faces),), inflows))

    def _on_rectangle(self, data: Field) -> Field:
        """The data on the rectangle. Equal formulas become one, so a pulse is integrated once."""
        if isinstance(data.given, str):
            return self._formulas.setdefault(data, data)
        return data.over(*self._grid.spans)


def _tolerance(problem: Problem2D) -> float:
    """The tolerance for the regions, which grows with the number of those that need halving."""
    varying = sum(
        any(data.whole.variables for data in region.fields().values()) for region in problem.regions
    )
    return min(_TOLERANCE * max(varying, 1), _LOOSEST_TOLERANCE)


def _dense(shape: tuple[int, int], parts: list[CellValues]) -> Array:
    """The sum [ix, iy] of values on some cells each."""
    total = np.zeros(shape)
    for part in parts:
        part.add_to(total)
    return total
