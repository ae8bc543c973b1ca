"""e^x on all lanes at once."""

import math
from typing import Any

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import lanes, maximum, minimum, power_of_two, rint

_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32  # its products with small integers are exact
_LN2_LOW = math.log(2) - _LN2_HIGH
LARGEST_EXPONENT = 300.0


@helper
def exp(p: Any) -> Any:
    """To rounding, with the exponent clamped."""
    x = minimum(maximum(p, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    halvings = rint(x * (1 / math.log(2)))
    rest = x - halvings * _LN2_HIGH - halvings * _LN2_LOW
    square, odd, even = rest * rest, lanes(0.0), lanes(0.0)
    for k in range(0, len(_TAYLOR), 2):  # two short chains of multiply-adds in place of a long one
        odd, even = odd * square + _TAYLOR[k], even * square + _TAYLOR[k + 1]
    return (even + rest * odd) * power_of_two(halvings)
