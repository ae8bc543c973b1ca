"""Boundaries, collision operators, sampled data and steady states."""

import math
import sys

import numpy as np
import pytest

import kershaw
from support import close, slab

OPERATORS = [
    "isotropic",
    "laplace-beltrami",
    {"henyey_greenstein": -0.6},
    {"legendre": [1, 0.3, 0.1]},
    {"kernel": "0.5 + 0.3*(mu*mu_in)^3"},
]
SIDES = [
    ("vacuum", {"type": "inflow", "psi": "(1 + sin(9*t))*(1 + mu)"}),
    ({"type": "beam", "mu": 0.4}, "reflective"),
    ("periodic", "periodic"),
]
CLOSED = {"left": "periodic", "right": "periodic"}


@pytest.mark.parametrize("scheme_order", [1, 2, 3])
@pytest.mark.parametrize("model", ["K3", "P4", "M2", "K2-monreal"])
@pytest.mark.parametrize("scattering", OPERATORS, ids=str)
def test_particles_balance_with_every_boundary_and_operator(scheme_order, model, scattering):
    for left, right in SIDES:
        problem = slab(
            0.5,
            sigma_a="z",
            sigma_s=3,
            source="1 + mu",
            scattering=scattering,
            initial="z",
            left=left,
            right=right,
        )
        s = kershaw.solve(problem, model, cells=20, scheme_order=scheme_order)
        close(s.totals.emitted, 1, 1e-13)
        close(s.mass + s.totals.losses, 1 + s.totals.gains, 1e-10)


@pytest.mark.parametrize("scheme_order", [1, 2, 3])
@pytest.mark.parametrize("model", ["K1", "K4", "P3", "M2", "HK2"])
def test_a_reflective_half_equals_the_symmetric_whole(scheme_order, model):
    data = {"sigma_a": "z^2", "sigma_s": 2, "initial": "exp(-9*z^2)*(1 + mu*z)"}
    whole = kershaw.solve(slab(z=(-1, 1), **data), model, cells=80, scheme_order=scheme_order)
    half = kershaw.solve(
        slab(left="reflective", **data), model, cells=40, scheme_order=scheme_order
    )
    close(half.moments, whole.moments[40:], 1e-10)


@pytest.mark.parametrize("scheme_order", [1, 2, 3])
@pytest.mark.parametrize("model", ["K4", "P4"])
@pytest.mark.parametrize(
    ("scattering", "rates"),
    [
        ("laplace-beltrami", [0, 2, 6, 12, 20]),
        ({"henyey_greenstein": 0.5}, 1 - 0.5 ** np.arange(5)),
        ({"legendre": [1, 0.3, 0.1]}, [0, 0.7, 0.9, 1, 1]),
        ({"kernel": "(1 + mu*mu_in)/2"}, [0, 2 / 3, 1, 1, 1]),
    ],
)
def test_legendre_moments_decay_at_their_rates(scheme_order, model, scattering, rates):
    problem = slab(0.3, sigma_s=0.7, scattering=scattering, initial="exp(3*mu)", **CLOSED)
    start, end = (
        kershaw.solve(
            problem.replace(final_time=t), model, cells=10, scheme_order=scheme_order
        ).moments_in("legendre")
        for t in (0, 0.3)
    )
    exact = scheme_order == 1 or scattering == "laplace-beltrami"  # or else by Runge–Kutta
    close(
        end,
        start * np.exp(-0.21 * np.array(rates)),
        1e-9 if exact else 10.0 ** (-2 * scheme_order + 1),
    )


def test_a_kernel_that_couples_moments_follows_its_exact_solution():
    """For K = 1/2 + 0.3 μ³μ′³, u_3 decays at 1 − 0.6/7 and feeds u_1 with 0.6/5."""
    problem = slab(sigma_s=1, scattering=OPERATORS[-1], initial="1 + mu", **CLOSED)
    u, grown = kershaw.solve(problem, "K3", cells=5, scheme_order=1).moments[0], math.exp(0.6 / 7)
    close(u[[1, 3]] * math.e, [2 / 3 + 0.4 * 7 / 5 * (grown - 1), 0.4 * grown], 1e-9)


@pytest.mark.parametrize("scheme_order", [1, 2, 3])
@pytest.mark.parametrize("model", ["K1", "K6", "P2", "M2", "HK3", "HP1"])
def test_an_isotropic_state_stays_at_rest_between_isotropic_walls(scheme_order, model):
    wall = {"type": "inflow", "psi": 1}
    s = kershaw.solve(
        slab(sigma_s=1, initial=1, left=wall, right=wall),
        model,
        cells=20,
        scheme_order=scheme_order,
    )
    close(s.density, 2, 1e-9)


@pytest.mark.parametrize(
    ("wall", "current"),
    [
        ({"type": "beam", "mu": 0.3, "current": "2*t"}, 1),
        ({"type": "inflow", "psi": "1 + mu"}, 1 / 6),  # on the right, mu < 0 enters
        ({"type": "inflow", "psi": "exp(-1e8*(mu + 0.3217)^2)"}, 0.3217e-4 * math.pi**0.5),
    ],
)
def test_the_prescribed_current_is_what_enters(wall, current):
    s = kershaw.solve(slab(z=(0, 9), right=wall), "K8", cells=90)
    close([s.totals.entered_right, s.mass], current, rtol=1e-3)
    close(s.totals.entered_right, current, rtol=1e-11)


def test_a_layer_thinner_than_a_cell_is_not_lost():
    layers = [{"z": [0, 0.503]}, {"z": [0.503, 0.503001], "source": 1e6}, {"z": [0.503001, 1]}]
    s = kershaw.solve(kershaw.Problem(final_time=1, layers=layers, **CLOSED), "K2", cells=10)
    close(s.mass, 2, 1e-9)


def test_narrow_initial_data_and_point_masses_keep_their_mass():
    initial = {"psi": "exp(-1e8*(z - 0.337)^2)", "point_mass": [{"z": 0.52, "mass": 3}]}
    s = kershaw.solve(slab(0, initial=initial), "K2", cells=10)
    close(s.mass, 3 + 2e-4 * math.pi**0.5, 1e-13)
    close(s.density[4:] @ s.z[4:] / 10, 3 * 0.52, 1e-9)


def test_a_true_vacuum_stays_empty():
    s = kershaw.solve(slab(sigma_s=1), "K4", cells=10)
    assert not s.moments.any()
    assert math.isnan(s.reflectance)


def test_callables_equal_formulas():
    formulas = slab(sigma_a="t*z", sigma_s="z", source="z*(1 + mu)", initial="exp(z*mu)")
    callables = slab(
        sigma_a=lambda t, z: t * z,
        sigma_s=lambda z: z,
        source=lambda t, z, mu: z * (1 + mu),
        initial=lambda z, mu: math.exp(z * mu),
    )
    close(*(kershaw.solve(x, "K2", cells=8).moments for x in (formulas, callables)), 1e-12)


@pytest.mark.parametrize(
    ("albedo", "tau", "g", "mu", "reflectance", "transmittance"),  # H. C. van de Hulst, 1980
    [
        (1, 1, 0, 1, 0.34133, 0.65867),
        (0.99, 1, 0, 0.5, 0.48652, 0.49163),
        (0.99, 4, 0.5, 0.5, 0.61996, 0.30605),
    ],
)
def test_slabs_reflect_and_transmit_as_van_de_hulst_tabulates(
    albedo, tau, g, mu, reflectance, transmittance
):
    problem = slab(
        "steady",
        (0, tau),
        1 - albedo,
        albedo,
        0,
        {"henyey_greenstein": g},
        left={"type": "beam", "mu": mu},
        steady_tolerance=1e-6,
    )
    s = kershaw.solve(problem, "K12")
    close([s.reflectance, s.transmittance], [reflectance, transmittance], 3e-3)
    close(s.reflectance + s.transmittance + s.absorbed_fraction, 1, 1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        slab("steady", source=1, **CLOSED),
        slab("steady", initial="(z < 0.5)*exp(-1e4*(mu - 1)^2)", scheme_order=1, **CLOSED),
    ],
    ids=["fills for ever", "circles for ever"],
)
def test_a_problem_without_a_steady_state_says_so(problem):
    with pytest.raises(kershaw.NoSteadyStateError, match="no steady state"):
        kershaw.solve(problem, "K1", cells=101, cfl=1.0)


def test_a_moment_that_is_zero_up_to_rounding_is_not_refined_without_end():
    counts = {"P1": 0, "P2": 0}  # ψ is linear in μ, so only P2 has such a moment
    for model in counts:

        def psi(z, mu, model=model):
            counts[model] += np.size(z)
            return 2 + np.sin(8 * np.pi * z) * mu

        kershaw.solve(slab(0, initial=psi), model, cells=200)
    assert counts["P2"] < 2 * counts["P1"]


@pytest.mark.parametrize(
    ("source", "emitted"),
    [
        ("exp(-((t - 0.5)/1e-3)^2 - ((z - 0.5)/0.05)^2)", 2 * np.pi * 1e-3 * 0.05),
        ("where(t < 0.01, z < 0.5, 0)", 0.01),
    ],
)
def test_a_short_pulse_counts_in_full_though_time_is_not_a_factor_of_its_own(source, emitted):
    close(kershaw.solve(slab(source=source), "K1", cells=20).totals.emitted, emitted, rtol=5e-3)


def test_a_snapshot_after_the_steady_state_is_that_state():
    s = kershaw.solve(slab("steady", sigma_a=1, left="beam"), "K1", cells=20, snapshots=[1e4])
    assert np.array_equal(s.snapshots[0], s.moments)


def test_a_callable_that_reads_its_argument_through_its_frame_gets_it():
    def by_name(name):
        return sys._getframe(1).f_locals[name]

    problem = slab("steady", sigma_a=lambda t, z: 10 * by_name("z"), left="beam")
    close(kershaw.solve(problem, "K2").transmittance, math.exp(-5), rtol=0.02)


def test_a_callable_that_uses_t_anywhere_is_refused_in_a_steady_problem():
    def narrow(t, z):
        return t if 0.51 < z < 0.54 else 0.0

    for sigma in narrow, lambda t, z: t * z, lambda t, z: 1 + (t == 3):
        with pytest.raises(kershaw.ProblemError, match=r"sigma_a: .*cannot depend on t"):
            kershaw.solve(slab("steady", sigma_a=sigma, left="beam"), "K1", cells=20)


@pytest.mark.parametrize(("model", "atol"), [("HK8", 1e-4), ("K4", 0.009)])
def test_a_layer_over_a_ground_matches_adding_doubling(model, atol):
    sides = {"left": {"type": "beam", "mu": 0.5}, "right": {"type": "lambertian", "albedo": 0.3}}
    s = kershaw.solve(slab("steady", sigma_a=0.1, sigma_s=0.9, **sides), model)
    arriving = s.currents_at(1.0)[0]
    close([s.reflectance, arriving], [0.459736, 0.463930], atol)
    close(s.transmittance, 0.7 * arriving, 1e-12)


@pytest.mark.parametrize("scheme_order", [1, 3])
@pytest.mark.parametrize("model", ["K3", "HK2", "P3", "M2"])
def test_white_walls_keep_the_mass_and_leave_isotropy_at_rest(scheme_order, model):
    glossy = [{"type": "lambertian", "albedo": 0.6}, {"type": "reflective", "albedo": 0.4}]
    box = slab(sigma_s=1, left="lambertian", right=glossy, cells=12, scheme_order=scheme_order)
    close(kershaw.solve(box.replace(initial="z*(1 + mu)"), model).mass, 1, 1e-12)
    close(kershaw.solve(box.replace(initial=1), model).moments[:, :3] - [2, 0, 2 / 3], 0, 1e-9)
