"""Data in x and y, given as an array over the whole rectangle of a problem."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from kershaw.errors import ProblemError
from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.formula import Term, Values
from kershaw.solver.problem.tables import LARGEST


@dataclass(frozen=True)
class Raster:
    """Values [ix, iy], each constant on one of the equal parts of a rectangle."""

    values: Array = field(compare=False, repr=False)
    shape: tuple[int, int]
    digest: str  # of the values, by which two arrays are compared
    spans: tuple[Range, Range] = ((0.0, 1.0), (0.0, 1.0))  # the rectangle; see `Field.over`

    @classmethod
    def of(cls, given: object) -> "Raster":
        """A checked copy of an array, or of a list of equally long lists."""
        try:
            entries = np.asarray(given)
        except ValueError:
            raise ProblemError("the rows of the array differ in length") from None
        if entries.ndim != 2 or not entries.size:
            raise ProblemError(
                f"an array must have the two axes [ix, iy], but its shape is {entries.shape}"
            )
        if entries.dtype.kind not in "biuf" or np.ma.is_masked(given):
            raise ProblemError("an array must hold real numbers, none of them masked")
        if getattr(given, "dims", None) == ("y", "x"):  # as xarray names the axes
            entries = entries.T
        values = entries.astype(float, order="C")
        invalid = np.argwhere(~((values >= 0) & (values <= LARGEST)))
        if len(invalid):
            ix, iy = invalid[0]
            raise ProblemError(
                f"the value {values[ix, iy]:.6g} at [{ix}, {iy}] is not from 0 to {LARGEST:g}"
            )
        values.flags.writeable = False
        return cls(values, values.shape, hashlib.sha256(values.data).hexdigest())

    @property
    def stored(self) -> list[list[float]]:
        """The array as plain data, in a form that `of` takes."""
        rows: list[list[float]] = self.values.tolist()
        return rows

    @property
    def term(self) -> Term:
        """The array as a function of x and y."""
        axes = zip("xy", self.spans, self.shape, strict=True)
        edges = {axis: np.linspace(*span, count + 1) for axis, span, count in axes}

        def look_up(at: Values) -> Array:
            ix, iy = (np.searchsorted(edges[axis][1:-1], at[axis], "right") for axis in "xy")
            return np.asarray(self.values[ix, iy])

        return Term(variables=frozenset("xy"), evaluate=look_up, knots=edges)
