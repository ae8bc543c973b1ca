"""The full sets of random problems, of which the tests run a share.

`python benchmarks/robustness.py [SET ...]` prints each failure and a count. The sets are the
functions in `SETS`.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import kershaw
from kershaw.runs.running import Watch, run
from kershaw.solver.planning.setup import Start

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import (
    error_of_curves,
    pulsed_slab,
    stays_realizable_and_keeps_its_mass,
    steady_slab,
    sunlit_stack,
)

from adding_doubling import error_of, reflectance_and_transmittance

MODELS = "HK2", "HK4", "HK8"


def steady(seed: int) -> bool:
    runs = [kershaw.solve(steady_slab(seed), model) for model in MODELS]
    return all(s.mass_balance < 1e-9 and s.density.min() >= 0 for s in runs)


def verified(seed: int) -> bool:
    """Within 20 % of the error against HP47, or both below 2e-5, or it says that it is in doubt."""
    s = kershaw.solve(steady_slab(seed), MODELS[seed % 3])
    v, true = s.verify(), kershaw.solve(s.problem, "HP47")
    density = abs(s.density - true.density).max() / (true.density.max() or 1)
    errors = np.array(
        [s.reflectance - true.reflectance, s.transmittance - true.transmittance, density]
    )
    found = np.array([v.reflectance, v.transmittance, v.density])
    small = np.maximum(abs(errors), abs(found)) < 2e-5
    return not v.converged or bool((small | (abs(found - errors) <= 0.2 * abs(errors))).all())


def timed(seed: int) -> bool:
    return stays_realizable_and_keeps_its_mass(seed)


def answered(seed: int) -> bool:
    """One of HK1 to HK16 gives an answer that balances, on cells that meet the tolerance."""
    s = kershaw.solve(sunlit_stack(seed), f"HK{1 + seed % 16}")
    return s.mass_balance < 1e-9 and not s.warnings


@cache
def _error_and_warnings(seed: int, model: str | None, accuracy: float) -> tuple[float, str]:
    s = kershaw.solve(sunlit_stack(seed), model, accuracy=accuracy)
    return error_of(s, _true_fractions(seed)), " ".join(s.warnings)


@cache
def _true_fractions(seed: int) -> tuple[float, float]:
    # With fewer directions, a low sun on a peaked kernel lacks the fifth digit.
    return reflectance_and_transmittance(sunlit_stack(seed), directions=256, thinnest=1e-4)


def auto(seed: int) -> bool:
    """At 1e-3 and at 1e-5, it is within twice its accuracy, or has warned of its currents."""
    found = {accuracy: _error_and_warnings(seed, "auto", accuracy) for accuracy in (1e-3, 1e-5)}
    return all(error <= 2 * x or "no model met" in text for x, (error, text) in found.items())


def quiet_auto(seed: int) -> bool:
    """At 1e-3, it does not warn of its currents. A few in a hundred may."""
    return "no model met" not in _error_and_warnings(seed, "auto", 1e-3)[1]


def default(seed: int) -> bool:
    """It is within 2 %, or has warned."""
    error, text = _error_and_warnings(seed, None, 1e-3)
    return error <= 0.02 or bool(text)


@cache
def _pulsed(seed: int) -> kershaw.Solution:
    return kershaw.solve(pulsed_slab(seed), ("HK2", "HK4", "HP3")[seed % 3])


def pulsed(seed: int) -> bool:
    """The solver's own cells and steps are within three times the accuracy, or it has warned."""
    s = _pulsed(seed)
    if s.warnings:
        return True
    plan = s.settings.plan
    halved_steps = plan.step_tolerance / 2**3
    finer = s.settings.planned(refinement=2 * plan.refinement, step_tolerance=halved_steps)
    closure, watch = kershaw.closure(s.model), Watch(warn=False)
    return error_of_curves(s, run(type(s), s.problem, closure, finer, Start(), watch)) <= 3e-3


def quiet_pulsed(seed: int) -> bool:
    """It does not warn of them. One in ten may."""
    return not _pulsed(seed).warnings


SETS = {
    steady: 500,
    verified: 500,
    timed: 600,
    answered: 1000,
    auto: 200,
    quiet_auto: 200,
    default: 200,
    pulsed: 50,
    quiet_pulsed: 50,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", kershaw.KershawWarning)
    for passes, count in SETS.items():
        if passes.__name__ in sys.argv[1:] or not sys.argv[1:]:
            failed = [seed for seed in range(count) if not passes(seed)]
            print(f"{passes.__name__}: {count - len(failed)} of {count} pass", *failed, flush=True)
