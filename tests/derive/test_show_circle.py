"""What `show` prints in two dimensions gives the numbers of `closure_2d`."""

import re
from collections import defaultdict
from contextlib import suppress

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial

import kershaw
from support import close

PHI = 0.7
NORMAL = [0.6, -0.8]
FUNCTIONS = {"I": 1j, "pi": np.pi, "Abs": abs, "re": np.real, "im": np.imag}
FUNCTIONS |= {name: getattr(np, name) for name in ["conjugate", "exp", "log", "sqrt", "cos", "sin"]}


def moments(order):
    """Complex moments with no symmetry, of seeded beams on an isotropic background."""
    rng = np.random.default_rng(order)
    angles, weights = rng.uniform(0, 2 * np.pi, 5), rng.random(5)
    c = np.exp(1j * np.outer(np.arange(order + 1), angles)) @ weights
    c[0] += 0.5
    return c


def as_state(c):
    return np.delete(np.asarray(c, dtype=complex).view(float), 1)


def as_python(text):
    """The equations and loops of the text, as lines of Python."""
    text = re.sub(r"([PQ])\(lambda\)", r"\1", text).replace("lambda", "speed")
    text = re.sub(r"for (\w) from (.+) to (.+)", r"for \1 in range(\2, \3 + 1):", text)
    text = re.sub(r"Sum\((.+), \(k, 0, (.+)\)\)", r"sum(\1 for k in range(\2 + 1))", text)
    return re.findall(r"^ +(?:for .+|\w+(?:\[.+?\])? = .+)$", text, re.M)


def given(order):
    return FUNCTIONS | {"N": order, "phi": PHI, "nu": complex(*NORMAL)}


def assert_same(model, c, next_moment, flux, psi, entropy, speeds):
    k, u = kershaw.closure_2d(model), as_state(c)
    close(next_moment, complex(*k.next_moment(u)), 1e-12)
    close(flux[0].imag, 0, 1e-15)
    close(as_state(flux), k.flux(u, NORMAL), 1e-12)
    close(psi, k.psi(u, PHI), 1e-12)
    close(entropy, k.entropy(u), 1e-12)
    close(np.sort(speeds), k.eigenvalues(u, NORMAL), 1e-11)


@pytest.mark.parametrize("order", [1, 2])
def test_the_closed_forms_give_the_closures_numbers(order):
    text, c = kershaw.show(f"K{order}", dimensions=2), moments(order)
    assert "for n from" not in text
    x = given(order) | {f"c{n}": c[n] for n in range(order + 1)} | {"speed": Polynomial([0, 1])}
    for line in 2 * as_python(text):  # a name may be defined below its first use
        with suppress(NameError):
            exec(line.strip(), x)
    flux = [x[f"F{n}"] for n in range(order + 1)]
    if order == 1:
        speeds = [x["speed1"], x["speed2"], x["speed3"]]
        assert speeds == sorted(speeds)
    else:
        speeds = [*x["P"].roots(), *x["Q"].roots()]
    assert_same(f"K{order}", c, x[f"c{order + 1}"], flux, x["psi"], x["entropy"], speeds)
    close(x["centre"], x[f"c{order + 1}"], 1e-15)
    for turn in 1, 1j, -1:  # on the rim of the disc, the next Toeplitz matrix is singular
        closed = np.append(c, x["centre"] + turn * x["radius"])
        lags = np.subtract.outer(range(order + 2), range(order + 2))
        close(np.linalg.eigvalsh(closed[abs(lags)], UPLO="L")[0], 0, 1e-13)


@pytest.mark.parametrize("model", ["K3", "K4", "K9", "K16", "F1", "F2", "F7", "F50"])
def test_the_recursion_gives_the_closures_numbers(model):
    order = int(model[1:])
    c, lines = moments(order), as_python(kershaw.show(model, dimensions=2))
    arrays = {name: defaultdict(complex) for name in re.findall(r"(\w+)\[", "".join(lines))}
    x = given(order) | {"speed": None, "chebyshevt": lambda k, _: Chebyshev.basis(k)} | arrays
    x["c"].update(enumerate(c))
    series = [line for line in lines if "sum(" in line]
    program = "\n".join(line for line in lines if line not in series)
    # The coefficients of the two series are printed below them, and further indented.
    program = program.replace("        power = 1", "    if True:\n        power = 1")
    exec("\n".join(["if True:", program, *series]), x)
    speeds = [*x["P"].roots(), *x["Q"].roots()] if series else list(x["speed"].values())
    flux = [x["flux"][n] for n in range(order + 1)]
    assert_same(model, c, x["c"][order + 1], flux, x["psi"], x["entropy"], speeds)


@pytest.mark.parametrize("model", ["K1", "K2", "K3", "F3"])
def test_the_latex_has_every_topic_and_no_part_of_a_complex_number(model):
    latex = kershaw.show(kershaw.closure_2d(model), latex=True)
    assert latex == kershaw.show(model, latex=True, dimensions=2)
    assert all(x in latex for x in ("Closure", "Flux", "Distribution", "Entropy", "Speeds"))
    assert latex.count("{") == latex.count("}")
    assert not re.search(r"_\{(re|im)\}|SMALLEST|EPSILON", latex)
