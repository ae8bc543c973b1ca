"""Whether the model "auto" meets its accuracy or says that it does not, on random problems.

The references are those of adding and doubling, which share no code with the solver. The error is
the greatest of the escaping currents and, if steady, of the absorbed fraction. Each is relative to
itself, down to a floor of 1e-3 of the greatest current through a wall.

`python benchmarks/promises.py --layers 12 --pulses 2 --verbose` runs the first cases of each group.
"""

import argparse
import math
import os
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from answers import solved
from timing import measure, report

import kershaw
from adding_doubling import (
    GaussianPulse,
    error_in_time,
    error_of,
    escaping_currents,
    reflectance_and_transmittance,
    relative_error,
)

LAYER_COUNT = 300
PULSE_COUNT = 30
LAYER_ACCURACIES = 1e-2, 1e-3, 1e-4
PULSE_ACCURACIES = 1e-2, 1e-3
LAYER_DIRECTIONS = 128  # on each half of μ: more change the reference by under 1e-6
# A pulse's reference takes ever more directions, until it changes by less than SETTLED times the
# accuracy. Thin slabs need most, as each direction crosses them at a time of its own.
PULSE_DIRECTIONS = 16, 24, 36, 54, 80, 120
SETTLED = 0.1
# The optical depth that doubling starts from. From 1e-6, rounding would make a white layer of depth
# 1,000 absorb 3e-4 of the floor. From 1e-4, rounding and truncation each leave about 1e-6.
LAYER_THINNEST = 1e-4
NEAR_MISS = 1.5  # times the accuracy: the solver only estimates its error, so this much is allowed


class Case(NamedTuple):
    """A problem, the accuracy to ask for, and the function that gives a solution's error."""

    problem: kershaw.Problem
    accuracy: float
    true_error: Callable[[kershaw.Solution], float]
    doubt: str = ""  # why the reference may be too rough for this accuracy


class Outcome(NamedTuple):
    """What "auto" said of one problem, and its true error."""

    model: str
    accuracy: float
    error: float
    estimated_error: float
    warnings: tuple[str, ...]
    seconds: float

    @property
    def warned_of_currents(self) -> bool:
        """Whether it warned, and either named the accuracy or has no estimate within it.

        A warning of the density alone does not tell a user to doubt the currents.
        """
        names_the_accuracy = any("accuracy of" in text for text in self.warnings)
        claims_the_accuracy = self.estimated_error <= self.accuracy
        return bool(self.warnings) and (names_the_accuracy or not claims_the_accuracy)

    @property
    def error_over_accuracy(self) -> float:
        """It is above 1 for a miss, and infinite for an answer that is not a number."""
        return math.inf if math.isnan(self.error) else self.error / self.accuracy

    def __str__(self) -> str:
        warned = "currents" if self.warned_of_currents else "other" if self.warnings else "none"
        return (
            f"{self.model:<4} accuracy {self.accuracy:.0e}, error {self.error:.1e}, "
            f"estimated {self.estimated_error:.1e}, {self.seconds:.3g} s, warning: {warned}"
        )


def log_uniform(rng: np.random.Generator, least: float, greatest: float) -> float:
    """A random number whose logarithm is uniform."""
    return least * (greatest / least) ** rng.random()


def random_layer(rng: np.random.Generator, z: tuple[float, float], depth: float) -> kershaw.Layer:
    """A uniform layer of this optical depth, from black to white, with g from 0 to 0.95."""
    nearly_white = 1 - log_uniform(rng, 1e-5, 0.1)
    albedo = float(rng.choice([rng.random(), nearly_white, 1], p=[0.4, 0.4, 0.2]))
    sigma_t = depth / (z[1] - z[0])
    kernel = {"henyey_greenstein": rng.uniform(0, 0.95)}
    return kershaw.Layer(
        z=z, sigma_a=sigma_t * (1 - albedo), sigma_s=sigma_t * albedo, scattering=kernel
    )


def random_beam(rng: np.random.Generator, least_mu: float) -> dict[str, object]:
    """A beam that is normal to the slab in one case of four, and else oblique."""
    is_normal = rng.random() < 1 / 4
    return {"type": "beam", "mu": 1.0 if is_normal else rng.uniform(least_mu, 1)}


def sunlit_layer(seed: int) -> kershaw.Problem:
    """One layer of optical depth 0.002 to 1,000, under a sun from overhead down to μ = 0.05."""
    rng = np.random.default_rng([seed, 3])
    layer = random_layer(rng, (0.0, 1.0), depth=log_uniform(rng, 0.002, 1000))
    sun = random_beam(rng, least_mu=0.05)
    return kershaw.Problem(final_time="steady", layers=[layer], left=sun)


def smooth_pulse(seed: int) -> tuple[kershaw.Problem, GaussianPulse]:
    """A problem and its beam's pulse, on one or two layers of optical depth 0.05 to 500 each.

    The slab has width 1, so times count crossings at the speed of light.
    """
    rng = np.random.default_rng([seed, 4])
    interfaces = [rng.uniform(0.1, 0.9)] if rng.random() < 1 / 2 else []
    edges = [0.0, *interfaces, 1.0]
    layers = [random_layer(rng, z, depth=log_uniform(rng, 0.05, 500)) for z in pairwise(edges)]
    width = log_uniform(rng, 0.1, 2)
    # Four widths from its centre a pulse is 1e-7 of its peak, so it starts without a jump.
    pulse = GaussianPulse(centre=width * rng.uniform(4, 6), width=width)
    beam = {**random_beam(rng, least_mu=0.3), "current": pulse.formula}
    final_time = width * rng.uniform(20, 60)  # the reference's cost grows with this ratio
    return kershaw.Problem(final_time=final_time, layers=layers, left=beam), pulse


def layer_case(seed: int) -> Case:
    """A steady sunlit layer with its reference. Seeds take the accuracies in turn."""
    accuracy = LAYER_ACCURACIES[seed % len(LAYER_ACCURACIES)]
    problem = sunlit_layer(seed)
    true = reflectance_and_transmittance(problem, LAYER_DIRECTIONS, thinnest=LAYER_THINNEST)
    return Case(problem, accuracy, partial(error_of, true=true))


def pulse_case(seed: int) -> Case:
    """A smooth pulse on a slab with its reference. Seeds take the accuracies in turn."""
    accuracy = PULSE_ACCURACIES[seed % len(PULSE_ACCURACIES)]
    problem, pulse = smooth_pulse(seed)
    _, coarser = escaping_currents(problem, pulse, directions=PULSE_DIRECTIONS[0])
    for directions in PULSE_DIRECTIONS[1:]:
        times, true = escaping_currents(problem, pulse, directions=directions)
        case = Case(problem, accuracy, partial(error_in_time, times=times, true=true))
        change = relative_error(coarser, true)
        if change < SETTLED * accuracy:
            return case
        coarser = true
    return case._replace(doubt=f"its last change was {change / accuracy:.2g} times the accuracy")


def outcome_of(case: Case) -> Outcome:
    """Solve a case with "auto" on one thread, and take the processor time of that call alone."""
    began = time.process_time()
    solution = solved(case.problem, "auto", accuracy=case.accuracy)
    seconds = time.process_time() - began
    return Outcome(
        model=solution.model,
        accuracy=case.accuracy,
        error=case.true_error(solution),
        estimated_error=solution.estimated_error,
        warnings=tuple(solution.warnings),
        seconds=seconds,
    )


def run_group(group: str, case_of: Callable[[int], Case], count: int, verbose: bool) -> None:
    """Solve the cases of the first `count` seeds, and report."""
    if count <= 0:
        return
    outcomes = []
    for seed in range(count):
        case = case_of(seed)
        label = f"{group}, seed {seed:>3}"
        if case.doubt:
            print(f"{label}: the reference has not settled: {case.doubt}")
        try:
            if seed == 0:
                outcome_of(case)  # loads the compiled kernels, which is not to be timed
            outcome = outcome_of(case)
        except kershaw.KershawError as error:
            print(f"{label}: no answer: {error}")
            continue
        outcomes.append(outcome)
        if verbose:
            print(f"{label}: {outcome}", file=sys.stderr)
    report(f"{group}: cases", count, f"{count - len(outcomes)} raised an error")
    if outcomes:
        summarize(group, outcomes)


def summarize(group: str, outcomes: list[Outcome]) -> None:
    """Print how often the promise was kept, how true the warnings were, and the times."""
    warned = [x for x in outcomes if x.warnings]
    alarms = [x for x in outcomes if x.warned_of_currents]
    report(f"{group}: warned", len(warned), f"{len(alarms)} of the currents")

    silent = [x.error_over_accuracy for x in outcomes if not x.warned_of_currents]
    broken = sum(ratio > NEAR_MISS for ratio in silent)
    report(f"{group}: silently beyond {NEAR_MISS} times the accuracy", broken, f"of {len(silent)}")
    report(f"{group}: worst silent error over accuracy", max(silent, default=math.nan), "")

    misses = [x for x in alarms if x.error_over_accuracy > 1]
    report(f"{group}: warned and truly missed", len(misses), range_of_estimates(misses))
    report(f"{group}: false alarms", len(alarms) - len(misses), "warned, but within the accuracy")

    seconds = [x.seconds for x in outcomes]
    report(f"{group}: median seconds", statistics.median(seconds), f"greatest {max(seconds):.3g}")


def range_of_estimates(misses: list[Outcome]) -> str:
    """The range of the estimated over the true error, in words."""
    ratios = [x.estimated_error / x.error for x in misses]
    known = [ratio for ratio in ratios if not math.isnan(ratio)]
    parts = []
    if known:
        parts.append(f"estimated over true error {min(known):.3g} to {max(known):.3g}")
    if len(known) < len(ratios):
        parts.append(f"{len(ratios) - len(known)} without an estimate")
    return ", ".join(parts)


def run_groups(layers: int, pulses: int, verbose: bool) -> None:
    """Run so many steady layers and so many pulses."""
    run_group("sunlit layers", layer_case, layers, verbose)
    run_group("pulses", pulse_case, pulses, verbose)


@measure
def promises() -> None:
    """The pulses take most of an hour, so only this file's own command runs them."""
    run_group("sunlit layers", layer_case, LAYER_COUNT, verbose=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--layers", type=int, default=LAYER_COUNT, help="how many steady layers")
    parser.add_argument("--pulses", type=int, default=PULSE_COUNT, help="how many pulses")
    parser.add_argument("--verbose", action="store_true", help="print each case to stderr")
    run_groups(**vars(parser.parse_args()))
