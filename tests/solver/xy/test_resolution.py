import warnings

import pytest

import kershaw

LIT = {"type": "inflow", "psi": 1}
PERIODIC_IN_Y = {"bottom": "periodic", "top": "periodic"}
PERIODIC = {"left": "periodic", "right": "periodic", **PERIODIC_IN_Y}


def warnings_of(problem, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return " ".join(kershaw.solve(problem, "K1", **settings).warnings)


def square(**keys):
    return kershaw.Problem2D(**{"x": (0, 1), "y": (0, 1), "final_time": 0.01, **keys})


def test_wide_cells_in_an_absorber_warn_and_the_advised_cells_do_not():
    absorber = square(regions=[{"sigma_a": 29}], left=LIT)
    with pytest.warns(kershaw.ResolutionWarning, match="2.9 attenuation .* 20 along x and 20 al"):
        kershaw.solve(absorber, "K1", cells=10)
    assert not warnings_of(absorber, cells=20)


@pytest.mark.parametrize(("g", "expected"), [(0, "1.73 attenuation lengths"), (0.5, "")])
def test_a_scattering_absorber_is_judged_by_its_diffusion_length(g, expected):
    """It is 1/√(3·1·100) = 1/17.3, and with g = 0.5 it is 1/√(3·1·50.5) = 1/12.3."""
    medium = {"sigma_a": 1, "sigma_s": 99, "scattering": {"henyey_greenstein": g}}
    found = warnings_of(square(regions=[medium], left=LIT), cells=10)
    assert expected in found
    assert bool(found) == bool(expected)


def test_an_axis_on_which_nothing_varies_does_not_count():
    slab = square(regions=[{"sigma_a": 10}], left=LIT, **PERIODIC_IN_Y)
    assert not warnings_of(slab, cells=(10, 1))
    assert not warnings_of(slab, cells=(10, 3))
    assert not warnings_of(square(regions=[{"sigma_a": 100}], initial=1, **PERIODIC), cells=4)
    for change in {"left": {"type": "inflow", "psi": "y"}}, {"initial": "y"}:
        assert "at least 7 along y" in warnings_of(slab.replace(**change), cells=(10, 3))


@pytest.mark.parametrize("name", ["lattice", "hohlraum"])
def test_the_built_in_problems_do_not_warn_on_their_own_cells(name):
    assert not warnings_of(kershaw.read_problem(name).replace(final_time=0.02))


@pytest.mark.parametrize(("levels", "warns"), [(1, True), (3, True), (16, False), ("flat", False)])
def test_the_line_source_needs_many_levels(levels, warns):
    quarter = kershaw.read_problem("line-source").replace(
        x=(0, 1.2), y=(0, 1.2), left="reflective", bottom="reflective"
    )
    assert ("leaves a ring" in warnings_of(quarter, cells=24, levels=levels)) == warns


def test_a_flash_of_a_source_is_a_pulse_but_a_constant_source_is_not():
    def lamp(source):
        region = {"x": (0, 0.05), "y": (0, 0.05), "source": source}
        return square(final_time=0.8, regions=[region], left="reflective", bottom="reflective")

    assert "leaves a ring" in warnings_of(lamp("t < 0.05"), cells=20)
    assert not warnings_of(lamp(1), cells=20)


def test_a_pulse_that_diffuses_needs_no_more_levels():
    pulse = square(final_time=0.5, initial="x^2 + y^2 < 0.01", regions=[{"sigma_s": 20}])
    assert not warnings_of(pulse, cells=16)
