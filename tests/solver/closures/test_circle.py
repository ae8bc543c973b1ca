"""The closures on the circle of directions: accuracy, invariances, waves, the kit and errors."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial import polynomial

import circle_states as states
import kershaw
from kershaw.errors import ModelError, MomentError, NotRealizableError
from kershaw.generated import looped_2d
from support import close

ORDERS = [1, 2, 3, 4, 8, 9, 16]  # up to 8 they are unrolled
OF_A_STATE = ["next_moment", "entropy", "is_realizable", "project"]
ALONG_A_NORMAL = ["flux", "jacobian", "characteristic_polynomial", "eigenvalues", "speed_bounds"]
EPSILON = np.finfo(float).eps
X = [1.0, 0.0]


def kershaw_2d(order):
    return kershaw.closure_2d(f"K{order}")


def exact_predictor(u):
    """The a_0 … a_N and c_{N+1} of one state, from its Toeplitz system with 100 digits."""
    with mpmath.workdps(100):
        matrix = mpmath.matrix(states.toeplitz(u).tolist())
        a = [1, *-mpmath.lu_solve(matrix[1:, 1:], matrix[1:, 0])]
        centre = -sum(a[k] * matrix[len(a) - k, 0] for k in range(1, len(a)))
    return np.array(a, dtype=complex), [float(centre.real), float(centre.imag)]


def of_every_kind(order, count=6):
    """States inside, in narrow beams and on the boundary, a beam along x, and the vacuum."""
    kinds = [
        states.inside(order, count),
        states.narrow_beams(order, count, width=1e-3),
        states.on_the_boundary(order, count),
        states.on_the_boundary(order, count, beams=1),
        states.of_beams(order, [[0.0], [0.0]], [[1.0], [0.0]]),
    ]
    return np.concatenate(kinds)


def all_results(closure, u, normal):
    """What each method gives, by its name. The states are on the first axis."""
    results = {name: getattr(closure, name)(u) for name in OF_A_STATE}
    results |= {name: getattr(closure, name)(u, normal) for name in ALONG_A_NORMAL}
    results["speed_bounds"] = np.stack(results["speed_bounds"], axis=-1)
    return results | {"psi": closure.psi(u, 0.3), "slope": closure.slope_factor(u, u[..., ::-1])}


def differences(function, u, step):
    """The derivative of a function by each entry of the states, on a new last axis."""
    steps = step * np.eye(u.shape[-1])
    columns = [
        8 * (function(u + h) - function(u - h)) - (function(u + 2 * h) - function(u - 2 * h))
        for h in steps
    ]
    return np.stack(columns, axis=-1) / (12 * step)


def least_eigenvalue(u):
    return np.linalg.eigvalsh(states.toeplitz(u))[..., 0]


@pytest.mark.parametrize("order", range(1, 17))
def test_the_closure_is_that_of_exact_arithmetic_at_any_density(order):
    u = np.concatenate([states.inside(order, 2, order, part) for part in (0.1, 1e-3, 1e-6)])
    expected = np.array([exact_predictor(each)[1] for each in u])
    for density in 1e-200, 1.0, 1e200:
        for closure in kershaw_2d(order), kershaw_2d(order).module:
            close(closure.next_moment(density * u) / density, expected, 1e-11)


@pytest.mark.parametrize("order", range(1, 17))
def test_isotropy_and_up_to_n_beams_are_exact_at_any_density(order):
    closure = kershaw_2d(order)
    close(closure.next_moment(3 * closure.isotropic), [0, 0])
    counts = range(1, order + 1)
    beams = np.concatenate([states.on_the_boundary(order + 1, 10, beams=n) for n in counts])
    for density in 1e-200, 1.0, 1e200:
        for each in closure, closure.module:
            close(each.next_moment(density * beams[:, :-2]) / density, beams[:, -2:], 1e-11)


@pytest.mark.parametrize(("order", "beams"), [(4, 4), (8, 7), (12, 6), (16, 8)])
def test_beams_that_nearly_coincide_are_exact_unless_they_are_many(order, beams):
    u = states.of_beams(order + 1, *states.random_beams(beams, 3000, seed=1, jitter=beams))
    close(kershaw_2d(order).next_moment(u[:, :-2]), u[:, -2:], 1e-11)


@pytest.mark.parametrize(("order", "width"), [(8, 0.2), (12, 0.3), (16, 0.5), (16, 0.35)])
def test_an_ill_conditioned_state_loses_no_more_than_its_own_rounding_costs(order, width):
    for u in states.narrow_beams(order, 4, width):
        a, expected = exact_predictor(u)
        condition = abs(np.convolve(a, a)).sum()
        assert condition > 1000
        close(kershaw_2d(order).next_moment(u), expected, EPSILON * condition)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("density", [1e-200, 1.0, 1e200])
def test_all_is_finite_in_the_vacuum_and_on_the_boundary(order, density):
    closure, u = kershaw_2d(order), density * of_every_kind(order)
    for each in closure, closure.module:
        results = all_results(each, u, states.normals(len(u)))
        assert [name for name, values in results.items() if not np.isfinite(values).all()] == []
        assert results["is_realizable"].all()
        close(results["flux"][-1], 0)


@pytest.mark.parametrize("name", ["K1", "K2", "K3", "K8", "K16", "F3"])
def test_rotations_and_reflections_commute_with_the_closure(name):
    closure = kershaw.closure_2d(name)
    u, angle = states.inside(closure.order, 20), np.linspace(0, 6, 20)
    normal = np.column_stack([np.cos(angle), np.sin(angle)])
    turned, mirrored = states.rotated(u, angle), states.reflected(u)
    close(closure.flux(turned, normal), states.rotated(closure.flux(u, X), angle), 1e-13)
    close(
        closure.flux(mirrored, normal * [1, -1]), states.reflected(closure.flux(u, normal)), 1e-13
    )
    close(closure.eigenvalues(turned, normal), closure.eigenvalues(u, X), 1e-12)
    close(closure.psi(turned, angle + 1), closure.psi(mirrored, -1), 1e-13, 1e-11)
    close(closure.entropy(turned), closure.entropy(mirrored), 1e-12)


@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_an_even_distribution_is_closed_as_in_the_slab(order):
    u = states.inside(order, 20)
    even = (u + states.reflected(u)) / 2
    chebyshev, slab = states.as_complex(even).real, kershaw.closure(f"K{order}")
    expected = slab.next_moment(chebyshev, basis="chebyshev")
    close(kershaw_2d(order).next_moment(even), np.outer(expected, [1, 0]), 1e-13)
    speeds = kershaw_2d(order).eigenvalues(even, X)
    close(speeds[:, ::2], slab.eigenvalues(chebyshev, basis="chebyshev"), 1e-12)


@pytest.mark.parametrize("name", ["K1", "K2", "K5", "K9", "F1", "F6"])
def test_psi_has_the_moments_the_next_one_and_the_entropy(name):
    closure, phi = kershaw.closure_2d(name), np.linspace(0, 2 * np.pi, 2048, endpoint=False)
    u = 3 * states.inside(closure.order, 3, isotropic=0.5)
    psi = closure.psi(u[:, None], phi)
    moments = states.of_beams(closure.order + 1, phi, psi * phi[1])
    close(moments, np.column_stack([u, closure.next_moment(u)]), 1e-12)
    density = np.pi * psi**2 if closure.linear else -np.log(2 * np.pi * psi)
    close(closure.entropy(u), density.mean(axis=-1), 1e-12)


@pytest.mark.parametrize("name", ["K1", "K2", "K3", "K8", "K16", "F1", "F5"])
def test_the_waves_are_those_of_the_differentiated_flux(name):
    closure, normal = kershaw.closure_2d(name), states.normals(5)
    u = states.inside(closure.order, 5, isotropic=0.3)
    jacobian, speeds = closure.jacobian(u, normal), closure.eigenvalues(u, normal)
    close(jacobian, differences(lambda v: closure.flux(v, normal), u, 1e-4), 1e-9)
    close(speeds, np.sort(np.linalg.eigvals(jacobian)), 1e-11)
    assert (np.diff(speeds) > 0).all()
    assert (abs(speeds) < 1).all()
    expected = [polynomial.polyfromroots(roots) for roots in speeds]
    close(closure.characteristic_polynomial(u, normal), expected, 1e-10)


@pytest.mark.parametrize("name", ["K1", "K2", "K4", "F3"])
def test_the_hessian_of_the_entropy_is_definite_and_symmetrises_the_jacobian(name):
    closure = kershaw.closure_2d(name)
    u = states.inside(closure.order, 5, isotropic=0.5)
    hessian = differences(lambda v: differences(closure.entropy, v, 5e-4), u, 5e-4)
    assert (np.linalg.eigvalsh(hessian) > 0).all()
    product = hessian @ closure.jacobian(u, states.normals(5))
    close(product, product.swapaxes(1, 2), 1e-7)


@pytest.mark.parametrize("order", ORDERS)
def test_the_bounds_enclose_the_speeds_and_lie_within_one(order):
    closure, u = kershaw_2d(order), of_every_kind(order, 100)
    normal = states.normals(len(u))
    speeds, (low, high) = closure.eigenvalues(u, normal), closure.speed_bounds(u, normal)
    in_order = np.column_stack([np.full(len(u), -1), low, speeds, high, np.ones(len(u))])
    assert (np.diff(in_order) >= 0).all()


@pytest.mark.parametrize("name", ["K1", "K2", "K4", "F1", "F4", "F50"])
def test_the_bounds_are_tight_well_inside_the_set(name):
    closure, normal = kershaw.closure_2d(name), states.normals(20)
    u = states.inside(closure.order, 20, isotropic=0.5)
    outer = closure.eigenvalues(u, normal)[:, [0, -1]]
    close(np.column_stack(closure.speed_bounds(u, normal)), outer, 1e-9)


@pytest.mark.parametrize("order", ORDERS)
def test_a_lax_friedrichs_step_stays_realizable(order):
    u = of_every_kind(order)
    flux = kershaw_2d(order).flux(u, states.normals(len(u)))
    assert least_eigenvalue(np.stack([u + flux, u - flux])).min() > -1e-11


@pytest.mark.parametrize("order", ORDERS)
def test_limited_faces_are_realizable(order):
    closure, u = kershaw_2d(order), of_every_kind(order, 50)
    d = np.random.default_rng(order).normal(size=u.shape)
    theta = closure.slope_factor(u, d)
    faces = np.stack([u + theta[:, None] * d, u - theta[:, None] * d])
    assert closure.is_realizable(faces).all()
    assert least_eigenvalue(faces).min() > -1e-12
    # The bound of Laguerre and Samuelson exceeds the greatest eigenvalue by 1 + √N times at most.
    pencil = np.linalg.solve(states.toeplitz(u[:50]), states.toeplitz(d[:50]))
    greatest = np.minimum(1 / abs(np.linalg.eigvals(pencil)).max(axis=-1), 1)
    assert (theta[:50] >= greatest / (1 + np.sqrt(order))).all()


@pytest.mark.parametrize("order", ORDERS)
def test_project_takes_the_least_blend_with_isotropy(order):
    closure, good = kershaw_2d(order), of_every_kind(order)
    close(closure.project(good), good)
    boundary = states.on_the_boundary(order, 9)
    bad = boundary.copy()
    bad[:, 1:] *= 1 + np.logspace(-8, 8, 9)[:, None]
    assert not closure.is_realizable(bad).any()
    close(closure.slope_factor(bad, boundary), 0)
    close(closure.project(bad), boundary, 1e-10)
    assert closure.is_realizable(closure.project(bad)).all()


@pytest.mark.parametrize("order", ORDERS)
def test_realizability_is_that_of_the_toeplitz_matrix(order):
    closure, rng = kershaw_2d(order), np.random.default_rng(order)
    u = rng.normal(size=(2000, closure.size)) * 10 ** rng.uniform(-2, 2, (2000, 1))
    u[:1000, 2::2] = 0  # where a reflection coefficient is real, its guard is put to the test
    u[:500, 2:] = 0
    u[:, 0] = 1
    is_inside = least_eigenvalue(u) > 0
    assert (closure.is_realizable(u) == is_inside).all()
    assert ((closure.module.schur(u.T)[-1] > 0) == is_inside).all()
    repaired = least_eigenvalue(closure.project(u[~is_inside]))
    close(repaired, 0, 1e-9)


@pytest.mark.parametrize("order", [1, 2, 7, 50])
def test_the_linear_closure_drops_the_next_moment_of_any_state(order):
    closure = kershaw.closure_2d(f"F{order}")
    u = np.random.default_rng(order).normal(size=(10, closure.size))
    close(closure.next_moment(u), 0)
    c = states.as_complex(u)
    padded = np.column_stack([c[:, 1].conj(), c, np.zeros(10)])
    close(closure.flux(u, [0, 1]), states.as_states((padded[:, 2:] - padded[:, :-2]) / 2j), 1e-15)
    speeds = np.cos(np.arange(closure.size, 0, -1) * np.pi / (closure.size + 1))
    close(closure.eigenvalues(u[0], [0.6, 0.8]), speeds, 1e-14)


@pytest.mark.parametrize("order", [1, 2, 4, 9])
def test_a_state_has_the_same_results_in_a_batch_of_any_size(order):
    closure, u = kershaw_2d(order), of_every_kind(order, 3)
    normal = states.normals(len(u))
    together = all_results(closure, u, normal)
    for index in range(len(u)):
        for name, alone in all_results(closure, u[index], normal[index]).items():
            close(alone, together[name][index], 1e-14, 1e-14)
    for name, empty in all_results(closure, u[:0], X).items():
        assert empty.shape == (0, *together[name].shape[1:])


def test_a_large_array_is_compiled_and_has_the_same_results():
    closure, u = kershaw_2d(4), of_every_kind(4)
    many = np.tile(states.inside(4, 20), (20_000, 1, 1))
    many[-1] = u[-20:]
    close(closure.flux(many, X)[-1], closure.flux(u[-20:], X))


@pytest.mark.parametrize("order", range(1, 9))
def test_unrolled_and_looped_modules_agree(order):
    module, u, normal = kershaw_2d(order).module, states.inside(order, 10), states.normals(10)
    assert order == module.ORDER
    looped = all_results(looped_2d, u, normal)
    for name, values in all_results(module, u, normal).items():
        close(values, looped[name], 1e-12, 1e-11)


@pytest.mark.parametrize("order", ORDERS)
def test_single_precision_is_accepted_on_the_boundary(order):
    closure, counts = kershaw_2d(order), range(1, order + 1)
    beams = np.concatenate([states.on_the_boundary(order + 1, 10, beams=n) for n in counts])
    u, normal = beams[:, :-2].astype(np.float32), states.normals(len(beams))
    assert closure.is_realizable(u).all()
    close(closure.next_moment(u), beams[:, -2:], 1e-5)
    close(closure.flux(u, normal.astype(np.float32)), closure.flux(beams[:, :-2], normal), 1e-5)


@pytest.mark.parametrize("method", ["next_moment", "entropy", "psi", *ALONG_A_NORMAL])
@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ([1, 0.8, 0.8, 0, 0], NotRealizableError, r"u\[20\] = .* is not realizable"),
        ([1, 0, 0, 49, 0], NotRealizableError, r"u\[20\] = .* is not realizable"),
        ([1, 1, 0, 0.9, 0], NotRealizableError, r"u\[20\] = .* is not realizable"),
        ([1, 1e308, 1e308, -1e308, 0], NotRealizableError, r"u\[20\] = .* is not realizable"),
        ([0, 0, 0, 0, 1e-200], NotRealizableError, r"u\[20\] = .* is not realizable"),
        ([-1, 0, 0, 0, 0], NotRealizableError, r"u\[20\] = .* has a negative density"),
        ([1, 0, np.nan, 0, 0], MomentError, r"u\[20, 2\] is NaN"),
        ([np.inf, 0, 0, 0, 0], MomentError, r"u\[20, 0\] is inf"),
    ],
)
def test_an_error_names_the_bad_state(method, bad, error, message):
    others = [X] if method in ALONG_A_NORMAL else [0.0] if method == "psi" else []
    with pytest.raises(error, match=message):
        getattr(kershaw_2d(2), method)([*states.inside(2, 20), bad], *others)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("next_moment", ([1, 0],), "3 numbers on the last axis"),
        ("next_moment", (1.0,), "last axis"),
        ("next_moment", ([1, 0.5j, 0],), "real numbers"),
        ("flux", ([1, 0, 0], [1, 0, 0]), "two real entries"),
        ("flux", ([[1, 0, 0]] * 2, [X] * 3), "broadcast"),
        ("flux", ([1, 0, 0], [X, [1, 1]]), r"normal\[1\] = .* is not a unit vector"),
        ("eigenvalues", ([1, 0, 0], [np.nan, 0]), "is not a unit vector"),
        ("psi", ([1, 0, 0], np.inf), "finite real angles"),
        ("psi", ([[1, 0, 0]] * 2, [0, 1, 2]), "broadcast"),
        ("project", ([-1, 0, 0],), "negative density"),
        ("slope_factor", ([[1, 0, 0]] * 2, [[0, 0, 0]] * 3), "do not broadcast"),
    ],
)
def test_malformed_input_is_refused(method, arguments, message):
    with pytest.raises(MomentError, match=message):
        getattr(kershaw_2d(1), method)(*arguments)


@pytest.mark.parametrize("model", ["K0", "K17", "F51", "M1", "K1-fermi-dirac", "", 4, None])
def test_an_unknown_model_is_refused_with_the_known_ones(model):
    with pytest.raises(ModelError, match="K1…K16 and F1…F50"):
        kershaw.closure_2d(model)
