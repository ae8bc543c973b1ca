"""What a run knows of a scheme."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from itertools import starmap
from typing import NamedTuple

import numpy as np

from kershaw.solver.beams.exact import Current, is_exact
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.medium import Layers
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.problem import Layer, Problem
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.sampling import Sampler
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.walls import Side


class Start(NamedTuple):
    """Where a run begins, if not from the problem's initial data, and its threads."""

    saved: State | None = None
    extends: bool = False  # whether the saved run had another end
    initial: Piecewise | None = None  # the moments at t = 0
    rays: tuple[tuple[float, Piecewise], ...] = ()  # the beams that are under way: μ and density
    threads: int | None = None


class Scheme(ABC):
    """One way to solve one problem with one model."""

    def __init__(
        self, problem: Problem, closure: Closure, settings: Settings, start: Start
    ) -> None:
        self.problem, self.closure, self.settings, self.origin = problem, closure, settings, start
        if closure.ceiling < np.inf:
            problem.require_below(closure.ceiling, closure.name)
        self.keeps_mass = problem.steady and keeps_mass(problem)
        self.layers = Layers(problem, closure)
        self.currents: list[Current] = []  # of the exact beams
        self.sides: list[Side] = []
        for side, (_, boundary, _) in enumerate(problem.sides):
            parts = []
            for part in boundary.parts():
                if isinstance(part, Beam) and settings.exact_beams and is_exact(part, self.layers):
                    self.currents.append(Current(part, side, problem))
                else:
                    parts.append(part)
            self.sides.append(Side(problem, closure, side, parts))

    def compile(self) -> None:  # noqa: B027
        """Compile any kernels, or load them from the cache on disk."""

    @abstractmethod
    def start(self) -> State:
        """The state before the first round."""

    @abstractmethod
    def rounds(self, state: State) -> Generator[State, None, None]:
        """The states after each round. A state's rows may be reused two rounds later."""

    @abstractmethod
    def uncollided(self, state: State) -> Uncollided:
        """The exact beams that belong to a state."""


def keeps_mass(problem: Problem) -> bool:
    """Whether no particle can be lost. A steady state then depends on the initial one."""

    def absorbs(place: str, layer: Layer) -> bool:
        sampler = Sampler(layer.sigma_a, "z", t=problem.times_of_data, z=layer.z)
        with located(f"{place}: sigma_a"):
            return bool(sampler.means(*np.array(layer.z)[:, None]).any())

    return problem.closed and not any(starmap(absorbs, problem.thick_layers.items()))
