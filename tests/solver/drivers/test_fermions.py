"""Runs of both families for fermions keep 0 ≤ ψ ≤ 1, or say that the problem does not."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

import kershaw
from fermion_states import boundary_rows, rational_fermions
from kershaw.solver.closures import outflow
from kershaw.solver.kernels import closing
from support import close, slab

KERSHAW, ENTROPY = "K5-fermi-dirac", "M2-fermi-dirac"
FAMILIES = pytest.mark.parametrize("model", [KERSHAW, ENTROPY])
STRICT = pytest.mark.filterwarnings("error::kershaw.KershawWarning")


def inflow(psi):
    return {"type": "inflow", "psi": psi}


def crossing(psi, final_time=2.0):
    return slab(final_time, (0, 2), sigma_s=0.3, left=inflow(psi), right=inflow(psi))


def is_fermionic(moments, basis="monomial"):
    return kershaw.is_realizable(moments, basis, statistics="fermi-dirac").all()


def in_chebyshev(u):
    return kershaw.convert(np.array(u, float), "monomial", "chebyshev")


def test_the_compiled_closure_is_the_closure():
    k = kershaw.closure(KERSHAW)
    c = in_chebyshev([rational_fermions(k.order, seed) for seed in range(20)])
    close(closing.close_all(k.compiled(), c.T, 0)[0], k.next_moment(c, "chebyshev"), 1e-13)


@STRICT
@FAMILIES
@pytest.mark.parametrize("psi", [0.9, 0.999])
@pytest.mark.parametrize("scheme_order", [1, 2, 3, 4])
def test_nearly_full_streams_cross_within_the_set(model, psi, scheme_order):
    cells = 60 if scheme_order == 1 else 10
    s = kershaw.solve(crossing(psi), model, cells=cells, scheme_order=scheme_order, snapshots=[1])
    assert is_fermionic(s.state.nodes(s.record.space.size).values, "chebyshev")
    for reported in s.moments, s.snapshots, s.at(np.linspace(0, 2, 101)):
        assert is_fermionic(reported)
    assert s.realizable
    assert s.state.regularised == 0  # so the scheme kept every mean inside, without a blend
    assert s.mass_balance < 1e-13
    close(s.mass, kershaw.solve(crossing(psi), "HP7", cells=20).mass, 0, 0.04)


def test_a_dilute_run_is_that_of_kn():
    runs = [kershaw.solve(crossing(1e-9), x, cells=50, scheme_order=1) for x in ("K5", KERSHAW)]
    close(runs[1].moments, runs[0].moments, 1e-15)


@pytest.mark.parametrize("scheme_order", [1, 3])
def test_holes_move_as_particles_do(scheme_order):
    def density(psi):
        problem = slab(0.5, sigma_s=1, initial=psi, left="periodic", right="periodic")
        return kershaw.solve(problem, KERSHAW, cells=24, scheme_order=scheme_order).density

    psi = "(0.3 + 0.2*sin(2*pi*z)*(1 + mu)/2)"
    close(density(psi) + density(f"1 - {psi}"), 2, 1e-12)


@STRICT
@FAMILIES
@pytest.mark.parametrize("scheme_order", [1, 3])
def test_a_full_slab_stays_full_and_drains_within_the_set(model, scheme_order):
    options = {"cells": 40 if scheme_order == 1 else 8, "scheme_order": scheme_order}
    full = kershaw.solve(slab(2, initial=1, left=inflow(1), right="reflective"), model, **options)
    close(full.density, 2, 1e-9)
    drained = kershaw.solve(slab(0.3, initial=1), model, **options)
    close(drained.mass, 2 - 0.3, 0, 0.01)  # each wall lets out the current 1/2
    assert full.realizable
    assert drained.realizable


def test_an_inflow_that_jumps_to_the_ceiling_within_a_step_stays_below_it():
    problem = slab(0.5, initial="0.6 + 0.4*(mu > 0)", left=inflow("0.6 + 0.4*(t > 0.0117)"))
    assert kershaw.solve(problem, KERSHAW, cells=10, scheme_order=2).state.regularised == 0


@STRICT
@FAMILIES
def test_a_steady_run_ends_where_a_run_in_time_does(model):
    problem = slab("steady", sigma_a=2, sigma_s=1, source=1.9, left=inflow(0.999))
    options = {"cells": 20, "scheme_order": 2}  # whose steps in time have no damping of their own
    s = kershaw.solve(problem, model, **options)
    assert s.realizable
    marched = kershaw.solve(problem.replace(final_time=8), model, **options)
    close(s.density, marched.density, 1e-6)


@FAMILIES
@pytest.mark.parametrize("scheme_order", [1, 3])
def test_a_source_that_breaks_the_ceiling_is_never_hidden(model, scheme_order):
    options = {"cells": 8, "scheme_order": scheme_order}
    with pytest.raises(kershaw.RunError, match="would exceed 1"):
        kershaw.solve(slab(2, source=1, left="reflective", right="reflective"), model, **options)
    with pytest.warns(kershaw.RealizabilityWarning, match="source raises ψ above 1"):
        kershaw.solve(slab(0.5, source="5*(mu > 0.8)"), model, **options)


def test_a_start_from_a_beam_is_pulled_into_the_set_with_a_warning():
    beam = kershaw.solve(slab(0.5, left="beam"), "K2", cells=10)
    with pytest.warns(kershaw.DataWarning, match="not realizable"):
        s = kershaw.solve(slab(0.1), KERSHAW, cells=10, initial=beam)
    assert is_fermionic(s.moments)


def test_a_stored_run_keeps_its_set(tmp_path):
    kershaw.solve(crossing(0.999, 0.5), KERSHAW, cells=10).save(tmp_path / "run.nc")
    assert is_fermionic(kershaw.load(tmp_path / "run.nc").at(np.linspace(0, 2, 101)))
    assert kershaw.resume(tmp_path / "run.nc", final_time=0.6).realizable


@pytest.mark.parametrize(
    ("start", "end"), [(-1, 1), (-1, -0.3), (-0.6, 0.2), (0.1, 1), (-0.5, -0.5 + 2.0**-30)]
)
def test_what_leaves_through_a_wall_is_exact_for_a_full_interval(start, end):
    space = kershaw.closure(KERSHAW).space
    x, weights = np.polynomial.legendre.leggauss(4)

    def integrals(low, high, factor, count):
        mu = low + (high - low) * (1 + x) / 2
        values = [Chebyshev.basis(n)(mu) * factor(mu) for n in range(count)]
        return values @ weights * max(high - low, 0) / 2

    closed = integrals(start, end, np.ones_like, 7)
    expected = integrals(start, min(end, 0), abs, 6)
    close(outflow.leaving(closed[None], space, True)[0], expected, 1e-9 * closed[0])


def test_a_wall_leaves_its_cell_in_the_set():
    """What stays, (1 − |μ|)ψ/2, and a full inflow, μ on μ > 0, add up to at most (1 + μ)/2."""
    k = kershaw.closure(KERSHAW)
    c = in_chebyshev([*boundary_rows(5), *(rational_fermions(6, seed) for seed in range(9))])
    face = (c[:, :-1] - k.basis.times_mu(c)) / 2
    staying = face - outflow.leaving(c, k.space, True)
    full = in_chebyshev([2 / (n + 1) * (n % 2 == 0) for n in range(7)])
    entering = in_chebyshev([1 / (n + 2) for n in range(6)])
    from_a_full_neighbour = (full[:-1] - k.basis.times_mu(full)) / 2
    assert is_fermionic(staying + entering + from_a_full_neighbour, "chebyshev")
