"""A user's moments under Fermi–Dirac statistics, which also bound ψ from above.

The test is the Schur recursion of `states.py`, on the exponential transform of the moments. That
depends on their scale, so it takes them at their own density.
"""

import numpy as np

from kershaw.errors import NotRealizableError
from kershaw.generated import looped_fermi_dirac
from kershaw.solver.moments.basis import CHEBYSHEV, Array, Indices, Mask, rebased
from kershaw.solver.moments.states import (
    ROUNDING_BLENDS,
    States,
    first_failing_stage,
    first_index,
    in_chunks,
    rounding,
    schur_of,
)

FULL_DENSITY = 2.0  # of ψ = 1
# At this density ψ ≤ 1 binds nothing that doubles resolve, and no square of a moment underflows.
DILUTE_DENSITY = 1e-100
_TINY = 1e-300  # keeps the full state from dividing by zero


def at_density(phi: Array, density: Array) -> Array:
    """Moments [state, n] from those at unit density. The vacuum is taken to be dilute instead."""
    return phi * np.clip(density, DILUTE_DENSITY, FULL_DENSITY)[:, None]


def loosened(c: Array, slack: float | Array) -> Array:
    """The Chebyshev moments [..., N + 1] of (ψ + εJ)/(1 + 2εJ), with ε = `slack` [...].

    J is the mean of ψ. So they are realizable if ψ passes neither 0 nor 1 by more than εJ.
    """
    added = np.asarray(slack)[..., None] * c[..., :1]
    return np.asarray((c + added * CHEBYSHEV.isotropic(c.shape[-1] - 1)) / (1 + added))


def fermion_schur(c: Array, slack: float | Array = 0.0) -> tuple[looped_fermi_dirac.Values, Array]:
    """The reflection coefficients and the radius [...] of Chebyshev moments [..., N + 1].

    The moments are first `loosened` by the slack. The radius is positive strictly inside the set.
    """
    by_order = np.array(np.moveaxis(loosened(c, slack), -1, 0), order="C")
    return schur_of(looped_fermi_dirac, by_order)


def inside_for_fermions(c: Array, slack: float = 0.0) -> Mask:
    """Whether Chebyshev moments [..., N + 1], loosened by the slack, are strictly inside."""
    _, radius = fermion_schur(c, slack)
    return np.asarray(radius > 0)


class FermionStates(States):
    """A user's moment vectors, which are realizable if some 0 ≤ ψ ≤ 1 has them."""

    @property
    def scale(self) -> Array:
        """The densities [state, 1] at which the recursion takes the states: their own."""
        return at_density(super().scale, self.density)

    def first_violations(self) -> Indices:
        """For each state, the lowest moment that is out of bounds beyond rounding, or −1.

        After the density, a moment that no ψ ≥ 0 can have takes precedence.
        """
        # The isotropic state must outweigh the rounding in any direction, and the least eigenvalue
        # of its Toeplitz matrix is above 1/(N + 1).
        slack = rounding(self.basis, self.order, self.epsilon) * np.arange(1, self.order + 2)
        first = super().first_violations()
        first[self._is_overfull()] = 0

        open_cases = np.flatnonzero(first < 0)
        phi = rebased(self.phi[open_cases], self.basis, CHEBYSHEV)
        c = at_density(phi, self.density[open_cases])
        suspect = ~in_chunks(lambda rows: inside_for_fermions(rows, slack[0]), c)
        first[open_cases[suspect]] = first_failing_stage(c[suspect], slack, fermion_schur)
        return first

    def require_density(self) -> "States":
        """These states. Raises `NotRealizableError` if a density is negative or above 2."""
        self._require_none(self._is_overfull(), f"its density is above {FULL_DENSITY:g}")
        return super().require_density()

    def require_realizable(self) -> "States":
        """These states. Raises `NotRealizableError` if one is outside the set beyond rounding."""
        first = self.require_density().first_violations()
        outside = first >= 0
        if outside.any():
            States(**vars(self)).require_realizable()  # which words the errors about ψ ≥ 0
            moment = f"{self.basis.name} moment {first[outside][0]}"
            self._require_none(outside, f"{moment} is outside the bounds that the lower ones set")
        return self

    def chebyshev(self) -> Array:
        """The Chebyshev moments [state, N + 1] at unit density, as the recursion should see them.

        A state that rounding has pushed over the boundary gets the least blend with the isotropic
        one that brings it back. Where few holes are left, the same change takes a greater fraction.
        """
        phi = np.array(rebased(self.phi, self.basis, CHEBYSHEV))
        isotropic = CHEBYSHEV.isotropic(self.order)
        vacancy = np.maximum(1 - self.density / FULL_DENSITY, _TINY)
        outside = np.flatnonzero(~in_chunks(inside_for_fermions, at_density(phi, self.density)))
        for change in ROUNDING_BLENDS:
            if not len(outside):
                break
            fraction = np.minimum(change / vacancy[outside], 1.0)
            blend = phi[outside] + fraction[:, None] * (isotropic - phi[outside])
            now_inside = in_chunks(inside_for_fermions, at_density(blend, self.density[outside]))
            done = now_inside | (fraction == 1)
            phi[outside[done]] = blend[done]
            outside = outside[~done]
        return phi

    def _is_overfull(self) -> Mask:
        """Which states have a density above that of ψ = 1, beyond rounding."""
        (tolerance,) = rounding(self.basis, 0, self.epsilon)
        return np.asarray(self.density > FULL_DENSITY * (1 + tolerance))

    def _require_none(self, forbidden: Mask, reason: str) -> None:
        """Raise `NotRealizableError` for the first of the states that need ψ above 1."""
        if forbidden.any():
            (index,) = first_index(forbidden)
            raise NotRealizableError(
                f"{self.name(index)} is not realizable under the Fermi–Dirac bound ψ ≤ 1: {reason}"
            )
