"""The fast form of K_N on the circle: Schur's recursion of `fast_form`, with complex numbers.

A state c holds c_0, Re c_1, Im c_1, …, Im c_N. Each program is stated once, for a symbolic order.
docs/mathematics.md derives them, and the tests compare them with `circle_definition`.
"""

import sympy as sp

from kershaw.derive import fast_form
from kershaw.derive.complex_numbers import Complex, ComplexArray, put
from kershaw.derive.fast_form import error, k, n, radius
from kershaw.derive.program import (
    EPSILON,
    SMALLEST,
    N,
    Program,
    Statement,
    array,
    assign,
    inverse,
    loop,
    maximum,
    minimum,
    select,
)

c, c_next = array("c", 2 * N + 1), array("c_next", 2)
# The reflection coefficients, and the residuals of the forward and the backward prediction.
r, f, b = ComplexArray("r", N + 1), ComplexArray("f", N + 2), ComplexArray("b", N + 1)
kept, quotient = Complex.named("kept"), Complex.named("quotient")
scale, square, remaining = sp.symbols("scale square remaining")


def moment(state: sp.IndexedBase, order: sp.Expr) -> Complex:
    """The entries of a moment of order one or more."""
    return Complex(state[2 * order - 1], state[2 * order])


def _recursion(*reflection: Statement) -> tuple[Statement, ...]:
    """Schur's recursion, with these statements for r[n] = f[n]/E[n − 1] and for E[n]."""
    update = loop(
        k,
        1,
        N + 1 - n,
        *put(kept, f[n + k]),
        *put(f[n + k], kept - r[n] * b[k]),
        *put(b[k], b[k] - r[n].conjugate * kept),
    )
    return (
        assign(error[0], c[0]),
        loop(k, 1, N, *put(f[k], moment(c, k)), *put(b[k], moment(c, k))),
        loop(n, 1, N, *reflection, update),
    )


# The limiter differentiates this twice. With its factors named, their derivatives are found once.
PLAIN_RECURSION = _recursion(
    assign(scale, inverse(error[n - 1])),
    *put(r[n], f[n] * scale),
    assign(remaining, 1 - r[n].squared_size),
    assign(error[n], error[n - 1] * remaining),
)

# Rounding can take r[n] out of the unit disc. One step of Newton's method for 1/|r| brings it back,
# and needs no root. Once E is zero, the prediction is exact, and all further r[n] are zero.
# Far outside the set, the divisor grows with f[n], so that nothing overflows. It stays short of
# f[n]: the square then lies between 1 and 3 whatever the rounding, so E is 0 and r keeps its sign.
# Any factor between √(2/3) and 1 would do that, and 7/8 is exact in binary.
_SHORT_OF_F = 0.875 * maximum(abs(f[n].re), abs(f[n].im))
_DIVISOR = maximum(maximum(error[n - 1], SMALLEST), _SHORT_OF_F)
_GUARDED_RECURSION = _recursion(
    assign(scale, select(error[n - 1], 1, 0) / _DIVISOR),
    *put(quotient, f[n] * scale),
    assign(square, quotient.squared_size),
    *put(r[n], quotient * minimum(1, (3 - square) / 2)),
    assign(error[n], error[n - 1] * maximum(1 - square, 0)),
)

SCHUR = Program(
    "schur",
    """The reflection coefficients r, and the centre and the radius of the disc of c_{N+1}.

    After stage n, f and b are the residuals of the best forward and backward prediction from n
    moments, and E[n] is its error. With c_{N+1} = 0 put in, the last residual is −centre.
    r[0] is −1 by convention. The moments lie strictly inside the realizable set if radius > 0.""",
    (c,),
    (*r.parts, c_next, radius),
    (
        *put(r[0], -1),
        *_GUARDED_RECURSION,
        *put(Complex(c_next[0], c_next[1]), f[N + 1] * -1),
        assign(radius, error[N]),
    ),
)

NO_PREDICTION = Program(
    "no_prediction",
    "What takes the place of `schur` in the linear closure: the results of an isotropic state.",
    SCHUR.inputs,
    SCHUR.outputs,
    (*put(r[0], -1), *put(Complex(c_next[0], c_next[1]), 0), assign(radius, c[0])),
)

SPREAD_BOUNDS = fast_form.spread_bounds(fast_form.spread(PLAIN_RECURSION, c))

a, earlier = ComplexArray("a", N + 1), ComplexArray("earlier", N + 1)

PREDICTOR = Program(
    "predictor",
    """The polynomial A with Σ a[k] c_{n−k} = 0 for n = 1 … N + 1, by Levinson's recursion.

    a[0] is 1, and A has no root inside the unit disc.""",
    r.parts,
    a.parts,
    (
        *put(a[0], 1),
        loop(
            n,
            1,
            N,
            loop(k, 0, n, *put(earlier[k], a[k])),
            loop(k, 1, n, *put(a[k], earlier[k] - r[n] * earlier[n - k].conjugate)),
        ),
    ),
)

phi, value = sp.symbols("phi value")
turn, total = Complex.named("turn"), Complex.named("total")


def series_at_phi(coefficients: ComplexArray) -> tuple[Statement, ...]:
    """total = Σ coefficients[k] e^{−ikφ}, by Horner's rule."""
    return (
        *put(turn, Complex(sp.cos(phi), -sp.sin(phi))),
        *put(total, coefficients[N]),
        loop(k, 1, N, *put(kept, total), *put(total, coefficients[N - k] + kept * turn)),
    )


PSI = Program(
    "pointwise_psi",
    """The closure's distribution at the angle phi.

    On the boundary of the realizable set it is a sum of beams, and what is between them is 0.""",
    (c, phi),
    (value,),
    (
        SCHUR.call(),
        PREDICTOR.call(),
        *series_at_phi(a),
        assign(value, radius / (2 * sp.pi * maximum(total.squared_size, EPSILON**2))),
    ),
)

ENTROPY = Program(
    "pointwise_entropy",
    "Burg's entropy -log E_N. On the boundary, where it is infinite, E_N counts as tiny.",
    (c,),
    (value,),
    (SCHUR.call(), assign(value, -sp.log(maximum(radius, SMALLEST)))),
)

weighted = ComplexArray("weighted", N + 1)

FOURIER_PSI = Program(
    PSI.name,
    "The Fourier series of the moments at the angle phi. It may be negative.",
    PSI.inputs,
    PSI.outputs,
    (
        *put(weighted[0], c[0]),
        loop(k, 1, N, *put(weighted[k], moment(c, k) * 2)),
        *series_at_phi(weighted),
        assign(value, total.re / (2 * sp.pi)),
    ),
)

FOURIER_ENTROPY = Program(
    ENTROPY.name,
    "The entropy of the linear closure: the integral of ψ²/2.",
    ENTROPY.inputs,
    ENTROPY.outputs,
    (
        assign(square, c[0] ** 2),
        loop(k, 1, N, assign(square, square + 2 * moment(c, k).squared_size)),
        assign(value, square / (4 * sp.pi)),
    ),
)
