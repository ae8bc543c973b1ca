"""The settings of a run in x–y."""

from dataclasses import replace

import numpy as np
import pytest

from kershaw import Problem2D, ProblemError, SettingsError
from kershaw.solver.xy.settings import Settings2D

WIDE = Problem2D(x=(0, 2), y=(0, 1), final_time=1)


def test_one_number_of_cells_is_that_of_the_longer_side():
    assert Settings2D.of(WIDE).cells == (100, 50)
    assert Settings2D.of(WIDE.replace(y=(0, 4), cells=10)).cells == (5, 10)
    assert Settings2D.of(WIDE.replace(y=(0, 1e-3)), cells=10).cells == (10, 1)
    assert Settings2D.of(WIDE.replace(cells=10), cells=np.array([3, 4])).cells == (3, 4)


def test_an_array_gives_the_cells_and_fits_their_multiples_and_divisors():
    problem = WIDE.replace(initial=np.ones((8, 4)))
    assert Settings2D.of(problem).cells == (8, 4)
    assert Settings2D.of(problem, cells=(16, 12)).cells == (16, 12)
    assert Settings2D.of(problem, cells=4).cells == (4, 2)
    assert replace(Settings2D.of(problem), cells=(5, 5)).cells == (5, 5)


def test_an_array_of_the_wrong_shape_is_refused():
    problem = WIDE.replace(initial=np.ones((4, 8)))
    with pytest.raises(ProblemError, match=r"initial: psi: .*\(4, 8\).*\(8, 4\).*transpose"):
        Settings2D.of(problem, cells=8)
    with pytest.raises(ProblemError, match="no whole multiple or divisor"):
        Settings2D.of(problem.replace(cells=(5, 8)))
    with pytest.raises(ProblemError, match=r"initial: psi: .* region 1: source .* one shape"):
        Settings2D.of(problem.replace(regions={"source": np.ones((8, 16))}))


@pytest.mark.parametrize(
    "bad",
    [
        {"cells": 0},
        {"levels": 65},
        {"levels": True},
        {"cfl": 1.1},
        {"filter": -1},
        {"filter": np.nan},
        {"snapshots": [2]},
        {"cells": (1, 2, 3)},
        {"cells": "many"},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_its_name(bad):
    (name,) = bad
    with pytest.raises(SettingsError, match=name.removesuffix("s")):
        Settings2D.of(WIDE, **bad)


@pytest.mark.parametrize("snapshots", [3, np.int64(3), [0.5]])
def test_only_a_run_in_time_has_snapshots(snapshots):
    assert 0.5 in Settings2D.of(WIDE, snapshots=snapshots).snapshots
    with pytest.raises(SettingsError, match="a steady run in x–y has none"):
        Settings2D.of(WIDE.replace(final_time="steady"), snapshots=snapshots)


def test_memory_counts_the_state_and_the_snapshots():
    settings = Settings2D.of(WIDE, cells=(1024, 1024))
    settings.require_memory(rows=400)  # four copies take 12.5 GiB
    with pytest.raises(SettingsError, match="above the limit of 16 GiB"):
        settings.require_memory(rows=512)
    with pytest.raises(SettingsError, match="2048 snapshots"):
        Settings2D.of(WIDE, cells=(1024, 1024), snapshots=2048).require_memory(rows=3)
