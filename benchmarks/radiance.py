"""The time and memory of the radiance. Each call is a solution's first, with its setup."""

import tracemalloc
from dataclasses import replace
from typing import Any

import numpy as np
from answers import EXAMPLES
from timing import best, measure, report, timed, whole

import kershaw


def first_call(solution: kershaw.Solution, z: Any, mu: Any) -> Any:
    return replace(solution).radiance(z, mu)


def report_large(what: str, solution: kershaw.Solution, z: Any, mu: Any) -> None:
    seconds = timed(first_call, solution, z, mu)
    tracemalloc.start()
    first_call(solution, z, mu)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    report(what, 1e3 * seconds, f"ms, and {peak:.3g} MB")


@measure
def radiance() -> None:
    cloud = kershaw.read_problem(EXAMPLES / "slab_reflectance.toml")
    solution, true = kershaw.solve(cloud, "HK4"), kershaw.solve(cloud, "HP31")
    random = np.random.default_rng(0)
    z, mu = random.uniform(*cloud.span, 10**6), random.uniform(-1, 1, 10**6)
    for what, points in {
        "100 depths by 100 directions": (z[:100, None], mu[:100]),
        "10,000 scattered pairs": (z[:10_000], mu[:10_000]),
    }.items():
        assert abs(solution.radiance(*points) / true.radiance(*points) - 1).max() < 1e-2
        timer = whole(first_call, solution, *points)
        report(f"radiance of the cloud layer, {what}", best(timer, turns=20)[0], "ms")
    report_large("radiance of the cloud layer, a million scattered pairs", solution, z, mu)

    for count in 100, 1000:
        edges = np.linspace(*cloud.span, count + 1)
        layers = [
            {"z": edges[n : n + 2], "sigma_s": 2, "scattering": {"henyey_greenstein": g}}
            for n, g in enumerate(random.uniform(0, 0.5, count))
        ]
        stack = kershaw.solve(cloud.replace(layers=layers), "HK4")
        report_large(f"radiance of {count:,} layers, 100 by 100", stack, z[:100, None], mu[:100])
