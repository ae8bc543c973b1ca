"""On the boundary of the realizable set, a capped closure has the waves of its inner branch."""

import runpy

import numpy as np
import pytest
import sympy as sp

import kershaw
from support import close

x, y = kershaw.derive.phi(2)
K1 = (1 + 2 * x**2) / 3
LEVERMORE = (3 + 4 * x**2) / (5 + 2 * sp.sqrt(4 - 3 * x**2))
# With χ(1) = 1, the speeds of the beam along μ = 1 are χ′(1) − 1 and 1. Each has the first.
CAPPED = {
    "min": (sp.Min(1, LEVERMORE), 1),
    "floats": (sp.Max(x**2, sp.Min(1.0, 1 / 3 + 2 / 3 * x**2)), 1 / 3),
    "piecewise": (sp.Piecewise((K1, x**2 < 1), (1, True)), 1 / 3),
    "cancelling": (
        sp.Piecewise((1, sp.Eq(x**2, 1)), ((1 + x**2 - 2 * x**4) / (3 - 3 * x**2), True)),
        1 / 3,
    ),
}


@pytest.mark.parametrize("name", CAPPED)
def test_a_beam_has_the_speeds_from_inside(name, tmp_path):
    formula, slow = CAPPED[name]
    slab = kershaw.custom_closure(1, next_moment=formula)
    beams = [[1, 1], [0.7, np.nextafter(0.7, 0)], [3, -3]]
    speeds = [[slow, 1], [slow, 1], [-1, -slow]]
    close(slab.eigenvalues(beams), speeds, 1e-7)
    exported = runpy.run_path(kershaw.export(slab, "python", tmp_path, precision="single"))
    close(exported["eigenvalues"](beams), speeds, 1e-6)


@pytest.mark.parametrize("name", ["floats", "cancelling"])
def test_so_has_a_beam_in_three_dimensions(name):
    formula, slow = CAPPED[name]
    t = kershaw.closure_3d(kershaw.custom_closure(1, next_moment=formula))
    beam, heading = [3, 1.8, 2.4, 0], [0.6, 0.8, 0]
    close(t.eigenvalues(beam, heading), [slow, 1, 1, 1], 1e-12)
    close(t.flux(beam, heading), beam, 1e-14)


@pytest.mark.parametrize(
    "given",
    [
        {"next_moment": sp.Min(1, K1)},
        {"zeta": sp.Piecewise((0, abs(x) >= 1), (sp.Rational(2, 3), True))},
    ],
    ids=["next_moment", "zeta"],
)
def test_a_cap_changes_nothing_of_k1(given):
    capped, k1 = kershaw.custom_closure(1, **given), kershaw.closure("K1")
    u = [[2, 2], [1, -1], [1, 1 - 1e-9], [1, 0.3]]
    for name in "flux", "jacobian", "characteristic_fields":
        close(getattr(capped, name)(u), getattr(k1, name)(u), 1e-12)


@pytest.mark.parametrize(
    "formula",
    [sp.Max(-y, sp.Min(y, x * y)), sp.Piecewise((x, y >= 1), (x**3, y <= x**2), (x * y, True))],
    ids=["min", "piecewise"],
)
def test_at_order_two_the_whole_boundary_takes_the_inner_branch(formula):
    u = np.array([[1, 1, 1], [1, -1, 1], [1, 0.3, 1], [1, 0.5, 0.25]])
    gradient = np.c_[-u[:, 1] * u[:, 2], u[:, 2], u[:, 1]]  # of u_1 u_2/u_0
    close(kershaw.custom_closure(2, next_moment=formula).jacobian(u)[:, -1], gradient, 1e-12)
