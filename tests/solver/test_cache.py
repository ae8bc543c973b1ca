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
