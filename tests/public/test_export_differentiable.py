"""The modules for JAX and PyTorch: values, derivatives, and the arrays that they keep.

JAX compiles each function for each shape, so a test makes few calls, each with many states.
"""

import importlib
import runpy
import subprocess
import sys
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from spatial_states import closure, states
from support import close, exact_cases, random_states, rational_state


class JaxLibrary:
    """What the tests need of a library. `run` takes and gives NumPy arrays."""

    name = "jax"

    def __init__(self):
        self.jax = importlib.import_module("jax")
        self.transforms = self.jax
        self.array = self.jax.numpy.asarray

    def run(self, function, *arrays):
        # XLA still rearranges the arithmetic. Only the slow tuning of machine code is left out.
        lowered, quick = (
            self.jax.jit(function).lower(*arrays),
            {"xla_backend_optimization_level": 0},
        )
        try:
            results = lowered.compile(quick | {"xla_cpu_use_fusion_emitters": False})(*arrays)
        except self.jax.errors.JaxRuntimeError:  # not every version has that option
            results = lowered.compile(quick)(*arrays)
        return [np.asarray(x) for x in results]


class TorchLibrary:
    name = "torch"

    def __init__(self):
        self.torch = pytest.importorskip("torch")
        self.transforms = self.torch.func
        self.array = self.torch.as_tensor

    def run(self, function, *arrays):
        return [x.numpy() for x in function(*map(self.array, arrays))]


@pytest.fixture
def jax_library():
    library = JaxLibrary()
    library.jax.config.update("jax_enable_x64", True)
    with library.jax.numpy_rank_promotion("raise"):  # as some users set it
        yield library
    library.jax.config.update("jax_enable_x64", False)


@pytest.fixture
def torch_library():
    return TorchLibrary()


@pytest.fixture(params=["jax_library", "torch_library"])
def library(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(model, language):
        path = kershaw.export(model, language, tmp_path_factory.mktemp("x"))
        return SimpleNamespace(**runpy.run_path(str(path)))

    return export


def each_state(library, functions, *arrays):
    """The result of each function, which is given one state at a time by vmap."""
    return library.run(library.transforms.vmap(lambda *x: [f(*x) for f in functions]), *arrays)


def inner_states(order, centre=0, width=1):
    return np.array([rational_state(order, seed, centre, width) for seed in range(3)], float)


def differences(function, u, step=1e-6):
    """Central differences by each entry of u, on the last axis."""
    steps = step * np.eye(u.shape[-1])
    return np.stack([(function(u + h) - function(u - h)) / (2 * step) for h in steps], axis=-1)


a, b = kershaw.derive.phi(2)
BRANCHES = kershaw.custom_closure(
    2, zeta=sp.Piecewise((0.5 + a * sp.log(a) / 4, a > 0), (0.5 - (-a) ** 1.5 * b / 4, True))
)


@pytest.mark.parametrize("model", ["K2", BRANCHES, closure("K1")], ids=["K2", "custom", "3D"])
def test_a_module_has_the_names_of_the_python_export(library, exported, model):
    names = {x for x in vars(exported(model, "python")) if not x.startswith("_")}
    assert names - set(vars(exported(model, library.name))) == {"np", "NDArray"}


def test_the_command_writes_each_language_to_a_file_of_its_own(tmp_path):
    for language in "python", "jax", "torch":
        result = CliRunner().invoke(main, ["export", "K1", "-l", language, "-o", str(tmp_path)])
        assert result.exit_code == 0
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == ["kershaw_k1.py", "kershaw_k1_jax.py", "kershaw_k1_torch.py"]


def test_the_closure_is_exact_and_its_derivative_is_the_jacobian_on_the_boundary_too(
    library, exported
):
    module, (u, last) = exported("K4", library.name), exact_cases(4)
    t = library.transforms
    functions = [module.next_moment, module.jacobian, t.jacrev(module.flux), t.jacfwd(module.flux)]
    value, jacobian, reverse, forward = each_state(library, functions, u)
    close(value, last, 1e-11)
    close([reverse, forward], [jacobian, jacobian], 1e-12)
    close(reverse[:2], kershaw.closure("K4").jacobian(u[:2]), 1e-10)


@pytest.mark.parametrize(
    ("model", "centre"), [("HK2", sp.S.Half), ("K2-fermi-dirac", 0), (BRANCHES, 0)]
)
def test_every_function_agrees_with_the_python_export(library, exported, model, centre):
    module, python = exported(model, library.name), exported(model, "python")
    names = ["flux", "jacobian", "characteristic_polynomial", "bounds", "eigenvalues"]
    names += ["eigenvectors", "characteristic_fields", *["distribution"] * (model == "HK2")]
    u = inner_states(2, centre, 1 - centre) / 4  # thin enough for fermions
    functions = [getattr(module, name) for name in names]

    def results(u):
        found = [f(u) for f in functions]
        return [part for x in found for part in (x if isinstance(x, tuple) else [x])]

    expected = [getattr(python, name)(u) for name in names]
    expected = [part for x in expected for part in (x if isinstance(x, tuple) else [x])]
    for found, value in zip(library.run(results, u), expected, strict=True):
        close(found, value, 1e-11)


def test_second_derivatives_and_those_of_bounds_and_speeds_are_right(library, exported):
    module, k, u = exported("K2", library.name), kershaw.closure("K2"), inner_states(2)
    t = library.transforms
    upper = t.grad(lambda u: module.bounds(u)[1])
    functions = [t.hessian(module.next_moment), upper, t.jacrev(module.eigenvalues)]
    hessian, upper, speeds = each_state(library, functions, u)
    close(hessian, differences(k.jacobian, u)[:, -1], 1e-7)
    close(upper, differences(lambda u: kershaw.bounds(u)[1], u), 1e-7)
    close(speeds, differences(k.eigenvalues, u), 1e-7)


def gradient_of_sum(library, functions):
    """The gradient by u of the sum of all that some functions give."""

    def total(*arrays):
        results = [f(*arrays) for f in functions]
        return sum(sum(x).sum() if isinstance(x, tuple) else x.sum() for x in results)

    return library.transforms.grad(total)


@pytest.mark.parametrize("model", ["K3", BRANCHES], ids=["K3", "custom"])
def test_single_precision_has_finite_gradients_at_any_density(library, exported, model):
    module, k = exported(model, library.name), kershaw.closure(model)
    unit = np.r_[
        kershaw.convert(inner_states(k.order), "monomial", "chebyshev"), random_states(k.order)
    ]
    c = np.stack([density * unit for density in (1, 1e-25, 1e25, 0)]).astype(np.float32)
    names = ["bounds", "jacobian", "eigenvalues", *["distribution"] * (model == "K3")]
    closed, *others = (partial(getattr(module, x), basis="chebyshev") for x in ["flux", *names])
    gradients = [gradient_of_sum(library, x) for x in ([closed], others)]
    found = library.run(lambda c: [closed(c), *(gradient(c) for gradient in gradients)], c)
    assert all(x.dtype == np.float32 for x in found)
    assert np.isfinite(found).all()
    inside = k.jacobian(unit[:3], "chebyshev").sum(axis=1)
    close(found[1][:3, :3], [inside] * 3, 1e-5)


def test_for_fermions_the_derivative_is_the_jacobian_from_the_vacuum_to_the_full_state(
    library, exported
):
    module, k = exported("K3-fermi-dirac", library.name), kershaw.closure("K3-fermi-dirac")
    powers = np.arange(1, 5)
    full, forward = (1 - (-1.0) ** powers) / powers, 1 / powers  # ψ = 1 for all μ, and for μ > 0
    inside = 0.1 * full + 0.6 * forward
    u = np.array([inside, 1e-25 * inside, 0 * full, forward, full], np.float32)
    functions = [library.transforms.jacrev(module.flux), gradient_of_sum(library, [module.bounds])]
    derivative, of_bounds = each_state(library, functions, u)
    close(derivative[:2], k.jacobian(u[:2].astype(float)), 1e-5)
    assert np.isfinite(derivative).all()
    assert np.isfinite(of_bounds).all()


def test_an_infinite_slope_gives_a_finite_gradient_and_complex_speeds_give_nan(library, exported):
    (x,) = kershaw.derive.phi(1)
    module = exported(kershaw.custom_closure(1, next_moment=-sp.sqrt(1 - x**2)), library.name)
    functions = [library.transforms.grad(module.next_moment), module.eigenvalues]
    gradient, speeds = each_state(library, functions, np.array([[1.0, 1], [1, 0]]))
    assert np.isfinite(gradient[0]).all()
    close(gradient[1], [-1, 0], 1e-15)
    assert np.isnan(speeds).all()  # at rest they are ±i


def test_in_three_dimensions_the_derivative_of_the_flux_is_the_jacobian(library, exported):
    t, dtype = closure("M1-minerbo"), np.float32
    module, rounding = exported(t, library.name), 50 * np.finfo(dtype).eps
    u, n = states([0, 1e-20, 1e-7, 0.3, 0.9])
    u, n = np.r_[u, [[2, 0, -2, 0]]], np.r_[n, n[-1:]]  # and a beam
    energies = np.resize([1, 1e-25, 1e25], (len(u), 1))
    functions = [module.flux, module.eigenvalues, library.transforms.jacrev(module.flux)]
    arrays = (energies * u).astype(dtype), n.astype(dtype)
    flux, speeds, derivative = each_state(library, functions, *arrays)
    assert flux.dtype == speeds.dtype == derivative.dtype == dtype
    close(flux / energies, t.flux(u, n), rounding)
    close(speeds, t.eigenvalues(u, n), rounding**0.5)
    close(derivative, t.jacobian(u, n), rounding)


def test_in_three_dimensions_the_speeds_have_finite_gradients_at_any_state(library, exported):
    module = exported(closure("M1-minerbo"), library.name)
    u, n = states([0, 1e-20, 0.5, 1, 2])
    u, n = np.stack([u, 0 * u]).astype(np.float32), n.astype(np.float32)
    gradient = gradient_of_sum(library, [module.eigenvalues, module.flux])
    assert np.isfinite(library.run(lambda u, n: [gradient(u, n)], u, n)).all()


def test_the_third_moment_has_its_slope_at_rest(library, exported):
    """For ψ = E + 3 F·Ω, ⟨Ω_x³⟩ is 3 F_x/5 and ⟨Ω_x Ω_y²⟩ is F_x/5."""
    module = exported(closure("M1-minerbo"), library.name)
    slope = partial(library.transforms.jvp, module.third_moment)
    value, third = library.run(lambda u, du: slope((u,), (du,)), *np.eye(4)[:2])
    close(value, 0)
    close(third[0], np.diag([3, 1, 1]) / 5, 1e-15)


def test_lists_integers_and_half_precision_are_taken_and_other_input_is_refused(library, exported):
    module = exported("K1", library.name)
    u = np.array([3, 0], np.float16)
    half, listed = library.run(lambda u: [module.next_moment(x) for x in (u, [3, 0])], u)
    assert (half.dtype, half) == (np.float16, 1)
    close(listed, 1, 1e-7)
    with pytest.raises(ValueError, match="expected 2 entries"):
        module.flux([1.0, 0, 0])
    with pytest.raises(ValueError, match="not 'legendre'"):
        module.flux([1.0, 0], "legendre")
    with pytest.raises(TypeError, match="expected real numbers"):
        module.flux([1j, 0])


@pytest.mark.parametrize(("u_axes", "normal_axes"), [((2, 5), ()), ((), (5,)), ((2, 1), (5,))])
def test_states_and_normals_need_not_have_equally_many_axes(library, exported, u_axes, normal_axes):
    module = exported(closure("K1"), library.name)
    beam, normal = np.array([1, 0.6, 0.8, 0]), np.array([1.0, 0, 0])
    arrays = np.tile(beam, (*u_axes, 1)), np.tile(normal, (*normal_axes, 1))
    (flux,) = library.run(lambda u, n: [module.flux(u, n)], *arrays)
    assert flux.shape == (*np.broadcast_shapes(u_axes, normal_axes), 4)
    close(flux - 0.6 * beam, 0, 1e-15)


@pytest.mark.parametrize("model", ["K2", "K2-fermi-dirac", "K2-monreal"])
def test_a_state_that_is_not_finite_has_nan_speeds_and_spoils_no_other(library, exported, model):
    module, good = exported(model, library.name), inner_states(2)[0] / 4
    u = np.array([good, [np.nan] * 3, [1, np.nan, 0.5], [np.inf] * 3])
    names = ["eigenvalues", "characteristic_fields", *["distribution"] * (model == "K2")]

    def results(u):
        found = [getattr(module, name)(u) for name in names]
        return [x[1] if isinstance(x, tuple) else x for x in found]

    found = np.array(library.run(results, u))
    close(found[0, 0], kershaw.closure(model).eigenvalues(good), 1e-12)
    assert np.isfinite(found[:, 0]).all()
    assert np.isnan(found[:, 1:]).all()


def test_torch_survives_a_nan_state_in_single_precision(torch_library, tmp_path):
    """LAPACK would end the process, so this test has one of its own."""
    name = kershaw.export("K4-fermi-dirac", "torch", tmp_path).stem
    script = f"import torch, {name} as k; print(k.eigenvalues(torch.full([5], torch.nan)).tolist())"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output == "[nan, nan, nan, nan, nan]\n"


def test_torch_keeps_the_derivatives_of_tensors_in_nested_lists(torch_library, exported):
    torch, module = torch_library.torch, exported("K1", "torch")
    current = torch.tensor(0.1, dtype=torch.float64, requires_grad=True)
    pressure = module.next_moment([[[1, current], (2, current)], [[1, 0.1], [3, 0]]])
    close(pressure.detach(), [[0.34, 0.67], [0.34, 1]], 1e-15)  # (u_0 + 2 u_1²/u_0)/3
    close(torch.autograd.grad(pressure.sum(), current), [0.2], 1e-15)

    flux = exported(closure("K1"), "torch").flux([2, 0.5, 0, 0], [[current, 0, 0]])
    close(torch.autograd.grad(flux[0, 0], current), [0.5], 1e-15)  # of F·n by n_x


def test_torch_gives_a_mixed_list_its_widest_precision(torch_library, exported):
    torch, module = torch_library.torch, exported("K1", "torch")
    single, double = torch.tensor(1.0), torch.tensor(0.1, dtype=torch.float64)
    for u in [single, double], [single, np.float64(0.1)], [[single, 0.1], [1, double]]:
        close(module.next_moment(u), 0.34, 1e-15)
    close(module.chebyshev_next_moment([single, double]), 2 * 0.34 - 1, 1e-15)
    assert module.next_moment([single, 0.1]).dtype == torch.float32
    assert module.next_moment([torch.tensor(1), 0.1]).dtype == torch.get_default_dtype()
    with pytest.raises(TypeError, match="expected real numbers"):
        module.flux([single, torch.tensor(1j)])


def test_torch_keeps_the_device_and_works_with_autograd(torch_library, exported):
    torch, module = torch_library.torch, exported("K2", "torch")
    elsewhere = torch.empty(5, 4, device="meta")
    assert module.jacobian(elsewhere[:, :3]).is_meta
    assert exported(closure("K1"), "torch").flux(elsewhere, [1, 0, 0]).is_meta
    u = torch.tensor(inner_states(2), requires_grad=True)
    assert torch.autograd.gradcheck(module.flux, u, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(module.flux, u)
    assert module.flux([1, u[0, 1], 0.5]).requires_grad


def test_torch_refuses_nested_forward_mode_and_does_not_answer_zero(torch_library, exported):
    jacfwd, u = torch_library.transforms.jacfwd, torch_library.array([1, 0.5, 0.4])
    assert jacfwd(exported("K2", "torch").flux)(u).dtype == u.dtype
    with pytest.raises(NotImplementedError, match="cannot be nested"):
        jacfwd(jacfwd(exported("K2", "torch").flux))(u)


@pytest.fixture
def compiled(torch_library):
    """torch.compile as one graph, without the slow last stage that writes machine code."""
    torch_library.torch.compiler.reset()
    return partial(torch_library.torch.compile, fullgraph=True, backend="aot_eager")


@pytest.fixture
def imported(torch_library, tmp_path, monkeypatch):
    """The module of a model for PyTorch, whose compiler must be able to import it."""
    monkeypatch.syspath_prepend(tmp_path)
    return lambda model: importlib.import_module(kershaw.export(model, "torch", tmp_path).stem)


def test_torch_compiles_the_flux_as_one_graph(torch_library, compiled, imported):
    current = torch_library.torch.tensor(1.0, requires_grad=True)
    compiled(imported("K1").flux)([[2, current]])[0, 1].backward()
    close(current.grad, 2 / 3, 1e-6)  # of (u_0 + 2 u_1²/u_0)/3


@pytest.mark.parametrize("way", ["backward of vmap", "vmap of grad", "jvp"])
def test_torch_compile_keeps_the_derivative_at_beams(torch_library, compiled, imported, way):
    """At μ = ±1, K2 has the speeds μ and ±1/√2, so u_3 has the gradient (−μ/2, 1/2, μ)."""
    torch, t, u_3 = torch_library.torch, torch_library.transforms, imported("K2").next_moment
    mu = torch.tensor([[-1.0], [1.0]], dtype=torch.float64)
    u, direction = mu ** torch.arange(3), torch.tensor([[1.0, 2, 4]] * 2, dtype=torch.float64)
    if way == "backward of vmap":
        (gradient,) = torch.autograd.grad(compiled(t.vmap(u_3))(u.requires_grad_()).sum(), u)
        slope = (gradient * direction).sum(-1)
    elif way == "vmap of grad":
        slope = (compiled(t.vmap(t.grad(u_3)))(u) * direction).sum(-1)
    else:
        _, slope = compiled(lambda u, du: t.jvp(u_3, (u,), (du,)))(u, direction)
    close(slope, [1 / 2 + 1 - 4, -1 / 2 + 1 + 4], 1e-14)


def test_torch_compile_keeps_higher_derivatives(torch_library, compiled, imported):
    """K1 has u_2 = (u_0 + 2 u_1²/u_0)/3, which is differentiated here at (1, 1/2)."""
    t, u_2 = torch_library.transforms, imported("K1").next_moment
    u = torch_library.array(np.array([1, 0.5]))
    close(compiled(t.hessian(u_2))(u), np.array([[1, -2], [-2, 4]]) / 3, 1e-15)
    by_density = t.grad(lambda u: t.grad(lambda u: t.grad(u_2)(u)[0])(u)[0])
    close(compiled(by_density)(u), [-1, 4 / 3], 1e-15)
