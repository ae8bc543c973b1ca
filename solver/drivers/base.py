"""The interface of the drivers, which take a run to its end."""

from abc import ABC, abstractmethod
from collections.abc import Generator

from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.result.state import State
from kershaw.solver.result.uncollided import Uncollided

__all__ = ["Driver", "Scheme", "Setup", "Start"]  # the last three were released under this path


class Driver(ABC):
    """One way to take a run from its start to its end."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.problem = setup.problem
        self.closure = setup.closure
        self.settings = setup.settings

    @abstractmethod
    def compile(self) -> None:
        """Compile the kernels that the run needs, or load them from the cache on disk."""

    @abstractmethod
    def first_state(self) -> State:
        """The state from which the run begins."""

    @abstractmethod
    def states_after(self, state: State) -> Generator[State, None, None]:
        """The states at which the run could be stopped and resumed, up to the last.

        The `rows` of a state may be overwritten once the next state has been taken.
        """

    @abstractmethod
    def uncollided(self, state: State) -> Uncollided:
        """The uncollided beams that belong to a state."""


Scheme = Driver  # its name in release 0.2
