"""The normals of faces, as users give them in two or three dimensions."""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import MomentError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.states import entry, first_index, precision
from kershaw.solver.pointwise.evaluation import Entries, Numbers, Outcome

# By how much a normal's length may differ from one: some units in the last place of its type, or
# what is left if it was typed with eight digits.
_NORMAL_ULPS = 4
_NORMAL_TOLERANCE = 2e-8
_IN_WORDS = {2: "two", 3: "three"}


def as_normals(normal: ArrayLike, states: Numbers, dimensions: int) -> Numbers:
    """The user's normals [..., dimensions] in their own precision, of checked type and shape."""
    try:
        normals = np.asarray(normal).astype(precision(normal), casting="same_kind", copy=False)
        np.broadcast_shapes(states.shape[:-1], normals.shape[:-1])
        valid = normals.shape[-1:] == (dimensions,)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise MomentError(
            f"normal must have {_IN_WORDS[dimensions]} real entries on its last axis, "
            f"and broadcast against states of shape {states.shape}"
        )
    return normals


def normal_tolerance(normal: ArrayLike) -> float:
    """By how much a normal's length may differ from one."""
    return max(_NORMAL_ULPS * float(np.finfo(precision(normal)).eps), _NORMAL_TOLERANCE)


def unit_normals(normal: ArrayLike) -> Array:
    """The user's normals [..., dimensions], checked for their length and freed of its rounding."""
    normals = np.asarray(normal, dtype=float)
    length = np.asarray(np.hypot.reduce(normals, axis=-1))
    is_unit = abs(length - 1) <= normal_tolerance(normal)
    if not is_unit.all():
        index = first_index(~is_unit)
        raise MomentError(
            f"{entry(index, 'normal')} = {normals[index].tolist()} is not a unit vector: "
            f"its length is {length[index]:.9g}"
        )
    return np.asarray(normals / length[..., None])


def of_length_one(module: ModuleType, normal: Entries, tolerance: float) -> Outcome:
    """For a pointwise formula: whether a normal is well within the tolerance, and its direction."""
    first, *others = (component * component for component in normal)
    length = module.np.sqrt(sum(others, first))
    return abs(length - 1) < tolerance / 2, [component / length for component in normal]
