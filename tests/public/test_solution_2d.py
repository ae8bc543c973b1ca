"""What a solution in x–y reports, and what `solve` refuses."""

import warnings

import numpy as np
import pytest
from matplotlib.colors import LogNorm

import kershaw
from support import close, slab

PERIODIC = dict.fromkeys(("left", "right", "bottom", "top"), "periodic")
pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")


def box(final_time=0.5, **rest):
    return kershaw.Problem2D(x=(0, 2), y=(1, 2), final_time=final_time, **rest)


def test_arrays_are_by_x_and_then_y_at_the_centres():
    s = kershaw.solve(box(0, initial="x + 10*y"), "K1", cells=(4, 5))
    close(s.x, [0.25, 0.75, 1.25, 1.75], atol=1e-15)
    close(s.y, [1.1, 1.3, 1.5, 1.7, 1.9], atol=1e-15)
    close(s.density, 2 * (s.x[:, None] + 10 * s.y), rtol=1e-13)
    close(s.mass, 64, rtol=1e-13)
    assert s.snapshots.shape == (0, 4, 5)


def test_the_current_of_a_beam_is_its_density_along_its_direction():
    beam = {"type": "beam", "angle": 30}
    lit = box("steady", left=beam, bottom="periodic", top="periodic", regions={"sigma_a": 0.1})
    s = kershaw.solve(lit, "K2", cells=(20, 4))
    close(s.current, s.density[..., None] * [np.sqrt(3) / 2, 1 / 2], rtol=1e-2)
    close(s.current[:, 0, 0], np.exp(-0.1 * s.x / (np.sqrt(3) / 2)), rtol=1e-2)


def test_a_bilinear_density_is_interpolated_exactly_up_to_the_corners():
    s = kershaw.solve(box(0, initial="1 + x*y"), "K1", cells=(6, 5))
    x, y = np.linspace(0, 2, 14)[:, None], np.linspace(1, 2, 9)
    close(s.at(x, y), 2 * (1 + x * y), rtol=1e-13)
    assert isinstance(s.at(1, 1.5), float)
    assert s.at([], 1.5).shape == (0,)


def test_interpolation_is_not_negative_beside_a_steep_side_and_wraps_around_a_periodic_one():
    step = np.array([[0.0], [1.0], [1.0], [3.0]])
    close(kershaw.solve(box(0, initial=step), "K1").at([0, 2], 1), [0, 8])
    close(kershaw.solve(box(0, initial=step, **PERIODIC), "K1").at([0, 2], 1), [3, 3])


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (2.1, 1, "x = 2.1 is outside"),
        (0, 0.5, "y = 0.5 is outside"),
        (np.nan, 1, "outside"),
        ("a", 1, "real number"),
        ([0, 1], [1, 1, 1], "do not broadcast"),
    ],
)
def test_bad_points_are_refused(x, y, cause):
    with pytest.raises(kershaw.SettingsError, match=cause):
        kershaw.solve(box(0), "K1", cells=4).at(x, y)


def test_regions_share_what_a_uniform_absorber_takes_by_their_areas():
    regions = [{"name": "rest", "sigma_a": 1}, {"name": "strip", "x": (0, 0.55), "sigma_a": 1}]
    problem = box(1, regions=regions, initial=1, **PERIODIC)
    s = kershaw.solve(problem, "K1", cells=10, cfl=0.2, snapshots=3)
    for name, area in {"strip": 0.55, "rest": 1.45}.items():
        region = s.regions[name]
        close(region.area, area, rtol=1e-13)
        close([region.mean_density, region.absorption_rate / area], 2 / np.e, rtol=1e-2)
        close(region.absorbed, 2 * area * (1 - 1 / np.e), rtol=1e-2)
    close(sum(region.absorbed for region in s.regions.values()), s.totals.absorbed, rtol=1e-12)
    close(s.snapshots[:, 3, 2], 2 * np.exp(-s.times), rtol=1e-2)
    assert s.mass_balance < 1e-13


def test_a_steady_result_counts_per_unit_of_time():
    glow = {"name": "glow", "sigma_a": 2, "source": 3}
    s = kershaw.solve(box("steady", regions=glow, **PERIODIC), "K1", cells=8)
    assert (s.time, s.finished, s.totals) == (np.inf, True, s.rates)
    close([s.totals.emitted, s.totals.absorbed, s.regions["glow"].absorbed], 12, rtol=1e-5)
    assert "12 were emitted per unit of time" in s.summary()


def test_the_summary_and_the_table_name_the_sides_and_the_regions():
    wall = {"name": "a wall with a long <name>", "y": (1.5, 2), "sigma_a": 1}
    s = kershaw.solve(box(bottom="beam", regions=wall), "F1", cells=8, levels="flat", filter=2)
    for words in "F1, filter 2", "8 x 4 cells, flat", "1 entered", "escaped top", "<name> mean":
        assert words in s.summary()
    assert "&lt;name&gt;" in s._repr_html_()


def test_the_model_is_the_problems_and_a_run_that_names_none_is_checked():
    assert kershaw.solve(box(model="K1", initial=1), cells=8).settings.check == "none"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kershaw.KershawWarning)
        s = kershaw.solve(box(0.1, initial=1), cells=16)
    assert (s.model, s.settings.check) == ("K8", "full")
    assert 0 < s.estimated_density_error < 1
    assert isinstance(s, kershaw.Solution2D)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheme_order": 2}, "scheme_order is only for slabs"),
        ({"stepping": "explicit"}, "stepping is only for slabs"),
        ({"tolerance": 1e-6}, "steady_tolerance"),
        ({"accuracy": 1e-3}, "accuracy is only for slabs"),
        ({"initial": "a.nc"}, "initial is only for slabs"),
        ({"model": "auto"}, "'auto' in two dimensions"),
        ({"model": "HK4"}, "'HK4' in two dimensions"),
        ({"model": kershaw.closure("K2")}, "is for slabs"),
        ({"model": "K2", "filter": 1}, "only for the linear closures"),
        ({"threads": 0}, "threads"),
        ({"checkpoint": "a.csv"}, "must end in .nc"),
    ],
)
def test_what_a_run_in_xy_does_not_have_is_refused(options, cause):
    with pytest.raises(kershaw.KershawError, match=cause):
        kershaw.solve(box(), **options)


@pytest.mark.parametrize(
    "options",
    [{"levels": 3}, {"filter": 0}, {"model": kershaw.closure_2d("K2")}],
)
def test_a_slab_refuses_what_is_for_xy(options):
    with pytest.raises(kershaw.KershawError, match="for problems in x–y"):
        kershaw.solve(slab(), **options)


def test_the_plot_has_both_scales_and_outlines_what_is_left_of_each_region(tmp_path):
    hidden = {"x": (0.9, 1.1), "y": (1.4, 1.6)}
    disc = {"where": "(x - 1)^2 + (y - 1.5)^2 < 0.16", "source": 1}
    with pytest.warns(kershaw.DataWarning, match="no cell sees"):
        s = kershaw.solve(box(regions=[hidden, disc]), "K1", cells=12)
    figure = s.plot(tmp_path / "a.png")
    linear, logarithmic = figure.axes[:2]
    close(linear.images[0].get_array(), s.density.T)
    assert isinstance(logarithmic.images[0].norm, LogNorm)
    x, y = np.concatenate(linear.collections[0].get_segments()).T
    close(np.hypot(x - 1, y - 1.5), 0.4, atol=3e-3)
    assert (linear.get_aspect(), figure.legends) == (1, [])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_negative_densities_are_marked_and_darkness_can_be_drawn(tmp_path):
    pulse = box(initial="exp(-200*((x - 1)^2 + (y - 1.5)^2))")
    s = kershaw.solve(pulse, "F1", cells=30, levels="flat")
    figure = s.plot(tmp_path / "a.png")
    marked = figure.axes[1].images[0].get_array().mask
    assert not s.realizable
    assert marked[s.density.T < -1e-9].all()
    assert not marked[s.density.T >= 0].any()
    assert "negative" in figure.legends[0].texts[0].get_text()
    assert not kershaw.solve(box(), "K1", cells=4).plot(tmp_path / "dark.pdf").legends
