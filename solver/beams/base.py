"""The interface of a run's uncollided beams.

Particles that have not collided need no closure. They are kept out of the moments, and join them
through the first-collision source. A ray is a beam, or its mirror image, in one direction μ.
"""

from abc import ABC, abstractmethod

import numpy as np

from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.problem.boundaries import Beam, Boundary
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.batch import FirstCollisions
from kershaw.solver.stepping.stages import Stages

# The sides of the slab, as indices into any pair of walls.
LEFT = 0
RIGHT = 1


def is_exact(part: Boundary, layers: Layers) -> bool:
    """Whether a part of a boundary condition is a beam that can be kept out of the moments.

    That holds for the beams of `CarriedBeams` as well as for those of `ExactBeams`.
    """
    return (
        type(part) is Beam
        and part.uncollided
        and layers.space.realizable_set.ceiling == np.inf  # a beam's ψ has no bound
        and not layers.problem.has_matter  # which only the moments heat
        and layers.problem.boundary_flux == "kinetic"
        and all(material.has_kernel for material in layers.materials)
    )


class Beams(ABC):
    """All uncollided beams of a run.

    What they must remember between batches of steps is the array `carried` of the run's state.
    """

    directions: list[float]  # the cosine μ of each ray

    def start(self) -> Array:
        """The array `carried` at t = 0. It is empty for beams that need no memory."""
        return np.zeros((0, 0))

    @abstractmethod
    def during(self, times: Array, stages: Stages, carried: Array) -> FirstCollisions:
        """The first-collision source in the steps between `times`, which is [step + 1].

        There is one source for each of `directions`: the particles that scatter out of that ray,
        per unit of length and time. It has no angular shape yet. The caller multiplies it by the
        moments into which the material scatters that μ.
        """

    @abstractmethod
    def at(self, time: float, carried: Array) -> Uncollided:
        """The density of each ray at one time, and the beams' part of the ledger."""
