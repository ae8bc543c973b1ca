"""Kershaw moment closures for linear transport in slab geometry.

Names are imported when they are first used, so that `import kershaw` loads neither Numba nor SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kershaw import derive as derive
    from kershaw.checking import check as check
    from kershaw.errors import FileError as FileError
    from kershaw.errors import Interrupted as Interrupted
    from kershaw.errors import KershawError as KershawError
    from kershaw.errors import KershawWarning as KershawWarning
    from kershaw.errors import ModelError as ModelError
    from kershaw.errors import MomentError as MomentError
    from kershaw.errors import NoSteadyStateError as NoSteadyStateError
    from kershaw.errors import NotRealizableError as NotRealizableError
    from kershaw.errors import ProblemError as ProblemError
    from kershaw.errors import RunError as RunError
    from kershaw.errors import SettingsError as SettingsError
    from kershaw.solver.closures import Closure as Closure
    from kershaw.solver.closures import closure as closure
    from kershaw.solver.exact import plane_source_exact as plane_source_exact
    from kershaw.solver.moments import convert as convert
    from kershaw.solver.problem import Layer as Layer
    from kershaw.solver.problem import Problem as Problem
    from kershaw.solver.problem_file import read_problem as read_problem
    from kershaw.solver.realizability import bounds as bounds
    from kershaw.solver.realizability import is_realizable as is_realizable
    from kershaw.solver.realizability import lower_distribution as lower_distribution
    from kershaw.solver.realizability import minimal_distribution as minimal_distribution
    from kershaw.solver.realizability import project as project
    from kershaw.solver.realizability import upper_distribution as upper_distribution
    from kershaw.solving import Solution as Solution
    from kershaw.solving import load as load
    from kershaw.solving import resume as resume
    from kershaw.solving import solve as solve
    from kershaw.studies import Study as Study
    from kershaw.studies import study as study
    from kershaw.symbolic import custom_closure as custom_closure
    from kershaw.symbolic import export as export
    from kershaw.symbolic import show as show

__version__ = "0.1.0"

_NAMES = {
    "checking": "check",
    "errors": "FileError Interrupted KershawError KershawWarning ModelError MomentError "
    "NoSteadyStateError NotRealizableError ProblemError RunError SettingsError",
    "solver.closures": "Closure closure",
    "solver.exact": "plane_source_exact",
    "solver.moments": "convert",
    "solver.problem": "Layer Problem",
    "solver.problem_file": "read_problem",
    "solver.realizability": "bounds is_realizable lower_distribution minimal_distribution "
    "project upper_distribution",
    "solving": "Solution load resume solve",
    "studies": "Study study",
    "symbolic": "custom_closure export show",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(["derive", *_HOMES])

    def __getattr__(name: str) -> Any:
        if name == "derive":
            return import_module("kershaw.derive")
        if name not in _HOMES:
            raise AttributeError(f"module 'kershaw' has no attribute {name!r}")
        return getattr(import_module(f"kershaw.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
