"""The closures as SymPy expressions, from which all of the package's formulas are generated.

``closure(N)`` derives K_N. ``custom`` does the same for a formula of your own in the symbols of
``phi``.
"""

from kershaw.derive.expressions import SymbolicClosure, closure
from kershaw.derive.user_closure import CustomClosure, custom, monreal, phi

__all__ = ["CustomClosure", "SymbolicClosure", "closure", "custom", "monreal", "phi"]
