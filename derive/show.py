"""A closure for reading, as text or LaTeX: formulas where they are short, else the recursion."""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy as sp

from kershaw.derive import definition, fast_form, fermion_form, tensors
from kershaw.derive.definition import LAMBDA
from kershaw.derive.program import ZETA, Assign, Loop, N, Statement, inverse, ratio
from kershaw.derive.spelling import Spelling

_LONGEST = 150  # operations in a formula that is still worth reading
_EXPLICIT_BOUNDS = 4

Derived = Any  # a `SymbolicClosure`, which uses this module to display itself
# A line is its depth and its parts: words, and expressions or equations.
Line = tuple[int, tuple[str | sp.Basic, ...]]


def describe(closure: Derived, latex: bool = False) -> str:
    """ζ, the bounds, the closure, the Jacobian, the eigenvalues and the characteristic fields."""
    return _joined([*_closure(closure), *_eigenstructure(closure)], latex)


def describe_3d(closure: Derived, latex: bool = False) -> str:
    """χ, both tensors, the flux, its Jacobian and its waves."""
    return _joined(list(_spatial(closure)), latex)


def _joined(lines: list[Line], latex: bool) -> str:
    if not latex:
        return "\n".join(
            ("    " * depth or "\n") + " ".join(_text(part, depth) for part in parts)
            for depth, parts in lines
        ).lstrip()
    rows = ("&" + r"\quad " * depth + r"\ ".join(map(_latex, parts)) for depth, parts in lines)
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _equation(left: str | sp.Expr, right: sp.Expr, depth: int = 1) -> Line:
    return depth, (sp.Symbol(left) if isinstance(left, str) else left, "=", right)


def _words(text: str, depth: int = 0) -> Line:
    return depth, (text,)


def _closure(closure: Derived) -> Iterator[Line]:
    order = closure.order
    low, up = sp.symbols("f_low f_up")
    last = sp.Symbol(f"u{order + 1}")
    yield _words(f"{closure.name}: a closure of order {order}")
    if closure.interval != definition.FULL:
        mu, x = sp.symbols("mu x")
        a, b = closure.interval
        yield 1, ("The moments are over", mu, "from", a, "to", b)
        yield (
            1,
            (
                "Chebyshev moments and tridiagonal matrices are in",
                x,
                "=",
                (2 * mu - a - b) / (b - a),
            ),
        )
    if closure.fermionic:
        yield 1, ("For distributions", sp.Symbol("psi"), "between 0 and 1")
    if closure.given:
        yield _equation(*closure.given)
        yield 1, ("with", sp.Symbol("phi_n"), "=", sp.Symbol("u_n") / sp.Symbol("u0"))
    else:
        yield _equation("zeta", closure.zeta)
    yield _words(f"Bounds on moment {order + 1}")
    if closure.fermionic:
        if closure.explicit:
            yield _equation(low, sp.factor(closure.f_low))
            yield _equation(up, sp.factor(closure.f_up))
    elif order <= _EXPLICIT_BOUNDS:
        u = definition.moments(order)
        yield _equation(low, sp.factor(definition.f_low(u, closure.interval)))
        yield _equation(up, sp.factor(definition.f_up(u, closure.interval)))
    # For fermions, the eigenvalues need the recursion from order two on.
    if not closure.explicit or (closure.fermionic and order > 1):
        yield 1, ("From the Chebyshev moments", fast_form.c, "with", N, "=", sp.S(order))
        yield _words("(arrays start as zeros):", 1)
        if closure.fermionic:
            yield _equation(fermion_form.crowding, sp.S.One, 2)
        recursion = fermion_form.CROWDED_SCHUR if closure.fermionic else fast_form.SCHUR
        yield from _statements(recursion.body, 2)
        c_next = fast_form.c[N + 1]
        centre, radius = fast_form.centre, fast_form.radius
        yield 1, ("The bounds on", c_next, "are", centre - radius, "and", centre + radius)
    yield _words("Closure")
    yield _equation(last, ZETA * low + (1 - ZETA) * up)
    if not closure.explicit:
        yield _equation(fast_form.c[N + 1], fast_form.NEXT_MOMENT.body[-1].value)  # type: ignore[union-attr]
    elif _short(closure.next_moment):
        yield _equation(last, closure.next_moment)


def _eigenstructure(closure: Derived) -> Iterator[Line]:
    explicit = closure.explicit and _short(closure.next_moment)
    chi = sp.Function("chi")(LAMBDA)
    yield _words("Jacobian")
    if explicit and _short(closure.jacobian):
        yield _equation("J", closure.jacobian)
    else:
        yield 1, ("The companion matrix of", chi, "(its last row is the gradient of the closure)")
    yield _words("Eigenvalues")
    if explicit and closure.order == 1 and _short(closure.eigenvalues[0]):
        for index, speed in enumerate(closure.eigenvalues):
            yield _equation(f"lambda{index + 1}", speed)
    elif explicit and closure.order == 2 and _short(closure.jacobian):
        yield from _viete(closure)
    elif closure.given:
        yield 1, ("The roots of", chi)
    elif closure.fermionic:
        yield from _fermion_polynomial(closure, chi)
    else:
        yield 1, (chi, "is the characteristic polynomial of a symmetric tridiagonal matrix")
        yield _words("with this diagonal and these squares beside it:", 1)
        yield _equation(fast_form.r_next, 1 - 2 * closure.zeta, 2)
        yield from _statements(fast_form.JACOBI_MATRIX.body, 2)
    yield _words("Characteristic fields")
    yield 1, ("For an eigenvalue", LAMBDA, "the eigenvector has the entries", LAMBDA**fast_form.n)
    if explicit and _short(closure.jacobian) and _short(closure.field, 3 * _LONGEST):
        yield _equation("field", closure.field)
    else:
        u_n, n = sp.Symbol("u_n"), fast_form.n
        chi = sp.Function("chi")(LAMBDA, u_n)
        along = sp.Sum(LAMBDA**n * chi.diff(u_n), (n, 0, closure.order))
        yield _equation("field", -along / chi.diff(LAMBDA))


def _fermion_polynomial(closure: Derived, chi: sp.Expr) -> Iterator[Line]:
    determinant = sp.Function("Q")(LAMBDA)
    low, up = sp.symbols("f_low f_up")
    yield _equation(chi, determinant + closure.zeta.diff(closure.u[0]) * (up - low))
    yield 1, (determinant, "is the characteristic polynomial of a symmetric tridiagonal matrix")
    yield _words("with this diagonal and these squares beside it:", 1)
    yield _equation(fast_form.r_next, 1 - 2 * closure.zeta, 2)
    yield from _statements(fermion_form.JACOBI_MINOR.body, 2)


def _spatial(closure: Derived) -> Iterator[Line]:
    energy, f, q = sp.symbols("E f q")
    g, m, n, delta, p, third = map(sp.IndexedBase, ("g", "m", "n", "delta", "P", "L"))
    i, j, k = sp.symbols("i j l", integer=True)
    shorter = {tensors.along: sp.Symbol("g_n"), tensors.across: sp.Symbol("g_t"), tensors.f2: f**2}
    yield _words(f"{closure.name} in three dimensions")
    yield 1, ("With", g, "=", sp.Symbol("F") / energy, "of length", f, "and direction", m)
    for name, value in ("chi", closure.chi), ("q", closure.q):
        yield _equation(name, value)
    for symbol in tensors.b, tensors.k:
        yield _equation(symbol, closure.in_f(symbol))
    yield _equation(tensors.bend, tensors.BEND.xreplace(shorter))
    yield _words("Pressure")
    entry = tensors.pressure(sp.Matrix([g[i], g[j], 0]))
    yield _equation(p[i, j] / energy, entry[2, 2] * delta[i, j] + entry[0, 1])
    yield _words("Third moment")
    entry = tensors.third_moment(sp.Matrix([m[i], m[j], m[k]]), f, q)
    pairs = m[i] * delta[j, k] + m[j] * delta[i, k] + m[k] * delta[i, j]
    spread = tensors.third_moment(sp.Matrix([1, 0, 0]), f, q)[0, 1, 1]
    yield _equation(third[i, j, k] / energy, entry[0, 1, 2] + sp.factor(spread) * pairs)
    along, across = shorter[tensors.along], shorter[tensors.across]
    yield _words("Flux")
    yield (
        1,
        ("On axes with the normal", n, "= (1, 0, 0), and", g, "= (", along, ",", across, ", 0)"),
    )
    flux = tensors.flux(sp.Matrix([along, across, 0]), sp.Matrix([1, 0, 0]))
    yield _equation(sp.Symbol("flux") / energy, flux.T)
    yield _words("Jacobian")
    yield _equation("J", sp.diag(tensors.in_the_plane(), tensors.SHEAR).xreplace(shorter))
    yield _words("Eigenvalues")
    names, speeds = sp.symbols("c p r"), closure.speeds
    if not closure.has_double_speed:
        speeds = *closure.slab.viete(*names), tensors.SHEAR
    elif not closure.chi.is_polynomial():
        centre, square, _ = tensors.quadratic()
        speeds = centre - sp.sqrt(square), tensors.SHEAR, centre + sp.sqrt(square), tensors.SHEAR
    for index, speed in enumerate(speeds):
        yield _equation(f"lambda{index + 1}", speed.xreplace(shorter))
    for name, value in () if closure.has_double_speed else zip(names, tensors.cubic(), strict=True):
        yield _equation(name, value.xreplace(shorter), 2)
    yield _words("Eigenvectors")
    x, y = (value.xreplace(shorter) for value in tensors.null_vectors(LAMBDA)[1])
    yield _equation("v", sp.Matrix([[sp.Symbol("x"), LAMBDA * sp.Symbol("x"), sp.Symbol("y"), 0]]))
    yield from (_equation(name, value, 2) for name, value in (("x", x), ("y", y)))
    yield (
        1,
        (
            "Where both vanish, the second row of J gives them. (0, 0, 0, 1) belongs to",
            sp.Symbol("lambda4"),
        ),
    )


def _viete(closure: Derived) -> Iterator[Line]:
    names = sp.symbols("m p q")
    for index, speed in enumerate(closure.viete(*names)):
        yield _equation(f"lambda{index + 1}", speed)
    for name, value in zip(names, closure.depressed_cubic, strict=True):
        yield _equation(name, value, 2)


def _short(expression: sp.Basic, longest: int = _LONGEST) -> bool:
    return bool(sp.count_ops(expression) <= longest)


def _statements(body: Iterable[Statement], depth: int) -> Iterator[Line]:
    for line in body:
        if isinstance(line, Loop):
            yield depth, ("for", line.index, "from", line.first, "to", line.last)
            yield from _statements(line.body, depth + 1)
        elif isinstance(line, Assign):
            value = line.value.replace(ratio, lambda f, e: f / e).replace(inverse, lambda e: 1 / e)
            yield _equation(line.target, value, depth)


def _text(part: str | sp.Basic, depth: int) -> str:
    if isinstance(part, sp.MatrixBase):
        rows = (f"[{', '.join(map(Spelling().doprint, row))}]" for row in part.tolist())
        return f"[{(',' + chr(10) + ' ' * (4 * depth + 5)).join(rows)}]"
    return part if isinstance(part, str) else str(Spelling().doprint(part))


def _latex(part: str | sp.Basic) -> str:
    if isinstance(part, str):
        return part if part == "=" else r"\text{" + part.replace("_", r"\_") + "}"
    words = {x: rf"\mathrm{{{x.name}}}" for x in part.atoms(sp.Symbol) if x.name in _WORDS}
    return str(sp.latex(part, symbol_names=words))


_WORDS = {"centre", "radius", "kept", "field", "diagonal", "squares", "bend", "flux"}
_WORDS |= {"crowding", "occupancy", "products", "rise"}
