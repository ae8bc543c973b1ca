"""What users' programs can depend on, as plain data. Run it to print the record of a release."""

import importlib
import inspect
import json
import re
import tempfile

import kershaw
from kershaw.cli import main

GENERATED = [*(f"k{order}" for order in range(1, 13)), "k2_monreal", "looped"]
GENERATED += ["m1_levermore", "m1_minerbo", "k1_3d", "m1_levermore_3d", "m1_minerbo_3d"]
GENERATED += [*(f"k{order}_fermi_dirac" for order in range(1, 5)), "looped_fermi_dirac"]
GENERATED += [*(f"k{order}_2d" for order in range(1, 9)), "looped_2d", "looped_fourier_2d"]


def parameters(function):
    """Each as "name", "name=default" or "*name=default" if it is keyword-only."""
    found = []
    for p in inspect.signature(function).parameters.values():
        star = {p.KEYWORD_ONLY: "*", p.VAR_KEYWORD: "**", p.VAR_POSITIONAL: "..."}.get(p.kind, "")
        found.append(
            star + p.name + ("" if p.default is p.empty else f"={p.default!r}".replace(" ", ""))
        )
    return " ".join(found)


def members(label, owner, names):
    """Functions with their parameters, classes with their bases, and other names alone."""
    found = {}
    for name in names:
        value = inspect.getattr_static(owner, name, None)
        value = getattr(owner, name) if inspect.ismodule(owner) else value
        if inspect.isfunction(value):
            found[f"{label}.{name}"] = parameters(value)
        elif inspect.isclass(value):
            found[f"{label}.{name}"] = " ".join(sorted(f"*{x.__name__}" for x in value.__mro__))
        else:
            found[f"{label}.{name}"] = ""
    return found


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def python():
    found = members("kershaw", kershaw, kershaw.__all__)
    found |= members("derive", kershaw.derive, kershaw.derive.__all__)
    solution = kershaw.solve("plane-source", "K1", cells=4)
    study = kershaw.study("plane-source", "K1", "exact", cells=4, workers=1)
    report = kershaw.check("K1")
    in_plane = kershaw.solve(kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0), "K1", cells=2)
    objects = {
        "2D": kershaw.closure_2d("K1"),
        "Solution2D": in_plane,
        "totals2D": in_plane.totals,
        "K2": kershaw.closure("K2"),
        "M2": kershaw.closure("M2"),
        "P2": kershaw.closure("P2"),
        "custom": kershaw.custom_closure(1, zeta=0.5),
        "symbolic": kershaw.derive.closure(1),
        "3D": kershaw.closure_3d("K1"),
        "Solution": solution,
        "Settings": solution.settings,
        "totals": solution.totals,
        "Study": study,
        "row": study.rows[0],
        "report": report,
        "finding": report.realizable,
    }
    for label, each in objects.items():
        found |= members(label, each, public(each))
    problem = solution.problem
    found |= members("Problem", problem, [*type(problem).model_fields, "replace"])
    found |= members("Problem2D", in_plane.problem, [*kershaw.Problem2D.model_fields, "replace"])
    found |= members("Region", kershaw.Region(), kershaw.Region.model_fields)
    return found | members("Layer", problem.layers[0], kershaw.Layer.model_fields)


def generated():
    found = {}
    for name in GENERATED:
        module = importlib.import_module(f"kershaw.generated.{name}")
        own = (x for x in public(module) if x.isupper() or inspect.isfunction(getattr(module, x)))
        found[name] = " ".join(
            f"*{key[1:]}({value.replace(' ', ',')})"
            for key, value in members("", module, own).items()
        )
    return found


def command_line():
    return {
        name: " ".join(f"*{word}" for x in command.params for word in x.opts)
        for name, command in main.commands.items()
    }


def exports():
    """The prototypes and macros of C, and the procedures and constants of Fortran."""
    patterns = {
        "c": r"KERSHAW_FUNCTION (\w+ \w+)(\([^)]*\))|#define (\w+)",
        "fortran": r"pure (function|subroutine) (\w+\([^)]*\))|(module \w+)|public :: (\w+) =",
    }
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        beyond_slabs = kershaw.closure_2d("K2"), kershaw.closure_3d("M1-minerbo")
        for model in "K2", "K5", "K2-monreal", "HK2", *beyond_slabs:
            for language, pattern in patterns.items():
                path = kershaw.export(model, language, folder)
                text = path.read_text()
                symbols = [" ".join(" ".join(x).split()) for x in re.findall(pattern, text)]
                for listed in re.findall(r"^  public :: ((?:.*&\n)*.*)", text, re.M):
                    symbols += [f"public {name}" for name in re.findall(r"\w+", listed)]
                found |= {f"{path.name}: {symbol}": "" for symbol in symbols}
    return found


PARTS = {part.__name__: part for part in (python, generated, command_line, exports)}

if __name__ == "__main__":
    print(json.dumps({name: part() for name, part in PARTS.items()}, indent=1))
