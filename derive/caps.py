"""The waves of a capped closure on the boundary of the realizable set: those from inside.

A cap such as Min(1, χ) meets the formula on that boundary. There the test between the two branches
is a tie, which rounding decides. They have the same value but not the same slope, and only the
inner branch has the slope of the realizable states nearby.
"""

from collections.abc import Sequence

import sympy as sp

from kershaw.derive import definition
from kershaw.derive.floating import DOUBLE
from kershaw.derive.program import EPSILON, select

# A state this near the boundary counts as on it. Farther in, the rounding of a formula of some
# dozen operations cannot turn a test.
MARGIN = 64 * EPSILON
# A limit is the value this near the beam, which is far below the rounding of a double.
_LIMIT_DISTANCE = sp.Rational(1, 2**64)
_DIGITS = 200  # enough for a formula in which the eighth power of that distance cancels
# A larger value stands for no limit: the slope of √(1 − φ²) is 3e9 at that distance.
_GREATEST_LIMIT = 1e6


def may_be_capped(formula: sp.Expr, phi1: sp.Symbol) -> bool:
    """Whether a formula of `select`s has a branch that may begin on the boundary.

    One on the sign of φ_1 alone, as in |φ_1|, does not.
    """
    return any(x.args[0] not in (phi1, -phi1, phi1**2) for x in formula.atoms(select))


def limits_at_beam(formula: sp.Expr, phi: Sequence[sp.Symbol], mu: int) -> list[sp.Expr] | None:
    """The limits of a formula and of its slope by each φ_n, at the beam along mu = ±1.

    The beam is approached from the isotropic state. The inner branch may be 0/0 at the beam
    itself. The result is None if one of the limits is not a finite real number.
    """
    exact = formula.xreplace({x: sp.nsimplify(x, rational=True) for x in formula.atoms(sp.Float)})
    distance = MARGIN.xreplace({EPSILON: sp.Rational(DOUBLE.epsilon)})
    inner = _branch_at(exact, _near_beam(phi, mu, distance))
    state = _near_beam(phi, mu, _LIMIT_DISTANCE)
    limits = [x.xreplace(state).evalf() for x in (inner, *map(inner.diff, phi))]
    if all(x.is_real and abs(x) < _GREATEST_LIMIT for x in limits):
        return [sp.Float(float(x)) for x in limits]
    return None


def _near_beam(phi: Sequence[sp.Symbol], mu: int, distance: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """The normalised moments of a beam that holds the fraction `distance` of isotropic light."""
    isotropic = definition.isotropic(len(phi))
    return {
        symbol: sp.Float((1 - distance) * mu**n + distance * isotropic[n], _DIGITS)
        for n, symbol in enumerate(phi, start=1)
    }


def _branch_at(formula: sp.Expr, state: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The formula with each `select` replaced by the branch that it takes at a state."""
    if not formula.has(select):
        return formula
    if isinstance(formula, select):
        test, yes, no = formula.args
        holds = _branch_at(test, state).xreplace(state).evalf().is_positive
        return _branch_at(yes if holds else no, state)
    return formula.func(*(_branch_at(x, state) for x in formula.args))
