"""The state of a run in x–y between two batches of steps: all that it needs to go on."""

import math
from dataclasses import dataclass, field

import numpy as np

from kershaw.errors import KershawWarning
from kershaw.solver.moments.basis import Array
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.ledger import Ledger2D
from kershaw.solver.result.state import Warned


@dataclass(frozen=True, eq=False)
class State2D(Warned):
    """The moments of a run, and how far it has come.

    `moments` is [ix, iy, level, entry], with the entries c_0, Re c_1, Im c_1, … of each level's
    share of the particles. So the density is the sum of c_0 over the levels.
    """

    moments: Array
    fluence: Array  # [ix, iy], the density's integral over time
    clock: Clock
    initial_mass: float
    step: int = 0
    finished: bool = False
    in_physical_time: bool = True  # a steady run is not
    totals: Ledger2D = field(default_factory=Ledger2D)  # since t = 0
    rates: Ledger2D = field(default_factory=Ledger2D)  # at the end of the last step
    snapshots: tuple[Array, ...] = ()  # each the density [ix, iy]
    regularised: int = 0  # how often a cell's level was blended with the isotropic state
    warnings: tuple[KershawWarning, ...] = ()

    # The progress of a march to the steady state.
    residual: float = math.inf  # in the last round
    least_residual: float = math.inf  # its value when it last fell by a good factor
    least_residual_step: int = 0  # and the step at which it did

    @property
    def density(self) -> Array:
        """The density [ix, iy]. Its rounding does not depend on the layout of the moments."""
        return np.asarray(sum(np.moveaxis(self.moments[..., 0], -1, 0)))
