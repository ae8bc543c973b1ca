"""Bounds on the wave speeds, by Laguerre's method on the characteristic polynomial.

Where all roots are real, the method approaches the greatest from above. So every iterate is a valid
bound, and a fixed count of steps needs no branch. The least root is found in the mirror image.
"""

from typing import NamedTuple

import sympy as sp

from kershaw.derive.fast_form import chi, j, n
from kershaw.derive.program import (
    EPSILON,
    Call,
    N,
    Program,
    Statement,
    array,
    assign,
    inverse,
    loop,
    maximum,
    minimum,
    ratio,
    repeated,
    select,
)

_STEPS = 8  # a simple root needs about four, and the others serve roots that nearly coincide
_ROUNDING = 2 * (N + 1) ** 2 * EPSILON  # of a Chebyshev series, or of one stage of the recursion

x, next_x, start, top, bottom = sp.symbols("x next_x start top bottom")
p, dp, ddp, size, root, parity = sp.symbols("p dp ddp magnitude root parity")
value, slope, bend = sp.symbols("height slope bend")
t, dt, ddt = (array(name, N + 2) for name in ("t", "dt", "ddt"))
mirrored, doubled = array("mirrored", N + 2), array("doubled", N + 2)
low, high = sp.symbols("low high")

LAGUERRE_STEP = Program(
    "laguerre_step",
    """One step of Laguerre's method towards the greatest root of p = Σ chi[j] T_j, from above.

    p is lowered by its rounding, so that the step cannot pass a multiple root.""",
    (chi, x),
    (next_x,),
    (
        assign(t[0], 1),
        assign(t[1], x),
        assign(dt[1], 1),
        loop(
            j,
            2,
            N + 1,
            assign(t[j], 2 * x * t[j - 1] - t[j - 2]),
            assign(dt[j], 2 * t[j - 1] + 2 * x * dt[j - 1] - dt[j - 2]),
            assign(ddt[j], 4 * dt[j - 1] + 2 * x * ddt[j - 1] - ddt[j - 2]),
        ),
        *(assign(total, 0) for total in (p, dp, ddp, size)),
        loop(
            j,
            0,
            N + 1,
            assign(p, p + chi[j] * t[j]),
            assign(dp, dp + chi[j] * dt[j]),
            assign(ddp, ddp + chi[j] * ddt[j]),
            assign(size, size + abs(chi[j]) * maximum(abs(t[j]), 1)),
        ),
        assign(value, maximum(p / size - _ROUNDING, 0)),
        assign(slope, dp / size),
        assign(bend, ddp / size),
        assign(root, sp.sqrt(maximum(N * (N * slope**2 - (N + 1) * value * bend), 0))),
        assign(next_x, x - select(slope, ratio((N + 1) * value, slope + root), 0)),
    ),
)
LAGUERRE = repeated(LAGUERRE_STEP, _STEPS, "laguerre")

mean, variance = sp.symbols("mean variance")
ABOVE_ALL_ROOTS = Program(
    "above_all_roots",
    """A bound on the real roots of Σ chi[j] T_j: their mean plus √N standard deviations.

    The last three coefficients give the sums of the roots and of their squares.""",
    (chi,),
    (start,),
    (
        loop(j, 0, N, assign(doubled[j], chi[j])),
        assign(doubled[0], 2 * chi[0]),  # unlike the other T_j, T_0 does not begin with 2^(j − 1)
        assign(mean, -chi[N] / (2 * N + 2)),
        assign(variance, sp.S.Half + (chi[N] ** 2 / 4 - doubled[N - 1] / 2) / (N + 1) - mean**2),
        assign(start, mean + sp.sqrt(N * (maximum(variance, 0) + _ROUNDING))),
    ),
)

_MIRROR_IMAGE = (
    assign(parity, 1),
    loop(
        j, 0, N + 1, assign(mirrored[N + 1 - j], parity * chi[N + 1 - j]), assign(parity, -parity)
    ),
)


class Conditioning(NamedTuple):
    """What tells how far rounding blurs the speeds of a Kershaw closure."""

    recursion: Call
    density: sp.Expr
    reflection: sp.Expr  # the size of the reflection coefficient of stage n


def outer_roots(conditioning: Conditioning | None) -> tuple[Statement, ...]:
    """Set `low` and `high` to bounds on the roots of the series `chi`.

    A Kershaw closure gives its `conditioning`. Its speeds are known to lie in [−1, 1].
    """
    return *_MIRROR_IMAGE, *(_within_one(conditioning) if conditioning else _anywhere())


def _within_one(conditioning: Conditioning) -> tuple[Statement, ...]:
    """Search from ±1. Near the boundary, rounding blurs the speeds, and so the bounds widen."""
    recursion, density, reflection = conditioning
    firmness, blur = sp.symbols("firmness blur")
    return (
        assign(start, 1),
        Call(LAGUERRE, (chi, start), (top,)),
        Call(LAGUERRE, (mirrored, start), (bottom,)),
        recursion,
        # The inverse of Cybenko's bound on the condition of the recursion, or 0 in the vacuum.
        assign(firmness, select(density, 1, 0)),
        loop(n, 1, N - 1, assign(firmness, firmness * (1 - reflection) / (1 + reflection))),
        assign(blur, select(inverse(firmness), _ROUNDING * inverse(firmness), 2)),
        assign(low, -minimum(bottom + blur, 1)),
        assign(high, minimum(top + blur, 1)),
    )


def _anywhere() -> tuple[Statement, ...]:
    """Search from bounds that hold for any real roots."""
    mirrored_start = sp.Symbol("mirrored_start")
    return (
        Call(ABOVE_ALL_ROOTS, (chi,), (start,)),
        Call(ABOVE_ALL_ROOTS, (mirrored,), (mirrored_start,)),
        Call(LAGUERRE, (chi, start), (top,)),
        Call(LAGUERRE, (mirrored, mirrored_start), (bottom,)),
        assign(low, -bottom),
        assign(high, top),
    )
