"""A study on several grids observes the order of the scheme, whatever the model's own error."""

import csv
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import kershaw
from kershaw.accuracy.coarsening import coarsened
from kershaw.cli import main
from kershaw.studies.richardson import estimated_errors, observed_orders
from support import close

DOUBLING, UNEVEN = [100, 200, 400], [110, 170, 390]
SIGMA_A = 3


def wave(psi="1 + cos(pi*z)/4"):
    """A standing wave between mirrors. It decays, so that the steps in time matter too."""
    layer = kershaw.Layer(z=(0, 1), sigma_a=SIGMA_A)
    mirrors = {"left": "reflective", "right": "reflective"}
    return kershaw.Problem(final_time=1, layers=[layer], initial=psi, **mirrors)


def wave_of_p1(cells):
    """Its exact means at t = 1 for P1, whose speeds are ±1/√3."""
    cosine = np.diff(np.sin(np.pi * np.linspace(0, 1, cells + 1))) * cells / np.pi
    return 2 * np.exp(-SIGMA_A) * (1 + cosine * np.cos(np.pi / np.sqrt(3)) / 4)


class Serial(ThreadPoolExecutor):
    """Counts its runs, and loses those on `loses` cells."""

    def __init__(self, loses=None):
        super().__init__(1)
        self.submitted, self.loses = 0, loses

    def submit(self, function, model, grid, release):
        self.submitted += 1
        if grid.settings.cells == self.loses:
            raise kershaw.RunError("it is lost")
        return super().submit(function, model, grid, release)


def study(problem, models="P1", reference="P7", executor=None, **options):
    with executor or Serial() as pool:
        return kershaw.study(problem, models, reference, executor=pool, **options)


@pytest.mark.parametrize("cells", [DOUBLING, UNEVEN])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_of_the_scheme_is_observed_on_a_smooth_problem(order, cells):
    result = study(wave(), "K2,P1", cells=cells, scheme_order=order)
    for model in "K2", "P1":
        coarse, _, fine = result.rows_of(model)
        close(fine.l1_order, order, atol=0.1)
        close(fine.linf_order, order, atol=0.2)
        assert math.isnan(coarse.l1_order)
    assert fine.l1 > coarse.l1 / 2  # the error against the reference hardly falls
    assert ("do not nest" in str(result)) == (cells is UNEVEN)


@pytest.mark.parametrize("cells", [DOUBLING, UNEVEN])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_cell_error_is_near_that_against_the_closed_form(order, cells):
    result = study(wave(), cells=cells, scheme_order=order)
    true = [abs(result.grids[n].solutions["P1"].density - wave_of_p1(n)).mean() for n in cells]
    close([row.cell_error for row in result.rows], true, rtol=0.1)


@pytest.mark.parametrize("cells", [[10, 20, 40, 80], [10, 11, 50, 51], [3, 100, 101, 7000]])
@pytest.mark.parametrize("p", [-0.5, 0.5, 1, 2, 3])
def test_a_power_law_is_recovered_on_any_grids(p, cells):
    errors = 7 * np.array(cells, dtype=float) ** -p
    changes = abs(np.diff(errors))
    close(observed_orders(cells, changes)[2:], p, atol=1e-9)
    expected = errors if p > 0 else np.full(4, np.nan)
    np.testing.assert_allclose(estimated_errors(cells, changes), expected, rtol=1e-8)


def test_coarser_means_are_exact_for_nested_grids_and_for_polynomials():
    rough = np.random.default_rng(0).random(60)
    close(coarsened(rough, 20), rough.reshape(20, 3).mean(axis=1), atol=1e-13)
    close(coarsened(rough, 17).mean(), rough.mean(), atol=1e-13)
    fine, coarse = (np.diff(np.linspace(0, 1, n + 1) ** 7) * n for n in (23, 10))
    close(coarsened(fine, 10), coarse, atol=1e-12)
    close(coarsened(np.array([1.0, 3.0]), 1), [2.0], atol=1e-15)


def test_the_finest_grid_is_the_study_on_that_grid_alone():
    alone, listed, several = (study(wave(), cells=x) for x in (40, [40], np.array([40, 10, 20])))
    assert type(alone) is type(listed) is kershaw.Study
    assert list(several.grids) == [10, 20, 40]
    assert alone.rows[0].l1 == listed.rows[0].l1 == several.rows[-1].l1
    means = alone.reference_density.reshape(10, 4).mean(axis=1)
    close(several.grids[10].reference_density, means, atol=1e-14)


def test_kept_runs_serve_a_study_on_more_grids(tmp_path):
    study(wave(), cells=40, output=tmp_path)
    kept = study(wave(), cells=[10, 20, 40], output=tmp_path, executor=(pool := Serial()))
    assert pool.submitted == 2
    assert kept.rows[-1].l1_order == study(wave(), cells=[10, 20, 40]).rows[-1].l1_order


def test_no_order_is_given_where_none_can_be_observed(tmp_path):
    layer = kershaw.Layer(z=(0, 1), sigma_a=1, sigma_s=1)
    steady = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
    at_rest = wave("1").replace(layers=[kershaw.Layer(z=(0, 1))])
    direct = study(steady, "HP2", "HP3", cells=[10, 17, 40], output=tmp_path)
    two = study(wave(), cells=[10, 20])
    for result in direct, two, study(at_rest, cells=[10, 17, 40]):
        assert np.isnan([(x.l1_order, x.linf_order, x.cell_error) for x in result.rows]).all()
    assert "No order for HP2" in str(direct)
    assert "needs three grids" in str(two)


def test_solutions_that_move_apart_get_no_cell_error():
    result = study("plane-source", "P3", "exact", cells=[50, 100, 200])  # its waves are δ functions
    assert math.isnan(result.rows[-1].cell_error)
    assert "No convergence is seen for P3" in str(result)


def test_a_failed_run_is_named_with_its_grid_and_spoils_only_its_own_orders():
    result = study(wave(), cells=[10, 20, 40, 80], executor=Serial(loses=10))
    assert result.failures == {"P1 on 10 cells": "it is lost"}
    assert "P1 on 10 cells failed: it is lost" in result._repr_html_()
    assert [math.isnan(row.l1_order) for row in result.rows] == [True, True, True, False]


def test_a_failed_reference_leaves_the_orders(tmp_path):
    result = study("source-beam", "P1", "M1-fermi-dirac", cells=[90, 180, 360], output=tmp_path)
    assert list(result.failures) == ["M1-fermi-dirac on 360 cells"]
    assert np.isnan([row.l1 for row in result.rows]).all()
    assert result.rows[-1].l1_order > 0


def test_a_warning_names_its_grid():
    with pytest.warns(kershaw.KershawWarning, match="K1 on 20 cells: cells"):
        study("source-beam", "K1", "P3", cells=[20, 400])


@pytest.mark.parametrize("cells", [[], [10, 10], [10, None], [10, 0], [10, 2.5], "10,20", [[10]]])
def test_bad_lists_of_cells_are_refused(cells):
    with pytest.raises(kershaw.SettingsError, match="cells must"):
        study(wave(), cells=cells)


@pytest.mark.parametrize("cells", ["1,200", "10,000", "10,", "ten", "10,10", "10,-20"])
def test_bad_cells_on_the_command_line_are_refused(cells, tmp_path):
    result = CliRunner().invoke(main, ["study", "plane-source", "--cells", cells, "-o", tmp_path])
    assert result.exit_code == 2
    assert "cells" in result.stderr


def test_the_command_the_file_and_the_notebook_show_the_same_orders(tmp_path):
    words = "study plane-source --models K2 --reference exact --cells 20,40,80 --workers 1 --output"
    printed = CliRunner().invoke(main, [*words.split(), str(tmp_path)]).stdout
    result = study("plane-source", "K2", "exact", cells=[20, 40, 80])
    order = result.rows[-1].l1_order
    rows = list(csv.DictReader((tmp_path / "errors.csv").read_text().splitlines()))
    assert [row["cells"] for row in rows] == ["20", "40", "80"]
    assert float(rows[-1]["l1_order"]) == order
    assert f" {order:.2f} " in printed
    assert f">{order:.2f}<" in result._repr_html_()
    assert (tmp_path / "error_vs_cells.png").exists()
