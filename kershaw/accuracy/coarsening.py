"""Means over fewer cells, by which densities on two grids are compared."""

import numpy as np
from scipy.interpolate import make_interp_spline

from kershaw.solver.moments.basis import Array

_SPLINE_DEGREE = 7  # so that its error falls much faster than that of the scheme of order 4


def coarsened(means: Array, *cells: int) -> Array:
    """The means over fewer equal `cells` along each axis, from the `means` over finer ones.

    The integral of the function is known at the finer edges, and is interpolated between them.
    So the result is exact if the grids nest, and has the same integral if they do not.
    """
    if means.shape == cells:
        return means
    if not np.isfinite(means).all():
        return np.full(cells, np.nan)
    for count in cells:  # each turn treats the first axis, and makes it the last
        integral = np.insert(np.cumsum(means, axis=0), 0, 0, axis=0) / len(means)
        greatest_odd = len(means) - 1 + len(means) % 2  # SciPy 1.13 has no even degrees
        degree = min(_SPLINE_DEGREE, greatest_odd)
        spline = make_interp_spline(np.linspace(0, 1, len(integral)), integral, degree)
        means = np.moveaxis(np.diff(spline(np.linspace(0, 1, count + 1)), axis=0) * count, 0, -1)
    return means
