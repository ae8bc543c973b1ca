"""The fast form of K_N: Schur's recursion on the Chebyshev moments c_n = ⟨T_n ψ⟩.

Each program is stated once, for a symbolic order. docs/mathematics.md derives them, and the tests
compare them with `definition` in exact arithmetic.
"""

import sympy as sp

from kershaw.derive.program import (
    ZETA,
    N,
    Program,
    Statement,
    array,
    assign,
    inverse,
    loop,
    maximum,
    ratio,
    select,
)
from kershaw.derive.tangent import d, differentiate

n, k, j = sp.symbols("n k j", integer=True)
centre, radius, r_next, c_next, kept = sp.symbols("centre radius r_next c_next kept")
c, r, error = array("c", N + 1), array("r", N + 1), array("E", N + 1)
f, b = array("f", N + 2), array("b", N + 1)

STAGES = loop(
    n,
    1,
    N,
    assign(r[n], ratio(f[n], error[n - 1])),
    assign(error[n], error[n - 1] * (1 - r[n] ** 2)),
    loop(
        k,
        1,
        N + 1 - n,
        assign(kept, f[n + k]),
        assign(f[n + k], kept - r[n] * b[k]),
        assign(b[k], b[k] - r[n] * kept),
    ),
)

RECURSION = (assign(error[0], c[0]), loop(k, 1, N, assign(f[k], c[k]), assign(b[k], c[k])), STAGES)

SCHUR = Program(
    "schur",
    """The reflection coefficients r, and the interval centre ± radius of realizable c_{N+1}.

    After stage n, f and b are the residuals of the best forward and backward prediction from n
    moments, and E[n] is its error. With c_{N+1} = 0 put in, the last residual is −centre.
    r[0] is −1 by convention. The moments lie strictly inside the realizable set if radius > 0.""",
    (c,),
    (r, centre, radius),
    (
        assign(r[0], -1),
        *RECURSION,
        assign(centre, -f[N + 1]),
        assign(radius, error[N]),
    ),
)

NEXT_MOMENT = Program(
    "chebyshev_next_moment",
    "The closure c_{N+1}: its reflection coefficient is 1 − 2ζ.",
    (c,),
    (c_next,),
    (SCHUR.call(), assign(c_next, centre + (1 - 2 * ZETA) * radius)),
)

q, diagonal, squares = array("q", 2 * N + 2), array("diagonal", N + 1), array("squares", N)


def geronimus_diagonal(q: sp.IndexedBase, i: sp.Expr) -> sp.Expr:
    """A diagonal entry of a Jacobi matrix, from the reflection coefficients around q_i."""
    return (1 - q[i]) * q[i + 1] / 2 - (1 + q[i]) * q[i - 1] / 2


def geronimus_square(q: sp.IndexedBase, i: sp.Expr) -> sp.Expr:
    """The square of the entry to the left of that one."""
    return sp.Mul(1 - q[i - 2], 1 - q[i - 1] ** 2, 1 + q[i], sp.S.One / 4)


JACOBI_MATRIX = Program(
    "jacobi_matrix",
    """The symmetric tridiagonal matrix whose Gauss rule has the moments c_0 … c_{N+1}.

    It follows by the Geronimus relations from the sequence r_1 … r_N, r_next, r_N … r_1.
    `squares` holds the squares of the off-diagonal entries.""",
    (r, r_next),
    (diagonal, squares),
    (
        assign(q[0], -1),
        loop(n, 1, N, assign(q[n], r[n]), assign(q[2 * N + 2 - n], r[n])),
        assign(q[N + 1], r_next),
        assign(diagonal[0], q[1]),
        loop(
            k,
            1,
            N,
            assign(diagonal[k], geronimus_diagonal(q, 2 * k)),
            assign(squares[k - 1], geronimus_square(q, 2 * k)),
        ),
    ),
)

CLOSURE_MATRIX = Program(
    "closure_matrix",
    "The Jacobi matrix of the closure. It is similar to the flux Jacobian.",
    (c,),
    (diagonal, squares),
    (SCHUR.call(), assign(r_next, 1 - 2 * ZETA), JACOBI_MATRIX.call()),
)

chi = array("chi", N + 2)
p, before, after = array("p", N + 3), array("before", N + 2), array("minor", N + 2)

DETERMINANT = Program(
    "determinant",
    """2^N det(λ − J) = Σ chi[j] T_j(λ) for a Jacobi matrix J, by its leading minors.

    p[j] multiplies z^j + z^−j, where 2λ = z + 1/z; p[0] multiplies 1.""",
    (diagonal, squares),
    (chi,),
    (
        assign(before[0], 1),
        assign(p[0], -2 * diagonal[0]),
        assign(p[1], 1),
        loop(
            k,
            1,
            N,
            loop(
                j,
                0,
                k + 1,
                assign(
                    after[j],
                    p[abs(j - 1)]
                    + p[j + 1]
                    - 2 * diagonal[k] * p[j]
                    - 4 * squares[k - 1] * before[j],
                ),
            ),
            loop(j, 0, k + 1, assign(before[j], p[j]), assign(p[j], after[j])),
        ),
        assign(chi[0], p[0] / 2),
        loop(j, 1, N + 1, assign(chi[j], p[j])),
    ),
)

CHARACTERISTIC_POLYNOMIAL = Program(
    "chebyshev_characteristic_polynomial",
    "2^N det(λ − F′) = Σ chi[j] T_j(λ). The gradient of c_{N+1} is −chi[0 … N].",
    (c,),
    (chi,),
    (CLOSURE_MATRIX.call(), DETERMINANT.call()),
)

mean, variance, first, second, slope = sp.symbols("mean variance trace trace2 slope")


def spread(recursion: tuple[Statement, ...], c: sp.IndexedBase) -> Program:
    """From a recursion that takes the moments c to the errors E, in any geometry."""
    return Program(
        "spread",
        """The mean and variance of the eigenvalues of T(c)⁻¹ T(dc), T being the Toeplitz matrix.

        They are derivatives of log det T = Σ log E[n] along dc, at unit density. The radius is 0
        where rounding hides them. c ± θ dc is realizable while all θ |eigenvalue| ≤ 1.""",
        (c, d(c)),
        (mean, variance, radius),
        (
            *differentiate(recursion, times=2),  # nothing sets ddc: the path is a straight line
            assign(first, 0),
            assign(second, 0),
            loop(
                n,
                0,
                N,
                assign(slope, d(error[n]) * inverse(error[n])),
                assign(first, first + slope),
                assign(second, second + slope**2 - d(d(error[n])) * inverse(error[n])),
            ),
            assign(mean, first / (N + 1)),
            assign(variance, second / (N + 1) - mean**2),
            assign(radius, select(inverse(error[N]), error[N], 0)),
        ),
    )


least, greatest, deviation = sp.symbols("least greatest deviation")


def spread_bounds(statistics: Program) -> Program:
    """From a program that `spread` has made."""
    return Program(
        "spread_bounds",
        """Bounds on the eigenvalues of T(c)⁻¹ T(dc), and the radius of `spread`.

        None is more than √N standard deviations from the mean (Laguerre and Samuelson).""",
        statistics.inputs,
        (least, greatest, radius),
        (
            statistics.call(),
            assign(deviation, N * maximum(variance, 0)),
            assign(deviation, sp.sqrt(deviation)),
            assign(least, mean - deviation),
            assign(greatest, mean + deviation),
        ),
    )


SPREAD = spread(RECURSION, c)
SPREAD_BOUNDS = spread_bounds(SPREAD)
