"""A closure of order one in three dimensions for reading, as text or LaTeX."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from kershaw.derive import tensors
from kershaw.derive.definition import LAMBDA
from kershaw.derive.lines import Line, equation, joined, words

Derived = Any  # a `SpatialClosure`, which uses this module to display itself


def describe_3d(closure: Derived, latex: bool = False) -> str:
    """χ, both tensors, the flux, its Jacobian and its waves."""
    return joined(list(_spatial(closure)), latex)


def _spatial(closure: Derived) -> Iterator[Line]:
    energy, f, q = sp.symbols("E f q")
    g, m, n, delta, p, third = map(sp.IndexedBase, ("g", "m", "n", "delta", "P", "L"))
    i, j, k = sp.symbols("i j l", integer=True)
    shorter = {tensors.along: sp.Symbol("g_n"), tensors.across: sp.Symbol("g_t"), tensors.f2: f**2}
    yield words(f"{closure.name} in three dimensions")
    yield 1, ("With", g, "=", sp.Symbol("F") / energy, "of length", f, "and direction", m)
    for name, value in ("chi", closure.chi), ("q", closure.q):
        yield equation(name, value)
    for symbol in tensors.b, tensors.k:
        yield equation(symbol, closure.in_f(symbol))
    yield equation(tensors.bend, tensors.BEND.xreplace(shorter))
    yield words("Pressure")
    entry = tensors.pressure(sp.Matrix([g[i], g[j], 0]))
    yield equation(p[i, j] / energy, entry[2, 2] * delta[i, j] + entry[0, 1])
    yield words("Third moment")
    entry = tensors.third_moment(sp.Matrix([m[i], m[j], m[k]]), f, q)
    pairs = m[i] * delta[j, k] + m[j] * delta[i, k] + m[k] * delta[i, j]
    spread = tensors.third_moment(sp.Matrix([1, 0, 0]), f, q)[0, 1, 1]
    yield equation(third[i, j, k] / energy, entry[0, 1, 2] + sp.factor(spread) * pairs)
    along, across = shorter[tensors.along], shorter[tensors.across]
    yield words("Flux")
    yield (
        1,
        ("On axes with the normal", n, "= (1, 0, 0), and", g, "= (", along, ",", across, ", 0)"),
    )
    flux = tensors.flux(sp.Matrix([along, across, 0]), sp.Matrix([1, 0, 0]))
    yield equation(sp.Symbol("flux") / energy, flux.T)
    yield words("Jacobian")
    yield equation("J", sp.diag(tensors.in_the_plane(), tensors.SHEAR).xreplace(shorter))
    yield words("Eigenvalues")
    names, speeds = sp.symbols("c p r"), closure.speeds
    if not closure.has_double_speed:
        speeds = *closure.slab.viete(*names), tensors.SHEAR
    elif not closure.chi.is_polynomial():
        centre, square, _ = tensors.quadratic()
        speeds = centre - sp.sqrt(square), tensors.SHEAR, centre + sp.sqrt(square), tensors.SHEAR
    for index, speed in enumerate(speeds):
        yield equation(f"lambda{index + 1}", speed.xreplace(shorter))
    for name, value in () if closure.has_double_speed else zip(names, tensors.cubic(), strict=True):
        yield equation(name, value.xreplace(shorter), 2)
    yield words("Eigenvectors")
    x, y = (value.xreplace(shorter) for value in tensors.null_vectors(LAMBDA)[1])
    yield equation("v", sp.Matrix([[sp.Symbol("x"), LAMBDA * sp.Symbol("x"), sp.Symbol("y"), 0]]))
    yield from (equation(name, value, 2) for name, value in (("x", x), ("y", y)))
    yield (
        1,
        (
            "Where both vanish, the second row of J gives them. (0, 0, 0, 1) belongs to",
            sp.Symbol("lambda4"),
        ),
    )
