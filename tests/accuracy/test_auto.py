"""The model "auto", and the check of the default model."""

import math
import time
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from random_problems import sunlit_stack
from scipy.special import expn

import kershaw
from adding_doubling import error_of, reflectance_and_transmittance
from kershaw.accuracy import auto, cells
from kershaw.cli import main
from kershaw.runs.running import run
from slabs import (
    DYING_PULSE,
    PEAKED_OVERHEAD,
    THICK_CLOUD,
    THIN_EMITTER,
    THIN_HAZE,
    THIN_VEIL,
    lid_on_a_glowing_body,
)
from support import EXAMPLES, close, slab

pytestmark = pytest.mark.filterwarnings("error")
CLOUD = EXAMPLES / "slab_reflectance.toml"


def test_the_independent_reference_matches_van_de_hulst():
    close(reflectance_and_transmittance(kershaw.read_problem(CLOUD), 32), [0.61996, 0.30605], 1e-5)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
@pytest.mark.parametrize("seed", [1, 6, 11, 12, 17])
def test_auto_meets_its_accuracy_and_knows_its_error(seed, accuracy):
    s = kershaw.solve(sunlit_stack(seed), "auto", accuracy=accuracy)
    error = error_of(s, reflectance_and_transmittance(s.problem))
    assert error / 1.5 <= s.estimated_error <= accuracy
    assert s.realizable


def test_auto_takes_no_higher_order_than_it_needs():
    s = kershaw.solve(THICK_CLOUD, "AUTO")
    assert s.model == "HK3"
    assert "HK3, chosen by auto" in s.summary()
    assert "estimated error" in s.summary()
    close([s.reflectance, s.transmittance], [0.561815, 0.013163], rtol=1e-3)
    assert np.array_equal(s.moments, kershaw.solve(THICK_CLOUD, "HK3").moments)
    with pytest.warns(kershaw.ModelWarning, match="HK2 is off"):
        kershaw.solve(THICK_CLOUD, "HK2", verify=True)


def test_auto_goes_high_enough_for_a_peaked_kernel_under_a_high_sun():
    close(kershaw.solve(PEAKED_OVERHEAD, "auto").reflectance, 0.0038155, rtol=1e-3)


def test_auto_warns_with_the_figure_where_no_order_has_the_density():
    with pytest.warns(kershaw.ModelWarning) as caught:
        s = kershaw.solve(THIN_EMITTER, "auto")
    assert [str(x.message) for x in caught] == list(s.warnings)
    assert f"off by {100 * s.estimated_density_error:.2g} % of its peak" in s.warnings[-1]
    assert 0.01 < abs(s.at(0.5)[0] / (2 - 2 * expn(2, 0.0005)) - 1) < s.estimated_density_error


def test_auto_takes_full_range_models_for_laplace_beltrami():
    lit = {"type": "inflow", "psi": 1}
    problem = slab("steady", (0, 1), 0.2, 1, scattering="laplace-beltrami", left=lit)
    s = kershaw.solve(problem, "auto", accuracy=0.01)
    assert s.model[0] == "K"
    close(s.reflectance, kershaw.solve(problem, "P99").reflectance, rtol=0.01)


def test_the_choice_and_its_errors_are_saved_and_survive_resuming(tmp_path):
    s = kershaw.solve(CLOUD, checkpoint=tmp_path / "cloud.nc")
    for again in kershaw.load(tmp_path / "cloud.nc"), kershaw.resume(tmp_path / "cloud.nc"):
        assert again.summary() == s.summary()
        assert again.estimated_error == s.estimated_error < 1e-3


def test_a_search_that_is_stopped_is_not_finished_and_resuming_goes_on_with_it(
    monkeypatch, tmp_path
):
    def interrupt(*_arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(auto, "converged_reference", interrupt)
        with pytest.raises(kershaw.Interrupted) as stop:
            kershaw.solve(THICK_CLOUD, "auto", checkpoint=tmp_path / "search.nc")
    assert stop.value.solution.model == "HK1"
    for trial in stop.value.solution, kershaw.load(tmp_path / "search.nc"):
        assert not trial.finished
        assert "chosen by auto" not in trial.summary()
        chosen = kershaw.resume(trial)
        assert (chosen.model, chosen.finished) == ("HK3", True)


@pytest.mark.parametrize("lid", [3, 20])
def test_what_glows_deep_inside_sets_no_scale_for_what_escapes(lid):
    s = kershaw.solve(lid_on_a_glowing_body("steady", lid).replace(right="reflective"), "auto")
    close(s.rates.escaped_left / expn(3, lid), 1, s.estimated_error)
    assert s.estimated_error <= 1e-3
    assert f"current out left   {s.rates.escaped_left:.6g}" in s.summary()


@pytest.mark.parametrize(("problem", "true"), [(THIN_HAZE, 9.506710e-4), (THIN_VEIL, 4.737831e-4)])
def test_references_that_agree_by_chance_in_a_thin_layer_do_not_end_the_search(problem, true):
    close(kershaw.solve(problem, "auto", accuracy=1e-4).reflectance, true, 1e-4 * 1e-3)


@pytest.mark.parametrize("problem", [THIN_HAZE, THICK_CLOUD])
def test_a_tighter_accuracy_is_never_worse_even_where_it_cannot_be_met(problem):
    true = reflectance_and_transmittance(problem, thinnest=1e-4)
    with warnings.catch_warnings(action="ignore", category=kershaw.ModelWarning):
        solutions = [kershaw.solve(problem, "auto", accuracy=x) for x in (0.1, 0.01, 1e-4, 1e-7)]
    errors = [error_of(s, true) for s in solutions]
    assert errors == sorted(errors, reverse=True)


def test_a_density_that_has_died_away_draws_no_warning():
    s = kershaw.solve(DYING_PULSE, "auto", accuracy=1e-2)
    assert s.density.max() < 1e-15
    assert s.estimated_density_error < 1e-6


@pytest.mark.parametrize("model", ["auto", None])
def test_clocks_that_run_a_hundred_times_as_fast_change_no_result(model, monkeypatch):
    pulse = slab(4, (0, 1), 0.5, 4, left={"type": "beam", "current": "exp(-4*(t - 2)^2)"})

    def outcomes():
        with warnings.catch_warnings(action="ignore", category=kershaw.KershawWarning):
            solutions = [kershaw.solve(x, model, accuracy=0.03) for x in (THIN_HAZE, pulse)]
        return [(s.model, s.estimated_error, s.warnings, s.moments.tobytes()) for s in solutions]

    usual = outcomes()
    for name in "time", "monotonic", "perf_counter", "process_time", "thread_time":
        monkeypatch.setattr(time, name, lambda clock=getattr(time, name): 100 * clock())  # noqa: B008
    assert outcomes() == usual


def test_the_seconds_of_auto_are_those_of_all_its_runs(monkeypatch):
    runs = []

    def counted(*arguments):
        runs.append(run(*arguments))
        return runs[-1]

    monkeypatch.setattr(cells, "run", counted)
    close(kershaw.solve(THICK_CLOUD, "auto").seconds, sum(each.seconds for each in runs))
    assert len(runs) >= 6


def test_the_default_warns_of_its_error_and_names_auto():
    with pytest.warns(kershaw.ModelWarning, match='reflectance of K4 is off.*"auto"') as caught:
        s = kershaw.solve(PEAKED_OVERHEAD)
    assert (s.model, caught[0].filename) == ("K4", __file__)
    assert s.estimated_error > abs(s.reflectance / 0.0038155 - 1) > 0.05


def test_the_default_is_silent_where_it_is_right():
    s = kershaw.solve(slab("steady", (0, 2), sigma_a=1, left="beam"))
    assert s.estimated_error < 1e-12


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (PEAKED_OVERHEAD, {"model": "K4"}),
        (PEAKED_OVERHEAD, {"verify": False}),
        (PEAKED_OVERHEAD.replace(model="K4"), {}),
        ("plane-source", {"cells": 20}),
    ],
)
def test_a_named_model_and_the_papers_benchmarks_are_not_checked_unasked(problem, options):
    assert math.isnan(kershaw.solve(problem, **options).estimated_error)


@pytest.mark.parametrize(
    "options", [{"accuracy": 0}, {"accuracy": "high"}, {"accuracy": math.nan}, {"verify": "no"}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(kershaw.SettingsError, match=f"{next(iter(options))} must be"):
        kershaw.solve(CLOUD, **options)


def test_the_command_takes_an_accuracy():
    result = CliRunner().invoke(main, ["run", str(CLOUD), "--accuracy", "1e-5"])
    assert "chosen by auto" in result.stdout
    assert "reflectance        0.61995" in result.stdout
