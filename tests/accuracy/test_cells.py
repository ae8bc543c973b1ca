"""The solver's own cells and steps in time, and the references for such runs."""

import numpy as np
import pytest
from random_problems import error_of_curves, pulsed_slab
from scipy.special import expn

import kershaw
from kershaw.accuracy import loop
from kershaw.solver.result.comparing import per_cent
from kershaw.solver.result.reach import reaches_a_wall
from slabs import (
    ECHO_ACROSS_A_GAP,
    PULSE_ON_PAINT,
    PULSE_ON_TISSUE,
    SLOW_DIFFUSION,
    lid_on_a_glowing_body,
)
from support import EXAMPLES, close, slab

pytestmark = pytest.mark.filterwarnings("error")


def test_a_pulse_on_paint_has_its_tail():
    s = kershaw.solve(PULSE_ON_PAINT, "HK8")
    rates = s.rates_at([8, 50, 200, 600])
    close(rates.escaped_left, [0.040766, 1.5081e-4, 1.4015e-5, 1.5512e-6], rtol=1e-3)
    close(rates.escaped_right[2:], [3.9212e-6, 1.5158e-6], rtol=1e-3)
    assert s.steps < 300
    assert s.mass_balance < 1e-12


def test_a_pulse_on_tissue_is_resolved_at_the_surface():
    s = kershaw.solve(PULSE_ON_TISSUE, "HK8")
    close(s.rates_at([3, 8.5, 48.5]).escaped_left, [0.07430, 0.02704, 0.001363], rtol=1e-3)
    assert s.realizable


def test_slow_diffusion_takes_few_steps():
    s = kershaw.solve(SLOW_DIFFUSION, "K1")
    close(s.at(0)[0], 0.390567, rtol=1e-3)
    assert s.steps < 100


@pytest.mark.parametrize("seed", [1, 8, 13])
def test_random_pulses_meet_the_accuracy(seed):
    s = kershaw.solve(pulsed_slab(seed), "HP2", accuracy=0.01)
    assert s.estimated_cell_error <= 0.01
    assert error_of_curves(s, kershaw.solve(s.problem, "HP2", cells=160, scheme_order=4)) < 0.03


def test_a_thin_slab_steps_explicitly_and_a_finer_accuracy_takes_more_cells():
    rough, fine = (
        kershaw.solve(EXAMPLES / "gaussian_pulse.toml", "K8", accuracy=x) for x in (1e-3, 1e-8)
    )
    assert not rough.settings.implicit
    assert rough.state.mesh.cells < fine.state.mesh.cells


def test_cells_whose_error_is_unknown_or_too_large_at_the_limit_of_work_say_so(monkeypatch):
    monkeypatch.setattr(loop, "_USUAL_WORK_LIMIT", 8e5)
    with pytest.warns(kershaw.ResolutionWarning, match="error is not known"):
        s = kershaw.solve(PULSE_ON_TISSUE.replace(final_time=3), "HK4", stepping="explicit")
    assert np.isnan(s.estimated_cell_error)
    flash = slab(3, sigma_s=1, left={"type": "beam", "current": "exp(-400*(t - 0.3)^2)"})
    with pytest.warns(kershaw.ResolutionWarning, match="accuracy of 1e-06"):
        s = kershaw.solve(flash, "HP1", accuracy=1e-6)
    assert f"off by about {per_cent(s.estimated_cell_error)}" in s.warnings[0]


def test_a_tighter_accuracy_never_leaves_worse_cells():
    solutions = [kershaw.solve(PULSE_ON_TISSUE, "HK1", accuracy=x) for x in (1e-2, 3e-4)]
    rough, fine = (s.estimated_cell_error for s in solutions)
    assert fine <= 3e-4 < rough


def test_what_escapes_a_deep_emitter_is_resolved_and_the_front_is_said_to_be_unjudged(tmp_path):
    s = kershaw.solve(lid_on_a_glowing_body(15, lid=1), "HP7")
    close(s.rates.escaped_left, expn(3, 1), rtol=1e-3)
    assert any(start < 1.1 < end for start, end in s.unjudged)  # the front arrives at t = 1
    assert sum(end - start for start, end in s.unjudged) < 3
    assert "not judged         t = " in s.summary()
    s.save(tmp_path / "lid.nc")
    assert kershaw.load(tmp_path / "lid.nc").unjudged == s.unjudged


def test_a_mirror_costs_no_steps():
    beam = {"type": "beam", "current": "exp(-(t - 4)^2)"}
    whole = slab(60, (0, 2), 0.1, 30, left=beam, right=beam)
    half = slab(60, (0, 1), 0.1, 30, left=beam, right="reflective")
    options = {"stepping": "implicit", "scheme_order": 4}
    steps = kershaw.solve(half, "HK2", cells=30, **options).steps
    assert steps <= 1.1 * kershaw.solve(whole, "HK2", cells=60, **options).steps


def test_settings_without_effect_are_named_and_change_nothing():
    steady = slab("steady", sigma_s=1, left="beam")
    for problem, setting in (
        (SLOW_DIFFUSION, {"scheme_order": 3}),
        (steady, {"stepping": "implicit"}),
    ):
        with pytest.warns(kershaw.SettingsWarning, match=f"{next(iter(setting))} is ignored"):
            s = kershaw.solve(problem, "HP1", **setting)
        assert np.array_equal(s.moments, kershaw.solve(problem, "HP1").moments)


def test_a_very_long_run_on_given_cells_suggests_implicit_steps():
    with pytest.raises(kershaw.SpeedWarning, match='stepping="implicit"'):
        kershaw.solve(PULSE_ON_PAINT, "HK4", cells=200)


def test_auto_compares_the_curves():
    problem = slab(6, (0, 1), 0.1, 4, left={"type": "beam", "current": "exp(-4*(t - 2.5)^2)"})
    s = kershaw.solve(problem, "auto", accuracy=0.01)
    t = np.linspace(2, 6, 9)
    true = kershaw.solve(problem, "HP11", cells=100).rates_at(t).escaped_left
    close(s.rates_at(t).escaped_left, true, rtol=0.01)


def test_the_default_warns_of_an_echo_across_a_gap():
    with pytest.warns(kershaw.KershawWarning):
        s = kershaw.solve(ECHO_ACROSS_A_GAP)
    assert s.state.has_warned(kershaw.ModelWarning)


def test_verify_compares_the_curves_and_not_only_the_end():
    problem = slab(5, (0, 1), 1, 3, left={"type": "beam", "current": "exp(-4*(t - 2.5)^2)"})
    s = kershaw.solve(problem, "P1")
    v = s.verify()
    t = np.linspace(2, 5, 31)
    true = kershaw.solve(problem, "HP11", cells=60).rates_at(t).escaped_left
    assert v.curves >= abs(s.rates_at(t).escaped_left / true - 1).max() * 0.9 > 0.05
    assert "error of curves" in str(v)
    assert "is off by" in v.advice()


def test_a_wall_that_no_particle_can_reach_gives_no_false_alarm():
    layers = [{"z": (0, 1), "sigma_s": 1, "source": 1}, {"z": (1, 2.05), "sigma_s": 1}]
    problem = kershaw.Problem(final_time=1, layers=layers, left="reflective")
    s = kershaw.solve(problem, "HP3", stepping="implicit", accuracy=1e-2)
    assert s.totals.escaped_right
    assert s.estimated_cell_error < 1e-2
    assert reaches_a_wall(problem.replace(final_time=1.1))
