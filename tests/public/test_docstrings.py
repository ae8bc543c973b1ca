"""Every public name has a docstring in NumPy's style, whose example prints what it says.

A member that serves the solver and not the user says ``:meta private:``, as Sphinx expects.
"""

import doctest
import inspect
import re
import warnings
from functools import cache, cached_property

import numpy as np
import pytest

import kershaw
from kershaw import derive
from kershaw.checking import Finding, Report
from kershaw.derive.expressions import SymbolicFermiDirac
from kershaw.derive.spatial import SpatialClosure
from kershaw.solver.closures import _FAMILIES
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.result.ledger import Ledger, Ledger2D, Ledgers
from kershaw.solver.xy.result import RegionFigures, Result2D
from kershaw.spatial import Closure3D
from kershaw.studies.convergence import ConvergenceRow, ConvergenceStudy
from kershaw.studies.table import Row
from kershaw.symbolic import UserClosure

EXPORTED = [getattr(module, name) for module in (kershaw, derive) for name in module.__all__]
CLOSURES = {type(construct(orders[0])) for orders, construct in _FAMILIES.values()}
RETURNED = {UserClosure, Closure2D, Closure3D, SpatialClosure, SymbolicFermiDirac}
RETURNED |= {Report, Finding, Row, Ledger, Ledgers, ConvergenceStudy, ConvergenceRow}
RETURNED |= {Ledger2D, RegionFigures}
FUNCTIONS = [each for each in EXPORTED if inspect.isfunction(each)]
CLASSES = sorted({*filter(inspect.isclass, EXPORTED), *CLOSURES, *RETURNED}, key=str)
# Plain attributes that serve the solver. They have no docstring in which to say so.
FOR_THE_SOLVER = {
    kershaw.Closure: {"basis", "intervals", "memory", "realizable_set"},
    kershaw.Layer: {"synonyms"},
    kershaw.Problem: {"synonyms"},
    kershaw.Problem2D: {"synonyms"},
    kershaw.Region: {"synonyms"},
    kershaw.Solution: {"beams", "record", "state"},
    Result2D: {"state"},
}
LONGEST_ANNOTATION = 50  # characters; an expanded alias such as ArrayLike has hundreds


def our_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("kershaw")]


def is_described_by_itself(member):
    return isinstance(member, property | cached_property) or inspect.isroutine(member)


def members(cls):
    """The public methods and properties of a class by name, with those that it inherits."""
    found = {}
    for base in reversed(our_bases(cls)):
        for name, member in vars(base).items():
            if not name.startswith("_") and is_described_by_itself(member):
                found[name] = getattr(base, name)
    return {name: x for name, x in found.items() if ":meta private:" not in docstring(x)}


def docstring(each):
    return inspect.getdoc(each) or ""


def section(text, title):
    """The text under one of NumPy's headings, or nothing."""
    match = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.M | re.S)
    return match[1] if match else ""


def entries(text, title):
    """The names that a section such as Parameters lists."""
    headings = re.findall(r"^[\w*][\w*, ]*(?= :|$)", section(text, title), re.M)
    return [name.strip("* ") for heading in headings for name in heading.split(",")]


def label(each):
    function = getattr(each, "fget", None) or getattr(each, "func", each)
    return function.__qualname__


MEMBERS = {member for cls in CLASSES for member in members(cls).values()}
CALLABLES = FUNCTIONS + sorted(filter(inspect.isfunction, MEMBERS), key=label)
WITH_EXAMPLES = {
    docstring(each): label(each)
    for each in [*FUNCTIONS, *CLASSES, *sorted(MEMBERS, key=label)]
    if ">>>" in docstring(each)
}


@pytest.mark.parametrize("function", CALLABLES, ids=label)
def test_a_function_describes_its_parameters_and_result_and_has_an_example(function):
    text, signature = docstring(function), inspect.signature(function)
    assert entries(text, "Parameters") == [name for name in signature.parameters if name != "self"]
    assert bool(section(text, "Returns")) == (signature.return_annotation not in (None, "None"))
    assert f"{function.__name__}(" in section(text, "Examples")


@pytest.mark.parametrize("cls", CLASSES, ids=label)
def test_a_class_has_an_example_and_each_property_is_described_and_shown(cls):
    assert section(inspect.cleandoc(cls.__doc__), "Examples")
    for name, member in members(cls).items():
        assert docstring(member), name
        texts = [docstring(x) for base in our_bases(cls) for x in (base, getattr(base, name, base))]
        assert any(f".{name}" in section(text, "Examples") for text in texts), name


@cache
def instances():
    """An object of each class that sets attributes which the class itself does not declare."""
    closures = [construct(orders[0]) for orders, construct in _FAMILIES.values()]
    in_space = [kershaw.closure_2d("K1"), kershaw.closure_3d("K1")]
    return [*closures, kershaw.custom_closure(1, zeta=0.5), *in_space]


@pytest.mark.parametrize("cls", CLASSES, ids=label)
def test_a_class_lists_its_plain_attributes(cls):
    attributes = {name for each in instances() if type(each) is cls for name in vars(each)}
    listed = {"model_config", "model_fields", "model_computed_fields"}  # which are pydantic's
    for base in our_bases(cls):
        attributes |= inspect.get_annotations(base).keys()
        attributes |= {name for name, x in vars(base).items() if not is_described_by_itself(x)}
        listed |= {*entries(docstring(base), "Attributes"), *entries(docstring(base), "Parameters")}
        listed |= FOR_THE_SOLVER.get(base, set())
    assert not {name for name in attributes - listed if not name.startswith("_")}


@pytest.mark.parametrize("text", WITH_EXAMPLES, ids=WITH_EXAMPLES.get)
def test_an_example_prints_what_it_says_without_a_warning(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"kershaw": kershaw, "np": np}
    example = doctest.DocTestParser().get_doctest(text, names, WITH_EXAMPLES[text], None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    with warnings.catch_warnings():
        warnings.simplefilter("error", kershaw.KershawWarning)
        assert not runner.run(example).failed


def test_signatures_read_well_in_help():
    classes = [cls for cls in CLASSES if not issubclass(cls, BaseException)]
    for each in CALLABLES + classes:
        signature = inspect.signature(each)
        annotations = [parameter.annotation for parameter in signature.parameters.values()]
        for annotation in [*annotations, signature.return_annotation]:
            assert len(inspect.formatannotation(annotation)) <= LONGEST_ANNOTATION, label(each)
    layer = (
        "(*, z, heat_capacity=None, temperature=None, sigma_a=0.0, sigma_s=0.0, source=0.0, "
        "scattering='isotropic', cells=None)"
    )
    assert str(inspect.signature(kershaw.Layer)) == layer
