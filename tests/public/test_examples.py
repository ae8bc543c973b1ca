"""Each example against figures from elsewhere. The Gaussian pulse is with the scheme's tests."""

import runpy

import numpy as np
from scipy.special import expn

import kershaw
from support import EXAMPLES, close, peierls


def test_reeds_problem_matches_the_integral_equation():
    s = kershaw.solve(EXAMPLES / "reed.toml", "HK8")
    # Beyond z = 1.5 the absorber is black, and the void has no optical width.
    z = np.r_[np.linspace(1.5, 3, 601), np.linspace(5, 8, 601)[1:]]
    centres = z[1:] - np.where(z[1:] > 5, 0.0025, 0.00125)
    layer = np.searchsorted([2, 3, 6], centres)
    depths = np.r_[0, np.cumsum(np.array([0.125, 0.0125, 0.005, 0.005])[layer])]
    exact = peierls(depths, np.array([0, 0, 0.9, 0.9])[layer], np.array([1, 0, 1, 0])[layer])
    points = [1.9, 2.1, 2.5, 2.9, 5.1, 5.5, 5.9, 6.1, 7.5, 7.9]
    close(s.at(points)[:, 0], np.interp(points, centres, exact), 5e-4)
    # In the void, each cell sends what the exponential integral lets through.
    edges = abs(depths - depths[600])
    sent = np.array([1, 0, 1, 0])[layer] + np.array([0, 0, 0.9, 0.9])[layer] * exact
    close(s.at([3.1, 4, 4.9])[:, 0], abs(np.diff(expn(2, edges))) @ sent / 2, 5e-4)


def test_the_cloud_layer_matches_van_de_hulst():
    s = kershaw.solve(EXAMPLES / "slab_reflectance.toml", accuracy=1e-5)
    close([s.reflectance, s.transmittance], [0.61996, 0.30605], 3e-5)


def test_the_forward_peaked_beam_loses_its_current_at_the_exact_rate():
    s = kershaw.solve(EXAMPLES / "forward_peaked_beam.toml", "K6")
    close(s.mass, 1, 1e-4)
    close(s.moments[:, 1].sum() * s.grid.dz, 20 * (np.exp(-0.15) - np.exp(-0.2)), 1e-3)


def test_levermores_closure_runs_in_ten_lines(capsys):
    assert len((EXAMPLES / "levermore.py").read_text().splitlines()) <= 10
    runpy.run_path(EXAMPLES / "levermore.py")
    assert "realizable         yes" in capsys.readouterr().out
