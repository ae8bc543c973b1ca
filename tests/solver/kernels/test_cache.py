import os
import shutil
import subprocess
import sys

from support import ROOT

CLOSE = """
import numpy as np, kershaw
from kershaw.solver.kernels import closing
compiled = kershaw.closure("K1").compiled()
print(closing.close_all(compiled, np.array([[3.0], [0.0]]), 0)[0][0], compiled.callback.cache_hits)
"""


def test_kernels_are_cached_until_their_module_is_regenerated(tmp_path):
    package, ignore = tmp_path / "kershaw", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "kershaw", package, ignore=ignore)
    for folder in "solver", "generated":
        shutil.copytree(ROOT / folder, package / folder, ignore=ignore)

    def run():
        variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-c", CLOSE], cwd=tmp_path, env=variables
        ).split()

    assert run() == [b"-1.0", b"0"]
    assert run() == [b"-1.0", b"1"]
    module = package / "generated" / "k1.py"
    module.write_text(module.read_text().replace("centre - radius/3", "centre - radius/2.0"))
    assert run() == [b"-1.5", b"0"]


CUSTOM = """
import sys, numpy as np, sympy, kershaw
from kershaw.solver.kernels import closing
(phi1,) = kershaw.derive.phi(1)
for number in sys.argv[1:]:
    closure = kershaw.custom_closure(1, next_moment=1 / sympy.sqrt(int(number) + phi1**2))
    compiled = closure.compiled()
    last = closing.close_all(compiled, np.array([[1.0], [0.0]]), 0)[0][0]
    print(last, compiled.callback.cache_hits)
"""


def test_custom_closures_of_one_name_come_back_from_the_cache_unmixed(tmp_path):
    def run(*numbers):
        variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", CUSTOM, *numbers], env=variables)

    assert run("4").split() + run("16").split() == [b"0.0", b"0", b"-0.5", b"0"]
    assert run("4", "16").split() == [b"0.0", b"1", b"-0.5", b"1"]


def closed(cache, **variables):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(cache), **variables}
    return subprocess.check_output([sys.executable, "-c", CLOSE], env=variables).split()


def test_a_damaged_cache_is_mended_and_another_processor_has_its_own(tmp_path):
    assert closed(tmp_path, NUMBA_DISABLE_JIT="1") == [b"-1.0", b"0"]
    files = sorted(tmp_path.glob("*/*"))
    for path in files[0], files[-1]:  # the data of one kernel, and the index of the other
        path.write_bytes(path.read_bytes()[:100])
    assert closed(tmp_path) == [b"-1.0", b"0"]
    assert closed(tmp_path) == [b"-1.0", b"1"]
    assert closed(tmp_path, NUMBA_CPU_NAME="generic") == [b"-1.0", b"0"]
    assert len(list(tmp_path.glob("*/*.nbi"))) == len(files)
