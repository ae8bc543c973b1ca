"""A problem at the speed c, with its times divided by c, has the same answer as at speed one."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from functools import partial

import numpy as np
import pytest
import xarray
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from kershaw.runs import running
from kershaw.solver.result.comparing import compared
from support import close, slab

C = 29.9792
TIMES = np.array([0.0, 0.37, 0.81, 1.5])


def pulse(c, **changes):
    beam = {"type": "beam", "mu": 0.8, "current": f"exp(-((t*{c} - 0.4)/0.2)^2)"}
    return slab(1.5 / c, sigma_a=0.3, sigma_s=1, left=beam, speed=c).replace(**changes)


def tables(c):
    ramp = {"t": [0, 0.5 / c, 4 / c], "values": [0, 1, 0.2]}
    left = {"type": "inflow", "psi": ramp}
    return slab(1.5 / c, sigma_a=ramp, sigma_s=1, source=ramp, left=left, speed=c)


def flash(c, **changes):
    initial = {"psi": 0.1, "point_mass": {"z": 0.0, "mass": 2 / c}}
    return slab(1.5 / c, z=(-1, 1), sigma_s=1, initial=initial, speed=c).replace(**changes)


def ball(c):
    layer = {"r": (0, 1), "sigma_s": 1, "source": f"exp(-t*{c})"}
    return kershaw.Problem(geometry="sphere", final_time=1.5 / c, layers=[layer], speed=c)


def agree(actual, expected, tolerance=1e-9):
    close(actual, expected, atol=tolerance * np.abs(expected).max(initial=0))


def assert_same_run(fast, plain):
    """Rounding can change the lengths of implicit steps, and so a run within their accuracy."""
    assert (fast.model, fast.warnings) == (plain.model, plain.warnings)
    assert fast.steps == plain.steps or plain.settings.plan.implicit
    same = partial(agree, tolerance=1e-3 if plain.settings.plan.implicit else 1e-9)
    for name in "moments", "snapshots":
        same(getattr(fast, name), getattr(plain, name))
    for name in "time", "times", "mass":
        same(C * getattr(fast, name), getattr(plain, name))
    same(C * fast.curve_edges[[0, -1]], [0, plain.time])
    same(astuple(fast.rates), astuple(plain.rates))
    same(astuple(fast.totals * C), astuple(plain.totals))
    same(astuple(fast.rates_at(TIMES / C)), astuple(plain.rates_at(TIMES)))
    same(C * np.array(astuple(fast.totals_at(TIMES / C))), astuple(plain.totals_at(TIMES)))
    same(fast.absorption_at(0.5), plain.absorption_at(0.5))
    same(*np.nan_to_num([fast.reflectance, plain.reflectance], nan=-1))
    assert fast.mass_balance < 1e-9


@pytest.mark.parametrize("problem", [pulse, tables, flash])
@pytest.mark.parametrize("scheme", [{}, {"scheme_order": 1}, {"stepping": "implicit"}], ids=str)
def test_every_scheme_has_the_same_run(problem, scheme):
    fast, plain = (
        kershaw.solve(problem(c), "P3", cells=21, snapshots=TIMES / c, **scheme) for c in (C, 1)
    )
    assert_same_run(fast, plain)
    if not plain.settings.plan.implicit:
        agree(C * fast.grid.dt, plain.grid.dt)
    assert fast.times.tolist() == (TIMES / C).tolist()


@pytest.mark.parametrize("model", ["P3", "HP2"])
def test_a_sphere_has_the_same_run(model):
    assert_same_run(*(kershaw.solve(ball(c), model, cells=40, snapshots=4) for c in (C, 1)))


def test_a_beam_takes_its_time_of_flight_and_fills_a_void_with_current_over_speed():
    s = kershaw.solve(slab(2, z=(0, 3), left="beam", speed=4), "P1", cells=7)
    close(s.rates_at([0.74, 0.76]).escaped_right, [0, 1], 1e-12)
    close([s.mass, s.totals.entered_left, s.totals.escaped_right], [0.75, 2, 1.25], 1e-12)
    assert np.isclose(s.curve_edges, 0.75).any()
    assert s.figures()["still inside"] == "37.5 %"
    with pytest.raises(kershaw.SettingsError, match="not between 0 and the final time"):
        kershaw.solve(s.problem, "P1", snapshots=[3])


def test_a_steady_state_depends_on_the_speed_by_its_mass_alone():
    fast, plain = (
        kershaw.solve(slab("steady", sigma_a=1, sigma_s=1, left="beam", speed=c), "HP3")
        for c in (C, 1)
    )
    assert (fast.moments == plain.moments).all()
    assert fast.totals == plain.totals == fast.rates
    agree(C * fast.mass, plain.mass)


def test_the_way_to_a_steady_state_is_in_the_users_time():
    fast, plain = (
        kershaw.solve(
            slab("steady", sigma_a=1, left="beam", speed=c), "P1", cells=11, snapshots=TIMES / c
        )
        for c in (C, 1)
    )
    assert_same_run(fast, plain)


def test_auto_and_verify_find_the_same_errors():
    def solved(c):
        problem = slab(1.5 / c, sigma_s=4, source=f"t*{c} < 1", speed=c)
        return kershaw.solve(problem, "auto", accuracy=0.1, snapshots=3)

    fast, plain = solved(C), solved(1)
    assert_same_run(fast, plain)
    for name in "estimated_error", "estimated_density_error", "estimated_cell_error":
        close(getattr(fast, name), getattr(plain, name), rtol=1e-5)
    fast, plain = fast.verify(), plain.verify()
    close([fast.curves, fast.density], [plain.curves, plain.density], rtol=1e-5)


def test_the_spans_in_which_fronts_pass_are_in_the_users_time():
    def deviation(c):
        problem = slab(3 / c, sigma_s=0.1, left={"type": "inflow", "psi": 1}, speed=c)
        return compared(*(kershaw.solve(problem, model, cells=21) for model in ("P1", "P3")))

    fast, plain = deviation(C), deviation(1)
    assert plain.unjudged
    agree(C * np.array(fast.unjudged), plain.unjudged)
    agree(list(fast.errors.values()), list(plain.errors.values()), tolerance=1e-6)


@pytest.mark.parametrize("stepping", ["explicit", "implicit"])
def test_a_file_is_read_and_extended_in_the_users_time(stepping, tmp_path):
    def extended(c):
        path = tmp_path / "run.nc"
        kershaw.solve(pulse(c), "P3", cells=21, snapshots=[0.5 / c], stepping=stepping).save(path)
        stored = xarray.load_dataset(path)
        assert stored.attrs["time"] == stored.curve_time[-1] == kershaw.load(path).time == 1.5 / c
        assert stored.t == 0.5 / c
        with pytest.raises(kershaw.SettingsError, match=f"{1 / c:g} is before .* {1.5 / c:g}"):
            kershaw.resume(path, final_time=1 / c)
        return kershaw.resume(path, final_time=2 / c, snapshots=[1.8 / c])

    assert_same_run(extended(C), extended(1))


def test_a_stopped_run_and_its_bar_show_the_users_time(monkeypatch):
    bars = []

    def stop_midway(bar, course, state):
        bars.append((bar.total, running._position(course, state)))
        if state.step == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(running, "stderr_is_terminal", lambda: True)
    monkeypatch.setattr(running, "_show", stop_midway)
    times = []
    for c in C, 1:
        with pytest.raises(kershaw.Interrupted) as stop:
            kershaw.solve(pulse(c), "P3", cells=21, stepping="implicit", progress=True)
        times.append(c * stop.value.solution.time)
        agree(bars[-1], (1.5 / c, stop.value.solution.time))
    agree(*times)


def test_the_command_takes_and_prints_the_users_time(tmp_path):
    problem, result = tmp_path / "void.toml", tmp_path / "void.nc"
    problem.write_text('final_time = 2\nspeed = 4\nleft = "beam"\n[[layer]]\nz = [0, 4]\n')
    words = ["run", str(problem), "-mP1", "--cells=4", "--snapshots=0.5,2", "-o", str(result)]
    assert "final time         2\n" in CliRunner().invoke(main, words).output
    close(kershaw.load(result).snapshots[0, :, 0], [1, 1, 0, 0], 1e-12)


def test_the_plane_source_has_its_exact_reference_at_any_speed():
    plane = kershaw.read_problem("plane-source")
    with ThreadPoolExecutor(1) as pool:
        fast, plain = (
            kershaw.study(problem, "P3", "exact", cells=41, executor=pool).rows[0].l1
            for problem in (plane.replace(speed=C, final_time=plane.final_time / C), plane)
        )
    # The same particles have c times the density, but the background of ψ = 5e-9 stays as it is.
    agree(fast, C * plain, tolerance=1e-7)
