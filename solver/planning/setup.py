"""What a run is given: where it starts, and its problem as its model sees it."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.errors import DataWarning, KershawWarning, PrecisionWarning, SettingsWarning
from kershaw.solver.beams.base import is_exact
from kershaw.solver.beams.current import Current
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.cells import attenuation
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Rays
from kershaw.solver.stepping.walls import Side

# Each face rounds its currents, which are 1/τ of the density where particles diffuse over the
# optical depth τ. Beyond this τ, that costs more than a thousandth of the net current.
_DEEPEST_DIFFUSION = 5e12


class Start(NamedTuple):
    """Where a run begins, if not from the problem's initial data, and on how many threads."""

    saved: State | None = None  # the state of a run that is resumed
    extends: bool = False  # whether the saved run had another final time
    initial: Piecewise | None = None  # moments at t = 0 that another solution gives
    rays: Rays = ()  # the uncollided beams that are under way at the start
    threads: int | None = None
    coarsest: Mesh | None = None  # the cells that the run refines, if they have been chosen already


class Setup:
    """One problem as one model sees it, before any cells are chosen.

    Each beam is either one of the `currents` and stays out of the moments until it collides, or it
    enters through the `sides` with the rest of the boundary data. So `currents` is empty unless
    there are exact beams, and `sides` holds the left wall and then the right one.
    """

    def __init__(
        self, problem: Problem, closure: Closure, settings: Settings, start: Start
    ) -> None:
        if closure.ceiling < np.inf:
            problem.require_below(closure.ceiling, closure.name)
        self.problem = problem
        self.closure = closure
        self.settings = settings
        self.start = start
        # The steady state of a slab that loses no particle depends on the initial one.
        self.keeps_mass = problem.steady and problem.closed and not _absorbs(problem)
        self.layers = Layers(problem, closure)
        self.currents: list[Current] = []
        self.sides: list[Side] = []
        for side, (_, boundary, _) in enumerate(problem.sides):
            through_closure = []
            for part in boundary.parts():
                if (
                    isinstance(part, Beam)
                    and settings.plan.exact_beams
                    and is_exact(part, self.layers)
                ):
                    self.currents.append(Current(part, side, problem))
                else:
                    through_closure.append(part)
            self.sides.append(Side(problem, closure, side, through_closure))

    @property
    def marches(self) -> bool:
        """Whether the run takes steps in physical time.

        Snapshots show the way to a steady state, and the paper's scheme knows no other way.
        """
        settings = self.settings
        return not self.problem.steady or bool(settings.snapshots) or settings.scheme_order == 1

    @cached_property
    def snapshot_times(self) -> tuple[float, ...]:
        """The times of the snapshots, in light time."""
        return tuple(self.problem.speed * time for time in self.settings.snapshots)

    @property
    def has_sonic_points(self) -> bool:
        """Whether speeds can change sign, as those of a full-range nonlinear closure do.

        Its solutions have shocks, and its sonic points shed small waves that never die down.
        """
        return not self.closure.linear and self.closure.space.interval_count == 1

    @property
    def least_cells(self) -> int:
        """The cells of the solution from which the run starts, if it starts from one."""
        return len(self.start.initial.values) if self.start.initial else 0

    @property
    def least_cosine(self) -> float:
        """That of the most slanted beam, exact or not, or 1 without any."""
        parts = (part for _, side, _ in self.problem.sides for part in side.parts())
        return min((part.mu for part in parts if isinstance(part, Beam)), default=1.0)

    def warnings(self) -> list[KershawWarning]:
        """What is doubtful about the problem or the settings, before any step is taken."""
        found: list[KershawWarning] = [DataWarning(text) for text in self.layers.warnings]
        if self.problem.steady and (depth := self._depth_of_diffusion()) > _DEEPEST_DIFFUSION:
            reason = (
                f"particles diffuse over an optical depth of {depth:.1e} without absorption, so "
                "rounding leaves few digits or none of the transmittance and of the density deep "
                "inside. The reflectance is not affected"
            )
            found.append(PrecisionWarning(reason))
        return [*found, *map(SettingsWarning, self._ignored_settings())]

    def _ignored_settings(self) -> Iterator[str]:
        """What the user has asked for in vain, and why."""
        settings = self.settings
        if settings.stepping and not self.marches:
            yield "stepping is ignored, since a steady solve takes no steps in time"
        if (
            settings.plan.implicit
            and settings.own_cells
            and self.marches
            and not settings.own_scheme
        ):
            yield (
                "scheme_order is ignored, since implicit steps on the solver's own cells have an "
                'order of their own: it applies with cells=, or with stepping="explicit"'
            )

    def _depth_of_diffusion(self) -> float:
        """The transport optical depth of all layers, each up to one attenuation length."""
        layers = self.layers
        widths = np.diff(layers.edges)
        resisting = layers.typical("sigma_s") * layers.transport_rate * widths
        if resisting.sum() <= _DEEPEST_DIFFUSION:
            return float(resisting.sum())
        e_folds = attenuation(layers.typical("sigma_a") * widths, resisting)
        return float((resisting / np.maximum(e_folds, 1)).sum())


def _absorbs(problem: Problem) -> bool:
    """Whether σ_a is above zero anywhere, however it is written. Matter gives back all it takes."""
    for place, layer in problem.thick_layers.items():
        if layer.is_matter:
            continue
        sampler = Sampler(layer.sigma_a, "z", t=problem.times_of_data, z=layer.z)
        start, end = np.array(layer.z)[:, None]
        with located(f"{place}: sigma_a"):
            if sampler.means(start, end).any():
                return True
    return False
