"""How matter, black bodies and the speed are stated, and what is refused."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import kershaw
from kershaw.solver.problem.fields import sample
from kershaw.solver.problem.sampling import Sampler

pytestmark = pytest.mark.filterwarnings("error::kershaw.DataWarning")

MATTER = {"z": (0, 1), "heat_capacity": 1, "temperature": 2}
LINE = CubicSpline([0, 1, 3], [0, 1, 3])


def problem(layer=None, final_time=3, **rest):
    return kershaw.Problem(final_time=final_time, layers=[MATTER | (layer or {})], **rest)


def mean(field, axis, low, high):
    sampler = Sampler(field, axis, **{axis: (low, high)})
    return sampler.means(np.array([low]), np.array([high])).item()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("300/T^3", 37.5),
        ("EXP(0)*T + 10*t", 32),
        ({"T": [0, 4], "values": [0, 8]}, 4),
        ({"t": [0, 4], "values": [0, 8]}, 6),
        (lambda T: T, 2),
        (lambda T, t: T + 10 * t, 32),
        (lambda a, b, c: 100 * a + 10 * b + c, 307),
    ],
    ids=range(7),
)
def test_in_matter_a_capital_t_is_the_temperature_and_a_small_one_the_time(given, expected):
    field = problem({"sigma_s": given}, speed=5).layers[0].sigma_s
    assert sample(field.whole, {"T": 2.0, "t": 15.0, "z": 0.5}) == pytest.approx(expected)


def test_outside_matter_a_capital_t_is_the_time_with_a_warning():
    with pytest.warns(kershaw.DataWarning, match="layer 2: sigma_a: T is read as the time"):
        both = kershaw.Problem(final_time=1, layers=[MATTER, {"z": (1, 2), "sigma_a": "T"}])
    assert both.layers[1].sigma_a.whole.variables == {"t"}


def test_a_cold_steady_problem_may_have_an_opacity_that_is_infinite_at_zero():
    cold = problem({"temperature": 0, "sigma_a": "300/T^3"}, final_time="steady")
    assert cold.has_matter
    assert cold.model == "auto"
    assert cold.layers[0].temperature_range == (0, np.inf)


def test_the_range_of_temperatures_is_what_all_tables_cover():
    tables = {"heat_capacity": (0, 5), "sigma_a": (1, 9), "sigma_s": (0.5, 4)}
    layer = {name: {"T": span, "values": [1, 2]} for name, span in tables.items()}
    assert problem(layer).layers[0].temperature_range == (1, 4)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"temperature": -1}, "temperature: the value -1 is negative"),
        ({"temperature": "0.5 - z"}, "temperature: the value -0.05 is negative at z = 0.55"),
        ({"temperature": None}, "temperature: a layer with a heat_capacity needs one"),
        ({"temperature": "1 + t"}, "temperature: this is the temperature at the start"),
        ({"temperature": lambda T: T}, "temperature: this is the temperature at the start"),
        ({"temperature": 1e70}, "temperature: a c T⁴ is above the limit"),
        ({"heat_capacity": None}, "temperature: only matter has a temperature"),
        ({"heat_capacity": -1}, "heat_capacity: the value -1 is negative"),
        ({"heat_capacity": 0}, "heat_capacity: it must be above zero"),
        ({"heat_capacity": "1 - T"}, "heat_capacity: the value -1 is negative at T = 2"),
        ({"heat_capacity": "T > 3"}, "heat_capacity: it must be above zero, but is 0 at T = 2"),
        ({"heat_capacity": "T > 3", "temperature": 0}, "valid values only for T from 3"),
        ({"heat_capacity": "1/T"}, "heat_capacity: it grows so fast towards T = 0"),
        ({"heat_capacity": "4*t^3"}, "heat_capacity: it depends on the temperature alone"),
        ({"heat_capacity": lambda t: t}, "heat_capacity: it depends on the temperature alone"),
        ({"heat_capacity": lambda z: z}, "heat_capacity: it depends on the temperature alone"),
        ({"heat_capacity": lambda T: T + "K"}, "heat_capacity: the callable failed"),
        ({"heat_capacity": {"T": [0, 3], "values": [1, 0]}}, "but is 0 at T = 3"),
        ({"heat_capacity": {"T": [-9, 3], "values": [1, 1]}}, "T: a temperature cannot be neg"),
        ({"heat_capacity": {"T": [0, 1], "values": [1, 1]}}, "temperature: it starts at 2, but h"),
        (
            {"sigma_a": {"T": [3, 4], "values": [1, 1]}},
            "sigma_a has valid values only for T from 3",
        ),
        ({"sigma_a": "1 - T"}, "sigma_a: the value -1 is negative at T = 2"),
        ({"sigma_a": "300/t^3"}, "sigma_a: the value inf is not finite at t = 0"),
        ({"sigma_a": lambda x: x}, "sigma_a: a callable here takes (t, z, T)"),
        ({"sigma_a": lambda a, b: a}, "sigma_a: a callable here takes (t, z, T)"),
        ({"sigma_a": LINE}, "sigma_a: cannot tell what this interpolator is a function of"),
        ({"source": "T^4"}, "source: a source cannot depend on the temperature"),
        ({"source": lambda T, z, mu: T}, "source: a source cannot depend on the temperature"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_matter_is_refused_by_its_key(layer, message):
    with pytest.raises(kershaw.ProblemError, match=f"^layer 1: .*{re.escape(message)}"):
        problem(layer)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed": 0}, "speed: should be greater than 0"),
        ({"speed": 1e30}, "speed: times final_time"),
        ({"radiation_constant": -1}, "radiation_constant: should be greater than 0"),
        ({"initial": "Equilibrium"}, 'initial: psi: "equilibrium" needs a layer'),
        ({"left": "blackbody"}, "left: temperature: this is required"),
        ({"left": {"type": "blackbody", "psi": 1}}, "left: psi: a black body takes a temperature"),
        ({"left": {"type": "blackbody", "temperature": 1e70}}, "left: temperature: a c T⁴ is"),
        (
            {"speed": 7, "left": {"type": "blackbody", "temperature": "2.9 - t"}},
            "left: temperature: the value -0.1 is negative at t = 3",
        ),
        (
            {"speed": 7, "left": {"type": "beam", "current": {"t": [0, 2], "values": [1, 1]}}},
            "gives t from 0 to 2, but is needed from 0 to 3",
        ),
    ],
)
def test_bad_constants_and_walls_are_refused_in_the_users_time(keys, message):
    with pytest.raises(kershaw.ProblemError, match=re.escape(message)):
        kershaw.Problem(final_time=3, layers=[{"z": (0, 1)}], **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"speed": 2},
        {"radiation_constant": 2},
        {"regions": [{"heat_capacity": 1, "temperature": 1}]},
        {"left": {"type": "blackbody", "temperature": 1}},
    ],
)
def test_a_rectangle_refuses_matter_and_a_speed(keys):
    with pytest.raises(kershaw.ProblemError, match="only slabs and spheres"):
        kershaw.Problem2D(x=(0, 1), y=(0, 1), final_time=1, **keys)


@pytest.mark.parametrize("given", ["t", {"t": [0, 1, 3], "values": [0, 1, 3]}, LINE, lambda t: t])
def test_data_take_the_light_time_of_the_latest_speed(given):
    walls = [{"type": "beam", "current": given}, {"type": "blackbody", "temperature": given}]
    first = problem(left=walls, speed=1e8, radiation_constant=3)
    for speed in 1, 10:
        changed = pickle.loads(pickle.dumps(first)) if given == "t" else first
        changed = changed.replace(speed=speed)
        beam, body = changed.left.parts()
        assert changed.times == (0, 3 * speed)
        assert mean(beam.current, "t", *changed.times) == pytest.approx(3 / 2, rel=1e-13)
        assert mean(body.psi, "t", *changed.times) == pytest.approx(1.5 * speed * 81 / 5, rel=1e-13)


def test_a_short_pulse_in_a_table_is_found_at_any_speed():
    pulse = {"t": [1, 1 + 2**-20, 1 + 2**-19], "values": [0, 2**20, 0]}
    source = problem({"source": pulse}, speed=7).layers[0].source
    assert mean(source, "t", 0, 21) == pytest.approx(1 / 3, rel=1e-8)


def test_data_are_not_sampled_after_the_final_time():
    assert 3 * 0.1 / 3 > 0.1
    source = problem({"source": "sqrt(0.1 - t)"}, final_time=0.1, speed=3).layers[0].source
    assert sample(source.whole, {"t": 3 * 0.1}) == 0


def test_an_interpolator_warns_in_the_users_time():
    with pytest.warns(kershaw.DataWarning, match="from 0 to 3, but is used for t from 0 to 4,"):
        problem(final_time=4, speed=10, left={"type": "beam", "current": LINE})


def test_a_point_mass_counts_the_density_over_the_speed():
    point = {"point_mass": {"z": 0.5, "mass": 2}}
    assert problem(initial=point, speed=10).initial_point_masses == ((0.5, 20),)


@pytest.mark.parametrize(("geometry", "axis"), [("slab", "z"), ("sphere", "r")])
def test_an_equilibrium_follows_the_temperature_of_each_layer(geometry, axis):
    layers = [
        {axis: (0, 1), "heat_capacity": 1, "temperature": f"sqrt(1 - {axis})"},
        {axis: (1, 2)},
        {axis: (2, 2 + 2**-20), "heat_capacity": 1, "temperature": 32},
        {axis: (2 + 2**-20, 4)},
    ]
    first = kershaw.Problem(final_time=1, geometry=geometry, layers=layers, initial="equilibrium")
    psi = first.replace(speed=2, radiation_constant=3).initial.psi
    assert_allclose(sample(psi.whole, {"z": np.array([0.5, 1.5])}), [3 / 4, 0])
    assert mean(psi, "z", 0, 4) == pytest.approx(3 * (1 / 3 + 1) / 4, rel=1e-12)


@pytest.mark.parametrize("name", ["marshak-wave", "su-olson"])
def test_a_built_in_problem_survives_storing_and_names_a_model_but_no_cells(name):
    built_in = kershaw.read_problem(name)
    table = built_in.table()
    assert kershaw.Problem(**table) == built_in == pickle.loads(pickle.dumps(built_in))
    assert table["final_time"] == 10
    assert (table["model"], "cells" in table) == ("HK4", False)


def test_callables_that_were_not_saved_still_let_the_problem_load():
    layer = {"heat_capacity": lambda T: T, "temperature": lambda z: z, "sigma_a": lambda T: T}
    wall = {"type": "blackbody", "temperature": lambda t: t}
    table = problem(layer, initial="equilibrium", right=wall, geometry="sphere", speed=2).table()
    assert kershaw.Problem(**table).table() == table


def test_a_problem_without_matter_stores_none_of_its_keys():
    stored = str(kershaw.read_problem("source-beam").table())
    assert not re.search("speed|radiation_constant|heat_capacity|temperature", stored)


def test_a_black_body_shines_through_a_void():
    wall = {"type": "blackbody", "temperature": 2}
    void = kershaw.Problem(final_time="steady", layers=[{"z": (0, 1)}], left=wall)
    solution = kershaw.solve(void.replace(speed=5, radiation_constant=3), "HK2")
    assert_allclose(solution.density, 3 * 5 * 2**4 / 2, rtol=1e-9)
