from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from kershaw.studies.geometries import RectangleGrid

SIDES = dict.fromkeys(("left", "right", "bottom", "top"), "periodic")
WAVE = kershaw.Problem2D(
    x=(0, 2), y=(0, 1), final_time=0.3, initial="2 + sin(pi*x)*cos(2*pi*y)", **SIDES
)


def study(*arguments, **keywords):
    with ThreadPoolExecutor(1) as pool:
        return kershaw.study(*arguments, executor=pool, **keywords)


def test_the_exact_line_source_agrees_with_ganapols_formula():
    """The values are his integral for a line, convolved with the Gaussian by quadrature."""
    table = {0: 0.3933, 0.4: 0.35443254, 0.88: 0.25859443, 0.96: 0.30778259, 1.04: 0.05673264}
    found = kershaw.line_source_exact(list(table))
    np.testing.assert_allclose(found, list(table.values()), rtol=0, atol=1e-8)


@pytest.mark.parametrize(("t", "width"), [(0.1, 0.5), (1, 0.005), (8, 0.1)])
def test_the_exact_line_source_has_the_mass_and_the_spread_of_transport(t, width):
    """At σ_s = 1, the mean of r² is 2·width² + (4/3)(t − 1 + e^−t)."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    r = (t + 9 * width) * (nodes + 1) / 2
    masses = np.pi * (t + 9 * width) * weights * r * kershaw.line_source_exact(r, t, width)
    assert masses.sum() == pytest.approx(1, abs=1e-7)
    assert masses @ r**2 == pytest.approx(2 * width**2 + 4 / 3 * (t - 1 + np.exp(-t)), rel=1e-6)


@pytest.mark.parametrize("arguments", [(-1,), (np.nan,), (0, 0), (0, 21), (0, 1, 0)])
def test_the_exact_line_source_refuses_what_is_out_of_range(arguments):
    with pytest.raises(kershaw.SettingsError):
        kershaw.line_source_exact(*arguments)


def test_the_exact_reference_is_the_mean_over_each_cell():
    result = study("line-source", "K1", "exact", cells=(15, 12), levels=8)
    assert result.reference_density.sum() * 0.2 * 0.25 == pytest.approx(1, abs=1e-6)
    assert result.rows[0].moments == 24


def test_a_study_has_the_errors_of_single_runs_and_filters_the_linear_models(tmp_path):
    result = study(WAVE, "K1-2,f2", "K4", cells=(12, 8), levels=2, filter=5, output=tmp_path)
    reference = kershaw.solve(WAVE, "K4", cells=(12, 8), levels=2).density
    for row, strength in zip(result.rows, (0, 0, 5), strict=True):
        density = kershaw.solve(WAVE, row.model, cells=(12, 8), levels=2, filter=strength).density
        assert row.l1 == pytest.approx(2 * abs(density - reference).mean())
    assert [row.moments for row in result.rows] == [6, 10, 10]
    assert "filter of strength 5" in str(result)

    pictures = {path.stem for path in tmp_path.glob("*.png")}
    assert pictures == {"maps", "profiles", "error_vs_moments", "error_vs_time"}
    table = np.genfromtxt(tmp_path / "profiles.csv", delimiter=",", names=True).reshape(12, 8)
    assert (table["x"][3, 0], table["y"][0, 2]) == pytest.approx((3.5 / 6, 2.5 / 8))
    np.testing.assert_allclose(table["K4"], reference)


def test_finished_runs_are_reused_unless_a_setting_of_theirs_differs(tmp_path, monkeypatch):
    monkeypatch.setattr(kershaw.Study, "save", lambda *_, **__: None)
    first = study(WAVE, "K1,F2", "K2", cells=8, output=tmp_path)
    solved, solve = [], RectangleGrid.solved
    monkeypatch.setattr(
        RectangleGrid, "solved", lambda grid, model: solved.append(model.name) or solve(grid, model)
    )
    assert study(WAVE, "K1,F2", "K2", cells=8, output=tmp_path).rows == first.rows
    study(WAVE, "K1,F2", "K2", cells=8, filter=3, output=tmp_path)
    assert solved == ["F2"]
    study(WAVE, "K1", "K1", cells=8, levels=2, output=tmp_path)
    assert solved == ["F2", "K1"]


def test_several_grids_show_the_second_order():
    result = study(WAVE, "F2", "F2", cells=[(32, 16), 64, 128], levels="flat")
    assert [row.cells for row in result.rows] == [32, 64, 128]
    assert 1.8 < result.rows[-1].l1_order < 3


def test_workers_and_dask_give_the_numbers_of_threads():
    distributed = pytest.importorskip("distributed")
    arguments = WAVE.replace(initial=lambda x, y: 1 + x * y, cells=8), "K1", "K2"
    expected = study(*arguments).rows[0].l1
    assert kershaw.study(*arguments, workers=1).rows[0].l1 == expected
    with distributed.Client(n_workers=1, processes=False, dashboard_address=None) as client:
        assert kershaw.study(*arguments, executor=client).rows[0].l1 == expected


def test_the_command_takes_grids_levels_and_a_filter(tmp_path):
    options = "--models K1,F2 --reference exact --cells 8x6,16x12 --levels flat --filter 2"
    command = ["study", "line-source", *options.split(), "--workers", "1", "-o", str(tmp_path)]
    assert 'not for "flat"' in CliRunner().invoke(main, command).output
    command[command.index("flat")] = "8"
    outcome = CliRunner().invoke(main, command)
    assert outcome.exit_code == 0, outcome.output
    assert "levels = 8" in outcome.output
    assert (tmp_path / "error_vs_cells.png").exists()


@pytest.mark.parametrize(
    ("problem", "keywords", "message"),
    [
        (WAVE, {"models": "P3"}, "unknown model 'P3' in two dimensions"),
        (WAVE, {"models": "K3-K1"}, "must ascend"),
        (WAVE, {"models": ""}, "at least one model"),
        (WAVE, {"reference": "P199"}, "in two dimensions"),
        (WAVE, {"reference": "exact"}, "only the line source"),
        (WAVE, {"scheme_order": 2}, "only for slabs"),
        (WAVE, {"tolerance": 1e-6}, "only for slabs"),
        (WAVE, {"filter": 1}, "the study has none"),
        (WAVE, {"cells": [(8, 8), (16, 4)]}, "neither is finer"),
        ("plane-source", {"levels": 3}, "this one is a slab"),
    ],
)
def test_what_a_geometry_lacks_is_refused(problem, keywords, message):
    with pytest.raises(kershaw.KershawError, match=message):
        study(problem, **{"models": "K1", **keywords})
