"""What a study needs to know of its geometry: the models, the cells, and how to solve on them."""

import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from kershaw.accuracy.cells import Job
from kershaw.accuracy.coarsening import coarsened
from kershaw.errors import ModelError, SettingsError
from kershaw.runs.running import Watch
from kershaw.solution import Solution
from kershaw.solution_2d import Solution2D
from kershaw.solver.closures import Closure, closure, closures
from kershaw.solver.closures.circle import Closure2D, closure_2d
from kershaw.solver.mesh.graded_cells import DEGREE_WITH_MATTER
from kershaw.solver.mesh.grid import Grid, Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.quadrature import cut_at, gauss, summed
from kershaw.solver.planning.setup import Start
from kershaw.solver.problem.boundaries import Vacuum
from kershaw.solver.problem.exact import (
    LINE_SOURCE_WIDTH,
    homogeneous_sphere_exact,
    line_source_exact,
    plane_source_exact,
)
from kershaw.solver.problem.reader import read_problem
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.settings import Settings
from kershaw.solver.problem.slab import Problem
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.settings import Settings2D

Model: TypeAlias = Closure | Closure2D
Models: TypeAlias = str | Iterable[str | Model]
AnySolution: TypeAlias = Solution | Solution2D

_REACH = 5  # widths by which the line source's Gaussian runs ahead of the front, to 4e-6
_POINTS_PER_WIDTH = 8  # of that Gaussian, at which the exact density is tabulated and averaged
# The exact density of a ball is steep at its surface. It is averaged on pieces that halve so often
# towards that, with so many nodes in each.
_HALVINGS_AT_SURFACE = 30
_NODES_PER_PIECE = 5


@dataclass(frozen=True)
class SlabGrid:
    """A slab with the settings of one grid of a study."""

    problem: Problem
    settings: Settings

    @classmethod
    def of(cls, problem: Any, **options: Any) -> "SlabGrid":
        """Check a user's settings."""
        return cls(problem, Settings.of(problem, **options))

    @staticmethod
    def model(given: Any) -> Closure:
        """The closure of a name."""
        return closure(given)

    @staticmethod
    def models(given: Any) -> list[Closure]:
        """The closures of names and ranges, each once."""
        return closures(given)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a density."""
        return (self.settings.cells,)

    @property
    def centres(self) -> dict[str, Array]:
        """Those of the cells, by the name of their axis."""
        return {self.problem.axis: self._cells.at(np.arange(self.settings.cells) + 0.5)}

    def integral(self, means: Array) -> float:
        """The integral of a function that has these means over the cells."""
        return float(means.sum() * self._cells.dz)

    def coarsened(self, means: Array) -> Array:
        """The means over these cells, from those over as many or more."""
        return coarsened(means, *self.shape)

    @property
    def scheme_order(self) -> int:
        """The order at which the error of the cells should fall."""
        return DEGREE_WITH_MATTER + 1 if self.problem.has_matter else self.settings.scheme_order

    @property
    def notes(self) -> list[str]:
        """What a table should say of the settings."""
        return []

    @property
    def _cells(self) -> Grid:
        return Grid(*self.problem.span, self.settings.cells)

    def moments(self, model: Any) -> int:
        """The unknowns of a model at one place."""
        return int(model.space.size)

    def cost(self, model: Any) -> float:
        """A measure of a run's time. The steps grow in number with the cells."""
        return float(model.cost * self.settings.cells**2)

    def fingerprint(self, model: Any) -> list[object]:
        """All that decides the numbers of a run, as plain data."""
        return [self.problem.physics(), asdict(self.settings), model.fingerprint]

    def solved(self, model: Any) -> Solution:
        """One run on one thread, which keeps its warnings."""
        start, quiet = Start(threads=1), Watch(warn=False)
        return Job(Solution, self.problem, self.settings, lambda _: start, quiet).solved(model)

    def exact_density(self) -> Array:
        """Ganapol's density at the centres, for the plane source before it reaches the walls."""
        problem, plane = self.problem, read_problem("plane-source")
        assert isinstance(plane, Problem)
        if not _differ_in_time_alone(problem, plane) or problem.times[1] > plane.span[1]:
            raise SettingsError(
                "only the plane source has an exact reference: name a model instead"
            )
        ((_, mass),) = problem.initial_point_masses
        return np.asarray(plane_source_exact(self.centres["z"], problem.times[1], mass))


class SphereGrid(SlabGrid):
    """The same for a sphere, whose cells count by their volumes."""

    @property
    def scheme_order(self) -> int:
        """That of the full-range models, whose cells are those of the grid."""
        return 1

    def integral(self, means: Array) -> float:
        """The integral over the volume of a function that has these means over the cells."""
        return float(means @ self._volumes(len(means)))

    def coarsened(self, means: Array) -> Array:
        """The means over these cells' volumes, from those over as many cells or more."""
        finer, cells = len(means), self.settings.cells
        if finer == cells:
            return means
        particles = coarsened(means * self._volumes(finer), cells) * finer / cells
        return np.asarray(particles / self._volumes(cells))

    def _volumes(self, cells: int) -> Array:
        return Mesh.plain(Grid(*self.problem.span, cells).edges, 0, spherical=True).volumes

    def exact_density(self) -> Array:
        """The means of the exact density, for any homogeneous sphere."""
        if not _is_homogeneous_sphere(self.problem):
            raise SettingsError(
                "of all spheres, only a steady ball with a constant sigma_a and source in a void, "
                "without matter, has an exact reference: name a model instead"
            )
        ball = next(iter(self.problem.thick_layers.values()))
        radius, edges = ball.z[1], self._cells.edges
        halves = 0.5 ** np.arange(1, _HALVINGS_AT_SURFACE + 1)
        knots = radius * np.unique([1.0, *(1 - halves), *(1 + halves), *(1 / halves)])
        cell, low, high = cut_at(edges[:-1], edges[1:], knots)
        x, weights = gauss(_NODES_PER_PIECE)
        r = low[:, None] + (high - low)[:, None] * (x + 1) / 2
        volumes = (high - low)[:, None] * weights * r**2
        moments = homogeneous_sphere_exact(r, ball.sigma_a.value, ball.source.value, radius)
        particles = (volumes * moments[..., 0]).sum(axis=1, keepdims=True)
        return np.ravel(summed(particles, cell) / summed(volumes.sum(axis=1, keepdims=True), cell))


@dataclass(frozen=True)
class RectangleGrid:
    """The same for a problem in x–y. The filter of its settings is for the models F_N alone."""

    problem: Problem2D
    settings: Settings2D
    scheme_order = 2

    @classmethod
    def of(cls, problem: Any, **options: Any) -> "RectangleGrid":
        """Check a user's settings, of which None stands for the default."""
        given = {name: value for name, value in options.items() if value is not None}
        return cls(problem, Settings2D.of(problem, **given))

    @staticmethod
    def model(given: Any) -> Closure2D:
        """The closure of a name."""
        return closure_2d(given)

    @staticmethod
    def models(given: Any) -> list[Closure2D]:
        """The closures of names and ranges such as "K1-K4,F7", each once."""
        entries = [given] if isinstance(given, str) or not np.iterable(given) else given
        by_name = {model.name: model for entry in entries for model in _expanded(entry)}
        if not by_name:
            raise ModelError("name at least one model")
        return list(by_name.values())

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a density."""
        return self.settings.cells

    @property
    def centres(self) -> dict[str, Array]:
        """Those of the cells, by the name of their axis."""
        return {"x": self._cells.x, "y": self._cells.y}

    def integral(self, means: Array) -> float:
        """The integral of a function that has these means over the cells."""
        return float(means.sum() * self._cells.area)

    def coarsened(self, means: Array) -> Array:
        """The means over these cells, from those over as many or more."""
        return coarsened(means, *self.shape)

    @property
    def notes(self) -> list[str]:
        """What a table should say of the settings."""
        levels, strength = self.settings.levels, self.settings.filter
        notes = [f"The moments are all the unknowns of a cell, with levels = {levels}."]
        return [*notes, f"F_N has a filter of strength {strength:g}."] if strength else notes

    @property
    def _cells(self) -> Grid2D:
        return Grid2D(self.problem.x, self.problem.y, self.settings.cells)

    def moments(self, model: Any) -> int:
        """The unknowns of a model in one cell. Each beam has a level of its own."""
        levels = 1 if self.settings.levels == "flat" else self.settings.levels
        return int(model.size * (levels + len(self.problem.beams)))

    def cost(self, model: Any) -> float:
        """A measure of a run's time. The steps grow in number with the cells along an axis."""
        return float(model.size * math.prod(self.shape) * max(self.shape))

    def fingerprint(self, model: Any) -> list[object]:
        """All that decides the numbers of a run, as plain data."""
        return [self.problem.physics(), asdict(self._settings_for(model)), model.name]

    def solved(self, model: Any) -> Solution2D:
        """One run on one thread, which keeps its warnings."""
        from kershaw.runs.xy import run_2d  # a slab does not wait for those kernels

        settings, quiet = self._settings_for(model), Watch(warn=False)
        return run_2d(self.problem, model, settings, quiet, threads=1, kind=Solution2D)

    def _settings_for(self, model: Closure2D) -> Settings2D:
        return self.settings if model.linear else replace(self.settings, filter=0.0)

    def exact_density(self) -> Array:
        """The means of Ganapol's density, for the line source before it reaches the sides."""
        problem, time = self.problem, self.problem.times[1]
        if not _differ_in_time_alone(problem, read_problem("line-source")):
            raise SettingsError("in x–y, only the line source has an exact reference: name a model")
        last_time = problem.x[1] - _REACH * LINE_SOURCE_WIDTH
        if time > last_time or self.settings.levels == "flat":
            raise SettingsError(
                f'the exact line source holds up to t = {last_time:g}, and not for "flat" '
                "levels: name a model instead"
            )
        spacing = LINE_SOURCE_WIDTH / _POINTS_PER_WIDTH
        radii = np.arange(0, math.hypot(problem.x[1], problem.y[1]) + spacing, spacing)
        density = CubicSpline(radii, line_source_exact(radii, time))
        count = max(math.ceil(max(self._cells.widths) / spacing), 2)
        nodes, weights = np.polynomial.legendre.leggauss(count)
        axes = zip(self.centres.values(), self._cells.widths, strict=True)
        x, y = (centres[:, None] + width / 2 * nodes for centres, width in axes)  # [cell, node]
        columns = (density(np.hypot(column[:, None, None], y)) for column in x)
        return np.array([weights @ (values @ weights) / 4 for values in columns]).clip(min=0)


StudyGrid: TypeAlias = SlabGrid | RectangleGrid


def _differ_in_time_alone(problem: Problem | Problem2D, built_in: Problem | Problem2D) -> bool:
    """Whether a problem is a built-in one, perhaps with another final time and speed."""
    own, other = ({**each.physics(), "final_time": 0, "speed": 1} for each in (problem, built_in))
    return own == other and not problem.steady


def _is_homogeneous_sphere(problem: Problem) -> bool:
    """Whether a problem is a steady ball that absorbs and emits evenly, with nothing around it."""
    ball, *around = problem.thick_layers.values()
    absent = [ball.sigma_s, *(field for layer in around for field in layer.fields().values())]
    if any(field.whole.variables for field in (ball.sigma_a, ball.source, *absent)):
        return False
    is_alone = isinstance(problem.right, Vacuum) and not any(field.value for field in absent)
    return problem.steady and problem.has_centre and is_alone and not problem.has_matter


def _expanded(entry: Any) -> list[Closure2D]:
    """A closure itself, or those of a text of names and ranges between commas or spaces."""
    if not isinstance(entry, str):
        return [closure_2d(entry)]
    found = []
    for word in entry.replace(",", " ").split():
        if match := re.fullmatch(r"([A-Z]+)(\d+)-\1?(\d+)", word.upper()):
            first, last = (closure_2d(match[1] + end).order for end in match.group(2, 3))
            if first > last:
                raise ModelError(f"the range {word!r} must ascend within one family")
            found += [closure_2d(f"{match[1]}{order}") for order in range(first, last + 1)]
        else:
            found.append(closure_2d(word))
    return found
