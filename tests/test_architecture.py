import ast
import subprocess
import sys

import pytest

import kershaw
from support import ROOT

LEAVES = {"kershaw.errors", "kershaw.files"}


def imports(paths):
    """The libraries, and the parts of this package, that some files import."""
    found = set()
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for parts in ((start + alias.name).split(".") for alias in node.names):
                    found.add(".".join(parts[: 2 if parts[0] == "kershaw" else 1]))
    return found - sys.stdlib_module_names


@pytest.mark.parametrize(
    ("pattern", "ours", "never"),
    [
        (
            "solver/**/*.py",
            {"kershaw.solver", "kershaw.generated", *LEAVES},
            {"sympy", "jinja2", "matplotlib"},
        ),
        ("derive/*.py", {"kershaw.derive", "kershaw.errors"}, {"numba"}),
        ("kershaw/files.py", {"kershaw.errors"}, set()),
        ("kershaw/errors.py", set(), set()),
    ],
)
def test_imports_run_one_way(pattern, ours, never):
    found = imports(ROOT.glob(pattern))
    assert {name for name in found if name.startswith("kershaw")} == ours
    assert not found & never


def test_generated_modules_need_numpy_alone():
    assert imports(ROOT.glob("generated/*.py")) == {"numpy"}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import kershaw.cli", "numpy numba sympy matplotlib"),
        ("kershaw.closure('K4').flux([1, 0, 1, 0, 1])", "numba sympy pydantic"),
        ("kershaw.solve('plane-source', cells=9)", "sympy jinja2 matplotlib xarray"),
    ],
)
def test_only_what_is_needed_is_loaded(code, unwanted):
    program = f"import sys, kershaw; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not set(unwanted.split()) & set(loaded)


def test_every_public_name_exists_and_is_declared_for_type_checkers():
    source = (ROOT / "kershaw" / "__init__.pyi").read_text()
    for name in kershaw.__all__:
        assert getattr(kershaw, name).__doc__
        assert f"import {name} as {name}\n" in source
