"""Which problems and results have a radiance, and why the others do not."""

from kershaw.errors import ProblemError, SettingsError
from kershaw.solver.mesh.layers import FIELDS
from kershaw.solver.problem import Problem
from kershaw.solver.problem.boundaries import Inflow
from kershaw.solver.problem.fields import STORED_CALLABLE, Field
from kershaw.solver.problem.scattering import Kernel


def require_radiance(problem: Problem, finished: bool = True) -> None:
    """Refuse a problem, or a run of it, whose radiance cannot be had."""
    if problem.spherical:
        raise SettingsError(
            "a sphere has no radiance: see its flux_factor, eddington_factor and half_moments"
        )
    if problem.has_matter:
        raise SettingsError(
            "a problem with matter has no radiance: see its half_moments and radiation_temperature"
        )
    if not problem.steady:
        raise SettingsError(
            "a run in time has no radiance, since that needs the whole past of each ray: "
            'solve with final_time = "steady"'
        )
    if not finished:
        raise SettingsError(
            "the run stopped before its steady state, so it has no radiance: resume it"
        )
    if place := layer_without_kernel(problem):
        raise ProblemError(
            f"{place}: scattering: there is no radiance for Laplace–Beltrami and other operators "
            "without a kernel, since their particles do not fly along straight rays"
        )
    require_data(problem)


def layer_without_kernel(problem: Problem) -> str:
    """The name of the first layer that scatters without a kernel, or ""."""
    for place, layer in problem.thick_layers.items():
        scatters = layer.sigma_s.whole.variables or layer.sigma_s.value
        if scatters and not layer.scattering.has_kernel:
            return place
    return ""


def require_data(problem: Problem) -> None:
    """Refuse a loaded problem whose layers or inflows lack a callable."""
    for place, layer in problem.thick_layers.items():
        for name in FIELDS:
            require_saved(getattr(layer, name), f"{place}: {name}")
        for _, operator in layer.scattering.parts():
            if isinstance(operator, Kernel):
                require_saved(operator.kernel, f"{place}: scattering")
    for place, wall, _ in problem.sides:
        for part in wall.parts():
            if isinstance(part, Inflow):
                require_saved(part.psi, f"{place}: psi")


def require_saved(field: Field, place: str) -> None:
    """Refuse a field that was a callable before its result was saved."""
    if field.given == STORED_CALLABLE:
        raise ProblemError(
            f"{place}: this needs the Python callable that stood here, and a file holds no code: "
            "open it with kershaw.resume(path, problem=...) in place of load"
        )
