"""The solver in x–y: the cost of its kernel, how that scales, and its errors on four benchmarks."""

import ctypes
import os
import platform
import re
import subprocess
import sys
import tempfile
import warnings
from contextlib import closing

import numpy as np
import rivals
from timing import Timer, measure, ratio, report, timed

import kershaw
from kershaw.solver.moments.basis import Array
from kershaw.solver.xy.march import March2D
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.stepper import Stepper2D

STEPS = 16  # in one timing, which is one batch of a run
CELLS, MANY = 140, 443  # along each side; the second grid has ten times the cells
# The lattice with particles everywhere, so that no cell is a vacuum that a branch could skip.
FILLED = kershaw.read_problem("lattice").replace(initial="exp(-(x - 3.5)^2 - (y - 3.5)^2)")


class Batch:
    """A timer of whole steps with three levels, in nanoseconds for one cell and step."""

    def __init__(
        self, cells: int, model: str = "K4", threads: int = 1, problem: kershaw.Problem2D = FILLED
    ) -> None:
        settings = Settings2D.of(problem, cells)
        self.setup = Setup2D(problem, kershaw.closure_2d(model), settings, threads)
        self.first = self.last = March2D(self.setup).first_state()

    def __call__(self) -> float:
        def advance() -> None:
            self.last = stepper.advanced(self.first, STEPS)

        with closing(Stepper2D(self.setup, self.first.clock.dt)) as stepper:
            seconds = timed(advance)
        totals, mass = self.last.totals, self.last.density.sum() * self.setup.grid.area
        assert abs((mass + totals.losses) / (self.first.initial_mass + totals.gains) - 1) < 1e-10
        return self.per_cell_and_step(seconds)

    def per_cell_and_step(self, seconds: float) -> float:
        return 1e9 * seconds / (STEPS * self.first.fluence.size)


def in_scalar_c(batch: Batch) -> Timer:
    """A timer of the same steps in xy.c. Each call checks them against the batch's last ones."""
    library = rivals.c_library("xy", loops=0, flags="-fno-tree-vectorize")
    scheme, dt = batch.setup.scheme, batch.first.clock.dt
    emission = 2 * batch.setup.medium.source.mean(0, dt)
    thinness = scheme.thinness(0)[:-1], scheme.thinness(1)[:, :-1]
    data = [scheme.sigma_a, scheme.sigma_s.sum(axis=0), emission, scheme.implicitness(dt)]
    arrays = (
        scheme.widths,
        scheme.levels.speeds,
        scheme.levels.weights,
        np.dstack([*data, *thinness]),
    )
    arguments = [*map(ctypes.c_long, (*scheme.cells, STEPS)), ctypes.c_double(dt)]
    arguments += [np.ascontiguousarray(array).ctypes for array in arrays]

    def timer() -> float:
        moments = batch.first.moments.copy()
        seconds = timed(library.advance, *arguments, moments.ctypes)
        assert abs(moments - batch.last.moments).max() < 1e-10 * moments.max()
        return batch.per_cell_and_step(seconds)

    return timer


@measure
def xy_kernel() -> None:
    periodic = FILLED.replace(**dict.fromkeys(["left", "right", "bottom", "top"], "periodic"))
    ours = Batch(CELLS, problem=periodic)
    ours()
    ratio("x-y, K4 in scalar C over ours", in_scalar_c(ours), ours, turns=5)
    ratio("x-y, K4 over F4", Batch(CELLS), Batch(CELLS, "F4"), turns=5)
    ratio("x-y, K8 over K4", Batch(CELLS, "K8"), Batch(CELLS), turns=3)


@measure
def xy_threads() -> None:
    for cells, turns in (CELLS, 9), (MANY, 4):
        one, two = (Batch(cells, threads=threads) for threads in (1, 2))
        ratio(f"x-y, K4 on {cells} x {cells} cells, one thread over two", one, two, turns=turns)
        assert np.array_equal(one.last.moments, two.last.moments)


@measure
def xy_scaling() -> None:
    many, few = Batch(MANY), Batch(CELLS)
    steps = (lambda: many() * MANY**2 / 1e6, lambda: few() * CELLS**2 / 1e6)
    ratio("x-y, a step of K4 on ten times the cells", *steps, turns=4, unit="ms")


# Two batches of steps, after a small run that loads the kernels.
_MEMORY = """
import kershaw, tracemalloc
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
problem = kershaw.read_problem("lattice").replace(final_time=0.028)
kershaw.solve(problem, "K4", cells=70).summary()
before = peak()
tracemalloc.start()
run = kershaw.solve(problem, "K4", cells=980)
run.summary()
print(tracemalloc.get_traced_memory()[1], peak() - before, run.state.moments.nbytes)
"""


@measure
def xy_memory() -> None:
    if sys.platform == "linux":
        March2D(Batch(CELLS).setup).compile()  # the compiler's own peak must not count
        arrays, grown, state = map(
            int, subprocess.check_output([sys.executable, "-c", _MEMORY]).split()
        )
        what = "x-y, K4 on 980 x 980 cells, peak copies of the state"
        report(what, arrays / state, f"{arrays / 1e6:.0f} MB")
        report("the same with what the allocator keeps", grown / state, f"{grown / 1e6:.0f} MB")


_ASSEMBLY = """
import kershaw
from kershaw.solver.xy import closing, kernel
sweep, callbacks = kernel.compiled()[0], closing.compiled(kershaw.closure_2d("K4"))
print(*sweep.inspect_asm().values(), *(each._library.get_asm_str() for each in callbacks[:2]))
"""


@measure
def xy_vectors() -> None:
    if platform.machine() != "x86_64":
        return
    with tempfile.TemporaryDirectory() as cache:  # Numba shows no code that it has only loaded
        variables = {**os.environ, "NUMBA_CACHE_DIR": cache}
        code = subprocess.check_output([sys.executable, "-c", _ASSEMBLY], env=variables, text=True)
    kinds = re.findall(r"\tv?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])d\t", code)
    what = "x-y, K4's kernel, % of arithmetic instructions on vectors"
    report(what, 100 * kinds.count("p") / len(kinds), f"{kinds.count('s')} of {len(kinds)} are not")


# The problem IAEA-EIR-2, as M. W. Hackemack's code POLYFEM states it.
EIR_2 = kershaw.Problem2D(
    x=(0, 96),
    y=(0, 86),
    final_time="steady",
    regions=[
        {"name": "5", "sigma_a": 0.01, "sigma_s": 0.89},
        {
            "name": "1",
            "x": (18, 48),
            "y": (18, 43),
            "sigma_a": 0.07,
            "sigma_s": 0.53,
            "source": 0.5,
        },
        {"name": "2", "x": (48, 78), "y": (18, 43), "sigma_a": 0.28, "sigma_s": 0.20},
        {
            "name": "3",
            "x": (48, 78),
            "y": (43, 68),
            "sigma_a": 0.04,
            "sigma_s": 0.66,
            "source": 0.5,
        },
        {"name": "4", "x": (18, 48), "y": (43, 68), "sigma_a": 0.15, "sigma_s": 0.50},
    ],
)
# From 4e10 histories of Monte Carlo, by github.com/bberg535/m1pn-solver.
LATTICE = {"mass": 2.080890, "absorbed": 1.119098, "rate of absorption": 0.731555}
# We found no published values for these two. They are from our own analogue Monte Carlo, with 1e8
# and 5e7 histories. The standard errors are below 0.3 %, but 1.4 % for the core's rate.
HOHLRAUM_MASS = 0.10744
HOHLRAUM_RATES = {
    "left_wall": 0.067794,
    "shell": 0.023123,
    "core": 0.0021488,
    "outer_walls": 0.10219,
}
EIR_2_DENSITIES = {"1": 11.955, "2": 0.54093, "3": 19.195, "4": 0.83528, "5": 1.5254}


def line_source_means(x: Array, y: Array) -> Array:
    """The exact density [ix, iy], as means over square cells with these centres."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    along_x, along_y = (np.add.outer(z, nodes * (x[1] - x[0]) / 2) for z in (x, y))
    radii = np.linspace(0, 1.5, 3001)
    values = np.interp(np.hypot.outer(along_x, along_y), radii, kershaw.line_source_exact(radii))
    return np.einsum("iajb,a,b->ij", values, weights / 2, weights / 2)


def l1_error(density: Array, true: Array) -> float:
    return float(abs(density - true).sum() / true.sum())


def solved(
    name: str, problem: str | kershaw.Problem2D, model: str, cells: int
) -> kershaw.Solution2D:
    run = kershaw.solve(problem, model, cells=cells)
    assert run.density.min() >= 0
    assert run.problem.steady or run.mass_balance < 1e-10
    detail = f"{run.steps} steps, balance {run.mass_balance:.0e}, {run.regularised} repairs"
    report(f"{name}, {model} on {len(run.x)} x {len(run.y)} cells, seconds", run.seconds, detail)
    return run


def report_error(what: str, figure: float, true: float) -> None:
    report(f"  {what}, % off", 100 * (figure / true - 1), f"{figure:.5g} for {true:.5g}")


@measure
def xy_errors() -> None:
    with warnings.catch_warnings(action="ignore", category=kershaw.ResolutionWarning):
        run = solved("line source", "line-source", "K4", 150)
        report("  density", l1_error(run.density, line_source_means(run.x, run.y)), "in L1")

        run = solved("lattice", "lattice", "K4", 140)
        figures = run.mass, run.totals.absorbed, run.rates.absorbed
        for (name, true), figure in zip(LATTICE.items(), figures, strict=True):
            report_error(name, figure, true)

        for model in "K4", "K8":
            run = solved("hohlraum", "hohlraum", model, 104)
            report_error("mass", run.mass, HOHLRAUM_MASS)
            for name, true in HOHLRAUM_RATES.items():
                report_error(f"rate in {name}", run.regions[name].absorption_rate, true)

        run = solved("EIR-2", EIR_2, "K4", 96)
        for name, true in EIR_2_DENSITIES.items():
            report_error(f"mean density in region {name}", run.regions[name].mean_density, true)
