"""The parts of the package that a clone keeps beside this folder, and an install puts inside it.

Python that starts in a clone imports this folder, whatever is installed. It must then take the
other parts from the same clone.
"""

import sys
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

BESIDE = {"kershaw.derive", "kershaw.generated", "kershaw.solver", "kershaw.templates"}
_PACKAGE = Path(__file__).parent


class _Beside(MetaPathFinder):
    """A finder of those parts in the clone."""

    def find_spec(self, name: str, *_where: object, **_target: object) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)]) if name in BESIDE else None


def install() -> None:
    """Make the parts known to `import`, unless they are inside the package."""
    if not (_PACKAGE / "solver" / "__init__.py").exists():
        sys.meta_path.insert(0, _Beside())
