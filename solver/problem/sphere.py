"""What sets a sphere's statement apart from a slab's: the name r for z, and what it cannot have.

The solver calls the radius z. A user may write r, and reads r in messages and in stored problems.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kershaw.errors import ProblemError, RunError
from kershaw.solver.problem.boundaries import Beam, Boundary
from kershaw.solver.problem.formula import RADIUS, key
from kershaw.solver.problem.schema import Part, Stored

# Particles are densities times volumes. Their number must leave room for sums, and for times.
_COUNTABLE = 1e-270, 1e270
# The letter z on its own, or else quoted text, which is the user's and stays as it is.
_DEPTH_OR_QUOTE = re.compile(r"""(?<![\w./-])(?:z(?![\w/-]|\.\w)|'[^']*')""")


def in_radii(message: str) -> str:
    """A message with r in place of z."""
    return _DEPTH_OR_QUOTE.sub(lambda found: RADIUS if found[0] == "z" else found[0], message)


@contextmanager
def errors_in_radii(spherical: bool) -> Iterator[None]:
    """Let an error of the problem or of its run say r for z, if it is about a sphere."""
    try:
        yield
    except (ProblemError, RunError) as error:
        if spherical:
            error.args = (in_radii(str(error)),)
        raise


def stored_in_radii(stored: Stored) -> Stored:
    """Plain data with r in place of every key z."""
    if isinstance(stored, dict):
        return {RADIUS if k == "z" else k: stored_in_radii(value) for k, value in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(map(stored_in_radii, stored))
    return stored


class Placed(Part):
    """A table with the key z, which may be written as r."""

    def __init__(self, /, **given: object) -> None:
        words = [word for word in given if key(word) in ("z", RADIUS)]
        is_radial = RADIUS in map(key, words)
        if is_radial and len(words) > 1:
            raise ProblemError("give the position once: as 'r' in a sphere, or as 'z' in a slab")
        renamed = {"z" if key(word) == RADIUS else word: given[word] for word in given}
        with errors_in_radii(is_radial):
            super().__init__(**renamed)
        vars(self)["_is_radial"] = is_radial  # which is neither compared nor stored

    @property
    def r(self) -> Any:
        """The same as ``z``, under its name in a sphere.

        Examples
        --------
        >>> kershaw.Layer(r=(0, 1)).r
        (0.0, 1.0)
        """
        return vars(self)["z"]


def refuse_radius(place: str, part: Part) -> None:
    """Refuse r in a part of a slab, since its author most likely means a sphere."""
    places = [f"{place}: {name}" for name, field in part.fields().items() if field.names_radius]
    if vars(part).get("_is_radial"):
        places.insert(0, place)
    if places:
        raise ProblemError(
            f"{places[0]}: r is the radius of a sphere, but this problem is a slab. Add geometry = "
            '"sphere" (in a file, at the top), or write z for a slab'
        )


def require_countable(place: str, value: float, radius: float) -> None:
    """Refuse a ψ or a source whose particles in a ball of this radius cannot be counted."""
    least, most = _COUNTABLE
    particles = value * radius**3
    if (particles > most and radius > 1) or (value and particles < least and radius < 1):
        raise ProblemError(
            f"{place}: a value of {value:.3g} within r = {radius:.3g} gives a number of particles "
            f"that is not between {least:g} and {most:g}: choose other units"
        )


def require_surface(place: str, condition: Boundary) -> None:
    """Refuse a condition that the surface of a sphere cannot have."""
    if condition.wraps:
        raise ProblemError(f"{place}: type: a sphere cannot be periodic")
    if isinstance(condition, Beam):
        raise ProblemError(
            f'{place}: type: a sphere cannot have a beam. Use an "inflow" whose psi is narrow in mu'
        )
