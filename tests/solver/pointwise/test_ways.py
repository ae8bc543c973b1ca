"""Floats, NumPy's columns and compiled code give the general methods' results and errors."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import sympy as sp

import kershaw
import spatial_states
from fermion_states import exact_fermion_cases
from kershaw.derive.spelling import FUNCTIONS
from kershaw.generated import k4, k8, looped, m1_levermore_3d
from kershaw.solver.closures import Closure, spatial_formulas
from kershaw.solver.moments import formulas
from kershaw.solver.moments.basis import MONOMIAL, basis_named
from kershaw.solver.moments.realizability import random_states
from kershaw.solver.moments.sets import NON_NEGATIVE
from kershaw.solver.pointwise import evaluation, machine_code, tracing
from kershaw.solver.pointwise.evaluation import Pointwise
from support import close, exact_cases

# The most states for floats, and the cost of compiling.
WAYS = {"floats": (math.inf, 0), "columns": (0, math.inf), "compiled": (0, 0)}
BASES = ["monomial", "chebyshev", "legendre"]
METHODS = ["next_moment", "flux", "jacobian", "eigenvalues"]


def force(monkeypatch, way):
    monkeypatch.setattr(evaluation, "_FEW_STATES", WAYS[way][0])
    monkeypatch.setattr(evaluation, "_COST_OF_COMPILING", WAYS[way][1])


@pytest.fixture(params=WAYS)
def _each_way(request, monkeypatch):
    force(monkeypatch, request.param)


each_way = pytest.mark.usefixtures("_each_way")


def interior(order, basis="monomial", count=37):
    """States well inside the set. The count leaves the last block of a compiled loop short."""
    c = random_states(order, count, 0.1, np.random.default_rng(order))
    return kershaw.convert(c, "chebyshev", basis)


@each_way
@pytest.mark.parametrize("order", [1, 2, 8, 13])
def test_the_closure_is_exact_inside_on_the_boundary_and_in_the_vacuum_at_any_density(order):
    u, expected = exact_cases(order)
    density = np.array([[1e-200], [1.0], [1e200]])
    last = kershaw.closure(f"K{order}").next_moment(density[..., None] * u)
    close(last / density, np.tile(expected, (3, 1)), 1e-11)


@each_way
@pytest.mark.parametrize("order", [3, 5])
def test_the_closure_for_fermions_is_exact_and_keeps_its_own_set(order):
    u, expected = exact_fermion_cases(order)
    k = kershaw.closure(f"K{order}-fermi-dirac")
    assert (abs(k.next_moment(u) - expected) <= 1e-11 * u[:, 0]).all()
    low, up = kershaw.bounds(u, statistics="fermi-dirac")
    assert (np.maximum(low - expected, expected - up) <= 1e-11 * u[:, 0]).all()

    ordinary = u[0] * np.array([[1], [1e-3], [1e-200], [0]])
    chi = Closure.characteristic_polynomial(k, ordinary)
    close(k.jacobian(ordinary)[:, -1], -chi[:, :-1], 1e-12)

    crowded = np.array([u[0], 2.1 * MONOMIAL.isotropic(order), 0.1 * u[0] + 1, 1e200 * u[0]])
    assert kershaw.is_realizable(crowded).all()
    assert kershaw.is_realizable(crowded, statistics="fermi-dirac").tolist() == [1, 0, 0, 0]
    with pytest.raises(kershaw.NotRealizableError, match=r"u\[1\].*density is above 2"):
        k.flux(crowded)


@each_way
@pytest.mark.parametrize("basis", BASES)
def test_every_method_agrees_with_the_general_one(basis):
    k = kershaw.closure("K4")
    u = interior(4, basis)
    u[5] = 0
    u[20] = 1  # a beam, in any basis
    for name in [*METHODS, "characteristic_polynomial"]:
        close(getattr(k, name)(u, basis), getattr(Closure, name)(k, u, basis), 1e-12)
    low, up = kershaw.bounds(u, basis)
    close((low + up) / 2, Closure.next_moment(k, u, basis), 1e-13)  # since ζ = 1/2
    assert (low <= up).all()


@each_way
def test_the_jacobian_and_the_bounds_are_the_generated_modules():
    u = interior(4)
    close(kershaw.closure("K4").jacobian(u), k4.jacobian(u), 1e-12)
    close(kershaw.bounds(u), k4.bounds(u), 1e-14)


@each_way
def test_the_formulas_accept_the_interior_and_the_vacuum_and_nothing_else():
    ordinary = [[1, 0, 0.5], [1e-310, 0, 5e-311], [1e308, 0, 5e307], [0, 0, 0]]
    others = [[1, 1, 1], [1, 0, 1.5], [-1, 0, -0.5], [0, 0, 1e-300], [1e-300, 1e300, 0]]
    for value in np.nan, np.inf, -np.inf:
        others += np.where(np.eye(3), value, [1, 0, 0.5]).tolist()
    others.append([np.nan, 0, 0])
    formula = formulas.for_arrays(formulas.bounds, looped, NON_NEGATIVE, MONOMIAL, 2, (2,))
    assert formula.accepts(np.array(ordinary)).all()
    assert not formula.accepts(np.array(others)).any()


def test_arithmetic_in_compiled_code_has_the_bits_of_numpy(monkeypatch):
    u = interior(8, count=5000)  # more than one chunk of columns
    formula = formulas.for_arrays(formulas.flux, k8, NON_NEGATIVE, MONOMIAL, 8, (9,), clamped=True)
    results = []
    for way in "columns", "compiled":
        force(monkeypatch, way)
        results.append(formula(None, u))  # there is no general method to fall back on
    assert np.array_equal(*results)


def on_the_boundary(model, basis):
    """Beams and pairs of beams, or full bands of fermions. `pow` misrounds half of the μ²."""
    candidates = np.random.default_rng(0).uniform(-1, 1, 20_000).tolist()
    awkward = sorted(candidates, key=lambda x: x**2 == x * x)[:20]
    mu = np.array([*awkward, *np.linspace(-0.95, 0.95, 20)])
    at = partial(basis_named(basis).at, order=model.order)
    if "fermi" in model.name:
        nodes, weights = np.polynomial.legendre.leggauss(model.order)
        half_width = (1 - mu[:, None]) / 2
        return half_width * (weights @ at(1 - half_width * (1 + nodes)))
    if model.name.startswith("H"):
        return 3 * np.hstack([at(abs(mu)), at(-abs(mu))])
    return np.vstack([at(mu), 3 * at(mu), at(mu) + 2 * at(mu[::-1])])


@each_way
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("model", ["K2", "K8", "K13", "HK4", "K4-fermi-dirac", "K5-fermi-dirac"])
def test_the_waves_on_the_boundary_do_not_depend_on_the_batch(monkeypatch, model, basis):
    k = kershaw.closure(model)
    u = on_the_boundary(k, basis)
    speeds = k.eigenvalues(u, basis)
    jacobians = k.jacobian(u, basis)
    force(monkeypatch, "floats")
    close([k.eigenvalues(state, basis) for state in u], speeds)
    close([k.jacobian(state, basis) for state in u], jacobians, 1e-14 * abs(jacobians).max())


@each_way
@pytest.mark.parametrize("model", ["K4", "HK4", "P4"])
def test_any_layout_and_type_of_array_gives_the_same(model):
    k = kershaw.closure(model)
    u = interior(4, "legendre", 72).reshape(-1, k.space.size).astype(np.float32).astype(float)
    expected = k.flux(u, "legendre")
    read_only = np.broadcast_to(u, (2, *u.shape))
    unaligned = np.frombuffer(b"x" + u.tobytes(), offset=1).reshape(u.shape)
    with_gaps = np.repeat(u, 2, axis=1)[:, ::2]
    backwards = u[::-1, ::-1].copy()[::-1, ::-1]
    types = [u.astype(kind) for kind in (np.float32, ">f8", np.longdouble, object)]
    for given in read_only, unaligned, with_gaps, backwards, np.asfortranarray(u), *types:
        flux = k.flux(given, "legendre")
        assert flux.dtype == float
        close(flux, np.broadcast_to(expected, flux.shape), 1e-15)


@each_way
def test_beams_in_single_precision_keep_their_allowance_among_other_states():
    u = interior(4).astype(np.float32)
    u[::2] = MONOMIAL.at(np.linspace(-0.9, 0.9, 19), 4)
    assert kershaw.is_realizable(u).all()
    assert not kershaw.is_realizable(u.astype(float))[::2].all()
    close(kershaw.closure("K4").next_moment(u)[::2], np.linspace(-0.9, 0.9, 19) ** 5, 1e-4)


@each_way
@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([1, 0, np.nan, 0, 0.2], r"u\[2, 30, 2\] is NaN"),
        ([np.inf, 0, 0.3, 0, 0.2], r"u\[2, 30, 0\] is inf"),
        ([-1, 0, -0.3, 0, -0.2], r"u\[2, 30\] = .* negative density"),
        ([1, 0, 0.3, 0, 0.31], r"u\[2, 30\] = .* monomial moment 4"),
        ([0, 0, 1e-300, 0, 0], r"u\[2, 30\] = .* monomial moment 2"),
    ],
)
def test_a_bad_state_deep_in_an_array_is_named_by_its_index(state, message):
    u = np.tile(interior(4), (3, 1, 1))
    u[0, 3] = 1  # a beam, which the general method takes too
    u[2, 30] = state
    k = kershaw.closure("K4")
    for method in kershaw.bounds, *(getattr(k, name) for name in METHODS):
        with pytest.raises(kershaw.MomentError, match=message):
            method(u)
    if np.isfinite(state).all():
        assert np.argwhere(~kershaw.is_realizable(u)).tolist() == [[2, 30]]


@each_way
def test_half_ranges_close_each_half_and_name_the_bad_one():
    mu = np.random.default_rng(0).uniform(0, 1, (37, 2, 9)) * [[1], [-1]]
    u = MONOMIAL.at(mu, 2).mean(axis=2).reshape(37, 6)
    k = kershaw.closure("HK2")
    close(k.jacobian(u) @ u[..., None], k.flux(u)[..., None], 1e-13)  # Euler's identity
    close(k.flux(u)[:, [0, 1, 3, 4]], u[:, [1, 2, 4, 5]], 1e-15)
    u[30, 4] = 0.1
    with pytest.raises(kershaw.NotRealizableError, match=r"u\[30\].* 1 over \[-1, 0\]"):
        k.flux(u)


@each_way
@pytest.mark.parametrize("name", ["langevin", "capped"])
def test_custom_closures_with_branches_agree_with_the_general_methods(name):
    k = spatial_states.closure(name).slab
    u = 3 * np.c_[np.ones(21), np.linspace(-1, 1, 21)]
    # Near rest, the Langevin function magnifies the last bit of an exponential a hundredfold.
    close(k.next_moment(u), Closure.next_moment(k, u), 1e-13)
    close(k.jacobian(u) @ u[..., None], Closure.flux(k, u)[..., None], 1e-11)


@each_way
def test_every_function_of_generated_code_has_its_value():
    def formula(module, u):
        x, y = u
        library = module.np
        values = [getattr(library, name)(x) for name in ("sqrt", *FUNCTIONS)]
        values += [library.power(x, 0.3), library.power(2, x), -(x**5), module.select(1, x, 0)]
        for extreme in library.maximum, library.minimum:
            values += [extreme(x, y), extreme(y, x)]
        return x > 0, values

    x = sp.Rational(3, 10)
    expected = [getattr(sp, name)(x) for name in ("sqrt", *FUNCTIONS)]
    expected = np.array([*expected, x**x, 2**x, -(x**5), x], dtype=float)
    pointwise = Pointwise(formula, k4, [2], (len(expected) + 4,))
    ordinary, with_nan = pointwise(None, np.array([[0.3, 0.5], [0.3, np.nan]]))
    close(ordinary, [*expected, 0.5, 0.5, 0.3, 0.3], rtol=1e-15)
    assert np.isnan(with_nan[-4:]).all()


@each_way
@pytest.mark.parametrize("name", ["flux", "jacobian", "eigenvalues", "eigenvectors"])
def test_the_methods_at_faces_are_the_generated_modules(name):
    u, normals = spatial_states.states([0.1, 0.5, 0.9])
    if name == "eigenvectors":  # they turn with rounding where the flux lies along the normal
        u, normals = u[4::8], normals[4::8]
    u = u * np.array([1e-200, 1, 1e200, 0])[:, None, None]
    method = getattr(kershaw.closure_3d("M1-levermore"), name)
    scale = np.maximum(u[..., :1], 1e-300) if name == "flux" else 1
    for normal in normals, normals[-1]:
        close(method(u, normal) / scale, getattr(m1_levermore_3d, name)(u, normal) / scale, 1e-12)


@each_way
def test_the_tensors_are_the_generated_modules_and_beams_are_ordinary():
    u, _ = spatial_states.states([0, 0.5, 1])
    levermore = kershaw.closure_3d("M1-levermore")
    close(levermore.pressure(u), m1_levermore_3d.pressure(u), 1e-15)
    close(levermore.third_moment(u), m1_levermore_3d.third_moment(u), 1e-14)
    close(levermore.project(u - 0.7), m1_levermore_3d.project(u - 0.7), 1e-15)
    assert spatial_formulas.for_arrays(m1_levermore_3d, "pressure", (3, 3), 1e-13).accepts(u).all()


@each_way
@pytest.mark.parametrize(
    ("state", "normal", "message"),
    [
        ([1, 1 + 1e-12, 0, 0], [1, 0, 0], "u[13] = [1.0, 1.000000000001, 0.0, 0.0] is not"),
        ([-1, 0, 0, 0], [1, 0, 0], "energy is negative"),
        ([0, 0, 1e-300, 0], [1, 0, 0], "flux exceeds"),
        ([np.inf, 0, 0, 0], [1, 0, 0], "u[13, 0] is inf"),
        ([1, 0, 0, np.nan], [1, 0, 0], "u[13, 3] is NaN"),
        ([1, 0, 0, 0], [1 + 3e-8, 0, 0], "normal[13] = "),
        ([1, 0, 0, 0], [0, 0, 0], "normal[13] = "),
        ([1, 0, 0, 0], [1, np.nan, 0], "normal[13] = "),
    ],
)
def test_a_bad_face_deep_in_an_array_is_named_by_its_index(state, normal, message):
    u, normals = spatial_states.states([0.2, 0.8])
    u[13] = state
    normals[13] = normal
    with pytest.raises(kershaw.MomentError, match=re.escape(message)):
        kershaw.closure_3d("M1-levermore").flux(u, normals)


def doubling():
    return Pointwise(lambda _module, u: (u[0] > 0, [2 * u[0]]), k4, [1], ())


def test_a_formula_is_compiled_once_and_only_when_numpy_has_cost_as_much(monkeypatch):
    compiled = []
    compile_module = machine_code._compile
    monkeypatch.setattr(machine_code, "_compile", lambda x: compiled.append(x) or compile_module(x))
    double = partial(doubling(), None)
    u = np.ones((100_000, 1))
    assert (double(u) == 2).all()
    assert not compiled
    with ThreadPoolExecutor(4) as pool:
        assert all((result == 2).all() for result in pool.map(double, [u] * 8))
    assert len(compiled) == 1


def test_a_formula_that_is_too_long_to_compile_stays_in_numpy(monkeypatch):
    force(monkeypatch, "compiled")
    monkeypatch.setattr(tracing, "_MOST_INSTRUCTIONS", 0)
    monkeypatch.delattr(machine_code, "_compile")
    assert doubling()(None, np.array([[1.0], [4.0]])).tolist() == [2, 8]
