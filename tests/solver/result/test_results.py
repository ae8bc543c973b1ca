"""Snapshots, files, checkpoints and resuming."""

import subprocess
import sys

import numpy as np
import pytest
import xarray

import kershaw
from kershaw.solver.drivers.march import March
from kershaw.solver.drivers.pseudo_time import PseudoTime
from support import close, slab

PROBLEM = slab(
    sigma_s=2, source="z", initial="1 - z", left={"type": "beam", "current": "1 + t"}, cells=30
)


def stopped(monkeypatch, problem, model, **settings):
    """A run that gets Ctrl-C in its third batch."""
    kind = PseudoTime if problem.steady and "snapshots" not in settings else March
    original, calls = kind._next_state, []

    def next_state(*arguments):
        calls.append(original(*arguments))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return calls[-1]

    with monkeypatch.context() as patch:
        patch.setattr(kind, "_next_state", next_state)
        with pytest.raises(kershaw.Interrupted) as stop:
            kershaw.solve(problem, model, **settings)
    assert not stop.value.solution.finished
    return stop.value.solution


def assert_same(a, b):
    assert np.array_equal(a.state.rows, b.state.rows)
    assert np.array_equal(a.moments, b.moments)
    assert np.array_equal(a.snapshots, b.snapshots)
    assert (a.totals, a.rates, a.steps, a.settings) == (b.totals, b.rates, b.steps, b.settings)


def test_snapshots_are_at_their_times_and_do_not_change_the_run():
    problem = slab(sigma_a=1, initial=0.5, left="periodic", right="periodic", cells=200)
    s = kershaw.solve(problem, "K2", snapshots=[1, 0.333, 0])
    assert s.times.tolist() == [0, 0.333, 1]
    close(s.snapshots[:, 7, 0], np.exp(-s.times), 1e-6)
    assert np.array_equal(*(kershaw.solve(PROBLEM, snapshots=x).moments for x in ((), 7)))


@pytest.mark.parametrize(
    ("problem", "model", "snapshots"),
    [
        (PROBLEM, "M2", 3),
        (PROBLEM, "HK2", 3),
        (slab(sigma_s="t", left="beam", cells=9), "P2", ()),
        (slab("steady", sigma_s=lambda z: 1 + z, left="beam", right="reflective"), "HK4", ()),
    ],
)
def test_netcdf_holds_the_problem_the_settings_and_the_exact_state(
    tmp_path, problem, model, snapshots
):
    s, z = kershaw.solve(problem, model, snapshots=snapshots), np.linspace(0, 1, 7)
    s.save(tmp_path / "run.nc")
    loaded = kershaw.load(tmp_path / "run.nc")
    assert_same(loaded, s)
    assert (loaded.problem.table(), loaded.summary()) == (s.problem.table(), s.summary())
    close(loaded.at(z), s.at(z))
    close(loaded.currents_at(z), s.currents_at(z))
    assert xarray.load_dataset(tmp_path / "run.nc").identical(s.to_xarray())


def test_netcdf_follows_the_cf_conventions(tmp_path):
    kershaw.solve(PROBLEM, "HK1", snapshots=2).save(tmp_path / "run.nc")
    raw = xarray.load_dataset(tmp_path / "run.nc", decode_cf=False)
    assert (raw.format_version, raw.release, raw.Conventions[:3]) == (4, kershaw.__version__, "CF-")
    assert all(
        "long_name" in x.attrs and "_FillValue" not in x.attrs for x in raw.variables.values()
    )


@pytest.mark.parametrize("model", ["K4", "P3", "HK2", "M2"])
def test_currents_are_not_negative_and_differ_by_the_first_moment(model):
    s, z = kershaw.solve(PROBLEM, model), np.linspace(0.01, 0.99, 12).reshape(3, 4)
    right, left = s.currents_at(z)
    assert min(right.min(), left.min()) >= 0
    close(right - left, s.at(z)[..., 1], 1e-9)
    close(s.currents_at([0, 1]), [[2, 2 * s.transmittance], [2 * s.reflectance, 0]], 1e-12)


@pytest.mark.parametrize("z", [1.01, [0.5, np.nan], "left"])
def test_a_point_outside_the_slab_is_refused(z):
    with pytest.raises(kershaw.SettingsError, match="z "):
        kershaw.solve(PROBLEM, "K1").at(z)


def test_csv_next_state_trips_doubles(tmp_path):
    s = kershaw.solve(PROBLEM, "K2")
    s.save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().startswith("z,u0,u1,u2\n")
    assert np.array_equal(
        np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1), np.c_[s.z, s.moments]
    )


@pytest.mark.parametrize("scheme_order", [1, 2, 4])
@pytest.mark.parametrize("model", ["K4", "M2", "HK2"])
@pytest.mark.parametrize(
    "problem", [PROBLEM, PROBLEM.replace(final_time="steady", left="reflective")]
)
def test_a_resumed_run_equals_an_unbroken_one(monkeypatch, tmp_path, scheme_order, model, problem):
    settings = {"scheme_order": scheme_order, "cells": 12, "snapshots": [0.2, 0.6]}
    stopped(monkeypatch, problem, model, **settings).save(tmp_path / "run.nc")
    assert_same(kershaw.resume(tmp_path / "run.nc"), kershaw.solve(problem, model, **settings))


@pytest.mark.parametrize(
    "problem",
    [
        slab("steady", sigma_a=5, left={"type": "inflow", "psi": 1}),
        slab(4, sigma_s="1 + t", left="beam", cells=200),
    ],
    ids=["corrected", "carried beam"],
)
def test_what_a_scheme_keeps_beside_the_moments_is_resumed_too(monkeypatch, tmp_path, problem):
    stopped(monkeypatch, problem, "K2").save(tmp_path / "run.nc")
    assert_same(kershaw.resume(tmp_path / "run.nc"), kershaw.solve(problem, "K2"))


def test_resuming_needs_the_same_problem_model_and_settings(monkeypatch, tmp_path):
    problem = slab(initial=1, sigma_a=lambda t, z: t * z, cells=200, final_time=4)
    stopped(monkeypatch, problem, "K2").save(path := tmp_path / "run.nc")
    for wrong in (
        {},
        {"problem": PROBLEM},
        {"problem": problem, "model": "K3"},
        {"problem": problem, "cells": 9},
    ):
        with pytest.raises(kershaw.KershawError, match="resume"):
            kershaw.resume(path, **wrong)
    assert_same(kershaw.resume(path, problem=problem), kershaw.solve(problem, "K2"))


KILLED = """
import os, pathlib, sys, kershaw
whole, writes = pathlib.Path.write_bytes, []
def write(path, data):
    writes.append(whole(path, data[: len(data) // 2] if len(writes) == 2 else data))
    if len(writes) == 3:
        os._exit(9)
pathlib.Path.write_bytes = write
kershaw.solve("source-beam", cells=90, snapshots=5, checkpoint=sys.argv[1], checkpoint_seconds=0)
"""


def test_a_run_killed_while_it_writes_leaves_its_last_checkpoint(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path / "run.nc"]).returncode == 9
    assert not kershaw.load(tmp_path / "run.nc").finished
    assert_same(
        kershaw.resume(tmp_path / "run.nc"), kershaw.solve("source-beam", cells=90, snapshots=5)
    )


def test_what_is_no_result_of_ours_is_refused(tmp_path):
    dataset = kershaw.solve(PROBLEM, "K1").to_xarray()
    dataset.assign_attrs(format_version=99).to_netcdf(tmp_path / "later.nc")
    dataset.drop_attrs().to_netcdf(tmp_path / "other.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "later.nc").read_bytes()[:900])
    for name, cause in {
        "later": "version 99",
        "other": "not a kershaw",
        "cut": "",
        "none": "No such",
    }.items():
        with pytest.raises(kershaw.FileError, match=f"cannot read .*{name}.nc.*{cause}"):
            kershaw.load(tmp_path / f"{name}.nc")


def test_a_warning_has_a_class_to_filter_by_which_a_file_keeps(tmp_path):
    with pytest.warns(kershaw.ResolutionWarning, match="diffuses far too much"):
        kershaw.solve(slab(sigma_s=100, initial=1), "K4", cells=10, scheme_order=1).save(
            tmp_path / "a.nc"
        )
    with pytest.warns(kershaw.ResolutionWarning, match="diffuses far too much") as caught:
        kershaw.resume(tmp_path / "a.nc", final_time=2)
    assert len(caught) == 1
