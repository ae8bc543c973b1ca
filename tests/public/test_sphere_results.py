"""What a user gets from a sphere: means by volume, the two factors, files, plots and studies."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
import xarray
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from kershaw.solver.result.comparing import density_error_in_l1

BALL = "homogeneous-sphere"
ISOTROPIC = {"type": "inflow", "psi": 3}


def sphere(*layers, final_time="steady", **keys):
    return kershaw.Problem(geometry="sphere", final_time=final_time, layers=layers, **keys)


def own_k1():
    phi1 = sympy.Symbol("phi1")
    return kershaw.custom_closure(1, next_moment=(1 + 2 * phi1**2) / 3, name="mine")


@pytest.fixture(scope="module")
def ball():
    return kershaw.solve(BALL, "HP7", cells=30)


def test_the_cells_hold_the_mass(ball):
    np.testing.assert_allclose(ball.volumes, 4 * np.pi / 3 * np.diff(np.linspace(0, 3, 31) ** 3))
    assert ball.density @ ball.volumes == pytest.approx(ball.mass, rel=1e-13)


@pytest.mark.parametrize("model", ["HP2", "K2"])
def test_a_point_mass_is_a_number_of_particles(model):
    pulse = sphere({"r": (0, 2)}, final_time=0.5, initial={"point_mass": {"r": 0, "mass": 5}})
    s = kershaw.solve(pulse, model, cells=40, snapshots=[0, 0.25])
    np.testing.assert_allclose(s.snapshots[..., 0] @ s.volumes, 5, rtol=1e-6)
    assert s.density @ s.volumes + s.totals.losses == pytest.approx(5, rel=1e-9)


def test_the_factors_are_those_of_the_exact_solution(ball):
    u0, u1, u2 = kershaw.homogeneous_sphere_exact(ball.r[15:]).T
    np.testing.assert_allclose(ball.flux_factor[15:], u1 / u0, rtol=2e-3)
    np.testing.assert_allclose(ball.eddington_factor[15:], u2 / u0, rtol=2e-3)


def test_currents_are_per_unit_of_area_and_rates_are_not():
    s = kershaw.solve(sphere({"r": (2, 5)}, left=ISOTROPIC, right=ISOTROPIC), "HK2")
    np.testing.assert_allclose(s.currents_at([2, 3, 5]), 3 / 2)
    assert s.rates.entered_left == pytest.approx(16 * np.pi * 3 / 2)
    assert s.rates.escaped_right == pytest.approx(100 * np.pi * 3 / 2)


def test_a_black_core_gets_nothing_back_from_a_void():
    s = kershaw.solve(sphere({"r": (1, 2)}, left=ISOTROPIC), "HP7")
    assert (s.reflectance, s.transmittance) == pytest.approx((0, 1), abs=1e-9)


def test_the_summary_and_the_messages_speak_of_a_sphere(ball):
    assert ball.figures()["geometry"] == "sphere, r = 0 to 3"
    assert [name for name in ball.figures() if "leakage" in name] == ["outer leakage"]
    assert np.isnan(ball.reflectance)
    with pytest.raises(kershaw.SettingsError, match=r"r = 4\.0 is outside the sphere"):
        ball.at(4)
    with pytest.raises(kershaw.SettingsError, match="a sphere has no radiance"):
        ball.radiance(1, 0.5)


def test_the_radiance_is_refused_before_the_run(tmp_path):
    output = ["-o", tmp_path / "ball.nc", "--radiance", tmp_path / "psi.png"]
    result = CliRunner().invoke(main, ["run", BALL, *map(str, output)])
    assert "a sphere has no radiance" in result.output
    assert not list(tmp_path.iterdir())


def test_auto_is_refused_where_it_has_no_reference():
    layer = {"r": (0, 1), "source": 1, "sigma_s": 1, "scattering": "laplace-beltrami"}
    with pytest.raises(kershaw.SettingsError, match="name a full-range model"):
        kershaw.solve(sphere(layer))


def test_the_norm_of_an_error_goes_by_volume():
    def at_start(psi):
        layers = {"r": (0, 1)}, {"r": (1, 2)}
        return kershaw.solve(sphere(*layers, final_time=0, initial=psi), "K1", cells=2)

    error = density_error_in_l1(at_start("1 + (r < 1)"), at_start(1))
    assert error == pytest.approx(1 / 8)


@pytest.mark.parametrize("model", ["K1", "P1", "M1", "M1-levermore", "HK1", "HP1", "K2", "HP2"])
def test_a_vacuum_and_an_isotropic_state_have_the_same_factors(model):
    slab = kershaw.Problem(final_time=0, layers=[{"z": (0, 1)}], initial="z < 0.5")
    s = kershaw.solve(slab, model, cells=2, scheme_order=1)
    assert s.density[1] == 0
    np.testing.assert_allclose(s.flux_factor, 0, atol=1e-12)
    np.testing.assert_allclose(s.eddington_factor, 1 / 3)


def test_at_order_one_the_eddington_factor_is_the_closures():
    slab = kershaw.Problem(final_time=0, layers=[{"z": (0, 1)}], initial="exp(3*z*mu)")
    s = kershaw.solve(slab, "K1", cells=5)
    np.testing.assert_allclose(s.eddington_factor, 1 / 3 + 2 / 3 * s.flux_factor**2)
    s = kershaw.solve(slab, "HK1", cells=5)
    second = kershaw.closure("HK1").next_moment(s.half_moments.reshape(5, 4)).sum(axis=1)
    np.testing.assert_allclose(s.eddington_factor, second / s.density)


def test_an_uncollided_beam_has_its_own_factors():
    beam = {"type": "beam", "mu": 0.5}
    slab = kershaw.Problem(final_time="steady", layers=[{"z": (0, 1), "sigma_a": 1}], left=beam)
    s = kershaw.solve(slab, "HK1", cells=4)
    np.testing.assert_allclose([s.flux_factor, s.eddington_factor], [[0.5] * 4, [0.25] * 4])


def test_a_users_closure_gives_its_eddington_factor(tmp_path):
    mine, path = own_k1(), tmp_path / "run.nc"
    s = kershaw.solve(sphere({"r": (0, 1), "source": 1}, final_time=1), mine, cells=10)
    s.save(path)
    for each in s, pickle.loads(pickle.dumps(s)), kershaw.load(path):
        np.testing.assert_allclose(each.eddington_factor, 1 / 3 + 2 / 3 * s.flux_factor**2)

    kershaw.solve("plane-source", mine, cells=10).save(path)
    with pytest.raises(kershaw.ModelError, match=r"resume\(path, model="):
        _ = kershaw.load(path).eddington_factor
    s = kershaw.resume(path, model=mine)
    np.testing.assert_allclose(s.eddington_factor, 1 / 3 + 2 / 3 * s.flux_factor**2)


def test_files_say_r_and_keep_the_sphere(ball, tmp_path):
    ball.save(tmp_path / "ball.nc")
    ball.save(tmp_path / "ball.csv")
    assert (tmp_path / "ball.csv").read_text().startswith("r,u0,u1,")
    stored = xarray.load_dataset(tmp_path / "ball.nc")
    assert stored.attrs["geometry"] == "sphere"
    assert "z" not in stored.dims
    assert stored.flux_factor.dims == stored.eddington_factor.dims == ("r",)
    loaded = kershaw.load(tmp_path / "ball.nc")
    assert loaded.summary() == ball.summary()
    np.testing.assert_array_equal(loaded.moments, ball.moments)


@pytest.mark.parametrize("model", ["HK2", "K2"])
def test_a_file_is_extended_as_its_solution_is(model, tmp_path):
    glowing = sphere({"r": (0, 1), "source": "1 - r", "sigma_s": 1}, final_time=0.5)
    s = kershaw.solve(glowing, model, cells=10, snapshots=[0.2])
    s.save(tmp_path / "run.nc")
    from_file, direct = (kershaw.resume(x, final_time=1) for x in (tmp_path / "run.nc", s))
    np.testing.assert_array_equal(from_file.moments, direct.moments)
    assert from_file.totals_at(0.75).emitted == pytest.approx(0.75 * 2 * np.pi / 3, rel=0.02)
    assert from_file.mass_balance < 1e-10


def test_an_initial_state_must_have_the_same_geometry(ball):
    slab = kershaw.Problem(final_time=1, layers=[{"z": (0, 3)}])
    with pytest.raises(kershaw.SettingsError, match="is in a sphere, but this problem is a slab"):
        kershaw.solve(slab, "HK2", initial=ball)


def test_the_plot_shows_both_factors_over_r(ball, tmp_path):
    density, factors = ball.plot(tmp_path / "ball.png").axes
    assert density.get_xlabel() == factors.get_xlabel() == "r"
    drawn = [line.get_ydata() for line in factors.lines[:2]]
    np.testing.assert_array_equal(drawn, [ball.flux_factor, ball.eddington_factor])


def test_a_study_measures_by_volume_against_the_exact_means(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        study = kershaw.study(BALL, "HP15", "exact", cells=[7, 20], executor=pool, output=tmp_path)
    assert (tmp_path / "profiles.csv").read_text().startswith("r,exact,HP15")
    fine, s = study.grids[20], study.solutions["HP15"]
    np.testing.assert_allclose(s.density, fine.reference_density, rtol=1e-4)
    assert fine.rows[0].l1 == pytest.approx(abs(s.density - fine.reference_density) @ s.volumes)
    coarse = study.grids[7]
    mass = coarse.reference_density @ coarse.solutions["HP15"].volumes
    assert mass == pytest.approx(fine.reference_density @ s.volumes, rel=1e-12)


def test_a_ball_that_scatters_has_no_exact_reference():
    with pytest.raises(kershaw.SettingsError, match="has an exact reference"):
        kershaw.study(sphere({"r": (0, 1), "source": 1, "sigma_s": 1}), "HK2", "exact")
