"""Whether a closure has the properties that a transport code relies on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kershaw.display.notebook import html_table
from kershaw.solver.closures import Closure
from kershaw.solver.closures.bounds import LEAST_MARGIN, excess_over_bounds
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.moments.basis import CHEBYSHEV, HALF_MONOMIAL, MONOMIAL, Array, parity, rebased
from kershaw.solver.moments.realizability import random_states
from kershaw.solver.problem.settings import whole_number
from kershaw.spatial import Closure3D, Model, in_dimensions

_TOLERANCE = 1e-7  # of a Chebyshev moment or a speed, at unit density
_LEAST_GAP = 1e-6  # rounding splits a double eigenvalue by less
_MOST_ORDER = 100  # above it, P_N's counterexample is sought among few states
_FEW_SAMPLES = 20
_DILUTE = 1e-8  # of a ceiling on ψ: at this density, no sampled state comes near it
_NEAREST_BEAM = 1e-4  # in three dimensions: nearer than this, the speeds merge in rounding
_BEAM_SHARE = 0.75  # of the density: with over 1/√2 in a beam, no realizable c_{N+1} is zero

# The theorems of docs/mathematics.md for two dimensions.
_KERSHAW_ON_THE_CIRCLE = {
    "realizable": "it is the centre of the disc of realizable next moments",
    "isotropic": "the disc of the isotropic state has the centre zero",
    "symmetric": "rotations and reflections carry the disc along, and so its centre",
    "hyperbolic": "Burg's entropy symmetrises every Jacobian, and the speeds are distinct",
    "subluminal": "each speed is a mean of the directions' cosines, with a positive weight",
}
_FOURIER_ON_THE_CIRCLE = {
    **dict.fromkeys(["isotropic", "symmetric"], "Fourier moment N + 1 is zero"),
    **dict.fromkeys(
        ["hyperbolic", "subluminal"], "the speeds are cos(j pi/(2N + 2)), 0 < j < 2N + 2"
    ),
}


@dataclass(frozen=True, eq=False)
class Finding:
    """What ``check`` found about one property of a closure. It is true if the property holds.

    Attributes
    ----------
    holds : bool
        Whether the property holds, as far as the check can tell.
    proved : bool
        Whether a theorem or exact arithmetic settles that it does. If not, a pass only means that
        no random state failed.
    evidence : str
        The reason, or what went wrong.
    counterexample : ndarray or None
        The monomial moments of the worst state, if the property fails. In three dimensions it is
        (E, Fx, Fy, Fz), for the normal (1, 0, 0). In two it is a state of ``closure_2d``.

    Examples
    --------
    >>> finding = kershaw.check("P1").realizable
    >>> print(finding.holds, finding.proved, abs(finding.counterexample).round(2))
    False False [1. 1.]
    >>> kershaw.check("K2").realizable.evidence
    'it is a convex combination of the bounds'
    """

    holds: bool
    proved: bool
    evidence: str
    counterexample: Array | None = None

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.counterexample is None:
            return f"yes, {'proved' if self.proved else 'sampled'}: {self.evidence}"
        return f"no: at u = {self.counterexample.tolist()}, {self.evidence}"


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What ``check`` found about a closure. It is true if every property holds.

    It prints with a line for each property, and shows as a table in a notebook. Iterating over it
    gives each property's name and finding.

    Attributes
    ----------
    model : str
        The closure's name.
    realizable : Finding
        Whether u_{N+1} lies between its bounds, or in two dimensions within its disc.
    isotropic : Finding
        Whether the closure is exact for constant ψ.
    symmetric : Finding
        Whether it respects the mirror μ → −μ, or in two dimensions all rotations and reflections.
    hyperbolic : Finding
        Whether the eigenvalues are real and distinct inside the realizable set.
    subluminal : Finding
        Whether no speed is above one.

    Examples
    --------
    >>> report = kershaw.check("P1")
    >>> report.model, bool(report), report.hyperbolic.proved
    ('P1', False, True)
    >>> [name for name, finding in report if not finding]
    ['realizable']
    """

    model: str
    realizable: Finding
    isotropic: Finding
    symmetric: Finding
    hyperbolic: Finding
    subluminal: Finding

    def __iter__(self) -> Iterator[tuple[str, Finding]]:
        return ((name, getattr(self, name)) for name in _TESTS)

    def __bool__(self) -> bool:
        return all(finding for _, finding in self)

    def __repr__(self) -> str:
        return "\n".join([self.model, *(f"{name:<12}{finding}" for name, finding in self)])

    def _repr_html_(self) -> str:
        rows = [(name, str(finding)) for name, finding in self]
        return html_table(rows, header=("property", self.model))


def check(model: Model, samples: int = 2000, seed: int = 0, *, dimensions: int = 1) -> Report:
    """Check that a closure has the properties that a transport code relies on.

    Each property is proved where that is possible. Otherwise a counterexample is sought among
    random realizable states.

    Parameters
    ----------
    model : str, Closure, Closure2D or Closure3D
        The closure, or its name.
    samples : int
        The number of random states for each property, up to a million. Above order 100, at most 20
        are taken.
    seed : int
        The seed of those states.
    dimensions : {1, 2, 3}
        With 2, the closure is that of ``closure_2d``, and nothing needs to be sampled.
        With 3, waves at an angle to the flux are tried too. Those can be complex or faster than
        light though the slab model is sound.

    Returns
    -------
    Report
        A finding for each property. The report is true if all hold.

    Raises
    ------
    ModelError
        If the model is unknown, or has no form in these dimensions.
    SettingsError
        If another argument is out of range.

    Examples
    --------
    >>> bool(kershaw.check("K4")), bool(kershaw.check("P3").realizable)
    (True, False)
    >>> [name for name, finding in kershaw.check("F4", dimensions=2) if not finding]
    ['realizable']
    """
    chosen = in_dimensions(model, dimensions)
    samples = whole_number("samples", samples, 1, 10**6)
    seed = whole_number("seed", seed, 0, 2**63)
    if isinstance(chosen, Closure2D):
        return _on_the_circle(chosen)
    if isinstance(chosen, Closure3D):
        return _in_space(chosen, _in_a_slab(chosen.slab, samples, seed), samples, seed)
    return _in_a_slab(chosen, samples, seed)


def _in_a_slab(chosen: Closure, samples: int, seed: int) -> Report:
    """The report for a slab: the closure's own proofs, and random states for the rest."""
    count = min(samples, _FEW_SAMPLES) if chosen.order > _MOST_ORDER else samples
    rng = np.random.default_rng(seed)
    density = 1.0 if chosen.ceiling == np.inf else _DILUTE * chosen.ceiling
    proofs = chosen.proofs()
    findings = {}
    for name, test in _TESTS.items():
        if name in proofs:
            findings[name] = Finding(holds=True, proved=True, evidence=proofs[name])
            continue
        states = 1 if test.margin == 1 else count  # there is only one isotropic state
        c = density * random_states(chosen.order, states, test.margin, rng)
        with np.errstate(all="ignore"):
            excess = test.excess(chosen.part, c)
        findings[name] = _finding(excess, test.complaint, _as_given(chosen, c[np.argmax(excess)]))
    return Report(chosen.name, **findings)


def _finding(excess: Array, complaint: str, worst_state: Array) -> Finding:
    """The outcome of sampling, from how far each state fails."""
    worst = excess.max()
    if worst <= _TOLERANCE:
        return Finding(holds=True, proved=False, evidence=f"no failure in {len(excess)} state(s)")
    evidence = complaint.format(worst) if np.isfinite(worst) else "the result is not finite"
    return Finding(holds=False, proved=False, evidence=evidence, counterexample=worst_state)


def _on_the_circle(chosen: Closure2D) -> Report:
    """The report in two dimensions, where each property has a theorem or a known counterexample."""
    proofs = _FOURIER_ON_THE_CIRCLE if chosen.linear else _KERSHAW_ON_THE_CIRCLE
    findings = {name: Finding(holds=True, proved=True, evidence=proofs[name]) for name in proofs}
    if chosen.linear:
        findings["realizable"] = _at_a_beam(chosen)
    return Report(f"{chosen.name} in two dimensions", **findings)


def _at_a_beam(chosen: Closure2D) -> Finding:
    """Whether the next moment is in its disc, for a beam along x on an isotropic background."""
    u = chosen.isotropic
    u[1::2] = _BEAM_SHARE
    kershaw_closure = Closure2D(chosen.order)
    centre = kershaw_closure.next_moment(u)
    radius = np.exp(-kershaw_closure.entropy(u))
    excess = np.linalg.norm(chosen.next_moment(u) - centre) - radius
    return _finding(np.array([excess]), "the next moment is {:.3g} u_0 outside its disc", u)


def _in_space(chosen: Closure3D, slab: Report, samples: int, seed: int) -> Report:
    """The report in three dimensions, from that of the slab closure.

    Realizability, f² ≤ χ ≤ 1, is the slab's own condition. The waves are sampled anew, since they
    depend on the angle to the flux as well.
    """
    findings = dict(slab)
    for name, finding in slab:
        if finding.counterexample is not None:
            findings[name] = replace(finding, counterexample=np.r_[finding.counterexample, 0, 0])

    u = _random_states_in_space(samples, np.random.default_rng(seed))
    jacobians = chosen.jacobian(u, [1, 0, 0])
    defined = np.isfinite(jacobians).all(axis=(1, 2))
    speeds = np.full((samples, 4), complex(np.nan, np.nan))
    speeds[defined] = np.linalg.eigvals(jacobians[defined])
    tests = {
        "hyperbolic": (abs(speeds.imag), "a speed along x has the imaginary part {:.3g}"),
        "subluminal": (abs(speeds) - 1, "a speed along x exceeds one by {:.3g}"),
    }
    for name, (excess, complaint) in tests.items():
        if findings[name]:
            by_state = excess.max(axis=1)
            findings[name] = _finding(by_state, complaint, u[np.argmax(by_state)])
    return Report(f"{chosen.name} in three dimensions", **findings)


def _random_states_in_space(count: int, rng: np.random.Generator) -> Array:
    """States (E, Fx, Fy, Fz) of unit energy: half anywhere, and the rest near a beam or at rest."""
    x = rng.random(count)
    near_beam = 1 - _NEAREST_BEAM**x
    near_rest = 1e-16**x
    flux = np.choose(rng.integers(4, size=count), [x, x, near_beam, near_rest])
    flux = np.minimum(flux, 1 - _NEAREST_BEAM)
    cosine = np.clip(rng.uniform(-0.1, 1.1, count), 0, 1)  # some are exactly along or across x
    sine = np.sqrt(1 - cosine**2)
    return np.column_stack([np.ones(count), flux * cosine, flux * sine, np.zeros(count)])


def _as_given(chosen: Closure, c: Array) -> Array:
    """Monomial moments for the closure's methods. Of two halves, the second is empty."""
    if chosen.part is chosen:
        return rebased(c, CHEBYSHEV, MONOMIAL)
    return np.append(rebased(c, CHEBYSHEV, HALF_MONOMIAL), 0 * c)


def _next(chosen: Closure, c: Array) -> Array:
    """The closure's Chebyshev moment N + 1 over the density, at moments [state, n]."""
    return np.asarray(chosen.next_moment(c, "chebyshev") / c[:, 0])


def _off_isotropy(chosen: Closure, c: Array) -> Array:
    """How far the closure is from the isotropic state's own next moment."""
    return np.asarray(abs(_next(chosen, c) - CHEBYSHEV.isotropic(chosen.order + 1)[-1]))


def _asymmetry(chosen: Closure, c: Array) -> Array:
    """How far the closure of the mirrored state is from the mirrored closure."""
    signs = parity(chosen.order + 1)
    return np.asarray(abs(_next(chosen, c * signs[:-1]) - signs[-1] * _next(chosen, c)))


def _merged(chosen: Closure, c: Array) -> Array:
    """1 where two speeds meet. The Jacobian is a companion matrix, and is then defective."""
    gap = np.diff(chosen.eigenvalues(c, "chebyshev").real).min(axis=1)  # 0 for a complex pair
    return np.where(gap < _LEAST_GAP, 1.0, 0 * gap)


def _too_fast(chosen: Closure, c: Array) -> Array:
    """By how much the greatest speed exceeds one."""
    return np.asarray(abs(chosen.eigenvalues(c, "chebyshev")).max(axis=1) - 1)


class _Test(NamedTuple):
    """How one property is sampled."""

    excess: Callable[[Closure, Array], Array]  # by how much each state fails it
    margin: float  # the least isotropic fraction of those states, which keeps rounding harmless
    complaint: str


_TESTS = {
    "realizable": _Test(
        excess=excess_over_bounds,
        margin=LEAST_MARGIN,
        complaint="the next Chebyshev moment is {:.3g} u_0 outside its bounds",
    ),
    "isotropic": _Test(
        excess=_off_isotropy, margin=1.0, complaint="the next Chebyshev moment is off by {:.3g} u_0"
    ),
    "symmetric": _Test(
        excess=_asymmetry,
        margin=1e-3,
        complaint="the mirrored next Chebyshev moment is off by {:.3g} u_0",
    ),
    "hyperbolic": _Test(
        excess=_merged, margin=1e-3, complaint="two eigenvalues are complex or equal"
    ),
    "subluminal": _Test(excess=_too_fast, margin=1e-4, complaint="a speed exceeds one by {:.3g}"),
}
