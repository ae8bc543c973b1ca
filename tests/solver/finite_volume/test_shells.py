"""Full-range models in a sphere, by first-order finite volumes."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import fsolve

import kershaw
from kershaw.solver.drivers.march import March
from kershaw.solver.moments.limiting import is_inside
from support import close, sphere

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")

GLOWING = [{"r": (0, 1), "sigma_a": 4, "source": 4}, {"r": (1, 3)}]
FORWARD = {"henyey_greenstein": 0.6}


def glowing_density(r):
    """The exact density of GLOWING, from the chords of the rays through the ball."""
    x, weights = np.polynomial.legendre.leggauss(200)
    r = r[:, None]
    least = np.where(r < 1, -1, np.sqrt(np.maximum(1 - 1 / r**2, 0)))
    mu = least + (1 - least) * (x + 1) / 2
    half_chord = np.sqrt(np.maximum(1 - r**2 * (1 - mu**2), 0))
    path = np.where(r < 1, r * mu + half_chord, 2 * half_chord)
    return (-np.expm1(-4 * path) * weights * (1 - least) / 2).sum(axis=1)


@pytest.mark.parametrize("inner", [0, 0.3])
@pytest.mark.parametrize("model", ["K1", "K4", "K5", "P1", "P30", "M1-levermore", "K2-fermi-dirac"])
def test_a_constant_psi_stays_constant(model, inner):
    walls = {"right": "reflective"} | ({"left": "reflective"} if inner else {})
    layers = {"r": (inner, 0.52), "sigma_s": 1, "sigma_a": 2, "source": 1.5}, {"r": (0.52, 1)}
    s = kershaw.solve(sphere(2, *layers, initial=0.75, **walls), model, cells=37)
    orders = np.arange(s.moments.shape[1])
    close(s.moments - 1.5 / (orders + 1) * (orders % 2 == 0), 0, 1e-12)


@pytest.mark.parametrize("model", ["K4", "P3", "K2-fermi-dirac"])
def test_the_kernel_is_the_scheme_written_plainly(model):
    k, cells, end = kershaw.closure(model), 19, 0.2
    problem = sphere(
        end,
        {"r": (0, 1), "sigma_a": 2},
        initial="(2 + sin(5*r)*mu + r*mu^2)/5",
        right="reflective",
    )
    u = kershaw.solve(problem.replace(final_time=0), k, cells=cells).moments
    r, n = np.linspace(0, 1, cells + 1)[:, None], np.arange(k.order + 1)
    volumes = np.diff(r**3, axis=0) / 3
    steps = math.ceil(end * cells * 3 / 0.9)
    dt = end / steps

    def miss(u, tau, streamed):  # ⟨(1 − μ²) n μⁿ⁻¹ ψ⟩ = n (u_{n−1} − u_{n+1})
        return u - tau * n * (np.roll(u, 1) - k.flux(u)) - streamed

    for _ in range(steps):
        padded = np.vstack([u[:1], u, u[-1] * (-1) ** n])
        flux = k.flux(padded)
        faces = r**2 * (flux[1:] + flux[:-1] - np.diff(padded, axis=0)) / 2
        streamed = u - dt * np.diff(faces, axis=0) / volumes
        taus = dt * np.diff(r**2, axis=0) / (2 * volumes)
        cases = zip(u, taus, streamed, strict=True)
        u = np.array([fsolve(miss, old, (*rest,), xtol=1e-11) for old, *rest in cases])
        u *= math.exp(-2 * dt)
    close(kershaw.solve(problem, k, cells=cells).moments, u, 1e-9)


@pytest.mark.parametrize("final_time", [1.5, "steady"])
@pytest.mark.parametrize("model", ["K3", "P5"])
def test_the_ledger_is_of_the_whole_sphere_and_balances(model, final_time):
    problem = sphere(
        final_time,
        {"r": (0.5, 1.003), "sigma_s": 2, "scattering": FORWARD, "source": "r*(1 + mu)"},
        {"r": (1.003, 2), "sigma_a": "1/r"},
        left={"type": "inflow", "psi": 3},
        right={"type": "lambertian", "albedo": 0.5},
    )
    s = kershaw.solve(problem, model, cells=100)
    close(s.rates.entered_left, 4 * np.pi * 0.5**2 * 3 / 2, rtol=1e-11)
    close(s.rates.emitted, 2 * np.pi * (1.003**4 - 0.5**4), rtol=1e-11)
    assert s.mass_balance < (1e-7 if final_time == "steady" else 1e-13)


def test_a_source_within_the_first_cell_emits_what_its_volume_does():
    core = {"r": (0, 0.002), "source": "2*t"}
    s = kershaw.solve(sphere(1, core, {"r": (0.002, 1), "sigma_a": "t*r"}), "K2", cells=50)
    close(s.totals.emitted, 2 * 4 / 3 * np.pi * 0.002**3, rtol=1e-10)
    assert s.mass_balance < 1e-13


HARD = {
    "converging": sphere(1.2, {"r": (0, 1)}, initial="(abs(r - 0.6) < 0.1)*(mu < -0.999)"),
    "narrow inflow": sphere(1.5, {"r": (0, 1)}, right={"type": "inflow", "psi": "mu < -0.999"}),
    "saturated": sphere(2, {"r": (0, 0.5), "sigma_a": 20, "source": 20}, {"r": (0.5, 1)}),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("model", ["K1", "K2", "K5", "K12", "M1-minerbo", "K2-fermi-dirac"])
def test_no_cell_leaves_the_set_or_needs_a_repair(model, name):
    s = kershaw.solve(HARD[name], model, cells=100, cfl=1, snapshots=7)
    assert s.realizable
    assert s.state.regularised == 0
    assert s.mass_balance < 1e-12
    assert is_inside(s.state.rows.T, kershaw.closure(model).space).all()


def test_k5_meets_the_homogeneous_sphere():
    s = kershaw.solve(sphere("steady", *GLOWING), "K5", cells=2400)
    close(s.density, glowing_density(s.z), rtol=0.025)
    assert not s.state.has_warned(kershaw.ResolutionWarning)
    assert s.steps < 4 * 2400  # which the step of the centre alone would not allow


def test_snapshots_show_the_way_to_nearly_the_same_steady_state():
    problem = sphere("steady", *GLOWING)
    local = kershaw.solve(problem, "K3", cells=600)
    in_time = kershaw.solve(problem, "K3", cells=600, snapshots=[1.0])
    early = kershaw.solve(problem.replace(final_time=1), "K3", cells=600)
    close(in_time.snapshots[0, :, 0], early.density, 1e-3)
    close(in_time.density, local.density, rtol=0.02)  # the error of splitting is σ_a Δr = 0.02
    assert in_time.mass_balance < 1e-12


@pytest.mark.parametrize("final_time", [0.7, "steady"])
@pytest.mark.parametrize("model", ["K3", "P5"])
def test_a_thin_shell_is_a_slab(model, final_time):
    data = {"sigma_a": 1, "sigma_s": 2, "source": 1, "scattering": FORWARD}
    walls = {"left": {"type": "inflow", "psi": 2}, "right": {"type": "lambertian", "albedo": 0.3}}
    shell = sphere(final_time, {"r": (1e6, 1e6 + 1), **data}, **walls)
    slab = kershaw.Problem(final_time=final_time, layers=[{"z": (0, 1), **data}], **walls)
    curved, flat = (kershaw.solve(p, model, cells=50, scheme_order=1) for p in (shell, slab))
    close(curved.moments, flat.moments, 1e-5)


def test_threads_do_not_change_a_bit():
    problem = sphere(0.002, *GLOWING, initial="(1 + mu)*(2 + sin(9*r))")
    one, two = (kershaw.solve(problem, "K3", cells=30_000, threads=n) for n in (1, 2))
    assert np.array_equal(one.moments, two.moments)
    assert one.totals == two.totals
    assert one.mass_balance < 1e-12


@pytest.mark.parametrize(
    ("layers", "cells", "message"),
    [
        ([{"r": (0, 1), "sigma_s": 40, "source": 1}], 400, "0.1 mean free paths thick"),
        ([{"r": (0, 1), "sigma_a": 250, "source": 1}], 400, "attenuation lengths"),
        ([{"r": (0, 1), "source": "exp(-(100*r)^2)"}], 400, "from one cell to the next"),
        ([{"r": (0, 1), "source": 1}], 1, "far more cells"),
    ],
)
def test_cells_that_are_too_coarse_get_a_warning(layers, cells, message):
    with pytest.warns(kershaw.ResolutionWarning, match=message):
        kershaw.solve(sphere("steady", *layers), "K3", cells=cells)


def test_minimum_entropy_is_refused():
    with pytest.raises(kershaw.ModelError, match="M2 cannot be used in a sphere"):
        kershaw.solve(sphere(1, *GLOWING), "M2")


def test_a_users_closure_is_solved_as_the_one_that_it_restates():
    own = kershaw.custom_closure(2, zeta=sympy.Rational(1, 2), name="mine")
    mine, k2 = (kershaw.solve(HARD["converging"], model, cells=100) for model in (own, "K2"))
    close(mine.moments, k2.moments, 1e-9 * k2.density.max())


@pytest.mark.parametrize("final_time", [4, "steady"])
def test_a_resumed_run_repeats_an_unbroken_one(final_time, monkeypatch, tmp_path):
    problem, original = sphere(final_time, *GLOWING), March._next_state

    def first_batch_only(march, old, rows):
        if old.step:
            raise KeyboardInterrupt
        return original(march, old, rows)

    with monkeypatch.context() as patch:
        patch.setattr(March, "_next_state", first_batch_only)
        with pytest.raises(kershaw.Interrupted):
            kershaw.solve(problem, "K3", cells=600, checkpoint=tmp_path / "run.nc")
    assert not kershaw.load(tmp_path / "run.nc").finished
    resumed, whole = kershaw.resume(tmp_path / "run.nc"), kershaw.solve(problem, "K3", cells=600)
    assert np.array_equal(resumed.moments, whole.moments)
    assert (resumed.totals, resumed.steps) == (whole.totals, whole.steps)
