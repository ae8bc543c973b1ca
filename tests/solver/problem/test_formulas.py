"""Formulas that do not mean what they seem to."""

import pytest

import kershaw
from support import close, slab

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("given", "plain", "reading"),
    [
        ("T^4/(0.1 + T)^3", "t^4/(0.1 + t)^3", "T is read as the time t"),
        ("2*E", "2*e", "E is read as Euler's number e"),
        ("Z + T", "z + t", "T is read as the time t and Z is read as the depth z"),
        ({"T": [0, 2], "values": [1, 3]}, {"t": [0, 2], "values": [1, 3]}, "T is read as the time"),
    ],
)
def test_a_capital_letter_runs_as_before_and_says_how_it_was_read(given, plain, reading):
    with pytest.warns(kershaw.DataWarning, match=f"layer 1: source: {reading}"):
        s = kershaw.solve(slab(1, source=given), "P1", cells=4)
    assert reading in s.warnings[0]
    assert s.mass == kershaw.solve(slab(1, source=plain), "P1", cells=4).mass


@pytest.mark.parametrize("formula", ["1E-3", "2.E3*z", "EXP(-z)*COS(PI*MU/2)", "TAN(z)"])
def test_capitals_that_have_one_meaning_draw_no_warning(formula):
    assert not list(slab(1, source=formula).data_warnings())


def test_a_capital_in_a_kernel_within_a_mixture_draws_the_warning_too():
    with pytest.warns(kershaw.DataWarning, match="scattering: E is read as"):
        slab(1, scattering={"mixture": [[1, {"kernel": "log(E)/2"}], [1, "rayleigh"]]})


def test_a_temperature_in_a_steady_problem_is_said_to_be_read_as_the_time():
    with pytest.raises(kershaw.ProblemError, match="cannot depend on t; T is read as the time"):
        slab("steady", source="T^4")


@pytest.mark.parametrize(
    ("formula", "part"),
    [
        ("800/sinh(800)*exp(800*mu)/2", r"sinh\(800\)"),
        ("exp(900*z)*exp(-900*z)", r"exp\(900\*z\)"),
        ("10^400/10^399", r"10\^400"),
    ],
)
def test_a_formula_that_overflows_is_refused_with_the_part_and_the_remedy(formula, part):
    with pytest.raises(kershaw.ProblemError, match=f"not finite.*: {part} overflows.*one exponent"):
        slab(1, initial=formula)


def test_the_remedy_gives_the_moments_of_the_narrow_beam():
    box = slab(0, initial="800*exp(800*(mu - 1))", left="periodic", right="periodic")
    close(kershaw.solve(box, "K1", cells=2).moments[0], [1, 1 - 1 / 800], 1e-9)


def test_a_constant_that_overflows_to_a_silent_zero_draws_a_warning():
    with pytest.warns(kershaw.DataWarning, match=r"sinh\(711\) overflows"):
        slab(1, initial="exp(700*mu)/sinh(711)")


def test_a_step_function_whose_exponential_overflows_is_right_and_silent():
    s = kershaw.solve(slab(0, initial="1/(1 + exp(2000*(z - 0.5)))"), "P1", cells=4)
    close(s.mass, 1, 1e-9)
