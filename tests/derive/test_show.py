"""What `show` prints is right, and fits a page."""

import re
import shutil
import subprocess

import pytest
import sympy as sp

import kershaw
from kershaw.spatial import symbolic_form
from support import rational_state

phi1, phi2 = kershaw.derive.phi(2)


def printed_values(text, u):
    """Each name that the text defines, as an expression in λ at the state u."""
    text = text.replace("Derivative(chi(lambda), lambda)", "slope").replace("chi(lambda)", "chi")
    text = text.replace(" and ", "\n ")
    pairs = re.findall(r"^ +(\w+) = ([^\[]+?)$", text.replace("lambda", "x"), re.M)
    names = {name: sp.Symbol(name) for name in ["zeta", *dict(pairs)]}
    known = {names[name]: sp.sympify(value, names) for name, value in pairs if "Sum" not in value}
    known |= {sp.Symbol(f"u{n}"): x for n, x in enumerate(u)}
    known |= {sp.Symbol(f"phi{n}"): x / u[0] for n, x in enumerate(u)}
    for _ in range(3):  # the depth to which definitions refer to one another
        known = {name: value.xreplace(known) for name, value in known.items()}
    return {name.name: value for name, value in known.items()}


@pytest.mark.parametrize("model", ["K2", "K3", "K4", "HK2", "HK3", "HK4", "tilted"])
def test_the_closed_forms_are_those_of_the_closure(model):
    if model == "tilted":
        model = kershaw.custom_closure(3, zeta=sp.Rational(3, 5) + phi1 * phi2 / 10)
    d, text, x = symbolic_form(kershaw.closure(model), "show"), kershaw.show(model), sp.Symbol("x")
    assert "for n from" not in text
    u = [2 * moment for moment in rational_state(d.order, centre=sp.S.Half, width=sp.S.Half)]
    printed, point = printed_values(text, u), dict(zip(d.u, u, strict=True))
    assert printed[f"u{d.order + 1}"] == d.next_moment.xreplace(point)
    last_row = [printed[f"J{n}"] for n in range(d.order + 1)]
    assert last_row == list(d.jacobian[-1, :].xreplace(point))
    chi = printed["chi"].subs(x, d.lam).expand()
    assert chi == d.characteristic_polynomial.xreplace(point)
    if isinstance(model, str):
        field = printed["field"].subs({"slope": chi.diff(d.lam), x: d.lam})
        assert sp.cancel(field - d.field.xreplace(point)) == 0


@pytest.mark.parametrize("model", ["K5", "K100", "HK7", "P40", "K4-fermi-dirac"])
def test_a_high_order_has_the_recursion(model):
    assert "for n from" in kershaw.show(model)


def test_a_family_is_shown_with_its_parameters_set_apart():
    family = kershaw.derive.custom(2, next_moment=sp.Symbol("p") * phi1 * phi2)
    assert "Free parameters: p" in kershaw.show(family)
    assert "sqrt(p')" in kershaw.show(family)
    with pytest.raises(kershaw.SettingsError, match="dimensions must be 1"):
        kershaw.show(family, dimensions=3)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_a_page(tmp_path):
    models = ["K1", "K2", "K3", "K4", "HK3", "K7", "P3", "K2-monreal", "K1-fermi-dirac"]
    pages = "\n\\newpage\n".join(f"\\[{kershaw.show(model, latex=True)}\\]" for model in models)
    (tmp_path / "show.tex").write_text(
        r"\documentclass[a4paper]{article}\usepackage{amsmath}\textwidth=17cm\textheight=25cm"
        rf"\begin{{document}}{pages}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "show.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout, run.stdout
