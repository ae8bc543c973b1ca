import signal
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from support import started


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda words: CliRunner().invoke(main, words.split(), catch_exceptions=False)


def test_run_prints_a_summary_and_writes_its_files(command):
    result = command(
        "run source-beam --model k2 --cells 90 -o a.csv -o a.nc --plot a.png --history h.svg"
    )
    assert result.exit_code == 0
    for line in "mass balance", "least density", "realizable         yes", "time taken":
        assert line in result.stdout
    assert "Wrote" in result.stderr
    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], kershaw.solve("source-beam", "K2", cells=90).moments)
    assert len(kershaw.load("a.nc").times) > 100
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(x.name for x in Path().iterdir()) == ["a.csv", "a.nc", "a.png", "h.svg"]


def test_run_writes_the_radiance_as_a_table_or_a_picture(command):
    Path("glow.toml").write_text(
        'final_time = "steady"\nlayer = [{ z = [0, 1], sigma_a = 2, source = 2 }]'
    )
    assert command("run glow.toml -m HP3 --no-verify -o a.nc --radiance a.csv").exit_code == 0
    assert Path("a.csv").read_text().startswith("z,mu,psi\n0.0,-1.0,")
    z, mu, psi = np.loadtxt("a.csv", delimiter=",", skiprows=1).T
    assert np.allclose(psi, -np.expm1(-2 * (z - (mu < 0)) / mu), rtol=0, atol=1e-12)
    assert command("run --resume a.nc --no-verify --radiance a.png").exit_code == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_run_writes_the_currents_as_a_table_or_a_picture(command):
    Path("flash.toml").write_text(
        "final_time = 3\nlayer = [{ z = [0, 1], sigma_a = 1 }]\n"
        'left = { type = "beam", current = "exp(-4*t)" }'
    )
    result = command("run flash.toml -m K2 --cells 20 -o a.nc --currents a.csv")
    assert "escaped right      36.7" in result.stdout  # 1/e, less what is still on its way
    assert "reflectance" not in result.stdout
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    t = table["t"]
    assert np.allclose(table["escaped_right"], (t > 1) * np.exp(3 - 4 * t), rtol=1e-8, atol=0)
    assert command("run --resume a.nc --currents a.png").exit_code == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_radiance_that_cannot_be_had_is_refused_before_the_run(command):
    Path("fog.toml").write_text(
        'final_time = "steady"\n'
        'layer = [{ z = [0, 1], sigma_s = 1, source = 1, scattering = "laplace_beltrami" }]'
    )
    result = command("run fog.toml -m P3 -o a.csv --radiance b.csv")
    assert result.exit_code == 2
    assert "no radiance for Laplace–Beltrami" in result.stderr
    assert not Path("a.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run nothing.toml", "nothing.toml: no such file"),
        ("run", "PROBLEM"),
        ("run plane-source --model X1", "unknown model"),
        ("run plane-source --cfl 1.5", "cfl"),
        ("run plane-source --cells -4", "cells"),
        ("run plane-source --cells 9000000 --output missing/a.nc", "cannot write missing/a.nc"),
        ("run plane-source --cells 9000000 --plot a.txt", "must end in"),
        ("run plane-source --cells 9000000 --history a.png --snapshots 0.5", "two snapshots"),
        ("run plane-source --cells 9000000 --radiance a.nc", "must end in"),
        ("run plane-source --cells 9000000 --radiance a.png", "a run in time has no radiance"),
        ("run plane-source --cells 9000000 --currents a.nc", "must end in"),
        ("run source-beam --final-time steady --currents a.csv", "a steady solve has no curves"),
        ("run plane-source --snapshots soon", "count"),
        ("run plane-source --resume", "needs a .nc file"),
        ("run --resume missing.nc", "cannot read"),
        ("show M2", "only Kershaw"),
        ("show P3 --dimensions 2", "in two dimensions"),
        ("check K17 --dimensions 2", "K1…K16"),
        ("check K1 --dimensions 4", "must be 1, 2 or 3"),
        ("export K33", "limit is order 32"),
        ("export K2 --language cobol", "unknown language"),
        ("study plane-source --models K4-K1", "must ascend"),
        ("study source-beam --reference exact", "only the plane source"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(command, words, message):
    result = command(words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not list(Path().iterdir())


def test_a_failed_run_exits_with_1(command):
    Path("box.toml").write_text(
        'final_time = "steady"\nleft = "periodic"\nright = "periodic"\n'
        "layer = {z = [0, 1], source = 1}"
    )
    result = command("run box.toml")
    assert result.exit_code == 1
    assert "no steady state" in result.stderr


def test_ctrl_c_keeps_a_state_from_which_the_run_resumes(command):
    words = "run plane-source --model M2 --cells 2000 --checkpoint c.nc --checkpoint-seconds 0"
    with started(words) as run:
        while not Path("c.nc").exists() and run.poll() is None:
            time.sleep(0.01)
        run.send_signal(signal.SIGINT)
        assert b"kershaw run --resume c.nc" in run.communicate()[1]
    assert run.returncode == 1
    assert not kershaw.load("c.nc").finished
    assert command("run --resume c.nc --output end.nc").exit_code == 0
    assert np.array_equal(
        kershaw.load("end.nc").moments, kershaw.solve("plane-source", "M2", cells=2000).moments
    )


@pytest.mark.parametrize(
    "model", ["K1", "K2", "K3", "K4", "K5", "K100", "K2-monreal", "HK1", "HK3", "HP2"]
)
def test_show_covers_every_topic_as_text_and_as_latex(command, model):
    for option in "", "--latex":
        text = command(f"show {model} {option}").stdout
        for topic in "Bounds", "Closure", "Jacobian", "Eigenvalues", "Characteristic fields":
            assert topic in text
        assert text.count("{") == text.count("}")
    assert "zeta = 2/3" in command("show K1").stdout


def test_paper_writes_ten_figures_with_their_data(command):
    result = command("paper --quick --output paper")
    assert result.exit_code == 0
    figures = sorted(Path("paper").glob("[0-9]*.png"))
    assert [int(x.name[:2]) for x in figures] == list(range(1, 11))
    assert all(x.with_suffix(".csv").exists() for x in figures)
    phi1, *_, k1 = np.loadtxt(figures[0].with_suffix(".csv"), delimiter=",", skiprows=1).T
    assert k1 == pytest.approx((1 + 2 * phi1**2) / 3)
