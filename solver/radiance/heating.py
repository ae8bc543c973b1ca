"""The rate of absorption at points of the slab."""

import numpy as np

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.schema import located
from kershaw.solver.radiance.requirements import require_saved
from kershaw.solver.result.diagnostics import Result


def absorption_rate(result: Result, z: Array) -> Array:
    """σ_a u_0 [point] at the last time. An interface belongs to the layer on its right."""
    problem = result.problem
    layers = list(problem.thick_layers.items())
    interfaces = [layer.z[0] for _, layer in layers[1:]]
    layer_of_point = np.searchsorted(interfaces, z, "right")

    light_time = np.array(problem.speed * result.time)
    sigma_a = np.empty_like(z)
    for index in np.unique(layer_of_point):
        place, layer = layers[index]
        if layer.is_matter:
            raise SettingsError(
                f"{place} is matter, which emits as well as absorbs, so σ_a u_0 is not its heating "
                "rate: see temperature_at and matter_energy"
            )
        require_saved(layer.sigma_a, f"{place}: sigma_a")
        field = layer.sigma_a.without("t") if problem.steady else layer.sigma_a
        inside = layer_of_point == index
        with located(f"{place}: sigma_a"):
            sigma_a[inside] = sample(field.whole, {"z": z[inside], "t": light_time})
    density = in_chunks(lambda part: result.record.space.density(result.profile.at(part)), z)
    return np.asarray(sigma_a * density)
