"""What a host code needs to stay realizable: a test, a repair and a slope limiter.

Each is stated for any set that has a `schur` program, whose `radius` is positive strictly inside.
Every iteration has a fixed count, so no program branches: select(x, a, b) is a where x > 0, and
else b. The array `at_rest` is the isotropic state. docs/mathematics.md gives the reasons.
"""

from typing import NamedTuple

import sympy as sp

from kershaw.derive.fast_form import n
from kershaw.derive.program import (
    EPSILON,
    SMALLEST,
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
from kershaw.derive.tangent import d

# The isotropic fraction that covers the rounding of the recursion. The limiter may leave faces so
# far outside the set. The test allows several times as much, so that it accepts them.
_MARGIN = 2 * (N + 1) ** 2 * EPSILON
_MARGINS_IN_THE_TEST = 8
# The variance of the eigenvalues is rounded by about ε over the recursion's radius. Their bound
# grows by so many times the root of that.
_SAFETY = 4
_HALVINGS = 6  # a bisection takes so many rounds of so many halvings, and is then within 3e-11

theta, width, trial, margin, doubt = sp.symbols("theta width trial margin doubt")
depth, density, size, scale, reach = sp.symbols("depth density magnitude divisor reach")
shrink = sp.Symbol("shrink")


class RealizableMoments(NamedTuple):
    """A realizable set, in the moments c that its recursion takes."""

    schur: Program  # its last output is the radius
    isotropic: tuple[Statement, ...]  # which set the array `at_rest` to the moments of unit density
    spread: Program | None = None  # as `fast_form.SPREAD_BOUNDS`; without it, slopes are bisected
    greatest_density: int | None = None

    @property
    def c(self) -> sp.IndexedBase:
        """The moments."""
        return self.schur.inputs[0]

    def array(self, name: str) -> sp.IndexedBase:
        """Another array with an entry for each moment."""
        return array(name, *self.c.shape)

    def each(self, *body: Statement) -> Statement:
        """A loop of n over all the moments."""
        return loop(n, 0, self.c.shape[0] - 1, *body)

    def radius_at(self, point: sp.IndexedBase) -> tuple[Call, sp.Symbol]:
        """The call of the recursion at a point, and the radius that it gives."""
        return Call(self.schur, (point,), self.schur.outputs), self.schur.outputs[-1]

    def largest(self, target: sp.Symbol, vector: sp.IndexedBase) -> tuple[Statement, ...]:
        """Set `target` to the greatest size of an entry, but not to zero."""
        return assign(target, SMALLEST), self.each(assign(target, maximum(target, abs(vector[n]))))


class HostBasis(NamedTuple):
    """The moments that a host code holds. By default they are those of the recursion."""

    name: str
    u: sp.IndexedBase
    isotropic: tuple[Statement, ...]  # which set the array `at_rest` to the moments of unit density
    conversion: Program | None = None  # to the moments c, which are its first output
    amplification: sp.Expr = sp.S.Zero  # of rounding, by that conversion

    @property
    def margin(self) -> sp.Expr:
        """The isotropic fraction that covers the rounding of the conversion too."""
        return _MARGIN + self.amplification * EPSILON

    def converted(self, given: sp.IndexedBase) -> tuple[tuple[Call, ...], sp.IndexedBase]:
        """The calls that convert an array, and the array of moments c that they leave."""
        if self.conversion is None:
            return (), given
        c, *others = self.conversion.outputs
        result = array(f"{given.name}_as_{c.name}", *c.shape)
        unused = (sp.Symbol(f"{given.name}_{x.name}") for x in others)
        return (Call(self.conversion, (given,), (result, *unused)),), result


def programs(moments: RealizableMoments, basis: HostBasis) -> list[Program]:
    """The test, the repair and the limiter in one basis."""
    depth_inside = _depth(moments, basis)
    test = Program(
        f"{basis.name}_is_realizable",
        "Whether the moments are realizable, up to rounding. The vacuum and the boundary are.",
        (basis.u,),
        (depth,),
        (depth_inside.call(),),
        predicate=True,
    )
    return [test, _project(moments, basis, depth_inside), _slope_factor(moments, basis)]


def _loosened(moments: RealizableMoments) -> Program:
    c, loose, at_rest = moments.c, moments.array("loose"), moments.array("at_rest")
    return Program(
        "loosened",
        """The moments with an isotropic margin, which moves the boundary and the vacuum inside.

        They are also scaled down a little, which does the same for the full state of fermions.""",
        (c, margin),
        (loose,),
        (
            *moments.isotropic,
            assign(density, margin * c[0] + SMALLEST),
            assign(shrink, 1 / (1 + 2 * margin)),
            moments.each(assign(loose[n], (c[n] + density * at_rest[n]) * shrink)),
        ),
    )


def _depth(moments: RealizableMoments, basis: HostBasis) -> Program:
    conversion, c = basis.converted(basis.u)
    loosened = _loosened(moments)
    recursion, radius = moments.radius_at(*loosened.outputs)
    return Program(
        f"depth_of_{basis.u.name}",
        "A number that is positive if the moments are realizable up to rounding, and else not.",
        (basis.u,),
        (depth,),
        (
            *conversion,
            assign(margin, _MARGINS_IN_THE_TEST * basis.margin),
            Call(loosened, (c, margin), loosened.outputs),
            recursion,
            assign(depth, radius),
        ),
    )


def _fraction_inside(moments: RealizableMoments) -> Program:
    c, dc, point = moments.c, d(moments.c), moments.array("point")
    next_theta, next_width, start = sp.symbols("next_theta next_width start")
    recursion, radius = moments.radius_at(point)
    halving = Program(
        "halving",
        "One step of a bisection: θ grows by the width if c + θ dc then stays inside the set.",
        (c, dc, theta, width),
        (next_theta, next_width),
        (
            assign(trial, theta + width),
            moments.each(assign(point[n], c[n] + trial * dc[n])),
            recursion,
            assign(next_theta, select(radius, trial, theta)),
            assign(next_width, width / 2),
        ),
    )
    bisection = repeated(repeated(halving, _HALVINGS, "halvings"), _HALVINGS, "bisection")
    return Program(
        "fraction_inside",
        """The greatest θ ≤ 1 at which c + θ dc is inside the set, or 0 if c itself is not.

        No moment exceeds the density, so the search begins within twice that distance of c.""",
        (c, dc),
        (theta,),
        (
            *moments.largest(size, dc),
            assign(start, 0),
            assign(width, ratio(2 * maximum(c[0], 0), size)),
            Call(bisection, (c, dc, start, width), bisection.outputs),
            assign(theta, minimum(next_theta, 1)),
        ),
    )


def _project(moments: RealizableMoments, basis: HostBasis, depth_inside: Program) -> Program:
    u = basis.u
    at_rest, rest, away, repaired = map(moments.array, ("at_rest", "rest", "away", "repaired"))
    rest_conversion, rest_as_c = basis.converted(rest)
    away_conversion, away_as_c = basis.converted(away)
    possible_density = maximum(u[0], 0)
    if moments.greatest_density:
        possible_density = minimum(possible_density, moments.greatest_density)
    return Program(
        f"{basis.name}_project",
        """The least blend with the isotropic state that is realizable. The density is kept.

        Realizable moments come back unchanged, and a negative density gives the vacuum.""",
        (u,),
        (repaired,),
        (
            *basis.isotropic,
            assign(density, possible_density),
            moments.each(assign(rest[n], density * at_rest[n]), assign(away[n], u[n] - rest[n])),
            assign(away[0], 0),
            *rest_conversion,
            *away_conversion,
            Call(_fraction_inside(moments), (rest_as_c, away_as_c), (theta,)),
            depth_inside.call(),
            moments.each(assign(repaired[n], select(depth, u[n], rest[n] + theta * away[n]))),
        ),
    )


def _slope_factor(moments: RealizableMoments, basis: HostBasis) -> Program:
    u, du = basis.u, d(basis.u)
    state_conversion, c = basis.converted(u)
    slope_conversion, dc = basis.converted(du)
    search = _by_spread(moments) if moments.spread else _by_bisection(moments)
    return Program(
        f"{basis.name}_slope_factor",
        f"A θ in [0, 1] for which {u.name} ± θ {du.name} are realizable, or 0 if {u.name} is not.",
        (u, du),
        (theta,),
        (
            *state_conversion,
            *slope_conversion,
            assign(margin, basis.margin),
            Call(search, (c, dc, margin), (theta,)),
        ),
    )


def _by_spread(moments: RealizableMoments) -> Program:
    c, dc, loosened, spread = moments.c, d(moments.c), _loosened(moments), moments.spread
    assert spread is not None
    loose, unit = moments.array("loose"), moments.array("unit")
    least, greatest, radius = spread.outputs
    return Program(
        "safe_slope",
        """The slope factor from the eigenvalues of T(c)⁻¹ T(dc): θ times none may exceed 1 in size.

        Both are first loosened by the margin, and scaled to a size of one.""",
        (c, dc, margin),
        (theta,),
        (
            Call(loosened, (c, margin), (loose,)),
            Call(loosened, (dc, margin), (d(loose),)),
            *moments.largest(scale, loose),
            *moments.largest(size, d(loose)),
            # Divisions make the largest entries exactly one, so isotropic slopes get no variance.
            moments.each(assign(unit[n], loose[n] / scale), assign(d(unit)[n], d(loose)[n] / size)),
            Call(spread, (unit, d(unit)), spread.outputs),
            assign(doubt, _SAFETY * sp.sqrt(EPSILON * inverse(radius))),
            assign(reach, size * maximum(-least, greatest) * (1 + doubt)),
            assign(theta, select(radius, ratio(maximum(c[0], 0), reach), 0)),
        ),
    )


def _by_bisection(moments: RealizableMoments) -> Program:
    c, dc, loosened = moments.c, d(moments.c), _loosened(moments)
    loose, reverse = moments.array("loose"), moments.array("reverse")
    ahead, behind = sp.symbols("ahead behind")
    fraction = _fraction_inside(moments)
    recursion, radius = moments.radius_at(loose)
    return Program(
        "safe_slope",
        "The slope factor by a bisection to each side. The margin only decides if c is realizable.",
        (c, dc, margin),
        (theta,),
        (
            moments.each(assign(reverse[n], -dc[n])),
            Call(fraction, (c, dc), (ahead,)),
            Call(fraction, (c, reverse), (behind,)),
            Call(loosened, (c, margin), (loose,)),
            recursion,
            assign(theta, select(radius, minimum(ahead, behind), 0)),
        ),
    )
