"""The uncollided beams at one time, as a result holds them."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.result.beam_curves import BeamCurves
from kershaw.solver.result.ledger import Ledger

Rays: TypeAlias = tuple[tuple[float, Piecewise], ...]  # each direction μ, with its density over z


@dataclass(frozen=True, eq=False)
class Uncollided:
    """The particles of the beams that have not collided, and their part of the ledger."""

    rays: Rays = ()
    totals: Ledger = field(default_factory=Ledger)
    rates: Ledger = field(default_factory=Ledger)
    standing: bool = False  # whether the beams have filled the slab since t = 0
    curves: tuple[BeamCurves, ...] = ()  # of exact beams; those of carried ones are in the state

    @property
    def mass(self) -> float:
        """∫ u_0 dz of all rays."""
        return float(sum(np.diff(ray.edges) @ ray.means[:, 0] for _, ray in self.rays))
