"""What a run in time would cost with explicit and with implicit steps, before either is taken.

Costs are seconds on one core of a usual machine. They are reckoned from sizes and never measured,
so that a choice made by them is the same on every machine. A factor of two does not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from kershaw.errors import SettingsError, SpeedWarning
from kershaw.solver.drivers.base import Setup
from kershaw.solver.drivers.choice_of_beams import exact_beams
from kershaw.solver.mesh.cells import following_layers
from kershaw.solver.mesh.graded_cells import graded_for_steps
from kershaw.solver.mesh.grid import Mesh

# An explicit stage: for each node's closure and moments, its beams and its data, and for the walls.
_OPERATION_SECONDS = 2e-9
_BEAM_SECONDS = 25e-9
_CARRIED_BEAM_SECONDS = 500e-9
_CHANGING_DATA_SECONDS = 50e-9
_WALL_SECONDS = 5e-7  # times N^1.5
# An implicit step: the Python around its solves, and for each pair of unknowns of each cell.
_STEP_SECONDS = 2e-3
_MATRIX_ENTRY_SECONDS = 2e-8
_NEWTON_FACTOR = 2  # of a nonlinear closure over a linear one
_USUAL_IMPLICIT_STEPS = 60  # for a pulse on the coarsest cells; halving those doubles it
# Cells that are thicker than so many mean free paths, along the most slanted beam, miss the
# boundary layer by about the same amount whatever their width. Comparing them would not show that.
_THICKEST_TELLING_CELL = 2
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
    steps: float  # on the coarsest cells; they grow in proportion to the refinement
    seconds_per_step: float  # the part of a step's cost that does not depend on the cells
    seconds_for_cells: float  # the rest of one step's cost, on the coarsest cells
    least_refinement: float  # from which on the change between two meshes tells their error

    def step_seconds(self, refinement: int) -> float:
        """The cost of one step."""
        return self.seconds_per_step + refinement * self.seconds_for_cells

    def seconds(self, refinement: int) -> float:
        """The cost of the whole run."""
        return refinement * self.steps * self.step_seconds(refinement)


def explicit_stepping(setup: Setup) -> Stepping:
    """Explicit Galerkin steps, on cells that follow the layers."""
    layers, closure, settings = setup.layers, setup.closure, setup.settings
    mesh = following_layers(layers, settings, settings.scheme_order - 1, setup.least_cells)
    stages = min(settings.scheme_order, 3)
    dt = settings.cfl * mesh.widths.min() * mesh.element.weights[0]
    operations = closure.cost + closure.space.size
    if not layers.scatter_isotropically:
        operations += closure.space.size**2 / 8  # a matrix product takes the least time per entry
    per_node = _OPERATION_SECONDS * operations + _BEAM_SECONDS * len(setup.currents)
    if exact_beams(setup) is None:
        per_node += _CARRIED_BEAM_SECONDS
    if layers.depend_on("t"):
        per_node += _CHANGING_DATA_SECONDS
    return Stepping(
        mesh=mesh,
        implicit=False,
        steps=max(setup.problem.times[1] / dt, 1),
        seconds_per_step=stages * _WALL_SECONDS * closure.order**1.5,
        seconds_for_cells=stages * mesh.cells * settings.scheme_order * per_node,
        least_refinement=_least_refinement(setup, mesh),
    )


def implicit_stepping(setup: Setup) -> Stepping:
    """Implicit steps, on graded cells."""
    mesh = graded_for_steps(setup.layers, setup.least_cosine)
    unknowns = (mesh.degree + 1) * setup.closure.space.size
    factor = 1 if setup.closure.linear else _NEWTON_FACTOR
    return Stepping(
        mesh=mesh,
        implicit=True,
        steps=_USUAL_IMPLICIT_STEPS,
        seconds_per_step=factor * _STEP_SECONDS,
        seconds_for_cells=factor * _MATRIX_ENTRY_SECONDS * mesh.cells * unknowns**2,
        least_refinement=1,
    )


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
    if explicit_stepping(setup).seconds(1) < _NOTABLE_GAIN * implicit_stepping(setup).seconds(2):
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
        return 1
    sigma_t = layers.typical("sigma_a") + layers.typical("sigma_s")
    depths = np.concatenate([[0], np.cumsum(sigma_t * np.diff(layers.edges))])
    thickest = np.diff(np.interp(mesh.places, layers.edges, depths)).max()
    return float(thickest / (_THICKEST_TELLING_CELL * setup.least_cosine))
