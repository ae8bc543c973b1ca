"""The generated closure on the circle, compiled into the callbacks that `kernel.py` calls.

Each acts on a block of cells at once, as `kernels/lanes.py` explains. So a new model costs the
compilation of these few lines, and the kernel serves all.
"""

import inspect
from typing import NamedTuple

from kershaw.generated import looped_2d
from kershaw.solver.closures.circle import Closure2D, closure_2d
from kershaw.solver.kernels.compiler import Namespace, callback, for_lanes, once, signature_of
from kershaw.solver.kernels.lanes import block_at, lanes, maximum, part, select, total, zeros
from kershaw.solver.kernels.values import Callback, Pointer
from kershaw.solver.xy.definition import VACUUM

_HALVINGS = 36  # of the bisection that repairs a state, which is then within 3e-11 of the boundary
_COUNTED_BLEND = 1e-6  # a repair is counted if its isotropic fraction is more than rounding

_any_order = for_lanes(looped_2d, in_place=True)


class Callbacks(NamedTuple):
    """A closure's callbacks. The linear closure needs only the first."""

    reconstruct: Callback
    repair: Callback | None = None
    predict: Callback | None = None


def compiled(closure: Closure2D) -> Callbacks:
    """The callbacks of a closure."""
    if closure.linear:
        return Callbacks(_reconstruction(closure.name))
    return Callbacks(_reconstruction(closure.name), _repair(closure.name), _prediction())


def _in_lanes(closure: Closure2D) -> tuple[Namespace, str]:
    """The closure's module for blocks of cells, and the text that tells it apart in the cache."""
    is_looped = hasattr(closure.module, "zeros")
    return for_lanes(closure.module, is_looped), closure.name + inspect.getsource(closure.module)


@once
def _reconstruction(name: str) -> Callback:
    closure = closure_2d(name)
    generated, source = _in_lanes(closure)
    size, is_limited = closure.size, closure.realizable  # Numba takes these as constants

    def reconstruct(
        before: Pointer,
        centre: Pointer,
        after: Pointer,
        lower: Pointer,
        upper: Pointer,
        stride: int,
        axis: int,
        is_beam: bool,
    ) -> None:
        """Fill in the `lower` and the `upper` face, each followed by its flux along the axis.

        The rows of all five blocks lie `stride` doubles apart.
        """
        c = block_at(centre, stride, size)
        behind = block_at(before, stride, size)
        ahead = block_at(after, stride, size)
        change = zeros(c, size)
        for n in range(size):
            change[n] = (ahead[n] - behind[n]) / 4
        theta = lanes(1.0)
        if is_limited and is_beam:
            theta = generated.ratio(change[0], maximum(c[0], VACUUM))
            for n in range(size):
                change[n] = c[n]
        elif is_limited:
            theta = generated.pointwise_slope_factor(c, change)

        below, above = block_at(lower, stride, 2 * size), block_at(upper, stride, 2 * size)
        for n in range(size):
            own, step = c[n], theta * change[n]
            below[n], above[n] = own - step, own + step
        normal = (1.0 - axis, 1.0 * axis)
        for face in below, above:
            flux = generated.pointwise_flux(part(face, 0, size, 0), normal)
            for n in range(size):
                face[size + n] = flux[n]

    return callback(reconstruct, signature_of(reconstruct), source)


@once
def _repair(name: str) -> Callback:
    closure = closure_2d(name)
    generated, source = _in_lanes(closure)
    size = closure.size

    def repair(state: Pointer, stride: int, counts: Pointer) -> None:
        """The closure's `project` in place, which skips its search where no cell needs it."""
        c = block_at(state, stride, size)
        is_outside = select(generated.depth_of_c(c), 0.0, 1.0)
        if total(is_outside) == 0:
            return
        at_rest = zeros(c, size)
        at_rest[0] = c[0]
        away = zeros(c, size)
        for n in range(1, size):
            away[n] = c[n]
        kept, width = lanes(0.0), lanes(0.5)
        for _halving in range(_HALVINGS):
            kept, width = generated.halving(at_rest, away, kept, width)
        kept = select(is_outside, kept, 1.0)
        for n in range(1, size):
            c[n] *= kept
        block_at(counts, 0, 1)[0] += select(1 - kept - _COUNTED_BLEND, 1.0, 0.0)

    return callback(repair, signature_of(repair), source)


@once
def _prediction() -> Callback:
    def predict(moments: Pointer, stride: int, order: int, highest: int) -> None:
        """Continue the moments of the closure's ψ from its order up to a higher one, in place."""
        c = block_at(moments, stride, 2 * highest + 1)
        r_re, r_im, _, _ = _any_order.schur(part(c, 0, 2 * order + 1, 0))
        a_re, a_im = _any_order.predictor(r_re, r_im)
        for n in range(order + 1, highest + 1):
            real, imaginary = lanes(0.0), lanes(0.0)
            for k in range(1, order + 1):
                earlier_re, earlier_im = c[2 * (n - k) - 1], c[2 * (n - k)]
                real -= a_re[k] * earlier_re - a_im[k] * earlier_im
                imaginary -= a_re[k] * earlier_im + a_im[k] * earlier_re
            c[2 * n - 1] = real
            c[2 * n] = imaginary

    return callback(predict, signature_of(predict), inspect.getsource(looped_2d))
