"""A sphere is stated with r for z, and what it cannot have is refused before a run."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import kershaw
from kershaw import Layer, Problem, ProblemError
from kershaw.solver.problem.fields import sample


def ball(layer=(), **keys):
    layers = [{"r": (0, 2), **dict(layer)}]
    return Problem(**{"geometry": "sphere", "final_time": 1, "layers": layers, **keys})


IN_R = ["3*r", "3*R", {"r": [0, 2], "values": [0, 6]}, lambda r: 3 * r, lambda *, r: 3 * r]


@pytest.mark.parametrize("given", [*IN_R, "3*z", lambda r, t: 3 * r, lambda r, time: 3 * r])
def test_r_stands_for_z(given):
    field = ball({"sigma_a": given}).layers[0].sigma_a
    assert sample(field.whole, {"z": np.array(0.5), "t": np.array(0.125)}) == 1.5


@pytest.mark.parametrize("given", IN_R)
def test_r_in_the_data_of_a_slab_is_refused(given):
    with pytest.raises(
        ProblemError, match=r'layer 1: source: r is the radius.*geometry = "sphere"'
    ):
        Problem(final_time=1, layers=[{"z": (0, 2), "source": given}])
    with pytest.raises(ProblemError, match="initial: psi: r is the radius"):
        Problem(final_time=1, layers=[{"z": (0, 2)}], initial={"psi": given})


def test_a_forgotten_geometry_is_refused():
    for layer in {"r": (0, 1)}, Layer(r=(0, 1)), pickle.loads(pickle.dumps(Layer(r=(0, 1)))):
        with pytest.raises(ProblemError, match="layer 1: r is the radius"):
            Problem(final_time=1, layers=[layer])
    with pytest.raises(ProblemError, match="point_mass: r is the radius"):
        Problem(final_time=1, layers=[{"z": (0, 1)}], initial={"point_mass": {"r": 0}})


@pytest.mark.parametrize("given", [lambda t, r: 3 * r, lambda z, r=3: r * z, lambda t, r=1.5: r])
def test_a_slab_keeps_the_callables_that_have_another_use_for_r(given):
    field = Problem(final_time=1, layers=[{"z": (0, 1), "sigma_a": given}]).layers[0].sigma_a
    assert sample(field.whole, {"z": np.array(0.5), "t": np.array(0.125)}) == 1.5


def test_the_table_says_r_and_makes_the_same_problem():
    problem = ball({"source": {"z": [0, 2], "values": [1, 2]}}, initial={"point_mass": {"r": 0}})
    table = problem.table()
    assert table["geometry"] == "sphere"
    assert table["layers"][0]["r"] == (0, 2)
    assert table["layers"][0]["source"] == {"r": [0, 2], "values": [1, 2]}
    assert table["initial"]["point_mass"] == ({"r": 0, "mass": 1},)
    assert not {"left", "model"} & table.keys()
    assert Problem(**table).table() == table


def test_a_slab_names_no_geometry_in_its_table():
    slab = Problem(geometry="slab", final_time=1, layers=[{"z": (0, 1)}])
    assert "geometry" not in slab.table() | slab.physics()


def test_the_defaults_follow_the_geometry():
    assert (ball().model, ball().left.leak) == ("auto", 0)
    assert ball().replace(layers=[{"r": (1, 2)}]).left.leak == 1
    assert ball(layers=[{"z": (0, 1)}]).replace(geometry="slab").model == "K4"


SHELL = [{"r": (1, 2)}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"layers": [{"r": (-1, 1)}]}, "layer 1: r: a radius cannot be negative"),
        ({"layers": [{"r": (0, 1)}, {"r": (2, 3)}]}, "layer 2: r: a gap"),
        ({"layers": [{"r": (0, 1), "z": (0, 1)}]}, "as 'r' in a sphere, or as 'z' in a slab"),
        ({"layers": [{"sigma_a": 1}]}, "layer 1: r: this is required"),
        ({"layers": []}, "give 1 to"),
        ({"layer": {"sigma_a": "1 - r"}}, "negative at r = 1.1"),
        ({"layer": {"sigma_a": {"r": [0, 1], "values": [1, 1]}}}, "the table gives r from 0 to 1"),
        ({"layers": SHELL, "left": "periodic", "right": "periodic"}, "cannot be periodic"),
        ({"left": "vacuum"}, "no wall at r = 0"),
        ({"left": "reflective"}, "no wall at r = 0"),
        ({"right": ["lambertian", "beam"]}, "right: part 2: type: a sphere cannot have a beam"),
        ({"boundary_flux": "ghost"}, 'no "ghost" cells'),
        ({"initial": {"point_mass": {"r": 1}}}, "only be at r = 0 of a full ball"),
        ({"layers": SHELL, "initial": {"point_mass": {"r": 1}}}, "only be at r = 0"),
        ({"layer": {"r": (0, 1e30), "source": 1e240}}, "source: .* choose other units"),
        ({"layer": {"r": (0, 1e-29)}, "initial": 1e-240}, "psi: .* choose other units"),
        (
            {"layer": {"r": (0, 1e-29)}, "initial": {"point_mass": {"r": 0, "mass": 1e240}}},
            "point_mass: .* choose other units",
        ),
    ],
)
def test_what_a_sphere_cannot_have_is_refused(keys, message):
    with pytest.raises(ProblemError, match=message):
        ball(**keys)


@pytest.mark.parametrize("r", [0, 0.4, 1.9, 2, 2.1, 7])
@pytest.mark.parametrize("sigma_a", [0.5, 20])
def test_the_exact_moments_are_the_integrals_over_mu(r, sigma_a):
    def psi(mu):
        half_chord = np.sqrt(max(4 - r**2 * (1 - mu**2), 0))
        return 3 / sigma_a * -np.expm1(-sigma_a * (half_chord + (r * mu if r < 2 else half_chord)))

    low = -1 if r < 2 else np.sqrt(1 - 4 / r**2)
    expected = [quad(lambda mu, n=n: mu**n * psi(mu), low, 1, epsabs=1e-12)[0] for n in range(3)]
    found = kershaw.homogeneous_sphere_exact(r, sigma_a, source=3, radius=2)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


def test_all_that_a_transparent_ball_emits_leaves_it():
    flux = kershaw.homogeneous_sphere_exact(5.0, sigma_a=0, source=1)[1]
    assert 4 * np.pi * 25 * flux == pytest.approx(2 * 4 * np.pi / 3, rel=1e-13)


@pytest.mark.parametrize("keys", [{"r": -1}, {"r": 1, "radius": 0}, {"r": 1, "sigma_a": np.nan}])
def test_the_exact_solution_refuses_bad_numbers(keys):
    with pytest.raises(kershaw.SettingsError, match="the exact solution needs"):
        kershaw.homogeneous_sphere_exact(**keys)
