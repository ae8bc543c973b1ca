"""Exports as a hydrodynamics code builds them: in both precisions, under floating-point traps."""

import runpy
import subprocess
from functools import cache

import numpy as np
import pytest
import sympy as sp

import kershaw
from hosts import FLAGS, STRICT, printed_by
from spatial_states import closure, states
from support import EXAMPLES, close, compiler, random_states

SPATIAL = {"project": [4], "pressure": [3, 3], "third_moment": [3, 3, 3]}
SPATIAL |= {"flux": [4], "jacobian": [4, 4], "eigenvalues": [4], "eigenvectors": [4, 4]}
TOOLS = pytest.mark.parametrize("tool", [*FLAGS, "python"])
PRECISIONS = pytest.mark.parametrize("precision", ["double", "single"])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(model, language, precision):
        return kershaw.export(model, language, tmp_path_factory.mktemp("x"), precision=precision)

    return export


def evaluate(exported, model, tool, precision, rows, shapes):
    """The result of each function. Those after the third in three dimensions take a normal."""
    language = {"gfortran": "fortran", "python": "python"}.get(tool, "c")
    path = exported(model, language, precision)
    normal = {name: shapes is SPATIAL and index > 2 for index, name in enumerate(shapes)}
    if tool == "python":
        module, parts = runpy.run_path(path), np.hsplit(rows, [4] * (shapes is SPATIAL))
        with np.errstate(all="raise", under="ignore"):
            return {name: module[name](*parts[: 1 + normal[name]]) for name in shapes}
    calls = ""
    for name, shape in shapes.items():
        if language == "c":
            kind = "".join(f"[{n}]" for n in shape)
            calls += f"SHOW({kind}, {path.stem}_{name}(x, {'x + 4, ' * normal[name]}y))\n"
        else:
            call = f"{name}(x{', x(5:)' * normal[name]})"
            calls += f", &\n transpose({call})" if len(shape) == 2 else f", &\n {call}"
    printed = printed_by(tool, path, precision, rows, calls)
    table = np.hsplit(printed, np.cumsum([np.prod(x) for x in shapes.values()]))
    return {name: x.reshape(-1, *shapes[name]) for name, x in zip(shapes, table, strict=False)}


@TOOLS
@PRECISIONS
@pytest.mark.parametrize("model", ["K1", "M1-levermore", "M1-minerbo", "langevin"])
def test_three_dimensions_agree_with_python_on_any_state(exported, model, tool, precision):
    t, single = closure(model), precision == "single"
    u, n = states([0, 1e-200, 1e-20, 1e-7, 1e-3, 0.3, 0.7, 0.9, 1, 1.001, 1e6, 0.5, 0.5, 0.5, 0.5])
    u[-32:] *= np.repeat([1e30, 1e-28, 0, -1] if single else [1e307, 1e-280, 0, -1], 8)[:, None]
    u, n = (x.astype(np.float32 if single else float) for x in (u, n))
    found = evaluate(exported, t, tool, precision, np.c_[u, n], SPATIAL)
    inside, size = t.project(u), np.maximum(u[:, 0].astype(float), 1e-300)
    rounding = 3e-6 if single else 1e-14
    assert all(np.isfinite(x).all() for x in found.values())
    for name, arguments in ("project", ()), ("pressure", ()), ("third_moment", ()), ("flux", (n,)):
        close((found[name] - getattr(t, name)(inside, *arguments)).T / size, 0, rounding)
    close(found["jacobian"], t.jacobian(inside, n), 4 * rounding)
    close(found["eigenvalues"], t.eigenvalues(inside, n), rounding**0.5)
    vectors, speeds = found["eigenvectors"], found["eigenvalues"][:, None]
    close(t.jacobian(inside, n) @ vectors, vectors * speeds, 3 * rounding**0.5)


def slab_closure(name):
    a, b = kershaw.derive.phi(2)
    formulas = {
        "branches": sp.Piecewise(
            (0, sp.Eq(a, 0)), (sp.log(a) * a * b, a > 0), (sp.sqrt(-a) * b * sp.tan(a) / a, True)
        ),
        "tiny": a * b + sp.exp(-800) * sp.sin(a) + b / sp.Integer(10) ** 50,
    }
    return kershaw.custom_closure(2, next_moment=formulas[name], name=name)


SLAB = {name: slab_closure(name) for name in ("branches", "tiny")}


@TOOLS
@PRECISIONS
@pytest.mark.parametrize("model", ["K4", "M1-minerbo", *SLAB])
def test_slab_closures_raise_no_exception(exported, model, tool, precision):
    k, single = SLAB.get(model) or kershaw.closure(model), precision == "single"
    size = k.order + 1
    u = kershaw.convert(random_states(k.order, 60), "chebyshev", "monomial")
    u[:3] = [0 * u[0], np.eye(size)[0], 1e-20 ** np.arange(size)]
    scale = np.resize([1, 1, 1, 1e-25, 1e25], len(u))[:, None]
    rows = (scale * u).astype(np.float32 if single else float)
    found = evaluate(exported, k, tool, precision, rows, {"flux": [size], "jacobian": [size, size]})
    close(found["flux"] / scale, k.flux(u), 3e-5 if single else 1e-9)
    assert np.isfinite(found["jacobian"]).all()


@TOOLS
@PRECISIONS
def test_a_capped_closure_has_the_inner_branchs_jacobian_at_a_beam(exported, tool, precision):
    beams, shapes = np.array([[2.0, 2], [3, -3]]), {"jacobian": [2, 2]}
    found = evaluate(exported, closure("capped").slab, tool, precision, beams, shapes)
    close(found["jacobian"], [[[0, 1], [-1, 2]], [[0, 1], [-1, -2]]], 1e-15)


def test_a_long_closure_fits_fortrans_statements(exported):
    (x,) = kershaw.derive.phi(1)
    terms = (sp.Float(1 / k**2.1) * sp.cos(sp.Float(k**0.5) * x) for k in range(2, 500))
    k, u = (
        kershaw.custom_closure(1, next_moment=sp.Add(*terms), name="long"),
        np.array([[2, 1.0]] * 2),
    )
    found = evaluate(exported, k, "gfortran", "double", u, {"flux": [2], "jacobian": [2, 2]})
    close(found["jacobian"], k.jacobian(u), 1e-12)


def test_a_constant_beyond_the_precision_is_refused(tmp_path):
    (x,) = kershaw.derive.phi(1)
    huge = kershaw.custom_closure(1, next_moment=1 / (3 + sp.exp(100) * x**2))
    with pytest.raises(kershaw.ModelError, match="too large for single precision"):
        kershaw.export(huge, "c", tmp_path, precision="single")


@pytest.mark.parametrize("dimensions", [1, 3])
def test_fortran_can_be_called_from_a_device_loop(tmp_path, dimensions):
    path = kershaw.export("M1-minerbo", "fortran", tmp_path, dimensions=dimensions)
    text = path.read_text()
    assert (
        text.count("  pure ")
        == text.count("!$acc routine seq")
        == text.count("!$omp declare target")
    )
    build = [compiler("gfortran"), *STRICT.split(), "-std=f2008", "-fopenacc", "-c", path]
    subprocess.run(build, cwd=tmp_path, check=True)


def test_the_beam_of_the_example_casts_a_shadow(tmp_path):
    kershaw.export("M1-levermore", "c", tmp_path, dimensions=3)
    build = [
        compiler("gcc"),
        *STRICT.split(),
        "-std=c99",
        "-O2",
        "-I.",
        EXAMPLES / "shadow.c",
        "-lm",
    ]
    subprocess.run(build, cwd=tmp_path, check=True)
    energy = np.loadtxt(subprocess.check_output(tmp_path / "a.out").splitlines(), delimiter=",")
    assert energy.min() >= 0
    close(energy, energy[::-1], 1e-6)
    close(energy[0], 1, 1e-3)
    close(energy[len(energy) // 2, -1], 0, 1e-3)
