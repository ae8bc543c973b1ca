"""Collisions that are not isotropic, for the kernels of both schemes.

Such collisions couple the moments, but each of their modes decays on its own. The modes are the
Legendre moments, or the eigenvectors of a material's Galerkin matrix. Mode 0 is the density.
Materials with the same modes are of one kind.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, select
from kershaw.solver.kernels.tiles import MARGIN, padded
from kershaw.solver.kernels.values import Array4, Block, Matrix
from kershaw.solver.mesh.materials import Material, legendre_modes
from kershaw.solver.moments.basis import LEGENDRE, Array, Indices

# The directions of `transform`.
TO_MODES = 0
FROM_MODES = 1

_NO_KIND = -1.0


class Modes(NamedTuple):
    """The modes of each cell of a tile. Kinds are stored as floats, so that lanes can hold them."""

    matrices: Array4  # [kind, direction, row, column]; empty if the moments are the modes
    kinds: Matrix  # [1, column]: the kind of each cell
    kinds_in_block: Matrix  # [block, WIDTH]: the kinds that occur in it, and then _NO_KIND

    @classmethod
    def of(cls, materials: list[Material], material_of_cell: Indices) -> tuple["Modes", Array]:
        """The modes of some cells, and their rates of decay [mode, cell] at σ_s = 1."""
        space = materials[0].space
        rates = [material.modes[0] for material in materials]
        own_matrices = [material.modes[1] for material in materials]

        # Each material with matrices is a kind. All others share a last one, of Legendre moments.
        matrices = [pair for pair in own_matrices if pair is not None]
        has_own = np.array([pair is not None for pair in own_matrices])
        kind_of_material = np.where(has_own, np.cumsum(has_own) - 1.0, len(matrices))
        if not has_own.all() and (matrices or space.basis != LEGENDRE):
            matrices.append(legendre_modes(space))

        kinds = kind_of_material[material_of_cell]
        modes = cls(
            matrices=np.array(matrices).reshape(-1, 2, space.size, space.size),
            kinds=padded(kinds[None]),
            kinds_in_block=_kinds_in_block(kinds),
        )
        return modes, np.array(rates)[material_of_cell].T

    def amplitudes(self, moments: Array) -> Array:
        """Moments [step, cell, moment] of all the tile's cells, as [step, cell, mode]."""
        result = np.array(moments)
        kinds = self.kinds[0, MARGIN : MARGIN + moments.shape[1]]
        for kind, matrix in enumerate(self.matrices[:, TO_MODES]):
            cells = kinds == kind
            result[:, cells] = result[:, cells] @ matrix.T
        return result


def _kinds_in_block(kinds: Array) -> Array:
    """The distinct kinds of each block of cells, in falling order, as [block, WIDTH]."""
    whole_blocks = np.pad(kinds, (0, -len(kinds) % WIDTH), "edge").reshape(-1, WIDTH)
    rising = np.sort(whole_blocks)
    is_new = np.diff(rising, prepend=_NO_KIND) > 0
    distinct = np.where(is_new, rising, _NO_KIND)
    return np.ascontiguousarray(np.sort(distinct)[:, ::-1])


NO_MODES = Modes(
    matrices=np.zeros((0, 2, 0, 0)), kinds=np.zeros((1, 0)), kinds_in_block=np.zeros((0, 0))
)


@helper
def transform(modes: Modes, direction: int, column: int, given: Block, out: Block) -> None:
    """Take the block that starts at a column TO_MODES or FROM_MODES, from `given` into `out`.

    The matrix of each kind in the block is applied to all its cells, and kept in that kind's own.
    """
    size = len(out)
    if len(modes.matrices) == 0:
        for m in range(size):
            out[m] = given[m]
        return
    for place in range(WIDTH):
        kind = int(modes.kinds_in_block[(column - MARGIN) // WIDTH, place])
        if kind == _NO_KIND:
            break
        is_written = lanes(1.0)  # the first kind fills all cells
        if place > 0:
            is_written = 0.5 - abs(block(modes.kinds, column)[0] - kind)
        for m in range(size):
            value = lanes(0.0)
            for n in range(size):
                entry = modes.matrices[kind, direction, m, n]
                if entry != 0:  # three in four are zero, between Legendre and Chebyshev moments
                    value += entry * given[n]
            out[m] = select(is_written, value, out[m])
