"""The means of a problem's data over the cells, against areas and integrals in closed form."""

import math

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erf

import kershaw
from kershaw.solver.problem.fields import Field
from kershaw.solver.problem.intervals import bounds_on
from kershaw.solver.xy.grid import Grid2D
from kershaw.solver.xy.medium import Medium2D

DISC = "(x - 0.4123)^2 + (y - 0.537)^2 < {}^2"


def medium_of(problem, cells):
    return Medium2D(problem, Grid2D(problem.x, problem.y, cells))


def square(*regions, cells=(10, 10), **keys):
    """The medium of a unit square, on which the mean over the cells is the integral."""
    keys = {"x": (0, 1), "y": (0, 1), "final_time": 1, "regions": regions, **keys}
    return medium_of(kershaw.Problem2D(**keys), cells)


def texts(medium):
    return "\n".join(map(str, medium.warnings))


def test_later_rectangles_paint_over_earlier_ones_exactly():
    medium = square(
        {"sigma_s": 2},
        {"name": "block", "x": (0.25, 1), "sigma_a": 4},
        {"name": "block", "x": (0, 0.125), "y": (0, 0.5), "sigma_a": 8, "source": 1},
        {"x": (0.75, 1), "y": (0.75, 1), "sigma_s": 4, "scattering": "rayleigh"},
        cells=(2, 2),
    )
    assert list(medium.regions) == ["region 1", "block", "region 4"]
    assert medium.regions["block"].fractions.tolist() == [[0.75, 0.5], [1, 0.75]]
    assert medium.sigma_a.tolist() == medium.regions["block"].sigma_a.tolist() == [[4, 2], [4, 3]]
    assert [operator.model_dump() for operator in medium.operators] == ["isotropic", "rayleigh"]
    assert medium.sigma_s.tolist() == [[[0.5, 1], [0, 0]], [[0, 0], [0, 1]]]
    assert medium.source.mean(0, 1).tolist() == [[0.25, 0], [0, 0]]
    assert not medium.source.varies
    assert not medium.warnings


def test_a_problem_without_regions_is_a_void():
    medium = square()
    assert medium.sigma_s.shape == (1, 10, 10)
    assert not np.any([medium.sigma_s[0], medium.sigma_a, medium.source.mean(0, 0)])


@pytest.mark.parametrize("radius", [0.4, 0.02, 1e-6])
def test_a_disc_of_any_size_keeps_its_area(radius):
    area = math.pi * radius**2
    medium = square({"sigma_s": 1}, {"where": DISC.format(radius), "sigma_a": 1})
    assert medium.sigma_a.mean() == pytest.approx(area, rel=1e-5, abs=0)
    assert medium.sigma_a + medium.sigma_s[0] == pytest.approx(1, abs=1e-12)
    within_formula = square({"source": f"{area} + ({DISC.format(radius)})"})
    assert within_formula.source.mean(0, 1).mean() == pytest.approx(2 * area, rel=1e-5, abs=0)
    assert not medium.warnings + within_formula.warnings


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ({"where": "x^2 + y^2 < 1", "x": (0, 0.5)}, math.pi / 12 + math.sqrt(3) / 8),
        ({"where": "x*x - x + y*y - y + 0.5 < 0.01"}, math.pi / 100),
        ({"where": "x < 0.0123"}, 0.0123),
        ({"where": "x < 0.33 and y > 0.5 or not x < 0.9"}, 0.265),
        ({"where": "sin(200*pi*x) > cos(pi/10)"}, 0.1),
        ({"where": lambda x, y: np.hypot(x - 0.5, y - 0.4) < 0.01}, math.pi * 1e-4),
        ({"where": np.eye(7, dtype=bool)}, 1 / 7),
    ],
)
def test_a_condition_keeps_its_area(shape, area):
    medium = square(shape)
    assert medium.regions["region 1"].fractions.mean() == pytest.approx(area, rel=1e-3)
    assert not medium.warnings


def test_many_pins_in_their_cladding_keep_their_areas():
    regions = [
        {"name": name, "where": f"(x - {i + 0.5}/5)^2 + (y - {j + 0.5}/5)^2 < {radius}^2"}
        for i, j in np.ndindex(5, 5)
        for name, radius in [("cladding", 0.08), ("pin", 0.07)]
    ]
    areas = {name: cells.fractions.mean() for name, cells in square(*regions).regions.items()}
    expected = {"cladding": 25 * math.pi * (0.08**2 - 0.07**2), "pin": 25 * math.pi * 0.07**2}
    assert areas == pytest.approx(expected, rel=1e-3)


def test_data_need_only_be_valid_where_their_condition_holds():
    dome = {"where": "x^2 + y^2 < 1", "sigma_a": "sqrt(1 - x^2 - y^2)"}
    assert square(dome).sigma_a.mean() == pytest.approx(math.pi / 6, rel=1e-5)
    with pytest.raises(kershaw.ProblemError, match=r"region 1: sigma_a: .* is negative"):
        square({**dome, "sigma_a": "0.5 - x"})


@pytest.mark.parametrize("cells", [150, 7, 1])
def test_each_cell_holds_its_part_of_the_line_source(cells):
    medium = medium_of(kershaw.read_problem("line-source"), (cells, cells))
    along = np.diff(erf(np.linspace(-1.5, 1.5, cells + 1) / (0.03 * math.sqrt(2)))) / 2
    masses = 2 * medium.initial * (3 / cells) ** 2
    assert abs(masses - np.outer(along, along)).sum() < 1e-6
    assert not medium.warnings


def test_the_lattice_and_the_hohlraum_have_their_regions():
    lattice = medium_of(kershaw.read_problem("lattice"), (7, 7))
    corners = [
        (1, 1),
        (3, 1),
        (5, 1),
        (2, 2),
        (4, 2),
        (1, 3),
        (5, 3),
        (2, 4),
        (4, 4),
        (1, 5),
        (5, 5),
    ]
    assert set(map(tuple, np.argwhere(lattice.sigma_a == 10))) == set(corners)
    assert np.array_equal(lattice.sigma_s[0], lattice.sigma_a == 0)
    assert lattice.source.mean(0, 1).sum() == lattice.source.mean(0, 1)[3, 3] == 0.5

    hohlraum = medium_of(kershaw.read_problem("hohlraum"), (104, 104))
    areas = {name: x.fractions.mean() * 1.3**2 for name, x in hohlraum.regions.items()}
    expected = {"outer_walls": 0.19, "left_wall": 0.04, "shell": 0.075, "core": 0.245}
    assert areas == pytest.approx({**expected, "cavity": 1.14}, rel=1e-13)
    assert set((hohlraum.sigma_a + hohlraum.sigma_s[0]).flat) == {0.1, 100}
    assert set(hohlraum.inflows[0].mean(0, 1)) == {0.5}


@pytest.mark.parametrize("cells", [(6, 4), (12, 8), (3, 2), (5, 7)])
def test_an_array_is_averaged_exactly_onto_any_cells(cells):
    values = np.random.default_rng(2).random((6, 4))
    medium = square({"sigma_a": values}, x=(-1, 2), y=(3, 4), initial=values, cells=cells)
    fine = np.kron(values, np.ones(cells))
    expected = fine.reshape(cells[0], 6, cells[1], 4).mean(axis=(1, 3))
    assert medium.sigma_a == pytest.approx(expected, abs=1e-14)
    assert medium.initial == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    "ramp",
    [
        "x",
        lambda x: x,
        lambda t, x, y: math.fabs(x),
        {"x": [0, 1], "values": [0, 1]},
        RegularGridInterpolator(([0, 1], [0, 1]), [[0.0, 0.0], [1.0, 1.0]]),
    ],
)
def test_every_kind_of_data_gives_the_same_means(ramp):
    source = square({"source": ramp}, cells=(2, 1), final_time="steady").source
    assert source.mean(0, 0).ravel() == pytest.approx([0.25, 0.75], rel=1e-12)
    assert not source.varies


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("x * (0.3 < t < 0.3001) * y", 1e-4 / 4),
        ({"t": [0.5, 0.5001, 0.5002], "values": [0, 1, 0]}, 1e-4),
        (lambda t: t < 0.0123, 0.0123),
    ],
)
def test_a_pulse_keeps_its_integral_in_any_order_of_steps(source, integral):
    forward, backward = (square({"source": source}).source for _ in range(2))
    steps = [(n / 7, (n + 1) / 7) for n in range(7)]
    means = [forward.mean(*step) for step in steps]
    assert forward.varies
    assert np.mean(means) == pytest.approx(integral, rel=1e-9)
    assert np.array_equal(means[::-1], [backward.mean(*step) for step in reversed(steps)])


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("(x - 0.3 - 0.4*t)^2 + (y - 0.5)^2 < 0.01", math.pi / 100),
        ("(t - 2) * (x - 2)", 2.25),
        ("exp(-((x - 0.4)^2 + (y - 0.6)^2)/0.01^2 - (t - 0.3)^2/0.001^2)", math.pi**1.5 * 1e-7),
        (lambda t, x, y: (t < 0.21) * (np.hypot(x - 0.3, y - 0.3) < 0.06), 0.21 * math.pi * 0.0036),
    ],
)
def test_a_source_that_does_not_separate_keeps_its_integral(source, integral):
    medium = square({"source": source})
    means = [medium.source.mean(n / 10, (n + 1) / 10) for n in range(10)]
    assert np.mean(means) == pytest.approx(integral, rel=5e-3)
    assert not medium.warnings


def test_a_supply_gives_its_value_at_one_time():
    medium = square({"source": "exp(-t)"}, {"x": (0.5, 1), "source": "t + x"}, cells=(2, 1))
    assert medium.source.mean(1, 1).ravel() == pytest.approx([1 / math.e, 1.75], rel=1e-13)


def test_a_run_of_no_time_has_its_supplies():
    regions = {"source": "exp(-t)"}, {"x": (0.5, 1), "source": "t + x"}
    source = square(*regions, cells=(2, 1), final_time=0).source
    assert source.mean(0, 0).ravel() == pytest.approx([1, 0.75], rel=1e-13)


def test_inflows_and_beams_are_averaged_over_the_faces():
    medium = square(
        cells=(2, 4),
        left={"type": "beam", "current": "0.4 < y < 0.6"},
        right=[{"type": "inflow", "psi": "x*y"}, {"type": "inflow", "psi": "2*t"}],
        top={"type": "beam", "current": lambda t, x, y: t * x + y},
    )
    left, top = medium.beams
    assert left.mean(0, 1) == pytest.approx([0, 0.4, 0.4, 0], abs=1e-10)
    assert top.mean(0, 1) == pytest.approx([1.125, 1.375], rel=1e-12)
    assert medium.inflows[1].mean(0, 1) == pytest.approx([1.125, 1.375, 1.625, 1.875], rel=1e-12)
    assert [inflow.varies for inflow in medium.inflows] == [False, True, False, False]
    assert medium.inflows[2].mean(0, 1).tolist() == [0, 0]


def speck(x, y):
    return np.hypot(x - 0.4123, y - 0.537) < 1e-6


@pytest.mark.parametrize(
    ("region", "warning"),
    [
        ({"x": (0.95, 1)}, "no cell sees"),
        ({"where": "x > 2"}, "no cell sees"),
        ({"where": speck}, "no cell sees"),
        ({"source": speck}, "source: it is zero wherever it was sampled"),
        ({"source": lambda t, x, y: t * speck(x, y)}, "source: it is zero, or too narrow"),
        ({"source": "(x - 0.3*t)^2 + (y - 0.5)^2 < 1e-8"}, "source: it is zero, or too narrow"),
        ({"sigma_a": lambda x: np.exp(-(((x - 0.5) / 1e-4) ** 2))}, "sigma_a: it has features"),
        ({"sigma_s": 1, "scattering": {"legendre": [1, 0.9]}}, "scattering: the kernel"),
    ],
)
def test_what_may_be_lost_draws_a_warning(region, warning):
    assert f"region 1: {warning}" in texts(square(region, {"x": (0.9, 1)}))


def test_a_source_that_is_switched_off_draws_no_warning():
    assert not square({"source": "0*exp(-x)*t"}, initial="0*x").warnings


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-x^2 - y^2) * abs(x - y) * x * y * cosh(x)",
        "sin(9*x) - cos(5*x*y)",
        "where(x < y < 1, min(x, 0.5), sqrt(abs(y))) + (x > 0 or y > 0)",
    ],
)
def test_interval_arithmetic_encloses_every_value(formula):
    term = Field.of(formula, ("x", "y")).whole
    rng = np.random.default_rng(3)
    low, high = np.sort(rng.uniform(-2, 2, (2, 2, 200)), axis=0)
    least, greatest = bounds_on(term, {"x": (low[0], high[0]), "y": (low[1], high[1])})
    x, y = (low + rng.random((100, 2, 200)) * (high - low)).swapaxes(0, 1)
    values = term.evaluate({"x": x, "y": y})
    assert np.all((least <= values) & (values <= greatest))
