"""Tabulated phase functions, Rayleigh's, mixtures, and weighted Legendre coefficients."""

import pickle
import warnings
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp

import kershaw
from kershaw.solver.problem.scattering import operator_of
from support import close, slab

MEASURED = {"phase_function": {"mu": [-1, 0, 0.8, 1], "values": [0.2, 0.1, 1, 12]}}
PEAK = {"angle": [0, 0.02, 0.1, 0.5, 5, 90, 180], "values": [1e8, 1e7, 1e4, 100, 3, 0.01, 0.05]}
SUN = {"type": "beam", "mu": 0.6}


def coefficients(scattering, order):
    return 1 - operator_of(scattering).rates(order, False)


def lit(scattering, final_time="steady", left=SUN):
    return slab(final_time, sigma_a=0.1, sigma_s=1, scattering=scattering, left=left)


def exact_over_cosine(mu, values, n):
    """∫ p P_n dμ in rational arithmetic."""
    x = sp.Symbol("x")
    total = 0
    for (a, p), (b, q) in pairwise(
        zip(map(sp.Rational, mu), map(sp.Rational, values), strict=True)
    ):
        line = sp.Poly(p + (q - p) * (x - a) / (b - a), x)
        primitive = (line * sp.legendre_poly(n, x, polys=True)).integrate()
        total += primitive(b) - primitive(a)
    return total


@pytest.mark.parametrize("side", [1, -1])
def test_the_coefficients_of_a_table_over_the_cosine_are_exact(side):
    mu, values = side * np.array([-1, 0.3, 1 - 1e-5, 1 - 1e-9, 1]), [2, 1, 1e3, 1e6, 1e10]
    degrees = [1, 2, 7, 120]
    zeroth, *exact = (exact_over_cosine(mu, values, n) for n in [0, *degrees])
    g = coefficients({"phase_function": {"mu": mu, "values": values}}, 120)
    # An angle near π is rounded by 2e-16, which is 1e-11 of this peak's width.
    close(g[degrees], [float(x / zeroth) for x in exact], 1e-14 if side == 1 else 1e-11)


def test_the_coefficients_of_a_peak_of_ten_decades_are_exact():
    def moment(n):
        total = 0
        for (a, p), (b, q) in pairwise(zip(PEAK["angle"], PEAK["values"], strict=True)):

            def integrand(angle, a=a, p=p, b=b, q=q):
                theta = mpmath.radians(angle)
                value = p + (q - p) * (angle - a) / (b - a)
                return value * mpmath.sin(theta) * mpmath.legendre(n, mpmath.cos(theta))

            panels = mpmath.linspace(a, b, 2 + int(n * (b - a) / 900))
            total += mpmath.quad(integrand, panels, method="gauss-legendre")
        return total

    with mpmath.workdps(25):
        exact = [float(moment(n) / moment(0)) for n in (1, 2, 101)]
    close(coefficients({"phase_function": PEAK}, 499)[[1, 2, 101]], exact, 1e-14)


def test_a_measured_table_gives_the_reflectance_of_an_independent_solution():
    problem = slab("steady", sigma_s=1, scattering=MEASURED, left="beam")
    close(kershaw.solve(problem, "HP15").reflectance, 0.093606, 1e-6)
    close(kershaw.solve(problem, "auto").reflectance, 0.093606, rtol=1e-3)


def test_peaks_narrower_than_any_series_act_as_delta_functions():
    """A cone of height h and width w has the integral h w²/6, and the flat part has 2."""
    width = 1e-5
    height = 6 / np.radians(width) ** 2
    table = {"angle": [0, width, 180 - width, 180], "values": [5 * height, 1, 1, 3 * height]}
    parts = [[5, {"henyey_greenstein": 1}], [3, {"henyey_greenstein": -1}], [2, "isotropic"]]
    tabulated, mixed = (
        kershaw.solve(lit(scattering, left="beam"), "HP3").reflectance
        for scattering in ({"phase_function": table}, {"mixture": parts})
    )
    close(tabulated, mixed, rtol=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        {"angle": [180, 30, 0], "values": [1, 2, 9]},
        {"Angle": (0, "30", 180 + 1e-13), "VALUES": [9e-300, 2e-300, 1e-300]},
        {"angle": np.array([0, 30, 180], np.uint8), "values": np.array([9, 2, 1], np.float32)},
        {"angle": [0, 30, 180], "values": [9e240, 2e240, 1e240]},
    ],
)
def test_a_table_may_have_any_order_type_and_scale(table):
    plain = {"phase_function": {"angle": [0.0, 30.0, 180.0], "values": [9.0, 2.0, 1.0]}}
    close(coefficients({"phase-function": table}, 8), coefficients(plain, 8), 1e-15)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"angle": [0, 90, 180], "values": [1, -2, 1]}, "-2 is negative at angle = 90"),
        ({"angle": [0.1, 180], "values": [1, 1]}, "from 0.1 to 180, .* missing end"),
        ({"mu": [-1, 0.99999999], "values": [1, 1]}, "to 0.99999999, .* missing end"),
        ({"angle": [0, 360], "values": [1, 1]}, "points beyond"),
        ({"mu": [-1, 1], "values": [0, 0]}, "integral of the table is zero"),
        ({"angle": [0, 1e-200, 180], "values": [1, 0, 0]}, "integral of the table is zero"),
        ({"mu": [-1, 0, 1], "values": [1, 1]}, "3 mu but 2 values"),
        ({"angle": [0, 5, 5, 180], "values": [4, 3, 2, 1]}, "angle = 5 stands twice"),
        ({"angle": [0, 9, 5, 180], "values": [4, 3, 2, 1]}, "5 follows 9"),
        ({"angle": [0, 1, 3.14], "values": [3, 2, 1]}, "look like radians"),
        ({"angle": [-1, 1], "values": [1, 2]}, "look like cosines"),
        ({"mu": [0, 180], "values": [1, 2]}, "look like angles"),
        ({"mu": np.linspace(-1, 1, 20_001), "values": np.ones(20_001)}, "limit .* 20,000"),
        ({"mu": [-1, 1], "values": [1, np.nan]}, "values 2: expected a finite number"),
        ({"theta": [0, 180], "values": [1, 1]}, "one of angle, mu, not theta"),
        ("1 + mu^2", "expected a table such as"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, message):
    with pytest.raises(kershaw.ProblemError, match=f"scattering: phase_function: .*{message}"):
        lit({"phase_function": table})


def test_rayleighs_coefficients_are_those_of_its_phase_function():
    mu = np.linspace(-1, 1, 2001)
    tabulated = coefficients({"phase_function": {"mu": mu, "values": 1 + mu**2}}, 5)
    close(coefficients("Rayleigh", 5), tabulated, 1e-7)
    close(coefficients("rayleigh", 1), [1, 0])


# Each part is a polynomial kernel, so the whole is one too.
EVERY_KIND = {
    "mixture": [
        [2, {"mixture": [[3, "rayleigh"], [1, {"kernel": "(1 + 0.6*mu*mu_in)/2"}]]}],
        [1, {"phase_function": {"mu": [-1, 1], "values": [0, 7]}}],
        [0.5, {"legendre": [1, 0.1, 0.05]}],
        ["1/4", {"henyey_greenstein": 0}],
        [0.25, "isotropic"],
        [0, "laplace-beltrami"],
    ]
}
ITS_SERIES = {"legendre": [1, (0.5 * 0.2 + 1 / 3 + 0.5 * 0.1) / 4, (1.5 * 0.1 + 0.5 * 0.05) / 4]}


@pytest.mark.parametrize("model", ["K3", "P3", "M2", "HK2", "HP3"])
@pytest.mark.parametrize("final_time", ["steady", 0.5])
def test_a_nested_mixture_of_every_kind_is_the_sum_of_its_parts(model, final_time):
    mixed, summed = (
        kershaw.solve(lit(scattering, final_time), model, cells=20)
        for scattering in (EVERY_KIND, ITS_SERIES)
    )
    close(mixed.moments, summed.moments, 1e-7)
    if final_time == "steady":
        mu = [-1, -0.3, 0.6, 1]
        close(mixed.radiance(0.4, mu), summed.radiance(0.4, mu), rtol=1e-6)


def test_any_share_of_laplace_beltrami_leaves_a_mixture_without_a_kernel():
    scattering = {"mixture": [[1e-4, "laplace-beltrami"], [1 - 1e-4, "rayleigh"]]}
    ring = slab(
        1, sigma_s=1, scattering=scattering, initial="1 + mu", left="periodic", right="periodic"
    )
    close(kershaw.solve(ring, "K3", cells=50).moments[:, 1], 2 / 3 * np.exp(-1.0001), 1e-6)
    with pytest.raises(kershaw.ProblemError, match="without a kernel"):
        kershaw.solve(lit(scattering), "HK2")
    with pytest.raises(kershaw.ProblemError, match="no radiance"):
        kershaw.solve(lit(scattering), "P3").radiance(0, -1)


def nested(depth):
    scattering = "rayleigh"
    for _ in range(depth):
        scattering = {"mixture": [[1, scattering]]}
    return scattering


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "expected a list of pairs"),
        ({"rayleigh": 1}, "expected a list of pairs"),
        ([1, "rayleigh"], "part 1: expected a weight and an operator"),
        ([["rayleigh", 1]], "part 1: the weight comes before"),
        ([[1, "rayleigh"], [-1, "isotropic"]], "part 2: weight: .* 0"),
        ([[np.inf, "rayleigh"]], "part 1: weight: .*finite"),
        ([[0, "rayleigh"]], "all weights are zero"),
        ([[1, "raleigh"]], "part 1: .*did you mean 'rayleigh'"),
        ([[1, nested(2000)]], "nested too deeply"),
    ],
)
def test_a_bad_mixture_is_refused_with_its_cause(parts, message):
    with pytest.raises(kershaw.ProblemError, match=f"scattering: .*{message}"):
        lit({"mixture": parts})


@pytest.mark.parametrize("scattering", ["rayleigh", MEASURED, EVERY_KIND])
def test_an_operator_survives_pickling_saving_and_resuming(scattering, tmp_path):
    problem = lit(scattering)
    assert pickle.loads(pickle.dumps(problem)) == problem
    solution = kershaw.solve(problem, "HP7")
    solution.save(tmp_path / "steady.nc")
    loaded = kershaw.load(tmp_path / "steady.nc")
    assert loaded.problem.layers == problem.layers
    close(loaded.radiance(0, [-1, -0.5]), solution.radiance(0, [-1, -0.5]), rtol=1e-13)

    kershaw.solve(lit(scattering, 0.25), "K3", cells=40).save(tmp_path / "early.nc")
    resumed = kershaw.resume(tmp_path / "early.nc", final_time=0.5)
    close(resumed.mass, kershaw.solve(lit(scattering, 0.5), "K3", cells=40).mass, rtol=1e-5)


def test_a_callable_in_a_mixture_is_asked_for_after_loading(tmp_path):
    problem = lit({"mixture": [[1, "rayleigh"], [1, {"kernel": lambda mu, mu_in: 0.5}]]})
    solution = kershaw.solve(problem, "HP3")
    solution.save(tmp_path / "run.nc")
    with pytest.raises(kershaw.ProblemError, match="scattering: this needs the Python callable"):
        kershaw.load(tmp_path / "run.nc").radiance(0, -1)
    resumed = kershaw.resume(tmp_path / "run.nc", problem=problem)
    close(resumed.radiance(0, -1), solution.radiance(0, -1), rtol=1e-12)


SMALL_PARTICLES = [1, 0.42, 0.55, 0.09, 0.01]


@pytest.mark.parametrize("model", ["K2", "K4", "P3", "HK4", "HP3", "auto"])
@pytest.mark.parametrize(
    "scattering",
    [
        {"legendre": SMALL_PARTICLES},
        {"legendre": [*SMALL_PARTICLES, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 0]},
        {"mixture": [[1, {"legendre": [1, 0, 0.5]}], [1, "isotropic"]]},
    ],
)
def test_weighted_coefficients_below_one_get_the_hint_from_every_model(scattering, model):
    with pytest.warns(kershaw.KershawWarning, match=r"divide each by 2l \+ 1"):
        kershaw.solve(lit(scattering), model)


def test_the_divided_coefficients_give_the_right_reflectance_and_no_warning():
    scattering = {"legendre": np.array(SMALL_PARTICLES) / [1, 3, 5, 7, 9]}
    left = {"type": "beam", "mu": 0.8}
    problem = slab("steady", sigma_a=0.8, sigma_s=0.2, scattering=scattering, left=left)
    solution = kershaw.solve(problem, "HP15")
    close(solution.reflectance, 0.031468, 1e-6)
    assert not solution.warnings


@pytest.mark.parametrize("terms", [9, 16, 33])
def test_a_series_that_is_only_cut_short_gets_no_hint(terms):
    with warnings.catch_warnings(action="ignore"):
        solution = kershaw.solve(lit({"legendre": 0.9 ** np.arange(terms)}), "P3")
    (warning,) = solution.warnings
    assert "2l + 1" not in warning
