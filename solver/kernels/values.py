"""Names for the values in compiled code, for readers and for the type checker.

`lanes.py` gives `Lanes` and `Block` their meaning in Numba. The aliases of arrays carry their
rank, so that `compiler.numba_type` can read a kernel's signature from its annotations.
"""

from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeAlias

from kershaw.solver.moments.basis import Array


class Lanes(Protocol):
    """One number for each of WIDTH neighbouring cells. It acts like a float."""

    def __add__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __radd__(self, other: float, /) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rsub__(self, other: float, /) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rmul__(self, other: float, /) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rtruediv__(self, other: float, /) -> "Lanes": ...
    def __neg__(self) -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...


class Block(Protocol):
    """A view of WIDTH neighbouring columns of a 2-D array. Its entry n is their row n."""

    def __len__(self) -> int: ...
    def __getitem__(self, row: int, /) -> Lanes: ...
    def __setitem__(self, row: int, value: Lanes | float, /) -> None: ...


class Pointer(Protocol):
    """The address of doubles, as a callback gets an array or a block."""

    def __getitem__(self, index: int, /) -> float: ...
    def __setitem__(self, index: int, value: float, /) -> None: ...


class Callback(Protocol):
    """A compiled function that kernels call by its address."""

    address: int
    ctypes: Callable[..., None]  # the same function for Python


Kernel: TypeAlias = Callable[..., Any]  # a compiled function that Python calls
Address: TypeAlias = int  # of a `Callback`, or 0 for none

Vector: TypeAlias = Annotated[Array, 1]
Matrix: TypeAlias = Annotated[Array, 2]
Array3: TypeAlias = Annotated[Array, 3]
Array4: TypeAlias = Annotated[Array, 4]
