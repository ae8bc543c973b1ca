"""The exponential function on all lanes at once. The C library's takes them one by one."""

import math

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import lanes, maximum, minimum, power_of_two, rint
from kershaw.solver.kernels.values import Lanes

# Even the square of e^±300 is a normal double.
LARGEST_EXPONENT = 300.0

# For |r| ≤ (ln 2)/2, the first term that is left out is below 1e-17. The degree must be odd.
_DEGREE = 13
_TAYLOR = np.array([1 / math.factorial(k) for k in range(_DEGREE, -1, -1)])  # the highest first
# ln 2 in two pieces. The first has 32 bits, so its products with small integers are exact.
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = math.log(2) - _LN2_HIGH


@helper
def exp(p: Lanes) -> Lanes:
    """e^p to rounding, with p clamped to ±LARGEST_EXPONENT.

    Cody and Waite's reduction writes p = k ln 2 + r, so that e^p = 2^k e^r.
    """
    x = minimum(maximum(p, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    k = rint(x * (1 / math.log(2)))
    r = x - k * _LN2_HIGH - k * _LN2_LOW

    # Horner's rule for the odd and the even terms: two short chains are faster than a long one.
    square = r * r
    odd = lanes(0.0)
    even = lanes(0.0)
    for term in range(0, len(_TAYLOR), 2):
        odd = odd * square + _TAYLOR[term]
        even = even * square + _TAYLOR[term + 1]
    return (even + r * odd) * power_of_two(k)
