"""Kershaw moment closures for linear transport in slab geometry.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that
`import kershaw` loads neither Numba nor SymPy.
"""

import lazy_loader

from kershaw import _moved
from kershaw.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_moved.install()
