"""The banded system that joins the cells: what enters each is what its neighbours pass on."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from kershaw.errors import NoSteadyStateError
from kershaw.solver.moments.basis import Array

SINGULAR = "no steady state was found: its linear system is singular"
_CACHED_FLUXES = 2000  # the index tables of larger systems take much memory and little of the time


class FaceSystem:
    """The equations for the fluxes [cell, from the left or from the right, n] into a row of cells.

    `sender` [cell, side] is the cell from which each flux comes. At a wall that is the cell itself.
    """

    def __init__(self, cells: int, orders: int, periodic: bool) -> None:
        cell = np.arange(cells)
        neighbours = np.column_stack([cell - 1, cell + 1])
        if periodic:  # a ring is folded flat, so that neighbours are at most two places apart
            self.sender = neighbours % cells
            self._place = np.minimum(2 * cell, 2 * (cells - cell) - 1)
            self._bandwidth = 6 * orders - 1
        else:
            self.sender = np.clip(neighbours, 0, cells - 1)
            self._place = cell
            self._bandwidth = 3 * orders - 1
        fluxes = np.arange(2 * orders)
        rows = 2 * orders * self._place[:, None, None] + fluxes.reshape(2, orders)
        columns = 2 * orders * self._place[self.sender][..., None, None] + fluxes
        # LAPACK stores each column of the band with room for the fill-in of pivoting above it.
        self._column_length = 3 * self._bandwidth + 1
        self._diagonal = 2 * self._bandwidth
        self._entries = self._column_length * columns + self._diagonal + rows[..., None] - columns

    def solve(self, given: Array, coupling: Array) -> Array:
        """The fluxes [cell, side and n] that equal `given` + `coupling` · (those of the sender).

        `given` is [cell, side, n], and `coupling` is [cell, side, n, the sender's side and n].
        """
        cells = len(given)
        band = np.zeros((given.size, self._column_length))
        band.reshape(-1)[self._entries] = -coupling
        band[:, self._diagonal] += 1.0
        right_side = np.empty((cells, given[0].size))
        right_side[self._place] = given.reshape(cells, -1)
        *_, fluxes, singular = lapack.dgbsv(
            self._bandwidth,
            self._bandwidth,
            band.T,
            right_side.ravel(),
            overwrite_ab=True,
            overwrite_b=True,
        )
        if singular:
            raise NoSteadyStateError(SINGULAR)
        return np.asarray(fluxes.reshape(cells, -1)[self._place])


_cached_face_system = lru_cache(maxsize=16)(FaceSystem)


def face_system(cells: int, orders: int, periodic: bool) -> FaceSystem:
    """The system of so many cells, whose fluxes have so many orders."""
    make = _cached_face_system if cells * orders < _CACHED_FLUXES else FaceSystem
    return make(cells, orders, periodic)
