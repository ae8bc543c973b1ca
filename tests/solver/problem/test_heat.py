"""Heat capacities against the closed forms of their integrals."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import erf

import kershaw

MEASURED = interp1d([300, 310], [1, 1])  # which raises an error beyond its range
AROUND_ONE = np.r_[np.geomspace(1e-3, 1e3, 61), 1 + np.linspace(-3e-6, 3e-6, 12)]


def matter(heat_capacity, temperature=0):
    layer = kershaw.Layer(z=(0, 1), heat_capacity=heat_capacity, temperature=temperature)
    return kershaw.Problem(final_time=1, layers=[layer]).layers[0]


@pytest.mark.parametrize(
    ("given", "power"), [(3, 0), ("3*T^3", 3), ("3/sqrt(T)", -0.5), (lambda T: 3 * T**6.5, 6.5)]
)
def test_a_power_law_is_exact_in_any_unit(given, power):
    heat = matter(given).heat
    temperature = np.geomspace(1e-30, 1e30, 98).reshape(49, 2)
    energy = 3 * temperature ** (power + 1) / (power + 1)
    assert_allclose(heat.capacity(temperature), 3 * temperature**power, rtol=1e-13)
    assert_allclose(heat.energy(temperature), energy, rtol=1e-13)
    assert_allclose(heat.temperature(energy), temperature, rtol=1e-13)
    assert heat.energy(np.zeros(1)) == 0 == heat.temperature(np.zeros(1))


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("formula", "energy"),
    [
        ("1 + x^3", lambda x: x + x**4 / 4),
        ("where(T < U, 1, 50)", lambda x: np.where(x < 1, x, 50 * x - 49)),
        (
            "1 + 1e6*exp(-((T - U)/(1e-6*U))^2)",
            lambda x: x + math.sqrt(math.pi) / 2 * (1 + erf((x - 1) / 1e-6)),
        ),
    ],
    ids=["smooth", "jump", "latent heat"],
)
def test_a_formula_is_integrated_in_any_unit(formula, energy, unit):
    heat = matter(formula.replace("x^", "(T/U)^").replace("U", repr(unit))).heat
    found = heat.energy(unit * AROUND_ONE)
    assert_allclose(found, unit * energy(AROUND_ONE), rtol=2e-9)
    assert_allclose(heat.temperature(found), unit * AROUND_ONE, rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e200])
def test_a_table_is_integrated_exactly_and_continues_with_its_last_value(unit):
    layer = matter({"T": [0, 2, 2, 4], "values": unit * np.array([0, 2, 6, 2])})
    temperature = np.array([0, 1, 2, 3, 4, 6])
    energy = unit * np.array([0, 0.5, 2, 7, 10, 14])
    assert layer.temperature_range == (0, 4)
    assert_allclose(layer.heat.energy(temperature), energy, rtol=1e-15)
    assert_allclose(layer.heat.temperature(energy), temperature, rtol=1e-15)
    assert_allclose(layer.heat.capacity(np.array([1, 3, 6])), unit * np.array([1, 4, 2]))


@pytest.mark.parametrize(
    "given",
    [{"T": [300, 400], "values": [3, 4]}, CubicSpline([300, 350, 400], [3, 3.5, 4])],
    ids=["table", "interpolator"],
)
def test_data_keep_their_first_value_down_to_zero(given):
    layer = matter(given, temperature=300)
    assert layer.temperature_range == (300, 400)
    assert_allclose(layer.heat.energy(np.array([100, 400])), [300, 1250], rtol=1e-12)


@pytest.mark.parametrize(
    ("given", "start", "valid"),
    [
        ("10 - T", 0, (0, 10)),
        ("(T - 1)*(T - 2)", 3, (2, 1e40)),
        ("T^12", 0, (0, 1e250 ** (1 / 13))),
        (lambda T: math.sqrt(5 - T), 1, (0, 5)),
        (lambda T: MEASURED(T), 305, (300, 310)),
    ],
    ids=range(5),
)
def test_a_formula_holds_as_far_from_the_start_as_it_is_valid(given, start, valid):
    assert_allclose(matter(given, start).temperature_range, valid, rtol=1e-3)


def test_the_range_ends_where_the_energy_no_longer_tells_the_temperature():
    _, high = matter("exp(-T)").temperature_range
    assert high * math.exp(-high) == pytest.approx(1e-10, rel=0.01)


def test_rounding_noise_far_away_does_not_spoil_einsteins_solid():
    heat = matter("exp(1/T) / (T*(exp(1/T) - 1))^2", temperature=0.1).heat
    temperature = np.geomspace(0.1, 100, 30)
    assert_allclose(heat.energy(temperature), 1 / np.expm1(1 / temperature), rtol=2e-9)


def test_each_of_many_narrow_peaks_holds_its_latent_heat():
    peaks = " + ".join(f"1e6*exp(-((T - {centre})/1e-6)^2)" for centre in range(1, 9))
    energy = matter(f"1 + {peaks}").heat.energy(np.arange(9) + 0.5)
    assert_allclose(np.diff(energy), 1 + math.sqrt(math.pi), rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [2, "4*T^3", "1 + 9*(T < 1)", {"T": [0, 1], "values": [0, 1]}])
def test_wild_arguments_give_ordered_numbers(given):
    heat = matter(given).heat
    wild = np.r_[-1e300, -1, 0, np.geomspace(1e-300, 1e300, 601)]
    for function in heat.energy, heat.temperature:
        values = function(wild)
        assert (values[:3] == 0).all()
        assert (values[1:] >= values[:-1]).all()
    assert (heat.capacity(wild) >= 0).all()
