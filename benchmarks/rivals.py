"""What the solver is measured against: plain NumPy, PyClaw, DISORT and compiled C.

The first two take the plane source and return the density and the seconds in their time loop.
"""

import contextlib
import ctypes
import logging
import math
import os
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

import kershaw
from kershaw.generated import k2
from kershaw.solver.moments.basis import CHEBYSHEV, Array

LENGTH, VACUUM = 2.4, 1e-8
# The exported closures that a C file may include, each with its model and its dimensions.
HEADERS = {
    "kershaw_k4.h": ("K4", 1),
    "kershaw_k8.h": ("K8", 1),
    "kershaw_k4_2d.h": ("K4", 2),
    "kershaw_m1_levermore_3d.h": ("M1-levermore", 3),
}
FLAGS = "-O3 -fno-trapping-math -fno-math-errno -fopt-info-vec -shared -fPIC"


def plane_source(cells: int) -> tuple[Array, float, int]:
    """The initial density, the width of a cell and the number of steps."""
    dz, density = LENGTH / cells, np.full(cells, VACUUM)
    density[cells // 2 - 1 : cells // 2 + 1] += 1 / dz
    return density, dz, math.ceil(1 / (0.9 * dz))


def numpy_k2(cells: int) -> tuple[Array, float]:
    """The same scheme on the same generated closure, in whole-array operations."""
    density, dz, steps = plane_source(cells)
    ratio, keep = 1 / (steps * dz), math.exp(-1 / steps) * (1 - 1e-12)
    c = CHEBYSHEV.isotropic(3)[:, None] * np.r_[VACUUM, density, VACUUM]
    gain = (1 - keep) * CHEBYSHEV.isotropic(2)[2]
    began = time.perf_counter()
    for _ in range(steps):
        c[3] = k2.chebyshev_next_moment(c)
        flux = np.array([c[1], (c[2] + c[0]) / 2, (c[3] + c[1]) / 2])
        face = flux[:, :-1] + flux[:, 1:] - (c[:3, 1:] - c[:3, :-1])
        inner = c[:3, 1:-1]
        inner -= ratio / 2 * (face[:, 1:] - face[:, :-1])
        inner[1:] *= keep
        inner[2] += gain * inner[0]
    return c[0, 1:-1], time.perf_counter() - began


def pyclaw_p1(cells: int) -> tuple[Array, float]:
    """P1 as acoustics of bulk modulus 1 and density 3: Fortran kernels, fixed steps, no output."""
    with contextlib.chdir(tempfile.gettempdir()):  # the import opens a log file
        from clawpack import pyclaw, riemann
    logging.disable(logging.INFO)
    density, _, steps = plane_source(cells)
    solver = pyclaw.ClawSolver1D(riemann.acoustics_1D)
    solver.order, solver.all_bcs, solver.max_steps = 1, pyclaw.BC.extrap, steps + 1
    solver.dt_variable, solver.dt, solver.dt_initial = False, 1 / steps, 1 / steps

    def scatter(_solver: object, state: pyclaw.State, dt: float) -> None:
        state.q[1] *= math.exp(-dt)

    solver.step_source = scatter
    domain = pyclaw.Domain(pyclaw.Dimension(-LENGTH / 2, LENGTH / 2, cells, name="z"))
    state = pyclaw.State(domain, 2)
    state.problem_data.update(rho=3.0, bulk=1.0, zz=math.sqrt(3), cc=1 / math.sqrt(3))
    state.q[0], state.q[1] = density, 0.0
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    began = time.perf_counter()
    solver.evolve_to_time(solution, 1.0)
    return np.array(state.q[0]), time.perf_counter() - began


def pythonic_disort(depths: Array, albedos: Array) -> Array:
    """The reflectance and transmittance of layers with g = 0.5, for a beam at μ = 0.5."""
    from PythonicDISORT import pydisort

    bottoms, series = np.cumsum(depths), np.tile(0.5 ** np.arange(17), (len(depths), 1))
    _, up, down, *_ = pydisort(bottoms, albedos, 16, series, 0.5, 2.0, 0.0, only_flux=True)
    return np.array([up(0.0), sum(down(bottoms[-1]))])


def compiled_disort(depths: Array, albedos: Array) -> Array:
    """The same by cdisort."""
    from nanodisort import DisortState

    s = DisortState()
    s.nstr, s.nmom, s.nlyr = 16, 16, len(depths)
    s.onlyfl = s.lamber = s.quiet = True
    s.allocate()
    s.dtauc, s.ssalb, s.umu0, s.fbeam = depths, albedos, 0.5, 2.0
    s.pmom = np.asfortranarray(np.tile(0.5 ** np.arange(17)[:, None], len(depths)))
    s.solve()
    return np.array([s.flup[0], s.rfldir[-1] + s.rfldn[-1]])


@cache
def c_library(name: str = "rivals", loops: int = 2, flags: str = "") -> ctypes.CDLL:
    """A C file of this folder with its exported closures, for Numba's processor.

    At least so many `loops` must be vectorised. The `flags` are added to the usual ones.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        for header, (model, dimensions) in HEADERS.items():
            if header in source.read_text(encoding="utf-8"):
                kershaw.export(model, "c", folder, dimensions=dimensions)
        processor = os.environ.get("NUMBA_CPU_NAME", "native")
        build = ["gcc", *FLAGS.split(), *flags.split(), f"-march={processor}", f"-I{folder}"]
        said = subprocess.check_output([*build, source, "-o", library], stderr=subprocess.STDOUT)
        assert said.count(b"loop vectorized") >= loops
        return ctypes.CDLL(library)
