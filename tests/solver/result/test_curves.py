"""The curves of a ledger, from steps whose rates are known in closed form."""

import numpy as np
import pytest

from kershaw.solver.result.curves import Curves
from support import close

RATES = np.arange(1.0, 7.0)


def decay(steps, end=20.0, batch=500):
    """The curves e^(−kt) for k = 1 … 6, from batches of exact means."""
    curves, dt = Curves(), end / steps
    for starts in np.split(dt * np.arange(steps), steps // batch):
        means = np.exp(-RATES * starts[:, None]) * -np.expm1(-RATES * dt) / (RATES * dt)
        curves = curves.with_steps(means, dt)
    return curves


def test_a_tail_keeps_its_relative_accuracy_and_the_totals_are_exact():
    curves, t = decay(20_000), np.linspace(0, 20, 777)
    exact = np.exp(-RATES * t[:, None])
    close(curves.rates_at(t), exact, 1e-4)
    close(curves.rates_at(t)[:, [0, 1, 4, 5]], exact[:, [0, 1, 4, 5]], rtol=1e-4)  # down to 1e-52
    close(curves.totals_at(t), (1 - exact) / RATES, 1e-5)
    close(curves.totals_at(t)[-1], (1 - exact[-1]) / RATES, 1e-13)


def test_the_pieces_do_not_grow_with_the_steps():
    assert len(decay(200_000).edges) < 1.5 * len(decay(20_000).edges) < 1000
    constant = Curves()
    for _ in range(1100):
        constant = constant.with_steps(np.ones((2048, 6)), 1.0)
    assert len(constant.edges) < 200


def test_noise_in_a_tail_takes_a_bounded_number_of_pieces():
    means = 1e-9 * np.random.default_rng(0).random((24_000, 6))
    means[:100] = 1.0
    curves = Curves().with_steps(means, 1.0)
    assert len(curves.edges) < 8192
    close(curves.totals_at(np.array([24_000.0])), [means.sum(axis=0)], rtol=1e-13)


def test_the_curves_do_not_depend_on_the_batches():
    first, second = decay(5000, batch=50).pieces, decay(5000, batch=2500).pieces
    assert np.array_equal(first.edges, second.edges)
    assert np.array_equal(first.values, second.values)


@pytest.mark.parametrize("before", [8, 1500, 2046, 2048, 2049])
def test_a_jump_between_two_steps_stays_sharp(before):
    curves = Curves().with_steps(np.repeat([[1.0], [3.0]], [before, 2100], axis=0) * RATES, 0.5)
    t = before / 2 + np.array([-0.7, -0.1, 0, 0.1, 0.7])
    close(curves.rates_at(t), np.outer([1, 1, 1, 3, 3], RATES), 1e-12)
