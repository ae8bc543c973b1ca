"""The fast form of K_N for fermions: the stages of K_N's recursion, from other starting values.

docs/mathematics.md derives these programs, and the tests compare them with `fermion_definition` in
exact arithmetic. Those that take a `crowding` κ are for the bound κψ ≤ 1. So κ = 1 is Fermi–Dirac
statistics, κ = 0 is K_N, and moments that were scaled to unit density take κ = u_0.

That page takes κ = 1. Its d_k is `rise` here, its E_n is `error`, its c_mid is `centre`, and its
E_N is `radius`. The array `q` is the mirrored sequence of reflection coefficients, and not its Q,
which is `minor_chi` up to a factor. A `loop` includes its last index, and arrays start as zeros.
"""

import sympy as sp

from kershaw.derive import fast_form
from kershaw.derive.fast_form import (
    b,
    c,
    c_next,
    centre,
    chi,
    diagonal,
    error,
    f,
    j,
    k,
    n,
    r,
    r_next,
    radius,
    squares,
)
from kershaw.derive.program import ZETA, Assign, Call, N, Program, array, assign, loop

crowding, occupancy, products, corner = sp.symbols("crowding occupancy products corner")
s, x, rise = array("s", N + 2), array("x", N + 2), array("rise", N + 2)
q, minor_chi = array("q", 2 * N + 3), array("minor_chi", N + 2)

# The moments s_k = ⟨U_k ψ⟩, from U_k = 2T_k + U_{k−2} and with c_{N+1} = 0 put in.
SECOND_KIND = (
    assign(s[0], c[0]),
    loop(k, 1, N, assign(s[k], 2 * c[k])),
    loop(k, 2, N + 1, assign(s[k], s[k] + s[k - 2])),
)

# The series exp(2κ Σ s_k z^(k+1)) = 1 + 2κ Σ x_k z^(k+1), from the derivative of both sides.
EXPONENTIAL = (
    loop(
        k,
        0,
        N + 1,
        assign(products, 0),
        loop(j, 1, k, assign(products, products + j * s[j - 1] * x[k - j])),
        assign(x[k], s[k] + 2 * crowding * products / (k + 1)),
    ),
)

# Schur's first stage on the transformed measure. It is taken by hand, since it cancels at small J.
FIRST_STAGE = (
    assign(occupancy, crowding * c[0] / 2),
    assign(r[0], 2 * occupancy - 1),
    assign(error[0], (1 - occupancy) * c[0]),
    assign(rise[0], x[0]),
    loop(
        k,
        1,
        N + 1,
        assign(rise[k], x[k] - x[k - 1]),
        assign(f[k], (rise[k] - r[0] * rise[k - 1]) / 2),
    ),
    loop(k, 1, N, assign(b[k], (rise[k - 1] - r[0] * rise[k]) / 2)),
)

CROWDED_SCHUR = Program(
    "crowded_schur",
    """The reflection coefficients r, and the interval centre ± radius of realizable c_{N+1}.

    Realizable means 0 ≤ crowding*ψ ≤ 1. The recursion is Schur's, on the exponential transform
    x of the moments. They lie strictly inside the realizable set if radius > 0.""",
    (c, crowding),
    (r, centre, radius),
    (
        *SECOND_KIND,
        *EXPONENTIAL,
        *FIRST_STAGE,
        fast_form.STAGES,
        assign(centre, -f[N + 1]),
        assign(radius, error[N]),
    ),
)

SCHUR = Program(
    "schur",
    "`crowded_schur` for 0 ≤ ψ ≤ 1.",
    (c,),
    (r, centre, radius),
    (assign(crowding, 1), CROWDED_SCHUR.call()),
)


def next_reflection(twice_occupancy: sp.Expr) -> Assign:
    """The closure's reflection coefficient 1 − 2ζ(J) is K_N's times 1 − 2J. ZETA is K_N's ζ."""
    return assign(r_next, (1 - 2 * ZETA) * (1 - twice_occupancy))


NEXT_MOMENT = Program(
    "chebyshev_next_moment",
    "The closure c_{N+1}: its reflection coefficient is that of constant ψ.",
    (c,),
    (c_next,),
    (SCHUR.call(), next_reflection(c[0]), assign(c_next, centre + r_next * radius)),
)

JACOBI_MINOR = Program(
    "jacobi_minor",
    """The Jacobi matrix of the transformed measure, without its first row and column.

    It follows by the Geronimus relations from the sequence r_0 … r_N, r_next, r_N … r_0.
    `squares` holds the squares of the off-diagonal entries.""",
    (r, r_next),
    (diagonal, squares),
    (
        loop(n, 0, N, assign(q[n], r[n]), assign(q[2 * N + 2 - n], r[n])),
        assign(q[N + 1], r_next),
        loop(k, 0, N, assign(diagonal[k], fast_form.geronimus_diagonal(q, 2 * k + 1))),
        loop(k, 1, N, assign(squares[k - 1], fast_form.geronimus_square(q, 2 * k + 1))),
    ),
)

CROWDED_POLYNOMIAL = Program(
    "crowded_polynomial",
    """2^N det(λ − F′) = Σ chi[j] T_j(λ).

    It is that of the Jacobi minor, plus a constant because ζ depends on the density.""",
    (c, crowding),
    (chi,),
    (
        CROWDED_SCHUR.call(),
        next_reflection(crowding * c[0]),
        JACOBI_MINOR.call(),
        Call(fast_form.DETERMINANT, (diagonal, squares), (minor_chi,)),
        assign(chi[0], minor_chi[0] + (1 - 2 * ZETA) * crowding * radius),
        loop(j, 1, N + 1, assign(chi[j], minor_chi[j])),
    ),
)

CHARACTERISTIC_POLYNOMIAL = Program(
    "chebyshev_characteristic_polynomial",
    "2^N det(λ − F′) = Σ chi[j] T_j(λ). The gradient of c_{N+1} is −chi[0 … N].",
    (c,),
    (chi,),
    (assign(crowding, 1), CROWDED_POLYNOMIAL.call()),
)

CLOSURE_MATRIX = Program(
    "closure_matrix",
    """The Jacobi minor, and what to add to its entry (N, 0) to get the speeds as eigenvalues.

    That corner gives the determinant the constant of `crowded_polynomial`.""",
    (c,),
    (diagonal, squares, corner),
    (
        SCHUR.call(),
        next_reflection(c[0]),
        JACOBI_MINOR.call(),
        assign(
            corner,
            (ZETA - sp.S.Half) * (1 - r[0] ** 2) * sp.sqrt((1 - r[1] ** 2) / (1 - r_next**2)),
        ),
    ),
)
