"""A study's figures are fit for a journal, in each format and at each width."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest
from click.testing import CliRunner
from matplotlib import rcParams

import kershaw
from kershaw.cli import main
from kershaw.display.journal import line
from kershaw.display.sheet import Sheet
from kershaw.studies import plots

TWELVE = "K1-K3,P1-P7,K2-monreal,M1-levermore"


@cache
def study(models=TWELVE):
    with ThreadPoolExecutor(1) as pool:
        return kershaw.study("plane-source", models, "exact", cells=[20, 40, 80], executor=pool)


@pytest.mark.parametrize(("width", "inches", "across"), [("column", 3.4, 1), ("page", 7.0, 2)])
def test_twelve_models_are_all_drawn_within_the_width(width, inches, across, tmp_path):
    sheet, stem = Sheet.of("png", width), tmp_path / "figure"
    profiles = plots.profiles(study().grids[80], sheet, stem)
    assert profiles.axes[0].get_gridspec().get_geometry() == (4 // across, across)
    for figure in profiles, plots.convergence(study(), sheet, stem):
        labels = {curve.get_label() for ax in figure.axes for curve in ax.lines}
        assert labels >= {model.name for model in study().models}
        assert figure.get_figwidth() == inches
        drawn = figure.get_tightbbox()
        assert 0 <= drawn.x0 < drawn.x1 <= inches
        assert 0 <= drawn.y0 < drawn.y1 <= figure.get_figheight()


def test_lines_differ_in_dash_as_well_as_colour():
    styles = [(line(index)["color"], line(index)["dashes"]) for index in range(36)]
    assert len(set(styles)) == 36
    assert len({colour for colour, _ in styles[:6]}) == len({dash for _, dash in styles[:6]}) == 6


def test_the_command_writes_pdf_and_svg_as_wide_as_a_column(tmp_path):
    settings = dict(rcParams)
    words = "study plane-source --models K1 --reference exact --cells 20 --workers 1"
    words += " --figure-format pdf,svg --figure-width column --output"
    assert CliRunner().invoke(main, [*words.split(), str(tmp_path)]).exit_code == 0
    assert not list(tmp_path.glob("*.png"))
    for name in "profiles", "error_vs_moments", "error_vs_time":
        pdf = (tmp_path / f"{name}.pdf").read_bytes()
        assert re.search(rb"/MediaBox \[ 0 0 244.8 ", pdf)  # 3.4 inches, in points
        assert b"/Type3" not in pdf
        assert 'width="244.8pt"' in (tmp_path / f"{name}.svg").read_text(encoding="utf-8")
    assert rcParams["font.size"] == settings["font.size"]


@pytest.mark.parametrize(
    "choice",
    [{"figure_format": x} for x in ("eps", "", [], None, "../a.pdf")]
    + [{"figure_width": x} for x in ("wide", 3.4, ["page"])],
)
def test_an_unknown_format_or_width_is_refused_before_any_run(choice, tmp_path):
    with pytest.raises(kershaw.SettingsError, match="the figures'"):
        kershaw.study("plane-source", "K1", output=tmp_path, **choice)
    assert not list(tmp_path.iterdir())
