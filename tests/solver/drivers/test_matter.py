"""Radiation that heats matter: reference values, and the places where such codes go wrong."""

import numpy as np
import pytest
from random_problems import with_matter
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kershaw
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")

HOT = {"type": "blackbody", "temperature": 1}
MIRRORS = {"left": "reflective", "right": "reflective"}


def matter(**keys):
    return {"z": (0, 1), "heat_capacity": 1, "temperature": 0, "sigma_a": 1, **keys}


def slab(final_time, *layers, **keys):
    return kershaw.Problem(final_time=final_time, layers=layers, **keys)


def marshak(opacity, length, time, cm=1.0, ns=1.0, kev=1.0, gj=1.0):
    """The wave in cm, ns, keV and GJ, each of which is so many of the problem's own units."""
    layer = matter(
        z=(0, length * cm),
        heat_capacity=0.3 * gj / kev / cm**3,
        temperature=0.01 * kev,
        sigma_a=f"{opacity * kev**3 / cm!r}/T^3",
    )
    return slab(
        time * ns,
        layer,
        speed=29.9792 * cm / ns,
        radiation_constant=0.01372 * gj / cm**3 / kev**4,
        initial={"psi": "equilibrium"},
        left={"type": "blackbody", "temperature": kev},
    )


def front(s):
    z = np.linspace(*s.problem.span, 2001)
    return z[s.temperature_at(z) > 0.3].max()


def is_sound(s):
    temperature = s.temperature[~np.isnan(s.temperature)]
    return s.mass_balance < 1e-10 and temperature.min() >= 0 and s.density.min() >= 0


@pytest.mark.parametrize(
    ("problem", "energy", "position"),
    [(marshak(300, 0.2, 10), 0.03740, 0.1444), (marshak(3, 0.5, 1), 0.068557, 0.2822)],
    ids=["thick", "thin"],
)
def test_a_marshak_wave_has_the_energy_and_the_front_of_discrete_ordinates(
    problem, energy, position
):
    s = kershaw.solve(problem, "HK4", cells=50)
    assert s.matter_energy == pytest.approx(energy, rel=2e-3)
    assert front(s) == pytest.approx(position, rel=1e-2)
    assert is_sound(s)


def test_on_coarse_cells_the_front_does_not_run_ahead_or_zigzag():
    s = kershaw.solve(marshak(300, 0.2, 10), "HK2", cells=10, accuracy=1e-2)
    assert abs(front(s) - 0.1444) < 0.02  # one cell
    assert np.diff(s.temperature).max() < 1e-3


def test_su_and_olsons_values():
    """B. Su and G. L. Olson, Ann. Nucl. Energy 24 (1997) 1035: transport, at t = 0.1."""
    layer = matter(heat_capacity="4*T^3")
    layers = {**layer, "z": (0, 0.5), "source": 0.5}, {**layer, "z": (0.5, 1)}
    s = kershaw.solve(slab(0.1, *layers, left="reflective"), "HK4")
    z = [0.01, 0.45, 0.5, 0.56234]
    close(s.at(z)[:, 0], [0.09531, 0.08823, 0.04765, 0.00375], 3e-3)
    close(s.temperature_at(z) ** 4, [0.00468, 0.00455, 0.00234, 0.00005], 1e-4)


def test_su_and_olsons_values_at_the_edge_of_the_source():
    s = kershaw.solve(kershaw.read_problem("su-olson").replace(final_time=3.16228))
    close([s.at(0.5)[0], s.temperature_at(0.5) ** 4], [0.79902, 0.60492], 3e-3)
    assert not s.warnings


@pytest.mark.parametrize("model", ["HK2", "HP3", "K2", "P3"])
def test_a_uniform_medium_relaxes_as_its_two_equations_say(model):
    a, c, capacity = 2.0, 5.0, 3.0
    layer = matter(heat_capacity=capacity, temperature=1, sigma_a="1/T")
    problem = slab(0.1, layer, speed=c, radiation_constant=a, **MIRRORS)

    def rates(_t, state):
        density, temperature = state
        heating = (density - a * c * temperature**4) / temperature
        return -c * heating, heating / capacity

    density, temperature = solve_ivp(rates, (0, 0.1), [0, 1], rtol=1e-11, atol=1e-12).y[:, -1]
    s = kershaw.solve(problem, model, cells=2, accuracy=1e-6)
    close(s.density, density, 0, 1e-5)
    close(s.temperature, temperature, 0, 1e-5)
    assert s.mass + s.matter_energy == pytest.approx(capacity, rel=1e-11)


@pytest.mark.parametrize("capacity", [1e-16, 1, 1e16])
@pytest.mark.parametrize("sigma", [1e2, 1e10])
def test_a_stiff_medium_reaches_equilibrium_at_any_heat_capacity(sigma, capacity):
    layer = matter(heat_capacity=capacity, temperature=0.5, sigma_a=sigma)
    s = kershaw.solve(slab(1, layer, initial=0.5, **MIRRORS), "HK2", cells=2)
    exact = brentq(lambda x: (x**4 - 1) + capacity * (x - 0.5), 0.5, 1, xtol=1e-15)
    close(s.temperature, exact, 1e-6)
    close(s.radiation_temperature, exact, 1e-6)
    assert s.steps < 300


def test_a_layer_of_little_heat_capacity_beside_one_of_much_follows_the_radiation():
    layers = matter(heat_capacity=1e-16), matter(z=(1, 2), heat_capacity=1, sigma_a=5)
    s = kershaw.solve(slab(3, *layers, left=HOT), "HK2", cells=20)
    close(s.temperature[:10], s.radiation_temperature[:10], 2e-3)
    assert is_sound(s)


def test_transparent_matter_stays_cold_and_its_source_is_kept():
    s = kershaw.solve(
        slab(2, matter(sigma_a=0, source=1, temperature=0.1), **MIRRORS), "HK2", cells=2
    )
    close(s.density, 4, 1e-10)
    close(s.temperature, 0.1, 1e-12)


def test_a_cold_start_with_nothing_to_heat_it_stays_at_zero():
    s = kershaw.solve(slab(1, matter(sigma_a="1/T^3")), "HK2", cells=4)
    assert (s.temperature.max(), s.density.max()) == (0, 0)


def test_a_cold_start_crosses_a_void_and_a_plain_layer():
    layers = {"z": (-2, -1)}, {"z": (-1, 0), "sigma_a": 0.1}, matter(sigma_a="10/T^3")
    s = kershaw.solve(slab(6, *layers, left=HOT), "HK2", cells=30, accuracy=1e-2)
    assert np.isnan(s.temperature[:20]).all()
    assert s.temperature[20] > 0.3 > 1e-3 > s.temperature[-1]
    assert is_sound(s)


@pytest.mark.parametrize("keys", [MIRRORS, {"left": HOT, "right": "lambertian"}, "sphere"], ids=str)
def test_equilibrium_is_kept_at_every_wall(keys):
    keys = {"geometry": "sphere", "right": HOT} if keys == "sphere" else keys
    layer = matter(temperature=1, sigma_a="50/T^3", sigma_s=2)
    problem = slab(100, layer, speed=3, initial={"psi": "equilibrium"}, **keys)
    s = kershaw.solve(problem, "HK3", cells=6)
    close(s.temperature, 1, 1e-10)
    close(s.density, 3, 1e-9)


def test_the_answer_does_not_depend_on_the_units():
    si = {"cm": 1e-2, "ns": 1e-9, "kev": 1.16045e7, "gj": 1e9}
    one, other = (
        kershaw.solve(marshak(3, 0.5, 0.2, **units), "HK2", cells=12) for units in ({}, si)
    )
    close(other.temperature / si["kev"], one.temperature, 1e-6)
    assert other.matter_energy * si["cm"] ** 2 / si["gj"] == pytest.approx(one.matter_energy)


def test_a_temperature_beyond_a_table_stops_the_run_and_keeps_its_last_state():
    layer = matter(temperature=0.1, sigma_a={"T": [0.1, 0.5], "values": [5, 3]})
    with pytest.raises(kershaw.RunError, match=r"layer 1: .* only T = 0.1 to 0.5") as stop:
        kershaw.solve(slab(9, layer, left=HOT, initial={"psi": "equilibrium"}), "HK2", cells=8)
    assert 0.3 < stop.value.solution.temperature.max() < 0.501


@pytest.mark.parametrize("opacity", [3, "3/T^3", "3*T"])
def test_equilibrium_in_a_slab_is_that_of_a_scatterer_of_the_same_optical_depth(opacity):
    s = kershaw.solve(slab("steady", matter(sigma_a=opacity), left=HOT), "HK4")
    temperature = s.temperature_at((np.arange(20_000) + 0.5) / 20_000)
    depth = np.mean(3 * temperature ** {3: 0, "3/T^3": -3, "3*T": 1}[opacity])
    white = {"type": "inflow", "psi": 0.5}
    scatterer = kershaw.solve(slab("steady", {"z": (0, 1), "sigma_s": depth}, left=white), "HK4")
    assert s.transmittance == pytest.approx(scatterer.transmittance, rel=1e-5)
    close(s.temperature, s.radiation_temperature, 1e-4)
    assert s.rates.absorbed == 0


def test_a_sphere_settles_to_its_equilibrium():
    ball = slab("steady", matter(sigma_a="2/T", source=1, temperature=1), geometry="sphere")
    steady = kershaw.solve(ball, "HK2")
    late = kershaw.solve(ball.replace(final_time=60), "HK2", cells=40)
    close(late.temperature, steady.temperature_at(late.r), 3e-3)
    assert is_sound(late)


@pytest.mark.parametrize("width", [0.05, 0.01])
def test_a_hot_spot_within_the_first_shell_keeps_its_energy(width):
    spot = matter(temperature=f"exp(-(r/{width})^2)", sigma_a=0)
    s = kershaw.solve(slab(0.01, spot, geometry="sphere", speed=3), "HP1", cells=10)
    assert s.matter_energy == pytest.approx(np.pi**1.5 * width**3, rel=1e-9)


def test_the_temperature_of_a_shell_is_that_of_the_mean_over_its_volume():
    ball = slab(0.01, matter(temperature="r", sigma_a=0), geometry="sphere")
    s = kershaw.solve(ball, "HP1", cells=4)
    edges = np.linspace(0, 1, 5)
    close(s.temperature, 3 / 4 * np.diff(edges**4) / np.diff(edges**3), 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_layered_problem_finishes(seed):
    assert is_sound(kershaw.solve(with_matter(seed), "HK2", cells=12, accuracy=1e-2))


@pytest.mark.parametrize(
    ("final_time", "model", "settings", "message"),
    [
        (1, "HK2", {"stepping": "explicit"}, "only implicit steps"),
        (1, "HK2", {"scheme_order": 3}, "scheme_order=2"),
        (1, "M2", {}, "cannot take implicit steps"),
        (1, "K2-fermi-dirac", {}, "cannot take implicit steps"),
        ("steady", "K2", {}, "no direct steady solve"),
    ],
    ids=str,
)
def test_what_matter_cannot_have_is_refused(final_time, model, settings, message):
    with pytest.raises(kershaw.SettingsError, match=message):
        kershaw.solve(slab(final_time, matter(), left=HOT), model, **settings)
