"""The closure of `tensors` as programs that take any state. Each is one straight run of code."""

from functools import reduce
from itertools import product

import sympy as sp

from kershaw.derive import caps, tensors
from kershaw.derive.eddington import f
from kershaw.derive.floating import guarded
from kershaw.derive.program import (
    EPSILON,
    SMALLEST,
    Assign,
    Program,
    array,
    assign,
    at_numbers,
    maximum,
    minimum,
    ratio,
    select,
    shared_terms,
)
from kershaw.derive.render import Model
from kershaw.derive.spatial import SpatialClosure
from kershaw.derive.spelling import Spelling
from kershaw.derive.tensors import across, along, b, bend, f2, k
from kershaw.derive.user_closure import with_selects

u, normal = array("u", 4), array("normal", 3)
energy, largest, scale, square, size = sp.symbols("energy largest scale square length")
q_over_f = sp.Symbol("q_over_f")


def _vector(name: str) -> sp.Matrix:
    return sp.Matrix(sp.symbols(f"{name}_x {name}_y {name}_z"))


raw, g, heading = map(_vector, ("raw", "g", "heading"))
n = sp.Matrix([normal[i] for i in range(3)])
_FLOOR = EPSILON**2  # of f², below which χ no longer changes


def _set(targets: sp.Matrix, values: sp.Matrix) -> list[Assign]:
    return [assign(*pair) for pair in zip(targets, values, strict=True)]


def _fill(target: sp.IndexedBase, values: sp.Matrix | sp.Array) -> list[Assign]:
    """Equal entries are computed once."""
    first: dict[sp.Expr, sp.Expr] = {}
    lines = []
    for index in product(*map(range, target.shape)):
        value = values[index if len(index) > 1 else index[0]]
        lines.append(assign(target[index], first.get(value, value)))
        first.setdefault(value, target[index])
    return lines


def _largest(*values: sp.Expr) -> sp.Expr:
    return reduce(maximum, values)


# The flux is scaled before it is squared, so that nothing overflows. g is `raw`, cut to length 1.
# At a tie, `maximum` and `minimum` have the derivative of their first argument: that from inside.
_STATE = [
    assign(energy, maximum(u[0], 0)),
    assign(largest, _largest(*(abs(u[i]) for i in (1, 2, 3)))),
    assign(scale, select(u[0], 1, 0) / _largest(u[0], largest, SMALLEST)),
    *_set(raw, sp.Matrix([scale * u[i] for i in (1, 2, 3)])),
    assign(square, raw.dot(raw)),
    assign(f2, minimum(maximum(square, _FLOOR), 1)),
    assign(f, sp.sqrt(f2)),
    assign(scale, 1 / sp.sqrt(maximum(1, square))),
    *_set(g, scale * raw),
]

# The direction of the flux and its true length, however small. At rest both are 0.
_HEADING = [
    assign(size, _largest(*map(abs, g), SMALLEST)),
    *_set(heading, g / size),
    assign(scale, sp.sqrt(heading.dot(heading))),
    assign(size, size * scale),
    *_set(heading, heading / maximum(scale, SMALLEST)),
]


def _in_f2(expression: sp.Expr) -> sp.Expr:
    """Even powers need no root."""
    powers = (x for x in expression.atoms(sp.Pow) if x.base == f and x.exp.is_Integer)
    return expression.xreplace({x: f2 ** (x.exp // 2) * f ** (x.exp % 2) for x in powers})


def _numbers(values: dict[sp.Symbol, sp.Expr]) -> list[Assign]:
    return shared_terms(values, (guarded(_in_f2(x)) for x in values.values()))


def _limits_at_beam(closure: SpatialClosure) -> dict[sp.Symbol, sp.Expr]:
    """The limits of f², χ, b and k from inside. Empty unless χ is capped and has them."""
    formula = with_selects(closure.chi)
    limits = caps.limits_at_beam(formula, [f], 1) if caps.may_be_capped(formula, f) else None
    if limits is None:
        return {}
    factor, slope = limits
    return {f2: sp.S.One, tensors.chi: factor, b: (3 * factor - 1) / 2, k: slope}


def _as_beam(limits: dict[sp.Symbol, sp.Expr], margin: sp.Expr) -> list[Assign]:
    """Where f is within `margin` of 1, take the limits, and a flux of length 1 to match them."""
    if not limits:
        return []
    at_beam = sp.Symbol("at_beam")
    return [
        assign(at_beam, f - (1 - margin)),
        *(assign(x, select(at_beam, limit, x)) for x, limit in limits.items()),
        assign(scale, 1 / sp.sqrt(select(at_beam, g.dot(g), 1))),
        *_set(g, scale * g),
    ]


def _roots(closure: SpatialClosure) -> tuple[list[Assign], tuple[sp.Expr, ...]]:
    """The three speeds in the plane, ascending, and that of the shear wave."""
    slow, middle, fast, shear = speeds = sp.symbols("slow middle fast shear")
    centre, spread, angle = sp.symbols("centre spread angle")
    lines = [assign(shear, tensors.SHEAR)]
    if closure.has_double_speed:
        lines += [
            assign(centre, tensors.quadratic().centre),
            assign(spread, sp.sqrt(maximum(tensors.quadratic().square, 0))),
            assign(slow, minimum(centre - spread, shear)),
            assign(middle, minimum(maximum(centre - spread, shear), centre + spread)),
            assign(fast, maximum(centre + spread, shear)),
        ]
        return lines, speeds
    # Viète's roots. The clamp keeps them within 2√p of their mean, where they merge.
    p, constant = sp.symbols("cubic_p cubic_q")
    lines += [
        *shared_terms((centre, p, constant), tensors.cubic()),
        assign(spread, sp.sqrt(maximum(p, 0))),
        assign(angle, sp.acos(ratio(-constant, 2 * spread**3)) / 3),
        assign(fast, centre + 2 * spread * sp.cos(angle)),
        assign(slow, centre - 2 * spread * sp.cos(angle - sp.pi / 3, evaluate=False)),
        assign(middle, minimum(maximum(3 * centre - slow - fast, slow), fast)),
    ]
    return lines, speeds


def _merged(
    shear: sp.Expr, speeds: tuple[sp.Expr, ...], own: list[sp.Expr], other: sp.Expr
) -> list[sp.Expr]:
    """What belongs to the three speeds and to the shear wave, by ascending speed."""
    later = [select(speed - shear, other, x) for speed, x in zip(speeds, own, strict=True)]
    return [
        later[0],
        *(
            select(s - shear, x, y)
            for s, x, y in zip(speeds, own, [*later[1:], other], strict=True)
        ),
    ]


def _frame() -> tuple[list[Assign], sp.Matrix, sp.Matrix]:
    """Unit vectors across the normal: one in its plane with the flux, and one out of it.

    They turn a pair that depends on the normal alone (Duff and others, JCGT 6, 2017), so they are
    orthogonal even where the flux is along the normal.
    """
    one, two, sideways, out = map(_vector, ("one", "two", "sideways", "out"))
    sign, tilt, cosine, sine = sp.symbols("side tilt cosine sine")
    lines = [
        assign(sign, select(n[2], 1, -1)),
        assign(tilt, -n[0] / (sign + n[2])),
        *_set(one, sp.Matrix([1 + sign * n[0] * tilt, sign * n[1] * tilt, -sign * n[0]])),
        *_set(two, n.cross(one)),
        assign(cosine, g.dot(one)),
        assign(sine, g.dot(two)),
        *_unit(cosine, sine, (1, 0)),
        *_set(sideways, cosine * one + sine * two),
        *_set(out, cosine * two - sine * one),
        assign(across, g.dot(sideways)),
    ]
    return lines, sideways, out


def _unit(
    x: sp.Symbol, y: sp.Symbol, otherwise: tuple[int, int], weight: sp.Expr = 1
) -> list[Assign]:
    """Scale a pair so that weight·x² + y² = 1. One that is zero is replaced."""
    return [
        assign(size, abs(x) + abs(y)),
        assign(scale, 1 / maximum(size, SMALLEST)),
        *(
            assign(v, select(size - SMALLEST, scale * v, w))
            for v, w in zip((x, y), otherwise, strict=True)
        ),
        assign(scale, 1 / sp.sqrt(weight * x**2 + y**2)),
        *(assign(v, scale * v) for v in (x, y)),
    ]


def _eigenvectors(speeds: tuple[sp.Expr, ...], vectors: sp.IndexedBase) -> list[Assign]:
    (lines, sideways, out), columns = _frame(), []
    rows = sp.symbols("first_x first_y second_x second_y")
    for speed, otherwise in zip(speeds[:3], [(1, 0), (0, 1), (1, 0)], strict=True):
        x, y = sp.symbols(f"{speed}_energy {speed}_across")
        lines += [
            *shared_terms(rows, (x for pair in tensors.null_vectors(speed) for x in pair)),
            assign(size, abs(rows[0]) + abs(rows[1]) - abs(rows[2]) - abs(rows[3])),
            assign(x, select(size, rows[0], rows[2])),
            assign(y, select(size, rows[1], rows[3])),
            assign(y, select(-x, -y, y)),
            assign(x, abs(x)),
            *_unit(x, y, otherwise, 1 + speed**2),
            *_set(vector := _vector(f"{speed}_flux"), speed * x * n + y * sideways),
        ]
        columns.append([x, *vector])
    entries = zip(zip(*columns, strict=True), [0, *out], strict=True)
    return lines + _fill(
        vectors, sp.Matrix([_merged(speeds[3], speeds[:3], [*x], y) for x, y in entries])
    )


def model(closure: SpatialClosure) -> Model:
    """All that a file offers."""
    scaled, slope = list(_STATE), closure.numbers[k]
    if slope.has(select) or not slope.xreplace({f: sp.S.One}).is_finite:
        # A beam takes the limit from inside, and not a branch that is meant for f ≥ 1.
        scaled += [assign(f2, minimum(f2, 1 - 4 * EPSILON)), assign(f, sp.sqrt(f2))]
    numbers, limits = [*scaled, *_numbers(closure.numbers)], _limits_at_beam(closure)
    # The wrong branch of a cap has the right value. So only the waves need the whole margin.
    start = [*numbers, *_as_beam(limits, 4 * EPSILON)]
    waves = [*numbers, *_as_beam(limits, caps.MARGIN), assign(bend, tensors.BEND)]
    if not at_numbers(closure.numbers[b].xreplace({f: sp.S.Zero})).is_finite:
        # Its waves depend on the direction of the least flux, so that must not get lost.
        waves += [*_HEADING, *_set(g, f * heading)]
        waves += [assign(x, select(size, x, 0)) for x in (b, k, bend)]
    waves.append(assign(along, g.dot(n)))
    roots, (slow, middle, fast, shear) = _roots(closure)
    ascending = (
        minimum(slow, shear),
        minimum(maximum(slow, shear), middle),
        minimum(maximum(middle, shear), fast),
        maximum(fast, shear),
    )

    def program(name: str, doc: str, result: sp.IndexedBase, *body: Assign) -> Program:
        inputs = (u, normal) if any(line.value.has(normal) for line in body) else (u,)
        return Program(f"pointwise_{name}", doc, inputs, (result,), body)

    state, p, third = array("state", 4), array("p", 3, 3), array("third", 3, 3, 3)
    fluxes, matrix = array("fluxes", 4), array("matrix", 4, 4)
    speeds, vectors = array("speeds", 4), array("vectors", 4, 4)
    diagonal, weight = sp.symbols("diagonal weight")
    push, current = _vector("push"), _vector("current")  # b g and F: b alone may be huge
    pressure = energy * tensors.pressure(raw)
    excess = sp.Symbol("excess")
    kept = [select(excess, energy * x, u[i + 1]) for i, x in enumerate(g)]
    programs = (
        program(
            "project",
            "The nearest realizable state of the same energy. A negative energy gives the vacuum.",
            state,
            *_STATE,
            assign(excess, maximum(square - 1, largest - energy)),
            *_fill(state, sp.Matrix([energy, *kept])),
        ),
        program(
            "pressure",
            "The pressure tensor.",
            p,
            *start,
            assign(diagonal, pressure[0, 0].xreplace({b: 0})),
            assign(weight, b / maximum(1, square)),
            *_set(push, weight * raw),
            *_set(current, energy * raw),
            *_fill(
                p,
                diagonal * sp.eye(3)
                + sp.Matrix(3, 3, lambda *ij: push[min(ij)] * current[max(ij)]),
            ),
        ),
        program(
            "third_moment",
            "The third angular moment.",
            third,
            *scaled,
            *_HEADING,
            *_numbers({q_over_f: closure.third[1] / f}),
            *_fill(third, energy * tensors.third_moment_near_rest(g, heading, size, q_over_f)),
        ),
        program(
            "flux",
            "The flux of each entry of u along the normal.",
            fluxes,
            *start,
            assign(along, g.dot(n)),
            *_fill(fluxes, energy * tensors.flux(g, n).xreplace({g.dot(n): along})),
        ),
        program(
            "jacobian",
            "The derivative of flux i by entry j of u, as entry (i, j).",
            matrix,
            *waves,
            *_fill(matrix, tensors.jacobian(g, n).xreplace({g.dot(n): along})),
        ),
        program(
            "eigenvalues",
            "The wave speeds along the normal, ascending.",
            speeds,
            *waves,
            *roots,
            *_fill(speeds, sp.Matrix(ascending)),
        ),
        program(
            "eigenvectors",
            "The eigenvectors, of unit length: entry (i, j) belongs to speed j.",
            vectors,
            *waves,
            *roots,
            *_eigenvectors((slow, middle, fast, shear), vectors),
        ),
    )
    formula = f"chi = {Spelling().doprint(closure.chi)}"
    return Model(closure.name, 1, formula=formula, spatial=programs, dimensions=3)
