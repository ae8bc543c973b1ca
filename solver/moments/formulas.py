"""The formulas for one state of moments in a slab, as `pointwise/evaluation.py` runs them.

Each checks the state, changes its basis, calls the generated module and changes back. They accept
the vacuum and the states strictly inside the realizable set, which need none of the care that
`states.py` takes. A NaN or an infinity makes the recursion's radius NaN, and so is not accepted.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import CHEBYSHEV, Array, Basis, conversion
from kershaw.solver.moments.fermion_states import DILUTE_DENSITY
from kershaw.solver.moments.sets import FERMIONIC, RealizableSet
from kershaw.solver.pointwise.evaluation import Entries, Number, Outcome, Pointwise


class SparseMatrix:
    """A constant matrix that multiplies the entries of a state, without its zeros and ones."""

    def __init__(self, matrix: Array) -> None:
        self._rows = [
            [(column, weight) for column, weight in enumerate(row) if weight]
            for row in matrix.tolist()
        ]

    def times(self, entries: Entries) -> list[Number]:
        """The product of the matrix and a vector."""
        products = []
        for row in self._rows:
            total = None
            for column, weight in row:
                term = entries[column] if weight == 1 else weight * entries[column]
                total = term if total is None else total + term
            products.append(0.0 if total is None else total)
        return products


class Tables:
    """The constants that take states of one order between a basis and the Chebyshev basis."""

    def __init__(self, realizable_set: RealizableSet, basis: Basis, order: int) -> None:
        self.realizable_set = realizable_set
        self.basis = basis
        self.order = order
        self.isotropic = basis.isotropic(order).tolist()
        self.to_chebyshev = SparseMatrix(conversion(basis, CHEBYSHEV, order))

    @cached_property
    def to_next_moment(self) -> SparseMatrix:
        """The one row from the moments 0 … N and Chebyshev moment N + 1 to moment N + 1."""
        *lower, leading = conversion(self.basis, CHEBYSHEV, self.order + 1)[-1]
        return SparseMatrix(np.append(np.negative(lower), 1.0)[None] / leading)

    @cached_property
    def streaming(self) -> Array:
        """The matrix from the moments 0 … N + 1 to the fluxes 0 … N."""
        return self.basis.times_mu(np.eye(self.order + 2)).T

    @cached_property
    def to_flux(self) -> SparseMatrix:
        """The same matrix for a state's entries."""
        return SparseMatrix(self.streaming)

    @cached_property
    def to_polynomial(self) -> SparseMatrix:
        """From N + 2 Chebyshev coefficients to those in the basis. A last one of 1 stays 1."""
        change = conversion(self.basis, CHEBYSHEV, self.order + 1)
        return SparseMatrix(change.T / change[-1, -1])


class Normalised(NamedTuple):
    """One state as the generated module takes it. The vacuum is replaced by an isotropic one."""

    accepted: Number
    phi: Entries  # the moments at unit density, in the user's basis
    c: Entries  # the Chebyshev moments at the density `scale`
    scale: Number  # 1, but the state's own density for fermions


@lru_cache(maxsize=256)
def for_arrays(
    formula: Callable[..., Outcome],
    module: ModuleType,
    realizable_set: RealizableSet,
    basis: Basis,
    order: int,
    shape: tuple[int, ...],
    **settings: object,
) -> Pointwise:
    """One of this file's formulas for arrays [..., N + 1]. A state's values have the `shape`."""
    bound = partial(formula, Tables(realizable_set, basis, order), **settings)
    return Pointwise(bound, module, [order + 1], shape)


def realizable(tables: Tables, module: ModuleType, u: Entries, slack: float) -> Outcome:
    """No values. A state is accepted if it is inside with `slack` added to c_0 at unit density."""
    return _normalised(tables, module, u, slack).accepted, []


def bounds(tables: Tables, module: ModuleType, u: Entries) -> Outcome:
    """The least and the greatest realizable moment N + 1."""
    state = _normalised(tables, module, u)
    both = [_within_one(module, bound / state.scale) for bound in module.chebyshev_bounds(state.c)]
    return state.accepted, [u[0] * _in_basis(tables, state, bound) for bound in both]


def next_moment(tables: Tables, module: ModuleType, u: Entries, clamped: bool) -> Outcome:
    """Moment N + 1. A `clamped` closure keeps |T_{N+1}| ≤ 1, whatever the rounding."""
    state = _normalised(tables, module, u)
    c_next = module.chebyshev_next_moment(state.c) / state.scale
    if clamped:
        c_next = _within_one(module, c_next)
    return state.accepted, [u[0] * _in_basis(tables, state, c_next)]


def flux(tables: Tables, module: ModuleType, u: Entries, clamped: bool) -> Outcome:
    """The fluxes 0 … N."""
    accepted, closing = next_moment(tables, module, u, clamped)
    return accepted, tables.to_flux.times([*u, *closing])


def characteristic_polynomial(tables: Tables, module: ModuleType, u: Entries) -> Outcome:
    """The N + 2 coefficients of the Jacobian's characteristic polynomial."""
    state = _normalised(tables, module, u)
    chi = module.chebyshev_characteristic_polynomial(state.c)
    return state.accepted, tables.to_polynomial.times(chi)


def jacobian(tables: Tables, module: ModuleType, u: Entries) -> Outcome:
    """The Jacobian, row by row. Only the last flux has moment N + 1, whose gradient is −χ."""
    accepted, chi = characteristic_polynomial(tables, module, u)
    *linear_rows, last_row = tables.streaming.tolist()
    entries = [entry for row in linear_rows for entry in row[:-1]]
    entries += [last_row[j] - last_row[-1] * chi[j] for j in range(tables.order + 1)]
    return accepted, entries


def jacobi_matrix(tables: Tables, module: ModuleType, u: Entries) -> Outcome:
    """K_N's Jacobi matrix: the N + 1 diagonal entries, and the squares of the N beside them."""
    state = _normalised(tables, module, u)
    diagonal, squares = module.closure_matrix(state.c)
    return state.accepted, [*diagonal, *squares]


def speed_bounds(tables: Tables, module: ModuleType, u: Entries) -> Outcome:
    """The lower and the upper bound on the speeds."""
    state = _normalised(tables, module, u)
    return state.accepted, module.chebyshev_speed_bounds(state.c)


def _normalised(tables: Tables, module: ModuleType, u: Entries, slack: float = 0.0) -> Normalised:
    where = module.np.where
    is_vacuum = sum(map(abs, u)) == 0
    filled = [where(is_vacuum, iso, x) for iso, x in zip(tables.isotropic, u, strict=True)]
    density = filled[0]
    phi = [moment / density for moment in filled]
    c = tables.to_chebyshev.times(phi)
    scale = 1.0
    if tables.realizable_set is FERMIONIC:
        scale = module.np.maximum(u[0], DILUTE_DENSITY)
        c = [scale * moment for moment in c]
    _, _, radius = module.schur([c[0] + slack, *c[1:]] if slack else c)
    return Normalised(accepted=(density > 0) & (radius > 0), phi=phi, c=c, scale=scale)


def _in_basis(tables: Tables, state: Normalised, c_next: Number) -> Number:
    """The normalised moment N + 1 in the user's basis, from the Chebyshev one."""
    (phi_next,) = tables.to_next_moment.times([*state.phi, c_next])
    return phi_next


def _within_one(module: ModuleType, x: Number) -> Number:
    return module.np.minimum(module.np.maximum(x, -1.0), 1.0)
