"""The Kershaw closure for fermions, whose distribution obeys 0 ≤ ψ ≤ 1.

Markov's exponential transform turns such a ψ into a probability measure ρ on [−1, 1]:

    exp ⟨ψ/(w − μ)⟩ = (w + 1) ∫ dρ/(w − μ).

So the bounds on ψ's next moment are those of `definition` on ρ's. As there, every function takes
the moments u_0 … u_N as SymPy symbols or exact numbers, and is 0/0 on the boundary of the set.
"""

from functools import cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from kershaw.derive import definition
from kershaw.derive.definition import Moments

OCCUPANCY = sp.Symbol("J")  # the mean of ψ, which is u_0/2


def constant(order: int, occupancy: sp.Expr = OCCUPANCY) -> list[sp.Expr]:
    """The moments of the distribution that has the value `occupancy` at every μ."""
    return [2 * occupancy * moment for moment in definition.isotropic(order)]


def transformed(u: Moments) -> list[sp.Expr]:
    """The moments m_0 … m_{N+1} of ρ. Each m_{n+1} is u_n plus a polynomial in the moments below.

    In powers of t = 1/w, the transform says log Σ m_n tⁿ = Σ (n u_{n−1} + (−1)ⁿ) tⁿ/n. Newton's
    identities undo the logarithm.
    """
    power_sums = {n: n * u[n - 1] + (-1) ** n for n in range(1, len(u) + 1)}
    m = [sp.S.One]
    for n in power_sums:
        m.append(sp.expand(sum(power_sums[j] * m[n - j] for j in range(1, n + 1)) / n))
    return m


def f_low(u: Moments) -> sp.Expr:
    """The least u_{N+1}. The next moment of ρ is u_{N+1} plus an offset."""
    *m, offset = transformed([*u, 0])
    return definition.f_low(m) - offset


def f_up(u: Moments) -> sp.Expr:
    """The greatest u_{N+1}."""
    *m, offset = transformed([*u, 0])
    return definition.f_up(m) - offset


@cache
def zeta(order: int) -> sp.Expr:
    """The weight of f_low at which the closure is right for constant ψ, as a function of J."""
    m = transformed(constant(order + 1))
    above_low = _last_pivot(definition.lower_matrix(m))  # u_{N+1} − f_low
    below_up = _last_pivot(definition.upper_matrix(m))  # f_up − u_{N+1}
    return sp.cancel(below_up / (above_low + below_up))


def next_moment(u: Moments) -> sp.Expr:
    """u_{N+1} = ζ f_low + (1 − ζ) f_up, with the ζ of the state's own J."""
    weight = zeta(len(u) - 1).xreplace({OCCUPANCY: sp.S(u[0]) / 2})
    return weight * f_low(u) + (1 - weight) * f_up(u)


def _last_pivot(matrix: sp.Matrix) -> sp.Expr:
    """The Schur complement of a matrix of polynomials, in lowest terms."""
    _, upper, _ = DomainMatrix.from_Matrix(matrix).to_field().lu()
    return upper.to_Matrix()[-1, -1]
