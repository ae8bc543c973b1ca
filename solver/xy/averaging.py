"""The means of a function of x and y on boxes, which are halved where it is not smooth.

Each box takes Simpson's rule on 3 × 3 points. A formula is also bounded on the whole box by
interval arithmetic, which reveals a peak or a disc between the points.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kershaw.solver.moments.basis import Array, Range
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.formula import Term
from kershaw.solver.problem.intervals import bounds_on, is_formula
from kershaw.solver.xy.boxes import AXES, Boxes

BOXES_AT_ONCE = 2**13  # so that their samples stay in the processor's cache
# The search begins with so many boxes along each axis, which take some tens of milliseconds.
_PARTS_OF_RECTANGLE = 256
_PARTS_OF_SIDE = 4096
_LEAST_PARTS = 32  # along a small region
_INSET = 1e-7  # keeps a box's outer points on its own side of a jump at its edge
_NODES = np.array([_INSET, 0.5, 1 - _INSET])
_MOST_KNOTS = 2**13 + 1  # of a table or an array; a cut at each of more could fill the memory
_MOST_HALVINGS = 40  # these leave a width of 1e-12 of the first, which is near its rounding
_MOST_NEW_BOXES = 2**21  # data as rough as noise stop there
_HIDDEN_WEIGHT = 0.01  # of an error that only the bounds suggest, since most are false alarms
NOTABLE_ERROR = 0.01  # of an integral, as estimated
_NOTABLE_SURPRISE = 0.1  # by which halving changes the integral of a callable


class Averaged(NamedTuple):
    """The means of a function on boxes that fill the given ones."""

    boxes: Boxes
    means: Array  # [box]
    doubt: str = ""  # why they may be wrong


def averaged(
    term: Term, boxes: Boxes, whole: Mapping[str, Range], tolerance: float, t: float = 0.0
) -> Averaged:
    """Halve boxes until the error of each is below `tolerance` times the whole integral.

    `whole` holds the ranges of x and y of the problem, or of the side on which the boxes lie.
    """
    has_few_knots = 0 < max(map(len, term.knots.values()), default=0) <= _MOST_KNOTS
    boxes = boxes.cut(term.knots) if has_few_knots else on_lattice(boxes, whole)
    done: list[Averaged] = []
    integral_of_done = 0.0
    integrals = []  # after each round
    boxes_left = _MOST_NEW_BOXES
    for halvings in range(_MOST_HALVINGS + 1):
        estimates = [_simpson(term, chunk, t) for chunk in boxes.chunks(BOXES_AT_ONCE)]
        means, errors = (np.concatenate(each, axis=-1) for each in zip(*estimates, strict=True))
        integrals.append(integral_of_done + (means * boxes.share).sum())
        errors *= boxes.share
        greatest = errors.max(axis=0)
        rough = greatest > tolerance * integrals[-1]
        boxes_left -= 4 * int(rough.sum())  # each may become 2 × 2 boxes
        if not rough.any() or boxes_left < 0 or halvings == _MOST_HALVINGS:
            break
        done.append(Averaged(boxes[~rough], means[~rough]))
        integral_of_done += (means * boxes.share)[~rough].sum()
        halved = errors[:, rough] >= greatest[rough] / 4  # [axis, box]: an edge is only cut across
        boxes = boxes[rough].split(1 + halved)
    done.append(Averaged(boxes, means))

    doubt = ""
    surprise = abs(integrals[-1] - integrals[0]) > _NOTABLE_SURPRISE * integrals[-1]
    if greatest[rough].sum() > NOTABLE_ERROR * integrals[-1]:
        doubt = "it varies too sharply to be averaged to 1 %"
    elif surprise and not is_formula(term):
        doubt = "it has features narrower than the search for them, so others may have been missed"
    leaves = Boxes.joined([each.boxes for each in done])
    return Averaged(leaves, np.concatenate([each.means for each in done]), doubt)


def _simpson(term: Term, boxes: Boxes, t: float) -> tuple[Array, Array]:
    """The means [box], and generous estimates [axis, box] of their errors along each axis."""
    points = boxes.points(_NODES)
    values = sample(term, {**points, "t": t})  # [node in x, node in y, box]
    bend_in_x = values[0] - 2 * values[1] + values[2]
    bend_in_y = values[:, 0] - 2 * values[:, 1] + values[:, 2]
    in_x = values[1] + bend_in_x / 6  # Simpson's rule, in a form that is exact for a constant
    means = in_x[1] + (in_x[0] - 2 * in_x[1] + in_x[2]) / 6
    errors = np.array([abs(bend_in_x).max(axis=0), abs(bend_in_y).max(axis=0)]) / 6
    if is_formula(term):
        ranges = {name: (x.reshape(3, -1)[0], x.reshape(3, -1)[2]) for name, x in points.items()}
        least, greatest = bounds_on(term, {**ranges, "t": (np.array(t), np.array(t))})
        lowest, highest = values.min(axis=(0, 1)), values.max(axis=(0, 1))
        # Bounds are too wide by about the spread of the values. Far more is a hidden feature.
        hidden = np.fmax(greatest - highest, lowest - np.fmax(least, 0)) - 2 * (highest - lowest)
        varies = np.array([[name in term.variables] for name in AXES]) & (boxes.high > boxes.low)
        errors = np.fmax(
            errors, np.where(varies & np.isfinite(hidden), _HIDDEN_WEIGHT * hidden, 0.0)
        )
    return means, errors


def on_lattice(boxes: Boxes, whole: Mapping[str, Range]) -> Boxes:
    """The boxes, split finely enough to begin the search for features."""
    lengths = np.diff([whole[name] for name in AXES])
    parts = _PARTS_OF_RECTANGLE if lengths.all() else _PARTS_OF_SIDE
    own_lengths = np.diff([boxes.bounds[name] for name in AXES])
    widest = np.minimum(lengths / parts, own_lengths / _LEAST_PARTS)
    counts = np.ceil((boxes.high - boxes.low) / np.where(widest, widest, 1) * (1 - _INSET))
    return boxes.split(np.maximum(counts, 1).astype(np.intp))
