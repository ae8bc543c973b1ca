"""Extending a finished run, and starting from one."""

import numpy as np
import pytest

import kershaw
from support import close, slab

LIT = slab(0.6, sigma_a=0.3, sigma_s=1, source="z", left={"type": "beam", "mu": 0.8}, cells=60)


@pytest.mark.parametrize(("model", "scheme_order"), [("K4", 3), ("HK2", 1), ("M2", 2)])
def test_an_extended_run_is_the_longer_run(tmp_path, model, scheme_order):
    options = {"scheme_order": scheme_order, "cells": 60}
    problem = LIT.replace(left={"type": "beam", "mu": 0.8, "current": "1 + t"})
    kershaw.solve(problem, model, snapshots=[0.2], **options).save(tmp_path / "a.nc")
    s = kershaw.resume(tmp_path / "a.nc", final_time=1.5, snapshots=[1.0])
    whole = kershaw.solve(problem.replace(final_time=1.5), model, snapshots=[0.2, 1], **options)
    assert (s.time, s.finished, s.times.tolist()) == (1.5, True, [0.2, 1.0])
    close(s.totals.entered_left, 1.5 + 1.5**2 / 2, 1e-12)
    close(s.density, whole.density, 0.01 if scheme_order == 1 else 1e-3)
    assert s.mass_balance < 1e-12


def test_a_run_cannot_be_extended_backwards_or_beyond_its_data():
    s = kershaw.solve(LIT.replace(left={"type": "beam", "current": "1 - t"}))
    with pytest.raises(kershaw.SettingsError, match="before the run's own"):
        kershaw.resume(s, final_time=0.5)
    with pytest.raises(kershaw.ProblemError, match="negative"):
        kershaw.resume(s, final_time=2)
    assert np.array_equal(kershaw.resume(s, final_time=0.6).moments, s.moments)


@pytest.mark.parametrize("model", ["K4", "HP3"])
def test_two_runs_in_a_row_are_one(model):
    problem = LIT.replace(left={"type": "inflow", "psi": 1})
    s = kershaw.solve(problem, model, initial=kershaw.solve(problem, model))
    close(s.moments, kershaw.solve(problem.replace(final_time=1.2), model).moments, 1e-10)
    assert s.mass_balance < 1e-12


def test_a_steady_state_stays_with_its_beam_and_fades_without(tmp_path):
    steady = kershaw.solve(LIT.replace(final_time="steady"), "HK4")
    steady.save(tmp_path / "steady.nc")
    lit = kershaw.solve(LIT, "HK4", initial=tmp_path / "steady.nc")
    close(lit.density[2:-2], steady.density[2:-2], 2e-3)  # equal cells miss the layers at the walls
    close(lit.reflectance, steady.reflectance, 1e-4)
    dark = kershaw.solve(slab(0.5, sigma_a=1.3, cells=60), "HK4", initial=steady)
    close(dark.beams.mass, (np.exp(-0.65) - np.exp(-1.625)) / 1.3, rtol=2e-3)
    dark.save(tmp_path / "dark.nc")
    later = kershaw.resume(tmp_path / "dark.nc", final_time=0.7)
    assert max(lit.mass_balance, dark.mass_balance, later.mass_balance) < 1e-12


@pytest.mark.parametrize("first", ["K2", "HK2", "P3", "HP2"])
@pytest.mark.parametrize("second", ["K1", "K6", "HK3", "P5", "HP4", "M2"])
def test_another_model_takes_over_the_density_the_current_and_isotropy(first, second):
    ring = slab(0, left="periodic", right="periodic", cells=8)
    tilted = kershaw.solve(ring.replace(initial="(1 + z)*(2 + mu)"), first)
    s = kershaw.solve(ring, second, initial=tilted)
    close(s.moments[:, :2], tilted.moments[:, :2], 1e-9)
    even = kershaw.solve(ring, second, initial=kershaw.solve(ring.replace(initial=1), first))
    close(even.moments, kershaw.solve(ring.replace(initial=1), second).moments, 1e-9)


def test_a_beam_that_cannot_stay_exact_joins_the_moments():
    old = kershaw.solve(LIT, "K4")
    s = kershaw.solve(slab(0, left="periodic", right="periodic", cells=60), "K4", initial=old)
    close(s.moments, old.moments, 1e-7)


def test_the_initial_state_must_be_of_the_same_slab():
    with pytest.raises(kershaw.SettingsError, match="its slab is"):
        kershaw.solve(slab(z=(0, 2)), initial=kershaw.solve(LIT))


@pytest.mark.parametrize("scheme_order", [1, 3])
def test_a_state_with_negative_densities_is_mended_with_its_mass_and_a_warning(scheme_order):
    problem = kershaw.read_problem("plane-source").replace(cells=100)
    old = kershaw.solve(problem, "P3", scheme_order=3)
    assert old.density.min() < 0
    with pytest.warns(kershaw.KershawWarning, match="initial state is not realizable"):
        s = kershaw.solve(
            problem.replace(final_time=0), "K2", initial=old, scheme_order=scheme_order
        )
    close(s.mass, old.mass, 1e-12)
    assert s.realizable


def test_a_foil_keeps_its_state_on_other_cells():
    foil = {"z": (1, 1.00001), "sigma_s": 1e5, "sigma_a": 5e4}
    layers = [{"z": (0, 1)}, foil, {"z": (1.00001, 2)}]
    problem = kershaw.Problem(final_time="steady", layers=layers, left=LIT.left)
    old = kershaw.solve(problem, "HK2")
    s = kershaw.solve(problem.replace(final_time=1e-3), "HK2", initial=old)
    close(s.absorbed_fraction, old.absorbed_fraction, rtol=0.03)  # as its few cells allow
    z = np.linspace(1, 1.00001, 999)  # a carried beam is a staircase, so only its mean compares
    close(s.at(z).mean(axis=0), old.at(z).mean(axis=0), rtol=0.03)
