"""The full sets of random problems, of which the tests run a share.

`python benchmarks/robustness.py [steady] [verified] [timed]` prints each failure and a count.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import kershaw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import stays_realizable_and_keeps_its_mass, steady_slab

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


if __name__ == "__main__":
    warnings.simplefilter("ignore", kershaw.KershawWarning)
    for passes, count in (steady, 500), (verified, 500), (timed, 600):
        if passes.__name__ in sys.argv[1:] or not sys.argv[1:]:
            failed = [seed for seed in range(count) if not passes(seed)]
            print(f"{passes.__name__}: {count - len(failed)} of {count} pass", *failed, flush=True)
