"""The loop, on sequences of numbers whose limit is zero."""

import math
from dataclasses import dataclass

import pytest

import kershaw
from kershaw.accuracy.loop import Status, converge, work_limit
from kershaw.solver.result.comparing import Deviation
from support import close


@dataclass
class Level:
    value: float
    seconds: float = 1


def change(coarser, finer):
    return Deviation({"value": abs(finer.value - coarser.value)})


def converged(values, tolerance):
    return converge(map(Level, values), change, {"value": tolerance})


@pytest.mark.parametrize("ratio", [1.5, 2, 4, 8])
def test_a_geometric_sequence_ends_at_the_first_level_within_the_tolerance_with_its_error(ratio):
    end = converged((ratio**-n for n in range(100)), 1e-3)
    assert end.status is Status.CONVERGED
    assert 1e-3 / ratio < end.last.value <= 1e-3
    close(end.estimate.errors["value"], end.last.value, rtol=1e-14)


def test_two_levels_tell_nothing_even_if_they_agree():
    end = converged([1, 1], 1e-3)
    assert end.status is Status.UNKNOWN
    assert math.isnan(end.estimate.errors["value"])


@pytest.mark.parametrize("values", [[1, 0.1, 0.1], [0.1, 0.1, 0.01]])
def test_two_of_three_levels_that_agree_by_chance_do_not_converge(values):
    assert converged(values, 1e-2).status is Status.NOT_CONVERGED


def test_a_level_that_fails_ends_the_sequence_unless_it_is_the_first():
    def failing_after(values):
        yield from values
        raise kershaw.RunError("it blew up")

    assert converged(failing_after([4, 2, 1]), 1e-3).last == Level(1, seconds=3)
    with pytest.raises(kershaw.RunError, match="blew up"):
        converged(failing_after([]), 1e-3)


def test_more_digits_are_allowed_more_work():
    close(work_limit(1e-5) / work_limit(1e-3), 4)
