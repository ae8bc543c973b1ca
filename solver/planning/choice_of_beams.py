"""How a run in time follows its uncollided beams: exactly, or from step to step."""

from contextlib import suppress

from kershaw.solver.beams.base import Beams, is_exact
from kershaw.solver.beams.carried import CarriedBeams
from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.beams.rays import cross_sections
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.planning.setup import Setup
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.problem.callables import WithheldError


def beams_for(setup: Setup, mesh: Mesh) -> Beams:
    """The uncollided beams of a run on a mesh."""
    exact = exact_beams(setup)
    if exact is None:
        return CarriedBeams(setup.layers, setup.currents, mesh, setup.start.rays)
    return exact.on(mesh)


def exact_beams(setup: Setup) -> ExactBeams | None:
    """The beams in closed form, or None if they must be carried from step to step.

    That is so if some are under way at the start, they go back and forth between two mirrors, or
    the cross sections change with time.
    """
    problem = setup.problem
    standing = problem.steady and not setup.settings.snapshots
    under_way = _are_under_way(setup, standing)
    if not (setup.currents or under_way):
        return ExactBeams(problem, [], None, standing)
    between_mirrors = all(side.specular for side in setup.sides) and not standing
    if not (under_way or between_mirrors):
        with suppress(WithheldError):  # which says that a cross section depends on t
            return ExactBeams(problem, setup.currents, cross_sections(setup.layers), standing)
    return None


def _are_under_way(setup: Setup, standing: bool) -> bool:
    """Whether the run starts with beams in the slab that it keeps out of the moments."""
    start = setup.start
    if start.saved:
        return bool(start.saved.carried.size)
    if not start.rays or standing or setup.problem.left.wraps:
        return False
    return is_exact(Beam(), setup.layers)
