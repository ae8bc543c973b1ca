"""The closures as Python calls them, against release 0.2 and the exported C."""

import ctypes
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import rivals
from kernels import closure_alone
from timing import measure, ratio, report, timed

import kershaw
from kershaw.solver.moments.basis import MONOMIAL, Array

RELEASE = "9d988f0"  # the commit of release 0.2
MANY = 10**6
ROOT = Path(__file__).parents[1]

# Each call, and how many states make a large array for it. Large results need fewer.
SLAB_CALLS = {
    "k8.next_moment(u)": MANY,
    "k8.flux(u)": MANY,
    "k8.jacobian(u)": MANY // 5,
    "k8.eigenvalues(u)": MANY // 10,
    "kershaw.bounds(u)": MANY,
    "kershaw.is_realizable(u)": MANY,
}
SPATIAL_CALLS = {
    "levermore.pressure(u)": MANY,
    "levermore.flux(u, normal)": MANY,
    "levermore.jacobian(u, normal)": MANY,
    "levermore.eigenvalues(u, normal)": MANY,
}

# Either version runs this in a process of its own. It reads a call, its states and a number of
# repeats, and answers with the least time and with the first rows of the result.
_SERVER = """
import pickle, sys, timeit, numpy, kershaw
k8 = kershaw.closure("K8")
levermore = kershaw.closure_3d("M1-levermore")
normal = numpy.array([0.6, 0.8, 0])
while sys.stdin.buffer.peek(1):
    call, sample, count, repeats = pickle.load(sys.stdin.buffer)
    u = sample[0] if count == 1 else numpy.resize(sample, (count, sample.shape[1]))
    seconds = min(timeit.repeat(call, number=1, repeat=repeats, globals=globals()))
    u = u if count == 1 else sample
    pickle.dump((seconds, eval(call)), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


class Version:
    """One version of the package in its own process, which times calls on request."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        self.result: object = None  # of the last call, on the sample

    def time(self, call: str, sample: Array, count: int, repeats: int = 1) -> float:
        """The least nanoseconds for each of `count` states, which repeat the sample."""
        pickle.dump((call, sample, count, repeats), self._process.stdin)
        self._process.stdin.flush()
        seconds, self.result = pickle.load(self._process.stdout)
        return 1e9 * seconds / count


@contextmanager
def running(folder: Path) -> Iterator[Version]:
    """The version that Python finds from this folder."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder, **pipes) as process:
        yield Version(process)


def unpack_release(folder: Path) -> bool:
    """Lay out the release as a package in the folder. Returns whether git has it."""
    try:
        command = ["git", "archive", RELEASE]
        archive = subprocess.check_output(command, cwd=ROOT, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return False
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    for part in "derive", "generated", "solver", "templates":
        (folder / part).rename(folder / "kershaw" / part)
    return True


def slab_states() -> Array:
    """A sample of K8's monomial moments inside the realizable set."""
    atoms = np.random.default_rng(0).uniform(-1, 1, (1000, 24))
    return MONOMIAL.at(atoms, 8).mean(axis=1)


def spatial_states() -> Array:
    """A sample of realizable states (E, Fx, Fy, Fz)."""
    return np.c_[np.ones(1000), np.random.default_rng(0).uniform(-0.55, 0.55, (1000, 3))]


@measure
def from_python() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_release(Path(folder)):
            print(f"The release is skipped: it needs git and the commit {RELEASE}")
            return
        with running(Path(folder)) as release, running(ROOT / "benchmarks") as ours:
            for calls, sample in (SLAB_CALLS, slab_states()), (SPATIAL_CALLS, spatial_states()):
                for call, many in calls.items():
                    # By the last turn, ours has compiled even for the smallest of these arrays.
                    for count, repeats in (many, 1), (1, 50):
                        timers = [
                            partial(version.time, call, sample, count, repeats)
                            for version in (release, ours)
                        ]
                        ratio(f"{call} on {count:,}, release over ours", *timers, turns=5)
                        assert np.allclose(release.result, ours.result, rtol=0, atol=1e-8)


@measure
def first_call() -> None:
    sample = slab_states()
    for count in 10_000, MANY:
        with running(ROOT / "benchmarks") as ours:
            seconds = 1e-9 * count * ours.time("k8.next_moment(u)", sample, count)
            report(f"k8.next_moment(u) on {count:,}, the first call", seconds, "seconds")


@measure
def python_and_c() -> None:
    k8 = kershaw.closure("K8")
    u = np.resize(slab_states(), (MANY, 9))
    last = np.zeros(MANY)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (u, last)]
    in_c = partial(
        rivals.c_library("closures", loops=1).next_moments, *pointers, ctypes.c_long(MANY)
    )

    # The C at its best: Chebyshev moments that lie in the cache, in a row for each order.
    cells = 2048
    _, rows = closure_alone("K8", cells)
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in (rows, last)]
    sizes = [ctypes.c_long(size) for size in (rows.shape[1], cells)]
    in_cache = partial(rivals.c_library().close_k8, *addresses, *sizes)

    def ours() -> float:
        return 1e9 * timed(k8.next_moment, u) / MANY

    def best_c() -> float:
        return 1e9 * min(timed(in_cache) for _ in range(100)) / cells

    what = "k8.next_moment(u) on 1,000,000, over the C"
    ratio(f"{what} in the cache", ours, best_c, turns=15)
    ratio(f"{what} on that array", ours, lambda: 1e9 * timed(in_c) / MANY, turns=15)
    assert abs(last - k8.next_moment(u)).max() < 1e-12
