"""The banded system that joins the cells: what enters each is what its neighbours pass on."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kershaw.errors import NoSteadyStateError
from kershaw.solver.moments.basis import Array, Indices

SINGULAR = "no steady state was found: its linear system is singular"
_CACHED_FLUXES = 2000  # the index tables of larger systems take much memory and little of the time


class FaceFactors(NamedTuple):
    """LAPACK's LU factors of a face system."""

    band: Array
    pivots: Indices


class FaceSystem:
    """The equations for the fluxes [cell, from the left or from the right, n] into a row of cells.

    Each flux is a given one, plus a coupling to the fluxes that enter its sender. That is the
    neighbour on its side, or at a wall the cell itself.
    """

    def __init__(self, cells: int, orders: int, periodic: bool) -> None:
        cell = np.arange(cells)
        neighbours = np.column_stack([cell - 1, cell + 1])
        if periodic:  # a ring is folded flat, so that neighbours are at most two places apart
            sender = neighbours % cells
            self._place = np.minimum(2 * cell, 2 * (cells - cell) - 1)
            self._bandwidth = 6 * orders - 1
        else:
            sender = np.clip(neighbours, 0, cells - 1)
            self._place = cell
            self._bandwidth = 3 * orders - 1
        # The row and the column in the whole matrix of each entry of the coupling.
        fluxes = np.arange(2 * orders)
        rows = 2 * orders * self._place[:, None, None, None] + fluxes.reshape(2, orders, 1)
        columns = 2 * orders * self._place[sender][..., None, None] + fluxes
        # LAPACK stores the band column by column, with room for the fill-in of pivoting above it.
        # Within a column, an entry lies as far below the diagonal as it does in the matrix.
        self._column_length = 3 * self._bandwidth + 1
        self._diagonal = 2 * self._bandwidth
        self._entries = self._column_length * columns + self._diagonal + (rows - columns)

    def factors(self, coupling: Array) -> FaceFactors:
        """The factors of 1 − `coupling`, which is [cell, side, n, the sender's side and n]."""
        band = np.zeros((len(coupling) * coupling.shape[-1], self._column_length))
        band.reshape(-1)[self._entries] = -coupling
        band[:, self._diagonal] += 1.0
        width = self._bandwidth
        factorised, pivots, singular = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if singular:
            raise NoSteadyStateError(SINGULAR)
        return FaceFactors(band=factorised, pivots=pivots)

    def solve(self, factors: FaceFactors, given: Array) -> Array:
        """The fluxes [cell, side and n] that equal `given` [cell, side, n] plus their coupling."""
        cells, width = len(given), self._bandwidth
        right_side = np.empty((cells, given[0].size))
        right_side[self._place] = given.reshape(cells, -1)
        fluxes, _ = lapack.dgbtrs(factors.band, width, width, right_side.ravel(), factors.pivots)
        return np.asarray(fluxes.reshape(cells, -1)[self._place])


_cached_face_system = lru_cache(maxsize=16)(FaceSystem)


def face_system(cells: int, orders: int, periodic: bool) -> FaceSystem:
    """The system of so many cells, whose fluxes have so many orders."""
    make = _cached_face_system if cells * orders < _CACHED_FLUXES else FaceSystem
    return make(cells, orders, periodic)
