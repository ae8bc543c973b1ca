"""The headers keep the promises of docs/export.md under GCC's and clang's flags."""

import subprocess
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp

import kershaw
from spatial_states import states
from support import close, compiler, random_states

STRICT = "-Wall -Wextra -pedantic -Werror -Wconversion -Wshadow -Wdouble-promotion"
BUILDS = [
    "gcc -std=c99 -O3 -march=native -fno-trapping-math -fno-math-errno",
    "gcc -std=c99 -O2 -ffast-math",
    "g++ -std=c++11 -Ofast -march=native",
    "clang -std=c99 -O2",
    "clang -std=c99 -O2 -ffast-math",
    "clang++ -std=c++11 -O3 -march=native -funsafe-math-optimizations",
]
# The squares of all but the first two leave the precision's range.
DENSITIES = {"double": [0, 1, 1e-170, 1e170], "single": [0, 1, 1e-21, 1e21]}
TYPES = {"double": np.float64, "single": np.float32}
CELLS = 48  # for each density

PROGRAM = """
#define _GNU_SOURCE 1
#include <fenv.h>
#include <stdio.h>
{includes}
static {real} x[{rows}][8]; /* u, then any normal. With 7, GCC does not vectorise. */
static volatile {real} one = 1;
int main(void) {{
    const {real} factor = one;
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    {loops}
    return 0;
}}
"""
# The loop has arithmetic of its own, or GCC would compile it with the options of the header.
LOOP = """{{
    static {real} y[{rows}][{size}];
    if (!fread(x, sizeof x, 1, stdin)) return 1;
    for (int i = 0; i < {rows}; i++) {{
        {function}(x[i], {normal} y[i]);
        y[i][0] *= factor;
    }}
    fwrite(y, sizeof y, 1, stdout);
}}"""


class Case(NamedTuple):
    model: object
    function: str
    u: np.ndarray  # at unit density
    normal: tuple = ()  # empty in a slab, and else one array


@cache
def cases():
    a, b = kershaw.derive.phi(2)
    roots = sp.Piecewise((sp.sqrt(a) * b, a > 0), (a * b / (1 - a), True))
    branches = kershaw.custom_closure(2, next_moment=roots, name="branches")
    found = []
    for model in *map(kershaw.closure, ["K2", "K4", "K2-monreal"]), branches:
        u = kershaw.convert(random_states(model.order, CELLS), "chebyshev", "monomial")
        found.append(Case(model, "flux", u))
    u, normal = states([0, 1e-20, 0.3, 0.5, 0.9, 1])
    u[0], normal[0] = [1, 0.3, 0.4, 0], [1, 0, 0]
    model = kershaw.closure_3d("M1-levermore")
    found += [Case(model, name, u / u[:, :1], (normal,)) for name in ("flux", "eigenvalues")]
    return found


@pytest.fixture(scope="module", params=DENSITIES)
def program(request, tmp_path_factory):
    """The precision, and a folder with the headers of all cases and a program that calls them."""
    precision, folder = request.param, tmp_path_factory.mktemp("flags")
    words = {"real": {"double": "double", "single": "float"}[precision], "rows": 4 * CELLS}
    export = cache(lambda model: kershaw.export(model, "c", folder, precision=precision))
    includes, loops = "", ""
    for case in cases():
        header = export(case.model)
        includes += f'#include "{header.name}"\n'
        loops += LOOP.format(
            function=f"{header.stem}_{case.function}",
            normal="x[i] + 4," if case.normal else "",
            size=case.u.shape[1],
            **words,
        )
    for name in "main.c", "main.cpp":
        (folder / name).write_text(PROGRAM.format(includes=includes, loops=loops, **words))
    return precision, folder


@pytest.mark.parametrize("build", BUILDS)
def test_a_loop_over_cells_is_right_at_any_density_and_raises_no_exception(program, build):
    precision, folder = program
    tool, *flags = f"{build} {STRICT}".split()
    source = "main.cpp" if tool.endswith("++") else "main.c"
    subprocess.run([compiler(tool), *flags, source, "-lm"], cwd=folder, check=True)

    densities = np.array(DENSITIES[precision])[:, None, None]
    rows = np.zeros((len(cases()), len(densities), CELLS, 8), TYPES[precision])
    for block, case in zip(rows, cases(), strict=True):
        block[..., : case.u.shape[1]] = densities * case.u
        if case.normal:
            block[..., 4:7] = case.normal[0]
    written = subprocess.check_output(folder / "a.out", input=rows.tobytes())
    ends = np.cumsum([len(densities) * case.u.size for case in cases()])
    results = np.split(np.frombuffer(written, rows.dtype), ends[:-1])

    rounding = {"double": 1e-13, "single": 1e-5}[precision]
    for result, case in zip(results, cases(), strict=True):
        found = result.reshape(len(densities), *case.u.shape)
        expected = getattr(case.model, case.function)(case.u, *case.normal)
        if case.function == "flux":
            close(found[0], 0)
            close(found[1:] / densities[1:] - expected, 0, rounding)
        else:
            close(found[0] - np.array([-1, 0, 0, 1]) / 3**0.5, 0, rounding)
            close(found[1:] - expected, 0, rounding**0.5)


def compiled(tool, flags, *lines):
    """The outcome of compiling some lines of C or C++ to assembly."""
    language = "c++" if tool.endswith("++") else "c"
    command = [compiler(tool), *flags.split(), "-x", language, "-S", "-o", "-", "-"]
    return subprocess.run(command, input="\n".join(lines), capture_output=True, text=True)


def include(folder, model, precision="double"):
    folder.mkdir(exist_ok=True)
    return f'#include "{kershaw.export(model, "c", folder, precision=precision)}"'


@pytest.mark.parametrize("tool", ["gcc", "g++", "clang", "clang++"])
def test_another_header_of_the_same_name_is_refused_and_not_skipped(tmp_path, tool):
    double = include(tmp_path / "double", "K2")
    single = include(tmp_path / "single", "K2", "single")
    one, other = (include(tmp_path / str(x), kershaw.custom_closure(1, zeta=x)) for x in (0.4, 0.6))
    for pair in (double, single), (single, double), (one, other):
        outcome = compiled(tool, "", *pair)
        assert outcome.returncode
        assert "already included in another precision or for another closure" in outcome.stderr
    assert not compiled(tool, "-Werror", single, one, single, one).returncode


@pytest.mark.parametrize("tool", ["gcc", "clang"])
def test_the_code_after_a_header_keeps_its_own_options(tmp_path, tool):
    header, third = include(tmp_path, "K2"), "double third(double x) { return x/3; }"
    assert "div" in compiled(tool, "-O2", header, third).stdout
    assert "mul" in compiled(tool, "-O2 -ffast-math", header, third).stdout


@pytest.mark.parametrize(
    ("tool", "flags"),
    [
        ("gcc", "-fno-trapping-math -fopt-info-vec-optimized"),
        ("clang", "-DKERSHAW_NO_PRAGMAS -Rpass=loop-vectorize"),
    ],
)
def test_the_flags_for_loops_vectorise_one(tmp_path, tool, flags):
    loop = """
    double u[4][64], flux[64];
    void sweep(void) {
        for (int i = 0; i < 64; i++) {
            double cell[4] = {u[0][i], u[1][i], u[2][i], u[3][i]}, normal[3] = {1, 0, 0}, all[4];
            kershaw_k1_3d_flux(cell, normal, all);
            flux[i] = all[1];
        }
    }"""
    header = include(tmp_path, kershaw.closure_3d("K1"))
    report = compiled(tool, f"-O3 -march=native -fno-math-errno {flags}", header, loop).stderr
    assert "loop vectorized" in report or "vectorized loop" in report
