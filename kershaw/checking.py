"""Whether a closure has the properties that a transport code relies on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from kershaw.solver.closures import Closure
from kershaw.solver.moments.basis import CHEBYSHEV, HALF_MONOMIAL, MONOMIAL, Array, rebased
from kershaw.solver.moments.realizability import bounds, random_states
from kershaw.solver.problem.settings import whole_number
from kershaw.spatial import Closure3D, in_dimensions

_TOLERANCE = 1e-7  # of a Chebyshev moment or a speed, at unit density
_LEAST_GAP = 1e-6  # rounding splits a double eigenvalue by less
_MOST_ORDER = 100  # above it, P_N's counterexample is sought among few states


@dataclass(frozen=True, eq=False)
class Finding:
    """One property. It is true if it holds, and `counterexample` is monomial moments if not."""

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
    """What `check` found. It is true if every property holds."""

    model: str
    realizable: Finding  # f_low ≤ u_{N+1} ≤ f_up
    isotropic: Finding  # it interpolates the isotropic point
    symmetric: Finding  # under μ → −μ
    hyperbolic: Finding  # inside the realizable set
    subluminal: Finding  # no speed is above one

    def __iter__(self) -> Iterator[tuple[str, Finding]]:
        return ((name, getattr(self, name)) for name in _TESTS)

    def __bool__(self) -> bool:
        return all(finding for _, finding in self)

    def __repr__(self) -> str:
        return "\n".join([self.model, *(f"{name:<12}{finding}" for name, finding in self)])


def check(
    model: str | Closure | Closure3D, samples: int = 2000, seed: int = 0, *, dimensions: int = 1
) -> Report:
    """Prove each property where that is possible, and else seek a counterexample at random.

    In three dimensions a counterexample is (E, Fx, Fy, Fz), with the normal (1, 0, 0).
    """
    chosen, findings = in_dimensions(model, dimensions), {}
    if isinstance(chosen, Closure3D):
        return _in_space(chosen, check(chosen.slab, samples, seed), samples, seed)
    count = whole_number("samples", samples, 1, 10**6)
    count = min(count, 20) if chosen.order > _MOST_ORDER else count
    proofs, rng = chosen.proofs(), np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    density = 1.0 if chosen.ceiling == np.inf else 1e-8 * chosen.ceiling
    for name, (test, margin, complaint) in _TESTS.items():
        if name in proofs:
            findings[name] = Finding(True, True, proofs[name])
            continue
        c = density * random_states(chosen.order, count if margin < 1 else 1, margin, rng)
        with np.errstate(all="ignore"):
            excess = test(chosen.part, c)
        findings[name] = _finding(excess, complaint, _as_given(chosen, c[np.argmax(excess)]))
    return Report(chosen.name, **findings)


def _finding(excess: Array, complaint: str, worst_state: Array) -> Finding:
    if (worst := excess.max()) <= _TOLERANCE:
        return Finding(True, False, f"no failure in {len(excess)} state(s)")
    evidence = complaint.format(worst) if np.isfinite(worst) else "the result is not finite"
    return Finding(False, False, evidence, worst_state)


def _in_space(chosen: Closure3D, slab: Report, samples: int, seed: int) -> Report:
    """f² ≤ χ ≤ 1 is the slab's own condition. The waves depend on the angle to the flux as well."""
    findings = {
        name: x if x else replace(x, counterexample=np.r_[x.counterexample, 0, 0])
        for name, x in slab
    }
    rng = np.random.default_rng(seed)
    x = rng.random(samples)
    f = np.choose(rng.integers(4, size=samples), [x, x, 1 - 1e-4**x, 1e-16**x])
    f, cosine = np.minimum(f, 1 - 1e-4), np.clip(rng.uniform(-0.1, 1.1, samples), 0, 1)
    u = np.column_stack([np.ones(samples), f * cosine, f * np.sqrt(1 - cosine**2), 0 * f])
    matrices = chosen.jacobian(u, [1, 0, 0])
    defined = np.isfinite(matrices.sum(axis=(1, 2)))[:, None]
    speeds = np.where(defined, np.linalg.eigvals(np.where(defined[..., None], matrices, 0)), np.nan)
    for name, excess, complaint in (
        (
            "hyperbolic",
            abs(speeds.imag) + 0 * speeds.real,
            "a speed along x has the imaginary part {:.3g}",
        ),
        ("subluminal", abs(speeds) - 1, "a speed along x exceeds one by {:.3g}"),
    ):
        if findings[name]:
            findings[name] = _finding(worst := excess.max(axis=1), complaint, u[np.argmax(worst)])
    return Report(f"{chosen.name} in three dimensions", **findings)


def _as_given(chosen: Closure, c: Array) -> Array:
    """Monomial moments for the closure's methods. Of two halves, the second is empty."""
    if chosen.part is chosen:
        return rebased(c, CHEBYSHEV, MONOMIAL)
    return np.append(rebased(c, CHEBYSHEV, HALF_MONOMIAL), 0 * c)


def _next(chosen: Closure, c: Array) -> Array:
    return np.asarray(chosen.next_moment(c, "chebyshev") / c[:, 0])


def _outside(chosen: Closure, c: Array) -> Array:
    (low, up), last = bounds(c / c[:, :1], "chebyshev"), _next(chosen, c)
    return np.asarray(np.maximum(low - last, last - up))


def _off_isotropy(chosen: Closure, c: Array) -> Array:
    return np.asarray(abs(_next(chosen, c) - CHEBYSHEV.isotropic(chosen.order + 1)[-1]))


def _asymmetry(chosen: Closure, c: Array) -> Array:
    signs = (-1.0) ** np.arange(chosen.order + 2)
    return np.asarray(abs(_next(chosen, c * signs[:-1]) - signs[-1] * _next(chosen, c)))


def _merged(chosen: Closure, c: Array) -> Array:
    """A companion matrix is diagonalisable only if its eigenvalues are distinct."""
    gap = np.diff(chosen.eigenvalues(c, "chebyshev").real).min(axis=1)  # 0 for a complex pair
    return np.where(gap < _LEAST_GAP, 1.0, 0 * gap)


def _too_fast(chosen: Closure, c: Array) -> Array:
    return np.asarray(abs(chosen.eigenvalues(c, "chebyshev")).max(axis=1) - 1)


# For each property: by how much states fail it, their least isotropic share, and the words.
_TESTS: dict[str, tuple[Callable[[Closure, Array], Array], float, str]] = {
    "realizable": (_outside, 1e-6, "the next Chebyshev moment is {:.3g} u_0 outside its bounds"),
    "isotropic": (_off_isotropy, 1.0, "the next Chebyshev moment is off by {:.3g} u_0"),
    "symmetric": (_asymmetry, 1e-3, "the mirrored next Chebyshev moment is off by {:.3g} u_0"),
    "hyperbolic": (_merged, 1e-3, "two eigenvalues are complex or equal"),
    "subluminal": (_too_fast, 1e-4, "a speed exceeds one by {:.3g}"),
}
