import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expn

import kershaw
from kershaw.accuracy import xy
from kershaw.accuracy.coarsening import coarsened

LIT = {"type": "inflow", "psi": 1}
SIDES = {"bottom": "periodic", "top": "periodic"}
BOX = kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=0.5, initial=1)


def test_the_estimate_has_the_size_of_the_true_error_of_a_decaying_wave():
    """In a void, the wave cos(2πx) of an isotropic density falls as sin(2πt)/(2πt)."""
    ring = {"left": "periodic", "right": "periodic", **SIDES}
    wave = BOX.replace(initial="1 + cos(2*pi*x)", final_time=0.7, **ring)
    for model in "K1", "K4":
        s = kershaw.solve(wave, model, cells=(24, 1))
        exact = 2 + 2 * np.sinc(1.4) * np.sinc(1 / 24) * np.cos(2 * np.pi * s.x)
        true = abs(s.density[:, 0] - exact).mean() / 2
        errors = s.verify()
        assert true / 2 < errors.density["sum"] < 6 * true
        assert errors.integrals["sum"] < 1e-12  # the mass is conserved, and nothing escapes
    assert errors.runs == {"order": "K1, K2, K4", "levels": "1, 2, 3", "cells": "6x1, 12x1, 24x1"}


def test_the_estimate_has_the_size_of_the_true_error_of_a_steady_transmission():
    """An absorber of depth one transmits 2 E_3(1) of an isotropic inflow."""
    wall = {"name": "wall", "sigma_a": 1}
    slab = BOX.replace(final_time="steady", initial=0, regions=[wall], left=LIT, **SIDES)
    s = kershaw.solve(slab, "F4", cells=(16, 1))
    true = abs(s.rates.escaped_right / s.rates.entered_left / (2 * expn(3, 1)) - 1)
    errors = s.verify().errors["sum"]
    assert true / 2 < errors["escape at the right"] < 0.1
    assert errors["absorption in wall"] == pytest.approx(errors["absorption"])


def test_the_advice_names_the_levels_first_if_a_pulse_has_one():
    mirrors = dict.fromkeys(("left", "right", "bottom", "top"), "reflective")
    pulse = BOX.replace(initial="exp(-(x^2 + y^2)/0.1)", **mirrors)
    with pytest.warns(kershaw.ResolutionWarning):
        errors = kershaw.solve(pulse, "K4", cells=24, levels=1).verify()
    assert errors.runs["levels"] == "1, 2, 4"
    assert "raise the levels" in errors.advice()
    assert errors.density["sum"] == pytest.approx(sum(errors.density[x] for x in errors.runs))
    assert "worst integral" in str(errors)
    assert "6x6, 12x12, 24x24" in errors._repr_html_()


def test_flat_has_no_error_of_levels_and_few_cells_are_doubled():
    errors = kershaw.solve(BOX, "F2", cells=(4, 7), levels="flat").verify()
    assert errors.density["levels"] == errors.integrals["levels"] == 0
    assert errors.runs["order"] == "F1, F2, F4"
    assert errors.runs["cells"] == "4x4, 8x7, 16x14"


def test_a_run_that_names_no_model_checks_itself():
    with pytest.warns(
        kershaw.ModelWarning, match="K8, the density may be off by .* raise the cells"
    ):
        s = kershaw.solve(BOX, cells=12)
    errors = s.verify()
    assert s.estimated_error == errors.integrals["sum"]
    assert s.estimated_density_error == errors.density["sum"] > 0.01
    assert math.isnan(kershaw.solve(BOX, "K2", cells=12).estimated_error)


def test_a_uniform_medium_has_no_error_and_no_warning():
    ring = dict.fromkeys(("left", "right", "bottom", "top"), "periodic")
    s = kershaw.solve(BOX.replace(**ring), "K2", cells=12, verify=True)
    assert s.estimated_error < 1e-12
    assert s.estimated_density_error < 1e-12
    assert not s.warnings


@pytest.mark.parametrize("failing", ["K1", "K2"])
def test_a_failed_run_leaves_the_error_unknown_and_says_so(monkeypatch, failing):
    def run_2d(problem, closure, *others):
        if closure.name == failing:
            raise kershaw.RunError("it broke")
        return kershaw.runs.xy.run_2d(problem, closure, *others)

    monkeypatch.setattr(xy, "run_2d", run_2d)
    with pytest.warns(kershaw.ModelWarning, match="not known, since for the order, .*it broke"):
        s = kershaw.solve(BOX, "K4", cells=12, verify=True)
    assert math.isnan(s.estimated_error)
    with pytest.warns(kershaw.ConvergenceWarning, match="not known"):
        errors = s.verify()
    assert errors.density["cells"] > 0
    assert math.isnan(errors.density["sum"])
    assert "unknown" in str(errors)


def test_ctrl_c_in_the_check_hands_over_the_users_own_run(monkeypatch):
    def interrupted(*_arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(xy, "run_2d", interrupted)
    with pytest.raises(kershaw.Interrupted) as stop:
        kershaw.solve(BOX, "K2", cells=12, verify=True)
    assert (stop.value.solution.model, stop.value.solution.finished) == ("K2", True)


def test_an_unfinished_steady_run_is_refused():
    s = kershaw.solve(BOX, "K1", cells=8)
    steady = BOX.replace(final_time="steady")
    with pytest.raises(kershaw.SettingsError, match="resume it first"):
        replace(s, problem=steady, state=replace(s.state, finished=False)).verify()


def test_means_over_cells_that_do_not_nest_are_exact_for_a_polynomial():
    def means(nx, ny):  # of 3x²·2y on the unit square
        x, y = np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1)
        return np.outer(np.diff(x**3) * nx, np.diff(y**2) * ny)

    np.testing.assert_allclose(coarsened(means(13, 9), 7, 5), means(7, 5), atol=1e-13)


@pytest.mark.filterwarnings("ignore::kershaw.ConvergenceWarning")
def test_one_cell_between_mirrors_is_refined_if_the_data_vary_across_it():
    sides = {"left": "reflective", "right": "reflective", "bottom": "periodic", "top": "periodic"}
    strip = {"x": (0, 0.3), "sigma_a": 2}
    problem = kershaw.Problem2D(
        x=(0, 1), y=(0, 1), final_time=0.5, regions=[strip], initial=1, **sides
    )
    errors = kershaw.solve(problem, "K2", cells=(1, 1)).verify()
    assert errors.runs["cells"] == "1x1, 2x1, 4x1"
    assert errors.advice()
