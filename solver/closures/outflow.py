"""The flux that leaves through a left wall: ⟨|μ| b_n ψ⟩ over μ < 0, for a ψ with the moments.

Near isotropy ψ is the polynomial with the moments up to N + 1, so that an isotropic state stays at
rest. Where that polynomial may be negative, ψ is a sum of atoms. For fermions the polynomial
must also stay below one, and steps of height one take the place of the atoms. P_N always takes its
polynomial.
"""

import ctypes
from functools import cache

import numpy as np

from kershaw.generated import looped, looped_fermi_dirac
from kershaw.solver.closures.spherical import legendre_series, polynomial_outflow
from kershaw.solver.kernels.compiler import (
    allocating_helper,
    callback,
    for_scalars,
    helper,
    once,
    signature_of,
)
from kershaw.solver.kernels.golub_welsch import golub_welsch
from kershaw.solver.kernels.values import Callback, Pointer, Vector
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis
from kershaw.solver.moments.fermion_states import DILUTE_DENSITY, FULL_DENSITY
from kershaw.solver.moments.quadrature import gauss
from kershaw.solver.moments.sets import FERMIONIC, NON_NEGATIVE, RealizableSet
from kershaw.solver.moments.space import Space

# The step of central differences, and an isotropic density that keeps such steps realizable.
_DIFFERENCE_STEP = 1e-8
_DIFFERENCE_MARGIN = 1e-5
# Below this density, fermions take atoms too. The widths of steps are differences of eigenvalues,
# which keep ten digits here. Atoms pass the bounds by the density squared, or the isotropic margin.
_LEAST_DENSITY_OF_STEPS = 1e-6

_looped = for_scalars(looped)
_for_fermions = for_scalars(looped_fermi_dirac)


@cache
def table(basis: Basis, order: int) -> Array:
    """The callback's constants [2N + 5, N + 2].

    From the moments 0 … N + 1, the first N + 1 rows give the polynomial's outflow, and the next
    N + 2 its Legendre coefficients. The last two are the nodes and the weights of a Gauss rule.
    """
    matrices = polynomial_outflow(basis, order), legendre_series(basis, order + 1)
    return np.vstack([*matrices, *gauss(order + 2)])


@helper
def _row_times_moments(matrices: Pointer, row: int, c: Pointer, order: int) -> float:
    """The product of one row of `table` with the moments 0 … N + 1."""
    columns = order + 2
    result = 0.0
    for j in range(columns):
        result += matrices[row * columns + j] * c[j]
    return result


@helper
def _set_polynomial_part(
    c: Pointer, out: Pointer, order: int, matrices: Pointer, room: float
) -> float:
    """Write to `out` the outflow of the fraction of ψ that is the polynomial, and return that.

    The polynomial is within a ripple of its mean, where the ripple sums the sizes of its higher
    Legendre coefficients. That mean is `room`/2 from the nearest bound on ψ. The fraction falls
    from one to zero as the ripple takes up the second half of this distance.
    """
    first_legendre_row = order + 1
    ripple = 0.0
    for degree in range(1, order + 2):
        ripple += abs(_row_times_moments(matrices, first_legendre_row + degree, c, order))
    fraction = min(max(2 - 4 * ripple / room, 0.0), 1.0) if room > 0 else 0.0
    for n in range(order + 1):
        out[n] = fraction * _row_times_moments(matrices, n, c, order)
    return fraction


@helper
def _diagonalise(diagonal: Vector, squares: Vector, work: Vector, first_row: Vector) -> None:
    """Turn a Jacobi matrix's diagonal into its eigenvalues, and fill the eigenvectors' first row.

    `work` and `first_row` are zeros, and at least as long as the diagonal.
    """
    for n in range(len(squares)):
        work[n] = np.sqrt(squares[n])
    first_row[0] = 1.0
    golub_welsch(diagonal, work, first_row)


@helper
def _add_atom(out: Pointer, order: int, mu: float, current: float) -> None:
    """Add the outflow of an atom at μ that carries this current: current·T_n(μ) for n ≤ N."""
    chebyshev = 1.0
    previous = mu  # T_{−1} is T_1
    for n in range(order + 1):
        out[n] += current * chebyshev
        following = 2 * mu * chebyshev - previous
        previous = chebyshev
        chebyshev = following


def _linear_outflow(c: Pointer, out: Pointer, order: int, matrices: Pointer) -> None:
    """Write to `out` [N + 1] the outflow of the polynomial with the moments `c` [N + 2]."""
    for n in range(order + 1):
        out[n] = _row_times_moments(matrices, n, c, order)


@allocating_helper
def _add_atoms(c: Pointer, out: Pointer, order: int, fraction: float) -> None:
    """Add a fraction of the outflow of the Gauss rule that has the moments up to N + 1."""
    density = c[0]
    phi = np.zeros(order + 1)
    for n in range(order + 1):
        phi[n] = c[n] / density
    reflections, centre, radius = _looped.schur(phi)
    next_reflection = _looped.ratio(c[order + 1] / density - centre, radius)
    atoms, squares = _looped.jacobi_matrix(reflections, next_reflection)
    first_row = np.zeros(order + 1)
    _diagonalise(atoms, squares, np.zeros(order + 1), first_row)

    for k in range(order + 1):
        mu = min(max(atoms[k], -1.0), 0.0)  # an atom that moves to the right carries nothing out
        weight = fraction * density * first_row[k] * first_row[k]
        _add_atom(out, order, mu, -mu * weight)


@allocating_helper
def _steps(c: Pointer, order: int) -> tuple[Vector, Vector]:
    """The starts and the ends [N + 2] of the intervals on which ψ = 1, for the moments to N + 1.

    The ends are the eigenvalues of the transformed measure's Jacobi matrix. The starts are −1 and
    those of its minor: see docs/mathematics.md.
    """
    known = np.zeros(order + 1)
    for n in range(order + 1):
        known[n] = c[n]
    from_density_on, centre, radius = _for_fermions.schur(known)
    next_reflection = _looped.ratio(c[order + 1] - centre, radius)
    reflections = np.zeros(order + 2)  # as the recursion on the measure itself would number them
    for n in range(order + 1):
        reflections[n + 1] = min(from_density_on[n], 1.0)  # rounding can pass the full density

    ends, squares = _looped.jacobi_matrix(reflections, next_reflection)
    starts = ends.copy()
    starts[0] = -1.0
    _diagonalise(ends, squares, np.zeros(order + 2), np.zeros(order + 2))
    _diagonalise(starts[1:], squares[1:], np.zeros(order + 2), np.zeros(order + 2))
    _sort(starts)
    _sort(ends)
    return starts, ends


@helper
def _sort(values: Vector) -> None:
    """Sort a few numbers by insertion. Numba's own sort takes seconds to compile."""
    for last in range(1, len(values)):
        for k in range(last, 0, -1):
            if values[k] < values[k - 1]:
                values[k], values[k - 1] = values[k - 1], values[k]


@allocating_helper
def _add_steps(c: Pointer, out: Pointer, order: int, matrices: Pointer, fraction: float) -> None:
    """Add a fraction of the outflow of the steps that have the moments up to N + 1.

    That is the flux (1 − μ)ψ/2 of an ordinary face, less the (1 − |μ|)ψ/2 that stays in the cell.
    Only the second is integrated, so that the cell stays realizable however the steps are rounded.
    """
    for n in range(order + 1):
        flux = (c[n + 1] + c[abs(n - 1)]) / 2
        out[n] += fraction * (c[n] - flux) / 2

    columns = order + 2
    nodes = (2 * order + 3) * columns  # where the table's Gauss rule begins
    weights = nodes + columns
    starts, ends = _steps(c, order)
    for step in range(order + 2):
        for half in -1.0, 0.0:  # the lower end of each half of μ, since |μ| has a kink
            start = max(starts[step], half)
            half_width = (min(ends[step], half + 1) - start) / 2
            if half_width > 0:
                for k in range(columns):
                    mu = start + half_width * (1 + matrices[nodes + k])
                    staying = half_width * matrices[weights + k] * (1 - abs(mu)) / 2
                    _add_atom(out, order, mu, -fraction * staying)


def _realizable_outflow(c: Pointer, out: Pointer, order: int, matrices: Pointer) -> None:
    """Write to `out` [N + 1] the outflow of a ψ ≥ 0 with the Chebyshev moments `c` [N + 2]."""
    fraction = _set_polynomial_part(c, out, order, matrices, c[0])
    if fraction < 1 and c[0] > 0:
        _add_atoms(c, out, order, 1 - fraction)


def _fermion_outflow(c: Pointer, out: Pointer, order: int, matrices: Pointer) -> None:
    """Write to `out` [N + 1] the outflow of a 0 ≤ ψ ≤ 1 with the Chebyshev moments `c` [N + 2]."""
    density = c[0]
    fraction = _set_polynomial_part(c, out, order, matrices, min(density, FULL_DENSITY - density))
    if fraction < 1 and density > _LEAST_DENSITY_OF_STEPS:
        _add_steps(c, out, order, matrices, 1 - fraction)
    elif fraction < 1 and density > 0:
        _add_atoms(c, out, order, 1 - fraction)


_OUTFLOWS = {None: _linear_outflow, NON_NEGATIVE: _realizable_outflow, FERMIONIC: _fermion_outflow}


@once
def compiled(realizable_set: RealizableSet | None) -> Callback:
    """The callback for Chebyshev moments that must stay in a set, or with `None` that for P_N.

    It takes the moments 0 … N + 1, room for the result, the order and the `table`.
    """
    function = _OUTFLOWS[realizable_set]
    outflow: Callback = callback(function, signature_of(function))
    return outflow


def leaving(closed: Array, space: Space, realizable: bool) -> Array:
    """The outflow [row, N + 1] of the closed moments [row, N + 2], by the callback."""
    closed = np.ascontiguousarray(closed)
    order = space.order
    function = compiled(space.realizable_set if realizable else None).ctypes
    pointer = ctypes.POINTER(ctypes.c_double)
    matrices = table(space.basis, order).ctypes.data_as(pointer)
    outflow = np.zeros((len(closed), order + 1))
    for row, result in zip(closed, outflow, strict=True):
        function(row.ctypes.data_as(pointer), result.ctypes.data_as(pointer), order, matrices)
    return outflow


def currents(c: Array, space: Space, realizable: bool) -> Array:
    """The partial currents ⟨|μ|ψ⟩ over μ < 0 of moments [row, N + 1], closed by K_N or P_N."""
    kershaw = space.realizable_set.recursion
    next_moment = kershaw.next_moment(c, "chebyshev") if realizable else np.zeros(len(c))
    closed = np.column_stack([c, next_moment])
    return leaving(closed, space, realizable)[:, 0]


def jacobian(closed: Array, space: Space) -> Array:
    """The derivative [N + 1, N + 2] of the realizable outflow by one state's closed moments.

    It comes from central differences. Without a ceiling on ψ it does not depend on the density.
    """
    isotropic = CHEBYSHEV.isotropic(len(closed) - 1)
    phi = closed / closed[0] if closed[0] > 0 else isotropic
    centre = phi + _DIFFERENCE_MARGIN * isotropic
    steps = _DIFFERENCE_STEP * np.eye(len(closed))
    scale = 1.0
    if space.realizable_set.ceiling < np.inf:
        density = np.clip(closed[0], DILUTE_DENSITY, FULL_DENSITY)
        scale = density / (1 + _DIFFERENCE_MARGIN * density)  # the same margin below the ceiling
    outflows = (
        leaving(scale * (centre + np.vstack([steps, -steps])), space, realizable=True) / scale
    )
    ahead, behind = np.split(outflows, 2)
    return np.asarray((ahead - behind).T / (2 * _DIFFERENCE_STEP))
