"""Released modules that live elsewhere now, importable under their old paths."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "kershaw.blas": "kershaw.runs.blas",
    "kershaw.choosing": "kershaw.accuracy.auto",
    "kershaw.ladder": "kershaw.accuracy.references",
    "kershaw.notebook": "kershaw.display.notebook",
    "kershaw.plots": "kershaw.display.plots",
    "kershaw.refining": "kershaw.accuracy.cells",
    "kershaw.resuming": "kershaw.runs.resuming",
    "kershaw.running": "kershaw.runs.running",
    "kershaw.serving": "kershaw.studies.serving",
    "kershaw.verifying": "kershaw.accuracy.verifying",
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
    "kershaw.solver.mesh.beams": "kershaw.solver.beams.exact",
    "kershaw.solver.mesh.settings": "kershaw.solver.problem.settings",
    "kershaw.solver.result.figures": "kershaw.solver.result.diagnostics",
    "kershaw.solver.schemes.base": "kershaw.solver.drivers.base",
    "kershaw.solver.schemes.choice": "kershaw.solver.drivers.choice",
    "kershaw.solver.schemes.direct": "kershaw.solver.drivers.direct",
    "kershaw.solver.schemes.finite_volumes": "kershaw.solver.finite_volume.stepper",
    "kershaw.solver.schemes.first_order": "kershaw.solver.finite_volume.kernel",
    "kershaw.solver.schemes.galerkin": "kershaw.solver.galerkin.stepper",
    "kershaw.solver.schemes.linear": "kershaw.solver.implicit.system",
    "kershaw.solver.schemes.march": "kershaw.solver.drivers.march",
    "kershaw.solver.schemes.nodal": "kershaw.solver.galerkin.kernel",
    "kershaw.solver.schemes.settle": "kershaw.solver.drivers.pseudo_time",
    "kershaw.solver.schemes.stepper": "kershaw.solver.stepping.stepper",
    "kershaw.solver.schemes.walls": "kershaw.solver.stepping.walls",
}
_EMPTIED_PACKAGES = {"kershaw.solver.schemes"}  # all of whose modules have moved


class _Redirect(MetaPathFinder, Loader):
    """A finder and loader. The old path gives the very same module, registries included."""

    def find_spec(self, name: str, *_where: object, **_target: object) -> ModuleSpec | None:
        if name in _EMPTIED_PACKAGES:
            return ModuleSpec(name, loader=None, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths known to `import`."""
    sys.meta_path.insert(0, _Redirect())
