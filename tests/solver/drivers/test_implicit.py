"""Implicit steps: their order, their balance, and what they must not miss."""

import math
from dataclasses import replace

import numpy as np
import pytest

import kershaw
from kershaw.solver.drivers.implicit_march import ImplicitMarch
from kershaw.solver.implicit import sdirk
from kershaw.solver.implicit.implicit_step import Allowed
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.problem.settings import Settings
from support import close, slab

pytestmark = pytest.mark.filterwarnings("error")
PULSE = "exp(-4*(t - 2.5)^2)"


def march(problem, model, **options):
    settings = Settings.of(problem, stepping="implicit", **options)
    return ImplicitMarch(Setup(problem, kershaw.closure(model), settings, Start()))


def test_the_method_is_l_stable_and_its_estimate_is_of_order_three():
    def one_step(z):
        return sdirk.step(np.ones(1), lambda _stage, known: known / (1 - sdirk.GAMMA * z))

    assert abs(one_step(-1e9)[0]) < 1e-7
    close(one_step(-0.02)[1] / one_step(-0.01)[1], 16, rtol=0.02)


@pytest.mark.parametrize("model", ["K2", "HK2", "P3"])
def test_equal_steps_converge_at_order_four(model):
    wave = "2 + sin(2*pi*z) + mu*cos(2*pi*z)/2"
    problem = slab(0.5, (0, 1), "1 + t", 1, "1 + sin(3*t)", initial=wave)
    driver = march(problem.replace(left="periodic", right="periodic"), model, cells=4)

    def after(steps):
        c = driver.first_state().nodes(driver.space.size).values
        for step in range(steps):
            c = driver.stepper.trial(
                c, step / (2 * steps), 0.5 / steps, Allowed(lambda c: 1e-11 + 0 * c[..., 0])
            ).moments
        return c

    coarse, fine, finest = map(after, (8, 16, 32))
    close(math.log2(abs(coarse - fine).max() / abs(fine - finest).max()), 4, 0.25)


SIDES = {
    "beam and ground": ({"type": "beam", "mu": 0.6, "current": PULSE}, "lambertian"),
    "inflow and mirror": ({"type": "inflow", "psi": f"(1 + mu)*{PULSE}"}, "reflective"),
    "periodic": ("periodic", "periodic"),
}


@pytest.mark.parametrize("model", ["HK2", "P3", "K2"])
@pytest.mark.parametrize("sides", SIDES)
def test_they_agree_with_explicit_steps_and_keep_the_mass(model, sides):
    left, right = SIDES[sides]
    problem = slab(4, (0, 1), "z/2", 6, f"z*{PULSE}", left=left, right=right, cells=32)
    implicit, explicit = (
        kershaw.solve(problem, model, stepping=stepping) for stepping in ("implicit", "explicit")
    )
    assert implicit.steps < explicit.steps / 4
    assert implicit.mass_balance < 1e-12
    rtol = 0.02 if model == "K2" else 3e-3  # its walls converge slowly
    assert abs(implicit.density - explicit.density).sum() < rtol * explicit.density.sum()
    close(list(vars(implicit.totals).values()), list(vars(explicit.totals).values()), 1e-12, rtol)


@pytest.mark.parametrize("model", ["HK3", "K2"])
def test_a_front_on_coarse_cells_stays_realizable_and_keeps_its_mass(model):
    problem = slab(1, (0, 2), 0.5, 2, initial="z < 0.5", left={"type": "beam", "mu": 0.5})
    s = kershaw.solve(problem, model, cells=12, stepping="implicit", snapshots=9)
    assert kershaw.is_realizable(s.snapshots).all()
    assert kershaw.is_realizable(s.at(np.linspace(0, 2, 99))).all()
    assert s.mass_balance < 1e-12
    close(s.density.sum() * s.grid.dz, s.mass, rtol=1e-3)


@pytest.mark.parametrize("where", ["source", "beam", "inflow", "sigma_a"])
def test_a_short_pulse_late_in_a_long_run_is_not_jumped_over(where):
    """An absorber between mirrors has dM/dt = supply − σ_a M."""
    pulse, amount = "exp(-(t - 7001)^2)", math.sqrt(math.pi)
    walls = {"left": "reflective", "right": "reflective"}
    problem, name, peak = {
        "source": (slab(1e4, sigma_a=1, source=f"{pulse}/2", **walls), "emitted", 1),
        "beam": (slab(1e4, sigma_s=1, left={"type": "beam", "current": pulse}), "gains", 1),
        "inflow": (slab(1e4, sigma_s=1, left={"type": "inflow", "psi": pulse}), "gains", 0.5),
        "sigma_a": (slab(1e4, sigma_a=f"{pulse}/1000", initial=500, **walls), "absorbed", 1),
    }[where]
    s = kershaw.solve(problem, "HP1", cells=8, stepping="implicit", accuracy=1e-4)
    close(getattr(s.rates_at([6000, 7001]), name), [0, peak], 3e-3)
    close(s.totals.losses, peak * amount, rtol=2e-3)
    assert s.steps < 1000


def test_early_snapshots_of_a_long_run_are_accurate_and_change_nothing():
    box = slab(1e5, sigma_a=0.5, source=0.25, left="reflective", right="reflective", cells=2)
    times = np.array([0, 0.01, 1, 5, 1e5])
    s = kershaw.solve(box, "HK1", stepping="implicit", snapshots=times)
    close(s.snapshots[:, 0, 0], -np.expm1(-times / 2), 1e-15, 1e-3)
    assert np.array_equal(s.moments, kershaw.solve(box, "HK1", stepping="implicit").moments)


def test_a_tail_keeps_its_digits_over_twenty_decades():
    box = slab(46, sigma_a=1, initial=0.5, left="reflective", right="reflective", cells=2)
    t = np.linspace(0.1, 46, 50)
    close(kershaw.solve(box, "K2", stepping="implicit").rates_at(t).absorbed, np.exp(-t), rtol=3e-3)


def test_a_stopped_run_resumes_to_the_same_bits(monkeypatch, tmp_path):
    problem = slab(9, (0, 1), 0.1, 100, left={"type": "beam", "current": PULSE})
    options = {"snapshots": 4, "accuracy": 0.01, "stepping": "implicit"}
    unbroken = kershaw.solve(problem, "HK2", **options)
    next_state = ImplicitMarch._next_state

    def until_killed(self, old, end):
        if self.settings.plan.refinement == 2 and old.step == 20:
            raise KeyboardInterrupt
        return next_state(self, old, end)

    with monkeypatch.context() as patch:
        patch.setattr(ImplicitMarch, "_next_state", until_killed)
        with pytest.raises(kershaw.Interrupted):
            kershaw.solve(problem, "HK2", checkpoint=tmp_path / "a.nc", **options)
    assert 0 < kershaw.load(tmp_path / "a.nc").time < 9
    resumed = kershaw.resume(tmp_path / "a.nc")
    t = np.linspace(0, 9, 50)
    assert np.array_equal(resumed.snapshots, unbroken.snapshots)
    assert np.array_equal(resumed.rates_at(t).escaped_left, unbroken.rates_at(t).escaped_left)
    assert replace(resumed, seconds=0).summary() == replace(unbroken, seconds=0).summary()

    longer = kershaw.resume(resumed, final_time=20)
    at_once = kershaw.solve(problem.replace(final_time=20), "HK2", **options)
    close(longer.rates.escaped_left, at_once.rates.escaped_left, rtol=3e-3)


def test_given_cells_that_miss_an_absorber_are_warned_of():
    with pytest.warns(kershaw.ResolutionWarning, match="attenuation lengths"):
        kershaw.solve(slab(1, sigma_a=100, initial=1), "P1", cells=4, stepping="implicit")


@pytest.mark.parametrize(
    ("problem", "model", "options", "reason"),
    [
        (slab(), "M2", {}, "M2 is not"),
        (slab(), "K2", {"scheme_order": 1}, "first-order"),
        (slab("steady"), "K2", {"snapshots": [1]}, "steady run"),
        (slab(sigma_s="t", left="beam"), "K2", {}, "uncollided = false"),
    ],
)
def test_a_run_that_cannot_take_them_says_why(problem, model, options, reason):
    with pytest.raises(kershaw.SettingsError, match=f"cannot take implicit steps.*{reason}"):
        kershaw.solve(problem, model, stepping="implicit", **options)


@pytest.mark.parametrize("model", ["HK2", "K2", "HP2"])
@pytest.mark.parametrize("scale", [1e-250, 1e40, 1e250])
def test_the_answer_is_proportional_to_the_data_at_any_scale(model, scale):
    def escaped(strength):
        beam = {"type": "beam", "current": f"{strength}*{PULSE}"}
        problem = slab(4, sigma_a=0.1, sigma_s=50, source=strength / 100, left=beam)
        s = kershaw.solve(problem, model, cells=8, stepping="implicit", accuracy=0.01)
        return s.totals.escaped_left / strength

    close(escaped(scale), escaped(1), rtol=1e-6)


def test_a_singular_stage_is_not_said_to_lack_a_steady_state(monkeypatch):
    def singular(*_arguments):
        raise kershaw.NoSteadyStateError("no steady state was found")

    monkeypatch.setattr("kershaw.solver.implicit.faces.FaceSystem.factors", singular)
    with pytest.raises(kershaw.RunError, match="implicit steps of HP1 became too short at t = 0"):
        kershaw.solve(slab(1, source=1), "HP1", cells=4, stepping="implicit")
