"""The particles of a run, by where they came from and went."""

from dataclasses import dataclass, fields

from kershaw.solver.moments.basis import Array


@dataclass(frozen=True)
class Ledger:
    """Particles by where they came from and went: over a run, or per unit of time."""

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

    def __add__(self, other: "Ledger") -> "Ledger":
        return Ledger(**{name: float(x + getattr(other, name)) for name, x in vars(self).items()})

    def __mul__(self, factor: float) -> "Ledger":
        return Ledger(**{name: float(factor * x) for name, x in vars(self).items()})


# The order of a ledger's entries in an array. Stored files hold such arrays, so it must not change.
COLUMNS = tuple(entry.name for entry in fields(Ledger))


@dataclass(frozen=True, eq=False)
class Ledgers:
    """The entries of a `Ledger` at several times, each as an array in the shape of those times."""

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
