"""A slab's closure for reading: formulas where they are short, else the recursion."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from kershaw.derive import definition, fast_form, fermion_form
from kershaw.derive.closed_form import Blend, unused
from kershaw.derive.definition import LAMBDA
from kershaw.derive.lines import Line, equation, is_within, joined, statements, words
from kershaw.derive.program import ZETA, N

_LONGEST = 150  # operations in a formula that is still worth reading
_LINE = 60  # operations that fit one line of a page
_CLOSED_FORMS = 4  # up to this order, the bounds and their orthogonal polynomials fit a page
_CHI = sp.Function("chi")(LAMBDA)

Derived = Any  # a `SymbolicClosure`, which uses this module to display itself


def describe(closure: Derived, latex: bool = False) -> str:
    """ζ, the bounds, the closure, the Jacobian, the eigenvalues and the characteristic fields."""
    blend = None
    is_blend = not closure.fermionic and (not closure.given or closure.gives_zeta)
    if is_blend and 1 < closure.order <= _CLOSED_FORMS:
        blend = Blend(closure.u, closure.interval, closure.zeta, closure.parameters)
    return joined([*_closure(closure, blend), *_eigenstructure(closure, blend)], latex)


def _closure(closure: Derived, blend: Blend | None) -> Iterator[Line]:
    order = closure.order
    low, up = sp.symbols("f_low f_up")
    last = sp.Symbol(f"u{order + 1}")
    # For fermions, the eigenvalues need the recursion from order two on.
    by_recursion = order > (1 if closure.fermionic else _CLOSED_FORMS)
    yield words(f"{closure.name}: a closure of order {order}")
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
        yield equation(*closure.given)
        yield 1, ("with", sp.Symbol("phi_n"), "=", sp.Symbol("u_n") / sp.Symbol("u0"))
    else:
        yield equation("zeta", closure.zeta)
    if closure.parameters:
        yield 1, ("Free parameters:", *closure.parameters)
    yield words(f"Bounds on moment {order + 1}")
    if closure.explicit or not by_recursion:
        yield from _bounds(closure, blend)
    if by_recursion:
        yield 1, ("From the Chebyshev moments", fast_form.c, "with", N, "=", sp.S(order))
        yield words("(arrays start as zeros):", 1)
        if closure.fermionic:
            yield equation(fermion_form.crowding, sp.S.One, 2)
        recursion = fermion_form.CROWDED_SCHUR if closure.fermionic else fast_form.SCHUR
        yield from statements(recursion.body, 2)
        c_next = fast_form.c[N + 1]
        centre, radius = fast_form.centre, fast_form.radius
        yield 1, ("The bounds on", c_next, "are", centre - radius, "and", centre + radius)
    yield words("Closure")
    yield equation(last, ZETA * low + (1 - ZETA) * up)
    if _is_derived_quickly(closure) and is_within(closure.next_moment, _LINE):
        yield equation(last, closure.next_moment)
    elif by_recursion:
        yield equation(fast_form.c[N + 1], fast_form.NEXT_MOMENT.body[-1].value)  # type: ignore[union-attr]


def _bounds(closure: Derived, blend: Blend | None) -> Iterator[Line]:
    """Both bounds in the moments, or in their orthogonal polynomials if that is too wide."""
    bounds = sp.factor(closure.f_low), sp.factor(closure.f_up)
    if closure.order == _CLOSED_FORMS:
        blend = blend or Blend(closure.u, closure.interval, ZETA, closure.parameters)
        bounds = blend.bounds
    yield from map(equation, ("f_low", "f_up"), bounds)
    if blend:
        yield words("Their monic orthogonal polynomials have these coefficients:", 1)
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
    yield words("Jacobian")
    if explicit:
        yield from _companion(list(closure.jacobian[-1, :]))
    elif blend:
        yield from _companion(blend.gradient)
    else:
        yield 1, ("The companion matrix of", _CHI, "(its last row is the gradient of the closure)")
    yield (0, ("Eigenvalues, the roots of", _CHI)) if blend else words("Eigenvalues")
    if blend:
        yield equation(_CHI, blend.characteristic_polynomial)
    if explicit and closure.order == 1 and is_within(closure.eigenvalues[0], _LONGEST):
        for index, speed in enumerate(closure.eigenvalues):
            yield equation(f"lambda{index + 1}", speed)
    elif explicit and closure.order == 2 and is_within(closure.jacobian, _LONGEST):
        yield from _viete(closure)
    elif not blend:
        yield from _polynomial(closure)
    yield words("Characteristic fields")
    yield 1, ("For an eigenvalue", LAMBDA, "the eigenvector has the entries", LAMBDA**fast_form.n)
    if explicit and closure.explicit and is_within(closure.field, _LINE):
        yield equation("field", closure.field)
    elif blend and not closure.zeta.has(*closure.u):
        yield equation("field", blend.curvature / _CHI.diff(LAMBDA))
        yield from _definitions(blend.kernels)
    else:
        u_n, n = sp.Symbol("u_n"), fast_form.n
        chi = sp.Function("chi")(LAMBDA, u_n)
        along = sp.Sum(LAMBDA**n * chi.diff(u_n), (n, 0, closure.order))
        yield equation("field", -along / chi.diff(LAMBDA))


def _polynomial(closure: Derived) -> Iterator[Line]:
    """The characteristic polynomial, where it has no short closed form."""
    if closure.given:
        yield 1, ("The roots of the characteristic polynomial", _CHI, "of the Jacobian")
    elif closure.fermionic:
        yield from _fermion_polynomial(closure)
    else:
        yield 1, (_CHI, "is the characteristic polynomial of a symmetric tridiagonal matrix")
        yield words("with this diagonal and these squares beside it:", 1)
        yield equation(fast_form.r_next, 1 - 2 * closure.zeta, 2)
        yield from statements(fast_form.JACOBI_MATRIX.body, 2)


def _companion(last_row: list[sp.Expr]) -> Iterator[Line]:
    """The Jacobian. If its last row is too wide, each entry of that has a line of its own."""
    order = len(last_row) - 1
    shift = sp.eye(order + 1)[1:, :]
    names = sp.symbols(f"J:{order + 1}")
    if order > _CLOSED_FORMS:
        yield words("Ones above the diagonal, and this last row:", 1)
    elif order < _CLOSED_FORMS and is_within(sp.Tuple(*last_row), _LINE // 2):
        yield equation("J", shift.col_join(sp.Matrix([last_row])))
        return
    else:
        yield equation("J", shift.col_join(sp.Matrix([names])))
    yield from _definitions(dict(zip(names, last_row, strict=True)))


def _definitions(values: dict[sp.Symbol, sp.Expr]) -> Iterator[Line]:
    """Each symbol with its value on a line of its own. Two short ones share a line."""
    lines = [equation(name, value, 2) for name, value in values.items()]
    if len(lines) == 2 and is_within(sp.Tuple(*values.values()), _LINE // 2):
        lines = [(2, (*lines[0][1], "and", *lines[1][1]))]
    yield from lines


def _fermion_polynomial(closure: Derived) -> Iterator[Line]:
    determinant = sp.Function("Q")(LAMBDA)
    low, up = sp.symbols("f_low f_up")
    yield equation(_CHI, determinant + closure.zeta.diff(closure.u[0]) * (up - low))
    yield 1, (determinant, "is the characteristic polynomial of a symmetric tridiagonal matrix")
    yield words("with this diagonal and these squares beside it:", 1)
    yield equation(fast_form.r_next, 1 - 2 * closure.zeta, 2)
    yield from statements(fermion_form.JACOBI_MINOR.body, 2)


def _viete(closure: Derived) -> Iterator[Line]:
    names = [unused(letter, closure.parameters) for letter in "mpq"]
    for index, speed in enumerate(closure.viete(*names)):
        yield equation(f"lambda{index + 1}", speed)
    for name, value in zip(names, closure.depressed_cubic, strict=True):
        yield equation(name, value, 2)
