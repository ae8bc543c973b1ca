"""The uncollided beams of a result. Each is a δ function in μ, which the radiance leaves out."""

import warnings

import numpy as np

from kershaw.errors import ModelWarning
from kershaw.solver.beams.current import Current
from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.beams.rays import cross_sections
from kershaw.solver.mesh.layers import Layers
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.boundaries import Beam
from kershaw.solver.radiance.requirements import layer_without_kernel, require_data, require_saved
from kershaw.solver.result.diagnostics import Result
from kershaw.solver.result.uncollided import Rays


def beam_currents(result: Result, z: Array) -> Array:
    """The currents [to the right or to the left, point] of all uncollided beams."""
    rays = result.profile.rays
    if _beams_in_moments(result):
        problem = result.problem
        can_be_traced = not (problem.has_matter or layer_without_kernel(problem))
        if problem.steady and result.finished and can_be_traced:
            rays += rays_in_moments(result)
        else:
            reason = "a beam went through the closure in this run, so all of it counts as diffuse"
            warnings.warn(reason, ModelWarning, stacklevel=3)

    currents = np.zeros((2, len(z)))
    for mu, ray in rays:
        density = in_chunks(ray.on, z[:, None])[:, 0, 0]
        currents[0 if mu > 0 else 1] += abs(mu) * np.maximum(density, 0.0)
    return currents


def rays_in_moments(result: Result) -> Rays:
    """The beams that went through the closure of a steady run, attenuated exactly."""
    problem = result.problem
    currents = []
    for side, beam in _beams_in_moments(result):
        require_saved(beam.current, f"{problem.sides[side][0]}: current")
        currents.append(Current(beam, side, problem))
    if not currents:
        return ()
    require_data(problem)
    sigma = cross_sections(Layers(problem, result.record))
    beams = ExactBeams(problem, currents, sigma, standing=True)
    # Standing beams are steady, so any time gives these rays. No upwinded rows are carried.
    return beams.on(result.state.mesh).at(1.0, np.zeros(0)).rays


def _beams_in_moments(result: Result) -> list[tuple[int, Beam]]:
    """The beams that the run did not keep out of its moments, each after the number of its side."""
    # What keeps a run from following beams exactly holds for all of them.
    keeps_beams = bool(result.beams.rays)
    return [
        (side, part)
        for side, (_, wall, _) in enumerate(result.problem.sides)
        for part in wall.parts()
        if isinstance(part, Beam) and not (keeps_beams and part.uncollided)
    ]
