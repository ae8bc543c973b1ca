"""Closures whose numbers come from a generated module: K_N, named formulas and users' closures."""

import hashlib
import importlib
import importlib.util
import inspect
from fractions import Fraction
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.generated import looped
from kershaw.solver.closures.base import Closure, Compiled
from kershaw.solver.moments.basis import Array, Basis


def _unit(rows: Array) -> Array:
    c = np.array(rows, order="F")
    c[:, 0] = 1.0
    return c


def _digest(source: str) -> str:
    return hashlib.sha256(source.encode()).hexdigest()[:16]


@cache
def module_from(source: str) -> ModuleType:
    """A module that was rendered at run time."""
    module = ModuleType(f"closure_{_digest(source)}")
    exec(compile(source, "<derived closure>", "exec"), vars(module))  # written by `derive.render`
    return module


@cache
def _module_for(order: int) -> str:
    return f"k{order}" if importlib.util.find_spec(f"kershaw.generated.k{order}") else "looped"


_source_of = cache(inspect.getsource)


class DerivedClosure(Closure):
    """A closure from one of the checked-in modules."""

    def __init__(self, name: str, order: int, module_name: str) -> None:
        self.name, self.order, self._module_name = name, order, module_name

    @property
    def module(self) -> Any:
        """The generated module."""
        return importlib.import_module(f"kershaw.generated.{self._module_name}")

    @property
    def source(self) -> str:
        """The text of the module."""
        return _source_of(self.module)

    def compiled(self) -> Compiled:
        """The module's closure, compiled for blocks of cells."""
        from kershaw.solver.kernels import closing

        function = closing.generated(self.module, self.source)
        return Compiled(closing.as_callback(function), inline=function)

    def _next(self, rows: Array) -> Array:
        return self.module.next_moment(_unit(rows), "chebyshev") + np.zeros(len(rows))  # type: ignore[no-any-return]

    def _polynomial(self, rows: Array) -> Array:
        return np.asarray(self.module.characteristic_polynomial(_unit(rows), "chebyshev"))

    def _eigenvalues(self, rows: Array) -> Array:
        return np.asarray(self.module.eigenvalues(_unit(rows), "chebyshev"))

    def _fields(self, rows: Array) -> Array:
        return np.asarray(self.module.characteristic_fields(_unit(rows), "chebyshev"))


class RenderedClosure(DerivedClosure):
    """A closure from the text of a module that was rendered at run time."""

    def __init__(self, name: str, order: int, source: str) -> None:
        self.name, self.order, self._source = name, order, source

    @property
    def module(self) -> Any:
        """The rendered module."""
        return module_from(self._source)

    @property
    def source(self) -> str:
        """The text of the module."""
        return self._source

    @property
    def fingerprint(self) -> str:
        """The name and a digest of the module."""
        return f"{self.name}:{_digest(self._source)}"

    def _each(self, method: Any, states: Any) -> Any:
        with np.errstate(all="ignore"):  # both sides of a user's branch are evaluated
            return super()._each(method, states)


class Kershaw(DerivedClosure):
    """K_N: u_{N+1} = ζ f_low + (1 − ζ) f_up."""

    def __init__(self, order: int) -> None:
        super().__init__(f"K{order}", order, _module_for(order))

    @property
    def zeta(self) -> Fraction:
        """The weight of f_low."""
        return Fraction(*map(int, looped.ZETA_RATIOS[self.order - 1]))

    def distribution(self, u: ArrayLike, basis: str | Basis = "monomial") -> tuple[Array, Array]:
        """Atoms at the eigenvalues, and the weights that give the moments and the flux."""
        states = self._states(u, basis)
        atoms, weights = self._each(
            lambda rows: self.module.distribution(_unit(rows), "chebyshev"), states
        )
        return states.unflatten(atoms), states.unflatten(states.density[:, None] * weights)

    def proofs(self) -> dict[str, str]:
        """docs/mathematics.md proves these for every order."""
        return {
            "realizable": "it is a convex combination of the bounds",
            "isotropic": "zeta is solved from the isotropic point",
            "symmetric": "the mirror keeps the bounds at odd order, and swaps them at zeta = 1/2",
            **dict.fromkeys(["hyperbolic", "subluminal"], "theorem for constant zeta in (0, 1)"),
        }

    def _next(self, rows: Array) -> Array:
        return np.clip(super()._next(rows), -1, 1)
