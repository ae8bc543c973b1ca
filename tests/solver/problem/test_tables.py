"""Tables, interpolators, and the other forms in which users' data come."""

import numpy as np
import pytest
from scipy import interpolate

import kershaw
from support import close, slab

Z = np.linspace(0, 1, 9)
BUMP = {"z": [0, 0.25, 1], "values": [1, 3, 2]}  # its integral is 19/8


def transmitted(**layer):
    return kershaw.solve(slab("steady", left="beam", **layer), "HK2").transmittance


@pytest.mark.parametrize(
    ("table", "depth"),
    [
        (BUMP, 19 / 8),
        ({"Z": np.array([1, 0.25, 0]), "Values": ["2", 3, 1]}, 19 / 8),
        ({"z": [-1, 3], "values": [0, 4]}, 3 / 2),
        ({"z": [0, 0.3, 0.3, 1], "values": [1, 1, 2, 2]}, 1.7),
        ({"z": [0, 0.3, 0.3 + 1e-9, 0.3 + 2e-9, 1], "values": [0, 0, 1e9, 0, 0]}, 1),
    ],
    ids=["plain", "descending", "wider", "jump", "spike"],
)
def test_a_table_is_linear_between_its_points(table, depth):
    close(transmitted(sigma_a=table), np.exp(-depth), rtol=1e-7)


@pytest.mark.parametrize("model", ["HP7", "K4"])
def test_a_rough_scatterer_acts_by_its_optical_depth_alone(model):
    z, values = np.linspace(0, 1, 60), np.random.default_rng(0).random(60)
    rough, even = (
        kershaw.solve(slab("steady", sigma_s=sigma, left="beam"), model).reflectance
        for sigma in ({"z": z, "values": values}, np.trapezoid(values, z))
    )
    close(rough, even, 1e-9 if model == "HP7" else 1e-4)


def test_tables_over_time_and_angle_let_in_their_integrals_and_survive_a_file(tmp_path):
    pulse = {"type": "beam", "current": {"t": [0.1, 0.2, 0.5], "values": [0, 4, 0]}}
    sky = {"type": "inflow", "psi": {"mu": [0, 1], "values": [0, 3]}}
    s = kershaw.solve(slab(sigma_s=BUMP, left=[pulse, sky], cells=20), "HK2")
    close(s.totals.entered_left, 0.8 + 1, 1e-12)
    s.save(tmp_path / "a.nc")
    assert kershaw.load(tmp_path / "a.nc").problem == s.problem


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"z": [0, 0.5], "values": [1, 0]}, "gives z from 0 to 0.5, but is needed from 0 to 1"),
        ({"t": [0, 0.5], "values": [0, 1]}, "gives t from 0 to 0.5"),
        ({"z": [0, 1], "values": [1, 2, 3]}, "2 z but 3 values"),
        ({"z": [0, 0.7, 0.6, 1], "values": [1] * 4}, "0.6 follows 0.7"),
        ({"z": [0, 0, 1], "values": [1] * 3}, "only an inner point"),
        ({"z": [0, 0.501, 0.502, 1], "values": [1, -1, 1, 1]}, "negative at z = 0.501"),
        ({"z": [0, 1], "values": [1, float("nan")]}, "values 2: expected a finite number"),
        ({"z": [0, 1], "values": [1, True]}, "values 2: expected a finite number"),
        ({"mu": [0, 1], "values": [1, 1]}, "one of t, z"),
        ({"z": np.arange(100_001), "values": np.ones(100_001)}, "limit of 100,000 points"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, message):
    with pytest.raises(kershaw.ProblemError, match=f"layer 1: sigma_a: .*{message}"):
        slab(sigma_a=table)


@pytest.mark.parametrize(
    "make",
    [
        interpolate.interp1d,
        interpolate.CubicSpline,
        interpolate.PchipInterpolator,
        interpolate.make_interp_spline,
        interpolate.UnivariateSpline,
        lambda z, values: interpolate.RegularGridInterpolator((z,), values),
    ],
)
def test_an_interpolator_is_a_function_of_z(make):
    close(transmitted(sigma_a=make(Z, 1 + Z)), np.exp(-1.5), rtol=1e-12)


def test_an_interpolator_of_two_variables_takes_them_in_order():
    spline = interpolate.RectBivariateSpline(Z, Z, Z[:, None] * Z**2)
    a, b = (kershaw.solve(slab(initial=1, sigma_a=x, cells=9)) for x in (spline, "t*z^2"))
    close(a.density, b.density, 1e-12)


def test_an_interpolator_is_never_stretched_in_silence():
    with pytest.warns(kershaw.KershawWarning, match="extrapolates"):
        slab(sigma_a=interpolate.CubicSpline(Z / 2, 1 + Z))
    with pytest.raises(kershaw.ProblemError, match="name its variables"):
        slab(left={"type": "inflow", "psi": interpolate.CubicSpline(5 * Z, 1 + Z)})


@pytest.mark.parametrize("model", ["K2", "HK2"])
@pytest.mark.parametrize("final_time", ["steady", 0.5])
def test_layers_of_no_thickness_change_nothing(model, final_time):
    one = slab(final_time, (0, 0.3), sigma_s=1, left="beam", cells=20)
    empty = {"sigma_s": "1/(z*(z - 0.3))", "scattering": "laplace-beltrami", "cells": 5}
    layers = [{"z": (0, 0), **empty}, *one.layers, {"z": (0.1 + 0.2, 0.3), **empty}]
    a, b = (kershaw.solve(x, model) for x in (one, one.replace(layers=layers)))
    close(a.moments, b.moments, 1e-9)
    with pytest.raises(kershaw.ProblemError, match="no thickness"):
        slab(z=(1, 1))


def test_numbers_may_stand_in_quotes():
    def problem(n):
        left, hg = {"type": "beam", "mu": n(0.5)}, {"henyey_greenstein": n(-0.25)}
        return slab(n(2), (n(0), n(1)), scattering=hg, left=left, cells=n(40), scheme_order=n(2))

    assert problem(str) == problem(lambda x: x)
    close(slab(left={"type": "beam", "mu": "cos(pi/3)"}).left.mu, 0.5, 1e-15)
    for text in "0,5", "z", "2":
        with pytest.raises(kershaw.ProblemError, match="left: mu"):
            slab(left={"type": "beam", "mu": text})


TRUNCATED = slab("steady", (0, 1), 0.1, 2, scattering={"legendre": [1, 2 / 3]}, left="beam")


@pytest.mark.parametrize(("model", "rtol"), [("K4", 0.02), ("K8", 0.02), ("HK8", 5e-5)])
def test_a_truncated_series_runs_and_warns(model, rtol):
    """The figures are from adding-doubling."""
    with pytest.warns(kershaw.KershawWarning, match="layer 1: .*negative somewhere.*regularised"):
        s = kershaw.solve(TRUNCATED, model)
    close([s.reflectance, s.transmittance], [0.157992, 0.673774], rtol=rtol)
    assert s.realizable


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("scheme_order", [1, 3])
def test_only_states_that_leave_the_set_are_regularised(scheme_order):
    ring = TRUNCATED.replace(final_time=0.5, left="periodic", right="periodic", initial="2 + mu")
    mild = kershaw.solve(ring, "K4", cells=100, scheme_order=scheme_order)
    close(mild.moments[:, 1], 2 / 3 * np.exp(-0.5 * (0.1 + 2 / 3)), 1e-7)
    assert mild.regularised == 0
    harsh = kershaw.solve(TRUNCATED.replace(final_time=2), cells=40, scheme_order=scheme_order)
    assert harsh.regularised
    assert harsh.realizable
    assert harsh.mass_balance < 1e-12


def test_coefficients_with_the_factor_2l_plus_1_are_recognised():
    def problem(g):
        series = {"legendre": [(2 * n + 1) * g**n for n in range(8)]}
        return slab("steady", sigma_s=1, scattering=series, left="beam")

    with pytest.raises(kershaw.ProblemError, match=r"look like \(2l \+ 1\)"):
        problem(0.8)
    with pytest.warns(kershaw.KershawWarning, match=r"look like \(2l \+ 1\)"):
        kershaw.solve(problem(0.3), "HP3")


@pytest.mark.parametrize("model", ["P1", "P7", "HP3", "HK1"])
def test_a_negative_series_is_warned_of_though_no_state_is_regularised(model):
    def warnings_for(g):
        problem = slab("steady", sigma_s=1, scattering={"legendre": [1, g]}, left="beam")
        return kershaw.solve(problem, model).warnings

    with pytest.warns(kershaw.KershawWarning, match="negative somewhere, down to -0.1,"):
        assert len(warnings_for(0.4)) == 1  # K(−1, 1) = (1 − 3g)/2
    assert not warnings_for(1 / 3)
