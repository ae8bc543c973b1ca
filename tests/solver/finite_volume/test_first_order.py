import math

import numpy as np
import pytest

import kershaw
from support import close, slab

# The density in one of 1200 cells, from an independent implementation of the same scheme.
# It has no isotropic margin, which moves K16 on the source beam by 2e-5.
INDEPENDENT = [
    ("plane-source", "K1", 1050, 1.522235335, 1e-6),
    ("plane-source", "K2", 975, 1.306905293, 1e-6),
    ("plane-source", "K4", 600, 1.570858478, 1e-6),
    ("plane-source", "K16", 900, 0.9742221919, 1e-6),
    ("plane-source", "P7", 675, 1.984070742, 1e-6),
    ("plane-source", "P199", 600, 1.346895164, 1e-6),
    ("source-beam", "K3", 0, 1.047211273, 1e-6),
    ("source-beam", "K8", 360, 0.9384664242, 1e-6),
    ("source-beam", "K16", 240, 0.8033082764, 1e-4),
    ("source-beam", "P1", 480, 1.067232000, 1e-6),
    ("source-beam", "P199", 0, 1.060298713, 1e-6),
]


@pytest.mark.parametrize(("problem", "model", "cell", "density", "tolerance"), INDEPENDENT)
def test_the_benchmarks_match_an_independent_implementation(
    problem, model, cell, density, tolerance
):
    s = kershaw.solve(problem, model, cells=1200)
    close(s.density[cell], density, tolerance)
    assert s.mass_balance < 1e-11


@pytest.mark.parametrize("model", ["K64", "K100"])
def test_high_orders_carry_the_beam_to_its_end(model):
    s = kershaw.solve("source-beam", model, cells=1200)
    assert s.realizable
    close(s.density[600], 0.9407934533, 1e-6)  # P199's


@pytest.mark.parametrize("model", ["K3", "P2"])
def test_the_fused_kernel_on_many_tiles_is_the_scheme_written_plainly(model):
    k, cells, end = kershaw.closure(model), 20_001, 2e-3
    problem = slab(
        end,
        sigma_a=2,
        sigma_s=30,
        source=1,
        initial="(2 + sin(8*pi*z)*mu)*(z < 0.7)",
        left="periodic",
        right="periodic",
    )
    u = kershaw.solve(problem.replace(final_time=0), k, cells=cells, scheme_order=1).moments
    steps = math.ceil(end * cells / 0.9)
    dt, isotropic = end / steps, kershaw.convert(np.eye(k.order + 1)[0], "legendre", "monomial")
    for _ in range(steps):
        flux = k.flux(u)
        face = (flux + np.roll(flux, -1, 0) - (np.roll(u, -1, 0) - u)) / 2
        u = u - dt * cells * (face - np.roll(face, 1, 0))
        even = u[:, :1] * isotropic
        u = (
            math.exp(-2 * dt) * (even + math.exp(-30 * dt) * (u - even))
            - math.expm1(-2 * dt) * isotropic
        )
    close(kershaw.solve(problem, k, cells=cells, scheme_order=1).moments, u, 1e-9)


@pytest.mark.parametrize("scheme_order", [1, 3])
def test_threads_do_not_change_a_bit(scheme_order):
    problem = kershaw.read_problem("source-beam").replace(final_time=0.003)
    one, two = (
        kershaw.solve(problem, "K3", cells=30_000, scheme_order=scheme_order, threads=n)
        for n in (1, 2)
    )
    assert np.array_equal(one.moments, two.moments)
    assert one.totals == two.totals
    assert one.mass_balance < 1e-11


@pytest.mark.parametrize("scheme_order", [1, 3])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_solution_scales_with_the_density(scheme_order, scale):
    def run(height):
        problem = slab(
            0.5, sigma_s=1, initial=f"{height}*(z < 0.5)", left={"type": "beam", "current": height}
        )
        return kershaw.solve(problem, "K2", cells=50, scheme_order=scheme_order).density

    close(run(scale) / scale, run(1.0), 1e-9)


def test_p199_converges_to_ganapols_solution():
    s = kershaw.solve("plane-source", "P199", cells=10_000)
    assert abs(s.density - kershaw.plane_source_exact(s.z, mass=2)).sum() * s.grid.dz < 4e-3


@pytest.mark.parametrize(
    ("t", "z", "density"),  # W. Bennett and R. McClarren's transport benchmarks
    [
        (1, 0, 0.675465405),
        (1, -0.750150025, 0.378707916),
        (5, 2.4754951, 0.083634533),
        (10, 6.15123034, 0.00675414689),
    ],
)
def test_ganapols_solution_matches_published_values(t, z, density):
    close(kershaw.plane_source_exact(z, t), density, 1e-6)
    close(kershaw.plane_source_exact([t, 1.001 * t], t), [np.exp(-t) / (2 * t), 0], 1e-15)


def test_thick_cells_get_a_warning():
    with pytest.warns(kershaw.KershawWarning, match="scheme_order=2"):
        kershaw.solve(slab(sigma_s=1000, initial=1), "K2", cells=20, scheme_order=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cfl": 1.01}, "cfl"),
        ({"cfl": math.nan}, "cfl"),
        ({"cfl": 1e-12}, "limit of 1,000,000,000 steps"),
        ({"cells": 0}, "cells"),
        ({"cells": 10.5}, "cells"),
        ({"cells": 10**12}, "cells"),
        ({"cells": 10**8}, "memory"),
        ({"scheme_order": 5}, "scheme_order"),
        ({"threads": 0}, "threads"),
        ({"snapshots": [2.0]}, "snapshot"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(kershaw.SettingsError, match=message):
        kershaw.solve("plane-source", "K4", **settings)
