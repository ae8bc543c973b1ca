"""Closures whose numbers come from a generated module: K_N, named formulas and users' closures."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.generated import looped
from kershaw.solver.closures.base import Compiled
from kershaw.solver.closures.by_formula import FormulaClosure
from kershaw.solver.moments import formulas
from kershaw.solver.moments.basis import Array, Basis
from kershaw.solver.moments.states import PerRow, PerState, States, in_chunks

_source_of = cache(inspect.getsource)
_MATRIX_ENTRIES = 2**17  # of the Jacobi matrices that go to LAPACK at a time (1 MiB)


def _at_unit_density(rows: Array) -> Array:
    """Rows (density, φ_1, …, φ_N) as the moments (1, φ_1, …, φ_N)."""
    phi = np.array(rows, order="F")  # a generated module works on one column at a time
    phi[:, 0] = 1.0
    return phi


def _digest(source: str) -> str:
    """A short hash of a module's text."""
    return hashlib.sha256(source.encode()).hexdigest()[:16]


@cache
def module_from(source: str) -> ModuleType:
    """The module with this text, which `derive.render` has written at run time."""
    module = ModuleType(f"closure_{_digest(source)}")
    exec(compile(source, "<derived closure>", "exec"), vars(module))
    vars(module)["__source__"] = source  # for `pointwise/floats.py`
    return module


@cache
def _kershaw_module_name(order: int) -> str:
    """The generated module of K_N: its own unrolled one, or else the one for all orders."""
    if importlib.util.find_spec(f"kershaw.generated.k{order}"):
        return f"k{order}"
    return "looped"


def _tridiagonal_eigenvalues(rows: Array) -> Array:
    """The eigenvalues [row, N + 1] of the Jacobi matrices from `formulas.jacobi_matrix`."""
    size = (rows.shape[1] + 1) // 2
    index = np.arange(size)
    matrices = np.zeros((len(rows), size, size))
    matrices[:, index, index] = rows[:, :size]
    matrices[:, index[1:], index[:-1]] = np.sqrt(rows[:, size:])  # LAPACK reads the lower half
    return np.clip(np.linalg.eigvalsh(matrices), -1, 1)


class DerivedClosure(FormulaClosure):
    """A closure that is one formula in the normalised moments, such as M1-levermore.

    It has the methods of any ``Closure``, but no ``distribution``. Its numbers come from one of the
    modules in ``kershaw.generated``.

    Examples
    --------
    >>> print(kershaw.closure("K2-monreal").next_moment([1.0, 0.5, 0.4]).round(4))
    0.2
    """

    def __init__(self, name: str, order: int, module_name: str) -> None:
        self.name = name
        self.order = order
        self._module_name = module_name

    @property
    def module(self) -> ModuleType:
        """The generated module that holds the closure's formulas.

        :meta private:
        """
        return importlib.import_module(f"kershaw.generated.{self._module_name}")

    @property
    def source(self) -> str:
        """The text of the closure's module.

        :meta private:
        """
        return _source_of(self.module)

    def compiled(self) -> Compiled:
        """The module's closure, compiled for blocks of cells.

        :meta private:
        """
        from kershaw.solver.kernels import closing

        inline = closing.generated(self.module, self.source)
        return Compiled(callback=closing.as_callback(inline), inline=inline)

    def _next(self, rows: Array) -> Array:
        next_moment = self.module.next_moment(_at_unit_density(rows), "chebyshev")
        next_moment = next_moment + np.zeros(len(rows))  # a constant formula gives a scalar
        return np.asarray(np.clip(next_moment, -1, 1) if self._clamped else next_moment)

    def _polynomial(self, rows: Array) -> Array:
        phi = _at_unit_density(rows)
        return np.asarray(self.module.characteristic_polynomial(phi, "chebyshev"))

    def _eigenvalues(self, rows: Array) -> Array:
        return np.asarray(self.module.eigenvalues(_at_unit_density(rows), "chebyshev"))

    def _fields(self, rows: Array) -> Array:
        return np.asarray(self.module.characteristic_fields(_at_unit_density(rows), "chebyshev"))


class RenderedClosure(DerivedClosure):
    """A user's closure, from the text of a module that was rendered at run time."""

    def __init__(self, name: str, order: int, source: str) -> None:
        self.name = name
        self.order = order
        self._source = source

    @property
    def module(self) -> ModuleType:
        """The rendered module that holds the closure's formulas.

        :meta private:
        """
        return module_from(self._source)

    @property
    def source(self) -> str:
        """The text of the closure's module.

        :meta private:
        """
        return self._source

    def _each(self, method: Callable[[Array], PerRow], states: States) -> PerRow:
        with np.errstate(all="ignore"):  # both sides of a user's branch are evaluated
            return super()._each(method, states)


class Kershaw(DerivedClosure):
    """The Kershaw closure K_N, which blends the two bounds on the next moment.

    Realizable moments confine u_{N+1} to an interval [f_low, f_up]. K_N takes u_{N+1} = ζ f_low +
    (1 − ζ) f_up, with the constant ζ that is right for an isotropic ψ. It is realizable and
    hyperbolic, and no wave is faster than the particles. It has the methods of any ``Closure``.

    Examples
    --------
    >>> low, up = kershaw.bounds([1.0, 0.5, 0.4])
    >>> print(f"{(low + up) / 2:.2f} {kershaw.closure('K2').next_moment([1.0, 0.5, 0.4]):.2f}")
    0.26 0.26
    """

    _clamped = True  # |T_{N+1}| ≤ 1, whatever the rounding

    def __init__(self, order: int) -> None:
        super().__init__(name=f"K{order}", order=order, module_name=_kershaw_module_name(order))

    @property
    def zeta(self) -> Fraction:
        """The weight ζ of the lower bound f_low, as an exact fraction.

        Examples
        --------
        >>> print(kershaw.closure("K1").zeta, kershaw.closure("K2").zeta)
        2/3 1/2
        """
        numerator, denominator = looped.ZETA_RATIOS[self.order - 1]
        return Fraction(int(numerator), int(denominator))

    def eigenvalues(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        chunk = _MATRIX_ENTRIES // (self.order + 1) ** 2
        solve = partial(in_chunks, _tridiagonal_eigenvalues, size=chunk)
        shape = (2 * self.order + 1,)
        return self._by_formula(formulas.jacobi_matrix, shape, super().eigenvalues, u, basis, solve)

    def speed_bounds(
        self, u: ArrayLike, basis: str | Basis = "monomial"
    ) -> tuple[PerState, PerState]:
        from_eigenvalues = super().speed_bounds

        def general(u: ArrayLike, basis: Basis) -> Array:
            return np.stack(from_eigenvalues(u, basis), axis=-1)

        both = self._by_formula(formulas.speed_bounds, (2,), general, u, basis)
        return both[..., 0][()], both[..., 1][()]

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        states = self._states(u, basis)
        atoms, weights = self._each(self._distribution, states)
        return states.unflatten(atoms), states.unflatten(states.density[:, None] * weights)

    def proofs(self) -> dict[str, str]:
        """The reasons why K_N has every property of `kershaw.check`: see docs/mathematics.md.

        :meta private:
        """
        return {
            "realizable": "it is a convex combination of the bounds",
            "isotropic": "zeta is solved from the isotropic point",
            "symmetric": "the mirror keeps the bounds at odd order, and swaps them at zeta = 1/2",
            **dict.fromkeys(["hyperbolic", "subluminal"], "theorem for constant zeta in (0, 1)"),
        }

    def _distribution(self, rows: Array) -> tuple[Array, Array]:
        """The atoms and the weights at unit density, each [row, N + 1]."""
        atoms, weights = self.module.distribution(_at_unit_density(rows), "chebyshev")
        return atoms, weights
