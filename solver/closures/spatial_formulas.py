"""The formulas for one state in three dimensions, as `pointwise/evaluation.py` runs them.

They allow about half of the rounding that `spatial.py` does, so that it alone decides close cases.
"""

import math
from functools import lru_cache, partial
from types import ModuleType

from kershaw.solver.closures.normals import of_length_one
from kershaw.solver.pointwise.evaluation import Entries, Number, Outcome, Pointwise, values_of

_LEAST_ENERGY = 1e-300  # below this, a state's own rounding may be coarser than the slack


@lru_cache(maxsize=256)
def for_arrays(
    module: ModuleType,
    name: str,
    shape: tuple[int, ...],
    flux_slack: float,
    normal_tolerance: float | None = None,
) -> Pointwise:
    """The module's function of this name with its checks, for states [..., 4].

    With a `normal_tolerance`, it takes normals [..., 3] too. A state's values have the `shape`.
    """
    if name == "project":
        return Pointwise(_project, module, [4], shape)
    if normal_tolerance is None:
        return Pointwise(partial(_at_a_state, name, flux_slack), module, [4], shape)
    formula = partial(_at_a_face, name, flux_slack, normal_tolerance)
    return Pointwise(formula, module, [4, 3], shape)


def _project(module: ModuleType, u: Entries) -> Outcome:
    is_finite = sum(map(abs, u)) < math.inf
    return is_finite, module.pointwise_project(u)


def _at_a_state(name: str, flux_slack: float, module: ModuleType, u: Entries) -> Outcome:
    return _is_realizable(module, u, flux_slack), values_of(module, name, u)


def _at_a_face(
    name: str,
    flux_slack: float,
    normal_tolerance: float,
    module: ModuleType,
    u: Entries,
    normal: Entries,
) -> Outcome:
    is_unit, unit_normal = of_length_one(module, normal, normal_tolerance)
    return _is_realizable(module, u, flux_slack) & is_unit, values_of(module, name, u, unit_normal)


def _is_realizable(module: ModuleType, u: Entries, flux_slack: float) -> Number:
    """Whether a state is the vacuum, or is finite and has |F| ≤ E up to half the slack."""
    is_vacuum = sum(map(abs, u)) == 0
    energy = module.np.where(is_vacuum, 1.0, u[0])
    f_squared = _square([component / energy for component in u[1:]])
    return (energy > _LEAST_ENERGY) & (energy < math.inf) & (f_squared < 1 + flux_slack)


def _square(vector: Entries) -> Number:
    x, y, z = vector
    return x * x + y * y + z * z
