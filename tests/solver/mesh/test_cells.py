import numpy as np
import pytest

import kershaw
from support import close, slab


def layered(edges, **rest):
    layers = [{"z": edges[n : n + 2], "sigma_s": 1 + n % 2} for n in range(len(edges) - 1)]
    return kershaw.Problem(final_time=0.2, layers=layers, initial=1, **rest)


def test_edges_follow_the_layers_and_results_are_on_equal_cells():
    s = kershaw.solve(layered([0, 0.123, 0.7071, 1]), "K2", cells=20)
    assert {0.123, 0.7071} <= set(s.state.mesh.edges)
    close(s.z, (np.arange(20) + 0.5) / 20, 1e-15)
    close(s.density.mean(), s.mass, 1e-14)


def test_a_layer_gets_the_cells_that_it_asks_for():
    layers = [{"z": [0, 0.9]}, {"z": [0.9, 0.91], "cells": 7}, {"z": [0.91, 1]}]
    for cells in 10, None:
        edges = kershaw.solve(
            kershaw.Problem(final_time=0, layers=layers), cells=cells
        ).state.mesh.edges
        close(edges[(edges >= 0.9) & (edges <= 0.91)], np.linspace(0.9, 0.91, 8), 1e-15)


@pytest.mark.parametrize("cells", [None, 100])
def test_ten_thousand_layers_share_cells_and_force_no_tiny_step(cells):
    s = kershaw.solve(layered(np.linspace(0, 1, 10_001).tolist()), "K2", cells=cells)
    mixed = kershaw.solve(slab(0.2, sigma_s=1.5, initial=1), "K2", cells=cells)
    assert s.steps < 2 * mixed.steps
    close(s.density, mixed.density, 0.01)


def test_narrow_initial_data_get_more_cells():
    problem = slab(0.01, sigma_s=1, initial="exp(-(500*(z - 0.5))^2)")
    fine = kershaw.solve(problem, "P3", cells=4000).density.reshape(400, -1).mean(axis=1)
    close(kershaw.solve(problem, "P3").density, fine, 0.01 * fine.max())
