"""Host programs in C and Fortran that call an export, with strict warnings and under traps."""

import io
import subprocess

import numpy as np

from support import compiler

# Each reads rows of numbers into x, and prints what its calls give for each.
C = """
#define _GNU_SOURCE 1
#include <fenv.h>
#include <stdio.h>
#include "{name}.h"
#define SHOW(type, call) {{ {real} y type; call; \\
    for (size_t i = 0; i < sizeof y/sizeof *x; i++) printf("%.17g ", (double)(({real} *)y)[i]); }}
int main(void) {{
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    for ({real} x[{count}];;) {{
        for (int i = 0; i < {count}; i++) if (scanf("{scan}", x + i) != 1) return 0;
        {calls}
        puts("");
    }}
}}
"""
FORTRAN = """
program main
  use {name}
  implicit none
  real({kind}) :: x({count})
  integer :: status
  do
    read (*, *, iostat=status) x
    if (status /= 0) exit
    print '(*(es26.17e3))' {calls}
  end do
{procedures}
end program
"""
STRICT = "-Wall -Wextra -pedantic -Werror"
FLAGS = {
    "gcc": "-O2 -std=c99 -Wconversion -Wshadow -Wdouble-promotion",
    "g++": "-std=c++11 -Wconversion -Wshadow -Wdouble-promotion",
    "clang": "-O2 -std=c99 -Wconversion -Wshadow -Wdouble-promotion",
    "gfortran": "-O1 -std=f2008 -Wconversion-extra -ffpe-trap=invalid,zero,overflow -fopenmp",
}


def printed_by(tool, path, precision, rows, calls, procedures=""):
    """The table [row, number] that a host of the export at `path` prints with these calls."""
    language, single = "fortran" if tool == "gfortran" else "c", precision == "single"
    main = path.with_name({"g++": "main.cpp", "gfortran": "main.f90"}.get(tool, "main.c"))
    real, scan, kind = ("float", "%f", 4) if single else ("double", "%lf", 8)
    words = {"real": real, "scan": scan, "kind": kind, "count": rows.shape[1], "calls": calls}
    main.write_text(
        (C if language == "c" else FORTRAN).format(name=path.stem, procedures=procedures, **words)
    )
    sources = [main] if language == "c" else [path, main]
    flags = f"{STRICT} {FLAGS[tool]}".split()
    subprocess.run([compiler(tool), *flags, *sources, "-lm"], cwd=path.parent, check=True)
    text = "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())
    printed = subprocess.check_output(path.with_name("a.out"), input=text, text=True)
    return np.loadtxt(io.StringIO(printed))
