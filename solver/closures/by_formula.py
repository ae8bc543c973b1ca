"""The quick methods of any closure that has a generated module."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from kershaw.solver.closures.base import Closure
from kershaw.solver.moments import formulas
from kershaw.solver.moments.basis import Array, Basis, basis_named
from kershaw.solver.moments.states import PerState, as_numbers
from kershaw.solver.pointwise.evaluation import Formula


class FormulaClosure(Closure):
    """A closure that takes ordinary states through `moments/formulas.py`.

    The general methods of `Closure` take the others: those on the boundary, and bad ones. The
    public methods inherit their docstrings from there.
    """

    _clamped = False  # whether Chebyshev moment N + 1 is kept within the density

    @property
    @abstractmethod
    def module(self) -> ModuleType:
        """The generated module that holds the closure's formulas.

        :meta private:
        """

    def next_moment(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        general = super().next_moment
        return self._by_formula(formulas.next_moment, (), general, u, basis, clamped=self._clamped)

    def flux(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        shape = (self.order + 1,)
        return self._by_formula(formulas.flux, shape, super().flux, u, basis, clamped=self._clamped)

    def characteristic_polynomial(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        shape = (self.order + 2,)
        general = super().characteristic_polynomial
        return self._by_formula(formulas.characteristic_polynomial, shape, general, u, basis)

    def jacobian(self, u: ArrayLike, basis: str | Basis = "monomial") -> PerState:
        shape = (self.order + 1, self.order + 1)
        return self._by_formula(formulas.jacobian, shape, super().jacobian, u, basis)

    def _by_formula(
        self,
        formula: Formula,
        shape: tuple[int, ...],
        general: Callable[..., PerState],
        u: ArrayLike,
        basis: str | Basis,
        finish: Callable[[Array], Array] = np.asarray,
        **settings: object,
    ) -> PerState:
        """The results of a formula with values of this shape, and of `general` where it declines.

        `finish` is as for `Pointwise`, and the settings go to the formula.
        """
        given = as_numbers(u, self.order)
        basis = basis_named(basis)
        pointwise = formulas.for_arrays(
            formula, self.module, self.realizable_set, basis, self.order, shape, **settings
        )
        return pointwise(partial(general, basis=basis), given, finish=finish)
