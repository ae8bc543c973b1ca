"""What a run with matter reports, saves and draws, and how its accuracy is judged."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from kershaw.runs import running
from kershaw.solver.result.comparing import MATTER, compared
from support import close, slab

same = np.testing.assert_array_equal  # which takes NaN for equal to NaN

UNITS = {"speed": 3.0, "radiation_constant": 0.5}
HOT_WALL = {"type": "blackbody", "temperature": 2}


def lit(final_time=0.5, **matter):
    """Matter, a void and a plain absorber side by side, under a black body."""
    matter = {"heat_capacity": 2, "temperature": 0.5, "sigma_a": "2/T", **matter}
    layers = [{"z": (0, 1), **matter}, {"z": (1, 1.5)}, {"z": (1.5, 2), "sigma_a": 1}]
    return kershaw.Problem(final_time=final_time, layers=layers, left=HOT_WALL, **UNITS)


def box(final_time=50, capacity=2):
    """Matter at T = 1 between mirrors, without radiation."""
    layer = {"z": (0, 2), "sigma_a": 0.2, "heat_capacity": capacity, "temperature": 1}
    walls = {"left": "reflective", "right": "reflective"}
    return kershaw.Problem(final_time=final_time, layers=[layer], **walls, **UNITS)


@pytest.fixture(scope="module")
def heated():
    return kershaw.solve(lit(), "HP2", cells=20, snapshots=3)


def test_a_box_shares_its_energy_as_equilibrium_demands():
    s = kershaw.solve(box(), "HP1", cells=4)
    temperature = np.roots([0.5, 0, 0, 2, -2]).real.max()  # aT⁴ + 2T = 2
    for found in s.temperature, s.radiation_temperature, s.temperature_at([0, 0.7, 2]):
        close(found, temperature, 1e-4)
    close([s.matter_energy, s.mass], [4 * temperature, temperature**4], 1e-3)
    assert s.mass_balance < 1e-10
    assert s.figures()["energy"] == "4 was there at t = 0"


def test_temperatures_are_nan_outside_matter_and_the_shares_add_up(heated):
    assert (np.isnan(heated.temperature) == (heated.z > 1)).all()
    assert np.isnan(heated.temperature_at([[0.5, 1.2]])).tolist() == [[False, True]]
    close(heated.temperature_snapshots[0, :10], 0.5, 1e-9)
    same(heated.temperature_snapshots[-1], heated.temperature)
    close(2 * np.nansum(heated.temperature) * 0.1, heated.matter_energy, rtol=1e-8)
    close(heated.totals.entered_left, 0.5 * 3 * 2**4 / 4 * 0.5, rtol=1e-9)  # acT⁴/4 times t
    assert heated.mass_balance < 1e-10
    shares = {name: float(x[:-1]) for name, x in heated.figures().items() if x.endswith("%")}
    assert min(shares[name] for name in ("in the matter", "in the radiation", "absorbed")) > 0
    close(sum(shares.values()), 100, 1e-3)


def test_a_run_without_matter_has_only_the_radiations_temperature():
    problem = slab(0.0, initial={"psi": 12}, **UNITS)
    s = kershaw.solve(problem, "P1", cells=5, snapshots=[0])
    close(s.radiation_temperature, 2, 1e-12)
    assert s.matter_energy == 0
    assert s.temperature_snapshots.shape == (1, 5)
    assert np.isnan([*s.temperature, s.temperature_at(0.5), *s.temperature_snapshots[0]]).all()
    assert "temperature" not in s.to_xarray()


def test_what_would_mislead_with_matter_is_not_given(heated):
    assert np.isnan(heated.absorbed_fraction)
    assert "absorbed fraction" not in heated.figures()
    close(heated.absorption_at(1.7), heated.at(1.7)[0], 1e-14)
    with pytest.raises(kershaw.SettingsError, match="layer 1 is matter"):
        heated.absorption_at(0.5)
    steady = kershaw.solve(lit("steady"), "HP2")
    close(steady.reflectance + steady.transmittance + steady.absorbed_fraction, 1, 1e-9)
    assert steady.mass_balance < 1e-9
    close(steady.temperature[:200], steady.radiation_temperature[:200], rtol=1e-4)
    with pytest.raises(kershaw.SettingsError, match="with matter has no radiance"):
        steady.radiance(0.5, 1)


def test_files_hold_the_temperatures(heated, tmp_path):
    heated.save(tmp_path / "run.nc")
    heated.save(tmp_path / "run.csv")
    loaded, stored = kershaw.load(tmp_path / "run.nc"), xarray.load_dataset(tmp_path / "run.nc")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    for name in "temperature", "radiation_temperature":
        for found in getattr(loaded, name), stored[name], table[name]:
            same(found, getattr(heated, name))
    same(loaded.temperature_snapshots, heated.temperature_snapshots)
    assert loaded.temperature_at(0.3) == heated.temperature_at(0.3)
    assert loaded.summary() == heated.summary()
    assert stored.attrs["matter_energy"] == heated.matter_energy


def test_a_file_keeps_the_temperature_of_a_heat_capacity_that_was_a_callable(tmp_path):
    s = kershaw.solve(box(0.1, capacity=lambda T: 1 + T), "HP1", cells=4)
    s.save(tmp_path / "run.nc")
    loaded = kershaw.load(tmp_path / "run.nc")
    assert loaded.summary() == s.summary()
    with pytest.raises(kershaw.ProblemError, match="callable"):
        loaded.temperature_at(1)


def test_a_checkpoint_resumes_with_the_same_bits(heated, tmp_path, monkeypatch):
    steps = iter(range(heated.steps))

    def stop_near_the_end():
        if next(steps) == heated.steps - 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(running, "raise_if_stopped", stop_near_the_end)
        with pytest.raises(kershaw.Interrupted):
            kershaw.solve(lit(), "HP2", cells=20, snapshots=3, checkpoint=tmp_path / "run.nc")
    resumed = kershaw.resume(tmp_path / "run.nc")
    for name in "moments", "temperature", "temperature_snapshots", "mass_balance":
        same(getattr(resumed, name), getattr(heated, name))
    later = kershaw.resume(tmp_path / "run.nc", final_time=0.6, snapshots=[0.55])
    assert later.temperature_snapshots.shape == (4, 20)
    assert later.matter_energy > heated.matter_energy
    assert later.mass_balance < 1e-10


def test_the_plots_show_the_temperatures(heated, tmp_path):
    *_, matter, radiation = heated.plot(tmp_path / "a.png").axes[1].lines[:4]
    same(matter.get_ydata(), heated.temperature)
    close(radiation.get_ydata(), heated.radiation_temperature)
    colours = heated.plot_history(tmp_path / "b.png").axes[1].collections[0].get_array()
    same(colours.filled(np.nan), heated.temperature_snapshots)


def test_a_run_that_leaves_a_table_keeps_its_last_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hot.toml").write_text(
        'final_time = 5\nleft = {type = "blackbody", temperature = 2}\n[[layer]]\nz = [0, 1]\n'
        "sigma_a = 1\ntemperature = 0.5\nheat_capacity = {T = [0, 1], values = [1, 2]}\n"
    )
    for words, path in ([], "kershaw-interrupted-1.nc"), (["-o", "hot.nc"], "hot.nc"):
        result = CliRunner().invoke(main, ["run", "hot.toml", "--cells=8", *words])
        assert result.exit_code == 1
        assert f"Its last state is in {path}" in result.output
        last = kershaw.load(path)
        assert not last.finished
        assert 0.5 < last.temperature.max() < 1.01


def test_the_matters_error_is_relative_to_its_gain_or_to_what_it_still_holds():
    gaining = kershaw.solve(lit(0.1), "HP1", cells=8)
    cooled = kershaw.solve(box(capacity=0.01), "HP1", cells=4)
    gain = gaining.matter_energy - 1
    assert 0 < gain < 1
    for s, scale in (gaining, gain), (cooled, cooled.matter_energy):
        wrong = replace(s, state=replace(s.state, energy=1.001 * s.state.energy))
        close(compared(wrong, s).errors[MATTER], 0.001 * s.matter_energy / scale, rtol=1e-6)


def test_auto_and_verify_hold_the_matters_energy_to_the_accuracy():
    """All that is emitted leaves on the right, so no current tells the models apart."""
    layer = {"z": (0, 1), "sigma_a": 1, "source": 1, "heat_capacity": "4*T^3", "temperature": 1}
    problem = kershaw.Problem(final_time="steady", layers=[layer], left="reflective")
    with pytest.warns(kershaw.ModelWarning) as caught:
        rough = kershaw.solve(problem, "P1", verify=True)
    assert any("the energy of the matter of P1 is off" in str(each.message) for each in caught)
    errors = rough.verify()
    true = errors.reference.matter_energy
    close(errors.matter_energy, abs(rough.matter_energy / true - 1), rtol=1e-9)
    assert "error of matter" in str(errors)
    chosen = kershaw.solve(problem, accuracy=1e-5)
    true = kershaw.solve(problem, "HP31").matter_energy
    assert abs(chosen.matter_energy / true - 1) <= chosen.estimated_error <= 1e-5


def test_a_study_with_matter_has_a_half_range_reference_and_no_exact_one():
    ball = {"r": (0, 1), "sigma_a": 1, "source": 1, "heat_capacity": 1, "temperature": 1}
    sphere = kershaw.Problem(geometry="sphere", final_time="steady", layers=[ball])
    with ThreadPoolExecutor(1) as pool:
        study = kershaw.study(lit("steady"), "HP1,HP3", executor=pool)
        with pytest.raises(kershaw.SettingsError, match="without matter"):
            kershaw.study(sphere, "HP1", "exact", executor=pool)
    assert study.reference == "HP15"
    assert study.rows[0].l1 > study.rows[1].l1 > 0
