"""A callable means what it gives at a single point, with its variables passed by name."""

import functools
import math
from fractions import Fraction

import numpy as np
import pytest

import kershaw
from kershaw.solver.problem.fields import Field, sample
from support import close, slab

pytestmark = pytest.mark.filterwarnings("error::kershaw.DataWarning")


def depth(sigma_a):
    solution = kershaw.solve(slab("steady", sigma_a=sigma_a, left="beam"), "HP1")
    return -math.log(solution.transmittance)


def adds_in_place(z):
    total = z
    total += 1
    return total * z


def fills_an_array(z):
    sigma = np.ones(len(z))
    sigma[z > 0.5] = 2
    return sigma


def forgives_anything(t, z):
    try:
        return 2 * t
    except Exception:
        return z


@pytest.mark.parametrize(
    ("sigma_a", "integral"),
    [
        (lambda z: np.max([z, 1 - z]), 3 / 4),
        (lambda z: np.sum([z, z**2]), 5 / 6),
        (lambda z: z * np.max([z, 1 - z]), 3 / 8),
        (lambda z: 1.0 if np.any(z > 0.25) else 3.0, 3 / 2),
        (lambda z: np.min([1 + 0 * z, 1000 * abs(z - 0.313)]), 0.999),
        (lambda z: z + (abs(z - 0.313) < 5e-4) * np.mean([z, z]) / 10, 0.5 + 3.13e-5),
        (lambda z: np.sort([z, 1 - z])[-1], 3 / 4),
        (lambda z: np.cumsum(z), 1 / 2),
        (lambda z: np.array([np.max([z, 1 - z])]), 3 / 4),
        (lambda z: z.as_integer_ratio()[0] / z.as_integer_ratio()[1], 1 / 2),
        (lambda z: Fraction(1, 4), 1 / 4),
        (np.vectorize(lambda z: 0 if z < 0.5 else 1.5), 3 / 4),
        (adds_in_place, 5 / 6),
        (fills_an_array, 3 / 2),
    ],
    ids=range(14),
)
def test_a_callable_has_its_value_at_each_single_point(sigma_a, integral):
    close(depth(sigma_a), integral, 1e-9)


@pytest.mark.parametrize(
    ("place", "function", "formula"),
    [
        (lambda f: {"sigma_s": f}, lambda t, z: np.max([z, 1 - z]), "max(z, 1 - z)"),
        (lambda f: {"source": f}, lambda t, z, mu: np.sum([z, z**2]), "z + z^2"),
        (lambda f: {"initial": f}, lambda mu: np.linalg.norm([mu, mu]), "sqrt(2)*abs(mu)"),
        (lambda f: {"left": {"type": "inflow", "psi": f}}, lambda mu: np.mean(mu), "mu"),
        (lambda f: {"left": {"type": "beam", "current": f}}, lambda t: np.prod([t, t]), "t^2"),
    ],
    ids=["cross section", "source", "initial", "inflow", "current"],
)
def test_all_data_may_be_written_for_one_point(place, function, formula):
    def moments(given):
        problem = slab(0.25, **{"initial": "1 + mu", **place(given)})
        return kershaw.solve(problem, "P1", cells=8).moments

    close(moments(function), moments(formula), 1e-12)


def test_a_kernel_may_be_written_for_one_point():
    def kernel(mu, mu_in):
        return (1 + np.vdot(mu, mu_in)) / 2

    mu = np.linspace(-1, 1, 5)
    term = Field.of(kernel, ("mu", "mu_in")).whole
    close(sample(term, {"mu": mu[:, None], "mu_in": mu}), (1 + np.outer(mu, mu)) / 2)


def scaled(a, z):
    return a * z


def of_both(t, z):
    return t + 3 * z


def handed_on(function):
    return functools.wraps(function)(lambda *arguments: function(*arguments))


@pytest.mark.parametrize(
    "sigma_a",
    [
        lambda a=2.0, z=0.0: a + 0 * z,
        lambda a=4.0, z=0.0, /: a * z,
        lambda *, z: 4 * z,
        lambda a=4.0, *, t, z=0.0: a * z,
        lambda x, t: 4 * x,
        lambda **given: 4 * given["z"],
        lambda *given: 4 * given[1],
        lambda: 2,
        functools.partial(scaled, 4),
        functools.partial(scaled, a=4),
        functools.partial(of_both, t=0.5),
        functools.update_wrapper(functools.partial(scaled, 4), scaled),
        handed_on(lambda a=4.0, z=0.0: a * z),
    ],
    ids=range(13),
)
def test_a_variable_goes_to_the_parameter_of_its_name(sigma_a):
    close(depth(sigma_a), 2, 1e-12)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"sigma_a": lambda x: x}, r"takes \(t, z\).*but this one takes \(x\)"),
        ({"sigma_a": lambda z, *, a: z}, r"but this one takes \(z, a\)"),
        ({"initial": lambda t, z: z}, r"takes \(z, mu\)"),
        ({"sigma_a": lambda z: np.ones(21)}, "one number for a point, not 21"),
        ({"sigma_a": lambda t, z: [z, z]}, "one number for a point, not 2"),
        ({"sigma_a": lambda z: None}, "a real number, not None"),
        ({"sigma_a": lambda z: np.exp(1j * z)}, "a real number"),
        ({"sigma_a": lambda z: np.ma.masked_less(z, 0.5)}, "not finite at z = 0"),
        ({"sigma_a": lambda z: math.sqrt(z - 1)}, "the callable failed: ValueError"),
        ({"sigma_a": forgives_anything}, "cannot depend on t"),
    ],
)
def test_a_callable_that_could_be_misread_is_refused(data, message):
    with pytest.raises(kershaw.ProblemError, match=message):
        slab("steady", **data)


@pytest.mark.parametrize(
    "sigma_a", [lambda z: (z > 0.25) + (z > 0.5), lambda z: np.where(~(z > 0.75), 1, 0)]
)
def test_comparisons_that_python_and_numpy_read_differently_are_warned_of(sigma_a):
    with pytest.warns(kershaw.DataWarning, match="sigma_a: .*Python's numbers"):
        close(depth(sigma_a), 3 / 4, 1e-9)


@pytest.mark.parametrize(
    "function", [lambda z: np.exp(-z), lambda z: np.exp(-z) * (z > 0.5), lambda z: 2.0]
)
def test_a_callable_that_takes_arrays_is_not_called_for_each_point(function):
    calls = []

    def counted(z):
        calls.append(None)
        return function(z)

    depth(counted)
    assert len(calls) < 2000  # the search for narrow features alone has 18,000 points
