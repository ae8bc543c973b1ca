"""P_N and a half of HP_N: the next Legendre moment is zero."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from kershaw.derive import fast_form
from kershaw.derive.definition import FULL, Interval
from kershaw.derive.fast_form import c, c_next, chi
from kershaw.derive.interface import Frame
from kershaw.derive.program import Program, assign
from kershaw.derive.render import Model
from kershaw.derive.user_closure import MU, CustomClosure, chebyshev_coefficients, phi


@dataclass(frozen=True)
class LinearClosure(CustomClosure):
    """Its characteristic polynomial is Legendre's."""

    def model(self, trapping: bool = False) -> Model:
        """The closure as programs. They are linear, so they take any moments."""
        series = chebyshev_coefficients(sp.legendre(self.order + 1, MU), self.order + 1)
        series = [x / series[-1] for x in series]
        last = assign(c_next, -sum(x * c[j] for j, x in enumerate(series[:-1])))
        constants = tuple(assign(chi[j], x) for j, x in enumerate(series))
        closure, polynomial = fast_form.NEXT_MOMENT, fast_form.CHARACTERISTIC_POLYNOMIAL
        return Model(
            self.name,
            self.order,
            formula=f"Legendre moment {self.order + 1} is zero.",
            next_moment=Program(closure.name, "The closure c_{N+1}.", (c,), (c_next,), (last,)),
            polynomial=Program(polynomial.name, polynomial.doc, (c,), (chi,), constants),
            interval=self.interval,
        )


@cache
def linear(order: int, interval: Interval = FULL) -> LinearClosure:
    """At one order."""
    powers = sp.Poly(sp.legendre(order + 1, Frame.of(interval).x(MU, 1)), MU).monic().all_coeffs()
    expression = -sum(a * x for a, x in zip(powers[:0:-1], (1, *phi(order)), strict=True))
    name = f"P{order}" if interval == FULL else f"HP{order}"
    return LinearClosure(name, order, expression, False, interval=interval)
