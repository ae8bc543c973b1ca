"""A program written against a release keeps working. `surface.py` made each record."""

import importlib
import json
import runpy
from functools import cache
from pathlib import Path

import pytest

import kershaw

HERE = Path(__file__).parent
PARTS = {name: cache(part) for name, part in runpy.run_path(HERE / "surface.py")["PARTS"].items()}


def still_serves(old, new):
    """Positional parameters keep their places, and any further ones have defaults."""
    before, now = ([x for x in each.split() if x[0] != "*"] for each in (old, new))
    return (
        set(old.split()) <= set(new.split())
        and now[: len(before)] == before
        and all("=" in x for x in now[len(before) :])
    )


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("record", sorted(HERE.glob("surface_*.json")), ids=lambda path: path.stem)
def test_every_released_name_parameter_option_and_symbol_is_still_there(record, part):
    released, today = json.loads(record.read_text())[part], PARTS[part]()
    assert not released.keys() - today.keys()
    assert not {x: today[x] for x, old in released.items() if not still_serves(old, today[x])}


@pytest.mark.parametrize(
    ("path", "names"),
    {
        "checking": "check",
        "cli": "main",
        "derive.render": "LANGUAGES Language",
        "derive.spelling": "Spelling",
        "solver.boundaries": "BOUNDARIES Boundary",
        "solver.closures": "_FAMILIES Closure closure",
        "solver.closures.base": "Closure Compiled",
        "solver.exact": "plane_source_exact",
        "solver.mesh.beams": "ExactBeams",
        "solver.mesh.medium": "Layers",
        "solver.mesh.settings": "Settings",
        "solver.moments": "convert",
        "solver.result.figures": "Result",
        "solver.schemes": "",
        "solver.schemes.base": "Scheme Start",
        "solver.schemes.choice": "",
        "solver.schemes.direct": "Direct",
        "solver.schemes.finite_volumes": "FiniteVolumes",
        "solver.schemes.first_order": "",
        "solver.schemes.galerkin": "Galerkin",
        "solver.schemes.linear": "System",
        "solver.schemes.march": "March STEPPERS",
        "solver.schemes.nodal": "",
        "solver.schemes.settle": "",
        "solver.schemes.stepper": "Stepper",
        "solver.schemes.walls": "Side",
        "solver.problem": "Layer Problem",
        "solver.problem_file": "read_problem",
        "solver.problems": "",
        "solver.realizability": "bounds is_realizable minimal_distribution project",
        "solver.scattering": "OPERATORS Scattering",
        "solving": "Solution load resume solve",
        "studies": "Study study",
        "symbolic": "custom_closure export show",
    }.items(),
)
def test_released_modules_import_under_their_old_paths(path, names):
    module = importlib.import_module(f"kershaw.{path}")
    for name in names.split():
        assert getattr(module, name) is getattr(kershaw, name, getattr(module, name))
    assert module is importlib.import_module(module.__name__)
