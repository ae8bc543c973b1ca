"""`make bench`: each pair is timed in turns, checked, and printed as a ratio.

Name measures to run only those: `python benchmarks/run.py cloud threads`.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import answers
import beyond_slabs  # noqa: F401
import circle  # noqa: F401
import closures  # noqa: F401
import fermions  # noqa: F401
import kernels  # noqa: F401
import numba
import numpy as np
import promises  # noqa: F401
import pulses  # noqa: F401
import radiance  # noqa: F401
import xy  # noqa: F401
import xy_rivals  # noqa: F401
from timing import MEASURES, best, measure, report, timed

from kershaw.solver.kernels import lanes


@measure
def waiting() -> None:
    def command(cache: str, *words: str) -> float:
        arguments, variables = (
            [sys.executable, "-m", "kershaw", *words],
            {**os.environ, "NUMBA_CACHE_DIR": cache},
        )
        return timed(subprocess.run, arguments, env=variables, check=True, capture_output=True)

    cloud = str(answers.EXAMPLES / "slab_reflectance.toml")
    for name, words in {
        "plane-source": ["plane-source"],
        "gaussian_pulse.toml": [str(answers.EXAMPLES / "gaussian_pulse.toml")],
        "slab_reflectance.toml": [cloud],
        "slab_reflectance.toml --model K4": [cloud, "--model", "K4"],
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            run = partial(command, cache, "run", *words)
            report(f"run {name}, first time", run(), "seconds")
            report(f"run {name}, warm", best(run)[0], "seconds")
    report("--help", best(partial(command, "", "--help"))[0], "seconds")


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return (
        f"{name[1] if name else platform.machine()} ({lanes.PROCESSOR}), {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, Numba {numba.__version__}, NumPy {np.__version__}"
    )


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(MEASURES):
        sys.exit(f"unknown measure {unknown.pop()}: use {', '.join(MEASURES)}")
    print(hardware())
    for chosen in sys.argv[1:] or MEASURES:
        MEASURES[chosen]()
