"""The formulas in three dimensions, as identities."""

import pytest
import sympy as sp

import kershaw
from kershaw.derive import eddington, tensors
from kershaw.derive.eddington import f

MODELS = pytest.mark.parametrize("model", ["K1", "M1-levermore", "M1-minerbo"])


def vanishes(*expressions):
    return all(sp.simplify(x) == 0 for x in expressions)


def test_the_traces_of_both_tensors_are_the_energy_and_the_flux():
    theta, phi, q = sp.symbols("theta phi q")
    n = sp.Matrix([sp.sin(theta) * sp.cos(phi), sp.sin(theta) * sp.sin(phi), sp.cos(theta)])
    trace = (
        tensors.pressure(f * n).trace().xreplace({tensors.b: (3 * tensors.chi - 1) / (2 * f**2)})
    )
    third = sp.tensorcontraction(tensors.third_moment(n, f, q), (0, 1))
    assert vanishes(trace - 1, *(sp.Matrix(third) - f * n))


@pytest.mark.parametrize(
    ("model", "chi"),
    [
        ("K1", (1 + 2 * f**2) / 3),
        ("M1-levermore", (3 + 4 * f**2) / (5 + 2 * sp.sqrt(4 - 3 * f**2))),
        ("M1-minerbo", sp.Rational(1, 3) + 2 * f**2 * (3 - f + 3 * f**2) / 15),
    ],
)
def test_the_factors_are_the_published_ones(model, chi):
    d = kershaw.closure_3d(model).symbolic
    assert vanishes(d.chi - chi, d.numbers[tensors.b] - (3 * chi - 1) / (2 * f**2))
    assert d.numbers[tensors.b].subs(f, 0).is_finite
    assert sp.limit(d.q, f, 1, "-") == 1


def test_kershaws_speeds_and_third_moment():
    d, along = kershaw.closure_3d("K1").symbolic, tensors.along
    root = sp.sqrt((1 - f**2) / 3 + along**2 / 9)
    expected = 2 * along / 3 - root, along, 2 * along / 3 + root, along
    assert vanishes(d.q - f * (5 + 4 * f**2) / 9, *(sp.Matrix(d.speeds) - sp.Matrix(expected)))


@MODELS
def test_a_flux_along_the_normal_gives_the_slab_closure(model):
    d, flux = kershaw.closure_3d(model).symbolic, sp.Symbol("F", positive=True)
    at = dict(zip([*d.u[1:], *d.normal], [0, flux, 0, 0, 1, 0], strict=True))
    slab = d.slab.next_moment.xreplace(dict(zip(d.slab.u, [d.u[0], flux], strict=True)))
    assert vanishes(*(d.flux.xreplace(at) - sp.Matrix([flux, 0, slab, 0])))


@MODELS
def test_the_expressions_are_the_derivative_and_its_waves(model):
    d = kershaw.closure_3d(model).symbolic
    values = 2, 0.4, -0.9, 0.7, *(sp.Rational(x, 7) for x in (2, 3, 6))
    at = {x: sp.Float(value, 40) for x, value in zip([*d.u, *d.normal], values, strict=True)}
    jacobian, vectors = d.jacobian.xreplace(at), d.eigenvectors.xreplace(at).evalf(40)
    assert (jacobian - d.flux.jacobian(d.u).xreplace(at)).norm() < 1e-35
    assert (jacobian * vectors - vectors * sp.diag(*d.eigenvalues).xreplace(at)).evalf(
        40
    ).norm() < 1e-30
    assert abs(vectors.det()) > 1e-6


@pytest.mark.parametrize("chi", [(1 + f) ** -3, sp.sqrt(2 + f) ** 3 * f, 1 / sp.sqrt(1 + f**3), f])
def test_divided_differences_are_exact(chi):
    assert vanishes(eddington.numbers(chi)[1] - (3 * chi - 1) / (2 * f**2))
