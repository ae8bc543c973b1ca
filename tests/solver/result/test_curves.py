"""The curves of a ledger, from steps whose rates are known in closed form."""

import numpy as np

from kershaw.solver.result.curves import Curves
from support import close

RATES = np.arange(1.0, 7.0)


def decay(steps, end=20.0):
    """The curves e^(−kt) for k = 1 … 6, from batches of exact means."""
    curves, dt = Curves(), end / steps
    for starts in np.split(dt * np.arange(steps), steps // 500):
        means = np.exp(-RATES * starts[:, None]) * -np.expm1(-RATES * dt) / (RATES * dt)
        curves = curves.with_steps(means, dt)
    return curves


def test_a_tail_keeps_its_relative_accuracy_and_the_totals_are_exact():
    curves, t = decay(20_000), np.linspace(0, 20, 777)
    exact = np.exp(-RATES * t[:, None])
    close(curves.rates_at(t), exact, 1e-4)
    close(curves.rates_at(t)[:, :2], exact[:, :2], rtol=3e-4)
    close(curves.totals_at(t), (1 - exact) / RATES, 1e-5)
    close(curves.totals_at(t)[-1], (1 - exact[-1]) / RATES, 1e-13)


def test_the_pieces_do_not_grow_with_the_steps():
    assert len(decay(200_000).edges) < 1.5 * len(decay(20_000).edges) < 300


def test_a_jump_between_two_steps_stays_sharp():
    curves = Curves().with_steps(np.repeat([[1.0], [3.0]], 8, axis=0) * RATES, 0.5)
    close(curves.rates_at(np.array([3.9, 4, 4.1])), np.outer([1, 1, 3], RATES), 1e-12)
