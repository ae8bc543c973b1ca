import numpy as np
import pytest
from click.testing import CliRunner
from random_problems import steady_slab

import kershaw
from kershaw.cli import main
from slabs import SMALL_ANGLES
from support import EXAMPLES, close, slab

CLOUD = str(EXAMPLES / "slab_reflectance.toml")


def test_errors_are_against_van_de_hulsts_figures():
    s = kershaw.solve(CLOUD, "K2")
    v = s.verify()
    assert v.converged
    close(
        [v.reflectance, v.transmittance], [s.reflectance - 0.61996, s.transmittance - 0.30605], 1e-5
    )
    assert v.density == abs(s.density - v.reference.density).max() / v.reference.density.max()


@pytest.mark.filterwarnings("ignore:the reference has not converged")
@pytest.mark.parametrize("seed", [2, 6, 9, 11])
def test_on_random_slabs_it_is_near_the_true_error(seed):
    s, true = (kershaw.solve(steady_slab(seed), model) for model in ("HK2", "HP47"))
    v = s.verify()
    close(
        [v.reflectance, v.transmittance],
        [s.reflectance - true.reflectance, s.transmittance - true.transmittance],
        2e-5,
        0.2,
    )


def test_a_run_in_time_is_verified_against_bennett_and_mcclarren():
    v = kershaw.solve(EXAMPLES / "gaussian_pulse.toml", "K2", cells=100).verify()
    assert v.converged
    close(v.reference.at(0)[0], 0.536592424, 1e-5)
    assert np.isnan(v.reflectance)


def test_laplace_beltrami_is_verified_by_pn():
    problem = slab(
        "steady",
        sigma_a=0.2,
        sigma_s=1,
        scattering="laplace-beltrami",
        left={"type": "inflow", "psi": 1},
    )
    v = kershaw.solve(problem, "K2").verify()
    assert v.reference.model[0] == "P"
    assert 1e-4 < abs(v.reflectance) < 0.03


def test_a_beam_in_small_angle_scattering_is_verified_by_kn_and_only_called_true_if_converged():
    s = kershaw.solve(SMALL_ANGLES, "P15", accuracy=0.1)
    with pytest.warns(kershaw.ConvergenceWarning, match="reference has not converged"):
        v = s.verify()
    close(v.reference.reflectance, 0.00158, 3e-5)
    assert "(reference 0.0015" in str(v)
    assert "true" not in str(v)


def test_a_reference_that_has_not_converged_says_so():
    """A source in a void has an infinite density, which grows with the order."""
    with pytest.warns(kershaw.KershawWarning, match="reference has not converged.*density"):
        v = kershaw.solve(slab("steady", source=1), "HP15").verify()
    assert not v.converged
    assert "not converged" in str(v)


@pytest.mark.parametrize(
    ("options", "true", "warned"),
    [("", True, False), ("-m P1", True, True), ("-m P1 --no-verify", False, False)],
)
def test_the_command_prints_the_true_figures_and_warns_above_one_per_cent(options, true, warned):
    result = CliRunner().invoke(main, ["run", CLOUD, *options.split()])
    assert result.exit_code == 0
    assert ("(true 0.6199" in result.stdout) == true
    assert ("of P1 is off by" in result.stderr and "HK4 is within" in result.stderr) == warned
