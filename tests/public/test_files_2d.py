"""Files of runs in x–y, and going on from them, in Python and on the command line."""

import gc
import json
import weakref
from pathlib import Path

import numpy as np
import pytest
import xarray
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from kershaw.runs import running
from kershaw.solver.xy.state import State2D
from support import close, slab

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")
ROOM = """
geometry = "xy"
x = [0, 2]
y = [0, 1]
final_time = 2
left = { type = "beam", angle = 20 }
top = "reflective"
region = [
  { sigma_s = 1, scattering = { mixture = [[0.5, "isotropic"], [0.5, "rayleigh"]] } },
  { name = "lamp", where = "(x - 1)^2 + (y - 0.5)^2 < 0.1", source = 1, sigma_a = 1 },
]
"""


@pytest.fixture(autouse=True)
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("room.toml").write_text(ROOM)
    return kershaw.read_problem("room.toml")


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C once, at the third state of a run."""
    states = iter(range(10**6))

    def stop():
        if next(states) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(running, "raise_if_stopped", stop)


def command(words):
    return CliRunner().invoke(main, words.split(), catch_exceptions=False)


def assert_same(a, b):
    assert np.array_equal(a.state.moments, b.state.moments)
    assert np.array_equal(a.density, b.density)
    assert np.array_equal(a.snapshots, b.snapshots)
    for name in "settings", "totals", "rates", "regions", "steps", "time", "warnings", "model":
        assert getattr(a, name) == getattr(b, name), name
    assert a.problem.table() == b.problem.table()


def test_a_file_holds_all_of_a_solution_and_xarray_finds_its_coordinates(room):
    s = kershaw.solve(room, "K2", cells=12, levels=12, snapshots=3)
    s = s.warned(kershaw.DataWarning("a doubt"))
    s.save("a.nc")
    assert_same(loaded := kershaw.load("a.nc"), s)
    assert loaded.state.has_warned(kershaw.DataWarning)
    dataset = xarray.load_dataset("a.nc")
    assert (dataset.geometry, dataset.format_version) == ("xy", 4)
    assert dataset.snapshots.sel(t=1, x=s.x[7], y=s.y[2]) == s.snapshots[1, 7, 2]
    assert dataset.current_y.sel(x=s.x[7], y=s.y[2]) == s.current[7, 2, 1]


def test_a_table_has_a_row_for_each_cell(room):
    s = kershaw.solve(room, "K1", cells=6)
    s.save("a.csv")
    assert Path("a.csv").read_text().startswith("x,y,density,current_x,current_y\n")
    rows = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    assert rows.shape == (18, 5)
    assert rows[3 * 4 + 1].tolist() == [s.x[4], s.y[1], s.density[4, 1], *s.current[4, 1]]


def test_arrays_of_the_problem_are_stored_as_variables(room):
    sigma_s, psi = np.random.default_rng(0).random((2, 200, 100))
    s = kershaw.solve(room.replace(regions={"sigma_s": sigma_s}, initial=psi), "K1", cells=10)
    s.save("a.nc")
    assert len(s.to_xarray().problem) < 1000
    assert_same(kershaw.load("a.nc"), s)
    assert kershaw.resume("a.nc", final_time=2.5).time == 2.5


def test_a_file_keeps_the_figures_of_regions_whose_callables_it_cannot_keep(room):
    half = {"name": "half", "where": lambda x, y: x < 1, "sigma_a": lambda x, y: 1 + y}
    problem = room.replace(regions=half)
    s = kershaw.solve(problem, "K1", cells=8)
    s.save("a.nc")
    loaded = kershaw.load("a.nc")
    assert loaded.regions == kershaw.resume("a.nc").regions == s.regions
    assert loaded.summary() == s.summary()
    loaded.plot("a.png")
    with pytest.raises(kershaw.ProblemError, match="pass problem= to resume"):
        kershaw.resume(loaded, final_time=3)
    assert_same(
        kershaw.resume(loaded, problem=problem, final_time=3), kershaw.resume(s, final_time=3)
    )


def test_a_damaged_file_is_refused(room):
    good = kershaw.solve(room, "K1", cells=6).to_xarray()
    deeper = json.dumps(json.loads(good.settings) | {"levels": 4})
    for cause, damaged in {
        "version 99": good.assign_attrs(format_version=99),
        "geometry 'torus'": good.assign_attrs(geometry="torus"),
        "not a kershaw result": good.drop_vars("fluence"),
        "shape": good.isel(x=slice(5)),
        "shape that its settings give": good.assign_attrs(settings=deeper),
        "unknown model": good.assign_attrs(model="P3"),
        "not finite": good.assign(state=good.state * np.nan),
        "Expecting": good.assign_attrs(progress="{"),
        "items": good.assign_attrs(regions="[]"),
    }.items():
        damaged.to_netcdf("bad.nc")
        with pytest.raises(kershaw.FileError, match=f"cannot read bad.nc.*{cause}"):
            kershaw.load("bad.nc")


@pytest.mark.parametrize("changes", [{}, {"final_time": "steady"}], ids=["in time", "steady"])
def test_an_interrupted_run_resumes_with_the_bits_of_an_unbroken_one(room, ctrl_c, changes):
    problem = room.replace(**changes)
    options = {"cells": 14, "snapshots": () if problem.steady else [0.1, 1.9]}
    with pytest.raises(kershaw.Interrupted) as stop:
        kershaw.solve(problem, "K2", checkpoint="a.nc", **options)
    stopped = stop.value.solution
    assert not stopped.finished
    assert "stopped at" in stopped.summary()
    unbroken = kershaw.solve(problem, "K2", **options)
    assert_same(kershaw.resume(stopped, **options), unbroken)
    assert_same(kershaw.resume("a.nc", threads=1), unbroken)
    assert_same(stopped, kershaw.load("a.nc"))  # resuming has not changed it


def test_an_extended_run_keeps_its_totals_and_snapshots(room):
    short = kershaw.solve(room, "K1", cells=12, snapshots=[1])
    longer = kershaw.resume(short, final_time=3, snapshots=[2.5])
    direct = kershaw.solve(room.replace(final_time=3), "K1", cells=12, snapshots=[1, 2.5])
    assert (longer.time, longer.times.tolist(), short.time) == (3, [1, 2.5], 2)
    close(longer.snapshots, direct.snapshots, atol=2e-3)
    close(longer.regions["lamp"].absorbed, direct.regions["lamp"].absorbed, rtol=1e-3)
    assert longer.mass_balance < 1e-13


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cells": 7}, "another value of cells"),
        ({"levels": "flat"}, "another value of levels"),
        ({"model": "K2"}, "not the stopped run's K1"),
        ({"problem": "lattice"}, "not the problem"),
        ({"problem": "source-beam"}, "not the problem"),
        ({"final_time": 1}, "before the run's own"),
        ({"final_time": "steady"}, "between a steady run and one in time"),
        ({"final_time": 3, "snapshots": [1]}, "has passed t = 1"),
        ({"accuracy": 1e-3}, "only for slabs"),
    ],
)
def test_resume_refuses_what_is_not_the_runs(room, options, cause):
    with pytest.raises(kershaw.KershawError, match=cause):
        kershaw.resume(kershaw.solve(room, "K1", cells=6), **options)


def test_a_run_resumes_on_its_own_cells_where_the_problems_do_not_fit_its_arrays(room):
    problem = room.replace(initial=np.ones((4, 2)), cells=7)
    longer = kershaw.resume(kershaw.solve(problem, "K1", cells=8), final_time=3)
    assert (longer.time, longer.settings.cells) == (3, (8, 4))


def test_a_slab_cannot_start_from_a_solution_in_xy(room):
    with pytest.raises(kershaw.SettingsError, match="that solution is in x–y"):
        kershaw.solve(slab(), "K1", initial=kershaw.solve(room, "K1", cells=6))


def test_a_run_keeps_no_earlier_state_alive(room, monkeypatch):
    seen, alive = [], []

    def count():
        gc.collect(0)
        alive.append(sum(moments() is not None for moments in seen))

    def noting(self, *, real=State2D.__init__, **fields):
        real(self, **fields)
        if not any(moments() is self.moments for moments in seen):
            seen.append(weakref.ref(self.moments))

    monkeypatch.setattr(State2D, "__init__", noting)
    monkeypatch.setattr(running, "raise_if_stopped", count)
    kershaw.solve(room, "K1", cells=20, checkpoint="a.nc", checkpoint_seconds=0)
    assert len(alive) > 3
    assert set(alive) == {1}


@pytest.mark.parametrize("cells", ["10x4", "10,4"])
def test_the_command_passes_its_settings_and_writes_its_files(room, cells):
    words = f"--cells {cells} --levels flat --filter 3 --snapshots 3 -o a.nc -o a.csv --plot a.svg"
    result = command(f"run room.toml -m F2 {words}")
    assert result.exit_code == 0
    for line in "10 x 4 cells", "mass balance", "least density", "escaped bottom", "in lamp":
        assert line in result.stdout
    expected = kershaw.solve(room, "F2", cells=(10, 4), levels="flat", filter=3, snapshots=3)
    assert_same(kershaw.load("a.nc"), expected)
    assert "Wrote a.nc, a.csv, a.svg" in result.stderr


def test_the_command_verifies_if_asked_and_a_file_keeps_the_estimates_of_a_check(room):
    assert "error from" in command("run room.toml -m K1 --cells 24 --verify").stdout
    with pytest.warns(kershaw.ModelWarning, match="K1"):
        s = kershaw.solve(room, "K1", cells=24, verify=True, checkpoint="a.nc")
    assert kershaw.load("a.nc").estimated_error == s.estimated_error > 0.01
    longer = kershaw.resume("a.nc", final_time=2.1, verify=False)
    assert np.isnan(longer.estimated_error)
    assert not longer.state.has_warned(kershaw.ModelWarning)


def test_the_command_saves_an_interrupted_run_and_resumes_and_extends_it(room, ctrl_c):
    stopped = command("run room.toml -m K1 --cells 14 --levels 2")
    assert stopped.exit_code == 1
    assert "kershaw run --resume kershaw-interrupted-1.nc" in stopped.stderr
    assert command("run --resume kershaw-interrupted-1.nc -o a.nc").exit_code == 0
    assert_same(kershaw.load("a.nc"), kershaw.solve(room, "K1", cells=14, levels=2))
    assert "final time         2.5" in command("run --resume a.nc --final-time 2.5").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("room.toml --history a.png", "--history is only for slabs"),
        ("room.toml --currents a.csv", "--currents is only for slabs"),
        ("room.toml --radiance a.csv", "--radiance is only for slabs"),
        ("room.toml --accuracy 0.001", "accuracy is only for slabs"),
        ("room.toml --cells 4x4x4", "such as 96x86"),
        ("room.toml --levels many", "levels"),
        ("source-beam --levels 3", "levels is only for problems in x–y"),
        ("source-beam --cells 4x4", "cells must be a whole number"),
    ],
)
def test_the_command_refuses_bad_options_before_the_run(words, cause):
    result = command(f"run {words} --checkpoint a.nc")
    assert (result.exit_code, Path("a.nc").exists()) == (2, False)
    assert cause in result.stderr
