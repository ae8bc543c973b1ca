"""The speed bounds, the test, the repair and the limiter, in every language and under traps."""

import runpy
import subprocess

import numpy as np
import pytest

import kershaw
from hosts import FLAGS, printed_by
from support import EXAMPLES, close, compiler, random_states

BASES = "monomial", "chebyshev"


def cases(model, basis, dtype):
    """States [row, moment] inside, on the boundary, outside and in the vacuum, with slopes."""
    k = kershaw.closure(model)
    rng = np.random.default_rng(1)
    u = random_states(k.order, 120)
    isotropic = kershaw.convert(k.isotropic, "monomial", "chebyshev")
    u[:60] = 0.2 * u[:60] + 0.8 * isotropic
    u[100:] += rng.normal(size=u[100:].shape)
    u = u.clip(-1.1, 1.1)  # a little further out, Levermore's root is not real
    u[:, 0] = 1
    d = rng.normal(size=u.shape) * 10 ** rng.uniform(-3, 0, (len(u), 1))
    huge = 1e25 if dtype == np.float32 else 1e200
    scales = [1, 1, 1 / huge, 1 if "fermi" in model else huge, 1, 0, 1, -1] * 15
    both = (kershaw.convert(x, "chebyshev", basis) * np.c_[scales] for x in (u, d))
    u, d = (x.astype(dtype) for x in both)
    u[u[:, 0] < 0, 1:] = 0
    return u, d


def in_python(module, u, d, basis):
    found = *module["speed_bounds"](u, basis), module["is_realizable"](u, basis)
    found += module["slope_factor"](u, d, basis), module["project"](u, basis)
    return np.column_stack([np.asarray(x) for x in found])


def compiled(tool, path, precision, u, d, basis):
    size, name = u.shape[1], "chebyshev_" * (basis == "chebyshev")
    if tool == "gfortran":
        calls = (
            f", &\n both(x), merge(1.0d0, 0.0d0, {name}is_realizable(x)), &\n"
            f" {name}slope_factor(x, x({size + 1}:)), {name}project(x)\n"
        )
        procedures = (
            "contains\nfunction both(u)\nreal(kind(x)) :: u(:), both(2)\n"
            f"call {name}speed_bounds(u, both(1), both(2))\nend function"
        )
    else:
        name = f"{path.stem}_{name}"
        procedures = ""
        calls = (
            f"SHOW([2], {name}speed_bounds(x, y, y + 1))\n"
            f"SHOW([1], *y = {name}is_realizable(x) ? 1 : 0)\n"
            f"SHOW([1], *y = {name}slope_factor(x, x + {size}))\n"
            f"SHOW([{size}], {name}project(x, y))\n"
        )
    return printed_by(tool, path, precision, np.c_[u, d], calls, procedures)


def assert_keeps_its_promises(model, basis, u, d, found):
    k, single = kershaw.closure(model), u.dtype == np.float32
    rounding = 3e-4 if single else 1e-10
    u, d = u.astype(float), d.astype(float)
    low, high, is_realizable, theta = found[:, :4].T
    repaired, density = found[:, 4:], np.maximum(u[:, :1], 0)
    assert np.isfinite(found).all()

    def distance_to_the_set(x):
        possible = np.c_[np.clip(x[:, 0], 0, 2 * k.ceiling), x[:, 1:]]
        return abs(k.project(possible, basis) - x).max(axis=1, keepdims=True)

    is_near = (distance_to_the_set(u) <= rounding * density)[:, 0]
    assert np.array_equal(is_realizable, is_near)
    assert np.array_equal(repaired[is_near], u[is_near].astype(found.dtype))
    occupied = u[:, 0] > 0
    expected = k.project(u[occupied], basis)
    close(repaired[occupied] / density[occupied], expected / density[occupied], rounding)
    assert not repaired[~occupied].any()

    assert not theta[~is_near].any()
    for side in 1, -1:
        faces = (u + side * theta[:, None] * d)[is_near]
        assert (distance_to_the_set(faces) <= rounding * density[is_near]).all()
    interior = np.flatnonzero(occupied[:60] & is_near[:60])
    close(theta[interior], k.slope_factor(u[interior], d[interior], basis), rtol=1e-2)

    speeds = k.eigenvalues(u[interior], basis).real
    room = np.array([speeds[:, 0] - low[interior], high[interior] - speeds[:, -1]])
    assert 0 <= room.min() <= room.max() < 2e-3


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("tool", [*FLAGS, "python"])
@pytest.mark.parametrize("model", ["K4", "M1-levermore", "P3", "K2-fermi-dirac"])
def test_the_kit_keeps_its_promises_under_traps(model, tool, precision, tmp_path):
    language = {"gfortran": "fortran", "python": "python"}.get(tool, "c")
    path = kershaw.export(model, language, tmp_path, precision=precision)
    dtype = np.float32 if precision == "single" else float
    for basis in BASES:
        u, d = cases(model, basis, dtype)
        if tool == "python":
            with np.errstate(all="raise", under="ignore"):
                found = in_python(runpy.run_path(path), u, d, basis)
        else:
            found = compiled(tool, path, precision, u, d, basis)
        assert_keeps_its_promises(model, basis, u, d, found)


@pytest.mark.parametrize("language", ["jax", "torch"])
def test_the_kit_keeps_its_promises_in_jax_and_pytorch(language, tmp_path):
    library = pytest.importorskip(language)
    as_array = library.as_tensor if language == "torch" else library.numpy.asarray
    module = runpy.run_path(str(kershaw.export("K3", language, tmp_path)))
    close(module["isotropic"], [1, 0, 1 / 3, 0])
    for basis in BASES:
        u, d = cases("K3", basis, np.float32)
        found = in_python(module, as_array(u), as_array(d), basis)
        assert_keeps_its_promises("K3", basis, u, d, found)


def test_a_half_has_its_own_speeds_and_isotropic_state(tmp_path):
    half = runpy.run_path(kershaw.export("HK1", "python", tmp_path))
    close(half["isotropic"], [1, 1 / 2])
    close(half["speed_bounds"](half["isotropic"]), (1 + np.array([-1, 1]) / 3**0.5) / 2, 1e-12)
    close(half["project"]([1, -0.2]), [1, 0], 1e-10)
    close(half["slope_factor"]([1, 0.25], [0, 1]), 0.25, 1e-6)


def test_the_fortran_host_carries_crossing_beams_at_second_order_inside_the_set(tmp_path):
    module = kershaw.export("K4", "fortran", tmp_path)
    flags = ["-O2", "-std=f2008", "-Wall", "-Werror", "-ffpe-trap=invalid,zero,overflow"]
    command = [compiler("gfortran"), *flags, module, EXAMPLES / "crossing_beams.f90"]
    subprocess.run(command, cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "a.out", text=True)
    rows = [line.replace(",", "").split()[1::2] for line in printed.splitlines()]
    _, errors, outside = np.array(rows, dtype=float).T
    close(np.log2(errors[1:-1] / errors[2:]), 2, 0.05)
    assert not outside.any()
