"""The direct solve ends with an answer wherever a steady state exists."""

import math

import numpy as np
import pytest
from random_problems import sunlit_stack

import kershaw
from kershaw.solver.drivers import direct
from kershaw.solver.implicit import jacobians, newton, responses
from kershaw.solver.moments.realizability import random_states
from slabs import BEHIND_A_SHIELD, DEEP_SNOW, PEAKED_OVERHEAD, THICK_CLOUD
from support import MILNE, close, slab

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("problem", "model", "reflectance", "rtol"),
    [
        (PEAKED_OVERHEAD, "HK8", 0.0038155, 0.06),
        (PEAKED_OVERHEAD, "HK16", 0.0038155, 1e-3),
        (THICK_CLOUD, "HK1", 0.561815, 0.01),
        (DEEP_SNOW, "HK4", 0.97836, 1e-5),
    ],
)
def test_slabs_at_the_boundary_of_the_set_have_an_answer(problem, model, reflectance, rtol):
    s = kershaw.solve(problem, model)
    close(s.reflectance, reflectance, rtol=rtol)
    assert s.realizable
    assert s.mass_balance < 1e-12


def test_what_gets_through_a_shield_has_the_right_order_of_magnitude():
    s = kershaw.solve(BEHIND_A_SHIELD, "HK4")
    close(np.log10([s.reflectance, s.transmittance]), np.log10([5.8e-122, 1.19e-103]), 1.1)


@pytest.mark.parametrize("seed", range(32, 48))
def test_no_random_stack_is_refused(seed):
    assert kershaw.solve(sunlit_stack(seed), f"HK{1 + seed % 16}").mass_balance < 1e-9


def test_the_last_resort_is_the_linear_closure_and_every_cell_counts_as_regularised(monkeypatch):
    monkeypatch.setattr(direct, "_REGULARISATIONS", (0.0, 1.0))
    monkeypatch.setattr(newton, "_PATIENCE", 1)
    s = kershaw.solve(PEAKED_OVERHEAD, "HK8")
    close(s.reflectance, kershaw.solve(PEAKED_OVERHEAD, "HP8").reflectance, rtol=1e-6)
    assert s.regularised == s.state.mesh.cells


def test_the_regularised_gradient_is_that_of_the_blended_state():
    k, linear = kershaw.closure("HK3"), np.arange(4.0)
    isotropic = k.basis.isotropic(3)
    c = random_states(3, 40, 0.1, np.random.default_rng(0))
    found = jacobians.defect_gradients(k, linear, c.reshape(5, 4, -1), np.zeros((5, 4)), 0.3)
    blended = 0.7 * c + 0.3 * c[:, :1] * isotropic
    defect = k.part.next_moment(blended, k.basis) - blended @ linear
    close((found.reshape(c.shape) * c).sum(axis=1), defect, 1e-7)


def test_cells_that_fall_short_of_the_tolerance_are_warned_of(monkeypatch):
    monkeypatch.setattr(direct, "_PATIENCE", 0)
    with pytest.warns(kershaw.ResolutionWarning, match="could not resolve"):
        assert kershaw.solve(DEEP_SNOW, "HP3").finished


@pytest.mark.parametrize("model", ["HK4", "HP7"])
@pytest.mark.parametrize(("depth", "sigma"), [(1e15, 1), (1, 1e15), (1e-9, 1e24)])
def test_a_half_space_reflects_as_chandrasekhars_h_function_says(model, depth, sigma):
    """R = 1 − √(1 − ω) H(μ), with H(1) = 1.8501 at ω = 0.9."""
    half_space = slab("steady", (0, depth), 0.1 * sigma, 0.9 * sigma, left="beam")
    close(kershaw.solve(half_space, model).reflectance, 1 - math.sqrt(0.1) * 1.8501, 1e-4)


def test_a_white_slab_transmits_by_diffusion_until_rounding_is_warned_of():
    lit = {"type": "inflow", "psi": 2}
    s = kershaw.solve(slab("steady", (0, 1e11), sigma_s=1, left=lit), "HK4")
    close(s.transmittance, 4 / 3 / (1e11 + 2 * MILNE), rtol=1e-3)
    with pytest.warns(kershaw.PrecisionWarning, match="transmittance"):
        s = kershaw.solve(slab("steady", (0, 1e15), sigma_s=1, left=lit), "HK4")
    close(s.reflectance, 1, 1e-12)


def test_a_lit_wall_that_doubles_cannot_resolve_is_warned_of():
    with pytest.warns(kershaw.ResolutionWarning, match="near z = 0"):
        kershaw.solve(slab("steady", (0, 1e15), 0.1, 0.9, right="beam"), "HK2")


@pytest.mark.parametrize("end", [math.inf, "inf", np.float32("inf")])
def test_an_infinite_layer_is_told_how_to_be_a_half_space(end):
    with pytest.raises(kershaw.ProblemError, match=r"layer 1.*half space.*\[0, 1e9\]"):
        slab("steady", (0, end))


def test_lapack_need_not_overwrite_its_arguments(monkeypatch):
    expected = kershaw.solve(THICK_CLOUD, "HK2").reflectance

    def on_copies(routine):
        def called(*arguments, **options):
            return routine(*(np.copy(x) for x in arguments), **options)

        return called

    for name in "dgesv", "dgetrf", "dgetrs", "dgbtrf", "dgbtrs":
        monkeypatch.setattr(responses.lapack, name, on_copies(getattr(responses.lapack, name)))
    close(kershaw.solve(THICK_CLOUD, "HK2").reflectance, expected, 1e-14)
