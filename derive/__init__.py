"""The mathematics in SymPy: `closure(N)` for K_N, and `custom` and `phi` for a user's closure."""

from kershaw.derive.expressions import SymbolicClosure, closure
from kershaw.derive.user_closure import CustomClosure, custom, monreal, phi

__all__ = ["CustomClosure", "SymbolicClosure", "closure", "custom", "monreal", "phi"]
