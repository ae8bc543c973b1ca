"""Whether cells are fine enough for the cross sections that a run has met so far."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.cells import attenuation
from kershaw.solver.moments.basis import Array

# A run warns if its cells attenuate wrongly by more than this fraction over the whole depth. It is
# about the error of the default closure, so that the cells do not become the greater fault unseen.
_TOLERATED_ERROR = 0.05


class Resolution(NamedTuple):
    """How coarse the cells are."""

    attenuation_error: float  # in e-folds, over the whole depth
    attenuation_lengths: float  # the most in one cell
    mean_free_paths: float  # the greatest σ_s(1 − g)Δz

    def absorber_warning(self) -> str:
        """The text of a warning that absorbers are not resolved, or "" if they are."""
        error = self.attenuation_error
        if error <= np.log1p(_TOLERATED_ERROR):
            return ""
        amount = f"{100 * np.expm1(error):.0f} %" if error < 1 else "a large factor"
        return (
            f"cells are up to {self.attenuation_lengths:.3g} attenuation lengths wide, so what "
            f"absorbing layers transmit or reflect may be wrong by {amount}: use more cells, in "
            "all or in those"
        )


class OpticalWidths:
    """The greatest σ_a Δz and σ_s(1 − g)Δz that each cell has had.

    `attenuation_error` is the scheme's: given the attenuation lengths in each cell, it returns the
    e-folds by which the cell attenuates too much or too little.
    """

    def __init__(self, attenuation_error: Callable[[Array], Array]) -> None:
        self._attenuation_error = attenuation_error
        self._widths: dict[Hashable, Array] = {}
        self._judged: Resolution | None = None  # kept until a cell grows thicker

    def record(self, tile: Hashable, widths: Array) -> None:
        """Take note of the widths [absorption or scattering, cell] of a tile's own cells."""
        if tile in self._widths and (widths <= self._widths[tile]).all():
            return
        widths = np.maximum(self._widths.get(tile, 0.0), widths)
        if (widths == widths[:, :1]).all():  # a uniform tile need take no memory
            widths = np.broadcast_to(widths[:, :1].copy(), widths.shape)
        self._widths[tile] = widths
        self._judged = None

    def resolution(self, least_cosine: float) -> Resolution:
        """How coarse the cells are for particles that cross pure absorbers at this cosine."""
        if self._judged is None:
            self._judged = self._judge(least_cosine)
        return self._judged

    def _judge(self, least_cosine: float) -> Resolution:
        error = 0.0
        most_lengths = 0.0
        most_paths = 0.0
        for absorption, scattering in self._widths.values():
            cosine = np.where(scattering > 0, 1, least_cosine)
            lengths = attenuation(absorption, scattering) / cosine
            error += self._attenuation_error(lengths).sum()
            most_lengths = max(most_lengths, lengths.max())
            most_paths = max(most_paths, scattering.max())
        return Resolution(
            attenuation_error=error, attenuation_lengths=most_lengths, mean_free_paths=most_paths
        )
