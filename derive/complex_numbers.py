"""Complex arithmetic for programs, whose own variables are real."""

from dataclasses import dataclass

import sympy as sp

from kershaw.derive.program import Assign, array, assign


@dataclass(frozen=True)
class Complex:
    """A complex variable or expression, as its real and its imaginary part."""

    re: sp.Expr
    im: sp.Expr

    @classmethod
    def named(cls, name: str) -> "Complex":
        """A scalar variable."""
        return cls(sp.Symbol(f"{name}_re"), sp.Symbol(f"{name}_im"))

    @classmethod
    def of(cls, value: "Complex | sp.Expr | int") -> "Complex":
        """A complex or a real value as a complex one."""
        return value if isinstance(value, Complex) else cls(sp.S(value), sp.S.Zero)

    @property
    def conjugate(self) -> "Complex":
        """The complex conjugate."""
        return Complex(self.re, -self.im)

    @property
    def squared_size(self) -> sp.Expr:
        """The square of the absolute value."""
        return self.re**2 + self.im**2

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, factor: "Complex | sp.Expr | int") -> "Complex":
        other = Complex.of(factor)
        real = self.re * other.re - self.im * other.im
        return Complex(real, self.re * other.im + self.im * other.re)


class ComplexArray:
    """A complex array, as the two real ones in `parts`."""

    def __init__(self, name: str, *shape: sp.Expr) -> None:
        self.parts = array(f"{name}_re", *shape), array(f"{name}_im", *shape)

    def __getitem__(self, index: sp.Expr | int | tuple[sp.Expr | int, ...]) -> Complex:
        return Complex(*(part[index] for part in self.parts))


def put(target: Complex, value: Complex | sp.Expr | int) -> tuple[Assign, Assign]:
    """target = value. The real part is set first, so the imaginary one must not read it."""
    parts = Complex.of(value)
    assert not parts.im.has(target.re)
    return assign(target.re, parts.re), assign(target.im, parts.im)
