"""The closures in three dimensions, against high precision and their symmetries."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation

import kershaw
from spatial_states import BUILT_IN, closure, states
from support import close

INSIDE = [1e-200, 1e-30, 1e-12, 1e-8, 3e-6, 1e-5, 1e-3, 0.1, 0.35, 0.6, 0.8, 0.95, 0.999]


def exact_jacobian(chi, u, normal):
    """Differences of the definition, with so many digits that f = 1e-200 keeps its own."""

    def flux(energy, *current):
        current = mpmath.matrix(current)
        heading, factor = current / mpmath.norm(current), chi(mpmath.norm(current) / energy)
        pushed = (1 - factor) / 2 * normal + (3 * factor - 1) / 2 * (heading.T * normal)[
            0
        ] * heading
        return mpmath.matrix([(current.T * normal)[0], *(energy * pushed)])

    u, normal, step = (
        mpmath.matrix(u.tolist()),
        mpmath.matrix(normal.tolist()),
        mpmath.mpf("1e-240"),
    )
    columns = [
        flux(*(u + step * e)) - flux(*(u - step * e))
        for e in map(mpmath.matrix, np.eye(4).tolist())
    ]
    return np.array([[float(x / (2 * step)) for x in column] for column in columns]).T


@pytest.mark.parametrize("model", [*BUILT_IN, "wilson", "cosine", "langevin"])
def test_jacobians_and_speeds_match_high_precision_differences(model):
    t, (u, normals) = closure(model), states(INSIDE)
    chi = sp.lambdify(t.symbolic.f, t.symbolic.chi, "mpmath")
    with mpmath.workdps(1000):
        exact = np.array([exact_jacobian(chi, *pair) for pair in zip(u, normals, strict=True)])
    close(t.jacobian(u, normals), exact, 1e-10)
    close(t.flux(u, normals), np.einsum("kij,kj->ki", exact, u), 1e-14)
    close(t.eigenvalues(u, normals).real, np.sort(np.linalg.eigvals(exact).real), 1e-9)


@pytest.mark.parametrize("model", ["M1-levermore", "M1-minerbo", "capped"])
def test_the_speeds_of_a_beam_merge(model):
    u, normals = states([1.0] * 50)
    along = (u[:, 1:] * normals).sum(axis=1, keepdims=True) / u[:, :1]
    close(closure(model).eigenvalues(u, normals) - along, 0, 1e-6)


def test_kershaws_beam_has_a_speed_of_its_own():
    u, normals = states([1.0] * 50)
    along = (u[:, 1:] * normals).sum(axis=1, keepdims=True) / u[:, :1]
    close(closure("K1").eigenvalues(u, normals), np.sort(along * [1 / 3, 1, 1, 1]), 1e-6)


@pytest.mark.parametrize("model", BUILT_IN)
def test_eigenvectors_are_independent_also_at_rest_and_along_the_normal(model):
    t, (u, normals) = closure(model), states([0, *INSIDE, 1])
    vectors, speeds = t.eigenvectors(u, normals), t.eigenvalues(u, normals)
    residual = t.jacobian(u, normals) @ vectors - vectors * speeds[:, None]
    close(residual[:-8], 0, 1e-9)
    close(residual[-8:], 0, 1e-6)
    close(np.linalg.norm(vectors, axis=1), 1, 1e-14)
    assert np.linalg.cond(vectors[:-8]).max() < 1e5


@pytest.mark.parametrize("model", [*BUILT_IN, "cosine"])
def test_everything_turns_with_the_axes_and_scales_with_the_energy(model):
    t, (u, n) = closure(model), states([0, *INSIDE], seed=1)
    r = Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
    whole = np.block([[np.eye(1), np.zeros((1, 3))], [np.zeros((3, 1)), r]])
    for scale in 1e-90, 1e300:
        v, m = scale * u @ whole.T, n @ r.T
        close(t.pressure(v) / scale, r @ t.pressure(u) @ r.T, 1e-14)
        third = np.einsum("ia,jb,lc,kabc->kijl", r, r, r, t.third_moment(u))
        close(t.third_moment(v) / scale, third, 1e-12)
        close(t.flux(v, m) / scale, t.flux(u, n) @ whole.T, 1e-14)
        close(t.jacobian(v, m), whole @ t.jacobian(u, n) @ whole.T, 1e-10)
        close(t.eigenvalues(v, m), t.eigenvalues(u, n), 1e-9)


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_tensors_have_their_traces_and_a_beams_are_its_powers(model):
    t, (u, _) = closure(model), states([*INSIDE, 1])
    close(np.einsum("kii->k", t.pressure(u)), u[:, 0], 1e-14)
    size = abs(u[:, 1:]).max(axis=1, keepdims=True)
    close(np.einsum("kiij->kj", t.third_moment(u)) / size, u[:, 1:] / size, 1e-14)
    n = u[-1, 1:] / u[-1, 0]
    close(t.third_moment(u[-1]), u[-1, 0] * np.einsum("i,j,k", n, n, n), 1e-14)


def test_a_missing_third_moment_is_k2s():
    t, f = closure("M1-levermore"), np.linspace(0, 1, 11)
    u = np.c_[1 + 0 * f, f, 0 * f, 0 * f]
    slab = np.c_[u[:, :2], t.pressure(u)[:, 0, 0]]
    close(slab[:, 2], kershaw.closure("M1-levermore").next_moment(u[:, :2]), 1e-15)
    close(t.third_moment(u)[:, 0, 0, 0], kershaw.closure("K2").next_moment(slab), 1e-14)


def test_project_keeps_the_energy_and_what_is_realizable():
    given = [[2, 0.3, 0.4, 0.5], [2, 0, 3e200, -4e200], [-1, 1, 0, 0], [0, 1, 0, 0]]
    result = closure("K1").project(given)
    close(result, [given[0], [2, 0, 1.2, -1.6], [0] * 4, [0] * 4], 1e-15)
    assert result[0].tolist() == given[0]


def test_states_and_normals_broadcast():
    t = closure("K1")
    assert t.jacobian(np.zeros((5, 1, 4)), np.eye(3)).shape == (5, 3, 4, 4)
    assert t.third_moment(np.zeros((0, 4))).shape == (0, 3, 3, 3)
    close(t.eigenvalues([0, 0, 0, 0], [0, 1, 0]), np.array([-1, 0, 0, 1]) / 3**0.5, 1e-15)
    close(t.flux(np.float32([1, 0.6, 0.8, 0]), np.float32([0.6, 0.8, 0])), [1, 0.6, 0.8, 0], 1e-6)


@pytest.mark.parametrize(
    ("u", "normal", "message"),
    [
        ([[1, 0, 0, 0], [1, 0.8, 0.8, 0]], [1, 0, 0], r"u\[1\] .* flux exceeds"),
        ([-1, 0, 0, 0], [1, 0, 0], "energy is negative"),
        ([1, 0, np.nan, 0], [1, 0, 0], r"u\[2\] is NaN"),
        ([1, 0, 0], [1, 0, 0], "expected E, Fx"),
        ([1, 0, 0, 0], [[1, 0, 0], [1, 1, 0]], r"normal\[1\] .* not a unit vector"),
        ([1, 0, 0, 0], [np.nan, 0, 0], "not a unit vector"),
        ([1, 0, 0, 0], [1, 0], "three real entries"),
    ],
)
def test_bad_input_is_named(u, normal, message):
    with pytest.raises(kershaw.MomentError, match=message):
        closure("K1").eigenvalues(u, normal)


@pytest.mark.parametrize("model", ["K2", "HK1", "M1"])
def test_only_formulas_of_order_one_extend(model):
    with pytest.raises(kershaw.ModelError, match="no form in three dimensions"):
        kershaw.closure_3d(model)


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_built_in_closures_pass_the_check_and_are_shown(model):
    assert kershaw.check(model, dimensions=3)
    for latex in False, True:
        text = kershaw.show(model, latex, dimensions=3)
        assert all(x in text for x in ("Pressure", "Third moment", "Jacobian", "Eigenvectors"))


def test_check_finds_a_fault_of_oblique_waves_that_the_slab_does_not_have():
    (x,) = kershaw.derive.phi(1)
    custom = kershaw.custom_closure(1, next_moment=x**2 + (1 - x**2) ** 4 / 3)
    assert kershaw.check(custom)
    finding = kershaw.check(custom, dimensions=3).hyperbolic
    t = kershaw.closure_3d(custom)
    assert abs(t.eigenvalues(finding.counterexample, [1, 0, 0]).imag).max() > 1e-3
    with pytest.raises(kershaw.ModelError, match="not hyperbolic"):
        t.eigenvectors(finding.counterexample, [1, 0, 0])


@pytest.mark.parametrize("model", ["wilson", "langevin"])
def test_radiation_at_rest_is_isotropic_whatever_the_formula(model):
    t, u = closure(model), [3e300, 0, 0, 0]
    close(t.pressure(u) / 1e300, np.eye(3), 1e-15)
    close(t.eigenvalues(u, [0, 1, 0]), np.array([-1, 0, 0, 1]) / 3**0.5, 1e-15)
    assert np.linalg.cond(t.eigenvectors(u, [0, 1, 0])) < 10


def test_a_factor_that_misses_one_third_at_rest_is_warned_of_and_too_fast():
    rough = kershaw.custom_closure(1, next_moment=0.3333 + 0.6667 * kershaw.derive.phi(1)[0] ** 2)
    with pytest.warns(kershaw.KershawWarning, match="not 1/3"):
        assert not kershaw.check(rough, dimensions=3).subluminal
