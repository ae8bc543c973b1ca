"""A closure for reading, as text or LaTeX: formulas where they are short, else the recursion."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import sympy as sp

from kershaw.derive import definition, fast_form, fermion_form, tensors
from kershaw.derive.closed_form import Blend, unused
from kershaw.derive.definition import LAMBDA
from kershaw.derive.program import ZETA, Assign, Loop, N, Statement, inverse, ratio
from kershaw.derive.spelling import Spelling

_LONGEST = 150  # operations in a formula that is still worth reading
_LINE = 60  # operations that fit one line of a page
_NODES = 10  # a bound on the nodes of an expression's tree for each of its operations
_CLOSED_FORMS = 4  # up to this order, the bounds and their orthogonal polynomials fit a page
_CHI = sp.Function("chi")(LAMBDA)

Derived = Any  # a `SymbolicClosure`, which uses this module to display itself
# A line is its depth and its parts: words, and expressions or equations.
Line = tuple[int, tuple[str | sp.Basic, ...]]


def describe(closure: Derived, latex: bool = False) -> str:
    """ζ, the bounds, the closure, the Jacobian, the eigenvalues and the characteristic fields."""
    blend = None
    is_blend = not closure.fermionic and (not closure.given or closure.gives_zeta)
    if is_blend and 1 < closure.order <= _CLOSED_FORMS:
        blend = Blend(closure.u, closure.interval, closure.zeta, closure.parameters)
    return _joined([*_closure(closure, blend), *_eigenstructure(closure, blend)], latex)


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


def _closure(closure: Derived, blend: Blend | None) -> Iterator[Line]:
    order = closure.order
    low, up = sp.symbols("f_low f_up")
    last = sp.Symbol(f"u{order + 1}")
    # For fermions, the eigenvalues need the recursion from order two on.
    by_recursion = order > (1 if closure.fermionic else _CLOSED_FORMS)
    yield _words(f"{closure.name}: a closure of order {order}")
    if closure.interval != definition.FULL:
        mu, x = sp.symbols("mu x")
        a, b = closure.interval
        yield 1, ("The moments are over", mu, "from", a, "to", b)
        if by_recursion:
            mapped = (2 * mu - a - b) / (b - a)
            yield 1, ("Chebyshev moments and tridiagonal matrices are in", x, "=", mapped)
    if closure.fermionic:
        yield 1, ("For distributions", sp.Symbol("psi"), "between 0 and 1")
    if closure.given:
        yield _equation(*closure.given)
        yield 1, ("with", sp.Symbol("phi_n"), "=", sp.Symbol("u_n") / sp.Symbol("u0"))
    else:
        yield _equation("zeta", closure.zeta)
    if closure.parameters:
        yield 1, ("Free parameters:", *closure.parameters)
    yield _words(f"Bounds on moment {order + 1}")
    if closure.explicit or not by_recursion:
        yield from _bounds(closure, blend)
    if by_recursion:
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
    if _is_derived_quickly(closure) and is_within(closure.next_moment, _LINE):
        yield _equation(last, closure.next_moment)
    elif by_recursion:
        yield _equation(fast_form.c[N + 1], fast_form.NEXT_MOMENT.body[-1].value)  # type: ignore[union-attr]


def _bounds(closure: Derived, blend: Blend | None) -> Iterator[Line]:
    """Both bounds in the moments, or in their orthogonal polynomials if that is too wide."""
    bounds = sp.factor(closure.f_low), sp.factor(closure.f_up)
    if closure.order == _CLOSED_FORMS:
        blend = blend or Blend(closure.u, closure.interval, ZETA, closure.parameters)
        bounds = blend.bounds
    yield from map(_equation, ("f_low", "f_up"), bounds)
    if blend:
        yield _words("Their monic orthogonal polynomials have these coefficients:", 1)
        yield from _definitions(blend.coefficients)


def _is_derived_quickly(closure: Derived) -> bool:
    """Whether the closure's expressions can be had without the bounds of a high order."""
    return bool(closure.explicit or (closure.given and not closure.gives_zeta))


def _eigenstructure(closure: Derived, blend: Blend | None) -> Iterator[Line]:
    """The waves in the moments if that is short, else in orthogonal polynomials, else in words."""
    explicit = (
        _is_derived_quickly(closure)
        and is_within(closure.next_moment, _LONGEST)
        and all(is_within(entry, _LINE) for entry in closure.jacobian[-1, :])
    )
    yield _words("Jacobian")
    if explicit:
        yield from _companion(list(closure.jacobian[-1, :]))
    elif blend:
        yield from _companion(blend.gradient)
    else:
        yield 1, ("The companion matrix of", _CHI, "(its last row is the gradient of the closure)")
    yield (0, ("Eigenvalues, the roots of", _CHI)) if blend else _words("Eigenvalues")
    if blend:
        yield _equation(_CHI, blend.characteristic_polynomial)
    if explicit and closure.order == 1 and is_within(closure.eigenvalues[0], _LONGEST):
        for index, speed in enumerate(closure.eigenvalues):
            yield _equation(f"lambda{index + 1}", speed)
    elif explicit and closure.order == 2 and is_within(closure.jacobian, _LONGEST):
        yield from _viete(closure)
    elif not blend:
        yield from _polynomial(closure)
    yield _words("Characteristic fields")
    yield 1, ("For an eigenvalue", LAMBDA, "the eigenvector has the entries", LAMBDA**fast_form.n)
    if explicit and closure.explicit and is_within(closure.field, _LINE):
        yield _equation("field", closure.field)
    elif blend and not closure.zeta.has(*closure.u):
        yield _equation("field", blend.curvature / _CHI.diff(LAMBDA))
        yield from _definitions(blend.kernels)
    else:
        u_n, n = sp.Symbol("u_n"), fast_form.n
        chi = sp.Function("chi")(LAMBDA, u_n)
        along = sp.Sum(LAMBDA**n * chi.diff(u_n), (n, 0, closure.order))
        yield _equation("field", -along / chi.diff(LAMBDA))


def _polynomial(closure: Derived) -> Iterator[Line]:
    """The characteristic polynomial, where it has no short closed form."""
    if closure.given:
        yield 1, ("The roots of the characteristic polynomial", _CHI, "of the Jacobian")
    elif closure.fermionic:
        yield from _fermion_polynomial(closure)
    else:
        yield 1, (_CHI, "is the characteristic polynomial of a symmetric tridiagonal matrix")
        yield _words("with this diagonal and these squares beside it:", 1)
        yield _equation(fast_form.r_next, 1 - 2 * closure.zeta, 2)
        yield from _statements(fast_form.JACOBI_MATRIX.body, 2)


def _companion(last_row: list[sp.Expr]) -> Iterator[Line]:
    """The Jacobian. If its last row is too wide, each entry of that has a line of its own."""
    order = len(last_row) - 1
    shift = sp.eye(order + 1)[1:, :]
    names = sp.symbols(f"J:{order + 1}")
    if order > _CLOSED_FORMS:
        yield _words("Ones above the diagonal, and this last row:", 1)
    elif order < _CLOSED_FORMS and is_within(sp.Tuple(*last_row), _LINE // 2):
        yield _equation("J", shift.col_join(sp.Matrix([last_row])))
        return
    else:
        yield _equation("J", shift.col_join(sp.Matrix([names])))
    yield from _definitions(dict(zip(names, last_row, strict=True)))


def _definitions(values: dict[sp.Symbol, sp.Expr]) -> Iterator[Line]:
    """Each symbol with its value on a line of its own. Two short ones share a line."""
    lines = [_equation(name, value, 2) for name, value in values.items()]
    if len(lines) == 2 and is_within(sp.Tuple(*values.values()), _LINE // 2):
        lines = [(2, (*lines[0][1], "and", *lines[1][1]))]
    yield from lines


def _fermion_polynomial(closure: Derived) -> Iterator[Line]:
    determinant = sp.Function("Q")(LAMBDA)
    low, up = sp.symbols("f_low f_up")
    yield _equation(_CHI, determinant + closure.zeta.diff(closure.u[0]) * (up - low))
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
    names = [unused(letter, closure.parameters) for letter in "mpq"]
    for index, speed in enumerate(closure.viete(*names)):
        yield _equation(f"lambda{index + 1}", speed)
    for name, value in zip(names, closure.depressed_cubic, strict=True):
        yield _equation(name, value, 2)


def is_within(expression: sp.Basic, operations: int) -> bool:
    """Whether it has at most so many operations. A huge expression is not walked to its end."""
    beyond = islice(sp.preorder_traversal(expression), _NODES * operations, None)
    return next(beyond, None) is None and bool(sp.count_ops(expression) <= operations)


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
