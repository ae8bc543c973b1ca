"""The model "auto", and the check of the default model."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from random_problems import sunlit_stack
from scipy.special import expn

import kershaw
from adding_doubling import error_of, reflectance_and_transmittance
from kershaw import ladder
from kershaw.cli import main
from slabs import PEAKED_OVERHEAD, THICK_CLOUD, THIN_EMITTER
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


def test_ctrl_c_during_a_reference_keeps_the_users_run_and_resuming_goes_on_choosing(monkeypatch):
    def interrupt(*_arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ladder, "run_to_accuracy", interrupt)
        with pytest.raises(kershaw.Interrupted) as stop:
            kershaw.solve(THICK_CLOUD, "auto")
    assert stop.value.solution.model == "HK1"
    assert kershaw.resume(stop.value.solution).model == "HK3"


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
