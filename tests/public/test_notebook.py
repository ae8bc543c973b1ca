"""Results show as tables in a notebook, in which a user's text stays text."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import kershaw

MARKUP = "<b>R&D</b>"


def shown(result):
    """The texts of the table's cells by row, and those of the notes below it."""
    page = ElementTree.fromstring(result._repr_html_())
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    return rows, [note.text for note in page.iter("p")]


def absorber():
    layer = kershaw.Layer(z=(0, 1), sigma_a=1)
    problem = kershaw.Problem(final_time="steady", layers=[layer], left="beam", name=MARKUP)
    return kershaw.solve(problem, "HK2")


def test_a_solution_shows_its_summary_and_its_warnings():
    solution = absorber()
    warned = replace(solution, state=solution.state.warned(kershaw.DataWarning(MARKUP)))
    rows, notes = shown(warned)
    assert dict(rows)["problem"] == MARKUP
    assert dict(rows)["transmittance"] == "0.367879"  # exp(−1)
    assert notes == [f"Warning: {MARKUP}"]


def test_a_verification_shows_the_true_figures_and_why_they_are_in_doubt():
    verification = absorber().verify()
    rows, notes = shown(verification)
    assert dict(rows)["problem"] == MARKUP
    assert dict(rows)["transmittance"].endswith("(true 0.367879)")  # exp(−1)
    assert not notes
    _, notes = shown(replace(verification, doubt=MARKUP))
    assert notes == [f"The reference has not converged: {MARKUP}"]


def test_a_study_shows_a_row_for_each_finished_run_and_a_note_for_each_failure():
    with ThreadPoolExecutor() as pool:
        study = kershaw.study("plane-source", "K2,P3", "exact", cells=60, executor=pool)
    (header, row), notes = shown(replace(study, failures={"K2": MARKUP}))
    assert header[:3] == ["model", "moments", "L1 error"]
    assert row[:3] == ["P3", "4", f"{study.rows[1].l1:.3e}"]
    assert notes == [f"K2 failed: {MARKUP}", "Errors of the density against exact."]


def test_a_report_shows_a_row_for_each_property():
    (header, *rows), _ = shown(replace(kershaw.check("P1"), model=MARKUP))
    assert header == ["property", MARKUP]
    assert [finding.startswith("yes") for _, finding in rows] == [False, True, True, True, True]
