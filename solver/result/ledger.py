"""The particles of a run, by where they came from and went."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

from kershaw.solver.moments.basis import Array


@dataclass(frozen=True)
class Ledger:
    """A run's particles by where they came from and where they went, beams included.

    ``Solution.totals`` counts them since t = 0, and ``Solution.rates`` per unit of time. In a
    sphere they are of the whole sphere, whose inner surface is the left and outer one the right.

    Attributes
    ----------
    entered_left : float
        What came in from outside through the left wall.
    entered_right : float
        The same for the right wall.
    escaped_left : float
        What left through the left wall and was not reflected back.
    escaped_right : float
        The same for the right wall.
    emitted : float
        What the sources gave.
    absorbed : float
        What the medium absorbed for good. Layers of matter do not count, since what they take and
        give back is in ``Solution.matter_energy``.

    Examples
    --------
    >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
    >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    >>> s = kershaw.solve(absorber, "HK2")
    >>> print(f"{s.rates.escaped_right:.4f} {s.rates.gains:.4f} {s.rates.losses:.4f}")
    0.3679 1.0000 1.0000
    """

    entered_left: float = 0.0
    entered_right: float = 0.0
    escaped_left: float = 0.0
    escaped_right: float = 0.0
    emitted: float = 0.0
    absorbed: float = 0.0

    @property
    def gains(self) -> float:
        """All that entered or was emitted."""
        return self.entered_left + self.entered_right + self.emitted

    @property
    def losses(self) -> float:
        """All that escaped or was absorbed."""
        return self.escaped_left + self.escaped_right + self.absorbed

    def __add__(self, other: Self) -> Self:
        sums = {name: float(x + getattr(other, name)) for name, x in vars(self).items()}
        return type(self)(**sums)

    def __mul__(self, factor: float) -> Self:
        return type(self)(**{name: float(factor * x) for name, x in vars(self).items()})

    def __truediv__(self, divisor: float) -> Self:
        return type(self)(**{name: float(x / divisor) for name, x in vars(self).items()})


@dataclass(frozen=True)
class Ledger2D(Ledger):
    """A ``Ledger`` of a run in x–y, which has two more sides. It counts per unit of length in z.

    Attributes
    ----------
    entered_bottom : float
        What came in from outside through the side of least y.
    entered_top : float
        The same for the side of greatest y.
    escaped_bottom : float
        What left through the side of least y and was not reflected back.
    escaped_top : float
        The same for the side of greatest y.

    Examples
    --------
    >>> square = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, bottom="beam")
    >>> print(f"{kershaw.solve(square, 'K1', cells=10).totals.entered_bottom:.2f}")
    0.50
    """

    entered_bottom: float = 0.0
    entered_top: float = 0.0
    escaped_bottom: float = 0.0
    escaped_top: float = 0.0

    @property
    def gains(self) -> float:
        """All that entered or was emitted."""
        return super().gains + self.entered_bottom + self.entered_top

    @property
    def losses(self) -> float:
        """All that escaped or was absorbed."""
        return super().losses + self.escaped_bottom + self.escaped_top


# The order of a ledger's entries in an array. Stored files hold such arrays, so it must not change.
COLUMNS = tuple(entry.name for entry in fields(Ledger))


@dataclass(frozen=True, eq=False)
class Ledgers:
    """The entries of a ``Ledger`` at several times, each as an array in the shape of those times.

    ``Solution.rates_at`` and ``Solution.totals_at`` return them.

    Attributes
    ----------
    entered_left : ndarray
        What came in from outside through the left wall.
    entered_right : ndarray
        The same for the right wall.
    escaped_left : ndarray
        What left through the left wall and was not reflected back.
    escaped_right : ndarray
        The same for the right wall.
    emitted : ndarray
        What the sources gave.
    absorbed : ndarray
        What the medium absorbed.

    Examples
    --------
    >>> totals = kershaw.solve("source-beam", "K2", cells=60).totals_at([1.0, 2.0])
    >>> print(totals.emitted.round(3), totals.gains > totals.losses)
    [1. 2.] [ True  True]
    """

    entered_left: Array
    entered_right: Array
    escaped_left: Array
    escaped_right: Array
    emitted: Array
    absorbed: Array

    @property
    def gains(self) -> Array:
        """All that entered or was emitted."""
        return self.entered_left + self.entered_right + self.emitted

    @property
    def losses(self) -> Array:
        """All that escaped or was absorbed."""
        return self.escaped_left + self.escaped_right + self.absorbed
