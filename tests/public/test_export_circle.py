"""The exports in two dimensions: values, traps and derivatives, in every language."""

import runpy
import subprocess
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from public.test_export_differentiable import (  # noqa: F401 (two are fixtures)
    differences,
    each_state,
    jax_library,
    torch_library,
)

import kershaw
from hosts import FLAGS, STRICT, printed_by
from support import EXAMPLES, close, compiler

DTYPES = {"double": np.float64, "single": np.float32}
ROUNDING = {"double": 1e-11, "single": 2e-4}
DENSITIES = {"double": [1, 1e-200, 1e200, 3], "single": [1, 1e-25, 1e25, 3]}
# The arguments of each function after the state, and the power of the density in its result.
FUNCTIONS = {
    "next_moment": ((), 1),
    "flux": (("normal",), 1),
    "jacobian": (("normal",), 0),
    "characteristic_polynomial": (("normal",), 0),
    "speed_bounds": (("normal",), 0),
    "psi": (("phi",), 1),
    "entropy": ((), 0),
    "is_realizable": ((), 0),
    "project": ((), 1),
    "slope_factor": (("d",), 0),
}
INSIDE, VACUUM = slice(0, 16), slice(-1, None)  # of the cases; those between are beams


def beams(order, angles, weights):
    """The state of beams at these angles, with the density one."""
    c = np.exp(1j * np.outer(np.arange(1, order + 1), angles)) @ weights / np.sum(weights)
    return np.r_[1, np.c_[c.real, c.imag].ravel()]


def cases(model, precision):
    """Arguments [case, ...] with states inside the set, on its boundary and in the vacuum."""
    k, rng = kershaw.closure_2d(model), np.random.default_rng(0)

    def some_beams(count):
        return beams(k.order, rng.uniform(0, 2 * np.pi, count), rng.uniform(0.2, 1, count))

    u = [k.isotropic] * 4 + [0.4 * k.isotropic + 0.6 * some_beams(5) for _ in range(12)]
    u += [np.r_[1, [1, 0] * k.order]] * 4  # a beam along x, on the boundary with no rounding
    u += [some_beams(count) for count in range(1, k.order + 1) for _ in range(12)]
    densities = np.r_[np.resize(DENSITIES[precision], len(u)), 0][:, None]
    if k.linear:  # whose entropy is the square of the density
        densities = np.sqrt(densities)
    u = np.array([*u, k.isotropic]) * densities
    angle, phi = rng.uniform(0, 2 * np.pi, (2, len(u)))
    phi[16:20] = 0  # into the beam
    d = rng.normal(size=u.shape) * densities / 3
    given = {"u": u, "normal": np.c_[np.cos(angle), np.sin(angle)], "phi": phi, "d": d}
    return {name: x.astype(DTYPES[precision]) for name, x in given.items()}


def evaluated(functions, given, names=FUNCTIONS):
    """The results of functions by their names. The speed bounds are a pair."""
    return {
        name: functions(name)(given["u"], *(given[x] for x in FUNCTIONS[name][0])) for name in names
    }


def as_table(result):
    """A result as an array [case, entry]."""
    array = np.column_stack(result) if isinstance(result, tuple) else np.asarray(result)
    return array.reshape(len(array), -1).astype(float)


def compiled(tool, path, precision, given):
    size = given["u"].shape[1]
    sizes = dict.fromkeys(FUNCTIONS, 1) | {"next_moment": 2, "speed_bounds": 2, "flux": size}
    sizes |= {"jacobian": size**2, "characteristic_polynomial": size + 1, "project": size}
    procedures = ""
    if tool == "gfortran":
        normal, phi, d = f"x({size + 1}:)", f"x({size + 3})", f"x({size + 4}:)"
        calls = (
            f", next_moment(x), flux(x, {normal}), transpose(jacobian(x, {normal})), &\n"
            f"characteristic_polynomial(x, {normal}), both(x, {normal}), psi(x, {phi}), &\n"
            f"entropy(x), merge(1.0d0, 0.0d0, is_realizable(x)), project(x), slope_factor(x, {d})"
        )
        procedures = (
            "contains\nfunction both(u, n)\nreal(kind(x)) :: u(:), n(:), both(2)\n"
            "call speed_bounds(u, n, both(1), both(2))\nend function"
        )
    else:
        k, normal = path.stem, f"x + {size}"
        calls = f"""
            SHOW([2], {k}_next_moment(x, y))
            SHOW([{size}], {k}_flux(x, {normal}, y))
            SHOW([{size}][{size}], {k}_jacobian(x, {normal}, y))
            SHOW([{size + 1}], {k}_characteristic_polynomial(x, {normal}, y))
            SHOW([2], {k}_speed_bounds(x, {normal}, y, y + 1))
            SHOW([1], *y = {k}_psi(x, x[{size + 2}]))
            SHOW([1], *y = {k}_entropy(x))
            SHOW([1], *y = {k}_is_realizable(x) ? 1 : 0)
            SHOW([{size}], {k}_project(x, y))
            SHOW([1], *y = {k}_slope_factor(x, x + {size + 3}))"""
    rows = np.column_stack(list(given.values()))
    table = printed_by(tool, path, precision, rows, calls, procedures)
    return dict(zip(sizes, np.split(table, np.cumsum(list(sizes.values()))[:-1], 1), strict=True))


def assert_is_the_closure(model, precision, given, found):
    """All is finite. It equals `closure_2d` inside the set, and the flux does so everywhere."""
    k = kershaw.closure_2d(model)
    expected = evaluated(lambda name: getattr(k, name), cases(model, "double") | given, found)
    density = np.where(given["u"][:, :1] > 0, given["u"][:, :1], 1).astype(float)
    for name, result in found.items():
        scale = density ** (2 if k.linear and name == "entropy" else FUNCTIONS[name][1])
        ours, theirs = as_table(result) / scale, as_table(expected[name]) / scale
        assert np.isfinite(ours).all(), name
        rows = slice(None) if name in ("next_moment", "flux", "is_realizable") else INSIDE
        # The limiter's allowance for rounding is the root of the machine precision.
        rounding = 1e-2 if (name, precision) == ("slope_factor", "single") else ROUNDING[precision]
        np.testing.assert_allclose(ours[rows], theirs[rows], 0, rounding, err_msg=name)
        if FUNCTIONS[name][1]:
            assert not ours[VACUUM].any(), name


@pytest.mark.parametrize("precision", DTYPES)
@pytest.mark.parametrize(
    ("model", "tool"),
    [("K3", tool) for tool in [*FLAGS, "python"]]
    + [(model, tool) for model in ("K1", "F2") for tool in ("clang", "gfortran", "python")],
)
def test_an_export_is_the_closure_with_no_warning_or_exception(model, tool, precision, tmp_path):
    language = {"gfortran": "fortran", "python": "python"}.get(tool, "c")
    path = kershaw.export(model, language, tmp_path, dimensions=2, precision=precision)
    assert path.stem == f"kershaw_{model.lower()}_2d"
    assert path.read_text().isascii()
    given = cases(model, precision)
    if tool == "python":
        with np.errstate(all="raise", under="ignore"):
            found = evaluated(runpy.run_path(path).get, given)
        assert found["flux"].dtype == DTYPES[precision]
    else:
        found = compiled(tool, path, precision, given)
    assert_is_the_closure(model, precision, given, found)


def test_a_high_order_warns_in_single_precision_unless_it_is_linear(tmp_path, monkeypatch):
    monkeypatch.setattr("kershaw.derive.render.render", lambda *_: "")  # which takes seconds
    with pytest.warns(kershaw.PrecisionWarning, match="K9 in single precision"):
        kershaw.export("K9", "c", tmp_path, dimensions=2, precision="single")
    with warnings.catch_warnings(action="error"):
        kershaw.export("F9", "c", tmp_path, dimensions=2, precision="single")


@pytest.fixture(params=["jax_library", "torch_library"])
def library(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(model, language):
        path = kershaw.export(model, language, tmp_path_factory.mktemp("x"), dimensions=2)
        return runpy.run_path(str(path))

    return export


@pytest.mark.parametrize(("model", "precision"), [("K1", "double"), ("F1", "single")])
def test_jax_and_pytorch_give_the_closure(library, exported, model, precision):
    module, given = exported(model, library.name), cases(model, precision)

    def everything(*arrays):
        found = evaluated(module.get, dict(zip(given, arrays, strict=True)))
        low, high = found.pop("speed_bounds")
        return [module["eigenvalues"](*arrays[:2]), low, high, *found.values()]

    speeds, low, high, *others = library.run(everything, *given.values())
    found = dict(zip([x for x in FUNCTIONS if x != "speed_bounds"], others, strict=True))
    assert found["flux"].dtype == speeds.dtype == DTYPES[precision]
    assert_is_the_closure(model, precision, given, found | {"speed_bounds": (low, high)})
    expected = kershaw.closure_2d(model).eigenvalues(given["u"], given["normal"])
    close(speeds[INSIDE], expected[INSIDE], ROUNDING[precision])
    assert (abs(speeds) <= 1).all()


@pytest.mark.parametrize(
    ("model", "precision"), [("K2", "double"), ("K1", "single"), ("F1", "double")]
)
def test_the_derivative_of_the_flux_is_the_jacobian_at_every_state(
    library, exported, model, precision
):
    module, given, t = exported(model, library.name), cases(model, precision), library.transforms
    functions = module["jacobian"], t.jacfwd(module["flux"]), t.jacrev(module["flux"])
    jacobian, *derivatives = each_state(library, functions, given["u"], given["normal"])
    for derivative in derivatives:
        for rows in INSIDE, VACUUM:
            close(derivative[rows], jacobian[rows], ROUNDING[precision])
        # At beams, the last bit of the compiled code picks one of many valid Jacobians.
        # All of them are bounded, and take the state to its flux.
        unit = given["u"] / np.maximum(given["u"][:, :1], np.finfo(given["u"].dtype).tiny)
        close(np.einsum("sij,sj->si", derivative - jacobian, unit), 0, ROUNDING[precision])


def test_the_entropys_hessian_makes_the_jacobian_symmetric(library, exported):
    module, given = exported("K2", library.name), cases("K2", "double")
    u, normal = given["u"][INSIDE][::4], given["normal"][INSIDE][::4]
    hessian = library.transforms.hessian(module["entropy"])
    (product,) = each_state(
        library, [lambda u, n: hessian(u) @ module["jacobian"](u, n)], u, normal
    )
    assert abs(product).max() > 1
    close(product, product.swapaxes(1, 2), 1e-11)


@pytest.mark.parametrize("name", ["jacobian", "eigenvalues", "psi", "entropy"])
def test_other_derivatives_are_finite_on_the_boundary_and_right_inside(library, exported, name):
    given, k = cases("K2", "double"), kershaw.closure_2d("K2")
    u = np.r_[given["u"][:-1:4], given["u"][VACUUM]]  # at the density one
    more = {"entropy": (), "psi": (0.3,)}.get(name, ([0.6, 0.8],))

    def of(function):
        return lambda u: function(u, *more)

    derivative = library.transforms.jacrev(of(exported("K2", library.name)[name]))
    (found,) = each_state(library, [derivative], u)
    assert np.isfinite(found).all()
    close(found[1:4], differences(of(getattr(k, name)), u[1:4]), 1e-6)


WIDTH = 0.2  # of the example's beams, so that few cells resolve them


def three_beams(order, cells, folder):
    """The density [y, x] that the example prints, and its largest repair."""
    kershaw.export(f"K{order}", "c", folder, dimensions=2)
    flags = [*STRICT.split(), "-O2", "-std=c99", "-I."]
    flags += [f"-DORDER={order}", f"-DCELLS={cells}", f"-DWIDTH={WIDTH}"]
    source = EXAMPLES / "three_beams.c"
    subprocess.run([compiler("gcc"), *flags, source, "-lm"], cwd=folder, check=True)
    lines = subprocess.check_output(folder / "a.out", text=True).splitlines()
    return np.loadtxt(lines, delimiter=","), float(lines[-1].split()[-1])


def distance_to_free_beams(density):
    """The relative L¹ distance to the exact density, in which the beams ignore each other."""
    centres = (np.arange(len(density)) + 0.5) / len(density) - 0.5
    x, y = np.meshgrid(centres, centres)
    exact = sum(np.exp(-(((y * np.cos(a) - x * np.sin(a)) / WIDTH) ** 2)) for a in (-0.6, 0, 0.6))
    inner = np.maximum(abs(x), abs(y)) < 0.4  # the example's walls are of first order
    return abs(density - exact)[inner].sum() / exact[inner].sum()


def test_k3_converges_to_three_crossing_beams_and_k1_does_not(tmp_path):
    runs = [three_beams(order, cells, tmp_path) for order, cells in [(3, 20), (3, 40), (1, 40)]]
    coarse, fine, merged = (distance_to_free_beams(density) for density, _ in runs)
    assert coarse / fine > 4  # second order
    assert fine < 0.01 < 0.2 < merged
    assert max(repair for _, repair in runs) < 1e-10


def test_the_gallery_shows_k3s_beams_leave_apart_and_k1s_merged(tmp_path, monkeypatch):
    compiler("cc")
    monkeypatch.chdir(tmp_path)
    densities = runpy.run_path(EXAMPLES / "gallery" / "three_beams.py")["densities"]
    plt.close("all")
    assert plt.imread("three_beams.png").std() > 0
    # Two of the three beams are aimed at the outer quarters of the right wall.
    for model, share in ("K1", 0), ("K3", 2 / 3):
        quarters = densities[model][:, -2].reshape(4, -1).sum(axis=1)
        close((quarters[0] + quarters[3]) / quarters.sum(), share, 0.1)
