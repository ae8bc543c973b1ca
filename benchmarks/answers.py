"""The time to an answer of a given accuracy: whole warm calls on one thread, each checked."""

import importlib.util
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import rivals
from timing import best, measure, ratio, report, whole

import kershaw

EXAMPLES = Path(__file__).parents[1] / "examples"
DISORTS = {"PythonicDISORT": rivals.pythonic_disort, "nanodisort": rivals.compiled_disort}


def solved(problem: kershaw.Problem, model: str | None, **options: Any) -> kershaw.Solution:
    with warnings.catch_warnings(action="ignore", category=kershaw.KershawWarning):
        return kershaw.solve(problem, model, threads=1, **options)


def density(problem: kershaw.Problem, model: str, **options: Any) -> Any:
    return solved(problem, model, **options).density


def shares(problem: kershaw.Problem, model: str, **options: Any) -> Any:
    s = kershaw.solve(problem, model, **options)
    return np.array([s.reflectance, s.transmittance])


def installed() -> dict[str, Callable[..., Any]]:
    found = {name: solve for name, solve in DISORTS.items() if importlib.util.find_spec(name)}
    for name in DISORTS.keys() - found.keys():
        print(f"{name} is skipped: it needs pip install '.[peer]'")
    return found


def quickest(calls: Iterable[partial[Any]]) -> tuple[str, Callable[[], float]]:
    """Of calls that are accurate enough: its model and options, and its timer."""
    timers = {(x.args[1], *x.keywords.items()): whole(x) for x in calls}
    model, *options = chosen = list(timers)[np.argmin(best(*timers.values(), turns=5))]
    return " ".join([model, *(f"{name}={value:g}" for name, value in options)]), timers[chosen]


@measure
def pulse() -> None:
    problem = kershaw.read_problem(EXAMPLES / "gaussian_pulse.toml")
    true, run = solved(problem, "K4", cells=1920, scheme_order=4), {"cells": 64, "scheme_order": 4}
    assert (
        abs(density(problem, "K4", **run) - true.density.reshape(64, -1).mean(axis=1)).max() < 1e-6
    )
    report(
        "Gaussian pulse, K4 to 1e-6", best(whole(density, problem, "K4", **run), turns=50)[0], "ms"
    )


@measure
def source_beam() -> None:
    """For each model and order, the fewest cells whose polynomials are within 1e-2 in L1."""
    problem = kershaw.read_problem("source-beam")
    true, other = (solved(problem, x, cells=600, scheme_order=3) for x in ("P199", "HP63"))
    assert abs(true.density - other.density).sum() * true.grid.dz < 1e-4

    def accurate(models: str) -> Iterable[partial[Any]]:
        for model, order in product(models.split(), (1, 2, 3, 4)):
            for cells in range(120, 1201, 120) if order == 1 else range(6, 97, 6):
                s = solved(problem, model, cells=cells, scheme_order=order)
                fine = s.record.space.density(s.profile.means(true.grid))
                if abs(fine - true.density).sum() * true.grid.dz < 1e-2:
                    yield partial(density, problem, model, cells=cells, scheme_order=order)
                    break

    ours, a = quickest(accurate("K12 HK3 HK4 HK5 HK6"))
    linear, b = quickest(accurate("P25 P27 P29 P31 P35 P39 HP13 HP15 HP17 HP19 HP21 HP23"))
    ratio(
        "source beam to 1e-2, realizable over linear", a, b, turns=100, unit=f"ms: {ours}; {linear}"
    )


def against_disort(
    what: str, problem: kershaw.Problem, error: float, layered: Any, *families: str
) -> None:
    true = shares(problem, "HP31", tolerance=1e-8)
    ours = []
    for family in families:
        calls = product(family.split(), (1e-2, 1e-3, 1e-4, 1e-5))
        tried = (partial(shares, problem, model, tolerance=tolerance) for model, tolerance in calls)
        ours.append(quickest(call for call in tried if abs(call() - true).max() < error))
    ours.append(("HK4", whole(shares, problem, "HK4")))
    ours = ours[: -1 if abs(shares(problem, "HK4") - true).max() >= error else None]
    for name, solve in installed().items():
        count = next(n for n in range(1, 1000) if abs(solve(*layered(n)) - true).max() < error)
        for label, timer in ours:
            rival, unit = whole(solve, *layered(count)), f"ms: {label}; {count} layer(s)"
            ratio(f"{what}, ours over {name}", timer, rival, turns=60, unit=unit)


@measure
def cloud() -> None:
    problem = kershaw.read_problem(EXAMPLES / "slab_reflectance.toml")
    layered = lambda n: (np.full(n, 4 / n), np.full(n, 0.99))  # noqa: E731
    against_disort("cloud layer to 1e-4", problem, 1e-4, layered, "HK2 HK3 HK4", "HP2 HP3 HP4")


@measure
def auto() -> None:
    problem = kershaw.read_problem(EXAMPLES / "slab_reflectance.toml")
    assert abs(shares(problem, "auto") / [0.61996, 0.30605] - 1).max() < 1e-3
    if "PythonicDISORT" in installed():
        rival = whole(rivals.pythonic_disort, np.array([4.0]), np.array([0.99]))
        ours = whole(shares, problem, "auto")
        ratio("cloud layer, auto over PythonicDISORT", ours, rival, turns=60, unit="ms")
    unnamed = kershaw.Problem(final_time="steady", layers=problem.layers, left=problem.left)
    timers = [whole(solved, unnamed, None, verify=verify) for verify in (None, False)]
    ratio("cloud layer, the default with its check over without", *timers, unit="ms")


@measure
def smooth_albedo() -> None:
    """The cloud layer with the albedo 0.99 − 0.03 z². Each of DISORT's layers has its mean."""
    layer = {"z": (0, 4), "sigma_a": "0.01 + 0.03*z^2", "sigma_s": "0.99 - 0.03*z^2"}
    problem = kershaw.read_problem(EXAMPLES / "slab_reflectance.toml").replace(
        layers={**layer, "scattering": {"henyey_greenstein": 0.5}}
    )
    layered = lambda n: (np.full(n, 4 / n), 0.99 - np.diff(np.linspace(0, 4, n + 1) ** 3) * n / 400)  # noqa: E731
    against_disort(
        "smooth albedo to 1e-5", problem, 1e-5, layered, "HK4 HK5 HK6", "HP4 HP5 HP6 HP7"
    )


@measure
def layers() -> None:
    cloud, found = kershaw.read_problem(EXAMPLES / "slab_reflectance.toml"), []
    for count in 100, 1000:
        albedos = np.random.default_rng(0).uniform(0.5, 1, count)
        each = [
            {"z": (n / 10, (n + 1) / 10), "sigma_a": 1 - x, "sigma_s": x}
            for n, x in enumerate(albedos)
        ]
        problem = cloud.replace(layers=each)
        assert abs(shares(problem, "HK4") - shares(problem, "HP7")).max() < 1e-3
        tracemalloc.start()
        shares(problem, "HK4")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        found.append((best(whole(shares, problem, "HK4"), turns=3)[0], peak))
    for (few, many), what, unit in zip(
        np.transpose(found), ("time", "memory"), ("ms", "MB"), strict=True
    ):
        report(
            f"HK4 on 1,000 layers over 100, {what}", many / few, f"{many:.3g} and {few:.3g} {unit}"
        )


@measure
def trivial() -> None:
    problem = kershaw.Problem(
        final_time=0.01, layer={"z": (0, 1), "sigma_s": 1}, initial=1, cells=10
    )
    assert 1.9 < solved(problem, "K4").mass < 2
    report("one step on ten cells", best(whole(kershaw.solve, problem, "K4"), turns=200)[0], "ms")
