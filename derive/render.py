"""Turn programs into source files: unroll, spell the expressions, and fill the templates."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from inspect import cleandoc
from typing import Any

import jinja2
import sympy as sp

from kershaw.derive import definition, fast_form, fermion_form, interface, spelling
from kershaw.derive.differentiable import differentiable, with_closure_apart
from kershaw.derive.expressions import MAX_FERMION_ORDER, MAX_ORDER, closure
from kershaw.derive.floating import (
    DOUBLE,
    PRECISIONS,
    Precision,
    in_short_statements,
    representable,
    with_epsilon,
)
from kershaw.derive.program import (
    EPSILON,
    SMALLEST,
    ZETA,
    Assign,
    Call,
    Loop,
    N,
    Program,
    walk,
    with_callees,
    written,
)
from kershaw.derive.tangent import tangent
from kershaw.derive.unroll import unroll

MAX_UNROLLED = 32
_WIDTH = 99
# Not every compiler or editor reads UTF-8, even in comments.
_ASCII = str.maketrans(
    {"−": "-", "±": "+-", "…": "...", "′": "'", "²": "^2", "⟨": "<", "⟩": ">", "Σ": "sum"}
    | {"√": "sqrt "}
    | {
        "ζ": " zeta",
        "λ": "x",
        "μ": "mu",
        "ψ": "psi",
        "φ": "phi",
        "ν": "nu",
        "θ": "t",
        "≤": "<=",
        "⁻": "^-",
        "¹": "1",
    }
)


@dataclass(frozen=True)
class Model:
    """A closure to be written out. With no order it is K_N for every order, with loops."""

    name: str
    order: int | None
    zeta: sp.Rational | None = None
    formula: str = ""
    next_moment: Program = field(default=fast_form.NEXT_MOMENT, repr=False)
    polynomial: Program = field(default=fast_form.CHARACTERISTIC_POLYNOMIAL, repr=False)
    interval: definition.Interval = definition.FULL
    custom: bool = False  # whether its banner says that it is a user's
    # Outside a slab: the programs that a file offers, and those that only `eigenvalues` needs.
    spatial: tuple[Program, ...] = field(default=(), repr=False)
    for_eigenvalues: tuple[Program, ...] = field(default=(), repr=False)
    dimensions: int = 1

    @property
    def isotropic(self) -> tuple[sp.Expr, ...]:
        """The state of an isotropic ψ at density one, for a closure of one order."""
        assert self.order
        if self.dimensions == 2:
            return sp.S.One, *[sp.S.Zero] * (2 * self.order)
        return definition.isotropic(self.order, self.interval)

    @property
    def frame(self) -> interface.Frame:
        """The map from the Chebyshev polynomials' x to μ."""
        return interface.Frame.of(self.interval)

    @property
    def identifier(self) -> str:
        """The name as it stands in file names and code."""
        return self.name.lower().replace("-", "_") + f"_{self.dimensions}d" * bool(self.spatial)

    @property
    def is_kershaw(self) -> bool:
        """Whether the closure has a Jacobi matrix, and so real speeds and a distribution."""
        return self.next_moment is fast_form.NEXT_MOMENT and not self.spatial

    @property
    def is_kershaw_2d(self) -> bool:
        """Whether it is K_N on the circle of directions, which is a recursion and no formula."""
        return self.dimensions == 2 and not self.formula

    @property
    def is_fermionic(self) -> bool:
        """Whether it is the Kershaw closure for 0 ≤ ψ ≤ 1."""
        return self.next_moment is fermion_form.NEXT_MOMENT

    @property
    def schur(self) -> Program:
        """The recursion that gives the bounds of its realizable set."""
        return fermion_form.SCHUR if self.is_fermionic else fast_form.SCHUR


@dataclass(frozen=True)
class Language:
    """An output language: its template, its expressions and the end of its file's name.

    The file of a `differentiable` one takes its precision from the arrays that it is given.
    """

    template: str
    spelling: type[spelling.Spelling]
    suffix: str
    differentiable: bool = False


LANGUAGES = {
    "c": Language("header.h.jinja", spelling.C, ".h"),
    "fortran": Language("module.f90.jinja", spelling.Fortran, ".f90"),
    "python": Language("module.py.jinja", spelling.Python, ".py"),
    "jax": Language("jax.py.jinja", spelling.Jax, "_jax.py", differentiable=True),
    "torch": Language("torch.py.jinja", spelling.Torch, "_torch.py", differentiable=True),
}


def kershaw_model(order: int, interval: definition.Interval = definition.FULL) -> Model:
    """K_N at one order, or a half of HK_N."""
    formula, symbolic = "", closure(order, interval)
    if symbolic.explicit:
        formula = f"u{order + 1} = {spelling.Spelling().doprint(symbolic.next_moment)}"
    return Model(symbolic.name, order, definition.zeta(order), formula, interval=interval)


def fermion_model(order: int | None) -> Model:
    """K_N for fermions at one order, or at every order."""
    name, formula = "K_N-fermi-dirac", ""
    if order:
        symbolic = closure(order, statistics="fermi-dirac")
        name = symbolic.name
        if symbolic.explicit:
            formula = f"u{order + 1} = {spelling.Spelling().doprint(symbolic.next_moment)}"
    return Model(
        name,
        order,
        formula=formula,
        next_moment=fermion_form.NEXT_MOMENT,
        polynomial=fermion_form.CHARACTERISTIC_POLYNOMIAL,
    )


def render(model: Model, language: str = "python", precision: Precision | None = None) -> str:
    """The text of one self-contained file. With a precision, constants are rounded to it first."""
    target = LANGUAGES[language]
    programs = _offered(model)
    if issubclass(target.spelling, spelling.Python):  # which has a library for eigenvalues
        programs += _for_eigenstructure(model)
    if model.order is None:
        programs = [with_epsilon(program, DOUBLE) for program in with_callees(programs)]
    elif target.differentiable:
        programs = [representable(x, DOUBLE) for x in with_callees(programs)]
        for program in programs:  # refuse a constant that is too large, but keep all digits
            representable(program, precision or DOUBLE)
        precision = DOUBLE
        if model.is_kershaw_2d:
            programs = with_closure_apart(programs)
        programs = [differentiable(unroll(program, model.order)) for program in programs]
    else:
        programs = [with_epsilon(x, precision or DOUBLE) for x in with_callees(programs)]
        if precision or model.spatial:
            programs = [representable(program, precision or DOUBLE) for program in programs]
        programs = [unroll(program, model.order) for program in programs]
    if language == "fortran":
        programs = [in_short_statements(program) for program in programs]
    for program in programs:
        names = {v.name for v in (*program.inputs, *program.outputs, *local_variables(program))}
        assert len({name.lower() for name in names}) == len(names), "Fortran ignores letter case"
    prefix = f"kershaw_{model.identifier}_" if language == "c" else ""
    printer, precision = target.spelling(prefix), precision or DOUBLE
    printer.single = precision.single
    highest = MAX_FERMION_ORDER if model.is_fermionic else MAX_ORDER
    text = (
        _environment(printer)
        .get_template(target.template)
        .render(
            model=model,
            programs=programs,
            prefix=prefix,
            precision=precision,
            precisions=PRECISIONS,
            template=target.template,
            library=printer.library.removesuffix("."),
            checksum=_checksum(model, precision),
            guards=[name for name in spelling.GUARDS if any(uses(p, name) for p in programs)],
            zetas=[] if model.order else [definition.zeta(n) for n in range(1, highest + 1)],
        )
    )
    return text.translate(_ASCII)


def _offered(model: Model) -> list[Program]:
    """The programs that a file offers in every language."""
    if model.spatial:
        return list(model.spatial)
    bounded = model.is_kershaw or model.is_fermionic
    return [
        *interface.programs(model.next_moment, model.polynomial, model.interval, model.schur),
        *interface.host_kit(model.polynomial, model.interval, model.schur, bounded),
    ]


def _for_eigenstructure(model: Model) -> list[Program]:
    """The further programs on which the eigenvalues and the characteristic fields rest."""
    if model.spatial:
        return list(model.for_eigenvalues)
    if model.is_fermionic:
        return [fermion_form.CLOSURE_MATRIX, tangent(fermion_form.CROWDED_POLYNOMIAL)]
    return [tangent(model.polynomial)]


def _order_from(array: sp.IndexedBase) -> str:
    """Python for the order N, from the length of an array."""
    extra = array.shape[0].subs(N, 0)
    length = f"len({array.name}) - {extra}".removesuffix(" - 0")
    entries_per_order = array.shape[0].diff(N)
    return length if entries_per_order == 1 else f"({length}) // {entries_per_order}"


def _checksum(model: Model, precision: Precision) -> str:
    """A hexadecimal number that tells apart the files of one name, for a header's include guard."""
    contents = f"{model.name} {model.order} {model.formula} {precision.name}"
    return f"{zlib.crc32(contents.encode()):#010x}"


def local_variables(program: Program) -> list[Any]:
    """What a program sets besides its outputs, in order of appearance."""
    variables = dict.fromkeys(v for statement in walk(program.body) for v in written(statement))
    return [v for v in variables if v not in program.outputs]


def uses(program: Program, name: str) -> bool:
    """Whether a function or a scalar of this name occurs in the program's own body."""
    values = (s.value for s in walk(program.body) if isinstance(s, Assign))
    return any(
        getattr(atom, "name", atom.func.__name__) == name
        for value in values
        for atom in value.atoms(sp.Function, sp.Symbol)
    )


def _unread(program: Program) -> list[Any]:
    """The inputs that a program does not read, of which compilers would warn."""
    read: set[str] = set()
    for line in walk(program.body):
        read.update(
            v.name
            for v in (line.arguments if isinstance(line, Call) else line.value.atoms(sp.Symbol))
        )
    return [v for v in program.inputs if v.name not in read]


def _work_arrays(program: Program) -> list[sp.IndexedBase]:
    """The arrays that a looped program must start as zeros."""
    assignments = [s for s in walk(program.body) if isinstance(s, Assign)]
    used = {x.base for s in assignments for x in (s.target + s.value).atoms(sp.Indexed)}
    used |= {s.target.base for s in assignments if isinstance(s.target, sp.Indexed)}
    given = {v for s in walk(program.body) if isinstance(s, Call) for v in s.results}
    return sorted(used - given - set(program.inputs), key=lambda array: array.name)


def _received(call: Call, program: Program) -> str:
    """The names of a call's results, with _ for those that the caller never reads."""
    read = set(program.outputs)
    for line in walk(program.body):
        inputs = line.arguments if isinstance(line, Call) else line.value.atoms(sp.Symbol)
        read.update(inputs)
    names = {v.name for v in read}
    return ", ".join(v.name if v.name in names else "_" for v in call.results)


def _packed(body: Iterable[Any]) -> list[Any]:
    """An unrolled body in which the entries of each array are gathered in one (array, values)."""
    lines: list[Any] = []
    for line in body:
        if not (isinstance(line, Assign) and isinstance(line.target, sp.Indexed)):
            lines.append(line)
        elif any(line.target.indices):
            lines[-1][1].append(line.value)
        else:
            lines.append((line.target.base, [line.value]))
    return lines


def _fold(text: str, indent: int, continuation: str = "") -> str:
    """Break a long line between terms, or between the factors of a term that is too long."""
    width = _WIDTH - indent - len(continuation)
    lines = [""]
    for term in re.split(r"(?= [-+] )|(?<=,)(?= )", text):
        factors = re.split(r"(?<=[^*][*/])(?!\*)|(?<=\()", term) if len(term) > width else [term]
        for piece in factors:
            if len(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] = (lines[-1] + piece).lstrip()
    return f"{continuation}\n{' ' * indent}".join(filter(None, lines))


def _comment(text: str, mark: str) -> str:
    return "\n".join(f"{mark} {line}".rstrip() for line in text.splitlines())


def _environment(printer: spelling.Spelling) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kershaw.templates", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        code=printer.doprint,
        names=lambda variables: ", ".join(v.name for v in variables),
        public=lambda name: name.removeprefix("monomial_").removeprefix("pointwise_"),
        order_from=_order_from,
        cleandoc=cleandoc,
        comment=_comment,
        fold=_fold,
        limits=lambda program: [x for x in (EPSILON, SMALLEST) if uses(program, x.name)],
        locals=local_variables,
        packed=_packed,
        received=_received,
        unread=_unread,
        work_arrays=_work_arrays,
    )
    environment.tests.update(
        array=lambda x: isinstance(x, sp.IndexedBase),
        assignment=lambda x: isinstance(x, Assign),
        call=lambda x: isinstance(x, Call),
        loop=lambda x: isinstance(x, Loop),
        entry=lambda x: isinstance(x, sp.Indexed),
        offered=lambda name: any(x in name for x in ("monomial", "chebyshev", "pointwise")),
        scalar_valued=lambda program: [type(v) for v in program.outputs] == [sp.Symbol],
        using=uses,
        using_zeta=lambda program: uses(program, ZETA.name),
    )
    return environment
