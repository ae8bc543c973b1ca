import numpy as np
import pytest
from scipy.special import erf

import kershaw
from kershaw.solver.mesh.settings import Settings
from kershaw.solver.schemes.march import March
from support import EXAMPLES, MILNE, close, slab


def coarse(density, cells):
    return density.reshape(cells, -1).mean(axis=1)


@pytest.mark.parametrize("model", ["K2", "K5", "P3", "M1"])
@pytest.mark.parametrize("scattering", ["isotropic", "laplace-beltrami"])
def test_the_observed_order_on_smooth_data_is_two(model, scattering):
    problem = slab(
        0.25,
        sigma_a="0.5 + 0.3*sin(2*pi*z)",
        sigma_s=1,
        source="1 + mu*cos(2*pi*z)/2",
        scattering=scattering,
        initial="2 + sin(2*pi*z + mu)",
        left="periodic",
        right="periodic",
    )
    a, b, c = (kershaw.solve(problem, model, cells=n).density for n in (100, 200, 400))
    assert np.log2(abs(a - coarse(b, 100)).mean() / abs(b - coarse(c, 200)).mean()) >= 1.9


def test_data_that_change_with_time_keep_the_order():
    problem = slab(
        sigma_a="2*t", source="exp(-t^2)", initial=1, left="reflective", right="reflective"
    )
    errors = [abs(kershaw.solve(problem, "K1", cells=n).density[0] - 4 / np.e) for n in (10, 20)]
    assert np.log2(errors[0] / errors[1]) >= 1.9


def test_the_gaussian_pulse_matches_bennett_and_mcclarren():
    s = kershaw.solve(EXAMPLES / "gaussian_pulse.toml", "K8")
    published = {
        0: 0.536592424,
        0.495099008: 0.426660031,
        0.990198016: 0.175973326,
        1.48529708: 0.0233975686,
    }
    close(np.interp(list(published), s.z, s.density), list(published.values()), 1e-4)


@pytest.mark.parametrize(("model", "g"), [("K2", 0), ("P3", 0), ("K4", 0.8)])
@pytest.mark.parametrize("thickness", [0.01, 0.1, 0.5, 1, 2, 10, 50, 1000])
def test_a_pulse_ten_cells_wide_is_right_at_any_thickness(model, g, thickness):
    variance = 100 / (8 * np.log(2))  # ten cells at half its height
    end = max(1.5 * thickness * variance, 8)
    problem = slab(
        end,
        z=(-30, 30),
        sigma_s=thickness / (1 - g),
        scattering={"henyey_greenstein": g},
        initial=f"exp(-z^2/{2 * variance})/2",
    )
    if thickness < 10:
        expected = coarse(kershaw.solve(problem, model, cells=720).density, 60)
    else:
        spread = variance + 2 * end / (3 * thickness)
        expected = np.diff(erf(np.arange(-30, 31) / np.sqrt(2 * spread))) * np.sqrt(
            np.pi * variance / 2
        )
    close(kershaw.solve(problem, model, cells=60).density, expected, 0.02 * expected.max())


@pytest.mark.parametrize("halves", [(20, 20), (50, 50), (400, 400), (0.1, 200), (200, 0), (5, 300)])
@pytest.mark.parametrize(
    ("left", "escape"),
    [({"type": "inflow", "psi": 1}, 1), ({"type": "beam"}, 2.90781 * 3**0.5 / 4)],
)
def test_a_thick_slab_transmits_as_asymptotic_theory_says(halves, left, escape):
    """T = 4K/(3(τ + 2q)), with K = √3 H(μ)/4 for a beam and Chandrasekhar's H(1) = 2.90781."""
    layers = [{"z": [n / 2, (n + 1) / 2], "sigma_s": x} for n, x in enumerate(halves)]
    problem = kershaw.Problem(final_time="steady", steady_tolerance=1e-6, layers=layers, left=left)
    expected = 4 * escape / (3 * (sum(halves) / 2 + 2 * MILNE))
    close(kershaw.solve(problem, "K4", cells=50).transmittance, expected, rtol=0.05)


def random_problem(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    def cross_section():
        return pick(0.0, 10 ** rng.uniform(-2, 6))

    def side():
        beam = {"type": "beam", "mu": pick(1.0, rng.uniform(0.01, 1))}
        return pick(
            "vacuum", "reflective", beam, {"type": "inflow", "psi": "exp(-1e4*(abs(mu) - 1)^2)"}
        )

    edges = [0.0, *np.sort(rng.random(rng.integers(4))).tolist(), 1.0]
    operators = (
        "isotropic",
        "laplace-beltrami",
        {"henyey_greenstein": rng.uniform(-1, 1)},
        {"kernel": "0.5 + 0.3*(mu*mu_in)^3"},
    )
    layers = [
        {
            "z": edges[n : n + 2],
            "sigma_a": cross_section(),
            "sigma_s": cross_section(),
            "source": pick(0, 0, 1, "z*exp(-50*(mu - 0.7)^2)"),
            "scattering": pick(*operators),
        }
        for n in range(len(edges) - 1)
    ]
    left, right = ("periodic",) * 2 if rng.random() < 0.15 else (side(), side())
    return kershaw.Problem(
        final_time=1.2,
        layers=layers,
        left=left,
        right=right,
        initial=pick(0, "z < 0.3", "exp(-200*(mu - 1)^2)*(z > 0.6)", {"point_mass": {"z": 0.4}}),
        boundary_flux=pick("kinetic", "kinetic", "ghost"),
        cells=pick(1, 2, 17, 40, 70),
        scheme_order=pick(1, 2, 2, 2),
    )


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("seed", range(70))
def test_random_problems_stay_realizable_at_every_step_and_keep_their_mass(seed):
    problem = random_problem(np.random.default_rng(seed))
    closure = kershaw.closure(["K1", "K2", "K3", "K4", "K8", "K16", "M2"][seed % 7])
    march = March(problem, closure, Settings.of(problem, cfl=1.0 if seed % 2 else 0.9))
    march.compile()
    march.stepper.steps = 1
    for state in march.rounds(march.start()):
        assert kershaw.is_realizable(state.rows[: closure.order + 1].T, "chebyshev").all()
        supplied = state.initial_mass + state.totals.gains
        close(state.rows[0].sum() * march.grid.dz + state.totals.losses, supplied, 1e-11 * supplied)


def test_an_opaque_foil_in_one_cell_is_opaque_and_draws_a_warning():
    layers = [{"z": [0, 0.5]}, {"z": [0.5, 0.501], "sigma_a": 3e4}, {"z": [0.501, 1]}]
    problem = kershaw.Problem(final_time=3, layers=layers, left="beam")
    with pytest.warns(kershaw.KershawWarning, match="30 attenuation lengths"):
        close(kershaw.solve(problem, "K4", cells=40).transmittance, np.exp(-30), 1e-5)


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("model", ["K4", "P7"])
@pytest.mark.parametrize(("albedo", "h"), [(0.5, 1.25126), (0.9, 1.85010)])
@pytest.mark.parametrize("thickness", [10, 1000])
def test_thick_absorbing_cells_reflect_a_beam_as_a_half_space_does(model, albedo, h, thickness):
    """R = 1 − H(1)√(1 − albedo), with Chandrasekhar's H. Eddington's theory is within 0.012."""
    problem = slab(20, (0, 10), thickness * (1 - albedo), thickness * albedo, left="beam")
    expected = 1 - h * np.sqrt(1 - albedo)
    close(kershaw.solve(problem, model, cells=10).reflectance, expected, 0.012)


@pytest.mark.parametrize("flux", ["kinetic", "ghost"])
def test_a_thick_slab_in_equilibrium_with_its_walls_stays_so(flux):
    wall = {"type": "inflow", "psi": 1}
    sides = {"left": wall, "right": wall, "boundary_flux": flux}
    problem = slab(sigma_s=100, initial=1, **sides)
    close(kershaw.solve(problem, "K3", cells=10).density, 2, 1e-10)
