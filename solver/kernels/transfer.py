"""Copying columns between the state and the work arrays of a tile.

NumPy could do it, but threads would then queue for the interpreter's lock between its calls.
"""

from kershaw.solver.kernels.compiler import kernel, once, signature_of
from kershaw.solver.kernels.values import Kernel, Matrix


def _copy(source: Matrix, start: int, target: Matrix, first: int, count: int) -> float:
    """Copy `count` columns, from column `start` of the source to column `first` of the target.

    The source wraps around, and has at least the target's rows. Returns the sum of what is copied.
    """
    source_columns = source.shape[1]
    total = 0.0
    for row in range(len(target)):
        done = 0
        while done < count:  # one turn for each stretch that does not wrap
            read = source[row, (start + done) % source_columns :]
            written = target[row, first + done :]
            length = min(count - done, len(read))
            for i in range(length):
                written[i] = read[i]
                total += read[i]
            done += length
    return total


@once
def compiled() -> Kernel:
    """The kernel of `_copy`. It may reorder the sum, without which the loop is not vectorised."""
    return kernel(_copy, signature_of(_copy), fastmath={"reassoc"})
