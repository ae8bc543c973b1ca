"""Files that a release stored load whole, and resume to their end."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import sympy
import xarray

import kershaw
from kershaw.runs.resuming import resumed_closure
from kershaw.solver.closures import entropy
from kershaw.solver.moments.sets import NON_NEGATIVE
from support import close

# What release 0.1.0 got at the end: the mass, what escaped on the left, and the middle density.
ENDS = {
    "beam": (1.0161088589490967, 0.09336657877076186, 0.9443790295299666),
    "entropy": (3.6359381297344937, 0.6907235346658026, 3.9256071156764527),
    "first_order": (1.8021994495862872, 0.05344593431547923, 0.7457677443818868),
    "steady": (1.3817413379776555, 6.525357089070573, 1.4354075894642886),
    "timed": (2.770770439279565, 0.42956893096802945, 2.9331354764495825),
}


def stored(name):
    return Path(__file__).with_name(f"format_1_{name}.nc")


def assert_holds(solution, file):
    progress = json.loads(file.progress)
    for name in "z", "density", "moments", "snapshots":
        close(getattr(solution, name), file.get(name, np.zeros((0, *file.moments.shape))), 1e-15)
    for name in "model", "time", "seconds", "reflectance", "transmittance", "absorbed_fraction":
        np.testing.assert_equal(getattr(solution, name), file.attrs[name])
    assert (vars(solution.totals), vars(solution.rates)) == (progress["totals"], progress["rates"])
    assert (solution.steps, solution.finished) == (progress["step"], progress["finished"])
    assert solution.settings.scheme_order == json.loads(file.settings)["scheme_order"]
    assert solution.problem == kershaw.Problem(**json.loads(file.problem))


@pytest.mark.parametrize("name", ENDS)
def test_a_file_of_format_1_loads_whole_and_survives_being_saved_again(name, tmp_path):
    file = xarray.load_dataset(stored(name))
    assert file.format_version == 1
    assert_holds(old := kershaw.load(stored(name)), file)
    old.save(tmp_path / "again.nc")
    assert_holds(kershaw.load(tmp_path / "again.nc"), file)


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("name", ENDS)
def test_a_file_of_format_1_resumes_to_its_end(name):
    """A later scheme may take over a second-order run, so those agree to 1 % of the mass."""
    old = kershaw.load(stored(name))
    s = kershaw.resume(old)
    assert s.finished
    assert s.problem.steady or s.time == s.problem.final_time
    assert s.times.tolist() == list(old.settings.snapshots)
    close(s.snapshots[: len(old.times)], old.snapshots)
    assert s.mass_balance < 1e-11
    same_scheme = old.finished or old.settings.scheme_order == 1
    end = s.mass, s.totals.escaped_left, s.density[len(s.z) // 2]
    close(end, ENDS[name], (1e-12 if same_scheme else 1e-2) * s.mass)


# The same figures as release 0.2.0 got them, with the density at z = 0.5.
ENDS_OF_FORMAT_2 = {
    "steady": (1.7285758140411134, 0.3392442887235014, 1.700769226647527),
    "timed": (2.241249072373421, 0.521597687589224, 2.1715158289892353),
    "first_order": (0.4817292412418668, 0.37406193828672674, 0.03224752690994323),
    "entropy": (0.23292278289908716, 0.049536232695850405, 0.2502827063678156),
    "carried": (1.0729616767464478, 0.2468021829482654, 0.9256908157806428),
    "own_cells": (0.1613990062730058, 0.015429867629189407, 8.429133093306484e-06),
    "pseudo_time": (1.9155933575456061, 0.8221911770878225, 1.7228643893295492),
    "custom": (1.5792415884429123, 0.6066136219518767, 1.739118568001719),
}


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("name", ENDS_OF_FORMAT_2)
def test_a_file_of_format_2_loads_whole_and_resumes_to_the_end_that_its_release_got(
    name, monkeypatch
):
    # That release kept Fermi–Dirac M_N only to ψ ≥ 0, and so let another flux out of its walls.
    monkeypatch.setattr(entropy, "set_of", lambda _statistics: NON_NEGATIVE)
    path = Path(__file__).with_name(f"format_2_{name}.nc")
    old, file = kershaw.load(path), xarray.load_dataset(path)
    close(old.moments, file.moments, 1e-13)
    np.testing.assert_allclose([old.time, old.reflectance], [file.time, file.reflectance], 0, 1e-15)
    assert list(old.warnings) == json.loads(file.progress)["warnings"]
    custom = kershaw.custom_closure(2, zeta=sympy.S.Half - kershaw.derive.phi(2)[0] / 10)
    s = kershaw.resume(old, model=custom if name == "custom" else None)
    close([s.mass, s.totals.escaped_left, s.at(0.5)[0]], ENDS_OF_FORMAT_2[name], 1e-8)
    assert s.warnings == old.warnings


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("name", ["format_1_first_order.nc", "format_2_timed.nc"])
def test_a_file_of_format_1_or_2_never_gets_curves(name, tmp_path):
    old = kershaw.load(Path(__file__).with_name(name))
    kershaw.resume(old, final_time=1.1 * old.problem.final_time).save(tmp_path / "longer.nc")
    for s in old, kershaw.resume(old), kershaw.load(tmp_path / "longer.nc"):
        for ask in s.rates_at, s.totals_at:
            with pytest.raises(kershaw.FileError, match="format 1 or 2"):
                ask(0.0)


def test_a_file_of_format_2_takes_a_custom_closure_of_its_name_and_order_alone(tmp_path):
    kershaw.load(Path(__file__).with_name("format_2_custom.nc")).save(tmp_path / "again.nc")
    old = kershaw.load(tmp_path / "again.nc")
    for order, name in (3, "custom"), (2, "other"):
        with pytest.raises(kershaw.ModelError, match="not the stopped run's"):
            kershaw.resume(old, model=kershaw.custom_closure(order, zeta=0.5, name=name))
    with pytest.raises(kershaw.ModelError, match="pass it to resume"):
        kershaw.resume(old)
    custom = kershaw.custom_closure(2, zeta=0.5)
    assert resumed_closure(old, custom) is custom


def test_a_custom_closure_is_known_by_a_digest_of_its_expression_whatever_the_printer(monkeypatch):
    """Files of format 3 hold this digest, so a change to its text needs a migration."""
    monkeypatch.setitem(sympy.printing.printer.Printer._global_settings, "order", "rev-lex")
    a, b = kershaw.derive.phi(2)
    formula = sympy.Piecewise((b * a / 10, a > 0), (0.75 * a**3, True))
    text = (
        "order 2: phi3 = Piecewise("
        "ExprCondPair(Mul(0x1/0xa, phi1, phi2), StrictGreaterThan(phi1, 0x0/0x1)), "
        "ExprCondPair(Mul(0x1.8000000000000p-1, Pow(phi1, 0x3/0x1)), BooleanTrue()))"
    )
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    assert kershaw.custom_closure(2, next_moment=formula).fingerprint == f"custom:{digest}"


# The figures of format 2, as release 0.3.0 got them. All but the first run were stopped.
ENDS_OF_FORMAT_3 = {
    "auto": (1.4299885737785103, 0.38316108178254715, 1.5012640902827181),
    "implicit": (0.057684020045116836, 0.7366162222882271, 0.026377606445748544),
    "explicit": (0.10140153379287697, 0.339069443294689, 0.12173192591554303),
    "custom": (0.5285835061866778, 0.1848976663057081, 0.6708639920015108),
    "fermions": (0.3723264895645404, 0.03336694085363267, 0.3070014363712741),
}


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("name", ENDS_OF_FORMAT_3)
def test_a_file_of_format_3_loads_whole_and_resumes_with_its_curves(name):
    path = Path(__file__).with_name(f"format_3_{name}.nc")
    old, file = kershaw.load(path), xarray.load_dataset(path)
    close(old.moments, file.moments, 1e-13)
    np.testing.assert_equal(old.estimated_error, file.estimated_error)
    custom = kershaw.custom_closure(2, zeta=sympy.S.Half - kershaw.derive.phi(2)[0] / 10)
    s = kershaw.resume(old, model=custom if name == "custom" else None)
    close([s.mass, s.totals.escaped_left, s.at(0.5)[0]], ENDS_OF_FORMAT_3[name], 1e-8)
    if not s.problem.steady:
        close(s.totals_at(old.time).escaped_left, old.totals.escaped_left, 1e-6)


# What release 0.4.0 got at the end: the mass, what escaped on the right, and the peak density.
# All runs in time were stopped.
ENDS_OF_FORMAT_4 = {
    "slab": (0.31770548659307907, 0.10757128024906053, 0.7696283371390684),
    "sphere": (1.2485717793965596, 0.3063875116055903, 0.937532908988955),
    "sphere_first_order": (1.3153082622778105, 1.2714593848628937, 0.9626044488389397),
    "matter": (0.034005692613832385, 1.8723390120564746e-05, 0.5560231513231596),
    "xy": (0.7826223013234495, 0.005027914697496192, 1.5851505794111393),
}


@pytest.mark.filterwarnings("ignore::kershaw.KershawWarning")
@pytest.mark.parametrize("name", ENDS_OF_FORMAT_4)
def test_a_file_of_format_4_loads_whole_and_resumes_to_the_end_that_its_release_got(name):
    path = Path(__file__).with_name(f"format_4_{name}.nc")
    old, file = kershaw.load(path), xarray.load_dataset(path)
    assert file.format_version == 4
    close(old.density, file.density, 1e-13)
    s = kershaw.resume(old)
    close(s.snapshots[: len(old.times)], old.snapshots)
    # Another BLAS can round its way to other implicit steps, which agree to a part of the accuracy.
    tolerance = s.settings.accuracy / 100 if name in ("slab", "sphere", "matter") else 1e-8
    close([s.mass, s.totals.escaped_right, s.density.max()], ENDS_OF_FORMAT_4[name], tolerance)
    if name == "matter":
        close(old.temperature, file.temperature, 1e-13)
