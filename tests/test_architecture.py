import ast
import os
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import kershaw
from kershaw import _clone
from support import ROOT

LEAVES = {"kershaw.errors", "kershaw.files", "kershaw.processes", "kershaw.version"}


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


def module_graph():
    """For each of our modules, those of ours that it imports, at any depth of its code."""
    paths = {}
    for folder in "kershaw", "derive", "solver", "generated":
        for path in ROOT.glob(f"{folder}/**/*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts[folder == "kershaw" :]
            paths[".".join(["kershaw", *parts]).removesuffix(".__init__")] = path
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                full = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
                graph[name] |= {full if full in paths else full.rpartition(".")[0]} & paths.keys()
    return graph


def test_no_files_import_each_other_even_by_way_of_others():
    graph = module_graph()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_room_imports_only_from_those_before_it():
    rooms = ["pointwise", "moments", "kernels", "closures", "problem", "mesh", "result"]
    rooms += ["stepping", "beams", "planning", "radiance", "finite_volume", "galerkin"]
    rooms += ["implicit", "drivers", "xy"]
    assert [path.name for path in ROOT.glob("solver/*.py")] == ["__init__.py"]
    for name, imported in module_graph().items():
        ranks = {
            x: rooms.index(x.split(".")[2])
            for x in (name, *imported)
            if x.startswith("kershaw.solver.")
        }
        assert name not in ranks or ranks[name] == max(ranks.values()), ranks


def test_generated_modules_need_numpy_alone():
    assert imports(ROOT.glob("generated/*.py")) == {"numpy"}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import kershaw.cli", "numpy numba sympy matplotlib"),
        ("kershaw.closure('K4').flux([1, 0, 1, 0, 1])", "numba llvmlite sympy pydantic"),
        ("kershaw.solve('plane-source', cells=9)", "sympy jinja2 matplotlib xarray"),
    ],
)
def test_only_what_is_needed_is_loaded(code, unwanted):
    program = f"import sys, kershaw; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not set(unwanted.split()) & set(loaded)


@pytest.mark.parametrize("flags", [["-S"], []], ids=["not editable", "another clone is editable"])
def test_python_that_starts_in_a_clone_takes_every_part_from_it(tmp_path, flags):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    folders = project["tool"]["setuptools"]["package-dir"]
    assert folders.keys() == {"kershaw", *_clone.BESIDE}
    for folder in folders.values():
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pyc*"))
    program = f"""
import sys, kershaw
assert abs(kershaw.closure("K1").next_moment([3, 0]) - 1) < 1e-15
assert kershaw.export("K1", "c").exists()
print(*(sys.modules[name].__path__[0] for name in {list(folders)}), sep="\\n")
"""
    # With -S, Python finds the libraries on this path but runs no hook of an editable install.
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, *flags, "-c", program]
    printed = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)
    assert printed.splitlines() == [str(tmp_path / folder) for folder in folders.values()]


def test_every_public_name_exists_and_is_declared_for_type_checkers():
    source = (ROOT / "kershaw" / "__init__.pyi").read_text()
    for name in kershaw.__all__:
        assert getattr(kershaw, name).__doc__
        assert f"import {name} as {name}\n" in source


def test_no_two_classes_share_a_name():
    paths = [
        path
        for folder in ("kershaw", "derive", "solver")
        for path in ROOT.glob(f"{folder}/**/*.py")
    ]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
