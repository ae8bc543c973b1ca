"""The work of a run, and the choice between explicit and implicit steps that follows from it.

Work is counted and never timed: it is unknowns times steps. So every choice that rests on it is the
same on any machine and under any load.
"""

import math
from typing import NamedTuple

import numpy as np

from kershaw.errors import SettingsError, SpeedWarning
from kershaw.solver.mesh.cells import following_layers
from kershaw.solver.mesh.graded_cells import graded_for_steps
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.planning.choice_of_beams import exact_beams
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.outcome import Outcome

# An implicit step or a direct solve counts as so many explicit steps. A factor of two is no matter.
_IMPLICIT_WEIGHT = 100
# The implicit steps that are expected on the coarsest cells, and those of a closure whose sonic
# points shed waves that keep the steps short.
_USUAL_IMPLICIT_STEPS = 100
_IMPLICIT_STEPS_WITH_SONIC_POINTS = 1000
# Cells that are thicker than so many mean free paths, along the most slanted beam, miss the
# boundary layer by about the same amount whatever their width. Comparing them would not show that.
_THICKEST_CELL = 2
# Equal cells must be so many times thinner again to resolve that layer as the graded ones do.
_GRADING_ADVANTAGE = 4
# No cutting puts back a foil whose cells are drawn apart. That only shifts the time at which
# particles reach it, so it may move by so many times the accuracy, as a fraction of the slab.
_MOVE_PER_ACCURACY = 10
# Implicit steps are suggested for a run of so many explicit ones, if they gain this factor.
_MANY_STEPS = 100_000
_NOTABLE_GAIN = 3


class Stepping(NamedTuple):
    """One way to step a run, on its coarsest cells or on those cut into `refinement` parts."""

    mesh: Mesh  # the coarsest
    implicit: bool
    work: float  # that is expected on the coarsest cells
    least_refinement: float  # from which on the cells see the boundary layers and the foils

    def work_at(self, refinement: float) -> float:
        """The expected work. Both the cells and the steps grow with the refinement."""
        return self.work * refinement**2


def work_of(result: Outcome) -> float:
    """The work that a run has taken."""
    is_direct = not result.state.clock.dt
    weight = _IMPLICIT_WEIGHT if result.settings.plan.implicit or is_direct else 1
    return weight * result.state.rows.size * result.steps


def chosen_stepping(setup: Setup) -> Stepping:
    """The way to step that the user has asked for, or else that of the least work."""
    asked = setup.settings.stepping
    if asked == "implicit" or setup.problem.spherical or setup.problem.has_matter:
        return _implicit(setup)
    if asked == "explicit" or why_not_implicit(setup):
        return _explicit(setup)
    explicit, implicit = _explicit(setup), _implicit(setup)
    like_graded = max(_GRADING_ADVANTAGE * explicit.least_refinement, 1)
    return explicit if explicit.work_at(like_graded) <= implicit.work else implicit


def _explicit(setup: Setup) -> Stepping:
    """Explicit Galerkin steps, on cells that follow the layers."""
    settings = setup.settings
    mesh = following_layers(setup.layers, settings, settings.scheme_order - 1, setup.least_cells)
    dt = settings.cfl * mesh.widths.min() * mesh.element.weights[0]
    steps = max(setup.problem.times[1] / dt, 1)
    return Stepping(
        mesh=mesh,
        implicit=False,
        work=_unknowns(setup, mesh) * steps,
        least_refinement=_least_refinement(setup, mesh),
    )


def _implicit(setup: Setup) -> Stepping:
    """Implicit steps, on graded cells."""
    mesh = graded_for_steps(setup.layers, setup.least_cosine)
    steps = _IMPLICIT_STEPS_WITH_SONIC_POINTS if setup.has_sonic_points else _USUAL_IMPLICIT_STEPS
    work = _IMPLICIT_WEIGHT * _unknowns(setup, mesh) * steps
    return Stepping(mesh=mesh, implicit=True, work=work, least_refinement=0)


def _unknowns(setup: Setup, mesh: Mesh) -> int:
    """The moments on all the nodes of a mesh."""
    return mesh.cells * (mesh.degree + 1) * setup.closure.space.size


def why_not_implicit(setup: Setup) -> str:
    """Why a run cannot take implicit steps, or nothing if it can."""
    closure = setup.closure
    if setup.problem.steady:
        return "a steady run that marches takes explicit steps"
    if setup.settings.scheme_order == 1:
        return "the first-order scheme is explicit: use scheme_order=2 or higher"
    if closure.memory or closure.ceiling < math.inf:  # M_N, or a closure for fermions
        return f"they need a closure that is algebraic and homogeneous, and {closure.name} is not"
    if exact_beams(setup) is None:
        return (
            "they cannot follow a beam between two mirrors, through cross sections that change "
            "with time, or from another solution: set uncollided = false for it"
        )
    return ""


def require_implicit(setup: Setup) -> None:
    """Refuse a run that cannot take the implicit steps that it was asked to."""
    if reason := why_not_implicit(setup):
        raise SettingsError(f"cannot take implicit steps: {reason}")


def suggestions(setup: Setup, steps: int) -> list[SpeedWarning]:
    """The advice to step implicitly, for a run of so many steps that is explicit by default."""
    settings = setup.settings
    if steps < _MANY_STEPS or settings.own_cells or settings.stepping or why_not_implicit(setup):
        return []
    if _explicit(setup).work < _NOTABLE_GAIN * _implicit(setup).work_at(2):
        return []
    reason = (
        f'this run takes {steps:,} explicit steps: stepping="implicit" may need only some hundred, '
        "and without cells the solver chooses the quicker"
    )
    return [SpeedWarning(reason)]


def _least_refinement(setup: Setup, mesh: Mesh) -> float:
    """The parts into which cells must be cut to see the boundary layers and the foils."""
    layers = setup.layers
    # How far the cells around a foil have been drawn apart, as a fraction of the slab.
    moved = abs(mesh.edges - mesh.places).max() / (mesh.edges[-1] - mesh.edges[0])
    if moved > _MOVE_PER_ACCURACY * setup.settings.accuracy:
        return math.inf
    if setup.problem.left.wraps and len(layers.each) == 1:  # no wall and no interface
        return 0
    sigma_t = layers.typical("sigma_a") + layers.typical("sigma_s")
    depths = np.concatenate([[0], np.cumsum(sigma_t * np.diff(layers.edges))])
    thickest = np.diff(np.interp(mesh.places, layers.edges, depths)).max()
    return float(thickest / (_THICKEST_CELL * setup.least_cosine))
