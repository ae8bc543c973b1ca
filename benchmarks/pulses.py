"""Runs in time on the solver's own cells: against release 0.2, and as slabs grow thicker."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from answers import EXAMPLES, solved
from closures import RELEASE, ROOT, unpack_release
from timing import measure, ratio, whole

import kershaw

# The release's steps all cost the same, so a fiftieth of the run on its 200 cells tells the whole.
TIMED_FRACTION = 1 / 50
# It prints the least seconds of a warm call, whose arguments it reads from its own.
TIMER = """
import ast, sys, time, warnings, kershaw
warnings.simplefilter("ignore")
problem, model, options = ast.literal_eval(sys.argv[1])
problem = kershaw.Problem(**problem) if isinstance(problem, dict) else problem
seconds = []
for _ in range(1 + int(sys.argv[2])):
    began = time.perf_counter()
    kershaw.solve(problem, model, threads=1, **options)
    seconds.append(time.perf_counter() - began)
print(min(seconds[1:]))
"""


def paint(scale: float = 1) -> dict[str, object]:
    """A pulse on a white layer of optical depth 1,000, or so many times that depth and time."""
    return {
        "final_time": 600 * scale,
        "layer": {"z": [0, 1], "sigma_a": 0.001 / scale, "sigma_s": 1000 * scale},
        "left": {"type": "beam", "current": "exp(-(t - 6)^2)"},
    }


def diffusion(scale: float = 1) -> dict[str, object]:
    """A bump that diffuses in a periodic slab. Its density ends as 0.390567 at z = 0."""
    return {
        "final_time": 4.8e5 * scale,
        "layer": {"z": [-512, 512], "sigma_s": 100 * scale},
        "initial": "exp(-z^2/1152)/2",
        "left": "periodic",
        "right": "periodic",
    }


def seconds_in(folder: Path, problem: object, model: str, calls: int, **options: object) -> float:
    """The time of a call with the package that this folder holds, or else with the installed."""
    command = [sys.executable, "-c", TIMER, repr((problem, model, options)), str(calls)]
    return float(subprocess.check_output(command, cwd=folder))


@measure
def thicker() -> None:
    assert abs(solved(kershaw.Problem(**paint()), "HK4").rates.escaped_left / 1.5512e-6 - 1) < 1e-3
    assert abs(solved(kershaw.Problem(**diffusion()), "K1").at(0)[0] / 0.390567 - 1) < 1e-3
    for slab in paint, diffusion:
        for model in "K1", "HK4":
            timers = [whole(solved, kershaw.Problem(**slab(x)), model) for x in (100, 1)]
            what = f"{slab.__name__}, {model}: 100 times the depth and time, over once"
            ratio(what, *timers, turns=1, unit="ms")


@measure
def against_release() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_release(Path(folder)):
            print(f"The release is skipped: it needs git and the commit {RELEASE}")
            return
        release, ours = partial(seconds_in, Path(folder)), partial(seconds_in, ROOT / "benchmarks")
        start_of_paint = {**paint(), "final_time": 600 * TIMED_FRACTION}
        ratio(
            "a pulse on paint, HK4: release over ours",
            lambda: release(start_of_paint, "HK4", 1, cells=200) / TIMED_FRACTION,
            partial(ours, paint(), "HK4", 2),
            turns=2,
            unit="s",
        )
        pulse = str(EXAMPLES / "gaussian_pulse.toml")
        for problem, model in (pulse, "K8"), ("plane-source", "K4"), ("source-beam", "K4"):
            timers = [partial(version, problem, model, 30) for version in (ours, release)]
            ratio(f"{Path(problem).stem}, {model}: ours over release", *timers, turns=2, unit="s")
