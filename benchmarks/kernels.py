"""The cost of one cell and step, of one closure, and how both scale."""

import ctypes
import importlib.util
import math
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import rivals
import sympy as sp
from timing import best, measure, ratio, report, timed

import kershaw
from kershaw.derive import fast_form
from kershaw.derive.unroll import unroll
from kershaw.solver.kernels import closing, lanes
from kershaw.solver.moments.basis import CHEBYSHEV, Array

CELLS, MANY = 10_000, 10**6


def check_spread(density: Array, t: float) -> None:
    """Any model with ∫u_2 = ∫u_0/3 spreads the plane source by this law, up to O(Δz)."""
    dz = rivals.LENGTH / len(density)
    z = dz * (np.arange(len(density)) + 0.5) - rivals.LENGTH / 2
    density, expected = density - rivals.VACUUM, 2 / 3 * (t + math.expm1(-t))
    assert abs(density.sum() * dz - 2) < 1e-9
    assert abs(density @ z**2 * dz / 2 - expected) < 2 * dz * t + dz**2


def solver(
    model: str, cells: int = CELLS, final_time: float = 1.0, **options: int
) -> Callable[[], float]:
    """A timer of the plane source, in nanoseconds for one cell and step."""
    problem = kershaw.read_problem("plane-source").replace(final_time=final_time)

    def timer() -> float:
        run = kershaw.solve(problem, model, cells=cells, **{"threads": 1, **options})
        assert run.mass_balance < 1e-11
        if model == "K1":  # its ∫u_2 is not that of the isotropic state
            assert run.realizable
            assert np.allclose(run.density, run.density[::-1], 1e-6)
        else:
            check_spread(run.density, final_time)
        return 1e9 * run.seconds / (run.steps * cells)

    return timer


def rival(
    solve: Callable[[int], tuple[Array, float]], same: Array | None = None
) -> Callable[[], float]:
    def timer() -> float:
        density, seconds = solve(CELLS)
        check_spread(density, 1.0)
        assert same is None or abs(density - same).max() < 1e-6
        return 1e9 * seconds / (rivals.plane_source(CELLS)[2] * CELLS)

    return timer


@measure
def pyclaw() -> None:
    if importlib.util.find_spec("clawpack") is None:
        print("PyClaw is skipped: it needs gfortran and pip install '.[peer]'")
        return
    ratio("PyClaw's P1 over K1", rival(rivals.pyclaw_p1), solver("K1"))


@measure
def numpy() -> None:
    ours = kershaw.solve("plane-source", "K2", cells=CELLS).density
    ratio("K2 in NumPy over K2", rival(rivals.numpy_k2, ours), solver("K2"))


@measure
def models() -> None:
    ratio("K8 over P8", solver("K8"), solver("P8"))
    ratio("M4 over K4", solver("M4"), solver("K4"), turns=2)


def pulse(order: int, **layer: str) -> Callable[[], float]:
    """A timer of K4 on a smooth pulse, in nanoseconds for one node and stage."""
    problem = kershaw.Problem(
        final_time=0.5, layer={"z": (-4, 4), "sigma_s": 1, **layer}, initial="1 + exp(-4*z^2)"
    )

    def timer() -> float:
        run = kershaw.solve(problem, "K4", cells=CELLS // order, scheme_order=order, threads=1)
        assert run.mass_balance < 1e-11
        assert run.realizable
        return 1e9 * run.seconds / (run.steps * run.state.mesh.cells * order * min(order, 3))

    return timer


@measure
def galerkin() -> None:
    ratio("K4, a node and stage at order 3 over a first-order update", pulse(3), pulse(1))
    sources = (pulse(3, source=x) for x in ("exp(-t)*(1 + mu)", "1 + mu"))
    ratio("K4 at order 3, the source exp(-t)*(1 + mu) over 1 + mu", *sources, turns=3)


def random_states(count: int, order: int) -> Array:
    rng = np.random.default_rng(0)
    return CHEBYSHEV.at(rng.uniform(-1, 1, (count, 3 * order)), order).mean(axis=1)


def closure_alone(model: str, cells: int) -> tuple[Callable[[], None], Array]:
    """A call of the compiled closure on states in the cache, and the rows that it works on."""
    chosen = kershaw.closure(model)
    state, compiled = lanes.aligned(chosen.order + 2, cells + 8), chosen.compiled()
    state[:-1, :cells] = random_states(cells, chosen.order).T
    address, kernel = compiled.callback.address, closing.batch_kernel()
    return partial(kernel, address, compiled.table, state, state[:0], cells), state


@measure
def closure() -> None:
    cells, k8, library = 2048, kershaw.closure("K8"), rivals.c_library()
    (ours, state), last, long = closure_alone("K8", cells), np.zeros(cells), ctypes.c_long
    pointers = (ctypes.c_void_p(x.ctypes.data) for x in (state, last))
    theirs = partial(library.close_k8, *pointers, long(cells + 8), long(cells))
    in_c, in_numba = (
        1e9 / cells * x for x in best(partial(timed, theirs), partial(timed, ours), turns=20_000)
    )
    for result in last, state[9, :cells]:
        assert abs(result - k8.next_moment(state[:9, :cells].T, "chebyshev")).max() < 1e-12
    report(
        "K8 closure, exported C over ours",
        in_c / in_numba,
        f"{in_c:.3g} and {in_numba:.3g} ns",
    )

    library.multiply_add.restype = long
    chains = lambda: library.multiply_add(long(10**5), ctypes.byref(ctypes.c_double(0.5)))  # noqa: E731
    peak = chains() / best(partial(timed, chains), turns=2000)[0] / 1e9
    flops = sum(sp.count_ops(line.value) for line in unroll(fast_form.SCHUR, 8).body)
    detail = f"{flops} operations a cell; peak {peak:.3g} GFLOP/s"
    report("K8 closure, % of the multiply-add peak", 100 * flops / in_numba / peak, detail)


@measure
def closure_with_avx2() -> None:
    if lanes.WIDTH > 8:
        older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
        print("With AVX2 alone:", flush=True)
        subprocess.run([sys.executable, sys.argv[0], "closure"], env=os.environ | older, check=True)


@measure
def levermore() -> None:
    library, cells = rivals.c_library("levermore"), 1000
    u, normal = np.random.default_rng(0).uniform(-0.7, 0.7, (4, cells)), np.array([0.6, 0.8, 0])
    u[0], out, t = 1, np.zeros((2, 13, cells)), kershaw.closure_3d("M1-levermore")
    timers = (
        partial(timed, function, *(ctypes.c_void_p(x.ctypes.data) for x in (u, normal, rows)))
        for function, rows in zip((library.exported, library.by_hand), out, strict=True)
    )
    what = "Levermore's pressure and speeds, exported over hand-written"
    ratio(what, *(lambda t=t: 1e9 * t() / cells for t in timers), turns=20_000)
    inside = t.project(u.T)
    assert (
        abs(out - np.c_[t.pressure(inside).reshape(-1, 9), t.eigenvalues(inside, normal)].T).max()
        < 1e-7
    )


@measure
def eigenvalues() -> None:
    k8, c = kershaw.closure("K8"), random_states(100_000, 8)
    jacobians = k8.jacobian(c, "chebyshev")
    general = np.sort(np.linalg.eigvals(jacobians).real)
    assert abs(general - k8.eigenvalues(c, "chebyshev")).max() < 1e-8
    timers = (
        partial(timed, np.linalg.eigvals, jacobians),
        partial(timed, k8.eigenvalues, c, "chebyshev"),
    )
    ratio(
        "K8 eigenvalues, numpy eigvals over ours",
        *(lambda t=t: 1e9 * t() / len(c) for t in timers),
        turns=3,
    )


@measure
def scaling() -> None:
    for model in "K1", "K4":
        ratio(
            f"{model}, 10^6 cells over 10^4",
            solver(model, MANY, 1e-3),
            solver(model),
            turns=5,
        )


@measure
def threads() -> None:
    problem = kershaw.read_problem("plane-source").replace(final_time=1e-3)
    one, two = (kershaw.solve(problem, "K4", cells=MANY, threads=n).moments for n in (1, 2))
    assert np.array_equal(one, two)
    library = rivals.c_library()

    def spin(_thread: int) -> None:
        library.multiply_add(ctypes.c_long(10**8), ctypes.byref(ctypes.c_double(0.5)))

    def control(count: int) -> float:
        with ThreadPoolExecutor(count) as pool:
            return timed(lambda: list(pool.map(spin, range(2))))

    timers = [solver("K4", MANY, 1e-3, threads=n) for n in (1, 2)]
    a, b, c, d = best(*timers, partial(control, 1), partial(control, 2), turns=9)
    report("K4 at 10^6 cells, one thread over two", a / b, f"{a:.3g} and {b:.3g} ns")
    report("the same for a bare loop in C", c / d, f"{c:.3g} and {d:.3g} s")


_MEMORY = """
import kershaw
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
problem = kershaw.read_problem("plane-source").replace(final_time=2e-4)
kershaw.solve(problem, "K4", cells=4096).summary()
before = peak()
kershaw.solve(problem, "K4", cells=10**6).summary()
print(peak() - before)
"""


@measure
def memory() -> None:
    if sys.platform == "linux":
        kershaw.solve("plane-source", "K4", cells=4096)  # the compiler's own peak must not count
        grown = int(subprocess.check_output([sys.executable, "-c", _MEMORY]))
        report(
            "K4 at 10^6 cells, peak copies of the state",
            grown / (40 * MANY),
            f"{grown / 1e6:.0f} MB",
        )
