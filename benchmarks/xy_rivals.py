"""K_N against F_N and discrete ordinates in x–y: error against unknowns and against time.

`python benchmarks/xy_rivals.py PLOT.png` also draws the figure of docs/xy.md.
"""

import ctypes
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import rivals
import xy
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from timing import measure, report

import kershaw
from kershaw.solver.moments.basis import Array
from kershaw.solver.xy.definition import GHOSTS
from kershaw.solver.xy.march import March2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import Setup2D

Levels = int | Literal["flat"]

# By symmetry a quarter is enough. It has the built-in problem's cells, and ends beyond the front.
MIRRORS = dict.fromkeys(["left", "right", "bottom", "top"], "reflective")
LINE_SOURCE = kershaw.read_problem("line-source").replace(
    x=(0, 1.28), y=(0, 1.28), cells=64, **MIRRORS
)
_LAMP = "exp(-((x - {})^2 + (y - {})^2)/(2*0.025^2))"
LAMPS = kershaw.Problem2D(
    x=(0, 1),
    y=(0, 1),
    final_time=1,
    cells=96,
    regions=[
        {"source": " + ".join(_LAMP.format(*at) for at in [(0.2, 0.3), (0.3, 0.8), (0.8, 0.45)])},
        {"x": (42 / 96, 54 / 96), "y": (42 / 96, 54 / 96), "sigma_a": 50},
    ],
)
KERSHAW, PLAIN, FILTERED, ORDINATES = "$K_N$", "$F_N$", "$F_N$, best filter", "ordinates"


class Run(NamedTuple):
    family: str
    name: str
    unknowns: int  # in each cell
    seconds: float  # on one thread
    density: Array


def closed(problem: kershaw.Problem2D, model: str, levels: Levels, filter: float = 0) -> Run:
    setup = Setup2D(problem, kershaw.closure_2d(model), Settings2D.of(problem))
    March2D(setup).compile()
    began = time.thread_time()
    with warnings.catch_warnings(action="ignore", category=kershaw.KershawWarning):
        options = {"filter": filter} if filter else {}
        run = kershaw.solve(problem, model, levels=levels, threads=1, **options)
    seconds = time.thread_time() - began
    assert run.mass_balance < 1e-10
    family = KERSHAW if model[0] == "K" else FILTERED if filter else PLAIN
    name = f"{model}, levels {levels}" + f", filter {filter:g}" * bool(filter)
    return Run(family, name, run.state.moments[0, 0].size, seconds, run.density)


def ordinates(problem: kershaw.Problem2D, azimuths: int, levels: Levels) -> Run:
    """Equally spaced azimuths, a multiple of four, on each of the solver's polar levels."""
    setup = Setup2D(problem, kershaw.closure_2d("K1"), Settings2D.of(problem, levels=levels))
    medium, clock = setup.medium, March2D(setup).first_state().clock
    level, azimuth = np.divmod(np.arange(len(setup.levels) * azimuths), azimuths)
    velocity = setup.levels.speeds[level] * np.exp(2j * np.pi * (azimuth + 0.5) / azimuths)
    images = (level * azimuths + (turn - 1 - azimuth) % azimuths for turn in (azimuths // 2, 0))
    weights = setup.levels.weights[level] / azimuths
    directions = np.column_stack([velocity.real, velocity.imag, weights, *images])

    sigma_s = medium.sigma_s.sum(axis=0)
    data = medium.sigma_a + sigma_s, sigma_s, 2 * medium.source.mean(0, 1), 2 * medium.initial
    padded = [np.ascontiguousarray(np.pad(values, GHOSTS)) for values in data]
    counts = len(sigma_s), clock.last, len(directions), int(problem.left.specular)
    advance = rivals.c_library("ordinates", loops=0).advance
    began = time.thread_time()
    advance(
        *map(ctypes.c_long, counts),
        *map(ctypes.c_double, (clock.dt, setup.grid.widths[0])),
        *(array.ctypes for array in (directions, *padded)),
    )
    seconds, density = time.thread_time() - began, padded[-1][GHOSTS:-GHOSTS, GHOSTS:-GHOSTS]
    return Run(ORDINATES, f"{azimuths} azimuths, levels {levels}", len(weights), seconds, density)


def linear(
    problem: kershaw.Problem2D, true: Array, model: str, levels: Levels, filters: tuple[float, ...]
) -> Iterator[Run]:
    """The plain closure, and that with the best of some filters."""
    yield closed(problem, model, levels)
    filtered = (closed(problem, model, levels, strength) for strength in filters)
    yield min(filtered, key=lambda run: xy.l1_error(run.density, true))


def on_the_line_source(true: Array) -> Iterator[Run]:
    for order, levels in (1, 8), (1, 16), (4, 12), (4, 16), (8, 16):
        yield closed(LINE_SOURCE, f"K{order}", levels)
    for order, levels in (4, 8), (6, 12), (8, 16):
        yield from linear(LINE_SOURCE, true, f"F{order}", levels, (10, 20, 40, 80))
    for azimuths, levels in (16, 3), (36, 4), (48, 6), (48, 12), (64, 16):
        yield ordinates(LINE_SOURCE, azimuths, levels)


def on_the_lamps(true: Array) -> Iterator[Run]:
    for order in 1, 2, 4, 8:
        yield closed(LAMPS, f"K{order}", "flat")
    for order in 2, 4, 8, 16:
        yield from linear(LAMPS, true, f"F{order}", "flat", (20, 40, 80, 160))
    for azimuths in 8, 16, 32, 48, 64:
        yield ordinates(LAMPS, azimuths, "flat")


def compare(path: str | None = None) -> None:
    """Print the errors, and draw them if there is a path."""
    grid = Setup2D(LINE_SOURCE, kershaw.closure_2d("K1"), Settings2D.of(LINE_SOURCE)).grid
    problems = {
        "line source": (on_the_line_source, xy.line_source_means(grid.x, grid.y)),
        "lamps": (on_the_lamps, ordinates(LAMPS, 256, "flat").density),
    }
    points: dict[str, dict[str, list[tuple[float, float, float]]]] = {}
    for title, (runs, true) in problems.items():
        for run in runs(true):
            error, least = xy.l1_error(run.density, true), run.density.min() / true.max()
            detail = f"{run.unknowns} unknowns, {run.seconds:.2g} s, least {least:.1g} of the peak"
            report(f"{title}, {run.name}, L1 error", error, detail)
            line = points.setdefault(title, {}).setdefault(run.family, [])
            line.append((run.unknowns, run.seconds, error))
    if path:
        draw(points, path)


def draw(points: dict[str, dict[str, list[tuple[float, float, float]]]], path: str) -> None:
    """A row for each problem, with each family's unknowns, seconds and errors."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    rows = figure.subplots(len(points), 2, sharey="row")
    for (left, right), (title, families) in zip(rows, points.items(), strict=True):
        for family, marker in zip(families, "osD^", strict=True):
            unknowns, seconds, errors = zip(*families[family], strict=True)
            left.loglog(unknowns, errors, marker=marker, label=family)
            right.loglog(seconds, errors, marker=marker)
        left.set(title=title, xlabel="unknowns in a cell", ylabel="relative $L^1$ error")
        right.set(title=title, xlabel="seconds on one thread")
        for axis in left.xaxis, left.yaxis, right.xaxis:
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_locator=NullLocator())
            axis.set_major_formatter("{x:g}")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=110)


@measure
def xy_rivals() -> None:
    compare()


if __name__ == "__main__":
    compare(*sys.argv[1:2])
