"""How far one result is from a better one of the same problem, in the sense of `accuracy`."""

from kershaw.solver.mesh.grid import TINY
from kershaw.solver.result.diagnostics import Result

# A figure below this fraction of what enters is held to that floor's absolute error.
FLOOR = 1e-3
LOSSES = ("escaped_left", "escaped_right", "absorbed")  # the fields of a ledger that are compared
DENSITY = "density"


def relative_errors(result: Result, reference: Result) -> dict[str, float]:
    """The errors of the `LOSSES` and of the `DENSITY`, by those names."""
    least = max(FLOOR * max(reference.rates.gains, reference.rates.losses), TINY)
    errors = {}
    for name in LOSSES:
        true = getattr(reference.rates, name)
        errors[name] = abs(getattr(result.rates, name) - true) / max(abs(true), least)
    return {**errors, DENSITY: density_error(result, reference)}


def density_error(result: Result, reference: Result) -> float:
    """The greatest difference of the densities on the reported cells, over the peak."""
    greatest = float(abs(result.density - reference.density).max())
    return greatest / float(abs(reference.density).max() or greatest or 1)


def in_words(name: str, result: Result) -> str:
    """What a message calls one of the figures of `relative_errors`."""
    if result.problem.steady and result.lit:
        words = ["reflectance", "transmittance", "absorbed fraction"]
    else:
        words = ["current out on the left", "current out on the right", "rate of absorption"]
    return dict(zip(LOSSES, words, strict=True)).get(name, name)
