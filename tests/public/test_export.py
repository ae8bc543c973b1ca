"""Exported files, compiled with warnings as errors, against the exact definition."""

import io
import runpy
import subprocess

import numpy as np
import pytest
import sympy as sp

import kershaw
from fermion_states import exact_fermion_cases
from support import EXAMPLES, close, compiler, exact_cases, random_states, rational_state

# Each reads states, and prints for each: the next moment, the bounds, the flux, the Jacobian, χ.
C = """
#include <stdio.h>
#include "{name}.h"
#define SHOW(x, n) for (int i = 0; i < (n); i++) printf("%.17g ", (x)[i])
int main(void) {{
    double u[{n}], x[{n} + 3], matrix[{n}][{n}];
    for (;;) {{
        for (int i = 0; i < {n}; i++) if (scanf("%lf", u + i) != 1) return 0;
        x[0] = {name}_{basis}next_moment(u);
        {name}_{basis}bounds(u, x + 1, x + 2);
        {name}_{basis}flux(u, x + 3);
        SHOW(x, {n} + 3);
        {name}_{basis}jacobian(u, matrix);
        for (int row = 0; row < {n}; row++) SHOW(matrix[row], {n});
        {name}_{basis}characteristic_polynomial(u, x);
        SHOW(x, {n} + 1);
        puts("");
    }}
}}
"""
FORTRAN = """
program main
  use {name}
  implicit none
  double precision :: u({n}), low, up
  integer :: status
  do
    read (*, *, iostat=status) u
    if (status /= 0) exit
    call {basis}bounds(u, low, up)
    print '(*(es26.17e3))', {basis}next_moment(u), low, up, {basis}flux(u), &
      transpose({basis}jacobian(u)), {basis}characteristic_polynomial(u)
  end do
end program
"""
BUILDS = {
    "gcc": ("c", C, "main.c", "-std=c99 -Wconversion -Wshadow"),
    "g++": ("c", C, "main.cpp", "-std=c++11 -Wconversion -Wshadow"),
    "gfortran": (
        "fortran",
        FORTRAN,
        "main.f90",
        "-std=f2008 -Wconversion-extra -ffpe-trap=invalid,zero",
    ),
}
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder, paths = tmp_path_factory.mktemp("exports"), {}

    def export(closure, language):
        if (closure.name, language) not in paths:
            paths[closure.name, language] = kershaw.export(closure, language, folder)
        return paths[closure.name, language]

    return export


def evaluate(exported, closure, tool, states, basis):
    """The table that the programs above print."""
    if tool == "python":
        module = runpy.run_path(exported(closure, "python"))
        with np.errstate(all="ignore"):
            parts = [
                module[x](states, basis)
                for x in ("next_moment", "bounds", "flux", "jacobian", "characteristic_polynomial")
            ]
        return np.column_stack(
            [parts[0], *parts[1], parts[2], parts[3].reshape(len(states), -1), parts[4]]
        )
    executable, (language, program, main, flags) = compiler(tool), BUILDS[tool]
    path = exported(closure, language)
    prefix = "" if basis == "monomial" else "chebyshev_"
    path.with_name(main).write_text(
        program.format(name=path.stem, n=closure.order + 1, basis=prefix)
    )
    sources = [main] if language == "c" else [path.name, main]
    subprocess.run(
        [executable, *STRICT, *flags.split(), *sources, "-lm", "-o", "main"],
        cwd=path.parent,
        check=True,
    )
    text = "".join(" ".join(map(repr, row)) + "\n" for row in states.tolist())
    return np.loadtxt(
        io.StringIO(subprocess.check_output(path.with_name("main"), input=text, text=True))
    )


def expected(closure, states, basis):
    jacobian = closure.jacobian(states, basis).reshape(len(states), -1)
    first = (
        closure.next_moment(states, basis),
        *kershaw.bounds(states, basis, statistics=closure.realizable_set.statistics),
        closure.flux(states, basis),
    )
    return np.column_stack([*first, jacobian, closure.characteristic_polynomial(states, basis)])


TOOLS = pytest.mark.parametrize("tool", [*BUILDS, "python"])


@TOOLS
@pytest.mark.parametrize("order", [1, 2, 6, 15])
def test_exports_match_the_definition_inside_on_the_boundary_and_in_the_vacuum(
    exported, tool, order
):
    k, (u, last) = kershaw.closure(f"K{order}"), exact_cases(order)
    table = evaluate(exported, k, tool, u, "monomial")
    assert np.isfinite(table).all()
    close(table[:, 0], last, 1e-11)
    close(table[:, 3 : order + 4], np.c_[u[:, 1:], last], 1e-11)
    close(table[:2], expected(k, u[:2], "monomial"), 1e-6)


@TOOLS
@pytest.mark.parametrize("order", [2, 5])
def test_exports_for_fermions_match_the_definition_up_to_the_full_state(exported, tool, order):
    k, (u, last) = kershaw.closure(f"K{order}-fermi-dirac"), exact_fermion_cases(order)
    table = evaluate(exported, k, tool, u, "monomial")
    assert np.isfinite(table).all()
    assert (abs(table[:, 0] - last) <= 1e-11 * u[:, 0]).all()
    close(table[:2], expected(k, u[:2], "monomial"), 1e-9)


@TOOLS
@pytest.mark.parametrize("order", [3, 32])
def test_exports_take_chebyshev_moments(exported, tool, order):
    k = kershaw.closure(f"K{order}")
    c = 0.9 * random_states(order, 5) + 0.1 * kershaw.convert(
        np.eye(order + 1)[0], "legendre", "chebyshev"
    )
    close(evaluate(exported, k, tool, c, "chebyshev"), expected(k, c, "chebyshev"), 1e-11)


@TOOLS
@pytest.mark.parametrize("given", ["zeta", "next_moment"])
def test_custom_closures_are_exported(exported, tool, given):
    phi1, phi2 = kershaw.derive.phi(2)
    expression = (
        sp.Max(phi1, 0) * sp.sqrt(phi2) / 3
        + sp.exp(-(phi1**2)) / 5
        + sp.pi / 10**30
        + (2 + phi1) ** sp.Rational(-1, 3) / 9
    )
    k = kershaw.custom_closure(2, **{given: expression}, name=f"My-{given}")
    u = np.array([*(rational_state(2, seed) for seed in range(3)), [0, 0, 0]], dtype=float)
    table = evaluate(exported, k, tool, u, "monomial")
    close(table[:-1], expected(k, u[:-1], "monomial"), 1e-12)
    close(table[-1, :6], 0)  # the vacuum; its Jacobian has no limit
    assert np.isfinite(table).all()


def test_the_c_example_agrees_with_the_solver(tmp_path):
    kershaw.export("K4", "c", tmp_path)
    build = [compiler("gcc"), *STRICT, "-std=c99", "-O2", "-I.", EXAMPLES / "plane_source.c", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    z, density = np.loadtxt(
        subprocess.check_output(tmp_path / "a.out").splitlines()[1:], delimiter=","
    ).T
    s = kershaw.solve("plane-source", "K4")
    close([z, density], [s.z, s.density], 1e-6)


@TOOLS
@pytest.mark.parametrize("model", ["HK1", "HK4", "HP3"])
def test_a_half_range_model_exports_the_closure_of_one_half(exported, tool, model):
    k, half = kershaw.closure(model), sp.S.Half
    u, n = (
        np.array([rational_state(k.order, seed, half, half) for seed in range(3)], float),
        k.order + 1,
    )
    both, table = np.c_[u, 0 * u], evaluate(exported, k, tool, u, "monomial")
    close(table[:, 3 : n + 3], k.flux(both)[:, :n], 1e-12)
    close(table[:, n + 3 : -n - 1], k.jacobian(both)[:, :n, :n].reshape(3, -1), 1e-8)
    if tool == "python":
        module = runpy.run_path(exported(k, "python"))
        for name in "eigenvalues", "characteristic_fields":
            close(module[name](u), getattr(k, name)(both)[:, n:], 1e-7)
