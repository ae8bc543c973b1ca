"""What every closure offers in every language, built on its two defining programs."""

from typing import NamedTuple

import sympy as sp

from kershaw.derive import fast_form, fermion_form, kit, speeds
from kershaw.derive.definition import FULL, Interval
from kershaw.derive.fast_form import SCHUR, c, c_next, centre, chi, j, k, kept, n, radius
from kershaw.derive.program import Call, N, Program, Statement, array, assign, loop

u, flux, jacobian = array("u", N + 1), array("fluxes", N + 1), array("matrix", N + 1, N + 1)
t, s, monic = array("t", N + 2), array("s", N + 2), array("monic", N + 2)
offset, u_next, low, up = sp.symbols("offset u_next low up")


class Frame(NamedTuple):
    """The moments are over a range of μ = centre + scale·x, and c are those of T_n(x)."""

    centre: sp.Expr
    scale: sp.Expr

    @classmethod
    def of(cls, interval: Interval) -> "Frame":
        """Of the range [a, b]."""
        a, b = interval
        return cls((a + b) / 2, (b - a) / 2)

    @property
    def lead(self) -> sp.Expr:
        """The coefficient of μ^{N+1} in T_{N+1}(x)."""
        return 2**N / self.scale ** (N + 1)

    def x(self, times_mu: sp.Expr, itself: sp.Expr) -> sp.Expr:
        """x times something, from μ times it."""
        return (times_mu - self.centre * itself) / self.scale

    def times_mu(self, basis: str, i: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """μ b_i = Σ weight · b_index, the highest first."""
        if basis == "monomial":
            return [(i + 1, sp.S.One)]
        middle = [(i, self.centre)] if self.centre else []
        return [(i + 1, self.scale / 2), (abs(i - 1), self.scale / 2), *middle]


def to_chebyshev(frame: Frame) -> Program:
    """From the monomial moments."""
    lead, x = ("2^(2N+1)", "(2μ − 1)") if frame.centre else ("2^N", "μ")
    return Program(
        "to_chebyshev",
        f"""The Chebyshev moments, and the offset in c_{{N+1}} = {lead} u_{{N+1}} + offset.

        They follow from T_{{n+1}} = 2{x} T_n − T_{{n−1}}.""",
        (u,),
        (c, offset),
        (
            loop(k, 0, N, assign(t[k], u[k])),
            loop(k, 0, N, assign(s[k], frame.x(t[k + 1], t[k]))),
            loop(
                n,
                0,
                N,
                assign(c[n], t[0]),
                loop(
                    k,
                    0,
                    N - n,
                    assign(kept, t[k]),
                    assign(t[k], 2 * frame.x(t[k + 1], t[k]) - s[k]),
                    assign(s[k], kept),
                ),
            ),
            assign(offset, t[0]),
        ),
        linear=True,
    )


def to_powers(frame: Frame) -> Program:
    series = "2^−(2N+1) Σ chi[j] T_j(2λ − 1)" if frame.centre else "2^−N Σ chi[j] T_j(λ)"
    return Program(
        "to_powers",
        f"The coefficients of 1, λ, λ², … in {series}, by Clenshaw's recurrence.",
        (chi,),
        (monic,),
        (
            loop(
                n,
                0,
                N,
                loop(j, 1, n, assign(s[j], 2 * frame.x(t[j - 1], t[j]) - s[j])),
                assign(s[0], chi[N + 1 - n] + 2 * frame.x(0, t[0]) - s[0]),
                loop(j, 0, n, assign(kept, t[j]), assign(t[j], s[j]), assign(s[j], kept)),
            ),
            assign(monic[0], (chi[0] + frame.x(0, t[0]) - s[0]) / frame.lead),
            loop(j, 1, N + 1, assign(monic[j], (frame.x(t[j - 1], t[j]) - s[j]) / frame.lead)),
        ),
        linear=True,
    )


def _chebyshev_bounds(schur: Program) -> Program:
    return Program(
        "chebyshev_bounds",
        "The least and the greatest realizable c_{N+1}.",
        (c,),
        (low, up),
        (schur.call(), assign(low, centre - radius), assign(up, centre + radius)),
    )


def _monomial_bounds(frame: Frame, schur: Program) -> Program:
    return Program(
        "monomial_bounds",
        "f_low and f_up: the least and the greatest realizable u_{N+1}.",
        (u,),
        (low, up),
        (
            to_chebyshev(frame).call(),
            schur.call(),
            assign(low, (centre - offset - radius) / frame.lead),
            assign(up, (centre - offset + radius) / frame.lead),
        ),
    )


def _flux(basis: str, frame: Frame, closure: Call) -> Program:
    (moments,), (last,) = closure.arguments, closure.results
    (_, weight), *lower = frame.times_mu(basis, N)
    return Program(
        f"{basis}_flux",
        f"The flux ⟨μ b_n ψ⟩ of {basis} moments.",
        (moments,),
        (flux,),
        (
            closure,
            loop(
                n,
                0,
                N - 1,
                assign(flux[n], sum(w * moments[i] for i, w in frame.times_mu(basis, n))),
            ),
            assign(flux[N], weight * last + sum(w * moments[i] for i, w in lower)),
        ),
    )


def _jacobian(basis: str, frame: Frame, polynomial: Call) -> Program:
    (_, weight), *lower = frame.times_mu(basis, N)
    return Program(
        f"{basis}_jacobian",
        f"The derivative of flux i by {basis} moment j, as entry (i, j).",
        polynomial.arguments,
        (jacobian,),
        (
            polynomial,
            loop(
                n,
                0,
                N - 1,
                *(assign(jacobian[n, i], jacobian[n, i] + w) for i, w in frame.times_mu(basis, n)),
            ),
            loop(j, 0, N, assign(jacobian[N, j], -weight * polynomial.results[0][j])),
            *(assign(jacobian[N, i], jacobian[N, i] + w) for i, w in lower),
        ),
        linear=True,
    )


def _isotropic(second_entry: sp.Expr, lag: int) -> tuple[Statement, ...]:
    """The moments of unit density, which obey (n + 1) m_n = (n − lag) m_{n−2}."""
    at_rest = array("at_rest", N + 1)
    return (
        assign(at_rest[0], 1),
        assign(at_rest[1], second_entry),
        loop(n, 2, N, assign(at_rest[n], (n - lag) * at_rest[n - 2] / (n + 1))),
    )


def host_kit(
    polynomial: Program, interval: Interval, schur: Program, bounded: bool
) -> list[Program]:
    """The speed bounds, the test, the repair and the limiter, in both bases.

    The speeds of a `bounded` closure are known to be real, and no faster than the particles.
    """
    frame = Frame.of(interval)
    chebyshev = kit.HostBasis("chebyshev", c, _isotropic(sp.S.Zero, lag=3))
    # The coefficients of T_N(x) in μ add up to about this in size, as is seen at μ = i or −1.
    growth = 3 + sp.sqrt(8.0) if frame.centre else 1 + sp.sqrt(2.0)
    in_powers = _isotropic(frame.centre, lag=1)
    monomial = kit.HostBasis("monomial", u, in_powers, to_chebyshev(frame), growth**N)
    moments = kit.RealizableMoments(schur, chebyshev.isotropic, fast_form.SPREAD_BOUNDS)
    if schur is fermion_form.SCHUR:
        moments = moments._replace(spread=None, greatest_density=2)

    conditioning = speeds.Conditioning(schur.call(), c[0], abs(fast_form.r[n])) if bounded else None
    roots = Program(
        "outer_roots",
        "Bounds on the roots of the characteristic polynomial.",
        (c,),
        (speeds.low, speeds.high),
        (polynomial.call(), *speeds.outer_roots(conditioning)),
    )
    doc = "Bounds that enclose the wave speeds, wherever those are real."
    slowest, fastest = sp.symbols("slowest fastest")
    in_mu = (
        assign(slowest, frame.centre + frame.scale * speeds.low),
        assign(fastest, frame.centre + frame.scale * speeds.high),
    )
    body = (roots.call(), *in_mu)
    converted = (to_chebyshev(frame).call(), *body)
    return [
        Program("chebyshev_speed_bounds", doc, (c,), (slowest, fastest), body),
        Program("monomial_speed_bounds", doc, (u,), (slowest, fastest), converted),
        *kit.programs(moments, chebyshev),
        *kit.programs(moments, monomial),
    ]


def programs(
    next_moment: Program = fast_form.NEXT_MOMENT,
    polynomial: Program = fast_form.CHARACTERISTIC_POLYNOMIAL,
    interval: Interval = FULL,
    schur: Program = SCHUR,
) -> list[Program]:
    """Bounds, closure, flux, characteristic polynomial and Jacobian, in both bases.

    `schur` is the recursion of the closure's realizable set, which gives the bounds.
    """
    frame = Frame.of(interval)
    monomial_next_moment = Program(
        "monomial_next_moment",
        "The closure u_{N+1}.",
        (u,),
        (u_next,),
        (
            to_chebyshev(frame).call(),
            next_moment.call(),
            assign(u_next, (c_next - offset) / frame.lead),
        ),
    )
    monomial_polynomial = Program(
        "monomial_characteristic_polynomial",
        "det(λ − F′) = Σ monic[j] λ^j. The gradient of u_{N+1} is −monic[0 … N].",
        (u,),
        (monic,),
        (to_chebyshev(frame).call(), polynomial.call(), to_powers(frame).call()),
    )
    return [
        next_moment,
        _chebyshev_bounds(schur),
        _flux("chebyshev", frame, next_moment.call()),
        monomial_next_moment,
        _monomial_bounds(frame, schur),
        _flux("monomial", frame, monomial_next_moment.call()),
        _jacobian("chebyshev", frame, polynomial.call()),
        _jacobian("monomial", frame, monomial_polynomial.call()),
    ]
