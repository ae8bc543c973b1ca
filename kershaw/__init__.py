"""Kershaw moment closures for linear transport in slabs, in spheres and in x–y.

- To solve a slab or a sphere, describe it as a ``Problem`` and call ``solve``. Its layers may be
  matter that radiation heats. In x–y, take a ``Problem2D``. ``study`` compares models on either.
- To evaluate a closure on moments of your own, call ``closure``, ``closure_2d`` or ``closure_3d``.
  ``is_realizable``, ``bounds`` and ``project`` tell which moments are possible.
- To see a closure's formulas, use ``show`` or ``derive``. ``export`` writes them as source code.
- To try a formula of your own, use ``custom_closure`` and ``check``.

The examples in the docstrings assume ``import kershaw`` and ``import numpy as np``.
"""

import lazy_loader

from kershaw import _clone, _moved
from kershaw.version import VERSION

__version__ = VERSION
# `__init__.pyi` lists the public names. Each is imported when it is first used, so that
# `import kershaw` loads neither Numba nor SymPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_clone.install()
_moved.install()
