"""Copying columns between the state and the work arrays of a tile.

NumPy could do it, but threads would then queue for the interpreter's lock between its calls.
"""

from typing import Any

from numba import types

from kershaw.solver.kernels.compiler import ARRAY, kernel, once


def _copy(source: Any, start: int, target: Any, first: int, count: int) -> float:
    """Copy `count` columns, wrapping around in the source. Returns the sum of all entries."""
    total, cells = 0.0, source.shape[1]
    for n in range(len(target)):
        done = 0
        while done < count:
            read, written = source[n, (start + done) % cells :], target[n, first + done :]
            length = min(count - done, len(read))
            for i in range(length):
                written[i] = read[i]
                total += read[i]
            done += length
    return total


@once
def compiled() -> Any:
    """The kernel. The source has at least the rows of the target."""
    signature = types.float64(ARRAY[2], types.intp, ARRAY[2], types.intp, types.intp)
    return kernel(_copy, signature, fastmath={"reassoc"})
