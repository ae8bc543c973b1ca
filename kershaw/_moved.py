"""Released modules that live elsewhere now, importable under their old paths."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "kershaw.paper": "kershaw.studies.paper",
    "kershaw.solver.basis": "kershaw.solver.moments.basis",
    "kershaw.solver.boundaries": "kershaw.solver.problem.boundaries",
    "kershaw.solver.exact": "kershaw.solver.problem.exact",
    "kershaw.solver.fields": "kershaw.solver.problem.fields",
    "kershaw.solver.problem_file": "kershaw.solver.problem.reader",
    "kershaw.solver.problems": "kershaw.solver.problem.built_in",
    "kershaw.solver.realizability": "kershaw.solver.moments.realizability",
    "kershaw.solver.sampling": "kershaw.solver.problem.sampling",
    "kershaw.solver.scattering": "kershaw.solver.problem.scattering",
    "kershaw.solver.schema": "kershaw.solver.problem.schema",
}


class _Redirect:
    """A finder and loader. The old path gives the very same module, registries included."""

    def find_spec(self, name: str, *_where: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths known to `import`."""
    sys.meta_path.insert(0, _Redirect())
