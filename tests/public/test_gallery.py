"""Each file of the gallery runs, writes its picture, and shows what its page says."""

import runpy
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import kershaw
from support import EXAMPLES, ROOT, close, compiler

GALLERY = EXAMPLES / "gallery"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs an example in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run_example(name):
        variables = runpy.run_path(GALLERY / f"{name}.py", run_name="__main__")
        assert plt.imread(f"{name}.png").std() > 0
        return SimpleNamespace(**variables)

    yield run_example
    plt.close("all")


def test_the_derivation_gives_the_papers_k2(run):
    example = run("deriving_k2")
    phi1, phi2 = example.phi1, example.phi2
    published = phi1 * (phi1**2 + phi2**2 - 2 * phi2) / (phi1**2 - 1)
    assert example.weight == sympy.Rational(1, 2)
    assert sympy.cancel(example.phi3 - published) == 0


def test_kershaw_converges_and_beats_spherical_harmonics_from_order_two(run):
    error = {row.model: row.l1 for row in run("comparing_closures").study.rows}
    assert error["K1"] > error["K2"] > error["K3"] > error["K5"] > error["K7"]
    assert all(error[f"K{order}"] < error[f"P{order}"] for order in (2, 3, 5, 7))


def test_the_cloud_matches_van_de_hulst_and_its_radiance_carries_the_reflectance(run):
    solution = run("cloud").solution
    close([solution.reflectance, solution.transmittance], [0.61996, 0.30605], 3e-5)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    mu = (nodes + 1) / 2
    close(weights / 2 @ (mu * solution.radiance(0.0, -mu)), 0.61996, 1e-4)


def test_the_pulse_in_tissue_approaches_the_tail_of_diffusion_theory(run):
    example = run("pulse_in_tissue")
    close(example.energy, np.sqrt(np.pi) / 2, rtol=1e-4)  # the integral of the Gaussian
    reflected = example.solution.rates_at(example.late).escaped_left
    ratio = reflected / example.tail
    assert np.all(np.diff(ratio[::100]) > 0)
    # The tail's next term is about depth²/(4 D t), which is 5 % at the end.
    assert 0.9 < ratio[-1] < 1


def test_the_marshak_wave_has_the_energy_and_the_front_of_discrete_ordinates(run):
    example = run("marshak_wave")
    close(example.solution.matter_energy, 0.03740, rtol=2e-3)
    close(example.front, 0.1444, rtol=1e-2)


def test_of_the_crossing_streams_only_kn_leaves_the_fermionic_set(run):
    inside = {
        model: kershaw.is_realizable(solution.moments, statistics="fermi-dirac").all()
        for model, solution in run("fermions").solutions.items()
    }
    assert inside == {"K3": False, "K3-fermi-dirac": True, "M3-fermi-dirac": True}


def test_the_solver_in_c_keeps_its_mass_and_agrees_with_ours(run):
    compiler("cc")
    example = run("closure_in_c")
    close(example.density.sum() * (example.z[1] - example.z[0]), 2, 1e-6)
    close(example.density, example.solution.density, 1e-8)


def test_kershaws_closures_follow_the_beam_from_a_glowing_ball(run):
    example = run("glowing_ball")
    worst = {model: abs(errors).max() for model, errors in example.errors.items()}
    assert worst["HK4"] < worst["K5"] < min(worst["M1-levermore"], worst["P15"]) / 3
    assert example.solutions["P15"].flux_factor.max() > 1


def test_on_the_line_source_only_kershaw_is_close_and_only_the_linear_closure_negative(run):
    example = run("line_source")
    errors, densities = example.errors, example.densities
    assert errors["Kershaw, K4"] < 0.06 < 0.2 < min(errors["linear, F4"], errors["ordinates"])
    assert [name for name, density in densities.items() if density.min() < 0] == ["linear, F4"]
    close(densities["ordinates"].sum() * 0.02**2, 1, 1e-6)


def test_the_page_shows_every_example():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for file in GALLERY.glob("*.py"):
        assert f"(../examples/gallery/{file.name})" in page
        assert f"(figures/gallery/{file.stem}.png)" in page
