"""The rates and totals of whole runs over time, against closed forms."""

import math
import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest
import xarray
from scipy.special import erfc, expn

import kershaw
from support import close, slab

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")
PERIODIC = {"left": "periodic", "right": "periodic"}
PULSE = {"type": "beam", "mu": 0.8, "current": "exp(-4*(t - 1)^2)"}
BUSY = slab(
    3,
    sigma_a=0.3,
    sigma_s=1,
    source="z*exp(-t)",
    left=[PULSE, {"type": "inflow", "psi": "1 + sin(t)"}],
    right={"type": "lambertian", "albedo": 0.4},
)
CARRIED = slab(3, sigma_a="0.3 + t/10", sigma_s=1, left=PULSE)


def entries(ledger):
    return np.array(astuple(ledger))


def beam(current, **more):
    return {"type": "beam", "current": current, **more}


@pytest.mark.parametrize(("scheme_order", "rtol"), [(1, 1e-3), (3, 1e-4)])
def test_a_decay_keeps_its_digits_over_twenty_decades(scheme_order, rtol):
    problem = slab(50, sigma_a=1, initial={"psi": 0.5}, **PERIODIC)
    s = kershaw.solve(problem, "K2", cells=20, scheme_order=scheme_order)
    t = np.linspace(0, 50, 300, endpoint=False)
    close(s.rates_at(t).absorbed, np.exp(-t), rtol=rtol)
    close(s.totals_at(t).absorbed, 1 - np.exp(-t), 1e-5)
    assert not s.rates_at(t).escaped_left.any()


def test_a_glowing_half_space_sends_out_the_exact_current():
    """ψ(0, μ) = 1 − e^−t for all leaving μ, until the far wall is felt."""
    s = kershaw.solve(slab(1.5, z=(0, 2), sigma_a=1, source=1), "HP7", cells=100)
    t = np.linspace(0, 1.5, 100)
    close(s.rates_at(t).escaped_left, (1 - np.exp(-t)) / 2, 1e-5)
    close(s.rates_at(t).emitted, 4, 1e-12)
    close(s.totals_at(t).escaped_right, (t - 1 + np.exp(-t)) / 2, 1e-5)


def test_an_isotropic_inflow_crosses_an_absorber_by_the_exponential_integral():
    problem = slab(4, sigma_a=1, left={"type": "inflow", "psi": 1})
    t = np.linspace(2, 4, 20)
    exact = expn(3, 1) - expn(3, t) / t**2  # ∫ μ e^(−1/μ) dμ over the μ > 1/t that have arrived
    close(kershaw.solve(problem, "HP31", cells=20).rates_at(t).escaped_right, exact, 2e-3)


@pytest.mark.parametrize("problem", [BUSY, CARRIED], ids=["exact", "carried"])
@pytest.mark.parametrize("scheme_order", [1, 2, 3])
def test_the_curves_lead_to_the_rates_and_totals_at_the_end(problem, scheme_order):
    s = kershaw.solve(problem, "HK2", cells=40, scheme_order=scheme_order)
    assert np.array_equal(entries(s.rates_at(3)), entries(s.rates))
    assert np.array_equal(entries(s.totals_at(3)), entries(s.totals))
    close(entries(s.totals_at(3 - 1e-13)), entries(s.totals), 1e-9)
    are_means_of_a_step = scheme_order == 1 or problem is CARRIED  # so `rates` lag by half of it
    lag = s.grid.dt / 4 if are_means_of_a_step else 2e-4
    close(entries(s.rates_at(3 - 1e-13)), entries(s.rates), lag)
    t = np.linspace(0, 3, 2001)
    rates = entries(s.rates_at(t))
    assert rates.min() >= 0
    close(np.diff(entries(s.totals_at(t))) / np.diff(t), (rates[:, 1:] + rates[:, :-1]) / 2, 5e-3)


def test_a_curve_has_the_rates_of_a_shorter_run():
    long, short = (kershaw.solve(BUSY.replace(final_time=t), "HK2", cells=80) for t in (3, 1.7))
    close(entries(long.rates_at(1.7)), entries(short.rates), 2e-5)
    close(entries(long.totals_at(1.7)), entries(short.totals), 1e-5)


def test_a_box_of_beam_is_exact_across_its_jumps_and_back_from_a_mirror():
    mirror = {"type": "reflective", "albedo": 0.25}
    box = beam(lambda t: 1.0 * (t < 0.3), mu=0.5)
    s = kershaw.solve(slab(5, sigma_a=2, right=box, left=mirror), "K1", cells=5)
    t = np.r_[np.linspace(0.003, 4.9, 200), 0, 0.3, 0.3 + 1e-8, 2, 2 + 1e-8]
    rates = s.rates_at(t)
    close(rates.entered_right, t <= 0.3, 1e-12)
    close(rates.escaped_left, 0.75 * np.exp(-4) * ((t > 2) & (t <= 2.3)), 1e-12)
    close(rates.escaped_right, 0.25 * np.exp(-8) * ((t > 4) & (t <= 4.3)), 1e-12)

    def in_flight(start, end):
        return np.exp(-2 * np.clip(t - 0.3, start, end)) - np.exp(-2 * np.clip(t, start, end))

    close(rates.absorbed, in_flight(0, 2) + 0.25 * in_flight(2, 4), 1e-10)
    for jump in 0.3, 2, 2.3, 4, 4.3:
        assert abs(s.curve_edges - jump).min() < 1e-10
    assert s.rates_at(0.3 + np.linspace(0, 1e-11, 9999)).entered_right.max() < 1 + 1e-12


def test_a_pulse_of_beam_in_a_deep_absorber_keeps_the_digits_of_its_tail():
    problem = slab(60, z=(0, 900), sigma_a=1, left=beam("exp(-(t - 6)^2)"))
    s = kershaw.solve(problem, "P1", cells=10)
    t = np.linspace(3, 60, 100)
    exact = math.sqrt(math.pi) / 2 * np.exp(6.25 - t) * erfc(6.5 - t)
    close(s.rates_at(t).absorbed, exact, rtol=1e-6)  # down to 1e-23


def test_a_carried_beam_has_the_curves_of_an_exact_one():
    exact, carried = (
        kershaw.solve(slab(3, sigma_a=sigma, sigma_s=1, left=PULSE), "HK2", cells=60)
        for sigma in (0.3, "0.3 + 1e-9*t")
    )
    assert carried.state.carried.size
    t = np.linspace(0, 3, 50)
    close(entries(carried.rates_at(t)), entries(exact.rates_at(t)), 2e-3)


def test_the_curves_depend_on_neither_threads_nor_snapshots():
    problem = slab(0.002, sigma_a=1, source="1 + z", left={"type": "inflow", "psi": 1})
    options = {"cells": 50_000, "scheme_order": 1}
    one = kershaw.solve(problem, "HK1", threads=1, **options)
    two = kershaw.solve(problem, "HK1", threads=2, snapshots=[0.0007], **options)
    t = np.linspace(0, 0.002, 30, endpoint=False)
    assert np.array_equal(entries(one.rates_at(t)), entries(two.rates_at(t)))
    close(one.rates_at(t).emitted, 3, 1e-10)
    assert one.mass_balance < 1e-12


@pytest.mark.parametrize("sigma_a", [0.3, "0.3 + t/1000"], ids=["exact", "carried"])
def test_a_stored_and_resumed_run_has_the_same_curves(sigma_a, tmp_path, monkeypatch):
    problem = slab(400, sigma_a=sigma_a, sigma_s=1, left=beam("1 + sin(t/20)"), scheme_order=1)
    whole = kershaw.solve(problem, "HK1", cells=10)
    calls = iter(range(2, -1, -1))

    def stop_after_two_batches():
        if not next(calls, 1):
            raise KeyboardInterrupt

    monkeypatch.setattr("kershaw.runs.running.raise_if_stopped", stop_after_two_batches)
    with pytest.raises(kershaw.Interrupted) as stop:
        kershaw.solve(problem, "HK1", cells=10, snapshots=[200])
    assert 2100 < stop.value.solution.steps < whole.steps
    stop.value.solution.save(tmp_path / "a.nc")
    t = np.linspace(0, 400, 500)
    resumed = kershaw.resume(tmp_path / "a.nc")
    assert np.array_equal(entries(resumed.rates_at(t)), entries(whole.rates_at(t)))


def test_a_file_holds_the_curves_of_callables_and_a_table_for_reading(tmp_path):
    s = kershaw.solve(BUSY.replace(left=beam(lambda t: np.exp(-t))), "HK1", cells=20)
    s.save(tmp_path / "a.nc")
    loaded, t = kershaw.load(tmp_path / "a.nc"), np.linspace(0, 2.99, 400)
    assert np.array_equal(entries(loaded.totals_at(t)), entries(s.totals_at(t)))
    assert pickle.loads(pickle.dumps(loaded)).rates_at(1).absorbed == s.rates_at(1).absorbed
    file = xarray.load_dataset(tmp_path / "a.nc")
    assert file.time == 3
    for name, curve in vars(s.rates_at(t)).items():
        close(np.interp(t, file.curve_time, file[name]), curve, 2e-4 * curve.max())


def test_the_answers_have_the_shape_of_the_times():
    s = kershaw.solve(BUSY, "HK1", cells=10)
    for shape in (), (0,), (2, 3):
        assert np.shape(s.rates_at(np.ones(shape)).losses) == shape
        assert np.shape(s.totals_at(np.ones(shape)).absorbed) == shape
    assert (s.curve_edges[0], s.curve_edges[-1]) == (0, 3)
    assert np.diff(s.curve_edges).min() > 0


@pytest.mark.parametrize("t", [-0.1, 3.001, np.nan, [1, np.inf], "soon", 1j])
def test_a_time_outside_the_run_is_refused(t):
    with pytest.raises(kershaw.SettingsError, match=r"outside the run|real number"):
        kershaw.solve(BUSY, "HK1", cells=10).rates_at(t)


def test_a_steady_run_has_curves_only_with_snapshots():
    problem = slab("steady", sigma_a=1, left="beam")
    with pytest.raises(kershaw.SettingsError, match="a steady solve has no curves"):
        kershaw.solve(problem, "HP1").totals_at(0)
    s = kershaw.solve(problem, "HP1", cells=10, snapshots=[0.5])
    close(s.rates_at([0.5, 1.1]).absorbed, 1 - np.exp([-0.5, -1]), 1e-10)


@pytest.mark.parametrize("left", [beam("exp(-t)"), {"type": "inflow", "psi": "exp(-t)"}])
@pytest.mark.parametrize(("end", "lit"), [(6.8, True), (7.0, False)])  # e^−t = 1e-3 at 6.9
def test_the_fractions_end_when_the_inflow_has_faded(left, end, lit):
    s = kershaw.solve(slab(end, sigma_a=1, sigma_s=1, left=left), "HK1", cells=10)
    as_in_an_old_file = replace(s, state=replace(s.state, curves=None))
    for each in s, as_in_an_old_file:
        assert each.lit == lit == ("reflectance" in each.summary())
        fractions = each.reflectance, each.transmittance, each.absorbed_fraction
        assert np.isnan(fractions).tolist() == 3 * [not lit]


def test_the_summary_gives_the_shares_of_all_that_entered():
    lines = kershaw.solve(slab(2, sigma_a=1, left="beam"), "K1", cells=10).figures()
    names = "escaped left", "escaped right", "absorbed", "still inside"
    shares = [float(lines[name].removesuffix(" %")) for name in names]
    close(shares, 50 * np.array([0, 1 / np.e, 1, 1 - 1 / np.e]), 1e-4)
    assert lines["particles"] == "2 entered"
