"""The Kershaw closure for fermions, which blends the bounds that 0 ≤ ψ ≤ 1 sets.

It is not homogeneous, so its generated module gets the moments at their own density.
"""

from __future__ import annotations

import importlib
import importlib.util
import inspect
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import ModelError
from kershaw.solver.closures.base import Compiled
from kershaw.solver.closures.by_formula import FormulaClosure
from kershaw.solver.moments.basis import Array, Basis
from kershaw.solver.moments.fermion_states import FULL_DENSITY, at_density
from kershaw.solver.moments.sets import FERMIONIC

_COST_FACTOR = 2  # over K_N: the exponential transform has about as many terms as the recursion


@cache
def _module_of(order: int) -> ModuleType:
    unrolled = f"kershaw.generated.k{order}_fermi_dirac"
    if importlib.util.find_spec(unrolled):
        return importlib.import_module(unrolled)
    return FERMIONIC.recursion


class FermiDirac(FormulaClosure):
    """The Kershaw closure for fermions such as neutrinos, which have 0 ≤ ψ ≤ 1.

    It blends the narrower bounds of that set, u_{N+1} = ζ f_low + (1 − ζ) f_up, with the ζ that is
    right for constant ψ. So it depends on the scale of ψ, and becomes K_N as the density falls. At
    order one it is the closure of Banach and Larecki.

    It has the methods of any ``Closure``, but no ``distribution`` and no form in three dimensions.
    A state that needs ψ above 1, such as any with a density above 2, raises ``NotRealizableError``.

    Examples
    --------
    These are the moments of ψ = 1 for μ > 0, which has the greatest current at its density.

    >>> print(kershaw.closure("K1-fermi-dirac").next_moment([1.0, 0.5]).round(4))
    0.3333
    """

    realizable_set = FERMIONIC
    _clamped = True  # |c_{N+1}| ≤ c_0 is enforced against rounding, as in `_next`

    def __init__(self, order: int) -> None:
        self.name = f"K{order}-fermi-dirac"
        self.order = order

    @property
    def module(self) -> ModuleType:
        """The generated module: the unrolled one of this order, or else the one for all orders.

        :meta private:
        """
        return _module_of(self.order)

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds for one cell and step.

        :meta private:
        """
        return _COST_FACTOR * super().cost

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Raise ``ModelError``, since a δ function breaks ψ ≤ 1.

        :meta private:
        """
        raise ModelError(f"{self.name} has no distribution of atoms, since they break ψ ≤ 1")

    def proofs(self) -> dict[str, str]:
        """The reasons why it has every property of `kershaw.check`: see docs/mathematics.md.

        :meta private:
        """
        return {
            "realizable": "it is a convex combination of the bounds that 0 <= psi <= 1 sets",
            "isotropic": "zeta is solved from constant psi at each density",
            "symmetric": "the mirror keeps the bounds at odd order, and swaps them at zeta = 1/2",
            **dict.fromkeys(["hyperbolic", "subluminal"], "theorem by the exponential transform"),
        }

    def compiled(self) -> Compiled:
        """The module's closure, compiled for blocks of cells.

        :meta private:
        """
        from kershaw.solver.kernels import closing

        inline = closing.generated(self.module, inspect.getsource(self.module))
        return Compiled(callback=closing.as_callback(inline), inline=inline)

    # `Closure` defines these four. A row is (density, φ_1, …, φ_N), with the Chebyshev moments φ at
    # unit density.

    def _next(self, rows: Array) -> Array:
        c = _moments(rows)
        normalised = self.module.next_moment(c, "chebyshev") / c[:, 0]
        return np.asarray(np.clip(normalised, -1, 1))  # |T_{N+1}| ≤ 1, whatever the rounding

    def _polynomial(self, rows: Array) -> Array:
        return np.asarray(self.module.characteristic_polynomial(_moments(rows), "chebyshev"))

    def _eigenvalues(self, rows: Array) -> Array:
        return np.asarray(self.module.eigenvalues(_moments(rows), "chebyshev"))

    def _fields(self, rows: Array) -> Array:
        c = _moments(rows)
        fields = self.module.characteristic_fields(c, "chebyshev") * c[:, :1]
        return np.where(rows[:, :1] < FULL_DENSITY, fields, 0.0)


def _moments(rows: Array) -> Array:
    """Rows (density, φ_1, …, φ_N) as moments [row, N + 1].

    The full state is the vacuum of holes. So it is replaced by a dilute one, like the vacuum, which
    has the same φ_{N+1} and the same Jacobian.
    """
    phi = np.array(rows, order="F")  # a generated module works on one column at a time
    phi[:, 0] = 1.0
    return at_density(phi, np.where(rows[:, 0] < FULL_DENSITY, rows[:, 0], 0.0))
