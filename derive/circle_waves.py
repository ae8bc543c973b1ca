"""The flux of a closure on the circle along a normal ν = n_x + i n_y, its Jacobian and its waves.

All follow from a `closing` program: `circle_form.SCHUR` for K_N, and `NO_PREDICTION` for the
Fourier closure F_N. A is the polynomial of `circle_form.PREDICTOR`, with the coefficients a.
docs/mathematics.md derives them, under "Two dimensions".
"""

import sympy as sp

from kershaw.derive import interface, speeds
from kershaw.derive.circle_form import PREDICTOR, a, c, c_next, moment, r
from kershaw.derive.complex_numbers import Complex, ComplexArray, put
from kershaw.derive.definition import FULL
from kershaw.derive.fast_form import chi, j, k, n
from kershaw.derive.program import Call, N, Program, Statement, array, assign, loop, maximum

normal = array("normal", 2)
NU = Complex(normal[0], normal[1])
UP, DOWN = NU.conjugate * sp.S.Half, NU * sp.S.Half  # the weights of c_{n+1} and c_{n−1} in flux n

closed, fluxes = ComplexArray("closed", N + 2), array("fluxes", 2 * N + 1)
matrix = array("matrix", 2 * N + 1, 2 * N + 1)


def flux(closing: Program) -> Program:
    """The flux, from n·Ω = (conj(ν) e^{iφ} + ν e^{−iφ})/2."""
    return Program(
        "pointwise_flux",
        "The flux of each entry of the state along the normal.",
        (c, normal),
        (fluxes,),
        (
            closing.call(),
            *put(closed[0], c[0]),
            loop(n, 1, N, *put(closed[n], moment(c, n))),
            *put(closed[N + 1], Complex(c_next[0], c_next[1])),
            assign(fluxes[0], (NU.conjugate * closed[1]).re),
            loop(n, 1, N, *put(moment(fluxes, n), UP * closed[n + 1] + DOWN * closed[n - 1])),
        ),
    )


def _add(row: sp.Expr | int, column: sp.Expr | int, slope: Complex) -> tuple[Statement, ...]:
    """Add to the derivative of the flux of order `row` by the real entry `column` of the state."""
    entry = Complex(matrix[2 * row - 1, column], matrix[2 * row, column])
    return put(entry, entry + slope)


def _couple(
    row: sp.Expr, order: sp.Expr, direct: Complex, crossed: Complex
) -> tuple[Statement, ...]:
    """Let flux `row` change by direct·dc + crossed·conj(dc) with the moment c of an order."""
    by_imaginary_part = Complex(sp.S.Zero, sp.S.One) * (direct - crossed)
    return *_add(row, 2 * order - 1, direct + crossed), *_add(row, 2 * order, by_imaginary_part)


def jacobian(closing: Program) -> Program:
    """The Jacobian. With g the coefficients of A², the closure obeys Σ g[m] dc_{N+1−m} = 0."""
    g, gradient = ComplexArray("g", 2 * N + 2), ComplexArray("gradient", 2 * N + 2)
    none = Complex.of(0)
    return Program(
        "pointwise_jacobian",
        "The derivative of flux i by entry j of the state, as entry (i, j).",
        (c, normal),
        (matrix,),
        (
            closing.call(),
            PREDICTOR.call(),
            loop(j, 0, N, loop(k, 0, N, *put(g[j + k], g[j + k] + a[j] * a[k]))),
            loop(j, 1, 2 * N, *put(gradient[j], UP * g[j] * -1)),
            assign(matrix[0, 1], NU.re),
            assign(matrix[0, 2], NU.im),
            *_add(1, 0, DOWN),
            loop(n, 1, N - 1, *_couple(n, n + 1, UP, none), *_couple(n + 1, n, DOWN, none)),
            *_add(N, 0, gradient[N + 1]),
            loop(n, 1, N, *_couple(N, n, gradient[N + 1 - n], gradient[N + 1 + n])),
        ),
    )


def factors(closing: Program) -> Program:
    """The two factors of the characteristic polynomial."""
    turned, product = ComplexArray("turned", N + 1), array("product", 2 * N + 3)
    power, last_power = Complex.named("power"), Complex.named("last_power")
    sines, odd = array("sines", N + 4), array("odd", N + 2)
    turning = loop(
        k,
        0,
        N,
        *put(turned[k], a[k] * power),
        *put(last_power, power),
        *put(power, last_power * NU.conjugate),
    )
    convolution = assign(product[j + k], product[j + k] + (turned[j] * turned[k].conjugate).re)
    # sin((k + 1)t)/sin t = 2(T_k + T_{k−2} + …), but with T_0 taken once.
    summing = assign(sines[N - k], sines[N - k + 2] + product[k] - product[2 * N + 2 - k])
    return Program(
        "speed_polynomials",
        """Two Chebyshev series: chi has N + 1 of the speeds as roots, and odd the N between them.

        With A turned to the normal, let `product` hold the real coefficients of A times its
        conjugate. At λ = cos t, they are Σ product[j] cos((N + 1 − j)t) and that with sines, over
        sin t.""",
        (c, normal),
        (chi, odd),
        (
            closing.call(),
            PREDICTOR.call(),
            *put(power, 1),
            turning,
            loop(j, 0, N, loop(k, 0, N, convolution)),
            assign(chi[0], product[N + 1]),
            loop(k, 1, N + 1, assign(chi[k], product[N + 1 - k] + product[N + 1 + k])),
            loop(k, 0, N, summing),
            assign(odd[0], sines[0]),
            loop(k, 1, N, assign(odd[k], 2 * sines[k])),
        ),
    )


def characteristic_polynomial(closing: Program) -> Program:
    """The product of the two factors, in powers of λ."""
    both, to_powers = factors(closing), interface.to_powers(interface.Frame.of(FULL))
    outer, inner, monic = array("outer", N + 2), array("inner", N + 2), array("monic", 2 * N + 2)
    cosine_series, sine_series = both.outputs
    convolution = assign(monic[j + k], monic[j + k] + outer[j] * inner[k])
    return Program(
        "pointwise_characteristic_polynomial",
        "The coefficients of det(λ − F′) along the normal, ascending. The last is 1.",
        (c, normal),
        (monic,),
        (
            both.call(),
            Call(to_powers, (cosine_series,), (outer,)),
            Call(to_powers, (sine_series,), (inner,)),
            loop(j, 0, N + 1, loop(k, 0, N, convolution)),
        ),
    )


def speed_bounds(closing: Program) -> Program:
    """The bounds on the roots of the first factor, which has the outer speeds."""
    conditioning = speeds.Conditioning(closing.call(), c[0], sp.sqrt(r[n].squared_size))
    return Program(
        "pointwise_speed_bounds",
        "Bounds that enclose the wave speeds along the normal.",
        (c, normal),
        (speeds.low, speeds.high),
        (factors(closing).call(), *speeds.outer_roots(conditioning)),
    )


def shift_matrix(closing: Program) -> Program:
    """The matrix whose Hermitian part is similar to the Jacobian, also where speeds merge."""
    shift, unitary = ComplexArray("shift", *matrix.shape), ComplexArray("unitary", N + 1, N + 1)
    ending, rho, chain = ComplexArray("ending", N + 2), array("rho", N + 1), sp.Symbol("chain")
    # Column j of the unitary matrix, from the diagonal upwards. `chain` gathers the rho on the way.
    upwards = loop(
        k,
        0,
        j,
        *put(unitary[j - k, j], ending[j + 1] * ending[j - k].conjugate * chain),
        assign(chain, chain * rho[j - k]),
    )
    # Row j of the second copy. Its last column goes in front, where it joins the first copy.
    second_copy = (
        *put(shift[N + 1 + j, N], unitary[j, N]),
        loop(k, 0, N - 1, *put(shift[N + 1 + j, N + 1 + k], unitary[j, k])),
    )
    return Program(
        "shift_matrix",
        """Multiplication by e^{iφ} on the polynomials of degree 2N, with the weight ψ².

        The speeds are the eigenvalues of the Hermitian part of conj(ν) times it. It joins two
        copies of the Hessenberg matrix that r_1 … r_N and then 1 define.""",
        (c,),
        shift.parts,
        (
            closing.call(),
            loop(n, 0, N, *put(ending[n], r[n])),
            *put(ending[N + 1], 1),
            loop(n, 1, N, assign(rho[n], sp.sqrt(maximum(1 - r[n].squared_size, 0)))),
            loop(n, 1, N, *put(unitary[n, n - 1], rho[n])),
            loop(j, 0, N, assign(chain, -1), upwards),
            loop(j, 0, N, loop(k, 0, N - 1, *put(shift[j, k], unitary[j, k]))),
            loop(j, 0, N - 1, *second_copy),
        ),
    )
