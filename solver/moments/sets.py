"""The realizable sets: the moments of any ψ ≥ 0, and for fermions those of any 0 ≤ ψ ≤ 1.

Both are convex, hold the isotropic states up to their ceiling, and are tested by Schur's recursion.
A closure names its own, and its `Space` takes that to the limiter, the walls and the results.

Bosons have no ceiling, and share the first set. Another such kind of statistics needs only its name
in `_SETS`, besides its closure. A new set needs a subclass here, and entries in the tables of
`stepping/limiter.py` and `closures/outflow.py`. `moments/formulas.py` and `result/diagnostics.py`
ask for `FERMIONIC` by name, and would take a new set for that of ψ ≥ 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np

from kershaw.errors import MomentError
from kershaw.generated import looped, looped_fermi_dirac
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Mask
from kershaw.solver.moments.fermion_states import FermionStates, inside_for_fermions
from kershaw.solver.moments.states import States, inside

_TINY = 1e-300  # keeps the vacuum from dividing zero by zero
_HALVINGS = 53  # of a bisection in [0, 1]: the bits of a double


class RealizableSet(ABC):
    """The moments of all distributions with 0 ≤ ψ ≤ `ceiling`."""

    statistics: str
    ceiling: float
    recursion: ModuleType  # generated, for all orders: the set's `schur`, bounds and closure K_N
    states: type[States]  # which checks a user's moments, with an allowance for rounding

    def __repr__(self) -> str:
        return f"<the realizable set of {self.statistics} statistics>"

    def __reduce__(self) -> tuple[Callable[[str], "RealizableSet"], tuple[str]]:
        return set_of, (self.statistics,)  # there is one instance of each

    @property
    def greatest_density(self) -> float:
        """The density of the state in which ψ is at the ceiling everywhere."""
        return 2 * self.ceiling

    @abstractmethod
    def is_inside(self, c: Array) -> Mask:
        """Whether Chebyshev moments [..., N + 1] are strictly inside the set."""

    @abstractmethod
    def fraction_inside(self, c: Array, density: Array) -> Array:
        """The greatest θ ≤ 1 for which isotropic + θ (c − isotropic) is in the set, as [...].

        `c` holds Chebyshev moments [..., N + 1], and the isotropic state has the `density` [...].
        """


class NonNegativeSet(RealizableSet):
    """The moments of any ψ ≥ 0: those whose Toeplitz matrix T_ij = c_|i−j| is semidefinite."""

    statistics = "maxwell-boltzmann"
    ceiling = np.inf
    recursion = looped
    states = States

    def is_inside(self, c: Array) -> Mask:
        """Whether Chebyshev moments [..., N + 1] are strictly inside the set."""
        return inside(c)

    def fraction_inside(self, c: Array, density: Array) -> Array:
        """θ follows from the least λ in the eigenproblem T(c) v = λ T(isotropic) v."""
        whitening = _whitening(c.shape[-1] - 1)
        eigenvalues = np.linalg.eigvalsh(whitening @ _toeplitz(c) @ whitening.T)
        deficit = np.maximum(-eigenvalues[..., 0], 0.0)  # the isotropic density that c lacks
        return np.asarray(density / np.maximum(deficit + density, _TINY))


class FermionSet(RealizableSet):
    """The moments of any 0 ≤ ψ ≤ 1: those whose exponential transform is realizable."""

    statistics = "fermi-dirac"
    ceiling = 1.0
    recursion = looped_fermi_dirac
    states = FermionStates

    def is_inside(self, c: Array) -> Mask:
        """Whether Chebyshev moments [..., N + 1] are strictly inside the set."""
        return inside_for_fermions(c)

    def fraction_inside(self, c: Array, density: Array) -> Array:
        """θ is found by bisection, since the transform is not linear in it.

        So it stays just below 1 for a state that is inside. It is 0 if even the isotropic state is
        not strictly inside, as at the densities 0 and 2.
        """
        isotropic = density[..., None] * CHEBYSHEV.isotropic(c.shape[-1] - 1)
        theta = np.zeros(c.shape[:-1])
        for halving in range(1, _HALVINGS + 1):
            trial = theta + 0.5**halving
            is_inside = self.is_inside(isotropic + trial[..., None] * (c - isotropic))
            theta = np.where(is_inside, trial, theta)
        return theta


NON_NEGATIVE: RealizableSet = NonNegativeSet()
FERMIONIC: RealizableSet = FermionSet()
_SETS = {"maxwell-boltzmann": NON_NEGATIVE, "bose-einstein": NON_NEGATIVE, "fermi-dirac": FERMIONIC}


def set_of(statistics: str) -> RealizableSet:
    """The realizable set of the statistics of this name, in any letter case."""
    if not isinstance(statistics, str) or statistics.lower() not in _SETS:
        raise MomentError(f"unknown statistics {statistics!r}: use {', '.join(_SETS)}")
    return _SETS[statistics.lower()]


def _toeplitz(c: Array) -> Array:
    """The matrices [..., i, j] with the entries c_|i−j|."""
    n = np.arange(c.shape[-1])
    return c[..., abs(n - n[:, None])]


@cache
def _whitening(order: int) -> Array:
    """The inverse of the Cholesky factor of the isotropic state's Toeplitz matrix."""
    factor = np.linalg.cholesky(_toeplitz(CHEBYSHEV.isotropic(order)))
    return np.asarray(np.linalg.inv(factor))
