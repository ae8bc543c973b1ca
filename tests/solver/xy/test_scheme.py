"""The compiled scheme in x–y is its definition, and the definition has the right physics."""

import numpy as np
import pytest

import kershaw
from kershaw import Problem2D
from kershaw.solver.problem.scattering import operator_of
from kershaw.solver.xy import definition
from kershaw.solver.xy.definition import GHOSTS
from kershaw.solver.xy.levels import Levels
from kershaw.solver.xy.march import driver_2d
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.walls import sides_of
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")

FORWARD = {"henyey_greenstein": 0.7}
WHITE = {"type": "inflow", "psi": 1}
PERIODIC_IN_Y = {"bottom": "periodic", "top": "periodic"}
MIXED = [
    {"sigma_s": 1, "sigma_a": "x"},
    {"x": (0.2, 0.55), "sigma_s": 300, "scattering": FORWARD, "source": "y"},
    {"x": (0.5, 1), "y": (0.3, 0.6), "sigma_a": 40, "sigma_s": 5, "scattering": "rayleigh"},
]
SIDES = {
    "open": {
        "left": [WHITE, {"type": "beam", "angle": 30, "current": "1 + y"}],
        "right": [{"type": "reflective", "albedo": 0.3}, {"type": "lambertian", "albedo": 0.5}],
        "bottom": "reflective",
    },
    "periodic": {"left": "periodic", "right": "periodic", **PERIODIC_IN_Y},
}


def square(final_time, *regions, **keys):
    return Problem2D(x=(0, 1), y=(0, 1), final_time=final_time, regions=regions, **keys)


def defined_stage(setup, c, dt):
    padded = np.pad(c, [(GHOSTS, GHOSTS)] * 2 + [(0, 0)] * 2)
    sides, walls = sides_of(setup), {}
    for depth in range(1, GHOSTS + 1):
        for side in sides:
            side.fill_ghosts(padded, depth)
    for side in (side for side in sides if side.is_open):
        near = side.cells_and_neighbours(padded)
        leaving = definition.leaving(setup.scheme, near, side.end, side.outflow_matrix)
        flux, _ = side.net_flux(leaving, side.entering(0, dt))
        walls[side.axis, side.end] = side.outward * flux
    return definition.stage(setup.scheme, padded, walls, 2 * setup.medium.source.mean(0, dt), dt)


@pytest.mark.parametrize(
    ("model", "sides", "settings"),
    [
        ("K2", "open", {"cells": (19, 7)}),
        ("K2", "open", {"cells": (1, 3), "levels": "flat"}),
        ("K4", "periodic", {"cells": (16, 5), "levels": 2}),
        ("K9", "open", {"cells": (5, 4), "levels": 1}),
        ("F3", "open", {"cells": (6, 17), "filter": 10}),
    ],
    ids=str,
)
def test_the_kernel_is_the_definition(model, sides, settings):
    problem = square(0.15, *MIXED, initial="0.01 + exp(-30*(x - y)^2)", **SIDES[sides])
    setup = Setup2D(problem, kershaw.closure_2d(model), Settings2D.of(problem, **settings))
    driver = driver_2d(setup)
    first = driver.first_state()
    *_, last = driver.states_after(first)
    c, dt = first.moments, first.clock.dt
    for _ in range(last.step):
        c = (c + defined_stage(setup, defined_stage(setup, c, dt), dt)) / 2
    close(last.moments, c, 1e-9)


@pytest.mark.parametrize("model", ["K2", "F3"])
def test_the_mass_balances_in_cells_of_any_thickness(model):
    regions = [*MIXED, {"y": (0.8, 0.9), "sigma_s": 1e12, "scattering": FORWARD}]
    s = kershaw.solve(square(2, *regions, **SIDES["open"]), model, cells=14)
    assert s.mass_balance < 1e-13
    assert model == "F3" or (s.realizable and s.density.min() >= 0)


@pytest.mark.parametrize("model", ["K4", "F3"])
def test_a_constant_psi_stays_constant(model):
    medium = {"sigma_a": 2, "source": 2, "sigma_s": "50*x", "scattering": FORWARD}
    half = [{"type": "reflective", "albedo": 0.5}, {"type": "inflow", "psi": 0.5}]
    sides = {"left": WHITE, "right": "lambertian", "bottom": "reflective", "top": half}
    close(kershaw.solve(square(1, medium, initial=1, **sides), model, cells=8).density, 2, 1e-12)


def test_a_mirror_gives_half_of_the_symmetric_whole():
    medium = {"sigma_s": 3, "source": "(1 - x^2)*y"}
    whole = square(0.8, medium).replace(x=(-1, 1))
    half = kershaw.solve(square(0.8, medium, left="reflective"), "K2", cells=(10, 10))
    close(half.density, kershaw.solve(whole, "K2", cells=(20, 10)).density[10:], 1e-10)


@pytest.mark.parametrize("model", ["K2", "F3"])
@pytest.mark.parametrize(("part", "current"), [(WHITE, 0.5), ({"type": "beam", "angle": 30}, 1)])
def test_what_enters_through_a_perfect_mirror_stays(model, part, current):
    problem = square(3, left=["reflective", part], right="reflective", **PERIODIC_IN_Y)
    s = kershaw.solve(problem, model, cells=(8, 1), levels=8)
    assert s.mass == pytest.approx(3 * current, rel=1e-3)  # the levels' rule for the inflow
    assert s.mass_balance < 1e-13


def test_threads_change_no_bit():
    problem = square(0.05, *MIXED, **SIDES["open"])
    one, three = (kershaw.solve(problem, "K2", cells=50, threads=n) for n in (1, 3))
    assert np.array_equal(one.state.moments, three.state.moments)
    assert (one.totals, one.regularised) == (three.totals, three.regularised)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_the_density_does_not_matter(scale):
    lamp = {"x": (0.2, 0.4), "y": (0.2, 0.4)}
    one, other = (
        kershaw.solve(square(0.5, {**lamp, "source": x}), "K2", cells=10) for x in (1, scale)
    )
    close(other.density / scale, one.density, 1e-7)


def test_a_wave_diffuses_through_thick_cells():
    sigma, time = 2000, 40  # a cell is 125 mean free paths wide
    sides = SIDES["periodic"]
    problem = square(time, {"sigma_s": sigma}, initial="1 + cos(2*pi*x)/2", **sides)
    s = kershaw.solve(problem, "K2", cells=(16, 1))
    mean_of_cosine = np.cos(2 * np.pi * s.x) * np.sinc(1 / 16)
    exact = 2 + mean_of_cosine * np.exp(-4 * np.pi**2 * time / (3 * sigma))
    close(s.density[:, 0], exact, 0.02)


def test_a_beam_obeys_beers_law_and_a_mirror_sends_it_back_at_second_order():
    sides = {"left": {"type": "beam", "angle": 60}, "right": "reflective", **PERIODIC_IN_Y}
    problem = square("steady", {"sigma_a": 0.5}, **sides)
    coarse, fine = (
        abs(kershaw.solve(problem, "K1", cells=(n, 1)).rates.escaped_left / np.exp(-2) - 1)
        for n in (10, 20)
    )
    assert fine < 1e-3
    assert coarse > 3 * fine


def test_nothing_of_an_entering_beam_counts_as_escaped():
    s = kershaw.solve(square(0.3, left={"type": "beam", "angle": 20}), "K2", cells=10)
    assert s.totals.entered_left == pytest.approx(0.3, abs=1e-14)
    assert 0 <= s.totals.escaped_left < 1e-9


@pytest.mark.parametrize("left", [WHITE, {"type": "beam"}], ids=["diffuse", "beam"])
def test_a_problem_that_does_not_depend_on_y_is_the_slab(left):
    medium = {"sigma_a": 0.1, "sigma_s": 0.9, "scattering": FORWARD}
    slab = kershaw.Problem(final_time="steady", layers=[{"z": (0, 1), **medium}], left=left)
    true = kershaw.solve(slab, "HP15").rates
    problem = square("steady", medium, left=left, **PERIODIC_IN_Y)
    rates = kershaw.solve(problem, "K8", cells=(50, 1)).rates
    for name in "escaped_left", "escaped_right", "absorbed":
        assert getattr(rates, name) == pytest.approx(getattr(true, name), rel=0.01)


def test_a_thick_square_settles_quickly_to_the_solution_of_diffusion():
    thin, thick = (
        kershaw.solve(square("steady", {"sigma_s": sigma, "source": 0.5}), "K2", cells=32)
        for sigma in (10, 1000)
    )
    assert thick.steps <= 3 * thin.steps
    # The mean of u with −∇²u = 1 in the unit square, which Milne's 0.71 mean free paths widen.
    odd = np.arange(1, 200, 2)
    mean = 64 / np.pi**6 * (1 / np.outer(odd, odd) ** 2 / np.add.outer(odd**2, odd**2)).sum()
    assert thick.mass == pytest.approx(3000 * mean * (1 + 2 * 0.71e-3) ** 4, rel=0.02)
    assert thick.mass_balance < 1e-5


def test_a_closed_box_has_a_steady_state_only_without_a_source():
    sides = dict.fromkeys(["left", "right", "bottom", "top"], "reflective")
    s = kershaw.solve(square("steady", {"sigma_s": 1}, initial="x", **sides), "K1", cells=6)
    close(s.density, 1, 1e-12)
    with pytest.raises(kershaw.NoSteadyStateError, match="nothing is absorbed or escapes"):
        kershaw.solve(square("steady", {"source": 1}, **sides), "K1", cells=6)


def test_a_snapshot_is_the_density_at_its_time_and_changes_no_step():
    problem = square(1, {"source": "t"}, **SIDES["periodic"])
    s = kershaw.solve(problem, "K1", cells=20, snapshots=[0, 0.3, 0.301, 1])
    close(s.snapshots[:, 0, 0], s.times**2, 4e-5)  # Δt²/4, from the interpolation
    assert np.array_equal(s.density, kershaw.solve(problem, "K1", cells=20).density)


@pytest.mark.parametrize("g", [0.7, -0.4])
def test_the_transfers_are_the_fourier_coefficients_of_the_phase_function(g):
    levels = Levels.of(3, beams=1)
    phi = np.linspace(0, 2 * np.pi, 400, endpoint=False)[:, None, None]
    in_plane = np.outer(levels.speeds, levels.speeds) * np.cos(phi)
    along_z = np.outer(levels.cosines, levels.cosines)
    both = [(1 - g**2) / (1 + g**2 - 2 * g * (in_plane + z)) ** 1.5 for z in (along_z, -along_z)]
    exact = [np.mean(np.cos(n * phi) * both, axis=(0, 1)) for n in range(6)]
    transfers = levels.transfers(operator_of({"henyey_greenstein": g}), 5)
    close(transfers, levels.weights[:, None] * exact, 1e-11)


def test_in_the_plane_the_mean_cosine_is_kept():
    transfers = Levels.of("flat").transfers(operator_of(FORWARD), 3)
    close(transfers.ravel(), 0.7 ** np.arange(4), 1e-14)


def test_a_delta_function_straight_back_keeps_the_level():
    transfers = Levels.of(2, beams=1).transfers(operator_of({"henyey_greenstein": -1}), 1)
    close(transfers, [np.eye(3), -np.eye(3)], 1e-14)
