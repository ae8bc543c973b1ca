"""Collisions that are not isotropic, in the kernels: through the modes that decay alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.kernels.compiler import helper, record
from kershaw.solver.kernels.lanes import WIDTH, block, lanes, select
from kershaw.solver.kernels.tiles import MARGIN, padded
from kershaw.solver.kernels.values import Array4, Matrix
from kershaw.solver.mesh.materials import Material, legendre_modes
from kershaw.solver.moments.basis import LEGENDRE, Array


class Modes(NamedTuple):
    """Those of each cell of a tile."""

    matrices: Array4  # [kind, to or from, :, :]; empty if the moments are the modes
    kinds: Matrix  # [1, column]
    present: Matrix  # [block, :]: its kinds, and then −1

    @classmethod
    def of(cls, materials: list[Material], index: NDArray[np.intp]) -> tuple["Modes", Array]:
        """Given the material of each cell. The second result is the rates [mode, cell]."""
        space, (rates, own) = materials[0].space, zip(*(x.modes for x in materials), strict=True)
        matrices = [x for x in own if x is not None]
        coupled = np.array([x is not None for x in own])
        kinds = np.where(coupled, np.cumsum(coupled) - 1.0, len(matrices))[index]
        if not coupled.all() and (matrices or space.basis != LEGENDRE):
            matrices.append(legendre_modes(space))
        blocks = np.sort(np.pad(kinds, (0, -len(kinds) % WIDTH), "edge").reshape(-1, WIDTH))
        distinct = np.where(np.diff(blocks, prepend=-1) > 0, blocks, -1.0)
        present = np.ascontiguousarray(-np.sort(-distinct))
        stacked = np.array(matrices).reshape(-1, 2, space.size, space.size)
        return cls(stacked, padded(kinds[None]), present), np.array(rates)[index].T


MODES = record(Modes, 4, 2, 2)
NO_MODES = Modes(np.zeros((0, 2, 0, 0)), np.zeros((1, 0)), np.zeros((0, 0)))


@helper
def transform(modes: Modes, direction: int, i: int, x: Any, out: Any) -> None:
    """out = the block x, which starts at column i, taken to the modes (0) or back (1)."""
    size = len(out)
    if len(modes.matrices) == 0:
        for m in range(size):
            out[m] = x[m]
        return
    for place in range(WIDTH):
        kind = int(modes.present[(i - MARGIN) // WIDTH, place])
        if kind < 0:
            break
        here = 0.5 - abs(block(modes.kinds, i)[0] - kind) if place else lanes(1.0)
        for m in range(size):
            value = lanes(0.0)
            for n in range(size):
                entry = modes.matrices[kind, direction, m, n]
                if entry != 0:  # three in four are, between Legendre and Chebyshev moments
                    value += entry * x[n]
            out[m] = select(here, value, out[m])
